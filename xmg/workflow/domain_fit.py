"""Fits one domain: its weights, its transform and its models."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xmg.core.censoring import below_limit, flag_names
from xmg.core.checks import Array
from xmg.core.errors import InputError, warn
from xmg.core.names import VARIABLE
from xmg.core.values import as_array
from xmg.space.neighbours import check_search
from xmg.space.search import Search
from xmg.space.targets import Target
from xmg.transforms.chain import Chain
from xmg.transforms.contract import factors_of, marginal_tables, simplest, table_of
from xmg.transforms.training import IncompleteRows
from xmg.variography.algebra import check_model_dimension, is_lmc
from xmg.workflow.choices import Choice
from xmg.workflow.covariates import usable_covariates
from xmg.workflow.given_models import GivenModels
from xmg.workflow.local_variance import LocalVariance
from xmg.workflow.modelling import Modeller
from xmg.workflow.part import Part
from xmg.workflow.scores import Scores, error_variances, through_tables
from xmg.workflow.settings import Settings, automatic_search
from xmg.workflow.steps import INEQUALITY, is_tables
from xmg.workflow.weighting import sample_weights


@dataclass(frozen=True)
class DomainSamples:
    name: str | None
    values: xr.Dataset
    weights: xr.DataArray | None  # where they were given
    errors: Mapping[str, Array]
    covariates: Sequence[str]

    def fit(self, settings: Settings, search: Search | None) -> Part:
        weights = self._weights(self.values, settings)
        chain, scores, used = self._transformed(weights, settings)
        transform = simplest(chain) if settings.lone else chain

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
            self.name, scores, by_row.values, variances, several, settings.coupled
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
        part = Part(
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
            settings, lone=False, steps=["nscore"], ties=INEQUALITY, smooth=True, tails={},
            modeller=Modeller.of(GivenModels({}), {}, False, settings.seed), method="universal",
            coupled=len(self.values) > 1,
        )  # fmt: skip
        rows = np.flatnonzero(wanted.any(VARIABLE))
        places = self.values.isel(sample=rows)
        drawn = self.fit(automatic, None).simulate(places, realizations=1, seed=settings.seed)
        filled = array.values.copy()
        own = drawn.transpose(..., VARIABLE).values[0]
        filled[rows] = np.where(wanted.values[rows], own, filled[rows])
        plain = self.values.drop_vars(flag_names(self.values))
        return plain.copy(data=dict(zip(plain, filled.T)))
