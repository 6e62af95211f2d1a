"""Spectral simulation, block by block: random waves, plus their kriged error at the data."""

import functools
import math
from typing import Any

import numpy as np

from xmg.compute import graph
from xmg.compute.graph import Once
from xmg.core.checks import Array
from xmg.kriging.system import System
from xmg.simulation.field import WAVES, Field, stream
from xmg.simulation.waves import Waves
from xmg.space.targets import Target
from xmg.variography.model import Model

MOST_AT_ONCE = 100  # realizations in a task, which share each solve
_CELLS_AT_ONCE = 2**16
_ROW = 128  # cells, from which a longer one saves little


def with_long_rows(blocks: graph.Chunks) -> graph.Chunks:
    """Blocks of about the same size, in a shape that suits `Waves.on_grid`."""
    if len(blocks) < 2:
        return blocks
    shape, (*layers, rows, width) = list(map(sum, blocks)), map(max, blocks)
    wider = min(max(width, min(_ROW, rows * width)), shape[-1])
    return graph.regular([*layers, math.ceil(rows * width / wider), wider], shape)


@functools.lru_cache(maxsize=MOST_AT_ONCE)  # each block of a batch needs the same
def _drawn(model: Model, spacing: float, seed: int, *key: int) -> Waves:
    return Waves.of(model, stream(seed, *key), spacing)


def _waves(field: Field, number: int) -> Waves:
    return _drawn(field.model, field.spacing, field.seed, field.stream, WAVES, number)


def _at_data(field: Field, start: int, stop: int) -> tuple[Array, Array]:
    """The data, and the data less the waves, each as (sample, realization)."""
    data = field.data(range(start, stop))
    waves = np.transpose([_waves(field, k).at(field.points) for k in range(start, stop)])
    return data, data - waves


class Spectral:
    def __init__(self, field: Field, target: Target, batches: tuple[int, ...]) -> None:
        self.field, self.target, self._batches = field, target, batches
        known = np.ones((len(field.points), 1), bool)
        self._system = Once(
            System,
            field.points,
            known,
            field.model,
            field.search,
            field.resolution,
            False,
            field.holes,
        )
        spans = (region[0] for _, region in graph.chunk_regions((batches,)))
        self._data = {span.start: Once(_at_data, field, span.start, span.stop) for span in spans}

    def _identity(self) -> Any:
        return self.field, self.target, self._batches

    def __call__(self, region: graph.Region, mask: Array | None = None) -> dict[str, Array]:
        numbers = range(region[0].start, region[0].stop)
        shape = tuple(part.stop - part.start for part in region[1:])
        cells = self.target.points(region[1:], self.field.centre)
        wanted = np.arange(len(cells)) if mask is None else np.flatnonzero(mask[0])
        values = np.full((len(numbers), len(cells)), np.nan)
        for row, k in zip(values, numbers if len(wanted) else ()):
            waves = _waves(self.field, k)
            row[wanted] = (
                waves.on_grid(cells, shape)[wanted]
                if self.target.is_straight
                else waves.at(cells[wanted])
            )
        for start in range(0, len(wanted) if len(self.field.points) else 0, _CELLS_AT_ONCE):
            some = wanted[start : start + _CELLS_AT_ONCE]
            data, errors = self._data[numbers[0]]()
            kriged, variance, _ = self._system().estimate(cells[some], errors)
            values[:, some] += kriged[:, 0].T
            # On a sample the value is the datum, though the nugget's noise may be another's.
            if (pinned := some[variance[:, 0, 0] == 0]).size:
                values[:, pinned] = self._system().estimate(cells[pinned], data)[0][:, 0].T
        values += self.field.mean
        return {"values": values.reshape(-1, *shape)}
