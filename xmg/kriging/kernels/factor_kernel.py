"""Cokriging under a model that mixes independent factors, eight factors at a time.

A cell's neighbours lie at a few sites. Were every variable known exactly at each, the factors could
be kriged apart. The entries that are blank, noisy or beyond the search are the gaps. Given the
rest, the errors of the gaps are jointly normal, and their precision matrix follows from the
factors' own systems. That one small system corrects the estimates and adds to their covariance.

Arrays that run over factors or variables do so last, padded to `width`, a multiple of LANES.
"""

from typing import NamedTuple

import numpy as np

from xmg.compute.jit import inline, kernel, routine
from xmg.compute.simd import LANES, address, aligned, load, splat, store, total, where_at_most
from xmg.core.checks import Array
from xmg.kriging.kernels.batch_kernel import any_below
from xmg.kriging.kernels.cholesky_kernel import (
    QUAD,
    dot,
    factorise,
    panel_start,
    row_start,
    solve_lower,
    solve_upper,
)
from xmg.kriging.kernels.covariance_kernel import Packed, correlation, shape_of
from xmg.kriging.kernels.elimination_kernel import eliminate, solve_transposed

_STEADY = 1e-5  # the smallest pivot of a factor's system whose inverse is accurate enough
_UNUSED = -1.0  # in place of an error variance


class Factors(NamedTuple):
    """Each has a variance of 1. Those that only pad are pure nugget, and load on nothing."""

    sills: Array  # (1 + structures, width), the nugget first
    loadings: Array  # (variable, width), on the factors
    by_factor: Array  # (factor, width): their transpose
    unmixing: Array  # (variable, width): what a unit of each variable adds to the factors


class SiteData(NamedTuple):
    site_of: Array  # for each observation
    variable_index: Array
    errors: Array
    points: Array  # (site, 3)
    factors: Array  # (site, column, width): the data unmixed, with any number in a blank


