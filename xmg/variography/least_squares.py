"""The search for ranges and angles by least squares. Given those, the sills are linear."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import least_squares, nnls

from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.core.metadata import OTHER, VARIABLE
from xmg.core.plain_data import Document, records
from xmg.core.values import names_of, pick
from xmg.space.anisotropy import axes, scaling
from xmg.variography.experimental import GEOMETRY
from xmg.variography.structures import Structure

_SIGNS = np.array([[1, 1, 1], [1, 1, -1], [1, -1, 1], [1, -1, -1]])


@dataclass(frozen=True)
class PackedObservations:
    """One entry for each class of each direction that has pairs."""

    gamma: Array  # (variable, variable, entry); 0 where there are no pairs
    weights: Array
    pairs: Array
    distance: Array  # (entry,)
    lags: Array  # (entry, 4, 3): separations that spread as the class's pairs do
    directions: Array  # (direction, 3), for the directions that have a bearing
    directed: Array  # (entry,): whether the entry has one
    ndim: int
    names: tuple[str, ...] | None
    several: bool

    @classmethod
    def of(cls, gamma: xr.Dataset) -> "PackedObservations":
        arrays = [pick(gamma, name) for name in ("semivariance", "distance", "pairs")]
        several = VARIABLE in gamma.dims
        if several and gamma.sizes[VARIABLE] != gamma.sizes.get(OTHER):
            raise InputError("Select the same names along variable and other_variable.")
        dims = [VARIABLE, OTHER, "direction", "lag"]
        whole = [a.expand_dims([d for d in dims if d not in a.dims]) for a in arrays]
        value, distance, pairs = (np.nan_to_num(a.transpose(*dims).values) for a in whole)
        pairs = np.where(distance > 0, pairs, 0)
        used = np.einsum("vvdl->dl", pairs) > 0
        if used.sum() < 3:
            raise InputError(
                f"Only {used.sum()} lags have pairs, which is too few to fit a model. There may be "
                "too few samples; otherwise use more, shorter lags."
            )
        counts = np.maximum(np.einsum("vvdl->dl", pairs), 1)
        mean = np.einsum("vvdl,vvdl->dl", distance, pairs) / counts
        # gstat's weights, pairs over distance squared, with each direction on its own scale.
        # The floor keeps a few twinned samples from outweighing all the rest.
        relative = np.maximum(mean / np.maximum(mean.max(axis=1, keepdims=True), 1e-300), 0.02)
        geometry = records(gamma.attrs).get(GEOMETRY, {})
        moments = _bearings(gamma, geometry, used.shape)
        directed = moments.any(axis=(2, 3)) & used
        spreads = np.where(directed[..., None, None], moments, np.diag([0.5, 0.5, 0]))
        values, vectors = np.linalg.eigh(spreads)
        units = (np.sqrt(np.abs(values))[..., None, :] * _SIGNS) @ vectors.swapaxes(-1, -2)
        main = np.linalg.eigh((moments * used[..., None, None]).sum(axis=1))[1][..., -1]
        return cls(
            value[:, :, used],
            (pairs / relative**2)[:, :, used],
            pairs[:, :, used],
            mean[used],
            (units * mean[..., None, None])[used],
            main[directed.any(axis=1) & (not geometry.get("line"))],
            directed[used],
            geometry.get("ndim", 3 if moments[..., 2, 2].max() > 1e-9 else 2),
            names_of(gamma),
            several,
        )


def _bearings(gamma: xr.Dataset, geometry: Document, shape: tuple[int, ...]) -> Array:
    """The mean of u u^T in each class: as measured, or else along the stated direction."""
    moments = np.zeros((*shape, 3, 3))
    labels, azimuths, dips = (
        np.broadcast_to(gamma[name].values if name in gamma.coords else default, shape[0])
        for name, default in (("direction", ""), ("azimuth", np.nan), ("dip", 0.0))
    )
    for d, (label, azimuth, dip) in enumerate(zip(labels, azimuths, dips)):
        if (rows := geometry.get("bearings", {}).get(label)) is not None:
            upper = np.array(rows).take(gamma["lag"].values, axis=0, mode="clip")
            moments[d] = upper[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
        elif np.isfinite(azimuth):
            unit = axes((azimuth, dip, 0))[0]
            moments[d] = np.outer(unit, unit)
    return moments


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
            ranges = np.exp(logs[:1] if isotropic else logs).tolist()
            ellipsoids.append((ranges, (azimuth, dip, turn)))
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
        if len(columns[0]):
            return int((np.linalg.svd(np.transpose(columns), compute_uv=False) > 0.2).sum())
        return 0

    spans_all = rank([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z]) == 6
    tilt = spans_all and (np.abs(z[~level]) < 0.95).sum() > 2
    plan = tilt or rank([(x * x)[level], (y * y)[level], (2 * x * y)[level]]) >= 2
    sideways = level.any() or not observed.directed.all()
    return Freedom(plan, bool(tilt or (sideways and (~level).any())), bool(tilt))
