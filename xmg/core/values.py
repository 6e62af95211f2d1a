"""Values of one or several variables, however the user holds them, with NaN for no data."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import MAX_VARIABLES, Array, finite
from xmg.core.errors import InputError, Message, Option, listing, suggest
from xmg.core.metadata import SCORES, VARIABLE
from xmg.core.quantities import Quantity, unit_attrs

_CODES = ("_FillValue", "missing_value", "nodata")
_PACKING = {"scale_factor": 1, "add_offset": 0}


def decoded(array: xr.DataArray) -> xr.DataArray:
    """NaN for no data, lazily. rioxarray leaves this undone unless it is asked."""
    if array.dtype.kind not in "iuf":
        return array
    attrs = dict(array.attrs)
    codes = [code for key in _CODES for code in _numbers(attrs.pop(key, ())) if code == code]
    scale, offset = ([*_numbers(attrs.pop(key, ())), plain][0] for key, plain in _PACKING.items())
    packed = (scale, offset) != (1, 0)
    if not codes and not packed:
        return array
    if packed and array.dtype.kind == "f":
        raise InputError(
            f"{array.name or 'An array'} has a scale_factor or add_offset, but holds floats, so it "
            "may have been unpacked already. Open it with mask_and_scale=True, or drop those attrs."
        )
    if array.dtype.kind == "f":  # a code is matched at the precision that it was written in
        with np.errstate(over="ignore"):
            codes = np.array(codes).astype(array.dtype).tolist()
    values = array.variable.astype(float)
    for code in codes:
        values = values.where(values != code)
    result = array.copy(deep=False, data=(values * scale + offset if packed else values).data)
    result.attrs = attrs
    result.encoding = {key: value for key, value in array.encoding.items() if key == "grid_mapping"}
    return result


def _numbers(value: Any) -> list[float]:
    try:
        return np.ravel(value).astype(float).tolist()
    except (TypeError, ValueError):
        return []


Names = tuple[str, ...] | None


def as_array(values: object) -> xr.DataArray:
    """A numeric DataArray; the variables of a Dataset go along a last dimension, `variable`."""
    if isinstance(values, xr.Dataset):
        values = values.set_coords(mapping_names(values))
        arrays = [as_array(array) for array in values.data_vars.values()]
        if not 0 < len(arrays) <= MAX_VARIABLES:
            raise InputError(f"There are {len(arrays)} variables. Select 1 to {MAX_VARIABLES}.")
        variables = values.assign({array.name: array.variable for array in arrays})
        stacked = variables.to_dataarray(VARIABLE).transpose(..., VARIABLE)
        stacked.attrs = unit_attrs([Quantity.of(array) for array in arrays])
        marks = {array.attrs.get(SCORES) for array in arrays}
        if len(marks) == 1 and None not in marks:
            stacked.attrs[SCORES] = marks.pop()
        return stacked
    if not isinstance(values, xr.DataArray):
        raise InputError(
            f"Values must be a DataArray or a Dataset, not a {type(values).__name__}. "
            "xmg.read_samples makes one from a file or a DataFrame."
        )
    if values.dtype.kind not in "biuf":
        words = (str(cell) for cell in values.values.ravel()[:10_000] if cell)
        example = next((word for word in words if not word.replace(".", "").isdigit()), "")
        such = f", such as {example[:40]!r}" if example else ""
        raise InputError(
            f"{values.name} holds text, not numbers{such}. Select numeric variables only."
        )
    return decoded(values)


def mapping_names(source: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """Of the variables that describe a coordinate system, as CF and GDAL write them."""
    variables = source.variables if isinstance(source, xr.Dataset) else source.coords.variables
    marks = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
    scalars = {name: variable for name, variable in variables.items() if not variable.dims}
    return [name for name, variable in scalars.items() if marks & set(variable.attrs)]


def names_of(array: xr.DataArray | xr.Dataset) -> tuple[str, ...] | None:
    if VARIABLE not in array.dims or VARIABLE not in array.coords:
        return None
    return tuple(map(str, array[VARIABLE].values))


def match(
    have: Sequence[str] | None, count: int, want: Sequence[str] | None, size: int, owner: str
) -> list[int]:
    """Where each wanted variable is: by name, and by position only if a side has no names."""
    if have is None or want is None:
        if count != size:
            raise InputError(f"{owner} has {size} variables, but the data have {count}.")
        return list(range(size))
    if sorted(have) != sorted(want):
        lacking = [name for name in want if name not in have]
        cause = f"{listing(lacking)} missing" if lacking else "more than that"
        raise InputError(
            f"{owner} has the variables {listing(want)}, but the data have {listing(have)} "
            f"({cause}). Select or rename them to match."
        )
    return [list(have).index(name) for name in want]


def per_variable(value: object, names: Sequence[str] | None, count: int, what: str) -> Array:
    """One number a variable, from a number, a sequence or a mapping by name."""
    if isinstance(value, xr.Dataset):
        value = as_array(value)
    if isinstance(value, xr.DataArray) and (labels := names_of(value)):
        value = dict(zip(labels, value.values))
    if isinstance(value, Mapping):
        items = list(value.values())
        value = [items[i] for i in match(list(value), len(items), names, count, what)]
    array = finite(value, what).ravel()
    if array.size not in (1, count):
        raise InputError(f"{what} has {array.size} numbers. Give one, or one for each of {count}.")
    return np.broadcast_to(array, count).copy()


def pick(dataset: xr.Dataset, name: str, option: str | None = None) -> xr.DataArray:
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"Expected a Dataset with {name!r}, not a {type(dataset).__name__}.")
    if name not in dataset.variables:
        how = Message(" Name it with ", Option(option), ".") if option else ""
        raise InputError(f"There is no variable {name!r}. {suggest(name, dataset.data_vars)}", how)
    return as_array(dataset[name])


def as_dataset(result: object) -> xr.Dataset:
    """A result as a Dataset. A DataArray hands its provenance up."""
    if isinstance(result, xr.DataArray):
        made = {key: value for key, value in result.attrs.items() if str(key).startswith("xmg_")}
        return result.to_dataset(name=result.name or "values").assign_attrs(made)
    if not isinstance(result, xr.Dataset):
        raise InputError(f"Expected a Dataset or a DataArray, not a {type(result).__name__}.")
    return result.set_coords(mapping_names(result))


def label(names: Sequence[str] | None, index: Any) -> str:
    return names[index] if names else f"variable {index + 1}"


def position(name: str | int, names: tuple[str, ...] | None, count: int, option: str) -> int:
    """Of a variable given by name, or by its position from 0."""
    if names and name in names:
        return names.index(name)
    if isinstance(name, int) and 0 <= name < count:
        return name
    if not names and str(name) in map(str, range(count)):  # as a command line gives it
        return int(name)
    raise InputError(
        f"{option} names {name!r}, which is no variable. {suggest(name, names or range(count))}"
    )
