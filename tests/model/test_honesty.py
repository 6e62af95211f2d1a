"""What a fit says of its own uncertainty: on few samples, in its tails, and in validation."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xmg
from tests import studies
from tests.support import close, gaussian_field, halves, quiet, refused, same, seeds, succeeds
from xmg.post.univariate.conditional import Mixture

fit = xmg.MultiGaussian.fit
MODEL = xmg.Model([xmg.Exponential(0.9, 300)], 0.1)


@pytest.mark.parametrize("count", [8, 25])
@pytest.mark.slow
def test_intervals_hold_on_few_samples(count):
    assert 0.72 < studies.few_samples(count, fields=16)[0] < 0.9


@given(st.floats(0, 1.5), st.floats(0, 0.2))
def test_a_mixture_keeps_the_kriged_variance(log_variance_sd, tail_weight):
    mixture = Mixture.of(log_variance_sd, tail_weight)
    close([sum(mixture.weights), np.dot(*mixture)], 1)


@given(seeds, st.lists(st.floats(0, 1), min_size=5, max_size=5), st.sampled_from([-9, 0, 1, 1.5]))
def test_a_blended_table_rises_and_gives_its_samples_back(seed, weights, floor):
    values = np.maximum(np.exp(np.random.default_rng(seed).normal(size=60)) - 1, floor - 1)
    options = {"smooth": True, "blend": np.add(weights, [0.02, 0, 0, 0, 0])}
    with quiet():
        chain = xmg.Chain.fit(values[:, None], [("nscore", options)])
        close(chain.inverse(chain.forward(values[:, None]))[:, 0], values, 1e-9)


@pytest.fixture(scope="module")
def surprising():
    """A smooth field with rare outliers."""
    samples, scores = gaussian_field(xmg.Model([xmg.Gaussian(1, 400)], 1e-3), 900, 0)
    samples["v"] = "sample", 10 + scores + 0.1 * np.random.default_rng(1).standard_t(3, 900)
    known, held = halves(samples, 300)
    return fit(known, "v"), held


def test_surprises_fall_within_heavy_tails(surprising):
    fitted, held = surprising
    kriged = fitted.krige(held)
    assert kriged.xmg_kriging["tail_weight"] > 0
    low, high = kriged.mg.postmg(fitted, quantiles=[0.005, 0.995]).local_quantile.compute()
    assert ((held.v < low) | (held.v > high)).mean() < 0.015


def test_realizations_have_the_same_tails_in_any_chunks(surprising):
    fitted, held = surprising
    cells = held.isel(sample=slice(100))
    levels = [0.005, 0.1, 0.9, 0.995]
    quantiles = fitted.predict(cells, quantiles=levels).local_quantile.compute()
    below = (fitted.simulate(cells, realizations=400, seed=0) < quantiles).mean(
        ["realization", "sample"]
    )
    close(np.minimum(below, 1 - below), [0.005, 0.1, 0.1, 0.005], 0, 0.3)
    options = {"seed": 0, "method": "spectral"}
    same(
        fitted.simulate(cells, realizations=2, chunks={"sample": 30}, **options),
        fitted.simulate(cells, realizations=3, **options)[:2],
    )


@pytest.fixture(scope="module")
def samples():
    samples, scores = gaussian_field(MODEL, 90, 2)
    return samples.assign(
        v=("sample", np.exp(scores)), side=samples.y // 500, tile=samples.x // 340
    )


def test_groups_are_matched_to_the_rows_that_were_used(samples):
    blanked = samples.assign(v=samples.v.where(np.arange(90) % 7 > 0)).set_coords("tile")
    fitted = fit(blanked, "v", domain="side", model=MODEL)
    fitted.save("fitted.json")
    expected = fitted.validate(by="tile")
    same(fitted.validate(by=samples.tile[::-1]), expected)
    same(xmg.MultiGaussian.load("fitted.json").validate(by=samples.tile.values), expected)
    with refused("each of the 90 rows"):
        fitted.validate(by=[1, 2])


def test_spatial_folds_are_harder_than_single_samples(surprising):
    fitted, _ = surprising
    assert fitted.validate(block=300).rmse > 1.3 * fitted.validate().rmse


@pytest.mark.slow
def test_a_refit_is_a_fit_without_each_fold(samples):
    options = {"zmin": 0, "zmax": np.inf, "search": xmg.Search(12)}
    fit(samples, "v", **options).save("fitted.json")
    summary = xmg.MultiGaussian.load("fitted.json").validate(by=samples.tile, refit=True)
    for tile in range(3):
        out = samples.tile == tile
        apart = fit(samples.isel(sample=~out), "v", **options).predict(samples.isel(sample=out))
        close(summary.local_mean[out], apart.local_mean, 1e-9)


def test_a_refit_keeps_domains_errors_and_a_given_model(samples):
    noisy = samples.assign(w=samples.v + samples.x / 500, sd=0.2 * samples.v)
    options = {"domain": "side", "model": MODEL, "error": {"v": "sd"}, "weights": None}
    summary = fit(noisy, ["v", "w"], **options).validate(by=samples.tile, refit=True)
    out = samples.tile == 1
    apart = fit(noisy.isel(sample=~out), ["v", "w"], **options).predict(noisy.isel(sample=out))
    assert summary.n_validated.sum() == 180
    held = summary.local_mean.sel(variable="w")
    close(np.sort(held[held.x // 340 == 1]), np.sort(apart.local_mean.sel(variable="w")), 1e-9)


def test_an_older_file_cannot_be_refitted():
    older = next((Path(__file__).parents[1] / "formats/2/models").glob("[!e]*.json"))
    with refused("without the arguments of its fit"):
        xmg.MultiGaussian.load(older).validate(refit=True)


@pytest.mark.slow
def test_a_saved_recipe_refits_what_its_run_chose(samples):
    samples[["v"]].mg.to_csv("in.csv")
    Path("job.toml").write_text(
        'samples = { file = "in.csv", value = "v" }\ngrid.step = 200\n'
        "validation = { block = 200, refit = true, folds = 2 }\n"
    )
    first = succeeds("run", "job.toml")
    again = succeeds("run", "job-results/recipe.toml", "-o", "again")
    lines = [[line for line in text.splitlines() if "RMSE" in line] for text in (first, again)]
    assert lines[0] == lines[1]
    assert "each fitted again" in lines[0][0]
    xr.testing.assert_equal(xr.open_zarr("again/post.zarr"), xr.open_zarr("job-results/post.zarr"))
