"""Compiled covariances between observations, eight at a time.

An observation is one variable at one location, so kriging and cokriging share this code.
"""

from typing import Any, NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.core.jit import inline
from xmg.core.simd import address, decay, minimum, splat, sqrt
from xmg.variography.algebra import (
    correlogram,
)
from xmg.variography.model import Model

_ROW = 20  # a structure: 9 for its matrix, 2 for the decay, the degree, 8 coefficients


class Packed(NamedTuple):
    shapes: Array  # (structures, _ROW)
    sills: Array  # (1 + structures, variables, variables), the nugget first
    total: Array
    touch: float  # the squared distance within which the nugget counts


def pack(model: Model, resolution: float) -> Packed:
    shapes = np.zeros((len(model.structures), _ROW))
    for row, structure in zip(shapes, model.structures):
        own = correlogram(structure)
        terms = own.polynomial
        row[: 12 + len(terms)] = *own.scaling.ravel(), *own.decay, len(terms), *terms
    sills = np.array(
        [np.atleast_2d(s) for s in (model.nugget, *(s.sill for s in model.structures))]
    )
    return Packed(shapes, sills, sills.sum(axis=0), resolution**2)


@inline
def _component(row: Any, at: int, dx: Any, dy: Any, dz: Any) -> Any:
    return splat(row[at]) * dx + splat(row[at + 1]) * dy + splat(row[at + 2]) * dz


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
    h = minimum(h, splat(1.0))
    result = splat(0.0)
    for k in range(terms):
        result = result * h + splat(row[at + 11 + terms - k])
    return result
