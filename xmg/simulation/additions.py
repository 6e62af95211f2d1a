"""What is added to simulated residuals: each realization's drift, and the wide mean."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmg.compute import graph
from xmg.core.checks import Array
from xmg.kriging.drift import Terms
from xmg.kriging.dual import DualKriging
from xmg.simulation.simulator import Simulator
from xmg.space.targets import Target


@dataclass(frozen=True)
class _Drifting:
    target: Target
    terms: Terms
    coefficients: Array  # (term, realization)

    def __call__(self, region: graph.Region, values: Array, *fields: Array) -> dict[str, Array]:
        wanted = np.flatnonzero(~np.isnan(values[0]))
        own = [field[0].ravel()[wanted] for field in fields]
        terms = self.terms(self.target.points(region[1:])[wanted], own)
        result = values.reshape(len(values), -1).copy()
        result[:, wanted] += np.einsum("tr,ct->rc", self.coefficients[:, region[0]], terms)
        return {"values": result.reshape(values.shape)}


def with_drift(
    values: Any, simulator: Simulator, terms: Terms, fields: list[Any], coefficients: Array
) -> Any:
    job = _Drifting(simulator.target, terms, coefficients)
    return simulator.mapped("drift", job, values, *map(simulator.repeated, fields))


@dataclass(frozen=True)
class _Wide:
    target: Target
    centre: Array
    mean: DualKriging

    def __call__(self, region: graph.Region, mask: Array | None = None) -> dict[str, Array]:
        values = np.zeros([part.stop - part.start for part in region])
        wanted = np.arange(values.size) if mask is None else np.flatnonzero(mask)
        values.flat[wanted] = self.mean(self.target.points(region, self.centre)[wanted])
        return {"values": values}


def wide_mean(simulator: Simulator, mean: DualKriging, centre: Array) -> Any:
    masks = [] if simulator.mask is None else [simulator.mask]
    job = _Wide(simulator.target, centre, mean)
    blocks = simulator.chunks[1:]
    return graph.map_chunks("mean", job, blocks, {"values": ((), float)}, *masks)["values"]


@dataclass(frozen=True)
class LessMean:
    """The data of a `Field` to which the wide mean will be added."""

    data: Callable[[range], Array]
    mean: DualKriging

    def __call__(self, realizations: range) -> Array:
        return self.data(realizations) - self.mean.at_samples()[:, None]
