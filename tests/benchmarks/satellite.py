"""The case study of satellite temperatures, fit and prediction, beside GPBoost's Vecchia model."""

import time

import numpy as np
import pandas as pd
from scipy.special import ndtri

import xmg
from tests.benchmarks import peers
from tests.benchmarks.common import one_thread, seconds, show
from tests.support import shared

LEVELS = np.append((np.arange(200) + 0.5) / 200, [0.025, 0.975])

one_thread()
table = pd.read_csv(shared("data/satellite/temperatures.csv.gz"))
pixels = xmg.read_samples(table, length_unit="km", units={"temperature": "degC"})
known, hidden = (pixels.isel(sample=pixels.training == flag) for flag in (1, 0))


def by_xmg():
    post = xmg.MultiGaussian.fit(known, "temperature").predict(hidden, quantiles=LEVELS).compute()
    return post.local_mean.values, post.local_quantile.values


def by_gpboost():
    """An exponential model with a nugget and a constant mean, and its default neighbours."""
    import gpboost

    given, wanted = (np.column_stack([part.x, part.y]) for part in (known, hidden))
    model = gpboost.GPModel(
        gp_coords=given, cov_function="exponential", gp_approx="vecchia", num_parallel_threads=1
    )
    model.fit(y=known.temperature.values, X=np.ones((len(given), 1)))
    found = model.predict(gp_coords_pred=wanted, X_pred=np.ones((len(wanted), 1)), predict_var=True)
    return found["mu"], found["mu"] + np.sqrt(found["var"]) * ndtri(LEVELS)[:, None]


def show_scores(name, mean, quantiles):
    truth = hidden.temperature.values
    *errors, low, high = quantiles - truth
    crps = 2 * np.mean(errors * (np.greater(errors, 0) - LEVELS[:-2, None]))
    rmse, inside = np.sqrt(np.mean((mean - truth) ** 2)), np.mean((low <= 0) & (high >= 0))
    show(f"{name}: RMSE; CRPS; inside the 95% interval", f"{rmse:.2f}; {crps:.2f}; {inside:.0%}")


show_scores("xmg", *by_xmg())
own = seconds(by_xmg)
show("xmg (s)", f"{own:.1f}")
for _ in peers.installed("gpboost"):
    start = time.perf_counter()
    result = by_gpboost()
    took = time.perf_counter() - start
    show_scores("GPBoost", *result)
    show("GPBoost, once (s); over xmg", f"{took:.0f}; {took / own:.1f}")
