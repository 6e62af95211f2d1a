"""The size of the blocks to krige, and the points that stand for each."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmg.core.checks import Array, Labelled, Lengths, whole
from xmg.core.errors import InputError, advice, warn
from xmg.samples.sample_set import SampleSet
from xmg.search.finder import search_matrix
from xmg.search.neighbourhood import Search
from xmg.space.anisotropy import check_lengths, scaling
from xmg.space.axes import in_degrees
from xmg.space.globe import Globe
from xmg.space.targets import Target, cell_size, to_world
from xmg.variography.model import Model, main_anisotropy

_FEWEST = (4, 4, 2)
_MOST = (8, 8, 6)
_PER_RANGE = 8  # points
_MAX_POINTS = 1024
_PATCH = 1e6  # metres


@dataclass(frozen=True)
class Support:
    sizes: tuple[float, ...]  # along the target's own axes
    counts: tuple[int, ...]
    azimuth: float

    @classmethod
    def of(
        cls,
        block: bool | Lengths | None,
        discretisation: int | Sequence[int] | None,
        source: Labelled,
        models: Sequence[Model],
    ) -> "Support | None":
        """None for points."""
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
            wanted = np.ceil(_PER_RANGE * support._spans(models) - 1e-9)
            counts = np.clip(wanted, _FEWEST[: target.ndim], _MOST[: target.ndim]).tolist()
        else:
            counts = _each_axis(np.ravel(discretisation).tolist(), target.ndim, "discretisation")
        counts = [whole(count, "discretisation") for count in counts]
        if math.prod(counts) > _MAX_POINTS:
            raise InputError(f"discretisation makes over {_MAX_POINTS:,} points. Give fewer.")
        return cls(support.sizes, tuple(counts), target.azimuth)

    def _in_map(self, vectors: Array) -> Array:
        x, y, z = np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1]))).T
        return np.column_stack([*to_world(x, y, self.azimuth, (0, 0)), z])

    @property
    def offsets(self) -> Array:
        """From a block's centre to the middles of its equal parts, as (point, 3)."""
        axes = zip(self.counts, self.sizes)
        lines = [((np.arange(n) + 0.5) / n - 0.5) * size for n, size in axes]
        return self._in_map(np.column_stack([axis.ravel() for axis in np.meshgrid(*lines)]))

    def placed(self, locations: Array, globe: Globe | None) -> Iterator[tuple[Array | None, Array]]:
        """The blocks that lie alike, or None for all of them; and their `offsets`.

        On the globe each lies level, and those within some degrees of one another share a plane.
        """
        if globe is None:
            yield None, self.offsets
            return
        patches, patch = np.unique(np.round(locations / _PATCH), axis=0, return_inverse=True)
        for number, axes in enumerate(globe.level_axes(patches * _PATCH)):
            yield np.flatnonzero(patch.ravel() == number), self.offsets[:, :2] @ axes

    def _lengths(self, metric: Array) -> Array:
        return np.linalg.norm(self._in_map(np.diag(self.sizes)) @ metric.T, axis=1)

    def _spans(self, models: Sequence[Model]) -> Array:
        """Each edge, in ranges of the main structure of the least continuous model."""
        by_model = [self._lengths(scaling(*main_anisotropy(m))) for m in models if m.structures]
        return np.max([np.zeros(len(self.sizes)), *by_model], axis=0)

    def check(self, samples: SampleSet, models: Sequence[Model], search: Search) -> None:
        remedy = "Krige smaller blocks; or simulate a fine grid, and average it to these."
        if (span := self._spans(models).max()) > 1.001:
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


def _cell_size(source: Labelled, target: Target) -> tuple[float, ...]:
    if not target.is_grid:
        raise InputError(
            advice("Points have no cell for {block} to take. Give the block's size.", block=True)
        )
    if in_degrees(source):
        raise InputError("Cells in degrees differ in size. Give the block's size, in metres.")
    return cell_size(source, target)


def _each_axis(numbers: Sequence[Any], ndim: int, name: str) -> tuple[Any, ...]:
    if len(numbers) not in (1, ndim):
        raise InputError(
            f"{name} has {len(numbers)} numbers. Give one, or one for each of {ndim} axes."
        )
    return tuple(numbers) * (ndim // len(numbers))
