"""Chooses one cell's neighbours among the candidates of its tile.

Sorting settles every case. Where no tie is near the cut, a threshold gives the same samples faster.
"""

import math
from typing import Any

from xmg.compute.jit import inline
from xmg.compute.simd import (
    LANES,
    address,
    append_lanes,
    bits_at_most,
    lane,
    load,
    maximum,
    minimum,
    moved_up,
    splat,
    sqrt,
    store,
    total,
    where_at_most,
    with_lane,
)
from xmg.search.search_state import Rules, Scratch, Tree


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
        excluded = where_at_most(
            splat(first), group, where_at_most(group, splat(last), splat(math.nan))
        )
        store(squared, c, load(squared, c) + excluded)


@inline
def _within(squared: Any, first: int, count: int, bound: float) -> float:
    counted = splat(0.0)
    for c in range(first, first + count, LANES):
        counted += where_at_most(load(squared, c), splat(bound), splat(1.0))
    return total(counted)


@inline
def _cut_for(rules: Rules, squared: Any, count: int, guess: float, farthest: float) -> float:
    """A distance that holds just the most samples allowed, with no tie near it; or else 0."""
    low, high, bound = 0.0, farthest**2, min(guess, farthest) ** 2
    if count < rules.most or not 0 < bound < math.inf:
        return 0.0
    damping, margin = 0.5 * rules.most, 3 * rules.tie
    for _ in range(12):
        inside = _within(squared, 0, count, bound)
        if inside == rules.most:
            cut = math.sqrt(bound)
            clear = cut >= margin and _within(squared, 0, count, (cut - margin) ** 2) == rules.most
            return cut if clear else 0.0
        low, high = (bound, high) if inside < rules.most else (low, bound)
        bound *= (rules.most + damping) / (inside + damping)
        bound = bound if low < bound < high else (low + high) / 2
    return 0.0


@inline
def _shortlist(work: Scratch, count: int, limit: float, short: Any) -> int:
    squared, size = address(work.squared), 0
    for c in range(0, count, LANES):
        size = append_lanes(short, size, bits_at_most(load(squared, c), splat(limit**2)), c)
    return size


@inline
def _shortlist_by_octant(work: Scratch, count: int, short: Any) -> int:
    """The candidates within their octant's `limit`."""
    squared, octant = address(work.squared), address(work.octant)
    limit, size = address(work.limit), 0
    for c in range(0, count, LANES):
        nearest = splat(0.0)
        for i in range(LANES):
            nearest = with_lane(nearest, i, limit[octant[c + i]])
        size = append_lanes(short, size, bits_at_most(load(squared, c), nearest * nearest), c)
    return size


@inline
def _rank_within(work: Scratch, groups: Any, size: int) -> None:
    """Insert each squared distance of `draft` into its group's rising vector of `best`."""
    squared, draft, best = address(work.squared), address(work.draft), address(work.best)
    for s in range(size):
        at = groups[draft[s]] * LANES
        held = load(best, at)
        # With the minimum outermost, LLVM would emit a masked store, which is slow on AMD.
        store(best, at, maximum(moved_up(held), minimum(held, splat(squared[draft[s]]))))


@inline
def _octant_radius(work: Scratch, rules: Rules, size: int) -> int:
    """Put in `need` how far off each octant is full. Returns how many samples fill them."""
    best, last, taken = address(work.best), splat(0.0), 0.0
    for o in range(8):
        store(best, o * LANES, splat(math.inf))
    _rank_within(work, address(work.octant), size)
    for o in range(8):
        last = with_lane(last, o, best[o * LANES + rules.per_octant - 1])
        taken += min(_within(best, o * LANES, LANES, 1e300), rules.per_octant)
    store(address(work.need), 0, minimum(sqrt(last) + splat(3 * rules.tie), splat(rules.radius)))
    return int(taken)


@inline
def _past_ties(squared: Any, tie: float) -> Any:
    """At least the square of a distance that is three ties longer."""
    return squared * splat(1 + 1e-6) + splat(1e7 * tie**2)


@inline
def _keep_nearest(work: Scratch, groups: Any, size: int, per_group: int, tie: float) -> int:
    """Shortlist those of `draft` that are among the nearest of their group, or tie with them."""
    squared, best = address(work.squared), address(work.best)
    draft, short, kept = address(work.draft), address(work.short), 0
    for first in range(0, size, LANES):
        nearest = last = splat(0.0)
        for i in range(LANES):
            c = draft[first + i]
            nearest = with_lane(nearest, i, squared[c])
            last = with_lane(last, i, best[groups[c] * LANES + per_group - 1])
        listed = (1 << min(size - first, LANES)) - 1
        lanes = bits_at_most(nearest, _past_ties(last, tie)) & listed
        kept = append_lanes(short, kept, lanes, first)
    for s in range(kept):
        short[s] = draft[short[s]]
    return kept


