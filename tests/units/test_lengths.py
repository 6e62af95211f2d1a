"""One job in any unit of length, by any route, against the same job in metres."""

from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401
import shapely
import trimesh
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from vtkmodules.vtkIOXML import vtkXMLStructuredGridReader

import xmg
from tests.geometry.shapes import box
from tests.support import close, quiet, refused, same, succeeds, warned
from xmg.core.headers import length_in

# Each unit's metres, and its spelling in a header, in CF and in PROJ.
UNITS = {
    "m": (1.0, "m", "metre", "m"),
    "ft": (0.3048, "ft", "feet", "ft"),
    "us-ft": (1200 / 3937, "US ft", "0.304800609601219 metre", "us-ft"),
    "km": (1000.0, "km", "km", "km"),
}
METRES = {unit: row[0] for unit, row in UNITS.items()}
CORNER = np.array([500_000.0, 4_000_000.0, 100.0])
SIZE, COUNTS = np.array([400.0, 300.0, 60.0]), (8, 6, 3)
RANDOM = np.random.default_rng(0)
POINTS = CORNER + SIZE * RANDOM.random((60, 3))
GRADES = np.exp(np.sin(POINTS[:, 0] / 70) + POINTS[:, 2] / 50 - 2 + 0.1 * RANDOM.normal(size=60))
TONNES = 2.7 * SIZE.prod()
units = st.sampled_from(list(UNITS))


def utm(unit):
    return pyproj.CRS(f"+proj=utm +zone=33 +datum=WGS84 +units={UNITS[unit][3]}")


def frame(plan="m", height="m"):
    columns = POINTS / [METRES[plan], METRES[plan], METRES[height]]
    return pd.DataFrame(columns, columns=list("xyz")).assign(Cu_pct=GRADES)


def headed(plan, height):
    names = {n: f"{n.upper()} ({UNITS[u][1]})" for n, u in zip("xyz", (plan, plan, height))}
    return frame(plan, height).rename(columns=names)


def with_attrs(data, plan, height, down=False):
    for name, unit in zip("xyz", (plan, plan, height)):
        data[name].attrs["units"] = UNITS[unit][2]
    if down:
        data["z"] = data.z.dims, -data.z.values, {"units": data.z.units, "positive": "down"}
    return data


def axes(plan="m", height="m"):
    steps, scales = SIZE / COUNTS, [METRES[plan], METRES[plan], METRES[height]]
    rows = zip("xyz", COUNTS, (CORNER + steps / 2) / scales, steps / scales)
    return {name: [count, float(first), float(step)] for name, count, first, step in rows}


SAMPLES_BY = {
    "header": lambda plan, height: xmg.read_samples(headed(plan, height)),
    "header and system": lambda plan, height: xmg.read_samples(headed(plan, height), crs=32633),
    "option": lambda plan, _: xmg.read_samples(frame(plan, plan), length_unit=plan),
    "system": lambda plan, _: xmg.read_samples(frame(plan, plan), crs=utm(plan)),
    "attrs": lambda *pair: with_attrs(xmg.read_samples(frame(*pair)), *pair),
    "depths": lambda *pair: with_attrs(xmg.read_samples(frame(*pair)), *pair, down=True),
}
GRID_BY = {
    "system": lambda plan, _: xmg.grid(**axes(plan, plan), crs=utm(plan)),
    "attrs": lambda *pair: with_attrs(xmg.grid(**axes(*pair)), *pair),
    "attrs and system": lambda *pair: with_attrs(xmg.grid(**axes(*pair), crs=32633), *pair),
    "depths": lambda *pair: with_attrs(xmg.grid(**axes(*pair)), *pair, down=True),
    "compound": lambda *_: xmg.grid(**axes("m", "us-ft"), crs="EPSG:32633+6360"),
}


def model(metres=1.0):
    return xmg.Model([xmg.Spherical(0.9, np.array([200, 150, 40]) / metres)], nugget=0.1)


def fit(samples, metres=1.0):
    omni = {"directions": "omni"}
    return xmg.MultiGaussian.fit(
        samples, "Cu_pct", model=model(metres), weights=None, variogram=omni
    )


def totals(samples, cells, **options):
    """The ranges are in the unit of the samples' x."""
    metres = np.ptp(POINTS[:, 0]) / np.ptp(samples.x.values)
    fitted = fit(samples, metres)
    with quiet():  # of a target in another system
        table = xmg.resource_table(fitted.predict(cells, cutoffs=[1], **options), density=2.7)
    return table[["tonnes", "Cu_pct metal (t)"]].to_numpy()


