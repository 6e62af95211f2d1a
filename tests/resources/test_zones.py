"""Zones of every kind: their expected totals against plain sums of `predict`, and bad input."""

import functools

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import xmg
from tests.geometry.shapes import box, mesh, plane
from tests.support import close, located, nothing_computed, quiet, refused, same, warned
from xmg.geometry.meshes.mesh import Mesh
from xmg.resources import zone_sums

MODEL = xmg.Model([xmg.Spherical(0.9, 250)], 0.1)
SAMPLES, _TRUTH = xmg.datasets.clustered()
CELLS = _TRUTH[["rock"]].isel(x=slice(2, None, 5), y=slice(2, None, 5))  # of 50 m
CELLS["height"] = CELLS.x / 100 + 0 * CELLS.y
PARCELS = {
    "west": shapely.box(0, 0, 430, 800),
    "east": shapely.box(430, 0, 1000, 800),
    "pond": shapely.Point(400, 300).buffer(130),
}
ASKED = {"quantiles": [0.1, 0.9], "cutoffs": [1, 2], "within": [0.15], "realizations": 20}
LEVELS = xmg.grid(x=(6, 5, 10), y=(6, 5, 10), z=(4, 5, 10))


@functools.cache
def fitted(**options):
    samples = SAMPLES.assign(height=SAMPLES.x / 100)
    with quiet():
        return xmg.MultiGaussian.fit(samples, "gold", model=MODEL, **options)


@functools.cache
def fitted_in_3d():
    random = np.random.default_rng(0)
    samples = located(random.uniform(0, (60, 60, 40), (50, 3)), random.lognormal(size=50))
    return xmg.MultiGaussian.fit(samples.to_dataset(), "v", model=MODEL)


def has_the_totals_of(totals, post, weights):
    """`weights` are each cell's tonnage in the zone."""
    cells = list(post.local_mean.dims[-weights.ndim :])
    weights = weights.where(post.local_mean.notnull(), 0)
    close(totals.tonnage, weights.sum(), 0, 1e-6)
    for name, statistic in [
        ("metal", "local_mean"),
        ("tonnage_above", "prob_above"),
        ("metal_above_cutoff", "metal_above"),
    ]:
        close(totals[name], (post[statistic] * weights).sum(cells), 0, 1e-6)
    close(totals.local_mean, totals.metal / totals.tonnage)


@pytest.mark.parametrize("block", [None, True, 20])
@pytest.mark.slow
def test_polygons_that_overlap_have_the_sums_of_their_cells(block):
    model, density = fitted(domain="rock", covariates=("height",)), 2 + CELLS.y / 1000
    post = model.predict(CELLS, cutoffs=[1, 2], block=block).compute()
    totals = model.aggregate(CELLS, PARCELS, density=density, block=block, **ASKED).compute()
    for name, parcel in PARCELS.items():
        has_the_totals_of(totals.sel(zone=name), post, xmg.inside(parcel, CELLS) * density * 2500)
    assert (totals.missing == 0).all() and totals.tonnage.units == "t"


@pytest.mark.slow
def test_it_is_lazy_and_depends_on_neither_the_chunks_nor_the_other_zones(monkeypatch):
    with nothing_computed():
        totals = fitted().aggregate(CELLS, PARCELS, **ASKED)
    totals = totals.compute()
    alone = fitted().aggregate(CELLS, {"pond": PARCELS["pond"]}, **ASKED)
    xr.testing.assert_allclose(alone, totals.sel(zone=["pond"]), rtol=1e-9)
    monkeypatch.setattr(zone_sums, "_SUMS_IN_A_TASK", 1)
    chunked = fitted().aggregate(CELLS, PARCELS, chunks=5, **ASKED)
    assert chunked.chunks["zone"] == (1, 1, 1)
    xr.testing.assert_allclose(chunked, totals, rtol=1e-9)


def test_another_seed_moves_only_what_is_drawn():
    first, second = (fitted().aggregate(CELLS, ..., seed=s, **ASKED).compute() for s in (0, 1))
    same(first.metal_above_cutoff, second.metal_above_cutoff)
    assert (first.local_quantile != second.local_quantile).all()


def test_labels_keep_their_type_and_a_blank_is_in_no_zone():
    post = fitted().predict(CELLS, cutoffs=[1, 2]).compute()
    quarters = xr.DataArray(
        pd.to_datetime(["2027-01-01"] * 8 + ["2027-04-01"] * 7 + [None]), {"y": CELLS.y}
    )
    names = xr.where(CELLS.x < 300, "near", xr.where(CELLS.x < 900, "far", ""))
    for labels, zone in [
        (CELLS.rock, 2),
        (names, "near"),
        ((names == "near").broadcast_like(CELLS.rock), True),
        (quarters, np.datetime64("2027-04-01")),
    ]:
        totals = fitted().aggregate(CELLS, labels, **ASKED).compute()
        assert totals.sizes["zone"] == (3 if labels.name == "rock" else 2)
        has_the_totals_of(
            totals.sel(zone=zone), post, (labels == zone) * xr.full_like(post.local_mean, 2500)
        )


