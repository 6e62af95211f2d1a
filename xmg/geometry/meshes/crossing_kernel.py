"""Where vertical lines cross triangles. The lines are sorted into a square of bins in plan."""

import math
from typing import NamedTuple

import numpy as np

from xmg.compute.jit import inline, kernel, plain
from xmg.core.checks import Array

_LINES_A_BIN = 2


class _Bins(NamedTuple):
    plan: Array  # (line, 2), bin by bin and row by row
    starts: Array  # each bin's first line, and then the number of lines
    low: Array  # the corner of the first bin
    per_length: Array  # bins, along x and y
    side: int  # bins along each


@inline
def _span(bins: _Bins, corners: Array, face: int, axis: int) -> tuple[int, int]:
    """The bins from and to that a face may reach along one axis."""
    a, b, c = corners[face, 0, axis], corners[face, 1, axis], corners[face, 2, axis]
    first = (min(a, min(b, c)) - bins.low[axis]) * bins.per_length[axis]
    last = (max(a, max(b, c)) - bins.low[axis]) * bins.per_length[axis] + 1
    return int(min(max(first, 0.0), bins.side)), int(min(max(last, 0.0), bins.side))


@inline
def _facing(corners: Array, face: int, corner: int, x: float, y: float) -> float:
    """Twice the area between a point and the edge across from a corner: that corner's weight."""
    b, c = (corner + 1) % 3, (corner + 2) % 3
    ahead = (corners[face, b, 0] - x) * (corners[face, c, 1] - y)
    return ahead - (corners[face, b, 1] - y) * (corners[face, c, 0] - x)


@kernel
def find_crossings(corners: Array, bins: _Bins, lines: Array, faces: Array, heights: Array) -> int:
    """Fill the last three as far as they have room. Returns the number of crossings."""
    count = 0
    for face in range(len(corners)):
        left, right = _span(bins, corners, face, 0)
        bottom, top = _span(bins, corners, face, 1)
        for row in range(bottom, top):
            first = row * bins.side
            for line in range(bins.starts[first + left], bins.starts[first + right]):
                x, y = bins.plan[line, 0], bins.plan[line, 1]
                u = _facing(corners, face, 0, x, y)
                v = _facing(corners, face, 1, x, y)
                w = _facing(corners, face, 2, x, y)
                if min(u, min(v, w)) > 0 or max(u, max(v, w)) < 0:
                    if count < len(lines):
                        lines[count], faces[count] = line, face
                        z = u * corners[face, 0, 2] + v * corners[face, 1, 2]
                        heights[count] = (z + w * corners[face, 2, 2]) / (u + v + w)
                    count += 1
    return count


def vertical_crossings(corners: Array, plan: Array) -> tuple[Array, Array, Array]:
    """The line, the face and the height of each, upward along each line in turn.

    `corners` is (face, corner, axis), and `plan` has at least one line's x and y.
    """
    side = math.isqrt(len(plan) // _LINES_A_BIN) + 1
    low, extent = plan.min(axis=0), np.ptp(plan, axis=0)
    per_length = (side - 1e-6) / np.maximum(extent, 1e-12)
    column, row = ((plan - low) * per_length).astype(int).T
    order = np.argsort(row * side + column)
    starts = np.append(0, np.cumsum(np.bincount(row * side + column, minlength=side**2)))
    bins = _Bins(plain(plan[order]), plain(starts, np.int64), low, per_length, side)
    room, count = 0, 2 * len(plan)
    while count > room:
        room = count
        lines, faces, heights = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)
        count = find_crossings(corners, bins, lines, faces, heights)
    lines, faces, heights = order[lines[:count]], faces[:count], heights[:count]
    in_order = np.lexsort((heights, lines))
    return lines[in_order], faces[in_order], heights[in_order]
