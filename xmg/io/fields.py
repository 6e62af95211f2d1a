"""A value for each cell of a grid, such as a mask or a domain, from any file that holds one."""

import math
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.errors import InputError, listing
from xmg.core.files import Options, resolve
from xmg.core.text import streaming
from xmg.core.workers import own_memory
from xmg.io.gslib.grids import read_grid
from xmg.io.store.reading import open_zarr
from xmg.io.tables.coordinates import plan_pairs
from xmg.io.tables.formats import is_binary
from xmg.io.tables.geoeas import Header
from xmg.io.tables.samples import read_samples
from xmg.io.tables.table import column_named
from xmg.space.grids import step_of
from xmg.space.strays import refuse_strays
from xmg.space.targets import Target, locations, to_grid


def _opened(file: str, cells: xr.Dataset | None, options: Options) -> xr.Dataset:
    """A store, a GeoEAS grid, or a table of cell centres."""
    system, path = resolve(file, options)
    if system.isdir(path):
        return open_zarr(file, storage_options=options)
    if not is_binary(file, options):
        with streaming(file, options) as text:
            header = Header.read(text, file)
        if header and not plan_pairs(header.names):
            return read_grid(file, cells, storage_options=options)
    return read_samples(file, duplicates="error", storage_options=options)


def read_axes(file: str, options: Options) -> dict[str, list[Any]]:
    """The count, first centre and step of each axis of the regular grid that a file lies on."""
    data = _opened(file, None, options)
    axes = {name: _axis(data[name]) for name in "xyz" if name in data.coords}
    if "sample" in data.dims:
        refuse_strays(locations(data)[0], axes, file)
    return axes


def _axis(coord: xr.DataArray) -> list[Any]:
    if coord.name in coord.dims:
        return [coord.size, float(coord[0]), step_of(coord)]
    centres = np.unique(coord)
    gaps = np.diff(centres)
    step = float(f"{gaps[gaps > 1e-6 * np.ptp(centres)].min():.8g}") if gaps.size else 1.0
    return [round(np.ptp(centres) / step) + 1, float(centres[0]), step]


def read_field(
    file: str, variable: str | None, cells: xr.Dataset, options: Options, default: str | None = None
) -> xr.DataArray:
    """Numbers with NaN for none, or text with "" for none. `default` names one of several."""
    data = _opened(file, cells, options)
    name = variable or (str(next(iter(data))) if len(data) == 1 else default)
    if name is None:
        raise InputError(f"{file} holds {listing(data)}. Choose one with variable.")
    array = data[column_named(data, name, f"the variable of {file}")]
    if "sample" in array.dims:
        array = _on_cells(array, cells, file)
    target = Target.of(cells)
    return xr.DataArray(target.field(array, cells, file), target.coords(cells), target.dims)


def _on_cells(values: xr.DataArray, cells: xr.Dataset, place: str) -> xr.DataArray:
    target = Target.of(cells)
    points, ndim = locations(values)
    if ndim > target.ndim:
        raise InputError(f"{place} is 3D, and the grid is 2D. Use the same grid.")
    along = *to_grid(points[:, 0], points[:, 1], target.azimuth, target.origin), points[:, 2]
    names = "xyz"[:ndim]
    inside = np.ones(len(points), bool)
    index = []
    for name, column in zip(names, along):
        position = (column - float(cells[name][0])) / step_of(cells[name])
        off_centre = np.abs(position - position.round()) > 0.05
        if off_centre.any():
            raise InputError(
                f"{place}: row {off_centre.argmax() + 1} is not at the centre of a cell "
                f"along {name}. Use the same grid."
            )
        index.append(position.round().astype(int))
        inside &= (index[-1] >= 0) & (index[-1] < cells.sizes[name])
    count = math.prod(cells.sizes[name] for name in names)
    if 8 * count > own_memory():
        raise InputError(
            f"{place} is a table, and on this grid of {count:.2g} cells it would not fit in "
            "memory. Check the grid's step, or give it as a store."
        )
    none = "" if values.dtype == object else np.nan
    field = np.full([cells.sizes[name] for name in names], none, values.dtype)
    field[tuple(each[inside] for each in index)] = values.values[inside]
    return xr.DataArray(field, dims=list(names))