@pytest.fixture(scope="module")
def in_metres():
    samples, cells = xmg.read_samples(frame()), xmg.grid(**axes())
    return {block: totals(samples, cells, block=block) for block in (False, True)}


@pytest.mark.slow
@settings(max_examples=60)
@given(st.sampled_from(list(SAMPLES_BY)), st.sampled_from(list(GRID_BY)), st.data())
def test_tonnes_and_metal_do_not_depend_on_units(in_metres, samples_by, grid_by, data):
    samples = SAMPLES_BY[samples_by](data.draw(units), data.draw(units))
    cells = GRID_BY[grid_by](data.draw(units), data.draw(units))
    block = data.draw(st.booleans())
    close(in_metres[block][0, 0], TONNES, 0, 1e-12)
    # Under a system "ft" is the system's own foot, which may move a grid by 8 m.
    close(totals(samples, cells, block=block), in_metres[block], 0, 0.01)


def test_a_grid_that_states_no_unit_takes_that_of_the_samples(in_metres):
    samples = SAMPLES_BY["header"]("ft", "m")
    close(totals(samples, xmg.grid(**axes("ft", "ft"))), in_metres[False], 0, 1e-9)
    depths = SAMPLES_BY["depths"]("m", "ft")
    cells = xmg.grid(**axes("m", "ft"))
    close(totals(depths, cells.assign_coords(z=-cells.z)), in_metres[False], 0, 1e-9)
    close(totals(depths, cells), in_metres[False], 0, 1e-9)  # only heights would meet them


def test_a_target_is_left_as_it_was():
    cells = xmg.grid(**axes("ft", "ft"))
    before = cells.copy(deep=True)
    fit(SAMPLES_BY["depths"]("ft", "ft"), 0.3048).predict(cells)
    cells.assign(v=cells.x * cells.y).mg.to_zarr("v.zarr")
    xr.testing.assert_identical(cells, before)


def test_a_depth_axis_under_another_name_is_z(in_metres):
    cells = GRID_BY["depths"]("m", "m").rename(z="depth")
    close(totals(SAMPLES_BY["header"]("m", "m"), cells), in_metres[False], 0, 1e-9)
    plain = xmg.read_samples(frame().assign(z=-POINTS[:, 2]))
    with warned("taken as one too"):
        kriged = xmg.krige(plain.Cu_pct, cells, model(), mean=1)
    flipped = xmg.krige(plain.Cu_pct, cells.rename(depth="z").drop_attrs(), model(), mean=1)
    close(kriged.kriging_mean, flipped.kriging_mean)


@pytest.mark.parametrize("grid_by", GRID_BY)
def test_solids_surfaces_and_masks_follow_a_grids_units(grid_by):
    cells = GRID_BY[grid_by]("km", "ft")
    fitted = fit(SAMPLES_BY["header"]("m", "m"))

    def part(mask):
        return xmg.resource_table(fitted.predict(cells, mask=mask), density=2.7).tonnes[0] / TONNES

    solid = trimesh.Trimesh(*box(CORNER, CORNER + SIZE * [0.3, 1, 0.5]))
    close(part(solid), 0.15, 2e-3)
    close(part(shapely.box(*CORNER[:2], *(CORNER + SIZE * 0.4)[:2])), 0.16, 1e-6)
    close(part((cells.x < cells.x.mean()).broadcast_like(cells.y).drop_attrs()), 0.5, 1e-9)
    plan = {n: (n, [0, 1e7], {"units": "m"}) for n in "yx"}
    ground = xr.DataArray(np.full((2, 2), 115 / 0.3048), plan, attrs={"units": "ft"})
    close(xmg.below(ground, cells).mean(), 0.25, 1e-5)


