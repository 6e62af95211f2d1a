"""Cholesky factorisation of eight systems at once, one in each lane.

The lower triangle is stored in panels of four rows. Within a panel each column is a quad: four
vectors side by side. The diagonal holds the reciprocals of the pivots' roots.
"""

from typing import Any

from xmg.compute.jit import inline
from xmg.compute.simd import LANES, load, minimum, splat, sqrt, store

QUAD = 4 * LANES


@inline
def panel_start(panel: int) -> int:
    return 2 * panel * (panel + 1) * QUAD


@inline
def row_start(row: int) -> int:
    """Its entry in column j is j quads further on."""
    return panel_start(row >> 2) + (row & 3) * LANES


@inline
def load4(values: Any, at: int, step: int = LANES) -> Any:
    a, b = load(values, at), load(values, at + step)
    return a, b, load(values, at + 2 * step), load(values, at + 3 * step)


@inline
def store4(values: Any, at: int, quad: Any, step: int = LANES) -> None:
    store(values, at, quad[0])
    store(values, at + step, quad[1])
    store(values, at + 2 * step, quad[2])
    store(values, at + 3 * step, quad[3])


@inline
def less(quad: Any, other: Any, by: Any) -> Any:
    a, b, c, d = other
    return quad[0] - a * by, quad[1] - b * by, quad[2] - c * by, quad[3] - d * by


@inline
def _times(quad: Any, by: Any) -> Any:
    return quad[0] * by, quad[1] * by, quad[2] * by, quad[3] * by


@inline
def _reduced_column(matrix: Any, rows: int, columns: int, done: int, j: int) -> Any:
    """Four entries less the products of the `done` columns before them, kept in registers."""
    quad = load4(matrix, rows + (done + j) * QUAD)
    for k in range(done):
        by = load(matrix, columns + k * QUAD + j * LANES)
        quad = less(quad, load4(matrix, rows + k * QUAD), by)
    return quad


@inline
def _reduced_block(matrix: Any, rows: int, columns: int, done: int) -> Any:
    return (
        _reduced_column(matrix, rows, columns, done, 0),
        _reduced_column(matrix, rows, columns, done, 1),
        _reduced_column(matrix, rows, columns, done, 2),
        _reduced_column(matrix, rows, columns, done, 3),
    )


@inline
def factorise(matrix: Any, panels: int) -> Any:
    """Factorise in place, and return each lane's smallest pivot."""
    one = least = splat(1.0)
    for p in range(panels):
        rows = panel_start(p)
        for q in range(p + 1):
            c0, c1, c2, c3 = _reduced_block(matrix, rows, panel_start(q), 4 * q)
            at, d = rows + 4 * q * QUAD, panel_start(q) + 4 * q * QUAD
            if q < p:
                d0 = load4(matrix, d)
                d1 = load4(matrix, d + QUAD)
                d2 = load4(matrix, d + 2 * QUAD)
                c0 = _times(c0, d0[0])
                c1 = _times(less(c1, c0, d0[1]), d1[1])
                c2 = _times(less(less(c2, c0, d0[2]), c1, d1[2]), d2[2])
                c3 = less(less(less(c3, c0, d0[3]), c1, d1[3]), c2, d2[3])
                c3 = _times(c3, load(matrix, d + 3 * QUAD + 24))
            else:
                least, r0 = minimum(c0[0], least), one / sqrt(c0[0])
                c0 = (r0, c0[1] * r0, c0[2] * r0, c0[3] * r0)
                c1 = less(c1, c0, c0[1])
                least, r1 = minimum(c1[1], least), one / sqrt(c1[1])
                c1 = (r1, r1, c1[2] * r1, c1[3] * r1)
                c2 = less(less(c2, c0, c0[2]), c1, c1[2])
                least, r2 = minimum(c2[2], least), one / sqrt(c2[2])
                c2 = (r2, r2, r2, c2[3] * r2)
                pivot = c3[3] - c0[3] * c0[3] - c1[3] * c1[3] - c2[3] * c2[3]
                least, r3 = minimum(pivot, least), one / sqrt(pivot)
                c3 = (r3, r3, r3, r3)
            store4(matrix, at, c0)
            store4(matrix, at + QUAD, c1)
            store4(matrix, at + 2 * QUAD, c2)
            store4(matrix, at + 3 * QUAD, c3)
    return least


@inline
def solve_lower(matrix: Any, panels: int, side: Any, at: int) -> None:
    """Replace the column that starts at `side[at]` by L^-1 times it."""
    for p in range(panels):
        rows = panel_start(p)
        x = load4(side, at + p * QUAD)
        for k in range(4 * p):
            x = less(x, load4(matrix, rows + k * QUAD), load(side, at + k * LANES))
        d = rows + 4 * p * QUAD
        d0, d1, d2 = load4(matrix, d), load4(matrix, d + QUAD), load4(matrix, d + 2 * QUAD)
        x0 = x[0] * d0[0]
        x1 = (x[1] - d0[1] * x0) * d1[1]
        x2 = (x[2] - d0[2] * x0 - d1[2] * x1) * d2[2]
        x3 = (x[3] - d0[3] * x0 - d1[3] * x1 - d2[3] * x2) * load(matrix, d + 3 * QUAD + 24)
        store4(side, at + p * QUAD, (x0, x1, x2, x3))


@inline
def solve_upper(matrix: Any, panels: int, side: Any, at: int) -> None:
    """Replace the column that starts at `side[at]` by L^-T times it."""
    for p in range(panels - 1, -1, -1):
        rows = panel_start(p)
        x, d = load4(side, at + p * QUAD), rows + 4 * p * QUAD
        d0, d1, d2 = load4(matrix, d), load4(matrix, d + QUAD), load4(matrix, d + 2 * QUAD)
        x3 = x[3] * load(matrix, d + 3 * QUAD + 24)
        x2 = (x[2] - d2[3] * x3) * d2[2]
        x1 = (x[1] - d1[3] * x3 - d1[2] * x2) * d1[1]
        x0 = (x[0] - d0[3] * x3 - d0[2] * x2 - d0[1] * x1) * d0[0]
        store4(side, at + p * QUAD, (x0, x1, x2, x3))
        for k in range(4 * p):
            a = load4(matrix, rows + k * QUAD)
            rest = load(side, at + k * LANES) - a[0] * x0 - a[1] * x1 - a[2] * x2 - a[3] * x3
            store(side, at + k * LANES, rest)


@inline
def dot(side: Any, first: int, second: int, size: int) -> Any:
    result = splat(0.0)
    for k in range(size):
        result += load(side, first + k * LANES) * load(side, second + k * LANES)
    return result
