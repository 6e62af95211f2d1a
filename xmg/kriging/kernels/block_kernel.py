"""Kriges every point of eight blocks at a time. A block's points share one factorisation.

With L the factor, u = L^-1 c for a point's covariances c, and e = L^-1 d for the data d, the
estimate is u . e, and the variance that it explains is u . u.
"""

from typing import Any

from xmg.compute.jit import inline, kernel
from xmg.compute.simd import LANES, address, lane, load, splat, store, with_lane
from xmg.core.checks import Array
from xmg.kriging.kernels.batch_kernel import Batch, PackedObservations, factorise_batch, fill_sides
from xmg.kriging.kernels.cholesky_kernel import dot, solve_lower
from xmg.kriging.kernels.covariance_kernel import Packed, correlation, shape_of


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


@inline
def _aim_at_point(work: Batch, cells: Array, offsets: Array, start: int, point: int) -> None:
    targets = address(work.targets)
    for i in range(LANES):
        cell = min(start + i, len(cells) - 1)
        for axis in range(3):
            offset = offsets[min(cell, len(offsets) - 1), point, axis]
            targets[axis * LANES + i] = cells[cell, axis] + offset


@inline
def _estimate(
    work: Batch, side: int, ones: int, size: int, ordinary: bool, out: Array, start: int,
    point: int, v: int,
) -> None:  # fmt: skip
    """out[start:, point, v] gets the estimates from the whitened covariances at `side`."""
    rhs = address(work.rhs)
    multiplier = _shortfall(rhs, side, ones, size, ordinary)[1]
    for column in range(out.shape[3]):
        at = ones + (column + 1) * len(work.rows)
        estimate = dot(rhs, side, at, size)
        if ordinary:
            estimate += multiplier * dot(rhs, ones, at, size)
        for i in range(min(LANES, len(out) - start)):
            out[start + i, point, v, column] = lane(estimate, i)


@kernel
def solve_blocks(
    model: Packed, work: Batch, observed: PackedObservations, cells: Array,
    neighbours: Array, counts: Array, ordinary: bool, offsets: Array, data: Array,
    estimates: Array, explained: Array,
) -> bool:  # fmt: skip
    """Fill estimates (cell, point, variable, column), and add to explained (2, cell, var., var.).

    The first of those two is the mean over the points, and the second is for the block's mean.
    Estimates with room for one point get the block's mean. `offsets` are as in a `Placement`.
    Returns False at a singular system. The sides hold, in turn: each
    variable's u, their means over the points, the ones, and the data.
    """
    matrix, rhs, stride = address(work.matrix), address(work.rhs), len(work.rows)
    (n, kept, variables, _), points = estimates.shape, offsets.shape[1]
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
            _aim_at_point(work, cells, offsets, start, point)
            fill_sides(work, model, size, -1.0)  # the nugget averages out, even on a sample
            for v in range(variables):
                offset = v * stride
                solve_lower(matrix, size // 4, rhs, offset)
                for at in range(offset, offset + size * LANES, LANES):
                    store(rhs, means + at, load(rhs, means + at) + load(rhs, at) * weight)
                shortfall, multiplier = _shortfall(rhs, offset, ones, size, ordinary)
                if kept > 1:
                    _estimate(work, offset, ones, size, ordinary, estimates, start, point, v)
                for u in range(v + 1):
                    gain = dot(rhs, u * stride, offset, size) - shortfall * multiplier
                    for i in range(live):
                        explained[0, start + i, u, v] += lane(gain, i) / points
        for v in range(variables):
            shortfall, multiplier = _shortfall(rhs, means + v * stride, ones, size, ordinary)
            if kept == 1:
                _estimate(work, means + v * stride, ones, size, ordinary, estimates, start, 0, v)
            for u in range(v + 1):
                gain = dot(rhs, means + u * stride, means + v * stride, size)
                for i in range(live):
                    both = lane(gain - shortfall * multiplier, i)
                    explained[1, start + i, u, v] = explained[1, start + i, v, u] = both
                    explained[0, start + i, v, u] = explained[0, start + i, u, v]
    return True


@inline
def _lags(offsets: Array, block: int, point: int, first: int, axis: int) -> Any:
    """From one of a block's points to the eight from `first`."""
    lags = splat(0.0)
    for i in range(min(LANES, offsets.shape[1] - first)):
        lags = with_lane(lags, i, offsets[block, first + i, axis] - offsets[block, point, axis])
    return lags


@kernel
def mean_covariances(model: Packed, offsets: Array, out: Array) -> None:
    """out[block] gets the mean over all the pairs of its points, without the nugget."""
    blocks, points, _ = offsets.shape
    variables = out.shape[1]
    for block in range(blocks):
        for u in range(variables):
            for v in range(variables):
                out[block, u, v] = 0.0
        for s in range(1, len(model.sills)):
            shape, total = shape_of(model, s - 1), float(points)
            for point in range(points):
                for first in range(point + 1, points, LANES):
                    dx = _lags(offsets, block, point, first, 0)
                    dy = _lags(offsets, block, point, first, 1)
                    dz = _lags(offsets, block, point, first, 2)
                    values = correlation(model, shape, dx, dy, dz)
                    for i in range(min(LANES, points - first)):
                        total += 2 * lane(values, i)
            for u in range(variables):
                for v in range(variables):
                    out[block, u, v] += model.sills[s, u, v] * total / points**2
