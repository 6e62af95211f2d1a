"""Writes a command's stores, or says what it would write."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from xmg.app.console import Console
from xmg.core.files import Options
from xmg.core.metadata import TIME, ZONE, ResultRecord
from xmg.core.plain_data import Document
from xmg.core.round_numbers import size_text
from xmg.io.exports.zone_tables import is_by_zone
from xmg.io.store.contents import root_attrs
from xmg.io.store.extension import along
from xmg.io.store.job import Job
from xmg.io.store.layout import Layout, check_fit
from xmg.io.store.paths import StorePath
from xmg.io.store.reading import open_written
from xmg.io.store.writing import annotate, extend, write


@dataclass
class Outputs:
    overwrite: bool
    dry_run: bool
    options: Options
    dtype: str | None = None
    shards: Any = None
    console: Console = field(default_factory=Console)
    reuse: bool = False  # whether a store that holds its result is kept even under `overwrite`
    fingerprints: dict[str, str] = field(default_factory=dict)  # of the stores that were traced
    stores: list[str] = field(default_factory=list)  # the URLs so far
    _checked: dict[str, tuple[xr.Dataset, Layout]] = field(default_factory=dict)  # by URL

    def check(self, url: str, result: xr.Dataset) -> Layout:
        """That the result could be stored. A dry run may be meant for another machine."""
        checked, layout = self._checked.get(url, (None, None))
        if layout is None or checked is not result:
            layout = Layout.of(result, self.dtype, self.shards)
            self._checked[url] = result, layout
        if not self.dry_run:
            check_fit(layout, StorePath.of(url, self.options))
        return layout

    def store(
        self, url: str, result: xr.Dataset, carried: Document, notes: Document | None = None
    ) -> xr.Dataset:
        """Returns the result as read back from the store; in a dry run, as it is."""
        layout = self.check(url, result)
        name = url.rstrip("/").rpartition("/")[2]
        if self.dry_run:
            self.console.say(f"{name}: {_cost(layout, result)}")
            return result
        known = {StorePath.of(at, self.options): job for at, job in self.fingerprints.items()}
        job = Job.of(layout, carried, notes, known=known)
        with self.console.progress(name) as report:
            output = StorePath.of(url, self.options)
            news = write(job, output, self.overwrite, reuse=self.reuse, progress=report)
        if news:
            self.console.announce(news)
        if not job.untraced:
            self.fingerprints[url] = job.fingerprint
        self.stores.append(url)
        return open_written(url, self.options)

    def extend(self, url: str, result: xr.Dataset, carried: Document) -> xr.Dataset:
        """As `store`, but one that is there gets the times that it lacks."""
        if self.overwrite or self.dry_run:
            return self.store(url, result, carried)
        output, name = StorePath.of(url, self.options), url.rstrip("/").rpartition("/")[2]
        was_there = root_attrs(output) is not None
        with self.console.progress(name) as report:
            layout = self.dtype, self.shards
            added = extend(along(result, TIME), output, TIME, carried, *layout, progress=report)
        if was_there:
            self.console.say(f"{url} gained {added:,} time{'s' * (added != 1)}.")
        self.stores.append(url)
        return open_written(url, self.options)

    def annotate(self, url: str, carried: Document, notes: Mapping[str, Any]) -> None:
        """Also a store that was kept gets this run's notes."""
        if not self.dry_run:
            annotate(StorePath.of(url, self.options), carried, notes)


def _cost(layout: Layout, result: xr.Dataset) -> str:
    if is_by_zone(result):
        return (
            f"{result.sizes[ZONE]:,} zones, {size_text(layout.template.nbytes)} before compression"
        )
    cells = math.prod(result.sizes.get(dim, 1) for dim in ("x", "y", "z", "sample"))
    tasks = layout.chunk_count
    memory = size_text(_task_memory(layout, result, cells))
    return (
        f"{cells:,} cells, {tasks:,} tasks, about {memory} of memory a task, "
        f"{size_text(layout.template.nbytes)} before compression"
    )


def _task_memory(layout: Layout, result: xr.Dataset, cells: int) -> float:
    """A chunk three times over (computed, cast, compressed) and scratch; for SGS, the path."""
    from xmg.simulation.sequential import NODE_BYTES

    sequential = "simulated" in result and ResultRecord.of(result).simulation.get("method") == "sgs"
    return 3 * layout.chunk_bytes + 6e7 + sequential * cells * NODE_BYTES
