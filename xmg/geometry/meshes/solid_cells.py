"""Solids and surfaces on a target: the proportion of each cell in them, and the points in them.

A proportion is exact along z, and averaged over vertical lines that are spread through the cell.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from xmg.compute import graph
from xmg.core.checks import Array, Labelled
from xmg.core.errors import InputError, warn
from xmg.geometry.footprints import CellCoordinates, Footprints, box_of, filled_between, size_of
from xmg.geometry.meshes.body import Body
from xmg.geometry.meshes.mesh import Mesh, extent_text
from xmg.space.axes import axis_names, with_depth_as_z
from xmg.space.frames import Frame
from xmg.space.targets import Target, cell_size, to_world

_LINES_AT_ONCE = 2**15
_LINES_A_CELL = (400, 200, 100, 40, 20)
_LINES_UNDER_A_SURFACE = 10
_ENOUGH = 100_000  # lines through a whole solid
_TOO_MANY = 2_000_000


def spread_in_plan(count: int) -> Array:
    """Where so many lines stand, in cells from a cell's centre, as (line, 2).

    No two share an x or a y, so that a wall along an axis is met as finely as can be.
    """
    golden = np.arange(count) * (5**0.5 - 1) / 2 % 1
    ranks = np.column_stack([np.arange(count), np.argsort(np.argsort(golden))])
    return (ranks + 0.5) / count - 0.5


class Intercepts(NamedTuple):
    """The stretches of the lines through some columns of cells that lie in the rock."""

    lines_a_cell: int
    part: Array  # for each stretch: the solid that it lies in,
    column: Array  # its column's flat index in a chunk's plan,
    line: Array  # which of that column's lines it is on,
    low: Array  # and its ends, in cells from the edge of the chunk's first level
    high: Array

    def where(self, rows: Array) -> "Intercepts":
        return Intercepts(self.lines_a_cell, *(values[rows] for values in self[1:]))

    def proportions(self, groups: Array, levels: int) -> tuple[Array, Array]:
        """The distinct groups of stretches; and the proportions of each, as (group, level)."""
        distinct, group = np.unique(groups, return_inverse=True)
        ends, signs = np.append(self.high, self.low), np.repeat([1.0, -1.0], len(group))
        lengths = filled_between(np.tile(group, 2), ends, signs, (len(distinct), levels))
        # An end that lies on a cell's face must not leave a trace of rock beyond it.
        return distinct, np.clip((lengths / self.lines_a_cell).round(6), 0, 1)


@dataclass(frozen=True)
class Lattice:
    """A 3D grid's cells, in the frame of meshes."""

    cells: Target  # on (z, y, x), also where one of those does not vary
    coordinates: CellCoordinates
    sizes: tuple[float, ...]  # of a cell

    @classmethod
    def of(cls, grid: Labelled) -> "Lattice":
        names = axis_names(grid).values()
        axes = xr.Dataset(coords={name: grid[name].variable.set_dims([name]) for name in names})
        cells = Target.as_given(axes).moved(Frame.of(grid), Frame.for_distances(grid))
        return cls(cells, CellCoordinates.of(grid, 3), cell_size(grid, cells))

    def in_cells(self, points: Array) -> Array:
        """As `CellCoordinates`, from the frame of meshes."""
        x, y, z = points.T
        if self.cells.projection is not None:
            x, y = self.cells.projection.inverse(x, y)
        return self.coordinates(np.column_stack([x, y, z / self.cells.z_scale]))

    def levels(self, heights: Array) -> Array:
        """Likewise, for heights alone."""
        first, step = self.coordinates.first[2], self.coordinates.steps[2]
        return (heights / self.cells.z_scale - first) / step + 0.5

    @property
    def upward(self) -> float:
        """1 if its levels count upward, and -1 if they count downward."""
        return float(np.sign(self.coordinates.steps[2] * self.cells.z_scale))

    def thickness(self, solid: Mesh) -> float:
        """In cells: twice its volume over its surface, which for a sheet is just that."""
        corners = self.in_cells(solid.vertices)[solid.faces]
        sides = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        return float(4 * solid.volume / np.prod(self.sizes) / np.linalg.norm(sides, axis=1).sum())

    def holds(self, solid: Mesh) -> bool:
        """Whether all of it lies in the grid."""
        corners = self.in_cells(solid.vertices)
        slack = 1e-6 * np.ptp(corners, axis=0)
        return not ((corners < -slack) | (corners > self.cells.shape[::-1] + slack)).any()

    def proportion_held(self, solid: Mesh) -> float:
        """Of its volume, from vertical lines through all of it."""
        if self.holds(solid):
            return 1.0
        low, high = solid.bounds[:, :2]
        plan = low + (high - low) * (spread_in_plan(_LINES_AT_ONCE) + 0.5)
        line, bottom, top = solid.as_solid().stretches(plan)
        in_plan = self.in_cells(np.column_stack([plan[line], bottom]))[:, :2]
        levels, *others = self.cells.shape
        is_over = ((in_plan >= 0) & (in_plan <= others[::-1])).all(axis=1)
        ends = self.levels(np.array([bottom, top]))
        held, whole = (np.abs(np.diff(pair, axis=0)[0]) for pair in (ends.clip(0, levels), ends))
        return float(held[is_over].sum() / (whole.sum() or 1))

    def window(self, solid: Mesh) -> tuple[float, ...]:
        """The columns from and to, and the rows from and to, that it may touch."""
        corners = self.in_cells(solid.vertices)[:, :2]
        # On another map a straight edge bends.
        slack = 0 if self.cells.projection is None else 1 + 0.05 * np.ptp(corners, axis=0).max()
        if not np.isfinite(corners).all():
            return -np.inf, np.inf, -np.inf, np.inf
        ends = np.floor(corners.min(axis=0) - slack), np.ceil(corners.max(axis=0) + slack)
        return tuple(np.transpose(ends).ravel().tolist())

    def lines_for(self, solid: Mesh) -> int:
        """It depends on the cells' size alone, so that a part of a grid has the same shares."""
        columns = np.ptp(solid.bounds, axis=0)[:2].prod() / (self.sizes[0] * self.sizes[1])
        if columns * _LINES_A_CELL[-1] > _TOO_MANY:
            return 4
        return next((n for n in _LINES_A_CELL if n * columns <= _ENOUGH), _LINES_A_CELL[-1])


