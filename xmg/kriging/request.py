"""Checks the models, means and samples that kriging or simulation is asked to use."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xmg.core.checks import Array, choice, instance
from xmg.core.errors import InputError, warn
from xmg.core.names import CENTRED
from xmg.core.values import match, one_each
from xmg.kriging.conditioning import stabilised
from xmg.kriging.observations import Observations
from xmg.kriging.system import check_size, uses_all
from xmg.space.samples import Samples
from xmg.space.search import Search
from xmg.variography.algebra import (
    check_model_dimension,
    is_lmc,
    with_sills,
)
from xmg.variography.model import Model


def models_for(model: Any, names: Sequence[str] | None, count: int) -> list[Model]:
    """One model for each variable, from one for all, a list or a mapping by name."""
    if isinstance(model, Mapping):
        listed = list(model.values())
        models = [listed[i] for i in match(list(model), len(listed), names, count, "The data")]
    else:
        models = list(model) if isinstance(model, Sequence) else [model] * count
    for each in models:
        instance(each, Model, "model")
    if len(models) != count or any(is_lmc(each) for each in models):
        raise InputError(
            f"Give one model, or one for each of the {count} variables, with plain sills."
        )
    return models


def warn_of_misfit(samples: Samples, models: Sequence[Model]) -> None:
    """Of one sill for factors of unequal variance, which undoes their variables' correlation."""
    if samples.scores is None or len(set(models)) > 1 or len(samples.rows) < 30:
        return
    variances = np.nanvar(samples.values, axis=0)
    if variances.max() > 3 * variances.min():
        warn(
            f"The factors {samples.label} have variances from {variances.min():.3g} to "
            f"{variances.max():.3g}, but share one model, so the variables' spread and correlation "
            'will be wrong. Give each factor a model of its own, or end the chain with "nscore".'
        )


def means_for(mean: Any, samples: Samples) -> Array:
    if mean is None and samples.scores != CENTRED:
        raise InputError(
            f"Simple kriging needs the mean of {samples.label}, "
            "which did not come from a transform that centres them, or have been changed since. "
            'Pass mean=, or use method="ordinary".'
        )
    return one_each(0.0 if mean is None else mean, samples.names, samples.count, "mean")


def given_means(method: str, mean: Any, samples: Samples) -> Array:
    """What is taken from the values first: 0 where their mean is estimated."""
    ordinary = choice(method, "method", ("simple", "ordinary")) == "ordinary"
    if samples.design is not None and mean is not None:
        raise InputError("A drift includes the mean, as an unknown constant. Drop mean=.")
    if ordinary and mean is not None:
        raise InputError('Ordinary kriging estimates the mean. Drop mean=, or use "simple".')
    if ordinary or samples.design is not None:
        return np.zeros(samples.count)
    return means_for(mean, samples)


def observations(
    samples: Samples, columns: list[int], model: Model, means: Array, search: Search,
    excluding: bool = False,
) -> Observations:  # fmt: skip
    """Those of one system: checked, under a model that is safe for them, and settled."""
    check_model_dimension(model, samples.ndim)
    found = Observations.of(samples, columns, model, means)
    check_size(found.known, search, excluding)
    safe = stabilised(model, found.points[found.known.any(axis=1)], search.max_samples)
    exactly = uses_all(search, found.known.sum(axis=0).max())
    return replace(found, model=safe).settled(exactly)


def in_order_of(samples: Samples, model: Model) -> Model:
    """An LMC with its rows in the order of the samples' variables."""
    rows = match(samples.names, samples.count, model.variables, len(model.nugget), "The model")
    order = np.argsort(rows)
    return with_sills(model, lambda sill: sill[np.ix_(order, order)], samples.names)
