"""Each realization's own drift, and its own true values at samples that are not exact."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from xmg.core.checks import Array
from xmg.core.once import Once
from xmg.kriging.observations import Observations
from xmg.kriging.system import System
from xmg.simulation.field import ERRORS, GIBBS, TREND, Field, Fixed, stream
from xmg.simulation.gibbs import Gibbs
from xmg.simulation.prior import Prior
from xmg.space.search import Search

_SWEEPS = 50


@dataclass(frozen=True)
class Draws:
    """Called with some realizations, it gives the residuals as (observation, realization)."""

    observed: Observations
    prior: Callable[[range], Array]  # unconditional values at the observations
    gibbs: Gibbs | None
    seed: int
    stream: int
    system: Once[System] = field(compare=False)

    @classmethod
    def of(
        cls, observed: Observations, prior: Callable[[range], Array], gibbs: Gibbs | None,
        seed: int, stream: int,
    ) -> "Draws":  # fmt: skip
        return cls(observed, prior, gibbs, seed, stream, Once(Observations.own_system, observed))

    @classmethod
    def of_field(cls, observed: Observations, field: Field, sweeps: int = _SWEEPS) -> "Draws":
        prior = Prior(field)
        return cls.of(observed, prior, Gibbs(prior, sweeps), field.seed, field.stream)

    def _random(self, use: int, number: int) -> np.random.Generator:
        return stream(self.seed, self.stream, use, number)

    def coefficients(self, realizations: range) -> Array:
        """Of the drift, as (term, realization)."""
        trend = self.observed.trend
        if trend is None:
            return np.empty((0, len(realizations)))
        count = len(trend.root)
        draws = [trend.root @ self._random(TREND, k).standard_normal(count) for k in realizations]
        return trend.coefficients + np.transpose(draws)

    def __call__(self, realizations: range) -> Array:
        observed = self.observed
        drift = np.einsum("ot,tr->or", observed.design, self.coefficients(realizations))
        values = observed.values - drift
        if not observed.errors.any():
            return values
        values = self._without_errors(values, realizations)
        # Limits hold for what was measured, so they bind only where that is the true value.
        bound = observed.limited[observed.measured[observed.limited] == 0]
        for column, k in enumerate(realizations if bound.size else ()):
            limits = observed.limits - drift[:, [column]]
            low, high = limits[bound].T
            values[bound, column] = np.clip(values[bound, column], low + 1e-9, high - 1e-9)
            if self.gibbs is not None:
                random = self._random(GIBBS, k)
                values[:, column] = self.gibbs(values[:, column], bound, limits, random)
        return values

    def _without_errors(self, values: Array, realizations: range) -> Array:
        """Unconditional values, plus the kriged difference between the data and noisy copies."""
        observed, system = self.observed, self.system()
        noisy = np.flatnonzero(observed.errors)
        noise = [self._random(ERRORS, k).standard_normal(len(values)) for k in realizations]
        prior = self.prior(realizations)
        misfit = values - prior - np.sqrt(observed.errors)[:, None] * np.transpose(noise)
        places, place = np.unique(system.rows[noisy], return_inverse=True)
        kriged = system.estimate(observed.points[places], misfit)[0]
        drawn = values.copy()
        drawn[noisy] = prior[noisy] + kriged[place, system.kinds[noisy]]
        return drawn


def one_draw(observed: Observations, seed: int) -> Array:
    """Possible residuals of one variable at its samples."""
    field = Field(
        observed.points, None, Fixed(np.empty(0)), observed.model, Search(), 0.0, np.zeros(3),
        observed.resolution, np.inf, seed, 0,
    )  # fmt: skip
    return Draws.of_field(observed, field)(range(1))[:, 0]
