"""Vecchia's approximation: each sample, in a random order, given the nearest of those before it."""

from dataclasses import dataclass

import numpy as np

from xmg.compute.jit import plain
from xmg.compute.simd import aligned
from xmg.core.checks import Array
from xmg.kriging.kernels.cholesky_kernel import QUAD
from xmg.kriging.kernels.covariance_kernel import pack
from xmg.kriging.likelihood.vecchia_kernel import whiten
from xmg.samples.duplicates import resolution
from xmg.search.finder import NeighbourFinder
from xmg.search.neighbourhood import Search
from xmg.space.anisotropy import scaling
from xmg.variography.algebra import main_anisotropy
from xmg.variography.model import Model


@dataclass(frozen=True)
class Vecchia:
    rows: Array  # the samples that any term needs
    points: Array  # theirs
    sets: Array  # (term, member), among `rows`: -1 as padding, the neighbours, the sample itself

    @classmethod
    def of(
        cls, points: Array, model: Model, size: int, most: int | None = None, seed: int = 0
    ) -> "Vecchia":
        """`model` says what is near. Beyond `most` samples, only some get a term of their own."""
        order = np.random.default_rng(seed).permutation(len(points))
        terms = _terms(len(points), most or len(points))
        metric = scaling(*main_anisotropy(model))
        sets = _earlier(points[order], terms, metric, size)
        used = np.unique(sets[sets >= 0])
        numbers = np.full(len(points) + 1, -1, np.int32)
        numbers[used] = np.arange(len(used))
        return cls(order[used], plain(points[order[used]]), numbers[sets])

    @classmethod
    def around(cls, points: Array, model: Model, size: int, groups: Array) -> "Vecchia":
        """No approximation, but cross-validation: each sample given the nearest of other groups."""
        metric = scaling(*main_anisotropy(model))
        finder = NeighbourFinder(points, Search(size - 1), metric, resolution(points), None, groups)
        sets = np.full((len(points), size), -1, np.int32)
        sets[:, -1] = np.arange(len(points))
        listed = _listed(*finder.find(points, np.column_stack([groups, groups])))
        sets[:, : listed.shape[1]] = listed
        return cls(np.arange(len(points)), plain(points), sets)

    @property
    def own(self) -> Array:
        """The sample that each term is of."""
        return self.rows[self.sets[:, -1]]

    def whitened(self, model: Model, columns: Array, errors: Array) -> tuple[Array, Array]:
        """Each term's standardised error in each column, and 1 over its standard deviation.

        The columns and the error variances are those of `rows`.
        """
        size = self.sets.shape[1]
        out = np.empty((len(self.sets), columns.shape[1] + 1))
        factor = aligned(size * (size + 4) // 8 * QUAD)
        whiten(
            pack(model, 0.0), self.points, plain(errors), self.sets,
            plain(columns), aligned(size * QUAD), factor, out,
        )  # fmt: skip
        return out[:, :-1], out[:, -1]


def _terms(count: int, most: int) -> Array:
    """The first samples tell of long distances, and an even share of the rest of shorter ones."""
    if count <= most:
        return np.arange(count)
    first = most // 4
    return np.append(np.arange(first), np.linspace(first, count - 1, most - first).astype(int))


def _listed(nearest: Array, counts: Array) -> Array:
    return np.where(np.arange(nearest.shape[1] - 1) < counts[:, None], nearest[:, :-1], -1)


def _earlier(points: Array, terms: Array, metric: Array, size: int) -> Array:
    """Each stretch of terms searches the points up to its end, which keeps the barred share low."""
    sets = np.full((len(terms), size), -1, np.int32)
    sets[:, -1] = terms
    fine = resolution(points)
    end = len(points)
    while end > 0:
        start = end // 2 if end > 128 else 0
        some = np.flatnonzero((terms >= start) & (terms < end))
        finder = NeighbourFinder(points[:end], Search(size - 1), metric, fine, None, np.arange(end))
        excluded = np.column_stack([terms[some], np.full(len(some), end)])
        listed = _listed(*finder.find(points[terms[some]], excluded))
        sets[some, : listed.shape[1]] = listed
        end = start
    return sets
