"""Meridians and parallels, to draw on a map."""

from typing import NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.core.round_numbers import round_step
from xmg.space.crs import WGS84
from xmg.space.frames import Frame, PlanConversion
from xmg.space.projections import nearest_turn

_LINES = 4  # about so many each way
_POINTS = 60  # along each


class GraticuleLine(NamedTuple):
    label: str  # such as "98°W"
    is_meridian: bool
    x: Array  # from the south or the west; NaN off the map
    y: Array


def graticule(
    frame: Frame, x_ends: tuple[float, float], y_ends: tuple[float, float]
) -> list[GraticuleLine]:
    """Those that cross a box, in the frame's coordinates. None, unless the frame has a system."""
    if frame.system is None:
        return []
    to_degrees = frame.onto(Frame.of_system(WGS84)) or PlanConversion(1.0)
    lattice = np.meshgrid(np.linspace(*x_ends, _POINTS), np.linspace(*y_ends, _POINTS))
    longitudes, latitudes = to_degrees(*lattice)
    on_earth = np.isfinite(longitudes + latitudes)
    if not on_earth.any():
        return []
    longitudes, latitudes = longitudes[on_earth], latitudes[on_earth]
    if not frame.degrees:  # so that the date line is no break
        longitudes = nearest_turn(longitudes, longitudes[[len(longitudes) // 2]])
    lines = []
    for is_meridian in (True, False):
        levels, along = (longitudes, latitudes) if is_meridian else (latitudes, longitudes)
        step = round_step(np.ptp(levels) / _LINES)
        run = np.linspace(along.min(), along.max(), _POINTS)
        for level in step * np.arange(np.ceil(levels.min() / step), levels.max() / step):
            fixed = np.full(_POINTS, level)
            x, y = to_degrees.inverse(*((fixed, run) if is_meridian else (run, fixed)))
            is_drawn = np.isfinite(x + y)
            x, y = np.where(is_drawn, x, np.nan), np.where(is_drawn, y, np.nan)
            lines.append(GraticuleLine(_label(level, is_meridian), is_meridian, x, y))
    return lines


def _label(degrees: float, is_meridian: bool) -> str:
    if is_meridian:
        degrees = (degrees + 180) % 360 - 180
    degrees = round(degrees, 8)
    positive, negative = "EW" if is_meridian else "NS"
    side = "" if degrees in (0, -180) else positive if degrees > 0 else negative
    return f"{abs(degrees):.10g}°{side}"
