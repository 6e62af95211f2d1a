"""Each category's probability: from kriging its indicator and its signed distance, calibrated.

The two err differently, so their mean is better than either. A multinomial regression on left-out
holes then sets how sharp it is, gives each category its due, and weighs in the trend.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import log_softmax, ndtr, softmax

from xmg.compute.graph import Once
from xmg.core.checks import Array, instance
from xmg.core.errors import InputError
from xmg.geometry.flattening import Flattening
from xmg.kriging.categories.indicator_model import ellipsoidal, indicator_model, left_out, system_of
from xmg.kriging.categories.trend import CategoryTrend
from xmg.kriging.drift import Terms
from xmg.kriging.system import System
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import sample_spacing
from xmg.space.anisotropy import scaling
from xmg.space.targets import Cells
from xmg.variography.model import Model, check_model_dimension, is_lmc, main_anisotropy, rounded
from xmg.variography.structures import Exponential

_CALIBRATED = 20_000  # samples
_FLOOR = 0.005  # under each probability, as far from the samples as a left-out hole is
_WEIGHTS = (0.5, 0.8, 0.2, 1.0, 0.0)  # of the indicators against the distances, as preferred
_TOLERANCE = 1.05  # an earlier one is kept while its loss is within this of the best
_NEAR = 0.25  # of the spacing: beyond it signed distances count by their logarithm
_CELLS_AT_ONCE = 2**16
_START = 1.0, 0.3  # the prior's exponents: of the kriged probability, and of the trend


@dataclass(frozen=True)
class _Kriged:
    """Columns of data, with the system that kriges them."""

    data: Array  # (sample, category)
    system: Once[System]

    def at(self, locations: Array) -> tuple[Array, Array]:
        estimates, variances, _ = self.system().estimate(locations, self.data, small=True)
        return estimates[:, 0], np.sqrt(variances[:, 0])


@dataclass(frozen=True)
class CategoryModel:
    """A job, once it has its `terms`."""

    trend: CategoryTrend
    model: Model  # of the indicators
    flattening: Flattening | None
    centre: Array
    indicators: _Kriged  # less their trend
    distances: _Kriged
    distance_errors: Array  # of each category, in kriging standard deviations
    usual_sd: float  # of the indicators, at a left-out sample
    indicator_weight: float = 0.5  # in the mean of the two
    calibration: Array = field(default_factory=lambda: np.empty(0))  # of `_features`
    terms: Terms | None = None

    @classmethod
    def fit(
        cls, samples: SampleSet, indicators: Array, flattening: Flattening | None,
        model: Model | None,
    ) -> "CategoryModel":  # fmt: skip
        trend, design = CategoryTrend.fit(samples, indicators)
        proportions = trend.proportions(design)
        if flattening is not None:
            samples = replace(samples, points=flattening(samples.points))
        residuals = indicators - proportions
        model = indicator_model(samples, residuals) if model is None else _checked(model, samples)
        of_distances = _distance_model(model, samples)
        signed = _signed_distances(samples, indicators, of_distances)
        kriged = _Kriged(residuals, Once(system_of, samples, model))
        distances = _Kriged(signed, Once(system_of, samples, of_distances, True))

        rows = np.sort(np.random.default_rng(0).permutation(len(signed))[:_CALIBRATED])
        first, second = (
            left_out(one.system(), samples, one.data, rows) for one in (kriged, distances)
        )
        errors = np.sqrt((((second[0] - signed[rows]) / second[1]) ** 2).mean(axis=0))
        usual_sd = float(np.median(first[1]))
        fitted = cls(
            trend, model, flattening, samples.centre, kriged, distances, np.maximum(errors, 1e-6),
            usual_sd,
        )  # fmt: skip
        candidates, losses = [], []
        for weight in _WEIGHTS:
            weighted = replace(fitted, indicator_weight=weight)
            features = weighted._features(first, second, proportions[rows])
            calibration = _multinomial(features, indicators[rows])
            candidates.append(replace(weighted, calibration=calibration))
            losses.append(
                -(log_softmax(_scores(features, calibration), 1) * indicators[rows]).sum()
            )
        return candidates[np.argmax(np.less_equal(losses, _TOLERANCE * min(losses)))]

    def __call__(self, cells: Cells, *covariates: Array) -> dict[str, Array]:
        assert self.terms is not None
        locations = cells.locations()
        chances = np.full((len(self.distance_errors), len(locations)), np.nan)
        for start in range(0, len(locations), _CELLS_AT_ONCE):
            some = np.arange(start, min(start + _CELLS_AT_ONCE, len(locations)))
            terms = self.terms(locations[some], [values[some] for values in covariates])
            if (usable := ~np.isnan(terms).any(axis=1)).any():
                chances[:, some[usable]] = self.at(locations[some[usable]], terms[usable]).T
        return {"prob_category": chances}

    def at(self, locations: Array, terms: Array) -> Array:
        """As (cell, category)."""
        locations = locations if self.flattening is None else self.flattening(locations)
        first, second = (
            one.at(locations - self.centre) for one in (self.indicators, self.distances)
        )
        features = self._features(first, second, self.trend.proportions(terms))
        chances = softmax(_scores(features, self.calibration), axis=1)
        on_sample = first[1][:, 0] == 0
        chances[on_sample] = (first[0] + self.trend.proportions(terms))[on_sample] > 0.5
        return chances

    def _features(
        self, indicators: tuple[Array, Array], distances: tuple[Array, Array], proportions: Array
    ) -> Array:
        """From estimates and their standard deviations, as (cell, category, feature)."""
        by_indicator = np.clip(indicators[0] + proportions, 1e-12, 1)
        by_distance = ndtr(distances[0] / np.maximum(distances[1], 1e-12) / self.distance_errors)
        both = np.array([by_indicator, by_distance + 1e-12])
        weights = [self.indicator_weight, 1 - self.indicator_weight]
        mean = np.tensordot(weights, both / both.sum(axis=2, keepdims=True), 1)
        unknown = np.minimum(indicators[1] / self.usual_sd, 1) ** 2
        trend = np.log(np.maximum(proportions, 1e-12)) * unknown
        return np.stack([np.log(mean + _FLOOR * unknown), trend], axis=2)

    def model_in_world(self, points: Array) -> Model:
        """Of the indicators; under a flattening, about the same in true offsets near these."""
        if self.flattening is None or not self.model.structures:
            return self.model
        metric = self.flattening.metric_in_world(scaling(*main_anisotropy(self.model)), points)
        squares, axes = np.linalg.eigh(metric.T @ metric)
        structure = ellipsoidal(self.model.sill - self.model.nugget, squares**-0.5, axes)
        return rounded(Model([structure], self.model.nugget))


def _checked(model: Model, samples: SampleSet) -> Model:
    instance(model, Model, "model")
    if is_lmc(model):
        raise InputError("The indicators share one model. Give it plain sills, not matrices.")
    check_model_dimension(model, samples.ndim)
    return model


def _distance_model(model: Model, samples: SampleSet) -> Model:
    """Nearly linear, and with the fourth root of the indicators' anisotropy, so as to differ."""
    if not model.structures:
        return Model([Exponential(1.0, 10 * sample_spacing(samples)[0])], 1e-3)
    ranges, angles = main_anisotropy(model)
    typical = np.exp(np.log(ranges).mean())
    longest = max(3 * typical, 10 * sample_spacing(samples)[0])
    lengths = longest * np.divide(ranges, typical) ** 0.25
    return Model([Exponential(1.0, lengths.tolist(), angles)], 1e-3)


