"""A balanced tree of bounding boxes, held in plain arrays."""

import numpy as np

from xmg.core.checks import Array
from xmg.space.tree_kernel import arrange


def build_tree(points: Array, leaf_size: int) -> tuple[Array, Array, Array]:
    """Split by the first three columns, and bound all of them.

    Returns the order that makes each leaf a run of rows, where each leaf starts, and the boxes
    as (node, low or high, column). Node 1 is the root, and node i has children 2i and 2i + 1.
    """
    starts = np.array([0, len(points)])
    while starts[-1] - starts[-2] > leaf_size:
        starts = np.sort(np.concatenate([starts, (starts[:-1] + starts[1:]) // 2]))
    leaves = len(starts) - 1
    rows = np.empty((len(points), 4))
    rows[:, :3], rows[:, 3] = points[:, :3], np.arange(len(points))
    arrange(rows, starts.astype(np.int64))
    order = rows[:, 3].astype(np.int64)
    ordered = points.take(order, 0)
    boxes = np.zeros((2 * leaves, 2, points.shape[1]))
    for side, extreme in enumerate((np.minimum, np.maximum)):
        level = extreme.reduceat(ordered, starts[:-1])
        while len(level):
            boxes[len(level) : 2 * len(level), side] = level
            level = extreme(level[:-1:2], level[1::2])
    return order, starts, boxes
