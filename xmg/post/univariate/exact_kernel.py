"""Moments of a table's values under a normal distribution, piece by piece."""

import math
from typing import Any, NamedTuple

import numpy as np

from xmg.compute.jit import inline, kernel, routine
from xmg.compute.normal_kernel import FARTHEST, below, density
from xmg.core.checks import Array
from xmg.transforms.anamorphosis.lookup_kernel import Curve, value_at
from xmg.transforms.anamorphosis.tails import tail_edges

REACH = 8.5  # standard deviations; the mass beyond is 1e-17
_LONG_REACH = 16.0  # for tails whose far values make up for so little mass
STEEP = 100.0
NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)


class PiecewiseAnamorphosis(NamedTuple):
    """The whole curve, from -1e300 to 1e300."""

    edges: Array
    values: Array  # at the start of each piece
    slopes: Array  # NaN in the panels of a curved tail
    curve: Curve
    reach: float  # the standard deviations around a mean that have to be integrated


def piecewise_anamorphosis(curve: Curve) -> PiecewiseAnamorphosis:
    low, high = tail_edges(curve.lower, -1)[::-1], tail_edges(curve.upper, 1)
    y, z, slope = curve.rows[:-1].T
    gaps = np.full(len(low), np.nan), np.full(len(high), np.nan)
    return PiecewiseAnamorphosis(
        np.concatenate([[-1e300], low, y, high, [1e300]]),
        np.concatenate([[curve.lower.limit], gaps[0], z[:-1], gaps[1], [curve.upper.limit]]),
        np.concatenate([[0], gaps[0], slope[:-1], gaps[1], [0]]),
        curve,
        _LONG_REACH if _span(curve) > 1e3 else REACH,
    )


def _span(curve: Curve) -> float:
    """The range of the values with their tails, over that of the table's rows."""
    with np.errstate(all="ignore"):
        return np.divide(curve.upper.limit - curve.lower.limit, np.ptp(curve.rows[:-1, 1]))


def is_steep(pieces: PiecewiseAnamorphosis) -> bool:
    """Whether a tail goes so far that polynomial patches would lose the rest in rounding."""
    return bool(_span(pieces.curve) > STEEP)


@inline
def _centred_moments(x0: float, x1: float) -> tuple[float, float, float]:
    """The integrals of the density times 1, t and t^2, where t = x less the interval's middle."""
    x, h = (x0 + x1) / 2, (x1 - x0) / 2
    if h * max(abs(x), 8.0) < 0.16:  # the closed form would cancel: expand about the middle
        q, g = x * x, h * h
        he2, he4, he6 = q - 1, (q - 6) * q + 3, ((q - 15) * q + 45) * q - 15
        scale = 2 * h * density(x)
        zeroth = scale * (1 + g * (he2 * (1 / 6) + g * (he4 * (1 / 120) + g * he6 * (1 / 5040))))
        series = 1 / 3 + g * ((q - 3) * (1 / 30) + g * ((q - 10) * q + 15) * (1 / 840))
        second = scale * g * (1 / 3 + g * (he2 * 0.1 + g * he4 * (1 / 168)))
        return zeroth, -scale * g * x * series, second
    mass = below(x1) - below(x0) if x < 0 else below(-x0) - below(-x1)
    d0, d1 = density(x0), density(x1)
    first = d0 - d1 - x * mass
    return mass, first, mass - h * (d0 + d1) - x * first


@inline
def _curved(curve: Curve, m: float, s: float, x0: float, x1: float, centre: float) -> Any:
    count = int((x1 - x0) * max(1.0, 0.3 * x0)) + 1
    half = (x1 - x0) / (2 * count)
    first = second = 0.0
    for panel in range(count):
        for k in range(len(NODES)):
            x = x0 + half * (2 * panel + 1 + NODES[k])
            z, weight = value_at(curve, m + s * x) - centre, half * WEIGHTS[k] * density(x)
            first += weight * z
            second += weight * z * z
    return first, second


@routine
def integrate(
    pieces: PiecewiseAnamorphosis, m: float, s: float, start: float, centre: float
) -> Any:
    """E[z - centre] and E[(z - centre)^2], over the scores from m + s * start up."""
    stop = math.sqrt(max(start, 0.0) ** 2 + pieces.reach**2)
    edges, first, second = pieces.edges, 0.0, 0.0
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] < m + s * start else (low, middle)
    x1, inverse = start, 1 / s
    for i in range(low, len(edges) - 1):
        x0, x1 = x1, max(min((edges[i + 1] - m) * inverse, stop), x1)
        if math.isnan(pieces.slopes[i]):
            one, two = _curved(pieces.curve, m, s, x0, x1, centre)
        else:
            z = pieces.values[i] - centre + pieces.slopes[i] * (m - edges[i] + s * (x0 + x1) / 2)
            rise = pieces.slopes[i] * s
            mass, lean, width = _centred_moments(x0, x1)
            one, two = z * mass + rise * lean, z * (z * mass + 2 * rise * lean) + rise**2 * width
        first += one
        second += two
        if x1 >= stop:
            break
    return first, second


@kernel
def exact_moments(
    pieces: PiecewiseAnamorphosis, means: Array, variances: Array, out: Array
) -> None:
    """out[0] and out[1] get the mean and the variance."""
    for i in range(len(means)):
        centre, first, second = value_at(pieces.curve, means[i]), 0.0, 0.0
        if math.isnan(means[i] + variances[i]):
            first = second = math.nan
        elif variances[i] > 0:
            first, second = integrate(
                pieces, means[i], math.sqrt(variances[i]), -pieces.reach, centre
            )
        out[0, i], out[1, i] = centre + first, abs(second - first * first)


@kernel
def exact_excess(
    pieces: PiecewiseAnamorphosis,
    means: Array,
    variances: Array,
    score: float,
    base: float,
    out: Array,
) -> None:
    """E[z - base], given a score above `score`. The variances are positive."""
    for i in range(len(means)):
        s = math.sqrt(variances[i])
        start = min(max((score - means[i]) / s, -REACH), FARTHEST)
        m = score - s * start if start == FARTHEST else means[i]  # no underflow, and no use
        out[i] = integrate(pieces, m, s, start, base)[0] / below(-start)


@kernel
def quantile_moments(
    curve: Curve, means: Array, variances: Array, scores: Array, out: Array
) -> None:
    """The mean and variance of equally likely quantiles, as the old programs take them."""
    for i in range(len(means)):
        s, centre = math.sqrt(variances[i]), value_at(curve, means[i])
        first = second = 0.0
        for score in scores:
            z = value_at(curve, means[i] + s * score) - centre
            first += z / len(scores)
            second += z * z / len(scores)
        out[0, i], out[1, i] = centre + first, abs(second - first * first)


@kernel
def fill_above(
    cutoff: float, base: float, top: float, variances: Array, means: Array, chances: Array,
    excess: Array, prob: Array, metal: Array, above: Array,
) -> None:  # fmt: skip
    """Values above the cutoff lie from `base` to `top`. A cell of no variance has its mean."""
    for i in range(len(means)):
        chance, grade = chances[i], base + excess[i] / chances[i]
        grade = base if grade < base else top if grade > top else grade
        if variances[i] == 0:
            chance, grade = 1.0 * (means[i] > cutoff), means[i]
        prob[i] = 1.0 if chance > 1 else chance
        above[i] = grade if chance > 0 else math.nan
        metal[i] = prob[i] * grade if chance > 0 else chance
