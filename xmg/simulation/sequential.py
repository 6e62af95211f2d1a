"""Sequential Gaussian simulation of a whole grid in one task."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from xmg.compute import graph
from xmg.compute.workers import task_memory
from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.kriging.sequential import path_weights
from xmg.samples.duplicates import location_labels
from xmg.samples.sample_set import canonical_order
from xmg.simulation.field import NOISE, PATH, Field
from xmg.simulation.path_kernel import follow_path, from_rows, to_columns
from xmg.space.targets import Target

SHARED = 100  # realizations on one path. Changing it would change every result.
_BATCH_BYTES = 2**27
_AT_ONCE = 16  # realizations whose noise is drawn together: two cache lines of each row
NODE_BYTES = 450


def batch_size(cells: int, shared_path: bool) -> int:
    """Realizations in a task. It divides SHARED, and has no effect on their values."""
    fitting = [size for size in (100, 50, 25, 10, 5, 2) if 8 * cells * size <= _BATCH_BYTES]
    size = fitting[0] if fitting and shared_path else 1
    needed = cells * (NODE_BYTES + 24 * size)
    available = task_memory()
    if needed > available or cells >= 2**31:
        raise InputError(
            f"Sequential simulation of {cells:,} cells needs about {needed / 1e9:.3g} GB in each "
            f'task, and there is {available / 1e9:.3g} GB. Use method="spectral", which works '
            "block by block."
        )
    return size


@dataclass(frozen=True)
class Sequential:
    field: Field
    target: Target
    shared_path: bool

    def __call__(self, region: graph.Region, mask: Array | None = None) -> dict[str, Array]:
        field = self.field
        numbers = range(region[0].start, region[0].stop)
        order, cells = self._in_canonical_order()
        wanted = np.arange(len(cells)) if mask is None else np.flatnonzero(mask[0].ravel()[order])
        source = self._twins(cells, wanted)
        known = len(field.points)
        free = wanted[source[wanted] == len(field.points) + wanted]
        random = field.random(PATH, numbers[0] // SHARED if self.shared_path else numbers[0])
        path = multigrid_path(self.target.shape, free, random)

        state = np.empty((known + len(path) + 1, len(numbers)))
        state[:known] = field.data(numbers)
        state[-1] = np.nan
        room = np.empty((min(len(numbers), _AT_ONCE), len(path)))
        for start in range(0, len(numbers), _AT_ONCE):
            noise = room[: len(numbers) - start]
            for row, k in zip(noise, numbers[start:]):
                field.random(NOISE, k).standard_normal(out=row)
            to_columns(noise, start, state[known:-1])
        points = np.vstack([field.points, cells[path]])
        for segment in path_weights(
            points, known, field.model, field.search, field.resolution, field.holes
        ):
            follow_path(segment, state)

        blank = len(state) - 1
        rows = np.append(np.arange(known), np.full(len(cells), blank))
        rows[known + path] = known + np.arange(len(path))
        picks = np.full(len(cells), blank)
        picks[order[wanted]] = rows[source[wanted]]
        values = np.empty((len(numbers), len(cells)))
        from_rows(state, picks, float(field.mean), values)
        return {"values": values.reshape(-1, *self.target.shape)}

    def _in_canonical_order(self) -> tuple[Array, Array]:
        """The cells with every axis ascending, or sorted if they are points; and their numbers."""
        target = self.target
        cells = target.points(target.everything, self.field.centre)
        if not target.is_grid:
            order = canonical_order(cells)
        else:
            axes = dict(zip(target.along, target.columns))
            sorts = [np.argsort(axes[axis]) for axis in range(len(target.shape))]
            order = np.arange(len(cells)).reshape(target.shape)[np.ix_(*sorts)].ravel()
        return order, cells[order]

    def _twins(self, cells: Array, wanted: Array) -> Array:
        """For each cell, what stands at its location first: a sample, or len(samples) + a cell."""
        field = self.field
        source = len(field.points) + np.arange(len(cells))
        if not self.target.is_grid and len(wanted):
            source[wanted] = source[wanted[location_labels(cells[wanted])]]
        if len(field.points):
            gap, sample = cKDTree(field.points).query(
                cells, distance_upper_bound=2 * field.resolution
            )
            source = np.where(gap < math.inf, sample, source)
        return source


_LEVELS = 5


def multigrid_path(shape: tuple[int, ...], cells: Array, random: Any) -> Array:
    """The cells in random order, but those of coarser grids first, for the sake of long ranges."""
    level = np.zeros(len(cells))
    if len(shape) > 1:
        bits = np.bitwise_or.reduce(np.unravel_index(cells, shape)) | 2**_LEVELS
        level = np.log2(bits & -bits)
    return cells[np.argsort(random.random(len(cells)) - level)]
