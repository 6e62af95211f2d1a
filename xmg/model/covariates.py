"""How much of each covariate goes into the drift, and which ones a target can do without."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg
from scipy.special import chdtrc

from xmg.core.checks import Array
from xmg.core.errors import listing
from xmg.kriging.covariate_terms import Covariate, PriorSd
from xmg.kriging.drift import Shrinkage, Trend, is_collinear
from xmg.kriging.likelihood.maximum_likelihood import Likelihood
from xmg.kriging.likelihood.shrinkage import evidence, likeliest_priors, pruned
from xmg.kriging.observations import Observations
from xmg.model.choices import Choice
from xmg.model.domain_model import DomainModel
from xmg.model.scores import Scores
from xmg.model.settings import Settings
from xmg.model.variogram_models import INEXACT_SAMPLES, model_key
from xmg.samples.censoring import LOW
from xmg.samples.sample_set import SampleSet
from xmg.variography.model import Model

_CHANCE = 0.02  # that a covariate of no use passes Wald's test
_NEEDED = 3.0  # what a shrunk covariate adds to the log likelihood, if a target must have it
_SLIGHT = 0.5  # what all the weak lines and curves together add to it, if they are kept
SAMPLES = 20_000


def usable_covariates(samples: SampleSet, names: Sequence[str], shrunk: bool) -> list[str]:
    """Those that vary, and that earlier ones do not fix, at the samples of every variable.

    Unless they are shrunk, their terms also have to be under half as many as the samples.
    """
    known = ~np.isnan(samples.values.T)
    designs = [np.ones((rows.sum(), 1)) for rows in known]
    usable = []
    for name in names:
        columns = [samples.covariates[name][rows] for rows in known]
        if any(len(pd.unique(values.values)) < 2 for values in columns):
            continue
        widened = [
            np.hstack([design, _plain_terms(name, values)])
            for design, values in zip(designs, columns)
        ]
        crowded = any(len(design) <= 2 * design.shape[1] for design in widened)
        if crowded and shrunk:
            usable.append(name)
        elif not crowded and not any(is_collinear(design.T @ design) for design in widened):
            usable.append(name)
            designs = widened
    return usable


def _plain_terms(name: str, column: xr.DataArray) -> Array:
    covariate = Covariate.of(name, column)
    return covariate.terms(covariate.numbers(column).values)


def _factor_priors(scores: Scores, factor: str, model: Model, seed: int) -> dict[str, PriorSd]:
    """Those under which its samples are likeliest, with this model of its residuals."""
    most = INEXACT_SAMPLES if LOW in scores.array.coords else SAMPLES
    samples, drift = scores.with_starting_priors().only(factor).thinned(most, seed).samples(factor)
    assert drift is not None
    observed = Observations.of(samples, [0], model, np.zeros(1)).started()
    likelihood = Likelihood.of(observed, model, seed)
    for _ in range(3 if observed.limited.size else 1):  # the pseudo-observations follow the priors
        if observed.limited.size:
            observed = observed.propagated(sweeps=6)
        white = likelihood.of_data(observed).whitened(model)[0]
        priors = likeliest_priors(drift, white)
        observed = replace(observed, precisions=drift.precisions(priors)[None])
    return pruned(drift, white, priors, least=_SLIGHT)


def _with_priors(
    scores: Scores, priors: Sequence[Mapping[str, PriorSd]], models: Mapping[str, Model], seed: int
) -> Scores:
    """With each factor's, and without the covariates to which they leave no effect."""
    names = [name for name in scores.drift or () if any(any(sd[name]) for sd in priors)]
    if not names:
        return replace(scores, drift=[], shrinkage=None)
    narrowed = tuple({name: sd[name] for name in names} for sd in priors)
    scores = replace(scores, drift=names, shrinkage=Shrinkage(narrowed))
    optional = _dispensable(_posteriors(scores, models, seed), names, _evidence_of, _NEEDED)
    return replace(scores, shrinkage=Shrinkage(narrowed, tuple(optional)))


def adds_nothing(fits: Sequence[DomainModel], seed: int) -> bool:
    """Whether all the shrunk covariates together add less than one needed covariate would."""
    posteriors = _of_all_domains(fits, seed)
    gains = (posterior.evidence(np.arange(1, len(posterior.moments))) for posterior in posteriors)
    return sum(gains) < _NEEDED


def idle_covariates(fits: Sequence[DomainModel], names: Sequence[str], seed: int) -> list[str]:
    """Of plain lines, those that predict the samples no better than chance would: Wald's test."""
    return _dispensable(_of_all_domains(fits, seed), names, _significance_of, 1 - _CHANCE)


