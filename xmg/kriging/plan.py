"""Decides which variables share a kriging system, and kriges with those."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from xmg.compute.graph import Once
from xmg.core.checks import Array, PerVariable, instance
from xmg.core.errors import InputError, advice
from xmg.core.metadata import DISPERSION, DISPERSIONS, SPREAD_OF_MEANS, ResultRecord
from xmg.core.plain_data import Document
from xmg.kriging import conditioning_data
from xmg.kriging.conditioning_data import ConditioningData
from xmg.kriging.drift import Drift, Trend
from xmg.kriging.left_out_trend import is_worthwhile, left_out_changes
from xmg.kriging.observations import Observations
from xmg.kriging.system import Estimates, System, estimate_blocks
from xmg.samples.sample_set import SampleSet
from xmg.samples.score_marks import is_raw
from xmg.search.finder import check_search
from xmg.search.neighbourhood import Search, search_arguments
from xmg.variography.model import Model, Models, is_lmc, with_sills


@dataclass(frozen=True)
class SharedSystem:
    """Variables that share one system."""

    columns: list[int]
    system: Once[System]
    data: Array  # (observation, column): the residuals, and then the drift's terms
    trend: Trend | None
    mixing: Array | None  # the covariance of variables that are proportional under an LMC
    observed: Observations = field(compare=False)  # what the system and the data are made of
    # In cross-validation: from each sample's gaps in the terms, as `left_out_changes`.
    left_out: Callable[[Array], tuple[Array, Array]] | None = None

    def estimate(
        self,
        cells: Array,
        offsets: Array | None,
        terms: Array | None,
        excluded: Array | None,
        small: bool,
    ) -> Estimates:
        """With the drift, and the uncertainty of its coefficients.

        `terms` is (cell, point, term).
        """
        if offsets is None:
            means, covariance, counts = self.system().estimate(cells, self.data, excluded, small)
            points, at_points = means[:, None], covariance
        else:
            points, at_points, covariance, counts = estimate_blocks(
                self.system(), cells, offsets, self.data
            )
        if self.trend is not None and terms is not None:
            count = points.shape[2]  # each variable has terms of its own
            drift = np.einsum("uv,cpt->cpuvt", np.eye(count), terms).reshape(*points.shape[:3], -1)
            points, kriged_drift = np.split(points, [-drift.shape[3]], axis=3)
            points = points + np.tensordot(drift, self.trend.coefficients, 1)
            errors = np.tensordot(drift - kriged_drift, self.trend.root, 1)
            of_mean = errors.mean(axis=1)
            covariance = covariance + np.einsum("cut,cvt->cuv", of_mean, of_mean)
            if self.left_out is not None:
                shifts, added = self.left_out((drift - kriged_drift)[:, 0])
                points, covariance = points + shifts[:, None], covariance + added
            covariance[np.abs(covariance) < 1e-20] = 0  # on a sample, but for rounding
            if offsets is not None:
                at_points = (
                    at_points + np.einsum("cput,cpvt->cuv", errors, errors) / offsets.shape[1]
                )
        points = points.reshape(*points.shape[:2], len(self.columns))
        if self.mixing is None:
            return Estimates(points, at_points, covariance, counts)
        return Estimates(
            points, at_points * self.mixing, covariance * self.mixing, counts * len(self.columns)
        )


@dataclass(frozen=True)
class KrigingPlan:
    systems: tuple[SharedSystem, ...]
    centre: Array
    means: Array
    least: int
    cokriging: bool
    models: tuple[Model, ...]
    drift: Drift | None
    record: ResultRecord

    @classmethod
    def of(
        cls, data: ConditioningData, model: Models, search: Search | None, method: str,
        mean: PerVariable | None, groups: Array | None = None,
    ) -> "KrigingPlan":  # fmt: skip
        """`groups` are those that cross-validation leaves out together."""
        samples, drift = data.samples, data.drift
        search = Search() if search is None else search
        instance(search, Search, "search")
        check_search(search, samples.ndim, samples.holes is not None)
        means = conditioning_data.given_means(method, mean, samples)
        ordinary = method == "ordinary" and drift is None
        cokriging = isinstance(model, Model) and is_lmc(model)
        if cokriging and ordinary:
            remedy = advice("Use {method} with {mean}.", method="simple")
            raise InputError("Cokriging is simple kriging here. ", remedy)
        if ordinary and samples.limits is not None:
            raise InputError(
                "Values below a limit need one mean for all samples, and ordinary kriging has "
                "none. ",
                advice("Use {method}; {drift} estimates the mean.", method="simple", drift=[]),
            )
        groupings = (
            _cokriged(cast(Model, model), samples) if cokriging else _independent(model, samples)
        )

        systems, used = [], {}
        for columns, system_model, mixing in groupings:
            observed = data.observations(columns, system_model, means, search, groups is not None)
            system = Once(Observations.system, observed, search, ordinary, samples.holes, groups)
            residuals = np.hstack([observed.values - observed.drift, observed.design])
            left_out = None
            if groups is not None and is_worthwhile(observed):
                left_out = functools.partial(left_out_changes, observed, groups)
            systems.append(
                SharedSystem(columns, system, residuals, observed.trend, mixing, observed, left_out)
            )
            system_model = observed.model
            if mixing is not None:
                system_model = with_sills(system_model, mixing.__mul__, samples.names)
            used.update(dict.fromkeys(columns, system_model))

        models = [used[column].to_dict() for column in range(samples.count)]
        settings = {"method": method, "mean": None if ordinary else means.tolist()}
        record = ResultRecord(
            model=models[0] if len(set(used.values())) == 1 else models,
            search=search_arguments(search),
            kriging=settings if drift is None else _drift_record(drift, systems),
            raw_values=samples.scores is None and is_raw(samples.values),
        )
        least = max(search.min_samples, int(ordinary))
        direct = tuple(used.values())
        return cls(tuple(systems), samples.centre, means, least, cokriging, direct, drift, record)

    def krige(
        self, cells: Array, terms: Array | None = None, offsets: Array | None = None,
        excluded: Array | None = None, small: bool = False,
    ) -> dict[str, Array]:  # fmt: skip
        """At locations less `centre`: of points, or of blocks whose points have these `offsets`.

        Those are as in a `Placement`.
        Each result has its dimensions of variables first, and the cells last.
        """
        count = len(self.means)
        points = np.empty((count, 1 if offsets is None else offsets.shape[1], len(cells)))
        variance = np.empty((count, len(cells)))
        counts = np.empty((count, len(cells)), np.int32)
        with_pairs = self.cokriging or offsets is not None
        at_points, covariance = np.zeros((2, count, count, len(cells) * with_pairs))
        for shared in self.systems:
            estimates = shared.estimate(cells, offsets, terms, excluded, small)
            columns = np.array(shared.columns)
            points[columns] = estimates.points.T
            variance[columns] = np.einsum("cvv->vc", estimates.covariance)
            counts[columns] = estimates.counts
            if with_pairs:  # variables that only share a system are independent
                coupled = self.cokriging | np.eye(len(columns), dtype=bool)[:, :, None]
                pairs = np.ix_(columns, columns)
                covariance[pairs] = np.where(coupled, estimates.covariance.transpose(1, 2, 0), 0)
                of_points = estimates.point_covariance.transpose(1, 2, 0)
                at_points[pairs] = np.where(coupled, of_points, 0)
        mean = points.mean(axis=1)
        results = {"kriging_mean": mean + self.means[:, None], "kriging_variance": variance}
        if with_pairs:
            results["kriging_covariance"] = covariance
        if offsets is not None:
            results.update(_block_variances(points - mean[:, None], at_points, covariance))
        if (missing := counts < self.least).any():
            for array in results.values():
                array[missing if array.ndim == 2 else missing[:, None] | missing] = np.nan
        return {**results, "n_samples": counts}


def _block_variances(deviations: Array, at_points: Array, covariance: Array) -> dict[str, Array]:
    """From the kriged means of the points about their block's, as (variable, point, cell)."""
    spread = np.einsum("upc,vpc->uvc", deviations, deviations) / deviations.shape[1]
    covariance = np.where(np.isinf(covariance), np.nan, covariance)  # ordinary, with no sample
    dispersion = at_points - covariance + spread
    for matrices in (covariance, dispersion):
        variances = np.einsum("vvc->vc", matrices)
        variances[variances < 1e-13 * np.einsum("vvc->vc", at_points)] = 0  # but for rounding
    return {
        "kriging_variance": np.einsum("vvc->vc", covariance),
        "kriging_covariance": covariance,
        DISPERSION: np.einsum("vvc->vc", dispersion),
        DISPERSIONS: dispersion,
        SPREAD_OF_MEANS: spread,
    }


