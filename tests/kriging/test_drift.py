"""Drift, errors of measurement and inequalities, against the full systems and against rejection."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xmg
from tests import oracles
from tests.support import (
    close,
    gaussian_field,
    located,
    nothing_computed,
    places,
    refused,
    same,
    scattered,
    seeds,
    warned,
)

MODEL = xmg.Model([xmg.Spherical(0.8, (60, 30), 20)], 0.2)
ALL, NEARLY_ALL = xmg.Search(None), xmg.Search(None, radius=1e4)  # the second goes to the kernel


def with_covariates(count, seed):
    random = np.random.default_rng(seed)
    rock = np.array(["a", "b", "c"], object)[np.arange(count) % 3]
    return scattered(count, seed=seed).assign_coords(
        height=("sample", random.uniform(500, 600, count)), rock=("sample", rock)
    )


def design(points):
    return np.transpose(
        [1 + 0 * points.x, points.height, points.rock == "b", points.rock == "c", points.x]
    )


@given(seeds, st.sampled_from([ALL, NEARLY_ALL]))
@pytest.mark.slow
def test_drift_and_errors_equal_the_universal_system(seed, search):
    values, cells = with_covariates(40, seed), with_covariates(9, seed + 1)
    errors = np.random.default_rng(seed).uniform(0, 0.5, 40) * (np.arange(40) % 2)
    found = xmg.krige(
        values, cells, MODEL, search, drift=["height", "rock", "x"], error_variance=errors
    )
    mean, covariance = oracles.posterior(
        places(values), values.values, places(cells), MODEL, errors, design(values), design(cells)
    )
    close(found.kriging_mean, mean, 1e-7)
    close(found.kriging_variance, np.diag(covariance), 1e-7)


@pytest.mark.parametrize("smoothness", [0.3, 0.5, 1, 1.5, 2.5, 3.7])
def test_matern_of_any_smoothness(smoothness):
    model = xmg.Model([xmg.Matern(0.9, (60, 30), 20, smoothness)], 0.1)
    values, cells = scattered(40), scattered(9, seed=1)
    mean, covariance = oracles.posterior(places(values), values.values, places(cells), model)
    for search in (ALL, NEARLY_ALL):
        found = xmg.krige(values, cells, model, search, mean=0)
        close(found.kriging_mean, mean, 1e-8)
        close(found.kriging_variance, np.diag(covariance), 1e-8)
    close(model.semivariance(60, 20), 1 - 0.9 * np.exp(-3))
    assert xmg.Model.from_dict(model.to_dict()) == model


def test_exact_samples_are_honoured_under_a_drift():
    values = with_covariates(60, 0)
    found = xmg.krige(values, values, MODEL, xmg.Search(12), drift=["height", "rock"])
    close(found.kriging_mean, values)
    assert (found.kriging_variance == 0).all()


def test_many_samples_give_nearly_the_exact_coefficients():
    samples, scores = gaussian_field(MODEL, 2300, 0, side=400.0)
    slope = np.sin(samples.x / 40)
    values = (scores + 2 * slope).assign_coords(slope=slope)
    exact, near = (
        xmg.krige(values, values[:3], MODEL, search, drift=["slope"]).xmg_kriging["coefficients"]
        for search in (ALL, None)
    )
    close(list(near.values()), list(exact.values()), 0.02)


def test_a_drift_in_cokriging_equals_each_variable_alone_where_they_are_independent():
    first = with_covariates(50, 0)
    both = xr.Dataset({"a": first, "b": first.copy(data=first.values[::-1]).where(first.x > 30)})
    lmc = xmg.Model([xmg.Spherical(0.8 * np.eye(2), (60, 30), 20)], 0.2 * np.eye(2))
    cells = with_covariates(9, 1)
    joint, apart = (xmg.krige(both, cells, each, ALL, drift=["height"]) for each in (lmc, MODEL))
    same(joint[["kriging_mean", "kriging_variance"]], apart.drop_vars("n_samples"), 1e-8)


def test_gaps_in_a_grids_covariates_and_values_far_outside():
    values = with_covariates(60, 0)
    grid = xmg.grid(x=(6, 5, 15), y=(4, 5, 25))
    height = (500 + grid.y + 0 * grid.x).where(grid.x > 10)
    rock = xr.DataArray(np.array(["a", "b", "c", ""], object), grid.y.coords)
    options = {"drift": ["height", "rock"], "chunks": 2}
    expected = xmg.krige(values, grid.assign(height=height, rock=rock), MODEL, **options).compute()
    assert (expected.kriging_mean.notnull() == (height.notnull() & (rock != ""))).all()
    lazy = grid.assign(height=height.T.chunk(3), rock=rock).isel(y=slice(None, None, -1))
    with nothing_computed():
        found = xmg.krige(values, lazy, MODEL, **options)
    same(found.sortby("y"), expected)
    with warned("height reaches -9999.*far outside"):
        xmg.krige(values, grid.assign(height=height.fillna(-9999)), MODEL, drift=["height"])
    with warned("No cell has a height"):
        xmg.krige(values, grid.assign(height=np.nan * height), MODEL, drift=["height"])
    masked = {"drift": ["height"], "mask": height.notnull()}
    xmg.krige(values, grid.assign(height=height.fillna(-9999)), MODEL, **masked).compute()
    with warned("rock that no sample has"):
        strange = grid.assign(rock=rock.where(rock != "c", "d"))
        assert xmg.krige(values, strange, MODEL, drift=["rock"]).kriging_mean[2].isnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift": ["heigt"]}, "Did you mean 'height'"),
        ({"drift": ["height"]}, "target has no variable 'height'"),
        ({"drift": ["level"]}, "same at every sample"),
        ({"drift": ["height", "feet"]}, "fix one another"),
        ({"drift": [], "mean": 0}, "Drop mean"),
        ({"error_variance": -1, "mean": 0}, "negative or missing"),
        ({"error_variance": [1, 2], "mean": 0}, "shape"),
        ({"error_variance": scattered(seed=5) ** 2, "mean": 0}, "other locations"),
    ],
)
def test_bad_input_is_refused(options, message):
    values = with_covariates(60, 0)
    values = values.assign_coords(level=0 * values.height, feet=3.28 * values.height)
    with refused(message):
        xmg.krige(values, scattered(5, seed=1), MODEL, **options)


def test_a_sample_without_its_covariate_is_left_out_with_a_warning():
    values, cells = with_covariates(60, 0), with_covariates(9, 1)
    holed = values.assign_coords(height=values.height.where(np.arange(60) > 0))
    with warned("1 of 60 samples have no height"):
        found = xmg.krige(holed, cells, MODEL, drift=["height"])
    same(found, xmg.krige(values[1:], cells, MODEL, drift=["height"]))


def test_cross_validation_counts_the_left_out_samples_own_error():
    values = scattered(20)
    found = xmg.cross_validate(values, MODEL, mean=0, error_variance=0.3)
    points = places(values)
    mean, variance = oracles.posterior(points[1:], values.values[1:], points[:1], MODEL, 0.3)
    close([found.kriging_mean[0], found.kriging_variance[0]], [mean[0], variance[0, 0] + 0.3])


def test_values_below_their_limits_against_rejection():
    points = np.array([[0.0, 0], [10, 0], [20, 5], [5, 15], [30, 30], [12, 8], [25, 10]])
    limits, cells = np.array([0.5, -0.3, 0.0, 1.0]), located(points[5:])
    values = located(points[:5], [*limits, 0.8], v_below=np.arange(5) < 4)
    full = np.pad(points, ((0, 0), (0, 1)))
    mean, covariance = oracles.posterior(full[[4]], [0.8], np.delete(full, 4, 0), MODEL)
    draws = np.random.default_rng(0).multivariate_normal(mean, covariance, 400_000)
    kept = draws[(draws[:, :4] < limits).all(axis=1), 4:]
    found = xmg.krige(values, cells, MODEL, mean=0)
    close(found.kriging_mean, kept.mean(axis=0), 0.01)
    close(found.kriging_variance, kept.var(axis=0), 0.01)
    drawn = xmg.simulate(values, located(points), MODEL, mean=0, realizations=1000, seed=1).values
    assert (drawn[:, :4] < limits).all()
    close(drawn[:, 4], 0.8)
    close(drawn[:, 5:].mean(axis=0), kept.mean(axis=0), 0.07)
    close(drawn[:, 5:].var(axis=0), kept.var(axis=0), 0.07)
