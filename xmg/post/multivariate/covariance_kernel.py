"""Compiled work on each cell's covariance matrix. Arrays have the cells last."""

import math
from typing import Any

from xmg.compute.jit import inline, kernel
from xmg.compute.normal_kernel import density
from xmg.compute.simd import address
from xmg.core.checks import Array
from xmg.post.univariate.exact_kernel import PiecewiseAnamorphosis, integrate
from xmg.post.univariate.moment_table_kernel import PATCH, MomentTable, channel, holds, locate
from xmg.transforms.anamorphosis.lookup_kernel import value_at

_TOLERANCE = 3e-4  # on the terms of Mehler's series that are left out, as a correlation


@kernel
def find_indefinite(covariance: Array, slack: Array, work: Array, flags: Array) -> None:
    """Flag the cells whose matrix, with `slack` added to its diagonal, has no Cholesky factor."""
    size = len(work)
    for cell in range(covariance.shape[2]):
        flags[cell] = False
        for i in range(size):
            for j in range(i + 1):
                rest = covariance[i, j, cell] + (slack[i, cell] if i == j else 0.0)
                for k in range(j):
                    rest -= work[i, k] * work[j, k]
                if i == j:
                    flags[cell] |= rest <= 0
                    work[i, i] = 1 / math.sqrt(rest)
                else:
                    work[i, j] = rest * work[j, j]


@kernel
def hermite_terms(
    tabulated: MomentTable,
    means: Array,
    variances: Array,
    totals: Array,
    needed: Array,
    out: Array,
) -> None:
    """out[cell] gets the `needed` Hermite coefficients over the local sd; 0 off the surface."""
    terms = address(tabulated.terms)
    for i in range(len(means)):
        for k in range(tabulated.channels):
            out[i, k] = 0.0
        if holds(tabulated, means[i], variances[i]) and totals[i] > 0:
            at, u, x = locate(tabulated, means[i], variances[i])
            scale, rest, power = 1 / math.sqrt(totals[i]), 1.0, needed[i]
            for k in range(tabulated.channels):
                if rest * power <= _TOLERANCE:
                    break
                out[i, k] = scale * channel(terms, at + k * PATCH, u, x)
                rest, power = rest - out[i, k] ** 2, power * needed[i]


@kernel
def mehler(first: Array, second: Array, rho: Array, out: Array) -> None:
    """The correlation by Mehler's series; NaN where the terms left out could matter.

    By Cauchy and Schwarz they are at most rho^(k + 1) times the root of the variances left.
    """
    for i in range(len(rho)):
        result, power, left, right, bound = 0.0, rho[i], 1.0, 1.0, abs(rho[i])
        for k in range(first.shape[1]):
            a, b = first[i, k], second[i, k]
            if a != 0 and b != 0:
                result, left, right = result + power * a * b, left - a * a, right - b * b
                power *= rho[i]
                bound = abs(power) * math.sqrt(abs(left * right))
            else:
                break
        out[i] = result if bound <= 2 * _TOLERANCE else math.nan


@inline
def _local_mean(
    tabulated: MomentTable, pieces: PiecewiseAnamorphosis, m: float, v: float, rough: bool
) -> float:
    if holds(tabulated, m, v):
        at, u, x = locate(tabulated, m, v)
        return channel(address(tabulated.terms), at, u, x)
    s = math.sqrt(v)
    if rough or s == 0:
        return (value_at(pieces.curve, m - s) + value_at(pieces.curve, m + s)) / 2
    centre = value_at(pieces.curve, m)
    return centre + integrate(pieces, m, s, -pieces.reach, centre)[0]


@kernel
def shared_factor(first: Any, second: Any, cells: Array, out: Array) -> None:
    """The covariance by quadrature, for cells of (m1, v1, mean1, m2, v2, mean2, rho).

    Two correlated scores are one shared factor plus independent rests. Given the factor, each
    local mean is PostMG's, and smooth in it, so the trapezoid rule converges geometrically.
    """
    for i in range(len(cells)):
        m1, v1, mean1, m2, v2, mean2, rho = cells[i]
        shared = abs(rho)
        step = max(0.8 * math.sqrt(1 - shared), 0.005)
        s1, s2 = math.sqrt(v1 * shared), math.copysign(math.sqrt(v2 * shared), rho)
        rough, result = shared > 0.995, 0.0
        for k in range(-int(7.5 / step), int(7.5 / step) + 1):
            u = k * step
            a = _local_mean(first[0], first[1], m1 + s1 * u, v1 * (1 - shared), rough) - mean1
            b = _local_mean(second[0], second[1], m2 + s2 * u, v2 * (1 - shared), rough) - mean2
            result += density(u) * a * b
        out[i] = result * step
