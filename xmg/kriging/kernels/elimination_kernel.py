"""Cholesky factorisation of one system, four rows and eight columns at a time.

The matrix lies in rows `stride` apart, and counts on and right of its diagonal.
"""

import math
from typing import Any

from xmg.compute.jit import inline
from xmg.compute.simd import LANES, address, load, splat, store
from xmg.core.checks import Array
from xmg.kriging.kernels.cholesky_kernel import less, load4, store4


@inline
def splat4(values: Any, at: int, step: int) -> Any:
    a, b = splat(values[at]), splat(values[at + step])
    return a, b, splat(values[at + 2 * step]), splat(values[at + 3 * step])


@inline
def _reduce_panel(entries: Any, stride: int, top: int, done: int, end: int) -> None:
    """Take the first `done` rows of the factor from the four rows at `top`."""
    for c in range(top // LANES * LANES, end, LANES):
        at = top * stride + c
        quad = load4(entries, at, stride)
        for row in range(0, done * stride, stride):
            quad = less(quad, splat4(entries, row + top, 1), load(entries, row + c))
        store4(entries, at, quad, stride)


@inline
def eliminate(entries: Any, stride: int, common: int, used: int, end: int, least: float) -> bool:
    """Turn the first `common` rows into those of an upper Cholesky factor, and reduce the rest.

    The diagonal gets the reciprocals of the pivots' roots. Returns False at a pivot below `least`.
    """
    for top in range(0, used, 4):
        _reduce_panel(entries, stride, top, min(top, common), end)
        for j in range(top, min(top + 4, common)):
            pivot = entries[j * stride + j]
            for k in range(top, j):
                pivot -= entries[k * stride + j] ** 2
            if not pivot >= least:
                return False
            scale = 1 / math.sqrt(pivot)
            for c in range(top // LANES * LANES, end, LANES):
                value = load(entries, j * stride + c)
                for k in range(top, j):
                    value -= splat(entries[k * stride + j]) * load(entries, k * stride + c)
                store(entries, j * stride + c, value * splat(scale))
            entries[j * stride + j] = scale
    return True


@inline
def solve_transposed(entries: Any, stride: int, size: int, columns: Array) -> None:
    """Replace `columns` by U^-T times them, where `eliminate` has left U of this size."""
    side, width = address(columns), columns.shape[1]
    for top in range(0, size, 4):
        for c in range(0, width, LANES):
            quad = load4(side, top * width + c, width)
            for k in range(top):
                quad = less(quad, splat4(entries, k * stride + top, 1), load(side, k * width + c))
            store4(side, top * width + c, quad, width)
            for j in range(top, top + 4):
                value = load(side, j * width + c)
                for k in range(top, j):
                    value -= splat(entries[k * stride + j]) * load(side, k * width + c)
                store(side, j * width + c, value * splat(entries[j * stride + j]))
