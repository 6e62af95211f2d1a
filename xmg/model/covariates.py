"""Which covariates earn their place in the drift."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from xmg.core.checks import Array
from xmg.core.errors import listing
from xmg.kriging.drift import Drift, is_collinear
from xmg.model.choices import Choice
from xmg.model.domain_model import DomainModel
from xmg.samples.sample_set import SampleSet

_CHANCE = 0.02  # that a covariate of no use is kept
SAMPLES = 20_000


def usable_covariates(samples: SampleSet) -> list[str]:
    """Those that vary, and that earlier ones do not fix, at the samples of every variable."""
    usable: list[str] = []
    for name in samples.covariates:
        if all(
            _is_estimable(samples.columns([column]), [*usable, name])
            for column in range(samples.count)
        ):
            usable.append(name)
    return usable


def _is_estimable(samples: SampleSet, names: list[str]) -> bool:
    if len(set(samples.covariates[names[-1]].values.tolist())) < 2:
        return False
    with_covariates = replace(
        samples, covariates={name: samples.covariates[name] for name in names}
    )
    design = Drift.of(with_covariates)[1]
    return len(design) > 2 * design.shape[1] and not is_collinear(design.T @ design)


def idlest_covariate(fits: Sequence[DomainModel], names: Sequence[str], seed: int) -> str | None:
    """One that improves the prediction of samples from their neighbours no more than chance would.

    That gain, over all domains and factors, is Wald's statistic of its coefficients.
    """
    gains = {name: np.zeros(2) for name in names}
    for fit in fits:
        scores = fit.scores.thinned(SAMPLES, seed)
        if not scores.drift:
            continue
        for factor, model in fit.direct_models.items():
            samples, drift = scores.samples(factor)
            trend = scores.observed(samples, factor, model).trend
            assert drift is not None and trend is not None
            for name, columns in drift.slices().items():
                gains[name] += _gain(trend.coefficients[columns, 0], trend.root[columns])
    chances = {name: chdtrc(terms, gain) if terms else 1.0 for name, (gain, terms) in gains.items()}
    idlest = max(chances, key=chances.__getitem__, default=None)
    return idlest if idlest is not None and chances[idlest] > _CHANCE else None


def _gain(coefficients: Array, root: Array) -> tuple[float, int]:
    return float(coefficients @ np.linalg.solve(root @ root.T, coefficients)), len(coefficients)


def covariate_choice(offered: Sequence[str], kept: Sequence[str]) -> Choice:
    reasons = [f"Prediction of the samples gains from {listing(kept)}."] if kept else []
    if idle := [name for name in offered if name not in kept]:
        reasons.append(f"Left out, for gaining no more than chance would: {listing(idle)}.")
    return Choice(list(kept), " ".join(reasons))
