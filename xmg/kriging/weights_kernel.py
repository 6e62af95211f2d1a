"""Kriging weights in a moving neighbourhood, for eight cells at a time.

Nearby cells share most of their neighbours. So each observation is given a slot in a small cache
when first met, and its covariances with the other slots are computed once. A batch copies its
matrices from the cache, and skips even that where its neighbours are those of the last batch.
The model has unit sills, so that a pivot shows how well conditioned a system is.
"""

from typing import Any, NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.core.jit import inline, kernel
from xmg.core.simd import (
    LANES,
    address,
    aligned,
    lane,
    load,
    splat,
    store,
    where_at_most,
    with_lane,
)
from xmg.kriging.cholesky_kernel import QUAD, dot, factorise, panel_start, solve_lower, solve_upper
from xmg.kriging.covariance_kernel import Packed, correlation

SINGULAR = 1e-12
_KEPT = 3  # the cache is emptied once it holds this many neighbourhoods


class Workspace(NamedTuple):
    slot_of: Array  # for each observation; 0 when it is not in the cache
    owner: Array  # for each slot. Slot 0 pads short systems, and has no covariance with any.
    place: Array  # (3, slots)
    errors: Array  # for each slot, the variance that is added to the diagonal
    sills: Array  # (1 + structures, variables, slots)
    cache: Array  # (slots, slots)
    slots: Array  # (size, LANES), for the batch
    matrix: Array
    sides: Array  # (variables + 1, size, LANES); the last is for the ones of ordinary kriging
    targets: Array  # (3, LANES)


