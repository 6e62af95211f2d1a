"""The compiled neighbour search.

A point has six columns: three in the frame where the search ellipsoid is a sphere, for distance,
and three in the map frame, for octants. Cells come in Morton order and are cut into tiles. A tile
gathers candidates from the tree once, and learns for each octant the distance `safe` within which
it has missed nothing. A cell's choice stands only if it was settled inside that distance;
otherwise the tile gathers again, further out. So the guesses affect speed, never the result.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.core.jit import inline, kernel
from xmg.core.simd import LANES, address, load, splat, store

_TILE = 128


class Rules(NamedTuple):
    most: int
    radius: float
    per_octant: int  # 0 for no limit
    per_hole: int  # 0 for no limit
    tie: float  # distances closer than this are equal
    level: float  # map coordinates closer than this are equal


class Tree(NamedTuple):
    points: Array
    starts: Array
    boxes: Array
    rank: Array  # the sample's canonical number, which settles ties
    hole: Array
    group: Array  # a cell may bar a range of groups


class Scratch(NamedTuple):
    member: Array  # candidates, as rows of the tree
    near: Array  # their coordinates, (6, n)
    squared: Array
    short: Array  # the shortlist, as numbers of candidates
    distance: Array
    octant: Array
    bucket: Array
    order: Array
    taken: Array
    in_hole: Array
    in_octant: Array
    stack: Array
    box: Array
    reach: Array
    safe: Array
    limit: Array
    need: Array


def scratch_for(count: int) -> Scratch:
    size = count + LANES
    integers = ("member", "short", "octant", "bucket", "order", "taken", "in_hole")
    return Scratch(
        **{name: np.zeros(size, np.int64) for name in integers},
        **{name: np.zeros(8) for name in ("reach", "safe", "limit", "need")},
        near=np.zeros((6, size)),
        squared=np.zeros(size),
        distance=np.zeros(size),
        in_octant=np.zeros(8, np.int64),
        stack=np.zeros(128, np.int64),
        box=np.zeros(12),
    )


@inline
def _spread(value: int) -> int:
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
            _spread(int((framed[i, 0] - low0) * scale))
            | _spread(int((framed[i, 1] - low1) * scale)) << 1
            | _spread(int((framed[i, 2] - low2) * scale)) << 2
        )


@inline
def _gap(box: Any, other: Any, low: int, high: int) -> float:
    """The distance from the tile to a box whose corners start at `low` and `high`."""
    squared = 0.0
    for k in range(3):
        squared += max(other[low + k] - box[6 + k], box[k] - other[high + k], 0.0) ** 2
    return math.sqrt(squared)


@inline
def _octants(box: Any, other: Any, low: int, high: int, rules: Rules) -> int:
    """One bit for each octant in which any cell of the tile could see any point of the box."""
    if rules.per_octant == 0:
        return 1
    slack = 2 * rules.level
    east = 0x66 * (other[high + 3] - box[3] >= -slack) | 0x99 * (other[low + 3] - box[9] <= slack)
    north = 0x33 * (other[high + 4] - box[4] >= -slack) | 0xCC * (other[low + 4] - box[10] <= slack)
    up = 0x0F * (other[high + 5] - box[5] >= -slack)
    down = 0xF0 * (other[low + 5] - box[11] < -0.5 * rules.level)
    return east & north & (up | down)


@inline
def _octant(dx: float, dy: float, dz: float, level: float) -> int:
    """GSLIB's rule, which gives each half axis to a different quadrant."""
    first = (dx <= level) & (dy > level)
    second = (dx > level) & (dy >= -level)
    fourth = (dx < -level) & (dy <= level)
    return 2 - 2 * first - second + fourth + 4 * (dz < -level)


@inline
def _wanted(work: Scratch, rules: Rules, other: Any, low: int, high: int) -> bool:
    """Whether a box is within reach. If not, `safe` records what is being left out."""
    box, reach, safe = address(work.box), address(work.reach), address(work.safe)
    gap = _gap(box, other, low, high)
    if rules.per_octant == 0:
        safe[0] = min(safe[0], gap if gap > reach[0] else math.inf)
        return gap <= reach[0]
    bits = _octants(box, other, low, high, rules)
    for o in range(8):
        if bits >> o & 1 and gap <= reach[o]:
            return True
    for o in range(8):
        if bits >> o & 1:
            safe[o] = min(safe[o], gap)
    return False


