"""Scales kriging variances by the errors of cross-validation nearby, as far as that helps."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.metadata import LOG_VARIANCE_SD, TAIL_WEIGHT
from xmg.core.values import as_array
from xmg.kriging.likelihood.vecchia import Vecchia
from xmg.kriging.local_scale import (
    PRIOR_WEIGHTS,
    LocalScale,
    VarianceScaling,
    scale_of,
    squared_errors,
)
from xmg.kriging.observations import Observations
from xmg.kriging.plan import KrigingPlan
from xmg.model.scores import Scores
from xmg.post.univariate.conditional import Mixture
from xmg.samples.censoring import below_limit
from xmg.samples.sample_set import SampleSet
from xmg.space.targets import locations
from xmg.variography.model import Model

_SET = 24
_JUDGED = 20_000


# The weights of the wide normal, with their log priors. The samples' own errors show too few
# surprises, since the table was fitted to them, so it takes some evidence to do without it.
_TAIL_WEIGHTS = {0.0: -3, 0.08: 0}
_ENOUGH = 50  # below which the uncertainty of the sill alone makes the tails heavy
_SURPRISES = 2.5  # the variance that the wide normal adds, for each unit of its weight
_PARAMETERS = 6  # over the number of samples: what fitting adds to a standard deviation


def _log_variance_sd(prior_weight: float, count: int, heavy_tails: bool) -> float:
    """A variance from n squares has about 2 / n as the variance of its logarithm.

    That holds for the nearby samples, and for all of them in each of the model's few numbers.
    """
    if prior_weight == math.inf and not heavy_tails:
        return 0.0
    return round(math.sqrt(2 / (prior_weight + 3) + 8 / count), 4)


@dataclass(frozen=True)
class LocalVariance:
    squares: Array  # (sample, factor): errors of cross-validation, over their variances
    prior_weight: float  # as in `scale_of`
    tail_weight: float | None = None  # as in `Mixture.of`; None without heavy tails
    # With heavy tails: each factor's samples, less the degrees of freedom of its covariates.
    freedom: tuple[float, ...] = ()

    @classmethod
    def none(cls, scores: Scores) -> "LocalVariance":
        return cls(np.ones(scores.array.shape), math.inf)

    @classmethod
    def fit(
        cls, scores: Scores, models: Mapping[str, Model], by_hole: bool, seed: int,
        local: bool, heavy_tails: bool,
    ) -> "LocalVariance":  # fmt: skip
        """`models` holds each factor's own."""
        squares = np.ones(scores.array.shape)
        prior_weights = PRIOR_WEIGHTS if local else {math.inf: 0}
        tail_weights: Mapping[Any, float] = {None: 0}
        if heavy_tails:
            tail_weights = _TAIL_WEIGHTS if len(squares) >= _ENOUGH else {0.0: 0}
        candidates = list(itertools.product(prior_weights, tail_weights))
        merits = np.array(
            [prior_weights[prior] + tail_weights[tail] for prior, tail in candidates], float
        )
        freedom = []
        for column, factor in enumerate(scores.factors):
            samples = scores.samples(factor)[0]
            observed = scores.observed(samples, factor, models[factor])
            alone = np.arange(len(samples.rows))
            sets = Vecchia.around(observed.points, observed.model, _SET, alone)
            freedom.append(round(max(len(alone) - observed.fitted_terms, 1.0), 1))
            # The coefficients have seen these samples, which makes their errors too small.
            correction = len(alone) / freedom[-1] if heavy_tails else 1.0
            factor_squares = squared_errors(observed, sets)
            squares[samples.rows, column] = correction * factor_squares
            judged, sums = _independent_errors(samples, observed, factor_squares, by_hole, seed)
            judged, sums[:, 1] = correction * judged, correction * sums[:, 1]
            merits += [_log_likelihood(judged, sums, *candidate) for candidate in candidates]
        prior_weight, tail_weight = candidates[merits.argmax()]
        if prior_weight == math.inf:
            squares[:] = 1
        return cls(squares, prior_weight, tail_weight, tuple(freedom) if heavy_tails else ())

    @property
    def is_plain(self) -> bool:
        """Whether the score is normal, with the model's own variance."""
        return self.prior_weight == math.inf and self.tail_weight is None

    @property
    def log_variance_sd(self) -> float:
        return _log_variance_sd(self.prior_weight, len(self.squares), self.tail_weight is not None)

    @property
    def mixture(self) -> Mixture:
        return Mixture.of(self.log_variance_sd, self.tail_weight or 0.0)

    @property
    def inflation(self) -> Array:
        """Of each factor's variance, since its table and its model were fitted to its samples."""
        if self.tail_weight is None:
            return np.ones(self.squares.shape[1])
        fitting = (1 + _PARAMETERS / np.array(self.freedom)) ** 2
        return fitting * (1 + _SURPRISES * self.tail_weight)

    def scaling(
        self,
        scores: Scores,
        models: Mapping[str, Model],
        pinned: Array,
        groups: Array | None = None,
    ) -> VarianceScaling | None:
        """None where it would change nothing."""
        if self.is_plain and not pinned.any():
            return None
        points = locations(scores.array)[0]
        scales = []
        for column, factor in enumerate(scores.factors):
            rows = np.flatnonzero(scores.array.notnull().values[:, column])
            at_samples = self.squares[rows, column], pinned[rows, column]
            labels = None if groups is None else groups[rows]
            scales.append(LocalScale.of(points[rows], models[factor], *at_samples, labels))
        return VarianceScaling(scales, self.prior_weight, self.inflation)

    def recorded_in(self, plan: KrigingPlan) -> KrigingPlan:
        """So that post-processing knows how uncertain the variance is."""
        entries = {LOG_VARIANCE_SD: self.log_variance_sd, TAIL_WEIGHT: self.tail_weight}
        kriging = {**plan.record.kriging, **{key: size for key, size in entries.items() if size}}
        return replace(plan, record=replace(plan.record, kriging=kriging))


