"""How far apart samples are."""

import numpy as np
from scipy.spatial import cKDTree

from xmg.core.checks import Array
from xmg.samples.sample_set import SampleSet


def sample_spacing(samples: SampleSet) -> tuple[float, float | None]:
    """The spacing in the sparsely sampled areas; and, for drilling, the spacing down the holes."""
    points = np.unique(samples.points - samples.points.min(axis=0), axis=0)
    if samples.ndim == 2 or len(points) < 2:
        return _sparse_spacing(points), None
    if samples.holes is None:
        plan = np.unique(points[:, :2], axis=0)
    else:
        sums = [np.bincount(samples.holes, column) for column in samples.points[:, :2].T]
        counts = np.bincount(samples.holes)
        plan = np.transpose(sums)[counts > 0] / counts[counts > 0, None]
    if not 1 < len(plan) <= len(points) / 2:
        return _sparse_spacing(points), None
    return _sparse_spacing(plan), float(np.median(cKDTree(points).query(points, [2])[0]))


def _sparse_spacing(points: Array) -> float:
    """The median over the area, not over the samples, of the distance to the third neighbour."""
    if len(points) < 2:
        return 1.0
    gaps = np.sort(cKDTree(points).query(points, [min(4, len(points))])[0].ravel())
    area = np.cumsum(np.minimum(gaps, np.quantile(gaps, 0.95)) ** 2)  # capped against outliers
    return float(gaps[np.searchsorted(area, area[-1] / 2)]) or 1.0
