"""Compiled covariances between observations, eight at a time.

An observation is one variable at one location, so kriging and cokriging share this code.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from xmg.compute.jit import inline, kernel, routine
from xmg.compute.simd import (
    LANES,
    address,
    aligned,
    decay,
    lane,
    load,
    minimum,
    splat,
    sqrt,
    store,
    where_at_most,
    with_lane,
)
from xmg.core.checks import Array
from xmg.variography.matern import FARTHEST, NEAREST, NODES
from xmg.variography.model import Model, correlogram

_ROW = 20  # a structure: 9 for its matrix, 2 for the decay, the coefficients' count, 8 of them
_ROWS = 32  # of a matrix, filled at a time


class Packed(NamedTuple):
    shapes: Array  # (structures, _ROW)
    sills: Array  # (1 + structures, variables, variables), the nugget first
    total: Array
    tables: Array  # (table, node, 2); a structure that has one counts it from -1 downwards
    coincidence_tolerance: float  # the squared distance within which the nugget counts


def pack(model: Model, resolution: float) -> Packed:
    shapes = np.zeros((len(model.structures), _ROW))
    tables = []
    for row, structure in zip(shapes, model.structures):
        correlation = correlogram(structure)
        terms = correlation.polynomial
        numbers = *correlation.scaling.ravel(), *correlation.decay, len(terms), *terms
        row[: 12 + len(terms)] = numbers
        if correlation.table is not None:
            tables.append(correlation.table)
            row[11] = -len(tables)
    matrices = [np.atleast_2d(s) for s in (model.nugget, *(s.sill for s in model.structures))]
    sills = np.array(matrices)
    tabulated = np.array(tables or np.empty((0, 0, 2)))
    return Packed(shapes, sills, sills.sum(axis=0), tabulated, resolution**2)


@inline
def shape_of(model: Packed, structure: int) -> Any:
    """A structure's numbers. Read before a loop, they stay in registers throughout it."""
    row, at = address(model.shapes), structure * _ROW
    matrix = (
        (row[at], row[at + 1], row[at + 2]),
        (row[at + 3], row[at + 4], row[at + 5]),
        (row[at + 6], row[at + 7], row[at + 8]),
    )
    return matrix, row[at + 9], row[at + 10], int(row[at + 11]), at + 12


@inline
def has_nugget(model: Packed) -> bool:
    variables, found = len(model.total), False
    for v in range(variables):
        found |= address(model.sills)[v * variables + v] > 0
    return found


@inline
def _component(row: Any, dx: Any, dy: Any, dz: Any) -> Any:
    return splat(row[0]) * dx + splat(row[1]) * dy + splat(row[2]) * dz


@routine
def _tabulated(tables: Array, number: int, h: float) -> float:
    """By Hermite's cubic between two nodes."""
    along = (min(max(math.log(h), NEAREST), FARTHEST) - NEAREST) * NODES
    node = int(along)
    t = along - node
    start, slope = tables[number, node, 0], tables[number, node, 1]
    rise, next_slope = tables[number, node + 1, 0] - start, tables[number, node + 1, 1]
    bend = 3 * rise - 2 * slope - next_slope + t * (slope + next_slope - 2 * rise)
    return start + t * (slope + t * bend)


@inline
def in_frame(shape: Any, x: Any, y: Any, z: Any) -> Any:
    """Coordinates in which the structure is isotropic, with a range of 1."""
    matrix = shape[0]
    first, second, third = matrix
    return _component(first, x, y, z), _component(second, x, y, z), _component(third, x, y, z)


@inline
def distance(shape: Any, dx: Any, dy: Any, dz: Any) -> Any:
    a, b, c = in_frame(shape, dx, dy, dz)
    return sqrt(a * a + b * b + c * c)


@inline
def correlation(model: Packed, shape: Any, dx: Any, dy: Any, dz: Any) -> Any:
    return at_distance(model, shape, distance(shape, dx, dy, dz))


@inline
def at_distance(model: Packed, shape: Any, h: Any) -> Any:
    _, rate, bend, terms, first = shape
    if terms == 0:
        return decay(h * (splat(rate) + splat(bend) * h))
    result = splat(0.0)
    if terms < 0:
        for i in range(LANES):
            result = with_lane(result, i, _tabulated(model.tables, -terms - 1, lane(h, i)))
        return result
    h = minimum(h, splat(1000.0 if rate > 0 else 1.0))
    for k in range(terms - 1, -1, -1):
        result = result * h + splat(address(model.shapes)[first + k])
    return result * decay(h * splat(rate)) if rate > 0 else result


