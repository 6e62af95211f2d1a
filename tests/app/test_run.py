import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings

import xmg
from tests import studies
from tests.support import close, fails, mangled, quiet, same, shared, stamps, succeeds
from xmg.app.recipe.files import load_recipe
from xmg.app.recipe.schema import Recipe

pytestmark = pytest.mark.slow

SMALL = """
[samples]
example = "clustered"
value = "gold"
[model]
nugget = 0.1
structures = [{ type = "spherical", sill = 0.9, range = 200.0 }]
[grid]
step = 50.0
[output]
folder = "out"
report = false
"""


def run(text, *flags):
    Path("job.toml").write_text(text)
    return succeeds("run", "job.toml", *flags)


def test_a_recipe_gives_what_the_api_does():
    printed = run(SMALL + "[transform]\nties = 'middle'\n[post]\ncutoffs = [2.0]\ndensity = 2.0")
    gold = xmg.datasets.clustered().samples.gold
    table = xmg.NormalScore.fit(gold, xmg.decluster(gold))
    model = xmg.Model([xmg.Spherical(0.9, 200)], 0.1)
    kriged = xmg.krige(table.forward(gold), xmg.grid_around(gold, 50), model)
    post = kriged.mg.postmg(table, quantiles=[0.1, 0.5, 0.9], cutoffs=[2])
    same(xr.open_zarr("out/kriged.zarr"), kriged)
    same(xr.open_zarr("out/post.zarr"), post)
    close(pd.read_csv("out/tonnage.csv").tonnage, 5000 * post.prob_above.sum().values, 0, 1e-7)
    assert "80% interval" in printed
    succeeds("postmg", "out/kriged.zarr", "p.zarr", "--quantiles", 0.1, 0.5, 0.9, "--cutoffs", 2)
    same(xr.open_zarr("p.zarr"), post)
    assert re.search(
        "x: 20.*kriging_mean.*spherical.*NormalScore", succeeds("info", "out/kriged.zarr"), re.S
    )


@pytest.mark.thorough
def test_bare_rainfall_samples_and_the_saved_recipe_agree():
    printed = succeeds("run", shared("data/sic97/sic97.csv"), "--value", "rainfall")
    for topic in ("Grid", "Declustering", "Transform", "Model", "Search", "Validation"):
        assert f"{topic}:" in printed
    succeeds("run", "sic97-results/recipe.toml")  # in place, it is the same job
    succeeds("run", "sic97-results/recipe.toml", "-o", "again")
    for name in ("kriged.zarr", "post.zarr"):
        xr.testing.assert_equal(
            xr.open_zarr(f"again/{name}"), xr.open_zarr(f"sic97-results/{name}")
        )


@pytest.mark.parametrize(("value", "gstat"), studies.GSTAT_RMSE.items())
def test_the_defaults_on_held_out_samples(value, gstat):
    rmse, coverage = studies.held_out(value)
    assert rmse < 1.03 * gstat
    assert 0.73 <= coverage <= 0.87


def test_the_defaults_undo_walker_lakes_clustering():
    close(*studies.walker_means(), 0, 0.04)


def test_output_is_never_replaced_unasked():
    run(SMALL)
    before = stamps("out/kriged.zarr")
    run(SMALL)
    Path("job.toml").write_text(SMALL.replace("200.0", "300.0"))
    fails("different job.*--overwrite", "run", "job.toml")
    assert stamps("out/kriged.zarr") == before
    succeeds("run", "job.toml", "--overwrite")
    assert xr.open_zarr("out/post.zarr").xmg_model["structures"][0]["range"] == 300


