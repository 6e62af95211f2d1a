"""Kriging weights for eight nearby cells, which have most of their neighbours in common.

A table holds the covariances among all of the batch's neighbours, with the common ones first. These
are eliminated once, for all eight, which leaves each cell a small system of its own. The columns
after the neighbours' are the right-hand sides, so the same sweep reduces them.

Rounding then depends on a cell's batch, so ill-conditioned systems are left to `solve_apart`.
"""

from typing import Any, NamedTuple

import numpy as np

from xmg.compute.jit import inline, kernel
from xmg.compute.simd import LANES, address, aligned, load, splat, store, with_lane
from xmg.core.checks import Array
from xmg.kriging.kernels.batch_kernel import Batch, PackedObservations, any_below, solve_sides
from xmg.kriging.kernels.cholesky_kernel import QUAD, factorise, less, load4, row_start, store4
from xmg.kriging.kernels.covariance_kernel import (
    Packed,
    Sites,
    fill_columns,
    frame_coordinates,
    sites_for,
)
from xmg.kriging.kernels.elimination_kernel import eliminate, splat4

_STEADY = 1e-3  # the smallest pivot at which the order of elimination is of no account
_MOST = 2.5  # a batch's neighbours over one cell's, up to which sharing pays
_ALL = 2**LANES - 1


class Table(NamedTuple):
    users: Array  # for each observation, a bit for each cell of the batch that uses it
    slots: Array  # and its row of the table
    met: Array  # the batch's observations
    owners: Array  # the same, by slot
    sites: Sites  # the observations, and then the cells
    entries: Array  # (columns, columns), on and right of the diagonal
    weights: Array  # (columns, LANES)


