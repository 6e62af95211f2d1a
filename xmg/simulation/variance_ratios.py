"""Each realization's own map of variances, so that its errors have the tails of PostMG's mixture.

A smooth Gaussian field picks the normal of the mixture at each location. It is a few cosines with
random amplitudes, so it is exactly standard normal, and any cells can be evaluated alone.
"""

import functools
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


@functools.lru_cache(maxsize=8)  # every chunk needs the same
def _amplitudes(seed: int, realizations: range) -> Array:
    return np.array([stream(seed, RATIOS, k).standard_normal(2 * _WAVES) for k in realizations])


@dataclass(frozen=True)
class VarianceRatios:
    """A job, whose batch is of realizations."""

    mixture: Mixture
    centre: Array
    length: float  # over which the ratio changes
    seed: int

    def __call__(self, cells: Cells) -> dict[str, Array]:
        field = self._field(cells.locations(self.centre), cells.batch[0])
        return {"values": np.interp(field, _FIELD, self._ratios())}

    def unblurred(self, locations: Array, realizations: range) -> Array:
        """Just the mixture's own, for sums, in which no step between two shows."""
        thresholds, ratios = self._steps()
        return ratios[np.searchsorted(thresholds, self._field(locations, realizations))]

    def _field(self, locations: Array, realizations: range) -> Array:
        """At locations less `centre`, as (realization, cell)."""
        frequencies = stream(self.seed, RATIOS).standard_normal((3, _WAVES)) / self.length
        phases = locations @ frequencies
        waves = np.hstack([np.cos(phases), np.sin(phases)]) / math.sqrt(_WAVES)
        return _amplitudes(self.seed, realizations) @ waves.T

    def _steps(self) -> tuple[Array, Array]:
        """The values of the field at which the ratio rises, and the ratios."""
        weights, ratios = np.array(self.mixture)[:, np.argsort(self.mixture.ratios)]
        return ndtri(np.cumsum(weights[:-1])), ratios

    def _ratios(self) -> Array:
        """At each value of the field. Their mean is 1."""
        thresholds, ratios = self._steps()
        blurred = ratios[0] + ndtr((_FIELD[:, None] - thresholds) / _BLUR) @ np.diff(ratios)
        return blurred / np.average(blurred, weights=np.exp(-(_FIELD**2) / 2))


def rescaled_scores(
    cells: Cells, scores: Array, mean: Array, shift: Array, variance_scale: Array,
    ratios: Array | None = None,
) -> dict[str, Array]:  # fmt: skip
    """A job: realizations scaled around their kriged mean, which includes `shift`, and shifted."""
    scale = 1 + np.nan_to_num(variance_scale**0.5 - 1)
    if ratios is not None:
        scale = scale * ratios**0.5
    change = (scores - np.nan_to_num(mean - shift)) * ((scale - 1) * (variance_scale > 0))
    return {"values": scores + change + np.nan_to_num(shift)}
