"""The model of a score in space and time: lasting effects, a level, and an anomaly.

    score(s, t) = site(s) + season(s, month of t) + terms(s, t) . slopes(t) + scale(t) anomaly(s, t)

The first term of the slopes is the level. The lasting effects are learned once, by the fit, and
what is left uncertain of them is one more covariance in the kriging of each time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from xmg.core.checks import Array
from xmg.kriging.covariate_terms import CONSTANT, LINE
from xmg.kriging.drift import Drift
from xmg.kriging.kernels.covariance_kernel import covariance_matrix, pack
from xmg.kriging.system import singular_error
from xmg.variography.model import Model, covariance_at


@dataclass(frozen=True)
class TimeCorrelation:
    """Between two different times it is `proportion`, times `decay` for each step between them."""

    proportion: float = 0.0
    decay: float = 0.0

    def at(self, lags: Array) -> Array:
        return np.where(lags == 0, 1.0, self.proportion * self.decay ** np.abs(lags).clip(max=1e4))

    def inflation(self, counts: Array) -> Array:
        """Of the variance of a mean of so many successive times, beside independent ones."""
        lags = np.arange(1, 200)
        return 1 + 2 * np.maximum(1 - lags / np.maximum(counts, 1)[..., None], 0) @ self.at(lags)


@dataclass(frozen=True)
class LastingEffect:
    """A field that is the same at all times, or in each calendar month; and what is known of it.

    A station's record says as much of it as one measurement with an error would.
    """

    model: Model
    variances: Array  # (term,), of the coefficients that it includes
    values: Array  # (season, station), with one season or twelve
    errors: Array  # their variances; infinite where a station says nothing


@dataclass(frozen=True)
class SpaceTimeModel:
    drift: Drift
    varying: tuple[str, ...]  # the covariates that change with time at a station
    centre: Array
    resolution: float
    points: Array  # of the fitted stations, less `centre`
    station_terms: Array  # (station, term): theirs, with 0 for the covariates that vary
    lasting: tuple[LastingEffect, ...]
    slopes: Array  # (term,): the mean coefficients of the covariates that vary
    variances: Array  # (term,), of the coefficients from time to time
    anomaly: Model
    correlation: TimeCorrelation  # of the anomalies
    level_correlation: TimeCorrelation  # of the coefficients

    def terms(self, numbers: Sequence[Array], shape: tuple[int, ...]) -> Array:
        """As (*shape, term), from each covariate's numbers, which broadcast to that shape."""
        columns = [np.ones((*shape, 1))]
        for covariate, values in zip(self.drift.covariates, numbers):
            terms = covariate.terms(values.ravel()).reshape(*values.shape, len(covariate.kinds))
            columns.append(np.broadcast_to(terms, (*shape, terms.shape[-1])))
        return np.concatenate(columns, axis=-1)

    @property
    def is_static(self) -> Array:
        """For each term."""
        static = np.ones(len(self.drift.kinds), bool)
        for name in self.varying:
            static[self.drift.slices()[name]] = False
        return static

    @property
    def is_line(self) -> Array:
        """For each term: whether its coefficient may change with the time and the season."""
        return np.isin(self.drift.kinds, (CONSTANT, LINE))

    def static_terms(self, terms: Array) -> Array:
        """As (place, term) from (time, place, term), which has NaN where a place has none."""
        return np.nan_to_num(np.fmax.reduce(terms, axis=0, initial=np.nan)) * self.is_static

    def between(self, model: Model, places: "Places", points: Array) -> Array:
        """The covariances of all their points with some stations. A block's have no nugget."""
        is_noise = places.offsets is not None and not model.structures
        if is_noise or not len(points) or not len(places.centres):
            return np.zeros((len(places.points), len(points)))
        model = model if places.offsets is None else Model(model.structures)
        indices = np.zeros(len(places.points), int), np.zeros(len(points), int)
        packed = pack(model, self.resolution)
        matrix = covariance_matrix(packed, places.points, indices[0], points, indices[1])
        return np.ascontiguousarray(matrix[:, : len(points)])


class Places(NamedTuple):
    """Points or blocks, with the terms of their static covariates."""

    centres: Array  # (place, 3)
    terms: Array  # (place, term)
    offsets: Array | None = None  # as in a `Placement`

    @property
    def points(self) -> Array:
        """Place by place."""
        if self.offsets is None:
            return self.centres
        return (self.centres[:, None] + self.offsets).reshape(-1, 3)

    def at_points(self, by_place: Array) -> Array:
        return by_place if self.offsets is None else by_place.repeat(self.offsets.shape[1], axis=0)

    def averaged(self, by_point: Array) -> Array:
        if self.offsets is None:
            return by_point
        return by_point.reshape(len(self.centres), -1, *by_point.shape[1:]).mean(axis=1)

    def variance(self, model: Model) -> Array:
        """Of the mean over each, without regard to any station."""
        if self.offsets is None:
            return np.array([model.sill])
        lags = (offsets[:, None] - offsets for offsets in self.offsets)
        return np.array([covariance_at(model, lag, resolution=-1).mean() for lag in lags])


