"""How to fit: what was given, and the choices that hold for all the domains."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.errors import InputError, Option, warn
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
    starts_with_nscore,
    with_options,
)
from xmg.model.variogram_models import VariogramModeller
from xmg.samples.censoring import below_limit
from xmg.samples.columns import sample_table
from xmg.samples.sample_set import SampleSet
from xmg.search.neighbourhood import Search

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
                "Covariates need ", Option("method", "universal"), ". Give that, or leave it out."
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
            raise InputError(
                Option("ties", "inequality"),
                " needs a normal score as the only step, and no ordinary kriging. Give ",
                Option("ties", "random"),
                ".",
            )
        if self.ties == "spatial" and has_atom and not self.model_given:
            warn(
                Option("ties", "spatial"),
                " gives a large spike a structure of its own making, which the fitted model "
                "then takes for real. Leave ties out.",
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
