"""Zones' means against their exact distributions, and against a known truth."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

import xmg
from tests import oracles
from tests.support import gaussian_field, located, places, quiet

SIGMA = 0.9
_Y = np.linspace(-8, 8, 1601)
LOGNORMAL = xmg.NormalScore(np.exp(SIGMA * _Y), _Y, zmin=0, name="v")
GRID = xmg.grid(x=(30, 5, 10), y=(30, 5, 10))
ZONES = {
    "one cell": shapely.box(100, 100, 110, 110),
    "small": shapely.box(203, 48, 231, 77),
    "large": shapely.Point(150, 150).buffer(120),
    "nested": shapely.Point(130, 170).buffer(45),
    "all": shapely.box(0, 0, 300, 300),
}


def _height(x, y):
    return np.sin(x / 15) + np.cos(y / 20)


class Case(NamedTuple):
    """A lognormal field on `GRID`, with its true table and model."""

    model: xmg.Model
    samples: int = 40
    method: str = "simple"
    covariate: bool = False
    seed: int = 0

    def data(self):
        samples, scores = gaussian_field(self.model, self.samples, self.seed, side=300.0)
        height = _height(samples.x, samples.y)
        scores = scores + 0.5 * height.values * self.covariate
        return samples.assign(v=("sample", np.exp(SIGMA * scores)), height=height), scores

    def fitted(self):
        options = {"model": self.model, "method": self.method, "weights": None}
        covariates = ["height"] * self.covariate
        with quiet():
            return xmg.MultiGaussian.fit(
                self.data()[0], "v", steps=[LOGNORMAL], covariates=covariates, **options
            )

    def exact(self, zones=ZONES, fine=1):
        """Each zone's mean and sd in closed form, from all the samples.

        With `fine` points along each side of a cell, the nugget averages out.
        """
        samples, scores = self.data()
        grid = xmg.grid(x=(30 * fine, 5 / fine, 10 / fine), y=(30 * fine, 5 / fine, 10 / fine))
        points, cells = places(samples), places(grid)
        drift = {}
        if self.method != "simple":
            terms = (
                np.column_stack([np.ones(len(at)), _height(*at.T[:2])]) for at in (points, cells)
            )
            drift = {n: t[:, : 1 + self.covariate] for n, t in zip(("design", "terms"), terms)}
        means, matrix = oracles.posterior(points, scores, cells, self.model, **drift)
        values = np.exp(SIGMA * means + SIGMA**2 * np.diag(matrix) / 2)
        matrix -= (fine > 1) * self.model.nugget * np.eye(len(cells))
        shares = [xmg.inside(zone, GRID).values for zone in zones.values()]
        weights = np.array([np.kron(s, np.ones((fine, fine))).ravel() for s in shares])
        weights *= values / weights.sum(axis=1, keepdims=True)
        variances = np.einsum("zc,zc->z", weights @ np.expm1(SIGMA**2 * matrix), weights)
        return weights.sum(axis=1), variances**0.5

    def errors(self, realizations=1000, seed=0, block=None):
        """That of the mean in sds, and the relative one of the sd, beside what is reported."""
        target = GRID.assign(height=_height(GRID.x, GRID.y))
        options = {"realizations": realizations, "seed": seed, "block": block}
        with quiet():  # about ordinary kriging
            result = self.fitted().aggregate(target, ZONES, **options).compute()
        mean, sd = self.exact(fine=2 if block else 1)
        errors = {
            "mean": (result.local_mean.values - mean) / sd,
            "sd": result.local_variance.values**0.5 / sd - 1,
            "reported": (result.variance_error / result.local_variance / 2).values,
        }
        return pd.DataFrame(errors, index=list(ZONES))


CASES = {
    "a known mean": Case(xmg.Model([xmg.Spherical(0.85, 120)], 0.15)),
    "an estimated mean, a short range": Case(
        xmg.Model([xmg.Exponential(0.9, 30)], 0.1), method="universal"
    ),
    "a covariate": Case(
        xmg.Model([xmg.Spherical(0.9, (150, 60), 30)], 0.1), method="universal", covariate=True
    ),
    "ordinary kriging": Case(xmg.Model([xmg.Exponential(1, 150)]), method="ordinary"),
    "150 samples, of which 40 are searched": Case(xmg.Model([xmg.Spherical(0.9, 100)], 0.1), 150),
}


def parcels_held(seed, samples=120, parcels=20):
    """Whether the 90% interval holds each parcel's true mean, and last that of the whole field.

    The model is fitted with the defaults.
    """
    random = np.random.default_rng(seed)
    nugget = random.uniform(0.05, 0.3)
    model = xmg.Model([xmg.Exponential(1 - nugget, random.uniform(60, 200))], nugget)
    points = np.pad(random.uniform(0, 300, (samples, 2)), ((0, 0), (0, 1)))
    everywhere = np.vstack([points, places(GRID)])
    root = np.linalg.cholesky(oracles.covariance(model, everywhere, everywhere))
    values = np.exp(SIGMA * root @ random.normal(size=len(root)))
    centres = shapely.multipoints(random.uniform(0, 300, (parcels, 2)))
    field = ZONES["all"]
    shapes = shapely.get_parts(shapely.voronoi_polygons(centres, extend_to=field)) & field
    shares = xmg.inside(dict(enumerate(shapes)), GRID).values.reshape(parcels, -1)
    shares = np.vstack([shares, np.ones(shares.shape[1])])
    true = shares @ values[samples:] / shares.sum(axis=1)
    with quiet():
        fitted = xmg.MultiGaussian.fit(located(points[:, :2], values[:samples]).to_dataset(), "v")
    zones = dict(enumerate([*shapes, field]))
    low, high = fitted.aggregate(GRID, zones, quantiles=[0.05, 0.95]).local_quantile.values
    return (low < true) & (true < high)
