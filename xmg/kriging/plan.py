"""Decides which variables share a kriging system, and kriges with those."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmg.compute.graph import Once
from xmg.core.checks import Array, instance
from xmg.core.errors import InputError
from xmg.core.names import OTHER, RAW, VARIABLE
from xmg.kriging.conditioning_data import (
    given_means,
    in_order_of,
    models_for,
    observations,
    warn_of_misfit,
)
from xmg.kriging.drift import Drift, Trend
from xmg.kriging.observations import Observations
from xmg.kriging.system import System
from xmg.samples.sample_set import SampleSet
from xmg.samples.score_marks import is_raw
from xmg.search.finder import check_search
from xmg.search.neighbourhood import Search, search_arguments
from xmg.variography.algebra import is_lmc, with_sills
from xmg.variography.model import Model


@dataclass(frozen=True)
class SharedSystem:
    """Variables that share one system."""

    columns: list[int]
    system: Once[System]
    data: Array  # (observation, column): the residuals, and then the drift's terms
    trend: Trend | None
    mixing: Array | None  # the covariance of variables that are proportional under an LMC

    def estimate(
        self, cells: Array, terms: Array | None, excluded: Array | None, small: bool
    ) -> tuple[Array, Array, Array]:
        """As `System.estimate`, with the drift and the uncertainty of its coefficients."""
        found, covariance, count = self.system().estimate(cells, self.data, excluded, small)
        if self.trend is not None and terms is not None:
            at_cells = by_variable(terms, found.shape[1])
            found, kriged_terms = np.split(found, [-at_cells.shape[2]], axis=2)
            found = found + at_cells @ self.trend.coefficients
            drift_error = (at_cells - kriged_terms) @ self.trend.root
            covariance = covariance + np.einsum("cut,cvt->cuv", drift_error, drift_error)
            covariance[np.abs(covariance) < 1e-20] = 0  # on a sample, but for rounding
        if self.mixing is not None:
            return found, covariance * self.mixing, count * len(self.columns)
        return found, covariance, count


def by_variable(terms: Array, count: int) -> Array:
    """(cell, term) as (cell, variable, term), where each variable has terms of its own."""
    return np.einsum("uv,ct->cuvt", np.eye(count), terms).reshape(
        len(terms), count, count * terms.shape[1]
    )


@dataclass(frozen=True)
class KrigingPlan:
    systems: tuple[SharedSystem, ...]
    centre: Array
    means: Array
    least: int
    cokriging: bool
    several: bool
    models: tuple[Model, ...]
    attrs: dict[str, Any]

    @classmethod
    def of(
        cls, samples: SampleSet, model: Any, search: Search | None, method: str, mean: Any,
        drift: Drift | None = None, groups: Array | None = None,
    ) -> "KrigingPlan":  # fmt: skip
        search = Search() if search is None else search
        instance(search, Search, "search")
        check_search(search, samples.ndim, samples.holes is not None)
        means = given_means(method, mean, samples)
        ordinary = method == "ordinary" and drift is None
        cokriging = isinstance(model, Model) and is_lmc(model)
        if cokriging and ordinary:
            raise InputError('Cokriging is simple kriging here. Use method="simple" with mean=.')
        if ordinary and samples.limits is not None:
            raise InputError(
                "Values below a limit need one mean for all samples, and ordinary kriging has "
                'none. Use method="simple"; drift=[] estimates the mean.'
            )
        groupings = _cokriged(model, samples) if cokriging else _independent(model, samples)

        systems, used = [], {}
        for columns, each, mixing in groupings:
            observed = observations(samples, columns, each, means, search, groups is not None)
            system = Once(Observations.system, observed, search, ordinary, samples.holes, groups)
            data = np.hstack([observed.values - observed.drift, observed.design])
            systems.append(SharedSystem(columns, system, data, observed.trend, mixing))
            each = observed.model
            if mixing is not None:
                each = with_sills(each, mixing.__mul__, samples.names)
            used.update(dict.fromkeys(columns, each))

        models = [used[column].to_dict() for column in range(samples.count)]
        record = {"method": method, "mean": None if ordinary else means.tolist()}
        attrs: dict[str, Any] = {
            "xmg_model": models[0] if len(set(used.values())) == 1 else models,
            "xmg_search": search_arguments(search),
            "xmg_kriging": record if drift is None else _drift_record(drift, systems),
        }
        if samples.scores is None and is_raw(samples.values):
            attrs[RAW] = "true"
        least = max(search.min_samples, int(ordinary))
        return cls(
            tuple(systems),
            samples.centre,
            means,
            least,
            cokriging,
            samples.several,
            tuple(used.values()),
            attrs,
        )

    @property
    def outputs(self) -> dict[str, tuple[str, ...]]:
        """The dimensions that go before the cells."""
        lead = (VARIABLE,) if self.several else ()
        outputs: dict[str, tuple[str, ...]] = {"kriging_mean": lead, "kriging_variance": lead}
        if self.cokriging and self.several:
            outputs["kriging_covariance"] = (VARIABLE, OTHER)
        return {**outputs, "n_samples": () if self.cokriging else lead}

    def krige(
        self,
        cells: Array,
        terms: Array | None = None,
        excluded: Array | None = None,
        small: bool = False,
    ) -> dict[str, Array]:
        """Results, with cells last, at locations from which `centre` has been taken."""
        mean, variance = np.empty((2, len(self.means), len(cells)))
        counts = np.empty(mean.shape, np.int32)
        for shared in self.systems:
            found, covariance, count = shared.estimate(cells, terms, excluded, small)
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


def _drift_record(drift: Drift, systems: Sequence[SharedSystem]) -> dict[str, Any]:
    """The coefficients, to figures that every machine agrees on; a list for several variables."""
    by_column: dict[int, dict[str, float]] = {}
    for shared in systems:
        assert shared.trend is not None
        rows = shared.trend.coefficients.T.reshape(len(shared.columns), -1)
        by_column.update(zip(shared.columns, map(drift.coefficients, rows)))
    each = [
        {name: float(f"{value:.7g}") for name, value in by_column[column].items()}
        for column in sorted(by_column)
    ]
    coefficients = each[0] if len(each) == 1 else each
    return {"method": "universal", "drift": drift.names, "coefficients": coefficients}


def _independent(model: Any, samples: SampleSet) -> list[tuple[list[int], Model, Any]]:
    known = ~np.isnan(samples.values)
    groups: dict[tuple[Model, object], list[int]] = {}
    models = models_for(model, samples.names, samples.count)
    warn_of_misfit(samples, models)
    for column, each in enumerate(models):
        sampling = known[:, column].tobytes() if not samples.uncertain[:, column].any() else column
        groups.setdefault((each, sampling), []).append(column)
    return [(columns, each, None) for (each, _), columns in groups.items()]


def _cokriged(model: Model, samples: SampleSet) -> list[tuple[list[int], Model, Any]]:
    model = in_order_of(samples, model)
    columns = list(range(samples.count))
    total = model.sill
    scale = np.sqrt(np.outer(np.diag(total), np.diag(total)))
    sills = np.array([model.nugget, *(structure.sill for structure in model.structures)])
    intrinsic = np.abs((sills - sills[:, :1, :1] / total[0, 0] * total) / scale).max() < 1e-13
    complete = not (np.isnan(samples.values) | samples.uncertain).any()
    if intrinsic and complete:  # the other variables then get no weight
        return [(columns, with_sills(model, lambda sill: sill[0, 0] / total[0, 0]), total)]
    return [(columns, model, None)]
