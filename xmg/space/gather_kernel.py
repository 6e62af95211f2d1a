"""Collects the candidates of a tile of cells from the tree."""

import math
from typing import Any

from xmg.core.jit import inline, kernel
from xmg.core.simd import (
    LANES,
    address,
    bits_at_most,
    lane,
    load,
    minimum,
    splat,
    sqrt,
    store,
)
from xmg.space.search_state import LANE_MASKS, Rules, Scratch, Tree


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
    tree: Tree, work: Scratch, leaf: int, reach: float, count: int
) -> tuple[int, float]:
    """Add its samples within a squared reach. Returns the new count, and the least gap left out."""
    points, starts, member = address(tree.points), address(tree.starts), address(work.member)
    left_out = math.inf
    for row in range(starts[leaf], starts[leaf + 1]):
        gap = _gap(address(work.box), points, 6 * row, 6 * row)
        member[count] = row
        count += gap <= reach
        left_out = min(left_out, gap if gap > reach else math.inf)
    return count, left_out


@inline
def _largest(values: Any) -> float:
    """Of those that are not NaN."""
    result = 0.0
    for i in range(LANES):
        result = lane(values, i) if lane(values, i) > result else result
    return result


@kernel
def gather(tree: Tree, work: Scratch, rules: Rules) -> int:
    """Collect the samples within reach of the tile, in the order of the tree."""
    boxes, points = address(tree.boxes), address(tree.points)
    stack, member, near = address(work.stack), address(work.member), address(work.near)
    box, stride, leaves = address(work.box), work.near.shape[1], len(tree.starts) - 1
    reach, safe = load(address(work.reach), 0), splat(math.inf)
    reach *= reach * splat(1 + 1e-14)  # so that the square of a root leaves nothing out
    count, depth = 0, 1
    stack[0] = 1
    while depth:
        depth -= 1
        node = stack[depth]
        low, high = 12 * node, 12 * node + 6
        octants = _octants(box, boxes, low, high, rules) if rules.per_octant else 1
        seen = load(address(LANE_MASKS), LANES * octants)
        gaps = seen + splat(_gap(box, boxes, low, high))
        if not bits_at_most(gaps, reach):
            safe = minimum(gaps, safe)
        elif node < leaves:
            stack[depth], stack[depth + 1] = 2 * node + 1, 2 * node
            depth += 2
        else:
            farthest = _largest(seen + reach)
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
