"""Points that stand for the part of a cell which lies within solids, surfaces and polygons."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xmg.compute import graph
from xmg.core.checks import Array, Labelled
from xmg.core.errors import silenced
from xmg.geometry.drillholes.intervals import counting
from xmg.geometry.envelope import Envelope
from xmg.geometry.footprints import box_of, size_of
from xmg.geometry.longitudes import shapely_module
from xmg.geometry.meshes.solid_cells import Intercepts, SolidsOnGrid, spread_in_plan
from xmg.geometry.polygon_cells import PlacedPolygons
from xmg.space.targets import Target

WHOLE = 0.999  # from this a cell is whole, since a mesh may hold only seven digits
_FEWEST_LINES = 20
_LINES_IN_A_POLYGON = 400
_COLUMNS_AT_ONCE = 64
_TICKS = 2**30  # in a cell's height. Sums of whole numbers do not depend on the chunk.


@dataclass(frozen=True)
class CellParts:
    """An envelope on a grid."""

    target: Target
    solids: SolidsOnGrid | None = None
    polygons: PlacedPolygons | None = None
    solid: int | None = None  # the one of the body's parts that counts; None for them all

    @classmethod
    def of(cls, envelope: Envelope, grid: Labelled) -> "CellParts":
        with silenced():  # its proportions have given them
            solids, polygons = envelope.solids_on(grid), envelope.polygons_on(grid)
        return cls(
            Target.levelled(grid), solids if isinstance(solids, SolidsOnGrid) else None, polygons
        )

    def of_domain(self, number: int, envelope: Envelope) -> "CellParts":
        """Only the solid or the polygon of one of the envelope's domains."""
        if self.polygons is not None and envelope.domain_polygons:
            outline = self.polygons.geometries([number])
            return replace(self, polygons=self.polygons.with_geometries(outline))
        return replace(self, solid=number)

    def within(self, shape: SolidsOnGrid | PlacedPolygons) -> "CellParts":
        """Their parts in one more solid or polygon."""
        if isinstance(shape, SolidsOnGrid):
            return replace(self, solids=shape if self.solids is None else self.solids.within(shape))
        if self.polygons is not None:
            shape = self.polygons.with_geometries(
                self.polygons.geometries() & shape.geometries()[0]
            )
        return replace(self, polygons=shape)

    @property
    def is_thin(self) -> bool:
        """Whether it is bounded by solids that are thinner than a cell."""
        if self.solids is None or not (solids := self.solids.body.solids):
            return False
        bounding = solids if self.solid is None else [solids[self.solid]]
        return all(self.solids.lattice.thickness(solid) < 1 for solid in bounding)

    def points(
        self, region: graph.Region, wanted: Array, count: int
    ) -> Iterator[tuple[Array, Array]]:
        """Some at a time: the `wanted` cells that lie in it in part, and so many points in each.

        The cells are flat indices in the region. The points are (cell, point, 3): in cells from the
        centre, along the grid's own axes and upward. A sliver that no line meets is passed over.
        """
        depth, height, width = size_of(box_of(self.target, region))
        is_wanted = np.zeros((depth, height * width), bool)
        is_wanted.flat[wanted] = True
        upward = 1.0 if self.solids is None else self.solids.lattice.upward
        for intercepts in self._intercepts(region, is_wanted.max(axis=0)):
            columns, proportions = intercepts.proportions(intercepts.column, depth)
            is_partial = (proportions > 0) & (proportions < WHOLE) & is_wanted[:, columns].T
            position, level = np.nonzero(is_partial)
            if level.size:
                points = _spread_along(intercepts, columns[position], level, count)
                yield level * (height * width) + columns[position], points * [1, 1, upward]

    def _intercepts(self, region: graph.Region, wanted: Array) -> Iterator[Intercepts]:
        is_cut, outline = self._outline_in(region)
        if self.solids is None:
            depth = size_of(box_of(self.target, region))[0]
            batches = _whole_lines(np.flatnonzero(wanted & is_cut), depth)
        else:
            fewest = max(self.solids.fewest_lines, _FEWEST_LINES)
            batches = replace(self.solids, fewest_lines=fewest).intercepts(region, wanted)
        for intercepts in batches:
            kept = np.full(len(intercepts.part), True)
            if self.solid is not None:
                kept = intercepts.part == self.solid
            if (doubtful := kept & is_cut[intercepts.column]).any():
                x, y = self._in_plan(intercepts.where(doubtful), region).T
                kept[doubtful] = shapely_module().contains_xy(outline, x, y)
            yield intercepts.where(kept)

    def _outline_in(self, region: graph.Region) -> tuple[Array, Any]:
        """Whether the polygons cut each column; and those of them that lie here, as one."""
        _, rows, columns = box_of(self.target, region)
        count = int(np.prod(size_of((rows, columns))))
        if self.polygons is None:
            return np.zeros(count, bool), None
        shapely, footprints = shapely_module(), self.polygons.in_plan(rows, columns)
        covered = footprints.total(count)
        outline = shapely.union_all(self.polygons.geometries(np.unique(footprints.shape)))
        shapely.prepare(outline)
        return (covered > 0) & (covered < WHOLE), outline

    def _in_plan(self, intercepts: Intercepts, region: graph.Region) -> Array:
        """Where the lines stand, in the polygons' own coordinates."""
        assert self.polygons is not None and self.polygons.coordinates is not None
        _, rows, columns = box_of(self.target, region)
        row, column = np.divmod(intercepts.column, columns.stop - columns.start)
        centres = np.column_stack([column + columns.start, row + rows.start]) + 0.5
        offsets = spread_in_plan(intercepts.lines_a_cell)[intercepts.line]
        return centres + offsets * np.sign(self.polygons.coordinates.steps)