def test_a_dry_run_sizes_a_billion_cells_and_writes_nothing():
    printed = run(SMALL.replace("step = 50.0", "step = 0.025"), "--dry-run")
    assert re.search(r"kriged.zarr: 1,2\d\d,\d{3},\d{3} cells, [\d,]+ tasks.*MB.*GB", printed)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (
            "[search]\nmax_sample = 3",
            r"\[search\] has no key 'max_sample'. Did you mean 'max_samples'",
        ),
        ("[serach]", "Did you mean 'search'"),
        ("[decluster]\ncell = '60'", "'highest', or a valid number"),
        ("[search]\nmax_samples = 1,5", "not valid TOML"),
        ("[post]\nquantiles = [90]", "outside"),
        ("[simulation]\nrealizations = 2", "seed is missing"),
        ("[simulation]\nrealizations = 2\nseed = 1\nblock = 3", "does not divide"),
        ("[models.oxide]\nnugget = 1.0", "oxide"),
    ],
)
def test_a_bad_recipe_stops_before_anything_is_written(extra, message):
    Path("job.toml").write_text(SMALL + extra)
    fails(message, "run", "job.toml")
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(i % 7, i // 7, 1) for i in range(49)], "same value|constant"),
        ([(0, 0, 1), (1, 1, 2)], "few"),
        ([(i % 7, i // 7 % 6, i) for i in range(49)], "rows 1 and 43.*--duplicates mean"),
    ],
)
def test_samples_that_cannot_be_modelled(rows, message):
    pd.DataFrame(rows, columns=["x", "y", "v"]).to_csv("in.csv", index=False)
    fails(message, "run", "in.csv")


def test_init_writes_a_recipe_that_runs_with_or_without_its_comments():
    xmg.datasets.clustered().samples.mg.to_csv("my gold.csv")
    succeeds("init", "my gold.csv", "-o", "job.toml")
    fails("exists", "init", "my gold.csv", "-o", "job.toml")
    text = Path("job.toml").read_text()
    assert "gold" in run(text, "--dry-run")
    everything = re.sub(r"^# (\w+ = |\[)", r"\1", text, flags=re.M)
    assert "nugget=0.1" in run(everything, "--dry-run")


def test_cokriging_with_unequal_sampling_reruns_from_its_saved_recipe():
    frame = xmg.datasets.drillholes().samples.to_dataframe().iloc[::5]
    frame.assign(Ni=frame.Ni.where(np.arange(len(frame)) % 2 == 0)).to_csv("in.csv", index=False)
    run(
        "samples = { file = 'in.csv', value = ['Ni', 'Fe'] }\nkriging = { cokriging = true }\n"
        "grid = { step = [200.0, 200.0, 25.0] }\noutput.report = false"
    )
    post = xr.open_zarr("job-results/post.zarr")
    close(post.local_mean.mean(["x", "y", "z"]), frame[["Ni", "Fe"]].mean(), 0, 0.15)
    succeeds("run", "job-results/recipe.toml", "-o", "again")
    same(xr.open_zarr("again/post.zarr"), post)
    succeeds("postmvmg", "again/kriged.zarr", "p.zarr", "--cutoffs", "Ni=1")
    same(xr.open_zarr("p.zarr").local_covariance, post.local_covariance)


def test_a_mask_a_density_grid_and_domains_by_name():
    samples, truth = xmg.datasets.clustered()
    truth = truth.isel(x=slice(None, None, 5), y=slice(None, None, 5))
    for name, data in (("in.csv", samples), ("cells.csv", truth)):
        frame = data.to_dataframe().reset_index()
        frame.assign(
            zone=np.where(frame.rock == 1, "oxide", "fresh"), keep=(frame.x > 300) * 1, rho=2.5
        ).to_csv("" + name, index=False)
    run(
        SMALL.replace('example = "clustered"', "file = 'in.csv'").replace(
            "step = 50.0", "mask = { file = 'cells.csv', variable = 'keep' }"
        )
        + "[domains]\ncolumn = 'zone'\nfile = 'cells.csv'\n"
        + "[post]\ncutoffs = [0.0]\ndensity = { file = 'cells.csv', variable = 'rho' }\n"
        + "[simulation]\nrealizations = 4\nseed = 1\nblock = 2"
    )
    assert (xr.open_zarr("out/post.zarr").local_mean.notnull() == (truth.x > 300)).all()
    table = pd.read_csv("out/tonnage.csv")
    oxide = ((truth.rock == 1) & (truth.x > 300)).sum().item()
    close(table[table.domain == "oxide"].tonnage, [oxide * 2500 * 2.5] * 2)


def test_a_domain_too_small_to_fit_takes_a_given_model():
    frame = xmg.datasets.clustered().samples.to_dataframe()
    frame.assign(rock=np.where(frame.index.isin([0, 19, 319]), 2, 1)).to_csv("in.csv", index=False)
    Path("cells.csv").write_text("x,y,rock\n0,0,1\n500,0,1\n0,500,2\n500,500,1\n")
    text = "samples = { file = 'in.csv', value = 'gold' }\n"
    text += "domains = { file = 'cells.csv', column = 'rock' }\n"
    Path("job.toml").write_text(text)
    fails(r'Domain 2.*\[models."2"\]', "run", "job.toml")
    assert "no variogram to show" in run(text + "models.2.nugget = 1.0")
    assert xr.open_zarr("job-results/post.zarr").local_mean.notnull().all()


@settings(max_examples=300)
@given(mangled(SMALL))
def test_any_bytes_give_a_recipe_or_an_input_error(data):
    Path("job.toml").write_bytes(data)
    with quiet():
        try:
            assert isinstance(load_recipe("job.toml"), Recipe)
        except xmg.InputError:
            return


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_recipe_in_a_windows_encoding(encoding):
    Path("job.toml").write_text('title = "Café"' + SMALL, encoding, newline="\r\n")
    with quiet():
        assert load_recipe("job.toml").title == "Café"
