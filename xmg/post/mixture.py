"""A score whose variance is itself in doubt: a mixture of three normals, with heavier tails."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from xmg.compute.normal_kernel import chance_above
from xmg.core.checks import Array


class Mixture(NamedTuple):
    weights: tuple[float, ...] = (1.0,)
    ratios: tuple[float, ...] = (1.0,)  # of each normal's variance to the whole; their mean is 1

    @classmethod
    def of(cls, log_variance_sd: float) -> "Mixture":
        """Gauss and Hermite's rule for a log variance whose standard deviation is
        `log_variance_sd`.
        """
        if not log_variance_sd:
            return cls()
        weights = np.array([1, 4, 1]) / 6
        ratios = np.exp(log_variance_sd * math.sqrt(3) * np.array([-1, 0, 1]))
        return cls(tuple(weights.tolist()), tuple((ratios / (weights * ratios).sum()).tolist()))

    @property
    def parts(self) -> list[tuple[float, float]]:
        return list(zip(self.weights, self.ratios))

    def below(self, x: Any) -> Any:
        """The distribution function, for a variance of 1."""
        return sum(weight * ndtr(x / math.sqrt(ratio)) for weight, ratio in self.parts)

    def below_quickly(self, x: Array) -> Any:
        """The same for a long row of numbers, faster."""
        return sum(weight * chance_above(x / -math.sqrt(ratio)) for weight, ratio in self.parts)

    def quantiles(self, levels: Array) -> Array:
        if len(self.weights) == 1:
            return ndtri(levels)

        def lower(level: float) -> float:
            return brentq(lambda x: self.below(x) - level, -100, 1, xtol=1e-14)

        return np.array([lower(p) if p <= 0.5 else -lower(1 - p) for p in levels.tolist()])
