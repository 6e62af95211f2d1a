"""How well the samples inform each cell, and which of them is nearest."""

from dataclasses import dataclass, replace

import numpy as np

from xmg.compute import graph
from xmg.compute.graph import Once
from xmg.core.checks import Array, Labelled
from xmg.core.metadata import DISTANCE, GRID_MAPPING, HOLES, SPACING
from xmg.samples.duplicates import resolution
from xmg.samples.sample_set import SampleSet
from xmg.search.finder import NeighbourFinder
from xmg.search.neighbourhood import Search
from xmg.space.crs import mapping_of
from xmg.space.frames import Frame
from xmg.space.targets import Cells, Warp

_LONG_NAMES = {
    DISTANCE: "distance to the nearest sample",
    HOLES: "number of holes used",
    SPACING: "drill spacing",
}
# Anywhere in a square pattern, the three nearest holes are on average 0.64 to 0.71 sides away.
_SPACING_HOLES = 3
_SIDE = 1.5


def information_attrs(name: str, target: Labelled) -> dict[str, str]:
    units = Frame.for_distances(target).unit or Frame.of(target).unit
    attrs = {
        "long_name": _LONG_NAMES[name],
        "units": "1" if name == HOLES else units,
        "grid_mapping": GRID_MAPPING if mapping_of(target) is not None else None,
    }
    return {key: value for key, value in attrs.items() if value}


def _finder(
    samples: SampleSet, search: Search, matrix: Array | None = None
) -> Once[NeighbourFinder]:
    matrix = np.eye(3) if matrix is None else matrix
    points = samples.points - samples.centre
    return Once(NeighbourFinder, points, search, matrix, resolution(samples.points), samples.holes)


@dataclass(frozen=True)
class NearestValue:
    """A job: the value of one variable's nearest sample."""

    centre: Array
    values: Array
    finder: Once[NeighbourFinder]

    @classmethod
    def of(cls, samples: SampleSet) -> "NearestValue":
        return cls(samples.centre, samples.values[:, 0], _finder(samples, Search(1)))

    def __call__(self, cells: Cells) -> dict[str, Array]:
        neighbours, _ = self.finder().find(cells.locations(self.centre))
        return {"values": self.values[neighbours[:, 0]]}


@dataclass(frozen=True)
class Information:
    """A job: the distance to the nearest sample; and for drill holes, their number and spacing."""

    centre: Array
    points: Array
    holes: Array | None
    nearest: Once[NeighbourFinder]  # one sample; or one of each of the nearest holes
    used: Once[NeighbourFinder] | None
    flattening: Warp | None  # in which those are searched
    search_centre: Array

    @classmethod
    def of(
        cls, samples: SampleSet, search: Search | None = None, matrix: Array | None = None,
        flattening: Warp | None = None,
    ) -> "Information":  # fmt: skip
        """`search` and the rest are the kriging's; None stands for all the samples."""
        drilled = samples.holes is not None
        nearest = Search(_SPACING_HOLES, max_per_hole=1) if drilled else Search(1)
        flat = (
            samples if flattening is None else replace(samples, points=flattening(samples.points))
        )
        used = _finder(flat, search, matrix) if drilled and search else None
        centred, finder = samples.points - samples.centre, _finder(samples, nearest)
        return cls(samples.centre, centred, samples.holes, finder, used, flattening, flat.centre)

    @property
    def outputs(self) -> graph.Outputs:
        if self.holes is None:
            return {DISTANCE: ((), float)}
        return {DISTANCE: ((), float), HOLES: ((), np.int32), SPACING: ((), float)}

    def __call__(self, cells: Cells) -> dict[str, Array]:
        locations = cells.locations(self.centre)
        results = {name: np.full(len(locations), np.nan) for name in self.outputs}
        if self.holes is not None:
            searched = cells.following(self.flattening).locations(self.search_centre)
            results[HOLES] = self._holes_used(searched, self.holes)
        for some, neighbours, _ in self.nearest().slabs(locations):
            apart = self.points[neighbours[:, :-1]] - locations[some, None]
            distances = np.sqrt(np.einsum("cnx,cnx->cn", apart, apart))
            results[DISTANCE][some] = distances.min(axis=1)
            if distances.shape[1] == _SPACING_HOLES:
                results[SPACING][some] = _SIDE * distances.mean(axis=1)
        return results

    def _holes_used(self, locations: Array, holes: Array) -> Array:
        counts = np.full(len(locations), len(np.unique(holes)), np.int32)
        if self.used is None:
            return counts
        for some, neighbours, count in self.used().slabs(locations):
            listed = np.arange(neighbours.shape[1]) < count[:, None]
            used = np.sort(np.where(listed, holes[neighbours * listed], -1), axis=1)
            counts[some] = (np.diff(used, axis=1) > 0).sum(axis=1)  # each row starts with a -1
        return counts
