"""Which times of a result a store lacks; and whether the result may extend that store at all."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.dates import calendar_of, date_texts, holds_dates, ticks_of
from xmg.core.errors import InputError, Message, advice, listing, suggest
from xmg.core.metadata import DENSITY, GRID_MAPPING, SOURCE, ResultRecord
from xmg.core.plain_data import strict_json
from xmg.core.sources import models_of
from xmg.io.exports.cf import writable
from xmg.space.axes import AZIMUTH, ORIGIN

_CELLS = "cells"  # in the record of a kriging: the fingerprint of a mask and of covariates
_MEANINGS = ("units", "crs_wkt", AZIMUTH, ORIGIN)  # the attributes that say what numbers mean
_ANEW = advice("Write to another name, or replace the store with {overwrite}", overwrite=True)


def along(result: xr.Dataset | xr.DataArray, dim: str) -> xr.Dataset:
    """As a store would hold it, with its times in order. One that was selected is an axis again."""
    dataset = writable(result)
    if dim in dataset.coords and not dataset[dim].ndim:
        lasting = dataset[[name for name in dataset.data_vars if name == DENSITY]].data_vars
        sources = dataset.coords.get(SOURCE)
        dataset = dataset.drop_vars([*lasting, SOURCE], errors="ignore").expand_dims(dim)
        dataset = dataset.assign({name: array.variable for name, array in lasting.items()})
        if sources is not None:
            dataset.coords[SOURCE] = dim, sources.values[None], sources.attrs
    if not isinstance(dim, str) or dim not in dataset.indexes or dim not in dataset.dims:
        raise InputError(
            f"append_dim is {dim!r}, which is no axis of the result. {suggest(dim, dataset.dims)}"
        )
    index = dataset.indexes[dim]
    if not index.is_unique:
        repeated = _texts(dataset[dim].values[index.duplicated()])
        raise InputError(f"The result has {repeated} twice. Give each {dim} once.")
    return dataset if index.is_monotonic_increasing else dataset.sortby(dim)


def _texts(labels: Array) -> str:
    return listing(date_texts(labels) if holds_dates(labels) else labels.tolist(), 3)


def _comparable(labels: Array) -> Array:
    return ticks_of(labels) if holds_dates(labels) else labels


def new_part(result: xr.Dataset, stored: xr.Dataset, dim: str, store: str) -> xr.Dataset:
    """The times after the store's last, in the store's order of dimensions. There may be none."""
    if cause := _difference(result, stored, dim):
        raise InputError(
            f"{store} cannot take these times: {cause} Give it results as its own were made, "
            "from the same fitted model and its update. ",
            Message(_ANEW, " in place of append_dim."),
        )
    times, held = result[dim].values, stored[dim].values
    is_held = np.isin(_comparable(times), _comparable(held))
    if (early := ~is_held & (_comparable(times) < _comparable(held).max())).any():
        raise InputError(
            f"{store} ends with {_texts(held[-1:])}, so {_texts(times[early])} cannot be added. "
            "Leave earlier times out. ",
            Message(_ANEW, " in place of append_dim."),
        )
    shared = int(is_held.sum())
    if shared and (revised := _revised(result.isel({dim: slice(shared)}), stored, dim)).size:
        raise InputError(
            f"{store} holds other values for {_texts(revised)}: their samples were revised. To "
            "keep what is stored, select only later times. ",
            Message(_ANEW, " in place of append_dim, to take the revision."),
        )
    part = result.isel({dim: slice(shared, None)})
    variables = {
        n: v.transpose(*stored[n].dims) for n, v in part.variables.items() if dim in v.dims
    }
    coords = {name: variables.pop(name) for name in part.coords if name in variables}
    return xr.Dataset(variables, coords)


def _difference(result: xr.Dataset, stored: xr.Dataset, dim: str) -> str | None:
    """The first thing but their times in which they differ, as a sentence."""
    if dim not in stored.indexes:
        return f"it has no axis {dim}."
    if odd := sorted(map(str, set(result.variables) ^ set(stored.variables))):
        return f"only one of the two has {listing(odd)}."
    if len({_kind_of(data[dim].values) for data in (result, stored)}) > 1:
        return f"its {dim} has another calendar."
    for name in sorted(result.variables, key=lambda name: name not in result.indexes):
        if not _is_alike(result[name].variable, stored[name].variable, dim):
            of_grid = name in ("x", "y", "z", GRID_MAPPING) or result[name].ndim > 1
            is_static = dim not in result[name].dims
            what = "the grid or its mask" if of_grid and is_static else "an option"
            return f"its {name} differs, so {what} has changed."
    records = [ResultRecord.of(data) for data in (result, stored)]
    cells = {record.kriging.get(_CELLS) for record in records} - {None}
    if len(cells) > 1:
        return "the grid's mask or its covariates have changed."
    mine, theirs = (_settings(record) for record in records)
    changed = {key for key in mine if mine[key] != theirs[key]}
    sources = [data[SOURCE].values for data in (result, stored) if SOURCE in data.coords]
    has_two_models = bool(sources) and np.ptp(models_of(np.concatenate(sources))) > 0
    if has_two_models or changed - {"post", "simulation"}:
        return "the model or the support has changed."
    return "an option has changed." if changed else None


def _kind_of(labels: Array) -> str:
    return calendar_of(labels) if holds_dates(labels) else ""


def _settings(record: ResultRecord) -> dict[str, Any]:
    """Without the format of the model, which any later release may write."""
    model = record.model
    return strict_json({
        "model": {**model, "format": None} if isinstance(model, dict) else model,
        "kriging": {key: entry for key, entry in record.kriging.items() if key != _CELLS},
        "search": record.search,
        "simulation": record.simulation,
        "post": record.post,
    })  # fmt: skip


def _is_alike(mine: xr.Variable, theirs: xr.Variable, dim: Hashable) -> bool:
    sizes = [{d: size for d, size in v.sizes.items() if d != dim} for v in (mine, theirs)]
    meanings = [strict_json([v.attrs.get(key) for key in _MEANINGS]) for v in (mine, theirs)]
    if set(mine.dims) != set(theirs.dims) or sizes[0] != sizes[1] or meanings[0] != meanings[1]:
        return False
    return dim in mine.dims or not _differ(mine, theirs).any()


def _differ(mine: xr.Variable, theirs: xr.Variable) -> xr.Variable:
    """By more than the rounding of what is stored."""
    mine, theirs = mine.to_base_variable(), theirs.to_base_variable()
    same = (mine == theirs) | (mine.isnull() & theirs.isnull())
    if theirs.dtype.kind != "f":
        return ~same
    tolerance = 1e-6 if theirs.dtype == np.float32 else 1e-9
    return ~(same | (abs(mine - theirs) <= tolerance * abs(theirs)))


def _revised(shared: xr.Dataset, stored: xr.Dataset, dim: str) -> Array:
    """Those of its times that the store has otherwise. Without their sources they are computed."""
    at = np.searchsorted(_comparable(stored[dim].values), _comparable(shared[dim].values))
    names = [name for name, variable in shared.variables.items() if dim in variable.dims]
    differs = np.zeros(len(at), bool)
    for name in [SOURCE] if SOURCE in names else set(names) - {dim}:
        unlike = _differ(shared[name].variable, stored[name].variable.isel({dim: at}))
        differs |= unlike.any([other for other in unlike.dims if other != dim]).values
    return shared[dim].values[differs]
