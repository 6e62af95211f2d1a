"""Lazy results along time: kriged cubes and realizations, on any target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
import xarray as xr

from xmg.compute import graph
from xmg.core.checks import Array
from xmg.core.metadata import REALIZATION, SOURCE, TIME
from xmg.series.draws import WINDOW, SeriesDraws
from xmg.series.targets import TimedTarget
from xmg.space.targets import Cells

VALUES = "values"


class TimesJob(Protocol):
    """Its results have its times first, and the cells last."""

    def at_times(self, some: Array | slice) -> Self: ...

    def __call__(self, cells: Cells, *covariates: Array) -> dict[str, Array]: ...


@dataclass(frozen=True)
class Realizations:
    """A job whose last batch is of realizations."""

    draws: SeriesDraws

    def at_times(self, some: Array | slice) -> "Realizations":
        return Realizations(replace(self.draws, kriger=self.draws.kriger.at_times(some)))

    def __call__(self, cells: Cells, *covariates: Array) -> dict[str, Array]:
        draws = replace(self.draws, realizations=cells.batch[-1])
        values = np.empty((len(draws.kriger.times), len(draws.realizations), cells.count))
        covariates = tuple(field[:, 0] if field.ndim > 2 else field for field in covariates)
        for times, job in draws.by_window():
            for batch, drawn in job.drawn(cells, fields_at(covariates, times)):
                values[times, :, batch.cells] = drawn.swapaxes(1, 2)
        return {VALUES: values}


def fields_at(covariates: Sequence[Array], times: slice) -> list[Array]:
    """A job's covariates, each of (cell) or (time, cell), at some of its times."""
    return [field[times] if field.ndim > 1 else field for field in covariates]


@dataclass(frozen=True)
class _AtOwnTimes:
    """A job for points with one time each. Its last field says which of the times that is."""

    job: TimesJob

    def __call__(self, cells: Cells, *fields: Array) -> dict[str, Array]:
        *covariates, positions = fields
        index = np.arange(cells.count) if cells.index is None else cells.index
        results: dict[str, Array] = {}
        for window in np.unique(positions // WINDOW).tolist():
            some = np.flatnonzero(positions // WINDOW == window)
            times, own = np.unique(positions[some], return_inverse=True)
            job, points = self.job.at_times(times), replace(cells, index=index[some])
            for name, array in job(points, *(field[some] for field in covariates)).items():
                if name not in results:
                    results[name] = np.empty((*array.shape[1:-1], cells.count), array.dtype)
                results[name][..., some] = array[own, ..., np.arange(len(some))].T
        return results


def mapped(
    label: str, job: TimesJob, target: TimedTarget, chunks: graph.Chunks,
    outputs: Mapping[str, type],
) -> dict[str, xr.Variable]:  # fmt: skip
    """`chunks` are of time, then of any realizations, and then of the cells."""
    blocks, covariates = target.blocks, target.covariates
    shapes: graph.Outputs = {name: ((), dtype) for name, dtype in outputs.items()}
    drawn = (REALIZATION,) * (len(chunks) - 1 - len(blocks.target.dims))
    dims = (*drawn, *blocks.target.dims)
    if target.has_own_times and target.positions is not None:
        fields = *covariates, target.positions.values
        arrays = blocks.map(label, {None: _AtOwnTimes(job)}, chunks[1:], shapes, *fields)
        return {name: xr.Variable(dims, array) for name, array in arrays.items()}
    jobs = [job.at_times(times) for _, (times,) in graph.chunk_regions(chunks[:1])]
    if drawn:  # an input has to have every dimension that follows its first
        cells = len(blocks.target.dims)
        covariates = [
            graph.repeated(field, chunks) if field.ndim > cells else field for field in covariates
        ]
    arrays = blocks.map_slices(label, jobs, chunks, shapes, *covariates)
    return {
        name: xr.Variable((TIME, *dims), array).transpose(*drawn, ...)
        for name, array in arrays.items()
    }


def time_coordinate(dates: Array) -> xr.Variable:
    return xr.Variable(TIME, dates, {"standard_name": TIME, "axis": "T"})


def source_coordinate(sources: Array) -> xr.Variable:
    return xr.Variable(TIME, sources, {"long_name": "fingerprint of the model and the samples"})


def at_asked_times(
    variables: Mapping[str, xr.Variable], target: TimedTarget, dates: Array, sources: Array
) -> xr.Dataset:
    """With the cells' coordinates, and the times in the target's own order."""
    blocks, positions = target.blocks, target.positions
    coords = blocks.target.coords(blocks.source)
    if target.has_own_times and positions is not None:
        return xr.Dataset(variables, {**coords, TIME: (positions.dims, dates[positions.values])})
    along_time = {TIME: time_coordinate(dates), SOURCE: source_coordinate(sources)}
    result = xr.Dataset(variables, {**coords, **along_time})
    if positions is None or np.array_equal(positions.values, np.arange(len(dates))):
        return result
    return result.isel({TIME: positions.values})
