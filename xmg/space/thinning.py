"""A fair share of the samples or the cells, where all of them would take too long."""

import math

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.space.axes import Located
from xmg.space.samples import Samples
from xmg.space.targets import Target


def some_rows(values: xr.DataArray, most: int, seed: int = 0) -> Array | slice:
    """An index of about `most` samples, in whole holes if there are any, whatever their order."""
    samples = Samples.of(values)
    if len(samples.rows) <= most:
        return slice(None)
    groups = np.arange(len(samples.rows))
    if samples.holes is not None and samples.holes.max() * most > 20 * len(groups):
        groups = samples.holes  # there are enough of them to keep twenty
    draw = np.random.default_rng(seed).random(groups.max() + 1)[groups]
    return np.sort(samples.rows[draw <= np.partition(draw, most)[most]])


def thinned(values: xr.DataArray, most: int, seed: int = 0) -> xr.DataArray:
    return values.isel(sample=some_rows(values, most, seed))


def thinned_grid(source: Located, most: int) -> Located:
    """Every nth cell along each axis, to leave at most so many.

    An axis keeps a number that goes as the root of its own, so that plans and sections both tell.
    """
    cells = Target.of(source)
    kept = {dim: range(size) for dim, size in zip(cells.dims, cells.shape)}
    while math.prod(map(len, kept.values())) > most:
        dim = max(kept, key=lambda each: (len(kept[each]) - 1) / kept[each].stop ** 0.5)
        step = kept[dim].step + 1
        kept[dim] = range((kept[dim].stop - 1) % step // 2, kept[dim].stop, step)
    return source.isel({dim: slice(own.start, None, own.step) for dim, own in kept.items()})


def marks_on(grid: xr.Dataset, marks: xr.DataArray) -> xr.Variable:
    """The nearest of those made on another thinning of the same grid. Both are on x, y and z."""
    places = {dim: grid[dim].values for dim in marks.dims}
    return marks.sortby(list(marks.dims)).sel(places, method="nearest").variable
