"""Builds the patches of `surface_kernel` by convolution.

At one variance, a moment is a Gaussian blur of the table's curve. Across a patch the Gaussian is a
polynomial to rounding, so only twelve integrals of the curve over each patch matter, however many
rows the table has. The blur is then one matrix product.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev, hermite_e, polynomial
from scipy.special import erfcx

from xmg.compute.simd import LANES, aligned
from xmg.core.checks import Array
from xmg.post.univariate.exact_kernel import REACH, PiecewiseAnamorphosis
from xmg.post.univariate.moment_table_kernel import (
    FAR,
    PATCH,
    SPAN,
    STRETCHES,
    TERMS,
    TOP,
    MomentTable,
    project,
)
from xmg.transforms.anamorphosis.lookup_kernel import evaluate

LOWEST = 2.0**-12  # below it the exact form spans few rows
ORDERS = 8  # Hermite coefficients held
_LOWEST_OF_MANY = 2.0**-4
_LOWEST_HERMITE = 2.0**-7
_MARGIN = math.ceil(REACH * math.sqrt(1.5))  # patches that a Gaussian reaches on each side
# From a cutoff's score. Seen from far below, a Gaussian is a polynomial across each of these.
_PANELS = np.append(0, 2.0 ** np.arange(-11, 6))

_POINTS = chebyshev.chebpts1(LANES)
_NODES = chebyshev.chebpts1(TERMS)
_FIT = np.linalg.inv(polynomial.polyvander(_POINTS, LANES - 1))


def lowest_variance(tables: int) -> float:
    """Down to which each of so many anamorphoses is tabulated.

    A table's size goes as the inverse root of it, so many domains cost about as much as a few. Each
    of many has few rows, which makes the exact form quick for the cells below.
    """
    return min(LOWEST * 4.0 ** max(math.ceil(math.log2(tables / 4)), 0), _LOWEST_OF_MANY)


def _bands(lowest: float) -> list[tuple[float, float]]:
    """The smallest variance of each band, and the ratio of its largest to that."""
    doublings = lowest * 2.0 ** np.arange(round(math.log2(TOP / lowest)))
    return [band for v in doublings.tolist() for band in ((v, 1.5), (1.5 * v, 2 / 1.5))]


def _variances(ratio: float) -> Array:
    return 1 + (ratio - 1) * (_POINTS + 1) / 2


@functools.cache
def _blur(ratio: float, order: int) -> Array:
    """From the integrals over nearby patches to a Hermite coefficient at a patch's 8 x 8 points."""
    sd = np.sqrt(_variances(ratio))[:, None]
    scores = np.arange(-_MARGIN, _MARGIN + 1)[:, None] + _NODES / 2
    x = (scores[..., None, None] - _POINTS / 2) / sd
    hermite = hermite_e.hermeval(x, np.eye(order + 1)[order]) / math.sqrt(math.factorial(order))
    weights = hermite * np.exp(-(x**2) / 2) / (2 * sd * math.sqrt(2 * math.pi))
    return _on_integrals(weights)


@functools.cache
def _far_blur() -> Array:
    """From the integrals over `_PANELS` to the mean excess at the points of the far patches."""
    widths = np.diff(_PANELS)[:, None]
    above = (_PANELS[:-1, None] + widths * (_NODES + 1) / 2)[..., None, None, None, None]
    sd = np.sqrt([v * _variances(ratio) for v, ratio in _bands(LOWEST)])[:, None, :, None]
    ends = np.sort(np.outer([FAR, 4 / 3 * FAR], 2.0 ** np.arange(STRETCHES)), axis=None)
    start = (ends[:-1, None] + np.diff(ends)[:, None] * (_POINTS + 1) / 2)[:STRETCHES, None]
    fall = np.exp(-np.minimum(above / sd * (start + above / sd / 2), 200))
    density = fall / (sd * math.sqrt(math.pi / 2) * erfcx(start / math.sqrt(2)))
    return _on_integrals(density.reshape(len(widths), TERMS, -1) * widths[..., None] / 2)


def _on_integrals(weights: Array) -> Array:
    """From weights at the nodes, as (patch, node, ...), to those of `project`'s integrals."""
    at_nodes = weights.reshape(len(weights), TERMS, -1)
    terms = np.linalg.inv(polynomial.polyvander(_NODES, TERMS - 1)) @ at_nodes
    return terms.reshape(len(weights) * TERMS, -1)


def _coefficients(values: Array) -> Array:
    """Polynomials through values at the 8 x 8 points, which are the last dimension."""
    grid = values.reshape(-1, LANES, LANES)
    return (_FIT @ (grid.reshape(-1, LANES) @ _FIT.T).reshape(grid.shape)).reshape(values.shape)


