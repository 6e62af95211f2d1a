"""How well the samples inform each cell, and which of them is nearest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmg.compute import graph
from xmg.compute.graph import Once
from xmg.core.checks import Array
from xmg.core.names import DISTANCE, GRID_MAPPING, HOLES, SPACING
from xmg.core.types import Labelled
from xmg.samples.duplicates import resolution
from xmg.samples.sample_set import SampleSet
from xmg.search.finder import NeighbourFinder
from xmg.search.neighbourhood import Search
from xmg.space.axes import axis
from xmg.space.crs import length_unit_in, mapping_of
from xmg.space.targets import SEEN_IN, Target

_LONG_NAMES = {
    DISTANCE: "distance to the nearest sample",
    HOLES: "number of holes used",
    SPACING: "drill spacing",
}
# Anywhere in a square pattern, the three nearest holes are on average 0.64 to 0.71 sides away.
_SPACING_HOLES = 3
_SIDE = 1.5


def information(
    samples: SampleSet,
    search: Search | None,
    matrix: Array,
    target: Labelled,
    wanted: Any,
    chunks: graph.Chunks,
) -> dict[str, xr.Variable]:
    """Lazy. `search` and its `matrix` are the kriging's; None stands for all the samples."""
    cells = Target.of(target)
    drilled = samples.holes is not None
    nearest = Search(_SPACING_HOLES, max_per_hole=1) if drilled else Search(1)
    used = _finder(samples, search, matrix) if drilled and search else None
    points = samples.points - samples.centre
    job = _Informing(cells, samples.centre, points, samples.holes, _finder(samples, nearest), used)
    outputs: dict[str, Any] = {DISTANCE: ((), float)}
    if drilled:
        outputs.update({HOLES: ((), np.int32), SPACING: ((), float)})
    masks = [] if wanted is None else [wanted]
    arrays = graph.map_chunks("information", job, chunks, outputs, *masks)
    return {
        name: xr.Variable(cells.dims, array, _attrs(name, target)) for name, array in arrays.items()
    }


def _attrs(name: str, target: Labelled) -> dict[str, str]:
    own = axis(target, "x").attrs
    units = length_unit_in(own[SEEN_IN]) if SEEN_IN in own else own.get("units")
    attrs = {
        "long_name": _LONG_NAMES[name],
        "units": "1" if name == HOLES else units,
        "grid_mapping": GRID_MAPPING if mapping_of(target) is not None else None,
    }
    return {key: value for key, value in attrs.items() if value}


def nearest_values(samples: SampleSet, cells: Target, wanted: Any, chunks: graph.Chunks) -> Any:
    """The value of one variable's nearest sample in each wanted cell, lazily."""
    job = _Nearest(cells, samples.centre, samples.values[:, 0], _finder(samples, Search(1)))
    return graph.map_chunks("nearest", job, chunks, {"values": ((), float)}, wanted)["values"]


def _finder(
    samples: SampleSet, search: Search, matrix: Array | None = None
) -> Once[NeighbourFinder]:
    matrix = np.eye(3) if matrix is None else matrix
    points = samples.points - samples.centre
    return Once(NeighbourFinder, points, search, matrix, resolution(samples.points), samples.holes)


@dataclass(frozen=True)
class _Nearest:
    target: Target
    centre: Array
    values: Array
    finder: Once[NeighbourFinder]

    def __call__(self, region: graph.Region, wanted: Array) -> dict[str, Array]:
        chosen = np.flatnonzero(wanted)
        found = np.full(wanted.size, np.nan)
        cells = self.target.points(region, self.centre)[chosen]
        for some, neighbours, _ in self.finder().slabs(cells):
            found[chosen[some]] = self.values[neighbours[:, 0]]
        return {"values": found.reshape(wanted.shape)}


@dataclass(frozen=True)
class _Informing:
    target: Target
    centre: Array
    points: Array
    holes: Array | None
    nearest: Once[NeighbourFinder]  # one sample; or one of each of the nearest holes
    used: Once[NeighbourFinder] | None

    def __call__(self, region: graph.Region, *masks: Array) -> dict[str, Array]:
        cells = self.target.points(region, self.centre)
        chosen = np.flatnonzero(masks[0]) if masks else np.arange(len(cells))
        found = {DISTANCE: np.full(len(cells), np.nan)}
        if self.holes is not None:
            found[SPACING] = np.full(len(cells), np.nan)
            found[HOLES] = np.zeros(len(cells), np.int32)
            found[HOLES][chosen] = self._holes_used(cells[chosen], self.holes)
        for some, neighbours, _ in self.nearest().slabs(cells[chosen]):
            rows = chosen[some]
            apart = self.points[neighbours[:, :-1]] - cells[rows, None]
            distances = np.sqrt(np.einsum("cnx,cnx->cn", apart, apart))
            found[DISTANCE][rows] = distances.min(axis=1)
            if distances.shape[1] == _SPACING_HOLES:
                found[SPACING][rows] = _SIDE * distances.mean(axis=1)
        shape = [part.stop - part.start for part in region]
        return {name: array.reshape(shape) for name, array in found.items()}

    def _holes_used(self, cells: Array, holes: Array) -> Array:
        counts = np.full(len(cells), len(np.unique(holes)))
        if self.used is None:
            return counts
        for some, neighbours, count in self.used().slabs(cells):
            listed = np.arange(neighbours.shape[1]) < count[:, None]
            own = np.sort(np.where(listed, holes[neighbours * listed], -1), axis=1)
            counts[some] = (np.diff(own, axis=1) > 0).sum(axis=1)  # each row starts with a -1
        return counts
