"""Sums over zones, of expected values and of each realization, as the cells are simulated.

A chunk's task gives a row of sums for each zone that it touches, and keeps nothing of its cells.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
import xarray as xr
from scipy import sparse

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.domains import cells_by_code
from xmg.compute import graph
from xmg.core.checks import Array, ChunkSizes
from xmg.core.errors import InputError
from xmg.geometry.cell_parts import WHOLE, CellParts
from xmg.geometry.footprints import size_of, whole_columns
from xmg.resources.selection import ESTIMATE, PERFECT
from xmg.resources.zones import ZoneCells, Zones, ZonesOnCells
from xmg.simulation.cell_values import CellValues, Slab, ValuesJob
from xmg.space.cell_fields import on_every_cell
from xmg.space.targets import Cells, Target

_SUMS_IN_A_TASK = 2**22
_COST_OF_A_CELL = 8  # beside that of kriging it, as far as the size of a chunk goes


class ZoneSums(NamedTuple):
    """Each has the zones first. All but the first three are weighted by mass."""

    size: Array  # of the zone, in the grid
    wanted: Array  # that of its rock, which the mask leaves
    volume: Array  # that of its rock with an estimate
    mass: Array
    metal: Array  # (variable,)
    variance: Array  # (variable,): the cells' own
    above: Array  # (selection, variable, cutoff)
    metal_above: Array
    # Those four in each realization, which is their last axis:
    drawn_metal: Array
    drawn_variance: Array
    drawn_above: Array
    drawn_metal_above: Array
    drawn_mass: Array  # empty, unless the domains are drawn

    @property
    def draws_domains(self) -> bool:
        return bool(self.drawn_mass.shape[-1])


@dataclass(frozen=True)
class SumsLayout:
    """How `ZoneSums` lie side by side in one row a zone."""

    variables: int
    cutoffs: tuple[float, ...]
    primary: int | None  # the variable that all the cutoffs apply to
    selections: tuple[str, ...]
    realizations: int
    draws_above: bool  # whether what is above a cutoff is wanted of each realization
    draws_domains: bool = False

    @property
    def _shapes(self) -> list[tuple[int, ...]]:
        above = len(self.selections), self.variables, len(self.cutoffs)
        drawn = self.variables, self.realizations
        drawn_above = *above, self.realizations * self.draws_above
        expected = [(self.variables,)] * 2 + [above] * 2
        mass = (self.realizations * self.draws_domains,)
        return [(), (), (), (), *expected, drawn, drawn, drawn_above, drawn_above, mass]

    @property
    def width(self) -> int:
        return sum(map(math.prod, self._shapes))

    def views(self, rows: Array) -> ZoneSums:
        edges = np.cumsum([math.prod(shape) for shape in self._shapes])
        parts = zip(np.split(rows, edges[:-1], axis=1), self._shapes)
        return ZoneSums(*(part.reshape(len(rows), *shape) for part, shape in parts))

    def set_sizes(self, rows: Array, size: Array, wanted: Array) -> None:
        sums = self.views(rows)
        sums.size[:], sums.wanted[:] = size, wanted

    def of_slab(self, slab: Slab, by_volume: sparse.csr_array, by_mass: sparse.csr_array) -> Array:
        """The weights are (zone, cell)."""
        rows = np.zeros((by_mass.shape[0], self.width))
        sums, means = self.views(rows), slab.expected["local_mean"]
        sums.volume[:], sums.mass[:] = by_volume.sum(axis=1), by_mass.sum(axis=1)
        sums.metal[:] = by_mass @ means.T
        sums.variance[:] = by_mass @ slab.expected["local_variance"].T
        for s, v, k in np.ndindex(sums.above.shape[1:]):
            prob, metal = (slab.expected[name][v, k] for name in ("prob_above", "metal_above"))
            if self.selections[s] == ESTIMATE:
                prob = np.where(np.isnan(prob), np.nan, self._is_ore(slab, s, v, k)[:, 0])
                metal = prob * means[v]
            sums.above[:, s, v, k], sums.metal_above[:, s, v, k] = by_mass @ prob, by_mass @ metal
        return rows if slab.domains is not None else self._with_draws(rows, slab, by_mass)

    def of_draws(self, slab: Slab, by_mass: sparse.csr_array, counted: Array | None) -> Array:
        """Only the sums of realizations, over those of (cell, realization) that are `counted`.

        `of_slab` leaves them to this where the domains are drawn.
        """
        counted = np.ones(slab.draws.shape[1:], bool) if counted is None else counted
        return self._with_draws(np.zeros((by_mass.shape[0], self.width)), slab, by_mass, counted)

    def _with_draws(
        self, rows: Array, slab: Slab, by_mass: sparse.csr_array, counted: Array | None = None
    ) -> Array:
        def summed(values: Array) -> Array:
            return by_mass @ (values if counted is None else values * counted)

        sums, means = self.views(rows), slab.expected["local_mean"]
        for v, draws in enumerate(slab.draws):
            sums.drawn_metal[:, v] = summed(draws)
            if counted is None:  # or the cells' own variances are no check on the draws
                sums.drawn_variance[:, v] = summed((draws - means[v, :, None]) ** 2)
        if counted is not None:
            sums.drawn_mass[:] = by_mass @ counted.astype(float)
        for s, v, k in np.ndindex(sums.above.shape[1:]) if self.draws_above else ():
            is_ore = self._is_ore(slab, s, v, k)
            sums.drawn_above[:, s, v, k] = summed(is_ore.astype(float))
            sums.drawn_metal_above[:, s, v, k] = summed(is_ore * slab.draws[v])
        return rows

    def _is_ore(self, slab: Slab, selection: int, variable: int, cutoff: int) -> Array:
        """As (cell, realization); on the estimates, one column serves them all."""
        graded = variable if self.primary is None else self.primary
        if self.selections[selection] == ESTIMATE:
            return (slab.expected["local_mean"][graded] > self.cutoffs[cutoff])[:, None]
        return slab.draws[graded] > self.cutoffs[cutoff]


class RowLayout(Protocol):
    """What a zone's row of sums holds: as `SumsLayout`, or that for each of some times."""

    @property
    def width(self) -> int: ...

    def set_sizes(self, rows: Array, size: Array, wanted: Array) -> None: ...

    def of_slab(
        self, slab: Slab, by_volume: sparse.csr_array, by_mass: sparse.csr_array
    ) -> Array: ...


