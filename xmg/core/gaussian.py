"""The standard normal distribution, for kernels."""

import math

from xmg.core.jit import inline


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
