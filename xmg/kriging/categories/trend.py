"""The trend of categories: their proportions, as these change with the covariates.

Each category has a logistic regression against the others, in the terms of a drift: a line and a
curve for each covariate. It is drawn towards a constant as far as predicts left-out holes best.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, log_expit, softmax

from xmg.core.checks import Array
from xmg.kriging.categories.logs import left_out_together
from xmg.kriging.covariate_terms import PriorSd
from xmg.kriging.drift import Drift, Shrinkage
from xmg.kriging.validation import dealt
from xmg.samples.sample_set import SampleSet

_PRIOR = PriorSd(1.0, 0.5)
_SCALES = (1e-3, 0.1, 0.3, 1.0, 3.0, 10.0)  # of that prior, from next to no effect
_TOLERANCE = 1.005  # a tighter one is kept while its loss is within this of the best
_FOLDS = 5
_VAGUE = 1e-2  # the precision of a constant, so that a category that a fold lacks stays finite


@dataclass(frozen=True)
class CategoryTrend:
    drift: Drift
    coefficients: Array  # (term, category), of the log odds

    @classmethod
    def fit(
        cls, samples: SampleSet, indicators: Array, weights: Array | None = None
    ) -> tuple["CategoryTrend", Array]:
        """With its terms at the samples. A covariate that does not vary is passed over."""
        varying = {n: c for n, c in samples.covariates.items() if len(np.unique(c.values)) > 1}
        priors = dict.fromkeys(varying, _PRIOR)
        drift, design = Drift.of(replace(samples, covariates=varying), Shrinkage((priors,)))
        weights = np.ones(len(design)) if weights is None else weights / weights.mean()
        groups, precisions = left_out_together(samples), drift.precisions(priors)
        folds = dealt(groups, min(_FOLDS, groups.max() + 1), 0)
        columns = [_shrunk(design, column, weights, precisions, folds) for column in indicators.T]
        return cls(drift, np.transpose(columns)), design

    def proportions(self, terms: Array) -> Array:
        """As (cell, category)."""
        return softmax(log_expit(terms @ self.coefficients), axis=1)


def _shrunk(design: Array, flags: Array, weights: Array, precisions: Array, folds: Array) -> Array:
    if design.shape[1] == 1:
        return _logistic(design, flags, weights, precisions)
    losses = np.zeros(len(_SCALES))
    for fold in range(folds.max() + 1):
        kept, held = folds != fold, folds == fold
        for number, scale in enumerate(_SCALES):
            fitted = _logistic(design[kept], flags[kept], weights[kept], precisions / scale**2)
            losses[number] -= weights[held] @ log_expit(
                (2 * flags[held] - 1) * (design[held] @ fitted)
            )
    scale = _SCALES[np.argmax(losses <= _TOLERANCE * losses.min())]
    return _logistic(design, flags, weights, precisions / scale**2)


def _logistic(design: Array, flags: Array, weights: Array, precisions: Array) -> Array:
    """The likeliest coefficients under a normal prior, by Newton's method with bounded steps."""
    precisions = np.maximum(precisions, _VAGUE)
    coefficients = np.zeros(design.shape[1])
    for _ in range(100):
        chances = expit(design @ coefficients)
        gradient = design.T @ (weights * (flags - chances)) - precisions * coefficients
        information = (design.T * (weights * chances * (1 - chances))) @ design
        step = np.linalg.solve(information + np.diag(precisions), gradient)
        coefficients += step / max(np.abs(step).max() / 2, 1)
        if np.abs(step).max() < 1e-9:
            break
    return coefficients
