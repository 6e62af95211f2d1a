"""The size of the blocks to krige, and the points that stand for each."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xmg.core.checks import Array, Labelled, Lengths, whole
from xmg.core.errors import InputError, advice, warn
from xmg.geometry.cell_parts import CellParts
from xmg.samples.sample_set import SampleSet
from xmg.search.finder import search_matrix
from xmg.search.neighbourhood import Search
from xmg.space.anisotropy import check_lengths, scaling
from xmg.space.axes import in_degrees
from xmg.space.targets import Cells, Target, Warp, cell_size, to_world
from xmg.variography.model import Model, main_anisotropy

_FEWEST = (4, 4, 2)
_MOST = (8, 8, 6)
_PER_RANGE = 8  # points
_MAX_POINTS = 1024
_PATCH = 1e6  # metres
_FEWEST_IN_A_PART = 32  # points, which lie less evenly there than in a whole block


class Placement(NamedTuple):
    """Where some points or blocks lie."""

    cells: Array  # which of a job's cells they stand for
    centres: Array  # as (cell, 3)
    # From a block's centre to its points, as (cell, point, 3). One row serves blocks alike.
    offsets: Array | None = None

    def batches(self, size: int) -> Iterator["Placement"]:
        for start in range(0, len(self.cells), size):
            yield self.where(slice(start, start + size))

    def where(self, rows: slice | Array) -> "Placement":
        offsets = self.offsets
        if offsets is not None and len(offsets) > 1:
            offsets = offsets[rows]
        return Placement(self.cells[rows], self.centres[rows], offsets)

    def flattened(self, flattening: Warp | None, centre: Array) -> "Placement":
        """Both are less `centre`. Each block then has a shape of its own."""
        if flattening is None:
            return self
        centres = flattening(self.centres + centre)
        if self.offsets is None:
            return Placement(self.cells, centres - centre)
        points = flattening((self.centres + centre)[:, None] + self.offsets)
        return Placement(self.cells, centres - centre, points - centres[:, None])

    @property
    def points_a_cell(self) -> int:
        return 1 if self.offsets is None else self.offsets.shape[1]


@dataclass(frozen=True)
class Support:
    sizes: tuple[float, ...]  # along the target's own axes
    counts: tuple[int, ...]
    azimuth: float
    is_cell: bool = False  # whether each block is the grid's own cell
    parts: CellParts | None = None  # if so, it is cut to these

    @classmethod
    def of(
        cls,
        block: bool | Lengths | None,
        discretisation: int | Sequence[int] | None,
        source: Labelled,
        metrics: Sequence[Array],
    ) -> "Support | None":
        """None for points. `metrics` are as from `range_metrics`."""
        block = bool(block) if isinstance(block, np.bool_) else block
        if block is None or block is False:
            if discretisation is not None:
                raise InputError(
                    advice("discretisation is for blocks. Give {block}, or a size.", block=True)
                )
            return None
        target = Target.levelled(source)
        sizes = _cell_size(source, target) if block is True else check_lengths(block, "block")
        support = cls(_each_axis(sizes, target.ndim, "block"), (), target.azimuth)
        if discretisation is None:
            wanted = np.ceil(_PER_RANGE * support._spans(metrics) - 1e-9)
            counts = np.clip(wanted, _FEWEST[: target.ndim], _MOST[: target.ndim]).tolist()
        else:
            counts = _each_axis(np.ravel(discretisation).tolist(), target.ndim, "discretisation")
        counts = [whole(count, "discretisation") for count in counts]
        if math.prod(counts) > _MAX_POINTS:
            raise InputError(f"discretisation makes over {_MAX_POINTS:,} points. Give fewer.")
        is_cell = block is True or _is_cell_size(support.sizes, source, target)
        return cls(support.sizes, tuple(counts), target.azimuth, is_cell)

    def cut_to(self, parts: CellParts | None) -> "Support":
        return replace(self, parts=parts) if self.is_cell else self

    def _in_map(self, vectors: Array) -> Array:
        x, y, z = np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1]))).T
        return np.column_stack([*to_world(x, y, self.azimuth, (0, 0)), z])

    @property
    def offsets(self) -> Array:
        """From a block's centre to the middles of its equal parts, as (point, 3)."""
        axes = zip(self.counts, self.sizes)
        lines = [((np.arange(n) + 0.5) / n - 0.5) * size for n, size in axes]
        return self._in_map(np.column_stack([axis.ravel() for axis in np.meshgrid(*lines)]))

    def placed(self, cells: Cells, centre: Array) -> Iterator[Placement]:
        """The blocks of these cells, less `centre`, in groups that lie alike.

        On the globe each lies level, and those within some degrees of one another share a plane.
        """
        locations = cells.locations(centre)
        whole = Placement(np.arange(len(locations)), locations, self.offsets[None])
        if (globe := cells.target.globe) is not None:
            in_patches = np.round((locations + centre) / _PATCH)
            patches, patch = np.unique(in_patches, axis=0, return_inverse=True)
            for number, axes in enumerate(globe.level_axes(patches * _PATCH)):
                level = whole._replace(offsets=self.offsets[None, :, :2] @ axes)
                yield level.where(patch.ravel() == number)
            return
        is_whole = np.ones(len(locations), bool)
        for partial in self._in_parts(cells, locations):
            is_whole[partial.cells] = False
            yield partial
        yield whole.where(is_whole)

    def _in_parts(self, cells: Cells, locations: Array) -> Iterator[Placement]:
        """The centre of a partial block, around which it is searched, is that of its points."""
        if self.parts is None:
            return
        count = max(math.prod(self.counts), _FEWEST_IN_A_PART)
        wanted = np.arange(len(locations)) if cells.index is None else cells.index
        for partial, points in self.parts.points(cells.region, wanted, count):
            along_axes = points.reshape(-1, 3)[:, : len(self.sizes)] * self.sizes
            offsets = self._in_map(along_axes).reshape(points.shape)
            index, middles = np.searchsorted(wanted, partial), offsets.mean(axis=1)
            yield Placement(index, locations[index] + middles, offsets - middles[:, None])

    def _lengths(self, metric: Array) -> Array:
        return np.linalg.norm(self._in_map(np.diag(self.sizes)) @ metric.T, axis=1)

    def _spans(self, metrics: Sequence[Array]) -> Array:
        """Each edge, in ranges of the least continuous model."""
        return np.max([np.zeros(len(self.sizes)), *map(self._lengths, metrics)], axis=0)

    def check(self, samples: SampleSet, metrics: Sequence[Array], search: Search) -> None:
        remedy = "Krige smaller blocks; or simulate a fine grid, and average it to these."
        spans = self._spans(metrics)  # a thin vein fills only the most continuous direction
        if (span := spans.min() if self.parts and self.parts.is_thin else spans.max()) > 1.001:
            warn(
                f"A block is {span:.2g} times as long as the model's range, so its distribution is "
                f"only roughly that of one Gaussian score. {remedy}"
            )
        elif self._outgrows(search, samples):
            warn(
                "A block is larger than the search reaches from its centre, so it misses samples "
                f"within it. Widen the search. {remedy}"
            )

    def _outgrows(self, search: Search, samples: SampleSet) -> bool:
        if search.radius is not None and self._lengths(search_matrix(search, (), ())).max() > 2:
            return True
        if search.max_samples is None:
            return False
        x, y, z = samples.points.T
        along = np.column_stack([*to_world(x, y, -self.azimuth, (0, 0)), z])[:, : len(self.sizes)]
        boxes = np.floor((along - along.min(axis=0)) / self.sizes)
        keys = boxes @ np.cumprod([1, *boxes.max(axis=0)[:-1] + 1])
        counts = np.unique(keys, return_counts=True)[1]
        return bool(np.median(counts) > search.max_samples)

    @property
    def record(self) -> dict[str, list]:
        return {"block": list(self.sizes), "discretisation": list(self.counts)}


