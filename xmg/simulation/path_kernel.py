"""Compiled passes along a path whose weights are known."""

import math
from typing import Any

import numpy as np

from xmg.compute.jit import inline, kernel
from xmg.compute.normal_kernel import below, quantile
from xmg.compute.simd import LANES, address, load, splat, store
from xmg.core.checks import Array
from xmg.kriging.sequential import PathSegment

_TILE = 32


@inline
def _one_step(
    neighbours: Any, count: int, weights: Any, sd: float, offset: int, state: Array
) -> None:
    """Whole rows are read in turn, which lets the processor fetch ahead."""
    values, width = address(state), state.shape[1]
    for r in range(width):
        values[offset + r] *= sd
    for k in range(0, count, 4):
        rows = (neighbours[k], neighbours[k + 1], neighbours[k + 2], neighbours[k + 3])
        for r in range(0, width - LANES + 1, LANES):
            value = load(values, offset + r)
            for j in range(4):
                value += splat(weights[k + j]) * load(values, rows[j] * width + r)
            store(values, offset + r, value)
        for r in range(width - width % LANES, width):
            result = values[offset + r]
            for j in range(4):
                result += weights[k + j] * values[rows[j] * width + r]
            values[offset + r] = result


@kernel
def _steps_as_needed(
    neighbours: Array, counts: Array, weights: Array, sd: Array, first: int, order: Array,
    done: Array, stack: Array, state: Array,
) -> None:  # fmt: skip
    """Each point in `order`, after those of its neighbours that are not yet done."""
    for wanted in order:
        stack[0], depth = wanted, 1 - done[first + wanted]
        while depth:
            i, k = stack[depth - 1], 0
            listed = address(neighbours[i])
            while k < counts[i] and address(done)[listed[k]]:
                k += 1
            if k < counts[i]:
                stack[depth], depth = listed[k] - first, depth + 1
                continue
            offset = (first + i) * state.shape[1]
            _one_step(listed, counts[i], address(weights[i]), sd[i], offset, state)
            done[first + i], depth = 1, depth - 1


def follow_path(segment: PathSegment, state: Array) -> None:
    """The leg's rows of `state` hold standard noise, and become values, for all realizations.

    The values are those of going along the path. Going from place to place keeps rows in the cache.
    """
    done = (np.arange(segment.first + len(segment.sd)) < segment.first).astype(np.int8)
    _steps_as_needed(*segment, done, np.empty(len(segment.sd), np.int64), state)


@kernel
def to_columns(rows: Array, column: int, state: Array) -> None:
    """state[:, column + k] = rows[k], several times as fast as NumPy does it."""
    for i in range(rows.shape[1]):
        for k in range(len(rows)):
            state[i, column + k] = rows[k, i]


@kernel
def from_rows(state: Array, picks: Array, mean: float, values: Array) -> None:
    """values = state[picks].T + mean, likewise."""
    for start in range(0, len(picks), _TILE):
        for r in range(len(values)):
            out, source = address(values[r]), address(state)
            for c in range(start, min(start + _TILE, len(picks))):
                out[c] = source[address(picks)[c] * len(values) + r] + mean


@inline
def _truncated(mean: float, sd: float, low: float, high: float, uniform: float) -> float:
    """A normal draw between two limits, worked out in the lower tail for precision."""
    a, b = (low - mean) / sd, (high - mean) / sd
    sign = -1.0 if a + b > 0 else 1.0
    start, stop = below(min(sign * a, sign * b)), below(max(sign * a, sign * b))
    value = mean + sd * sign * quantile(start + uniform * (stop - start))
    return min(max(value, low + 1e-9), high - 1e-9)


@kernel
def gibbs_sweeps(
    starts: Array,
    rows: Array,
    entries: Array,
    free: Array,
    limits: Array,
    uniforms: Array,
    values: Array,
    residuals: Array,
) -> None:
    """Redraw each `free` value within its limits, given the others, once a row of `uniforms`.

    The precision matrix is A^T A, for a sparse A given by columns; `residuals` is A @ values.
    """
    for sweep in range(len(uniforms)):
        for number in range(len(free)):
            i = free[number]
            precision = pull = 0.0
            for k in range(starts[i], starts[i + 1]):
                precision += entries[k] ** 2
                pull += entries[k] * residuals[rows[k]]
            mean, sd = values[i] - pull / precision, 1 / math.sqrt(precision)
            drawn = _truncated(mean, sd, limits[i, 0], limits[i, 1], uniforms[sweep, number])
            for k in range(starts[i], starts[i + 1]):
                residuals[rows[k]] += entries[k] * (drawn - values[i])
            values[i] = drawn
