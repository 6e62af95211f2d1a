"""A result with the attributes by which readers of CF, and GDAL, place it."""

import contextlib

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.core.metadata import CONVENTIONS, GRID_MAPPING
from xmg.core.plain_data import with_records
from xmg.core.units import cf_length, is_length, length_ratio
from xmg.core.values import as_dataset, mapping_names
from xmg.space.axes import AZIMUTH, LATTICE, ORIGIN, STEP, axes_of, axis_names, cf_marks, in_degrees
from xmg.space.crs import WGS84, axis_units_if_known, mapping_for, system_of
from xmg.space.frames import Frame
from xmg.space.targets import refreshed

_LOCAL = 'LOCAL_CS["unknown"]'


def writable(result: object) -> xr.Dataset:
    """Stacked cells become plain points, and attributes that a selection left stale are mended."""
    dataset = with_records(as_dataset(result))
    stacked = [dim for dim in dataset.dims if isinstance(dataset.indexes.get(dim), pd.MultiIndex)]
    if stacked:
        dataset = dataset.reset_index(stacked)
    for name, variable in list(dataset.variables.items()):
        if isinstance(variable.dtype, pd.api.extensions.ExtensionDtype):
            dataset[name] = variable.dims, _in_numpy(pd.Series(variable.data)), variable.attrs
    if not axis_names(dataset):
        return refreshed(dataset).copy(deep=False)
    dataset = refreshed(_with_mapping(dataset)).copy(deep=False)
    # Axes in a unit that is not known are written as they are.
    with contextlib.suppress(InputError):
        _mark_axes(dataset)
    if mappings := mapping_names(dataset):
        plan = {dim for coord in axes_of(dataset)[:2] for dim in coord.dims}
        for array in dataset.data_vars.values():
            # xarray and rioxarray keep its name in the encoding, or lose it.
            named = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")
            if plan <= set(array.dims):
                array.variable.attrs["grid_mapping"] = named if named in mappings else mappings[0]
    return dataset.assign_attrs({**CONVENTIONS, **dataset.attrs})


def _in_numpy(column: pd.Series) -> Array:
    """From pandas' own types, such as categories. A blank is NaN, or "" among text."""
    plain = column.astype(object).where(column.notna(), np.nan).infer_objects()
    if plain.dtype.kind in "biufM":
        return plain.to_numpy(getattr(plain.dtype, "base", None))
    return plain.fillna("").astype(str).to_numpy(object)


def _with_mapping(dataset: xr.Dataset) -> xr.Dataset:
    """Degrees with no stated system are WGS 84."""
    if in_degrees(dataset) and not mapping_names(dataset):
        with contextlib.suppress(InputError):  # without pyproj
            return dataset.assign_coords({GRID_MAPPING: mapping_for(WGS84)})
    return dataset


def _mark_axes(dataset: xr.Dataset) -> None:
    frame = Frame.of(dataset)
    x, y, *z = coords = axes_of(dataset)
    units = frame.unit, frame.unit, frame.z_unit or frame.unit
    for coord, marks, unit in zip(coords, cf_marks(dataset), units):
        known = {"units": cf_length(unit)} if unit and is_length(unit) else {}
        coord.attrs.update({**known, **marks})
    for coord, name in zip(coords, "XYZ"):
        if coord.dims == (coord.name,):
            coord.attrs["axis"] = name
    if z and (frame.down is not None or frame.system is not None):
        z[0].attrs["positive"] = "down" if frame.down else "up"
    if AZIMUTH in x.attrs:
        # A reader would take the grid's own axes for the map's, and pass over the GeoTransform.
        for coord, name, along in zip((x, y), ("easting", "northing"), "xy"):
            coord.attrs.pop("axis", None)
            if name in dataset.coords:
                attrs = {key: value for key, value in coord.attrs.items() if key == "units"}
                dataset[name].attrs.update(attrs, standard_name=f"projection_{along}_coordinate")


def for_gdal(dataset: xr.Dataset) -> xr.Dataset:
    """A `writable` grid as GDAL needs it: y and x last, and in the unit of their system."""
    if not axis_names(dataset):
        return dataset
    x, y, *_ = axes_of(dataset)
    if x.dims != (x.name,) or y.dims != (y.name,):
        return dataset
    unit = axis_units_if_known(system_of(dataset)).plan
    is_known = is_length(str(x.attrs.get("units")))
    if is_known and (ratio := length_ratio(Frame.of(dataset).unit, unit)) != 1:
        names = {x.name, y.name, "easting", "northing"} & set(dataset.coords)
        rescaled = {name: _rescaled(dataset[name], ratio, str(unit)) for name in names}
        dataset = dataset.assign_coords(rescaled)
    if AZIMUTH in x.attrs and not mapping_names(dataset):  # which has to hold the GeoTransform
        dataset = writable(dataset.assign_coords({GRID_MAPPING: ((), 0, {"spatial_ref": _LOCAL})}))
    return dataset.transpose(..., y.name, x.name)


def _rescaled(coord: xr.DataArray, ratio: float, unit: str) -> xr.Variable:
    lengths = {
        key: np.multiply(coord.attrs[key], ratio).tolist()
        for key in (STEP, LATTICE, ORIGIN)
        if key in coord.attrs
    }
    return xr.Variable(coord.dims, coord.data * ratio, {**coord.attrs, **lengths, "units": unit})
