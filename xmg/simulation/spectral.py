"""Spectral simulation, chunk by chunk: random waves, plus their kriged error at the data."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from xmg.compute import graph
from xmg.compute.graph import Once
from xmg.core.checks import Array
from xmg.kriging.system import System
from xmg.simulation.field import WAVES, Field, stream
from xmg.simulation.waves import Waves
from xmg.space.targets import Cells
from xmg.variography.model import Model

MOST_AT_ONCE = 100  # realizations in a task, which share each solve
_CELLS_AT_ONCE = 2**16
_ROW = 128  # cells, from which a longer one saves little


def with_long_rows(chunks: graph.Chunks) -> graph.Chunks:
    """Blocks of about the same size, in a shape that suits `Waves.on_grid`."""
    if len(chunks) < 2:
        return chunks
    shape, (*layers, rows, width) = list(map(sum, chunks)), map(max, chunks)
    wider = min(max(width, min(_ROW, rows * width)), shape[-1])
    return graph.regular([*layers, math.ceil(rows * width / wider), wider], shape)


@functools.lru_cache(maxsize=MOST_AT_ONCE)  # each chunk of a batch needs the same
def _drawn(model: Model, spacing: float, seed: int, *key: int) -> Waves:
    return Waves.of(model, stream(seed, *key), spacing)


def _waves(field: Field, number: int) -> Waves:
    return _drawn(field.model, field.spacing, field.seed, field.stream, WAVES, number)


def _at_data(field: Field, numbers: range) -> tuple[Array, Array]:
    """The data, and the data less the waves, each as (sample, realization)."""
    data = field.data(numbers)
    waves = np.transpose([_waves(field, k).at(field.points) for k in numbers])
    return data, data - waves


class Spectral:
    """A `FieldJob`, for realizations in these batches."""

    def __init__(self, field: Field, batches: Sequence[range]) -> None:
        self.field, self._batches = field, batches
        known = np.ones((len(field.points), 1), bool)
        arguments = field.points, known, field.model, field.search, field.resolution
        self._system = Once(System, *arguments, False, field.holes)
        self._data = {numbers: Once(_at_data, field, numbers) for numbers in batches}

    def _identity(self) -> object:
        return self.field, self._batches

    def __call__(self, numbers: range, cells: Cells) -> Array:
        locations = cells.locations(self.field.centre)
        values = np.empty((len(numbers), len(locations)))
        if cells.target.is_straight:
            box = cells.cropped()
            nodes = (
                locations if box.index is None else box.target.points(box.region, self.field.centre)
            )
            selected = slice(None) if box.index is None else box.index
            for row, number in zip(values, numbers):
                row[:] = _waves(self.field, number).on_grid(nodes, box.shape)[selected]
        else:
            for row, number in zip(values, numbers):
                row[:] = _waves(self.field, number).at(locations)
        for start in range(0, len(locations) if len(self.field.points) else 0, _CELLS_AT_ONCE):
            some = slice(start, start + _CELLS_AT_ONCE)
            data, errors = self._data[numbers]()
            kriged, variance, _ = self._system().estimate(locations[some], errors)
            values[:, some] += kriged[:, 0].T
            # On a sample the value is the datum, though the nugget's noise may be another's.
            if (pinned := start + np.flatnonzero(variance[:, 0, 0] == 0)).size:
                values[:, pinned] = self._system().estimate(locations[pinned], data)[0][:, 0].T
        values += self.field.mean
        return values