@inline
def frame_coordinates(model: Packed, coordinates: Any, stride: int, count: int) -> None:
    """`coordinates` is (1 + structures, 3, room). From the first, the map's, fill in the others."""
    for s in range(1, len(model.sills)):
        shape, at = shape_of(model, s - 1), 3 * s * stride
        for c in range(0, count, LANES):
            x = load(coordinates, c)
            y = load(coordinates, stride + c)
            z = load(coordinates, 2 * stride + c)
            x, y, z = in_frame(shape, x, y, z)
            store(coordinates, at + c, x)
            store(coordinates, at + stride + c, y)
            store(coordinates, at + 2 * stride + c, z)


class Sites(NamedTuple):
    """Observations and cells, with as much room for them in each array as a multiple of LANES."""

    coordinates: Array  # (1 + structures, 3, room)
    variable_index: Array
    sills: Array  # (1 + structures, variables, room), between each variable and the site's
    distances: Array  # scratch: a vector for each site


@inline
def _squared_distances(sites: Sites, frame: int, first: int, count: int, c: int) -> None:
    """Into `distances`: from each of the sites from `first` to the eight from c."""
    coordinates, stride = address(sites.coordinates), len(sites.variable_index)
    at = 3 * frame * stride
    x, y = load(coordinates, at + c), load(coordinates, at + stride + c)
    z = load(coordinates, at + 2 * stride + c)
    for k in range(count):
        dx = x - splat(coordinates[at + first + k])
        dy = y - splat(coordinates[at + stride + first + k])
        dz = z - splat(coordinates[at + 2 * stride + first + k])
        store(address(sites.distances), k * LANES, dx * dx + dy * dy + dz * dz)


@inline
def _correlate(model: Packed, shape: Any, held: Any, count: int) -> None:
    """Turn squared distances into correlations. The commonest kinds get a loop to themselves."""
    _, rate, bend, terms, _ = shape
    if terms == 0:
        for at in range(0, count * LANES, LANES):
            squared = load(held, at)
            store(held, at, decay(splat(rate) * sqrt(squared) + splat(bend) * squared))
    else:
        for at in range(0, count * LANES, LANES):
            store(held, at, at_distance(model, shape, sqrt(load(held, at))))


@inline
def fill_columns(
    model: Packed, sites: Sites, first: int, count: int, c: int, out: Any, width: int
) -> None:
    """out[:count, c:c + LANES] gets the covariances of the sites from `first` with those from c.

    Each step is a short loop of its own, which stays in the processor's registers.
    """
    variable_index, sills = address(sites.variable_index), address(sites.sills)
    stride, held = len(sites.variable_index), address(sites.distances)
    parts, variables, _ = model.sills.shape
    start = 1 if parts > 1 and not has_nugget(model) else 0
    for s in range(start, parts):
        _squared_distances(sites, s, first, count, c)
        if s:
            _correlate(model, shape_of(model, s - 1), held, count)
        else:
            tolerance = splat(model.coincidence_tolerance)
            for at in range(0, count * LANES, LANES):
                store(held, at, where_at_most(load(held, at), tolerance, splat(1.0)))
        for k in range(count):
            sill = load(sills, (s * variables + variable_index[first + k]) * stride + c)
            before = load(out, k * width + c) if s > start else splat(0.0)
            store(out, k * width + c, before + sill * load(held, k * LANES))


@kernel
def _fill_all(model: Packed, sites: Sites, out: Array) -> None:
    """The columns' sites come first, and then the rows'."""
    (rows, width), stride = out.shape, len(sites.variable_index)
    frame_coordinates(model, address(sites.coordinates), stride, stride)
    for first in range(0, rows, _ROWS):
        for c in range(0, width, LANES):
            count = min(_ROWS, rows - first)
            fill_columns(model, sites, width + first, count, c, address(out[first:]), width)


def sites_for(stride: int, model: Packed) -> Sites:
    parts, variables, _ = model.sills.shape
    return Sites(
        aligned(parts * 3 * stride),
        np.zeros(stride, np.int64),
        aligned(parts * variables * stride),
        aligned(stride * LANES),
    )


def covariance_matrix(
    model: Packed, points: Array, variable_index: Array, others: Array, other_variable_index: Array
) -> Array:
    """Between some observations and others. Zeros pad the rows to a multiple of LANES."""
    parts, variables, _ = model.sills.shape
    width, rows = len(others) + -len(others) % LANES, len(points)
    sites = sites_for(width + rows + -rows % LANES, model)
    on_map = sites.coordinates.reshape(parts, 3, -1)[0]
    on_map[:, : len(others)] = others.T
    on_map[:, width : width + rows] = points.T
    sites.variable_index[width : width + rows] = variable_index
    sites.sills.reshape(parts, variables, -1)[..., : len(others)] = model.sills[
        ..., other_variable_index
    ]
    out = np.empty((rows, width))
    _fill_all(model, sites, out)
    return out
