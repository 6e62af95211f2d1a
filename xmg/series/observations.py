"""The stations' scores at each time, with that time's scale, ready to be kriged.

All of it follows from the model and the samples of that one time. So a time is the same whether it
comes alone or with others.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from xmg.core.checks import Array
from xmg.kriging.observations import PseudoObservations, truncated_moments
from xmg.series.clock import Clock
from xmg.series.space_time import Network, Places, SpaceTimeModel, inverse
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.contract import middle_scores, score_at, score_variances

_ATOM = 0.01  # the probability of a value, from which it says only that its score is within limits
_PRIOR_SAMPLES = 8.0  # as much as which the common scale counts at each time
_SWEEPS = 60
_CONVERGED = 3e-3  # the last change of any station's mean, in its standard deviations
_BY_TIME = ("ticks", "steps", "months", "is_fitted", "scales", "digests")


@dataclass(frozen=True)
class Observations:
    points: Array  # (station, 3), less the model's centre. The fitted stations come first.
    # For each time:
    ticks: Array
    steps: Array
    months: Array  # from 0 to 11
    is_fitted: Array  # whether the fit saw it
    scales: Array  # of its anomalies
    digests: Array  # by which revised samples are told
    # As (time, station), with NaN or False for a gap. The first three are as in `StationSeries`.
    sampled: Array
    below: Array
    deviations: Array
    values: Array  # scores, or pseudo-observations of those within limits
    errors: Array  # their variances
    measured: Array  # the part of those that is an error of measurement
    limits: Array  # (time, station, 2); NaN for an exact score
    pinned: Array  # whether the value is certain, though its score is not
    numbers: Array  # (time, station, covariate)

    @property
    def present(self) -> Array:
        return ~np.isnan(self.values)

    def at_times(self, times: Array | slice) -> "Observations":
        names = (field.name for field in fields(self) if field.name != "points")
        return replace(self, **{name: getattr(self, name)[times] for name in names})

    def at_stations(self, stations: Array) -> "Observations":
        names = (field.name for field in fields(self) if field.name not in ("points", *_BY_TIME))
        chosen = {name: getattr(self, name)[:, stations] for name in names}
        return replace(self, points=self.points[stations], **chosen)

    def blank(self, ticks: Array, clock: Clock) -> "Observations":
        """Other times, at which none of its stations reports."""
        count = len(ticks)
        by_time = ticks, clock.steps(ticks), clock.seasons(ticks), np.zeros(count, bool)
        first = self.at_times(np.zeros(count, int)).at_stations(np.empty(0, int))
        names = (field.name for field in fields(self) if field.name not in ("points", *_BY_TIME))
        gaps = {name: widened(getattr(first, name), len(self.points)) for name in names}
        return Observations(self.points, *by_time, np.ones(count), np.zeros(count, int), **gaps)

    def joined(self, later: "Observations") -> "Observations":
        """With other times, whose stations begin with its own."""
        order = np.argsort(np.append(self.ticks, later.ticks), kind="stable")
        in_order = slice(None) if (np.diff(order) > 0).all() else order
        arrays = {}
        for name in (field.name for field in fields(self) if field.name != "points"):
            earlier, added = getattr(self, name), getattr(later, name)
            if name not in _BY_TIME:
                earlier = widened(earlier, added.shape[1])
            arrays[name] = np.concatenate([earlier, added])[in_order]
        return Observations(later.points, **arrays)

    def terms(self, model: SpaceTimeModel) -> Array:
        """As (time, station, term)."""
        return model.terms(list(np.moveaxis(self.numbers, -1, 0)), self.values.shape)

    def network(self, model: SpaceTimeModel, fitted: Array | None = None) -> Network:
        """Of all its stations. By default the lasting effects come from all the fitted ones."""
        numbers = np.fmax.reduce(self.numbers, axis=0, initial=np.nan)
        terms = model.static_terms(model.terms(list(numbers.T), (1, len(self.points))))
        fitted = np.arange(len(model.points)) if fitted is None else fitted
        return Network(model, Places(self.points, terms), fitted)


def widened(array: Array, stations: int) -> Array:
    """With a gap at each time for further stations."""
    if array.shape[1] == stations:
        return array
    added = [(0, 0), (0, stations - array.shape[1]), *[(0, 0)] * (array.ndim - 2)]
    return np.pad(array, added, constant_values=False if array.dtype == bool else np.nan)


class Scores(NamedTuple):
    """As in `Observations`."""

    values: Array
    errors: Array
    measured: Array
    limits: Array
    pinned: Array

    @classmethod
    def of(cls, table: NormalScore, values: Array, below: Array, deviations: Array) -> "Scores":
        """A score within limits starts as the pseudo-observation that it would be on its own."""
        known = ~np.isnan(values)
        z, is_below, sd = values[known], below[known], deviations[known]
        scores = middle_scores(table, np.where(is_below, np.maximum(z, table.zmin), z))
        inside = np.clip(z, table.zmin, table.zmax)
        low, high = (score_at(table, inside, side) for side in ("left", "right"))
        limits = np.where(
            (ndtr(high) - ndtr(low) > _ATOM)[:, None], np.stack([low, high], 1), np.nan
        )
        limits[is_below, 0] = -np.inf
        limits[is_below, 1] = np.maximum(low[is_below], table.y[0])
        measured = score_variances(table, z, sd) if sd.any() else np.zeros(len(z))
        errors, limited = measured.copy(), ~np.isnan(limits[:, 0])
        alone = limits[limited], np.zeros(limited.sum()), np.ones(limited.sum()), measured[limited]
        scores[limited], errors[limited] = PseudoObservations.alone(*alone)

        def pivoted(column: Array) -> Array:
            blank = False if column.dtype == bool else np.nan
            array = np.full((*values.shape, *column.shape[1:]), blank, column.dtype)
            array[known] = column
            return array

        pinned = limited & ~is_below & (measured == 0)
        return cls(*map(pivoted, (scores, errors, measured, limits, pinned)))


class OneTime:
    """The stations that report at one time, and what each would be without its own sample."""

    def __init__(self, network: Network, observed: Observations, time: int) -> None:
        self._network, self._month = network, int(observed.months[time])
        self.stations = np.flatnonzero(~np.isnan(observed.values[time]))
        at = time, self.stations
        self.terms = network.model.terms(list(observed.numbers[at].T), self.stations.shape)
        self.values, self.errors = observed.values[at], observed.errors[at]
        self.measured, self._limits = observed.measured[at], observed.limits[at]
        self._limited = np.flatnonzero(~np.isnan(self._limits[:, 0]))
        self.rescale(float(observed.scales[time]))

    def rescale(self, scale: float) -> None:
        self.scale = scale
        self.mean, self._covariance = self._network.at_one_time(
            self._month, self.stations, self.terms, scale
        )
        self._invert()

    def _invert(self) -> None:
        self.precision = inverse(self._covariance + np.diag(self.errors))

    def left_out(self, groups: Array | None = None) -> tuple[Array, Array]:
        """The mean and the variance of each true score, without its station's group."""
        gaps, variance = left_out_gaps(self.precision, self.values - self.mean, groups)
        return self.values - gaps, np.maximum(variance - self.errors, 1e-9)

    def propagate(self, sweeps: int) -> None:
        """Move the pseudo-observations until they agree with the limits and with each other."""
        some, damping, change = self._limited, 0.7, np.inf
        last = np.full(len(some), np.inf)
        for _ in range(sweeps * bool(some.size)):
            mean, variance = (moment[some] for moment in self.left_out())
            before, change = change, float((np.abs(mean - last) / variance**0.5).max())
            if change < _CONVERGED:
                break
            if change > before:  # they overshoot together, as where all the stations are dry
                damping = max(0.7 * damping, 0.1)
            goal = PseudoObservations.alone(self._limits[some], mean, variance, self.measured[some])
            old, new = (1 - damping) / self.errors[some], damping / goal.errors
            self.values[some] = (old * self.values[some] + new * goal.values) / (old + new)
            self.errors[some], last = 1 / (old + new), mean
            self._invert()

    def standardised(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Each station's error under these moments; and how much of that its sample tells."""
        sd = np.sqrt(variance + self.measured)
        errors, told, some = (self.values - mean) / sd, np.ones(len(sd)), self._limited
        if some.size:
            limits = (self._limits[some] - mean[some, None]) / sd[some, None]
            errors[some], rest = truncated_moments(limits)
            told[some] = 1 - np.clip(rest, 0, 1)
        return errors, told

    def likely_scale(self) -> float:
        """From the errors of its stations, drawn towards the common scale of 1."""
        errors, told = self.standardised(*self.left_out())
        squares = self.scale**2 * (errors**2).sum()
        return float(np.sqrt((_PRIOR_SAMPLES + squares) / (_PRIOR_SAMPLES + told.sum())))

    def store_in(self, observed: Observations, time: int) -> None:
        observed.scales[time] = self.scale
        observed.values[time, self.stations] = self.values
        observed.errors[time, self.stations] = self.errors


def left_out_gaps(precision: Array, residuals: Array, groups: Array | None) -> tuple[Array, Array]:
    """What kriging without each one's group misses of it, and the variance of that."""
    dual, variance = precision @ residuals, 1 / np.diag(precision)
    gaps = dual * variance
    if groups is not None:
        labels, counts = np.unique(groups, return_counts=True)
        for label in labels[counts > 1]:
            members = np.flatnonzero(groups == label)
            covariance = inverse(precision[np.ix_(members, members)])
            gaps[members], variance[members] = covariance @ dual[members], np.diag(covariance)
    return gaps, variance


def conditioned(
    model: SpaceTimeModel, observed: Observations, sweeps: int = _SWEEPS
) -> Observations:
    """With each time's scale, and the pseudo-observations that suit it."""
    changed = {name: getattr(observed, name).copy() for name in ("scales", "values", "errors")}
    observed = replace(observed, **changed)
    network = observed.network(model)
    for time in np.flatnonzero(observed.present.any(axis=1)).tolist():
        one = OneTime(network, observed, time)
        one.propagate(sweeps)
        one.rescale(one.likely_scale())
        one.propagate(sweeps)
        one.store_in(observed, time)
    return observed