@dataclass(frozen=True)
class SolidsOnGrid:
    """A job: the `Footprints` of a body's parts in a chunk."""

    body: Body
    target: Target
    lattice: Lattice
    windows: tuple[tuple[float, ...], ...]  # of each solid
    lines: tuple[int, ...]  # a cell, for each solid. A column has the most that any there asks for.
    fewest_lines: int = 0
    only: tuple[float, ...] | None = None  # a window, beyond which no column is looked at

    @classmethod
    def of(cls, body: Body, target: Target, lattice: Lattice) -> "SolidsOnGrid":
        windows = tuple(map(lattice.window, body.solids))
        lines = tuple(map(lattice.lines_for, body.solids))
        fewest = max(lines, default=0) if body.same_lines else 0
        return cls(body, target, lattice, windows, lines, fewest)

    @property
    def count(self) -> int:
        return self.body.count

    def around(self, other: "SolidsOnGrid") -> "SolidsOnGrid":
        """Only in the columns that one more solid reaches, and cut as finely as that one."""
        return replace(
            self, only=other.windows[0], fewest_lines=max(self.fewest_lines, *other.lines)
        )

    def within(self, other: "SolidsOnGrid") -> "SolidsOnGrid":
        """Its part in one more solid, on the lines of `around`."""
        if not self.body.solids:
            body = replace(self.body, solids=other.body.solids)
            return replace(other, body=body, fewest_lines=_LINES_UNDER_A_SURFACE)
        body = replace(self.body, within=(*self.body.within, *other.body.solids))
        return replace(self.around(other), body=body)

    def reaches(self, region: graph.Region) -> bool:
        _, rows, columns = box_of(self.target, region)
        return any(0 not in size_of(_within(window, rows, columns)) for window in self.windows)

    def __call__(self, region: graph.Region) -> Footprints:
        depth, height, width = size_of(box_of(self.target, region))
        footprints = []
        for intercepts in self.intercepts(region):
            pairs = intercepts.part * (height * width) + intercepts.column
            pairs, proportions = intercepts.proportions(pairs, depth)
            pair, level = np.nonzero(proportions)
            part, column = np.divmod(pairs[pair], height * width)
            cell = level * (height * width) + column
            footprints.append(Footprints(part, cell, proportions[pair, level]))
        return Footprints.joined(footprints)

    def intercepts(self, region: graph.Region, wanted: Array | None = None) -> Iterator[Intercepts]:
        """Some columns at a time: of all that a solid reaches, or of those that are flagged."""
        box = box_of(self.target, region)
        lines = self._lines_by_column(*box[1:]).ravel()
        lines = lines if wanted is None else lines * wanted
        for count in np.unique(lines[lines > 0]).tolist():
            columns, step = np.flatnonzero(lines == count), _LINES_AT_ONCE // count
            for start in range(0, len(columns), step):
                yield self._through(columns[start : start + step], count, box)

    def _lines_by_column(self, rows: slice, columns: slice) -> Array:
        lines = np.full(size_of((rows, columns)), 0 if self.windows else _LINES_UNDER_A_SURFACE)
        for window, count in zip(self.windows, self.lines):
            reached = lines[_within(window, rows, columns)]
            np.maximum(reached, count, out=reached)
        inside = (slice(None),) if self.only is None else _within(self.only, rows, columns)
        kept = np.zeros_like(lines)
        kept[inside] = np.where(lines[inside] > 0, np.maximum(lines[inside], self.fewest_lines), 0)
        return kept

    def _through(self, columns: Array, count: int, box: graph.Region) -> Intercepts:
        levels, *plan = box
        row, column = np.divmod(columns, size_of(box)[2]) + np.array([[p.start] for p in plan])
        near = [
            number
            for number, (left, right, bottom, top) in enumerate(self.windows)
            if left <= column.max() and right > column.min()
            if bottom <= row.max() and top > row.min()
        ]
        body = replace(self.body, solids=tuple(self.body.solids[number] for number in near))
        cells = self.lattice.cells
        centres = cells.points((slice(0, 1), *plan), index=columns)[:, :2]
        x, y = (spread_in_plan(count) * self.lattice.sizes[:2]).T
        offsets = np.column_stack(to_world(x, y, cells.azimuth, (0, 0)))
        part, stretches = body.stretches(centres, offsets)
        ends = [self.lattice.levels(end) - levels.start for end in (stretches.low, stretches.high)]
        low, high = np.clip(np.sort(ends, axis=0), 0, levels.stop - levels.start)
        position, line = np.divmod(stretches.line, count)
        numbers = np.array(near or [0])[part]
        return Intercepts(count, numbers, columns[position], line, low, high).where(high > low)


