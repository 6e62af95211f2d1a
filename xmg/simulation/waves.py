"""Unconditional Gaussian fields as sums of random cosines, which can be evaluated anywhere.

The number of waves is a multiple of LANES.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy.special import ndtri

from xmg.compute.jit import inline, kernel, plain
from xmg.compute.simd import LANES, absolute, address, load, rounded, splat, store, total
from xmg.core.checks import Array
from xmg.variography.model import Model, correlogram
from xmg.variography.structures import Structure


def _sine_series() -> tuple[float, ...]:
    """sin(2 pi t) / t in powers of t squared, within 1e-14 up to a quarter turn."""
    fitted = np.polynomial.Chebyshev.interpolate(
        lambda square: 2 * np.pi * np.sinc(2 * np.sqrt(square)), 7, [0, 1 / 16]
    )
    return tuple(map(float, fitted.convert(kind=np.polynomial.Polynomial).coef))


_SINE = _sine_series()


@inline
def _pair(first: int, square: Any) -> Any:
    return splat(_SINE[first]) + splat(_SINE[first + 1]) * square


@inline
def _cosine(turns: Any) -> Any:
    t = splat(0.25) - absolute(turns - rounded(turns))
    square = t * t
    fourth = square * square
    series = _pair(4, square) + fourth * _pair(6, square)
    return t * (_pair(0, square) + fourth * (_pair(2, square) + fourth * series))


@inline
def _turns(frequencies: Array, phases: Array, w: int, point: Any) -> Any:
    along, count = address(frequencies), len(phases)
    turns = load(address(phases), w) + load(along, w) * splat(point[0])
    turns += load(along, count + w) * splat(point[1])
    return turns + load(along, 2 * count + w) * splat(point[2])


@kernel
def add_waves(
    frequencies: Array, phases: Array, amplitudes: Array, points: Array, turns: Array, out: Array
) -> None:
    """`turns` is scratch, with room for each wave."""
    for i in range(len(points)):
        point, sums = (points[i, 0], points[i, 1], points[i, 2]), splat(0.0)
        for w in range(0, len(phases), LANES):  # two short loops overlap better than a long one
            store(address(turns), w, _turns(frequencies, phases, w, point))
        for w in range(0, len(phases), LANES):
            sums += load(address(amplitudes), w) * _cosine(load(address(turns), w))
        out[i] += total(sums)


@kernel
def fill_phasors(frequencies: Array, phases: Array, points: Array, out: Array) -> None:
    """out[point] gets the waves' cosines, and then their sines."""
    count = len(phases)
    for i in range(len(points)):
        point = points[i, 0], points[i, 1], points[i, 2]
        for w in range(0, count, LANES):
            turns = _turns(frequencies, phases, w, point)
            store(address(out), 2 * i * count + w, _cosine(turns))
            store(address(out), (2 * i + 1) * count + w, _cosine(turns - splat(0.25)))


@kernel
def add_angles(layers: Array, rows: Array, out: Array) -> None:
    """For each layer and row, the phasors of the sum of their angles."""
    count = rows.shape[1] // 2
    for k in range(len(layers)):
        for j in range(len(rows)):
            layer, other = address(layers[k]), address(rows[j])
            result = address(out[k * len(rows) + j])
            for w in range(0, count, LANES):
                cos, sin = load(layer, w), load(layer, count + w)
                store(result, w, cos * load(other, w) - sin * load(other, count + w))
                store(result, count + w, sin * load(other, w) + cos * load(other, count + w))


_WAVES = 1024  # for each structure. Changing it would change every result.
_PHASORS = 2**18  # held at a time


@functools.cache
def _distribution(spectrum: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The cumulative distribution of the length of a frequency, and those lengths."""
    lengths = np.concatenate([np.geomspace(1e-4, 1, 200)[:-1], np.arange(1, 4000, 0.05)])
    density = spectrum(lengths)
    mass = scipy.integrate.cumulative_trapezoid(density, lengths, initial=0)
    # A model that is straight at the origin leaves a tail that falls as one over the length.
    far = np.geomspace(lengths[-1], 1e7, 100)[1:]
    tail = (density * lengths**2)[-12566:].mean() * (1 / lengths[-1] - 1 / far)
    mass = np.append(mass, mass[-1] + tail)
    return mass / mass[-1], np.append(lengths, far)


def frequencies_of(structure: Structure, strata: Array, bearings: Array) -> Array:
    """As (wave, 3): those quantiles of the lengths in its spectrum, along those bearings."""
    correlation = correlogram(structure)
    lengths = np.interp(strata, *_distribution(correlation.spectrum))
    scales = lengths / np.linalg.norm(bearings, axis=1) / (2 * np.pi)
    return (bearings * scales[:, None]) @ correlation.scaling


def phasors(frequencies: Array, points: Array, phases: Array | None = None) -> Array:
    """For each point: the waves' cosines, and then their sines."""
    count = frequencies.shape[1]
    out = np.empty((len(points), 2 * count))
    fill_phasors(frequencies, np.zeros(count) if phases is None else phases, plain(points), out)
    return out


def scrambled(state: Array) -> Array:
    """By SplitMix64."""
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ state >> np.uint64(shift)) * np.uint64(multiplier)
    return state ^ state >> np.uint64(31)


