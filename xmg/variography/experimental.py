"""Experimental variograms: their directions, their lag classes and their sums over pairs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from xmg.compute.jit import plain
from xmg.compute.simd import LANES
from xmg.core.checks import Array, Numbers, choice, finite, number, positive, whole
from xmg.core.errors import InputError, advice, listing, warn
from xmg.core.metadata import OTHER, VARIABLE
from xmg.core.plain_data import Record
from xmg.core.quantities import unit_attrs
from xmg.samples.duplicates import Duplicates, resolution
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import nearest_gap, sample_spacing
from xmg.search.tree_kernel import build_tree
from xmg.space.anisotropy import axes, check_dimension, scaling
from xmg.space.frames import Frame
from xmg.variography.model import Model, main_anisotropy
from xmg.variography.pair_kernel import COPIES, Cone, Lags, Work, sum_pairs

_CLASSES = 15
_NEARLY_FLAT = 1e6  # metres that the globe falls away, some 30° from the middle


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
    count: int | None = None  # of its classes, unless told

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
    if isinstance(item, Model):
        return _along_axes(item, samples)
    if isinstance(item, str):
        if choice(item, "A direction", ("auto", "map", "omni", "downhole", "vertical")) == "auto":
            return _automatic(samples)
        if item == "map":
            return _around(samples)
        if item == "downhole" and samples.holes is None:
            raise InputError(
                advice("A down-hole variogram needs holes. Read the samples with {hole} set.")
            )
        if item != "vertical":
            return [Direction(item)]
        item = {"dip": -90}
    if not isinstance(item, Mapping):
        angles = finite(item, "A direction").ravel()
        if angles.size not in (1, 2):
            raise InputError(f"The direction {item!r} must be an azimuth, or an azimuth and a dip.")
        item = dict(zip(("azimuth", "dip"), angles))
    options: dict[str, Any] = {}
    for key, value in item.items():
        choice(key, "A key of a direction", [field.name for field in fields(Direction)[1:-1]])
        options[key] = (number if key in ("azimuth", "dip") else positive)(value, key)
    if options.get("dip") and samples.ndim == 2:
        raise InputError(
            advice("A direction dips, but the samples are 2D. Read them with {z} set.")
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
    if samples.on_globe:  # azimuths hold near the middle of the map
        return level if thickness < _NEARLY_FLAT else [OMNI]
    if not thickness:
        return level
    across, down = sample_spacing(samples)
    band = down or min(across, thickness / 10)
    # Holes that are not vertical are still the only place where short lags can be seen.
    short = Direction(
        dip=-90.0, tolerance=90.0, bandwidth=across / 2, vertical_bandwidth=across / 2
    )
    inclined = samples.holes is not None and down and _inclined(samples)
    along = [Direction("downhole")] if inclined else []
    return [*(replace(azimuth_of, vertical_bandwidth=band) for azimuth_of in level), short, *along]


def _around(samples: SampleSet) -> list[Direction]:
    """Twelve level azimuths, which share all the pairs of a thin layer between them."""
    band = math.inf
    if samples.ndim == 3 and (thickness := float(np.ptp(samples.points[:, 2]))):
        across, down = sample_spacing(samples)
        band = 2 * down if down else min(across, thickness / 10)
    narrow = Direction(tolerance=7.5, vertical_bandwidth=band)
    return [replace(narrow, azimuth=float(azimuth)) for azimuth in range(0, 180, 15)]


def _along_axes(model: Model, samples: SampleSet) -> list[Direction]:
    """Those of its main structure. A pair strays from one by at most a quarter of a range."""
    ranges, angles = main_anisotropy(model)
    check_dimension(ranges, samples.ndim, "The range of the model")
    metric, finest = scaling(ranges, angles), nearest_gap(samples.points)
    directions = []
    for axis in axes(angles)[: samples.ndim]:
        east, north, up = axis if axis[2] <= 1e-9 else -axis
        dip = float(round(np.degrees(np.arcsin(np.clip(up, -1, 1)))))
        azimuth = float(round(np.degrees(np.arctan2(east, north))) % (360 if dip else 180))
        reach, *widths = 1 / np.linalg.norm(axes((azimuth, dip, 0)) @ metric.T, axis=1)
        bands = np.maximum(np.divide(widths, 4), finest) if model.structures else [math.inf] * 2
        direction = Direction("cone", azimuth * (dip > -90), dip, 90.0 if dip < -60 else 22.5, 22.5)
        longest = _longest_lag(samples, direction)
        lag = max(min(1.5 * reach, longest) / _CLASSES, finest) if model.structures else None
        directions.append(
            replace(
                direction, bandwidth=bands[0], vertical_bandwidth=bands[1], lag=lag, count=_CLASSES
            )
        )
    return directions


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
    samples: SampleSet,
    direction: Direction,
    lag: float | None,
    n_lags: int | None,
    tolerance: float | None,
) -> Array:
    """Rows of (low, high]."""
    count = direction.count if n_lags is None else whole(n_lags, "n_lags", 1, 1000)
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


# What `fit_model` needs to know of the samples, and of how the pairs in each class point.
GEOMETRY = "xmg_geometry"

_Direction: TypeAlias = float | str | tuple[float, float] | Mapping[str, float] | Model


def variogram(
    values: xr.DataArray | xr.Dataset,
    *,
    lag: float | None = None,
    n_lags: int | None = None,
    directions: _Direction | Sequence[_Direction] | None = None,
    lag_tolerance: float | None = None,
    edges: Numbers | None = None,
) -> xr.Dataset:
    """The experimental semivariogram; with several variables, their cross-variograms too.

    Parameters
    ----------
    values : DataArray or Dataset
        A pair counts in a cross-variogram if both its samples have both variables.
    lag : float, optional
        Centres the classes on 0, lag, ... n_lags * lag, as GSLIB does. Without it there are
        `n_lags` (15) equal classes up to a third of the samples' diagonal, as gstat's in 2D.
    n_lags : int, optional
        The number of lag classes. The default is 15.
    directions : list, optional
        Each is an azimuth; an (azimuth, dip); "omni", "vertical" or "downhole"; or a mapping with
        any of ``azimuth``, ``dip``, ``tolerance`` (22.5), ``dip_tolerance`` (22.5), ``bandwidth``,
        ``vertical_bandwidth`` and its own ``lag``. "auto" is a set that shows any anisotropy,
        and "map" one for `plot.variogram_map`. A `Model` stands for the axes of its main structure.
    lag_tolerance : float, optional
        Half the width of a class. The default is half the lag.
    edges : list of float, optional
        The limits of the classes, in place of the options on lags.

    Returns
    -------
    Dataset
        `semivariance`, mean `distance` and `pairs` on `lag`, after `direction` if any were given,
        and after `variable` and `other_variable` if there are several. A pair counts once.

    Examples
    --------
    >>> gold = xmg.datasets.clustered().samples.gold
    >>> dict(xmg.variogram(gold, lag=40, n_lags=8, directions=[60, 150]).sizes)
    {'direction': 2, 'lag': 9}
    """
    samples = SampleSet.of(values)
    check_samples(samples)
    duplicates = Duplicates.among(samples.points)
    if duplicates is not None and (time := duplicates.time_among(samples.source, samples.rows)):
        name, example = time
        warn(
            f"Samples at one location differ in {name}, and this variogram pairs all times alike. ",
            advice(
                "Read one with {where}, or fit them all with {time!r}.",
                where={name: example},
                time=name,
            ),
        )
    if samples.uncertain.any():
        warn(
            "Detection limits count as values in a variogram, which lowers it. "
            "MultiGaussian fits its model to them as limits."
        )
    wanted = directions_for(directions, samples)
    if edges is None:
        classes = [
            lag_classes(samples, direction, lag, n_lags, lag_tolerance) for direction in wanted
        ]
    else:
        limits = finite(edges, "edges").ravel()
        if len(limits) < 2 or limits[0] < 0 or (np.diff(limits) <= 0).any() or lag or n_lags:
            raise InputError("edges must be rising distances, given without lag and n_lags.")
        classes = [np.stack([limits[:-1], limits[1:]], axis=1)] * len(wanted)
    result = measure(samples, wanted, classes)
    _report_gaps(result, samples)
    if unit := Frame.of(values).unit:
        result.distance.attrs["units"] = unit
    if not samples.several:
        result = result.squeeze([VARIABLE, OTHER], drop=True)
    return result.squeeze("direction", drop=True) if directions is None else result


def measure(
    samples: SampleSet, directions: list[Direction], classes: list[Array], absolute: bool = False
) -> xr.Dataset:
    """With `absolute`, `semivariance` is the madogram."""
    shape = (samples.count, samples.count, len(directions), max(map(len, classes)))
    pairs, distance, products = np.zeros((3, *shape))
    labels, bearings = [], {}
    for d, (direction, edges_of) in enumerate(zip(directions, classes)):
        sums = pair_sums(
            samples.points, samples.values, edges_of, direction, samples.holes, absolute
        )
        for total, part in zip((pairs, distance, products), sums):
            total[:, :, d, : len(edges_of)] = part
        labels.append(direction.label + (f" ({d + 1})" if direction.label in labels else ""))
        if direction.kind != "omni":
            weight = sums.bearings[:, [0, 3, 5]].sum(axis=1, keepdims=True)
            bearings[labels[-1]] = (sums.bearings / np.maximum(weight, 1)).tolist()
    counted = np.where(pairs > 0, pairs, np.nan)
    dims = (VARIABLE, OTHER, "direction", "lag")
    units = {} if samples.scores else unit_attrs(samples.quantities, 2)
    coords: dict[str, Any] = {"direction": np.array(labels, object), "lag": np.arange(shape[-1])}
    for name in ("azimuth", "dip"):
        angles = [
            getattr(direction, name) if direction.kind == "cone" else np.nan
            for direction in directions
        ]
        coords[name] = ("direction", angles, {"units": "degrees"})
    if samples.names:
        coords.update(dict.fromkeys((VARIABLE, OTHER), np.array(samples.names, object)))
    variables = {
        "semivariance": (dims, products / counted / 2, {"long_name": "semivariance", **units}),
        "distance": (dims, distance / counted, {"long_name": "mean distance"}),
        "pairs": (dims, pairs.astype(np.int64), {"long_name": "number of pairs"}),
    }
    geometry = {"ndim": samples.ndim, "line": on_one_line(samples), "bearings": bearings}
    return xr.Dataset(variables, coords, {GEOMETRY: Record(geometry)})


def _report_gaps(result: xr.Dataset, samples: SampleSet) -> None:
    totals = result.pairs.values.sum(axis=-1)
    if not totals.any():
        span = np.linalg.norm(np.ptp(samples.points, axis=0))
        raise InputError(
            f"There are no pairs in these lags and directions. The samples span {span:.6g}: check "
            "the units of lag, and widen the tolerances."
        )
    if (empty := ~totals.any(axis=(0, 1))).any():
        warn(
            f"There are no pairs along {listing(result.direction.values[empty])}. "
            "Widen the tolerances."
        )
    names = samples.names or [f"variable {i + 1}" for i in range(samples.count)]
    if apart := [
        f"{names[a]} with {names[b]}" for a, b in np.argwhere(np.tril(~totals.any(axis=2)))
    ]:
        warn(
            f"There are no pairs for {listing(apart)}: too few samples have both variables. "
            "Measure both on more of them."
        )
    filled = (result.pairs.values > 0).any(axis=(0, 1))[~empty]
    if filled.sum(axis=1).max() < min(3, filled.shape[1]):
        warn("Most lags have no pairs. Choose a lag near the spacing of the samples.")


_LEAF = 128


class PairSums(NamedTuple):
    """Each of the first three is (variable, variable, class)."""

    pairs: Array
    distances: Array
    products: Array
    bearings: Array  # (class, 6): the upper triangle of the sum of u u^T over unit vectors u


def pair_sums(
    points: Array, values: Array, classes: Array, direction: Direction,
    holes: Array | None = None, absolute: bool = False,
) -> PairSums:  # fmt: skip
    """`classes` holds rows of (low, high], which may overlap. `values` is (sample, variable)."""
    slack = 2 * resolution(points)
    points = points - points.min(axis=0)
    if direction.kind == "downhole" and holes is not None:
        order = np.argsort(holes, kind="stable")
        starts = np.append(np.unique(holes[order], return_index=True)[1], len(order))
        boxes = np.empty((0, 2, 3))
    else:
        order, starts, boxes = build_tree(points, _LEAF)
        boxes = boxes[len(starts) - 1 :]
    # The kernel fills classes that do not overlap; those asked for are sums of them.
    edges = np.unique(classes)
    scale = 4096 / (edges[-1] + slack)
    bins = np.searchsorted(((edges + slack) * scale).astype(int), np.arange(4098)) - 1
    lags = Lags(np.append(edges + slack, np.inf), np.maximum(bins, 0), scale, edges[-1] + slack)
    size = np.diff(starts).max() + LANES
    count = values.shape[1]
    slots = len(edges) * COPIES
    sums = np.zeros((count, count, slots, 3))
    bearings = np.zeros((0 if direction.kind == "omni" else slots, 6))
    sum_pairs(
        plain(points[order].T), plain(values[order].T), plain(starts, np.int64), plain(boxes), lags,
        _cone(direction), direction.kind == "cone", absolute,
        Work(np.zeros(size), *np.zeros((2, size), np.int64)), sums, bearings,
    )  # fmt: skip
    in_class = ((edges >= classes[:, :1]) & (edges < classes[:, 1:])).repeat(COPIES, axis=1)
    member = in_class.astype(float)
    sums += np.tril(np.ones((count, count)), -1).T[..., None, None] * sums.swapaxes(0, 1)
    pairs, distances, products = np.moveaxis(member @ sums, -1, 0)
    return PairSums(pairs, distances, products, member[:, : len(bearings)] @ bearings)


def _cone(direction: Direction) -> Cone:
    azimuth, dip = np.radians([direction.azimuth, direction.dip])
    tolerances = np.radians(np.minimum([direction.tolerance, direction.dip_tolerance], 90))
    bands = direction.bandwidth, direction.vertical_bandwidth
    parts = np.sin(azimuth), np.cos(azimuth), np.cos(dip), np.sin(dip), *np.cos(tolerances), *bands
    return Cone(*map(float, parts))
