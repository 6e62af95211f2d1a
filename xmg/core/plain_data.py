"""Attributes and small Datasets as data that strict JSON holds, and back."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.errors import InputError


def strict_json(value: Any) -> Any:
    """Plain data, with null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    raise InputError(
        f"An attribute holds a {type(value).__name__}, which JSON cannot. Make it text."
    )


def packed(dataset: xr.Dataset) -> dict[str, Any]:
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
