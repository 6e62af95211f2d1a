import numpy as np
import pytest
from scipy import stats

import xmg
from tests.support import close, kriged, refused, scattered

MODEL = xmg.Model([xmg.Exponential(0.9, 40)], 0.1)


@pytest.mark.parametrize("most", [8, None])
@pytest.mark.parametrize("by", [None, "hole"])
def test_equals_kriging_without_the_left_out(by, most):
    values = scattered(30).assign_coords(hole=("sample", np.arange(30) // 5))
    found, groups = (
        xmg.cross_validate(values, MODEL, xmg.Search(most), by=by, mean=0),
        values[by or "sample"].values,
    )
    for group in set(groups):
        out = groups == group
        expected = xmg.krige(values[~out], values[out], MODEL, xmg.Search(most), mean=0).compute()
        close(found.kriging_mean[out], expected.kriging_mean)
        close(found.kriging_variance[out], expected.kriging_variance)
    close(found.observed, values)


def test_folds_are_even_and_ignore_the_order_of_rows():
    values = scattered(30)
    found, backwards = (
        xmg.cross_validate(v, MODEL, folds=5, mean=0) for v in (values, values[::-1])
    )
    assert (found.n_samples == 24).all()
    close(found.kriging_mean, backwards.kriging_mean[::-1])
    with refused("hole="):
        xmg.cross_validate(values, MODEL, by="hole", mean=0)


def test_the_summary_of_gaussian_errors():
    random = np.random.default_rng(0)
    mean = random.normal(size=4000)
    error = 0.5 * random.normal(size=4000)
    left_out = kriged(mean, 0.25).assign(observed=("cell", mean + error))
    summary = xmg.validation_summary(left_out, xmg.NormalScore([-20, 20], [-10, 10]))
    close([summary.bias, summary.rmse], [-2 * error.mean(), 2 * (error**2).mean() ** 0.5], 1e-6)
    x, normal = 2 * error, stats.norm
    close(
        summary.crps, (x * (2 * normal.cdf(x) - 1) + 2 * normal.pdf(x) - np.pi**-0.5).mean(), 1e-3
    )
    close(
        summary.coverage,
        [(abs(x) < normal.ppf(0.5 + p / 2)).mean() for p in summary.interval.values],
    )
