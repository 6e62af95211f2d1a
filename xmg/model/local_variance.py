"""Scales kriging variances by the errors of cross-validation nearby, as far as that helps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.metadata import LOG_VARIANCE_SD
from xmg.core.values import as_array
from xmg.kriging.likelihood.vecchia import Vecchia
from xmg.kriging.local_scale import LocalScale, VarianceScaling, scale_of, squared_errors
from xmg.kriging.observations import Observations
from xmg.kriging.plan import KrigingPlan
from xmg.model.scores import Scores
from xmg.post.univariate.conditional import Mixture
from xmg.samples.censoring import LOW, below_limit
from xmg.samples.sample_set import SampleSet
from xmg.space.targets import locations
from xmg.variography.model import Model

# How far to trust the model's own variance, with the logarithm of each choice's prior probability.
_PRIOR_WEIGHTS = {0.5: -4, 1.0: -2, 2.0: 0, 4.0: 0, 8.0: -0.5, 16.0: -1, 32.0: -1.5, math.inf: -1.5}
_SET = 24
_JUDGED = 20_000


def _log_variance_sd(prior_weight: float, count: int) -> float:
    """A variance from n squares has about 2 / n as the variance of its logarithm.

    That holds for the nearby samples, and for all of them in each of the model's few numbers.
    """
    if prior_weight == math.inf:
        return 0.0
    return round(math.sqrt(2 / (prior_weight + 3) + 8 / count), 4)


@dataclass(frozen=True)
class LocalVariance:
    squares: Array  # (sample, factor): errors of cross-validation, over their variances
    prior_weight: float  # as in `scale_of`

    @classmethod
    def none(cls, scores: Scores) -> "LocalVariance":
        return cls(np.ones(scores.array.shape), math.inf)

    @classmethod
    def fit(
        cls, scores: Scores, models: Mapping[str, Model], by_hole: bool, seed: int
    ) -> "LocalVariance":
        """`models` holds each factor's own."""
        squares = np.ones(scores.array.shape)
        merits = np.array(list(_PRIOR_WEIGHTS.values()))
        for column, factor in enumerate(scores.factors):
            samples = scores.samples(factor)[0]
            observed = scores.observed(samples, factor, models[factor])
            alone = np.arange(len(samples.rows))
            sets = Vecchia.around(observed.points, observed.model, _SET, alone)
            factor_squares = squared_errors(observed, sets)
            squares[samples.rows, column] = factor_squares
            merits += _merits(samples, observed, factor_squares, by_hole, seed)
        prior_weight = list(_PRIOR_WEIGHTS)[merits.argmax()]
        return cls.none(scores) if prior_weight == math.inf else cls(squares, prior_weight)

    def scaling(
        self,
        scores: Scores,
        models: Mapping[str, Model],
        pinned: Array,
        groups: Array | None = None,
    ) -> VarianceScaling | None:
        """None where it would change nothing."""
        if self.prior_weight == math.inf and not pinned.any():
            return None
        points = locations(scores.array)[0]
        scales = []
        for column, factor in enumerate(scores.factors):
            rows = np.flatnonzero(scores.array.notnull().values[:, column])
            at_samples = self.squares[rows, column], pinned[rows, column]
            labels = None if groups is None else groups[rows]
            scales.append(LocalScale.of(points[rows], models[factor], *at_samples, labels))
        return VarianceScaling(scales, self.prior_weight)

    def recorded_in(self, plan: KrigingPlan) -> KrigingPlan:
        """So that post-processing knows how uncertain the variance is."""
        if self.prior_weight == math.inf:
            return plan
        log_variance_sd = _log_variance_sd(self.prior_weight, len(self.squares))
        kriging = {**plan.record.kriging, LOG_VARIANCE_SD: log_variance_sd}
        return replace(plan, record=replace(plan.record, kriging=kriging))


def pinned_samples(scores: Scores, values: xr.Dataset) -> Array:
    """Those on a spike: their scores are uncertain, but their values are not."""
    if LOW not in scores.array.coords:
        return np.zeros(scores.array.shape, bool)
    pinned = scores.array[LOW].notnull().values
    if (below := below_limit(as_array(values))) is not None:
        pinned &= ~below.values
    return pinned if scores.errors is None else pinned & (scores.errors.values == 0)


def _merits(
    samples: SampleSet, observed: Observations, squares: Array, by_hole: bool, seed: int
) -> Array:
    """For each trust, the log likelihood of errors that are independent of those that scale them.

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
    return np.array(
        [_log_likelihood(judged[some], sums, prior_weight) for prior_weight in _PRIOR_WEIGHTS]
    )


def _log_likelihood(squares: Array, sums: Array, prior_weight: float) -> float:
    mixture = Mixture.of(_log_variance_sd(prior_weight, len(squares)))
    variances = np.outer(mixture.ratios, scale_of(sums, prior_weight))
    logs = np.log(mixture.weights)[:, None] - (np.log(variances) + squares / variances) / 2
    return float(np.logaddexp.reduce(logs).sum())
