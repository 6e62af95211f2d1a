"""`MultiGaussian` and ``xmg run`` are one thing, on the public data."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import tomli_w
import xarray as xr

import xmg
from tests.support import public, quiet, refused, same, shared, succeeds, warned

pytestmark = pytest.mark.slow

GOLD = {
    "samples": {"example": "clustered", "value": "gold"},
    "grid": {"step": 100},
    "output": {"report": False},
}


def rainfall():
    samples = public("data/sic97/sic97.csv")
    recipe = {"samples": {"file": str(shared("data/sic97/sic97.csv")), "value": "rainfall"}}
    return recipe, xmg.MultiGaussian.fit(samples, "rainfall"), xmg.grid_around(samples), [200.0]


def oil_sands():
    file = "data/oilsands/oilsands.dat"
    reading = {"missing": -9, "duplicates": "mean"}
    samples = public(file, **reading)
    grid = xmg.grid_around(samples, (500, 500, 20))
    codes = np.resize([40, 50, 60, np.nan], grid.sizes["z"])
    grid["Facies Code"] = (xr.DataArray(codes, dims="z") + 0 * grid.y + 0 * grid.x).drop_attrs()
    grid.mg.to_zarr("facies.zarr")
    recipe = {
        "samples": {"file": str(shared(file)), "value": "Bitumen", **reading},
        "domains": {"column": "Facies Code", "file": "facies.zarr"},
    }
    facies = samples["Facies Code"]
    samples["Facies Code"] = facies.where(facies.isin([40, 50, 60]))
    with warned("samples have no domain"):
        fitted = xmg.MultiGaussian.fit(samples, "Bitumen", domain="Facies Code")
    return recipe, fitted, grid, [7.0]


def jura():
    file = "data/jura/jura_pred.csv"
    samples = public(file)
    metals = ["Cd", "Ni", "Zn"]
    recipe = {"samples": {"file": str(shared(file)), "value": metals}, "grid": {"step": 0.25}}
    grid = xmg.grid_around(samples, 0.25)
    return recipe, xmg.MultiGaussian.fit(samples, metals), grid, {"Cd": [0.8]}


@pytest.mark.parametrize(
    "study", [rainfall, pytest.param(oil_sands, marks=pytest.mark.thorough), jura]
)
def test_a_fitted_model_gives_what_the_command_gives_also_when_saved_or_pickled(study):
    recipe, fitted, grid, cutoffs = study()
    post = {"quantiles": [0.1, 0.9], "cutoffs": cutoffs}
    quick = {"output": {"report": False}, "validation": {"enabled": False}}
    Path("job.toml").write_text(tomli_w.dumps({**recipe, "post": post, **quick}))
    succeeds("run", "job.toml")
    stored = xr.open_zarr("job-results/post.zarr").compute()
    assert stored.local_mean.count() > 300

    fitted.save("fitted.json")
    pickled = pickle.dumps(fitted)
    assert len(pickled) < 1e6
    for each in (fitted, xmg.MultiGaussian.load("fitted.json"), pickle.loads(pickled)):
        same(each.predict(grid, **post), stored)


def test_run_takes_a_mapping_or_a_file_and_prints_nothing(capsys):
    model = xmg.Model([xmg.Spherical(0.9, 200)], 0.1)
    post = xmg.run({**GOLD, "model": model, "post": {"cutoffs": (1, np.float64(2))}})
    samples = xmg.datasets.clustered().samples
    fitted = xmg.MultiGaussian.fit(samples, "gold", model=model)
    grid = xmg.grid_around(samples, 100)
    same(post, fitted.predict(grid, quantiles=[0.1, 0.5, 0.9], cutoffs=[1, 2]))
    with warned("is kept"):
        same(xmg.run(Path("clustered-results/recipe.toml")), post)
    assert capsys.readouterr() == ("", "")
    assert GOLD["grid"] == {"step": 100}


def test_run_warns_in_python_and_replaces_only_when_told():
    ordinary = {**GOLD, "kriging": {"method": "ordinary"}}
    first = xmg.run(GOLD).compute()
    with quiet(), refused("overwrite"):
        xmg.run(ordinary)
    with warned("[Oo]rdinary"):
        second = xmg.run(ordinary, overwrite=True)
    assert abs(first.local_mean - second.local_mean).max() > 1e-3


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        (3, "path of a TOML file"),
        ({"sample": {}}, "Did you mean 'samples'"),
        ("no.toml", "no.toml"),
    ],
)
def test_a_bad_recipe_is_refused(recipe, message):
    with refused(message):
        xmg.run(recipe)