def test_a_plain_array_labels_the_cells_in_their_order():
    plain, labelled = (fitted().aggregate(CELLS, by, **ASKED) for by in (CELLS.rock.values, "rock"))
    same(plain, labelled)


def test_a_list_of_labels_is_crossed():
    post = fitted().predict(CELLS, cutoffs=[1, 2], information=True).compute()
    classes = xmg.classify(post, {"Near": {"sample_distance": 15}})
    totals = fitted().aggregate(CELLS, ["rock", classes], **ASKED).compute()
    own = totals.sel(zone="2 / Near")
    assert (own.rock, own.resource_class) == (2, "Near")
    has_the_totals_of(own, post, 2500 * ((CELLS.rock == 2) & (classes == 1)))
    close(totals.tonnage.sum(), 800_000)


def test_a_frame_names_its_zones_by_its_index_and_is_projected():
    placed = {"x": SAMPLES.x + 500_000, "y": SAMPLES.y + 6_600_000}
    table = SAMPLES.assign_coords(placed).to_dataframe()
    model = xmg.MultiGaussian.fit(xmg.read_samples(table, crs=32633), "gold", model=MODEL)
    grid = xmg.grid(x=(20, 500_025, 50), y=(16, 6_600_025, 50), crs=32633)
    shapes = [shapely.box(x, 100, x + 200, 300) for x in (100, 200, 700)]
    frame = geopandas.GeoSeries(shapes, [7, 7, 3], crs=32633).translate(500_000, 6_600_000)
    totals = model.aggregate(grid, frame.to_crs(4326).to_frame("geometry"), **ASKED).compute()
    close(totals.tonnage.sel(zone=[7, 3]), [60_000, 40_000], 0, 1e-5)
    close(totals.local_quantile, model.aggregate(grid, frame, **ASKED).local_quantile, 0, 1e-4)


def test_solids_and_polygons_meet_the_rock_exactly():
    ore, ground = Mesh(*box((0, 0, 12), (44, 60, 40))), mesh(*plane(lambda x, y: 33))
    blocks = xmg.block_model(LEVELS, mask=[ore, shapely.box(0, 0, 60, 52)], below=ground, density=2)
    zones = {
        "lower": Mesh(*box((0, 0, 0), (60, 60, 14))),
        "upper": Mesh(*box((0, 0, 14), (60, 60, 40))),
        "north": shapely.box(0, 51, 60, 60),
    }
    with warned("partly outside the mask"):
        totals = fitted_in_3d().aggregate(blocks, zones, **ASKED).compute()
    close(totals.tonnage, 2 * 44 * np.array([52 * 2, 52 * 19, 21]), 0, 1e-4)
    close(totals.missing[0], 1 - 44 * 52 * 2 / (60 * 60 * 14), 1e-4)
    whole = fitted_in_3d().aggregate(blocks, ..., **ASKED)
    close(totals.metal[:2].sum(), whole.metal, 0, 1e-5)


@pytest.mark.slow
def test_several_variables_keep_their_own_cutoffs_or_share_those_of_one():
    metals = xmg.datasets.drillholes().samples.isel(sample=slice(None, None, 23))
    with quiet():
        model = xmg.MultiGaussian.fit(metals, ["Ni", "Fe"], model=MODEL)
    grid = xmg.grid(x=(5, 100, 200), y=(5, 100, 200), z=(2, 12, 25))
    for asked in ({"cutoffs": {"Ni": [1], "Fe": [12]}}, {"cutoffs": [1], "cutoff_on": "Ni"}):
        totals = model.aggregate(grid, ..., quantiles=[0.5], realizations=20, **asked).compute()
        curve = xmg.grade_tonnage(model.predict(grid, **asked))
        close(totals.metal_above_cutoff[..., 0], curve.metal, 0, 1e-9)
        for name in ("prob_above", "metal_above_cutoff_quantile"):
            assert (totals[name].isnull() == curve.metal.isnull()).all()
    headings = [name for name in xmg.zone_table(totals) if "Fe" in name and "above" in name]
    assert headings == ["metal_Fe_where_Ni_above_1", "metal_quantile_Fe_0.5_where_Ni_above_1"]


def test_points_count_equally_and_have_no_totals():
    points = located(np.random.default_rng(0).uniform(0, 800, (40, 2)))
    totals = fitted().aggregate(points, {"west": PARCELS["west"]}, **ASKED)
    close(totals.local_mean, fitted().predict(points).local_mean.where(points.x < 430).mean())
    assert "tonnage" not in totals


