"""Multivariate statistics by passing points through any chain."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr, ndtri

from xmg.compute.jit import inline, kernel, plain
from xmg.compute.simd import LANES, address, load, splat, store, total
from xmg.core.checks import Array, Limits, floats
from xmg.core.errors import InputError, advice, ignoring
from xmg.core.values import position
from xmg.post.equivalent import EquivalentGrade
from xmg.post.multivariate.covariances import roots
from xmg.post.request import RequestedStatistics
from xmg.post.univariate.conditional import Mixture
from xmg.transforms.contract import BackTransform


@kernel
def place_points(means: Array, lower: Array, points: Array, out: Array) -> None:
    """mean + L x, for each cell's mean and Cholesky factor L."""
    (variables, cells, count), source, result = out.shape, address(points), address(out)
    for v in range(variables):
        for cell in range(cells):
            at = (v * cells + cell) * count
            for p in range(0, count - LANES + 1, LANES):
                value = splat(means[cell, v])
                for k in range(v + 1):
                    value += splat(lower[cell, v, k]) * load(source, k * count + p)
                store(result, at + p, value)
            for p in range(count - count % LANES, count):
                result[at + p] = means[cell, v]
                for k in range(v + 1):
                    result[at + p] += lower[cell, v, k] * source[k * count + p]


@inline
def _weighted_product(
    values: Array, weights: Array, cell: int, a: int, b: int, x: float, y: float
) -> tuple[float, float]:
    """The weighted sums of (a - x) and of (a - x)(b - y)."""
    (_, cells, count), data, w = values.shape, address(values), address(weights)
    first = (a * cells + cell) * count
    second = (b * cells + cell) * count
    weight_at = cell % len(weights) * count
    linear = product = splat(0.0)
    for p in range(0, count - LANES + 1, LANES):
        term = load(w, weight_at + p) * (load(data, first + p) - splat(x))
        linear, product = linear + term, product + term * (load(data, second + p) - splat(y))
    one, two = total(linear), total(product)
    for p in range(count - count % LANES, count):
        last = w[weight_at + p] * (data[first + p] - x)
        one, two = one + last, two + last * (data[second + p] - y)
    return one, two


@kernel
def sample_moments(values: Array, weights: Array, means: Array, covariance: Array) -> None:
    """Fill (cell, variable) and (cell, variable, variable). Weights are one row, or one a cell."""
    for cell in range(values.shape[1]):
        for a in range(len(values)):
            start = values[a, cell, 0]  # so that equal values give exactly that value
            means[cell, a] = start + _weighted_product(values, weights, cell, a, a, start, start)[0]
            for b in range(a + 1):
                product = _weighted_product(
                    values, weights, cell, a, b, means[cell, a], means[cell, b]
                )[1]
                covariance[cell, a, b] = covariance[cell, b, a] = product


