"""The search for ranges and angles. Given those, the sills are a linear problem."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, nnls

from xmg.core.checks import Array
from xmg.space.anisotropy import scaling
from xmg.variography.observed import PackedObservations
from xmg.variography.structures import Structure

_MOST_ELONGATED = np.log(10.0)  # in plan
_PRICE = 0.04


class Freedom(NamedTuple):
    """Which parts of the anisotropy are fitted. All structures share angles and the plan ratio."""

    plan: bool = False
    vertical: bool = False
    tilt: bool = False


@dataclass(frozen=True)
class Shapes:
    """Parameters: each structure's log range, then as freed: each one's log vertical range, the
    elongation in plan as a vector (which is smooth through isotropy), and dip and turn."""

    observed: PackedObservations
    kinds: tuple[type[Structure], ...]
    freedom: Freedom
    sills: Array | None  # the total of each variable, where it is fixed

    def structures(self, parameters: Array) -> list[Structure]:
        return [kind(1.0, *shape) for kind, shape in zip(self.kinds, self._ellipsoids(parameters))]

    def _ellipsoids(
        self, parameters: Array
    ) -> list[tuple[list[float], tuple[float, float, float]]]:
        count = len(self.kinds)
        rest = parameters[len(self.kinds) * (1 + self.freedom.vertical) :]
        stretch, azimuth = 0.0, 0.0
        if self.freedom.plan:
            stretch = min(np.hypot(*rest[:2]), _MOST_ELONGATED) / 2
            azimuth = np.degrees(np.arctan2(rest[1], rest[0])) / 2 % 180
        dip, turn = np.degrees(rest[2:]) if self.freedom.tilt else (0.0, 0.0)
        ellipsoids = []
        for s in range(count):
            logs = [parameters[s] + stretch, parameters[s] - stretch]
            if self.observed.ndim == 3:
                logs.append(parameters[count + s] if self.freedom.vertical else parameters[s])
            isotropic = not (self.freedom.plan or self.freedom.vertical)
            ellipsoids.append(
                (np.exp(logs[:1] if isotropic else logs).tolist(), (azimuth, dip, turn))
            )
        return ellipsoids

    def basis(self, parameters: Array) -> Array:
        """The variogram of the nugget and of each structure at unit sill, as (part, entry)."""
        rows = [np.ones(len(self.observed.distance))]
        for kind, ellipsoid in zip(self.kinds, self._ellipsoids(parameters)):
            h = np.linalg.norm(self.observed.lags @ scaling(*ellipsoid).T, axis=-1)
            rows.append(1 - kind(1.0, 1.0)._correlation(h).mean(axis=1))
        return np.array(rows)

    def direct_sills(self, basis: Array) -> tuple[Array, Array]:
        """The best sills of each variable alone, as (variable, part), and the scaled residuals."""
        sills, residuals = [], []
        for v in range(len(self.observed.gamma)):
            gamma = self.observed.gamma[v, v]
            root = np.sqrt(self.observed.weights[v, v])
            root = root / np.linalg.norm(root)
            scale = gamma.max()
            design, side = (basis * root).T, gamma * root / scale
            if self.sills is None:
                best = nnls(design, side, maxiter=1000)[0]
            else:
                heavy = np.vstack([design, np.full(len(basis), 1e4)])
                best = nnls(heavy, np.append(side, 1e4 * self.sills[v] / scale), maxiter=1000)[0]
                best *= self.sills[v] / scale / best.sum()
            sills.append(best * scale)
            residuals.append(design @ best - side)
        return np.array(sills), np.concatenate(residuals)

    def fit(self) -> tuple[float, Array]:
        """The least sum of squares and its parameters, from the best few of a grid of starts."""

        def residuals(parameters: Array) -> Array:
            # Noise in a few directions looks like strong anisotropy, so elongation has a price.
            # It is a share of the misfit, and so nothing where the model fits exactly.
            lengths = self._ellipsoids(parameters)[0][0]
            price = (
                np.exp(_PRICE * np.log(lengths[0] / lengths[1]) ** 2) if self.freedom.plan else 1
            )
            return self.direct_sills(self.basis(parameters))[1] * price

        low, high, starts = self._starts()
        starts.sort(key=lambda start: float((residuals(start) ** 2).sum()))
        fits = [
            least_squares(residuals, start, bounds=(low, high), max_nfev=60, ftol=1e-10, gtol=1e-13)
            for start in starts[:2]
        ]
        best = min(fits, key=lambda fit: fit.cost)
        return 2 * best.cost, best.x

    def _starts(self) -> tuple[Array, Array, list[Array]]:
        lags = self.observed.lags
        count = len(self.kinds)
        steep = np.abs(lags[:, 0, 2]) > 0.7 * self.observed.distance
        groups = [~steep, steep] if self.freedom.vertical else [np.ones_like(steep)]
        limits, trials = [], []
        for group in groups:
            distance = self.observed.distance[group if group.any() else ~group]
            least = np.log(distance.min())
            most = np.log(distance.max())
            limits += [(least - 0.7, most + 2.3)] * count
            steps = np.linspace(max(least, most - 3), most + 1, max(6, count))
            trials.append(list(itertools.combinations(steps, count)))
        if self.freedom.vertical and count > 1:  # pair like with like, to keep the grid small
            trials = [[a + b for a, b in zip(*trials)]]
        if self.freedom.plan:
            limits += [(-_MOST_ELONGATED, _MOST_ELONGATED)] * 2
            trials.append([(0.6, 0.0), (-0.3, 0.52), (-0.3, -0.52)])
        if self.freedom.tilt:
            limits += [(-np.pi / 2, np.pi / 2)] * 2
            trials.append(list(itertools.product((-0.6, 0.0, 0.6), repeat=2)))
        low, high = np.array(limits).T
        return low, high, [np.concatenate(parts) for parts in itertools.product(*trials)]


def freedom_of(observed: PackedObservations) -> Freedom:
    """What the directions can determine: an ellipse in plan takes three, and an ellipsoid six."""
    x, y, z = observed.directions.T
    level = np.abs(z) < 0.3

    def rank(columns: list[Array]) -> int:
        return (
            int((np.linalg.svd(np.transpose(columns), compute_uv=False) > 0.2).sum())
            if len(columns[0])
            else 0
        )

    tilt = (
        rank([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z]) == 6
        and (np.abs(z[~level]) < 0.95).sum() > 2
    )
    plan = tilt or rank([(x * x)[level], (y * y)[level], (2 * x * y)[level]]) >= 2
    sideways = level.any() or not observed.directed.all()
    return Freedom(plan, bool(tilt or (sideways and (~level).any())), bool(tilt))
