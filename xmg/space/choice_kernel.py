"""Chooses one cell's neighbours among the candidates of its tile.

Sorting settles every case. Where no tie is near the cut, a threshold gives the same samples faster.
"""

import math
from typing import Any

from xmg.core.jit import inline
from xmg.core.simd import (
    LANES,
    address,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    total,
    where_at_most,
)
from xmg.space.search_state import FEW, LANE_MASKS, Rules, Scratch, Tree


@inline
def _octant(dx: float, dy: float, dz: float, level: float) -> int:
    """GSLIB's rule, which gives each half axis to a different quadrant."""
    first = (dx <= level) & (dy > level)
    second = (dx > level) & (dy >= -level)
    fourth = (dx < -level) & (dy <= level)
    return 2 - 2 * first - second + fourth + 4 * (dz < -level)


@inline
def measure(work: Scratch, rules: Rules, count: int, cells: Any, at: int) -> None:
    """The squared distance and the octant of each candidate."""
    near, squared, stride = address(work.near), address(work.squared), work.near.shape[1]
    x, y, z = splat(cells[at]), splat(cells[at + 1]), splat(cells[at + 2])
    for c in range(0, count, LANES):
        dx, dy, dz = load(near, c) - x, load(near, stride + c) - y, load(near, 2 * stride + c) - z
        store(squared, c, dx * dx + dy * dy + dz * dz)
    octant, east, north, up = address(work.octant), cells[at + 3], cells[at + 4], cells[at + 5]
    for c in range(count if rules.per_octant else 0):
        a, b = near[3 * stride + c] - east, near[4 * stride + c] - north
        octant[c] = _octant(a, b, near[5 * stride + c] - up, rules.level)


@inline
def bar(work: Scratch, count: int, first: int, last: int) -> None:
    """Give the candidates of some groups a distance of NaN."""
    near, squared = address(work.near), address(work.squared)
    for c in range(0, count, LANES):
        group = load(near, 6 * work.near.shape[1] + c)
        barred = where_at_most(
            splat(first), group, where_at_most(group, splat(last), splat(math.nan))
        )
        store(squared, c, load(squared, c) + barred)


@inline
def _within(squared: Any, count: int, bound: float) -> float:
    found = splat(0.0)
    for c in range(0, count, LANES):
        found += where_at_most(load(squared, c), splat(bound), splat(1.0))
    return total(found)


@inline
def _limit_to_nearest(work: Scratch, rules: Rules, count: int) -> bool:
    """Whether a `limit` was found that holds just the most samples allowed."""
    squared, damping = address(work.squared), 0.5 * rules.most
    low, high, bound = 0.0, rules.radius**2, address(work.need)[0] ** 2
    for _ in range(12 if count >= rules.most and 0 < bound < math.inf else 0):
        found = _within(squared, count, bound)
        if found == rules.most:
            cut, margin = math.sqrt(bound), 3 * rules.tie
            if cut < margin or _within(squared, count, (cut - margin) ** 2) < rules.most:
                break
            address(work.limit)[0] = cut
            return True
        low, high = (bound, high) if found < rules.most else (low, bound)
        bound *= (rules.most + damping) / (found + damping)
        bound = bound if low < bound < high else (low + high) / 2
    return False


@inline
def _shortlist(work: Scratch, rules: Rules, count: int) -> int:
    """The candidates within `limit` of the cell."""
    squared, short = address(work.squared), address(work.short)
    octant, limit, size = address(work.octant), address(work.limit), 0
    if rules.per_octant == 0:
        bound = limit[0] ** 2
        for c in range(count):
            short[size] = c
            size += squared[c] <= bound
        return size
    for c in range(count):
        short[size] = c
        size += squared[c] <= limit[octant[c]] ** 2
    return size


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
def _take_in_order(tree: Tree, work: Scratch, rules: Rules, size: int) -> int:
    """Cut the shortlist to the samples taken. `need` gets how far each octant had to be known."""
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
    kept = 0
    for s in range(size):
        short[kept] = short[s]
        kept += taken[s]
    return kept


@inline
def _octant_reach(work: Scratch, rules: Rules, size: int) -> int:
    """Put in `need` how far off each octant is full. Returns how many samples fill them."""
    squared, octant, best = address(work.squared), address(work.octant), address(work.best)
    short, room = address(work.short), rules.per_octant * LANES
    for at in range(0, room, LANES):
        store(best, at, splat(math.inf))
    for s in range(size):  # an insertion sort in every lane at once
        value = splat(squared[short[s]]) + load(address(LANE_MASKS), LANES << octant[short[s]])
        value = minimum(value, splat(math.inf))
        for at in range(0, room, LANES):
            held = load(best, at)
            store(best, at, minimum(value, held))
            value = maximum(value, held)
    reach = sqrt(load(best, room - LANES)) + splat(3 * rules.tie)
    store(address(work.need), 0, minimum(reach, splat(rules.radius)))
    found = splat(0.0)
    for at in range(0, room, LANES):
        found += where_at_most(load(best, at), splat(1e300), splat(1.0))
    return int(total(found))


@inline
def _within_need(work: Scratch, size: int) -> int:
    squared, short = address(work.squared), address(work.short)
    octant, need, kept = address(work.octant), address(work.need), 0
    for s in range(size):
        c = short[kept] = short[s]
        kept += squared[c] <= need[octant[c]] ** 2
    return kept


@inline
def choose(tree: Tree, work: Scratch, rules: Rules, count: int) -> int:
    """Put the chosen candidates in `short`, and return their number. `need` says how far off."""
    cut = not (rules.per_hole or rules.per_octant) and _limit_to_nearest(work, rules, count)
    size = _shortlist(work, rules, count)
    if cut:
        store(address(work.need), 0, splat(address(work.limit)[0]))
        return size
    if 0 < rules.per_octant <= FEW and not rules.per_hole:
        filling = _octant_reach(work, rules, size)
        size = _within_need(work, size)
        # If the total is what binds, an octant that is not full need not be known to its end.
        if size == filling and (size < rules.most or size == rules.most == 8 * rules.per_octant):
            return size
    _sort(tree, work, size, rules.tie)
    return _take_in_order(tree, work, rules, size)
