"""Cholesky factorisation of eight systems at once, one in each lane.

The lower triangle is stored in panels of four rows. Within a panel each column is a quad: four
vectors side by side. The diagonal holds the reciprocals of the pivots' roots.
"""

from typing import Any

from xmg.core.jit import inline
from xmg.core.simd import LANES, load, minimum, splat, sqrt, store

QUAD = 4 * LANES


@inline
def panel_start(panel: int) -> int:
    return 2 * panel * (panel + 1) * QUAD


@inline
def _load4(matrix: Any, at: int) -> Any:
    return load(matrix, at), load(matrix, at + 8), load(matrix, at + 16), load(matrix, at + 24)


@inline
def _store4(matrix: Any, at: int, quad: Any) -> None:
    store(matrix, at, quad[0])
    store(matrix, at + 8, quad[1])
    store(matrix, at + 16, quad[2])
    store(matrix, at + 24, quad[3])


@inline
def _less(quad: Any, other: Any, by: Any) -> Any:
    return (
        quad[0] - other[0] * by,
        quad[1] - other[1] * by,
        quad[2] - other[2] * by,
        quad[3] - other[3] * by,
    )


@inline
def _times(quad: Any, by: Any) -> Any:
    return quad[0] * by, quad[1] * by, quad[2] * by, quad[3] * by


@inline
def _reduced_block(matrix: Any, rows: int, columns: int, done: int) -> Any:
    """A 4 x 4 block less the products of the `done` columns before it, kept in registers."""
    at = rows + done * QUAD
    c0, c1 = _load4(matrix, at), _load4(matrix, at + QUAD)
    c2, c3 = _load4(matrix, at + 2 * QUAD), _load4(matrix, at + 3 * QUAD)
    for k in range(done):
        a, b = _load4(matrix, rows + k * QUAD), _load4(matrix, columns + k * QUAD)
        c0, c1, c2, c3 = (
            _less(c0, a, b[0]),
            _less(c1, a, b[1]),
            _less(c2, a, b[2]),
            _less(c3, a, b[3]),
        )
    return c0, c1, c2, c3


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
                d0, d1, d2 = (
                    _load4(matrix, d),
                    _load4(matrix, d + QUAD),
                    _load4(matrix, d + 2 * QUAD),
                )
                c0 = _times(c0, d0[0])
                c1 = _times(_less(c1, c0, d0[1]), d1[1])
                c2 = _times(_less(_less(c2, c0, d0[2]), c1, d1[2]), d2[2])
                c3 = _less(_less(_less(c3, c0, d0[3]), c1, d1[3]), c2, d2[3])
                c3 = _times(c3, load(matrix, d + 3 * QUAD + 24))
            else:
                least, r0 = minimum(c0[0], least), one / sqrt(c0[0])
                c0 = (r0, c0[1] * r0, c0[2] * r0, c0[3] * r0)
                c1 = _less(c1, c0, c0[1])
                least, r1 = minimum(c1[1], least), one / sqrt(c1[1])
                c1 = (r1, r1, c1[2] * r1, c1[3] * r1)
                c2 = _less(_less(c2, c0, c0[2]), c1, c1[2])
                least, r2 = minimum(c2[2], least), one / sqrt(c2[2])
                c2 = (r2, r2, r2, c2[3] * r2)
                pivot = c3[3] - c0[3] * c0[3] - c1[3] * c1[3] - c2[3] * c2[3]
                least, r3 = minimum(pivot, least), one / sqrt(pivot)
                c3 = (r3, r3, r3, r3)
            _store4(matrix, at, c0)
            _store4(matrix, at + QUAD, c1)
            _store4(matrix, at + 2 * QUAD, c2)
            _store4(matrix, at + 3 * QUAD, c3)
    return least


@inline
def solve_lower(matrix: Any, panels: int, side: Any, at: int) -> None:
    """Replace the column that starts at `side[at]` by L^-1 times it."""
    for p in range(panels):
        rows = panel_start(p)
        x = _load4(side, at + p * QUAD)
        for k in range(4 * p):
            x = _less(x, _load4(matrix, rows + k * QUAD), load(side, at + k * LANES))
        d = rows + 4 * p * QUAD
        d0, d1, d2 = _load4(matrix, d), _load4(matrix, d + QUAD), _load4(matrix, d + 2 * QUAD)
        x0 = x[0] * d0[0]
        x1 = (x[1] - d0[1] * x0) * d1[1]
        x2 = (x[2] - d0[2] * x0 - d1[2] * x1) * d2[2]
        x3 = (x[3] - d0[3] * x0 - d1[3] * x1 - d2[3] * x2) * load(matrix, d + 3 * QUAD + 24)
        _store4(side, at + p * QUAD, (x0, x1, x2, x3))


@inline
def solve_upper(matrix: Any, panels: int, side: Any, at: int) -> None:
    """Replace the column that starts at `side[at]` by L^-T times it."""
    for p in range(panels - 1, -1, -1):
        rows = panel_start(p)
        x, d = _load4(side, at + p * QUAD), rows + 4 * p * QUAD
        d0, d1, d2 = _load4(matrix, d), _load4(matrix, d + QUAD), _load4(matrix, d + 2 * QUAD)
        x3 = x[3] * load(matrix, d + 3 * QUAD + 24)
        x2 = (x[2] - d2[3] * x3) * d2[2]
        x1 = (x[1] - d1[3] * x3 - d1[2] * x2) * d1[1]
        x0 = (x[0] - d0[3] * x3 - d0[2] * x2 - d0[1] * x1) * d0[0]
        _store4(side, at + p * QUAD, (x0, x1, x2, x3))
        for k in range(4 * p):
            a = _load4(matrix, rows + k * QUAD)
            rest = load(side, at + k * LANES) - a[0] * x0 - a[1] * x1 - a[2] * x2 - a[3] * x3
            store(side, at + k * LANES, rest)


@inline
def dot(side: Any, first: int, second: int, size: int) -> Any:
    result = splat(0.0)
    for k in range(size):
        result += load(side, first + k * LANES) * load(side, second + k * LANES)
    return result
