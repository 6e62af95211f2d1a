"""A resource table's selections, groups and intervals; and the block model that reproduces it."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmg
from tests.geometry.shapes import box
from tests.support import close, located, quiet, refused
from xmg.geometry.meshes.mesh import Mesh

MODEL = xmg.Model([xmg.Spherical(0.85, 60)], 0.15)
_RANDOM = np.random.default_rng(0)
_COPPER = _RANDOM.lognormal(0, 0.7, 90)
SAMPLES = located(_RANDOM.uniform(0, (80, 80, 30), (90, 3)), _COPPER, "Cu").to_dataset()
SAMPLES["Au"] = "sample", _COPPER * _RANDOM.lognormal(-1, 0.5, 90), {"units": "g/t"}
SAMPLES["Cu"].attrs["units"] = "%"
SOLIDS = {"top": Mesh(*box((0, 0, 20), (80, 74, 27))), "base": Mesh(*box((0, 0, 3), (80, 74, 20)))}
GRID = xmg.grid(x=(8, 5, 10), y=(9, 5, 10), z=(3, 5, 10))
CLASSES = {
    "Measured": {"sample_distance": 6},
    "Indicated": {"sample_distance": 10},
    "Inferred": {"sample_distance": 99},
}
GROUPS = {"M + I": ["Measured", "Indicated"]}
BOTH = ["perfect", "estimate"]


@functools.cache
def study():
    blocks = xmg.block_model(GRID, domains=SOLIDS, density={"top": 2.2, "base": 2.9})
    with quiet():
        fitted = xmg.MultiGaussian.fit(SAMPLES, ["Cu", "Au"], domain=SOLIDS, model=MODEL)
    asked = {"block": True, "cutoffs": [1, 1.5], "cutoff_on": "Cu"}
    post = fitted.predict(blocks, information=True, **asked).compute()
    return fitted, blocks, post.assign(resource_class=xmg.classify(post, CLASSES)), asked


def table(post=None, **options):
    post = study()[2] if post is None else post
    rows = xmg.resource_table(post, density=post.density, **options)
    return rows.fillna({"cutoff": 0}).set_index(["selection", "domain", "class", "cutoff"])


def test_selection_on_the_estimates_takes_whole_blocks_at_their_means():
    post, rows = study()[2], table(selection=BOTH)
    ore = 1000 * post.share * post.density * (post.local_mean.sel(variable="Cu") > 1.5)
    row = rows.loc["estimate", "all", "all", 1.5]
    close(row["tonnes"], ore.sum(), 0, 1e-9)
    close(row["Au (g/t)"], (ore * post.local_mean.sel(variable="Au")).sum() / ore.sum(), 0, 1e-9)
    pd.testing.assert_frame_equal(rows.loc[["perfect"]], table())


def test_perfect_selection_never_earns_less_over_the_cutoff():
    rows = table(selection=BOTH).reset_index("cutoff")
    profit = (100 * rows["Cu metal (t)"] - rows.cutoff * rows.tonnes).to_numpy().reshape(2, -1)
    assert (profit[0] >= profit[1] - 1e-6).all() and (profit[0] > 1.1 * profit[1]).any()


def test_a_group_follows_its_classes_and_inferred_is_added_to_nothing():
    rows = table(groups=GROUPS).loc["perfect"].loc["all"]
    assert list(rows.index.unique("class")) == ["Measured", "Indicated", "M + I", "Inferred"]
    totals = rows[["tonnes", "Au metal (oz)"]]
    close(totals.loc["M + I"], totals.loc["Measured"] + totals.loc["Indicated"], 0, 1e-12)


def test_a_group_may_have_a_class_that_no_cell_meets():
    post = study()[2]
    classes = xmg.classify(post, {**CLASSES, "Measured": {"sample_distance": 0}})
    tonnes = table(classes=classes, groups=GROUPS).loc["perfect"].loc["all"].tonnes
    close(tonnes["M + I"], tonnes["Indicated"])


@pytest.mark.slow
def test_each_row_has_the_interval_of_that_zone():
    fitted, blocks, post, asked = study()
    drawing = {"quantiles": [0.1, 0.9], "realizations": 60, "seed": 3}
    rows = table(selection=BOTH, groups=GROUPS, fitted=fitted, **drawing).sort_index()
    zone = (post.resource_class <= 2).where(post.resource_class <= 2)
    totals = fitted.aggregate(blocks, zone, **asked, **drawing).compute().squeeze("zone")
    own = rows.loc["perfect", "all", "M + I"]
    close(
        own.loc[0, ["Au (g/t) P10", "Au (g/t) P90"]].astype(float), totals.local_quantile[1], 1e-8
    )
    close(own.loc[1:, ["tonnes P10", "tonnes P90"]].T, totals.tonnage_above_quantile[0], 0, 1e-8)
    close(own.loc[1:, "Cu metal (t) P90"], totals.metal_above_cutoff_quantile[0, 1] / 100, 0, 1e-8)

    chosen = rows.loc["estimate"]
    close(chosen["tonnes P10"], chosen["tonnes"], 0, 1e-9)
    mined = rows[rows.tonnes > 5000]
    for name in ("Cu (%)", "Au metal (oz)"):
        assert ((mined[f"{name} P10"] < mined[name]) & (mined[name] < mined[f"{name} P90"])).all()


@pytest.mark.slow
def test_a_stored_result_has_the_same_intervals_given_its_target():
    fitted, blocks, post, _ = study()
    post.mg.to_zarr("post.zarr")
    options = {"fitted": fitted, "quantiles": [0.5], "realizations": 20}
    stored = table(xmg.open_zarr("post.zarr"), target=blocks, **options)
    pd.testing.assert_frame_equal(stored, table(**options), rtol=1e-8)
    with refused("does not give these results again"):
        table(post.assign(local_mean=1.1 * post.local_mean), **options)
    with refused("target has other cells"):
        table(target=blocks.isel(x=slice(1, None)), **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"selection": "estimated"}, "Did you mean 'estimate'"),
        ({"groups": {"M + I": ["Measured", "Indicted"]}}, "Did you mean 'Indicated'"),
        ({"groups": {"Measured": ["Measured"]}}, "named like a class"),
        ({"groups": {"M": "Measured"}}, "Give groups by name"),
        ({"quantiles": [0.1]}, "Intervals need"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, cause):
    with refused(cause):
        table(**options)


def test_the_exported_block_model_reproduces_the_table():
    post = study()[2]
    post.mg.to_csv("blocks.csv", skip_empty=True)
    cells = pd.read_csv("blocks.csv")
    assert len(cells) == post.local_mean[0].count() < post.share.size
    close(cells.tonnes, cells.dx * cells.dy * cells.dz * cells.share * cells.density, 1e-6)
    own = cells[(cells.domain == "base") & (cells.resource_class == "Indicated")]
    row = table().loc["perfect", "base", "Indicated", 1.5]
    close(own.tonnes @ own["prob_above_Cu_1.5"], row["tonnes"], 0, 1e-9)
    gold = own.tonnes @ own["metal_Au_where_Cu_above_1.5"]
    close(gold / row["tonnes"], row["Au (g/t)"], 0, 1e-9)
    assert not cells.columns.str.contains("above_Au").any()


def test_a_by_product_is_named_so_also_alone_and_in_other_formats():
    gold = study()[2].sel(variable="Au")
    gold.prob_above.mg.to_csv("gold.csv")
    assert "prob_above_Cu_1.5_for_Au" in pd.read_csv("gold.csv")
    gold.mg.to_geoeas("gold.out")
    assert "mean_Au_where_Cu_above_1" in xmg.read_grid("gold.out")


def test_a_rotated_block_model_in_feet_has_its_azimuth_and_its_tonnes():
    grid = xmg.grid(x=(3, 0, 10), y=(2, 0, 10), z=(2, 0, 5), azimuth=30)
    feet = grid.assign_coords({name: grid[name].assign_attrs(units="ft") for name in "xyz"})
    blocks = xmg.block_model(feet, density=2.7)
    blocks.assign(local_mean=xr.ones_like(blocks.density)).mg.to_csv("blocks.csv")
    cells = pd.read_csv("blocks.csv")
    close(cells[["azimuth", "density", "tonnes"]] - [30, 2.7, 2.7 * 500 * 0.3048**3], 0, 1e-8)
