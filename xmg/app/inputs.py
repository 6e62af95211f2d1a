"""The samples and the gridded inputs that a recipe names."""

from typing import Any

import numpy as np
import xarray as xr

from xmg import datasets
from xmg.app.recipe import Gridded, Recipe
from xmg.core.errors import InputError, listing
from xmg.core.files import Options, resolve
from xmg.core.text import streaming
from xmg.io.gslib.grids import read_grid
from xmg.io.store.reading import open_zarr
from xmg.io.tables.coordinates import plan_pairs
from xmg.io.tables.formats import is_binary
from xmg.io.tables.geoeas import Header
from xmg.io.tables.samples import read_samples
from xmg.io.tables.table import find_name
from xmg.space.duplicates import without_duplicates
from xmg.space.grids import step_of
from xmg.space.targets import Target, locations, to_grid

_READING = ("x", "y", "z", "hole", "missing", "censored", "decimal", "text", "encoding", "sheet")


def column_named(data: xr.Dataset, name: str, option: str) -> str:
    names = list(map(str, data))
    return names[find_name(name, names, option)]


def load_samples(recipe: Recipe) -> tuple[xr.Dataset, list[str]]:
    """The rows that have any of the recipe's values, and the names of those."""
    section = recipe.samples
    if (section.file is None) == (section.example is None):
        raise InputError("[samples] needs either file or example.")
    if section.file is None:
        samples = getattr(datasets, str(section.example))().samples
    else:
        samples = read_samples(
            section.file, **section.given(*_READING), storage_options=recipe.storage_options
        )
    wanted = (
        [section.value]
        if isinstance(section.value, str)
        else section.value or list(map(str, samples))
    )
    if not section.value and len(wanted) != 1:
        raise InputError(
            f"Say which of {listing(wanted, 30)} to estimate, with --value or [samples] value."
        )
    names = list(dict.fromkeys(column_named(samples, name, "value") for name in wanted))
    known = [
        samples[n].values != "" if samples[n].dtype == object else samples[n].notnull()
        for n in names
    ]
    if not np.any(known):
        raise InputError(f"{listing(names)} has no values: every row is missing. Check the column.")
    codes = (
        [column_named(samples, recipe.domains.column, "[domains] column")] if recipe.domains else []
    )
    codes += names if recipe.simulation and recipe.simulation.tree else []
    for name in names if section.units else ():
        samples[name].attrs["units"] = section.units
    rows = np.flatnonzero(np.any(known, axis=0))
    place = section.file or str(section.example)
    return without_duplicates(
        samples.isel(sample=rows), section.duplicates, place, codes, rows
    ), names


def open_gridded(file: str, cells: xr.Dataset | None, options: Options) -> xr.Dataset:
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


def axes_of(data: xr.Dataset) -> dict[str, list[Any]]:
    """The regular grid that some cell centres lie on."""
    axes = {}
    for name in (name for name in "xyz" if name in data.coords):
        if name in data.dims:
            axes[name] = [data.sizes[name], float(data[name][0]), step_of(data[name])]
            continue
        centres = np.unique(data[name])
        gaps = np.diff(centres)
        step = float(f"{gaps[gaps > 1e-6 * np.ptp(centres)].min():.8g}") if gaps.size else 1.0
        axes[name] = [round(np.ptp(centres) / step) + 1, float(centres[0]), step]
    return axes


def load_field(
    source: Gridded, cells: xr.Dataset, options: Options, default: str | None = None
) -> xr.DataArray:
    """One value for each cell: numbers with NaN for none, or text with "" for none."""
    data = open_gridded(source.file, cells, options)
    name = source.variable or (str(next(iter(data))) if len(data) == 1 else default)
    if name is None:
        raise InputError(f"{source.file} holds {listing(data)}. Choose one with variable.")
    array, target = (
        data[column_named(data, name, f"the variable of {source.file}")],
        Target.of(cells),
    )
    if "sample" in array.dims:
        array = _on_cells(array, cells, source.file)
    return xr.DataArray(target.field(array, cells, source.file), target.coords(cells), target.dims)


def _on_cells(values: xr.DataArray, cells: xr.Dataset, place: str) -> xr.DataArray:
    target, (points, ndim) = Target.of(cells), locations(values)
    if ndim > target.ndim:
        raise InputError(f"{place} is 3D, and the grid is 2D. Use the same grid.")
    along = *to_grid(points[:, 0], points[:, 1], target.azimuth, target.origin), points[:, 2]
    names, inside, index = "xyz"[:ndim], np.ones(len(points), bool), []
    for name, column in zip(names, along):
        position = (column - float(cells[name][0])) / step_of(cells[name])
        for row in np.flatnonzero(np.abs(position - position.round()) > 0.05)[:1]:
            raise InputError(
                f"{place}: row {row + 1} is not at the centre of a cell along {name}. Use the same "
                "grid."
            )
        index.append(position.round().astype(int))
        inside &= (index[-1] >= 0) & (index[-1] < cells.sizes[name])
    field = np.full(
        [cells.sizes[name] for name in names],
        "" if values.dtype == object else np.nan,
        values.dtype,
    )
    field[tuple(each[inside] for each in index)] = values.values[inside]
    return xr.DataArray(field, dims=list(names))
