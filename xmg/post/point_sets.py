"""Standard normal points for integration. Every cell uses the same ones, so maps are smooth."""

import warnings

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtri

from xmg.core.checks import Array
from xmg.core.errors import InputError

MAX_POINTS = 2**22


def point_set(
    method: str, dimensions: int, points: int, replicates: int, seed: int
) -> tuple[Array, Array | None]:
    """Points as (dimension, point), one replicate after another, and their weights if unequal."""
    if points * replicates > MAX_POINTS:
        raise InputError(f"points times replicates is over {MAX_POINTS:,}. Lower one of them.")
    if method == "gauss-hermite":
        return _product_rule(dimensions, points, replicates)
    sets = []
    for replicate in range(replicates):
        random = np.random.default_rng([seed, replicate])
        sets.append(
            random.normal(size=(dimensions, points))
            if method == "mc"
            else _sobol(dimensions, points, random)
        )
    return np.ascontiguousarray(np.hstack(sets)), None


def _sobol(dimensions: int, points: int, random: np.random.Generator) -> Array:
    """Scrambled, and then whitened to exactly zero mean and unit covariance."""
    from scipy.stats import qmc

    if points <= 2 * dimensions:
        raise InputError(f"{points} points are too few for {dimensions} variables. Raise points.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about counts that are no power of 2
        normal = ndtri(qmc.Sobol(dimensions, rng=random).random(points).T + 2.0**-31)
    normal -= normal.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(normal @ normal.T / points)
    return vectors / np.sqrt(values) @ vectors.T @ normal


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
