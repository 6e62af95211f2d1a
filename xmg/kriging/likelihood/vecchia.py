"""Vecchia's approximation: each sample, in a random order, given the nearest of those before it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from xmg.compute.jit import inline, kernel, plain
from xmg.compute.simd import LANES, address, aligned, load, splat, store
from xmg.core.checks import Array
from xmg.kriging.kernels.cholesky_kernel import QUAD, factorise, row_start, solve_upper
from xmg.kriging.kernels.covariance_kernel import Packed, correlation, pack, shape_of
from xmg.samples.duplicates import resolution
from xmg.search.finder import NeighbourFinder
from xmg.search.neighbourhood import Search
from xmg.space.anisotropy import scaling
from xmg.variography.model import Model, main_anisotropy

_FAR = 1e30  # where the points that pad a short set lie


@inline
def _gather(points: Array, errors: Array, sets: Array, start: int, scratch: Array) -> None:
    """Lay out x, y, z and the error variance of each member of eight sets."""
    for i in range(LANES):
        term = min(start + i, len(sets) - 1)
        for k in range(sets.shape[1]):
            row, at = sets[term, k], k * QUAD + i
            for axis in range(3):
                scratch[at + axis * LANES] = points[row, axis] if row >= 0 else _FAR * (k + 1)
            scratch[at + 3 * LANES] = errors[row] if row >= 0 else 0.0


@inline
def _fill(model: Packed, scratch: Array, size: int, out: Array) -> None:
    members, matrix = address(scratch), address(out)
    for i in range(size):
        for j in range(i):
            store(matrix, row_start(i) + j * QUAD, splat(0.0))
        diagonal = splat(model.total[0, 0]) + load(members, i * QUAD + 3 * LANES)
        store(matrix, row_start(i) + i * QUAD, diagonal)
    for s in range(len(model.shapes)):
        shape, sill = shape_of(model, s), splat(model.sills[s + 1, 0, 0])
        for i in range(size):
            for j in range(i):
                dx = load(members, i * QUAD) - load(members, j * QUAD)
                dy = load(members, i * QUAD + LANES) - load(members, j * QUAD + LANES)
                dz = load(members, i * QUAD + 2 * LANES) - load(members, j * QUAD + 2 * LANES)
                at = row_start(i) + j * QUAD
                store(matrix, at, load(matrix, at) + sill * correlation(model, shape, dx, dy, dz))


@kernel
def whitening_weights(
    model: Packed, points: Array, errors: Array, sets: Array, scratch: Array, factor: Array,
    out: Array,
) -> None:  # fmt: skip
    """For each set, the weights on its members that give the standardised error of the last.

    A set holds rows of distinct points, or -1. Its size is a multiple of four.
    """
    size = sets.shape[1]
    matrix, side = address(factor), address(scratch)
    for start in range(0, len(sets), LANES):
        _gather(points, errors, sets, start, scratch)
        _fill(model, scratch, size, factor)
        factorise(matrix, size // 4)
        for k in range(size):
            store(side, k * LANES, splat(1.0 if k == size - 1 else 0.0))
        solve_upper(matrix, size // 4, side, 0)
        for i in range(min(LANES, len(sets) - start)):
            for k in range(size):
                out[start + i, k] = side[k * LANES + i] if sets[start + i, k] >= 0 else 0.0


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

    def whitening(self, model: Model, errors: Array) -> sparse.csr_array:
        """The matrix that turns values at `rows` into each term's standardised error.

        `errors` are the error variances at `rows`.
        """
        return self._matrix(self._weights(model, errors))

    def whitened(self, model: Model, columns: Array, errors: Array) -> tuple[Array, Array]:
        """Each term's standardised error in each column, and 1 over its standard deviation."""
        weights = self._weights(model, errors)
        return self._matrix(weights) @ columns, weights[:, -1]

    def _weights(self, model: Model, errors: Array) -> Array:
        size = self.sets.shape[1]
        weights = np.empty(self.sets.shape)
        scratch, factor = aligned(size * QUAD), aligned(size * (size + 4) // 8 * QUAD)
        packed = pack(model, 0.0)
        whitening_weights(packed, self.points, plain(errors), self.sets, scratch, factor, weights)
        return weights

    def _matrix(self, weights: Array) -> sparse.csr_array:
        terms, size = self.sets.shape
        members = np.maximum(self.sets, 0).ravel()  # padding has no weight
        starts = np.arange(0, terms * size + 1, size, dtype=members.dtype)
        return sparse.csr_array((weights.ravel(), members, starts), (terms, len(self.rows)))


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
