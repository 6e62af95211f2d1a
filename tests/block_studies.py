"""Block statistics against exact joint draws of each block's points."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import xmg
from tests import oracles
from tests.support import located

SIGMA, NUGGET, RANGE = 1.2, 0.1, 200
LEVELS = [0.1, 0.5, 0.9]


class Case(NamedTuple):
    spacing: float
    block: tuple[float, ...]
    zeros: float = 0


CASES = {
    "half the spacing": Case(50, (25, 25)),
    "the spacing, and half the range": Case(100, (100, 100)),
    "twice the spacing": Case(25, (50, 50)),
    "30% zeros, half the spacing": Case(50, (25, 25), 0.3),
    "3D, half the spacing": Case(50, (25, 25, 5)),
}


def _value(scores, zeros):
    return np.maximum(np.exp(SIGMA * scores) - np.exp(SIGMA * ndtri(zeros)), 0)


def _without_nugget(scores, zeros):
    """The mean of `_value` over the nugget, which averages out in a block."""
    sd, start = NUGGET**0.5, ndtri(zeros)
    above = (scores - start) / sd
    mean = np.exp(SIGMA * scores + SIGMA**2 * NUGGET / 2)
    if not zeros:
        return mean
    return mean * ndtr(above + SIGMA * sd) - np.exp(SIGMA * start) * ndtr(above)


def _field(case, model, random):
    """A jittered 6 x 6 pattern around the origin; in 3D, of holes with three samples each."""
    points = case.spacing * (np.indices((6, 6)).reshape(2, -1).T + random.uniform(-3, -2, (36, 2)))
    points = np.pad(points, ((0, 0), (0, 1)))
    if len(case.block) == 3:
        points = points.repeat(3, axis=0)
        points[:, 2] = np.tile([-5, 0, 5], 36) + random.uniform(-2.5, 2.5)
    root = np.linalg.cholesky(oracles.covariance(model, points, points))
    return points, root @ random.normal(size=len(points))


def _table(zeros):
    y = np.linspace(-6, 6, 1201)
    if zeros:
        y = np.append(ndtri(zeros), y[y > ndtri(zeros) + 0.005])
    z = _value(y, zeros)
    return xmg.NormalScore(z, y, zmin=0, zmax=2 * z[-1])


def against_draws(case, structure=xmg.Spherical, blocks=200, draws=4096, seed=0):
    """The errors in each block, which has a field of its own.

    Those of the sd are relative, and that of the mean is from its points' average, in local sd.
    A block is `barren` where its mean is under 1% of the global one.
    """
    random, ndim = np.random.default_rng(seed), len(case.block)
    model = xmg.Model([structure(1 - NUGGET, (RANGE, RANGE, RANGE / 5))], NUGGET)
    fields = [_field(case, model, random) for _ in range(blocks)]
    centres = np.outer(np.arange(blocks), [5000.0, 0, 0])
    places = np.vstack([points + centre for (points, _), centre in zip(fields, centres)])
    scores = located(places[:, :ndim], np.hstack([values for _, values in fields]))
    search, table = xmg.Search(len(fields[0][0]), radius=2000), _table(case.zeros)

    def statistics(at, **block):
        kriged = xmg.krige(scores, located(at[:, :ndim]), model, search, mean=0, **block)
        return xmg.postmg(kriged, table, quantiles=LEVELS).compute()

    post = statistics(centres, block=case.block)
    offsets = oracles.block_points(case.block, (5, 5, 3)[:ndim])
    noise = ndtri(qmc.Sobol(len(offsets), seed=seed).random(draws))
    exact, probabilities = [], []
    for field, quantiles in zip(fields, post.local_quantile.values.T):
        means, matrix = oracles.posterior(*field, offsets, model)
        root = np.linalg.cholesky(matrix - NUGGET * np.eye(len(offsets)))
        values = _without_nugget(means + noise @ root.T, case.zeros).mean(axis=1)
        exact.append(values.std())
        probabilities.append((values[:, None] < quantiles).mean(axis=0))

    own = oracles.block_points(case.block, post.xmg_kriging["discretisation"])
    inner = statistics((centres[:, None] + own).reshape(-1, 3)).local_mean.values
    sd = post.local_variance.values**0.5
    mean = post.local_mean.values
    errors = {
        "sd": sd / exact - 1,
        "probability": np.mean(np.subtract(probabilities, LEVELS) ** 2, axis=1) ** 0.5,
        "mean": (mean - inner.reshape(blocks, -1).mean(axis=1)) / sd,
        "point_sd": statistics(centres).local_variance.values ** 0.5 / exact - 1,
    }
    barren = mean < 0.01 * _value(ndtri(np.linspace(0.0005, 0.9995, 1000)), case.zeros).mean()
    return pd.DataFrame(errors, index=pd.Index(barren, name="barren"))


def rms(errors):
    return (errors**2).mean() ** 0.5
