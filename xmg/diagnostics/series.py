"""A model along time, beside its samples: those as rows, and the mean of each time."""

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.core.dates import date_texts
from xmg.core.metadata import TIME
from xmg.model.series.series_model import SeriesModel
from xmg.model.series.validation import as_series

SERIES_SAMPLES = 24_000  # those of the latest times, which the explorer can hold


def sample_rows(fit: SeriesModel, most: int, latest: bool = False) -> xr.Dataset:
    """Those of whole times, evenly spread or else the `latest`. Their `time` is text."""
    present = fit.observed.present
    chosen = np.zeros(len(present), bool)
    if latest:
        chosen = np.cumsum(present.sum(axis=1)[::-1])[::-1] <= max(most, present[-1].sum())
    else:
        chosen[:: -(-present.sum() // most)] = True
    times, stations = np.nonzero(present & chosen[:, None])
    rows = as_series(fit).as_rows(fit.columns.value, present & chosen[:, None])
    weights = np.pad(fit.weights.values, (0, present.shape[1] - fit.weights.size), "mean")
    labels = {TIME: np.array(date_texts(fit.dates), object)[times], "xmg_weight": weights[stations]}
    rows = rows.drop_vars([name for name, coord in rows.coords.items() if coord.dtype == object])
    return rows.assign_coords({name: ("sample", column) for name, column in labels.items()})


def mean_of_each_time(post: xr.Dataset) -> xr.DataArray:
    """The expected mean over the cells that have an estimate, each by its size."""
    blocks = BlockModel.of_result(post.isel({TIME: 0}))
    weights = xr.DataArray(blocks.volume if blocks.has_volume else 1.0)
    means = post.local_mean.reset_coords(drop=True)
    total = (means.notnull() * weights).sum(blocks.target.dims)
    mean = (means * weights).sum(blocks.target.dims) / total.where(total > 0)
    return mean.assign_attrs(means.attrs).rename("local_mean").compute()