@kernel
def _gather(tree: Tree, work: Scratch, rules: Rules) -> int:
    """Collect the samples within reach of the tile, in the order of the tree."""
    boxes, points, starts = address(tree.boxes), address(tree.points), address(tree.starts)
    stack, member, near = address(work.stack), address(work.member), address(work.near)
    stride, leaves = work.near.shape[1], len(tree.starts) - 1
    for o in range(8):
        work.safe[o] = math.inf
    count, depth = 0, 1
    stack[0] = 1
    while depth:
        depth -= 1
        node = stack[depth]
        if not _wanted(work, rules, boxes, 12 * node, 12 * node + 6):
            continue
        if node < leaves:
            stack[depth], stack[depth + 1] = 2 * node + 1, 2 * node
            depth += 2
            continue
        for row in range(starts[node - leaves], starts[node - leaves + 1]):
            member[count] = row
            count += _wanted(work, rules, points, 6 * row, 6 * row)
    for c in range(count):
        for k in range(6):
            near[k * stride + c] = points[6 * member[c] + k]
    return count


@inline
def _measure(work: Scratch, count: int, cells: Any, at: int) -> None:
    near, squared, stride = address(work.near), address(work.squared), work.near.shape[1]
    x, y, z = splat(cells[at]), splat(cells[at + 1]), splat(cells[at + 2])
    for c in range(0, count, LANES):
        dx, dy, dz = load(near, c) - x, load(near, stride + c) - y, load(near, 2 * stride + c) - z
        store(squared, c, dx * dx + dy * dy + dz * dz)


@inline
def _shortlist(work: Scratch, rules: Rules, count: int, cells: Any, at: int) -> int:
    """The candidates within `limit` of the cell, with their octants."""
    near, squared, stride = address(work.near), address(work.squared), work.near.shape[1]
    short, octant, limit = address(work.short), address(work.octant), address(work.limit)
    size = 0
    if rules.per_octant == 0:
        bound = limit[0] ** 2
        for c in range(count):
            short[size] = c
            size += squared[c] <= bound
        return size
    x, y, z = cells[at + 3], cells[at + 4], cells[at + 5]
    for c in range(count):
        dx, dy, dz = near[3 * stride + c] - x, near[4 * stride + c] - y, near[5 * stride + c] - z
        octant[c] = _octant(dx, dy, dz, rules.level)
    for c in range(count):
        short[size] = c
        size += squared[c] <= limit[octant[c]] ** 2
    return size


@inline
def _unbarred(tree: Tree, work: Scratch, size: int, first: int, last: int) -> int:
    short, member, group = address(work.short), address(work.member), address(tree.group)
    kept = 0
    for s in range(size):
        short[kept] = short[s]
        own = group[member[short[s]]]
        kept += (own < first) | (own > last)
    return kept


@inline
def _sort(tree: Tree, work: Scratch, size: int, tie: float) -> None:
    """Order the shortlist by distance: into buckets first, which leaves little to insert."""
    short, squared, distance = address(work.short), address(work.squared), address(work.distance)
    bucket, order, taken = address(work.bucket), address(work.order), address(work.taken)
    member, rank = address(work.member), address(tree.rank)
    top = 1e-200
    for s in range(size):
        top = max(top, squared[short[s]])
        bucket[s + 1] = 0
    bucket[0] = 0
    scale = (size - 0.5) / top
    for s in range(size):
        distance[s] = math.sqrt(squared[short[s]])
        taken[s] = int(squared[short[s]] * scale)
        bucket[taken[s] + 1] += 1
    for s in range(size):
        bucket[s + 1] += bucket[s]
    for s in range(size):
        order[bucket[taken[s]]] = s
        bucket[taken[s]] += 1
        taken[s] = 0
    for i in range(1, size):
        s, j = order[i], i
        while j > 0:
            other = order[j - 1]
            ahead = distance[other] - distance[s]
            if ahead < -tie or (
                ahead <= tie and rank[member[short[other]]] < rank[member[short[s]]]
            ):
                break
            order[j] = other
            j -= 1
        order[j] = s


