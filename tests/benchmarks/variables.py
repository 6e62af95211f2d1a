"""Many correlated variables at 1,000 scattered samples, under the default fit."""

import numpy as np
import xarray as xr

import xmg
from tests.benchmarks.common import one_thread, show_ratio, turns
from tests.support import quiet, scattered

one_thread()


def fitted(count, blanks=0.0):
    """Three factors are shared, and each variable has one of its own."""
    random, sites = np.random.default_rng(0), scattered(1000, side=1000.0)
    ranges = random.uniform(100, 400, count)
    models = [xmg.Model([xmg.Exponential(0.85, length)], 0.15) for length in ranges]
    factors = xmg.simulate(None, sites, models, realizations=1, seed=1, mean=0).values[0]
    loadings = 0.7 * np.eye(count)
    loadings[:, :3] += random.normal(0, 0.5, (count, 3))
    grades = np.exp(0.8 * loadings @ factors / np.linalg.norm(loadings, axis=1, keepdims=True))
    grades[random.random(grades.shape) < blanks] = np.nan
    samples = xr.Dataset({f"e{k}": sites.copy(data=row) for k, row in enumerate(grades)})
    with quiet():
        return xmg.MultiGaussian.fit(samples, list(samples))


def reading(model, grid, names, **request):
    return lambda: model.predict(grid, **request)[names].compute()


MOMENTS = ["local_mean", "local_variance"]
gapped, complete, many, few = fitted(20, 0.05), fitted(20), fitted(30), fitted(3)
for side in (32, 200):
    axis = (side, 500 / side, 1000 / side)
    grid, size = xmg.grid(x=axis, y=axis), f"{side**2:,} cells"
    times = turns(*(reading(model, grid, MOMENTS) for model in (gapped, complete)))
    show_ratio(f"{size}, 20 variables: 5% blanks; complete", times, "at most 3; goal 1.5")
    names = [*MOMENTS, "prob_above"]
    times = turns(*(reading(model, grid, names, cutoffs=[1, 2]) for model in (many, few)))
    show_ratio(f"{size}, with probabilities: 30 variables; 3", times, "at most 15; goal 10", ".1f")
