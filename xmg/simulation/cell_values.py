"""The values of any cells: what can be expected of them, and joint draws that agree with that."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from xmg.blockmodel.block_model import BlockModel
from xmg.compute import graph
from xmg.core.checks import Array, whole
from xmg.core.errors import InputError
from xmg.core.metadata import DISPERSIONS, ResultRecord
from xmg.core.quantities import Quantity
from xmg.core.values import Names
from xmg.geometry.cell_parts import CellParts
from xmg.kriging.krige import Kriger, empty_results, fill_results
from xmg.kriging.local_scale import VARIANCE_SCALE
from xmg.kriging.support import Placement, Support
from xmg.post.equivalent import EquivalentGrade
from xmg.post.kriged import StatisticsJob
from xmg.post.request import RequestedStatistics
from xmg.post.univariate.block_distribution import block_values
from xmg.post.univariate.conditional import ConditionalDistribution, Mixture
from xmg.simulation.field import NOISE, stream
from xmg.simulation.kriging_errors import KrigingErrors
from xmg.simulation.shared_waves import WhiteNoise
from xmg.simulation.variance_ratios import VarianceRatios
from xmg.space.targets import Cells
from xmg.transforms.base import Transform
from xmg.transforms.contract import BackTransform, table_of

_DRAWS_AT_ONCE = 2**19
_FEWEST_CELLS = 128


@dataclass(frozen=True)
class LocalDraws:
    """Joint draws of one domain's values. Each cell's follow the distribution that PostMG gives."""

    errors: KrigingErrors
    ratios: VarianceRatios | None
    back: BackTransform
    order: list[int]  # of the chain's factors, among those that are kriged
    dropped: list[WhiteNoise]  # the factors that are not
    centre: Array
    realizations: int
    tables: int  # as for `ConditionalDistribution`

    @classmethod
    def of(
        cls, kriger: Kriger, transform: Transform, factors: Names, ratios: VarianceRatios | None,
        seed: int, realizations: int, tables: int,
    ) -> "LocalDraws":  # fmt: skip
        plan, back = kriger.plan, BackTransform(transform)
        order = [0] if table_of(transform) else back.order(factors, len(plan.means))
        random, resolution = stream(seed, NOISE), plan.systems[0].observed.resolution
        dropped = [
            WhiteNoise.of(random, resolution, realizations) for _ in range(back.dropped_factors)
        ]
        errors = KrigingErrors(plan, factors, seed, realizations)
        return cls(errors, ratios, back, order, dropped, plan.centre, realizations, tables)

    def __call__(
        self, placement: Placement, terms: Array | None, kriged: dict[str, Array]
    ) -> Array:
        """As (variable, cell, realization)."""
        scale = kriged.get(VARIANCE_SCALE, 1.0) * (kriged["kriging_variance"] > 0)
        ratios = np.ones((1, 1))
        if self.ratios is not None:
            locations = placement.centres + (self.centre - self.ratios.centre)
            ratios = self.ratios.unblurred(locations, range(self.realizations)).T
        errors = self.errors(placement, terms)
        errors *= np.sqrt(scale[..., None] * ratios)
        factors = (errors + kriged["kriging_mean"][..., None])[self.order]
        if placement.offsets is None:
            return self._of_points(factors, placement.centres, ratios)
        return self._of_blocks(factors, kriged[DISPERSIONS][np.ix_(self.order, self.order)], ratios)

    def _of_points(self, factors: Array, centres: Array, ratios: Array) -> Array:
        size = factors[0].size
        dropped = np.reshape(
            [noise.at(centres) * ratios**0.5 for noise in self.dropped], (-1, size)
        )
        values = self.back.values(factors.reshape(-1, size), dropped)[0]
        if not np.isfinite(values).all():
            raise InputError(
                "A step's inverse gave NaN or infinity, so there is no total. Mend it."
            )
        return values.reshape(-1, *factors.shape[1:])

    def _of_blocks(self, factors: Array, dispersions: Array, ratios: Array) -> Array:
        """By the change of support that PostMG uses."""
        form = self.back.closed_form()
        assert form is not None  # blocks are refused without one
        scores = np.tensordot(form.matrix, factors, 1) + form.offset[:, None, None]
        if not form.tables:
            return scores
        within = np.einsum("vf,fgc,vg->vc", form.matrix, dispersions, form.matrix)
        within = np.maximum(within + np.diag(form.noise)[:, None], 0)
        rows = zip(self._distributions, scores, within[..., None] * ratios)
        return np.array([block_values(*row) for row in rows])

    @functools.cached_property
    def _distributions(self) -> list[ConditionalDistribution]:
        form, nothing = self.back.closed_form(), RequestedStatistics.of((), (), ())
        return [
            ConditionalDistribution(table, nothing, "fast", Mixture(), tables=self.tables)
            for table in (form.tables if form else ())
        ]


class Slab(NamedTuple):
    """Some cells that have an estimate."""

    cells: Array  # which of a job's
    expected: dict[str, Array]  # local statistics, with the variables first and the cells last
    draws: Array  # (variable, cell, realization)
    domains: Array | None = None  # (cell, realization), as positions in `CellValues.drawn_domains`


class ValuesJob(Protocol):
    """It kriges, post-processes and simulates some cells, as `DomainValues` does."""

    @property
    def support(self) -> Support | None: ...

    def cut_to(self, parts: CellParts) -> "ValuesJob": ...

    def __call__(self, cells: Cells, covariates: Sequence[Array]) -> Iterator[Slab]: ...


@dataclass(frozen=True)
class DomainValues:
    """A job that kriges, post-processes and simulates one domain's cells."""

    kriger: Kriger
    statistics: StatisticsJob
    draws: LocalDraws
    equivalent: EquivalentGrade | None

    @property
    def support(self) -> Support | None:
        return self.kriger.support

    def cut_to(self, parts: CellParts) -> "DomainValues":
        """With other parts of the cells for its blocks."""
        assert self.kriger.support is not None
        return replace(self, kriger=replace(self.kriger, support=self.kriger.support.cut_to(parts)))

    def __call__(self, cells: Cells, covariates: Sequence[Array]) -> Iterator[Slab]:
        count = len(self.kriger.plan.means)
        step = max(_DRAWS_AT_ONCE // (count * self.draws.realizations), _FEWEST_CELLS)
        for placement, terms in self.kriger.batches(cells, covariates):
            kriged = self.kriger.at(placement, terms, small=True)
            stored = empty_results(self.kriger.outputs, count, len(placement.cells))
            fill_results(stored, kriged, slice(None))
            expected = self.statistics(stored)
            known = np.flatnonzero(~np.isnan(expected["local_mean"]).any(axis=0))
            for start in range(0, len(known), step):
                some = known[start : start + step]
                own_terms = None if terms is None else terms[some]
                draws = self.draws(placement.where(some), own_terms, _in_cells(kriged, some))
                if self.equivalent is not None:
                    draws = self.equivalent.appended(draws)
                yield Slab(placement.cells[some], _in_cells(expected, some), draws)


def _in_cells(arrays: dict[str, Array], cells: Array) -> dict[str, Array]:
    return {name: array[..., cells] for name, array in arrays.items()}


@dataclass(frozen=True)
class CellValues:
    """The jobs for all of a block model, and what their results are."""

    blocks: BlockModel
    jobs: Mapping[str | None, ValuesJob]
    covariates: list[graph.AnyArray]
    record: ResultRecord
    names: Names  # None for one variable, which has no dimension
    quantities: Sequence[Quantity]
    cutoffs: Array  # of all the variables together
    bounds: Array  # (variable, 2): the least and the most that a value can be
    realizations: int
    drawn_domains: tuple[str, ...] = ()  # none, unless each realization draws its own

    @property
    def primary(self) -> int | None:
        """The variable that the cutoffs apply to, if that is not each one itself."""
        name = self.record.cutoff_on
        return None if name is None or not self.names else self.names.index(name)


def realizations_and_seed(realizations: int, seed: int) -> tuple[int, int]:
    return whole(realizations, "realizations", 2, 100_000), whole(seed, "seed", 0)


def value_bounds(transforms: Sequence[Transform], count: int) -> Array:
    """Those of their tables, as (variable, 2). They are infinite for any that has none."""
    bounds = np.tile([np.inf, -np.inf], (count, 1))
    for transform in transforms:
        form = BackTransform(transform).closed_form()
        of_tables = np.tile([-np.inf, np.inf], (count, 1))
        for row, table in zip(of_tables, form.tables if form else ()):
            row[:] = table.zmin, table.zmax
        bounds = np.column_stack(
            [np.minimum(bounds, of_tables)[:, 0], np.maximum(bounds, of_tables)[:, 1]]
        )
    return bounds
