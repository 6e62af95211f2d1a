"""From the samples of one domain to their transform, models and validation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmg.app import defaults
from xmg.app.recipe import Recipe
from xmg.app.selection import best_model
from xmg.core.errors import InputError, suggest, warn
from xmg.core.names import CENTRED, SCORES, VARIABLE
from xmg.kriging.validation import cross_validate
from xmg.post.accuracy import validation_summary
from xmg.space.search import Search
from xmg.transforms.chain import Chain
from xmg.transforms.marginals import Marginals
from xmg.transforms.normal_score import NormalScore
from xmg.variography.experimental import variogram
from xmg.variography.fitting import fit_model
from xmg.variography.model import Model

_VARIOGRAM_SAMPLES = 12_000
_CHOICE_SAMPLES = 2000
_TAILS = ("zmin", "zmax", "lower_tail", "upper_tail")


@dataclass(frozen=True)
class Part:
    """One domain; or everything, where there are none."""

    domain: str | None
    values: xr.Dataset
    weights: xr.DataArray
    transform: Any  # a table for one variable, else a chain
    scores: xr.DataArray
    kriging: dict[str, Any]  # its method and mean
    variograms: dict[str, xr.Dataset]  # by factor
    models: dict[str, Model]  # by factor; under cokriging all are the one LMC

    @property
    def model(self) -> Any:
        first = next(iter(self.models.values()))
        return self.models if VARIABLE in self.scores.dims and not first._is_lmc else first


def fit_part(recipe: Recipe, domain: str | None, values: xr.Dataset, weights: xr.DataArray) -> Part:
    transform, scores = _transformed(recipe, values, weights)
    weighted = scores.weighted(weights.fillna(0))
    unit = isinstance(transform, NormalScore) or isinstance(transform._steps[-1], Marginals)
    sills = np.ones(scores.sizes.get(VARIABLE, 1)) if unit else weighted.var("sample").values
    kriging: dict[str, Any] = {"method": recipe.kriging.method}
    if scores.attrs[SCORES] != CENTRED and recipe.kriging.method == "simple":
        kriging["mean"] = weighted.mean("sample").values.tolist()

    several, some = VARIABLE in scores.dims, defaults.thinned(scores, _VARIOGRAM_SAMPLES)
    factors = list(map(str, scores[VARIABLE].values)) if several else [str(scores.name)]
    lags = recipe.variogram.given("lag", "n_lags", "directions")
    jointly = several and (
        recipe.kriging.cokriging or np.ndim((recipe.model or {}).get("nugget", 0)) == 2
    )
    variograms, models, section = {}, {}, recipe.variogram
    if jointly:
        gamma = variogram(some, **lags)
        joint = _given(recipe, domain, None, True) or defaults.rounded(
            fit_model(gamma, section.structures, sill=sills, anisotropy=section.anisotropy)
        )
        models = dict.fromkeys(factors, joint)
        variograms = {
            name: gamma.sel(variable=name, other_variable=name, drop=True) for name in factors
        }
    means = np.broadcast_to(kriging.get("mean", 0.0), len(factors))
    for name, sill, mean in zip(factors, () if jointly else sills, means):
        own = some.sel(variable=name, drop=True).rename(name) if several else some
        given = _given(recipe, domain, name if several else None, False)
        try:
            variograms[name] = variogram(own, **lags)
        except InputError as error:
            if given is None:
                key = model_key(domain, name if several else None)
                table = f'[models."{key}"]' if key else "[model]"
                raise InputError(f"{error} Or give the model in a recipe, as {table}.") from None
            warn(f"There is no variogram to show beside the given model. {error}")
        models[name] = given or defaults.rounded(
            best_model(
                variograms[name], defaults.thinned(own, _CHOICE_SAMPLES), sill, mean, section
            )
        )
    return Part(domain, values, weights, transform, scores, kriging, variograms, models)


def _transformed(
    recipe: Recipe, values: xr.Dataset, weights: xr.DataArray
) -> tuple[Any, xr.DataArray]:
    section, first = recipe.transform, next(iter(values.values()))
    options = {"ties": section.ties, **section.given(*_TAILS)}
    if len(values) == 1 and section.steps is None:
        table = Chain.fit(values, [("nscore", options)], weights).steps[0][0]
        return table, table.forward(first, ties=section.ties)
    steps: list[tuple[str, dict[str, Any]]] = []
    for step in section.steps or ():
        own = {"type": step} if isinstance(step, str) else dict(step)
        if "type" not in own:
            raise InputError(f'The step {step} needs a type, as in {{ type = "maf", lag = 30 }}.')
        name = own.pop("type")
        # The section's tails are in original units, so they belong to a first step only.
        shared = {} if name != "nscore" else {"ties": section.ties} if steps else options
        steps.append((name, {**shared, **own}))
    if section.given(*_TAILS) and steps and steps[0][0] != "nscore":
        raise InputError(
            "[transform] has tails, but the first step is no nscore. Put them in a step."
        )
    chain = Chain.fit(values, steps, weights)
    return chain, chain.forward(values)


def model_key(domain: str | None, factor: str | None) -> str:
    return "/".join(name for name in (domain, factor) if name is not None)


def _given(recipe: Recipe, domain: str | None, factor: str | None, jointly: bool) -> Model | None:
    """The recipe's most specific model."""
    keys = (model_key(domain, factor), domain, factor)
    given = next((recipe.models[key] for key in keys if key in recipe.models), recipe.model)
    model = None if given is None else Model.from_dict(given)
    if model and model._is_lmc != jointly:
        raise InputError(
            "Cokriging needs a model with matrices, and only cokriging takes one. "
            "Set [kriging] cokriging to match."
        )
    return model


def check_model_keys(recipe: Recipe, known: set[str]) -> None:
    for key in set(recipe.models) - known:
        raise InputError(
            f"[models] names {key!r}, which is no domain or factor. {suggest(key, sorted(known))}"
        )


def validate(recipe: Recipe, part: Part, search: Search) -> xr.Dataset:
    section = recipe.validation
    by = "hole" if section.by == "hole" else None
    left_out = cross_validate(
        part.scores, part.model, search, folds=section.folds, by=by, **part.kriging
    )
    some = defaults.some_rows(part.scores, 10_000)
    observed = part.values if VARIABLE in part.scores.dims else next(iter(part.values.values()))
    return validation_summary(
        left_out.isel(sample=some), part.transform, observed=observed.isel(sample=some)
    )