@inline
def _choose(tree: Tree, work: Scratch, rules: Rules, size: int) -> None:
    """Mark the samples taken, and record in `need` how far each octant had to be known."""
    short, order, distance = address(work.short), address(work.order), address(work.distance)
    taken, octant, need = address(work.taken), address(work.octant), address(work.need)
    in_hole, in_octant = address(work.in_hole), address(work.in_octant)
    member, hole = address(work.member), address(tree.hole)
    for o in range(8):
        need[o], in_octant[o] = rules.radius, 0
    found = 0
    for i in range(size):
        s = order[i]
        if rules.per_octant and in_octant[octant[short[s]]] == rules.per_octant:
            continue
        if rules.per_hole:
            if in_hole[hole[member[short[s]]]] == rules.per_hole:
                continue
            in_hole[hole[member[short[s]]]] += 1
        if rules.per_octant:
            in_octant[octant[short[s]]] += 1
            if in_octant[octant[short[s]]] == rules.per_octant:
                need[octant[short[s]]] = min(rules.radius, distance[s] + 2 * rules.tie)
        taken[s] = 1
        found += 1
        if found == rules.most:
            for o in range(8):
                need[o] = min(need[o], distance[s] + 2 * rules.tie)
            break
    if rules.per_hole:
        for s in range(size):
            in_hole[hole[member[short[s]]]] = 0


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
def _widen(work: Scratch, rules: Rules) -> tuple[bool, bool]:
    """After a choice: whether it must be made again, and whether with more candidates."""
    reach, safe = address(work.reach), address(work.safe)
    limit, need = address(work.limit), address(work.need)
    again = regather = False
    for o in range(8 if rules.per_octant else 1):
        if need[o] > limit[o]:
            limit[o], again = need[o], True
        elif need[o] >= safe[o] and safe[o] < math.inf:
            grown = need[o] * 1.1 if need[o] < rules.radius else reach[o] * 1.5
            reach[o] = max(safe[o], min(grown, rules.radius))
            again = regather = True
    return again, regather


@kernel
def find_neighbours(
    tree: Tree, rules: Rules, work: Scratch, framed: Array, sequence: Array, barred: Array,
    neighbours: Array, counts: Array,
) -> None:  # fmt: skip
    """For the cells in `sequence`, list the samples chosen, in the order of the tree.

    `barred` is empty, or has the first and last group that each cell may not use.
    """
    cells, order, out = address(framed), address(sequence), address(neighbours)
    reach, limit, need = address(work.reach), address(work.limit), address(work.need)
    member, short, taken = address(work.member), address(work.short), address(work.taken)
    rank, width = address(tree.rank), neighbours.shape[1]
    start, typical = 0, 0.0
    while start < len(sequence):
        stop = _cut_tile(address(work.box), cells, order, start, len(sequence), 1.3 * typical)
        for o in range(8):
            reach[o] = min(1.15 * (need[o] if need[o] < math.inf else typical), rules.radius)
        count = _gather(tree, work, rules)
        for i in range(start, stop):
            at = 6 * order[i]
            for o in range(8):
                limit[o] = min(1.12 * need[o], rules.radius)
            _measure(work, count, cells, at)
            while True:
                size = _shortlist(work, rules, count, cells, at)
                if len(barred):
                    size = _unbarred(tree, work, size, barred[order[i], 0], barred[order[i], 1])
                _sort(tree, work, size, rules.tie)
                _choose(tree, work, rules, size)
                again, regather = _widen(work, rules)
                if not again:
                    break
                if regather:
                    count = _gather(tree, work, rules)
                    _measure(work, count, cells, at)
            found = 0
            for s in range(size):
                out[i * width + found] = rank[member[short[s]]]
                found += taken[s]
            counts[i] = found
        nearest = math.inf
        for o in range(8):
            nearest = min(nearest, need[o])
        typical = nearest if nearest < math.inf else max(typical, reach[0])
        start = stop