def pinned_samples(scores: Scores, values: xr.Dataset) -> Array:
    """Those on a spike: their scores are uncertain, but their values are not."""
    pinned = scores.limited
    if not pinned.any():
        return pinned
    if (below := below_limit(as_array(values))) is not None:
        pinned &= ~below.values
    return pinned if scores.errors is None else pinned & (scores.errors.values == 0)


def _independent_errors(
    samples: SampleSet, observed: Observations, squares: Array, by_hole: bool, seed: int
) -> tuple[Array, Array]:
    """Squared errors that are independent of those that scale them, and the `sums` of the latter.

    Neighbours' errors of cross-validation share their values, so they agree under any model.
    Whole holes are far enough apart. Otherwise the errors are those along a random path.
    """
    points, model = observed.points, observed.model
    if by_hole and samples.holes is not None and np.ptp(samples.holes):
        groups = samples.holes
        judged = squared_errors(observed, Vecchia.around(points, model, _SET, groups))
    else:
        groups = np.arange(len(points))
        squares = judged = squared_errors(observed, Vecchia.of(points, model, _SET, seed=seed))
    some = np.random.default_rng(seed).permutation(len(points))[:_JUDGED]
    scale = LocalScale.of(points, model, squares, np.zeros(len(points), bool), groups)
    sums = scale.sums(points[some] - scale.centre, groups[some])
    return judged[some], sums


def _log_likelihood(
    squares: Array, sums: Array, prior_weight: float, tail_weight: float | None
) -> float:
    log_variance_sd = _log_variance_sd(prior_weight, len(squares), tail_weight is not None)
    mixture = Mixture.of(log_variance_sd, tail_weight or 0.0)
    scale = scale_of(sums, prior_weight) * (1 + _SURPRISES * (tail_weight or 0.0))
    variances = np.outer(mixture.ratios, scale)
    densities = np.exp(-squares / variances / 2) / np.sqrt(variances)
    return float(np.log(mixture.weights @ densities + 1e-300).sum())
