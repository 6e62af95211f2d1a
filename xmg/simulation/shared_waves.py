"""Many unconditional fields at once, at any points or averaged over any blocks.

Each run of realizations shares its frequencies, and differs in its phases. A place's cosines and
sines then serve the whole run, and the fields are a product of two matrices.
"""

import math
from dataclasses import dataclass

import numpy as np

from xmg.compute.jit import plain
from xmg.core.checks import Array
from xmg.simulation.waves import as_normal, fill_phasors, frequencies_of, hashed, phasors, scrambled
from xmg.variography.structures import Structure

_WAVES = 512
RUN = 20  # realizations that share their frequencies
_PLACES_AT_ONCE = 128  # whose phasors stay in the cache
# The steps of a sequence that fills a square evenly: the inverse powers of the plastic number.
_EVEN_STEPS = np.array([0.7548776662466927, 0.5698402909980532])
_GOLDEN_STEP = np.uint64(0x9E3779B97F4A7C15)


def _crowded_at_both_ends(even: Array) -> Array:
    """Positions from 0 to 1, with more of them among the longest and the shortest waves.

    Those few decide the mean of a large zone, and the errors between close samples.
    """
    return even**3 * (10 - 15 * even + 6 * even**2)


def even_frequencies(structure: Structure, random: np.random.Generator) -> tuple[Array, Array]:
    """As (3, wave), evenly over its spectrum; and the part of the sill that each stands for."""
    edges = _crowded_at_both_ends(np.linspace(0, 1, _WAVES + 1))
    weights = np.diff(edges)
    strata = edges[:-1] + weights * random.random(_WAVES)
    up, around = ((np.arange(_WAVES)[:, None] * _EVEN_STEPS + random.random(2)) % 1).T
    level, turn = np.sqrt(1 - up**2), 2 * np.pi * around
    bearings = np.column_stack([level * np.cos(turn), level * np.sin(turn), up])
    return frequencies_of(structure, strata, bearings).T, weights


@dataclass(frozen=True)
class SharedWaves:
    """The fields of one structure, with a sill of 1."""

    frequencies: Array  # (run, 3, wave)
    coefficients: Array  # (run, cosines and then sines, realization)
    realizations: int

    @classmethod
    def of(
        cls, structure: Structure, random: np.random.Generator, realizations: int
    ) -> "SharedWaves":
        """Amplitudes are fixed and bearings even, so that every field has the same variogram."""
        frequencies, coefficients = [], []
        for _ in range(math.ceil(realizations / RUN)):
            own, weights = even_frequencies(structure, random)
            frequencies.append(own)
            phases = 2 * np.pi * random.random((_WAVES, RUN))
            amplitudes = np.sqrt(2 * weights)[:, None]
            coefficients.append(
                np.vstack([amplitudes * np.cos(phases), amplitudes * np.sin(phases)])
            )
        return cls(plain(frequencies), plain(coefficients), realizations)

    def at(self, centres: Array, offsets: Array | None) -> Array:
        """As (cell, realization). `offsets` are as in a `Placement`."""
        values = np.empty((len(centres), len(self.frequencies), self.coefficients.shape[2]))
        points = centres[:, None]
        if offsets is not None and len(offsets) > 1:
            points = points + offsets
        step = max(_PLACES_AT_ONCE // points.shape[1], 1)
        # Used throughout, since a Dask worker fetches each large array anew from the system.
        buffer, phases = np.empty((step * points.shape[1], 2 * _WAVES)), np.zeros(_WAVES)
        for run, (frequencies, coefficients) in enumerate(zip(self.frequencies, self.coefficients)):
            if offsets is not None and len(offsets) == 1:
                coefficients = _averaged(
                    coefficients, phasors(frequencies, offsets[0]).mean(axis=0)
                )
            for start in range(0, len(points), step):
                some = points[start : start + step]
                places = plain(some.reshape(-1, 3))
                waves = buffer[: len(places)]
                fill_phasors(frequencies, phases, places, waves)
                if some.shape[1] > 1:
                    waves = waves.reshape(*some.shape[:2], -1).mean(axis=1)
                values[start : start + step, run] = waves @ coefficients
        return values.reshape(len(centres), math.prod(values.shape[1:]))[:, : self.realizations]


def _averaged(coefficients: Array, mean_phasors: Array) -> Array:
    """Those that give, at a block's centre, the mean over its points."""
    (of_cosines, of_sines), (cos, sin) = (
        np.split(coefficients, 2),
        np.split(mean_phasors[:, None], 2),
    )
    return np.vstack([of_cosines * cos + of_sines * sin, of_sines * cos - of_cosines * sin])


@dataclass(frozen=True)
class WhiteNoise:
    """The fields of a nugget of 1. They are hashed from the location, and so need no memory."""

    key: int
    grain: float  # locations this close get the same noise
    realizations: int

    @classmethod
    def of(cls, random: np.random.Generator, resolution: float, realizations: int) -> "WhiteNoise":
        """Locations that are `resolution` apart differ by rounding alone."""
        grain = 2.0 ** max(math.ceil(math.log2(100 * resolution)), -30)
        return cls(int(random.integers(2**63)), grain, realizations)

    def at(self, centres: Array, offsets: Array | None = None, first: int = 0) -> Array:
        """As (cell, realization), from the realization `first` on."""
        steps = np.arange(first, first + self.realizations, dtype=np.uint64) * _GOLDEN_STEP
        return as_normal(scrambled(hashed(centres, self.grain, self.key)[:, None] + steps))
