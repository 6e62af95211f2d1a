"""Blocks and by-products through a fitted model, recipes, stores and figures."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import xmg
from tests.support import close, fails, quiet, refused, same, succeeds
from xmg.core.metadata import LOG_VARIANCE_SD

ASKED = {"quantiles": [0.1, 0.5, 0.9], "cutoffs": [2.0], "within": [0.15]}
MODEL = xmg.Model([xmg.Spherical(0.9, 200)], 0.1)
GRID = xmg.grid(x=(6, 220, 40), y=(5, 220, 40))
FINE = xmg.grid(x=(24, 205, 10), y=(20, 205, 10))


@pytest.fixture(scope="module")
def samples():
    found = xmg.datasets.clustered().samples
    noise = np.random.default_rng(0).lognormal(0, 0.3, found.gold.size)
    return found.assign(silver=(found.gold + 1) ** 0.7 * noise, east=(found.x > 320) * 1.0)


def axes():
    return Figure().subplots()


@pytest.mark.parametrize(
    "case", ["plain", "local", "ordinary", "covariate", "zeros", "domains", "two", "two, local"]
)
@pytest.mark.slow
def test_a_blocks_mean_is_that_of_its_points(samples, case):
    options = {
        "local": {"local_variance": True},
        "two, local": {"local_variance": True},
        "ordinary": {"method": "ordinary"},
        "covariate": {"covariates": ["east", "x"]},
        "domains": {"domain": "east"},
    }.get(case, {})
    if case == "zeros":
        samples = samples.assign(gold=np.maximum(samples.gold - samples.gold.quantile(0.3), 0))
    if case == "covariate":
        samples = samples.assign(gold=samples.gold * np.exp(3 * samples.east + samples.x / 100))
    if "local" in case:
        wild = np.random.default_rng(1).lognormal(0, 1.5, samples.gold.size)
        samples = samples.assign(gold=samples.gold * np.where(samples.x > 320, wild, 1))
    coarse, fine = (grid.assign(east=(grid.x > 320) * 1.0 + 0 * grid.y) for grid in (GRID, FINE))
    with quiet():
        names = ["gold", "silver"] if "two" in case else "gold"
        fitted = xmg.MultiGaussian.fit(samples, names, **options)
        kriged = fitted.krige(coarse, block=True, discretisation=4)
        blocks = fitted.predict(coarse, block=True, discretisation=4, **ASKED).compute()
        points = fitted.predict(fine).compute()
    assert case != "covariate" or {"east", "x"} < set(kriged.xmg_kriging["coefficients"])
    assert "local" not in case or LOG_VARIANCE_SD in kriged.xmg_kriging
    assert blocks.xmg_post["support"] == blocks.prob_above.xmg_support == "block"
    assert blocks.xmg_kriging["block"] == [40, 40]
    averaged = points[["local_mean", "local_variance"]].coarsen(x=4, y=4).mean()
    gap = (blocks.local_mean - averaged.local_mean) / blocks.local_variance**0.5
    assert (gap**2).mean(skipna=False) ** 0.5 < 0.03
    assert (blocks.local_variance < averaged.local_variance).all()


@pytest.mark.pictures
@pytest.mark.slow
def test_a_recipe_carries_blocks_to_every_output():
    Path("job.toml").write_text(
        """
        samples = { example = "clustered", value = "gold" }
        grid = { x = [6, 220, 40], y = [5, 220, 40] }
        kriging.block = true
        post = { cutoffs = [2.0], within = [0.15] }
        output = { folder = "out" }
        """
    )
    assert "blocks of 40 x 40, each cut into 4 x 4 points" in succeeds("run", "job.toml")
    fitted = xmg.MultiGaussian.fit(xmg.datasets.clustered().samples, "gold")
    post = fitted.predict(GRID, block=True, **ASKED).compute()
    same(xr.open_zarr("out/post.zarr"), post)
    curve = pd.read_csv("out/tonnage.csv")
    assert curve.support.tolist() == ["block"]
    close(curve.tonnage, 1600 * post.prob_above.sum().item(), 0, 1e-7)
    assert 'alt="P90, blocks"' in Path("out/report.html").read_text()

    flags = ["--quantiles", 0.1, 0.5, 0.9, "--cutoffs", 2, "--within", 0.15]
    succeeds("postmg", "out/kriged.zarr", "p.zarr", *flags)
    same(xr.open_zarr("p.zarr"), post)
    assert "discretisation = [4, 4]" in Path("out/recipe.toml").read_text()

    kriged = xmg.open_zarr("out/kriged.zarr")
    legend = xmg.plot.distribution(kriged, fitted, ax=axes(), x=300, y=300).get_legend()
    assert "this block" in [text.get_text() for text in legend.get_texts()]
    assert "blocks" in xmg.plot.grid_map(kriged, "sd", ax=axes()).get_title()


def test_blocks_stay_blocks_in_other_files(samples):
    fitted = xmg.MultiGaussian.fit(samples, "gold", model=MODEL)
    kriged = fitted.krige(GRID, block=True).compute()
    expected = kriged.mg.postmg(fitted).local_variance
    kriged.mg.to_geoeas("blocks.out")
    close(xmg.read_grid("blocks.out").mg.postmg(fitted).local_variance, expected, 0, 1e-5)
    Path("p.par").write_text("START\nblocks.out\n1 2\npost.out\nt.trn\n15\n1\n0.5\n")
    np.savetxt("t.trn", np.transpose([fitted.transform.z, fitted.transform.y]))
    fails("holds kriged blocks", "postmg", "p.par")
    assert kriged.xmg_format > 1  # even xarray's own writer then shuts out a release without blocks


@pytest.mark.slow
def test_by_products_in_a_recipe_with_simulation(samples):
    samples[["gold", "silver"]].mg.to_csv("ore.csv")
    recipe = """
        samples = { file = "ore.csv", value = ["gold", "silver"] }
        grid = { x = [6, 220, 40], y = [5, 220, 40] }
        kriging.block = 20
        post = { cutoffs = [2.0], cutoff_on = "silver" }
        simulation = { realizations = 4, seed = 1, block = [2, 1] }
        validation.enabled = false
        output = { folder = "out", report = false }
        """
    Path("job.toml").write_text(recipe)
    succeeds("run", "job.toml")
    curves = pd.read_csv("out/tonnage.csv")
    assert len(curves) == 4
    assert set(curves.cutoff_on) == {"silver"}
    assert (curves.groupby("source").tonnage.nunique() == 1).all()
    flags = ["--quantiles", 0.1, 0.5, 0.9, "--cutoffs", 2, "--cutoff-on", "silver"]
    succeeds("postmvmg", "out/kriged.zarr", "p.zarr", *flags)
    same(post := xr.open_zarr("p.zarr"), xr.open_zarr("out/post.zarr"))
    assert xmg.plot.grade_tonnage(post.mg.grade_tonnage(), ax=axes()).get_xlabel() == (
        "cutoff on silver"
    )
    Path("job.toml").write_text(recipe.replace('on = "silver"', 'on = "tin"'))
    fails("cutoff_on.*tin", "run", "job.toml", "-o", "other")
    assert not Path("other").exists()


def test_one_variable_has_no_by_products(samples):
    with refused("cutoff_on does not apply"):
        xmg.MultiGaussian.fit(samples, "gold", model=MODEL).predict(GRID, cutoff_on="gold")
