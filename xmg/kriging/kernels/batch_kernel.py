"""The kriging systems of a batch of eight cells, one in each lane, and their weights.

The model has unit sills, so that a pivot shows how well conditioned a system is.
"""

from typing import Any, NamedTuple

import numpy as np

from xmg.compute.jit import inline, kernel
from xmg.compute.simd import LANES, address, aligned, lane, load, splat, store, where_at_most
from xmg.core.checks import Array
from xmg.kriging.kernels.cholesky_kernel import (
    QUAD,
    dot,
    factorise,
    row_start,
    solve_lower,
    solve_upper,
)
from xmg.kriging.kernels.covariance_kernel import (
    Packed,
    at_distance,
    correlation,
    distance,
    has_nugget,
    shape_of,
)

SINGULAR = 1e-12


class PackedObservations(NamedTuple):
    points: Array
    variable_index: Array  # each observation's variable
    errors: Array  # the variance that is added to its diagonal


class Batch(NamedTuple):
    rows: Array  # (size, LANES): the observations. -1 pads a short system.
    coordinates: Array  # (size, 4, LANES): x, y, z and the error
    variable_index: Array  # (size, variables, LANES): 1 for the observation's variable
    sills: Array  # (size, 1 + structures, variables, LANES)
    matrix: Array
    rhs: Array  # (variables + 1, size, LANES); the last is for the ones of ordinary kriging
    targets: Array  # (3, LANES)
    distances: Array  # scratch: (size, LANES)


def batch_for(most: int, model: Packed, more: int = 0) -> Batch:
    """With room for `more` right-hand sides than points need."""
    panels = (most + 3) // 4 + 1  # one to spare, for writes that do not count
    stride = panels * QUAD
    parts, variables, _ = model.sills.shape
    return Batch(
        np.full(stride, -1, np.int64),
        aligned(4 * stride),
        aligned(variables * stride),
        aligned(parts * variables * stride),
        aligned(2 * panels * (panels + 1) * QUAD),
        aligned((variables + 1 + more) * stride),
        aligned(3 * LANES),
        aligned(stride),
    )


@inline
def _aim(work: Batch, cells: Array, start: int) -> None:
    """At a batch's cells."""
    targets = address(work.targets)
    for i in range(LANES):
        cell = min(start + i, len(cells) - 1)
        for axis in range(3):
            targets[axis * LANES + i] = cells[cell, axis]


