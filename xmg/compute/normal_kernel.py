"""The standard normal distribution, for kernels: one value at a time, and eight.

For eight, P(X > x) is exp(-x²/2) times a smooth factor, which is a polynomial in t = x / (x + 4).
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from xmg.compute.jit import inline, kernel
from xmg.compute.simd import LANES, address, decay, load, maximum, splat, store, where_at_most
from xmg.core.checks import Array

FARTHEST = 36.0  # standard deviations beyond which a probability, below 1e-283, counts as 0
_KNEE = 4.0


def _rise(u: Any) -> Array:
    """At u = 2 t - 1. The factor is (1 - t) (1/2 + t times this), so that P(X > 0) is exact."""
    t = (u + 1) / 2
    return (erfcx(_KNEE * t / (1 - t) / math.sqrt(2)) / (1 - t) - 1) / (2 * t)


_POINTS = chebyshev.chebpts1(22)
_TERMS = tuple(chebyshev.cheb2poly(chebyshev.chebfit(_POINTS, _rise(_POINTS), 21)).tolist())


@inline
def _beyond(x: Any) -> Any:
    one, size = splat(1.0), maximum(x, splat(0.0) - x)
    rest = splat(_KNEE) / (size + splat(_KNEE))
    t, u = one - rest, one - rest - rest
    square, even, odd = u * u, splat(_TERMS[20]), splat(_TERMS[21])
    for k in range(18, -1, -2):
        even, odd = even * square + splat(_TERMS[k]), odd * square + splat(_TERMS[k + 1])
    root = decay(size * size * splat(1 / 8))  # the fourth root, as `decay` stops at 1e-100
    root = where_at_most(size, splat(FARTHEST), root * root)
    tail = root * root * rest * (splat(0.5) + t * (even + odd * u))
    return tail + where_at_most(x, splat(0.0), one - tail - tail)


@kernel
def _each_beyond(values: Array) -> None:
    for at in range(0, len(values), LANES):
        store(address(values), at, _beyond(load(address(values), at)))


def chance_above(x: Array) -> Array:
    """P(X > x) for a row of numbers, to 13 figures however small it is."""
    padded = np.concatenate([x, np.zeros(-len(x) % LANES)])
    _each_beyond(padded)
    return padded[: len(x)]


@inline
def density(x: float) -> float:
    return math.exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))


@inline
def below(x: float) -> float:
    """P(X <= x), with full relative precision in the lower tail."""
    return 0.5 * math.erfc(x * -math.sqrt(0.5))


@inline
def quantile(p: float) -> float:
    """The inverse of `below`: a rough start, and two of Halley's steps."""
    tail = max(min(p, 1 - p), 1e-300)
    t = math.sqrt(-2 * math.log(tail))
    x = (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t)) - t
    for _ in range(2):
        step = (below(x) - tail) / density(x)
        x -= step / (1 + 0.5 * x * step)
    return x if p < 0.5 else -x
