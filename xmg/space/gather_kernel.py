"""Collects the candidates of a tile of cells from the tree."""

import math
from typing import Any

from xmg.core.jit import inline, kernel
from xmg.core.simd import (
    LANES,
    address,
    lane,
    load,
    minimum,
    splat,
    sqrt,
    store,
    total,
    where_at_most,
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
def _wanted(box: Any, rules: Rules, reach: Any, safe: Any, other: Any, low: int, high: int) -> Any:
    """Whether a box is within reach, and `safe` lowered to it if not. Both are squared."""
    gap = _gap(box, other, low, high)
    if rules.per_octant:
        gaps = splat(gap) + load(
            address(LANE_MASKS), LANES * _octants(box, other, low, high, rules)
        )
        wanted = total(where_at_most(gaps, reach, splat(1.0))) > 0
    else:
        gaps, wanted = splat(gap), gap <= lane(reach, 0)
    return wanted, minimum(gaps + splat(math.inf if wanted else 0.0), safe)


@kernel
def gather(tree: Tree, work: Scratch, rules: Rules) -> int:
    """Collect the samples within reach of the tile, in the order of the tree."""
    boxes, points, starts = address(tree.boxes), address(tree.points), address(tree.starts)
    stack, member, near = address(work.stack), address(work.member), address(work.near)
    box, stride, leaves = address(work.box), work.near.shape[1], len(tree.starts) - 1
    reach, safe = load(address(work.reach), 0), splat(math.inf)
    reach *= reach * splat(1 + 1e-14)  # so that the square of a root leaves nothing out
    count, depth = 0, 1
    stack[0] = 1
    while depth:
        depth -= 1
        node = stack[depth]
        wanted, safe = _wanted(box, rules, reach, safe, boxes, 12 * node, 12 * node + 6)
        if node < leaves:
            stack[depth], stack[depth + 1] = 2 * node + 1, 2 * node
            depth += 2 * wanted
        elif wanted:
            for row in range(starts[node - leaves], starts[node - leaves + 1]):
                wanted, safe = _wanted(box, rules, reach, safe, points, 6 * row, 6 * row)
                member[count] = row
                count += wanted
    store(address(work.safe), 0, sqrt(safe))
    for c in range(count):
        for k in range(6):
            near[k * stride + c] = points[6 * member[c] + k]
        near[6 * stride + c] = address(tree.group)[member[c]]
    store(near, count, splat(math.nan))  # fills the last vector with what is never chosen
    return count
