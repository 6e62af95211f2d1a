"""Draws of a total, brought to agree with its exact expected value."""

from typing import NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.post.request import weighted_quantiles

_BY_CHANCE = 3.0  # standard errors, by which the mean of draws may miss the expected value
_ROUNDING = 1e-12


class Draws(NamedTuple):
    """Along the last axis of both."""

    values: Array
    weights: Array  # which add up to 1

    @classmethod
    def centred(
        cls, values: Array, expected: Array, low: Array | float, high: Array | float,
        widen: bool = False,
    ) -> "Draws":  # fmt: skip
        """What they miss by chance is made up by weights, and only the rest by moving them.

        To move them all for one wild draw would spoil their quantiles. With `widen`, what they miss
        is an error of the expected value, and its square is added to their variance.
        """
        if widen:
            values = _widened(values, expected, low, high)
        mean, sd = values.mean(axis=-1, keepdims=True), values.std(axis=-1, keepdims=True)
        gap, limit = expected[..., None] - mean, _BY_CHANCE * sd / values.shape[-1] ** 0.5
        by_chance = np.clip(gap, -limit, limit)
        tilt = np.nan_to_num(by_chance * (values - mean) / np.where(sd > 0, sd, np.inf) ** 2)
        weights = np.maximum(1 + tilt, 1e-9)
        bounds = (np.asarray(bound, float)[..., None] for bound in (low, high))
        moved = _moved(values, mean + by_chance, mean + gap, *bounds)
        return cls(moved, weights / weights.sum(axis=-1, keepdims=True))

    def quantiles(self, levels: Array) -> Array:
        """They take the place of the last axis."""
        *lead, count = self.values.shape
        values, weights = (array.reshape(-1, count) for array in self)
        return weighted_quantiles(values, weights, levels).T.reshape(*lead, len(levels))

    def chance(self, flags: Array) -> Array:
        """That something holds, as (..., case), from flags of (..., case, draw)."""
        chances = np.minimum((flags * self.weights[..., None, :]).sum(axis=-1), 1)
        return np.where(flags.all(axis=-1), 1, chances) + 0 * self.values[..., :1]

    def chance_error(self, flags: Array) -> Array:
        """The standard error of `chance`. Centring removes the part that goes with the mean.

        What none of the draws does may still happen, so it is never 0.
        """
        count = flags.shape[-1]
        departures = (self.values - self.values.mean(axis=-1, keepdims=True))[..., None, :]
        variance = (departures**2).mean(axis=-1)
        explained = (flags * departures).mean(axis=-1) ** 2 / np.where(variance == 0, 1, variance)
        chance = (flags.sum(axis=-1) + 1) / (count + 2)
        return np.sqrt(np.maximum(chance * (1 - chance) - explained, 1 / count) / count)

    def quantile_error(self, levels: Array) -> Array:
        """That of its probability, times the slope of the quantiles around it."""
        step = 2 * np.sqrt(levels * (1 - levels) / self.values.shape[-1])
        low, high = np.clip([levels - step, levels + step], 0, 1)
        slope = (self.quantiles(high) - self.quantiles(low)) / (high - low)
        return slope * self.chance_error(
            self.values[..., None, :] > self.quantiles(levels)[..., None]
        )


def _widened(values: Array, expected: Array, low: Array | float, high: Array | float) -> Array:
    mean, variance = values.mean(axis=-1, keepdims=True), values.var(axis=-1, keepdims=True)
    ratio = 1 + (expected[..., None] - mean) ** 2 / np.where(variance > 0, variance, np.inf)
    low, high = (np.asarray(bound, float)[..., None] for bound in (low, high))
    low = np.where(values.min(axis=-1, keepdims=True) >= 0, np.maximum(low, 0), low)
    return np.clip(mean + (values - mean) * np.sqrt(ratio), low, high)


def _moved(values: Array, start: Array, end: Array, low: Array, high: Array) -> Array:
    """By a rising function that takes `start` to `end`, and keeps the bounds where they are.

    It changes the odds between the bounds by one factor. Values that are never negative are taken
    to stop at 0; with no lower bound, all shift alike.
    """
    is_positive = (values.min(axis=-1, keepdims=True) >= 0) & (end >= 0)
    low = np.where(is_positive, np.maximum(low, 0), low)
    with np.errstate(all="ignore"):
        span, excess = high - low, values - low
        excess = np.where(excess > _ROUNDING * np.abs(low), excess, 0)
        wanted, drawn = ((at - low) / (1 - (at - low) / span) for at in (end, start))
        factor = np.where(np.isfinite(wanted / drawn) & (wanted / drawn > 0), wanted / drawn, 1)
        scaled = low + factor * excess / (1 + (factor - 1) * excess / span)
    return np.minimum(np.where(np.isfinite(scaled + end), scaled, values + (end - start)), high)
