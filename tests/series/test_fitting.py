"""The fit along time, by its answers; and the forms in which it takes its samples."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmg
from tests import series_studies as studies
from xmg.core.dates import as_dates
from xmg.model.multigaussian import series_model

fit = xmg.MultiGaussian.fit
INTERVAL = [0.05, 0.95]


def as_table(samples):
    return samples.to_dataframe().reset_index().dropna(subset="dust")


def test_it_finds_the_anisotropy_the_memory_and_the_scale_of_each_time():
    scales = np.exp(0.5 * np.sin(np.arange(120)))[:, None]

    def make(maps, random):
        return (
            0.5 * maps(1, 40, 0.2)
            + scales * maps(120, 60, 0.1, 0.6)
            + 3 * random.normal(size=(120, 1))
        )

    samples, others = studies.generated(0, make, times=120, stations=40)
    samples, others = (data.assign_coords(x=3 * data.x) for data in (samples, others))
    fitted = fit(samples, "value", time="time", zmin=-np.inf)
    main = max(fitted.model["anomaly"].structures, key=lambda structure: structure.sill)
    assert main.range[0] / main.range[1] == pytest.approx(3, rel=0.2)
    assert main.angles[0] == pytest.approx(90, abs=5)
    found = series_model(fitted)
    assert found.space_time.correlation.at(np.array(1)) == pytest.approx(0.6, abs=0.08)
    assert np.corrcoef(found.observed.scales, scales[:, 0])[0, 1] > 0.85
    post = fitted.predict(others, quantiles=INTERVAL).compute()
    assert 0.86 < studies.held_within(post, others.value) < 0.94
    assert abs((post.local_mean - others.value).mean()) < 0.15


@pytest.mark.parametrize("amplitude", [0.0, 1.0])
@pytest.mark.slow
def test_sites_get_seasons_only_where_the_samples_have_them(amplitude):
    winter = np.cos(2 * np.pi * np.arange(60) / 12)[:, None]

    def make(maps, random):
        return (
            10 * winter
            + maps(1, 40, 0.3)
            + amplitude * winter * maps(1, 40, 0.5)
            + 0.4 * maps(60, 80)
        )

    samples, _ = studies.generated(1, make, times=60, stations=25, frequency="MS")
    gapped = samples.copy(deep=True)
    gapped.value[24:36, :10] = np.nan
    fitted = fit(gapped, "value", time="time")
    assert ("season" in fitted.model) == bool(amplitude)
    errors = (fitted.predict(samples).local_mean - samples.value)[24:36, :10]
    assert float((errors**2).mean()) ** 0.5 < 0.42  # the seasons alone would give 0.5


@pytest.mark.slow
def test_a_year_of_rain_with_dry_days_keeps_its_total():
    samples, others = studies.daily_rain(0)
    dry = samples.value.max("station") == 0
    assert 0.68 < (samples.value == 0).mean() < 0.73 and dry.mean() > 0.3
    post = fit(samples, "value", time="time").predict(others, cutoffs=[0]).compute()
    assert float(post.local_mean.sum() / others.value.sum()) == pytest.approx(1, abs=0.05)
    assert float(post.prob_below.mean()) == pytest.approx(
        (others.value.values == 0).mean(), abs=0.02
    )
    assert post.local_mean[dry].mean() < 0.02 * post.local_mean.mean()


@pytest.mark.slow
def test_values_below_a_limit_and_errors_of_measurement_are_no_exact_values():
    samples = studies.days(0, 30)
    table = as_table(samples)[["x", "y", "time", "dust"]]
    limit = table.dust.quantile(0.3)
    is_below = table.dust < limit
    censored = table.assign(dust=table.dust.astype(str).mask(is_below, f"<{limit}"))
    rows = xmg.read_samples(censored, censored="below")
    post = fit(rows, "dust", time="time").predict(rows, cutoffs=[limit]).compute()
    assert post.prob_below[0, is_below.values].mean() > 0.9
    assert np.corrcoef(post.local_mean[is_below.values], table.dust[is_below])[0, 1] > 0.6
    noisy = samples.assign(sd=("station", np.where(np.arange(40) < 5, 4.0, 0)))
    variance = fit(noisy, "dust", time="time", error="sd").predict(noisy).local_variance
    variance = variance.where(samples.dust.notnull()).mean("time").compute()
    assert (variance[5:] == 0).all() and (variance[:5] > 2).all() and (variance[:5] < 20).all()


@pytest.mark.slow
def test_a_shuffled_table_and_arrays_and_their_files_are_one_series():
    samples, cells = studies.days(0, 20), studies.cells()
    expected = studies.dust(20).predict(cells).local_mean.compute()
    table = as_table(samples).sample(frac=1, random_state=0)
    table.rename(columns={"dust": "dust (ug/m3)"}).drop(columns="rain").to_csv("s.csv", index=False)
    samples.drop_vars("rain").transpose().to_netcdf("s.nc", engine="h5netcdf")
    samples.drop_vars("rain").mg.to_zarr("s.zarr")
    read = xmg.read_samples("s.csv", z=False, text=["time"]).rename({"dust (ug/m3)": "dust"})
    lazy = xr.open_zarr("s.zarr")
    for given in (read, xmg.read_samples("s.nc", z=False), lazy):
        fitted = fit(given, "dust", time="time", covariates=["height"])
        np.testing.assert_allclose(fitted.predict(cells).local_mean, expected, rtol=1e-6)


def test_feet_and_degrees_give_the_map_that_metres_give():
    pyproj = pytest.importorskip("pyproj")
    samples, cells = studies.days(0, 20), studies.cells()
    expected = studies.dust(20).predict(cells).local_mean.values
    feet = {axis: ("station", samples[axis].values / 0.3048, {"units": "ft"}) for axis in "xy"}
    fitted = fit(samples.assign_coords(feet), "dust", time="time", covariates=["height"])
    in_metres = cells.assign_coords({axis: cells[axis].assign_attrs(units="m") for axis in "xy"})
    np.testing.assert_allclose(fitted.predict(in_metres).local_mean, expected, rtol=0.01)

    def in_degrees(points):
        to_earth = pyproj.Transformer.from_crs(32632, 4326, always_xy=True)
        lon, lat = to_earth.transform(points.x.values + 440_000, points.y.values + 5_500_000)
        return points.drop_vars(["x", "y"]).assign(lon=("station", lon), lat=("station", lat))

    fitted = fit(in_degrees(samples), "dust", time="time", covariates=["height"])
    points = in_degrees(cells.stack(station=["y", "x"]).reset_index("station"))
    result = fitted.predict(points.set_coords(["lon", "lat"])).local_mean
    np.testing.assert_allclose(result, expected.reshape(20, -1), rtol=0.01)
    longer = fitted.update(in_degrees(studies.days(20, 22)))
    assert series_model(longer).stations.sizes["sample"] == 40


def test_another_calendar_is_kept_through_periods_stores_and_saved_models():
    dates = xr.date_range("2023-02-20", periods=22, calendar="360_day", use_cftime=True)
    samples, cells = studies.days(0, 22).assign_coords(time=dates), studies.cells()
    fitted = fit(samples.isel(time=slice(20)), "dust", time="time", covariates=["height"])
    expected = studies.dust(20).predict(cells).local_mean
    np.testing.assert_allclose(fitted.predict(cells).local_mean, expected, rtol=1e-9)
    months = fitted.aggregate(cells, over="MS", realizations=20)
    assert months.steps.values.tolist() == [11, 9]
    fitted.save("model.json")
    fitted.predict(cells).mg.to_zarr("cube.zarr")
    longer = xmg.MultiGaussian.load("model.json").update(samples)
    longer.predict(cells).mg.to_zarr("cube.zarr", append_dim="time")
    assert (xr.open_zarr("cube.zarr").time == dates).all()


def test_times_with_no_step_are_independent_campaigns():
    dates = pd.to_datetime("2020") + pd.to_timedelta([0, 41, 200, 377, 900, 1101, 1500, 1511], "D")
    samples = studies.days(0, 365).isel(time=slice(0, None, 50)).assign_coords(time=dates)
    fitted = fit(samples, "dust", time="time")
    assert "irregular" in repr(fitted)
    totals = fitted.aggregate(studies.cells(), over="YS", realizations=20)
    assert totals.steps.values.tolist() == [3, 1, 1, 1, 2]
    assert 0.8 < fitted.validate().coverage.sel(interval=0.9) < 0.97


def reanalysis():
    """A coarse cube with most of each day's pattern, and the places that it explains."""
    random = np.random.default_rng(3)
    axes = {"time": pd.date_range("2020-01-01 12:00", periods=24), "y": np.linspace(-5, 105, 12)}
    axes["x"] = axes["y"]
    cube = xr.DataArray(random.normal(size=(24, 12, 12)), axes, list(axes), name="model")
    samples, others = studies.generated(3, lambda maps, _: 0.3 * maps(24, 60), times=24)
    for data in (samples, others):
        data["model"] = data.value.copy(data=cube.interp(x=data.x, y=data.y).values)
        data["value"] = data.value + 2 * data.model
    return cube, samples, others


