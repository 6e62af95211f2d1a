"""Checks of plain arguments, and the limits on size."""

import operator
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from xmg.core.errors import InputError, suggest
from xmg.core.nodata import unmasked

Array: TypeAlias = NDArray[Any]

MAX_VARIABLES = 100
MAX_NEIGHBOURS = 1024
MAX_AXIS = 10_000_000


def floats(value: Any, name: str) -> Array:
    """A new float64 array in C order."""
    try:
        return np.array(unmasked(value), dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers only, not {value!r:.80}.") from None


def finite(value: Any, name: str) -> Array:
    array = floats(value, name)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, not {value!r:.80}. Give a number.")
    return array


def number(value: Any, name: str) -> float:
    array = finite(value, name)
    if array.size != 1:
        raise InputError(f"{name} must be one number, not {value!r:.80}.")
    return array.item()


def positive(value: Any, name: str) -> float:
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


def choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggest(value, choices)}")
    return value


def instance(value: Any, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not a {type(value).__name__}.")


def weights_for(weights: Any, count: int) -> Array:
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
