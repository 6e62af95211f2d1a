"""Realizations under a model of coregionalization.

Each sill matrix is split into loadings on independent fields of one structure. Their unconditional
mixture is then conditioned by cokriging its difference from the data.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from xmg.compute.graph import Once
from xmg.core.checks import Array
from xmg.kriging.observations import Observations
from xmg.kriging.system import System
from xmg.post.multivariate.covariances import roots
from xmg.samples.sample_set import SampleSet
from xmg.simulation.draws import Draws, Prior
from xmg.simulation.field import FieldJob
from xmg.simulation.simulator import Simulator
from xmg.space.targets import Cells
from xmg.variography.model import Model

_CELLS_AT_ONCE = 2**14
_FEWEST_NEIGHBOURS = 24  # for a field of one structure, however few each variable has


def components(model: Model, order: Array) -> tuple[list[Model], Array]:
    """Models of sill 1, and loadings as (variable, component), taking variables in `order`."""
    parts = [(Model([], 1.0), model.nugget)]
    parts += [
        (Model(replace(structure, sill=1.0)), structure.sill) for structure in model.structures
    ]
    models, loadings = [], []
    for unit, sill in parts:
        lower = roots(np.asarray(sill)[np.ix_(order, order)][..., None])[0][np.argsort(order)]
        columns = [column for column in lower.T if column.any()]
        models += [unit] * len(columns)
        loadings += columns
    return models, np.transpose(loadings)


@dataclass(frozen=True)
class _MixedPrior:
    priors: list[Prior]
    loadings: Array
    known: Array

    def __call__(self, realizations: range) -> Array:
        variable_index, rows = np.nonzero(self.known.T)
        values = np.zeros((len(rows), len(realizations)))
        for prior, loading in zip(self.priors, self.loadings.T):
            values += loading[variable_index, None] * prior(realizations)[rows]
        return values


def _misfit(draws: Draws, numbers: range) -> Array:
    return draws(numbers) - draws.prior(numbers)


@dataclass(frozen=True)
class _Conditioning:
    centre: Array
    system: Once[System]
    draws: Draws
    misfits: dict[range, Once[Array]] = field(compare=False)  # by batch of realizations


@dataclass(frozen=True)
class Coregional:
    """A job: all the variables together, as (realization, variable, cell)."""

    jobs: list[FieldJob]
    loadings: Array
    means: Array
    conditioning: _Conditioning | None = None

    @classmethod
    def unconditional(
        cls, simulator: Simulator, model: Model, means: Array, order: Array
    ) -> "Coregional":
        models, loadings = components(model, order)
        fields = [simulator.field(None, unit, 0.0, stream) for stream, unit in enumerate(models)]
        return cls(list(map(simulator.job, fields)), loadings, means)

    @classmethod
    def conditional(
        cls,
        simulator: Simulator,
        samples: SampleSet,
        observed: Observations,
        means: Array,
        order: Array,
    ) -> tuple["Coregional", Draws]:
        """With what gives each realization's drift."""
        models, loadings = components(observed.model, order)
        search = simulator.search
        most = search.max_samples and max(search.max_samples, _FEWEST_NEIGHBOURS)
        latent = replace(simulator, search=replace(search, max_samples=most))
        fields = [latent.field(samples, unit, 0.0, stream) for stream, unit in enumerate(models)]
        priors = list(map(Prior, fields))
        jobs = [latent.job(replace(field, data=prior)) for field, prior in zip(fields, priors)]
        mixed_prior = _MixedPrior(priors, loadings, observed.known)
        draws = Draws.of(observed, mixed_prior, None, simulator.seed, len(fields))
        misfits = {numbers: Once(_misfit, draws, numbers) for numbers in simulator.batches}
        system = Once(Observations.system, observed, search, False, samples.holes)
        return cls(
            jobs, loadings, means, _Conditioning(samples.centre, system, draws, misfits)
        ), draws

    def __call__(self, numbers: range, cells: Cells) -> Array:
        locations = cells.locations(self.conditioning.centre if self.conditioning else (0, 0, 0))
        values = np.zeros((len(numbers), len(self.means), len(locations)))
        for job, loading in zip(self.jobs, self.loadings.T):
            component = job(numbers, cells)
            for variable in np.flatnonzero(loading):
                values[:, variable] += loading[variable] * component
        if self.conditioning is not None:
            system, misfit = self.conditioning.system(), self.conditioning.misfits[numbers]()
            for start in range(0, len(locations), _CELLS_AT_ONCE):
                some = slice(start, start + _CELLS_AT_ONCE)
                values[..., some] += system.estimate(locations[some], misfit)[0].T
        values += self.means[:, None]
        return values
