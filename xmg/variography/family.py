"""Models as vectors of free numbers, with a prior, for an optimiser to search."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from xmg.core.checks import Array
from xmg.space.anisotropy import angles_of, axes
from xmg.variography.least_squares import Freedom
from xmg.variography.model import Model, correlogram
from xmg.variography.structures import Structure

# The priors' standard deviations: of logarithms, and of the tilt in radians.
_SILL = 0.7
_FIXED_SILL = 0.02
_RANGE = 2.0
_PLAN = 0.3  # with heavy tails: slight elongation is mostly noise, but strong elongation is real
_FREEDOM = 12  # of those tails, as for Student's t
_VERTICAL = 2.0
_TILT = 0.7
_MOST = 20.0  # of any number; it keeps an optimiser's trials finite
_TILTS = (0.2, 0.5, 0.9, 1.35)
_LEAST_NUGGET = 1e-4  # of the variance, under a structure that is smooth at the origin


@dataclass(frozen=True)
class Family:
    """The numbers are: the root of the nugget; each structure's log sill and log range; then as
    freed, each one's log vertical ratio, the elongation in plan and the tilt. The last two are
    vectors, so that they are smooth through 0. All structures share them.
    """

    kinds: tuple[Structure, ...]
    freedom: Freedom
    ndim: int
    variance: float  # the unit of the sills, and the middle of their prior
    length: float  # the same for the ranges
    fixed: bool = False  # whether the total sill is that variance, or nearly
    flatness: float = 0.0  # the middle of the prior of the log vertical ratios, and their zero

    def _parts(self, numbers: Array) -> list[Array]:
        count = len(self.kinds)
        free = self.freedom
        sizes = [0, 1, count, count, count * free.vertical, 2 * free.plan, 2 * free.tilt]
        return [numbers[a:b] for a, b in itertools.pairwise(itertools.accumulate(sizes))]

    def start(self, nugget: float, ranges: Array, vertical: float = 0.0) -> Array:
        """With a share of nugget, equal sills, logarithms of the ranges, and no elongation."""
        count = len(self.kinds)
        free = self.freedom
        sills = np.full(count, np.log((1 - nugget) / count))
        rest = [vertical] * count * free.vertical + [0.0] * 2 * (free.plan + free.tilt)
        return np.concatenate([[nugget**0.5], sills, ranges, rest])

    def model(self, numbers: Array) -> Model:
        nugget, sills, ranges, verticals, plan, tilt = self._parts(numbers.clip(-_MOST, _MOST))
        stretch = np.hypot(*plan) / 2 if plan.size else 0.0
        angles = (np.degrees(np.arctan2(*plan)) / 2 % 180 if plan.size else 0.0, 0.0, 0.0)
        if tilt.size:
            angles = angles_of(*Rotation.from_rotvec([*tilt, 0]).apply(axes(angles)[:2]))
        structures = []
        for number, kind in enumerate(self.kinds):
            ratios = [
                stretch,
                -stretch,
                self.flatness + verticals[number] if verticals.size else 0.0,
            ]
            logs = ranges[number] + np.array(ratios[: self.ndim if any(self.freedom) else 1])
            sill = self.variance * np.exp(sills[number])
            lengths = tuple(self.length * np.exp(logs))
            structures.append(replace(kind, sill=sill, range=lengths, angles=angles))
        least = _LEAST_NUGGET * any(correlogram(kind).smooth for kind in self.kinds)
        return Model(structures, self.variance * (nugget[0] ** 2 + least))

    def penalty(self, numbers: Array) -> float:
        """Minus the logarithm of the prior."""
        _, _, ranges, verticals, plan, tilt = self._parts(numbers)
        total = np.log(self._total(numbers)) / self._sill_prior
        scaled = [total, ranges / _RANGE, verticals / _VERTICAL, tilt / _TILT]
        elongation = _FREEDOM / 2 * np.log1p((plan**2).sum() / _PLAN**2 / _FREEDOM)
        return float((np.concatenate(scaled) ** 2).sum() / 2 + elongation)

    def curvature(self, numbers: Array) -> Array:
        """About that of the penalty, and never near 0."""
        parts = self._parts(numbers)
        widths = np.repeat((0.3, 2.0, _RANGE, _VERTICAL, 1.5 * _PLAN, _TILT), list(map(len, parts)))
        fractions = np.append(2 * parts[0], np.exp(parts[1])) / self._total(numbers)
        slopes = np.pad(fractions, (0, len(numbers) - len(fractions))) / self._sill_prior
        return np.diag(widths**-2.0) + np.outer(slopes, slopes)

    def _total(self, numbers: Array) -> Array:
        nugget, sills, *_ = self._parts(numbers.clip(-_MOST, _MOST))
        return nugget**2 + np.exp(sills).sum()

    @property
    def _sill_prior(self) -> float:
        return _FIXED_SILL if self.fixed else _SILL

    def widened(self, numbers: Array, freedom: Freedom) -> tuple["Family", Array]:
        """The same model, where elongation or tilt is free as well."""
        added = 2 * (freedom.plan - self.freedom.plan + freedom.tilt - self.freedom.tilt)
        return replace(self, freedom=freedom), np.append(numbers, np.zeros(added))

    def scaled(self, numbers: Array, by: float) -> Array:
        """With this added to the logarithms of the ranges."""
        parts = self._parts(numbers)
        return np.concatenate([*parts[:2], parts[2] + by, *parts[3:]])

    def tilted(self, numbers: Array) -> list[Array]:
        """Flat ellipsoids in many attitudes, from which to look for a tilt."""
        nugget, sills, ranges, verticals, plan, _ = self._parts(numbers)
        flat = np.minimum(verticals, -1.2)
        added = np.concatenate([nugget, sills, ranges + (verticals - flat) / 3, flat, 0 * plan])
        bearings = np.linspace(0, 2 * np.pi, 8, endpoint=False)
        turns = [tilt * np.array([np.cos(b), np.sin(b)]) for tilt in _TILTS for b in bearings]
        return [numbers, *(np.append(added, turn) for turn in turns)]

    def with_kinds(self, numbers: Array, kinds: tuple[Structure, ...]) -> tuple["Family", Array]:
        """From one structure to a similar model of others, whose ranges lie around its own."""
        nugget, sills, ranges, verticals, plan, tilt = self._parts(numbers)
        count = len(kinds)
        steps = np.linspace(-1.5, 0.5, count) if count > 1 else 0.0
        pieces = [(sills - np.log(count)).repeat(count), ranges + steps, verticals.repeat(count)]
        root = np.maximum(np.abs(nugget), 0.1)  # at 0 its gradient vanishes
        return replace(self, kinds=kinds), np.concatenate([root, *pieces, plan, tilt])
