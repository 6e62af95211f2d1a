"""How to fit: the arguments of `MultiGaussian.fit`, and the choices that all the domains share."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np
import xarray as xr

from xmg.core import checks
from xmg.core.errors import InputError, Option, advice, suggest, warn
from xmg.core.values import as_array
from xmg.geometry.flattening import Flattening
from xmg.geometry.followed_surfaces import Followed
from xmg.kriging.covariate_terms import PriorSd, checked_priors
from xmg.model.choices import (
    INEQUALITY,
    Choice,
    automatic_steps,
    automatic_ties,
    decorrelating_steps,
    ends_linearly,
    has_blanks,
    has_varying_atom,
    is_tables,
    resolve_declustering,
    starts_with_nscore,
    with_options,
)
from xmg.model.constant_variables import varying_table
from xmg.model.domain_model import DomainModel
from xmg.model.variogram_models import GivenModels, VariogramModeller, model_key
from xmg.samples.censoring import below_limit
from xmg.samples.columns import sample_table
from xmg.samples.sample_set import SampleSet
from xmg.search.neighbourhood import Search
from xmg.transforms.anamorphosis.blend import checked_blend
from xmg.transforms.anamorphosis.normal_score import RULES

# The arguments that can be left automatic.
REFITTED = (
    "weights", "steps", "ties", "smooth", "blend", "model", "shrinkage", "search", "method",
    "local_variance", "heavy_tails",
)  # fmt: skip
_METHODS = ("universal", "simple", "ordinary")
_TAILS = ("zmin", "zmax", "lower_tail", "upper_tail")
T = TypeVar("T")


@dataclass(frozen=True)
class Tuning(Generic[T]):
    """An argument that is True for numbers to be fitted, or a mapping that holds them."""

    wanted: bool | None
    by_key: Mapping[str, T] = field(default_factory=dict)  # "name" or "domain/name"

    @classmethod
    def of(cls, argument: object, option: str, checked: Callable[[Any], T]) -> "Tuning[T]":
        if isinstance(argument, Mapping):
            return cls(True, {str(key): checked(entry) for key, entry in argument.items()})
        if argument is not None and not isinstance(argument, bool | np.bool_):
            raise InputError(f"{option} must be True, False, or a mapping by name as in `choices`.")
        return cls(None if argument is None else bool(argument))

    def numbers_of(self, domain: str | None, name: str) -> T | None:
        return self.by_key.get(model_key(domain, name), self.by_key.get(name))

    def check_keys(
        self, option: str, domains: Iterable[str | None], names: Collection[str]
    ) -> None:
        known = [model_key(domain, name) for domain in {None, *domains} for name in names]
        if unknown := sorted(set(self.by_key) - set(known)):
            fault = f" names {unknown[0]!r}, which is not fitted here. "
            remedy = f"{suggest(unknown[0], sorted(known))} To fit it anew, give "
            raise InputError(Option(option), fault, remedy, Option(option, True), ".")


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
    heavy_tails: bool | None
    blend: Tuning[list[float]]
    shrinkage: Tuning[dict[str, PriorSd]]
    seed: int
    followed: Mapping[str | None, Followed | Flattening] = field(default_factory=dict)  # by domain
    partly_soft: bool = False  # whether borrowed samples may have only some of the variables
    covariates: tuple[str, ...] = ()  # those that the drift may use
    has_atom: bool = False  # whether a tenth of some domain's samples share a value
    heterotopic: bool = False  # whether the automatic steps leave the variables correlated
    choices: Mapping[str, Choice] = field(default_factory=dict)

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Settings":
        """From those of `fit`; `weights` among them is the options of declustering, or None."""
        seed = checks.whole(arguments["seed"], "seed", 0)
        ties, method = arguments["ties"], arguments["method"]
        models, options = GivenModels.of(arguments["model"]), arguments["variogram"] or {}
        return cls(
            univariate=isinstance(arguments["value"], str),
            declustering=arguments["weights"],
            steps=arguments["steps"],
            ties=ties if ties is None else checks.choice(ties, "ties", (INEQUALITY, *RULES)),
            smooth=arguments["smooth"],
            tails={name: arguments[name] for name in _TAILS if arguments[name] is not None},
            modeller=VariogramModeller.of(models, options, arguments["cokriging"], seed),
            search=arguments["search"],
            method=method if method is None else checks.choice(method, "method", _METHODS),
            local_variance=arguments["local_variance"],
            heavy_tails=arguments["heavy_tails"],
            blend=Tuning.of(arguments["blend"], "blend", checked_blend),
            shrinkage=Tuning.of(arguments["shrinkage"], "shrinkage", checked_priors),
            seed=seed,
        )

    @property
    def model_given(self) -> bool:
        return bool(self.modeller.given.by_key)

    @property
    def by_hole(self) -> bool:
        """Whether errors are judged on whole drill holes."""
        return self.choices["by"].value == "hole"

    def with_tables_of(self, names: Sequence[str]) -> "Settings":
        """With the options of the tables for these variables alone."""
        tails = {
            option: {name: value[name] for name in names if name in value}
            if isinstance(value, Mapping)
            else dict.fromkeys(names, value)
            for option, value in self.tails.items()
        }
        return replace(self, tails=tails)

    def check_keys(self, fits: Sequence[DomainModel]) -> None:
        """Refuse what was given for a domain, a variable or a factor that there is not."""
        domains, factors = [fit.domain for fit in fits], fits[0].models
        self.modeller.given.check_keys(domains, factors)
        self.blend.check_keys("blend", domains, list(map(str, fits[0].values)))
        self.shrinkage.check_keys("shrinkage", domains, factors)

    @property
    def chain_steps(self) -> list[Any]:
        tables = {**self.tails, **({"smooth": True} if self.smooth else {})}
        return with_options(self.steps, str(self.ties), self.seed, tables)

    def resolved(
        self, samples: SampleSet, domains: Collection[SampleSet], covariates: Sequence[str]
    ) -> "Settings":
        values = sample_table(samples)
        has_atom = any(map(has_varying_atom, domains))
        censored_or_noisy = below_limit(as_array(values)) is not None or samples.errors is not None
        settings = self._with_declustering(values)._with_method(bool(covariates), has_atom)
        settings = settings._with_steps(values, domains, has_atom, censored_or_noisy)
        settings = settings._with_table()._with_variance()
        if self.shrinkage.wanted is None:
            wanted = not self.model_given
            settings = replace(settings, shrinkage=replace(self.shrinkage, wanted=wanted))
        choices = {**settings.choices, "by": _validation_groups(values)}
        return replace(settings, covariates=tuple(covariates), has_atom=has_atom, choices=choices)

    def _with_table(self) -> "Settings":
        settings = self
        may_smooth = starts_with_nscore(self.steps)
        if self.smooth is None and may_smooth and (self.blend.wanted or not self.model_given):
            reason = "The histogram is smoothed, so that values beyond the samples are possible."
            settings = settings._chosen("smooth", Choice(True, reason))
        smoothed = bool(settings.smooth) and may_smooth
        if self.blend.wanted and not smoothed:
            fault = "{blend} needs a normal score as the first step, and {smooth}. "
            raise InputError(advice(fault, smooth=True), advice("Or give {blend}.", blend=False))
        if self.blend.wanted is not None:
            return settings
        # Blended scores are not standard normal, so their mean and their sill have to be fitted.
        free = self.method == "universal" and not self.model_given
        wanted = smoothed and free and ends_linearly(self.steps)
        return replace(settings, blend=replace(self.blend, wanted=wanted))

    def _with_variance(self) -> "Settings":
        settings = self
        if self.local_variance is None and not self.model_given:
            reason = "It grows where left-out samples were missed by more, as far as that helps."
            settings = settings._chosen("local_variance", Choice(True, reason))
        if self.heavy_tails is None and settings.local_variance and not self.model_given:
            reason = "The model is itself uncertain, the more so on few samples."
            settings = settings._chosen("heavy_tails", Choice(True, reason))
        return settings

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
            return self._chosen("method", Choice("simple", "A given model takes it as known."))
        if has_atom and not covariates:
            reason = "Many samples share one value, and their proportion fixes that mean."
            return self._chosen("method", Choice("simple", reason))
        reason = "It is estimated too, and the intervals include the doubt about it."
        return self._chosen("method", Choice("universal", reason))

    def _with_steps(
        self,
        values: xr.Dataset,
        domains: Collection[SampleSet],
        has_atom: bool,
        censored_or_noisy: bool,
    ) -> "Settings":
        cokriging = self.modeller.cokriging or self.modeller.given.cokrige(list(map(str, values)))
        incomplete = censored_or_noisy or has_blanks(values) or self.partly_soft
        if self.steps is None:
            worthwhile = self.ties == INEQUALITY or (self.ties is None and not self.model_given)
            incomplete |= has_atom and worthwhile and self.method != "ordinary"
            steps = automatic_steps(len(values), cokriging, incomplete)
            if steps is None:
                steps = decorrelating_steps(
                    self.modeller.given.factor_names, list(map(varying_table, domains))
                )
            settings = self._chosen("steps", steps)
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


def _validation_groups(values: xr.Dataset) -> Choice:
    holes = len(np.unique(values.hole)) if "hole" in values.coords else 0
    if 2 < holes < values.sizes["sample"]:
        return Choice("hole", "Validation leaves out whole holes: a cell has no sample next to it.")
    return Choice("sample", "Validation leaves out single samples, for want of drill holes.")
