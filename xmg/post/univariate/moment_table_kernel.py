"""Smooth functions of a cell's mean m and variance v, held as polynomial patches.

Variances are cut into bands, two to each doubling, which are read straight from the bits of v.
Within a band a patch is as wide in m as the band's smallest standard deviation. It holds, for each
channel, the 8 x 8 coefficients of a polynomial in v and m.
"""

import math
from typing import Any, NamedTuple

from xmg.compute.jit import inline, kernel
from xmg.compute.normal_kernel import FARTHEST
from xmg.compute.simd import (
    LANES,
    address,
    bits_of,
    lane,
    load,
    powers,
    splat,
    store,
    total,
    with_lane,
)
from xmg.core.checks import Array
from xmg.post.univariate.exact_kernel import NODES, WEIGHTS, PiecewiseAnamorphosis
from xmg.transforms.anamorphosis.lookup_kernel import value_at

SPAN = 7.0  # patches cover means from -SPAN to SPAN
TOP = 4.0  # and variances below this
PATCH = LANES * LANES
TERMS = 12  # of the polynomial that stands for a Gaussian across one patch
FAR = 3.0  # standard deviations below a cutoff from which its mean excess has patches of its own
STRETCHES = 8  # patches from there on: bands of that distance, as for variances

_SHIFT = 51
_FRACTION = 2**_SHIFT - 1


class MomentTable(NamedTuple):
    terms: Array  # (patch, channel, power of v, power of m), flat
    starts: Array  # each band's first patch
    scales: Array  # each band's patches per unit of m
    lowest: float  # the smallest variance held
    channels: int


@inline
def holds(tabulated: MomentTable, m: float, v: float) -> bool:
    return (abs(m) < SPAN) & (v >= tabulated.lowest) & (v < TOP)


@inline
def _band(lowest: float, value: float) -> int:
    return (bits_of(value) >> _SHIFT) - (bits_of(lowest) >> _SHIFT)


# An integer and its place are never returned as a pair. LLVM would square them as one vector of
# doubles, and the integer, which is subnormal as a double, would make that slow.
@inline
def _in_band(value: float) -> float:
    """Its place there, from -1 to 1."""
    return (bits_of(value) & _FRACTION) * 2.0 ** (1 - _SHIFT) - 1


@inline
def _along(tabulated: MomentTable, band: int, m: float) -> float:
    """A mean's distance along its band, in patches."""
    return (m + SPAN) * address(tabulated.scales)[band]


@inline
def _in_patch(along: float) -> float:
    return 2 * (along - int(along)) - 1


@inline
def locate(tabulated: MomentTable, m: float, v: float) -> Any:
    """Where the cell's patch starts, and the two arguments of its polynomials."""
    band = _band(tabulated.lowest, v)
    along = _along(tabulated, band, m)
    patch = address(tabulated.starts)[band] + int(along)
    return patch * tabulated.channels * PATCH, splat(_in_band(v)), powers(splat(_in_patch(along)))


@inline
def channel(terms: Any, at: int, u: Any, x: Any) -> float:
    square = u * u  # two short chains of products run side by side
    even, odd = load(terms, at + 6 * LANES), load(terms, at + 7 * LANES)
    for k in range(4, -1, -2):
        even = even * square + load(terms, at + k * LANES)
        odd = odd * square + load(terms, at + (k + 1) * LANES)
    return total((even + odd * u) * x)


@kernel
def fast_moments(
    tabulated: MomentTable,
    low: float,
    high: float,
    means: Array,
    variances: Array,
    out: Array,
    missed: Array,
) -> int:
    """Fill out[0] and out[1]. List the cells that are off the surface, and return their number."""
    terms, result, size, count = address(tabulated.terms), address(out), len(means), 0
    given_m, given_v = address(means), address(variances)
    for i in range(size):
        m, v = given_m[i], given_v[i]
        if holds(tabulated, m, v):
            at, u, x = locate(tabulated, m, v)
            result[i] = min(max(channel(terms, at, u, x), low), high)
            result[size + i] = max(channel(terms, at + PATCH, u, x), 0.0)
        elif math.isnan(m) or math.isnan(v):
            result[i] = result[size + i] = math.nan
        else:
            missed[count] = i
            count += 1
    return count


@kernel
def fast_excess(
    tabulated: MomentTable,
    means: Array,
    variances: Array,
    starts: Array,
    chances: Array,
    out: Array,
) -> None:
    """E[z - base; y > score], for a score `starts` deviations up; NaN off the surface.

    Far below the cutoff that vanishes, so the surface's last patches hold it over the chance.
    """
    terms, result = address(tabulated.terms), address(out)
    first_far = len(tabulated.terms) // PATCH - len(tabulated.starts) * STRETCHES
    for i in range(len(means)):
        m, v, start = address(means)[i], address(variances)[i], address(starts)[i]
        if not holds(tabulated, m, v):
            result[i] = math.nan
            continue
        band, beyond = _band(tabulated.lowest, v), min(max(start, FAR), FARTHEST)
        along = _along(tabulated, band, m)
        near = address(tabulated.starts)[band] + int(along)
        far = start >= FAR  # by products, as a branch would often be guessed wrong
        patch = near + far * (first_far + band * STRETCHES + _band(FAR, beyond) - near)
        x = powers(splat(far * _in_band(beyond) + (1 - far) * _in_patch(along)))
        weight = far * address(chances)[i] + (1 - far)
        result[i] = weight * channel(terms, patch * PATCH, splat(_in_band(v)), x)


@inline
def _values(pieces: PiecewiseAnamorphosis, i: int, y: Any) -> Any:
    if not math.isnan(pieces.slopes[i]):
        return splat(pieces.values[i]) + splat(pieces.slopes[i]) * (y - splat(pieces.edges[i]))
    z = y
    for k in range(LANES):
        z = with_lane(z, k, value_at(pieces.curve, lane(y, k)))
    return z


@kernel
def project(
    pieces: PiecewiseAnamorphosis,
    edges: Array,
    floor: float,
    centre: float,
    sums: Array,
    out: Array,
) -> None:
    """Integrate f t^k and f^2 t^k between each two `edges`, into out[0 or 1, patch, k].

    f is z - centre above the score `floor` and 0 below it; t runs from -1 to 1 across a patch.
    """
    nodes = load(address(NODES), 0)
    weights = load(address(WEIGHTS), 0)
    partial = address(sums)
    i = 0
    for patch in range(out.shape[1]):
        left, right = edges[patch], edges[patch + 1]
        width = right - left
        for k in range(2 * TERMS):
            store(partial, k * LANES, splat(0.0))
        start = max(left, floor)
        while start < right:
            while pieces.edges[i + 1] <= start:
                i += 1
            stop = min(pieces.edges[i + 1], right)
            y = splat((start + stop) / 2) + splat((stop - start) / 2) * nodes
            f = _values(pieces, i, y) - splat(centre)
            t = (y - splat(left)) * splat(2 / width) - splat(1.0)
            term = f * weights * splat((stop - start) / width)
            for k in range(TERMS):
                store(partial, k * LANES, load(partial, k * LANES) + term)
                store(partial, (TERMS + k) * LANES, load(partial, (TERMS + k) * LANES) + term * f)
                term *= t
            start = stop
        for k in range(TERMS):
            out[0, patch, k] = total(load(partial, k * LANES))
            out[1, patch, k] = total(load(partial, (TERMS + k) * LANES))