@dataclass(frozen=True)
class _Posterior:
    """Of one factor's coefficients, in one domain."""

    covariates: Array  # the name of each term's
    information: Array
    moments: Array  # the information times the coefficients
    precisions: Array  # of the prior

    @functools.cached_property
    def trend(self) -> Trend:
        return Trend.of_products(self.information, self.moments[:, None])

    def terms_of(self, name: str) -> Array:
        return np.flatnonzero(self.covariates == name)

    def evidence(self, terms: Array) -> float:
        return evidence(self.trend, self.precisions, terms)

    def without(self, name: str) -> "_Posterior":
        kept = self.covariates != name
        information = self.information[np.ix_(kept, kept)]
        return _Posterior(
            self.covariates[kept], information, self.moments[kept], self.precisions[kept]
        )


def _posteriors(scores: Scores, models: Mapping[str, Model], seed: int) -> list[_Posterior]:
    if not scores.drift:
        return []
    some = scores.thinned(SAMPLES, seed)
    posteriors = []
    for factor, model in models.items():
        samples, drift = some.samples(factor)
        trend = some.observed(samples, factor, model).trend
        assert drift is not None and trend is not None
        covariates = np.full(len(trend.root), "", object)
        for name, columns in drift.slices().items():
            covariates[columns] = name
        inverse = linalg.solve_triangular(trend.root, np.eye(len(covariates)))
        moments = inverse.T @ (inverse @ trend.coefficients[:, 0])
        precisions = np.zeros(len(moments)) if samples.precisions is None else samples.precisions[0]
        posteriors.append(_Posterior(covariates, inverse.T @ inverse, moments, precisions))
    return posteriors


def _of_all_domains(fits: Sequence[DomainModel], seed: int) -> list[_Posterior]:
    return [
        posterior for fit in fits for posterior in _posteriors(fit.scores, fit.direct_models, seed)
    ]


def _dispensable(
    posteriors: Sequence[_Posterior], names: Sequence[str],
    merit: Callable[[Sequence[_Posterior], str], float], enough: float,
) -> list[str]:  # fmt: skip
    """The covariate of least merit goes, again and again, until all the others have enough."""
    kept = list(names)
    while kept:
        merits = [merit(posteriors, name) for name in kept]
        if min(merits) >= enough:
            break
        weakest = kept.pop(int(np.argmin(merits)))
        posteriors = [posterior.without(weakest) for posterior in posteriors]
    return [name for name in names if name not in kept]


def _evidence_of(posteriors: Sequence[_Posterior], name: str) -> float:
    return sum(posterior.evidence(posterior.terms_of(name)) for posterior in posteriors)


def _significance_of(posteriors: Sequence[_Posterior], name: str) -> float:
    """The chance that a covariate of no use would have a lower statistic."""
    statistic, count = 0.0, 0
    for posterior in posteriors:
        terms = posterior.terms_of(name)
        coefficients, root = posterior.trend.coefficients[terms, 0], posterior.trend.root[terms]
        statistic += coefficients @ np.linalg.solve(root @ root.T, coefficients)
        count += len(terms)
    return 1 - chdtrc(count, statistic) if count else 0.0


def covariate_choice(offered: Sequence[str], kept: Sequence[str]) -> Choice:
    reasons = [f"Prediction of the samples gains from {listing(kept)}."] if kept else []
    if idle := [name for name in offered if name not in kept]:
        reasons.append(f"Left out, for gaining no more than chance would: {listing(idle)}.")
    return Choice(list(kept), " ".join(reasons))


def _shrinkage_choice(domain: str | None, priors: Mapping[str, Mapping[str, PriorSd]]) -> Choice:
    """From each factor's priors, by covariate."""
    value = {
        model_key(domain, factor): {name: list(sd) for name, sd in by_covariate.items()}
        for factor, by_covariate in priors.items()
    }
    return Choice(value, "An effect that the samples barely show is toned down.")


def with_shrinkage(
    domain: str | None, scores: Scores, models: Mapping[str, Model], settings: Settings
) -> tuple[Scores, dict[str, Choice]]:
    """With each factor's priors: as given, where they cover the covariates, or the likeliest."""
    priors, chosen = {}, False
    for factor, model in models.items():
        stated = settings.shrinkage.numbers_of(domain, factor) or {}
        if not set(scores.drift or ()) <= set(stated):
            stated, chosen = _factor_priors(scores, factor, model, settings.seed), True
        priors[factor] = {name: stated.get(name, PriorSd(0.0)) for name in settings.covariates}
    shrunk = _with_priors(scores, list(priors.values()), models, settings.seed)
    return shrunk, {"shrinkage": _shrinkage_choice(domain, priors)} if chosen else {}
