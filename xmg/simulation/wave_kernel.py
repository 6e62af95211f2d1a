"""Compiled sums and products of waves. Frequencies are (3, wave), and angles are in turns.

The number of waves is a multiple of LANES.
"""

from typing import Any

import numpy as np

from xmg.compute.jit import inline, kernel
from xmg.compute.simd import LANES, absolute, address, load, rounded, splat, store, total
from xmg.core.checks import Array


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
