"""Writes a command's stores and files, or says what it would write."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from xmg.app import console
from xmg.core.files import Options, resolve, write_text
from xmg.io.store.layout import Layout
from xmg.io.store.place import Place
from xmg.io.store.reading import open_zarr
from xmg.io.store.writing import write


def carrying(transform: Any) -> dict[str, Any]:
    """What a store is to carry for one transform, or for a mapping of them by domain."""
    if isinstance(transform, Mapping):
        return {"domains": {name: each._saved() for name, each in transform.items()}}
    return {"transform": transform._saved()}


@dataclass
class Outputs:
    overwrite: bool
    dry_run: bool
    options: Options
    dtype: str | None = None
    shards: Any = None
    written: list[str] = field(default_factory=list)

    def store(
        self,
        url: str,
        result: xr.Dataset,
        carried: Mapping[str, Any],
        notes: Any = None,
        own_inputs: bool = True,
    ) -> xr.Dataset:
        """Returns the result as read back from the store; in a dry run, as it is."""
        layout, name = (
            Layout.of(result, self.dtype, self.shards),
            url.rstrip("/").rpartition("/")[2],
        )
        if self.dry_run:
            cells = math.prod(
                size for dim, size in result.sizes.items() if dim in ("x", "y", "z", "sample")
            )
            console.say(
                f"{name}: {cells:,} cells, {sum(1 for _ in layout.blocks()):,} tasks, about "
                f"{console.size(_task_memory(layout, result, cells))} of memory a task, "
                f"{console.size(layout.template.nbytes)} before compression"
            )
            return result
        with console.progress(name) as report:
            place = Place.of(url, self.options)
            write(
                layout,
                place,
                self.overwrite,
                carried,
                notes=notes,
                own_inputs=own_inputs,
                progress=report,
            )
        self.written.append(url)
        return open_zarr(url, storage_options=self.options)

    def file(self, url: str, make: Callable[[], None]) -> None:
        """A file beside stores that were accepted. One that exists may have been edited."""
        system, path = resolve(url, self.options)
        if self.overwrite or not system.exists(path):
            make()
            self.written.append(url)
        else:
            self.written.append(f"{url} (kept as it was; --overwrite writes it again)")

    def text(self, url: str, make: Callable[[], str]) -> None:
        self.file(url, lambda: write_text(url, make(), self.overwrite, self.options))


def _task_memory(layout: Layout, result: xr.Dataset, cells: int) -> float:
    """A block three times over (computed, cast, compressed) and scratch; for SGS, the path."""
    from xmg.simulation.sequential import NODE_BYTES

    sequential = (
        "simulated" in result and result.attrs.get("xmg_simulation", {}).get("method") == "sgs"
    )
    return 3 * layout.block_bytes + 6e7 + sequential * cells * NODE_BYTES
