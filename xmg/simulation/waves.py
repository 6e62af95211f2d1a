"""Unconditional Gaussian fields as sums of random cosines, which can be evaluated anywhere."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtri

from xmg.core.checks import Array
from xmg.core.jit import kernel, plain
from xmg.core.simd import address
from xmg.variography.algebra import (
    correlogram,
)
from xmg.variography.model import Model

_WAVES = 1024  # for each structure. Changing it would change every result.
_COSINE = tuple((-4 * math.pi**2) ** k / math.factorial(2 * k) for k in range(14))


@functools.cache
def _distribution(spectrum: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The cumulative distribution of the length of a frequency, and those lengths."""
    lengths = np.concatenate([np.geomspace(1e-4, 1, 200)[:-1], np.arange(1, 4000, 0.05)])
    density = spectrum(lengths)
    mass = cumulative_trapezoid(density, lengths, initial=0)
    # A model that is straight at the origin leaves a tail that falls as one over the length.
    far = np.geomspace(lengths[-1], 1e7, 100)[1:]
    tail = (density * lengths**2)[-12566:].mean() * (1 / lengths[-1] - 1 / far)
    mass = np.append(mass, mass[-1] + tail)
    return mass / mass[-1], np.append(lengths, far)


@kernel
def _add_waves(
    frequencies: Array, phases: Array, amplitudes: Array, points: Array, out: Array
) -> None:
    """Frequencies and phases are in turns; points are (3, n)."""
    xyz = address(points)
    result = address(out)
    n = len(out)
    for start in range(0, n, 512):
        for w in range(len(phases)):
            a, b, c = frequencies[w, 0], frequencies[w, 1], frequencies[w, 2]
            phase, amplitude = phases[w], amplitudes[w]
            for i in range(start, min(start + 512, n)):
                turns = a * xyz[i] + b * xyz[n + i] + c * xyz[2 * n + i] + phase
                square = (turns - np.rint(turns)) ** 2
                series = 0.0
                for k in range(13, -1, -1):
                    series = series * square + _COSINE[k]
                result[i] += amplitude * series


@dataclass(frozen=True)
class Waves:
    frequencies: Array  # in turns per unit of length
    phases: Array
    amplitudes: Array
    nugget: float
    grain: float  # locations this close get the same nugget noise
    key: int

    @classmethod
    def of(cls, model: Model, random: Any, spacing: float) -> "Waves":
        """Locations that are `spacing` apart get different nugget noise."""
        frequencies = [np.empty((0, 3))]
        amplitudes = [np.empty(0)]
        for structure in model.structures:
            own = correlogram(structure)
            strata = (np.arange(_WAVES) + random.random(_WAVES)) / _WAVES
            lengths = np.interp(strata, *_distribution(own.spectrum))
            bearings = random.normal(size=(_WAVES, 3))
            bearings *= (lengths / np.linalg.norm(bearings, axis=1) / (2 * np.pi))[:, None]
            frequencies.append(bearings @ own.scaling)
            amplitudes.append(np.full(_WAVES, math.sqrt(2 * structure.sill / _WAVES)))
        shortest = min((min(structure.range) for structure in model.structures), default=1.0)
        amplitude = np.concatenate(amplitudes)
        grain = 2.0 ** (math.floor(math.log2(shortest)) - 16)
        if grain > spacing / 2:
            grain = 2.0 ** (math.floor(math.log2(spacing)) - 10)
        key = int(random.integers(2**63))
        return cls(
            np.vstack(frequencies),
            random.random(len(amplitude)),
            amplitude,
            model.nugget,
            grain,
            key,
        )

    def at(self, points: Array) -> Array:
        values = self._noise(points)
        _add_waves(self.frequencies, self.phases, self.amplitudes, plain(points.T), values)
        return values

    def on_grid(self, points: Array, shape: tuple[int, ...]) -> Array:
        """The same at a block's cells. A wave is a product of one factor an axis, so their sum
        over a layer is a matrix product."""
        lines = points.reshape(*shape, 3)
        start = self.frequencies @ points[0] + self.phases
        factors = []
        for axis in range(len(shape)):
            steps = (
                lines[tuple(slice(None) if a == axis else 0 for a in range(len(shape)))] - points[0]
            )
            factors.append(np.exp(2j * np.pi * (steps @ self.frequencies.T % 1)))
        layers = (
            self.amplitudes
            * np.exp(2j * np.pi * (start % 1))
            * (factors[0] if len(shape) == 3 else np.ones((1, 1)))
        )
        last = factors[-1].conj().view(float).T
        values = [(layer * factors[-2]).view(float) @ last for layer in layers]
        return np.ravel(values) + self._noise(points)

    def _noise(self, points: Array) -> Array:
        """White noise, hashed from the location so that no block needs to know of another."""
        if not self.nugget:
            return np.zeros(len(points))
        state = np.full(len(points), self.key, np.uint64)
        for column in points.T:
            state += np.floor(column / self.grain + 0.37).astype(np.int64).view(np.uint64)
            for shift, multiplier in (
                (30, 0xBF58476D1CE4E5B9),
                (27, 0x94D049BB133111EB),
            ):  # SplitMix64
                state = (state ^ state >> np.uint64(shift)) * np.uint64(multiplier)
            state ^= state >> np.uint64(31)
        return math.sqrt(self.nugget) * ndtri(((state >> np.uint64(12)) + 0.5) * 2.0**-52)
