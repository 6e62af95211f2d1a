"""A fair selection of the samples, where all of them would take too long."""

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.samples.sample_set import SampleSet


def some_rows(values: xr.DataArray, most: int, seed: int = 0) -> Array | slice:
    """An index of about `most` samples, in whole holes if there are any, whatever their order."""
    samples = SampleSet.of(values)
    if len(samples.rows) <= most:
        return slice(None)
    groups = np.arange(len(samples.rows))
    if samples.holes is not None and samples.holes.max() * most > 20 * len(groups):
        groups = samples.holes  # there are enough of them to keep twenty
    draw = np.random.default_rng(seed).random(groups.max() + 1)[groups]
    return np.sort(samples.rows[draw <= np.partition(draw, most)[most]])


def thinned(values: xr.DataArray, most: int, seed: int = 0) -> xr.DataArray:
    return values.isel(sample=some_rows(values, most, seed))
