"""Builds the patches of `surface_kernel` by convolution.

At one variance, a moment is a Gaussian blur of the table's curve. Across a patch the Gaussian is a
polynomial to rounding, so only twelve integrals of the curve over each patch matter, however many
rows the table has. The blur is then one matrix product.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev, hermite_e, polynomial

from xmg.core.checks import Array
from xmg.core.simd import LANES, aligned
from xmg.post.exact_kernel import FARTHEST, REACH, Pieces, exact_excess
from xmg.post.surface_kernel import FAR, PATCH, SPAN, STRETCHES, TERMS, TOP, Surface, project
from xmg.transforms.curve_kernel import evaluate

LOWEST = 2.0**-12  # below it the exact form spans few rows
ORDERS = 8  # Hermite coefficients held
_LOWEST_HERMITE = 2.0**-7
_MARGIN = math.ceil(REACH * math.sqrt(1.5))  # patches that a Gaussian reaches on each side

_POINTS = chebyshev.chebpts1(LANES)
_FIT = np.linalg.inv(polynomial.polyvander(_POINTS, LANES - 1))


def _bands(lowest: float) -> list[tuple[float, float]]:
    """The smallest variance of each band, and the ratio of its largest to that."""
    doublings = lowest * 2.0 ** np.arange(round(math.log2(TOP / lowest)))
    return [band for v in doublings.tolist() for band in ((v, 1.5), (1.5 * v, 2 / 1.5))]


def _variances(ratio: float) -> Array:
    return 1 + (ratio - 1) * (_POINTS + 1) / 2


@functools.cache
def _blur(ratio: float, order: int) -> Array:
    """From the integrals over nearby patches to a Hermite coefficient at a patch's 8 x 8 points."""
    t = chebyshev.chebpts1(TERMS)
    sd = np.sqrt(_variances(ratio))[:, None]
    scores = np.arange(-_MARGIN, _MARGIN + 1)[:, None] + t / 2
    x = (scores[..., None, None] - _POINTS / 2) / sd
    hermite = hermite_e.hermeval(x, np.eye(order + 1)[order]) / math.sqrt(math.factorial(order))
    weights = hermite * np.exp(-(x**2) / 2) / (2 * sd * math.sqrt(2 * math.pi))
    terms = np.linalg.solve(polynomial.polyvander(t, TERMS - 1), weights.reshape(-1, TERMS, PATCH))
    return terms.reshape(-1, PATCH)


def _coefficients(values: Array) -> Array:
    """Polynomials through values at the 8 x 8 points, which are the last dimension."""
    grid = values.reshape(-1, LANES, LANES)
    return (_FIT @ (grid.reshape(-1, LANES) @ _FIT.T).reshape(grid.shape)).reshape(values.shape)


def _surface(
    pieces: Pieces, lowest: float, channels: int, centre: float,
    fill: Callable[[Array, float], list[Array]], floor: float = -math.inf,
) -> Surface:  # fmt: skip
    """`fill` gives the channels of a band from the windows of integrals and the band's ratio."""
    bands = _bands(lowest)
    widths = np.sqrt([v for v, _ in bands])
    counts = (2 * SPAN / widths).astype(np.int64) + 1
    starts = np.cumsum(counts) - counts
    terms = aligned(int(counts.sum()) * channels * PATCH)
    patches = terms.reshape(-1, channels, PATCH)
    scratch = aligned(2 * TERMS * LANES)
    for (_, ratio), width, start, count in zip(bands, widths, starts, counts):
        sums = np.empty((2, count + 2 * _MARGIN, TERMS))
        project(pieces, -SPAN - _MARGIN * width, width, floor, centre, scratch, sums)
        windows = sliding_window_view(sums.reshape(2, -1), (2 * _MARGIN + 1) * TERMS, 1)[:, ::TERMS]
        for number, values in enumerate(fill(windows, ratio)):
            patches[start : start + count, number] = _coefficients(values)
    return Surface(terms, starts, 1 / widths, lowest, channels)


def _median(pieces: Pieces) -> float:
    return float(evaluate(pieces.curve, np.zeros(1))[0])


def moment_surface(pieces: Pieces) -> Surface:
    """The mean and the variance."""

    def fill(windows: Array, ratio: float) -> list[Array]:
        first, second = windows.copy() @ _blur(ratio, 0)
        return [first, second - first**2]

    surface = _surface(pieces, LOWEST, 2, _median(pieces), fill)
    surface.terms[:: 2 * PATCH] += _median(pieces)
    return surface


def hermite_surface(pieces: Pieces) -> Surface:
    """The normalised Hermite coefficients 1 to ORDERS of z(m + s x)."""

    def fill(windows: Array, ratio: float) -> list[Array]:
        first = windows[0].copy()
        return [first @ _blur(ratio, order + 1) for order in range(ORDERS)]

    return _surface(pieces, _LOWEST_HERMITE, ORDERS, _median(pieces), fill)


def excess_surface(pieces: Pieces, score: float, base: float) -> tuple[Surface, Array]:
    """E[z - base; y > score], and the patches of the mean excess far below that score."""

    def fill(windows: Array, ratio: float) -> list[Array]:
        return [windows[0].copy() @ _blur(ratio, 0)]

    v = np.array([v * _variances(ratio) for v, ratio in _bands(LOWEST)])[:, None, :, None]
    along = np.arange(STRETCHES)[:, None, None] + (_POINTS + 1) / 2
    start = FAR * (FARTHEST / FAR) ** (along / STRETCHES)
    means, variances = (a.flatten() for a in np.broadcast_arrays(score - start * np.sqrt(v), v))
    far = np.empty(means.size)
    exact_excess(pieces, means, variances, score, base, far)
    return _surface(pieces, LOWEST, 1, base, fill, score), _coefficients(far)
