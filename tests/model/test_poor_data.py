"""Samples that decide badly get a warning, and a constant domain gets its value."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmg
from tests.support import close, gaussian_field, public, quiet, refused, same, succeeds, warned

fit = xmg.MultiGaussian.fit
MODEL = xmg.Model([xmg.Exponential(0.9, 300)], 0.1)
GRID = xmg.grid(x=(8, 62.5, 125), y=(4, 125, 250))
CELLS = GRID.assign(rock=xr.where(GRID.x > 500, "ore", "barren").broadcast_like(GRID.y))


@pytest.fixture(scope="module")
def samples():
    samples, scores = gaussian_field(MODEL, 120, 0)
    other = 0.6 * scores + 0.8 * np.sin(samples.y.values / 90)
    rock = np.where(samples.x > 500, "ore", "barren").astype(object)
    return samples.assign(
        v=("sample", np.exp(scores)), w=("sample", np.exp(other)), rock=("sample", rock)
    )


@pytest.mark.parametrize("count", [5, 9])
def test_few_samples_are_fitted_with_a_warning(samples, count):
    with warned(f"{count} samples of v are too few"):
        fitted = fit(samples.isel(sample=slice(count)), "v")
    assert fitted.predict(GRID).local_mean.notnull().all()


def test_three_samples_are_too_few_to_fit(samples):
    with refused("too few samples to fit a model to: 3"):
        fit(samples.isel(sample=slice(3)), "v")


@pytest.mark.parametrize("huge", [[1e6], [9999, 9999], [-900]])
def test_a_huge_value_that_carries_the_mean_is_named(samples, huge):
    values = np.append(huge, samples.v[len(huge) :])
    with warned("mean of v rests on"):
        fit(samples.assign(v=("sample", values)), "v", model=MODEL)


def test_nearly_all_below_the_limit(samples):
    limit = samples.v.quantile(0.95).item()
    assays = samples.assign(v=samples.v.clip(min=limit)).assign_coords(v_below=samples.v < limit)
    with warned("of v is below the limit"):
        fit(assays, "v", model=MODEL)


@pytest.mark.slow
def test_selective_assays_are_noticed_and_the_remedy_works():
    walker = public("data/walker/walker.dat")
    walker = walker.rename({name: name[0] for name in walker if name[:2] in ("U ", "V ")})
    with warned("U was assayed selectively.*too high"):
        fit(walker, ["U", "V"], model=MODEL)
    cells = xmg.grid(x=(52, 3, 5), y=(60, 3, 5))
    guide = fit(walker, "V").predict(cells).local_mean.compute()
    with quiet():
        mean = fit(walker[["U"]], "U", covariates={"V": guide}).predict(cells).local_mean.mean()
    close(mean, 266, 0, 0.2)


def test_a_covariate_that_explains_the_field_brings_no_warning(samples):
    noise = np.random.default_rng(1).normal(size=120)
    fitted = fit(
        samples.assign(u=np.log(samples.v) + 0.3 * noise, g=np.log(samples.v)),
        "u",
        covariates=["g"],
    )
    assert not fitted.model.structures


@pytest.mark.parametrize("value", [0.0, 0.005])
@pytest.mark.slow
def test_a_constant_domain_gets_its_value_and_leaves_the_others_alone(samples, value):
    flat = samples.assign(v=samples.v.where(samples.rock == "ore", value))
    fitted = fit(flat, "v", domain="rock", weights=None)
    fitted.save("fitted.json")
    fitted = xmg.MultiGaussian.load("fitted.json")
    request = {"quantiles": [0.01], "cutoffs": [0.001], "within": [0.1]}
    for block in (None, True):
        post = fitted.predict(CELLS, block=block, **request).isel(x=slice(4)).compute()
        close([post.local_mean, post.local_quantile[0]], value)
        close([post.local_variance, 1 - post.prob_within[0]], 0)
        close(post.prob_above, value > 0.001)
    close(fitted.simulate(CELLS, realizations=2, seed=0)[..., :4], value)
    close(fitted.validate().rmse.sel(domain="barren"), 0)
    alone = fit(samples.isel(sample=samples.rock == "ore"), "v", weights=None)
    same(fitted.predict(CELLS).local_mean[:, 4:], alone.predict(GRID).local_mean[:, 4:])


@pytest.mark.slow
def test_one_of_two_variables_is_constant_in_a_domain(samples):
    flat = samples.assign(v=samples.v.where(samples.rock == "ore", 0))
    post = fit(flat, ["v", "w"], domain="rock", zmin=0).predict(CELLS).isel(x=slice(4)).compute()
    close(post.local_mean.sel(variable="v"), 0)
    alone = fit(flat, "w", domain="rock").predict(CELLS).local_mean[:, :4]
    assert xr.corr(post.local_mean.sel(variable="w"), alone) > 0.97


def test_a_domain_wholly_below_its_limit_lies_below_it(samples):
    barren = samples.rock == "barren"
    assays = samples.assign(v=samples.v.where(~barren, 0.02)).assign_coords(v_below=barren)
    with warned("Domain barren: 100% of v is below"):
        fitted = fit(assays, "v", domain="rock")
    post = fitted.predict(CELLS, cutoffs=[0.02]).isel(x=slice(4))
    close(post.local_mean, 0.01, 1e-3)
    close(post.prob_above, 0)


def test_a_constant_column_without_domains_is_a_mistake(samples):
    with refused("v is constant"):
        fit(samples.assign(v=0 * samples.v), "v")


@pytest.mark.slow
@pytest.mark.pictures
def test_a_run_reports_a_constant_domain_and_repeats_it(samples):
    samples.assign(v=samples.v.where(samples.rock == "ore", 0)).mg.to_csv("in.csv")
    CELLS.to_dataframe().to_csv("cells.csv")
    Path("job.toml").write_text(
        'samples = { file = "in.csv", value = "v" }\n'
        "grid = { x = [8, 62.5, 125], y = [4, 125, 250] }\n"
        'domains = { column = "rock", file = "cells.csv" }\n'
        "simulation = { realizations = 3, seed = 1 }\n"
    )
    succeeds("run", "job.toml")
    report = Path("job-results/report.html").read_text()
    assert "Nothing varies here" in report
    assert "A guess of their mean does about as well, at 0." not in report
    Path("job-results/again.toml").write_text(
        Path("job-results/recipe.toml").read_text().replace("report = true", "report = false")
    )
    succeeds("run", "job-results/again.toml", "-o", "again")
    xr.testing.assert_equal(xr.open_zarr("again/post.zarr"), xr.open_zarr("job-results/post.zarr"))
