"""How likely the samples are under a model."""

from dataclasses import dataclass

import numpy as np

from xmg.core.checks import Array
from xmg.kriging.ordered import path_weights
from xmg.space.samples import Samples, resolution
from xmg.space.search import Search
from xmg.variography.model import Model

_NEIGHBOURS = Search(20)


@dataclass(frozen=True)
class Likelihood:
    """Vecchia's: each sample, in a random order, is kriged from the nearest of those before it."""

    points: Array
    residuals: Array
    resolution: float

    @classmethod
    def of(cls, samples: Samples, mean: float, seed: int) -> "Likelihood":
        order = np.random.default_rng(seed).permutation(len(samples.rows))
        points = (samples.points - samples.centre)[order]
        return cls(points, samples.values[order, 0] - mean, resolution(samples.points))

    def negative_log(self, model: Model) -> float:
        """Without its constant."""
        total = 0.0
        for leg in path_weights(self.points, 0, model, _NEIGHBOURS, self.resolution):
            used = np.arange(leg.weights.shape[1]) < leg.counts[:, None]
            estimates = (np.where(used, leg.weights, 0) * self.residuals[leg.neighbours]).sum(
                axis=1
            )
            errors = self.residuals[leg.first : leg.first + len(estimates)] - estimates
            sd = leg.sd + 1e-9
            total += float((np.log(sd) + (errors / sd) ** 2 / 2).sum())
        return total
