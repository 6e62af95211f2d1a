"""Kriges every point of eight blocks at a time. A block's points share one factorisation.

With L the factor, u = L^-1 c for a point's covariances c, and e = L^-1 d for the data d, the
estimate is u . e, and the variance that it explains is u . u.
"""

from typing import Any

from xmg.compute.jit import inline, kernel
from xmg.compute.simd import LANES, address, lane, load, splat, store
from xmg.core.checks import Array
from xmg.kriging.kernels.batch_kernel import (
    Batch,
    PackedObservations,
    aim,
    factorise_batch,
    fill_sides,
)
from xmg.kriging.kernels.cholesky_kernel import dot, solve_lower
from xmg.kriging.kernels.covariance_kernel import Packed


@inline
def _whiten_data(work: Batch, data: Array, size: int, first: int) -> None:
    """Into the sides from `first`: a column of ones, and then each column of the data."""
    rhs, rows, stride = address(work.rhs), address(work.rows), len(work.rows)
    for column in range(data.shape[1] + 1):
        at = first + column * stride
        for k in range(size * LANES):
            value = data[max(rows[k], 0), column - 1] if column else 1.0
            rhs[at + k] = value if rows[k] >= 0 else 0.0
        solve_lower(address(work.matrix), size // 4, rhs, at)


@inline
def _shortfall(rhs: Any, at: int, ones: int, size: int, ordinary: bool) -> Any:
    """How far the weights fall short of 1, and ordinary kriging's multiplier."""
    if not ordinary:
        return splat(0.0), splat(0.0)
    shortfall = splat(1.0) - dot(rhs, at, ones, size)
    return shortfall, shortfall / dot(rhs, ones, ones, size)


@kernel
def solve_blocks(
    model: Packed, work: Batch, observed: PackedObservations, cells: Array,
    neighbours: Array, counts: Array, ordinary: bool, offsets: Array, data: Array,
    estimates: Array, explained: Array,
) -> bool:  # fmt: skip
    """Fill estimates (cell, point, variable, column), and add to explained (2, cell, var., var.).

    The first of those two is the mean over the points, and the second is for the block's mean.
    Returns False at a singular system. The sides hold, in turn: each
    variable's u, their means over the points, the ones, and the data.
    """
    matrix, rhs, stride = address(work.matrix), address(work.rhs), len(work.rows)
    n, points, variables, columns = estimates.shape
    means, ones = variables * stride, 2 * variables * stride
    weight = splat(1 / points)
    size = -1
    for start in range(0, n, LANES):
        live = min(LANES, n - start)
        size, singular = factorise_batch(model, work, observed, neighbours, counts, start, size)
        if singular:
            return False
        _whiten_data(work, data, size, ones)
        for at in range(means, ones, LANES):
            store(rhs, at, splat(0.0))
        for point in range(points):
            aim(work, cells, start, offsets[point, 0], offsets[point, 1], offsets[point, 2])
            fill_sides(work, model, size, -1.0)  # the nugget averages out, even on a sample
            for v in range(variables):
                offset = v * stride
                solve_lower(matrix, size // 4, rhs, offset)
                for at in range(offset, offset + size * LANES, LANES):
                    store(rhs, means + at, load(rhs, means + at) + load(rhs, at) * weight)
                shortfall, multiplier = _shortfall(rhs, offset, ones, size, ordinary)
                for column in range(columns):
                    at = ones + (column + 1) * stride
                    estimate = dot(rhs, offset, at, size)
                    if ordinary:
                        estimate += multiplier * dot(rhs, ones, at, size)
                    for i in range(live):
                        estimates[start + i, point, v, column] = lane(estimate, i)
                for u in range(v + 1):
                    gain = dot(rhs, u * stride, offset, size) - shortfall * multiplier
                    for i in range(live):
                        explained[0, start + i, u, v] += lane(gain, i) / points
        for v in range(variables):
            shortfall, multiplier = _shortfall(rhs, means + v * stride, ones, size, ordinary)
            for u in range(v + 1):
                gain = dot(rhs, means + u * stride, means + v * stride, size)
                for i in range(live):
                    both = lane(gain - shortfall * multiplier, i)
                    explained[1, start + i, u, v] = explained[1, start + i, v, u] = both
                    explained[0, start + i, v, u] = explained[0, start + i, u, v]
    return True