def submatrix(matrix: Array, rows: Array, columns: Array) -> Array:
    """Several times as fast as indexing by both at once."""
    return matrix.take(rows, axis=0).take(columns, axis=1)


def cholesky(matrix: Array) -> Array:
    """The lower factor."""
    lower, failed = linalg.lapack.dpotrf(matrix, lower=True) if len(matrix) else (matrix, False)
    if failed:
        raise singular_error()
    return lower


def inverse(matrix: Array) -> Array:
    """Of a covariance matrix."""
    if not len(matrix):
        return matrix
    lower = linalg.lapack.dpotri(cholesky(matrix), lower=True)[0]
    whole = lower + lower.T
    np.fill_diagonal(whole, lower.diagonal())
    return whole


class KrigedEffect:
    """One lasting effect in one season, given what some of the fitted stations say of it."""

    def __init__(
        self, model: SpaceTimeModel, effect: LastingEffect, season: int, stations: Array
    ) -> None:
        self._model, self.effect = model, effect
        self.season = season % len(effect.values)
        self.stations = stations[np.isfinite(effect.errors[self.season, stations])]
        self.places = Places(model.points[self.stations], model.station_terms[self.stations])
        self.errors = effect.errors[self.season, self.stations]
        self.values = effect.values[self.season, self.stations]
        matrix = self.prior(self.places, self.places) + np.diag(self.errors)
        self.whitening = np.linalg.inv(cholesky(matrix))

    def prior(self, places: Places, stations: Places) -> Array:
        """The covariances of their points with stations, before anything is known."""
        by_terms = places.at_points(places.terms * self.effect.variances @ stations.terms.T)
        return by_terms + self._model.between(self.effect.model, places, stations.centres)

    def loadings(self, places: Places) -> Array:
        """Of their points on the whitened values. Their products are what kriging explains."""
        return self.prior(places, self.places) @ self.whitening.T


class LastingPart(NamedTuple):
    """The sum of the lasting effects at some places, in one season."""

    mean: Array  # (point,)
    variance: Array  # (place,), of the error of its mean
    point_variance: Array  # (place,): that at its points, on average
    covariances: Array  # (point, station), of the errors


class Network:
    """Some stations, with all of their covariances that no single time changes."""

    def __init__(self, model: SpaceTimeModel, places: Places, fitted: Array) -> None:
        """The lasting effects are kriged from the `fitted` stations of the model."""
        self.model, self.places, self._fitted = model, places, fitted
        self.anomaly = model.between(model.anomaly, places, places.centres)
        self._effects: dict[tuple[int, int], tuple[KrigedEffect, Array]] = {}
        self._at_stations: dict[int, LastingPart] = {}

    def season_of(self, month: int) -> int:
        """0 in every month, unless some effect is seasonal."""
        return month % max((len(effect.values) for effect in self.model.lasting), default=1)

    def effects(self, month: int) -> list[tuple[KrigedEffect, Array]]:
        """Each with the stations' loadings."""
        keys = [(k, month % len(effect.values)) for k, effect in enumerate(self.model.lasting)]
        for key in set(keys) - set(self._effects):
            kriged = KrigedEffect(self.model, self.model.lasting[key[0]], month, self._fitted)
            self._effects[key] = kriged, kriged.loadings(self.places)
        return [self._effects[key] for key in keys]

    def lasting(self, places: Places, month: int) -> LastingPart:
        count = len(places.points)
        mean, covariances = np.zeros(count), np.zeros((count, len(self.anomaly)))
        variance, point_variance = np.zeros((2, len(places.centres)))
        for kriged, of_stations in self.effects(month):
            effect, loadings = kriged.effect, kriged.loadings(places)
            mean += loadings @ (kriged.whitening @ kriged.values)
            covariances += kriged.prior(places, self.places) - loadings @ of_stations.T
            of_terms = places.terms**2 @ effect.variances
            explained = (places.averaged(loadings) ** 2).sum(axis=1)
            variance += places.variance(effect.model) + of_terms - explained
            explained = places.averaged((loadings**2).sum(axis=1))
            point_variance += effect.model.sill + of_terms - explained
        return LastingPart(mean, variance, point_variance, covariances)

    def at_stations(self, month: int) -> LastingPart:
        if (season := self.season_of(month)) not in self._at_stations:
            self._at_stations[season] = self.lasting(self.places, season)
        return self._at_stations[season]

    def at_one_time(
        self, month: int, stations: Array, terms: Array, scale: float
    ) -> tuple[Array, Array]:
        """The mean and the covariance of these stations' scores, before any is measured."""
        model, lasting, pairs = self.model, self.at_stations(month), (stations, stations)
        covariance = submatrix(lasting.covariances + scale**2 * self.anomaly, *pairs)
        covariance += np.dot(terms * model.variances, terms.T)
        return lasting.mean[stations] + terms @ model.slopes, covariance
