"""Fits each domain: its weights, its transform and its variogram models, under shared settings."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.core.errors import InputError, warn
from xmg.core.metadata import VARIABLE
from xmg.core.values import as_array
from xmg.geometry.flattening import Flattening, flattened
from xmg.geometry.followed_surfaces import Follow, flattening_of, followed_by_domain
from xmg.model.blending import blend_choice, blends_of
from xmg.model.choices import INEQUALITY, Choice, is_tables, sample_weights, starts_with_nscore
from xmg.model.constant_variables import constant_tables, with_noise, with_tables
from xmg.model.covariates import (
    adds_nothing,
    covariate_choice,
    idle_covariates,
    usable_covariates,
    with_shrinkage,
)
from xmg.model.domain_model import DomainModel, simulate_domains
from xmg.model.local_variance import LocalVariance
from xmg.model.scores import Scores, error_variances, through_tables
from xmg.model.searches import automatic_search, searches_by_domain, with_limit_per_hole
from xmg.model.settings import Settings, Tuning
from xmg.model.soft_contacts import Soft, borrowed_by_domain, differs_by_variable, soft_distances
from xmg.model.variogram_models import (
    FactorModels,
    GivenModels,
    VariogramModeller,
    direct_model_by_factor,
)
from xmg.samples.censoring import below_limit, flag_names
from xmg.samples.columns import sample_table
from xmg.samples.sample_set import SampleSet
from xmg.search.finder import check_search
from xmg.search.neighbourhood import Search
from xmg.simulation.simulator import Simulator
from xmg.transforms.base import Transform
from xmg.transforms.chain import Chain
from xmg.transforms.contract import factors_of, marginal_tables, simplest, table_of
from xmg.transforms.training import IncompleteRows
from xmg.variography.model import Model, check_model_dimension, is_lmc


def fit_domains(
    all_samples: SampleSet, covariates: Mapping[str, xr.DataArray], duplicates: str,
    order: Sequence[str], requested: Settings, follow: Follow | None = None,
    soft: Soft | None = None,
) -> tuple[DomainModel, ...]:  # fmt: skip
    """Where some covariates have no effect, all is fitted again as if without them."""
    domains = all_samples.domain_names
    distances = soft_distances(soft, domains, all_samples.names or ())
    if follow is not None:
        requested = replace(requested, followed=followed_by_domain(follow, domains))
    if differs_by_variable(distances):
        requested = replace(requested, partly_soft=True)
    kept = list(covariates)
    gapped = [name for name, column in covariates.items() if all_samples.lack(column).any()]
    while True:
        # The samples carry the others too, where they can, for a refit to choose from.
        carried = {
            name: column
            for name, column in covariates.items()
            if name in kept or name not in gapped
        }
        samples = all_samples.with_covariates(carried).merged(duplicates)
        by_domain = samples.by_domain(order)
        settings = requested.resolved(samples, by_domain.values(), kept)
        models = _fit_each(by_domain, settings)
        idle = _better_left_out(models, gapped, settings)
        if not idle:
            break
        kept = [name for name in kept if name not in idle]
    if settings.by_hole and not settings.model_given:
        models = with_limit_per_hole(models, settings.seed)
    chosen = {"covariates": covariate_choice(list(covariates), kept)} if covariates else {}
    distances = {pair: row for pair, row in distances.items() if set(pair) <= set(by_domain)}
    despiked, marginal = settings.ties != INEQUALITY, is_tables(settings.steps)
    borrowed = borrowed_by_domain(samples, distances, despiked, marginal)
    return tuple(
        replace(_finished(model, settings, chosen), borrowed=borrowed.get(str(model.domain)))
        for model in models
    )


def _better_left_out(
    models: Sequence[DomainModel], gapped: Sequence[str], settings: Settings
) -> list[str]:
    """Those that are shrunk to nothing; and those of slight effect that cost more than they give.

    One that some samples lack costs those samples, and any at all changes how an atom is fitted.
    """
    names = list(settings.covariates)
    if not settings.shrinkage.wanted:
        return idle_covariates(models, names, settings.seed)
    if settings.has_atom and "method" in settings.choices and adds_nothing(models, settings.seed):
        return names
    used = {name for model in models for name in model.scores.drift or ()}
    needed = {name for model in models for name in model.scores.needed_covariates}
    return [name for name in names if name not in (needed if name in gapped else used)]


def _fit_each(by_domain: Mapping[str | None, SampleSet], settings: Settings) -> list[DomainModel]:
    searches = searches_by_domain(settings.search, list(by_domain))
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
    return models


def _fit_domain(
    domain: str | None, measured: SampleSet, settings: Settings, search: Search | None
) -> DomainModel:
    constants = constant_tables(measured) if starts_with_nscore(settings.steps) else {}
    samples = with_noise(measured) if constants else measured
    values = sample_table(samples)
    varying = [str(name) for name in values if name not in constants]
    settings = settings.with_tables_of(varying) if constants else settings
    weights = _weights(samples, values, settings)
    drift = None
    if settings.method != "simple":
        offered = settings.covariates if varying else ()
        drift = usable_covariates(samples, offered, bool(settings.shrinkage.wanted))

    flattening = flattening_of(settings.followed.get(domain), samples)
    along, weights_along = flattened(values, flattening), flattened(weights, flattening)
    blends = blends_of(domain, along[varying], weights_along, drift, settings)
    choices = dict(settings.choices)
    if any(settings.blend.numbers_of(domain, name) is None for name in blends):
        choices["blend"] = blend_choice(domain, blends)
    settings = replace(settings, tails={**settings.tails, "blend": blends}) if blends else settings
    chain, scores, fitted_weights = _transformed(samples, values, weights, settings, flattening)
    chain = with_tables(chain, constants)
    transform = simplest(chain) if settings.univariate else chain

    scores = replace(scores, drift=drift)
    if varying:
        scores, modelled, chosen = _modelled(domain, transform, scores, fitted_weights, settings)
        choices.update(chosen)
    else:
        reason = "Nothing varies here, so every cell gets the samples' value."
        modelled = FactorModels({}, dict.fromkeys(scores.factors, Model([], 1.0)), reason)
    if search is None:
        cokriged = any(map(is_lmc, modelled.models.values()))
        choices["search"] = automatic_search(len(modelled.models) if cokriged else 1)
        search = choices["search"].value
    check_search(search, samples.ndim, "hole" in values.coords)
    for variogram_model in modelled.models.values():
        check_model_dimension(variogram_model, samples.ndim)
    errors = measured.errors
    model = DomainModel(
        domain=domain,
        values=sample_table(measured) if constants else values,
        weights=weights,
        transform=transform,
        scores=scores,
        variograms=modelled.variograms,
        models=modelled.models,
        local=LocalVariance.none(scores),
        search=search,
        method=str(settings.method),
        choices=choices,
        rows=np.sort(samples.rows),
        deviations=None if errors is None else np.sqrt(measured.in_source_order(errors)),
        flattening=flattening,
    )
    if modelled.reason is None:
        return model
    return replace(model, choices={**choices, "model": Choice(model.model, modelled.reason)})


def _modelled(
    domain: str | None,
    transform: Transform,
    scores: Scores,
    weights: xr.DataArray,
    settings: Settings,
) -> tuple[Scores, FactorModels, dict[str, Choice]]:
    """The scores with their means or their drift's priors; their models; and any choice of
    priors.
    """
    # What the transform does not promise is measured.
    factors = factors_of(transform)
    by_row = (weights.mean(VARIABLE) if VARIABLE in weights.dims else weights).fillna(0)
    weighted = scores.array.weighted(by_row)
    variances = None if factors.standard_normal else weighted.var("sample").values
    if not factors.centred:
        scores = replace(scores, means=weighted.mean("sample").values.tolist())

    shrunk = bool(settings.shrinkage.wanted and scores.drift)
    starting = scores.with_starting_priors() if shrunk else scores
    several = table_of(transform) is None
    modelled = settings.modeller.fit(
        domain, starting, by_row.values, variances, several, settings.heterotopic
    )
    direct = direct_model_by_factor(modelled.models)
    chosen: dict[str, Choice] = {}
    if shrunk:
        scores, chosen = with_shrinkage(domain, scores, direct, settings)
    if starting.has_residuals:
        modelled = modelled._replace(
            variograms=settings.modeller.residual_variograms(scores, direct)
        )
    return scores, modelled, chosen


def _weights(samples: SampleSet, values: xr.Dataset, settings: Settings) -> xr.DataArray:
    if samples.weights is None:
        return sample_weights(values, settings.declustering)
    return xr.DataArray(samples.in_source_order(samples.weights), values.coords, "sample", "weight")


def _transformed(
    samples: SampleSet, true_values: xr.Dataset, weights: xr.DataArray, settings: Settings,
    flattening: Flattening | None,
) -> tuple[Chain, Scores, xr.DataArray]:  # fmt: skip
    """The chain and its factors; and the weights that it was fitted with."""
    steps = settings.chain_steps
    values, weights = flattened(true_values, flattening), flattened(weights, flattening)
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
    following = replace(settings, followed={None: flattening} if flattening else {})
    values = _imputed(samples, true_values, following)
    weights = flattened(_weights(samples, values, settings), flattening)
    values = flattened(values, flattening)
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
        blend=Tuning(False), shrinkage=Tuning(False),
    )  # fmt: skip
    model = _fit_domain(None, samples, automatic, None)
    rows = np.flatnonzero(wanted.any(VARIABLE))
    blocks = BlockModel.of(values.isel(sample=rows), None, None)
    simulator = Simulator.of(blocks.target, None, 1, settings.seed, "sgs", True, "auto")
    simulated = simulate_domains([model], blocks, simulator, dual=False).transpose(..., VARIABLE)
    drawn = simulated.values[0]
    filled = array.values.copy()
    filled[rows] = np.where(wanted.values[rows], drawn, filled[rows])
    exact = values.drop_vars(flag_names(values))
    return exact.copy(data=dict(zip(exact, filled.T)))


def _finished(
    domain_model: DomainModel, settings: Settings, chosen: Mapping[str, Choice]
) -> DomainModel:
    domain_model = replace(domain_model, choices={**domain_model.choices, **chosen})
    if not (settings.local_variance or settings.heavy_tails):
        return domain_model
    local = LocalVariance.fit(
        domain_model.scores, domain_model.direct_models, settings.by_hole, settings.seed,
        bool(settings.local_variance), bool(settings.heavy_tails),
    )  # fmt: skip
    return replace(domain_model, local=local)
