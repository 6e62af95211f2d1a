"""A balanced tree of bounding boxes, held in plain arrays."""

import math
from typing import Any

import numpy as np

from xmg.compute.jit import inline, kernel
from xmg.compute.simd import address
from xmg.core.checks import Array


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


@inline
def _longest_axis(rows: Any, low: int, high: int) -> int:
    longest, most = 0, 0.0
    for axis in range(3):
        least, greatest = math.inf, -math.inf
        for i in range(low, high):
            least, greatest = min(least, rows[4 * i + axis]), max(greatest, rows[4 * i + axis])
        if greatest - least > most:
            longest, most = axis, greatest - least
    return longest


@inline
def _to_the_front(rows: Any, low: int, high: int, axis: int, pivot: float, or_equal: bool) -> int:
    """The rows below the pivot; returns where they end. Always swapping spares a branch."""
    end = low
    for i in range(low, high):
        value = rows[4 * i + axis]
        for k in range(4):
            rows[4 * i + k], rows[4 * end + k] = rows[4 * end + k], rows[4 * i + k]
        end += (value < pivot) | (or_equal & (value == pivot))
    return end


@inline
def _split(rows: Any, low: int, middle: int, high: int) -> None:
    """Hoare's selection, along the longest axis."""
    axis, draw = _longest_axis(rows, low, high), middle
    while low < middle < high:
        # A fixed place for the pivot would take quadratic time on samples along an arch.
        draw = (draw * 1103515245 + 12345) % 2**31
        pivot = rows[4 * (low + (draw * (high - low) >> 31)) + axis]
        below = _to_the_front(rows, low, high, axis, pivot, False)
        if below >= middle:
            high = below
        elif below > low:
            low = below
        else:  # the pivot is the least. The row at `low` goes in any case, in case it is NaN.
            low = max(_to_the_front(rows, low, high, axis, pivot, True), low + 1)


@kernel
def arrange(rows: Array, starts: Array) -> None:
    """`starts` are those of the leaves, whose number is a power of two, and then the end."""
    step = len(starts) - 1
    while step > 1:
        for leaf in range(0, len(starts) - 1, step):
            _split(address(rows), starts[leaf], starts[leaf + step // 2], starts[leaf + step])
        step //= 2
