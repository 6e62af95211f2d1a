"""The distribution of the mean over a period, of a cell or a zone; and of its steps above a limit.

Realizations are summed as they are made, a window of times at once.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import EllipsisType
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from xmg.blockmodel.block_model import BlockModel
from xmg.compute import graph
from xmg.core.checks import Array, ChunkSizes
from xmg.core.dates import date_texts
from xmg.core.errors import InputError, listing, warn
from xmg.core.metadata import TIME, VARIABLE
from xmg.post.request import RequestedStatistics
from xmg.resources.selection import PERFECT
from xmg.resources.zone_statistics import ZoneStatistics, drawn_means, zone_outputs
from xmg.resources.zone_sums import SumsLayout, sums_by_zone
from xmg.resources.zones import Zones
from xmg.series.clock import Clock
from xmg.series.cubes import fields_at
from xmg.series.draws import WINDOW, SeriesDraws
from xmg.series.targets import TimedTarget
from xmg.simulation.cell_values import Slab
from xmg.space.targets import Cells

_VALUES_IN_A_TASK = 2**22
_OF_STEPS = {"steps_above": ("cutoff",), "steps_above_quantile": ("quantile", "cutoff")}


class Periods(NamedTuple):
    sizes: tuple[int, ...]  # the number of times in each
    labels: Array | None  # their dates, as xarray's `resample` has them; None for all the times

    @classmethod
    def of(cls, over: str | EllipsisType, ticks: Array, clock: Clock) -> "Periods":
        periods = cls((len(ticks),), None)
        if over is not ...:
            ones = xr.DataArray(np.ones(len(ticks)), {TIME: clock.dates(ticks)}, TIME)
            try:
                counts = ones.resample({TIME: over}).sum()
            except (ValueError, TypeError, AttributeError):
                raise InputError(
                    f"over is {over!r}. Give a frequency of pandas, such as 'YS' for years or 'MS' "
                    "for months; or over=... for all the times."
                ) from None
            counts = counts[counts > 0]
            periods = cls(tuple(counts.values.astype(int).tolist()), counts[TIME].values)
        if clock.step:
            periods._warn_of_holes(ticks, clock)
        return periods

    @property
    def slices(self) -> list[slice]:
        return [times for _, (times,) in graph.chunk_regions((self.sizes,))]

    def _warn_of_holes(self, ticks: Array, clock: Clock) -> None:
        skips = np.diff(clock.steps(ticks)) > 1
        skips[np.cumsum(self.sizes, dtype=int)[:-1] - 1] = False
        if skips.any():
            warn(
                f"The times come {clock.step_text}, but some are missing after "
                f"{listing(date_texts(clock.dates(ticks[:-1][skips])), 3)}. The periods' results "
                "leave those out. To have them estimated, give the target an axis of all the times."
            )


def period_outputs(
    request: RequestedStatistics, by_zone: bool, totals: bool, over: bool
) -> dict[str, tuple[str, ...]]:
    """Each one's dimensions before the periods."""
    outputs = {
        name: tuple(dim for dim in dims if dim != VARIABLE)
        for name, dims in zone_outputs(request, totals).items()
        if by_zone or name != "missing"
    }
    counts = {n: dims for n, dims in _OF_STEPS.items() if all(request.coords[d].size for d in dims)}
    return {**outputs, **(counts if over else {})}


def _steps_above(expected: Array, drawn: Array, quantiles: Array) -> dict[str, Array]:
    """From (cutoff, place), and (cutoff, place, realization). Their quantiles are whole numbers."""
    levels = np.quantile(drawn, quantiles, axis=-1, method="inverted_cdf") + 0 * expected
    return {"steps_above": expected, "steps_above_quantile": levels}


def _of_one_variable(results: Mapping[str, Array]) -> dict[str, Array]:
    return {name: array if array.ndim == 1 else array[0] for name, array in results.items()}


@dataclass(frozen=True)
class _CellPeriod:
    """A job: the statistics of each cell's mean over all its times."""

    draws: SeriesDraws
    statistics: ZoneStatistics
    outputs: tuple[str, ...]

    def __call__(self, cells: Cells, *covariates: Array) -> dict[str, Array]:
        request, count = self.statistics.request, len(self.draws.realizations)
        layout = SumsLayout(1, tuple(request.cutoffs.tolist()), None, (PERFECT,), count, False)
        sums = layout.views(np.zeros((cells.count, layout.width)))
        steps = np.zeros((len(request.cutoffs), cells.count, count), np.int32)
        for times, job in self.draws.by_window():
            for some, expected, draws, _ in job(cells, fields_at(covariates, times)):
                means = expected["local_mean"]
                sums.metal[some, 0] += means.sum(axis=0)
                sums.variance[some, 0] += expected["local_variance"].sum(axis=0)
                sums.drawn_metal[some, 0] += draws.sum(axis=0)
                sums.drawn_variance[some, 0] += ((draws - means[..., None]) ** 2).sum(axis=0)
                for k, cutoff in enumerate(request.cutoffs):
                    sums.above[some, 0, 0, k] += expected["prob_above"][:, k].sum(axis=0)
                    steps[k, some] += (draws > cutoff).sum(axis=0)
        sums.mass[:] = len(self.draws.kriger.times)
        results = {
            n: np.moveaxis(a[:, 0], 0, -1) for n, a in self.statistics.of_means(sums).items()
        }
        results |= _steps_above(sums.above[:, 0, 0].T, steps, request.quantiles)
        return {name: results[name] for name in self.outputs}