def _integrals(pieces: PiecewiseAnamorphosis, edges: Array, floor: float, centre: float) -> Array:
    sums = np.empty((2, len(edges) - 1, TERMS))
    project(pieces, edges, floor, centre, aligned(2 * TERMS * LANES), sums)
    return sums


@functools.cache
def _joining() -> Array:
    """From the integrals over two patches, side by side, to those over both as one."""
    vander = polynomial.polyvander(_NODES, TERMS - 1)
    halves = [polynomial.polyvander((_NODES + side) / 2, TERMS - 1) for side in (-1, 1)]
    return np.linalg.solve(vander, halves).reshape(-1, TERMS) / 2


def _band_integrals(
    pieces: PiecewiseAnamorphosis, widths: Array, floor: float, centre: float
) -> Iterator[Array]:
    """Over the patches of each band, from _MARGIN before its first.

    Widths double every fourth band, so only the first four need a pass over the table.
    """
    integrals: list[Array] = []
    before = _MARGIN * 2 ** math.ceil(len(widths) / 4 - 1)
    for number, width in enumerate(widths):
        if number < 4:
            count = before // _MARGIN * (int(2 * SPAN / widths[number::4][-1]) + 1 + 2 * _MARGIN)
            edges = (np.arange(count + 1) - before) * width - SPAN
            integrals.append(_integrals(pieces, edges, floor, centre))
        else:
            integrals.append(integrals[-4].reshape(2, -1, 2 * TERMS) @ _joining())
        yield integrals[-1][:, (before >> number // 4) - _MARGIN :]


def _tabulate(
    pieces: PiecewiseAnamorphosis, lowest: float, channels: int, centre: float,
    fill: Callable[[Array, float], list[Array]], floor: float = -math.inf, more: int = 0,
) -> MomentTable:  # fmt: skip
    """`fill` gives the channels of a band from the windows of integrals and the band's ratio.

    There is room for `more` numbers at the end.
    """
    bands = _bands(lowest)
    widths = np.sqrt([v for v, _ in bands])
    counts = (2 * SPAN / widths).astype(np.int64) + 1
    starts = np.cumsum(counts) - counts
    terms = aligned(int(counts.sum()) * channels * PATCH + more)
    patches = terms[: len(terms) - more].reshape(-1, channels, PATCH)
    integrals = _band_integrals(pieces, widths, floor, centre)
    for (_, ratio), sums, start, count in zip(bands, integrals, starts, counts):
        windows = sliding_window_view(sums.reshape(2, -1), (2 * _MARGIN + 1) * TERMS, 1)[:, ::TERMS]
        for number, values in enumerate(fill(windows[:, :count], ratio)):
            patches[start : start + count, number] = _coefficients(values)
    return MomentTable(terms, starts, 1 / widths, lowest, channels)


def _median(pieces: PiecewiseAnamorphosis) -> float:
    return float(evaluate(pieces.curve, np.zeros(1))[0])


def moment_table(pieces: PiecewiseAnamorphosis, lowest: float) -> MomentTable:
    """The mean and the variance."""

    def fill(windows: Array, ratio: float) -> list[Array]:
        first, second = windows.copy() @ _blur(ratio, 0)
        return [first, second - first**2]

    tabulated = _tabulate(pieces, lowest, 2, _median(pieces), fill)
    tabulated.terms[:: 2 * PATCH] += _median(pieces)
    return tabulated


def hermite_table(pieces: PiecewiseAnamorphosis, lowest: float) -> MomentTable:
    """The normalised Hermite coefficients 1 to ORDERS of z(m + s x)."""

    def fill(windows: Array, ratio: float) -> list[Array]:
        first = windows[0].copy()
        return [first @ _blur(ratio, order + 1) for order in range(ORDERS)]

    return _tabulate(pieces, max(lowest, _LOWEST_HERMITE), ORDERS, _median(pieces), fill)


def excess_table(
    pieces: PiecewiseAnamorphosis, lowest: float, score: float, base: float
) -> MomentTable:
    """E[z - base; y > score], and then the patches of the mean excess far below that score."""

    def fill(windows: Array, ratio: float) -> list[Array]:
        return [windows[0].copy() @ _blur(ratio, 0)]

    far = _integrals(pieces, score + _PANELS, score, base)[0].ravel() @ _far_blur()
    far = far[-len(_bands(lowest)) * STRETCHES * PATCH :]
    tabulated = _tabulate(pieces, lowest, 1, base, fill, score, far.size)
    tabulated.terms[-far.size :] = _coefficients(far)
    return tabulated
