"""From one domain's factors to their variograms and models: those given, and those fitted."""

import contextlib
import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array, choice, instance
from xmg.core.errors import InputError, listing, silenced, suggest, warn
from xmg.core.labels import cell_text
from xmg.core.metadata import VARIABLE
from xmg.model.coregionalization import intrinsic_model, mixed_coregionalization
from xmg.model.scores import Scores
from xmg.model.selection import likeliest_model
from xmg.samples.censoring import HIGH, LOW
from xmg.samples.sample_set import per_sample
from xmg.simulation.draws import one_draw
from xmg.variography.experimental import variogram
from xmg.variography.model import Model, direct_model, is_lmc, rounded, with_sills

_OneEach: TypeAlias = Model | Sequence[Model]
ModelChoice: TypeAlias = (
    _OneEach
    | Mapping[str, _OneEach | Mapping[str, Model]]
    | Mapping[float, _OneEach | Mapping[str, Model]]
)

OTHERS = "*"  # the key for all that has no model of its own
_FITS = (0.8, 1.25)  # the ratios of a variance to a sill within which the sill will do


def model_key(domain: str | None, factor: str | None) -> str:
    return "/".join(name for name in (domain, factor) if name is not None)


@dataclass(frozen=True)
class GivenModels:
    by_key: dict[str, _OneEach]

    @classmethod
    def of(cls, models: ModelChoice | None) -> "GivenModels":
        if models is None:
            return cls({})
        if not isinstance(models, Mapping):
            return cls({OTHERS: _checked(models)})
        by_key = {}
        for key, entry in models.items():
            if not isinstance(entry, Mapping):
                by_key[cell_text(key)] = _checked(entry)
                continue
            for factor, model in entry.items():
                by_key[model_key(cell_text(key), factor)] = _checked(model)
        return cls(by_key)

    def for_factor(self, domain: str | None, factor: str, factors: Sequence[str]) -> Model | None:
        """The most specific one."""
        keys = [
            key for key in (model_key(domain, factor), domain, factor, OTHERS) if key in self.by_key
        ]
        if not keys:
            return None
        entry = self.by_key[str(keys[0])]
        if isinstance(entry, Model):
            return entry
        if len(entry) != len(factors):
            raise InputError(
                f"The list holds {len(entry)} models. Give one for each of {listing(factors)}."
            )
        return entry[factors.index(factor)]

    @property
    def factor_names(self) -> list[str]:
        """The last part of each key, which may also be a domain's name."""
        return [key.rpartition("/")[2] for key in self.by_key]

    def cokrige(self, names: Collection[str]) -> bool:
        """Whether one of them is a model of coregionalization that may be of these variables."""
        lmcs = [lmc for lmc in self.by_key.values() if isinstance(lmc, Model) and is_lmc(lmc)]
        return any(lmc.variables is None or set(lmc.variables) == set(names) for lmc in lmcs)

    def check_keys(self, domains: Collection[str | None], factors: Collection[str]) -> None:
        known = {
            model_key(domain, factor) for domain in (None, *domains) for factor in (None, *factors)
        }
        check_model_keys(set(self.by_key) - {OTHERS}, known - {""})


def check_model_keys(keys: Collection[str], known: Collection[str]) -> None:
    if unknown := sorted(set(keys) - set(known)):
        raise InputError(
            f"A model is given for {unknown[0]!r}, which is no domain or factor. "
            f"{suggest(unknown[0], sorted(known))}"
        )


def _checked(entry: _OneEach) -> _OneEach:
    for model in entry if isinstance(entry, list | tuple) else [entry]:
        instance(model, Model, "model")
    return entry