def by_cell(
    draws: SeriesDraws, target: TimedTarget, periods: Periods, statistics: ZoneStatistics,
    outputs: graph.Outputs, chunks: ChunkSizes,
) -> dict[str, graph.LazyArray]:  # fmt: skip
    """Lazy arrays that end with the periods, and then the cells."""
    blocks, cutoffs = target.blocks, len(statistics.request.cutoffs)
    held = len(draws.realizations) * (8 + cutoffs) + max(periods.sizes) * len(target.covariates)
    chunking = blocks.target.chunks(chunks, max(held * graph.CHUNK_CELLS // 2**24, 1))
    by_period = []
    for times in periods.slices:
        own = replace(draws, kriger=draws.kriger.at_times(times))
        job = _CellPeriod(own, statistics, tuple(outputs))
        fields = target.covariates_at(times)
        by_period.append(blocks.map("period", {None: job}, chunking, outputs, *fields))
    return {
        name: np.stack([arrays[name] for arrays in by_period], axis=len(lead))
        for name, (lead, _) in outputs.items()
    }


@dataclass(frozen=True)
class _StepsLayout:
    """A zone's row holds its sums at each of some times, one after another."""

    one: SumsLayout
    steps: int

    @property
    def width(self) -> int:
        return self.steps * self.one.width

    def set_sizes(self, rows: Array, size: Array, wanted: Array) -> None:
        for of_step in np.split(rows, self.steps, axis=1):
            self.one.set_sizes(of_step, size, wanted)

    def of_slab(self, slab: Slab, by_volume: sparse.csr_array, by_mass: sparse.csr_array) -> Array:
        rows = []
        for step in range(self.steps):
            known = ~np.isnan(slab.expected["local_mean"][step])
            some = slice(None) if known.all() else np.flatnonzero(known)
            expected = {name: array[step, None][..., some] for name, array in slab.expected.items()}
            weights = (
                (by_volume, by_mass) if known.all() else (by_volume[:, some], by_mass[:, some])
            )
            own = Slab(slab.cells[some], expected, slab.draws[step, None][:, some])
            rows.append(self.one.of_slab(own, *weights))
        return np.hstack(rows)


class _WindowJobs(NamedTuple):
    blocks: BlockModel
    jobs: Mapping[str | None, SeriesDraws]
    covariates: list[graph.AnyArray]


@dataclass(frozen=True)
class _ZonePeriods:
    """A job: from the sums of some zones at each time, to their statistics in some periods."""

    layout: SumsLayout
    statistics: ZoneStatistics
    sizes: tuple[int, ...]  # of its periods
    outputs: tuple[str, ...]

    def __call__(self, region: graph.Region, sums: Array) -> dict[str, Array]:
        """`sums` are (column, time, zone)."""
        by_period = []
        for rows in np.split(sums.transpose(1, 2, 0), np.cumsum(self.sizes)[:-1]):
            mean = self.layout.views(rows.mean(axis=0))
            results = _of_one_variable(self.statistics(region[-1], mean))
            if "steps_above" in self.outputs:
                results |= self._steps_above(rows)
            by_period.append(results)
        return {name: np.stack([one[name] for one in by_period], -2) for name in self.outputs}

    def _steps_above(self, rows: Array) -> dict[str, Array]:
        request, (times, zones, _) = self.statistics.request, rows.shape
        sums = self.layout.views(rows.reshape(times * zones, -1))
        draws = drawn_means(sums, self.statistics.bounds)
        is_above = draws.values[:, :, None] > request.cutoffs[:, None]
        expected = draws.chance(is_above).reshape(times, zones, -1).sum(axis=0)
        drawn = is_above.reshape(times, zones, len(request.cutoffs), -1).sum(axis=0)
        return _steps_above(expected.T, drawn.swapaxes(0, 1), request.quantiles)


def by_zone(
    draws: SeriesDraws, target: TimedTarget, zones: Zones, periods: Periods,
    statistics: ZoneStatistics, outputs: graph.Outputs, chunks: ChunkSizes,
) -> dict[str, graph.LazyArray]:  # fmt: skip
    """Lazy arrays that end with the periods, and then the zones."""
    cutoffs, count = tuple(statistics.request.cutoffs.tolist()), len(zones.labels)
    draws_above = "tonnage_above_quantile" in outputs
    layout = SumsLayout(1, cutoffs, None, (PERFECT,), len(draws.realizations), draws_above)
    windows = []
    for times, job in draws.by_window():
        jobs = _WindowJobs(target.blocks, {None: job}, target.covariates_at(times))
        steps = _StepsLayout(layout, times.stop - times.start)
        flat = sums_by_zone(jobs, zones, steps, chunks)
        windows.append(flat.reshape(steps.steps, layout.width, count).swapaxes(0, 1))
    sums = np.concatenate(windows, axis=1)

    longest = max(*periods.sizes, WINDOW)
    (parts,) = graph.regular([max(_VALUES_IN_A_TASK // (layout.width * longest), 1)], [count])
    together = longest // max(periods.sizes)
    results, spans = [], periods.slices
    for group in range(math.ceil(len(periods.sizes) / together)):
        some = slice(group * together, (group + 1) * together)
        sizes, slices = periods.sizes[some], spans[some]
        finish = _ZonePeriods(layout, statistics, sizes, tuple(outputs))
        shapes = {name: ((*lead, len(sizes)), dtype) for name, (lead, dtype) in outputs.items()}
        own = sums[:, slices[0].start : slices[-1].stop]
        results.append(graph.map_chunks("periods", finish, (parts,), shapes, own))
    return {name: np.concatenate([one[name] for one in results], axis=-2) for name in outputs}
