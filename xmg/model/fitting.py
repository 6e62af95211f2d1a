"""Fits each domain: its weights, its transform and its variogram models."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xmg.core.checks import Array, instance
from xmg.core.errors import InputError, suggest, warn
from xmg.core.labels import ByDomain
from xmg.core.names import VARIABLE
from xmg.core.values import as_array
from xmg.model.choices import INEQUALITY, Choice, is_tables, sample_weights
from xmg.model.covariates import covariate_choice, idlest_covariate, usable_covariates
from xmg.model.domain_model import DomainModel
from xmg.model.given_models import GivenModels
from xmg.model.local_variance import LocalVariance
from xmg.model.samples import FitSamples
from xmg.model.scores import Scores, error_variances, through_tables
from xmg.model.settings import Settings, automatic_search
from xmg.model.variogram_models import VariogramModeller
from xmg.samples.censoring import below_limit, flag_names
from xmg.search.finder import check_search
from xmg.search.neighbourhood import Search
from xmg.space.targets import Target
from xmg.transforms.chain import Chain
from xmg.transforms.contract import factors_of, marginal_tables, simplest, table_of
from xmg.transforms.training import IncompleteRows
from xmg.variography.algebra import check_model_dimension, is_lmc


def fit_parts(
    samples_with: Callable[[Sequence[str]], FitSamples], covariates: Sequence[str], given: Settings
) -> tuple[DomainModel, ...]:
    """Covariates that do not help go one by one, and then all is fitted as if without them."""
    kept = list(covariates)
    while True:
        samples = samples_with(kept)
        rows = samples.rows_by_domain()
        settings = given.settled(samples, rows, bool(covariates))
        parts = _fit_domains(samples, rows, settings, kept)
        before = list(kept)
        while (idle := idlest_covariate(_with_drift(parts, kept), kept, given.seed)) is not None:
            kept.remove(idle)
        if kept == before:
            break
    chosen = {"covariates": covariate_choice(covariates, kept)} if covariates else {}
    return tuple(_finished(part, settings, chosen) for part in parts)


def _with_drift(parts: Sequence[DomainModel], covariates: Sequence[str]) -> list[DomainModel]:
    def narrowed(scores: Scores) -> Scores:
        return replace(scores, drift=[name for name in scores.drift or () if name in covariates])

    return [replace(part, scores=narrowed(part.scores)) for part in parts]


def _finished(part: DomainModel, settings: Settings, chosen: Mapping[str, Choice]) -> DomainModel:
    part = replace(part, choices={**part.choices, **chosen})
    if not settings.local_variance:
        return part
    by_hole = settings.choices["by"].value == "hole"
    local = LocalVariance.fit(part.scores, part.own_models, by_hole, settings.seed)
    return replace(part, local=local)


def _fit_domains(
    samples: FitSamples, rows_by_domain: Mapping[str | None, Array], settings: Settings,
    covariates: Sequence[str],
) -> list[DomainModel]:  # fmt: skip
    searches = _searches(settings.search, list(rows_by_domain))
    parts = []
    for domain, rows in rows_by_domain.items():
        weights = None if samples.weights is None else samples.weights.isel(sample=rows)
        errors = {str(name): own.values[rows] for name, own in samples.errors.items()}
        own = DomainSamples(domain, samples.values.isel(sample=rows), weights, errors, covariates)
        try:
            parts.append(own.fit(settings, searches.get(domain)))
        except InputError as error:
            if domain is None:
                raise
            raise InputError(f"Domain {domain}: {error}") from None
    if len({tuple(part.models) for part in parts}) > 1:
        raise InputError(
            "The domains' transforms give different factors. Fix their number in the steps."
        )
    settings.modeller.given.check_keys(rows_by_domain, parts[0].models)
    return parts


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


@dataclass(frozen=True)
class DomainSamples:
    name: str | None
    values: xr.Dataset
    weights: xr.DataArray | None  # where they were given
    errors: Mapping[str, Array]
    covariates: Sequence[str]

    def fit(self, settings: Settings, search: Search | None) -> DomainModel:
        weights = self._weights(self.values, settings)
        chain, scores, used = self._transformed(weights, settings)
        transform = simplest(chain) if settings.univariate else chain

        # What the transform does not promise is measured.
        factors = factors_of(chain)
        by_row = (used.mean(VARIABLE) if VARIABLE in used.dims else used).fillna(0)
        weighted = scores.array.weighted(by_row)
        variances = None if factors.standard_normal else weighted.var("sample").values
        if not factors.centred:
            scores = replace(scores, means=weighted.mean("sample").values.tolist())
        if settings.method != "simple":
            scores = replace(scores, drift=usable_covariates(self.values, self.covariates))
        several = table_of(transform) is None
        modelled = settings.modeller.fit(
            self.name, scores, by_row.values, variances, several, settings.heterotopic
        )

        choices = dict(settings.choices)
        if search is None:
            cokriged = any(map(is_lmc, modelled.models.values()))
            choices["search"] = automatic_search(len(modelled.models) if cokriged else 1)
            search = choices["search"].value
        ndim = Target.of(self.values).ndim
        check_search(search, ndim, "hole" in self.values.coords)
        for model in modelled.models.values():
            check_model_dimension(model, ndim)
        part = DomainModel(
            domain=self.name,
            values=self.values,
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
            return part
        return replace(part, choices={**choices, "model": Choice(part.model, modelled.reason)})

    def _weights(self, values: xr.Dataset, settings: Settings) -> xr.DataArray:
        if self.weights is not None:
            return self.weights
        return sample_weights(values, settings.declustering)

    def _transformed(
        self, weights: xr.DataArray, settings: Settings
    ) -> tuple[Chain, Scores, xr.DataArray]:
        """The chain and its factors; and the weights that it was fitted with."""
        values, steps = self.values, settings.chain_steps
        if is_tables(settings.steps):
            chain = Chain.fit(values, steps, weights)
            tables = marginal_tables(chain, list(map(str, values)))
            spread = None if settings.ties == INEQUALITY else chain.forward(values)
            array = through_tables(values, tables, spread)
            return (
                chain,
                Scores(array, error_variances(values, tables, self.errors, array)),
                weights,
            )
        if self.errors:
            raise InputError("error needs a normal score as the only step. Leave steps out.")
        if below_limit(as_array(values)) is None:
            with contextlib.suppress(IncompleteRows):
                chain = Chain.fit(values, steps, weights)
                return chain, Scores(chain.forward(values)), weights
        values = self._filled(settings)
        weights = self._weights(values, settings)
        chain = Chain.fit(values, steps, weights)
        return chain, Scores(chain.forward(values)), weights

    def _filled(self, settings: Settings) -> xr.Dataset:
        """With one joint draw, given all the other values, for each blank and undetected one."""
        array = as_array(self.values)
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
            method="universal",
            heterotopic=len(self.values) > 1,
        )  # fmt: skip
        rows = np.flatnonzero(wanted.any(VARIABLE))
        places = self.values.isel(sample=rows)
        drawn = self.fit(automatic, None).simulate(places, realizations=1, seed=settings.seed)
        filled = array.values.copy()
        own = drawn.transpose(..., VARIABLE).values[0]
        filled[rows] = np.where(wanted.values[rows], own, filled[rows])
        plain = self.values.drop_vars(flag_names(self.values))
        return plain.copy(data=dict(zip(plain, filled.T)))