def hashed(points: Array, grain: float, key: int) -> Array:
    """64 random bits for each location, so that no chunk needs to know of another."""
    state = np.full(len(points), key, np.uint64)
    for column in points.T:
        state = scrambled(state + np.floor(column / grain + 0.37).astype(np.int64).view(np.uint64))
    return state


def as_normal(bits: Array) -> Array:
    return ndtri(((bits >> np.uint64(12)) + 0.5) * 2.0**-52)


@dataclass(frozen=True)
class Waves:
    frequencies: Array  # (3, wave), in turns per unit of length
    phases: Array
    amplitudes: Array
    nugget: float
    grain: float  # locations this close get the same nugget noise
    key: int

    @classmethod
    def of(cls, model: Model, random: np.random.Generator, spacing: float) -> "Waves":
        """Locations that are `spacing` apart get different nugget noise."""
        frequencies = [np.empty((0, 3))]
        amplitudes = [np.empty(0)]
        for structure in model.structures:
            strata = (np.arange(_WAVES) + random.random(_WAVES)) / _WAVES
            frequencies.append(frequencies_of(structure, strata, random.normal(size=(_WAVES, 3))))
            amplitudes.append(np.full(_WAVES, math.sqrt(2 * structure.sill / _WAVES)))
        shortest = min((min(structure.range) for structure in model.structures), default=1.0)
        amplitude = np.concatenate(amplitudes)
        grain = 2.0 ** (math.floor(math.log2(shortest)) - 16)
        if grain > spacing / 2:
            grain = 2.0 ** (math.floor(math.log2(spacing)) - 10)
        key = int(random.integers(2**63))
        phases = random.random(len(amplitude))
        return cls(plain(np.vstack(frequencies).T), phases, amplitude, model.nugget, grain, key)

    def at(self, points: Array) -> Array:
        values = self._noise(points)
        turns = np.empty(len(self.phases))
        add_waves(self.frequencies, self.phases, self.amplitudes, plain(points), turns, values)
        return values

    def on_grid(self, points: Array, shape: tuple[int, ...]) -> Array:
        """The same at a chunk's cells.

        A wave's angle is a sum of one term an axis, so their sum is a matrix product. Measured
        from the middle of an even row, the terms of its two halves differ in sign alone.
        """
        cells, count = points.reshape(-1, *shape[-2:], 3), len(self.phases)
        middle = (cells[0, 0, 0] + cells[0, 0, -1]) / 2
        across, width = cells[0, 0] - middle, shape[-1]
        if np.abs(across + across[::-1]).max() <= 4 * np.spacing(np.abs(points).max()):
            across = across[: (width + 1) // 2]
        layers = phasors(self.frequencies, cells[:, 0, 0] - points[0] + middle, self.phases)
        layers *= np.tile(self.amplitudes, 2)
        rows = phasors(self.frequencies, cells[0, :, 0] - points[0])
        columns = phasors(self.frequencies, across)
        step = max(_PHASORS // max(rows.size, 1), 1)
        held = np.empty((min(step, len(layers)) * len(rows), rows.shape[1]))
        values = np.empty((len(layers) * len(rows), width))
        for start in range(0, len(layers), step):
            some = layers[start : start + step]
            lines = held[: len(some) * len(rows)]
            add_angles(some, rows, lines)
            even = (columns[:, :count] @ lines[:, :count].T).T
            odd = (columns[:, count:] @ lines[:, count:].T).T
            slab = values[start * len(rows) :][: len(lines)]
            slab[:, ::-1][:, : len(across)] = even + odd  # which an uneven row overwrites whole
            slab[:, : len(across)] = even - odd
        return values.ravel() + self._noise(points)

    def _noise(self, points: Array) -> Array:
        if not self.nugget:
            return np.zeros(len(points))
        return math.sqrt(self.nugget) * as_normal(hashed(points, self.grain, self.key))
