"""The compiled neighbour search.

A point has six columns: three in the frame where the search ellipsoid is a sphere, for distance,
and three in the map frame, for octants. Cells come in Morton order and are cut into tiles. A tile
gathers candidates from the tree once, and learns for each octant the distance `safe` within which
it has missed nothing. A cell's choice stands only if it was settled inside that distance;
otherwise the tile gathers again, further out. So the guesses affect speed, never the result.
"""

import math
from typing import Any

from xmg.compute.jit import inline, kernel, routine
from xmg.compute.simd import LANES, address, bits_at_most, lane, load, minimum, splat, sqrt, store
from xmg.core.checks import Array
from xmg.search.search_state import LANE_MASKS, Rules, Scratch, Tree
from xmg.search.selection_kernel import bar, choose, measure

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
def frame_cells(points: Array, matrix: Array, framed: Array) -> None:
    """Fill in the six columns of each cell."""
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        for k in range(3):
            framed[i, k] = matrix[k, 0] * x + matrix[k, 1] * y + matrix[k, 2] * z
            framed[i, 3 + k] = points[i, k]


@kernel
def morton_keys(framed: Array, keys: Array) -> None:
    """Keys that sort near cells together. Cells a power of two apart fall into whole squares."""
    low0 = low1 = low2 = math.inf
    for i in range(len(framed)):
        low0, low1, low2 = min(low0, framed[i, 0]), min(low1, framed[i, 1]), min(low2, framed[i, 2])
    span = 1e-100
    for i in range(len(framed)):
        span = max(span, framed[i, 0] - low0, framed[i, 1] - low1, framed[i, 2] - low2)
    scale = 2.0 ** math.floor(math.log2((2**20 - 2) / span))
    for i in range(len(framed)):
        keys[i] = (
            _interleaved(int((framed[i, 0] - low0) * scale + 0.5))
            | _interleaved(int((framed[i, 1] - low1) * scale + 0.5)) << 1
            | _interleaved(int((framed[i, 2] - low2) * scale + 0.5)) << 2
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
    radius, safe = address(work.radius), address(work.safe)
    limit, need = address(work.limit), address(work.need)
    again = regather = False
    for o in range(8 if rules.per_octant else 1):
        if need[o] > limit[o]:
            limit[o], again = need[o], True
        elif need[o] >= safe[o] and safe[o] < math.inf:
            grown = need[o] * slack if need[o] < rules.radius else radius[o] * 1.7
            radius[o] = max(safe[o], min(grown, rules.radius))
            again = regather = True
    return again, regather


@kernel
def find_neighbours(
    tree: Tree, rules: Rules, work: Scratch, framed: Array, sequence: Array, excluded: Array,
    neighbours: Array, counts: Array, limited: bool | None,
) -> None:  # fmt: skip
    """For the cells in `sequence`, list the samples chosen, in the order of the tree.

    `excluded` is empty, or has the first and last group that each cell may not use.
    """
    cells, order, out = address(framed), address(sequence), address(neighbours)
    radius, limit, need = address(work.radius), address(work.limit), address(work.need)
    member, short = address(work.member), address(work.short)
    rank, width = address(tree.rank), neighbours.shape[1]
    start, typical = 0, 0.0
    slack = 1.25 if rules.per_octant else 1.12  # a few samples' reach varies more from cell to cell
    while start < len(sequence):
        stop = _cut_tile(address(work.box), cells, order, start, len(sequence), 1.3 * typical)
        for o in range(8):
            radius[o] = min(slack**1.5 * (need[o] if need[o] < math.inf else typical), rules.radius)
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
                    if len(excluded):
                        bar(work, count, excluded[order[i], 0], excluded[order[i], 1])
                measured = True
                size = choose(tree, work, rules, count, limited)
                again, regather = _widen(work, rules, slack)
            for s in range(size):
                out[i * width + s] = rank[member[short[s]]]
            counts[i] = size
        nearest = math.inf
        for o in range(8):
            nearest = min(nearest, need[o])
        typical = nearest if nearest < math.inf else max(typical, radius[0])
        start = stop


@inline
def _gap(box: Any, other: Any, low: int, high: int) -> float:
    """The squared distance from the tile to a box whose corners start at `low` and `high`."""
    squared = 0.0
    for k in range(3):
        squared += max(other[low + k] - box[6 + k], box[k] - other[high + k], 0.0) ** 2
    return squared


@inline
def _octants(box: Any, other: Any, low: int, high: int, rules: Rules) -> int:
    """One bit for each octant in which any cell of the tile could see any point of the box."""
    slack = 2 * rules.level
    east = 0x66 * (other[high + 3] - box[3] >= -slack) | 0x99 * (other[low + 3] - box[9] <= slack)
    north = 0x33 * (other[high + 4] - box[4] >= -slack) | 0xCC * (other[low + 4] - box[10] <= slack)
    up = 0x0F * (other[high + 5] - box[5] >= -slack)
    down = 0xF0 * (other[low + 5] - box[11] < -0.5 * rules.level)
    return east & north & (up | down)


@inline
def _take_from_leaf(
    tree: Tree, work: Scratch, leaf: int, radius: float, count: int
) -> tuple[int, float]:
    """Add its samples within a squared reach. Returns the new count, and the least gap left out."""
    points, starts, member = address(tree.points), address(tree.starts), address(work.member)
    left_out = math.inf
    for row in range(starts[leaf], starts[leaf + 1]):
        gap = _gap(address(work.box), points, 6 * row, 6 * row)
        member[count] = row
        count += gap <= radius
        left_out = min(left_out, gap if gap > radius else math.inf)
    return count, left_out


@inline
def _largest(values: Any) -> float:
    """Of those that are not NaN."""
    result = 0.0
    for i in range(LANES):
        result = lane(values, i) if lane(values, i) > result else result
    return result


@routine
def gather(tree: Tree, work: Scratch, rules: Rules) -> int:
    """Collect the samples within reach of the tile, in the order of the tree."""
    boxes, points = address(tree.boxes), address(tree.points)
    stack, member, near = address(work.stack), address(work.member), address(work.near)
    box, stride, leaves = address(work.box), work.near.shape[1], len(tree.starts) - 1
    radius, safe = load(address(work.radius), 0), splat(math.inf)
    radius *= radius * splat(1 + 1e-14)  # so that the square of a root leaves nothing out
    count, depth = 0, 1
    stack[0] = 1
    while depth:
        depth -= 1
        node = stack[depth]
        low, high = 12 * node, 12 * node + 6
        octants = _octants(box, boxes, low, high, rules) if rules.per_octant else 1
        seen = load(address(LANE_MASKS), LANES * octants)
        gaps = seen + splat(_gap(box, boxes, low, high))
        if not bits_at_most(gaps, radius):
            safe = minimum(gaps, safe)
        elif node < leaves:
            stack[depth], stack[depth + 1] = 2 * node + 1, 2 * node
            depth += 2
        else:
            farthest = _largest(seen + radius)
            count, left_out = _take_from_leaf(tree, work, node - leaves, farthest, count)
            safe = minimum(seen + splat(left_out), safe)
    store(address(work.safe), 0, sqrt(safe))
    for c in range(count):
        for k in range(6):
            near[k * stride + c] = points[6 * member[c] + k]
        near[6 * stride + c] = address(tree.group)[member[c]]
        address(work.hole)[c] = address(tree.hole)[member[c]]
    store(near, count, splat(math.nan))  # fills the last vector with what is never chosen
    return count
