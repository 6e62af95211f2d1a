"""The automatic fit of one variable, on data with a known truth."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xmg
from tests import oracles, studies
from tests.support import (
    close,
    gaussian_field,
    halves,
    located,
    places,
    quiet,
    refused,
    same,
    succeeds,
    warned,
)
from xmg.kriging.likelihood.maximum_likelihood import Likelihood
from xmg.kriging.observations import Observations
from xmg.samples.sample_set import SampleSet
from xmg.space.rasters import checked_raster, read_raster

fit = xmg.MultiGaussian.fit
MODEL = xmg.Model([xmg.Exponential(0.9, 300)], 0.1)


def rmse(fitted, held):
    return float(((fitted.predict(held).local_mean - held.v) ** 2).mean() ** 0.5)


def test_the_likelihood_of_few_samples_is_the_exact_one():
    model = xmg.Model([xmg.Matern(0.5, 400), xmg.Spherical(0.4, (500, 200), 30)], 0.1)
    samples, scores = gaussian_field(model, 30, 0)
    points = places(samples)
    observed = Observations.of(
        SampleSet.of(located(points[:, :2], scores)), [0], model, np.zeros(1)
    )
    exact = stats.multivariate_normal(cov=oracles.covariance(model, points, points)).logpdf(scores)
    close(Likelihood.of(observed, model, 0).terms(model).cost + 15 * np.log(2 * np.pi), -exact)


@pytest.mark.parametrize(
    ("ranges", "angles"), [((400, 130), (60, 0, 0)), ((700, 500, 90), (120, -35, 0))]
)
@pytest.mark.slow
def test_the_true_anisotropy_is_found(ranges, angles):
    true = xmg.Model([xmg.Exponential(0.9, ranges, angles)], 0.1)
    samples, scores = gaussian_field(true, 1500, 1, len(ranges))
    model = fit(samples.assign(v=("sample", np.exp(scores))), "v").model
    for azimuth, dip in [(0, 0), (60, 0), (120, -35), (150, 0), (120, 55)][: 2 * len(ranges)]:
        lags = np.array([40, 100])
        close(
            scores.var() * model.semivariance(lags, azimuth, dip),
            true.semivariance(lags, azimuth, dip),
            0.12,
        )


def test_noise_is_a_nugget_and_named_structures_are_kept():
    samples, scores = gaussian_field(xmg.Model([], 1), 300, 0)
    with warned("no spatial structure"):
        assert not fit(samples.assign(v=("sample", scores)), "v").model.structures
    samples, scores = gaussian_field(xmg.Model([xmg.Spherical(0.9, 200)], 0.1), 600, 0)
    options = {"structures": ["spherical"], "anisotropy": False}
    (found,) = fit(samples.assign(v=("sample", scores)), "v", variogram=options).model.structures
    assert isinstance(found, xmg.Spherical)
    close(found.range, [200], 40)


@pytest.mark.slow
@pytest.mark.thorough
def test_other_blas_kernels_give_the_same_means():
    script = (
        "import xmg; s = xmg.datasets.clustered().samples; f = xmg.MultiGaussian.fit(s, 'gold');"
        "print(*(f.predict(xmg.grid_around(s, 100)).local_mean / s.gold.std()).values.ravel())"
    )
    found = [
        subprocess.check_output(
            [sys.executable, "-c", script], env={**os.environ, **kernel}
        ).split()
        for kernel in ({}, {"OPENBLAS_CORETYPE": "Nehalem"})
    ]
    close(*np.array(found, float), 1e-3)


@pytest.mark.parametrize("name", ["meuse_zinc", "scotland_temp", "wolfcamp_head"])
@pytest.mark.slow
def test_public_data_against_the_best_peer(name):
    assert studies.holdout_scores(name)[0] < 1.06


@pytest.mark.slow
def test_the_variance_follows_the_local_roughness():
    samples, scores = gaussian_field(MODEL, 2000, 0)
    samples["v"] = "sample", scores * np.where(samples.x > 500, 1, 0.25)
    known, held = halves(samples, 700)
    fitted = fit(known, "v")
    post, plain = (
        each.predict(held, quantiles=[0.1, 0.9]).compute()
        for each in (fitted, fit(known, "v", local_variance=False))
    )
    inside, without = (
        (p.local_quantile[0] < held.v) & (held.v < p.local_quantile[1]) for p in (post, plain)
    )
    drawn = fitted.simulate(held, realizations=200, seed=1).var("realization").compute()
    for side in (held.x < 450, held.x > 550):
        assert abs(inside[side].mean() - 0.8) < 0.6 * abs(without[side].mean() - 0.8)
        close(drawn[side].mean(), post.local_variance[side].mean(), 0, 0.15)
    close(fitted.validate().coverage.sel(interval=0.8), 0.8, 0.05)
    close(fitted.predict(known).local_mean, known.v, 1e-8)


@pytest.mark.parametrize("nugget", [0, 0.3, 1])
@pytest.mark.slow
def test_eighty_per_cent_zeros(nugget):
    (mean, brier), (true_mean, true_brier) = studies.dry_days(nugget, fields=6)
    close(mean, true_mean, 0, 0.05)
    close(brier, true_brier, 0, 0.05)


@pytest.mark.slow
def test_zeros_are_honoured_and_keep_their_share():
    samples, scores = gaussian_field(MODEL, 1500, 3)
    samples["v"] = "sample", np.maximum(np.exp(scores) - 1, 0)
    known, held = halves(samples, 400)
    fitted = fit(known, "v")
    at_samples = fitted.predict(known, cutoffs=[0]).compute()
    close(at_samples.local_mean, known.v, 1e-8)
    close(at_samples.prob_above[0], known.v > 0)
    drawn = fitted.simulate(samples, realizations=50, seed=1).compute()
    close(drawn[:, :400] - known.v.values, 0, 1e-8)
    close((drawn[:, 400:] == 0).mean(), (held.v == 0).mean(), 0.04)
    close(drawn[:, 400:].mean(), fitted.predict(held).local_mean.mean(), 0, 0.05)
    coverage = fitted.validate().coverage
    close(coverage, coverage.interval, 0.06)
    with warned("structure of its own making"):
        fit(known, "v", ties="spatial")


@pytest.mark.slow
def test_detection_limits_that_differ_by_laboratory():
    samples, scores = gaussian_field(MODEL, 1500, 4)
    samples["v"] = "sample", np.exp(scores)
    known, held = halves(samples, 500)
    frame = known.to_dataframe()
    limits = np.where(np.arange(500) % 2, 0.3, 2.0)
    frame["v"] = [f"<{limit}" if v < limit else v for v, limit in zip(frame.v, limits)]
    frame.to_csv("in.csv", index=False)
    censored = xmg.read_samples("in.csv", censored="below")
    close(censored.v_below, known.v < limits)
    censored.mg.to_csv("again.csv")
    same(xmg.read_samples("again.csv", censored="below"), censored, 1e-9)
    table = xmg.NormalScore.fit(censored.v)
    left_out = xmg.cross_validate(table.forward(censored.v), MODEL)
    close(xmg.validation_summary(left_out, table).coverage.sel(interval=0.5), 0.5, 0.05)
    with warned("count as values"):
        xmg.variogram(censored.v)
    means = {
        name: fit(each, "v").predict(held).local_mean.values
        for name, each in {
            "all": known,
            "below": censored,
            "half": xmg.read_samples("in.csv", censored="half"),
        }.items()
    }
    close(means["below"].mean(), means["all"].mean(), 0, 0.04)
    assert np.std(np.log(means["below"] / means["all"])) < 0.8 * np.std(
        np.log(means["half"] / means["all"])
    )
    drawn = fit(censored, "v").simulate(censored, realizations=5, seed=1)
    assert (drawn < censored.v + 1e-9).all()
    assert "inequality" in succeeds("run", "in.csv", "--censored", "below")


def test_noisy_samples_count_for_less():
    samples, scores = gaussian_field(MODEL, 1200, 5)
    samples["v"] = "sample", 50 + 10 * scores
    known, held = halves(samples, 400)
    known["sd"] = "sample", np.arange(400) % 2 * 12.0
    known["v"] = known.v + known.sd * np.random.default_rng(0).normal(size=400)
    fitted = fit(known, "v", error="sd")
    assert rmse(fitted, held) < 0.95 * rmse(fit(known, "v"), held)
    fitted.save("fitted.json")
    same(xmg.MultiGaussian.load("fitted.json").predict(held), fitted.predict(held), 0)
    with refused("row 2 is negative or missing"):
        fit(known.assign(sd=-known.sd), "v", error="sd")


@pytest.fixture(scope="module")
def terrain():
    """Cells whose value depends on their height and their soil, and samples at some of them."""
    random = np.random.default_rng(0)
    cells = xmg.grid(x=(50, 10, 20), y=(40, 990, -20))
    rough, residual = (
        xmg.simulate(None, cells, xmg.Model([xmg.Spherical(1, size)]), realizations=1, seed=size)[0]
        .drop_vars("realization").drop_attrs(deep=False).compute()
        for size in (60, 300)
    )  # fmt: skip
    cells["height"] = 400 + 100 * rough
    cells["soil"] = rough.dims, random.choice(np.array(["clay", "sand"], object), rough.shape)
    cells["noise"] = rough.dims, random.normal(size=rough.shape)
    cells["v"] = np.exp(0.5 * rough + 0.5 * (cells.soil == "sand") + 0.3 * residual)
    return cells, xmg.read_samples(cells.to_dataframe().reset_index().sample(250, random_state=0))


@pytest.mark.slow
def test_covariates_help_and_an_idle_one_is_left_out(terrain):
    cells, samples = terrain
    fitted = fit(
        samples.assign(same=0 * samples.height), "v", covariates=["noise", "height", "soil", "same"]
    )
    assert fitted.choices["covariates"].value == ["height", "soil"]
    assert "noise and same" in fitted.choices["covariates"].reason
    assert rmse(fitted, cells.drop_vars("noise")) < 0.5 * rmse(fit(samples, "v"), cells)
    post = fitted.predict(cells, quantiles=[0.1, 0.9]).compute()
    close(
        ((post.local_quantile[0] <= cells.v) & (cells.v <= post.local_quantile[1])).mean(),
        0.8,
        0.08,
    )
    close(post.local_mean.mean(), cells.v.mean(), 0, 0.03)
    drawn = fitted.simulate(cells, realizations=50, seed=1).mean("realization")
    assert xr.corr(drawn, post.local_mean) > 0.995
    with refused("no variable 'soil'"):
        fitted.predict(cells.drop_vars("soil"))


@pytest.mark.slow
def test_rasters_and_recipes_equal_columns(terrain):
    cells, samples = terrain
    expected = fit(samples, "v", covariates=["height", "soil"]).predict(cells).local_mean
    rasters = {"height": cells.height.expand_dims("band"), "soil": cells.soil}
    fit(samples[["v"]], "v", covariates=rasters).save("fitted.json")
    loaded = xmg.MultiGaussian.load("fitted.json")
    same(loaded.predict(cells.noise).local_mean, expected, 1e-8)
    beyond = located([[500, 500], [1500, 500]])
    assert loaded.predict(beyond).local_mean.isnull().values.tolist() == [False, True]

    samples[["v", "soil"]].mg.to_csv("in.csv")
    cells.to_dataframe().to_csv("cells.csv")
    recipe = {
        "samples": {"file": "in.csv", "value": "v"},
        "grid": {"x": [50, 10, 20], "y": [40, 990, -20]},
        "covariates": [{"name": name, "file": "cells.csv"} for name in ("height", "noise", "soil")],
    }
    same(xmg.run(recipe).local_mean, expected, 1e-6)
    assert "noise" not in Path("in-results/recipe.toml").read_text()
    succeeds("run", "in-results/recipe.toml", "-o", "again")
    xr.testing.assert_equal(xr.open_zarr("again/post.zarr"), xr.open_zarr("in-results/post.zarr"))


def test_a_raster_is_read_between_its_cells_and_around_its_gaps():
    grid = xmg.grid(x=(4, 0, 10), y=(3, 20, -10))
    plane = (2 * grid.x + grid.y).where(grid.x < 30, -9999).assign_attrs(nodata=-9999)
    points = located([[5, 5], [12, 17], [-4, 0], [-6, 0], [24, 10], [26, 10]])
    close(read_raster(checked_raster(plane, "p"), points), [15, 41, 0, np.nan, 50, np.nan])


@pytest.mark.slow
def test_domains_with_zeros_covariates_and_a_local_variance_of_their_own(terrain):
    cells, samples = (each.assign(v=(each.v - 1).clip(0), side=each.x // 500) for each in terrain)
    with quiet():
        fitted = fit(samples, "v", domain="side", covariates=["height"], weights=None)
    fitted.krige(cells).mg.to_zarr("kriged.zarr", transform=fitted)
    with warned("holds this job's result already"):
        fitted.krige(cells).mg.to_zarr("kriged.zarr", transform=fitted)
    post = xr.open_zarr("kriged.zarr").mg.postmg("kriged.zarr", quantiles=[0.99])
    for side in (0, 1):
        with quiet():
            alone = fit(
                samples.isel(sample=samples.side == side), "v", covariates=["height"], weights=None
            )
        inside = cells.side == side
        same(
            post.drop_vars("domain").where(inside),
            alone.predict(cells, quantiles=[0.99], mask=inside),
        )
    fitted.save("fitted.json")
    options = {"realizations": 2, "seed": 1, "method": "spectral"}
    fitted.simulate(cells, **options).mg.to_zarr("drawn.zarr")
    with warned("holds this job's result already"):
        xmg.MultiGaussian.load("fitted.json").simulate(cells, **options).mg.to_zarr("drawn.zarr")


@pytest.mark.parametrize("blanks", [False, True])
@pytest.mark.slow
def test_a_continuous_variable_is_not_blurred_by_an_erratic_one(blanks):
    samples, smooth = gaussian_field(xmg.Model([xmg.Spherical(0.97, 350)], 0.03), 800, 0)
    erratic = 0.4 * smooth + 0.9 * np.random.default_rng(1).normal(size=800)
    samples = samples.assign(v=("sample", np.exp(0.7 * smooth)), au=("sample", np.exp(erratic)))
    known, held = halves(samples, 300)
    gapped = known.assign(au=known.au.where(np.arange(300) % 10 >= blanks))
    joint = fit(gapped, ["v", "au"]).predict(held).local_mean.sel(variable="v")
    assert ((joint - held.v) ** 2).mean() ** 0.5 < 1.04 * rmse(fit(known, "v"), held)


def test_a_given_model_names_the_factors_that_it_is_for():
    samples, scores = gaussian_field(MODEL, 60, 0)
    samples = samples.assign(v=("sample", scores), w=("sample", scores + np.sin(samples.x.values)))
    for name in ("PC1", "MAF1"):
        fitted = fit(samples, ["v", "w"], model={name: xmg.Model([], 0.9)})
        assert fitted.transform.factors[0] == name
        assert fitted.model[name].structures == xmg.Model([], 1).structures
    with quiet():
        twins = fit(samples.assign(w=2 * samples.v), ["v", "w"])
    assert twins.choices["steps"].value == ["nscore", "pca"]


@pytest.mark.slow
def test_the_search_sees_more_holes_where_that_predicts_them_better():
    random = np.random.default_rng(0)
    collars = random.uniform(0, 500, (30, 2)).repeat(40, axis=0)
    points = np.column_stack([collars, np.tile(np.arange(40.0), 30)])
    holes = located(points, hole=np.arange(30).repeat(40))
    model = xmg.Model([xmg.Exponential(1, 1500), xmg.Exponential(0.2, 10)], 0.05)
    drawn = xmg.simulate(None, holes, model, realizations=1, seed=0, method="spectral")
    samples = holes.copy(data=drawn.values[0]).to_dataset()
    fitted = fit(samples, "v")
    assert fitted.search.max_per_hole is not None
    assert fitted.validate().rmse < 0.99 * fit(samples, "v", search=xmg.Search()).validate().rmse
    samples.mg.to_csv("in.csv")
    xmg.run(
        {
            "samples": {"file": "in.csv"},
            "grid": {"step": [200, 200, 20]},
            "output": {"report": False},
        }
    )
    limit = f"max_per_hole = {fitted.search.max_per_hole}"
    assert limit in Path("in-results/recipe.toml").read_text()
