"""The kriged mean from thousands of samples at once, by dual kriging.

Along closely sampled holes the nearest few dozen samples all come from one or two holes, and no
search of that size gives a mean near that of all the samples.
"""

import numpy as np
from scipy import linalg
from scipy.spatial import cKDTree

from xmg.compute.graph import Once
from xmg.core.checks import Array
from xmg.kriging.kernels.covariance_kernel import covariance_matrix, pack
from xmg.kriging.observations import Observations
from xmg.kriging.system import singular_error
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import sample_spacing
from xmg.space.anisotropy import scaling
from xmg.variography.model import main_anisotropy

_ALL = 5000  # samples, up to which every place uses all of them
_CORE = 300  # beyond that, the most samples that share a patch
_PATCH = 1800
_ENTRIES = 2**18
_STRIP = 64  # rows of a symmetric matrix, of which one half is filled


def has_dense_holes(samples: SampleSet) -> bool:
    if samples.ndim == 2:
        return False
    across, down = sample_spacing(samples)
    return down is not None and across > 5 * down


class DualKriging:
    """Of one variable's residuals. A place uses the patch of the sample nearest to it."""

    def __init__(self, observed: Observations) -> None:
        self._observed = observed
        self._metric = scaling(*main_anisotropy(observed.model))
        framed = observed.points @ self._metric.T
        self._tree = Once(cKDTree, framed)
        cores = [np.arange(len(framed))] if len(framed) <= _ALL else compact_groups(framed, _CORE)
        self._core_of = np.empty(len(framed), int)
        for number, core in enumerate(cores):
            self._core_of[core] = number
        self._patches = [Once(_patch, observed, self._tree, core) for core in cores]

    def at_samples(self) -> Array:
        observed = self._observed
        mean = (observed.values - observed.drift)[:, 0]
        noisy = np.flatnonzero(observed.errors)
        mean[noisy] = self(observed.points[noisy])
        return mean

    def _identity(self) -> object:
        return self._observed

    def __call__(self, locations: Array) -> Array:
        mean = np.empty(len(locations))
        cores = self._core_of[self._tree().query(locations @ self._metric.T)[1]]
        order = np.argsort(cores, kind="stable")
        for in_patch in np.split(order, np.flatnonzero(np.diff(cores[order])) + 1):
            if not in_patch.size:
                continue
            points, weights = self._patches[cores[in_patch[0]]]()
            for some in np.array_split(in_patch, -(-len(in_patch) * len(weights) // _ENTRIES)):
                mean[some] = _covariances(self._observed, locations[some], points) @ weights
        return mean


def compact_groups(points: Array, most: int) -> list[Array]:
    """Of at most so many rows each, by halving along the longest side."""
    cores, waiting = [], [np.arange(len(points))]
    while waiting:
        rows = waiting.pop()
        if len(rows) <= most:
            cores.append(rows)
            continue
        along = points[rows, np.ptp(points[rows], axis=0).argmax()]
        waiting += np.array_split(rows[np.argsort(along, kind="stable")], 2)
    return cores


def _covariances(observed: Observations, locations: Array, points: Array) -> Array:
    model = pack(observed.model, observed.resolution)
    variable_index, other_variable_index = np.zeros(len(locations), int), np.zeros(len(points), int)
    matrix = covariance_matrix(model, locations, variable_index, points, other_variable_index)
    return matrix[:, : len(points)]


def _patch(observed: Observations, tree: Once[cKDTree], core: Array) -> tuple[Array, Array]:
    """The samples in and around a core, and their dual weights."""
    rows = core
    if len(core) < len(observed.points):
        rows = np.union1d(core, tree().query(tree().data[core].mean(axis=0), _PATCH)[1])
    points = observed.points[rows]
    upper = np.zeros((len(rows), len(rows)))
    for start in range(0, len(rows), _STRIP):
        strip = slice(start, start + _STRIP)
        upper[strip, start:] = _covariances(observed, points[strip], points[start:])
    upper[np.diag_indices(len(rows))] += observed.errors[rows]
    try:  # LAPACK takes the transpose as it lies
        factor = linalg.cho_factor(upper.T, lower=True, overwrite_a=True, check_finite=False)
    except linalg.LinAlgError:
        raise singular_error() from None
    residuals = (observed.values - observed.drift)[rows, 0]
    return points, linalg.cho_solve(factor, residuals, check_finite=False)
