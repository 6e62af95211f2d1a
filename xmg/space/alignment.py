"""Matches arrays that belong together: by place or by label, and by position only without them."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.core.names import VARIABLE
from xmg.core.nodata import decoded, unmasked
from xmg.core.types import Labelled
from xmg.space.axes import STEP, axes_of, axis_names, even_step, rounding_of


def aligned(given: Any, like: Any, name: str) -> Any:
    """`given` in the order of `like`, and without what `like` lacks. It may have more."""
    if isinstance(given, pd.Series):
        return _series(given, like)
    if not isinstance(given, xr.DataArray):
        return unmasked(given)
    given = decoded(given)
    if not isinstance(like, xr.Dataset | xr.DataArray):
        return given
    given = _with_axes_of(like, given)
    grid_axes = [own.name for own in axes_of(like) if own.dims == (own.name,)]
    for dim in given.dims:
        if dim not in like.dims or dim == VARIABLE:
            continue
        gridded = dim in grid_axes and len(grid_axes) > 1
        order = _along_axis(given, like, dim, name) if gridded else _rows(given, like, dim, name)
        if order is not None:
            given = given.isel({dim: _as_slice(order)})
        if gridded and dim in given.coords:
            given = given.assign_coords({dim: like[dim].variable})
    return given


def _as_slice(order: Array) -> Array | slice:
    """Where it is a run, since a slice is far cheaper on Dask."""
    step = -1 if order[-1] < order[0] else 1
    if not (np.diff(order) == step).all():
        return order
    return slice(int(order[0]), int(order[-1]) + step if order[-1] + step >= 0 else None, step)


def _series(given: pd.Series, like: Any) -> Array:
    index = getattr(like, "indexes", {}).get(given.index.name or "index")
    index = like.index if isinstance(like, pd.Series | pd.DataFrame) else index
    labelled = index is not None and given.index.is_unique and index.isin(given.index).all()
    return (given.loc[index] if labelled else given).to_numpy()


def _with_axes_of(like: Labelled, given: xr.DataArray) -> xr.DataArray:
    """With its dimensions under the same names, as for easting and x."""
    own = axis_names(given)
    wanted = axis_names(like)
    renamed: dict[Hashable, Hashable] = {}
    for key in own.keys() & wanted.keys():
        mine, theirs = given[own[key]].dims, like[wanted[key]].dims
        if len(mine) == len(theirs) == 1 and mine != theirs and theirs[0] not in given.coords:
            renamed[mine[0]] = theirs[0]
    return given.rename(renamed) if renamed and not {*renamed.values()} & {*given.dims} else given


def _along_axis(given: xr.DataArray, like: Labelled, dim: Hashable, name: str) -> Array | None:
    """For each cell, the one of `given` that is it, or is a block of cells around it."""
    if dim not in given.coords or given[dim].dtype.kind not in "fiu":
        return None
    wanted = like[dim].values.astype(float)
    found = given[dim].values.astype(float)
    if np.array_equal(found, wanted):
        return None
    if not found.size:
        raise InputError(f"{name} is empty along {dim!r}. Check the order of a slice's ends.")
    order = np.argsort(found)
    nearest = order[np.searchsorted((found[order][1:] + found[order][:-1]) / 2, wanted)]
    gaps = np.abs(found[nearest] - wanted)
    cell, block = _size(like[dim]), _size(given[dim])
    rounding = min(max(rounding_of(given[dim]), rounding_of(like[dim])), 0.1 * np.fmin(cell, block))
    finer = cell > 1.5 * block  # its value at a cell's centre is not that of the cell
    if gaps.max() <= 1e-6 * np.ptp(wanted) + np.nan_to_num(rounding) and not finer:
        return nearest
    if block > 1.5 * cell and (gaps + cell / 2 <= 0.5001 * block + rounding).all():
        return nearest
    differ = (
        f"differ along {dim!r}"
        if len(found) != len(wanted)
        else f"have different {dim} coordinates"
    )
    raise InputError(f"{name} and the target {differ}. Use the same grid.")


def _size(coord: xr.DataArray) -> float:
    """Of its cells; NaN where that is uneven or unknown."""
    if coord.size == 1:
        return float(coord.attrs.get(STEP, np.nan))
    return abs(even_step(coord.sortby(coord)) or np.nan)


def _rows(given: xr.DataArray, like: Labelled, dim: Hashable, name: str) -> Array | None:
    """For each row of `like`, that of `given`. None where they are in one order."""
    mine, theirs = (_places(each, dim) for each in (given, like))
    labels = None
    if dim in given.indexes and dim in like.indexes and given.indexes[dim].is_unique:
        labels = given.indexes[dim].get_indexer(like.indexes[dim])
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
    if (order := _by_place(given, mine, theirs, dim)) is not None:
        return order
    for order in guesses:
        if _is_same_map(mine[order], theirs):
            return order
    raise InputError(
        f"{name} lies at other locations than the values, or at repeated ones in another order. "
        "Make it a variable of the same Dataset, and select or sort that."
    )


def _places(source: Labelled, dim: Hashable) -> Array | None:
    columns = [own.values for own in axes_of(source) if own.dims == (dim,)]
    return np.column_stack(columns).astype(float) if len(columns) > 1 else None


def _by_place(given: xr.DataArray, mine: Array, theirs: Array, dim: Hashable) -> Array | None:
    """None unless each place is there, with one value however often it is repeated."""
    places = np.unique(np.vstack([mine, theirs]) + 0.0, axis=0, return_inverse=True)[1].ravel()
    own, wanted = np.split(places, [len(mine)])
    rows = np.full(places.max() + 1, -1)
    rows[own] = np.arange(len(own))
    if (rows[wanted] < 0).any():
        return None
    repeated = len(np.unique(own)) < len(own)
    if repeated and not given.variable.isel({dim: rows[own]}).equals(given.variable):
        return None
    return rows[wanted]


def _is_same_map(mine: Array, theirs: Array) -> bool:
    """Whether row for row they are the same places, shifted, scaled or projected."""
    if len(mine) < 8:
        return False
    mine, theirs = (each - each.mean(axis=0) for each in (mine, theirs))
    misfit = theirs - mine @ np.linalg.lstsq(mine, theirs)[0]
    return bool(np.abs(misfit).max() <= 0.02 * np.abs(theirs).max())
