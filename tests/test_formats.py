"""What earlier releases stored must open. Each folder in formats/ is frozen: add, never rewrite."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmg
from tests.app.reports import numbers_in, scene_in, sections, words
from tests.support import ROOT, close, same, succeeds
from xmg.core.version import FORMAT
from xmg.transforms.base import KINDS


@pytest.fixture(params=range(1, FORMAT + 1))
def frozen(request, tmp_path):
    return shutil.copytree(ROOT / f"tests/formats/{request.param}", tmp_path / "frozen")


def test_saved_transforms_give_what_they_gave(frozen):
    for name, pairs in json.loads((frozen / "expected.json").read_text()).items():
        transform = xmg.load_transform(frozen / "transforms" / f"{name}.json")
        close(transform.inverse(np.array(pairs["factors"])), pairs["values"], 1e-9)


def test_every_kind_of_transform_is_frozen():
    saved = "".join(path.read_text() for path in ROOT.glob("tests/formats/*/transforms/*"))
    assert [kind for kind in KINDS if f'"type": "{kind}"' not in saved] == []


@pytest.mark.pictures
@pytest.mark.slow
def test_a_store_opens_whole_and_its_recipe_repeats_it(frozen):
    stored = xmg.open_zarr(frozen / "post.zarr")
    assert xmg.Model.from_dict(stored.xmg_model).nugget == 0.1
    assert xmg.load_transform(frozen / "post.zarr").name == "gold"
    succeeds("report", frozen / "post.zarr", "-o", "report.html")
    succeeds("run", frozen / "recipe.toml", "-o", "again")
    same(xr.open_zarr("again/post.zarr").drop_vars("prob_below"), stored, 1e-6)


def test_saved_models_predict_what_they_predicted(frozen):
    expected = json.loads((frozen / "models/expected.json").read_text())
    target = xr.Dataset.from_dict(expected["target"])
    for name, means in expected["local_mean"].items():
        fitted = xmg.MultiGaussian.load(frozen / f"models/{name}.json")
        close(fitted.predict(target).local_mean, means, 1e-8)


def test_a_sampled_job_of_format_1_repeats_its_numbers():
    folder = ROOT / "tests/formats/1/sampled"
    succeeds("run", folder / "recipe.toml", "-o", "again")
    expected = json.loads((folder / "local_variance.json").read_text())
    close(xr.open_zarr("again/post.zarr").local_variance, expected, 1e-6)


def test_kriged_blocks_stay_blocks():
    folder = ROOT / "tests/formats/2/blocks"
    post = xmg.open_zarr(folder / "kriged.zarr").mg.postmg(folder / "kriged.zarr")
    assert post.xmg_post["support"] == "block"
    close(post.local_variance, json.loads((folder / "local_variance.json").read_text()), 1e-6)


def test_stored_intervals_keep_their_traces_and_results_their_shares():
    folder = ROOT / "tests/formats/2/drilling"
    expected = json.loads((folder / "expected.json").read_text())
    composites = xmg.composite(xmg.open_zarr(folder / "intervals.zarr"), 50, unassayed="zero")
    close([composites.x, composites.Cu], expected["composites"], 1e-8)
    table = xmg.resource_table(xmg.open_zarr(folder / "post.zarr"), density=2.9)
    close(table.tonnes, expected["tonnes"], 0, 1e-9)
    assert set(table["class"]) == {"near", "unclassified", "all"}


@pytest.mark.parametrize("name", ["warm", "continent", "feet"])
@pytest.mark.slow
def test_recipes_from_before_units_were_used_repeat_their_right_numbers(name):
    folder = ROOT / "tests/formats/2/units"
    expected = json.loads((folder / "expected.json").read_text())[name]
    for recipe, results in ((folder / f"{name}.toml", "again"), ("again/recipe.toml", "third")):
        succeeds("run", recipe, "-o", results)
        close(xr.open_zarr(f"{results}/post.zarr").local_mean, expected["local_mean"], 1e-6)
        close(pd.read_csv(f"{results}/tonnage.csv").tonnage, expected["tonnage"], 0, 1e-6)


def test_a_recipe_repeats_its_blend_its_priors_and_its_heavy_tails():
    folder = ROOT / "tests/formats/3/tuned"
    expected = json.loads((folder / "local_quantile.json").read_text())
    succeeds("run", folder / "recipe.toml", "-o", "again")
    close(xr.open_zarr("again/post.zarr").local_quantile, expected, 0, 1e-6)
    cells = pd.read_csv(folder / "cells.csv").set_index(["y", "x"]).to_xarray()
    post = xmg.MultiGaussian.load(folder / "model.json").predict(cells, quantiles=[0.01, 0.5, 0.99])
    close(post.local_quantile, expected, 0, 1e-6)


@pytest.mark.slow
def test_a_recipe_of_format_2_cuts_its_solids_as_it_did():
    folder = ROOT / "tests/formats/2/solids"
    expected = json.loads((folder / "share.json").read_text())
    for recipe, results in ((folder / "recipe.toml", "again"), ("again/recipe.toml", "third")):
        succeeds("run", recipe, "-o", results)
        close(xr.open_zarr(f"{results}/post.zarr").share[0, 30], expected, 1e-5)


@pytest.mark.slow
def test_a_recipe_repeats_its_zones_its_equivalent_grade_and_its_intervals():
    folder = ROOT / "tests/formats/3/zones"
    succeeds("run", folder / "recipe.toml", "-o", "again")
    stored = xmg.open_zarr(folder / "zones.zarr")
    assert stored.xmg_post["equivalent"] == {"Cu": 1, "Au": 0.5}
    again = xmg.open_zarr("again/zones.zarr").drop_vars("prob_below")
    xr.testing.assert_allclose(again, stored, rtol=1e-5, atol=1e-7)
    tables = (pd.read_csv(f"{results}/resources.csv") for results in ("again", folder))
    pd.testing.assert_frame_equal(*tables, rtol=1e-5)


@pytest.mark.slow
def test_a_stored_series_takes_later_times(tmp_path):
    """Its first run had 12 days, and a second added two. The file now has 16."""
    folder = shutil.copytree(ROOT / "tests/formats/3/series", tmp_path / "series")
    stored = xmg.open_zarr(folder / "kept/post.zarr").load()
    fitted = xmg.MultiGaussian.load(folder / "kept/fitted.json")
    longer = fitted.update(xmg.read_samples(folder / "dust.csv"))
    expected = longer.predict(stored[["x", "y"]], quantiles=[0.9], cutoffs=[20])
    xr.testing.assert_allclose(expected.isel(time=slice(14)), stored, rtol=1e-6)

    succeeds("run", folder / "job.toml")
    xr.testing.assert_allclose(xmg.open_zarr(folder / "kept/post.zarr"), expected, rtol=1e-6)


@pytest.mark.slow
def test_a_store_keeps_its_answer_and_its_fine_curve():
    folder = ROOT / "tests/formats/3/answer"
    succeeds("report", folder / "post.zarr", "-o", "report.html")
    verdict = words(sections("report.html")["Verdict"])
    assert "Above 1 g/t of gold there are 92 kt (70 to 111) at 3.39 g/t (2.78 to 4.67)" in verdict
    (curve,) = scene_in(Path("report.html").read_text())["totals"]
    tonnes = np.interp(1, numbers_in(curve["cutoffs"]), numbers_in(curve["tonnage"]))
    close(tonnes, pd.read_csv(folder / "resources.csv").tonnes.iloc[-1], 0, 1e-7)
