"""Recipes and commands along time; and the files and figures of their results."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmg
from tests import series_studies as studies
from tests.support import fails, stamps, succeeds


def write_days(count, factor=1.0):
    table = studies.days(0, count)[["dust"]].to_dataframe().dropna().reset_index()
    table = table[(table.station != "S01") | (table.time > "2023-01-15")]  # which comes later
    table.loc[table.station == "S01", "x"] = 140_000  # and lies beyond all the others
    table.assign(dust=factor * table.dust).rename(columns={"time": "date"}).to_csv(
        "s.csv", index=False
    )


def recipe(**tables):
    samples = {"file": "s.csv", "value": "dust", "time": "date", "units": "ug/m3"}
    output = {"folder": "out", "report": False}
    return {
        "samples": samples,
        "grid": {"step": 20_000},
        "output": output,
        "validation": {"enabled": False},
        **tables,
    }


@pytest.mark.slow
def test_a_longer_file_extends_the_stores_with_the_first_runs_model_and_grid():
    write_days(14)
    first = xmg.run(recipe()).compute()
    fitted = xmg.MultiGaussian.load("out/fitted.json")
    untouched = stamps(Path("out/post.zarr/x"))
    write_days(18)
    longer = xmg.run(recipe())
    assert longer.sizes["time"] == 18 and stamps(Path("out/post.zarr/x")) == untouched
    xr.testing.assert_equal(longer.isel(time=slice(14)), first)
    updated = fitted.update(xmg.read_samples("s.csv"))
    np.testing.assert_allclose(longer.local_mean, updated.predict(first[["x", "y"]]).local_mean)
    succeeds("run", "out/recipe.toml", "-o", "again")
    xr.testing.assert_allclose(xmg.open_zarr("again/post.zarr"), longer)

    with pytest.raises(xmg.InputError, match="other options"):
        xmg.run(recipe(grid={"step": 10_000}))
    write_days(20, factor=1.1)
    with pytest.raises(xmg.InputError, match=r"2023-01-01.* differ"):
        xmg.run(recipe())
    assert xmg.open_zarr("out/post.zarr").sizes["time"] == 18
    assert xmg.run(recipe(), overwrite=True).sizes["time"] == 20


@pytest.mark.pictures
@pytest.mark.slow
def test_one_command_takes_stations_and_a_cube_in_netcdf_to_periods_and_a_report():
    truth = xmg.datasets.stations().truth.isel(time=slice(12))
    studies.days(0, 12)[["dust"]].to_netcdf("s.nc", engine="h5netcdf")
    coarse = truth.dust.coarsen(x=4, y=4).mean().rename("model")
    coarse.assign_coords(time=coarse.time + np.timedelta64(12, "h")).to_netcdf(
        "model.nc", engine="h5netcdf"
    )
    truth.height.thin(3).drop_vars("time", errors="ignore").mg.to_zarr("grid.zarr")
    flags = "--like", "grid.zarr", "--covariate", "model=model.nc", "--export", "csv"
    said = succeeds("run", "s.nc", "--time", "time", "--over", "W", "--cutoffs", 25, *flags)
    assert "one station left out" in said and "slopes of model" in said
    weeks, post = (xmg.open_zarr(f"s-results/{name}.zarr") for name in ("periods", "post"))
    assert weeks.steps.values.tolist() == [1, 7, 4] and post.local_mean.units == "ug/m3"
    np.testing.assert_allclose(weeks.steps_above, post.prob_above.resample(time="W").sum())
    table = pd.read_csv("s-results/post.csv", parse_dates=["time"])
    exported = table.set_index(["time", "y", "x"]).local_mean.to_xarray()
    np.testing.assert_allclose(exported, post.local_mean, rtol=1e-9)
    report = Path("s-results/report.html").read_text()
    assert "at 12 times, 2023-01-01 to 2023-01-12" in report and ">Through time</h2>" in report
    assert (
        re.search(r'alt="local mean[^"]*2023-01-12', report) and '"dates":["2023-01-01"' in report
    )


@pytest.mark.slow
def test_zones_get_a_series_that_grows_and_realizations_too():
    more = {"zones": {"realizations": 20}, "simulation": {"realizations": 3, "seed": 1}}
    for count in (8, 10):
        write_days(count)
        post = xmg.run(recipe(**more))
    table = pd.read_csv("out/zones.csv")
    assert table.time.tolist()[-1] == "2023-01-10"
    np.testing.assert_allclose(table.local_mean, post.local_mean.mean(["x", "y"]), rtol=1e-7)
    fitted = xmg.MultiGaussian.load("out/fitted.json")
    drawn = fitted.simulate(post[["x", "y"]], realizations=3, seed=1)
    np.testing.assert_allclose(xmg.open_zarr("out/realizations.zarr").simulated, drawn)


def test_what_a_series_cannot_have_is_refused_with_its_flag():
    write_days(8)
    fails("differ in date.*--time date", "run", "s.csv", "--value", "dust")
    with pytest.raises(xmg.InputError, match=r"takes no \[classes\]"):
        xmg.run(recipe(classes={"near": {"sample_distance": 5000}}))


def test_exports_name_each_time():
    rasterio = pytest.importorskip("rasterio")
    cells = studies.cells().assign_coords(time=studies.days(3, 5).time)
    post = studies.dust(20).predict(cells, cutoffs=[20]).compute()
    post.mg.to_geotiff("post.tif")
    with rasterio.open("post.tif") as file:
        band = file.descriptions.index("prob_above_20_2023-01-05")
        np.testing.assert_array_equal(file.read(band + 1)[::-1], post.prob_above[0, 1])
        assert file.descriptions[-1] == "prob_below_20_2023-01-05"
    post.mg.to_netcdf("post.nc")
    xr.testing.assert_allclose(xr.load_dataset("post.nc"), post)


def test_figures_take_a_time_and_draw_a_series():
    post = studies.dust(20).predict(studies.cells(), quantiles=[0.1, 0.9]).compute()
    ax = xmg.plot.grid_map(post, time="2023-01-07")
    assert ax.get_title().endswith("2023-01-07")
    np.testing.assert_array_equal(ax.collections[0].get_array(), post.local_mean[6])
    ax = xmg.plot.series(post, x=22_000, y=43_000)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), post.local_mean[:, 2, 1])
    assert ax.get_legend().get_texts()[1].get_text() == "P10 to P90"
    with pytest.raises(xmg.InputError, match="no one time '2023-01'"):
        xmg.plot.grid_map(post, time="2023-01")
    with pytest.raises(xmg.InputError, match="Select one time"):
        xmg.plot.swath(post.local_mean, studies.days(0, 20).dust)


def test_months_since_are_those_of_the_calendar():
    time = "time", [0.5, 13.0], {"units": "months since 1960-01-01"}
    cube = xr.Dataset(
        {"rain": (("time", "y", "x"), np.ones((2, 2, 2)))}, {"time": time, "y": [0, 1], "x": [0, 1]}
    )
    cube.to_netcdf("in.nc", engine="scipy")
    succeeds("convert", "in.nc", "out.zarr")
    expected = pd.to_datetime(["1960-01-16 12:00", "1961-02-01 00:00"])
    assert (xr.open_zarr("out.zarr").time == expected).all()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2024-06-30", "", "2024-07-01 06:30"], ["2024-06-30", "NaT", "2024-07-01T06:30"]),
        (["2024-06-30T00:00+02:00"] * 3, ["2024-06-30"] * 3),
        (["2024-06-30T01:00+02:00"] * 3, ["2024-06-29T23:00"] * 3),
    ],
)
def test_dates_stay_dates_unless_they_are_asked_for_as_text(cells, expected):
    table = pd.DataFrame({"x": [0, 500, 900], "y": [0, 700, 200], "v": [1.5, 2, 3], "when": cells})
    table.to_csv("s.csv", index=False)
    np.testing.assert_array_equal(xmg.read_samples("s.csv").when, np.array(expected, "M8[ns]"))
    assert xmg.read_samples("s.csv", text=["when"]).when.values.tolist() == cells
