"""Each cell's covariance matrix, with the cells last: checked, repaired, back-transformed."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from xmg.compute.jit import inline, kernel, plain
from xmg.compute.normal_kernel import density
from xmg.compute.simd import address
from xmg.core.checks import Array
from xmg.core.errors import InputError, listing
from xmg.post.kriged import ROUNDING, clean_variances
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
    tabulated: MomentTable, means: Array, variances: Array, totals: Array, needed: Array, out: Array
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


def diagonal(covariance: Array) -> Array:
    """A view, as (variable, cell)."""
    return np.einsum("vvc->vc", covariance)


def _indefinite(covariance: Array, slack: Array) -> Array:
    flags = np.empty(covariance.shape[2], bool)
    find_indefinite(plain(covariance), plain(slack), np.empty(covariance.shape[:2]), flags)
    return np.flatnonzero(flags)


def repair(covariance: Array) -> None:
    """Make the matrices positive semi-definite, in place, and keep their variances."""
    variances = diagonal(covariance)
    cells = _indefinite(covariance, 1e-13 * variances + 1e-300)
    if cells.size:
        sd = np.sqrt(variances[:, cells].T)
        scale = sd[:, :, None] * sd[:, None]
        some = covariance[..., cells].transpose(2, 0, 1)
        values, vectors = np.linalg.eigh(np.clip(some / np.where(scale > 0, scale, np.inf), -1, 1))
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
        roots *= (sd / (np.linalg.norm(roots, axis=2) + 1e-300))[..., None]
        covariance[..., cells] = np.einsum("cik,cjk->ijc", roots, roots)


def checked(moments: Array, names: Sequence[str]) -> Array:
    """Valid variances, as (variable, cell); or valid matrices."""
    if moments.ndim == 2:
        rows = zip(moments, names)
        return np.array([clean_variances(row, f"The variance of {name}") for row, name in rows])
    covariance = (moments + moments.swapaxes(0, 1)) / 2
    diagonal(covariance)[:] = checked(diagonal(covariance), names)
    _refuse_invalid(moments, covariance, names)
    repair(covariance)
    return covariance


def as_matrices(moments: Array) -> Array:
    """From matrices, or from the variances of independent variables."""
    if moments.ndim == 3:
        return moments
    covariance = np.zeros((len(moments), *moments.shape))
    diagonal(covariance)[:] = moments
    return covariance


def _refuse_invalid(matrices: Array, symmetric: Array, names: Sequence[str]) -> None:
    lopsided = np.abs(matrices - symmetric) > ROUNDING * (1 + np.abs(matrices))
    if lopsided.any():
        a, b, _ = np.argwhere(lopsided)[0]
        raise InputError(
            f"The covariance of {names[a]} and {names[b]} is not symmetric. Mirror it."
        )
    slack = ROUNDING * np.maximum(diagonal(symmetric), 1) * len(names) ** 0.5
    cells = _indefinite(symmetric, slack)
    if cells.size:
        matrix = symmetric[..., cells[0]]
        worst = np.abs(np.linalg.eigh(np.nan_to_num(matrix))[1][:, 0])
        raise InputError(
            f"The covariance of {listing(n for n, w in zip(names, worst) if w > 0.1)} is "
            f"indefinite beyond rounding: in one cell it is {matrix.round(4).tolist()}. "
            "Check the order of its columns, and the model of coregionalization."
        )


def roots(covariance: Array) -> Array:
    """Cholesky factors, as (cell, variable, variable). A pivot of 0 gives a column of zeros."""
    lower = np.zeros(covariance.shape)
    for j in range(len(covariance)):
        rest = covariance[j:, j] - np.einsum("ikc,kc->ic", lower[j:, :j], lower[j, :j])
        pivot = np.where(rest[0] > 1e-12 * covariance[j, j], rest[0], np.inf)
        lower[j:, j] = rest / np.sqrt(pivot)
    return plain(lower.transpose(2, 0, 1))
