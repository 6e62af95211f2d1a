"""Kriging of points and blocks at many times.

A place's covariances with the stations are the same at all times, so they are worked out once. Each
time then has one small system. A large network is cut into overlapping patches, and a place uses
the patch of the fitted station that is nearest to it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial import cKDTree

from xmg.compute.graph import Once
from xmg.core.checks import Array
from xmg.core.metadata import DISPERSION
from xmg.kriging.dual import compact_groups
from xmg.kriging.local_scale import VARIANCE_SCALE, LocalScale
from xmg.kriging.support import Placement, Support, placements
from xmg.series.local_variance import SeriesVariance
from xmg.series.observations import Observations
from xmg.series.space_time import (
    LastingPart,
    Network,
    Places,
    SpaceTimeModel,
    cholesky,
    inverse,
    submatrix,
)
from xmg.space.anisotropy import scaling
from xmg.space.axes import AXES
from xmg.space.targets import Cells
from xmg.variography.model import main_anisotropy

_CORES_A_PATCH = 6
_NEIGHBOURS = 8  # of each station of a core, that its patch is sure to have
_POINTS_AT_ONCE = 1024
_WORTHWHILE = 0.1  # a correlation in time


class Patches:
    """Of the fitted stations. They depend on nothing else, so no result depends on the chunks."""

    def __init__(self, model: SpaceTimeModel, size: int | None) -> None:
        self._metric = scaling(*main_anisotropy(model.anomaly))
        framed = model.points @ self._metric.T
        self._tree = cKDTree(framed)
        self.of_station = np.zeros(len(framed), int)
        self.members = [np.arange(len(framed))]
        if size is None or len(framed) <= size:
            return
        self.members = []
        for number, core in enumerate(compact_groups(framed, max(size // _CORES_A_PATCH, 1))):
            self.of_station[core] = number
            around = self._tree.query(framed[core].mean(axis=0), size)[1]
            beside = self._tree.query(framed[core], min(_NEIGHBOURS, size))[1]
            self.members.append(np.union1d(around, beside))

    def nearest_station(self, locations: Array) -> Array:
        return self._tree.query(locations @ self._metric.T)[1]


class TimeSystem(NamedTuple):
    """What one time's samples say of any place, by way of its covariances with the stations.

    Each array has all the network's stations, with 0 for those that play no part.
    """

    scale: float
    terms: Array  # (station, term)
    dual: Array  # the weights of the covariances in the mean
    explained: Array  # (station, station): their quadratic form is the variance that is explained
    samples: tuple[Array, Array]  # the times and the stations of those that are used
    weights: Array  # (station, sample): from the covariances to the samples' weights


def time_system(
    network: Network, observed: Observations, terms: Array, time: int, others: Sequence[int]
) -> TimeSystem:
    """`others` are the times next to it, which tell of the stations that it lacks.

    Anomalies have one covariance in space at every lag. So other times tell nothing of a place that
    they do not tell through the stations' own scores at this time.
    """
    model, present, month = network.model, observed.present, int(observed.months[time])
    rows = [time, *(other for other in others if (present[other] & ~present[time]).any())]
    position, stations = np.nonzero(present[rows])
    times = np.array(rows)[position]
    at, own_terms = (times, stations), terms[times, stations]
    by_time = [network.at_stations(int(observed.months[row])).mean for row in rows]
    residuals = observed.values[at] - np.array(by_time)[position, stations]
    residuals -= own_terms @ model.slopes

    lasting, scales = network.at_stations(month).covariances, observed.scales[rows]
    lags = observed.steps[rows][:, None] - observed.steps[rows]
    of_anomalies = model.correlation.at(lags) * scales * scales[:, None]
    of_levels = model.level_correlation.at(lags)

    def covariances(some: Array, when: Array) -> Array:
        """Of some of the samples, were they at those of the `rows`, with all of them."""
        pairs, of_times = (stations[some], stations), (when, position)
        by_terms = np.dot(own_terms[some] * model.variances, own_terms.T)
        anomalies = submatrix(of_anomalies, *of_times) * submatrix(network.anomaly, *pairs)
        return submatrix(lasting, *pairs) + anomalies + submatrix(of_levels, *of_times) * by_terms

    matrix = covariances(np.arange(len(stations)), position) + np.diag(observed.errors[at])
    used, first = np.unique(stations, return_index=True)
    if len(rows) == 1:
        explained = weights = inverse(matrix)
    else:
        now = covariances(first, 0 * first)
        of_stations = (
            inverse(network.at_one_time(month, used, own_terms[first], scales[0])[1]) @ now
        )
        weights = linalg.cho_solve((cholesky(matrix), True), of_stations.T, check_finite=False).T
        explained = weights @ of_stations.T

    def padded(array: Array) -> Array:
        whole = np.zeros((len(lasting), *array.shape[1:]))
        whole[used] = array
        return whole

    return TimeSystem(
        scales[0], padded(own_terms[first]), padded(weights @ residuals),
        padded(padded(explained).T), at, padded(weights),
    )  # fmt: skip


class Patch(NamedTuple):
    """Its stations that report around some times, and the systems of those times."""

    network: Network
    observed: Observations
    stations: Array  # their numbers among all
    systems: list[TimeSystem]


class Batch(NamedTuple):
    """Some places that share a patch."""

    patch: Patch
    cells: Array  # which of a job's
    places: Places
    terms: Array  # (time, place, term)
    kriged: dict[str, Array]  # each (time, place); NaN where a covariate is lacking
    covariances: list[Array]  # for each time, those of the places with the stations; if asked for


@dataclass(frozen=True)
class SeriesKriger:
    """A job that kriges some times. It is called with each covariate that is no coordinate."""

    model: SpaceTimeModel
    variance: SeriesVariance
    patches: Once[Patches]
    local_scale: LocalScale = field(compare=False)
    support: Support | None
    observed: Observations  # at the wanted times, and at those next to them
    times: Array  # the wanted ones, among those
    others: Array  # (time, 2): the one before and the one after, among those; -1 for none

    def at_times(self, some: Array | slice) -> "SeriesKriger":
        """With only the observations that those of its times need."""
        times, others = self.times[some], self.others[some]
        needed = np.union1d(times, others[others >= 0])
        renumbered = np.where(others < 0, -1, np.searchsorted(needed, others))
        observed = self.observed.at_times(needed)
        return replace(
            self, observed=observed, times=np.searchsorted(needed, times), others=renumbered
        )

    @property
    def outputs(self) -> dict[str, type]:
        blocks = {} if self.support is None else {DISPERSION: float}
        return {"kriging_mean": float, "kriging_variance": float, "n_samples": np.int32, **blocks}

    def __call__(self, cells: Cells, *covariates: Array) -> dict[str, Array]:
        shape = len(self.times), cells.count
        results: dict[str, Array] = {
            name: np.empty(shape, dtype) for name, dtype in self.outputs.items()
        }
        for batch in self.batches(cells, covariates):
            for name, array in results.items():
                array[:, batch.cells] = batch.kriged[name]
        return results

    def batches(
        self, cells: Cells, covariates: Sequence[Array], most: int | None = None
    ) -> Iterator[Batch]:
        """With `most` places in each, they keep their covariances."""
        patches = self.patches()
        for alike in placements(cells, self.support, self.model.centre):
            nearest = patches.nearest_station(alike.centres)
            numbers = patches.of_station[nearest]
            size = min(max(_POINTS_AT_ONCE // alike.points_a_cell, 16), most or _POINTS_AT_ONCE)
            for number in np.unique(numbers).tolist():
                patch = self._patch(patches.members[number])
                for placement in alike.where(np.flatnonzero(numbers == number)).batches(size):
                    yield self._batch(patch, placement, covariates, most is not None)

    def _patch(self, fitted: Array) -> Patch:
        """A station that came after the fit is in it if the nearest fitted one is."""
        observed, count = self.observed, len(self.model.points)
        later = self.patches().nearest_station(observed.points[count:])
        members = np.append(fitted, count + np.flatnonzero(np.isin(later, fitted)))
        stations = members[observed.present[:, members].any(axis=0)]
        observed = observed.at_stations(stations)
        network, terms = observed.network(self.model, fitted), observed.terms(self.model)
        systems = [
            time_system(network, observed, terms, time, others[others >= 0].tolist())
            for time, others in zip(self.times.tolist(), self.others)
        ]
        return Patch(network, observed, stations, systems)

    def _terms(self, placement: Placement, covariates: Sequence[Array]) -> Array:
        fields = (values[..., placement.cells] for values in covariates)
        on_map = placement.centres + self.model.centre
        numbers = [
            on_map[:, AXES.index(name)] if name in AXES else next(fields)
            for name in self.model.drift.names
        ]
        return self.model.terms(numbers, (len(self.times), len(on_map)))

    def _batch(
        self, patch: Patch, placement: Placement, covariates: Sequence[Array], keep: bool
    ) -> Batch:
        model, network = self.model, patch.network
        terms = self._terms(placement, covariates)
        lacking = np.isnan(terms).any(axis=-1)
        places = Places(placement.centres, model.static_terms(terms), placement.offsets)
        terms = np.nan_to_num(terms)
        anomaly = model.between(model.anomaly, places, network.places.centres)
        of_anomaly = places.variance(model.anomaly)
        mean, variance, within, spread = np.zeros((4, *lacking.shape))
        seasons: dict[int, LastingPart] = {}
        kept = []
        for k, (system, month) in enumerate(zip(patch.systems, patch.observed.months[self.times])):
            if (season := network.season_of(int(month))) not in seasons:
                seasons[season] = network.lasting(places, season)
            lasting, square = seasons[season], system.scale**2
            covariances = np.dot(places.at_points(terms[k] * model.variances), system.terms.T)
            covariances += lasting.covariances
            covariances += square * anomaly
            means = lasting.mean + covariances @ system.dual
            of_terms, averaged = terms[k] ** 2 @ model.variances, places.averaged(covariances)
            mean[k] = places.averaged(means)
            variance[k] = lasting.variance + square * of_anomaly + of_terms
            variance[k] -= _explained(averaged, system)
            if places.offsets is not None:
                at_points = lasting.point_variance + square * model.anomaly.sill + of_terms
                at_points -= places.averaged(_explained(covariances, system))
                within[k] = np.maximum(at_points - variance[k], 0)
                spread[k] = places.averaged((means - places.at_points(mean[k])) ** 2)
            if keep:
                kept.append(averaged)
        mean += terms @ model.slopes
        scale = self._variance_scale(patch, places, mean)
        counts = patch.observed.present[self.times].sum(axis=1, keepdims=True)
        kriged = {
            "kriging_mean": mean,
            "kriging_variance": np.maximum(variance, 0) * scale,
            DISPERSION: within * scale + spread,
            VARIANCE_SCALE: scale,
        }
        kriged = {name: np.where(lacking, np.nan, array) for name, array in kriged.items()}
        kriged["n_samples"] = counts * ~lacking
        return Batch(patch, placement.cells, places, terms, kriged, kept)

    def _variance_scale(self, patch: Patch, places: Places, mean: Array) -> Array:
        """As (time, place). On a sample it is 0, and `mean` becomes just that sample's score."""
        scale = np.tile(self.variance.at(self.local_scale, places.centres), (len(mean), 1))
        if places.offsets is not None:
            return scale
        place, station = self._on_stations(places.centres, self.model.points)
        scale[:, place] = self.variance.own_scales[station]
        place, station = self._on_stations(places.centres, patch.observed.points)
        on = patch.observed.at_times(self.times).at_stations(station)
        is_exact = on.present & (on.errors == 0)
        scale[:, place] *= ~(is_exact | on.pinned)
        within_limits = np.clip(mean[:, place], on.limits[..., 0] + 1e-9, on.limits[..., 1] - 1e-9)
        mean[:, place] = np.select(
            [is_exact, on.pinned], [on.values, within_limits], mean[:, place]
        )
        return scale

    def _on_stations(self, locations: Array, stations: Array) -> tuple[Array, Array]:
        """The locations that are at a station, and which."""
        reach = self.model.resolution * (1 + 1e-9)
        distances, nearest = cKDTree(stations).query(locations, distance_upper_bound=reach)
        on_station = np.flatnonzero(np.isfinite(distances))
        return on_station, nearest[on_station]


def _explained(covariances: Array, system: TimeSystem) -> Array:
    return np.einsum("ps,ps->p", covariances @ system.explained, covariances)


def neighbours_in_time(model: SpaceTimeModel, observed: Observations, times: Array) -> Array:
    """As `SeriesKriger.others`: the nearest fitted times with samples, where those help.

    A time that came after the fit has none, so that it never depends on what else came.
    """
    has_samples = np.asarray(observed.present.any(axis=1))
    fitted = np.flatnonzero(observed.is_fitted & has_samples)
    beside = np.stack([np.searchsorted(fitted, times) - 1, np.searchsorted(fitted, times, "right")])
    others = np.append(fitted, -1)[beside.T]
    lags = observed.steps[others] - observed.steps[times, None]
    is_blank = ~has_samples[times, None]
    correlations = np.maximum(
        model.correlation.at(lags), is_blank * model.level_correlation.at(lags)
    )
    may_borrow = observed.is_fitted[times, None] | is_blank
    return np.where(may_borrow & (correlations > _WORTHWHILE), others, -1)
