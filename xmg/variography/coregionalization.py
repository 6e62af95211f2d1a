"""The sill matrices of a linear model of coregionalization, always positive semi-definite."""

import numpy as np

from xmg.core.checks import Array
from xmg.variography.observed import Observed


def _power(matrix: Array, exponent: float) -> Array:
    """With negative eigenvalues set to 0: for exponent 1, the nearest valid matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 0) ** exponent @ vectors.T


def fit_matrices(observed: Observed, basis: Array, total: Array | None) -> Array:
    """Goulard and Voltz's iteration, as (part, variable, variable). Part 0 is the nugget.

    `total` fixes the sum of the parts: its diagonal if a vector, all of it if a matrix.
    """
    sd = np.sqrt(np.einsum("vve->ve", observed.gamma).max(axis=1))
    gamma = observed.gamma / np.outer(sd, sd)[..., None]
    weights = observed.weights / np.maximum(observed.weights.sum(axis=2, keepdims=True), 1e-300)
    gram = np.einsum("abe,se,te->stab", weights, basis, basis)
    side = np.einsum("abe,se,abe->sab", weights, basis, gamma)
    sills = np.zeros(side.shape)
    for _ in range(2000):
        before = sills.copy()
        for s in range(len(basis)):
            step = (side[s] - (gram[s] * sills).sum(axis=0)) / gram[s, s].max()
            sills[s] = _power(sills[s] + step, 1)
        if np.abs(sills - before).max() < 1e-8:
            break
    sills[0] += 1e-6 * np.eye(len(sd))  # variables that fix one another must still be cokriged
    found = sills.sum(axis=0)
    if total is None:
        change = np.diag(sd)
    elif total.ndim == 1:
        change = np.diag(np.sqrt(total / np.diag(found)))
    else:
        change = sd[:, None] * _power(total / np.outer(sd, sd), 0.5) @ _power(found, -0.5)
    return change @ sills @ change.T