def _within(window: tuple[float, ...], rows: slice, columns: slice) -> tuple[slice, ...]:
    """A window's part of a chunk's plan."""
    return tuple(
        slice(*(np.clip(ends, axis.start, axis.stop).astype(int) - axis.start))
        for ends, axis in ((window[2:], rows), (window[:2], columns))
    )


@dataclass(frozen=True)
class SolidsAtPoints:
    """A job: the `Footprints` of a body's parts among some points."""

    body: Body
    target: Target

    @property
    def count(self) -> int:
        return self.body.count

    def __call__(self, region: graph.Region) -> Footprints:
        part = self.body.part_at(self.target.points(region))
        held = np.flatnonzero(part >= 0)
        return Footprints(part[held], held, np.ones(len(held)))


def placed_solids(body: Body, source: Labelled) -> SolidsOnGrid | SolidsAtPoints:
    source = with_depth_as_z(source)
    target = Target.in_lengths(source)
    if target.ndim < 3:
        raise InputError("Solids and surfaces are 3D, and the target has no z. Give it one.")
    bounds = target.bounds()
    for solid in (*body.solids, *body.within):
        solid.as_solid()  # so that an open one is refused now
        if target.is_far_from(solid.bounds):
            warn(
                f"{solid.name} ({extent_text(solid.bounds)}) lies far from the target "
                f"({extent_text(bounds)}). Check that both use the same coordinates."
            )
    if target.is_grid and set(target.dims) <= set(axis_names(source).values()):
        return SolidsOnGrid.of(body.beside(source), target, Lattice.of(source))
    return SolidsAtPoints(body.beside(source), target)


def each_placed(solids: Sequence[Mesh], source: Labelled) -> list[SolidsOnGrid | SolidsAtPoints]:
    """Each alone, as by `placed_solids`, on cells that are worked out once."""
    if not solids:
        return []
    together = placed_solids(Body(tuple(solids)), source)
    if isinstance(together, SolidsAtPoints):
        return [replace(together, body=Body((solid,))) for solid in solids]
    return [
        replace(together, body=Body((solid,)), windows=(window,), lines=(lines,))
        for solid, window, lines in zip(solids, together.windows, together.lines)
    ]
