"""Latent Gaussian values at the samples, each within the limits that its category sets."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from xmg.core.checks import Array
from xmg.core.jit import plain
from xmg.core.once import Once
from xmg.kriging.ordered import path_weights
from xmg.simulation.field import GIBBS, PATH, Field, stream
from xmg.simulation.path_kernel import gibbs_sweeps
from xmg.space.search import Search

_SWEEPS = 300
_AT_ONCE = 10


def _whitening(field: Field) -> Any:
    """The sparse A that turns values into independent standard errors along a random path.

    A^T A is a valid precision matrix, so the sampler converges; one that kriged each sample from
    a moving neighbourhood would have no joint distribution to converge to.
    """
    order = stream(0, PATH).permutation(len(field.points))
    rows, columns, entries = [], [], []
    for leg in path_weights(field.points[order], 0, field.model, Search(32), field.resolution):
        own = leg.first + np.arange(len(leg.sd))
        node, slot = np.nonzero(np.arange(leg.weights.shape[1]) < leg.counts[:, None])
        rows += [own, own[node]]
        columns += [own, leg.neighbours[node, slot]]
        entries += [1 / leg.sd, -leg.weights[node, slot] / leg.sd[node]]
    places = np.concatenate(rows), order[np.concatenate(columns)]
    return sparse.csc_array((np.concatenate(entries), places), (len(order), len(order)))


class Gibbs:
    """The data of a `Field`: a draw of their own for each realization."""

    def __init__(self, field: Field, limits: Array) -> None:
        self._field = field
        self._limits = plain(limits)
        self._matrix = Once(_whitening, field)

    def _identity(self) -> Any:
        return self._field, self._limits

    def __call__(self, realizations: range) -> Array:
        matrix = self._matrix()
        arrays = plain(matrix.indptr, np.int64), plain(matrix.indices, np.int64), matrix.data
        draws = []
        for k in realizations:
            random = self._field.random(GIBBS, k)
            values = ndtri(ndtr(self._limits).mean(axis=1))
            residuals = matrix @ values
            for _ in range(_SWEEPS // _AT_ONCE):
                gibbs_sweeps(
                    *arrays, self._limits, random.random((_AT_ONCE, len(values))), values, residuals
                )
            draws.append(values)
        return np.transpose(draws)
