"""Rows of a table of samples that share a location."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from xmg.core.censoring import flag_name, flag_names
from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.space.repeats import advice_on_repeats
from xmg.space.samples import coincidence, location_labels
from xmg.space.targets import locations


def without_duplicates(
    samples: xr.Dataset,
    rule: str,
    place: str,
    labels: Collection[str] = (),
    rows: Array | None = None,
) -> xr.Dataset:
    """Numbers at one location are averaged. Text, and the variables in `labels`, take the first.

    `rule` is "mean" or "error". `rows` are the samples' places in their file, if some have been
    left out.
    """
    points, ndim = locations(samples)
    shared = location_labels(points)
    first, group = np.unique(shared, return_inverse=True)
    if len(first) == len(shared):
        return samples
    if rule == "error":
        rows = np.arange(len(shared)) if rows is None else rows
        problem = coincidence(points, shared, rows, ndim, advice_on_repeats(samples, shared))
        raise InputError(f"{place}: {problem}")
    merged = samples.isel(sample=first)
    for name, array in samples.data_vars.items():
        if array.dtype.kind in "biuf" and name not in labels:
            counts = np.bincount(group, array.notnull().values)
            sums = np.bincount(group, array.fillna(0).values)
            merged[name] = merged[name].copy(data=sums / np.where(counts, counts, np.nan))
    for name in samples.data_vars:
        if (flag := flag_name(name)) not in flag_names(samples):
            continue
        # A mean is below a limit only if all its values are.
        detected = ~samples[flag].values & samples[name].notnull().values
        below = (np.bincount(group, detected) == 0) & (np.bincount(group, samples[flag].values) > 0)
        merged = merged.assign_coords({flag: merged[flag].variable.copy(data=below)})
    return merged
