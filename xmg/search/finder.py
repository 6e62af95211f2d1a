"""A search bound to its samples."""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from xmg.compute.jit import plain
from xmg.compute.simd import LANES
from xmg.core.checks import MAX_NEIGHBOURS, Array
from xmg.core.errors import InputError, advice
from xmg.search import neighbour_kernel
from xmg.search.neighbourhood import Search
from xmg.search.search_state import Rules, Tree, scratch_for
from xmg.search.tree_kernel import build_tree
from xmg.space.anisotropy import check_dimension, scaling

# The numbers of some cells that lie together, their neighbours as (cell, neighbour), and counts.
Slab: TypeAlias = tuple[Array, Array, Array]
_MANY = 1000  # cells, from which their order is worth some care
_SKEW = 0.3  # the cosine between two axes of the map, in the search's frame, that counts as none
_SLAB_ENTRIES = 2**18  # neighbours handled at a time, so that they stay in the cache


def search_matrix(search: Search, ranges: tuple[float, ...], angles: tuple[float, ...]) -> Array:
    """The matrix under which search distance is Euclidean; the defaults are the model's."""
    if search.radius is None:
        return scaling(ranges, search.angles or angles)
    return scaling(search.radius, search.angles or (0.0, 0.0, 0.0))


def check_search(search: Search, ndim: int, has_holes: bool) -> None:
    check_dimension(search.radius or (), ndim, "The search radius")
    if search.max_per_hole and not has_holes:
        raise InputError(advice("max_per_hole needs hole names. Read the samples with {hole} set."))


def _for_ordering(cells: Array, matrix: Array) -> Array:
    """A matrix near the search's, under which a grid's steps are powers of two, if there is one.

    Cells then come in whole squares, which have the most neighbours in common.
    """
    lengths = np.linalg.norm(matrix, axis=0)
    cosines = matrix.T @ matrix / np.outer(lengths, lengths) - np.eye(3)
    if len(cells) < _MANY or np.abs(cosines).max() > _SKEW:
        return matrix
    jumps = np.abs(np.diff(plain(cells.T)))
    steps = np.where(jumps > 0, jumps, jumps.max() or 1.0).min(axis=1)
    return np.diag(2 ** np.log2(steps * lengths).round() / steps)


class NeighbourFinder:
    """Finds the neighbours of cells among fixed points, which are in canonical order."""

    def __init__(
        self,
        points: Array,
        search: Search,
        matrix: Array,
        resolution: float,
        holes: Array | None = None,
        groups: Array | None = None,
    ) -> None:
        framed = np.hstack([points @ matrix.T, points])
        order, starts, boxes = build_tree(framed, 16)
        labels = [np.zeros(len(points)) if a is None else a[order] for a in (holes, groups)]
        if holes is not None:
            labels[0] = np.unique(labels[0], return_inverse=True)[1]
        integers = (plain(a, np.int64) for a in (order, *labels))
        self._tree = Tree(framed.take(order, 0), starts, boxes, *integers)
        self._matrix, self._holes = plain(matrix), int(labels[0].max()) + 1
        # Knowing that a cell cannot have more saves a search to the ends of the data.
        most = min(len(points), search.max_samples or MAX_NEIGHBOURS + 1)
        if search.max_per_octant:
            most = min(most, 8 * search.max_per_octant)
        if search.max_per_hole:
            most = min(most, search.max_per_hole * self._holes)
        tie = resolution * float(np.linalg.norm(matrix, 2))
        radius = math.inf if search.radius is None else 1 + tie
        per_octant, per_hole = search.max_per_octant or 0, search.max_per_hole or 0
        self._rules = Rules(most, radius, per_octant, per_hole, tie, resolution)

    def slabs(self, cells: Array, excluded: Array | None = None) -> Iterator[Slab]:
        """`excluded` has the first and the last group that each cell may not use."""
        framed = np.empty((len(cells), 6))
        keys = np.empty(len(cells), np.int64)
        cells = plain(cells)
        neighbour_kernel.frame_cells(cells, _for_ordering(cells, self._matrix), framed)
        neighbour_kernel.morton_keys(framed, keys)
        neighbour_kernel.frame_cells(cells, self._matrix, framed)
        order = np.argsort(keys)
        excluded = plain(np.empty((0, 2)) if excluded is None else excluded, np.int64)
        work = scratch_for(len(self._tree.points), self._holes)
        limited = True if self._rules.per_octant or self._rules.per_hole else None
        size = _SLAB_ENTRIES // max(self._rules.most, 16) // LANES * LANES
        for start in range(0, len(cells), size):
            sequence = order[start : start + size]
            neighbours = np.zeros((len(sequence), self._rules.most + 1), np.int32)
            counts = np.empty(len(sequence), np.int64)
            neighbour_kernel.find_neighbours(
                self._tree, self._rules, work, framed, sequence, excluded, neighbours, counts,
                limited
            )  # fmt: skip
            if counts.max() > MAX_NEIGHBOURS:
                raise InputError(
                    f"A cell has over {MAX_NEIGHBOURS:,} samples in reach, which is the limit. "
                    "Set max_samples, or a smaller radius."
                )
            yield sequence, neighbours, counts

    def find(self, cells: Array, excluded: Array | None = None) -> tuple[Array, Array]:
        """The neighbours and counts of all the cells, in their own order."""
        neighbours = np.empty((len(cells), self._rules.most + 1), np.int32)
        counts = np.empty(len(cells), np.int64)
        for sequence, nearest, count in self.slabs(cells, excluded):
            neighbours[sequence], counts[sequence] = nearest, count
        return neighbours, counts
