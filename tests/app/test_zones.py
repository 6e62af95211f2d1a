"""Zones and resource tables from recipes and from the command line, against the library."""

import itertools
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import xmg
from tests.geometry.shapes import box, write_obj
from tests.support import close, fails, quiet, refused, shared, stamps, succeeds

MODEL = {"nugget": 0.1, "structures": [{"type": "spherical", "sill": 0.9, "range": 250}]}
SAMPLES = xmg.datasets.clustered().samples
PARCELS = [shapely.box(0, 0, 430, 800), shapely.box(300, 100, 700, 500)]


def recipe(**tables):
    plain = {
        "samples": {"example": "clustered", "value": "gold"},
        "grid": {"x": [20, 25, 50], "y": [16, 25, 50]},
        "model": MODEL,
        "validation": {"enabled": False},
        "post": {"cutoffs": [1.0]},
        "output": {"folder": "out", "report": False},
    }
    return {name: {**plain.get(name, {}), **tables.get(name, {})} for name in {**plain, **tables}}


def parcels(file="parcels.gpkg", **columns):
    geopandas.GeoDataFrame(columns, geometry=PARCELS, crs=32633).to_file(file)
    return file


@pytest.mark.slow
def test_polygons_get_a_row_each_as_the_library_gives_them_and_are_kept_on_a_rerun():
    zones = {"file": parcels(name=["=west", "pond"], owner=["a", "b"]), "variable": "Name"}
    job = recipe(
        zones={**zones, "realizations": 40, "seed": 2}, post={"density": 2}, output={"report": True}
    )
    post = xmg.run(job)
    fitted = xmg.MultiGaussian.fit(SAMPLES, "gold", model=xmg.Model.from_dict(MODEL))
    asked = {"quantiles": [0.1, 0.5, 0.9], "cutoffs": [1], "realizations": 40, "seed": 2}
    expected = xmg.zone_table(fitted.aggregate(post, dict(enumerate(PARCELS)), density=2, **asked))
    numbers = expected.select_dtypes(float)
    table, layer = pd.read_csv("out/zones.csv"), geopandas.read_file("out/zones.gpkg")
    close(table[numbers.columns], numbers, 1e-9, 1e-6)
    close(layer[numbers.columns], numbers, 1e-9, 1e-6)
    assert table.zone.tolist() == ["'=west", "pond"] and layer.owner.tolist() == ["a", "b"]
    assert (
        layer.crs == "EPSG:32633"
        and layer.geometry.geom_equals(geopandas.GeoSeries(PARCELS, crs=32633)).all()
    )
    assert ">Zones</h2>" in Path("out/report.html").read_text()

    before = stamps("out/zones.zarr/local_mean"), Path("out/zones.gpkg").read_bytes()
    assert "zones.zarr holds this job's result already" in succeeds("run", "out/recipe.toml")
    assert before == (stamps("out/zones.zarr/local_mean"), Path("out/zones.gpkg").read_bytes())
    with quiet():
        xmg.run(recipe(post={"density": 2}), overwrite=True)
    assert not list(Path("out").glob("zones*"))


@pytest.mark.slow
def test_one_command_takes_meuse_to_each_parcel_s_chance():
    edges = np.linspace(329_600, 333_700, 4)
    strips = [shapely.box(178_500, low, 181_450, high) for low, high in itertools.pairwise(edges)]
    geopandas.GeoDataFrame(geometry=strips, crs=28992).to_crs(4326).to_file("strips.geojson")
    flags = "--value", "zinc", "--z", "false", "--crs", "EPSG:28992", "--cutoffs", "500"
    printed = succeeds("run", shared("data/meuse/meuse.csv"), *flags, "--zones", "strips.geojson")
    table = pd.read_csv("meuse-results/zones.csv")
    assert "Warning" not in printed and table.zone.tolist() == [1, 2, 3]
    close(table.tonnage, shapely.area(strips), 0, 1e-3)  # the grid reaches beyond the samples
    assert ((table.prob_above_500 > 0.5) == (table["local_quantile_0.5"] > 500)).all()


