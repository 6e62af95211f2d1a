"""Sequential Gaussian simulation of a whole grid in one task."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from xmg.compute.jit import inline, kernel
from xmg.compute.normal_kernel import below, quantile
from xmg.compute.simd import LANES, address, load, splat, store
from xmg.compute.workers import task_memory
from xmg.core.checks import Array
from xmg.core.errors import InputError, advice
from xmg.kriging.sequential import PathSegment, path_weights
from xmg.samples.duplicates import location_labels
from xmg.samples.sample_set import canonical_order
from xmg.simulation.field import NOISE, PATH, Field
from xmg.space.targets import Cells, Target

_TILE = 32


@inline
def _one_step(
    neighbours: Any, count: int, weights: Any, sd: float, offset: int, state: Array
) -> None:
    """Whole rows are read in turn, which lets the processor fetch ahead."""
    values, width = address(state), state.shape[1]
    for r in range(width):
        values[offset + r] *= sd
    for k in range(0, count, 4):
        rows = (neighbours[k], neighbours[k + 1], neighbours[k + 2], neighbours[k + 3])
        for r in range(0, width - LANES + 1, LANES):
            value = load(values, offset + r)
            for j in range(4):
                value += splat(weights[k + j]) * load(values, rows[j] * width + r)
            store(values, offset + r, value)
        for r in range(width - width % LANES, width):
            result = values[offset + r]
            for j in range(4):
                result += weights[k + j] * values[rows[j] * width + r]
            values[offset + r] = result


@kernel
def _steps_as_needed(
    neighbours: Array, counts: Array, weights: Array, sd: Array, first: int, order: Array,
    done: Array, stack: Array, state: Array,
) -> None:  # fmt: skip
    """Each point in `order`, after those of its neighbours that are not yet done."""
    for wanted in order:
        stack[0], depth = wanted, 1 - done[first + wanted]
        while depth:
            i, k = stack[depth - 1], 0
            listed = address(neighbours[i])
            while k < counts[i] and address(done)[listed[k]]:
                k += 1
            if k < counts[i]:
                stack[depth], depth = listed[k] - first, depth + 1
                continue
            offset = (first + i) * state.shape[1]
            _one_step(listed, counts[i], address(weights[i]), sd[i], offset, state)
            done[first + i], depth = 1, depth - 1


def follow_path(segment: PathSegment, state: Array) -> None:
    """The leg's rows of `state` hold standard noise, and become values, for all realizations.

    The values are those of going along the path. Going from place to place keeps rows in the cache.
    """
    done = (np.arange(segment.first + len(segment.sd)) < segment.first).astype(np.int8)
    _steps_as_needed(*segment, done, np.empty(len(segment.sd), np.int64), state)


@kernel
def to_columns(rows: Array, column: int, state: Array) -> None:
    """state[:, column + k] = rows[k], several times as fast as NumPy does it."""
    for i in range(rows.shape[1]):
        for k in range(len(rows)):
            state[i, column + k] = rows[k, i]


@kernel
def from_rows(state: Array, picks: Array, mean: float, values: Array) -> None:
    """values = state[picks].T + mean, likewise."""
    for start in range(0, len(picks), _TILE):
        for r in range(len(values)):
            out, source = address(values[r]), address(state)
            for c in range(start, min(start + _TILE, len(picks))):
                out[c] = source[address(picks)[c] * len(values) + r] + mean


@inline
def _truncated(mean: float, sd: float, low: float, high: float, uniform: float) -> float:
    """A normal draw between two limits, worked out in the lower tail for precision."""
    a, b = (low - mean) / sd, (high - mean) / sd
    sign = -1.0 if a + b > 0 else 1.0
    start, stop = below(min(sign * a, sign * b)), below(max(sign * a, sign * b))
    value = mean + sd * sign * quantile(start + uniform * (stop - start))
    return min(max(value, low + 1e-9), high - 1e-9)


@kernel
def gibbs_sweeps(
    starts: Array,
    rows: Array,
    entries: Array,
    free: Array,
    limits: Array,
    uniforms: Array,
    values: Array,
    residuals: Array,
) -> None:
    """Redraw each `free` value within its limits, given the others, once a row of `uniforms`.

    The precision matrix is A^T A, for a sparse A given by columns; `residuals` is A @ values.
    """
    for sweep in range(len(uniforms)):
        for number in range(len(free)):
            i = free[number]
            precision = pull = 0.0
            for k in range(starts[i], starts[i + 1]):
                precision += entries[k] ** 2
                pull += entries[k] * residuals[rows[k]]
            mean, sd = values[i] - pull / precision, 1 / math.sqrt(precision)
            drawn = _truncated(mean, sd, limits[i, 0], limits[i, 1], uniforms[sweep, number])
            for k in range(starts[i], starts[i + 1]):
                residuals[rows[k]] += entries[k] * (drawn - values[i])
            values[i] = drawn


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
            f"GB in each task, and there is {available / 1000000000.0:.3g} GB. ",
            advice("Use {method}, which works chunk by chunk.", method="spectral"),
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
        distinct = target.is_grid and target.globe is None  # there a row of cells may be a pole
        twins = np.arange(len(locations)) if distinct else location_labels(locations)
        if not len(field.points):
            return twins
        bound, east = 2 * field.resolution, np.sort(field.points[:, 0])
        following = east[np.searchsorted(east, locations[:, 0] - bound).clip(max=len(east) - 1)]
        near = np.flatnonzero(np.abs(following - locations[:, 0]) <= 2 * bound)  # seldom many
        gap, sample = cKDTree(field.points).query(locations[near], distance_upper_bound=bound)
        source = len(field.points) + twins
        source[near[gap < math.inf]] = sample[gap < math.inf]
        return source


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
    """A random order of the cells; those of coarser grids first, to keep the long ranges."""
    level = np.zeros(len(cells))
    if len(shape) > 1:
        bits = np.bitwise_or.reduce(np.unravel_index(cells, shape)) | 2**_LEVELS
        level = np.log2(bits & -bits)
    return np.argsort(random.random(len(cells)) - level)
