"""No file in a run's folder passes for a result of the job without being one."""

import os
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from tests.support import close, fails, stamps, succeeds

pytestmark = pytest.mark.slow

RECIPE = """
samples = {{ example = "clustered", value = "gold" }}
model = {{ nugget = 0.1, structures = [{{ type = "spherical", sill = 0.9, range = 200.0 }}] }}
validation = {{ enabled = false }}
grid = {{ {grid} }}
post = {{ {post} }}
output = {{ folder = "out", {output} }}
{more}
"""


def job(grid="step = 100.0", post="cutoffs = [1.0]", output="report = false", more=""):
    Path("job.toml").write_text(RECIPE.format(grid=grid, post=post, output=output, more=more))
    return "run", "job.toml"


def tonnage():
    return pd.read_csv("out/tonnage.csv").tonnage.item()


def test_the_same_job_keeps_everything_and_says_so():
    succeeds(*job())
    before = stamps("out/kriged.zarr") | {"table": Path("out/tonnage.csv").stat().st_mtime_ns}
    assert succeeds(*job()).count("is kept") == 2
    assert succeeds(*job(), "--overwrite").count("is kept") == 2
    assert stamps("out/kriged.zarr").items() < before.items()


def test_another_density_rewrites_the_tonnages_the_recipe_and_the_report():
    succeeds(*job(output="report = true"))
    first, report = tonnage(), Path("out/report.html").read_text(encoding="utf-8")
    succeeds(*job(post="cutoffs = [1.0], density = 2.7", output="report = true"))
    close(tonnage(), 2.7 * first, 0, 1e-7)
    assert "density = 2.7" in Path("out/recipe.toml").read_text()
    assert Path("out/report.html").read_text(encoding="utf-8") != report


def test_an_edited_file_is_kept_while_it_is_current_and_refused_once_stale():
    succeeds(*job())
    first = tonnage()
    Path("out/tonnage.csv").write_text("mine")
    assert "kept with your edits" in succeeds(*job())
    denser = job(post="cutoffs = [1.0], density = 2.0")
    fails("do not match.*tonnage.csv.*--overwrite", *denser)
    assert Path("out/tonnage.csv").read_text() == "mine"
    succeeds(*denser, "--overwrite")
    close(tonnage(), 2 * first, 0, 1e-7)


def test_what_an_earlier_job_left_is_removed_and_other_files_stay():
    simulated = "simulation = { realizations = 2, seed = 1 }"
    succeeds(*job(output='report = false, exports = ["csv"]', more=simulated))
    Path("out/notes.txt").write_text("mine")
    assert "post.csv was from an earlier job" in succeeds(*job("step = 50.0", ""), "--overwrite")
    assert sorted(os.listdir("out")) == [
        ".xmg-files", ".xmg-stages", "kriged.zarr", "notes.txt", "post.zarr", "recipe.toml",
        "tonnage.csv", "transform.json",
    ]  # fmt: skip


def test_a_changed_mask_store_is_another_job():
    axes = {"x": [100.0, 300.0, 500.0], "y": [100.0, 300.0]}
    arguments = job('mask = { file = "mask.zarr" }')
    for inside in ([1, 1, 0], [0, 1, 1]):
        mask = xr.Dataset({"inside": (("y", "x"), [inside] * 2)}, axes, {"xmg_fingerprint": "a"})
        mask.to_zarr("mask.zarr", mode="w", consolidated=False)
        succeeds(*arguments, "--overwrite")
        assert xr.open_zarr("out/post.zarr").local_mean.notnull().values.tolist() == [inside] * 2


def test_a_result_is_never_written_over_the_jobs_own_input():
    succeeds(*job(output='report = false, exports = ["csv"]'))
    own = 'mask = { file = "out/post.csv", variable = "local_mean" }'
    fails("own input", *job(own, output='report = false, exports = ["csv"]'), "--overwrite")
