"""Each point kriged from those before it, as sequential simulation and the likelihood need."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.kriging.system import System
from xmg.search.neighbourhood import Search
from xmg.variography.model import Model


class PathSegment(NamedTuple):
    """A run of points along the path. Neighbours are rows of all the points."""

    neighbours: Array
    counts: Array
    weights: Array  # zeros pad each point's to a multiple of four
    sd: Array
    first: int
    order: Array  # of its points, with those that lie together in runs


def path_weights(
    points: Array,
    known: int,
    model: Model,
    search: Search,
    resolution: float,
    holes: Array | None = None,
) -> Iterator[PathSegment]:
    """The weights of each point after the first `known` on those before it.

    Weights do not depend on values, so a leg is kriged all at once, like a grid, with each point
    barred from itself and later ones. Legs grow geometrically, which keeps the barred share low.
    """
    longest = max(2**18, len(points) // 8)
    first = known
    while first < len(points):
        length = max(min(first // 2, longest), 64)
        last = min(first + length, len(points))
        positions = np.arange(last)
        labels = None
        if holes is not None:  # a point after the samples is a hole of its own
            labels = np.append(holes, holes.max() + 1 + positions[len(holes) :])
        present = np.ones((last, 1), bool)
        system = System(points[:last], present, model, search, resolution, False, labels, positions)
        yield _segment(system, points[first:last], first)
        first = last


def _segment(system: System, points: Array, first: int) -> PathSegment:
    count = len(points)
    positions = first + np.arange(count)
    excluded = np.stack([positions, np.full_like(positions, first + count)], axis=1)
    batches = list(system.weights(points, excluded))
    width = max(batch.weights.shape[2] for batch in batches)
    width += -width % 4
    neighbours = np.zeros((count, width), np.int32)
    counts = np.empty(count, np.int64)
    weights = np.zeros((count, width))
    sd = np.empty(count)
    for batch in batches:
        used = batch.weights.shape[2]
        neighbours[batch.cells, :used] = batch.neighbours[:, :used]
        counts[batch.cells] = batch.counts
        listed = np.arange(used) < batch.counts[:, None]
        weights[batch.cells, :used] = np.where(listed, batch.weights[:, 0], 0)
        sd[batch.cells] = np.sqrt(np.maximum(batch.covariance[:, 0, 0], 0)) * system.sd[0]
    all_cells = np.hstack([batch.cells for batch in batches])
    return PathSegment(neighbours, counts, weights, sd, first, all_cells)