def test_a_covariate_is_read_in_the_unit_of_its_axes_and_of_its_values():
    samples = xmg.read_samples(frame().drop(columns="z").assign(h_m=POINTS[:, 0] - CORNER[0]))
    samples = samples.assign(v=samples.h_m / 100 + GRADES / 9).assign_coords(
        x=samples.x.assign_attrs(units="m")
    )
    cells = xmg.grid(**{name: axes()[name] for name in "xy"})
    options = {"model": xmg.Model([xmg.Spherical(1, 100)]), "weights": None}
    by_column = xmg.MultiGaussian.fit(samples, "v", covariates=["h_m"], **options)
    height = (cells.x - CORNER[0]).broadcast_like(cells.y).drop_attrs()
    expected = by_column.predict(cells.assign(h_m=height))
    in_feet = (height / 0.3048).assign_attrs(units="ft")
    same(by_column.predict(cells.assign(h_m=in_feet)), expected)
    plan = {"y": ("y", [3999, 4001], {"units": "km"}), "x": ("x", [500, 501], {"units": "km"})}
    raster = xr.DataArray([[0, 1000.0]] * 2, plan)
    same(
        xmg.MultiGaussian.fit(samples, "v", covariates={"h": raster}, **options).predict(cells),
        expected,
        1e-7,
    )


def test_heights_in_a_compound_system_come_to_the_unit_of_its_map():
    in_feet = frame("m", "us-ft")
    points = geopandas.GeoDataFrame(
        in_feet[["Cu_pct"]], geometry=shapely.points(in_feet.values[:, :3])
    )
    samples = xmg.read_samples(points.set_crs("EPSG:32633+6360"), z="geometry elev")
    close(samples.z, POINTS[:, 2])
    close(xmg.read_samples(in_feet, crs="EPSG:32633+6358").z, -POINTS[:, 2])  # of depths
    assert samples.rio.crs.to_epsg() == 32633
    levels = xmg.grid_around(samples, 20, crs=utm("ft")).z
    close([levels.min(), levels.max()], np.array([100, 160]) / 0.3048, 20)


def test_a_raster_in_feet_from_rioxarray_gives_tonnes_from_feet():
    plan = {"y": 2e6 + 100.0 * np.arange(10), "x": 6e6 + 100.0 * np.arange(10)}
    raster = xr.DataArray(np.ones((10, 10)), plan, name="local_mean").rio.write_crs(2227)
    for post in (raster, raster.rio.clip_box(5e6, 1e6, 7e6, 3e6)):
        row = xmg.resource_table(post.to_dataset(), density=1).iloc[0]
        close([row["area (us-ft2)"], row.tonnes], [1e6, 1e6 * METRES["us-ft"] ** 2], 0, 1e-9)


def test_a_density_is_used_in_the_unit_that_it_states():
    cells = GRID_BY["attrs"]("ft", "ft")
    ones = xr.ones_like(cells.z + cells.y + cells.x).drop_attrs(deep=False)
    post = xr.Dataset({"local_mean": ones})
    for number, unit in ((2700, "kg m-3"), (168.555, "lb/ft3"), (2.7, "g/cc"), (2.7, "g/t")):
        density = (number * ones).assign_attrs(units=unit)
        close(xmg.resource_table(post, density=density).tonnes, TONNES, 0, 1e-5)
    density = (2700 * ones).assign_attrs(units="kg/m3")
    curve = xmg.grade_tonnage(ones.expand_dims("realization"), cutoffs=[0], density=density)
    close(curve.tonnage, TONNES, 0, 1e-9)
    close(xmg.block_model(cells, density=density).density, 2.7)
    with warned("lighter than any ground"):
        close(xmg.resource_table(post, density=density / 1000).tonnes, TONNES, 0, 1e-9)


def test_an_unknown_unit_is_refused_where_it_matters():
    samples, cells = SAMPLES_BY["header"]("m", "m"), GRID_BY["attrs"]("m", "m")
    post = xr.Dataset({"local_mean": xr.ones_like(cells.z + cells.y + cells.x)})
    for name, unit in (("x", "cubit"), ("z", "hPa")):
        odd = post.assign_coords({name: post[name].assign_attrs(units=unit)})
        for call in (xmg.resource_table, lambda c: xmg.krige(samples.Cu_pct, c, model(), mean=1)):
            with refused(f"'{unit}' is no unit of length"):
                call(odd)
    odd = post.assign_coords(x=post.x.assign_attrs(units="cubit"))
    close(xmg.resource_table(odd, density=2.7, length_unit="m").tonnes, TONNES, 1e-6)
    with refused("x is in km, and y in metre"):
        xmg.resource_table(post.assign_coords(x=post.x.assign_attrs(units="km")))
    with warned("'cubit' in Z .* is no unit of length"):
        xmg.read_samples(headed("m", "m").rename(columns={"Z (m)": "Z (cubit)"}))
    with warned("no unit for x and y.* ft"):
        xmg.read_samples(frame().rename(columns={"z": "Z (ft)"}))


