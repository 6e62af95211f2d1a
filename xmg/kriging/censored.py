"""Expectation propagation: a value known only by its limits becomes a value with an error.

Such a stand-in, with its error variance on the diagonal, gives its sample the mean and the variance
that the limits give it. Kriging then goes on as for any other data.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from xmg.core.checks import Array

DAMPING = 0.5
_WEAKEST = 1e-6  # a stand-in's precision, as a share of its sample's
_NARROWEST = 1e-6  # the variance within limits, as a share of that without them


class PseudoObservations(NamedTuple):
    values: Array
    errors: Array  # variances

    @classmethod
    def alone(
        cls, limits: Array, mean: Array, variance: Array, errors: Array
    ) -> "PseudoObservations":
        """For samples that would otherwise have this mean and variance.

        `errors` are those of measurement: the limits hold for the measured value.
        """
        total = variance + errors
        shift, variance_ratio = truncated_moments(
            (limits - mean[:, None]) / np.sqrt(total)[:, None]
        )
        gain = np.clip(1 - variance_ratio, _WEAKEST, 1 - _NARROWEST)
        return cls(mean + np.sqrt(total) * shift / gain, total / gain - variance)

    def moved(
        self, limits: Array, mean: Array, variance: Array, errors: Array
    ) -> "PseudoObservations":
        """One damped step, from what kriging with these stand-ins gives at their own samples."""
        variance = np.maximum(variance, 1e-12 * np.minimum(self.errors, 1))
        kept = np.maximum(1 - variance / self.errors, 1e-9)  # the weight of all the other data
        without = self.values + (mean - self.values) / kept
        goal = PseudoObservations.alone(limits, without, variance / kept, errors)
        old, new = (1 - DAMPING) / self.errors, DAMPING / goal.errors
        return PseudoObservations(
            (old * self.values + new * goal.values) / (old + new), 1 / (old + new)
        )


def truncated_moments(limits: Array) -> tuple[Array, Array]:
    """The mean and the variance of a standard normal between limits of (row, 2)."""
    flipped = limits[:, 0] > -limits[:, 1]  # into the lower tail, where there is precision
    low, high = np.where(flipped[:, None], -limits[:, ::-1], limits).T
    high = np.clip(high, -1e3, 40)
    low = np.clip(low, -2e3, high - 1e-4)
    top = log_ndtr(high)
    log_mass = top + np.log(-np.expm1(log_ndtr(low) - top))
    at_low, at_high = (np.exp(-x * x / 2 - log_mass) / math.sqrt(2 * math.pi) for x in (low, high))
    mean = at_low - at_high
    variance = 1 + low * at_low - high * at_high - mean**2
    return np.where(flipped, -mean, mean), variance
