"""Each realization's own map of variances, so that its errors have the tails of PostMG's mixture.

A smooth Gaussian field picks the normal of the mixture at each location. It is a few cosines with
random amplitudes, so it is exactly standard normal, and any cells can be evaluated alone.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from xmg.core.checks import Array
from xmg.post.univariate.conditional import Mixture
from xmg.simulation.field import RATIOS, stream
from xmg.space.targets import Cells

_WAVES = 24
_BLUR = 0.1  # of the field, over which one ratio passes into the next
_FIELD = np.linspace(-5, 5, 201)


@dataclass(frozen=True)
class VarianceRatios:
    """A job, whose batch is of realizations."""

    mixture: Mixture
    centre: Array
    length: float  # over which the ratio changes
    seed: int

    def __call__(self, cells: Cells) -> dict[str, Array]:
        frequencies = stream(self.seed, RATIOS).standard_normal((3, _WAVES)) / self.length
        phases = cells.locations(self.centre) @ frequencies
        waves = np.hstack([np.cos(phases), np.sin(phases)]) / math.sqrt(_WAVES)
        amplitudes = [
            stream(self.seed, RATIOS, k).standard_normal(2 * _WAVES) for k in cells.batch[0]
        ]
        return {"values": np.interp(amplitudes @ waves.T, _FIELD, self._ratios())}

    def _ratios(self) -> Array:
        """At each value of the field. Their mean is 1."""
        order = np.argsort(self.mixture.ratios)
        weights, ratios = np.array(self.mixture)[:, order]
        thresholds = ndtri(np.cumsum(weights[:-1]))
        blurred = ratios[0] + ndtr((_FIELD[:, None] - thresholds) / _BLUR) @ np.diff(ratios)
        return blurred / np.average(blurred, weights=np.exp(-(_FIELD**2) / 2))
