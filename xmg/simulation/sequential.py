"""Sequential Gaussian simulation of a whole grid in one task."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from xmg.compute.workers import task_memory
from xmg.core.checks import Array
from xmg.core.errors import InputError, Option
from xmg.kriging.sequential import path_weights
from xmg.samples.duplicates import location_labels
from xmg.samples.sample_set import canonical_order
from xmg.simulation.field import NOISE, PATH, Field
from xmg.simulation.path_kernel import follow_path, from_rows, to_columns
from xmg.space.targets import Cells, Target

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
            f"Sequential simulation of {cells:,} cells needs about {needed / 1000000000.0:.3g} "
            f"GB in each task, and there is {available / 1000000000.0:.3g} GB. Use ",
            Option("method", "spectral"),
            ", which works chunk by chunk.",
        )
    return size


@dataclass(frozen=True)
class Sequential:
    """A `FieldJob`.

    Its chunk is the whole target, and its cost follows the cells that it is given.
    """

    field: Field
    shared_path: bool

    def __call__(self, numbers: range, cells: Cells) -> Array:
        field, known = self.field, len(self.field.points)
        ranks = _canonical_ranks(cells, field.centre)
        order = np.argsort(ranks, kind="stable")
        locations = cells.locations(field.centre)[order]
        source = self._first_at_location(locations, cells.target)
        free = np.flatnonzero(source == known + np.arange(len(source)))
        random = field.random(PATH, numbers[0] // SHARED if self.shared_path else numbers[0])
        path = free[_multigrid_order(cells.target.shape, ranks[order[free]], random)]

        state = np.empty((known + len(path), len(numbers)))
        state[:known] = field.data(numbers)
        buffer = np.empty((min(len(numbers), _AT_ONCE), len(path)))
        for start in range(0, len(numbers), _AT_ONCE):
            noise = buffer[: len(numbers) - start]
            for row, number in zip(noise, numbers[start:]):
                field.random(NOISE, number).standard_normal(out=row)
            to_columns(noise, start, state[known:])
        points = np.vstack([field.points, locations[path]])
        for segment in path_weights(
            points, known, field.model, field.search, field.resolution, field.holes
        ):
            follow_path(segment, state)

        rows = np.arange(known + len(locations))
        rows[known + path] = known + np.arange(len(path))
        picks = np.empty(len(locations), np.int64)
        picks[order] = rows[source]
        values = np.empty((len(numbers), len(locations)))
        from_rows(state, picks, float(field.mean), values)
        return values

    def _first_at_location(self, locations: Array, target: Target) -> Array:
        """For each cell, what stands at its location first: a sample, or len(samples) + a cell."""
        field = self.field
        twins = np.arange(len(locations)) if target.is_grid else location_labels(locations)
        if not len(field.points):
            return twins
        gap, sample = cKDTree(field.points).query(
            locations, distance_upper_bound=2 * field.resolution
        )
        return np.where(gap < math.inf, sample, len(field.points) + twins)


def _canonical_ranks(cells: Cells, centre: Array) -> Array:
    """Each one's number in the target, were every axis ascending, or its points sorted."""
    target = cells.target
    index = np.arange(math.prod(target.shape)) if cells.index is None else cells.index
    if len(target.shape) == 1:  # only their order matters
        return np.argsort(canonical_order(cells.locations(centre)))
    if not target.is_grid:
        return np.argsort(canonical_order(target.points(target.everything, centre)))[index]
    columns = dict(zip(target.along, target.columns))
    positions = enumerate(np.unravel_index(index, target.shape))
    ranks = [np.argsort(np.argsort(columns[axis]))[along] for axis, along in positions]
    return np.ravel_multi_index(ranks, target.shape)


_LEVELS = 5


def _multigrid_order(shape: tuple[int, ...], cells: Array, random: np.random.Generator) -> Array:
    """A random order of the cells, but those of coarser grids first, for the sake of long
    ranges.
    """
    level = np.zeros(len(cells))
    if len(shape) > 1:
        bits = np.bitwise_or.reduce(np.unravel_index(cells, shape)) | 2**_LEVELS
        level = np.log2(bits & -bits)
    return np.argsort(random.random(len(cells)) - level)
