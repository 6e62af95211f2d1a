"""Fits the model of space and time. Its parts are improved in turn, each given the others."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.metadata import OTHER, VARIABLE
from xmg.core.quantities import Quantity
from xmg.kriging.likelihood.maximum_likelihood import Fit
from xmg.model.blending import as_blend, blend_functions, blend_slopes, likeliest_weights
from xmg.model.series.lasting import (
    SEASONS,
    Records,
    has_seasons,
    unfitted_effect,
    with_effects,
    with_season_model,
    with_site_model,
)
from xmg.model.series.likelihood import Map, PooledLikelihood, first_fit, widened
from xmg.samples.sample_set import SampleSet
from xmg.series.left_out import LeftOut, left_out
from xmg.series.observations import Observations, OneTime, conditioned
from xmg.series.space_time import SpaceTimeModel, TimeCorrelation
from xmg.space.frames import Frame
from xmg.transforms.anamorphosis.blend import FUNCTIONS, BlendBasis
from xmg.variography.experimental import directions_for, lag_classes, measure
from xmg.variography.model import Model, rounded
from xmg.variography.structures import Exponential, Matern, Structure

SITE, SEASON, ANOMALY = "site", "season", "anomaly"

_TERMS = 6000  # samples that the model of the anomalies is fitted to, in whole times
_ROUNDS = 2
_ROUNDS_WITH_LIMITS = 5
_SWEEPS = 6  # in each of those
_NESTED = (Matern(1, 1), Exponential(1, 1))
_PRICE = 6.0  # what a second structure must add to the likelihood
_LAGS = 24
_VARIOGRAM_TIMES = 24
_AVERAGED = ("semivariance", "distance")
_SIGNIFICANT = 3.0  # standard errors
_LEAST_CORRELATION = 0.05
_DECAYS = np.linspace(0.05, 0.96, 92)


@dataclass(frozen=True)
class ModelOptions:
    given: Mapping[str, Model]  # by the name of the part
    kinds: tuple[Structure, ...] | None  # of the anomalies' structures
    anisotropy: bool
    ndim: int
    seed: int


def _two_way_effects(values: Array) -> Array:
    """Each station's, by alternating means. `values` are (time, station, column)."""
    present = ~np.isnan(values)
    times, stations = present.sum(axis=0), np.maximum(present.sum(axis=1, keepdims=True), 1)
    effects = np.zeros(values.shape[1:])
    for _ in range(8):
        levels = np.nansum(values - effects, axis=1, keepdims=True) / stations
        effects = np.nansum(values - levels, axis=0) / (times + 0.5)
    return effects