def range_metrics(models: Iterable[Model]) -> list[Array]:
    """For each model that has a structure, the matrix that turns an offset into its main ranges."""
    return [scaling(*main_anisotropy(model)) for model in models if model.structures]


def _cell_size(source: Labelled, target: Target) -> tuple[float, ...]:
    if not target.is_grid:
        raise InputError(
            advice("Points have no cell for {block} to take. Give the block's size.", block=True)
        )
    if in_degrees(source):
        raise InputError("Cells in degrees differ in size. Give the block's size, in metres.")
    return cell_size(source, target)


def _is_cell_size(sizes: Sequence[float], source: Labelled, target: Target) -> bool:
    try:
        return bool(np.allclose(sizes, _cell_size(source, target), rtol=1e-6, atol=0))
    except InputError:  # there are no cells of one size
        return False


def placements(cells: Cells, support: Support | None, centre: Array) -> Iterator[Placement]:
    """Of points, or of blocks."""
    if support is not None:
        return support.placed(cells, centre)
    locations = cells.locations(centre)
    return iter([Placement(np.arange(len(locations)), locations)])


def _each_axis(numbers: Sequence[Any], ndim: int, name: str) -> tuple[Any, ...]:
    if len(numbers) not in (1, ndim):
        raise InputError(
            f"{name} has {len(numbers)} numbers. Give one, or one for each of {ndim} axes."
        )
    return tuple(numbers) * (ndim // len(numbers))
