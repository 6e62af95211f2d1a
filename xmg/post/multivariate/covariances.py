"""Each cell's covariance matrix, as (variable, variable, cell): checked, repaired, factorised."""

from collections.abc import Sequence

import numpy as np

from xmg.compute.jit import plain
from xmg.core.checks import Array
from xmg.core.errors import InputError, listing
from xmg.post.kriged import ROUNDING, clean_variances
from xmg.post.multivariate.covariance_kernel import find_indefinite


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
    """Valid matrices, from variances (variable, cell) or from matrices."""
    if moments.ndim == 2:
        covariance = np.zeros((len(moments), *moments.shape))
        diagonal(covariance)[:] = moments
    else:
        covariance = (moments + moments.swapaxes(0, 1)) / 2
    for row, name in zip(diagonal(covariance), names):
        row[:] = clean_variances(row, f"The variance of {name}")
    if moments.ndim == 3:
        _refuse_invalid(moments, covariance, names)
        repair(covariance)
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
