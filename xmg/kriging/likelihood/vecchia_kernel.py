"""The error of each sample's estimate from its own few neighbours, eight samples at a time."""

from xmg.compute.jit import inline, kernel
from xmg.compute.simd import LANES, address, lane, load, splat, store
from xmg.core.checks import Array
from xmg.kriging.kernels.cholesky_kernel import QUAD, factorise, row_start, solve_lower
from xmg.kriging.kernels.covariance_kernel import Packed, correlation, shape_of

_FAR = 1e30  # where the points that pad a short set lie


@inline
def _gather(points: Array, errors: Array, sets: Array, start: int, scratch: Array) -> None:
    """Lay out x, y, z and the error variance of each member of eight sets."""
    for i in range(LANES):
        term = min(start + i, len(sets) - 1)
        for k in range(sets.shape[1]):
            row, at = sets[term, k], k * QUAD + i
            for axis in range(3):
                scratch[at + axis * LANES] = points[row, axis] if row >= 0 else _FAR * (k + 1)
            scratch[at + 3 * LANES] = errors[row] if row >= 0 else 0.0


@inline
def _fill(model: Packed, scratch: Array, size: int, out: Array) -> None:
    members, matrix = address(scratch), address(out)
    for i in range(size):
        for j in range(i):
            store(matrix, row_start(i) + j * QUAD, splat(0.0))
        diagonal = splat(model.total[0, 0]) + load(members, i * QUAD + 3 * LANES)
        store(matrix, row_start(i) + i * QUAD, diagonal)
    for s in range(len(model.shapes)):
        shape, sill = shape_of(model, s), splat(model.sills[s + 1, 0, 0])
        for i in range(size):
            for j in range(i):
                dx = load(members, i * QUAD) - load(members, j * QUAD)
                dy = load(members, i * QUAD + LANES) - load(members, j * QUAD + LANES)
                dz = load(members, i * QUAD + 2 * LANES) - load(members, j * QUAD + 2 * LANES)
                at = row_start(i) + j * QUAD
                store(matrix, at, load(matrix, at) + sill * correlation(model, shape, dx, dy, dz))


@kernel
def whiten(
    model: Packed, points: Array, errors: Array, sets: Array, columns: Array,
    scratch: Array, factor: Array, out: Array,
) -> None:  # fmt: skip
    """For each set's last member: each column's standardised error, then 1 over its sd.

    A set holds rows of distinct points, or -1. Its size is a multiple of four.
    """
    size, count = sets.shape[1], columns.shape[1]
    matrix, side = address(factor), address(scratch)
    last = row_start(size - 1) + (size - 1) * QUAD
    for start in range(0, len(sets), LANES):
        live = min(LANES, len(sets) - start)
        _gather(points, errors, sets, start, scratch)
        _fill(model, scratch, size, factor)
        factorise(matrix, size // 4)
        for i in range(live):
            out[start + i, count] = lane(load(matrix, last), i)
        for column in range(count):
            for i in range(live):
                for k in range(size):
                    row = sets[start + i, k]
                    side[k * LANES + i] = columns[row, column] if row >= 0 else 0.0
            solve_lower(matrix, size // 4, side, 0)
            for i in range(live):
                out[start + i, column] = side[(size - 1) * LANES + i]
