"""A model of coregionalization, as a mixture of factors that each have a fitted model."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.optimize import minimize_scalar
from scipy.special import ndtr, ndtri

from xmg.core.checks import Array
from xmg.core.errors import InputError, warn
from xmg.core.metadata import VARIABLE
from xmg.model.choices import closest_pairs
from xmg.model.scores import Scores
from xmg.samples.censoring import HIGH, LOW
from xmg.transforms.multivariate.linear import MAF, eigenvectors, moments
from xmg.variography.model import Model

_NODES = (np.arange(16) + 0.5) / 16
_FEWEST_PAIRS = 5
_FEWEST_ROWS = 30


def mixed_coregionalization(
    scores: Scores, weights: Array, fit: Callable[[Scores, str], Model]
) -> Model:
    """From uncorrelated factors of the complete rows; or, lacking those, from each variable."""
    names = scores.factors
    complete = np.flatnonzero(scores.array.notnull().all(VARIABLE))
    if scores.censored_or_noisy or len(complete) < max(_FEWEST_ROWS, 3 * len(names)):
        models = [fit(scores, name) for name in names]
        sd = np.sqrt([model.sill for model in models])
        return _mixture(models, sd[:, None] * _root(correlations(scores)) / sd, names)
    rows = scores.rows(complete)
    proportions = weights[complete] / weights[complete].sum()
    variances, vectors = _decorrelation(rows.array, proportions)
    components = replace(rows, array=rows.array.copy(data=rows.array.values @ vectors.T))
    models = [
        fit(components, name) if variance > 1e-6 else Model([], 1e-6)
        for name, variance in zip(names, variances)
    ]
    return _mixture(models, np.linalg.inv(vectors), names)


def _decorrelation(scores: xr.DataArray, proportions: Array) -> tuple[Array, Array]:
    """The factors' variances, and their loadings as rows: MAF's, or failing that PCA's."""
    try:
        factors = MAF.fit(scores, proportions, **closest_pairs([scores]))
        return np.ones(scores.sizes[VARIABLE]), factors.matrix
    except InputError:
        return eigenvectors(moments(scores.values.T, proportions)[1])


def intrinsic_model(model: Model, scores: Scores) -> Model:
    """Each variable has this model, and all are as correlated as their scores."""
    root = _root(correlations(scores))
    sill = root @ root.T
    sill = sill / np.sqrt(np.outer(np.diag(sill), np.diag(sill)))
    structures = [replace(structure, sill=structure.sill * sill) for structure in model.structures]
    return Model(structures, model.nugget * sill, variables=scores.factors)


def _mixture(models: Sequence[Model], loadings: Array, names: Sequence[str]) -> Model:
    """The loadings are rounded, so that every machine gives the same matrices."""
    products = [np.outer(column, column) for column in loadings.round(4).T]
    structures = [
        replace(structure, sill=structure.sill * product)
        for model, product in zip(models, products)
        for structure in model.structures
    ]
    nugget = np.sum([model.nugget * product for model, product in zip(models, products)], axis=0)
    return Model(structures, nugget, variables=names)


def _root(correlation: Array) -> Array:
    """The symmetric one, of the nearest valid matrix: correlations of pairs may disagree."""
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 1e-3)) @ vectors.T
    return (root / np.linalg.norm(root, axis=1, keepdims=True)).round(4)


def correlations(scores: Scores) -> Array:
    """Of standard normal scores, each pair by the likelihood of the rows that have both."""
    low = high = values = scores.array.values
    if LOW in scores.array.coords:
        exact = scores.array[LOW].isnull().values
        low, high = (np.where(exact, values, scores.array[end].values) for end in (LOW, HIGH))
    matrix = np.eye(values.shape[1])
    for a, b in itertools.combinations(range(len(matrix)), 2):
        both = ~np.isnan(values[:, a] + values[:, b])
        if both.sum() < _FEWEST_PAIRS:
            warn(
                f"Too few samples have both {scores.factors[a]} and {scores.factors[b]} to show "
                "their correlation, so they count as independent. Give an LMC to link them."
            )
            continue
        matrix[a, b] = matrix[b, a] = _correlation(
            *(end[both, v] for v in (a, b) for end in (low, high))
        )
    return matrix


def _correlation(first_low: Array, first_high: Array, low: Array, high: Array) -> float:
    """The second score given the first, averaged over the first's interval."""
    start, stop = ndtr(first_low)[:, None], ndtr(first_high)[:, None]
    first_scores = np.clip(ndtri(start + _NODES * (stop - start)), -8, 8)
    exact = (low == high)[:, None]

    def cost(rho: float) -> float:
        sd = (1 - rho**2) ** 0.5
        under, upto = ((end[:, None] - rho * first_scores) / sd for end in (low, high))
        chance = np.where(exact, np.exp(-(upto**2) / 2) / sd, ndtr(upto) - ndtr(under))
        return -np.log(chance.mean(axis=1) + 1e-12).sum()

    return float(minimize_scalar(cost, bounds=(-0.995, 0.995), options={"xatol": 1e-7}).x)
