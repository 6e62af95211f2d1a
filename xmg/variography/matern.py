"""The Matérn correlation, at distances in units of its practical range."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln, kve

from xmg.core.checks import Array

NEAREST = -25.0  # the logarithm of the distance within which the correlation counts as 1
FARTHEST = 6.0
NODES = 256  # in a table, for each unit of that logarithm


def _bessel_form(x: Array, smoothness: float, order: float) -> Array:
    """x^v K(x) for a Bessel function of some order, scaled so that order v gives 1 at 0."""
    logarithm = smoothness * np.log(x) - x + (1 - smoothness) * math.log(2) - gammaln(smoothness)
    return np.exp(logarithm) * kve(order, x)


@functools.cache
def rate(smoothness: float) -> float:
    """The argument of the Bessel function at the practical range."""

    def excess(x: float) -> float:
        return float(_bessel_form(np.array(x), smoothness, smoothness)) - math.exp(-3)

    return brentq(excess, 0.1, 50, xtol=1e-14)


def correlation(h: Array, smoothness: float) -> Array:
    near = math.exp(NEAREST)
    x = rate(smoothness) * np.clip(h, near, math.exp(FARTHEST))
    return np.where(h <= near, 1.0, _bessel_form(x, smoothness, smoothness))


def polynomial(smoothness: float) -> tuple[float, ...]:
    """What multiplies exp(-rate h), from the constant term up. Only half-integers have one."""
    degree = int(smoothness)
    if smoothness != degree + 0.5 or degree > 7:
        return ()
    return tuple(
        math.comb(degree, k) / math.perm(2 * degree, k) * (2 * rate(smoothness)) ** k
        for k in range(degree + 1)
    )


@functools.cache
def table(smoothness: float) -> Array:
    """At even steps in the logarithm of distance: the correlation, and its change in one step."""
    h = np.exp(np.arange(NEAREST * NODES, FARTHEST * NODES + 2) / NODES)
    x = rate(smoothness) * h
    slopes = -x * _bessel_form(x, smoothness, smoothness - 1) / NODES
    return np.column_stack([correlation(h, smoothness), slopes])


@functools.cache
def spectrum(smoothness: float) -> Callable[[Array], Array]:
    return lambda w: w**2 / (1 + (w / rate(smoothness)) ** 2) ** (smoothness + 1.5)