@inline
def _list_rows(work: Batch, neighbours: Array, counts: Array, start: int) -> tuple[int, bool]:
    """The size of the systems, and whether any has another observation than before."""
    rows, listed, size, changed = address(work.rows), address(neighbours), 0, False
    for cell in range(start, min(start + LANES, len(counts))):
        size = max(size, (counts[cell] + 3) // 4 * 4)
    for i in range(LANES):
        cell = min(start + i, len(counts) - 1)
        count, first = counts[cell], cell * neighbours.shape[1]
        for k in range(size):
            row = listed[first + k] if k < count else -1
            changed |= rows[k * LANES + i] != row
            rows[k * LANES + i] = row
    return size, changed


@inline
def _lay_out(work: Batch, model: Packed, observed: PackedObservations, size: int) -> None:
    """Copy what is known of each observation into its lane. Padding has no kind and no sills."""
    rows, coordinates = address(work.rows), address(work.coordinates)
    variable_index = address(work.variable_index)
    sills = address(work.sills)
    points = address(observed.points)
    parts, variables, _ = model.sills.shape
    for k in range(size):
        for i in range(LANES):
            row = max(rows[k * LANES + i], 0)
            for axis in range(3):
                coordinates[k * QUAD + axis * LANES + i] = points[3 * row + axis]
            coordinates[k * QUAD + 3 * LANES + i] = address(observed.errors)[row]
            kind = address(observed.variable_index)[row] if rows[k * LANES + i] >= 0 else -1
            for v in range(variables):
                variable_index[(k * variables + v) * LANES + i] = 1.0 if kind == v else 0.0
    for k in range(size):
        for c in range(parts * variables):
            sill = splat(0.0)
            for v in range(variables):
                own_sill = splat(address(model.sills)[c * variables + v])
                sill += own_sill * load(variable_index, (k * variables + v) * LANES)
            store(sills, (k * parts * variables + c) * LANES, sill)


@inline
def _offsets(work: Batch, k: int, other: Any, at: int) -> Any:
    coordinates = address(work.coordinates)
    return (
        load(coordinates, k * QUAD) - load(other, at),
        load(coordinates, k * QUAD + LANES) - load(other, at + LANES),
        load(coordinates, k * QUAD + 2 * LANES) - load(other, at + 2 * LANES),
    )


@inline
def _sill_between(work: Batch, model: Packed, i: int, j: int, part: int) -> Any:
    variable_index, sills = address(work.variable_index), address(work.sills)
    parts, variables, _ = model.sills.shape
    here, other = i * variables * LANES, (j * parts + part) * variables * LANES
    sill = load(variable_index, here) * load(sills, other)
    for at in range(LANES, variables * LANES, LANES):
        sill += load(variable_index, here + at) * load(sills, other + at)
    return sill


@inline
def _fill_matrix(work: Batch, model: Packed, size: int) -> None:
    coordinates = address(work.coordinates)
    matrix = address(work.matrix)
    held = address(work.distances)
    with_nugget = has_nugget(model)
    for i in range(size):
        row = row_start(i)
        for j in range(i):
            nugget = splat(0.0)
            if with_nugget:
                dx, dy, dz = _offsets(work, j, coordinates, i * QUAD)
                sill = _sill_between(work, model, i, j, 0)
                nugget = where_at_most(
                    dx * dx + dy * dy + dz * dz, splat(model.coincidence_tolerance), sill
                )
            store(matrix, row + j * QUAD, nugget)
        store(matrix, row + i * QUAD, splat(1.0) + load(coordinates, i * QUAD + 3 * LANES))
    for s in range(1, len(model.sills)):
        shape = shape_of(model, s - 1)
        for i in range(size):
            for j in range(i):  # a loop of their own lets the slow roots overlap
                dx, dy, dz = _offsets(work, j, coordinates, i * QUAD)
                store(held, j * LANES, distance(shape, dx, dy, dz))
            for j in range(i):
                sill, at = _sill_between(work, model, i, j, s), row_start(i) + j * QUAD
                value = at_distance(model, shape, load(held, j * LANES))
                store(matrix, at, load(matrix, at) + sill * value)


@inline
def factorise_batch(
    model: Packed, work: Batch, observed: PackedObservations, neighbours: Array, counts: Array,
    start: int,
    factored: int,
) -> tuple[int, bool]:  # fmt: skip
    """The systems of the eight cells from `start`, unless they are the last batch's.

    Takes the size that is factored. Returns the new one, and whether any system is singular.
    """
    size, changed = _list_rows(work, neighbours, counts, start)
    if size == factored and not changed:
        return size, False
    _lay_out(work, model, observed, size)
    _fill_matrix(work, model, size)
    return size, any_below(factorise(address(work.matrix), size // 4), SINGULAR)


@inline
def any_below(values: Any, limit: float) -> bool:
    singular = False
    for i in range(LANES):
        singular |= lane(values, i) < limit
    return singular


@inline
def fill_sides(work: Batch, model: Packed, size: int, coincidence_tolerance: float) -> None:
    """The covariances between each cell's variables and its neighbours."""
    sills, rhs, stride = address(work.sills), address(work.rhs), len(work.rows)
    parts, variables, _ = model.sills.shape
    for k in range(size):
        dx, dy, dz = _offsets(work, k, address(work.targets), 0)
        same = where_at_most(dx * dx + dy * dy + dz * dz, splat(coincidence_tolerance), splat(1.0))
        for v in range(variables):
            nugget = load(sills, (k * parts * variables + v) * LANES)
            store(rhs, v * stride + k * LANES, same * nugget)
    for s in range(1, parts):
        shape = shape_of(model, s - 1)
        for k in range(size):
            dx, dy, dz = _offsets(work, k, address(work.targets), 0)
            value = correlation(model, shape, dx, dy, dz)
            for v in range(variables):
                sill, at = load(sills, ((k * parts + s) * variables + v) * LANES), k * LANES
                store(rhs, v * stride + at, load(rhs, v * stride + at) + value * sill)


@inline
def _make_unbiased(rhs: Any, ones: int, length: int) -> Any:
    """Turn simple into ordinary kriging, and return the variance that this adds."""
    shortfall = splat(1.0) - dot(rhs, 0, ones, length)
    multiplier = shortfall / dot(rhs, ones, ones, length)
    for at in range(0, length * LANES, LANES):
        store(rhs, at, load(rhs, at) + multiplier * load(rhs, ones + at))
    return multiplier * shortfall


@inline
def solve_sides(
    model: Packed, work: Batch, size: int, length: int, ordinary: bool, start: int,
    covariance: Array,
) -> None:  # fmt: skip
    """Turn the first `size` entries of each side into weights, and fill in the cells' covariances.

    The entries from there to `length` have been through a lower factor of their own.
    """
    matrix, rhs, stride = address(work.matrix), address(work.rhs), len(work.rows)
    variables = covariance.shape[1]
    for v in range(variables + ordinary):
        solve_lower(matrix, size // 4, rhs, v * stride)
    for v in range(variables):
        for u in range(v + 1):
            rest = splat(model.total[u, v]) - dot(rhs, u * stride, v * stride, length)
            if ordinary:
                rest += _make_unbiased(rhs, stride, length)
            for i in range(min(LANES, len(covariance) - start)):
                covariance[start + i, u, v] = covariance[start + i, v, u] = lane(rest, i)
    for v in range(variables):
        solve_upper(matrix, size // 4, rhs, v * stride)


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
        _aim(work, cells, start)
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