@pytest.mark.slow
def test_a_lazy_cube_is_the_covariate_that_its_columns_would_be():
    cube, samples, others = reanalysis()
    by_column = fit(samples, "value", time="time", covariates=["model"])
    expected = by_column.predict(others).local_mean.compute()
    assert float(((expected - others.value) ** 2).mean()) ** 0.5 < 0.25
    lazy = cube.chunk(time=5, x=7).isel(y=slice(None, None, -1))
    fitted = fit(samples[["value"]], "value", time="time", covariates={"model": lazy})
    places = others.drop_vars(["value", "model"])
    np.testing.assert_allclose(fitted.predict(places).local_mean, expected, atol=1e-6)
    fitted.save("model.json")
    loaded = xmg.MultiGaussian.load("model.json")
    own_times = places.isel(
        time=xr.DataArray([3, 9], dims="p"), station=xr.DataArray([0, 5], dims="p")
    )
    np.testing.assert_allclose(
        loaded.predict(own_times).local_mean, expected.values[[3, 9], [0, 5]], atol=1e-6
    )
    drawn = loaded.simulate(places, realizations=25, seed=0).mean("realization")
    assert abs(drawn - expected).max() < 0.3


def test_a_cube_must_reach_the_new_times():
    cube, samples, others = reanalysis()
    samples = samples[["value"]]
    fitted = fit(
        samples.isel(time=slice(20)), "value", time="time", covariates={"model": cube[:20]}
    )
    with pytest.raises(xmg.InputError, match="no layer for 2020-01-21"):
        fitted.update(samples)
    post = fitted.update(samples, covariates={"model": cube}).predict(others.drop_vars("model"))
    assert float(((post.local_mean - others.value)[20:] ** 2).mean()) ** 0.5 < 0.3


