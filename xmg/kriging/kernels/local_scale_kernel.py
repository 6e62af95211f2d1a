"""Weighted sums over each cell's nearest samples."""

import math

from xmg.compute.jit import kernel
from xmg.core.checks import Array


@kernel
def nearby_sums(
    points: Array, squares: Array, pinned: Array, cells: Array, neighbours: Array, counts: Array,
    coincidence_tolerance: float, distances: Array, out: Array,
) -> None:  # fmt: skip
    """out[cell] gets the sum of weights, that of weighted squares, and 1 on a pinned sample.

    Weights fall to 0 at the farthest neighbour, so that the sums are continuous.
    """
    for cell in range(len(counts)):
        farthest = weights = total = on_sample = 0.0
        for k in range(counts[cell]):
            row = neighbours[cell, k]
            square = 0.0
            for axis in range(3):
                square += (points[row, axis] - cells[cell, axis]) ** 2
            distances[k] = math.sqrt(square)
            farthest = max(farthest, distances[k])
            if distances[k] <= coincidence_tolerance and pinned[row]:
                on_sample = 1.0
        for k in range(counts[cell] if farthest > 0 else 0):
            weight = (1 - distances[k] / farthest) ** 2
            weights += weight
            total += weight * squares[neighbours[cell, k]]
        out[cell, 0], out[cell, 1], out[cell, 2] = weights, total, on_sample
