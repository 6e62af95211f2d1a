"""Integrals and roots of g(u) = M(m + s u, v), the mean value of a score whose variance is v.

With u standard normal, g(u) is a block's value. It rises, and is as smooth as sqrt(v) / s allows.
`ways` is a surface and the pieces of a table.
"""

import math
from typing import Any

from xmg.compute.jit import inline, kernel
from xmg.compute.normal_kernel import below, density
from xmg.compute.simd import address
from xmg.core.checks import Array
from xmg.post.univariate.exact_kernel import NODES, WEIGHTS, integrate
from xmg.post.univariate.moment_table_kernel import SPAN, channel, holds, locate
from xmg.transforms.anamorphosis.lookup_kernel import value_at

FAR = 8.0  # standard deviations, beyond which a probability counts as 0


@kernel
def _mean(ways: Any, m: float, s: float, v: float, u: float) -> float:
    tabulated, pieces = ways
    score = m + s * u
    near = min(max(score, 0.001 - SPAN), SPAN - 0.001)  # so far out there is next to no mass
    if abs(m) < SPAN - 2 and holds(tabulated, near, v):
        at, band, powers = locate(tabulated, near, v)
        return channel(address(tabulated.terms), at, band, powers)
    centre = value_at(pieces.curve, score)
    if v <= 0:
        return centre
    return centre + integrate(pieces, score, math.sqrt(v), -pieces.reach, centre)[0]


@inline
def _smoothness(s: float, v: float) -> float:
    """The distance in u over which g can bend, within limits that bound the work."""
    return min(max(math.sqrt(v / (v + s * s + 1e-300)), 0.02), 1.0)


@inline
def _narrowed(
    low: float, high: float, under: float, over: float, side: int, x: float, misfit: float
) -> tuple[float, float, float, float, int]:
    """A bracket with x as one end. Illinois' rule halves the value at an end that stays twice."""
    if misfit > 0:
        return low, x, under / (2 if side > 0 else 1), misfit, 1
    return x, high, misfit, over / (2 if side < 0 else 1), -1


@kernel
def _root(ways: Any, m: float, s: float, v: float, value: float) -> float:
    """The u above which g exceeds the value, by false position."""
    low = high = 0.0
    under = over = _mean(ways, m, s, v, 0.0) - value
    while over <= 0:
        if high >= FAR:
            return math.inf
        low, under, high = high, over, high + 2
        over = _mean(ways, m, s, v, high) - value
    while under > 0:
        if low <= -FAR:
            return -math.inf
        high, over, low = low, under, low - 2
        under = _mean(ways, m, s, v, low) - value
    u, side = math.inf, 0
    for step in range(60):
        last = u
        flat = under == 0 or step % 8 == 7
        u = (low + high) / 2 if flat else (low * over - high * under) / (over - under)
        if abs(u - last) < 1e-9 or high - low < 1e-9:
            break
        misfit = _mean(ways, m, s, v, u) - value
        low, high, under, over, side = _narrowed(low, high, under, over, side, u, misfit)
    return u


@kernel
def roots(ways: Any, cells: Array, values: Array, out: Array) -> None:
    """For cells of (m, s, v)."""
    for i in range(len(cells)):
        out[i] = _root(ways, cells[i, 0], cells[i, 1], cells[i, 2], values[i])


@kernel
def values_at(ways: Any, cells: Array, u: float, out: Array) -> None:
    for i in range(len(cells)):
        out[i] = _mean(ways, cells[i, 0], cells[i, 1], cells[i, 2], u)


@kernel
def variances(ways: Any, cells: Array, out: Array) -> None:
    """By the trapezoid rule, which converges geometrically on so smooth a function."""
    for i in range(len(cells)):
        m, s, v = cells[i, 0], cells[i, 1], cells[i, 2]
        step, centre = 0.7 * _smoothness(s, v), _mean(ways, m, s, v, 0.0)
        count = int((ways[1].reach - 1.5) / step)
        first = second = 0.0
        for k in range(-count, count + 1):
            departure = _mean(ways, m, s, v, k * step) - centre
            first += step * density(k * step) * departure
            second += step * density(k * step) * departure * departure
        out[i] = max(second - first * first, 0.0)


@kernel
def means_beyond(ways: Any, cells: Array, starts: Array, out: Array) -> None:
    """The mean of g over u above each start. Here s may be negative."""
    for i in range(len(cells)):
        m, s, v = cells[i, 0], cells[i, 1], cells[i, 2]
        limit = ways[1].reach - 2
        start = min(max(starts[i], -limit), 40.0)
        peak = max(start, 0.0)
        length = math.sqrt(peak * peak + limit * limit) - start
        panels = max(int(length / (3 * _smoothness(s, v))) + 1, 3)
        half = length / (2 * panels)
        mass = total = 0.0
        for panel in range(panels):
            for k in range(len(NODES)):
                u = start + half * (2 * panel + 1 + NODES[k])
                weight = WEIGHTS[k] * math.exp((peak - u) * (peak + u) / 2)
                mass += weight
                total += weight * _mean(ways, m, s, v, u)
        out[i] = total / mass


@kernel
def mixed_quantiles(
    ways: Any, cells: Array, weights: Array, ratios: Array, level: float, guesses: Array, out: Array
) -> None:
    """Where the variances have each ratio with its share. `guesses` (ratio, cell) bracket them."""
    for i in range(len(cells)):
        m, s, v = cells[i, 0], cells[i, 1], cells[i, 2]
        low, high, under, over = math.inf, -math.inf, math.nan, math.nan
        for k in range(len(weights)):
            low, high = min(low, guesses[k, i]), max(high, guesses[k, i])
        value, side = guesses[len(weights) // 2, i], 0
        for _ in range(40 if high > low else 0):
            misfit = -level
            for k in range(len(weights)):
                misfit += weights[k] * below(
                    _root(ways, m, s * math.sqrt(ratios[k]), v * ratios[k], value)
                )
            if abs(misfit) < 1e-6 * min(level, 1 - level):
                break
            low, high, under, over, side = _narrowed(low, high, under, over, side, value, misfit)
            value = (low * over - high * under) / (over - under)
            value = value if low < value < high else (low + high) / 2
        out[i] = value