@pytest.mark.slow
def test_update_leaves_the_known_times_alone_and_new_ones_come_alike_by_any_route():
    fitted, cells = studies.dust(), studies.cells()
    new = studies.days(40, 44)
    new = xr.concat([new, new.isel(station=[0]).assign_coords(x=("station", [500.0]))], "station")
    new.dust[:2, -1] = np.nan
    at_once = fitted.update(new)
    by_day = fitted
    for day in (3, 0, 1, 2, 1):
        by_day = by_day.update(new.isel(time=day))
    assert at_once.transform is fitted.transform and at_once.model == fitted.model
    whole = at_once.krige(cells).compute()
    xr.testing.assert_allclose(whole.isel(time=slice(40)), fitted.krige(cells), atol=1e-12)
    xr.testing.assert_allclose(by_day.krige(cells), whole, atol=1e-12)
    np.testing.assert_allclose(at_once.predict(new).local_mean.where(new.dust > 0), new.dust)
    blank = fitted.update(studies.days(40, 41).assign(dust=lambda day: day.dust * np.nan))
    assert blank.krige(cells).n_samples[-1].max() == 0
    xr.testing.assert_allclose(blank.update(new).krige(cells), whole, atol=1e-12)


def test_update_converts_units_and_refuses_revised_values():
    fitted, cells, new = studies.dust(), studies.cells(), studies.days(38, 42)
    milligrams = new.assign(dust=(new.dust / 1000).assign_attrs(units="mg/m3"))
    results = [fitted.update(given).krige(cells) for given in (new, milligrams)]
    xr.testing.assert_allclose(*results)
    with pytest.raises(xmg.InputError, match=r"2023-02-08 and 2023-02-09 differ.*overwrite=True"):
        fitted.update(new.assign(dust=new.dust + 0.01))
    with pytest.raises(xmg.InputError, match="a station's height differs"):
        fitted.update(studies.days(40, 42).assign(height=new.height + 50))


