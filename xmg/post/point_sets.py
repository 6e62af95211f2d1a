"""Standard normal points for integration. Every cell uses the same ones, so maps are smooth."""

import math
import warnings

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr, ndtri

from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.post.mixture import Mixture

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
        return np.kron(np.sqrt(mixture.ratios), nodes), np.kron(mixture.shares, weights)
    sets = [
        _replicate(method, dimensions, points, np.random.default_rng([seed, number]), mixture)
        for number in range(replicates)
    ]
    nodes, weights = map(np.hstack, zip(*sets))
    return np.ascontiguousarray(nodes), weights / replicates if method == "wide" else None


def _replicate(
    method: str, dimensions: int, points: int, random: np.random.Generator, mixture: Mixture
) -> tuple[Array, Array]:
    mixed = len(mixture.shares) > 1  # then one more dimension picks each point's normal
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
        part = np.searchsorted(np.cumsum(mixture.shares[:-1]), ndtr(drawn[-1]))
        normal = normal * np.sqrt(mixture.ratios)[part]
    weights /= weights.sum()
    return (normal if method == "mc" else _whitened(normal, weights)), weights


def _width(dimensions: int) -> float:
    """The widest normal whose weights cost no more than about half of the points."""
    cost = 2.1 ** (1 / dimensions)
    return min(math.sqrt(cost**2 + cost * math.sqrt(cost**2 - 1)), 1.7)


def _sobol(dimensions: int, points: int, random: np.random.Generator) -> Array:
    from scipy.stats import qmc

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about counts that are no power of 2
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
