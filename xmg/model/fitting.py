"""Fits each domain: its weights, its transform and its variogram models."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.core.checks import instance
from xmg.core.errors import InputError, suggest, warn
from xmg.core.labels import ByDomain
from xmg.core.names import VARIABLE
from xmg.core.values import as_array
from xmg.model.choices import INEQUALITY, Choice, is_tables, sample_weights
from xmg.model.covariates import covariate_choice, idlest_covariate, usable_covariates
from xmg.model.domain_model import DomainModel
from xmg.model.estimation import simulate_domains
from xmg.model.given_models import GivenModels
from xmg.model.local_variance import LocalVariance
from xmg.model.scores import Scores, error_variances, through_tables
from xmg.model.settings import Settings, automatic_search
from xmg.model.variogram_models import VariogramModeller
from xmg.samples.censoring import below_limit, flag_names
from xmg.samples.columns import sample_table
from xmg.samples.sample_set import SampleSet
from xmg.search.finder import check_search
from xmg.search.neighbourhood import Search
from xmg.simulation.simulator import Simulator
from xmg.transforms.chain import Chain
from xmg.transforms.contract import factors_of, marginal_tables, simplest, table_of
from xmg.transforms.training import IncompleteRows
from xmg.variography.algebra import check_model_dimension, is_lmc


def fit_domains(
    all_samples: SampleSet, covariates: Mapping[str, xr.DataArray], duplicates: str,
    order: Sequence[str], requested: Settings,
) -> tuple[DomainModel, ...]:  # fmt: skip
    """Covariates that do not help go one by one, and then all is fitted as if without them."""
    kept = list(covariates)
    while True:
        samples = all_samples.with_covariates({name: covariates[name] for name in kept}).merged(
            duplicates
        )
        by_domain = samples.by_domain(order)
        settings = requested.resolved(samples, by_domain.values(), bool(covariates))
        models = _fit_each(by_domain, settings)
        before = list(kept)
        while (
            idle := idlest_covariate(_with_drift(models, kept), kept, settings.seed)
        ) is not None:
            kept.remove(idle)
        if kept == before:
            break
    chosen = {"covariates": covariate_choice(list(covariates), kept)} if covariates else {}
    return tuple(_finished(model, settings, chosen) for model in models)


def _fit_each(by_domain: Mapping[str | None, SampleSet], settings: Settings) -> list[DomainModel]:
    searches = _searches(settings.search, list(by_domain))
    models = []
    for domain, samples in by_domain.items():
        try:
            models.append(_fit_domain(domain, samples, settings, searches.get(domain)))
        except InputError as error:
            if domain is None:
                raise
            raise InputError(f"Domain {domain}: ", error) from None
    if len({tuple(model.models) for model in models}) > 1:
        raise InputError(
            "The domains' transforms give different factors. Fix their number in the steps."
        )
    settings.modeller.given.check_keys(by_domain, models[0].models)
    return models


def _fit_domain(
    domain: str | None, samples: SampleSet, settings: Settings, search: Search | None
) -> DomainModel:
    values = sample_table(samples)
    weights = _weights(samples, values, settings)
    chain, scores, fitted_weights = _transformed(samples, values, weights, settings)
    transform = simplest(chain) if settings.univariate else chain

    # What the transform does not promise is measured.
    factors = factors_of(chain)
    by_row = (
        fitted_weights.mean(VARIABLE) if VARIABLE in fitted_weights.dims else fitted_weights
    ).fillna(0)
    weighted = scores.array.weighted(by_row)
    variances = None if factors.standard_normal else weighted.var("sample").values
    if not factors.centred:
        scores = replace(scores, means=weighted.mean("sample").values.tolist())
    if settings.method != "simple":
        scores = replace(scores, drift=usable_covariates(samples))

    several = table_of(transform) is None
    modelled = settings.modeller.fit(
        domain, scores, by_row.values, variances, several, settings.heterotopic
    )
    choices = dict(settings.choices)
    if search is None:
        cokriged = any(map(is_lmc, modelled.models.values()))
        choices["search"] = automatic_search(len(modelled.models) if cokriged else 1)
        search = choices["search"].value
    check_search(search, samples.ndim, "hole" in values.coords)
    for variogram_model in modelled.models.values():
        check_model_dimension(variogram_model, samples.ndim)
    model = DomainModel(
        domain=domain,
        values=values,
        weights=weights,
        transform=transform,
        scores=scores,
        variograms=modelled.variograms,
        models=modelled.models,
        local=LocalVariance.none(scores),
        search=search,
        method=str(settings.method),
        choices=choices,
    )
    if modelled.reason is None:
        return model
    return replace(model, choices={**choices, "model": Choice(model.model, modelled.reason)})


def _weights(samples: SampleSet, values: xr.Dataset, settings: Settings) -> xr.DataArray:
    if samples.weights is None:
        return sample_weights(values, settings.declustering)
    return xr.DataArray(samples.in_source_order(samples.weights), values.coords, "sample", "weight")


def _transformed(
    samples: SampleSet, values: xr.Dataset, weights: xr.DataArray, settings: Settings
) -> tuple[Chain, Scores, xr.DataArray]:
    """The chain and its factors; and the weights that it was fitted with."""
    steps = settings.chain_steps
    if is_tables(settings.steps):
        chain = Chain.fit(values, steps, weights)
        tables = marginal_tables(chain, list(map(str, values)))
        despiked = None if settings.ties == INEQUALITY else chain.forward(values)
        array = through_tables(values, tables, despiked)
        if samples.errors is None:
            return chain, Scores(array), weights
        deviations = samples.in_source_order(samples.errors) ** 0.5
        return chain, Scores(array, error_variances(values, tables, deviations, array)), weights
    if samples.errors is not None:
        raise InputError("error needs a normal score as the only step. Leave steps out.")
    if samples.limits is None or np.isnan(samples.limits).all():
        with contextlib.suppress(IncompleteRows):
            chain = Chain.fit(values, steps, weights)
            return chain, Scores(chain.forward(values)), weights
    values = _imputed(samples, values, settings)
    weights = _weights(samples, values, settings)
    chain = Chain.fit(values, steps, weights)
    return chain, Scores(chain.forward(values)), weights


def _imputed(samples: SampleSet, values: xr.Dataset, settings: Settings) -> xr.Dataset:
    """With one joint draw, given all the other values, for each blank and undetected one."""
    array = as_array(values)
    below = below_limit(array)
    wanted = array.isnull() if below is None else array.isnull() | below
    warn(
        f"These steps need exact values of every variable, so {int(wanted.sum())} were drawn "
        "at random, given all the others. Near them the uncertainty is understated. Without "
        "steps, xmg cokriges and needs none."
    )
    automatic = replace(
        settings, univariate=False, steps=["nscore"], ties=INEQUALITY, smooth=True, tails={},
        modeller=VariogramModeller.of(GivenModels({}), {}, False, settings.seed),
        method="universal", heterotopic=len(values) > 1,
    )  # fmt: skip
    model = _fit_domain(None, samples, automatic, None)
    rows = np.flatnonzero(wanted.any(VARIABLE))
    blocks = BlockModel.of(values.isel(sample=rows), None, None)
    simulator = Simulator.of(blocks.target, None, 1, settings.seed, "sgs", True, "auto")
    drawn = (
        simulate_domains([model], blocks, simulator, dual=False).transpose(..., VARIABLE).values[0]
    )
    filled = array.values.copy()
    filled[rows] = np.where(wanted.values[rows], drawn, filled[rows])
    exact = values.drop_vars(flag_names(values))
    return exact.copy(data=dict(zip(exact, filled.T)))


def _with_drift(fits: Sequence[DomainModel], covariates: Sequence[str]) -> list[DomainModel]:
    def narrowed(scores: Scores) -> Scores:
        return replace(scores, drift=[name for name in scores.drift or () if name in covariates])

    return [replace(domain_model, scores=narrowed(domain_model.scores)) for domain_model in fits]


def _finished(
    domain_model: DomainModel, settings: Settings, chosen: Mapping[str, Choice]
) -> DomainModel:
    domain_model = replace(domain_model, choices={**domain_model.choices, **chosen})
    if not settings.local_variance:
        return domain_model
    by_hole = settings.choices["by"].value == "hole"
    local = LocalVariance.fit(
        domain_model.scores, domain_model.direct_models, by_hole, settings.seed
    )
    return replace(domain_model, local=local)


def _searches(
    requested: Search | Mapping[str, Search] | None, domains: Sequence[str | None]
) -> dict[str | None, Search]:
    if requested is None:
        return {}
    if not isinstance(requested, Mapping):
        instance(requested, Search, "search")
        return dict.fromkeys(domains, requested)
    searches: dict[str | None, Search] = {}
    for name, search in ByDomain(requested).items():
        if name not in domains:
            named = [domain for domain in domains if domain is not None]
            raise InputError(f"search names {name!r}, which is no domain. {suggest(name, named)}")
        instance(search, Search, "search")
        searches[name] = search
    return searches