def workspace_for(observations: int, most: int, model: Packed, more: int = 0) -> Workspace:
    """With room for `more` right-hand sides than points need."""
    panels = most // 4 + 1
    size, (parts, variables, _) = 4 * panels, model.sills.shape
    # An odd number of cache lines a row keeps a column from falling into one cache set.
    room = (min(observations, (_KEPT + LANES) * size) // LANES + 1 | 1) * LANES
    return Workspace(
        np.zeros(observations, np.int32),
        np.zeros(room, np.int64),
        aligned(3 * room),
        aligned(room),
        aligned(parts * variables * room),
        aligned(room * room),
        np.zeros(size * LANES, np.int64),
        aligned(2 * panels * (panels + 1) * QUAD),
        aligned((variables + 1 + more) * size * LANES),
        aligned(3 * LANES),
    )


@inline
def _pick(values: Any, start: int, slots: Any, at: int) -> Any:
    """For each lane, the value of the slot that the lane uses."""
    result = splat(0.0)
    for i in range(LANES):
        result = with_lane(result, i, values[start + slots[at + i]])
    return result


@inline
def _admit(work: Workspace, model: Packed, slot: int, points: Any, row: int, variable: int) -> None:
    """Put an observation in a new slot, with its covariances to all the earlier ones."""
    place, sills, cache = address(work.place), address(work.sills), address(work.cache)
    room, (parts, variables, _) = len(work.owner), model.sills.shape
    for k in range(3):
        place[k * room + slot] = points[3 * row + k]
    for k in range(parts * variables):
        sills[k * room + slot] = address(model.sills)[k * variables + variable]
    x, y, z = splat(points[3 * row]), splat(points[3 * row + 1]), splat(points[3 * row + 2])
    for c in range(0, slot + 1, LANES):
        dx, dy, dz = load(place, c) - x, load(place, room + c) - y, load(place, 2 * room + c) - z
        nugget = load(sills, variable * room + c)
        value = where_at_most(dx * dx + dy * dy + dz * dz, splat(model.touch), nugget)
        for s in range(1, parts):
            sill = load(sills, (s * variables + variable) * room + c)
            value += sill * correlation(model, s - 1, dx, dy, dz)
        store(cache, slot * room + c, value)
    for c in range(slot):
        cache[c * room + slot] = cache[slot * room + c]


@inline
def _copy_matrices(work: Workspace, size: int) -> None:
    cache, slots, matrix = address(work.cache), address(work.slots), address(work.matrix)
    room = len(work.owner)
    for i in range(size):
        row, own = panel_start(i // 4) + i % 4 * LANES, i * LANES
        starts = (
            slots[own] * room, slots[own + 1] * room, slots[own + 2] * room,
            slots[own + 3] * room, slots[own + 4] * room, slots[own + 5] * room,
            slots[own + 6] * room, slots[own + 7] * room,
        )  # fmt: skip
        for j in range(i):
            value = splat(0.0)
            for k in range(LANES):
                value = with_lane(value, k, cache[starts[k] + slots[j * LANES + k]])
            store(matrix, row + j * QUAD, value)
        store(matrix, row + i * QUAD, splat(1.0) + _pick(address(work.errors), 0, slots, own))


@inline
def fill_sides(work: Workspace, model: Packed, size: int, touch: float) -> None:
    """The covariances between each cell's variables and its neighbours."""
    place, sills, slots = address(work.place), address(work.sills), address(work.slots)
    sides, targets = address(work.sides), address(work.targets)
    room, (parts, variables, _) = len(work.owner), model.sills.shape
    stride = len(work.slots)
    for at in range(0, size * LANES, LANES):
        dx = _pick(place, 0, slots, at) - load(targets, 0)
        dy = _pick(place, room, slots, at) - load(targets, LANES)
        dz = _pick(place, 2 * room, slots, at) - load(targets, 2 * LANES)
        same = where_at_most(dx * dx + dy * dy + dz * dz, splat(touch), splat(1.0))
        for v in range(variables):
            store(sides, v * stride + at, same * _pick(sills, v * room, slots, at))
        for s in range(1, parts):
            shape = correlation(model, s - 1, dx, dy, dz)
            for v in range(variables):
                sill = _pick(sills, (s * variables + v) * room, slots, at)
                store(sides, v * stride + at, load(sides, v * stride + at) + shape * sill)


@inline
def _make_unbiased(work: Workspace, size: int) -> Any:
    """Turn simple into ordinary kriging, and return the variance that this adds."""
    sides, slots, ones = address(work.sides), address(work.slots), len(work.slots)
    for k in range(size * LANES):
        sides[ones + k] = 1.0 if slots[k] else 0.0
    solve_lower(address(work.matrix), size // 4, sides, ones)
    shortfall = splat(1.0) - dot(sides, 0, ones, size)
    multiplier = shortfall / dot(sides, ones, ones, size)
    for at in range(0, size * LANES, LANES):
        store(sides, at, load(sides, at) + multiplier * load(sides, ones + at))
    return multiplier * shortfall


@inline
def empty_cache(work: Workspace, used: int) -> None:
    for slot in range(1, used):
        work.slot_of[work.owner[slot]] = 0


@inline
def aim(work: Workspace, cells: Array, start: int, dx: float, dy: float, dz: float) -> None:
    """At a batch's cells, moved by this much."""
    targets = address(work.targets)
    for i in range(LANES):
        cell = min(start + i, len(cells) - 1)
        targets[i] = cells[cell, 0] + dx
        targets[LANES + i] = cells[cell, 1] + dy
        targets[2 * LANES + i] = cells[cell, 2] + dz


@inline
def factorise_batch(
    model: Packed, work: Workspace, locations: Array, kinds: Array, errors: Array,
    neighbours: Array, counts: Array, start: int, factored: int, used: int, failed: int,
) -> tuple[int, int, int]:  # fmt: skip
    """The systems of the eight cells from `start`, unless they are the last batch's.

    Takes and returns the size that is factored, the slots used, and the first singular cell or -1.
    """
    points, listed = address(locations), address(neighbours)
    slot_of, owner, slots = address(work.slot_of), address(work.owner), address(work.slots)
    live, size = min(LANES, len(counts) - start), 0
    for i in range(live):
        size = max(size, (counts[start + i] + 3) // 4 * 4)
    if used > _KEPT * len(work.slots) // LANES and len(work.owner) <= len(kinds):
        empty_cache(work, used)
        used, factored = 1, -1
    changed = size != factored
    for i in range(LANES):
        cell = start + min(i, live - 1)
        count, first = counts[cell], cell * neighbours.shape[1]
        for k in range(size):
            slot = 0
            if k < count:
                row = listed[first + k]
                if slot_of[row] == 0:
                    slot_of[row], owner[used] = used, row
                    work.errors[used] = errors[row]
                    _admit(work, model, used, points, row, kinds[row])
                    used += 1
                slot = slot_of[row]
            changed |= slots[k * LANES + i] != slot
            slots[k * LANES + i] = slot
    if changed:
        _copy_matrices(work, size)
        pivots = factorise(address(work.matrix), size // 4)
        for i in range(live):
            if failed < 0 and lane(pivots, i) < SINGULAR:
                failed = start + i
    return size, used, failed


@kernel
def solve_weights(
    model: Packed, work: Workspace, locations: Array, kinds: Array, errors: Array, cells: Array,
    neighbours: Array, counts: Array, ordinary: bool, weights: Array, covariance: Array,
) -> int:  # fmt: skip
    """Fill weights (cell, variable, neighbour) and covariance (cell, variable, variable).

    Returns the first cell whose system is singular, or -1.
    """
    matrix, sides, out = address(work.matrix), address(work.sides), address(weights)
    stride, (n, variables, width) = len(work.slots), weights.shape
    size, used, failed = -1, 1, -1
    for start in range(0, n, LANES):
        live = min(LANES, n - start)
        size, used, failed = factorise_batch(
            model, work, locations, kinds, errors, neighbours, counts, start, size, used, failed
        )
        aim(work, cells, start, 0.0, 0.0, 0.0)
        fill_sides(work, model, size, model.touch)
        for v in range(variables):
            solve_lower(matrix, size // 4, sides, v * stride)
            for u in range(v + 1):
                rest = splat(model.total[u, v]) - dot(sides, u * stride, v * stride, size)
                if ordinary:
                    rest += _make_unbiased(work, size)
                for i in range(live):
                    covariance[start + i, u, v] = covariance[start + i, v, u] = lane(rest, i)
        for v in range(variables):
            solve_upper(matrix, size // 4, sides, v * stride)
            for i in range(live):
                first = ((start + i) * variables + v) * width
                for k in range(counts[start + i]):
                    out[first + k] = sides[v * stride + k * LANES + i]
    empty_cache(work, used)
    return failed


@kernel
def apply_weights(
    weights: Array, neighbours: Array, counts: Array, data: Array, out: Array
) -> None:
    """out[cell, variable, column] is the weighted sum of that column of the data."""
    columns = data.shape[1]
    for cell in range(len(counts)):
        for v in range(weights.shape[1]):
            for column in range(columns):
                result = 0.0
                for k in range(counts[cell]):
                    result += weights[cell, v, k] * data[np.uint32(neighbours[cell, k]), column]
                out[cell, v, column] = result