@pytest.mark.slow
def test_periods_from_a_file_of_cells_are_crossed_with_classes():
    x, y = np.meshgrid(np.arange(25, 1000, 50), np.arange(25, 800, 50))
    plan = pd.DataFrame(
        {"x": x.ravel(), "y": y.ravel(), "period": np.where(x < 500, "Q1", "Q2").ravel()}
    )
    plan.to_csv("plan.csv", index=False)
    zones = {"file": "plan.csv", "by": ["class"], "realizations": 10}
    xmg.run(recipe(zones=zones, classes={"Near": {"sample_distance": 15}}))
    table = pd.read_csv("out/zones.csv")
    assert table.zone.tolist()[:2] == ["Q1 / Near", "Q1 / unclassified"]
    resources = pd.read_csv("out/resources.csv").query("cutoff == 1").set_index("class")
    above = table.groupby("resource_class").tonnage_above_1.sum()
    close(above, resources["area (m2)"][above.index], 0, 1e-6)


@pytest.mark.slow
def test_solids_intervals_groups_and_an_export_that_reproduces_them():
    solids = {
        name: write_obj(f"{name}.obj", *box((200, 200, low), (800, 800, low + 20)))
        for name, low in (("Q1", 25), ("Q2", 5))
    }
    job = recipe(
        grid={"x": [10, 50, 100], "y": [10, 50, 100], "z": [5, 5, 10]},
        classes={"A": {"drill_spacing": 90}, "B": {"drill_spacing": 100}, "C": {}},
        kriging={"block": True},
        post={"density": 2.5},
        resources={"selection": ["perfect", "estimate"], "groups": {"A + B": ["A", "B"]}},
        zones={"solids": solids, "realizations": 10},
        output={"exports": ["csv"], "skip_empty": True, "report": True},
    )
    job["samples"] = {"example": "drillholes", "value": "Ni"}
    job["resources"] |= {"quantiles": [0.05, 0.95], "realizations": 20}
    with quiet():
        xmg.run(job)
    close(pd.read_csv("out/zones.csv").tonnage, 2.5 * 600 * 600 * 20, 0, 1e-5)
    rows = pd.read_csv("out/resources.csv").query("cutoff == 1 and `class` == 'A + B'")
    cells = pd.read_csv("out/post.csv").query("resource_class != 'C'")
    tonnes = cells.tonnes @ cells.prob_above_1, cells.tonnes @ (cells.local_mean > 1)
    close(rows.tonnes, tonnes, 0, 1e-6)
    assert (rows["Ni metal (t) P5"] < rows["Ni metal (t) P95"]).all()
    assert "selection on the estimates" in Path("out/report.html").read_text()

    job["post"]["density"] = 5
    del job["zones"], job["resources"]["quantiles"]
    with quiet():
        xmg.run(job, overwrite=True)
    assert (pd.read_csv("out/post.csv").density == 5).all()


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (lambda: {"zones": {"by": ["class"]}}, "has class, and the recipe has none"),
        (
            lambda: {"zones": {"file": parcels(name=["a", " "]), "variable": "name"}},
            "row 2 has no name",
        ),
        (lambda: {"zones": {"file": parcels(), "solids": {"a": "a.stl"}}}, "both file and solids"),
        (lambda: {"zones": {"realizations": 1}}, "realizations is 1"),
        (lambda: {"resources": {"groups": {"M + I": ["Measured"]}}}, "cannot be 'Measured'"),
        (lambda: {"resources": {"quantiles": [90]}}, "Give 0.9 for P90"),
    ],
)
def test_bad_zones_stop_a_run_before_it_writes(tables, cause):
    with refused(cause):
        xmg.run(recipe(**tables()))
    assert not Path("out").exists()


def test_zones_that_are_the_run_s_own_output_are_refused():
    SAMPLES.to_dataframe().to_csv("s.csv")
    Path("out").mkdir()
    fails(
        "own input",
        "run",
        "s.csv",
        "--value",
        "gold",
        "--zones",
        parcels("out/zones.gpkg"),
        "-o",
        "out",
    )
