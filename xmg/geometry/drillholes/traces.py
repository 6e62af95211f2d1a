"""The paths of drill holes, by minimum curvature."""

from dataclasses import dataclass

import numpy as np

from xmg.core.checks import Array


def directions(azimuth: Array, dip: Array) -> Array:
    """Unit vectors (east, north, up), from degrees with the dip positive downwards."""
    level = np.where(np.abs(dip) == 90, 0, np.cos(np.radians(dip)))
    bearing = np.radians(azimuth)
    components = [level * np.sin(bearing), level * np.cos(bearing), -np.sin(np.radians(dip))]
    return np.column_stack(components)


def turn_between(first: Array, second: Array) -> Array:
    """In radians. Unlike the arc cosine, it is exact for the smallest angles too."""
    apart = np.linalg.norm(second - first, axis=1)
    return 2 * np.arctan2(apart, np.linalg.norm(second + first, axis=1))


def last_at_or_above(holes: Array, depths: Array, hole: Array, depth: Array) -> Array:
    """Among rows sorted by hole and depth, the last that is not past each (hole, depth)."""
    # NumPy orders complex numbers by their real part, and then by the other.
    return np.searchsorted(holes + 1j * depths, hole + 1j * depth, side="right") - 1


@dataclass(frozen=True)
class Traces:
    """Survey stations sorted by hole and depth. Each hole has one at depth 0."""

    collars: Array  # (hole, 3)
    holes: Array  # each station's, as a row of `collars`
    depths: Array
    directions: Array  # (station, 3)

    def at(self, hole: Array, depth: Array) -> Array:
        """Locations, as (n, 3). Past its last station a hole runs straight."""
        stations = np.arange(len(self.depths))
        steps = self._offsets(stations, self._spans)
        reached = np.cumsum(steps, axis=0) - steps
        reached -= reached[np.searchsorted(self.holes, self.holes)]
        station = last_at_or_above(self.holes, self.depths, hole, depth)
        further = self._offsets(station, depth - self.depths[station])
        return self.collars[hole] + (reached[station] + further)

    @property
    def _following(self) -> Array:
        """The next station of the same hole; a hole's last one is its own."""
        return np.arange(len(self.holes)) + np.append(np.diff(self.holes) == 0, False)

    @property
    def _spans(self) -> Array:
        return self.depths[self._following] - self.depths

    def _offsets(self, station: Array, along: Array) -> Array:
        """From each station, along the circular arc that ends in the next one's direction."""
        start = self.directions
        end = start[self._following]
        turn = turn_between(start, end)
        curvature = np.divide(turn, self._spans, out=np.zeros(len(turn)), where=self._spans > 0)
        aside = end - start * np.cos(turn)[:, None]
        aside /= np.maximum(np.linalg.norm(aside, axis=1, keepdims=True), 1e-300)

        angle = curvature[station] * along
        forward = along * np.sinc(angle / np.pi)
        sideways = along * angle / 2 * np.sinc(angle / (2 * np.pi)) ** 2
        return start[station] * forward[:, None] + aside[station] * sideways[:, None]
