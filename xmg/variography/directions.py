"""The directions of an experimental variogram, and their lag classes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from xmg.core.checks import Array, choice, finite, number, positive, whole
from xmg.core.errors import InputError, Option, warn
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import sample_spacing

_CLASSES = 15


@dataclass(frozen=True)
class Direction:
    kind: str = "cone"
    azimuth: float = 0.0
    dip: float = 0.0
    tolerance: float = 22.5
    dip_tolerance: float = 22.5
    bandwidth: float = math.inf
    vertical_bandwidth: float = math.inf
    lag: float | None = None

    @property
    def label(self) -> str:
        if self.kind != "cone":
            return self.kind
        if abs(self.dip) == 90:
            return "vertical"
        return f"azimuth {self.azimuth:g}" + (f", dip {self.dip:g}" if self.dip else "")


OMNI = Direction("omni")


def directions_for(request: Any, samples: SampleSet) -> list[Direction]:
    if request is None:
        return [OMNI]
    listed = request if isinstance(request, list | tuple | np.ndarray | range) else [request]
    directions = [direction for item in listed for direction in _parse(item, samples)]
    if not 0 < len(directions) <= 100:
        raise InputError(f"There are {len(directions)} directions. Give 1 to 100.")
    return directions


def _parse(item: Any, samples: SampleSet) -> list[Direction]:
    if isinstance(item, str):
        if choice(item, "A direction", ("auto", "omni", "downhole", "vertical")) == "auto":
            return _automatic(samples)
        if item == "downhole" and samples.holes is None:
            raise InputError(
                "A down-hole variogram needs holes. Read the samples with ", Option("hole"), " set."
            )
        if item != "vertical":
            return [Direction(item)]
        item = {"dip": -90}
    if not isinstance(item, Mapping):
        angles = finite(item, "A direction").ravel()
        if angles.size not in (1, 2):
            raise InputError(f"The direction {item!r} must be an azimuth, or an azimuth and a dip.")
        item = dict(zip(("azimuth", "dip"), angles))
    options = {}
    for key, value in item.items():
        choice(key, "A key of a direction", [field.name for field in fields(Direction)[1:]])
        options[key] = (number if key in ("azimuth", "dip") else positive)(value, key)
    if options.get("dip") and samples.ndim == 2:
        raise InputError(
            "A direction dips, but the samples are 2D. Read them with ", Option("z"), " set."
        )
    if abs(options.get("dip", 0)) == 90:
        options.setdefault("tolerance", 90.0)
    return [Direction("cone", **options)]


def _automatic(samples: SampleSet) -> list[Direction]:
    """Six azimuths; and in 3D the vertical, with the others held to thin layers."""
    if on_one_line(samples):
        return [OMNI]
    level = [Direction(azimuth=float(azimuth)) for azimuth in range(0, 180, 30)]
    thickness = float(np.ptp(samples.points[:, 2]))
    if not thickness:
        return level
    across, down = sample_spacing(samples)
    band = down or min(across, thickness / 10)
    # Holes that are not vertical are still the only place where short lags can be seen.
    short = Direction(
        dip=-90.0, tolerance=90.0, bandwidth=across / 2, vertical_bandwidth=across / 2
    )
    along = (
        [Direction("downhole")] if samples.holes is not None and down and _inclined(samples) else []
    )
    return [*(replace(azimuth_of, vertical_bandwidth=band) for azimuth_of in level), short, *along]


def _inclined(samples: SampleSet) -> bool:
    return len(np.unique(samples.points[:, :2], axis=0)) > len(samples.points) / 2


def on_one_line(samples: SampleSet) -> bool:
    extents = np.linalg.svd(samples.points - samples.points.mean(axis=0), compute_uv=False)
    return bool(extents[1] <= 1e-6 * extents[0])


def check_samples(samples: SampleSet) -> None:
    for index, column in enumerate(samples.values.T):
        name = samples.names[index] if samples.names else samples.label
        known = column[~np.isnan(column)]
        if len(known) < 3:
            raise InputError(f"{name} has too few samples for a variogram: {len(known)}. Add more.")
        if np.ptp(known) == 0:
            raise InputError(
                f"{name} is constant ({known[0]:g}), so it has no variogram. Check the column."
            )
    if not np.ptp(samples.points, axis=0).any():
        raise InputError("All the samples share one location. Check the coordinate columns.")
    if on_one_line(samples):
        warn(
            "The samples lie on one line, so the variogram says nothing about other directions. "
            "Trust estimates near that line alone."
        )


def lag_classes(
    samples: SampleSet, direction: Direction, lag: Any, n_lags: Any, tolerance: Any
) -> Array:
    """Rows of (low, high]."""
    count = None if n_lags is None else whole(n_lags, "n_lags", 1, 1000)
    lag = direction.lag or lag
    longest_lag = _longest_lag(samples, direction)
    if lag is None and tolerance is not None:
        raise InputError("lag_tolerance needs lag. Give both, or neither.")
    if lag is None and (direction.kind == "downhole" or abs(direction.dip) == 90):
        # Samples down a hole are evenly spaced, so classes are centred on multiples of that.
        down = sample_spacing(samples)[1]
        lag = down and down * max(round(longest_lag / (count or _CLASSES) / down), 1)
    if lag is None:
        edges = np.linspace(0, longest_lag, (count or _CLASSES) + 1)
        return np.stack([edges[:-1], edges[1:]], axis=1)
    lag = positive(lag, "lag")
    half = 0.5 if tolerance is None else positive(tolerance, "lag_tolerance") / lag
    centres = np.arange((count or int(np.clip(round(longest_lag / lag), 3, 200))) + 1)
    return lag * np.stack([np.maximum(centres - half, 0), centres + half], axis=1)


def _longest_lag(samples: SampleSet, direction: Direction) -> float:
    """A third of the diagonal; and half the length of a hole or of the vertical."""
    extent = np.ptp(samples.points, axis=0)
    if direction.kind == "downhole" and samples.holes is not None:
        order = np.argsort(samples.holes, kind="stable")
        starts = np.unique(samples.holes[order], return_index=True)[1]
        low, high = (f.reduceat(samples.points[order], starts) for f in (np.minimum, np.maximum))
        length = np.quantile(np.linalg.norm(high - low, axis=1), 0.75)
    else:
        length = extent[2] if abs(direction.dip) == 90 else 0
    return float(length / 2 or np.linalg.norm(extent) / 3)
