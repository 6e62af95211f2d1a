"""A recipe's tables as the arguments of the library's calls."""

from typing import Any

import xarray as xr

from xmg.app.pipeline.geology import soft_of
from xmg.app.pipeline.inputs import Inputs
from xmg.app.recipe.schema import Post, Recipe, Simulation
from xmg.app.recipe.schema import Search as SearchSection
from xmg.core.errors import InputError
from xmg.core.labels import domain_names
from xmg.io.tables.table import column_named
from xmg.model.variogram_models import OTHERS
from xmg.search.neighbourhood import Search
from xmg.transforms.chain import Step
from xmg.variography.model import Model


def fit_arguments(recipe: Recipe, inputs: Inputs) -> dict[str, Any]:
    """Those of `MultiGaussian.fit`, after the samples."""
    steps = recipe.transform.steps
    univariate = len(inputs.names) == 1 and steps is None
    return {
        "value": inputs.names[0] if univariate else inputs.names,
        "covariates": inputs.covariates,
        "domain": inputs.domain,
        "weights": weights_of(recipe, inputs.samples),
        "steps": None if steps is None else [_step(step) for step in steps],
        "model": models_of(recipe),
        "search": _searches(recipe, inputs),
        "error": inputs.sampling.errors or None,
        "variogram": recipe.variogram.model_dump(exclude_none=True),
        "follow": inputs.follow,
        "soft": soft_of(recipe, inputs.samples[inputs.names]) or None,
        **recipe.arguments("fit"),
    }


def weights_of(recipe: Recipe, samples: xr.Dataset) -> xr.DataArray | dict[str, Any] | None:
    """A column, or the options of `decluster`, or None for equal weights."""
    section = recipe.decluster
    if section.weights:
        return samples[column_named(samples, section.weights, "[decluster] weights")]
    return None if section.cell is False else section.arguments("decluster")


def _step(step: str | dict[str, Any]) -> Step:
    if isinstance(step, str):
        return step
    if "type" not in step:
        raise InputError(f'The step {step} needs a type, as in {{ type = "maf", lag = 30 }}.')
    return step["type"], {key: value for key, value in step.items() if key != "type"}


def models_of(recipe: Recipe) -> dict[str, Model]:
    tables = recipe.models if recipe.model is None else {OTHERS: recipe.model, **recipe.models}
    return {key: Model.from_dict(table) for key, table in tables.items()}


def _searches(recipe: Recipe, inputs: Inputs) -> Search | dict[str, Search] | None:
    """`[search]` serves the domains that have none of their own."""
    shared = search_of(recipe.search) if recipe.search.model_fields_set else None
    if not recipe.searches:
        return shared
    if inputs.blocks.domains is None or inputs.domain is None:
        raise InputError("[searches] are by domain, and there are no [domains]. Give [search].")
    fitted = set(inputs.blocks.domains.codes) & set(domain_names(inputs.samples[inputs.domain]))
    searches = {} if shared is None else dict.fromkeys(sorted(fitted), shared)
    return searches | {name: search_of(section) for name, section in recipe.searches.items()}


def search_of(section: SearchSection) -> Search:
    arguments = section.model_dump()
    if arguments["max_samples"] == "all":
        arguments["max_samples"] = None
    return Search(**arguments)


def simulation_options(recipe: Recipe, section: Simulation) -> dict[str, Any]:
    chunks = recipe.grid.chunks if section.method == "spectral" else None
    return {**section.arguments("simulate"), "chunks": chunks or "auto"}


def postsim_options(section: Post) -> dict[str, Any]:
    """`postsim` takes one list of cutoffs for all the variables."""
    cutoffs = section.cutoffs or []
    if isinstance(cutoffs, dict):
        cutoffs = sorted({cutoff for listed in cutoffs.values() for cutoff in listed})
    return {"cutoffs": cutoffs, **section.given("quantiles", "within", "cutoff_on")}
