"""From one domain's factors to their variograms and models."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import xarray as xr

from xmg.core.checks import Array, choice
from xmg.core.errors import InputError, listing, warn
from xmg.core.names import OTHER, VARIABLE
from xmg.kriging.likelihood import Likelihood
from xmg.space.samples import Samples
from xmg.space.thinning import thinned
from xmg.variography.algebra import is_lmc, rounded
from xmg.variography.experimental import variogram
from xmg.variography.fitting import fit_model
from xmg.variography.model import Model
from xmg.workflow.given_models import GivenModels, model_key
from xmg.workflow.selection import best_model

_VARIOGRAM_SAMPLES = 12_000
_LIKELIHOOD_SAMPLES = 2000
_OF_VARIOGRAM = ("lag", "n_lags", "directions")
_OF_FIT = ("structures", "anisotropy")


class Modelled(NamedTuple):
    """By factor. Under cokriging all the models are the one LMC."""

    variograms: dict[str, xr.Dataset]  # none where there are too few pairs, and the model is given
    models: dict[str, Model]
    reason: str | None  # how the models that were not given were found


@dataclass(frozen=True)
class Modeller:
    given: GivenModels
    lags: dict[str, Any]  # the options of `variogram`
    shapes: dict[str, Any]  # and those of `fit_model`
    cokriging: bool
    seed: int

    @classmethod
    def of(
        cls, given: GivenModels, options: Mapping[str, Any], cokriging: bool, seed: int
    ) -> "Modeller":
        for key in options:
            choice(key, "An option of variogram", (*_OF_VARIOGRAM, *_OF_FIT))
        lags = {"directions": "auto", **{k: v for k, v in options.items() if k in _OF_VARIOGRAM}}
        shapes = {key: value for key, value in options.items() if key in _OF_FIT}
        return cls(given, lags, shapes, cokriging, seed)

    def fit(
        self, domain: str | None, scores: xr.DataArray, sills: Array, means: Array, several: bool
    ) -> Modelled:
        """`several` is False for a lone table, whose one factor needs no name and no cokriging."""
        factors = list(map(str, scores[VARIABLE].values))
        given = {name: self.given.for_factor(domain, name, factors) for name in factors}
        models = {model for model in given.values() if model is not None}
        jointly = several and (self.cokriging or any(map(is_lmc, models)))
        if any(is_lmc(model) != jointly for model in models) or (jointly and len(models) > 1):
            raise InputError(
                "Cokriging needs one model with matrices, and only cokriging takes one. "
                "Set cokriging to match (in a recipe, under [kriging])."
            )
        some = thinned(scores, _VARIOGRAM_SAMPLES, self.seed)
        if jointly:
            return self._jointly(some, next(iter(models), None), sills)

        variograms, found = {}, {}
        for name, sill, mean in zip(factors, sills, means):
            own = some.sel({VARIABLE: name}, drop=True).rename(name)
            gamma = self._variogram(own, given[name], model_key(domain, name if several else None))
            if gamma is not None:
                variograms[name] = gamma
            found[name] = given[name] or self._best(variograms[name], own, sill, mean)
        chosen = [name for name in factors if given[name] is None]
        reason = (
            f"Of several fits to the variogram of {listing(chosen)}, "
            "the samples are most likely under this one."
        )
        return Modelled(variograms, found, reason if chosen else None)

    def _jointly(self, scores: xr.DataArray, given: Model | None, sills: Array) -> Modelled:
        gamma = variogram(scores, **self.lags)
        model = given or rounded(fit_model(gamma, sill=sills, **self.shapes))
        factors = list(map(str, scores[VARIABLE].values))
        direct = {name: gamma.sel({VARIABLE: name, OTHER: name}, drop=True) for name in factors}
        reason = "It is the least-squares fit to the direct and cross variograms."
        return Modelled(direct, dict.fromkeys(factors, model), None if given else reason)

    def _variogram(self, scores: xr.DataArray, given: Model | None, key: str) -> xr.Dataset | None:
        try:
            return variogram(scores, **self.lags)
        except InputError as error:
            if given is None:
                argument = f'model={{"{key}": ...}}' if key else "model="
                table = f'[models."{key}"]' if key else "[model]"
                raise InputError(
                    f"{error} Or give the model: {argument}, or {table} in a recipe."
                ) from None
            warn(f"There is no variogram to show beside the given model. {error}")
            return None

    def _best(self, gamma: xr.Dataset, scores: xr.DataArray, sill: float, mean: float) -> Model:
        some = Samples.of(thinned(scores, _LIKELIHOOD_SAMPLES, self.seed))
        likelihood = Likelihood.of(some, mean, self.seed)
        return rounded(best_model(gamma, likelihood, sill, **self.shapes))