@kernel
def run_errors(
    values: Array, weights: Array, means: Array, covariance: Array, runs: int, out: Array
) -> None:
    """The standard errors of the mean and the variance, from how equal runs of the points differ.

    Each run's share of the error is its sum of weighted departures. `out` is (2, variable, cell).
    """
    (variables, cells, count), data, w = values.shape, address(values), address(weights)
    for v in range(variables):
        for cell in range(cells):
            at, weight_at = (v * cells + cell) * count, cell % len(weights) * count
            mean, variance = means[cell, v], covariance[cell, v, v]
            of_mean = of_variance = 0.0
            for run in range(runs):
                first = second = 0.0
                for p in range(run * count // runs, (run + 1) * count // runs):
                    departure = data[at + p] - mean
                    first += w[weight_at + p] * departure
                    second += w[weight_at + p] * (departure * departure - variance)
                of_mean += first * first
                of_variance += second * second
            out[0, v, cell] = math.sqrt(of_mean * runs / (runs - 1))
            out[1, v, cell] = math.sqrt(of_variance * runs / (runs - 1))


# A function of an array of (point, variable), or open ranges by variable.
Rule: TypeAlias = Callable[[np.ndarray], np.ndarray] | Mapping[str, Limits]


class _Points(np.ndarray):
    """An array of (point, variable) that also gives a column by name."""

    names: tuple[str, ...] | None = None

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            key = ..., position(key, self.names, self.shape[-1], "The function")
        return np.asarray(self)[key]


@dataclass(frozen=True)
class Condition:
    option: str
    names: tuple[str, ...] | None
    function: Callable[[Any], Any] | None
    limits: Array  # rows of (variable, above, below)

    @classmethod
    def of(
        cls, rule: Any, names: tuple[str, ...] | None, count: int, option: str
    ) -> "Condition | None":
        if rule is None or callable(rule):
            return rule and cls(option, names, rule, np.empty((0, 3)))
        if not isinstance(rule, Mapping) or any(np.shape(pair) != (2,) for pair in rule.values()):
            raise InputError(f"{option} must be a function, or ranges such as {{'Ni': (1, None)}}.")
        rows = [[position(name, names, count, option), *pair] for name, pair in rule.items()]
        limits = floats(rows, option).reshape(-1, 3)
        if (limits[:, 1] >= limits[:, 2]).any():
            raise InputError(f"{option} has an empty range. Give the lower limit first.")
        return cls(option, names, None, limits)

    def __call__(self, values: Array) -> Array:
        """For values of (variable, point)."""
        holds = np.ones(values.shape[1], bool)
        for variable, above, below in self.limits:  # a limit of NaN is none
            holds &= ~((values[int(variable)] <= above) | (values[int(variable)] >= below))
        if self.function is None:
            return holds
        points = values.T.view(_Points)
        points.names, points.flags.writeable = self.names, False
        answers = np.asarray(self.function(points))
        if answers.shape != holds.shape or answers.dtype != bool:
            raise InputError(
                f"{self.option} must return True or False for each point, as "
                "lambda z: (z['Ni'] > 1) & (z['SiO2'] < 40) does."
            )
        return answers


_RUNS = 16  # in place of replicates. Each is less even than the whole, so errors come out high
_SURE = 0.035  # a variance's standard error, as a share of it
_VALUES = 2**15  # held at a time, so that every step finds them in the cache


@dataclass(frozen=True)
class Sampled:
    back: BackTransform
    requests: list[RequestedStatistics]
    points: Array  # (kriged and then dropped factors, point)
    weights: Array | None
    replicates: int
    keep: Condition | None
    condition: Condition | None
    reports: bool = False  # whether to give the standard errors
    primary: int | None = None  # the variable that all cutoffs apply to
    equivalent: EquivalentGrade | None = None  # one more variable, which no condition sees

    def __call__(
        self, means: Array, covariance: Array
    ) -> tuple[list[dict[str, Array]], dict[str, Array]]:
        """The statistics of each variable, and those that involve several."""
        step = max(_VALUES // self.points.size, 1)
        lower = roots(covariance)
        means = plain(means.T)
        batches = [slice(start, start + step) for start in range(0, len(means), step)]
        parts = [self._batch(means[batch], lower[batch]) for batch in batches]
        *by_variable, joint = (
            {name: np.concatenate([p[name] for p in same], axis=-1) for name in same[0]}
            for same in zip(*parts)
        )
        for v, statistics in enumerate(by_variable):
            statistics["local_mean"] = joint["mean"][v]
            statistics["local_variance"] = joint["local_covariance"][v, v]
        del joint["mean"]
        return by_variable, joint

    def _draw(self, means: Array, lower: Array) -> tuple[Array, Array | None]:
        """Values as (variable, cell and point), and which are accepted."""
        cells, kriged = means.shape
        factors = np.empty((kriged, cells, self.points.shape[1]))
        place_points(means, lower, self.points, factors)
        values, accepted = self.back.values(factors.reshape(kriged, -1), self.points[kriged:])
        if self.keep is not None:
            kept = self.keep(values)
            accepted = kept if accepted is None else accepted & kept
        return values, accepted

    def _batch(self, means: Array, lower: Array) -> list[dict[str, Array]]:
        values, accepted = self._draw(means, lower)
        cells = len(means)
        count = self.points.shape[1]
        joint: dict[str, Any] = {}
        weights = (np.full(count, 1 / count) if self.weights is None else self.weights)[None]
        holds = None if self.condition is None else self.condition(values).reshape(cells, count)
        if self.equivalent is not None:
            values = self.equivalent.appended(values)
        if accepted is not None:
            values = np.where(accepted, values, 0)
            weights = weights * accepted.reshape(cells, count)
            joint["accepted"] = np.minimum(weights.sum(axis=1), 1)
            total = np.where(joint["accepted"] > 0, weights.sum(axis=1), np.nan)[:, None]
            weights = weights / total
        values = values.reshape(-1, cells, count)
        mean = np.empty((cells, len(values)))
        covariance = np.empty((cells, len(values), len(values)))
        sample_moments(values, weights, mean, covariance)
        if not np.isfinite(mean).all() and not np.isfinite(values).all():
            raise InputError(
                advice("A step's inverse gave NaN or infinity. Give it bounds, or pass {keep}.")
            )
        joint["mean"] = mean.T
        joint["local_covariance"] = covariance.transpose(1, 2, 0)
        if holds is not None:
            joint["prob_joint"] = np.minimum((holds * weights).sum(axis=1), 1)
        if self.reports:
            errors = np.empty((2, len(values), cells))
            runs = self.replicates if self.replicates > 1 else _RUNS
            run_errors(values, weights, mean, covariance, runs, errors)
            joint["standard_error"], joint["variance_error"] = errors
        are_equal = accepted is None and self.weights is None
        unequal = None if are_equal else np.broadcast_to(weights, (cells, count))
        primary = None if self.primary is None else values[self.primary]
        by_variable = zip(self.requests, values, mean.T)
        return [*(r.from_draws(v, m, unequal, primary) for r, v, m in by_variable), joint]


@dataclass(frozen=True)
class Refined:
    """Takes the cells whose variances are still in doubt on to the next, larger set of points."""

    stages: list[Sampled]

    def __call__(
        self, means: Array, covariance: Array
    ) -> tuple[list[dict[str, Array]], dict[str, Array]]:
        by_variable, joint = self.stages[0](means, covariance)
        for stage in self.stages[1:]:
            variances = np.einsum("vvc->vc", joint["local_covariance"])
            cells = np.flatnonzero((joint["variance_error"] > _SURE * variances).any(axis=0))
            if not cells.size:
                break
            more, more_joint = stage(means[:, cells], covariance[..., cells])
            for old, new in zip((*by_variable, joint), (*more, more_joint)):
                for name, array in new.items():
                    old[name][..., cells] = array
        return by_variable, joint


MAX_POINTS = 2**22


def point_set(
    method: str, dimensions: int, points: int, replicates: int, seed: int, mixture: Mixture
) -> tuple[Array, Array | None]:
    """Points as (dimension, point), one replicate after another, and their weights if unequal.

    The method "wide" is "qmc" from a wider normal, with weights that undo the widening.
    """
    if points * replicates > MAX_POINTS:
        raise InputError(f"points times replicates is over {MAX_POINTS:,}. Lower one of them.")
    if method == "gauss-hermite":
        nodes, weights = _product_rule(dimensions, points, replicates)
        return np.kron(np.sqrt(mixture.ratios), nodes), np.kron(mixture.weights, weights)
    sets = [
        _replicate(method, dimensions, points, np.random.default_rng([seed, number]), mixture)
        for number in range(replicates)
    ]
    nodes, weights = map(np.hstack, zip(*sets))
    return np.ascontiguousarray(nodes), weights / replicates if method == "wide" else None


def _replicate(
    method: str, dimensions: int, points: int, random: np.random.Generator, mixture: Mixture
) -> tuple[Array, Array]:
    mixed = len(mixture.weights) > 1  # then one more dimension picks each point's normal
    shape = dimensions + mixed, points
    if method != "mc" and points <= 2 * dimensions:
        raise InputError(f"{points} points are too few for {dimensions} variables. Raise points.")
    drawn = random.normal(size=shape) if method == "mc" else _sobol(*shape, random)
    normal, weights = drawn[:dimensions], np.ones(points)
    if method == "wide":
        width = _width(dimensions)
        weights = np.exp((1 - width**2) * (normal**2).sum(axis=0) / 2)
        normal = width * normal
    if mixed:
        part = np.searchsorted(np.cumsum(mixture.weights[:-1]), ndtr(drawn[-1]))
        normal = normal * np.sqrt(mixture.ratios)[part]
    weights /= weights.sum()
    return (normal if method == "mc" else _whitened(normal, weights)), weights


def _width(dimensions: int) -> float:
    """The widest normal whose weights cost no more than about half of the points."""
    cost = 2.1 ** (1 / dimensions)
    return min(math.sqrt(cost**2 + cost * math.sqrt(cost**2 - 1)), 1.7)


def _sobol(dimensions: int, points: int, random: np.random.Generator) -> Array:
    from scipy.stats import qmc

    with ignoring("The balance properties"):  # about counts that are no power of 2
        return ndtri(qmc.Sobol(dimensions, rng=random).random(points).T + 2.0**-31)


def _whitened(normal: Array, weights: Array) -> Array:
    """With exactly zero mean and unit covariance."""
    centred = normal - (normal @ weights)[:, None]
    values, vectors = np.linalg.eigh(centred * weights @ centred.T)
    return vectors / np.sqrt(values) @ vectors.T @ centred


def _product_rule(dimensions: int, points: int, replicates: int) -> tuple[Array, Array]:
    if replicates > 1:
        raise InputError('Gauss-Hermite points are not random. Drop replicates, or use "qmc".')
    order = min(int(points ** (1 / dimensions) + 1e-9), 100)
    if order < 3:
        raise InputError(
            f"Gauss-Hermite needs {3**dimensions:,} points or more for {dimensions} variables. "
            'Raise points, or use "qmc".'
        )
    nodes, weights = hermegauss(order)
    index = np.indices((order,) * dimensions).reshape(dimensions, -1)
    return nodes[index], (weights / weights.sum())[index].prod(axis=0)
