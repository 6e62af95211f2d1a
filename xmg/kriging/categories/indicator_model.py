"""The variogram model that all the indicators share: that which predicts left-out holes best.

Their likelihood is no guide. It is ruled by the short lags down the holes, and is not Gaussian.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from xmg.core.checks import Array
from xmg.kriging.categories.logs import left_out_together
from xmg.kriging.system import System
from xmg.samples.duplicates import resolution
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import sample_spacing
from xmg.search.neighbourhood import Search
from xmg.space.anisotropy import angles_of
from xmg.variography.model import Model, rounded
from xmg.variography.structures import Exponential

_NEIGHBOURS = 40
_PER_HOLE = 5
_JUDGED = 1000  # samples
_STEPS = (1.0, 0.5, 0.25)
_SWEEPS = 6  # at each step
_GAIN = 5e-4  # of the error, that a step has to bring
_PRICE = 0.04  # of anisotropy, likewise
# The numbers of a model: its logarithmic range; the five that make the logarithm of its ellipsoid
# no sphere, of which two lie in plan; and the log odds of its nugget.
_RANGE, _IN_PLAN, _OUT_OF_PLAN, _NUGGET = [0], [1, 2], [3, 4, 5], [6]


def search_for(samples: SampleSet) -> Search:
    return Search(_NEIGHBOURS, max_per_hole=None if samples.holes is None else _PER_HOLE)


def system_of(
    samples: SampleSet, model: Model, ordinary: bool = False, search: Search | None = None
) -> System:
    """On locations less their centre. It can leave out the groups of `left_out_together`."""
    points, known = samples.points - samples.centre, np.ones((len(samples.rows), 1), bool)
    return System(
        points, known, model, search or search_for(samples), resolution(samples.points), ordinary,
        samples.holes, left_out_together(samples),
    )  # fmt: skip


def left_out(system: System, samples: SampleSet, data: Array, rows: Array) -> tuple[Array, Array]:
    """Each column at those samples, kriged without their groups; and the standard deviation."""
    groups = left_out_together(samples)[rows]
    points = samples.points[rows] - samples.centre
    estimates, variances, _ = system.estimate(points, data, np.column_stack([groups, groups]))
    return estimates[:, 0], np.sqrt(variances[:, 0])


def indicator_model(samples: SampleSet, residuals: Array) -> Model:
    """Of sill 1. `residuals` are the indicators less their trend, as (sample, category)."""
    rows = np.sort(np.random.default_rng(0).permutation(len(residuals))[:_JUDGED])
    length, search = 4 * sample_spacing(samples)[0], replace(search_for(samples), max_samples=30)

    def cost(numbers: Array) -> float:
        system = system_of(samples, _model(numbers, length, samples), search=search)
        errors = left_out(system, samples, residuals, rows)[0] - residuals[rows]
        anisotropy = (numbers[_IN_PLAN + _OUT_OF_PLAN] ** 2).sum()
        return float((errors**2).sum() * (1 + _PRICE * np.log1p(anisotropy / 4)))

    numbers = _descended(cost, np.array([0, 0, 0, 0, 0, 0, -2.0]), _RANGE + _NUGGET, _STEPS[:1])
    shapes = _OUT_OF_PLAN + _IN_PLAN if samples.ndim == 3 else [] if samples.on_globe else _IN_PLAN
    return rounded(
        _model(_descended(cost, numbers, shapes + _RANGE + _NUGGET, _STEPS), length, samples)
    )


def _descended(
    cost: Callable[[Array], float], numbers: Array, free: Sequence[int], steps: Sequence[float]
) -> Array:
    """One number at a time, as the moving neighbourhood leaves the cost with no gradient."""
    least = cost(numbers)
    for step in steps:
        for _ in range(_SWEEPS):
            before = least
            for index in free:
                for change in (step, -step):
                    trial = numbers + change * np.eye(len(numbers))[index]
                    if (error := cost(trial)) < least * (1 - _GAIN):
                        numbers, least = trial, error
                        break
            if least == before:
                break
    return numbers


def _model(numbers: Array, length: float, samples: SampleSet) -> Model:
    size, east, plan, flatness, east_dip, north_dip, odds = numbers
    logarithm = [[east, plan, east_dip], [plan, -east, north_dip], [east_dip, north_dip, flatness]]
    nugget = float(expit(odds))
    ranges, axes = np.linalg.eigh(np.array(logarithm)[: samples.ndim, : samples.ndim])
    return Model([ellipsoidal(1 - nugget, length * np.exp(size + ranges), axes)], nugget)


def ellipsoidal(sill: float, ranges: Array, axes: Array) -> Exponential:
    """With these ranges, along the columns of `axes`."""
    if np.ptp(ranges) < 1e-9 * ranges.max():
        return Exponential(sill, float(ranges[0]))
    order = np.argsort(-ranges, kind="stable")
    major, minor = np.pad(axes, ((0, 3 - len(axes)), (0, 0))).T[order[:2]]
    angles = angles_of(major, minor)
    return Exponential(sill, ranges[order].tolist(), angles if len(axes) == 3 else angles[0])
