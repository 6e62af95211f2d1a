"""Figures. Each draws on `ax`, or on a new figure, and returns the axes.

Options that select, such as ``z=12`` or ``variable="Ni"``, take the nearest label. A 3D grid
is cut at its middle level unless told otherwise, and only that slice is loaded. A cube
shows its first time unless told another, as in ``time="2024-06-30"``.
"""

from xmg.plot.checks import accuracy, crossplot, swath, true_vs_estimate, variogram
from xmg.plot.distributions import (
    distribution,
    grade_tonnage,
    histogram,
    log_probability,
    transform,
)
from xmg.plot.domains import boxes, contact, variogram_map
from xmg.plot.maps import grid_map, overview, sample_map
from xmg.plot.time_series import series

__all__ = [
    "accuracy",
    "boxes",
    "contact",
    "crossplot",
    "distribution",
    "grade_tonnage",
    "grid_map",
    "histogram",
    "log_probability",
    "overview",
    "sample_map",
    "series",
    "swath",
    "transform",
    "true_vs_estimate",
    "variogram",
    "variogram_map",
]