class ValuesJobs(Protocol):
    """Those of all of a block model, as in `CellValues`."""

    @property
    def blocks(self) -> BlockModel: ...

    @property
    def jobs(self) -> Mapping[str | None, ValuesJob]: ...

    @property
    def covariates(self) -> list[graph.AnyArray]: ...


class _Rows(NamedTuple):
    zones: Array  # ascending
    sums: Array


class _Weights(NamedTuple):
    """A row for each pair of a zone and a cell that has some of its rock."""

    zone: Array
    cell: Array
    volume: Array
    mass: Array
    is_cut: Array  # whether the zone has only a part of the cell's rock

    def where(self, rows: Array) -> "_Weights":
        return _Weights(*(column[rows] for column in self))


@dataclass(frozen=True)
class _ChunkSums:
    """A job. It is given the zones' fields, then the `measures` that vary, then the covariates."""

    target: Target
    zones: ZonesOnCells
    zone_fields: int
    measures: tuple[float | None, ...]  # a cell's size, proportion, density and domain's code
    jobs: dict[float, ValuesJob]  # by code
    layout: RowLayout
    by_domain: Array | None  # as in `Zones`

    def __call__(self, region: graph.Region, *inputs: Array) -> _Rows:
        fields = map(Cells(self.target, region).flattened, inputs)
        pairs = self.zones(region, *(next(fields) for _ in range(self.zone_fields)))
        count = math.prod(size_of(region))
        size, proportion, density, codes = (
            next(fields) if measure is None else np.broadcast_to(measure, count)
            for measure in self.measures
        )
        covariates = list(fields)
        zones = np.unique(pairs.zone)
        if self.by_domain is not None:
            zones = np.setdiff1d(np.append(zones, self.by_domain[zones]), -1)
        zone = np.searchsorted(zones, pairs.zone)
        rows = np.zeros((len(zones), self.layout.width))
        weights = _weights(pairs._replace(zone=zone), size, proportion, density)
        in_grid = weights.volume
        if pairs.proportion is not None:
            in_grid = size[pairs.cell] * pairs.proportion
        sizes = (np.bincount(zone, amounts, len(zones)) for amounts in (in_grid, weights.volume))
        self.layout.set_sizes(rows, *sizes)
        weights = weights.where(weights.volume > 0)
        jobs = list(self.jobs.values())
        for position, in_domain in cells_by_code(codes[weights.cell], list(self.jobs)):
            for job, of_job in self._by_shape(jobs[position], weights.where(in_domain), zones):
                self._add(_Rows(zones, rows), job, of_job, region, covariates)
        return _Rows(zones, rows)

    def _by_shape(
        self, job: ValuesJob, weights: _Weights, zones: Array
    ) -> Iterator[tuple[ValuesJob, _Weights]]:
        """A zone takes whole blocks, so that zones add up. Only a thin one takes its own parts."""
        support, shared = job.support, np.ones(len(weights.zone), bool)
        if support is not None and support.is_cell and self.target.globe is None:
            parts = support.parts or CellParts(self.target)
            cut = np.flatnonzero(weights.is_cut)
            cut_zones = zones[weights.zone[cut]]
            for zone, shape in self.zones.thin_shapes(np.unique(cut_zones)):
                thin = cut[cut_zones == zone]
                shared[thin] = False
                yield job.cut_to(parts.within(shape)), weights.where(thin)
        if shared.any():
            yield job, weights.where(shared)

    def _add(
        self, rows: _Rows, job: ValuesJob, weights: _Weights, region: graph.Region,
        covariates: Sequence[Array],
    ) -> None:  # fmt: skip
        index, cell = np.unique(weights.cell, return_inverse=True)
        # By cell and zone: the row of the weights, counted from 1 since a 0 would not be kept.
        pairs = sparse.csr_array((np.arange(len(cell)) + 1, (cell, weights.zone)))
        fields = [field[..., index] for field in covariates]
        for slab in job(Cells(self.target, region, index), fields):
            in_slab = pairs[slab.cells].tocoo()
            volume, mass = weights.volume[in_slab.data - 1], weights.mass[in_slab.data - 1]
            if np.isnan(mass).any():
                raise InputError("density is blank in some cells with an estimate. Fill them in.")
            touched, zone = np.unique(in_slab.col, return_inverse=True)
            by_volume, by_mass = (
                sparse.csr_array((amount, (zone, in_slab.row))) for amount in (volume, mass)
            )
            rows.sums[touched] += self.layout.of_slab(slab, by_volume, by_mass)
            if slab.domains is not None:
                self._add_draws(rows, touched, slab, by_mass)

    def _add_draws(
        self, rows: _Rows, touched: Array, slab: Slab, by_mass: sparse.csr_array
    ) -> None:
        """Where zones are domains, a cell counts in that of the domain which was drawn."""
        assert isinstance(self.layout, SumsLayout) and slab.domains is not None
        if self.by_domain is None:
            rows.sums[touched] += self.layout.of_draws(slab, by_mass, None)
            return
        for position, zones in enumerate(self.by_domain[rows.zones[touched]].T):
            sums = self.layout.of_draws(slab, by_mass, slab.domains == position)[zones >= 0]
            np.add.at(rows.sums, np.searchsorted(rows.zones, zones[zones >= 0]), sums)


