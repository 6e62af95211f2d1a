"""How far to shrink each covariate's line and curve: the priors that make the samples likeliest."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import linalg
from scipy.optimize import minimize

from xmg.core.checks import Array
from xmg.kriging.covariate_terms import CONSTANT, CURVE, LINE, PriorSd
from xmg.kriging.drift import Drift, Trend

# The prior of the priors, on the logarithms of their standard deviations.
_LOG_TOTAL = -1.5  # the middle, for the effects of all the covariates together
_COMMON = 1.5  # the spread of what all the lines share, and likewise all the curves
_INDIVIDUAL = 0.35  # that of each one about this
_WEAK = 1.0  # a gain in the log likelihood


def starting_priors(names: Sequence[str]) -> dict[str, PriorSd]:
    sd = math.exp(_LOG_TOTAL) / math.sqrt(len(names) or 1)
    return dict.fromkeys(names, PriorSd(sd, sd))


def likeliest_priors(drift: Drift, white: Array) -> dict[str, PriorSd]:
    """From the drift's terms and then the values, as columns that a model has whitened."""
    count, kinds = len(drift.names), drift.kinds
    used = np.flatnonzero(np.isin(kinds, (CONSTANT, LINE, CURVE)))
    members = _members(drift)[:, used].astype(float)
    shrunk = members.any(axis=0)
    design = white[:, used]
    products, moments = design.T @ design, design.T @ white[:, -1]
    middle = np.log(starting_priors(drift.names)[drift.names[0]].line)
    root = np.kron(np.eye(2), np.linalg.cholesky(_INDIVIDUAL**2 * np.eye(count) + _COMMON**2))

    def with_gradient(standard: Array) -> tuple[float, Array]:
        log_sd = np.clip(middle + root @ standard, -12, 5) @ members
        precisions = shrunk * np.exp(-2 * log_sd)
        factor = linalg.cho_factor(products + np.diag(precisions), check_finite=False)
        covariance = linalg.cho_solve(factor, np.eye(len(used)), check_finite=False)
        coefficients = covariance @ moments
        cost = np.log(np.diag(factor[0])).sum() + log_sd.sum() - coefficients @ moments / 2
        gradient = members @ (1 - precisions * (coefficients**2 + np.diag(covariance)))
        return cost + standard @ standard / 2, gradient @ root + standard

    options = {"gtol": 1e-5, "ftol": 1e-14, "maxiter": 200}
    best = minimize(
        with_gradient, np.zeros(2 * count), method="L-BFGS-B", jac=True, options=options
    )
    sd = np.exp(middle + root @ best.x) * members.any(axis=1)
    return _by_name(drift, sd.tolist())


def pruned(
    drift: Drift, white: Array, priors: Mapping[str, PriorSd], least: float
) -> dict[str, PriorSd]:
    """Rounded. The weak lines and curves get 0, if together their `evidence` is under `least`."""
    precisions = drift.precisions(priors)
    trend = Trend.of(white[:, :-1], white[:, -1:], precisions)
    members = _members(drift)
    weak = np.array([evidence(trend, precisions, terms) < _WEAK for terms in members])
    count = len(drift.names)
    weak[:count] &= weak[count:]  # only a line goes on beyond the samples, so a curve keeps it
    sd = np.transpose([priors[name] for name in drift.names]).ravel()
    if evidence(trend, precisions, members[weak].any(axis=0)) < least:
        sd[weak] = 0
    return _by_name(drift, [float(f"{size:.3g}") for size in sd])


def _members(drift: Drift) -> Array:
    """The terms of each covariate's line, and then of each one's curve, as rows of marks."""
    kinds = drift.kinds
    members = np.zeros((2, len(drift.names), len(kinds)), bool)
    for position, columns in enumerate(drift.slices().values()):
        members[:, position, columns] = kinds[columns] == np.array([[LINE], [CURVE]])
    return members.reshape(-1, len(kinds))


def _by_name(drift: Drift, sd: Sequence[float]) -> dict[str, PriorSd]:
    count = len(drift.names)
    return dict(zip(drift.names, map(PriorSd, sd[:count], sd[count:])))


def evidence(trend: Trend, precisions: Array, terms: Array) -> float:
    """What these terms add to the log likelihood: Savage and Dickey's ratio of densities at 0."""
    root = trend.root[terms] * np.sqrt(precisions[terms, None])
    coefficients = trend.coefficients[terms, 0] * np.sqrt(precisions[terms])
    covariance = root @ root.T
    distance = coefficients @ np.linalg.solve(covariance, coefficients)
    return float(distance + np.linalg.slogdet(covariance)[1]) / 2
