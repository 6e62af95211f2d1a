"""Polygons in longitude and latitude, where a ring may cross the date line or go round a pole."""

import functools
import math
from types import ModuleType
from typing import Any

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import optional, warn

_JUMP = 270  # degrees of longitude, from which an edge may go the short way round
_FEW_CORNERS = 8
_PLAINLY = 30  # times as elongated as its other reading, from which a box cannot be meant so


def shapely_module() -> ModuleType:
    return optional("shapely", "geo", "Working with polygons")


def areas_of(geometries: Any) -> Any:
    """One valid shape of all that has an area. Rings that cross themselves are mended."""
    shapely = shapely_module()
    pieces = shapely.get_parts(shapely.make_valid(geometries))
    return shapely.union_all(pieces[shapely.area(pieces) > 0])


def rings_of(polygon: Any) -> list[Array]:
    """The outline, and then the holes."""
    return [np.array(ring.coords) for ring in (polygon.exterior, *polygon.interiors)]


def has_jump(polygon: Any) -> bool:
    """Whether its numbers, if they are degrees, may cross the date line."""
    x, y = rings_of(polygon)[0].T
    in_range = np.abs(x).max() <= 360 and np.abs(y).max() <= 90
    return bool(in_range and np.abs(np.diff(x)).max() > _JUMP)


def as_drawn(polygon: Any, name: str) -> Any:
    """A polygon that was given in degrees, in one piece."""
    return unwrapped(rings_of(polygon)) if _goes_the_short_way(polygon, name) else polygon


def _goes_the_short_way(polygon: Any, name: str) -> bool:
    if not has_jump(polygon):
        return False
    x, y = rings_of(polygon)[0].T
    outline = shapely_module().Polygon(polygon.exterior)
    if not outline.is_valid:
        return True
    jumps = np.abs(np.diff(x))
    if (jumps[jumps > _JUMP] > 360 - 1e-6).all():  # it runs along the map from edge to edge
        return False
    if len(x) > _FEW_CORNERS:
        return True
    widths = np.ptp(x), np.ptp(np.unwrap(x, period=360))
    long_way, short_way = np.abs(np.log(widths / np.ptp(y)))
    crosses = bool(short_way < long_way)
    if abs(long_way - short_way) < math.log(_PLAINLY):
        warn(
            f"{name} may be {widths[0]:g}° wide, or {widths[1]:g}° across the date line, and is "
            f"taken as {widths[crosses]:g}°. To say which, write longitudes such as 170 to 190, or "
            "give its long edges more vertices."
        )
    return crosses


def unwrapped(rings: list[Array]) -> Any:
    """The polygon of an outline and its holes, whose edges all go the short way round."""
    outline, *holes = map(_within, rings)
    west, _, east, _ = outline.bounds
    for hole in holes:
        outline = outline.difference(repeated(hole, west, east))
    return outline


def _within(ring: Array) -> Any:
    """A ring that goes round the globe holds the nearer pole."""
    x, y = np.unwrap(ring[:, 0], period=360), ring[:, 1]
    corners = np.column_stack([x, y])
    if abs(x[-1] - x[0]) > 180:
        pole = math.copysign(90, np.trapezoid(y, x) / (x[-1] - x[0]))
        corners = np.vstack([corners, [(x[-1], pole), (x[0], pole)]])
    return areas_of([shapely_module().Polygon(corners)])


def repeated(geometry: Any, west: float, east: float) -> Any:
    """At each whole turn at which it reaches these longitudes; as it is, if it never does."""
    shapely = shapely_module()
    if geometry.is_empty:
        return geometry
    low, _, high, _ = geometry.bounds
    turns = range(math.ceil((west - high) / 360), math.floor((east - low) / 360) + 1)
    if list(turns) in ([], [0]) or high - low > 720:
        return geometry
    shifts = [functools.partial(np.add, [360 * turn, 0]) for turn in turns]
    return shapely.union_all([shapely.transform(geometry, shift) for shift in shifts])
