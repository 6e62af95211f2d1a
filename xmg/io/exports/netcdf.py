"""NetCDF 4."""

import json
from typing import Any

import xarray as xr

from xmg.core.errors import optional
from xmg.core.files import Options, Url, replacing
from xmg.core.version import FORMAT
from xmg.io.writable import writable


def write_netcdf(
    obj: xr.Dataset | xr.DataArray,
    path: Url,
    *,
    overwrite: bool = False,
    storage_options: Options = None,
) -> None:
    """Write NetCDF 4, with nested attributes as JSON text.

    Parameters
    ----------
    obj : Dataset or DataArray
        A result, on a grid or on points.
    path : path or URL
        The file to write.
    overwrite : bool, default False
        Replace a file that is there, once the new one is complete.
    storage_options : mapping, optional
        For fsspec, such as credentials. They are never stored or printed.
    """
    optional("h5netcdf", "netcdf", "Writing NetCDF")
    dataset = writable(obj).drop_encoding().assign_attrs(xmg_format=FORMAT)
    for name, variable in list(dataset.variables.items()):
        if variable.dtype.kind == "T":  # the text of Zarr 3
            dataset[name] = variable.astype(object)
    holders: list[Any] = [dataset, *dataset.variables.values()]
    for holder in holders:
        holder.attrs = {key: _flat_attribute(value) for key, value in holder.attrs.items()}
    with replacing(path, overwrite, storage_options) as scratch:
        # Threads of this process write it: a cluster's workers could not see the file.
        dataset.to_netcdf(scratch, engine="h5netcdf", compute=False).compute(scheduler="threads")


def _flat_attribute(value: Any) -> Any:
    """NetCDF has no nested attributes, so those become JSON text."""
    nested_list = isinstance(value, list) and any(isinstance(v, dict | None) for v in value)
    if nested_list or isinstance(value, dict | bool | None):
        return json.dumps(value)
    return value
