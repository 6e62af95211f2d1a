"""The samples that a page holds, on the axes of its grid."""

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.dates import date_texts
from xmg.core.labels import domain_names
from xmg.core.metadata import DOMAIN, TIME
from xmg.core.plain_data import Document
from xmg.diagnostics.series import SERIES_SAMPLES
from xmg.explore.variables import encoded
from xmg.plot.maps import LIKELIEST
from xmg.samples.spacing import rows_along_holes
from xmg.space.reprojection import on_axes_of

_MOST_VALUES = 120_000


def samples_data(
    grid: xr.Dataset, samples: xr.Dataset | None, axes: list[str], names: list[str],
    layers: list[Document],
) -> Document | None:  # fmt: skip
    """`names` are those of the variables; or on a grid of categories, of those."""
    if samples is None or not set(axes) - {TIME} <= set(samples.coords):
        return None
    most = _MOST_VALUES // (2 * len(axes) + len(names) + 2)
    if TIME in samples.coords and TIME in grid.coords and samples[TIME].dtype == object:
        dates = pd.Index(date_texts(grid[TIME].values))
        times = dates.get_indexer(samples[TIME].values)
        samples = samples.assign_coords({TIME: ("sample", times)}).isel(sample=times >= 0)
        most = SERIES_SAMPLES
    elif TIME in axes:  # the samples of one map, beside maps that were joined
        return None
    if not samples.sizes["sample"]:
        return None
    if samples.sizes["sample"] > most:
        samples = samples.isel(sample=rows_along_holes(samples.x, most))
    samples = on_axes_of(grid, samples)
    count = samples.sizes["sample"]
    labels = {DOMAIN: domain_names(samples[DOMAIN])} if DOMAIN in samples.coords else {}
    values = [samples.get(name, np.full(count, np.nan)) for name in names]
    if "prob_category" in grid:
        labels[LIKELIEST] = logged = domain_names(next(iter(samples.values())))
        values = [np.where(logged == "", np.nan, logged == name) for name in names]
    data = {
        "count": count,
        "places": {name: encoded(samples[name].values, "f8") for name in axes},
        "values": list(map(encoded, values)),
        "layers": {
            layer["key"]: encoded(
                pd.Index(layer["names"]).get_indexer(labels[layer["key"]]) + 1, "u2"
            )
            for layer in layers
            if layer["key"] in labels
        },
    }
    if "hole" in samples.coords:
        numbers, holes = pd.factorize(np.append("", domain_names(samples.hole)))
        data.update(hole=encoded(numbers[1:], "u4"), holes=list(holes[1:]))
    return data
