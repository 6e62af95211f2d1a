"""How much larger or smaller than the model says the errors are around each place."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from xmg.compute.graph import Once
from xmg.compute.jit import kernel, plain
from xmg.core.checks import Array
from xmg.core.metadata import DISPERSION, DISPERSIONS, SPREAD_OF_MEANS
from xmg.kriging.likelihood.vecchia import Vecchia
from xmg.kriging.observations import Observations, truncated_moments
from xmg.samples.duplicates import resolution
from xmg.search.finder import NeighbourFinder
from xmg.search.neighbourhood import Search
from xmg.space.anisotropy import scaling
from xmg.variography.model import Model, main_anisotropy


@kernel
def nearby_sums(
    points: Array, squares: Array, pinned: Array, cells: Array, neighbours: Array, counts: Array,
    coincidence_tolerance: float, distances: Array, out: Array,
) -> None:  # fmt: skip
    """out[cell] gets the sum of weights, that of weighted squares, and 1 on a pinned sample.

    Weights fall to 0 at the farthest neighbour, so that the sums are continuous.
    """
    for cell in range(len(counts)):
        farthest = weights = total = on_sample = 0.0
        for k in range(counts[cell]):
            row = neighbours[cell, k]
            square = 0.0
            for axis in range(3):
                square += (points[row, axis] - cells[cell, axis]) ** 2
            distances[k] = math.sqrt(square)
            farthest = max(farthest, distances[k])
            if distances[k] <= coincidence_tolerance and pinned[row]:
                on_sample = 1.0
        for k in range(counts[cell] if farthest > 0 else 0):
            weight = (1 - distances[k] / farthest) ** 2
            weights += weight
            total += weight * squares[neighbours[cell, k]]
        out[cell, 0], out[cell, 1], out[cell, 2] = weights, total, on_sample


VARIANCE_SCALE, MEAN_SHIFT = "variance_scale", "mean_shift"  # outputs that simulation needs
# How far to trust the model's own variance, with the logarithm of each choice's prior probability.
PRIOR_WEIGHTS = {0.5: -4, 1.0: -2, 2.0: 0, 4.0: 0, 8.0: -0.5, 16.0: -1, 32.0: -1.5, math.inf: -1.5}
_NEARBY = Search(33)


def squared_errors(observed: Observations, sets: Vecchia) -> Array:
    """Each sample's, in units of its variance. For an inequality, what can be expected of it."""
    drift = observed.drift
    residuals = observed.values - drift
    white, sharpness = sets.whitened(
        observed.model, residuals[sets.rows], observed.errors[sets.rows]
    )
    order = np.argsort(sets.own)
    errors, sd = white[order, 0], 1 / sharpness[order]
    squares = errors**2
    if (some := observed.limited).size:
        estimate = observed.values[some, 0] - errors[some] * sd[some]
        variance = sd[some] ** 2 - observed.errors[some] + observed.measured[some]
        own_sd = np.sqrt(np.maximum(variance, 1e-9))
        standardised = (observed.limits[some] - estimate[:, None]) / own_sd[:, None]
        mean, rest = truncated_moments(standardised)
        squares[some] = mean**2 + np.clip(rest, 0, 1)
    return np.where(np.isfinite(squares), squares, 1.0)


@dataclass(frozen=True)
class LocalScale:
    """Of one variable. On a pinned sample it is 0: whatever its score, its value is known."""

    points: Array  # less `centre`
    centre: Array
    metric: Array
    squares: Array
    pinned: Array
    finder: Once[NeighbourFinder] = field(compare=False)

    @classmethod
    def of(
        cls, points: Array, model: Model, squares: Array, pinned: Array, groups: Array | None = None
    ) -> "LocalScale":
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        metric = scaling(*main_anisotropy(model))
        finder = Once(
            NeighbourFinder, points - centre, _NEARBY, metric, resolution(points), None, groups
        )
        return cls(points - centre, centre, metric, plain(squares), plain(pinned, bool), finder)

    def sums(self, locations: Array, groups: Array | None = None) -> Array:
        """As `nearby_sums`, at places less `centre`; without each one's own group, if given."""
        sums = np.empty((len(locations), 3))
        if not len(locations):
            return sums
        points = plain(self.points @ self.metric.T)
        stretch = float(np.linalg.norm(self.metric, 2))
        coincidence_tolerance = resolution(self.points + self.centre) * stretch
        excluded = None if groups is None else np.column_stack([groups, groups])
        for some, neighbours, counts in self.finder().slabs(locations, excluded):
            cells = plain(locations[some] @ self.metric.T)
            slab_sums = np.empty((len(some), 3))
            distances = np.empty(neighbours.shape[1])
            samples = points, self.squares, self.pinned
            searched = cells, neighbours, counts
            nearby_sums(*samples, *searched, coincidence_tolerance, distances, slab_sums)
            sums[some] = slab_sums
        return sums


def scale_of(sums: Array, prior_weight: float) -> Array:
    """The model's own variance counts as much as `prior_weight` samples at the place itself."""
    weights, squares, pinned = sums.T
    scale = 1.0 if prior_weight == math.inf else (prior_weight + squares) / (prior_weight + weights)
    return np.where(pinned > 0, 0.0, scale)


@dataclass(frozen=True)
class VarianceScaling:
    """The local variance of all the variables of one domain."""

    scales: list[LocalScale]
    prior_weight: float
    inflation: Array  # of each variable, for the uncertainty of what was fitted
    # From the variances to the shifts of the means that keep the values' own means; or None.
    shifts: Array | None = None

    def at(self, locations: Array, centre: Array) -> Array:
        """At locations less `centre`, as (variable, cell)."""
        return self._of_sums(locations + (centre - scale.centre) for scale in self.scales)

    def left_out(self, points: Array, groups: Array) -> Array:
        """At the samples, from the errors of those in other groups."""
        return self._of_sums((points - scale.centre for scale in self.scales), groups)

    def rescaled(self, kriged: Mapping[str, Array], scale: Array) -> dict[str, Array]:
        """In a block, the differences between its points' means are no errors, and stay so."""
        variance = kriged["kriging_variance"] * scale
        results = {**kriged, "kriging_variance": variance, VARIANCE_SCALE: scale}
        if "kriging_covariance" in kriged:
            pairs = np.sqrt(scale * scale[:, None])
            results["kriging_covariance"] = kriged["kriging_covariance"] * pairs
        if DISPERSIONS in kriged:
            spread = kriged[SPREAD_OF_MEANS]
            within = (kriged[DISPERSIONS] - spread) * pairs
            results[DISPERSIONS] = within + spread
            results[DISPERSION] = np.einsum("vvc->vc", results[DISPERSIONS])
            variance = variance + np.einsum("vvc->vc", within)  # that of its points
        results[MEAN_SHIFT] = np.zeros(variance.shape)
        if self.shifts is not None:
            results[MEAN_SHIFT] = self.shifts @ np.nan_to_num(variance, posinf=0)
            results["kriging_mean"] = kriged["kriging_mean"] + results[MEAN_SHIFT]
        return results

    def _of_sums(self, locations: Iterable[Array], groups: Array | None = None) -> Array:
        factors = []
        for scale, centred in zip(self.scales, locations):
            if self.prior_weight == math.inf and not scale.pinned.any():
                factors.append(np.ones(len(centred)))
            else:
                factors.append(scale_of(scale.sums(centred, groups), self.prior_weight))
        return np.array(factors) * self.inflation[:, None]
