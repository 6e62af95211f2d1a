"""Compiled passes along a path whose weights are known."""

import math

from xmg.core.checks import Array
from xmg.core.gaussian import below, quantile
from xmg.core.jit import inline, kernel
from xmg.core.simd import LANES, address, load, splat, store


@kernel
def follow_path(
    neighbours: Array, counts: Array, weights: Array, sd: Array, first: int, state: Array
) -> None:
    """Rows of `state` from `first` hold standard noise, and become values, for all realizations."""
    values, width = address(state), state.shape[1]
    for i in range(len(counts)):
        own = (first + i) * width
        for r in range(0, width - LANES + 1, LANES):
            value = splat(sd[i]) * load(values, own + r)
            for k in range(counts[i]):
                value += splat(weights[i, k]) * load(values, neighbours[i, k] * width + r)
            store(values, own + r, value)
        for r in range(width - width % LANES, width):
            result = sd[i] * values[own + r]
            for k in range(counts[i]):
                result += weights[i, k] * values[neighbours[i, k] * width + r]
            values[own + r] = result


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
