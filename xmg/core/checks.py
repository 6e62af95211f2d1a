"""The types of arguments, their checks, and the limits on size, which the manual lists."""

import math
import operator
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xmg.core.errors import InputError, suggest

Labelled: TypeAlias = xr.Dataset | xr.DataArray
Numbers: TypeAlias = Sequence[float] | np.ndarray | xr.DataArray
Matrix: TypeAlias = Sequence[Sequence[float]] | np.ndarray
# The values of one variable, or rows of several.
Values: TypeAlias = Labelled | Numbers | Matrix | float
# One number for all axes, or one an axis.
Lengths: TypeAlias = float | Sequence[float]
# One number for all variables, or one each: in their order, or by name.
PerVariable: TypeAlias = float | Numbers | Mapping[str, float] | xr.Dataset
# One number for all samples, one each, or the name of a coordinate that holds them.
ErrorVariance: TypeAlias = float | Numbers | Labelled | str
# One value for each cell of a target.
PerCell: TypeAlias = xr.DataArray | np.ndarray
ChunkSizes: TypeAlias = Literal["auto"] | int | Mapping[str, int]
# The count, the first centre and the step.
Axis: TypeAlias = Sequence[float]
# A minimum and a maximum, with None for no limit.
Limits: TypeAlias = Sequence[float | None]
TailModel: TypeAlias = Literal["linear"] | tuple[str, float]


Array: TypeAlias = NDArray[Any]

MAX_VARIABLES = 100
MAX_NEIGHBOURS = 1024
MAX_AXIS = 10_000_000


def floats(value: object, name: str) -> Array:
    """A new float64 array in C order."""
    try:
        return np.array(unmasked(value), dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers only, not {value!r:.80}.") from None


def finite(value: object, name: str) -> Array:
    array = floats(value, name)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, not {value!r:.80}. Give a number.")
    return array


def number(value: object, name: str) -> float:
    array = finite(value, name)
    if array.size != 1:
        raise InputError(f"{name} must be one number, not {value!r:.80}.")
    return array.item()


def positive(value: object, name: str) -> float:
    result = number(value, name)
    if result <= 0:
        raise InputError(f"{name} is {result:g}. Give a number above 0.")
    return result


def whole(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        result = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r:.80}.") from None
    if result < least or (most is not None and result > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{name} is {result:,}. Give a whole number {span}.")
    return result


def choice(value: object, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggest(value, choices)}")
    return value


def instance(value: object, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not a {type(value).__name__}.")


def weights_for(weights: object, count: int) -> Array:
    """One non-negative weight a sample. NaN marks a sample that has no value."""
    if weights is None:
        return np.ones(count)
    array = floats(weights, "weights").ravel()
    if array.size != count:
        raise InputError(f"There are {array.size} weights for {count} samples. Give one each.")
    bad = np.flatnonzero((array < 0) | np.isinf(array))
    if bad.size:
        raise InputError(
            f"The weight in row {bad[0] + 1} is {array[bad[0]]:g}. "
            "Weights must be finite and not negative."
        )
    return array


def weights_at(weights: Array, used: Array) -> Array:
    """The weights of the samples in use, scaled to sum to 1."""
    absent = np.flatnonzero(used & np.isnan(weights))
    if absent.size:
        raise InputError(
            f"Row {absent[0] + 1} has a value but no weight. Decluster this same variable."
        )
    total = weights[used].sum()
    if total <= 0:
        raise InputError("All the weights are 0. Give at least one sample a positive weight.")
    return weights[used] / total


MAX_CELLS = 10**11
MAX_CHUNKS = 10**6
_MANY_CHUNKS, _FEW_CELLS = 10**5, 1000
_MANY_A_CELL, _MANY_IN_ALL = 10**5, 10**7


def check_cells(shape: Sequence[int], steps: Sequence[float] = ()) -> None:
    if math.prod(shape) > MAX_CELLS:
        sized = f" with a step of {' x '.join(f'{abs(step):g}' for step in steps)}" if steps else ""
        count = math.prod(map(float, shape))
        raise InputError(
            f"The grid has {count:.2g} cells{sized}, and the limit is {MAX_CELLS:.0g}. "
            "Check the step, and its units against those of the coordinates."
        )


def check_chunks(shape: Sequence[int], sizes: Sequence[int]) -> None:
    count = math.prod(math.ceil(length / size) for length, size in zip(shape, sizes))
    tiny = count > _MANY_CHUNKS and math.prod(shape) < _FEW_CELLS * count
    if tiny or count > MAX_CHUNKS:
        raise InputError(
            f"chunks of {' x '.join(map(str, sizes))} cells make {count:,} chunks, which is more "
            "than a scheduler can handle. Give larger chunks, or leave them out."
        )


def check_count(count: int, cells: int, name: str) -> None:
    """Of realizations, quantiles and the like, of which each cell has `count`."""
    if count > _MANY_A_CELL and count * cells > _MANY_IN_ALL:
        raise InputError(
            f"{count:,} {name} for each of {cells:,} cells make {count * cells:.2g} values. "
            f"The limit is {_MANY_A_CELL:,} {name}, and a few hundred usually serve."
        )


def unmasked(values: Any) -> Any:
    """A NumPy masked array with NaN, False or "" under its mask; anything else as it is."""
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if values.dtype.kind in "iuf":
        return np.ma.filled(values.astype(float), np.nan)
    return values.filled(False) if values.dtype == bool else np.ma.filled(values.astype(object), "")
