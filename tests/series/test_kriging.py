"""Kriging along time, against one plain system in NumPy; and its targets."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmg
from tests import series_studies as studies
from xmg.model.multigaussian import series_model
from xmg.variography.model import covariance_at

SITE = xmg.Model([xmg.Spherical(0.2, (60, 30), 40)], nugget=0.05)
ANOMALY = xmg.Model([xmg.Exponential(0.5, (90, 50), 120)], nugget=0.08)


def small_fit(decay, **options):
    def make(maps, random):
        values = 0.5 * maps(1, 50, 0.2) + 0.8 * maps(40, 70, 0.15, decay)
        return np.where(
            random.random(values.shape) < 0.2, np.nan, values + random.normal(size=(40, 1))
        )

    samples, others = studies.generated(1, make, times=40, stations=14, others=6)
    given = {"model": {"site": SITE, "anomaly": ANOMALY}, "local_variance": False}
    return xmg.MultiGaussian.fit(samples, "value", time="time", **given, **options), samples, others


def exact(fitted, samples, plan, time):
    """The mean and the covariance at some places, given every sample of every time."""
    fit = series_model(fitted)
    model, scales = fit.space_time, fit.observed.scales
    times, stations = np.nonzero(samples.value.notnull().values)
    scores = fitted.transform.forward(samples.value.values[times, stations])
    points = np.vstack([np.column_stack([samples.x, samples.y])[stations], plan])
    times = np.append(times, np.full(len(plan), time))
    lags, steps = np.pad(points[:, None] - points, ((0, 0), (0, 0), (0, 1))), times[:, None] - times
    covariance = (
        1 + covariance_at(SITE, lags) + model.variances[0] * model.level_correlation.at(steps)
    )
    in_time = model.correlation.at(steps) * np.outer(scales[times], scales[times])
    covariance += in_time * covariance_at(ANOMALY, lags)
    known, wanted = slice(len(scores)), slice(len(scores), None)
    weights = np.linalg.solve(covariance[known, known], covariance[known, wanted])
    return weights.T @ scores, covariance[wanted, wanted] - weights.T @ covariance[known, wanted]


@pytest.mark.parametrize("decay", [0.0, 0.7])
def test_it_is_close_to_kriging_from_all_the_samples_of_all_times(decay):
    fitted, samples, others = small_fit(decay)
    assert (series_model(fitted).space_time.correlation.proportion > 0) == bool(decay)
    places = xr.concat([others, samples], "station").drop_vars("value")
    kriged = fitted.krige(places).compute()
    for time in (0, 17, 39):
        mean, covariance = exact(fitted, samples, np.column_stack([places.x, places.y]), time)
        sd = np.sqrt(np.maximum(np.diag(covariance), 0))
        assert (np.abs(kriged.kriging_mean[time] - mean) <= 0.3 * sd + 1e-6).all()
        stated = kriged.kriging_variance[time].values ** 0.5
        # A gap is filled from the times next to it alone, and so is a little less certain.
        assert (stated >= 0.95 * sd - 1e-5).all() and (stated <= 1.12 * sd).all()


def test_a_block_has_the_mean_the_variance_and_the_dispersion_of_its_points():
    fitted, samples, _ = small_fit(0.0)
    block = fitted.krige(xmg.grid(x=(1, 50, 20), y=(1, 40, 20)), block=True, discretisation=4)
    block = block.isel(time=5).squeeze().compute()
    fine = xmg.grid(x=(4, 42.5, 5), y=(4, 32.5, 5))
    points = fitted.krige(fine).isel(time=5).compute()
    assert block.kriging_mean == pytest.approx(points.kriging_mean.values.mean(), abs=1e-10)
    total = float(points.kriging_variance.mean() + points.kriging_mean.var())
    assert block.kriging_variance + block.dispersion_variance == pytest.approx(total, abs=1e-10)
    plan = np.column_stack([axis.ravel() for axis in np.meshgrid(fine.x, fine.y)])
    nuggets = SITE.nugget + ANOMALY.nugget * series_model(fitted).observed.scales[5] ** 2
    variance = exact(fitted, samples, plan, 5)[1].mean() - nuggets / 16
    assert block.kriging_variance == pytest.approx(variance, rel=0.06)


def test_a_station_gets_its_own_samples_back_and_its_gaps_are_filled_from_its_record():
    samples = studies.days(0, 40)
    filled = studies.dust().predict(samples).compute()
    measured = samples.dust.notnull()
    np.testing.assert_allclose(filled.local_mean.where(measured), samples.dust, rtol=1e-9)
    assert (filled.local_variance.where(measured, 0) == 0).all()
    beside = studies.dust().predict(samples.assign_coords(x=samples.x + 50)).compute()
    gaps = [result.local_variance.where(~measured).mean() for result in (filled, beside)]
    assert 0 < gaps[0] < 0.7 * gaps[1]


def test_a_dry_station_stays_dry():
    samples = studies.days(0, 30)
    post = studies.rain().predict(samples, cutoffs=[0]).compute().squeeze("cutoff")
    is_dry = samples.rain == 0
    assert is_dry.mean() > 0.4
    assert (post.local_mean.where(is_dry, 0) == 0).all()
    assert (post.prob_below.where(is_dry, 1) == 1).all()


def test_results_depend_neither_on_chunks_nor_on_what_else_is_asked():
    fitted, cells = studies.dust(), studies.cells()
    whole = fitted.krige(cells).compute()
    assert whole.kriging_mean.dims == ("time", "y", "x")
    chunked = fitted.krige(cells, chunks={"time": 7, "x": 4})
    assert chunked.kriging_mean.chunks == ((7,) * 5 + (5,), (5,), (4, 2))
    xr.testing.assert_allclose(chunked, whole, atol=1e-12)
    times = whole.time.values[[30, 3, 4]]
    some = fitted.krige(cells.assign_coords(time=times), mask=cells.x > 40_000)
    expected = whole.sel(time=times).kriging_mean.where(cells.x > 40_000)
    xr.testing.assert_allclose(some.kriging_mean, expected, atol=1e-12)
    one = fitted.krige(cells.assign_coords(time=times[0]))
    xr.testing.assert_allclose(one, whole.sel(time=times[0]), atol=1e-12)


def test_points_with_a_time_each_get_one_result_each():
    fitted, cells = studies.dust(), studies.cells()
    whole = fitted.predict(cells).local_mean.compute()
    random = np.random.default_rng(0)
    at = {dim: xr.DataArray(random.integers(size, size=25)) for dim, size in whole.sizes.items()}
    expected = whole.isel(at)
    points = cells.isel(x=at["x"], y=at["y"]).assign(time=expected.time.dt.strftime("%Y-%m-%d"))
    result = fitted.predict(points, chunks=10)
    np.testing.assert_allclose(result.local_mean, expected, rtol=1e-10)
    assert (result.time == expected.time).all()


@pytest.mark.slow
def test_a_large_network_is_kriged_in_patches_that_lose_little():
    def make(maps, random):
        return 0.4 * maps(1, 30) + maps(6, 40) + random.normal(size=(6, 1))

    samples, others = studies.generated(2, make, times=6, stations=200, others=60)
    options = {"time": "time", "model": ANOMALY}
    patched = xmg.MultiGaussian.fit(samples, "value", **options)
    assert patched.search.max_samples < 100
    whole = xmg.MultiGaussian.fit(samples, "value", search=xmg.Search(None), **options)
    mine, theirs = (fitted.krige(others).compute() for fitted in (patched, whole))
    assert (abs(mine.kriging_mean - theirs.kriging_mean) / mine.kriging_variance**0.5).std() < 0.03
    np.testing.assert_allclose(mine.kriging_variance, theirs.kriging_variance, rtol=0.01)
    xr.testing.assert_allclose(patched.krige(others, chunks=7), mine, atol=1e-12)


def test_a_time_with_one_station_or_none_gets_a_wider_distribution():
    samples = studies.days(0, 40)
    samples.dust[10, 1:] = samples.dust[20:23] = np.nan
    fitted = xmg.MultiGaussian.fit(samples, "dust", time="time")
    kriged = fitted.krige(studies.cells()).compute()
    assert kriged.n_samples.max(["x", "y"])[[10, 21]].values.tolist() == [1, 0]
    variance = kriged.kriging_variance.mean(["x", "y"])
    assert 1.5 * variance[9] < variance[10] < variance[21] < 1.5
    assert variance[20] < variance[21]  # which is further from any sample


def test_times_beyond_the_samples_are_warned_of_and_those_between_steps_refused():
    fitted, cells = studies.dust(), studies.cells()
    with pytest.warns(xmg.XmgWarning, match="2023-06-01.*update"):
        later = fitted.krige(cells.assign_coords(time=pd.to_datetime(["2023-06-01"])))
    assert 0.5 < later.kriging_variance.mean() < 1.5
    with pytest.raises(xmg.InputError, match=r"2023-01-05T12:00:00.*every day"):
        fitted.krige(cells.assign_coords(time=pd.to_datetime(["2023-01-05 12:00"])))
    other = xr.date_range("2023-01-01", periods=2, calendar="noleap", use_cftime=True)
    with pytest.raises(xmg.InputError, match="convert_calendar"):
        fitted.krige(cells.assign_coords(time=other))


def test_postmg_on_a_stored_cube_is_predict():
    fitted, cells = studies.dust(), studies.cells()
    fitted.krige(cells, block=True).mg.to_zarr("kriged.zarr", transform=fitted)
    asked = {"quantiles": [0.1], "cutoffs": [20]}
    post = xr.open_zarr("kriged.zarr").mg.postmg("kriged.zarr", **asked)
    xr.testing.assert_allclose(post, fitted.predict(cells, block=True, **asked))
    np.testing.assert_allclose(post.prob_above + post.prob_below, 1)


def daily_fits():
    fits = [xmg.MultiGaussian.fit(studies.days(k, k + 1).squeeze("time"), "dust") for k in (0, 9)]
    return fits, [fitted.krige(studies.cells()) for fitted in fits]


@pytest.mark.filterwarnings("ignore:.*few samples")
def test_krigings_of_different_tables_never_share_one_in_silence():
    fits, kriged = daily_fits()
    with pytest.raises(xmg.InputError, match="different fits"):
        xr.concat(kriged, "time").mg.postmg(fits[0])
    with pytest.warns(xmg.XmgWarning, match="joined along time"):
        xr.concat(kriged, "time").compute().mg.postmg(fits[0])
    with pytest.raises(xmg.InputError, match="one fitted model, not a list"):
        xr.concat(kriged, "time").mg.postmg(fits)
    twice = xr.concat([kriged[0]] * 2, "time").mg.postmg(fits[0])
    np.testing.assert_allclose(twice.local_mean[1], kriged[0].mg.postmg(fits[0]).local_mean)
    cubes = [studies.dust(count).krige(studies.cells()).compute() for count in (20, 40)]
    with pytest.raises(xmg.InputError, match="different fits"):
        xr.concat([cubes[0], cubes[1].isel(time=slice(20, None))], "time").mg.postmg(studies.dust())
