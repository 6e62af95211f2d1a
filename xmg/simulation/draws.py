"""Each realization's own drift, and its own true values at samples that are not exact."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from xmg.compute.graph import Once
from xmg.compute.jit import plain
from xmg.core.checks import Array
from xmg.kriging.observations import Observations
from xmg.kriging.sequential import PathSegment, path_weights
from xmg.kriging.system import System
from xmg.search.neighbourhood import Search
from xmg.simulation.field import ERRORS, GIBBS, PATH, PRIOR, TREND, Field, Fixed, stream
from xmg.simulation.sequential import follow_path, gibbs_sweeps

_SWEEPS = 50


def _path(field: Field) -> tuple[Array, list[PathSegment]]:
    order = stream(0, PATH).permutation(len(field.points))
    legs = path_weights(field.points[order], 0, field.model, Search(32), field.resolution)
    return order, list(legs)


class Prior:
    """As the data of a `Field`, it makes that field unconditional and known at the samples."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._path = Once(_path, field)

    def _identity(self) -> object:
        return self._field

    def __call__(self, realizations: range) -> Array:
        order, legs = self._path()
        noise = [self._field.random(PRIOR, k).standard_normal(len(order)) for k in realizations]
        state = np.ascontiguousarray(np.transpose(noise))
        for segment in legs:
            follow_path(segment, state)
        return state[np.argsort(order)]

    def whitening(self) -> sparse.csc_array:
        """The sparse A that turns values into independent standard errors along the path."""
        order, legs = self._path()
        rows, columns, entries = [], [], []
        for segment in legs:
            positions = segment.first + np.arange(len(segment.sd))
            node, slot = np.nonzero(np.arange(segment.weights.shape[1]) < segment.counts[:, None])
            rows += [positions, positions[node]]
            columns += [positions, segment.neighbours[node, slot]]
            entries += [1 / segment.sd, -segment.weights[node, slot] / segment.sd[node]]
        places = np.concatenate(rows), order[np.concatenate(columns)]
        return sparse.csc_array((np.concatenate(entries), places), (len(order), len(order)))


_AT_ONCE = 10


class Gibbs:
    """Moves Gaussian values at the samples about within their limits.

    It uses one sparse precision matrix, so that it converges: a sampler that kriged each sample
    from a moving neighbourhood would have no joint distribution to converge to. Along a closely
    sampled hole it moves the level only slowly, so it has to start from a draw of the right level.
    """

    def __init__(self, prior: Prior, sweeps: int) -> None:
        self._prior, self._sweeps = prior, sweeps
        self._matrix = Once(Prior.whitening, prior)

    def _identity(self) -> object:
        return self._prior, self._sweeps

    def __call__(
        self, start: Array, free: Array, limits: Array, random: np.random.Generator
    ) -> Array:
        matrix = self._matrix()
        arrays = plain(matrix.indptr, np.int64), plain(matrix.indices, np.int64), matrix.data
        values = start.copy()
        residuals = matrix @ values
        for _ in range(self._sweeps // _AT_ONCE):
            uniforms = random.random((_AT_ONCE, len(free)))
            gibbs_sweeps(*arrays, free, plain(limits), uniforms, values, residuals)
        return values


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
        system = Once(Observations.system_at_samples, observed)
        return cls(observed, prior, gibbs, seed, stream, system)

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
        rows, index = np.unique(system.rows[noisy], return_inverse=True)
        kriged = system.estimate(observed.points[rows], misfit)[0]
        drawn = values.copy()
        drawn[noisy] = prior[noisy] + kriged[index, system.variable_index[noisy]]
        return drawn


def one_draw(observed: Observations, seed: int) -> Array:
    """Possible residuals of one variable at its samples."""
    field = Field(
        observed.points, None, Fixed(np.empty(0)), observed.model, Search(), 0.0, np.zeros(3),
        observed.resolution, np.inf, seed, 0,
    )  # fmt: skip
    return Draws.of_field(observed, field)(range(1))[:, 0]
