"""Far tails, a variance in doubt, spikes in validation, and sampled variances."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xmg
from tests import oracles, studies
from tests.support import close, kriged
from xmg.post.univariate.conditional import Mixture

RANDOM = np.random.default_rng(0)
SKEWED = RANDOM.lognormal(0, 1.3, 300)
DOUBTFUL = {"xmg_kriging": {"log_variance_sd": 0.6}}


@pytest.mark.parametrize("method", ["fast", "exact"])
@pytest.mark.parametrize("tail", [("hyperbolic", 1.5), ("hyperbolic", 2.5), "linear"])
@pytest.mark.parametrize("zmax", [1e5, 1e12, 1e21])
def test_a_far_zmax(method, tail, zmax):
    table = xmg.NormalScore.fit(SKEWED, zmin=0, zmax=zmax, upper_tail=tail)
    means, variances = [-1.0, 0.3, 1.5], [0.2, 0.9, 0.05]
    post = xmg.postmg(kriged(means, variances), table, method=method)
    x = np.linspace(-15, 15, 300_001)
    weights = stats.norm.pdf(x) / stats.norm.pdf(x).sum()
    values = np.array(
        [oracles.backtransform(table, m + v**0.5 * x) for m, v in zip(means, variances)]
    )
    close(post.local_mean, values @ weights, 0, 1e-3)
    close(post.local_variance, (values - (values @ weights)[:, None]) ** 2 @ weights, 0, 1e-3)


def doubtful_noise(shape):
    ratios = np.exp(0.6 * 3**0.5 * RANDOM.choice([-1, 0, 0, 0, 0, 1], (shape[0], 1)))
    return RANDOM.normal(size=shape) * np.sqrt(ratios / ratios.mean())


def test_a_doubtful_variance_against_random_draws():
    table = xmg.NormalScore.fit(SKEWED, smooth=True)
    cell = kriged(0.4, 0.3).assign_attrs(DOUBTFUL)
    post = xmg.postmg(cell, table, quantiles=[0.005, 0.5, 0.9], cutoffs=[3], within=[0.3]).squeeze()
    draws = table.inverse(0.4 + 0.3**0.5 * doubtful_noise((2_000_000, 1)))
    close([post.local_mean, post.local_variance], [draws.mean(), draws.var()], 0, 0.02)
    close(post.local_quantile, np.quantile(draws, [0.005, 0.5, 0.9]), 0, 0.02)
    close(
        [post.prob_above, post.mean_above], [(draws > 3).mean(), draws[draws > 3].mean()], 0, 0.01
    )
    close(post.prob_within, (np.abs(draws / draws.mean() - 1) < 0.3).mean(), 0.003)
    close(Mixture.of(0.6).quantiles(np.array([0.995])), stats.t.ppf(0.995, 7) * (5 / 7) ** 0.5, 0.1)


@pytest.mark.parametrize("method", ["auto", "qmc", "gauss-hermite"])
def test_several_variables_share_the_doubt(method):
    values = np.exp(0.5 * RANDOM.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 2000))
    chain = xmg.Chain.fit(values, [("nscore", {"smooth": True}), "pca"])
    means, variances = np.array([0.5, -0.2]), np.array([0.8, 0.1])
    cell = xr.Dataset(
        {"kriging_mean": ("variable", means), "kriging_variance": ("variable", variances)},
        attrs=DOUBTFUL,
    )
    draws = chain.inverse(means + variances**0.5 * doubtful_noise((1_000_000, 2)))
    post = xmg.postmvmg(cell, chain, method=method, points=2**14)
    close(post.local_covariance, np.cov(draws.T), 0, 0.015)


def test_the_accuracy_curve_of_a_true_model_with_a_spike():
    mean = 0.8 * RANDOM.normal(size=5000)
    cells = kriged(mean, 0.36).assign(observed=("cell", mean + 0.6 * RANDOM.normal(size=5000)))
    table = xmg.NormalScore.fit(np.clip(RANDOM.normal(size=20_000), 0.5, 1.5))
    coverage = xmg.validation_summary(cells, table).coverage
    close(coverage, coverage.interval, 0.02)


@pytest.mark.slow
def test_sampled_variances_on_windarling():
    steps = [("alr", {"total": 1, "remainder": True}), "nscore", "pca", "nscore"]
    ratios, errors = studies.windarling_variances(steps)
    assert (np.abs(ratios - 1) < 0.1).all(axis=0).mean() >= 0.9
    assert (np.abs(ratios - 1) < 3 * errors).mean() > 0.95
    assert np.median(errors) < 0.05
