"""Kriging weights in a moving neighbourhood, with each cell's system worked out on its own."""

from xmg.compute.jit import kernel
from xmg.compute.simd import LANES, address, load, splat, store
from xmg.core.checks import Array
from xmg.kriging.kernels.batch_kernel import (
    Batch,
    PackedObservations,
    aim,
    factorise_batch,
    fill_sides,
    solve_sides,
)
from xmg.kriging.kernels.covariance_kernel import Packed


@kernel
def solve_apart(
    model: Packed, work: Batch, observed: PackedObservations, cells: Array, neighbours: Array,
    counts: Array,
    ordinary: bool, waiting: Array, weights: Array, covariance: Array,
) -> bool:  # fmt: skip
    """Fill weights (cell, variable, neighbour) and covariance (cell, variable, variable).

    Only for the batches that are `waiting`. Returns False at a singular system.
    """
    rhs, out, stride = address(work.rhs), address(weights), len(work.rows)
    (n, variables, width), size = weights.shape, -1
    for start in range(0, n, LANES):
        if not waiting[start // LANES]:
            continue
        size, singular = factorise_batch(model, work, observed, neighbours, counts, start, size)
        if singular:
            return False
        aim(work, cells, start, 0.0, 0.0, 0.0)
        fill_sides(work, model, size, model.coincidence_tolerance)
        if ordinary:  # of one variable, whose `variable_index` are 1 but for padding
            for at in range(0, size * LANES, LANES):
                store(rhs, stride + at, load(address(work.variable_index), at))
        solve_sides(model, work, size, size, ordinary, start, covariance)
        for v in range(variables):
            for i in range(min(LANES, n - start)):
                first = ((start + i) * variables + v) * width
                for k in range(counts[start + i]):
                    out[first + k] = rhs[v * stride + k * LANES + i]
    return True


@kernel
def apply_weights(
    weights: Array, neighbours: Array, counts: Array, data: Array, out: Array
) -> None:
    """out[cell, variable, column] is the weighted sum of that column of the data."""
    (_, variables, width), columns = weights.shape, data.shape[1]
    weight_at, listed, values = address(weights), address(neighbours), address(data)
    for cell in range(len(counts)):
        rows = cell * neighbours.shape[1]
        for entry in range(cell * variables, (cell + 1) * variables):
            for c in range(0, columns - LANES + 1, LANES):
                sums = splat(0.0)
                for k in range(counts[cell]):
                    row = listed[rows + k] * columns
                    sums += splat(weight_at[entry * width + k]) * load(values, row + c)
                store(address(out), entry * columns + c, sums)
            for c in range(columns - columns % LANES, columns):
                result = 0.0
                for k in range(counts[cell]):
                    result += weight_at[entry * width + k] * values[listed[rows + k] * columns + c]
                address(out)[entry * columns + c] = result
