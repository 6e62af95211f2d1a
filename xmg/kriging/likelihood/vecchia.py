"""Vecchia's approximation: each sample, in a random order, given the nearest of those before it."""

from dataclasses import dataclass

import numpy as np

from xmg.compute.jit import inline, kernel, plain
from xmg.compute.simd import LANES, address, aligned, lane, load, splat, store
from xmg.core.checks import Array
from xmg.kriging.kernels.cholesky_kernel import QUAD, factorise, row_start, solve_lower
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
def whiten(
    model: Packed, points: Array, errors: Array, sets: Array, columns: Array,
    scratch: Array, factor: Array, out: Array,
) -> None:  # fmt: skip
    """For each set's last member: each column's standardised error, then 1 over its sd.

    A set holds rows of distinct points, or -1. Its size is a multiple of four.
    """
    size, count = sets.shape[1], columns.shape[1]
    matrix, side = address(factor), address(scratch)
    last = row_start(size - 1) + (size - 1) * QUAD
    for start in range(0, len(sets), LANES):
        live = min(LANES, len(sets) - start)
        _gather(points, errors, sets, start, scratch)
        _fill(model, scratch, size, factor)
        factorise(matrix, size // 4)
        for i in range(live):
            out[start + i, count] = lane(load(matrix, last), i)
        for column in range(count):
            for i in range(live):
                for k in range(size):
                    row = sets[start + i, k]
                    side[k * LANES + i] = columns[row, column] if row >= 0 else 0.0
            solve_lower(matrix, size // 4, side, 0)
            for i in range(live):
                out[start + i, column] = side[(size - 1) * LANES + i]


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
