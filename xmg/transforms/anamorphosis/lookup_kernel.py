"""The compiled look-ups in a normal-score table.

From score to value a uniform index takes the place of bisection. Values are too uneven for one.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from xmg.compute.jit import inline, kernel, plain, routine
from xmg.compute.normal_kernel import below
from xmg.compute.simd import address, bits_of
from xmg.core.checks import Array


class Tail(NamedTuple):
    score: float  # where the table ends
    value: float
    limit: float  # zmin or zmax
    mass: float  # the probability beyond the table
    exponent: float  # 1 / w
    hyperbolic: bool


class Curve(NamedTuple):
    rows: Array  # score, value, slope; then a last row at an infinite score
    bins: Array  # for each bin of scores, a row that lies before all of them
    scale: float  # bins per unit of score
    lower: Tail
    upper: Tail


def flat_tail(score: float, value: float) -> Tail:
    return Tail(float(score), float(value), float(value), 1.0, 1.0, False)


def curve_through(y: Array, z: Array, tails: tuple[Tail, Tail] | None = None) -> Curve:
    """Straight between the rows. Rows with one score make a jump."""
    needed = np.ones(len(y), bool)
    needed[1:-1] = (z[1:-1] != z[:-2]) | (z[1:-1] != z[2:])
    y, z = y[needed], z[needed]
    rows = np.zeros((len(y) + 1, 3))
    rows[:, 0], rows[:-1, 1] = np.append(y, np.inf), z
    np.divide(np.diff(z), np.diff(y), out=rows[:-2, 2], where=np.diff(y) > 0)
    count = 4 * len(y)
    scale = count / max(float(y[-1] - y[0]), 1e-100)
    bins = np.searchsorted(((y - y[0]) * scale).astype(np.int64), np.arange(count + 2)) - 1
    lower, upper = tails or (flat_tail(y[0], z[0]), flat_tail(y[-1], z[-1]))
    return Curve(rows, np.maximum(bins, 0).astype(np.int32), scale, lower, upper)


@routine
def _in_tails(lower: Tail, upper: Tail, y: float) -> float:
    if math.isnan(y):
        return y
    tail = lower if y < lower.score else upper
    if tail.limit == tail.value:
        return tail.limit
    if y < lower.score:
        return tail.limit + (tail.value - tail.limit) * (below(y) / tail.mass) ** tail.exponent
    rest = below(-y) / tail.mass
    if tail.hyperbolic:
        return min(tail.value * rest**-tail.exponent, tail.limit)
    return tail.value + (tail.limit - tail.value) * max(1 - rest, 0.0) ** tail.exponent


@inline
def value_at(curve: Curve, y: float) -> float:
    if not curve.lower.score <= y <= curve.upper.score:
        return _in_tails(curve.lower, curve.upper, y)
    rows = address(curve.rows)
    at = 3 * address(curve.bins)[int((y - curve.lower.score) * curve.scale)]
    at += 3 * (rows[at + 3] <= y)  # one step without a branch is nearly always enough
    while rows[at + 3] <= y:
        at += 3
    return rows[at + 1] + rows[at + 2] * (y - rows[at])


@kernel
def look_up(curve: Curve, scores: Array, values: Array) -> None:
    source, out = address(scores), address(values)
    for i in range(len(scores)):
        out[i] = value_at(curve, source[i])


def evaluate(curve: Curve, scores: Array) -> Array:
    scores = plain(scores)
    values = np.empty(scores.shape)
    look_up(curve, scores.reshape(-1), values.reshape(-1))
    return values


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
            fraction = (values[i] - z[at - 1]) / (z[at] - z[at - 1])
            scores[i] = y[at - 1] + fraction * (y[at] - y[at - 1])


def straight_scores(z: Array, y: Array, values: Array, side: str) -> tuple[Array, Array]:
    """Scores on the straight line between two rows, and those rows as `np.searchsorted`'s.

    `z` and `y` are read-only.
    """
    flat = plain(values).reshape(-1)
    scores, rows = np.empty(flat.shape), np.empty(flat.shape, np.int64)
    _look_up(z, y, flat, side == "right", rows, scores)
    return scores.reshape(values.shape), rows.reshape(values.shape)