@inline
def _thin_holes(work: Scratch, rules: Rules, size: int) -> tuple[int, bool]:
    """Shortlist each hole's nearest, and copy their squared distances to `distance`.

    Returns how many there are, and whether any hole has too many, because of a tie.
    """
    squared, short, best = address(work.squared), address(work.short), address(work.best)
    draft, hole, left = address(work.draft), address(work.hole), address(work.distance)
    for s in range(size):
        store(best, hole[draft[s]] * LANES, splat(math.inf))
    _rank_within(work, hole, size)
    kept, tied = _keep_nearest(work, hole, size, rules.per_hole, rules.tie), False
    for s in range(kept):
        left[s] = squared[short[s]]
        following = best[hole[short[s]] * LANES + rules.per_hole]
        tied |= following <= lane(_past_ties(splat(left[s]), rules.tie), 0)
    store(left, kept, splat(math.nan))
    return kept, tied


@inline
def _within_cut(work: Scratch, size: int, cut: float) -> int:
    left, short, kept = address(work.distance), address(work.short), 0
    for s in range(size):
        short[kept] = short[s]
        kept += left[s] <= cut**2
    return kept


@inline
def _by_distance(work: Scratch, rules: Rules, count: int) -> tuple[int, bool]:
    """These three make a shortlist. They return its size, and whether it is the choice."""
    cut = _cut_for(rules, address(work.squared), count, address(work.need)[0], rules.radius)
    if cut:
        address(work.limit)[0] = cut
        store(address(work.need), 0, splat(cut))
    return _shortlist(work, count, address(work.limit)[0], address(work.short)), cut > 0


@inline
def _by_hole(work: Scratch, rules: Rules, count: int) -> tuple[int, bool]:
    limit = address(work.limit)[0]
    if rules.per_hole >= LANES:
        return _shortlist(work, count, limit, address(work.short)), False
    size = _shortlist(work, count, limit, address(work.draft))
    size, tied = _thin_holes(work, rules, size)
    if tied:
        return size, False
    cut = _cut_for(rules, address(work.distance), size, address(work.need)[0], limit)
    if not cut:
        return size, False
    store(address(work.need), 0, splat(cut))
    return _within_cut(work, size, cut), True


@inline
def _by_octant(work: Scratch, rules: Rules, count: int) -> tuple[int, bool]:
    if rules.per_hole or rules.per_octant > LANES:
        return _shortlist_by_octant(work, count, address(work.short)), False
    size = _shortlist_by_octant(work, count, address(work.draft))
    filling = _octant_radius(work, rules, size)
    size = _keep_nearest(work, address(work.octant), size, rules.per_octant, rules.tie)
    # If the total is what binds, an octant that is not full need not be known to its end.
    unbound = size < rules.most or size == rules.most == 8 * rules.per_octant
    return size, size == filling and unbound


@inline
def choose(tree: Tree, work: Scratch, rules: Rules, count: int, limited: bool | None) -> int:
    """Put the chosen candidates in `short`, and return their number. `need` says how far off.

    Where `limited` is None, numba leaves out the code for octants and holes.
    """
    if limited is None:
        size, resolved = _by_distance(work, rules, count)
    elif rules.per_octant:
        size, resolved = _by_octant(work, rules, count)
    else:
        size, resolved = _by_hole(work, rules, count)
    if resolved:
        return size
    sort_shortlist(tree, work, size, rules.tie)
    return take_in_order(work, rules, size)


@inline
def sort_shortlist(tree: Tree, work: Scratch, size: int, tie: float) -> None:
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
def take_in_order(work: Scratch, rules: Rules, size: int) -> int:
    """Cut the shortlist to the samples taken. `need` gets how far each octant had to be known."""
    short, order, distance = address(work.short), address(work.order), address(work.distance)
    taken, octant, need = address(work.taken), address(work.octant), address(work.need)
    in_hole, in_octant = address(work.in_hole), address(work.in_octant)
    hole = address(work.hole)
    for o in range(8):
        need[o], in_octant[o] = rules.radius, 0
    filled = 0
    for i in range(size):
        s = order[i]
        if rules.per_octant and in_octant[octant[short[s]]] == rules.per_octant:
            continue
        if rules.per_hole:
            if in_hole[hole[short[s]]] == rules.per_hole:
                continue
            in_hole[hole[short[s]]] += 1
        if rules.per_octant:
            in_octant[octant[short[s]]] += 1
            if in_octant[octant[short[s]]] == rules.per_octant:
                need[octant[short[s]]] = min(rules.radius, distance[s] + 2 * rules.tie)
        taken[s] = 1
        filled += 1
        if filled == rules.most:
            for o in range(8):
                need[o] = min(need[o], distance[s] + 2 * rules.tie)
            break
    if rules.per_hole:
        for s in range(size):
            in_hole[hole[short[s]]] = 0
    kept = 0
    for s in range(size):
        short[kept] = short[s]
        kept += taken[s]
    return kept
