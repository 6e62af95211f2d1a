"""Compiled covariances between observations, eight at a time.

An observation is one variable at one location, so kriging and cokriging share this code.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.core.jit import inline, kernel
from xmg.core.simd import (
    LANES,
    address,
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
from xmg.variography.algebra import (
    correlogram,
)
from xmg.variography.matern import FARTHEST, NEAREST, NODES
from xmg.variography.model import Model

_ROW = 20  # a structure: 9 for its matrix, 2 for the decay, the coefficients' count, 8 of them


class Packed(NamedTuple):
    shapes: Array  # (structures, _ROW)
    sills: Array  # (1 + structures, variables, variables), the nugget first
    total: Array
    tables: Array  # (table, node, 2); a structure that has one counts it from -1 downwards
    touch: float  # the squared distance within which the nugget counts


def pack(model: Model, resolution: float) -> Packed:
    shapes = np.zeros((len(model.structures), _ROW))
    tables = []
    for row, structure in zip(shapes, model.structures):
        own = correlogram(structure)
        terms = own.polynomial
        row[: 12 + len(terms)] = *own.scaling.ravel(), *own.decay, len(terms), *terms
        if own.table is not None:
            tables.append(own.table)
            row[11] = -len(tables)
    sills = np.array(
        [np.atleast_2d(s) for s in (model.nugget, *(s.sill for s in model.structures))]
    )
    return Packed(
        shapes, sills, sills.sum(axis=0), np.array(tables or np.empty((0, 0, 2))), resolution**2
    )


@inline
def _component(row: Any, at: int, dx: Any, dy: Any, dz: Any) -> Any:
    return splat(row[at]) * dx + splat(row[at + 1]) * dy + splat(row[at + 2]) * dz


@kernel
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
def correlation(model: Packed, structure: int, dx: Any, dy: Any, dz: Any) -> Any:
    row, at = address(model.shapes), structure * _ROW
    a = _component(row, at, dx, dy, dz)
    b = _component(row, at + 3, dx, dy, dz)
    c = _component(row, at + 6, dx, dy, dz)
    h = sqrt(a * a + b * b + c * c)
    terms = int(row[at + 11])
    if terms == 0:
        return decay(h * (splat(row[at + 9]) + splat(row[at + 10]) * h))
    result = splat(0.0)
    if terms < 0:
        for i in range(LANES):
            result = with_lane(result, i, _tabulated(model.tables, -terms - 1, lane(h, i)))
        return result
    decays = row[at + 9] > 0
    h = minimum(h, splat(1000.0 if decays else 1.0))
    for k in range(terms):
        result = result * h + splat(row[at + 11 + terms - k])
    return result * decay(h * splat(row[at + 9])) if decays else result


@kernel
def covariance_matrix(model: Packed, places: Array, points: Array, out: Array) -> None:
    """Of one variable, as (place, point). `points` is (3, n), where n is a multiple of LANES."""
    xyz, result, count = address(points), address(out), points.shape[1]
    for row in range(len(places)):
        x, y, z = splat(places[row, 0]), splat(places[row, 1]), splat(places[row, 2])
        for c in range(0, count, LANES):
            dx, dy, dz = load(xyz, c) - x, load(xyz, count + c) - y, load(xyz, 2 * count + c) - z
            squares = dx * dx + dy * dy + dz * dz
            value = where_at_most(squares, splat(model.touch), splat(model.sills[0, 0, 0]))
            for s in range(len(model.shapes)):
                value += splat(model.sills[s + 1, 0, 0]) * correlation(model, s, dx, dy, dz)
            store(result, row * count + c, value)
