"""Finds the wrong coordinate that would blow a grid up."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError

_LARGE = 10**8  # cells
_FAR = 60  # times the distance from the middle within which most points lie


def refuse_strays(points: Array, axes: Mapping[str, Sequence[float]], place: str) -> None:
    """For a grid around the points. A row of NaN is one that does not count."""
    cells = math.prod(count for count, _, _ in axes.values())
    if cells <= _LARGE:
        return
    distance = np.abs(points - np.nanmedian(points, axis=0)).max(axis=1)
    bulk = np.nanquantile(distance, 0.8, method="lower")
    strays = np.flatnonzero(distance > _FAR * bulk)
    if strays.size and bulk > 0:
        row = strays[np.argmax(distance[strays])]
        location = ", ".join(f"{value:.10g}" for value in points[row, : len(axes)])
        others = f", like {strays.size - 1} more" if strays.size > 1 else ""
        raise InputError(
            f"{place}: row {row + 1}, at ({location}), lies far from the rest{others}. A grid that "
            f"covers it has {cells:.2g} cells. Correct or remove the row, or give the grid's axes."
        )
