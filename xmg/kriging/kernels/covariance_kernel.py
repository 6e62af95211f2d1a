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


@inline
def _squared(coordinates: Any, stride: int, frame: int, row: int, c: int) -> Any:
    """The squared distances from one place to eight."""
    at = 3 * frame * stride
    dx = load(coordinates, at + c) - splat(coordinates[at + row])
    dy = load(coordinates, at + stride + c) - splat(coordinates[at + stride + row])
    dz = load(coordinates, at + 2 * stride + c) - splat(coordinates[at + 2 * stride + row])
    return dx * dx + dy * dy + dz * dz


class Sites(NamedTuple):
    """Observations and cells, with as much room for them in each array as a multiple of LANES."""

    coordinates: Array  # (1 + structures, 3, room)
    variable_index: Array
    sills: Array  # (1 + structures, variables, room), between each variable and the site's
    distances: Array  # scratch: a vector for each site


@inline
def fill_columns(
    model: Packed, sites: Sites, first: int, count: int, c: int, out: Any, width: int
) -> None:
    """out[:count, c:c + LANES] gets the covariances of the sites from `first` with those from c."""
    coordinates = address(sites.coordinates)
    variable_index = address(sites.variable_index)
    sills = address(sites.sills)
    stride, held = len(sites.variable_index), address(sites.distances)
    parts, variables, _ = model.sills.shape
    for k in range(count):
        nugget = splat(0.0)
        if model.sills[0, variable_index[first + k], variable_index[first + k]] > 0:
            squared = _squared(coordinates, stride, 0, first + k, c)
            sill = load(sills, variable_index[first + k] * stride + c)
            nugget = where_at_most(squared, splat(model.coincidence_tolerance), sill)
        store(out, k * width + c, nugget)
    for s in range(1, parts):
        shape = shape_of(model, s - 1)
        for k in range(count):  # a loop of their own lets the slow roots overlap
            store(held, k * LANES, sqrt(_squared(coordinates, stride, s, first + k, c)))
        for k in range(count):
            sill = load(sills, (s * variables + variable_index[first + k]) * stride + c)
            at = k * width + c
            store(out, at, load(out, at) + sill * at_distance(model, shape, load(held, k * LANES)))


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
