"""Settles any choice of neighbours, ties included, by taking a shortlist in order of distance."""

import math

from xmg.core.jit import inline
from xmg.core.simd import address
from xmg.space.search_state import Rules, Scratch, Tree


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
    found = 0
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
        found += 1
        if found == rules.most:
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
