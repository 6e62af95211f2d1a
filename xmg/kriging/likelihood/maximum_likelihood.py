"""How likely one variable's samples are under a model, and the likeliest model of a family.

The climb is by Fisher's scoring, and then to convergence.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import minimize

from xmg.core.checks import Array
from xmg.kriging.drift import NO_EFFECT
from xmg.kriging.likelihood.vecchia import Vecchia
from xmg.kriging.observations import Observations
from xmg.variography.family import Family
from xmg.variography.model import Model

_TERMS = 3000
_ROUGH = 12, 1500  # the size of a set, and the most terms
_FLAT = 1e-9  # the precision of a coefficient that has no prior


@dataclass(frozen=True)
class Likelihood:
    """Restricted, so that it allows for the drift's coefficients, and by Vecchia's approximation.

    The neighbours are fixed, which makes it smooth in the model.
    """

    order: Vecchia
    columns: Array  # the drift's terms and the values, for the rows that `order` needs
    errors: Array
    precisions: Array  # of the coefficients' prior

    @classmethod
    def of(
        cls, observed: Observations, near: Model, seed: int, rough: bool = False
    ) -> "Likelihood":
        """`near` says which samples are neighbours. A `rough` one takes fewer of them."""
        points = observed.points[observed.known[:, 0]]
        size = 32 if len(points) <= _TERMS // 3 else 16
        order = Vecchia.of(points, near, *(_ROUGH if rough else (size, _TERMS)), seed)
        return cls(order, np.empty(0), np.empty(0), np.empty(0)).of_data(observed)

    def of_data(self, observed: Observations) -> "Likelihood":
        """The same for other values or terms at those samples."""
        rows = self.order.rows
        columns = np.hstack([observed.design[rows], observed.values[rows]])
        flat = np.full(columns.shape[1] - 1, _FLAT)
        precisions = flat if observed.precisions is None else flat + observed.precisions[0]
        return Likelihood(self.order, columns, observed.errors[rows], precisions)

    def whitened(self, model: Model) -> tuple[Array, Array]:
        return self.order.whitened(model, self.columns, self.errors)

    @functools.cached_property
    def at(self) -> Callable[[Family, tuple[float, ...]], "Terms"]:
        return costs_with_prior(self.active.terms)

    @functools.cached_property
    def active(self) -> "Likelihood":
        """The same, without the terms that no sample informs or that their prior rules out."""
        kept = self.columns[:, :-1].any(axis=0) & (self.precisions < NO_EFFECT**-2 / 2)
        columns = np.ascontiguousarray(self.columns[:, np.append(kept, True)])
        return replace(self, columns=columns, precisions=self.precisions[kept])

    def terms(self, model: Model) -> "Terms":
        white, sharpness = self.active.whitened(model)
        precisions = self.active.precisions
        if not np.isfinite(white).all():
            return Terms(np.inf, white[:, -1], sharpness)
        products = white.T @ white
        information = products[:-1, :-1] + np.diag(precisions)
        coefficients = np.linalg.solve(information, products[-1, :-1])
        errors = white[:, -1] - white[:, :-1] @ coefficients
        squares = errors @ errors + precisions @ coefficients**2
        log_sd = -np.log(sharpness)
        total = (squares + np.linalg.slogdet(information)[1]) / 2 + log_sd.sum()
        return Terms(float(total), errors, log_sd)


class Terms(NamedTuple):
    cost: float  # minus the logarithm of the likelihood, without its constant
    errors: Array  # standardised
    log_sd: Array


class Objective(Protocol):
    """A likelihood, as a `Fit` climbs it."""

    @property
    def at(self) -> Callable[[Family, tuple[float, ...]], Terms]: ...


def costs_with_prior(
    terms_of: Callable[[Model], Terms],
) -> Callable[[Family, tuple[float, ...]], Terms]:
    """It remembers them, since a search asks again at each point that it moves to."""

    @functools.lru_cache(maxsize=32)
    def terms_at(family: Family, numbers: tuple[float, ...]) -> Terms:
        terms = terms_of(family.model(np.array(numbers)))
        cost = terms.cost + family.penalty(np.array(numbers))
        return terms._replace(cost=min(cost, _IMPOSSIBLE))

    return terms_at


_STEP = 1e-5  # of differences; large enough that rounding has no say
_LONGEST = 1.5  # of a move, in any of the numbers
_STEPS = 12
_WORTHWHILE = 0.1  # a gain in the logarithm of the likelihood
_CONVERGED = 3e-3  # the distance left, in standard errors
_IMPOSSIBLE = 1e12


class Fit(NamedTuple):
    family: Family
    numbers: Array

    @property
    def model(self) -> Model:
        return self.family.model(self.numbers)

    def cost(self, likelihood: Objective) -> float:
        """With the prior."""
        return self._terms(likelihood).cost

    def _terms(self, likelihood: Objective) -> Terms:
        return likelihood.at(self.family, tuple(self.numbers.tolist()))

    def _moved(self, by: Array) -> "Fit":
        return Fit(self.family, self.numbers + by)

    def _slopes(self, likelihood: Objective) -> tuple[float, Array, Array]:
        """The cost, its gradient, and its expected curvature, from the same differences."""
        here = self._terms(likelihood)
        count = len(self.numbers)
        ahead = [self._moved(step)._terms(likelihood) for step in _STEP * np.eye(count)]
        if max(fit.cost for fit in (here, *ahead)) >= _IMPOSSIBLE:
            return here.cost, np.zeros(count), np.eye(count)
        gradient, errors, log_sd = ((np.array(a) - b) / _STEP for a, b in zip(zip(*ahead), here))
        shifts = np.hstack([errors + here.errors * log_sd, 2**0.5 * log_sd])
        prior = self.family.curvature(self.numbers)
        return here.cost, gradient, np.einsum("it,jt->ij", shifts, shifts) + prior

    def improved(self, likelihood: Objective, steps: int = _STEPS) -> "Fit":
        """Near enough to an optimum to compare it with others."""
        fit = self
        for _ in range(steps):
            before, gradient, curvature = fit._slopes(likelihood)
            move = -np.linalg.solve(curvature, gradient)
            move /= max(np.abs(move).max() / _LONGEST, 1)
            for fraction in (1, 0.4, 0.1, 0.02):
                if (after := fit._moved(fraction * move).cost(likelihood)) < before:
                    fit = fit._moved(fraction * move)
                    break
            if before - after < _WORTHWHILE:
                break
        return fit

    def converged(self, likelihood: Objective) -> "Fit":
        """By quasi-Newton steps, in units of the numbers' standard errors."""
        units = np.linalg.inv(np.linalg.cholesky(self._slopes(likelihood)[2])).T

        def with_gradient(move: Array) -> tuple[float, Array]:
            cost, gradient, _ = self._moved(units @ move)._slopes(likelihood)
            return cost, gradient @ units

        options = {"gtol": _CONVERGED, "ftol": 1e-14, "maxiter": 60, "maxls": 8}
        start = np.zeros(len(units))
        optimum = minimize(with_gradient, start, method="L-BFGS-B", jac=True, options=options)
        return self._moved(units @ optimum.x)
