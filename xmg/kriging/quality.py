"""The slope of regression and the kriging efficiency of ordinary kriging.

With B the variance of the blocks, K the kriging variance and m the Lagrange multiplier, the
efficiency is (B - K) / B, and the slope (B - K + m) / (B - K + 2m) (Krige, 1996). Simple kriging
always has a slope of 1, so it is the ordinary one that tells how well a block is informed.
"""

from dataclasses import dataclass, replace

import numpy as np

from xmg.compute.graph import Once
from xmg.compute.jit import plain
from xmg.core.checks import Array
from xmg.core.metadata import EFFICIENCY, SLOPE
from xmg.kriging.conditioning_data import stabilised
from xmg.kriging.kernels.block_kernel import mean_covariances
from xmg.kriging.kernels.covariance_kernel import pack
from xmg.kriging.observations import Observations
from xmg.kriging.support import Placement, Support, placements
from xmg.kriging.system import System, estimate_blocks
from xmg.samples.sample_set import SampleSet
from xmg.search.neighbourhood import Search
from xmg.space.targets import Cells, Warp
from xmg.variography.model import Model, with_sills

_POINTS_AT_ONCE = 2**18
_SHORTFALL = 1e-8  # of the simple weights from 1, below which the multiplier is lost in rounding


@dataclass(frozen=True)
class _Systems:
    """Of one variable."""

    observed: Observations
    simple: Once[System]
    ordinary: Once[System]

    def at(self, placement: Placement) -> tuple[Array, Array, Array]:
        """The slope, the efficiency, and the number of samples."""
        weights, simple, counts = self._solved(self.simple(), placement)
        ordinary = self._solved(self.ordinary(), placement)[1]
        shortfall, within = 1 - weights, self._block_variance(placement)
        with np.errstate(all="ignore"):
            multiplier = np.where(abs(shortfall) > _SHORTFALL, (ordinary - simple) / shortfall, 0)
            explained = within - ordinary
            return (
                (explained + multiplier) / (explained + 2 * multiplier),
                explained / within,
                counts,
            )

    def _solved(self, system: System, placement: Placement) -> tuple[Array, Array, Array]:
        """The sum of the weights, the kriging variance, and the number of samples."""
        ones = np.ones((len(self.observed.values), 1))
        if placement.offsets is None:
            sums, variances, counts = system.estimate(placement.centres, ones, small=True)
            return sums[:, 0, 0], variances[:, 0, 0], counts
        blocks = estimate_blocks(system, placement.centres, placement.offsets, ones)
        return blocks.points.mean(axis=1)[:, 0, 0], blocks.covariance[:, 0, 0], blocks.counts

    def _block_variance(self, placement: Placement) -> Array | float:
        """The nugget averages out in a block."""
        if placement.offsets is None:
            return self.observed.model.sill
        within = np.empty((len(placement.offsets), 1, 1))
        model = with_sills(self.observed.model, np.atleast_2d)
        mean_covariances(pack(model, self.observed.resolution), plain(placement.offsets), within)
        return within[:, 0, 0]


@dataclass(frozen=True)
class KrigingQuality:
    """A job, for one domain. Its results have the variables first."""

    variables: list[_Systems]
    centre: Array
    least: int
    support: Support | None
    flattening: Warp | None

    @classmethod
    def of(
        cls, samples: SampleSet, models: list[Model], search: Search, support: Support | None,
        flattening: Warp | None,
    ) -> "KrigingQuality":  # fmt: skip
        """Of the samples, only the locations and the errors of each variable count."""
        variables = []
        for column, model in enumerate(models):
            observed = Observations.of(samples, [column], model, np.zeros(samples.count))
            safe = stabilised(model, observed.points[observed.known[:, 0]], search.max_samples)
            observed = replace(observed, model=safe)
            systems = (
                Once(Observations.system, observed, search, ordinary, samples.holes)
                for ordinary in (False, True)
            )
            variables.append(_Systems(observed, *systems))
        return cls(variables, samples.centre, max(search.min_samples, 1), support, flattening)

    def __call__(self, cells: Cells) -> dict[str, Array]:
        slope, efficiency = np.full((2, len(self.variables), cells.count), np.nan)
        for alike in placements(cells, self.support, self.centre):
            for batch in alike.batches(max(_POINTS_AT_ONCE // alike.points_a_cell, 256)):
                placement = batch.flattened(self.flattening, self.centre)
                for number, systems in enumerate(self.variables):
                    *measures, counts = systems.at(placement)
                    measured = np.where(counts >= self.least, measures, np.nan)
                    slope[number, batch.cells], efficiency[number, batch.cells] = measured
        return {SLOPE: slope, EFFICIENCY: efficiency}
