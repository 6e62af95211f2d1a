"""The variogram models that the user gave, by domain and factor."""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from xmg.core.checks import Array, instance
from xmg.core.errors import InputError, listing, suggest, warn
from xmg.core.labels import cell_text
from xmg.variography.algebra import is_lmc, rounded, with_sills
from xmg.variography.model import Model

_OneEach: TypeAlias = Model | Sequence[Model]
ModelChoice: TypeAlias = (
    _OneEach
    | Mapping[str, _OneEach | Mapping[str, Model]]
    | Mapping[float, _OneEach | Mapping[str, Model]]
)

OTHERS = "*"  # the key for all that has no model of its own
_FITS = (0.8, 1.25)  # the ratios of a variance to a sill within which the sill will do


def model_key(domain: str | None, factor: str | None) -> str:
    return "/".join(name for name in (domain, factor) if name is not None)


@dataclass(frozen=True)
class GivenModels:
    by_key: dict[str, _OneEach]

    @classmethod
    def of(cls, models: ModelChoice | None) -> "GivenModels":
        if models is None:
            return cls({})
        if not isinstance(models, Mapping):
            return cls({OTHERS: _checked(models)})
        by_key = {}
        for key, entry in models.items():
            if not isinstance(entry, Mapping):
                by_key[cell_text(key)] = _checked(entry)
                continue
            for factor, model in entry.items():
                by_key[model_key(cell_text(key), factor)] = _checked(model)
        return cls(by_key)

    def for_factor(self, domain: str | None, factor: str, factors: Sequence[str]) -> Model | None:
        """The most specific one."""
        keys = [
            key for key in (model_key(domain, factor), domain, factor, OTHERS) if key in self.by_key
        ]
        if not keys:
            return None
        entry = self.by_key[str(keys[0])]
        if isinstance(entry, Model):
            return entry
        if len(entry) != len(factors):
            raise InputError(
                f"The list holds {len(entry)} models. Give one for each of {listing(factors)}."
            )
        return entry[factors.index(factor)]

    def cokrige(self, names: Collection[str]) -> bool:
        """Whether one of them is a model of coregionalization that may be of these variables."""
        lmcs = [
            entry for entry in self.by_key.values() if isinstance(entry, Model) and is_lmc(entry)
        ]
        return any(lmc.variables is None or set(lmc.variables) == set(names) for lmc in lmcs)

    def check_keys(self, domains: Collection[str | None], factors: Collection[str]) -> None:
        known = {
            model_key(domain, factor) for domain in (None, *domains) for factor in (None, *factors)
        }
        check_model_keys(set(self.by_key) - {OTHERS}, known - {""})


def check_model_keys(keys: Collection[str], known: Collection[str]) -> None:
    if unknown := sorted(set(keys) - set(known)):
        raise InputError(
            f"A model is given for {unknown[0]!r}, which is no domain or factor. "
            f"{suggest(unknown[0], sorted(known))}"
        )


def _checked(entry: _OneEach) -> _OneEach:
    for model in entry if isinstance(entry, list | tuple) else [entry]:
        instance(model, Model, "model")
    return entry


def scaled_to_factors(
    user_models: dict[str, Model | None], variances: Array | None, known_means: bool
) -> dict[str, Model | None]:
    """Models that were plainly not made for their factors, with those factors' variances.

    Those are one model for all; or sills of 1, unless a drift takes part of the variance.
    """
    models = [model for model in user_models.values() if model is not None]
    if variances is None or len(user_models) == 1 or not models:
        return user_models
    low, high = _FITS
    shared = len(models) > 1 and len(set(models)) == 1
    standard = known_means and all(abs(model.sill - 1) < 0.011 for model in models)
    ratios = {n: v / model.sill for (n, model), v in zip(user_models.items(), variances) if model}
    if not (shared or standard) or all(low <= ratio <= high for ratio in ratios.values()):
        return user_models
    sizes = listing(f"{variance:.3g}" for variance in variances)
    warn(
        f"The given sills do not fit {listing(user_models)}, whose variances are {sizes}. They are "
        "scaled to these, which keeps the variables' correlation. "
        "Leave the model out to have it fitted."
    )
    return {
        name: model and rounded(with_sills(model, functools.partial(np.multiply, ratios[name])))
        for name, model in user_models.items()
    }
