"""A result as any file format can hold it."""

import pandas as pd
import xarray as xr

from xmg.core.records import with_records
from xmg.core.values import as_dataset, mapping_names
from xmg.space.targets import refreshed


def writable(result: object) -> xr.Dataset:
    """Stacked cells become plain points, and attributes that a selection left stale are mended."""
    dataset = with_records(as_dataset(result))
    stacked = [dim for dim in dataset.dims if isinstance(dataset.indexes.get(dim), pd.MultiIndex)]
    if stacked:
        dataset = dataset.reset_index(stacked)
    dataset = refreshed(dataset).copy(deep=False)
    if mappings := mapping_names(dataset):
        for array in dataset.data_vars.values():
            if "grid_mapping" in array.encoding:  # where xarray and rioxarray keep it
                array.variable.attrs["grid_mapping"] = mappings[0]
    return dataset