@pytest.mark.slow
def test_validation_leaves_out_whole_stations_as_a_refit_does():
    samples = studies.days(0, 20)
    half = ("station", np.where(samples.x > samples.y, "east", "west").astype(object))
    fitted = fit(samples.assign(half=half), "dust", time="time")
    quick, refitted = (fitted.validate(folds=4, refit=refit) for refit in (False, True))
    assert quick.by == "station" and quick.n_validated == samples.dust.count()
    xr.testing.assert_equal(quick.observed, refitted.observed)
    assert quick.crps == pytest.approx(refitted.crps.item(), rel=0.08)
    assert np.corrcoef(quick.local_mean, refitted.local_mean)[0, 1] > 0.98
    assert fitted.validate(by="half").crps > fitted.validate().crps
    with pytest.raises(xmg.InputError, match="whole stations"):
        fitted.validate(by="sample")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"value": ["dust", "rain"]}, "one variable"),
        (None, {"domain": "station"}, "no domains"),
        (None, {"method": "ordinary"}, "no such method"),
        (None, {"search": xmg.Search(8, radius=5)}, "only max_samples"),
        (None, {"time": "date"}, "no column 'date'"),
        (lambda s: s.isel(time=[0]), {}, "stations that stay"),
        (lambda s: s.assign_coords(time=np.arange(20)), {}, "no date with the year first"),
        (lambda s: s.assign_coords(time=s.time.dt.strftime("%d/%m/%y")), {}, "year first"),
        (
            lambda s: s.assign_coords(time=s.time.dt.strftime("%d/%m/%Y")).isel(time=slice(12)),
            {},
            "whether the day or the month",
        ),
        (lambda s: s.isel(station=[0, *range(40)]), {}, 'duplicates="mean"'),
        (lambda s: s.assign(dust=s.dust * 0), {}, "constant"),
    ],
)
def test_what_a_series_cannot_be_is_refused(change, options, message):
    samples = studies.days(0, 20)
    with pytest.raises(xmg.InputError, match=message):
        fit(change(samples) if change else samples, **{"value": "dust", "time": "time", **options})


def test_without_time_no_dates_are_mixed_in_silence():
    rows = xmg.read_samples(as_table(studies.days(0, 5)), z=False, use=["dust"])
    assert rows.time.dtype.kind == "M"
    with pytest.warns(xmg.XmgWarning, match="differ in time.*pairs all times"):
        xmg.variogram(rows.dust)
    with pytest.raises(xmg.InputError, match=r"differ in time.*2023-01-01.*time='time'"):
        fit(rows, "dust")
    with pytest.raises(xmg.InputError, match="fitted with time"):
        fit(rows.where(rows.time == rows.time[0], drop=True), "dust").update(rows)


@pytest.mark.slow
@pytest.mark.thorough
def test_pm10_from_a_sparse_network():
    """The benchmark has the other public scores."""
    by_fold = [
        studies.scores(studies.fitted_to(training), studies.at_scored_times("PM10", held))
        for training, held in studies.folds("PM10", sparse=True)
    ]
    crps, held = np.hstack(by_fold).mean(axis=1)
    assert crps <= 2.88 and 0.85 <= held <= 0.94


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%Y %H:%M", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y"]
)
def test_dates_that_have_one_reading_are_read(form):
    dates = pd.date_range("2023-01-01", periods=45)
    column = xr.DataArray(np.array([*dates.strftime(form), ""], object))
    np.testing.assert_array_equal(as_dates(column, "time"), np.append(dates, np.datetime64("NaT")))


def test_the_variogram_has_the_unit_of_length_on_its_distances_alone():
    samples = xmg.datasets.stations().samples.isel(time=slice(10))
    variogram = fit(samples, "dust", time="time").variogram
    assert variogram.distance.units == "m"
    assert "units" not in variogram.semivariance.attrs