def _weights(pairs: ZoneCells, size: Array, proportion: Array, density: Array) -> _Weights:
    volume = np.nan_to_num(size[pairs.cell] * proportion[pairs.cell]) * pairs.of_rock
    mass = volume * density[pairs.cell]
    return _Weights(pairs.zone, pairs.cell, volume, mass, pairs.of_rock < WHOLE)


@dataclass(frozen=True)
class _Merger:
    layout: RowLayout
    finish: Callable[[slice, Array], Mapping[str, Array]]

    def merged(self, rows: slice, *results: _Rows) -> _Rows:
        wanted = [(result.zones >= rows.start) & (result.zones < rows.stop) for result in results]
        zones = np.unique(np.concatenate([r.zones[kept] for r, kept in zip(results, wanted)]))
        sums = np.zeros((len(zones), self.layout.width))
        for result, kept in zip(results, wanted):
            sums[np.searchsorted(zones, result.zones[kept])] += result.sums[kept]
        return _Rows(zones, sums)

    def finished(self, rows: slice, merged: _Rows) -> Mapping[str, Array]:
        sums = np.zeros((rows.stop - rows.start, self.layout.width))
        sums[merged.zones - rows.start] = merged.sums
        return self.finish(rows, sums)


def layout_for(
    values: CellValues, draws_above: bool, selections: Sequence[str] = (PERFECT,)
) -> SumsLayout:
    cutoffs, count = tuple(values.cutoffs.tolist()), len(values.bounds)
    return SumsLayout(
        count, cutoffs, values.primary, tuple(selections), values.realizations, draws_above,
        bool(values.drawn_domains),
    )  # fmt: skip


