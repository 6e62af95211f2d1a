"""Missing-value codes."""

from typing import Any

import numpy as np

from xmg.core.checks import Array, floats
from xmg.io.tables.numbers import fortran_number

CODE = -999.0
_SUSPECTS = (-1, -9, -9.9, -9.99, -9.999, -88, -99, -99.9, -99.99, -99.999, -998)


def is_code(values: Array) -> Array:
    return (values <= CODE) | (np.abs(values) >= 1e20)


def split_missing(missing: Any) -> tuple[Array, frozenset[str]]:
    """The user's further codes: numbers, and words."""
    if missing is None or missing is False:
        missing = []
    listed = list(missing) if np.ndim(missing) or isinstance(missing, set) else [missing]
    parsed = [
        (item, fortran_number(item.strip()) if isinstance(item, str) else item) for item in listed
    ]
    numbers = floats([number for _, number in parsed if number is not None], "missing")
    return numbers, frozenset(
        str(item).strip().casefold() for item, number in parsed if number is None
    )


def suspect(values: Array) -> float | None:
    """A usual code, if such are the only negative values in the column."""
    negative = np.unique(values[values < 0])
    if 0 < len(negative) <= 2 and np.isin(negative, _SUSPECTS).all() and (values >= 0).any():
        return float(negative[0])
    return None
