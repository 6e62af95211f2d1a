"""How likely one variable's samples are under a model."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.kriging.observations import Observations
from xmg.kriging.vecchia import Vecchia
from xmg.variography.model import Model

_TERMS = 3000


@dataclass(frozen=True)
class Likelihood:
    """Restricted, so that it allows for the drift's coefficients, and by Vecchia's approximation.

    The neighbours are fixed, which makes it smooth in the model.
    """

    order: Vecchia
    columns: Array  # the drift's terms and the values, for the rows that `order` needs
    errors: Array

    @classmethod
    def of(cls, observed: Observations, near: Model, seed: int) -> "Likelihood":
        """`near` says which samples are neighbours."""
        points = observed.points[observed.known[:, 0]]
        size = 32 if len(points) <= _TERMS // 3 else 16
        order = Vecchia.of(points, near, size, _TERMS, seed)
        return cls(order, np.empty(0), np.empty(0)).of_data(observed)

    def of_data(self, observed: Observations) -> "Likelihood":
        """The same for other values or terms at those samples."""
        rows = self.order.rows
        columns = np.hstack([observed.design[rows], observed.values[rows]])
        return replace(self, columns=columns, errors=observed.errors[rows])

    def whitened(self, model: Model) -> tuple[Array, Array]:
        return self.order.whitened(model, self.columns, self.errors)

    def terms(self, model: Model) -> "Terms":
        white, sharpness = self.whitened(model)
        if not np.isfinite(white).all():
            return Terms(np.inf, white[:, -1], sharpness)
        products = np.einsum("ti,tj->ij", white, white)
        information = products[:-1, :-1] + 1e-9 * np.eye(len(products) - 1)
        coefficients = np.linalg.solve(information, products[-1, :-1])
        errors = white[:, -1] - np.einsum("ti,i->t", white[:, :-1], coefficients)
        log_sd = -np.log(sharpness)
        total = ((errors**2).sum() + np.linalg.slogdet(information)[1]) / 2 + log_sd.sum()
        return Terms(float(total), errors, log_sd)


class Terms(NamedTuple):
    cost: float  # minus the logarithm of the likelihood, without its constant
    errors: Array  # standardised
    log_sd: Array
