"""Climbs to the likeliest model of a family: by Fisher's scoring, and then to convergence."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from xmg.core.checks import Array
from xmg.kriging.likelihood import Likelihood, Terms
from xmg.variography.family import Family
from xmg.variography.model import Model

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

    def cost(self, likelihood: Likelihood) -> float:
        """With the prior."""
        return self._terms(likelihood).cost

    def _terms(self, likelihood: Likelihood) -> Terms:
        terms = likelihood.terms(self.model)
        return terms._replace(cost=min(terms.cost + self.family.penalty(self.numbers), _IMPOSSIBLE))

    def _moved(self, by: Array) -> "Fit":
        return Fit(self.family, self.numbers + by)

    def _slopes(self, likelihood: Likelihood) -> tuple[float, Array, Array]:
        """The cost, its gradient, and its expected curvature, from the same differences."""
        here = self._terms(likelihood)
        count = len(self.numbers)
        ahead = [self._moved(step)._terms(likelihood) for step in _STEP * np.eye(count)]
        if max(each.cost for each in (here, *ahead)) >= _IMPOSSIBLE:
            return here.cost, np.zeros(count), np.eye(count)
        gradient, errors, log_sd = ((np.array(a) - b) / _STEP for a, b in zip(zip(*ahead), here))
        shifts = np.hstack([errors + here.errors * log_sd, 2**0.5 * log_sd])
        prior = self.family.curvature(self.numbers)
        return here.cost, gradient, np.einsum("it,jt->ij", shifts, shifts) + prior

    def improved(self, likelihood: Likelihood, steps: int = _STEPS) -> "Fit":
        """Near enough to an optimum to compare it with others."""
        fit = self
        for _ in range(steps):
            before, gradient, curvature = fit._slopes(likelihood)
            move = -np.linalg.solve(curvature, gradient)
            move /= max(np.abs(move).max() / _LONGEST, 1)
            for share in (1, 0.4, 0.1, 0.02):
                if (after := fit._moved(share * move).cost(likelihood)) < before:
                    fit = fit._moved(share * move)
                    break
            if before - after < _WORTHWHILE:
                break
        return fit

    def converged(self, likelihood: Likelihood) -> "Fit":
        """By quasi-Newton steps, in units of the numbers' standard errors."""
        units = np.linalg.inv(np.linalg.cholesky(self._slopes(likelihood)[2])).T

        def with_gradient(move: Array) -> tuple[float, Array]:
            cost, gradient, _ = self._moved(units @ move)._slopes(likelihood)
            return cost, gradient @ units

        options = {"gtol": _CONVERGED, "ftol": 1e-14, "maxiter": 60, "maxls": 8}
        start = np.zeros(len(units))
        found = minimize(with_gradient, start, method="L-BFGS-B", jac=True, options=options)
        return self._moved(units @ found.x)
