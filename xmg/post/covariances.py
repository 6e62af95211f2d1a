"""Each cell's covariance matrix, as (variable, variable, cell): checked, repaired, factorised."""

from collections.abc import Sequence

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError, listing
from xmg.core.jit import plain
from xmg.post.covariance_kernel import find_indefinite
from xmg.post.inputs import ROUNDING, clean_variances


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


def checked(spread: Array, names: Sequence[str]) -> Array:
    """Valid matrices, from variances (variable, cell) or from matrices."""
    if spread.ndim == 2:
        covariance = np.zeros((len(spread), *spread.shape))
    else:
        covariance = (spread + spread.swapaxes(0, 1)) / 2
    variances = diagonal(covariance)
    for row, given, name in zip(variances, spread if spread.ndim == 2 else variances, names):
        row[:] = clean_variances(given, f"The variance of {name}")
    if spread.ndim == 3:
        for a, b, _ in np.argwhere(np.abs(spread - covariance) > ROUNDING * (1 + np.abs(spread)))[
            :1
        ]:
            raise InputError(
                f"The covariance of {names[a]} and {names[b]} is not symmetric. Mirror it."
            )
        slack = ROUNDING * np.maximum(variances, 1) * len(names) ** 0.5
        for cell in _indefinite(covariance, slack)[:1]:
            worst = np.abs(np.linalg.eigh(np.nan_to_num(covariance[..., cell]))[1][:, 0])
            raise InputError(
                f"The covariance of {listing(n for n, w in zip(names, worst) if w > 0.1)} is "
                "indefinite beyond rounding: in one cell it is "
                f"{covariance[..., cell].round(4).tolist()}. "
                "Check the order of its columns, and the model of coregionalization."
            )
        repair(covariance)
    return covariance


def roots(covariance: Array) -> Array:
    """Cholesky factors, as (cell, variable, variable). A pivot of 0 gives a column of zeros."""
    lower = np.zeros(covariance.shape)
    for j in range(len(covariance)):
        rest = covariance[j:, j] - np.einsum("ikc,kc->ic", lower[j:, :j], lower[j, :j])
        pivot = np.where(rest[0] > 1e-12 * covariance[j, j], rest[0], np.inf)
        lower[j:, j] = rest / np.sqrt(pivot)
    return plain(lower.transpose(2, 0, 1))
