"""Compiled reading of plain rows of numbers. Anything unusual is left to the careful reader."""

from typing import Any

import numpy as np

from xmg.compute.jit import inline, kernel
from xmg.compute.simd import address
from xmg.core.checks import Array

_POWERS = np.array([float(f"1e{power}") for power in range(280)])
_ZERO, _PLUS, _MINUS, _POINT, _NEWLINE = b"0+-.\n"
_SPACES, _EXPONENTS = tuple(b" \t"), tuple(b"eEdD")


@inline
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _ZERO + 9


@inline
def _digits(text: Any, start: int, whole: int) -> tuple[int, int, int]:
    """`whole` with the digits appended that it has room for; their number; and where all end."""
    at = start
    while _is_digit(text[at]) and whole < 10**17:
        whole, at = 10 * whole + (text[at] - _ZERO), at + 1
    kept = at - start
    while _is_digit(text[at]):
        at += 1
    return whole, kept, at


@inline
def _number(text: Any, at: int) -> tuple[float, int]:
    """The number that starts at `at`, or NaN, and where it ends. Exact up to 15 digits."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += text[at] in (_PLUS, _MINUS)
    whole, kept, end = _digits(text, at, 0)
    power, digits, at = end - at - kept, end > at, end
    if text[at] == _POINT:
        whole, kept, end = _digits(text, at + 1, whole)
        power, digits, at = power - kept, digits or kept > 0, end
    if text[at] in _EXPONENTS:
        direction, exponent = -1 if text[at + 1] == _MINUS else 1, 0
        at += 1 + (text[at + 1] in (_PLUS, _MINUS))
        digits &= _is_digit(text[at])
        while _is_digit(text[at]):
            exponent, at = min(10 * exponent + (text[at] - _ZERO), 10**9), at + 1
        power += direction * exponent
    if not digits or abs(power) >= len(_POWERS):
        return np.nan, at
    return sign * (whole * _POWERS[power] if power > 0 else whole / _POWERS[-power]), at


@kernel
def parse_rows(data: Array, width: int, out: Array) -> tuple[int, int]:
    """Fill `out` from bytes that end with a newline. Returns the counts of numbers and newlines.

    The first is -1 unless every line is blank, or holds `width` numbers between spaces.
    """
    at = count = in_row = lines = 0
    text = address(data)  # every scan stops at the last newline
    while at < len(data):
        while text[at] in _SPACES:
            at += 1
        if text[at] == _NEWLINE:
            if in_row and in_row != width:
                return -1, 0
            at, in_row, lines = at + 1, 0, lines + 1
        else:
            value, at = _number(text, at)
            if value != value or not (text[at] in _SPACES or text[at] == _NEWLINE):
                return -1, 0
            out[count] = value
            count, in_row = count + 1, in_row + 1
    return count, lines
