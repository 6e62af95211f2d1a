"""The compiled neighbour search.

A point has six columns: three in the frame where the search ellipsoid is a sphere, for distance,
and three in the map frame, for octants. Cells come in Morton order and are cut into tiles. A tile
gathers candidates from the tree once, and learns for each octant the distance `safe` within which
it has missed nothing. A cell's choice stands only if it was settled inside that distance;
otherwise the tile gathers again, further out. So the guesses affect speed, never the result.
"""

import math
from typing import Any

from xmg.core.checks import Array
from xmg.core.jit import inline, kernel
from xmg.core.simd import address
from xmg.space.choice_kernel import bar, choose, measure
from xmg.space.gather_kernel import gather
from xmg.space.search_state import Rules, Scratch, Tree

_TILE = 128


@inline
def _interleaved(value: int) -> int:
    """Put two zero bits after each of 20 bits."""
    value = (value | value << 32) & 0x1F00000000FFFF
    value = (value | value << 16) & 0x1F0000FF0000FF
    value = (value | value << 8) & 0x100F00F00F00F00F
    value = (value | value << 4) & 0x10C30C30C30C30C3
    return (value | value << 2) & 0x1249249249249249


@kernel
def frame_cells(points: Array, matrix: Array, framed: Array, keys: Array) -> None:
    """Fill in the six columns of each cell, and a key that sorts near cells together."""
    low0 = low1 = low2 = math.inf
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        for k in range(3):
            framed[i, k] = matrix[k, 0] * x + matrix[k, 1] * y + matrix[k, 2] * z
            framed[i, 3 + k] = points[i, k]
        low0, low1, low2 = min(low0, framed[i, 0]), min(low1, framed[i, 1]), min(low2, framed[i, 2])
    span = 1e-100
    for i in range(len(points)):
        span = max(span, framed[i, 0] - low0, framed[i, 1] - low1, framed[i, 2] - low2)
    scale = (2**20 - 1) / span
    for i in range(len(points)):
        keys[i] = (
            _interleaved(int((framed[i, 0] - low0) * scale))
            | _interleaved(int((framed[i, 1] - low1) * scale)) << 1
            | _interleaved(int((framed[i, 2] - low2) * scale)) << 2
        )


@inline
def _cut_tile(box: Any, cells: Any, order: Any, start: int, end: int, width: float) -> int:
    """Bound the cells from `start` for as long as they lie within `width`; return the next."""
    for k in range(6):
        box[k] = box[6 + k] = cells[6 * order[start] + k]
    for i in range(start + 1, min(start + _TILE, end)):
        at, diagonal = 6 * order[i], 0.0
        for k in range(3):
            diagonal += (max(box[6 + k], cells[at + k]) - min(box[k], cells[at + k])) ** 2
        if diagonal > width * width:
            return i
        for k in range(6):
            box[k], box[6 + k] = min(box[k], cells[at + k]), max(box[6 + k], cells[at + k])
    return min(start + _TILE, end)


@inline
def _widen(work: Scratch, rules: Rules, slack: float) -> tuple[bool, bool]:
    """After a choice: whether it must be made again, and whether with more candidates."""
    reach, safe = address(work.reach), address(work.safe)
    limit, need = address(work.limit), address(work.need)
    again = regather = False
    for o in range(8 if rules.per_octant else 1):
        if need[o] > limit[o]:
            limit[o], again = need[o], True
        elif need[o] >= safe[o] and safe[o] < math.inf:
            grown = need[o] * slack if need[o] < rules.radius else reach[o] * 1.7
            reach[o] = max(safe[o], min(grown, rules.radius))
            again = regather = True
    return again, regather


@kernel
def find_neighbours(
    tree: Tree, rules: Rules, work: Scratch, framed: Array, sequence: Array, barred: Array,
    neighbours: Array, counts: Array, limited: bool | None,
) -> None:  # fmt: skip
    """For the cells in `sequence`, list the samples chosen, in the order of the tree.

    `barred` is empty, or has the first and last group that each cell may not use.
    """
    cells, order, out = address(framed), address(sequence), address(neighbours)
    reach, limit, need = address(work.reach), address(work.limit), address(work.need)
    member, short = address(work.member), address(work.short)
    rank, width = address(tree.rank), neighbours.shape[1]
    start, typical = 0, 0.0
    slack = 1.25 if rules.per_octant else 1.12  # a few samples' reach varies more from cell to cell
    while start < len(sequence):
        stop = _cut_tile(address(work.box), cells, order, start, len(sequence), 1.3 * typical)
        for o in range(8):
            reach[o] = min(slack**1.5 * (need[o] if need[o] < math.inf else typical), rules.radius)
        count, regather = 0, True
        for i in range(start, stop):
            for o in range(8):
                limit[o] = min(slack * need[o], rules.radius)
            size, again, measured = 0, True, False
            while again:
                if regather:
                    count = gather(tree, work, rules)
                if regather or not measured:
                    measure(work, rules, count, cells, 6 * order[i])
                    if len(barred):
                        bar(work, count, barred[order[i], 0], barred[order[i], 1])
                measured = True
                size = choose(tree, work, rules, count, limited)
                again, regather = _widen(work, rules, slack)
            for s in range(size):
                out[i * width + s] = rank[member[short[s]]]
            counts[i] = size
        nearest = math.inf
        for o in range(8):
            nearest = min(nearest, need[o])
        typical = nearest if nearest < math.inf else max(typical, reach[0])
        start = stop
