"""What each covariate does to the values, in their own units."""

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.metadata import VARIABLE
from xmg.kriging.covariate_terms import Covariate
from xmg.model.covariates import SAMPLES
from xmg.model.domain_model import DomainModel
from xmg.transforms.chain import as_chain

_LEVELS = np.linspace(0, 1, 21)  # of a covariate's range at the samples


def covariate_effects(fit: DomainModel) -> dict[str, xr.DataArray]:
    """For each, a typical sample's value at each `level`, with the others at their means."""
    if not fit.scores.drift:
        return {}
    scores = fit.scores.thinned(SAMPLES, 0)
    levels: dict[str, Array] = {}
    factors: dict[str, list[Array]] = {}
    for factor, model in fit.direct_models.items():
        samples, drift = scores.samples(factor)
        observed = scores.observed(samples, factor, model)
        assert drift is not None and observed.trend is not None
        shift = np.mean(observed.values - observed.drift)  # so that it runs through the samples
        for covariate, columns in zip(drift.covariates, drift.slices().values()):
            at = levels.setdefault(covariate.name, _levels_of(covariate))
            terms = np.tile(observed.design.mean(axis=0), (len(at), 1))
            terms[:, columns] = covariate.terms(covariate.numbers(xr.DataArray(at)).values)
            drifted = terms @ observed.trend.coefficients[:, 0] + shift
            factors.setdefault(covariate.name, []).append(drifted)
    chain = as_chain(fit.transform)
    effects = {}
    for name, drifts in factors.items():
        coords = {"level": levels[name], VARIABLE: list(fit.direct_models)}
        means = xr.DataArray(np.transpose(drifts), coords, ("level", VARIABLE))
        effects[name] = chain.inverse(means).drop_attrs()
    return effects


def _levels_of(covariate: Covariate) -> Array:
    if covariate.categories:
        return np.array(covariate.categories, object)
    return covariate.low + _LEVELS * (covariate.high - covariate.low)
