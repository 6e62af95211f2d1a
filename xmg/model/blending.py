"""The normal-score table chosen by likelihood, together with a rough model of the scores."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.optimize import minimize

from xmg.core.checks import Array
from xmg.core.errors import listing, silenced
from xmg.core.metadata import VARIABLE
from xmg.kriging.likelihood.maximum_likelihood import Likelihood
from xmg.kriging.observations import Observations
from xmg.model.choices import Choice
from xmg.model.scores import Scores, through_tables
from xmg.model.selection import ModelSearch
from xmg.model.settings import Settings
from xmg.model.variogram_models import model_key
from xmg.transforms.anamorphosis.blend import FUNCTIONS, BlendBasis
from xmg.transforms.chain import Chain
from xmg.transforms.contract import blend_basis_of, marginal_tables
from xmg.variography.model import Model

_LEAST = 0.02  # of the weight, that the samples' own normal score keeps
_MIXING = (1 - _LEAST) * np.eye(len(FUNCTIONS)) + _LEAST * np.eye(len(FUNCTIONS))[:, :1]
_STEP = 0.01  # of the score, across which a slope is taken
_ROUNDS = 3
# In log likelihood, for each function's whole weight. The samples' own score, and the distances
# from their ends, gain about this just by being their own. The value and its logarithm also hold
# beyond the samples.
_PRICES = np.array([5.0, 0.0, 0.0, 8.0, 8.0])
_SAMPLES = 3000


def _likeliest_blend(scores: Scores, name: str, basis: BlendBasis, seed: int) -> list[float]:
    """The model, the priors of the drift and the weights are improved in turn."""
    samples, drift = scores.only(name).thinned(_SAMPLES, seed).samples(name)
    search = ModelSearch.of(samples, drift, 0.0, seed, rough=True)
    blend = _Blend.of(search.observed, basis)
    fit = search.first_fit(steps=2)
    likelihood = search.likelihood(fit)
    weights = np.eye(len(FUNCTIONS))[0]
    for number in range(_ROUNDS):
        if number:
            fit = fit.improved(likelihood.of_data(search.observed), steps=1)
        search = search.settled(fit, likelihood)
        likeliest = blend.likeliest(likelihood.of_data(search.observed).active, fit.model, weights)
        search = replace(search, observed=blend.moved(search.observed, likeliest - weights))
        weights = likeliest
    return as_blend(weights)


def as_blend(weights: Array) -> list[float]:
    """The option of a table, from the weights of `blend_functions`."""
    mixed = _MIXING @ weights
    return (mixed / mixed.sum()).round(3).tolist()


def blend_functions(basis: BlendBasis, scores: Array) -> Array:
    """At these scores of the plain table, along a last axis."""
    rows = basis.functions() @ _MIXING
    return np.stack([np.interp(scores, basis.y, column) for column in rows.T], axis=-1)


def blend_slopes(basis: BlendBasis, scores: Array) -> Array:
    """Those of `blend_functions`, against the score."""
    low, high = np.clip([scores - _STEP, scores + _STEP], basis.y[0], basis.y[-1])
    rise = blend_functions(basis, high) - blend_functions(basis, low)
    return rise / (high - low)[:, None]


def likeliest_weights(products: Array, slopes: Array, start: Array) -> Array:
    """From the products of the whitened scores under the weights `start`, and of the functions."""

    def with_gradient(weights: Array) -> tuple[float, Array]:
        mix = np.append(1, weights - start)
        jacobian = np.maximum(slopes @ weights, 1e-12)
        cost = mix @ products @ mix / 2 - np.log(jacobian).sum()
        gradient = products[1:] @ mix - (1 / jacobian) @ slopes
        total = max(weights.sum(), 1e-12)
        price = _PRICES @ weights / total
        cost += price
        gradient += (_PRICES - price) / total
        return cost / len(slopes), gradient / len(slopes)

    options = {"gtol": 1e-8, "ftol": 1e-14, "maxiter": 200}
    bounds = [(0, None)] * len(start)
    return minimize(
        with_gradient, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options
    ).x


@dataclass(frozen=True)
class _Blend:
    """The functions at the observations. Their weights scale the scores as well as blend them."""

    functions: Array  # (observation, function); for an inequality, at its limit
    at_limits: Array  # (observation, 2, function)
    slopes: Array  # against the score; 0 where the score is known only on one side

    @classmethod
    def of(cls, observed: Observations, basis: BlendBasis) -> "_Blend":
        finite = np.isfinite(observed.limits)
        ends = finite.sum(axis=1)
        middles = np.where(finite, observed.limits, 0).sum(axis=1) / np.maximum(ends, 1)
        scores = np.clip(
            np.where(ends > 0, middles, observed.values[:, 0]), basis.y[0], basis.y[-1]
        )
        slopes = blend_slopes(basis, scores) * (ends != 1)[:, None]
        at_limits = blend_functions(basis, np.where(finite, observed.limits, 0))
        return cls(blend_functions(basis, scores), at_limits, slopes)

    def moved(self, observed: Observations, change: Array) -> Observations:
        """A pseudo-observation moves with its limit."""
        values = observed.values + (self.functions @ change)[:, None]
        return replace(observed, values=values, limits=observed.limits + self.at_limits @ change)

    def likeliest(self, likelihood: Likelihood, model: Model, start: Array) -> Array:
        """Under this model, whose observations have the weights `start`."""
        order = likelihood.order
        columns = np.hstack([likelihood.columns, self.functions[order.rows]])
        white = replace(likelihood, columns=columns).whitened(model)[0]
        design, data = np.split(white, [len(likelihood.precisions)], axis=1)
        information = design.T @ design + np.diag(likelihood.precisions)
        explained = design.T @ data
        products = data.T @ data - explained.T @ np.linalg.solve(information, explained)
        slopes = self.slopes[order.own]
        return likeliest_weights(products, slopes[slopes.any(axis=1)], start)


def blend_choice(domain: str | None, blends: Mapping[str, list[float]]) -> Choice:
    clauses = []
    for name, weights in blends.items():
        parts = [
            f"{weight:.0%} {kind}" for weight, kind in zip(weights, FUNCTIONS) if weight >= 0.05
        ]
        clauses.append(f"for {name}, {listing(parts)}")
    reason = f"The samples are most likely on a scale that is, {'; '.join(clauses)}."
    return Choice({model_key(domain, name): blend for name, blend in blends.items()}, reason)


def blends_of(
    domain: str | None, values: xr.Dataset, weights: xr.DataArray, drift: list[str] | None,
    settings: Settings,
) -> dict[str, list[float]]:  # fmt: skip
    """For each variable whose table can be blended: as given, or else the likeliest."""
    if not settings.blend.wanted or not values:
        return {}
    names = list(map(str, values))
    blends = {name: settings.blend.numbers_of(domain, name) for name in names}
    if None in blends.values():
        if VARIABLE in weights.dims:
            weights = weights.sel({VARIABLE: names})
        with silenced():  # fitting the tables themselves gives the warnings
            tables = marginal_tables(Chain.fit(values, settings.chain_steps[:1], weights), names)
            scores = Scores(through_tables(values, tables, None), drift=drift or [])
        scores = scores.with_starting_priors() if settings.shrinkage.wanted else scores
        for name, table in zip(names, tables):
            if blends[name] is None and (basis := blend_basis_of(table)) is not None:
                blends[name] = _likeliest_blend(scores, name, basis, settings.seed)
    return {name: blend for name, blend in blends.items() if blend is not None}