def _signed_distances(samples: SampleSet, indicators: Array, model: Model) -> Array:
    """To the nearest sample across each category's boundary: positive inside it, and compressed."""
    ranges, angles = main_anisotropy(model)
    points = (samples.points - samples.centre) @ scaling(ranges, angles).T
    near = _NEAR * sample_spacing(samples)[0] / np.exp(np.log(ranges).mean())
    signed = np.empty(indicators.shape)
    for column, inside in zip(signed.T, indicators.T > 0):
        column[inside] = cKDTree(points[~inside]).query(points[inside])[0]
        column[~inside] = -cKDTree(points[inside]).query(points[~inside])[0]
    return np.arcsinh(signed / near)


def _scores(features: Array, calibration: Array) -> Array:
    """The calibration has an exponent for each feature, and then a constant for each category."""
    count = features.shape[2]
    return features @ calibration[:count] + calibration[count:]


def _multinomial(features: Array, indicators: Array) -> Array:
    """The likeliest calibration, under standard normal priors, by Newton's method."""
    cells, count = indicators.shape
    design = np.concatenate([features, np.broadcast_to(np.eye(count), (cells, count, count))], 2)
    prior = np.append(_START, np.zeros(count))
    calibration = prior.copy()
    for _ in range(100):
        chances = softmax(design @ calibration, axis=1)
        centred = design - np.einsum("ck,ckf->cf", chances, design)[:, None]
        gradient = np.einsum("ck,ckf->f", indicators, centred) - (calibration - prior)
        weighted = (centred * np.sqrt(chances)[..., None]).reshape(-1, len(prior))
        step = np.linalg.solve(weighted.T @ weighted + np.eye(len(prior)), gradient)
        calibration += step / max(2 * np.abs(step).max(), 1)
        if np.abs(step).max() < 1e-10:
            break
    return calibration
