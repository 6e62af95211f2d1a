"""The cells that shapes touch, and the proportion of each. Only those cells are listed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from xmg.compute import graph
from xmg.core.checks import Array, Labelled
from xmg.core.metadata import SHARE
from xmg.space.axes import axes_of, step_of
from xmg.space.targets import Target, to_grid


class Footprints(NamedTuple):
    """A row for each pair of a shape and a cell that meet."""

    shape: Array  # its number
    cell: Array  # its flat index in a chunk
    proportion: Array  # of the cell

    @classmethod
    def joined(cls, parts: Iterable["Footprints"]) -> "Footprints":
        nothing = cls(np.empty(0, int), np.empty(0, int), np.empty(0))
        return cls(*map(np.concatenate, zip(nothing, *parts)))

    def where(self, rows: Array) -> "Footprints":
        return Footprints(*(column[rows] for column in self))

    def total(self, cells: int) -> Array:
        """The proportion of each of a chunk's cells that lies in any shape, if none overlap."""
        return np.bincount(self.cell, self.proportion, cells).astype(float)


class PlacedShapes(Protocol):
    """Shapes on a target. It is a job, which gives their footprints in one chunk of its cells."""

    @property
    def count(self) -> int: ...

    def __call__(self, region: graph.Region) -> Footprints: ...


def size_of(region: graph.Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def box_of(target: Target, region: graph.Region) -> tuple[slice, slice, slice]:
    """A grid's region as its levels, rows and columns. An axis that does not vary has one."""
    along = (*target.along, None)[:3]
    x, y, z = (slice(0, 1) if axis is None else region[axis] for axis in along)
    return z, y, x


def whole_columns(target: Target, per_cell: int = 1) -> graph.Chunks:
    """Chunks that hold every level of a grid, since one vertical line serves them all."""
    if target.ndim < 3 or target.along[2] is None or not target.is_grid:
        return target.chunks("auto", per_cell)
    levels, *plan = target.shape
    sizes = (levels, *graph.auto_chunks(plan, levels * per_cell))
    return target.chunks(dict(zip(map(str, target.dims), sizes)))


@dataclass(frozen=True)
class CellCoordinates:
    """Positions in cells from a grid's first corner, so that cell i runs from i to i + 1."""

    first: tuple[float, ...]  # the centre of the first cell, along the grid's own axes
    steps: tuple[float, ...]  # negative along an axis that descends
    azimuth: float
    origin: tuple[float, ...]

    @classmethod
    def of(cls, grid: Labelled, ndim: int) -> "CellCoordinates":
        """Along its first `ndim` axes."""
        target, axes = Target.as_given(grid), axes_of(grid)[:ndim]
        first = tuple(float(axis.values.flat[0]) for axis in axes)
        return cls(first, tuple(map(step_of, axes)), target.azimuth, target.origin)

    def __call__(self, points: Array) -> Array:
        """From (point, axis), on the grid's own map."""
        plan = to_grid(points[:, 0], points[:, 1], self.azimuth, self.origin)
        along = np.column_stack([*plan, *points.T[2:]])
        return (along - self.first) / self.steps + 0.5


def filled_between(columns: Array, heights: Array, weights: Array, shape: tuple[int, int]) -> Array:
    """As (column, level): the sum of each weight times the part of the cell under its height.

    Heights are counted in cells. A top adds, a bottom takes away, and what is left lies between.
    """
    count, levels = shape
    level, above = np.divmod(np.clip(heights, 0, levels), 1)
    cell = columns * (levels + 1) + level.astype(int)
    ending, partly = (
        np.bincount(cell, amount, count * (levels + 1)).reshape(count, levels + 1)
        for amount in (weights, weights * above)
    )
    return np.cumsum(ending[:, :0:-1], axis=1)[:, ::-1] + partly[:, :-1]


@dataclass(frozen=True)
class _Dense:
    shapes: PlacedShapes

    def __call__(self, region: graph.Region) -> dict[str, Array]:
        footprints, size = self.shapes(region), size_of(region)
        proportions = np.zeros((self.shapes.count, math.prod(size)))
        proportions[footprints.shape, footprints.cell] = footprints.proportion
        return {SHARE: proportions.reshape(-1, *size)}


def dense_proportions(shapes: PlacedShapes, target: Target) -> graph.LazyArray:
    """Of every shape in every cell."""
    chunks = whole_columns(target, shapes.count)
    outputs = {SHARE: ((shapes.count,), float)}
    return graph.map_chunks(SHARE, _Dense(shapes), chunks, outputs)[SHARE]


def dense_flags(shapes: PlacedShapes, points: Target) -> Array:
    """Whether each shape holds each point."""
    footprints = shapes(points.everything)
    flags = np.zeros((shapes.count, math.prod(points.shape)), bool)
    flags[footprints.shape, footprints.cell] = True
    return flags.reshape(-1, *points.shape)