def scaled_to_factors(
    user_models: dict[str, Model | None], variances: Array | None, known_means: bool
) -> dict[str, Model | None]:
    """Models that were plainly not made for their factors, with those factors' variances.

    Those are one model for all; or sills of 1, unless a drift takes part of the variance.
    """
    models = [model for model in user_models.values() if model is not None]
    if variances is None or len(user_models) == 1 or not models:
        return user_models
    low, high = _FITS
    shared = len(models) > 1 and len(set(models)) == 1
    standard = known_means and all(abs(model.sill - 1) < 0.011 for model in models)
    ratios = {n: v / model.sill for (n, model), v in zip(user_models.items(), variances) if model}
    if not (shared or standard) or all(low <= ratio <= high for ratio in ratios.values()):
        return user_models
    sizes = listing(f"{variance:.3g}" for variance in variances)
    warn(
        f"The given sills do not fit {listing(user_models)}, whose variances are {sizes}. They are "
        "scaled to these, which keeps the variables' correlation. "
        "Leave the model out to have it fitted."
    )
    return {
        name: model and rounded(with_sills(model, functools.partial(np.multiply, ratios[name])))
        for name, model in user_models.items()
    }


_VARIOGRAM_SAMPLES = 12_000
_PAIRS_SAMPLES = 2000
INEXACT_SAMPLES = 3000  # that a model is fitted to, where each step has to settle inequalities
FEWEST_SAMPLES = 5  # that a model is fitted to, if they give no variogram
FEW_SAMPLES = 10  # below which the fit is little more than a guess
_OF_VARIOGRAM = ("lag", "n_lags", "directions")
_OF_FIT = ("structures", "anisotropy")


class FactorModels(NamedTuple):
    """By factor. Under cokriging all the models are the one LMC."""

    variograms: dict[str, xr.Dataset]  # none for too few pairs, or where there are residuals
    models: dict[str, Model]
    reason: str | None  # how the models were found, unless they are just as given


@dataclass(frozen=True)
class VariogramModeller:
    given: GivenModels
    lags: dict[str, Any]  # the options of `variogram`
    shapes: dict[str, Any]  # and those of `fit_model`
    cokriging: bool
    seed: int

    @classmethod
    def of(
        cls, user_models: GivenModels, options: Mapping[str, Any], cokriging: bool, seed: int
    ) -> "VariogramModeller":
        for key in options:
            choice(key, "An option of variogram", (*_OF_VARIOGRAM, *_OF_FIT))
        lags = {"directions": "auto", **{k: v for k, v in options.items() if k in _OF_VARIOGRAM}}
        shapes = {key: value for key, value in options.items() if key in _OF_FIT}
        return cls(user_models, lags, shapes, cokriging, seed)

    def fit(
        self, domain: str | None, scores: Scores, weights: Array, variances: Array | None,
        several: bool, heterotopic: bool,
    ) -> FactorModels:  # fmt: skip
        """`variances` are those of factors that are not standard. `several` is False for a lone
        table, whose one factor needs no name. `heterotopic` says that the steps leave correlation.
        """
        factors = scores.factors
        user_models = {name: self.given.for_factor(domain, name, factors) for name in factors}
        models = {model for model in user_models.values() if model is not None}
        jointly = several and (self.cokriging or any(map(is_lmc, models)))
        if any(is_lmc(model) != jointly for model in models) or (jointly and len(models) > 1):
            raise InputError(
                "Cokriging needs one model with matrices, and only cokriging takes one. "
                "Set cokriging to match (in a recipe, under [kriging])."
            )
        some = scores.thinned(_VARIOGRAM_SAMPLES, self.seed)
        of_residuals = scores.has_residuals
        # Where that of the residuals follows, the first only shows that there are enough pairs.
        first = some.thinned(_PAIRS_SAMPLES, self.seed) if of_residuals else some
        keys = {name: model_key(domain, name if several else None) for name in factors}
        variograms = {
            name: self._variogram(first, name, user_models[name], keys[name]) for name in factors
        }

        reason = None
        if jointly and models:
            by_factor = dict.fromkeys(factors, next(iter(models)))
        elif (jointly or heterotopic) and not models:
            lmc = mixed_coregionalization(scores, weights, self._likeliest)
            by_factor = dict.fromkeys(factors, lmc)
            reason = "It mixes the patterns that suit the samples best."
        elif heterotopic and len(models) == 1 and None not in user_models.values():
            by_factor = dict.fromkeys(factors, intrinsic_model(next(iter(models)), some))
            reason = "Each variable has the given model, and they go together as their samples do."
        else:
            scaled = scaled_to_factors(user_models, variances, scores.drift is None)
            by_factor = {name: scaled[name] or self._likeliest(scores, name) for name in factors}
            reason = _reason(user_models, scaled)
            _warn_if_correlated(some)

        measured = {name: gamma for name, gamma in variograms.items() if gamma is not None}
        return FactorModels({} if of_residuals else measured, by_factor, reason)

    def residual_variograms(
        self, scores: Scores, models: Mapping[str, Model]
    ) -> dict[str, xr.Dataset]:
        """For scores with covariates or inequalities, under each factor's direct model."""
        censored = LOW in scores.array.coords
        some = scores.thinned(INEXACT_SAMPLES if censored else _VARIOGRAM_SAMPLES, self.seed)
        variograms = {name: self._of_residuals(some, name, model) for name, model in models.items()}
        return {name: gamma for name, gamma in variograms.items() if gamma is not None}

    def _likeliest(self, scores: Scores, factor: str) -> Model:
        if LOW in scores.array.coords:
            scores = scores.only(factor).thinned(INEXACT_SAMPLES, self.seed)
        samples, drift = scores.samples(factor)
        return likeliest_model(samples, drift, scores.mean_of(factor), self.seed, **self.shapes)

    def _variogram(
        self, scores: Scores, factor: str, user_model: Model | None, key: str
    ) -> xr.Dataset | None:
        values = _plain(scores, factor)
        count = int(values.count())
        if user_model is None and FEWEST_SAMPLES <= count < FEW_SAMPLES and len(self.lags) == 1:
            return self._if_any(values)  # the likelihood needs no pairs in classes of lag
        try:
            return variogram(values, **self.lags)
        except InputError as error:
            if user_model is not None:
                warn("There is no variogram to show beside the given model. ", error)
                return None
            few = f"There are too few samples to fit a model to: {count}. "
            argument = f'model={{"{key}": ...}}' if key else "model="
            table = f'[models."{key}"]' if key else "[model]"
            remedy = f" Or give the model: {argument}, or {table} in a recipe."
            raise InputError(few if count < FEWEST_SAMPLES else "", error, remedy) from None

    def _if_any(self, values: xr.DataArray) -> xr.Dataset | None:
        """Their variogram, without its warnings; None if there are no pairs."""
        with silenced(), contextlib.suppress(InputError):
            return variogram(values, **self.lags)
        return None

    def _of_residuals(self, scores: Scores, factor: str, model: Model) -> xr.Dataset | None:
        """Of what the model describes: less the drift, with inequalities drawn at random."""
        samples = scores.samples(factor)[0]
        observed = scores.observed(samples, factor, model)
        residuals = (observed.values - observed.drift)[:, 0]
        if observed.limited.size:
            residuals = one_draw(observed, self.seed)
        array = per_sample(_plain(scores, factor), samples.rows, residuals).rename(factor)
        return self._if_any(array)