class Work(NamedTuple):
    slots: Array  # for each site, its place in `members`, or -1
    members: Array  # the cell's sites
    errors: Array  # (member, variable)
    gaps: Array  # (gap, 2): its member and its variable
    coordinates: Array  # (3, members)
    correlations: Array  # (1 + structures, members)
    matrices: Array  # one for each eight factors
    side: Array  # (member, LANES)
    rows: Array  # (member, width): covariances, and then weights
    mean_rows: Array  # those of a block's mean
    inverse: Array  # (member, width): one column of the inverse of each factor's matrix
    precision: Array  # (gap, gap)
    data_shifts: Array  # (gap, column), through the factor of `precision`
    gap_weights: Array  # (gap, width), likewise
    sums: Array  # (width,)
    explained: Array  # (width,), of each factor's variance


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def work_for(factors: Factors, data: SiteData, members: int, gaps: int) -> Work:
    """For cells with at most so many sites and gaps."""
    (parts, width), variables = factors.sills.shape, len(factors.loadings)
    members, gaps, columns = padded(members), padded(gaps), padded(data.factors.shape[1])

    def matrix(*shape: int) -> Array:
        return aligned(int(np.prod(shape))).reshape(shape)

    return Work(
        np.full(len(data.points), -1, np.int64),
        np.zeros(members, np.int64),
        np.zeros((members, variables)),
        np.zeros((gaps, 2), np.int64),
        matrix(3, members),
        matrix(parts, members),
        matrix(width // LANES, panel_start.py_func(members // 4)),
        matrix(members, LANES),
        matrix(members, width),
        matrix(members, width),
        matrix(members, width),
        matrix(gaps, gaps + LANES),
        matrix(gaps, columns),
        matrix(gaps, width),
        aligned(width),
        aligned(width),
    )


@inline
def _list_sites(work: Work, data: SiteData, neighbours: Array, count: int) -> int:
    """With the errors of their observations. Returns their number, or -1 for too many."""
    size, fits = 0, True
    for k in range(count):
        site = data.site_of[neighbours[k]]
        if work.slots[site] < 0:
            fits = size < len(work.members)
            if not fits:
                break
            work.slots[site], work.members[size] = size, site
            for variable in range(work.errors.shape[1]):
                work.errors[size, variable] = _UNUSED
            for axis in range(3):
                work.coordinates[axis, size] = data.points[site, axis]
            size += 1
        variable = data.variable_index[neighbours[k]]
        work.errors[work.slots[site], variable] = data.errors[neighbours[k]]
    for member in range(size):
        work.slots[work.members[member]] = -1
    return size if fits else -1


@inline
def _list_gaps(work: Work, size: int, most: int) -> int:
    """Returns their number, or -1 for more than `most`."""
    count = 0
    for member in range(size):
        for variable in range(work.errors.shape[1]):
            if work.errors[member, variable] != 0:
                if count == most:
                    return -1
                work.gaps[count, 0], work.gaps[count, 1] = member, variable
                count += 1
    return count


@routine
def _fill_rows(
    model: Packed, factors: Factors, work: Work, x: float, y: float, z: float, count: int
) -> None:
    """Each factor's covariances between a point and the first `count` members."""
    parts, width = factors.sills.shape
    held, stride = address(work.correlations), len(work.members)
    coordinates, sills = address(work.coordinates), address(factors.sills)
    for first in range(0, count, LANES):
        dx = load(coordinates, first) - splat(x)
        dy = load(coordinates, stride + first) - splat(y)
        dz = load(coordinates, 2 * stride + first) - splat(z)
        tolerance = splat(model.coincidence_tolerance)
        store(held, first, where_at_most(dx * dx + dy * dy + dz * dz, tolerance, splat(1.0)))
        for s in range(1, parts):
            store(held, s * stride + first, correlation(model, shape_of(model, s - 1), dx, dy, dz))
    for member in range(count):
        for f in range(0, width, LANES):
            covariance = splat(0.0)
            for s in range(parts):
                covariance += splat(held[s * stride + member]) * load(sills, s * width + f)
            store(address(work.rows), member * width + f, covariance)


@inline
def _factorise_factors(model: Packed, factors: Factors, work: Work, size: int) -> bool:
    """Returns False at a small pivot."""
    panels, width, coordinates = (size + 3) // 4, work.rows.shape[1], work.coordinates
    for i in range(4 * panels):
        x, y, z = coordinates[0, i], coordinates[1, i], coordinates[2, i]
        _fill_rows(model, factors, work, x, y, z, i if i < size else 0)
        for group in range(len(work.matrices)):
            matrix = address(work.matrices[group])
            for j in range(i):
                covariance = load(address(work.rows), j * width + group * LANES)
                store(matrix, row_start(i) + j * QUAD, covariance if i < size else splat(0.0))
            store(matrix, row_start(i) + i * QUAD, splat(1.0))
    for group in range(len(work.matrices)):
        if any_below(factorise(address(work.matrices[group]), panels), _STEADY):
            return False
    return True


@routine
def _solve_factors(work: Work, size: int, rows: Array) -> None:
    """Turn covariances into weights, and note the variance that they explain."""
    panels, width, side = (size + 3) // 4, rows.shape[1], address(work.side)
    for group in range(len(work.matrices)):
        matrix, first = address(work.matrices[group]), group * LANES
        for k in range(4 * panels):
            covariance = load(address(rows), k * width + first) if k < size else splat(0.0)
            store(side, k * LANES, covariance)
        solve_lower(matrix, panels, side, 0)
        store(address(work.explained), first, dot(side, 0, 0, size))
        solve_upper(matrix, panels, side, 0)
        for k in range(size):
            store(address(rows), k * width + first, load(side, k * LANES))


@inline
def _clear(array: Array, count: int) -> None:
    for at in range(0, count, LANES):
        store(address(array), at, splat(0.0))


@inline
def _inner(a: Array, b: Array) -> float:
    sums = splat(0.0)
    for at in range(0, len(a), LANES):
        sums += load(address(a), at) * load(address(b), at)
    return total(sums)


@inline
def _triple(a: Array, b: Array, c: Array) -> float:
    """The sum of their products."""
    sums = splat(0.0)
    for at in range(0, len(a), LANES):
        sums += load(address(a), at) * load(address(b), at) * load(address(c), at)
    return total(sums)


@inline
def _add_products(sums: Array, a: Array, b: Array) -> None:
    for at in range(0, len(sums), LANES):
        product = load(address(a), at) * load(address(b), at)
        store(address(sums), at, load(address(sums), at) + product)


@inline
def _add_rows(out: Array, rows: Array, weights: Array, scale: float, count: int) -> None:
    """Add the first `count` rows, each times its weight and `scale`. `weights` may be a column."""
    width = len(out)
    for at in range(0, width, LANES):
        sums = splat(0.0)
        for k in range(count):
            sums += splat(weights[k]) * load(address(rows), k * width + at)
        store(address(out), at, load(address(out), at) + splat(scale) * sums)


@inline
def _factorise_gaps(factors: Factors, data: SiteData, work: Work, size: int, gaps: int) -> bool:
    """And find how far the data move each from the number that stands in it."""
    width, precision, unmixing = len(work.sums), work.precision, factors.unmixing
    inverse, whole = work.inverse, (gaps + 3) // 4 * 4
    _clear(precision, whole * precision.shape[1])
    _clear(work.data_shifts, whole * work.data_shifts.shape[1])
    for a in range(gaps, whole):
        precision[a, a] = 1.0
    first = 0
    while first < gaps:
        member, last = work.gaps[first, 0], first
        while last < gaps and work.gaps[last, 0] == member:
            last += 1
        _clear(inverse, size * width)
        for factor in range(width):
            inverse[member, factor] = 1.0
        _solve_factors(work, size, inverse)
        for a in range(first, last):
            own, error = unmixing[work.gaps[a, 1]], work.errors[member, work.gaps[a, 1]]
            for b in range(a, gaps):
                precision[a, b] = _triple(own, unmixing[work.gaps[b, 1]], inverse[work.gaps[b, 0]])
            precision[a, a] += 1 / error if error > 0 else 0.0
        for column in range(data.factors.shape[1]):
            _clear(work.sums, width)
            for k in range(size):
                _add_products(work.sums, inverse[k], data.factors[work.members[k], column])
            for a in range(first, last):
                work.data_shifts[a, column] = _inner(unmixing[work.gaps[a, 1]], work.sums)
        first = last
    stride = precision.shape[1]
    if not eliminate(address(precision), stride, whole, whole, whole, _STEADY):
        return False
    solve_transposed(address(precision), stride, whole, work.data_shifts)
    return True


@routine
def _cokrige(
    factors: Factors, data: SiteData, work: Work, size: int, gaps: int, rows: Array,
    estimates: Array, explained: Array, weight: float,
) -> None:  # fmt: skip
    """From one target's covariances, add its estimates, and its `weight` of what they explain."""
    variables, width = factors.loadings.shape
    sums, gap_weights, whole = work.sums, work.gap_weights, (gaps + 3) // 4 * 4
    _solve_factors(work, size, rows)
    _clear(gap_weights, whole * width)
    for gap in range(gaps):
        _clear(sums, width)
        _add_products(sums, rows[work.gaps[gap, 0]], factors.unmixing[work.gaps[gap, 1]])
        _add_rows(gap_weights[gap], factors.by_factor, sums, 1.0, variables)
    solve_transposed(address(work.precision), work.precision.shape[1], whole, gap_weights)
    for column in range(len(estimates)):
        _clear(sums, width)
        for k in range(size):
            _add_products(sums, rows[k], data.factors[work.members[k], column])
        _add_rows(estimates[column], factors.by_factor, sums, 1.0, variables)
        _add_rows(estimates[column], gap_weights, work.data_shifts[:, column], -1.0, gaps)
    for variable in range(variables):
        _clear(sums, width)
        _add_products(sums, factors.loadings[variable], work.explained)
        _add_rows(explained[variable], factors.by_factor, sums, weight, variables)
        _add_rows(explained[variable], gap_weights, gap_weights[:, variable], -weight, gaps)


@inline
def _repeats(neighbours: Array, counts: Array, cell: int) -> bool:
    """Whether it has just the neighbours of the cell before."""
    same = cell > 0 and counts[cell] == counts[cell - 1]
    for k in range(counts[cell] if same else 0):
        same &= neighbours[cell, k] == neighbours[cell - 1, k]
    return same


@kernel
def solve_by_factors(
    model: Packed, at_targets: Packed, factors: Factors, data: SiteData, work: Work, cells: Array,
    offsets: Array, neighbours: Array, counts: Array, most_gaps: Array, estimates: Array,
    explained: Array, solved: Array,
) -> None:  # fmt: skip
    """For the cells that it suits, which become `solved`. Both results start as zeros.

    `estimates` is (cell, point, column, width), with one point for the mean alone. `explained` is
    (2, cell, variable, width): on average at the points, if they are kept, and for their mean.
    `offsets` is (cell, point, 3), or one such row for all.
    """
    points, width = offsets.shape[1], len(work.sums)
    size = gaps = -1
    for cell in range(len(cells)):
        if not _repeats(neighbours, counts, cell):
            size = _list_sites(work, data, neighbours[cell], counts[cell])
            gaps = _list_gaps(work, size, most_gaps[cell]) if size >= 0 else -1
            suits = gaps >= 0 and _factorise_factors(model, factors, work, size)
            gaps = gaps if suits and _factorise_gaps(factors, data, work, size, gaps) else -1
        solved[cell] = gaps >= 0
        if gaps < 0:
            continue
        _clear(work.mean_rows, size * width)
        for point in range(points):
            offset = offsets[min(cell, len(offsets) - 1), point]
            x, y, z = cells[cell, 0], cells[cell, 1], cells[cell, 2]
            _fill_rows(at_targets, factors, work, x + offset[0], y + offset[1], z + offset[2], size)
            for k in range(size * width):
                address(work.mean_rows)[k] += address(work.rows)[k] / points
            if estimates.shape[1] > 1:
                results = estimates[cell, point], explained[0, cell]
                _cokrige(factors, data, work, size, gaps, work.rows, *results, 1 / points)
        of_mean = estimates[cell, 0] if estimates.shape[1] == 1 else estimates[cell, 0, :0]
        _cokrige(factors, data, work, size, gaps, work.mean_rows, of_mean, explained[1, cell], 1.0)
