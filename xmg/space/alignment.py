"""Matches arrays that belong together: by place or by label, and by position only without them."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array, Labelled, unmasked
from xmg.core.errors import InputError
from xmg.core.metadata import VARIABLE
from xmg.core.values import decoded
from xmg.space.axes import STEP, axes_of, axis_names, even_step, rounding_of


def aligned(array: Any, like: Any, name: str) -> Any:
    """`array` in the order of `like`, and without what `like` lacks. It may have more."""
    if isinstance(array, pd.Series):
        return _series(array, like)
    if not isinstance(array, xr.DataArray):
        return unmasked(array)
    array = decoded(array)
    if not isinstance(like, xr.Dataset | xr.DataArray):
        return array
    array = _with_axes_of(like, array)
    grid_axes = [coord.name for coord in axes_of(like) if coord.dims == (coord.name,)]
    for dim in array.dims:
        if dim not in like.dims or dim == VARIABLE:
            continue
        gridded = dim in grid_axes and len(grid_axes) > 1
        order = _along_axis(array, like, dim, name) if gridded else _rows(array, like, dim, name)
        if order is not None:
            array = array.isel({dim: _as_slice(order)})
        if gridded and dim in array.coords:
            array = array.assign_coords({dim: like[dim].variable})
    return array


def _as_slice(order: Array) -> Array | slice:
    """Where it is a run, since a slice is far cheaper on Dask."""
    step = -1 if order[-1] < order[0] else 1
    if not (np.diff(order) == step).all():
        return order
    return slice(int(order[0]), int(order[-1]) + step if order[-1] + step >= 0 else None, step)


def _series(series: pd.Series, like: Any) -> Array:
    index = getattr(like, "indexes", {}).get(series.index.name or "index")
    index = like.index if isinstance(like, pd.Series | pd.DataFrame) else index
    labelled = index is not None and series.index.is_unique and index.isin(series.index).all()
    return (series.loc[index] if labelled else series).to_numpy()


def _with_axes_of(like: Labelled, array: xr.DataArray) -> xr.DataArray:
    """With its dimensions under the same names, as for easting and x."""
    present = axis_names(array)
    wanted = axis_names(like)
    renamed: dict[Hashable, Hashable] = {}
    for key in present.keys() & wanted.keys():
        mine, theirs = array[present[key]].dims, like[wanted[key]].dims
        if len(mine) == len(theirs) == 1 and mine != theirs and theirs[0] not in array.coords:
            renamed[mine[0]] = theirs[0]
    return array.rename(renamed) if renamed and not {*renamed.values()} & {*array.dims} else array


def _along_axis(array: xr.DataArray, like: Labelled, dim: Hashable, name: str) -> Array | None:
    """For each cell, the one of `array` that is it, or is a block of cells around it."""
    if dim not in array.coords or array[dim].dtype.kind not in "fiu":
        return None
    wanted = like[dim].values.astype(float)
    centres = array[dim].values.astype(float)
    if np.array_equal(centres, wanted):
        return None
    if not centres.size:
        raise InputError(f"{name} is empty along {dim!r}. Check the order of a slice's ends.")
    order = np.argsort(centres)
    nearest = order[np.searchsorted((centres[order][1:] + centres[order][:-1]) / 2, wanted)]
    gaps = np.abs(centres[nearest] - wanted)
    cell, block = _size(like[dim]), _size(array[dim])
    rounding = min(max(rounding_of(array[dim]), rounding_of(like[dim])), 0.1 * np.fmin(cell, block))
    finer = cell > 1.5 * block  # its value at a cell's centre is not that of the cell
    if gaps.max() <= 1e-6 * np.ptp(wanted) + np.nan_to_num(rounding) and not finer:
        return nearest
    if block > 1.5 * cell and (gaps + cell / 2 <= 0.5001 * block + rounding).all():
        return nearest
    same_size = len(centres) == len(wanted)
    differ = f"have different {dim} coordinates" if same_size else f"differ along {dim!r}"
    raise InputError(f"{name} and the target {differ}. Use the same grid.")


def _size(coord: xr.DataArray) -> float:
    """Of its cells; NaN where that is uneven or unknown."""
    if coord.size == 1:
        return float(coord.attrs.get(STEP, np.nan))
    return abs(even_step(coord.sortby(coord)) or np.nan)


def _rows(array: xr.DataArray, like: Labelled, dim: Hashable, name: str) -> Array | None:
    """For each row of `like`, that of `array`. None where they are in one order."""
    mine, theirs = (_locations(source, dim) for source in (array, like))
    labels = None
    if dim in array.indexes and dim in like.indexes and array.indexes[dim].is_unique:
        labels = array.indexes[dim].get_indexer(like.indexes[dim])
    if mine is None or theirs is None:
        if labels is not None and (labels < 0).any():
            lacking = like.indexes[dim][labels.argmin()]
            raise InputError(f"{name} has no {dim} {lacking!r}. Give a value for each.")
        return labels
    axes = min(mine.shape[1], theirs.shape[1])
    mine, theirs = mine[:, :axes], theirs[:, :axes]
    in_order = np.arange(len(theirs)) if len(mine) == len(theirs) else None
    guesses = [order for order in (labels, in_order) if order is not None and (order >= 0).all()]
    for order in guesses:
        if np.array_equal(mine[order], theirs):
            return order
    if (order := _by_location(array, mine, theirs, dim)) is not None:
        return order
    for order in guesses:
        if _is_same_map(mine[order], theirs):
            return order
    raise InputError(
        f"{name} lies at other locations than the values, or at repeated ones in another order. "
        "Make it a variable of the same Dataset, and select or sort that."
    )


def _locations(source: Labelled, dim: Hashable) -> Array | None:
    columns = [coord.values for coord in axes_of(source) if coord.dims == (dim,)]
    return np.column_stack(columns).astype(float) if len(columns) > 1 else None


def _by_location(array: xr.DataArray, mine: Array, theirs: Array, dim: Hashable) -> Array | None:
    """None unless each place is there, with one value however often it is repeated."""
    labels = np.unique(np.vstack([mine, theirs]) + 0.0, axis=0, return_inverse=True)[1].ravel()
    held, wanted = np.split(labels, [len(mine)])
    rows = np.full(labels.max() + 1, -1)
    rows[held] = np.arange(len(held))
    if (rows[wanted] < 0).any():
        return None
    repeated = len(np.unique(held)) < len(held)
    if repeated and not array.variable.isel({dim: rows[held]}).equals(array.variable):
        return None
    return rows[wanted]


def _is_same_map(mine: Array, theirs: Array) -> bool:
    """Whether row for row they are the same places, shifted, scaled or projected."""
    if len(mine) < 8:
        return False
    mine, theirs = (points - points.mean(axis=0) for points in (mine, theirs))
    misfit = theirs - mine @ np.linalg.lstsq(mine, theirs)[0]
    return bool(np.abs(misfit).max() <= 0.02 * np.abs(theirs).max())
