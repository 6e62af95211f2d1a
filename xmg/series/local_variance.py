"""How large a series' errors are beside what its model says, and how heavy their tails."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from xmg.core.checks import Array
from xmg.core.metadata import LOG_VARIANCE_SD, TAIL_WEIGHT
from xmg.kriging.local_scale import PRIOR_WEIGHTS, LocalScale, scale_of
from xmg.post.univariate.conditional import Mixture
from xmg.series.left_out import LeftOut, left_out
from xmg.series.observations import Observations
from xmg.series.space_time import SpaceTimeModel

_LOG_VARIANCE_SDS = (0.0, 0.25, 0.5, 0.75, 1.0)
_TAIL_WEIGHTS = (0.0, 0.01, 0.03)
_SQUARES_A_STATION = 2.0  # as much as which the mean square of a whole record tells of its area
_PRIOR_TIMES = 16.0  # as much as which the model's own variance counts in a station's gaps
_JUDGED = 20_000


@dataclass(frozen=True)
class SeriesVariance:
    squares: Array  # for each fitted station: its mean squared error, when it is left out whole
    own_scales: Array  # of the variance in each one's own gaps
    prior_weight: float = math.inf  # as in `scale_of`
    log_variance_sd: float = 0.0
    tail_weight: float = 0.0

    @classmethod
    def fit(
        cls, model: SpaceTimeModel, observed: Observations, at_one_time: LeftOut,
        local: bool, heavy_tails: bool,
    ) -> "SeriesVariance":  # fmt: skip
        """`at_one_time` is from leaving out single samples."""
        stations = np.arange(len(model.points))
        ones = np.ones(len(stations))
        if not (local or heavy_tails):
            return cls(ones, ones)
        errors = left_out(model, observed, stations)
        squares, own_scales = _mean_squares(errors, 1.0), _mean_squares(at_one_time, _PRIOR_TIMES)
        sums = cls(squares, ones).local_scale(model, stations).sums(_centred(model), stations)

        def merit(weight: float) -> float:
            scale = scale_of(sums, weight)
            likelihood = -(np.log(scale) + squares / scale).sum() / 2
            return _SQUARES_A_STATION * likelihood + PRIOR_WEIGHTS[weight]

        weight = max(PRIOR_WEIGHTS, key=merit) if local else math.inf
        tails = _likeliest_tails(observed, errors, scale_of(sums, weight)) if heavy_tails else ()
        return cls(squares, own_scales if local else ones, weight, *tails)

    @property
    def mixture(self) -> Mixture:
        return Mixture.of(self.log_variance_sd, self.tail_weight)

    @property
    def record(self) -> dict[str, float]:
        """What post-processing has to know."""
        entries = {LOG_VARIANCE_SD: self.log_variance_sd, TAIL_WEIGHT: self.tail_weight}
        return {key: size for key, size in entries.items() if size}

    def local_scale(self, model: SpaceTimeModel, groups: Array | None = None) -> LocalScale:
        unpinned = np.zeros(len(self.squares), bool)
        return LocalScale.of(model.points, model.anomaly, self.squares, unpinned, groups)

    def at(self, scale: LocalScale, locations: Array, groups: Array | None = None) -> Array:
        """The factor of the variance, at locations less the model's centre that are no stations."""
        if self.prior_weight == math.inf:
            return np.ones(len(locations))
        sums = scale.sums(locations - scale.centre, groups)
        return scale_of(sums, self.prior_weight)


def _centred(model: SpaceTimeModel) -> Array:
    return model.points - (model.points.min(axis=0) + model.points.max(axis=0)) / 2


def _mean_squares(errors: LeftOut, prior_weight: float) -> Array:
    squares, told = np.nansum(errors.errors**2, axis=0), np.nansum(errors.told, axis=0)
    return (prior_weight + squares) / (prior_weight + told)


def _likeliest_tails(observed: Observations, errors: LeftOut, scale: Array) -> tuple[float, float]:
    """The arguments of `Mixture.of`."""
    some = np.flatnonzero(observed.present)
    some = some[:: math.ceil(len(some) / _JUDGED)]
    mean, variance = (
        errors.mean.flat[some],
        (errors.variance * scale + observed.measured).flat[some],
    )
    limits = observed.limits.reshape(-1, 2)[some] - mean[:, None]
    exact = np.isnan(limits[:, 0])
    squares = (observed.values.flat[some] - mean)[exact] ** 2

    def log_likelihood(tails: tuple[float, float]) -> float:
        densities, chances = np.zeros(exact.sum()), np.zeros((~exact).sum())
        for weight, ratio in Mixture.of(*tails).parts:
            spread = ratio * variance
            densities += weight * np.exp(-squares / spread[exact] / 2) / spread[exact] ** 0.5
            chances += weight * np.diff(ndtr(limits[~exact] / spread[~exact, None] ** 0.5))[:, 0]
        return float(np.log(np.append(densities, chances) + 1e-12).sum())

    return max(itertools.product(_LOG_VARIANCE_SDS, _TAIL_WEIGHTS), key=log_likelihood)
