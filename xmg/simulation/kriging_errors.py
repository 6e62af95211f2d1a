"""Joint draws of the errors of kriging, at any points or blocks.

An unconditional field, with its own drift and errors of measurement, is kriged from the samples'
locations by the very plan that kriged the samples. What that misses is an error with just the
variance that the plan reports, and with the right covariances between any places.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from xmg.compute.graph import Once
from xmg.core.checks import Array
from xmg.core.values import Names
from xmg.kriging.plan import KrigingPlan, SharedSystem
from xmg.kriging.support import Placement
from xmg.kriging.system import estimate_means
from xmg.post.multivariate.covariances import roots
from xmg.simulation.coregional import components
from xmg.simulation.field import ERRORS, TREND, WAVES, stream
from xmg.simulation.shared_waves import SharedWaves, WhiteNoise
from xmg.variography.model import is_lmc, with_sills


@dataclass(frozen=True)
class _Unconditional:
    """The realizations of the variables that share one system."""

    fields: list[SharedWaves | WhiteNoise]  # independent, and of variance 1
    loadings: Array  # (variable, field)
    coefficients: Array  # of the drift, about their estimates, as (variable, term, realization)

    def at(self, centres: Array, offsets: Array | None, terms: Array | None) -> Array:
        """As (variable, cell, realization). `terms` are (cell, term)."""
        shape = len(self.loadings), len(centres), self.coefficients.shape[2]
        values = np.zeros(shape) if terms is None else terms @ self.coefficients
        for field, loading in zip(self.fields, self.loadings.T):
            if offsets is not None and isinstance(field, WhiteNoise):  # which averages out
                continue
            drawn = field.at(centres, offsets)
            for variable in np.flatnonzero(loading):
                values[variable] += loading[variable] * drawn
        return values


def stratified(random: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Standard normals that are spread evenly along the last axis, since a few decide a total."""
    even = ndtri((np.arange(shape[-1]) + 0.5) / shape[-1])
    return random.permuted(np.broadcast_to(even / even.std(), shape), axis=-1)


def _drawn(
    shared: SharedSystem, ranks: Array, seed: int, realizations: int
) -> tuple[_Unconditional, Array]:
    """With what the samples would measure in them, as the system's columns of data."""
    observed, count = shared.observed, len(shared.columns)
    key, order = int(ranks.min()), np.argsort(ranks)
    coupled = is_lmc(observed.model)
    mixing = np.eye(count) if shared.mixing is None else shared.mixing
    model = observed.model if coupled else with_sills(observed.model, mixing.__mul__)
    models, loadings = components(model, order)
    fields: list[SharedWaves | WhiteNoise] = []
    for number, unit in enumerate(models):
        random = stream(seed, key, WAVES, number)
        if unit.structures:
            fields.append(SharedWaves.of(unit.structures[0], random, realizations))
        else:
            fields.append(WhiteNoise.of(random, observed.resolution, realizations))

    root = np.empty((0, 0)) if observed.trend is None else observed.trend.root
    shape = len(root), 1 if coupled else count, realizations
    normals = stratified(stream(seed, key, TREND), shape)
    errors = np.einsum("st,tvr->vsr", root, normals)
    if not coupled:
        in_order = roots(mixing[np.ix_(order, order)][..., None])[0]
        errors = np.tensordot(in_order[np.argsort(order)], errors, 1)
    coefficients = errors.reshape(count, errors.size // count // realizations, realizations)
    unconditional = _Unconditional(fields, loadings, coefficients)

    variable_index, rows = np.nonzero(observed.known.T)
    true = unconditional.at(observed.points, None, observed.terms)
    measured = true[variable_index, rows][:, None] if coupled else true[:, rows].swapaxes(0, 1)
    if observed.errors.any():
        noise = stream(seed, key, ERRORS).normal(size=measured.shape[::-1]).T
        measured = measured + np.sqrt(observed.errors)[:, None, None] * noise
    return unconditional, measured.reshape(len(rows), -1)


class KrigingErrors:
    """They depend on the plan, the seed and the place alone."""

    def __init__(self, plan: KrigingPlan, names: Names, seed: int, realizations: int) -> None:
        """Variables draw their random numbers by name, so that their order has no say."""
        ranks = np.argsort(np.argsort(names)) if names else np.arange(len(plan.means))
        self._plan, self._realizations = plan, realizations
        self._drawn = [
            Once(_drawn, shared, ranks[shared.columns], seed, realizations)
            for shared in plan.systems
        ]

    def _identity(self) -> object:
        return self._drawn

    def __call__(self, placement: Placement, terms: Array | None) -> Array:
        """As (variable, cell, realization). `terms` are (cell, point, term)."""
        _, centres, offsets = placement
        errors = np.empty((len(self._plan.means), len(centres), self._realizations))
        for shared, drawn in zip(self._plan.systems, self._drawn):
            unconditional, measured = drawn()
            true = unconditional.at(centres, offsets, None if terms is None else terms.mean(axis=1))
            kriged = estimate_means(shared.system(), centres, offsets, measured)
            errors[shared.columns] = true - kriged.reshape(len(centres), len(true), -1).swapaxes(
                0, 1
            )
        return errors