def _whole_lines(columns: Array, depth: int) -> Iterator[Intercepts]:
    for start in range(0, len(columns), _COLUMNS_AT_ONCE):
        some = columns[start : start + _COLUMNS_AT_ONCE]
        position, line = counting(np.full(len(some), _LINES_IN_A_POLYGON))
        ends = np.zeros(len(line)), np.full(len(line), float(depth))
        yield Intercepts(_LINES_IN_A_POLYGON, np.zeros_like(line), some[position], line, *ends)


def _spread_along(intercepts: Intercepts, columns: Array, levels: Array, count: int) -> Array:
    """Points in each of these cells, as (cell, point, 3).

    A cell's stretches are laid end to end, with neighbouring lines together, and equal steps along
    them pick the lines. The heights on those lines are spread evenly too.
    """
    plan = spread_in_plan(intercepts.lines_a_cell)
    rank = _hilbert_ranks(intercepts.lines_a_cell)[intercepts.line]
    ordered = intercepts.where(np.lexsort((intercepts.low, rank, intercepts.column)))
    first = np.searchsorted(ordered.column, columns)
    cell, step = counting(np.searchsorted(ordered.column, columns, "right") - first)
    stretches = ordered.where(first[cell] + step)
    low, high = (
        (np.clip(end - levels[cell], 0, 1) * _TICKS).round().astype(np.int64)
        for end in (stretches.low, stretches.high)
    )
    passed = np.append(0, np.cumsum(high - low))  # before each stretch

    def reached(groups: Array, chosen: Array, fractions: Array) -> tuple[Array, Array]:
        """The stretch that lies so far through each chosen group, and how far up it that is."""
        start, stop = (passed[np.searchsorted(groups, chosen, side)] for side in ("left", "right"))
        along = start + ((stop - start) * fractions).astype(np.int64)
        stretch = np.searchsorted(passed, along, "right") - 1
        return stretch, low[stretch] + along - passed[stretch]

    across, upward = spread_in_plan(count).T + 0.5
    on_line = reached(cell, np.arange(len(columns))[:, None], across * (1 - 1e-4))[0]
    lines = np.append(0, np.cumsum((np.diff(cell) != 0) | (np.diff(stretches.line) != 0)))
    heights = reached(lines, lines[on_line], upward)[1] / _TICKS - 0.5
    return np.dstack([plan[stretches.line[on_line]], heights])


@functools.cache
def _hilbert_ranks(lines: int) -> Array:
    """Where each line of a cell stands along Hilbert's curve, which keeps neighbours together."""
    x, y = ((spread_in_plan(lines) + 0.5) * 2**10).astype(int).T
    ranks = np.zeros(lines, int)
    for side in 2 ** np.arange(9, -1, -1):
        right, upper = x >= side, y >= side
        ranks = 4 * ranks + (3 * right ^ upper)
        x, y = x % side, y % side
        x, y = np.where(right & ~upper, [side - 1 - x, side - 1 - y], [x, y])
        x, y = np.where(upper, [x, y], [y, x])
    return ranks