@pytest.mark.parametrize(
    ("unit", "headers"),
    [
        ("ft", ["From_ft", "FromFt", "depthft", "Z (ft)", "Elevation [ft amsl]", "X_ft_NAD83"]),
        ("m", ["X (m)", "RL_m", "mFrom", "Elev_masl", "Z (m AHD)"]),
        ("US_survey_foot", ["X_usft", "X_ftUS", "Easting (US survey feet)"]),
        (None, ["X (UTM)", "X_RD", "X_MM", "X (point)", "X_shift", "Z (local)", "From", "Left"]),
    ],
)
def test_headers_state_lengths(unit, headers):
    assert [length_in(header) for header in headers] == [unit] * len(headers)


def test_depths_down_holes_come_to_the_unit_of_the_collars():
    collar = pd.DataFrame({"Hole": ["A"], "X_m": 5e5, "Y_m": 7e6, "RL_ft": 1000.0, "EOH": 210})
    survey = pd.DataFrame({"Hole": "A", "Depth": [0, 200], "Azimuth": 90, "Dip": -30})
    assay = pd.DataFrame({"Hole": "A", "From_ft": [0, 190], "To_ft": [190, 210], "Au_ppm": [1, 2]})
    read = xmg.read_drillholes(collar, survey, assay)
    close([read.x[-1], read.z[-1]], [5e5 + 60.96 * 0.75**0.5, 304.8 - 30.48], 1e-6)
    close(xmg.composite(read, 64.008).Au_ppm, 230 / 210)
    assert (read.depth_to.units, read.Au_ppm.units) == ("m", "ppm")
    plain = assay.rename(columns={"From_ft": "From", "To_ft": "To"}).assign(Depth_unit="FT")
    close(xmg.read_drillholes(collar, survey, plain).z, read.z)
    logs = pd.DataFrame({"Hole": ["A"], "From (m)": 0, "To (m)": 64, "rock": "granite"})
    with refused("in ft and m, and EOH and Depth may be in either"):
        xmg.read_drillholes(collar, survey, assay, logs)


def test_vtk_gets_heights_in_the_unit_of_the_plan():
    cells = GRID_BY["depths"]("m", "ft")
    xr.ones_like(cells.z + cells.y + cells.x).rename("v").mg.to_vtk("r.vts")
    reader = vtkXMLStructuredGridReader(file_name="r.vts")
    reader.Update()
    close(reader.GetOutput().GetBounds(), np.transpose([CORNER, CORNER + SIZE]).ravel(), 1e-6)


def run(samples, grid, metres=1.0, density=2.7, **post):
    recipe = {
        "samples": {"file": "s.csv", "value": "Cu_pct", **samples},
        "decluster": {"cell": False},
        "model": model(metres),
        "variogram": {"directions": "omni"},
        "grid": grid,
        "validation": {"enabled": False},
        "post": {"density": density, "cutoffs": [1], **post},
        "output": {"folder": "out", "report": False},
    }
    xmg.run(recipe, overwrite=True)
    return pd.read_csv("out/resources.csv")[["tonnes", "Cu_pct metal (t)"]].to_numpy()


@pytest.mark.slow
def test_recipes_give_the_same_tonnes_and_repeat_them(in_metres):
    def check(*arguments, **options):
        close(run(*arguments, **options), in_metres[False], 0, 1e-4)
        succeeds("run", "out/recipe.toml", "-o", "again", "--overwrite")
        assert Path("again/resources.csv").read_text() == Path("out/resources.csv").read_text()

    headed("ft", "m").to_csv("s.csv", index=False)
    check({}, axes("ft", "ft"), 0.3048)
    cells = GRID_BY["depths"]("km", "ft")
    cells.assign(inside=xr.ones_like(cells.z + cells.y + cells.x).drop_attrs(deep=False)).to_netcdf(
        "like.nc"
    )
    check({}, {"like": "like.nc", "mask": {"file": "like.nc"}}, 0.3048, 2700, density_units="kg/m3")
    frame("km", "km").to_csv("s.csv", index=False)
    check({"length_unit": "km", "crs": 32633}, axes("km", "km"), 1000)
    frame("ft", "ft").to_csv("s.csv", index=False)
    with warned("density is taken as tonnes a ft3"):  # as it always was, where that can be right
        per_foot = run({"crs": utm("ft").to_wkt()}, axes("ft", "ft"), 0.3048, 2.7 * 0.3048**3)
    close(per_foot, in_metres[False], 0, 1e-6)