@pytest.mark.slow
def test_a_density_on_a_grid_in_feet_is_as_in_grade_tonnage():
    feet = CELLS.assign_coords({name: CELLS[name].assign_attrs(units="ft") for name in "xy"})
    with warned("so aggregate takes the density as tonnes a ft2"):
        close(fitted().aggregate(feet, ..., density=2, **ASKED).tonnage, 1_600_000)
    carried = fitted().aggregate(xmg.block_model(feet, density=2), ..., **ASKED)
    close(carried.tonnage, 1_600_000 * 0.3048**2, 1e-6)


@pytest.mark.slow
def test_a_saved_model_repeats_it_and_a_store_and_a_table_keep_it():
    totals = fitted().aggregate(CELLS, PARCELS, **ASKED)
    fitted().save("model.json")
    same(xmg.MultiGaussian.load("model.json").aggregate(CELLS, PARCELS, **ASKED), totals, 1e-6)
    totals.mg.to_zarr("zones.zarr")
    stored = xmg.open_zarr("zones.zarr")
    pd.testing.assert_frame_equal(xmg.zone_table(stored), xmg.zone_table(totals))
    stored.mg.to_csv("zones.csv")
    table = pd.read_csv("zones.csv", index_col="zone")
    close(table["prob_above_1"], totals.prob_above[0])
    assert table.loc["pond", ["units", "metal_units"]].tolist() == ["g/t", "m2 * g/t"]


def test_a_zone_off_the_grid_is_named_with_what_is_missing():
    zones = {"edge": shapely.box(900, 0, 1300, 100), "beyond": shapely.box(1100, 0, 1200, 100)}
    with warned(r"off the grid.*: beyond \(100%\) and edge \(75%\)"):
        totals = fitted().aggregate(CELLS, zones, **ASKED).compute()
    close([totals.missing, totals.tonnage], [[0.75, 1], [10_000, 0]])
    assert totals.local_mean.isnull().values.tolist() == [False, True]
    with warned(r"off the grid.*: deep \(20%\)"):
        fitted_in_3d().aggregate(LEVELS, {"deep": Mesh(*box((5, 5, -10), (55, 55, 40)))})


def test_a_zone_with_no_estimate_in_part_or_at_all_is_named():
    cells = CELLS.assign(rock=CELLS.rock.where(CELLS.x > 100))
    zones = {"part": shapely.box(0, 0, 400, 100), "none": shapely.box(0, 0, 100, 100)}
    with warned(r"have no estimate in part.*: part \(25%\)"), warned("zones are empty.*: none"):
        totals = fitted(domain="rock").aggregate(cells, zones, **ASKED).compute()
    close(totals.missing, [0.25, 1])
    assert totals.prob_above.sel(zone="none").isnull().all()


def test_a_row_with_no_shape_is_an_empty_zone():
    frame = geopandas.GeoSeries([PARCELS["pond"], None, shapely.Point(1, 1)], list("abc"))
    with warned("Some zones are empty.*: b and c"):
        close(fitted().aggregate(CELLS, frame, **ASKED).missing, [0, 1, 1])


def test_a_zone_far_smaller_than_a_cell_is_warned_of():
    with warned("far smaller than a cell: garden"):
        fitted().aggregate(CELLS, {"garden": shapely.box(10, 10, 20, 20), **PARCELS})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"by": None}, "by is missing"),
        ({"by": "rocks"}, "Did you mean 'rock'"),
        ({"by": {}}, "mapping of zones is empty"),
        ({"by": list(PARCELS.values())}, "a mapping of shapes by name"),
        ({"by": xmg.inside(PARCELS["pond"], CELLS)}, "holds proportions or measurements"),
        ({"by": CELLS.rock * np.nan}, "blank in every cell"),
        ({"by": {"box": Mesh(*box((0, 0, 0), (1, 1, 1)))}}, "has no z"),
        ({"realizations": 1}, "realizations is 1"),
        ({"quantiles": [90]}, "Give 0.9 for P90"),
        ({"cutoff_on": {"gold": 1}}, "does not apply to one variable"),
        ({"density": CELLS.rock.where(CELLS.x > 100)}, "density is blank"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, cause):
    with refused(cause):
        fitted().aggregate(CELLS, **{"by": ..., "realizations": 2, **options}).compute()


def test_many_nested_zones_get_smaller_chunks():
    grid = xmg.grid(x=(1000, 0.5, 1), y=(800, 0.5, 1))
    rings = {radius: shapely.Point(500, 400).buffer(radius) for radius in range(10, 390)}
    one, many = (fitted().aggregate(grid, by).local_mean.data for by in (rings[389], rings))
    assert len(many.dask) > 5 * len(one.dask)
