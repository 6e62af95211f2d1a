"""Realizations under a model of coregionalization.

Each sill matrix is split into loadings on independent fields of one structure. Their unconditional
mixture is then conditioned by cokriging its difference from the data.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xmg.compute import graph
from xmg.compute.graph import Once
from xmg.core.checks import Array
from xmg.kriging.observations import Observations
from xmg.kriging.system import System
from xmg.post.multivariate.covariances import roots
from xmg.samples.sample_set import SampleSet
from xmg.simulation.draws import Draws, Prior
from xmg.simulation.simulator import Simulator
from xmg.space.targets import Target
from xmg.variography.model import Model

_CELLS_AT_ONCE = 2**14
_FEWEST_NEIGHBOURS = 24  # for a field of one structure, however few each variable has


def components(model: Model, order: Array) -> tuple[list[Model], Array]:
    """Models of sill 1, and loadings as (variable, component), taking variables in `order`."""
    parts = [(Model([], 1.0), model.nugget)]
    parts += [(Model(replace(each, sill=1.0)), each.sill) for each in model.structures]
    models, loadings = [], []
    for unit, sill in parts:
        lower = roots(np.asarray(sill)[np.ix_(order, order)][..., None])[0][np.argsort(order)]
        own = [column for column in lower.T if column.any()]
        models += [unit] * len(own)
        loadings += own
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


def _misfit(draws: Draws, start: int, stop: int) -> Array:
    return draws(range(start, stop)) - draws.prior(range(start, stop))


@dataclass(frozen=True)
class _Cokriging:
    target: Target
    centre: Array
    system: Once[System]
    draws: Draws
    misfits: dict[int, Once[Array]] = field(compare=False)  # by a block's first realization

    def __call__(self, region: graph.Region, *mixed: Array) -> dict[str, Array]:
        values = np.array(mixed)
        flat = values.reshape(*values.shape[:2], -1)
        cells = self.target.points(region[1:], self.centre)
        wanted = np.flatnonzero(~np.isnan(flat[0, 0]))
        for start in range(0, len(wanted), _CELLS_AT_ONCE):
            some = wanted[start : start + _CELLS_AT_ONCE]
            found = self.system().estimate(cells[some], self.misfits[region[0].start]())[0]
            flat[:, :, some] += found.transpose(1, 2, 0)
        return {"values": values}


def _mixed(arrays: list[Any], loadings: Array) -> list[Any]:
    return [sum(w * array for w, array in zip(row.tolist(), arrays) if w) for row in loadings]


def unconditional(simulator: Simulator, model: Model, order: Array) -> list[Any]:
    """A Dask array of (realization, *cells) for each variable, around a mean of 0."""
    models, loadings = components(model, order)
    fields = [simulator.field(None, unit, 0.0, stream) for stream, unit in enumerate(models)]
    return _mixed(list(map(simulator.realize, fields)), loadings)


def conditional(
    simulator: Simulator, samples: SampleSet, observed: Observations, order: Array
) -> tuple[list[Any], Draws]:
    """Likewise, of the residuals; and what gives each realization's drift."""
    models, loadings = components(observed.model, order)
    search = simulator.search
    most = search.max_samples and max(search.max_samples, _FEWEST_NEIGHBOURS)
    latent = replace(simulator, search=replace(search, max_samples=most))
    fields = [latent.field(samples, unit, 0.0, stream) for stream, unit in enumerate(models)]
    priors = list(map(Prior, fields))
    arrays = [latent.realize(replace(own, data=prior)) for own, prior in zip(fields, priors)]

    prior = _MixedPrior(priors, loadings, observed.known)
    draws = Draws.of(observed, prior, None, simulator.seed, len(fields))
    spans = [region[0] for _, region in graph.chunk_regions(simulator.chunks[:1])]
    misfits = {span.start: Once(_misfit, draws, span.start, span.stop) for span in spans}
    system = Once(Observations.system, observed, search, False, samples.holes)
    job = _Cokriging(simulator.target, samples.centre, system, draws, misfits)
    outputs = {"values": ((samples.count,), float)}
    found = graph.map_chunks("condition", job, simulator.chunks, outputs, *_mixed(arrays, loadings))
    return list(found["values"]), draws