def summed_by_zone(
    values: ValuesJobs, zones: Zones, layout: RowLayout, chunks: ChunkSizes,
    finish: Callable[[slice, Array], Mapping[str, Array]], outputs: graph.Outputs,
) -> dict[str, graph.LazyArray]:  # fmt: skip
    """Lazy arrays that end with the zones: what `finish` makes of the rows of some at a time.

    Points have no size, and each counts as 1.
    """
    blocks = values.blocks
    target, domains = blocks.target, blocks.domains
    measures = [
        replace(blocks, mask=None).volume if blocks.has_volume else 1.0,
        1.0 if blocks.mask is None else blocks.mask,
        1.0 if blocks.density is None else blocks.density,
        0.0 if domains is None else domains.field,
    ]
    varying = [measure for measure in measures if isinstance(measure, xr.Variable)]
    constants = tuple(None if isinstance(m, xr.Variable) else float(m) for m in measures)
    jobs = {
        0.0 if domains is None else domains.codes[str(name)]: job
        for name, job in values.jobs.items()
    }
    by_domain = zones.by_domain(values.drawn_domains) if isinstance(values, CellValues) else None
    job = _ChunkSums(target, zones.on_cells, len(zones.fields), constants, jobs, layout, by_domain)
    fields = [on_every_cell(field, target).data for field in (*zones.fields, *varying)]
    cost = max(_COST_OF_A_CELL, zones.overlaps // 2)
    chunking = whole_columns(target, cost) if chunks == "auto" else target.chunks(chunks)
    (parts,) = graph.regular([max(_SUMS_IN_A_TASK // layout.width, 1)], [len(zones.labels)])
    inputs = [*fields, *values.covariates]
    return graph.folded("zones", job, chunking, inputs, _Merger(layout, finish), parts, outputs)


def sums_by_zone(
    values: ValuesJobs, zones: Zones, layout: RowLayout, chunks: ChunkSizes = "auto"
) -> graph.LazyArray:
    """The sums themselves, as (column of the layout, zone)."""
    outputs: graph.Outputs = {"sums": ((layout.width,), float)}
    return summed_by_zone(values, zones, layout, chunks, _side_by_side, outputs)["sums"]


def _side_by_side(rows: slice, sums: Array) -> dict[str, Array]:
    return {"sums": sums.T}
