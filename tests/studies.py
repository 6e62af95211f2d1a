"""The public cases, run with all defaults in the working folder, against their known truth."""

import tomllib
from pathlib import Path

import pandas as pd
import xarray as xr

import xmg
from tests.support import shared, succeeds

GSTAT_RMSE = {"rainfall": 55.5, "Cd": 0.732, "Ni": 6.21}


def _run(name, file, value, more=""):
    recipe = f"samples = {{ file = '{file}', value = '{value}' }}\noutput.report = false\n{more}"
    Path(f"{name}.toml").write_text(recipe)
    succeeds("run", f"{name}.toml")
    return Path(f"{name}-results")


def held_out(value):
    """The RMSE of the local mean, and the share inside the 80% interval."""
    if value == "rainfall":
        rain = pd.read_csv(shared("data/sic97/sic97.csv"))
        training, others = rain[rain.observed == 1], rain[rain.observed == 0]
    else:
        training, others = (pd.read_csv(shared(f"data/jura/jura_{n}.csv")) for n in ("pred", "val"))
    training.to_csv("in.csv", index=False)
    folder = _run(value, "in.csv", value)
    model = xmg.Model.from_dict(tomllib.loads((folder / "recipe.toml").read_text())["model"])
    table, truth = xmg.load_transform(folder / "transform.json"), xmg.read_samples(others)[value]
    scores = table.forward(xmg.read_samples("in.csv")[value], ties="spatial")
    post = xmg.krige(scores, truth, model).mg.postmg(table, quantiles=[0.1, 0.9]).compute()
    return ((post.local_mean - truth) ** 2).mean().item() ** 0.5, _inside(post, truth)


def _inside(post, truth):
    low, high = (post.local_quantile.sel(quantile=q) for q in (0.1, 0.9))
    return float(((low <= truth) & (truth <= high)).mean())


def walker_mean():
    folder = _run("walker", shared("data/walker/walker.dat"), "V")
    return float(xr.open_zarr(folder / "post.zarr").local_mean.mean())


def walker_blocks():
    """The coverage of 10 x 10 blocks; their simulated grade-tonnage curve, and the true one."""
    folder = _run(
        "blocks",
        shared("data/walker/walker.dat"),
        "V",
        "grid = { x = [260, 1, 1], y = [300, 1, 1] }\n"
        "simulation = { realizations = 100, seed = 1, block = 10 }",
    )
    table = pd.read_csv(shared("data/walker/walker_exhaustive.csv")).rename(columns=str.lower)
    true = xmg.block_average(table.set_index(["y", "x"]).v.to_xarray(), 10)
    drawn = xmg.block_average(xr.open_zarr(folder / "realizations.zarr").simulated, 10)
    curves = (
        xmg.grade_tonnage(blocks, cutoffs=range(100, 900, 100)).compute()
        for blocks in (drawn, true.expand_dims("realization"))
    )
    return _inside(xr.open_zarr(folder / "postsim.zarr"), true), *curves