class _Anomalies:
    """The search for their model, at some of the times."""

    def __init__(
        self, model: SpaceTimeModel, observed: Observations, options: ModelOptions
    ) -> None:
        self._options, self._free = options, model.is_line
        counts = observed.present.sum(axis=1)
        times = np.random.default_rng(options.seed).permutation(np.flatnonzero(counts > 1))
        self._times = np.sort(times[np.cumsum(counts[times]) - counts[times] < _TERMS])
        residuals = observed.values[..., None] - _two_way_effects(observed.values[..., None])
        maps = self._maps(model, observed, residuals[self._times])
        self.spread = max(float(np.mean([one.values.var() for one in maps])), 1e-6)
        variances = np.append(0.5, np.full(self._free.sum() - 1, 0.1 * self.spread))
        self.likelihood = PooledLikelihood.of(maps, variances, Model([], 1.0), options.seed)
        self._fit: Fit | None = None
        if ANOMALY not in options.given:
            self._fit = first_fit(self.likelihood, options.ndim, self.spread)
            self._fit = widened(self._fit, options.kinds, options.anisotropy)
        self.likelihood = self.likelihood.with_likeliest_variances(self.model)

    @property
    def model(self) -> Model:
        return self._options.given[ANOMALY] if self._fit is None else rounded(self._fit.model)

    def _maps(self, model: SpaceTimeModel, observed: Observations, columns: Array) -> list[Map]:
        """From columns of (time, station, column) at its own times, each over that time's scale."""
        some = observed.at_times(self._times)
        rows = zip(some.present, some.terms(model), columns, some.errors, some.scales)
        return [
            Map(
                some.points[known], terms[known][:, self._free] / scale, values[known] / scale,
                errors[known] / scale**2,
            )
            for known, terms, values, errors, scale in rows
        ]  # fmt: skip

    def likeliest_blend(
        self, model: SpaceTimeModel, observed: Observations, basis: BlendBasis
    ) -> list[float]:
        """For exact scores of the plain table."""
        functions = blend_functions(basis, observed.values)
        functions = (functions - _two_way_effects(functions))[self._times]
        scores = observed.values[self._times]
        slopes = blend_slopes(basis, scores[~np.isnan(scores)].clip(basis.y[0], basis.y[-1]))
        weights = np.eye(len(FUNCTIONS))[0]
        columns = np.concatenate([functions @ weights[:, None], functions], axis=-1)
        likelihood = self.likelihood.of_data(self._maps(model, observed, columns))
        return as_blend(
            likeliest_weights(likelihood.residual_products(self.model), slopes, weights)
        )

    def improve(self, model: SpaceTimeModel, observed: Observations, is_last: bool) -> None:
        """Given the model's lasting effects."""
        some = observed.at_times(self._times)
        residuals = some.values - _lasting_means(model, some)
        likelihood = self.likelihood.of_data(self._maps(model, observed, residuals[..., None]))
        likelihood = likelihood.with_likeliest_variances(self.model)
        if self._fit is not None:
            self._fit = self._fit.improved(likelihood, steps=6 if is_last else 3)
            if is_last and self._options.kinds is None and np.isnan(some.limits).all():
                nested = widened(self._fit, _NESTED, anisotropy=False).improved(likelihood, steps=6)
                if nested.cost(likelihood) + _PRICE < self._fit.cost(likelihood):
                    self._fit = nested
        self.likelihood = likelihood.with_likeliest_variances(self.model)

    def written_in(self, model: SpaceTimeModel) -> SpaceTimeModel:
        variances = np.zeros(len(self._free))
        variances[self._free] = self.likelihood.variances
        return replace(model, anomaly=self.model, variances=variances)


def _lasting_means(model: SpaceTimeModel, observed: Observations) -> Array:
    """As (time, station): the mean of each score, before its own time is seen."""
    network = observed.network(model)
    means = [network.at_stations(month).mean for month in observed.months.tolist()]
    return np.array(means) + observed.terms(model) @ model.slopes


def likeliest_blend(
    model: SpaceTimeModel, observed: Observations, basis: BlendBasis, options: ModelOptions
) -> list[float]:
    return _Anomalies(model, observed, options).likeliest_blend(model, observed, basis)


def fit_space_time(
    model: SpaceTimeModel, observed: Observations, stations: xr.Dataset, options: ModelOptions,
    is_regular: bool,
) -> tuple[SpaceTimeModel, Observations, LeftOut]:  # fmt: skip
    """From a model that has only its stations and its drift.

    Returns the observations as the fitted model conditions them, and their errors at single times.
    """
    anomalies, given = _Anomalies(model, observed, options), options.given
    site = unfitted_effect(model, anomalies.spread, given.get(SITE))
    model = replace(anomalies.written_in(model), lasting=(site,))
    alone = np.arange(len(model.points))
    rounds = _ROUNDS if np.isnan(observed.limits).all() else _ROUNDS_WITH_LIMITS
    for number in range(rounds):
        is_last = number == rounds - 1
        if number:
            observed = conditioned(model, observed, _SWEEPS)
        if is_last:
            errors = left_out(model, observed, alone, whole_stations=False)
            if SEASON in given or has_seasons(observed, errors):
                model = _with_seasons(model, observed, anomalies.spread, options)
                errors = left_out(model, observed, alone, whole_stations=False)
            model = _with_memory(model, observed, errors) if is_regular else model
        records = Records.of(model, observed, SEASONS if len(model.lasting) > 1 else 1)
        model = with_effects(model, records)
        if is_last or not number:
            model = with_site_model(model, stations, given.get(SITE), options.seed)
            model = with_effects(model, records)
        anomalies.improve(model, observed, is_last)
        model = anomalies.written_in(model)
    observed = conditioned(model, observed)
    return model, observed, left_out(model, observed, alone, whole_stations=False)


def _with_seasons(
    model: SpaceTimeModel, observed: Observations, spread: float, options: ModelOptions
) -> SpaceTimeModel:
    given = options.given.get(SEASON)
    effect = unfitted_effect(model, spread / 4, given)
    effect = replace(effect, variances=effect.variances * model.is_line)
    records = Records.of(model, observed, SEASONS)
    model = with_effects(replace(model, lasting=(model.lasting[0], effect)), records)
    return with_effects(with_season_model(model, options.ndim, given, options.seed), records)


