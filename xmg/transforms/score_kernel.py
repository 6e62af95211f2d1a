"""The compiled look-up from value to score. Values are too uneven for a uniform index."""

from typing import Any

import numpy as np

from xmg.core.checks import Array
from xmg.core.jit import inline, kernel, plain
from xmg.core.simd import address, bits_of

_IN_STEP = 128


@inline
def _less(a: float, b: float) -> int:
    """All ones if a < b, and else 0. A comparison would become a branch, guessed wrong by turns."""
    return bits_of(a - b + 0.0) >> 63


@inline
def _bisect(
    z: Any, length: int, values: Any, first: int, last: int, right: bool, rows: Any
) -> None:
    """How many of z lie before each value. Searches in step do not wait for memory in turn."""
    for i in range(first, last):
        rows[i] = 0
    length += 1
    while length > 1:
        half = length // 2
        for i in range(first, last):
            met = z[rows[i] + half - 1]
            before = ~_less(values[i], met) if right else _less(met, values[i])
            rows[i] += half & before
        length -= half


@kernel
def _look_up(z: Array, y: Array, values: Array, right: bool, rows: Array, scores: Array) -> None:
    for first in range(0, len(values), _IN_STEP):
        last = min(first + _IN_STEP, len(values))
        _bisect(address(z), len(z), address(values), first, last, right, address(rows))
        for i in range(first, last):
            at = min(max(rows[i], 1), len(z) - 1)
            share = (values[i] - z[at - 1]) / (z[at] - z[at - 1])
            scores[i] = y[at - 1] + share * (y[at] - y[at - 1])


def straight_scores(z: Array, y: Array, values: Array, side: str) -> tuple[Array, Array]:
    """Scores on the straight line between two rows, and those rows as `np.searchsorted`'s.

    `z` and `y` are read-only.
    """
    flat = plain(values).reshape(-1)
    scores, rows = np.empty(flat.shape), np.empty(flat.shape, np.int64)
    _look_up(z, y, flat, side == "right", rows, scores)
    return scores.reshape(values.shape), rows.reshape(values.shape)
