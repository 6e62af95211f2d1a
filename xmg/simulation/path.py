"""Random paths, and the kriging weights along them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.kriging.system import System
from xmg.space.search import Search
from xmg.variography.model import Model

_LEVELS = 5


class Stage(NamedTuple):
    """Some nodes in the order of the path. Neighbours are rows of the data and then the path."""

    neighbours: Array
    counts: Array
    weights: Array
    sd: Array
    first: int


def multigrid_path(shape: tuple[int, ...], cells: Array, random: Any) -> Array:
    """The cells in random order, but those of coarser grids first, for the sake of long ranges."""
    level = np.zeros(len(cells))
    if len(shape) > 1:
        bits = np.bitwise_or.reduce(np.unravel_index(cells, shape)) | 2**_LEVELS
        level = np.log2(bits & -bits)
    return cells[np.argsort(random.random(len(cells)) - level)]


def path_weights(
    points: Array,
    known: int,
    model: Model,
    search: Search,
    resolution: float,
    holes: Array | None = None,
) -> Iterator[Stage]:
    """The weights of each point after the first `known` on those before it.

    Weights do not depend on values, so a stage is kriged all at once, like a grid, with each node
    barred from itself and later ones. Stages grow geometrically, which keeps the barred share low.
    """
    first = known
    while first < len(points):
        last = min(first + max(min(first // 2, max(2**18, len(points) // 8)), 64), len(points))
        groups, own = np.arange(last), np.arange(first, last)
        labels = None if holes is None else np.append(holes, holes.max() + 1 + groups[len(holes) :])
        system = System(
            points[:last],
            np.ones((last, 1), bool),
            model,
            search,
            resolution,
            False,
            labels,
            groups,
        )
        parts = list(
            system.weights(points[first:last], np.stack([own, np.full_like(own, last)], 1))
        )
        width = max(part.weights.shape[2] for part in parts)
        stage = Stage(
            np.zeros((len(own), width), np.int32), np.empty(len(own), np.int64),
            np.zeros((len(own), width)), np.empty(len(own)), first,
        )  # fmt: skip
        for part in parts:
            used = part.weights.shape[2]
            stage.neighbours[part.cells, :used] = part.neighbours[:, :used]
            stage.weights[part.cells, :used], stage.counts[part.cells] = (
                part.weights[:, 0],
                part.counts,
            )
            stage.sd[part.cells] = np.sqrt(np.maximum(part.covariance[:, 0, 0], 0)) * system.sd[0]
        yield stage
        first = last
