"""The non-linear steps and the smoothed table, against closed forms and plain NumPy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import xmg
from tests.support import close, located, quiet, refused, seeds, warned

A, B, C = np.random.default_rng(0).normal(size=(3, 4000))
BANANA = np.transpose([A, A**2 + 0.5 * np.exp(0.3 * A) * B])  # B is its hidden factor
EVEN = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)


def scores(values):
    return stats.norm.ppf((stats.rankdata(values) - 0.5) / len(values))


def energy(first, second):
    """A distance between two clouds that is 0 only for equal distributions."""
    first, second = first[:2000], second[:2000]
    return (
        2 * cdist(first, second).mean() - cdist(first, first).mean() - cdist(second, second).mean()
    )


def test_textbook_stepwise_is_a_normal_score_in_each_class():
    found = xmg.Stepwise.fit(BANANA, bins=8, detrend=False).forward(BANANA)
    second = pd.Series(BANANA[:, 1]).groupby(pd.qcut(A, 8, labels=False)).transform(scores)
    close(found, np.transpose([scores(A), second]), 1e-9)


def test_standardize_is_a_z_score_in_each_class():
    with quiet():
        found = xmg.ConditionalStandardize.fit(BANANA, bins=8).forward(BANANA)
    second = pd.Series(BANANA[:, 1]).groupby(pd.qcut(A, 8, labels=False)).transform(stats.zscore)
    close(found, np.transpose([stats.zscore(A), second]), 1e-9)


def test_continuous_standardize_finds_the_hidden_factor_and_has_no_edges():
    step = xmg.ConditionalStandardize.fit(BANANA, continuous=True)
    assert np.corrcoef(step.forward(BANANA)[:, 1], B)[0, 1] > 0.98
    line = np.transpose([np.linspace(-1.5, 1.5, 3001), np.ones(3001)])
    first, second = step.inverse(line).T
    close(second, first**2 + 0.5 * np.exp(0.3 * first), 0.15)
    assert np.abs(np.diff(second)).max() < 0.01


def test_ppmt_makes_a_banana_gaussian_and_back():
    step = xmg.PPMT.fit(BANANA)
    normal = np.random.default_rng(1).normal(size=(2000, 2))
    unlike = energy(np.transpose([scores(each) for each in BANANA.T]), normal)
    assert energy(step.forward(BANANA), normal) < unlike / 10
    first, second = step.inverse(normal).T
    hidden = (second - first**2) / (0.5 * np.exp(0.3 * first))
    close(np.quantile(hidden, [0.1, 0.5, 0.9]), stats.norm.ppf([0.1, 0.5, 0.9]), 0.2)


def test_ace_undoes_curves_that_hide_a_linear_relation():
    """For jointly normal variables no curves give a higher correlation than straight lines."""
    hidden = np.transpose([(A - B + 0.5 * C) / 1.5, A, B])
    values = np.transpose([np.exp(hidden[:, 0]), np.sinh(A), np.exp(0.7 * B)])
    found = xmg.ACE.fit(values).forward(values)
    assert (np.diag(np.corrcoef(found.T, hidden.T), 3) > 0.995).all()
    close(np.cov(found.T), np.corrcoef(hidden.T), 0.015)


@pytest.mark.parametrize("name", ["ppmt", "stepwise"])
def test_every_step_honours_ties(name):
    places = np.transpose([A, B])[:1000]
    values = xr.Dataset(
        {"a": located(places, np.maximum(C[:1000], 0)), "b": located(places, A[1000:2000])}
    )
    with warned("of a is 0"):
        xmg.Chain.fit(values, [name])
    chain = xmg.Chain.fit(values, [(name, {"ties": "random"})])
    chain.save("chain.json")
    factors = xmg.load_transform("chain.json").forward(values)
    assert stats.kstest(factors.sel(variable="a"), "norm").pvalue > 0.05
    close(chain.inverse(factors).sel(variable="a"), values.a, 1e-6)


def test_skewed_factors_get_a_warning():
    values = np.exp(1.2 * np.transpose([A, A + B]))
    for steps in (["standardize"], ["pca"]):
        with warned("far from Gaussian"):
            xmg.Chain.fit(values, steps)
        xmg.Chain.fit(values, [*steps, "nscore"])


class Narrowing:
    def forward(self, values):
        return values

    def inverse(self, factors):
        return factors[:, :2]


@pytest.mark.parametrize("first", ["pca", "nscore", "ace", "ppmt", "stepwise"])
def test_an_own_step_with_too_few_columns_never_reaches_a_kernel(first):
    chain = xmg.Chain.fit(np.transpose([A, B, C])[:300], [first, Narrowing()])
    with refused("takes 3 variables, and got 2"):
        chain.inverse(np.zeros((5, 3)))


@given(
    seeds, st.integers(8, 300), st.floats(0, 0.8), st.sampled_from([np.exp, np.negative, np.rint])
)
def test_a_smoothed_table_can_be_undone_and_keeps_zeros(seed, count, zeros, shape):
    random = np.random.default_rng(seed)
    values = shape(3 * random.normal(size=count))
    values[2 : 2 + int(zeros * count)] = 0
    values[:2] = 1, 2
    table = xmg.NormalScore.fit(values, smooth=True)
    with quiet():
        close(table.inverse(table.forward(values)), values, 1e-9, 1e-9)
    assert table.zmin >= 0 or values.min() < 0
    if (values == 0).sum() >= max(30, count / 10):
        close((table.inverse(EVEN) == 0).mean(), (values == 0).mean(), 1 / count + 0.005)


def test_a_smoothed_table_is_nearer_the_truth_and_reaches_beyond_the_samples():
    levels, errors = np.linspace(-2.8, 2.8, 57), []
    for values in np.exp(A.reshape(40, 100)):
        tables = [xmg.NormalScore.fit(values, smooth=smooth) for smooth in (True, False)]
        errors.append([np.log(table.inverse(levels)) - levels for table in tables])
        assert tables[0].zmin < values.min() < values.max() < tables[0].zmax
    smoothed, plain = np.square(errors).mean(axis=(0, 2))
    assert smoothed < 0.7 * plain
    bounded = xmg.NormalScore.fit(values, smooth=True, zmin=0.01, zmax=values.max() + 1)
    assert (bounded.zmin, bounded.zmax) == (0.01, values.max() + 1)


@pytest.mark.parametrize("smooth", [False, True])
def test_a_table_of_values_with_two_detection_limits(smooth):
    true, limits = np.exp(A), np.where(B > 0, 0.4, 1.5)
    values = located(np.transpose([B, C]), np.maximum(true, limits), v_below=true < limits)
    table = xmg.NormalScore.fit(values, smooth=smooth)
    close(table.forward([0.4, 0.7, 1, 1.5, 4]), np.log([0.4, 0.7, 1, 1.5, 4]), 0.08)
    close(table.inverse(EVEN).mean(), true.mean(), 0, 0.03)
