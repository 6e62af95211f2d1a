"""Everything in recipes/. The S3 recipe runs in test_cluster.py."""

import runpy
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import xmg
from tests.support import ROOT, close, same, succeeds

pytestmark = pytest.mark.slow

TRUTH = xmg.datasets.clustered().truth


def run(name, report=True):
    text = (ROOT / f"recipes/{name}.toml").read_text(encoding="utf-8")
    Path(f"{name}.toml").write_text(text if report else f"output.report = false\n{text}")
    succeeds("run", f"{name}.toml")
    return xmg.open_zarr(f"{name}-results/post.zarr").compute()


def test_none_is_left_out():
    names = {path.stem for path in (ROOT / "recipes").glob("*.toml")}
    assert {name for name in names if f"test_{name}" not in globals()} == {"s3"}


def test_basic():
    low, _, high = run("basic").local_quantile
    close(((low < TRUTH.gold) & (TRUTH.gold < high)).mean(), 0.8, 0.06)
    assert len(pd.read_csv("basic-results/post.csv")) == 8000


def test_multivariate():
    post, truth = run("multivariate"), xmg.datasets.drillholes().truth
    assert post.local_covariance.shape == (3, 3, 10, 25, 25)
    close(post.local_mean.mean(["x", "y", "z"]), truth.mean().to_dataarray(), 0, 0.06)
    close(post.prob_joint.mean(), ((truth.Ni > 1) & (truth.SiO2 < 40)).mean(), 0.04)


def test_composition():
    means = run("composition", report=False).local_mean
    close(means.sum("variable"), 100)
    assert means.min() > 0


def test_domains():
    runpy.run_path(shutil.copy(ROOT / "recipes/make_data.py", "."))
    post = run("domains")
    samples = xmg.read_samples("data/gold.csv")
    cell = tomllib.loads(Path("domains-results/recipe.toml").read_text())["decluster"]["cell"]
    alone = xmg.MultiGaussian.fit(
        samples.isel(sample=samples.rock == 2), "gold", weights={"cell": cell}
    )
    assert alone.model == xmg.Model.from_dict(post.xmg_domains["2"]["model"])
    close(xmg.load_transform("domains-results/transform-2-2.json").z, alone.transform.z)
    inside = TRUTH.rock == 2
    close(post.local_mean.where(inside), alone.predict(TRUTH, mask=inside).local_mean)
    zones = pd.read_csv("domains-results/zones.csv", index_col="zone")
    close(zones.local_mean[2], post.local_mean.where(inside).mean(), 1e-6)
    succeeds("postmg", "domains-results/kriged.zarr", "again.zarr")
    same(xr.open_zarr("again.zarr").local_mean, post.local_mean)


@pytest.mark.pictures
@pytest.mark.thorough
def test_drilling():
    runpy.run_path(shutil.copy(ROOT / "recipes/make_data.py", "."))
    run("drilling")
    truth = xmg.datasets.drilling().truth
    total = pd.read_csv("drilling-results/resources.csv").query("cutoff.isna()").iloc[-1]
    close(total.tonnes, 2.9 * 125 * truth.Cu.count(), 0, 0.01)
    close([total["Cu (%)"], total["Au (g/t)"]], truth.mean().to_dataarray(), 0, 0.05)
    page = Path("drilling-results/report.html").read_text(encoding="utf-8")
    assert "Au metal (koz)" in page
    assert "Log-probability plot" in page


def test_blocks():
    run("blocks")
    low, _, high = xr.open_zarr("blocks-results/postsim.zarr").local_quantile
    true = xmg.block_average(TRUTH.gold, 5)
    close(((low < true) & (true < high)).mean(), 0.8, 0.08)


@pytest.mark.pictures
def test_categories():
    likeliest = run("categories").prob_category.idxmax("category")
    assert (likeliest == TRUTH.rock).mean() > 0.7
