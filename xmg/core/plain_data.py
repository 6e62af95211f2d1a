"""Attributes and small Datasets as data that strict JSON holds, and that a NetCDF file can take.

Users read them as dicts, and Zarr stores them as such. xarray writes only numbers, text and
arrays to NetCDF, so these pass for a number there, and turn into JSON text as an array.

There is no other way to serve both. Released code needs a real dict, for `isinstance` and
`json.dumps`. Of the types that xarray accepts, a dict can also be only `numbers.Number`, and xarray
has no hook for attributes. So `Record` alone is registered as one, and only xmg's own keys hold it.
"""

import json
import math
import numbers
from collections.abc import Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np
import xarray as xr

from xmg.core.errors import InputError

# Plain data by key, as JSON and TOML hold it.
Document: TypeAlias = dict[str, Any]

_MOST_PARTS = 1000  # of a variogram model, or of a chain
_DEEPEST = 50
_LARGEST = 10**100


def strict_json(value: object) -> Any:
    """Plain data, with null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        kinds = set(map(type, value))
        if kinds <= {str, int, bool} or (kinds == {float} and math.isfinite(sum(value))):
            return list(value)
        return [strict_json(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    raise InputError(
        f"An attribute holds a {type(value).__name__}, which JSON cannot. Make it text."
    )


def refuse_absurd(document: object, origin: str) -> None:
    """What no person or program writes, and would overflow or take hours further in."""
    pending = [(document, "", 0)]
    while pending:
        value, key, depth = pending.pop()
        fault = None
        if depth > _DEEPEST:
            fault = f"its keys or lists are nested over {_DEEPEST} deep"
        elif isinstance(value, int) and abs(value) > _LARGEST:
            fault = f"{key:.60} holds a number of over 100 digits"
        elif isinstance(value, Mapping):
            pending += [(item, str(name), depth + 1) for name, item in value.items()]
        elif isinstance(value, list):
            if key in ("structures", "steps") and len(value) > _MOST_PARTS:
                fault = f"there are {len(value):,} {key}, and the limit is {_MOST_PARTS:,}"
            if set(map(type, value)) == {int}:  # such as the numbers of rows
                value = [max(value, key=abs)]
            pending += [(item, key, depth + 1) for item in value if type(item) is not float]
        if fault:
            raise InputError(f"{origin}: {fault}. Check that it is the right file, or correct it.")


def packed(dataset: xr.Dataset) -> Document:
    return strict_json(dataset.to_dict())


def unpacked(data: Mapping[str, Any]) -> xr.Dataset:
    variables = {name: _variable(entry) for name, entry in data["data_vars"].items()}
    coords = {name: _variable(entry) for name, entry in data["coords"].items()}
    return xr.Dataset(variables, coords, data["attrs"])


def _variable(entry: Mapping[str, Any]) -> xr.Variable:
    values = np.array(entry["data"])
    if values.dtype == object:  # numbers, with null for NaN
        values = values.astype(float)
    elif values.dtype.kind == "U":
        values = values.astype(object)
    return xr.Variable(entry["dims"], values, entry["attrs"])


Holder = TypeVar("Holder")

_NESTED = (
    "xmg_model", "xmg_search", "xmg_kriging", "xmg_post", "xmg_simulation", "xmg_domains",
    "xmg_block", "xmg_geometry", "cell",
)  # fmt: skip


class _Characters(np.ndarray):
    """SciPy's writer of NetCDF 3 picks the type by this name, and then takes the whole text."""

    dtype: Any = np.dtype("S1")


class _Text(np.ndarray):
    """Only for NetCDF 3 does xarray ask it for a dimension."""

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return self.view(_Characters)


def _as_text(record: object, dtype: object = None, copy: object = None) -> np.ndarray:
    return np.array(json.dumps(strict_json(record)).encode()).view(_Text)


class Record(dict[str, Any]):
    __array__ = _as_text


class Records(list[Any]):
    __array__ = _as_text


numbers.Number.register(Record)


def records(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """With xmg's nested attributes as records, also those that came back from NetCDF as text."""
    return {key: _record(value) if key in _NESTED else value for key, value in attrs.items()}


def _record(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(("{", "[")):
        try:
            value = json.loads(value)
        except ValueError:
            return value
    if isinstance(value, Mapping):
        return Record(value)
    nested = isinstance(value, list) and any(isinstance(item, Mapping) for item in value)
    return Records(value) if nested else value


def with_records(data: Holder) -> Holder:
    """A shallow copy. Anything but a Dataset or a DataArray is left for the caller to refuse."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        return data
    copy: Any = data.copy(deep=False)
    copy.attrs = records(data.attrs)
    if isinstance(copy, xr.Dataset):
        for variable in copy.variables.values():
            variable.attrs = records(variable.attrs)
    return copy