def _with_memory(model: SpaceTimeModel, observed: Observations, errors: LeftOut) -> SpaceTimeModel:
    """The anomalies' correlation in time is that of their local part, which makes the errors."""
    residuals = observed.values - _lasting_means(model, observed)
    precisions = np.nan_to_num(1 / (observed.errors + model.anomaly.sill))
    totals = precisions.sum(axis=1)
    levels = np.nansum(residuals * precisions, axis=1) / np.where(totals > 0, totals, np.nan)
    departures = levels[:, None] - np.nanmean(levels)
    return replace(
        model,
        correlation=time_correlation(observed.steps, errors.errors, errors.told),
        level_correlation=time_correlation(observed.steps, departures, 1 + 0 * departures),
    )


def time_correlation(steps: Array, series: Array, told: Array) -> TimeCorrelation:
    """Of columns of mean 0 with gaps, by least squares; and none, unless that of one step is clear.

    `told` is as in `LeftOut`.
    """
    lags = np.arange(1, _LAGS + 1)
    sums, pairs = np.zeros((2, _LAGS))
    for lag in lags.tolist():
        earlier = np.flatnonzero(np.isin(steps + lag, steps))
        later = np.searchsorted(steps, steps[earlier] + lag)
        sums[lag - 1] = np.nansum(series[earlier] * series[later])
        pairs[lag - 1] = np.nansum(told[earlier] * told[later])
    variance = max(np.nansum(series**2) / np.nansum(told), 1e-12)
    correlations = sums / np.maximum(pairs, 1) / variance
    if correlations[0] < max(_SIGNIFICANT / max(pairs[0], 1) ** 0.5, _LEAST_CORRELATION):
        return TimeCorrelation()
    weights, curves = pairs / lags, _DECAYS[:, None] ** lags
    proportions = np.clip(curves * weights @ correlations / (curves**2 @ weights), 0, 1)
    best = ((proportions[:, None] * curves - correlations) ** 2 @ weights).argmin()
    return TimeCorrelation(round(float(proportions[best]), 3), round(float(_DECAYS[best]), 2))


def anomaly_variogram(
    model: SpaceTimeModel, observed: Observations, stations: xr.Dataset, lags: Mapping[str, Any]
) -> xr.Dataset | None:
    """Of the pairs within each of some times, all together. None if there are too few pairs.

    For a score within limits it would only be that of the pseudo-observation, so there is none.
    """
    if not np.isnan(observed.limits).all():
        return None
    some = observed.at_times(slice(None, None, math.ceil(len(observed.ticks) / _VARIOGRAM_TIMES)))
    residuals, network = some.values - _lasting_means(model, some), some.network(model)
    for time in np.flatnonzero(some.present.any(axis=1)).tolist():
        one = OneTime(network, some, time)
        slopes = model.variances * (one.terms.T @ one.precision @ (one.values - one.mean))
        residuals[time, one.stations] -= one.terms @ slopes
    everywhere = SampleSet.of(stations.x.rename("The stations"))
    everywhere = replace(everywhere, quantities=(Quantity(),))  # scores have no unit
    directions = directions_for(lags.get("directions"), everywhere)
    widths = lags.get("lag"), lags.get("n_lags"), None
    classes = [lag_classes(everywhere, direction, *widths) for direction in directions]
    sums = []
    for row in (residuals / some.scales[:, None])[some.present.sum(axis=1) > 2]:
        samples = replace(everywhere, values=row[everywhere.rows, None])
        gamma = measure(samples, directions, classes).squeeze([VARIABLE, OTHER], drop=True)
        sums.append([gamma.pairs, *(gamma[n].fillna(0) * gamma.pairs for n in _AVERAGED)])
    if not sums or not (totals := np.sum(sums, axis=0))[0].any():
        return None
    pairs, *weighted = totals
    means = dict(zip(_AVERAGED, weighted / np.where(pairs > 0, pairs, np.nan)))
    pooled = gamma.copy(data={**means, "pairs": pairs.astype(np.int64)})
    if unit := Frame.of(stations).unit:
        pooled.distance.attrs["units"] = unit
    return pooled
