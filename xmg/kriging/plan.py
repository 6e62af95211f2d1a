"""Checks a kriging request, and decides which variables share a system."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmg.core.checks import Array, choice, instance
from xmg.core.errors import InputError
from xmg.core.names import CENTRED, OTHER, VARIABLE
from xmg.core.once import Once
from xmg.core.values import match, one_each
from xmg.kriging.conditioning import stabilised
from xmg.kriging.system import System, check_size
from xmg.space.neighbours import check_search
from xmg.space.samples import Samples, resolution
from xmg.space.search import Search, search_arguments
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


def means_for(mean: Any, samples: Samples) -> Array:
    if mean is None and samples.scores != CENTRED:
        raise InputError(
            f"Simple kriging needs the mean of {samples.label}, "
            "which did not come from a transform that centres them. "
            'Pass mean=, or use method="ordinary".'
        )
    return one_each(0.0 if mean is None else mean, samples.names, samples.count, "mean")


@dataclass(frozen=True)
class _Shared:
    """Variables that share one system."""

    columns: list[int]
    system: Once[System]
    data: Array  # (observation, column), less the means
    mixing: Array | None  # the covariance of variables that are proportional under an LMC


@dataclass(frozen=True)
class Plan:
    systems: tuple[_Shared, ...]
    centre: Array
    means: Array
    least: int
    cokriging: bool
    several: bool
    attrs: dict[str, Any]

    @classmethod
    def of(
        cls, samples: Samples, model: Any, search: Search | None, method: str, mean: Any,
        groups: Array | None = None,
    ) -> "Plan":  # fmt: skip
        search = Search() if search is None else search
        instance(search, Search, "search")
        check_search(search, samples.ndim, samples.holes is not None)
        ordinary = choice(method, "method", ("simple", "ordinary")) == "ordinary"
        if ordinary and mean is not None:
            raise InputError('Ordinary kriging estimates the mean. Drop mean=, or use "simple".')
        means = np.zeros(samples.count) if ordinary else means_for(mean, samples)
        points, residuals = samples.points - samples.centre, samples.values - means
        known = ~np.isnan(residuals)
        cokriging = isinstance(model, Model) and is_lmc(model)
        if cokriging and ordinary:
            raise InputError('Cokriging is simple kriging here. Use method="simple" with mean=.')
        groupings = (
            _cokriged(model, samples, known) if cokriging else _independent(model, samples, known)
        )

        systems, used = [], {}
        for columns, each, mixing in groupings:
            check_model_dimension(each, samples.ndim)
            mask = known[:, columns if is_lmc(each) else columns[:1]]
            check_size(mask, search, groups is not None)
            each = stabilised(each, points[mask.any(axis=1)], search.max_samples)
            data = residuals[:, columns]
            data = data.T[mask.T][:, None] if is_lmc(each) else data[mask[:, 0]]
            system = Once(
                System, points, mask, each, search, resolution(samples.points), ordinary,
                samples.holes if search.max_per_hole else None, groups,
            )  # fmt: skip
            systems.append(_Shared(columns, system, data, mixing))
            if mixing is not None:
                each = with_sills(each, mixing.__mul__, samples.names)
            used.update(dict.fromkeys(columns, each))

        models = [used[column].to_dict() for column in range(samples.count)]
        attrs = {
            "xmg_model": models[0] if len(set(used.values())) == 1 else models,
            "xmg_search": search_arguments(search),
            "xmg_kriging": {"method": method, "mean": None if ordinary else means.tolist()},
        }
        least = max(search.min_samples, int(ordinary))
        return cls(tuple(systems), samples.centre, means, least, cokriging, samples.several, attrs)

    @property
    def outputs(self) -> dict[str, tuple[str, ...]]:
        """The dimensions that go before the cells."""
        lead = (VARIABLE,) if self.several else ()
        outputs: dict[str, tuple[str, ...]] = {"kriging_mean": lead, "kriging_variance": lead}
        if self.cokriging and self.several:
            outputs["kriging_covariance"] = (VARIABLE, OTHER)
        return {**outputs, "n_samples": () if self.cokriging else lead}

    def krige(self, cells: Array, barred: Array | None = None) -> dict[str, Array]:
        """Results, with cells last, at locations from which `centre` has been taken."""
        mean, variance = np.empty((2, len(self.means), len(cells)))
        counts = np.empty(mean.shape, np.int32)
        for shared in self.systems:
            found, covariance, count = shared.system().estimate(cells, shared.data, barred)
            if shared.mixing is not None:
                covariance = covariance * shared.mixing
                count = count * len(shared.columns)
            found[count < self.least] = covariance[count < self.least] = np.nan
            mean[shared.columns] = found.reshape(len(cells), len(shared.columns)).T
            variance[shared.columns] = np.einsum("cvv->vc", covariance)
            counts[shared.columns] = count
        results = {
            "kriging_mean": mean + self.means[:, None],
            "kriging_variance": variance,
            "kriging_covariance": covariance.transpose(1, 2, 0),
            "n_samples": counts,
        }
        return {n: results[n] if lead else results[n][0] for n, lead in self.outputs.items()}


def _independent(model: Any, samples: Samples, known: Array) -> list[tuple[list[int], Model, Any]]:
    groups: dict[tuple[Model, bytes], list[int]] = {}
    for column, each in enumerate(models_for(model, samples.names, samples.count)):
        groups.setdefault((each, known[:, column].tobytes()), []).append(column)
    return [(columns, each, None) for (each, _), columns in groups.items()]


def _cokriged(model: Model, samples: Samples, known: Array) -> list[tuple[list[int], Model, Any]]:
    rows = match(samples.names, samples.count, model.variables, len(model.nugget), "The model")
    order = np.argsort(rows)
    model = with_sills(model, lambda sill: sill[np.ix_(order, order)], samples.names)
    columns = list(range(samples.count))
    total = model.sill
    scale = np.sqrt(np.outer(np.diag(total), np.diag(total)))
    sills = np.array([model.nugget, *(structure.sill for structure in model.structures)])
    intrinsic = np.abs((sills - sills[:, :1, :1] / total[0, 0] * total) / scale).max() < 1e-13
    if intrinsic and known.all():  # the other variables then get no weight
        return [(columns, with_sills(model, lambda sill: sill[0, 0] / total[0, 0]), total)]
    return [(columns, model, None)]
