"""What is simulated: one Gaussian variable, its model and its data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from xmg.core.checks import Array
from xmg.search.neighbourhood import Search
from xmg.space.targets import Cells
from xmg.variography.model import Model

PATH, NOISE, WAVES, GIBBS, PRIOR, ERRORS, TREND, RATIOS = range(8)  # the uses of random numbers


@dataclass(frozen=True)
class Fixed:
    """Data that are the same in every realization."""

    values: Array

    def __call__(self, realizations: range) -> Array:
        return self.values[:, None].repeat(len(realizations), axis=1)


@dataclass(frozen=True)
class Field:
    points: Array  # of the data, less `centre`; there may be none
    holes: Array | None
    data: Callable[[range], Array]  # less the mean, as (sample, realization)
    model: Model
    search: Search
    mean: float
    centre: Array
    resolution: float
    spacing: float  # between the closest cells or samples
    seed: int
    stream: int  # keeps the fields of one job independent

    def random(self, use: int, number: int) -> np.random.Generator:
        return stream(self.seed, self.stream, use, number)


def stream(seed: int, *key: int) -> np.random.Generator:
    """Random numbers that depend on nothing but these whole numbers."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


# Gives these realizations of one field in some cells, as (realization, cell).
FieldJob: TypeAlias = Callable[[range, Cells], Array]