def table_for(observations: int, most: int, model: Packed) -> Table:
    variables = len(model.total)
    # An odd number of cache lines a row keeps a column from falling into one cache set.
    columns = (int(_MOST * most) // LANES + variables + 2 | 1) * LANES
    return Table(
        np.zeros(observations, np.uint8),
        np.zeros(observations, np.int32),
        np.zeros(LANES * most + 1, np.int64),
        np.zeros(columns, np.int64),
        sites_for(columns, model),
        aligned(columns * columns),
        aligned(columns * LANES),
    )


@inline
def _meet(table: Table, neighbours: Array, counts: Array, start: int) -> tuple[int, int]:
    """Mark who uses each observation. Returns how many there are, and the most of one cell."""
    users, met, listed = address(table.users), address(table.met), address(neighbours)
    used = most = 0
    for i in range(LANES):
        cell = min(start + i, len(counts) - 1)
        first, most = cell * neighbours.shape[1], max(most, counts[cell])
        for k in range(first, first + counts[cell]):
            row = met[used] = listed[k]
            used += users[row] == 0
            users[row] |= 1 << i
    return used, most


@inline
def _give_slots(table: Table, used: int) -> int:
    """The common observations go first. Returns how many of them make whole panels of four."""
    users, met, owners = address(table.users), address(table.met), address(table.owners)
    common, others = 0, used
    for k in range(used):
        owners[common] = owners[others - 1] = met[k]  # the wrong one is overwritten later
        by_all = users[met[k]] == _ALL
        common, others = common + by_all, others - 1 + by_all
    for slot in range(used):
        address(table.slots)[owners[slot]] = slot
    return common // 4 * 4


@inline
def _list_own(table: Table, work: Batch, common: int, used: int, size: int) -> None:
    """Each lane's other slots, in rising order. Slot `used`, which is empty, pads them."""
    users, owners, rows = address(table.users), address(table.owners), address(work.rows)
    for i in range(LANES):
        at = i
        for slot in range(common, used):
            rows[at] = slot
            at += LANES * (users[owners[slot]] >> i & 1)
        for rest in range(at, size * LANES, LANES):
            rows[rest] = used


@inline
def _forget(table: Table, used: int) -> None:
    for k in range(used):
        address(table.users)[address(table.met)[k]] = 0


@inline
def _place(sites: Sites, column: int, points: Any, row: int, variable: int, origin: Any) -> None:
    """A variable of -1 marks a column that only pads."""
    stride = len(sites.variable_index)
    for axis in range(3):
        address(sites.coordinates)[axis * stride + column] = points[3 * row + axis] - origin[axis]
    address(sites.variable_index)[column] = variable


@inline
def _give_sills(sites: Sites, model: Packed, count: int) -> None:
    stride, (parts, variables, _) = len(sites.variable_index), model.sills.shape
    variable_index, sills = address(sites.variable_index), address(sites.sills)
    for k in range(parts * variables):
        for column in range(count):
            sill = address(model.sills)[k * variables + max(variable_index[column], 0)]
            sills[k * stride + column] = sill if variable_index[column] >= 0 else 0.0


@inline
def _fill_table(
    table: Table, model: Packed, observed: PackedObservations, cells: Array, start: int, used: int
) -> tuple[int, int]:
    """Returns the first column of the right-hand sides, and that of ordinary kriging's ones."""
    owners, entries, stride = address(table.owners), address(table.entries), len(table.owners)
    points, variable_index = address(observed.points), address(observed.variable_index)
    sites, origin = table.sites, (cells[start, 0], cells[start, 1], cells[start, 2])
    first = (used // LANES + 1) * LANES
    ones = first + len(model.total) * LANES
    for slot in range(used):
        _place(sites, slot, points, owners[slot], variable_index[owners[slot]], origin)
    for slot in range(used, first):
        _place(sites, slot, address(cells), start, -1, origin)
    for k in range(ones - first):
        cell = min(start + k % LANES, len(cells) - 1)
        _place(sites, first + k, address(cells), cell, k // LANES, origin)
    _give_sills(sites, model, ones)
    frame_coordinates(model, address(sites.coordinates), stride, ones)
    for c in range(0, ones, LANES):
        fill_columns(model, sites, 0, min(c + LANES, used), c, entries, stride)
    for slot in range(used):
        at = slot * stride
        entries[at + slot] = 1 + address(observed.errors)[owners[slot]]
        store(entries, at + ones, splat(1.0))
    for slot in range(used, used // 4 * 4 + 4):
        for c in range(0, ones + LANES, LANES):
            store(entries, slot * stride + c, splat(0.0))
    return first, ones


@inline
def _copy_own(table: Table, work: Batch, used: int, size: int) -> None:
    """Each lane's matrix, from the reduced rows."""
    entries, rows, matrix = address(table.entries), address(work.rows), address(work.matrix)
    stride = len(table.owners)
    for j in range(size):
        offset = j * LANES
        starts = (
            rows[offset] * stride, rows[offset + 1] * stride, rows[offset + 2] * stride,
            rows[offset + 3] * stride,
            rows[offset + 4] * stride, rows[offset + 5] * stride, rows[offset + 6] * stride,
            rows[offset + 7] * stride,
        )  # fmt: skip
        for i in range(j, size):
            at = row_start(i) + j * QUAD
            for k in range(LANES):
                matrix[at + k] = entries[starts[k] + rows[i * LANES + k]]
        diagonal = row_start(j) + j * QUAD
        for k in range(LANES):
            matrix[diagonal + k] += rows[offset + k] == used


@inline
def _copy_side(table: Table, work: Batch, column: int, at: int, common: int, size: int) -> None:
    """A lane's own entries, and then the common ones."""
    entries, rows, rhs = address(table.entries), address(work.rows), address(work.rhs)
    stride = len(table.owners)
    for offset in range(0, size * LANES, LANES):
        value = splat(0.0)
        for i in range(LANES):
            value = with_lane(value, i, entries[rows[offset + i] * stride + column + i])
        store(rhs, at + offset, value)
    for slot in range(common):
        store(rhs, at + (size + slot) * LANES, load(entries, slot * stride + column))


@inline
def _all_weights(table: Table, work: Batch, at: int, common: int, used: int, size: int) -> None:
    """The weight of each slot: the lanes' own from a side, and the common by back-substitution."""
    entries, weights, stride = address(table.entries), address(table.weights), len(table.owners)
    rows, rhs = address(work.rows), address(work.rhs)
    for slot in range(common, used):
        store(weights, slot * LANES, splat(0.0))
    for k in range(size * LANES):
        weights[rows[k] * LANES + k % LANES] = rhs[at + k]
    for top in range(common - 4, -1, -4):
        quad = load4(rhs, at + (size + top) * LANES, LANES)
        for c in range(used - 1, top + 3, -1):
            quad = less(quad, splat4(entries, top * stride + c, stride), load(weights, c * LANES))
        store4(weights, top * LANES, quad, LANES)
        for j in range(top + 3, top - 1, -1):
            value = load(weights, j * LANES)
            for c in range(top + 3, j, -1):
                value -= splat(entries[j * stride + c]) * load(weights, c * LANES)
            store(weights, j * LANES, value * splat(entries[j * stride + j]))


@kernel
def solve_shared(
    model: Packed, work: Batch, table: Table, observed: PackedObservations, cells: Array,
    neighbours: Array,
    counts: Array, ordinary: bool, waiting: Array, weights: Array, covariance: Array,
) -> None:  # fmt: skip
    """As `solve_apart`, for the batches that suit it. Those are no longer `waiting`."""
    out, listed, slots = address(weights), address(neighbours), address(table.slots)
    stride, (n, variables, width) = len(work.rows), weights.shape
    for start in range(0, n, LANES):
        used, most = _meet(table, neighbours, counts, start)
        if used > _MOST * most:
            _forget(table, used)
            continue
        common = _give_slots(table, used)
        size = (most - common + 3) // 4 * 4
        _list_own(table, work, common, used, size)
        _forget(table, used)
        first, ones = _fill_table(table, model, observed, cells, start, used)
        entries, end = address(table.entries), ones + LANES * ordinary
        if not eliminate(entries, len(table.owners), common, used, end, _STEADY):
            return
        _copy_own(table, work, used, size)
        if any_below(factorise(address(work.matrix), size // 4), _STEADY):
            return
        for v in range(variables + ordinary):
            _copy_side(table, work, first + v * LANES, v * stride, common, size)
        solve_sides(model, work, size, size + common, ordinary, start, covariance)
        for v in range(variables):
            _all_weights(table, work, v * stride, common, used, size)
            for i in range(min(LANES, n - start)):
                at, rows = ((start + i) * variables + v) * width, (start + i) * neighbours.shape[1]
                for k in range(counts[start + i]):
                    out[at + k] = address(table.weights)[slots[listed[rows + k]] * LANES + i]
        waiting[start // LANES] = False
