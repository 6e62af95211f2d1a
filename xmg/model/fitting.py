"""Fits each domain: its weights, its transform and its variogram models, under shared settings."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.core.checks import instance
from xmg.core.errors import InputError, Option, advice, suggest, warn
from xmg.core.labels import ByDomain
from xmg.core.metadata import VARIABLE
from xmg.core.values import as_array
from xmg.model.choices import (
    INEQUALITY,
    Choice,
    automatic_steps,
    automatic_ties,
    has_blanks,
    has_large_atom,
    is_tables,
    resolve_declustering,
    sample_weights,
    starts_with_nscore,
    with_options,
)
from xmg.model.covariates import covariate_choice, idlest_covariate, usable_covariates
from xmg.model.domain_model import DomainModel, simulate_domains
from xmg.model.local_variance import LocalVariance
from xmg.model.scores import Scores, error_variances, through_tables
from xmg.model.variogram_models import GivenModels, VariogramModeller
from xmg.samples.censoring import below_limit, flag_names
from xmg.samples.columns import sample_table
from xmg.samples.sample_set import SampleSet
from xmg.search.finder import check_search
from xmg.search.neighbourhood import Search
from xmg.simulation.simulator import Simulator
from xmg.transforms.chain import Chain
from xmg.transforms.contract import factors_of, marginal_tables, simplest, table_of
from xmg.transforms.training import IncompleteRows
from xmg.variography.model import check_model_dimension, is_lmc

_COKRIGED = 120  # values in a system, over all the variables


@dataclass(frozen=True)
class Settings:
    """The arguments of `MultiGaussian.fit` that say how to fit. None is still to be resolved."""

    univariate: bool  # whether `value` was one name, not a list
    declustering: Mapping[str, Any] | None  # here None means no declustering
    steps: Any
    ties: str | None
    smooth: bool | None
    tails: Mapping[str, Any]
    modeller: VariogramModeller
    search: Search | Mapping[str, Search] | None
    method: str | None
    local_variance: bool | None
    seed: int
    heterotopic: bool = False  # whether the automatic steps leave the variables correlated
    choices: Mapping[str, Choice] = field(default_factory=dict)

    @property
    def model_given(self) -> bool:
        return bool(self.modeller.given.by_key)

    @property
    def chain_steps(self) -> list[Any]:
        tables = {**self.tails, **({"smooth": True} if self.smooth else {})}
        return with_options(self.steps, str(self.ties), self.seed, tables)

    def resolved(
        self, samples: SampleSet, domains: Iterable[SampleSet], covariates: bool
    ) -> "Settings":
        values = sample_table(samples)
        has_atom = any(has_large_atom(column) for domain in domains for column in domain.values.T)
        censored_or_noisy = below_limit(as_array(values)) is not None or samples.errors is not None
        settings = self._with_declustering(values)._with_method(covariates, has_atom)
        settings = settings._with_steps(values, has_atom, censored_or_noisy)
        if self.smooth is None and not self.model_given and starts_with_nscore(settings.steps):
            reason = "Smoothing steadies the table, and gives it tails beyond the samples."
            settings = settings._chosen("smooth", Choice(True, reason))
        if self.local_variance is None and not self.model_given:
            reason = (
                "The errors of cross-validation nearby scale the variance, as far as that helps."
            )
            settings = settings._chosen("local_variance", Choice(True, reason))
        return replace(settings, choices={**settings.choices, "by": _validation_groups(values)})

    def _chosen(self, name: str, choice: Choice) -> "Settings":
        return replace(self, choices={**self.choices, name: choice}, **{name: choice.value})

    def _with_declustering(self, values: xr.Dataset) -> "Settings":
        if self.declustering is None:
            return self
        declustering, chosen = resolve_declustering(values, self.declustering)
        choices = self.choices if chosen is None else {**self.choices, "weights": chosen}
        return replace(self, declustering=declustering, choices=choices)

    def _with_method(self, covariates: bool, has_atom: bool) -> "Settings":
        if covariates and self.method in ("simple", "ordinary"):
            raise InputError(
                advice("Covariates need {method}. Give that, or leave it out.", method="universal")
            )
        if self.method is not None:
            return self
        if self.model_given and not covariates:
            return self._chosen("method", Choice("simple", "A given model is of scores of mean 0."))
        if has_atom and not covariates:
            reason = "The share of a large spike fixes the mean and the variance of the scores."
            return self._chosen("method", Choice("simple", reason))
        reason = "The mean is estimated with the model, and the variance includes its uncertainty."
        return self._chosen("method", Choice("universal", reason))

    def _with_steps(
        self, values: xr.Dataset, has_atom: bool, censored_or_noisy: bool
    ) -> "Settings":
        cokriging = self.modeller.cokriging or self.modeller.given.cokrige(list(map(str, values)))
        incomplete = censored_or_noisy or has_blanks(values)
        if self.steps is None:
            worthwhile = self.ties == INEQUALITY or (self.ties is None and not self.model_given)
            incomplete |= has_atom and worthwhile and self.method != "ordinary"
            settings = self._chosen("steps", automatic_steps(len(values), cokriging, incomplete))
            heterotopic = len(values) > 1 and incomplete and self.method != "ordinary"
            settings = replace(settings, heterotopic=heterotopic)
        else:
            settings = self
        separate = is_tables(settings.steps) and self.method != "ordinary"
        if self.ties is None:
            return settings._chosen("ties", automatic_ties(has_atom, separate, self.model_given))
        if self.ties == INEQUALITY and has_atom and not separate:
            fault = "{ties} needs a normal score as the only step, and no ordinary kriging. "
            raise InputError(
                advice(fault, ties="inequality"), "Give ", Option("ties", "random"), "."
            )
        if self.ties == "spatial" and has_atom and not self.model_given:
            warn(
                Option("ties", "spatial"),
                " gives a large spike a structure of its own making, which the fitted model then "
                "takes for real. Leave ties out.",
            )
        return settings


def automatic_search(cokriged: int) -> Choice:
    """For a system of so many variables."""
    most = int(np.clip(_COKRIGED // cokriged, 10, 40))
    if most == 40:
        return Choice(Search(), "Samples beyond the nearest 40 get next to no weight.")
    return Choice(Search(most), f"The nearest {most} of each variable keep cokriging quick.")


def _validation_groups(values: xr.Dataset) -> Choice:
    holes = len(np.unique(values.hole)) if "hole" in values.coords else 0
    if 2 < holes < values.sizes["sample"]:
        return Choice("hole", "Validation leaves out whole holes: a cell has no sample next to it.")
    return Choice("sample", "Validation leaves out single samples, for want of drill holes.")


def fit_domains(
    all_samples: SampleSet, covariates: Mapping[str, xr.DataArray], duplicates: str,
    order: Sequence[str], requested: Settings,
) -> tuple[DomainModel, ...]:  # fmt: skip
    """Covariates that do not help go one by one, and then all is fitted as if without them."""
    kept = list(covariates)
    while True:
        with_kept = all_samples.with_covariates({name: covariates[name] for name in kept})
        samples = with_kept.merged(duplicates)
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
    shared = fitted_weights.mean(VARIABLE) if VARIABLE in fitted_weights.dims else fitted_weights
    by_row = shared.fillna(0)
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
    simulated = simulate_domains([model], blocks, simulator, dual=False).transpose(..., VARIABLE)
    drawn = simulated.values[0]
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
