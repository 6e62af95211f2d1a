"""Cokriging of many variables at about the cost of kriging each, where the model allows.

It gives what the one large system gives. xmg's own models of coregionalization allow it, as does
any with two parts, such as a nugget and one structure.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from xmg.compute.jit import plain
from xmg.core.checks import Array
from xmg.kriging.kernels.batch_kernel import PackedObservations
from xmg.kriging.kernels.covariance_kernel import Packed, pack
from xmg.kriging.kernels.factor_kernel import Factors, SiteData, padded, solve_by_factors, work_for
from xmg.search.finder import Slab
from xmg.variography.model import Model

_FEWEST_VARIABLES = 5  # below which the one system is as quick
_KNOWN = 0.5  # the proportion of all the entries that must be there, likewise
_UNMIXED = 1e-11  # the covariance between two factors that counts as none
_INDEPENDENT = 1e-4  # the least eigenvalue of the variables' correlations
_MOST_GAPS = 1000  # of one cell


class Solution(NamedTuple):
    cells: Array  # their numbers
    points: Array  # the estimates, as (cell, point, variable, column)
    explained: Array  # (2, cell, variable, variable): on average at the points, and for their mean
    counts: Array


def independent_factors(sills: Array) -> Factors | None:
    """Those that a model mixes, from its matrices of sills; None unless there is one a variable."""
    total = sills.sum(axis=0)
    if np.linalg.eigvalsh(total)[0] < _INDEPENDENT:
        return None
    # If any basis makes all the matrices diagonal, that of a mixture at random does.
    mixture = np.tensordot(np.random.default_rng(0).random(len(sills)), sills, 1)
    unmixing = linalg.eigh(mixture, total)[1]
    of_factors = unmixing.T @ sills @ unmixing
    factor_sills = np.einsum("sff->sf", of_factors)
    if np.abs(of_factors - factor_sills[:, None] * np.eye(len(total))).max() > _UNMIXED:
        return None
    loadings, padding = total @ unmixing, ((0, 0), (0, padded(len(total)) - len(total)))
    matrices = factor_sills, loadings, loadings.T, unmixing
    factors = Factors(*(plain(np.pad(matrix, padding)) for matrix in matrices))
    factors.sills[0, len(total) :] = 1
    return factors


@dataclass(frozen=True)
class FactorCokriging:
    model: Packed
    factors: Factors
    points: Array  # of the sites
    observations: Array  # (site, variable): their numbers, or -1
    sites: Array  # of each observation

    @classmethod
    def of(
        cls, model: Model, resolution: float, points: Array, known: Array
    ) -> "FactorCokriging | None":
        """None where it does not apply, or would not pay. The model has unit sills."""
        if known.shape[1] < _FEWEST_VARIABLES or known.mean() < _KNOWN:
            return None
        packed = pack(model, resolution)
        if (factors := independent_factors(packed.sills)) is None:
            return None
        numbers = np.cumsum(known.T).reshape(known.T.shape).T - 1
        return cls(packed, factors, points, np.where(known, numbers, -1), np.nonzero(known.T)[1])

    def solve(
        self, observed: PackedObservations, cells: Array, offsets: Array | None,
        slabs: Iterable[Slab], data: Array, kept: int,
    ) -> tuple[list[Solution], list[Slab]]:  # fmt: skip
        """At points, or at `kept` points of blocks; and slabs of the cells that are left."""
        solutions, left = [], []
        for slab in slabs:
            solution, solved = self._solve_slab(observed, cells, offsets, slab, data, kept)
            solutions.append(solution)
            if not solved.all():
                numbers, neighbours, counts = slab
                left.append((numbers[~solved], neighbours[~solved], counts[~solved]))
        return solutions, left

    def _solve_slab(
        self, observed: PackedObservations, cells: Array, offsets: Array | None, slab: Slab,
        data: Array, kept: int,
    ) -> tuple[Solution, Array]:  # fmt: skip
        numbers, neighbours, counts = slab
        variables, width = self.factors.loadings.shape
        at_targets = self.model
        if offsets is None:
            offsets = np.zeros((1, 1, 3))
        else:  # the nugget averages out
            at_targets = self.model._replace(coincidence_tolerance=-1.0)
            offsets = offsets if len(offsets) == 1 else offsets.take(numbers, 0)
        site_data = self._site_data(observed, data, neighbours)
        # The large system grows dearer with each variable, so more gaps are then worth bridging.
        most_gaps = np.minimum(counts * (15 + variables) // 20, _MOST_GAPS)
        most_sites = int((counts + most_gaps).max()) // variables + 1
        work = work_for(self.factors, site_data, most_sites, int(most_gaps.max()) + 1)
        estimates = np.zeros((len(numbers), kept, data.shape[1], width))
        explained = np.zeros((2, len(numbers), variables, width))
        solved = np.empty(len(numbers), bool)
        solve_by_factors(
            self.model, at_targets, self.factors, site_data, work, cells.take(numbers, 0),
            offsets, neighbours, counts, most_gaps, estimates, explained, solved,
        )  # fmt: skip
        if kept == 1:
            explained[0] = explained[1]
        some = slice(None) if solved.all() else solved
        points = estimates[some, ..., :variables].swapaxes(2, 3)
        explained = explained[..., :variables][:, some]
        symmetric = (explained + explained.swapaxes(2, 3)) / 2
        return Solution(numbers[some], points, symmetric, counts[some]), solved

    def _site_data(self, observed: PackedObservations, data: Array, neighbours: Array) -> SiteData:
        """At the sites of these neighbours alone."""
        used = np.zeros(len(self.points), bool)
        used[self.sites[neighbours]] = True
        observations = self.observations[used]
        values = np.where(observations[..., None] < 0, 0.0, data[observations])
        factors = plain(values.swapaxes(1, 2) @ self.factors.unmixing)
        site_of = (np.cumsum(used) - 1)[self.sites]
        points = plain(self.points[used])
        return SiteData(site_of, observed.variable_index, observed.errors, points, factors)
