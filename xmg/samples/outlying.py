"""Finds the wrong coordinate that would blow a grid up."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError

_LARGE = 10**8  # cells
_CODES = (0, -1, -9, -99, -999, -9999, -99999, -999.25, 999, 9999, 99999, 999999, 9999999)
_FEWEST = 8
_GAP = 10  # times the distance from the middle of the furthest of the others
_FAR = 60  # times the distance from the middle within which most points lie


def stray_rows(points: Array) -> Array:
    """True for the few that a wide gap parts from all the others. A row of NaN is none."""
    known = np.isfinite(points).all(axis=1)
    if known.sum() < _FEWEST:
        return np.zeros(len(points), bool)
    distance = np.abs(points - np.median(points[known], axis=0)).max(axis=1)
    ordered = np.sort(distance[known])[int(0.8 * known.sum()) - 1 :]
    gaps = np.flatnonzero((ordered[1:] > _GAP * ordered[:-1]) & (ordered[:-1] > 0))
    return distance > (ordered[gaps[0]] if gaps.size else np.inf)


def is_placeholder(points: Array) -> Array:
    """Whether a coordinate is 0, or one of the usual codes for none."""
    return np.isin(points, _CODES).sum(axis=1) > 0


def refuse_strays(points: Array, axes: Mapping[str, Sequence[float]], source_name: str) -> None:
    """For a grid around the points. A row of NaN is one that does not count."""
    cells = math.prod(count for count, _, _ in axes.values())
    plan = points[:, :2]
    if cells <= _LARGE and not (stray_rows(plan) & is_placeholder(plan)).any():
        return
    distance = np.abs(points - np.nanmedian(points, axis=0)).max(axis=1)
    bulk = np.nanquantile(distance, 0.8, method="lower")
    strays = np.flatnonzero(distance > _FAR * bulk)
    if strays.size and bulk > 0:
        row = strays[np.argmax(distance[strays])]
        location = ", ".join(f"{value:.10g}" for value in points[row, : len(axes)])
        others = f", like {strays.size - 1} more" if strays.size > 1 else ""
        raise InputError(
            f"{source_name}: row {row + 1}, at ({location}), lies far from the rest{others}. A "
            "grid that "
            f"covers it has {cells:.2g} cells. Correct or remove the row, or give the grid's axes."
        )
