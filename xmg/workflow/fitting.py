"""Settles what was left open, and fits each domain in turn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.by_domain import ByDomain
from xmg.core.checks import instance
from xmg.core.errors import InputError, suggest
from xmg.space.neighbours import check_search
from xmg.space.search import Search
from xmg.space.targets import Target
from xmg.transforms.chain import Chain
from xmg.transforms.contract import factors_of, simplest, table_of
from xmg.variography.algebra import check_model_dimension
from xmg.workflow.choices import Choice
from xmg.workflow.modelling import Modeller
from xmg.workflow.part import Part
from xmg.workflow.samples import FitSamples
from xmg.workflow.steps import automatic_steps, with_options
from xmg.workflow.weighting import sample_weights, settled_declustering

_SEARCH = Choice(Search(), "Samples beyond the nearest 40 get next to no weight.")


@dataclass(frozen=True)
class Settings:
    """The arguments of `MultiGaussian.fit` that say how to fit."""

    lone: bool  # whether `value` was one name, not a list
    declustering: Mapping[str, Any] | None
    steps: Any
    ties: str
    tails: Mapping[str, Any]
    modeller: Modeller
    search: Search | Mapping[str, Search] | None
    method: str
    seed: int


def fit_parts(samples: FitSamples, settings: Settings) -> tuple[Part, ...]:
    rows_by_domain = samples.rows_by_domain()
    searches = _searches(settings.search, list(rows_by_domain))
    settings, choices = _settled(samples.values, settings)
    parts = []
    for domain, rows in rows_by_domain.items():
        values = samples.values.isel(sample=rows)
        try:
            if samples.weights is None:
                weights = sample_weights(values, settings.declustering)
            else:
                weights = samples.weights.isel(sample=rows)
            parts.append(
                _fit_part(domain, values, weights, searches.get(domain), settings, choices)
            )
        except InputError as error:
            if domain is None:
                raise
            raise InputError(f"Domain {domain}: {error}") from None
    if len({tuple(part.models) for part in parts}) > 1:
        raise InputError(
            "The domains' transforms give different factors. Fix their number in the steps."
        )
    settings.modeller.given.check_keys(rows_by_domain, parts[0].models)
    return tuple(parts)


def _settled(values: xr.Dataset, settings: Settings) -> tuple[Settings, dict[str, Choice]]:
    """Make the choices that hold for all the domains."""
    choices = {}
    declustering = settings.declustering
    if declustering is not None:
        declustering, chosen = settled_declustering(values, declustering)
        if chosen is not None:
            choices["weights"] = chosen
    steps = settings.steps
    if steps is None:
        modeller = settings.modeller
        cokriging = modeller.cokriging or modeller.given.cokrige(list(map(str, values)))
        choices["steps"] = automatic_steps(values, cokriging)
        steps = choices["steps"].value
    steps = with_options(steps, settings.ties, settings.seed, settings.tails)
    choices["by"] = _validation_groups(values)
    return replace(settings, declustering=declustering, steps=steps), choices


def _validation_groups(values: xr.Dataset) -> Choice:
    holes = len(np.unique(values.hole)) if "hole" in values.coords else 0
    if 2 < holes < values.sizes["sample"]:
        return Choice("hole", "Validation leaves out whole holes: a cell has no sample next to it.")
    return Choice("sample", "Validation leaves out single samples, for want of drill holes.")


def _searches(
    given: Search | Mapping[str, Search] | None, domains: Sequence[str | None]
) -> dict[str | None, Search]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        instance(given, Search, "search")
        return dict.fromkeys(domains, given)
    searches: dict[str | None, Search] = {}
    for name, search in ByDomain(given).items():
        if name not in domains:
            named = [domain for domain in domains if domain is not None]
            raise InputError(f"search names {name!r}, which is no domain. {suggest(name, named)}")
        instance(search, Search, "search")
        searches[name] = search
    return searches


def _fit_part(
    domain: str | None,
    values: xr.Dataset,
    weights: xr.DataArray,
    search: Search | None,
    settings: Settings,
    shared: Mapping[str, Choice],
) -> Part:
    chain = Chain.fit(values, settings.steps, weights)
    scores = chain.forward(values)
    transform = simplest(chain) if settings.lone else chain

    # What the transform does not promise is measured.
    factors = factors_of(chain)
    weighted = scores.weighted(weights.fillna(0))
    count = scores.sizes["variable"]
    sills = np.ones(count) if factors.standard_normal else weighted.var("sample").values
    means = None if factors.centred else weighted.mean("sample").values.tolist()
    kriging_means = np.array(means) if means and settings.method == "simple" else np.zeros(count)
    several = table_of(transform) is None
    modelled = settings.modeller.fit(domain, scores, sills, kriging_means, several)

    choices = dict(shared)
    if search is None:
        choices["search"] = _SEARCH
        search = choices["search"].value
    ndim = Target.of(values).ndim
    check_search(search, ndim, "hole" in values.coords)
    for model in modelled.models.values():
        check_model_dimension(model, ndim)
    part = Part(
        domain=domain,
        values=values,
        weights=weights,
        transform=transform,
        scores=scores,
        means=means,
        variograms=modelled.variograms,
        models=modelled.models,
        search=search,
        method=settings.method,
        choices=choices,
    )
    if modelled.reason is None:
        return part
    return replace(part, choices={**choices, "model": Choice(part.model, modelled.reason)})