def direct_model_by_factor(models: Mapping[str, Model]) -> dict[str, Model]:
    """Each factor's direct model, also under cokriging."""
    return {name: direct_model(models[name], name, at) for at, name in enumerate(models)}


def _plain(scores: Scores, factor: str) -> xr.DataArray:
    factor_scores = scores.array.sel({VARIABLE: factor}, drop=True).rename(factor)
    return factor_scores.drop_vars([LOW, HIGH], errors="ignore")


def _reason(user_models: dict[str, Model | None], scaled: dict[str, Model | None]) -> str | None:
    if chosen := [name for name, model in user_models.items() if model is None]:
        return f"That suits the samples of {listing(chosen)} best."
    if scaled == user_models:
        return None
    return "It is the given one, scaled to the spread of each part."


def _warn_if_correlated(scores: Scores) -> None:
    table = pd.DataFrame(scores.array.values).corr(min_periods=30).to_numpy()
    strength = np.nan_to_num(np.triu(table, 1))
    a, b = np.unravel_index(np.abs(strength).argmax(), strength.shape)
    if abs(strength[a, b]) > 0.5:
        warn(
            f"{scores.factors[a]} and {scores.factors[b]} have a correlation of "
            f"{strength[a, b]:.2f}, but are kriged as independent, so joint results will be wrong. "
            'Add "pca" to the steps, or cokrige; or leave the steps and the models to xmg.'
        )