def _drift_record(drift: Drift, systems: Sequence[SharedSystem]) -> Document:
    """The coefficients, to figures that every machine agrees on; a list for several variables."""
    by_column: dict[int, dict[str, float]] = {}
    for shared in systems:
        assert shared.trend is not None
        rows = shared.trend.coefficients.T.reshape(len(shared.columns), -1)
        by_column.update(zip(shared.columns, map(drift.coefficients, rows)))
    rounded_rows = [
        {name: float(f"{value:.7g}") for name, value in by_column[column].items()}
        for column in sorted(by_column)
    ]
    coefficients = rounded_rows[0] if len(rounded_rows) == 1 else rounded_rows
    return {"method": "universal", "drift": drift.names, "coefficients": coefficients}


def _independent(model: Models, samples: SampleSet) -> list[tuple[list[int], Model, Array | None]]:
    known = ~np.isnan(samples.values)
    groups: dict[tuple[Model, object], list[int]] = {}
    models = conditioning_data.models_for(model, samples.names, samples.count)
    conditioning_data.warn_of_misfit(samples, models)
    for column, variable_model in enumerate(models):
        apart = samples.uncertain[:, column].any() or samples.precisions is not None
        sampling = column if apart else known[:, column].tobytes()
        groups.setdefault((variable_model, sampling), []).append(column)
    return [(columns, shared_model, None) for (shared_model, _), columns in groups.items()]


def _cokriged(model: Model, samples: SampleSet) -> list[tuple[list[int], Model, Array | None]]:
    model = conditioning_data.in_order_of(samples, model)
    columns = list(range(samples.count))
    total = model.sill
    scale = np.sqrt(np.outer(np.diag(total), np.diag(total)))
    sills = np.array([model.nugget, *(structure.sill for structure in model.structures)])
    intrinsic = np.abs((sills - sills[:, :1, :1] / total[0, 0] * total) / scale).max() < 1e-13
    complete = not (np.isnan(samples.values) | samples.uncertain).any()
    if intrinsic and complete:  # the other variables then get no weight
        return [(columns, with_sills(model, lambda sill: sill[0, 0] / total[0, 0]), total)]
    return [(columns, model, None)]
