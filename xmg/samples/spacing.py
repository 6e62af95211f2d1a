"""How far apart samples are, and a fair selection of them where all would take too long."""

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from xmg.core.checks import Array
from xmg.samples.sample_set import SampleSet


def sample_spacing(samples: SampleSet) -> tuple[float, float | None]:
    """The spacing in the sparsely sampled areas; and, for drilling, the spacing down the holes."""
    points = _distinct(samples.points - samples.points.min(axis=0))
    if samples.ndim == 2 or len(points) < 2:
        return _sparse_spacing(points), None
    if samples.holes is None:
        plan = _distinct(points[:, :2])
    else:
        sums = [np.bincount(samples.holes, column) for column in samples.points[:, :2].T]
        counts = np.bincount(samples.holes)
        plan = np.transpose(sums)[counts > 0] / counts[counts > 0, None]
    if not 1 < len(plan) <= len(points) / 2:
        return _sparse_spacing(points), None
    return _sparse_spacing(plan), nearest_gap(points)


def _distinct(points: Array) -> Array:
    """As `np.unique` of the rows, in a fraction of its time."""
    ordered = points[np.lexsort(points.T[::-1])]
    return ordered[np.append(True, np.diff(ordered, axis=0).any(axis=1))]


def nearest_gap(points: Array) -> float:
    """The median distance from a point to its nearest neighbour."""
    return float(np.median(cKDTree(points).query(points, [2])[0]))


def _sparse_spacing(points: Array) -> float:
    """The median over the area, not over the samples, of the distance to the third neighbour."""
    if len(points) < 2:
        return 1.0
    gaps = np.sort(cKDTree(points).query(points, [min(4, len(points))])[0].ravel())
    area = np.cumsum(np.minimum(gaps, np.quantile(gaps, 0.95)) ** 2)  # capped against outliers
    return float(gaps[np.searchsorted(area, area[-1] / 2)]) or 1.0


def some_rows(values: xr.DataArray, most: int, seed: int = 0) -> Array | slice:
    """An index of about `most` samples, in whole holes if there are any, whatever their order."""
    samples = SampleSet.of(values)
    if len(samples.rows) <= most:
        return slice(None)
    groups = np.arange(len(samples.rows))
    if samples.holes is not None and samples.holes.max() * most > 20 * len(groups):
        groups = samples.holes  # there are enough of them to keep twenty
    draw = np.random.default_rng(seed).random(groups.max() + 1)[groups]
    return np.sort(samples.rows[draw <= np.partition(draw, most)[most]])


def rows_along_holes(values: xr.DataArray, most: int) -> Array | slice:
    """An index of about `most` samples to draw: every nth of each hole, and at least one.

    Without holes, or with over twice as many as `most`, they are chosen at random.
    """
    samples = SampleSet.of(values)
    count = len(samples.rows)
    if count <= most or samples.holes is None or samples.holes.max() >= 2 * most:
        return some_rows(values.drop_vars("hole", errors="ignore"), most)
    holes = samples.holes
    lengths = np.bincount(holes)
    order = np.lexsort((_position_in_hole(samples.points, holes), holes))
    # Rounding up or down at random keeps the weight of short holes fair.
    rounding = np.random.default_rng(0).random(len(lengths))
    quotas = np.maximum(np.floor(lengths * most / count + rounding), 1).astype(int)
    quotas[lengths == 0] = 0
    hole = np.repeat(np.arange(len(lengths)), quotas)
    number = np.arange(len(hole)) - (np.cumsum(quotas) - quotas)[hole]
    within = ((number + 0.5) * lengths[hole] / quotas[hole]).astype(int)
    return np.sort(samples.rows[order[(np.cumsum(lengths) - lengths)[hole] + within]])


def _position_in_hole(points: Array, holes: Array) -> Array:
    """Each sample's coordinate on the axis that its hole runs furthest along."""
    lows, highs = np.full((2, holes.max() + 1, 3), np.reshape([np.inf, -np.inf], (2, 1, 1)))
    np.minimum.at(lows, holes, points)
    np.maximum.at(highs, holes, points)
    return points[np.arange(len(points)), (highs - lows).argmax(axis=1)[holes]]


def thinned(values: xr.DataArray, most: int, seed: int = 0) -> xr.DataArray:
    return values.isel(sample=some_rows(values, most, seed))
