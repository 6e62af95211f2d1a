"""Compiled steps of integration, on arrays of (variable, cell, point)."""

import math

from xmg.compute.jit import inline, kernel
from xmg.compute.simd import LANES, address, load, splat, store, total
from xmg.core.checks import Array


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
    first, second, weight_at = (
        (a * cells + cell) * count,
        (b * cells + cell) * count,
        cell % len(weights) * count,
    )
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
