"""Writes a command's stores and files, or says what it would write."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from xmg.app.console import Console, size
from xmg.core.files import Options, resolve, write_text
from xmg.io.store.layout import Layout
from xmg.io.store.place import Place
from xmg.io.store.reading import open_zarr
from xmg.io.store.writing import write


@dataclass
class Outputs:
    overwrite: bool
    dry_run: bool
    options: Options
    dtype: str | None = None
    shards: Any = None
    console: Console = field(default_factory=Console)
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
        layout = Layout.of(result, self.dtype, self.shards)
        name = url.rstrip("/").rpartition("/")[2]
        if self.dry_run:
            self.console.say(f"{name}: {_cost(layout, result)}")
            return result
        with self.console.progress(name) as report:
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


def _cost(layout: Layout, result: xr.Dataset) -> str:
    cells = math.prod(result.sizes.get(dim, 1) for dim in ("x", "y", "z", "sample"))
    tasks = sum(1 for _ in layout.blocks())
    memory = size(_task_memory(layout, result, cells))
    return (
        f"{cells:,} cells, {tasks:,} tasks, about {memory} of memory a task, "
        f"{size(layout.template.nbytes)} before compression"
    )


def _task_memory(layout: Layout, result: xr.Dataset, cells: int) -> float:
    """A block three times over (computed, cast, compressed) and scratch; for SGS, the path."""
    from xmg.simulation.sequential import NODE_BYTES

    sequential = (
        "simulated" in result and result.attrs.get("xmg_simulation", {}).get("method") == "sgs"
    )
    return 3 * layout.block_bytes + 6e7 + sequential * cells * NODE_BYTES
