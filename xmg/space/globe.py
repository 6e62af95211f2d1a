"""Places on the ellipsoid as points in space, between which distances are chords."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmg.core.checks import Array
from xmg.space.crs import WGS84, pyproj_module
from xmg.space.projections import SEMI_MAJOR, Projection


@functools.lru_cache(maxsize=32)
def _earth_centred(longitude: float, latitude: float) -> Any:
    centre = f"+lon_0={longitude!r} +lat_0={latitude!r}"
    steps = f"+step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 {centre}"
    return pyproj_module().Transformer.from_pipeline(f"+proj=pipeline {steps}")


def in_space(longitudes: Array, latitudes: Array, centre: tuple[float, float] = (0, 0)) -> Array:
    """Places on the ellipsoid as (3, ...), in metres east, north and up from `centre`."""
    flat = np.ravel(longitudes), np.ravel(latitudes), np.zeros(np.size(longitudes))
    return np.reshape(_earth_centred(*centre).transform(*flat), (3, *np.shape(longitudes)))


@dataclass(frozen=True)
class Globe:
    """Earth-centred axes for places on a map from `local_system`, so that distances are chords.

    Every model that is valid in 3D is then valid on the sphere. The axes are turned and shifted to
    be east, north and up at the middle of the map, where azimuths thus keep their meaning.
    """

    system: str

    @property
    def centre(self) -> tuple[float, float]:
        longitude, latitude = Projection(self.system, WGS84)(np.zeros(1), np.zeros(1))
        return round(longitude.item(), 6), round(latitude.item(), 6)

    def __call__(self, x: Array, y: Array) -> Array:
        """As (3, ...). The one place that has none on the map is the antipode of its middle."""
        longitudes, latitudes = Projection(self.system, WGS84)(x, y)
        centre = self.centre
        mapped = np.isfinite(longitudes) & np.isfinite(latitudes)
        longitudes = np.where(mapped, longitudes, centre[0] + 180)
        return in_space(longitudes, np.where(mapped, latitudes, -centre[1]), centre)

    def level_axes(self, points: Array) -> Array:
        """Unit vectors east and north at each of these points in space, as (point, 2, 3)."""
        up = points + np.array([0, 0, SEMI_MAJOR])
        latitude = np.radians(self.centre[1])
        east = np.cross([0, np.cos(latitude), np.sin(latitude)], up)
        east[np.linalg.norm(east, axis=1) < 1] = 1, 0, 0  # at a pole
        axes = np.stack([east, np.cross(up, east)], axis=1)
        return axes / np.linalg.norm(axes, axis=2, keepdims=True)
