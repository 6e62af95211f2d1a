"""Realizations along time, and the means of periods and zones."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xmg
from tests import series_studies as studies
from tests.series.test_kriging import ANOMALY, SITE, small_fit
from xmg.model.multigaussian import series_model
from xmg.series.draws import correlated
from xmg.series.space_time import TimeCorrelation
from xmg.variography.model import covariance_at

INTERVAL = [0.05, 0.95]


@given(st.floats(0.01, 1), st.floats(0.05, 0.96), st.sets(st.integers(-40, 70), min_size=1))
def test_draws_have_their_correlation_across_any_steps(proportion, decay, steps):
    """With unit vectors for the normals, the draws are their own weights."""
    correlation, steps, keys = TimeCorrelation(proportion, decay), np.array(sorted(steps)), {}
    weights = correlated(
        correlation, steps, lambda *key: np.eye(1, 400, keys.setdefault(key, len(keys)))[0]
    )
    np.testing.assert_allclose(
        weights @ weights.T, correlation.at(steps[:, None] - steps), atol=2e-3
    )


@pytest.mark.slow
def test_the_errors_of_a_mean_over_time_are_those_of_exact_joint_kriging():
    fitted, samples, others = small_fit(0.7)
    fit, place = series_model(fitted), others.isel(station=[0]).drop_vars("value")
    model, scales = fit.space_time, fit.observed.scales
    times, stations = np.nonzero(samples.value.notnull().values)
    plan = np.column_stack([samples.x, samples.y])[stations]
    points = np.vstack([plan, np.tile([place.x.item(), place.y.item()], (40, 1))])
    times = np.append(times, np.arange(40))
    lags, steps = np.pad(points[:, None] - points, ((0, 0), (0, 0), (0, 1))), times[:, None] - times
    prior = 1 + covariance_at(SITE, lags) + model.variances[0] * model.level_correlation.at(steps)
    prior += (
        model.correlation.at(steps)
        * np.outer(scales[times], scales[times])
        * covariance_at(ANOMALY, lags)
    )
    errors = np.linalg.inv(np.linalg.inv(prior)[-40:, -40:])
    drawn = fitted.transform.forward(
        fitted.simulate(place, realizations=600, seed=0).values[..., 0]
    )
    for span in (slice(0, 1), slice(14, 18), slice(0, 40)):  # the second crosses two windows
        assert drawn[:, span].mean(axis=1).std() == pytest.approx(
            errors[span, span].mean() ** 0.5, rel=0.1
        )


@pytest.mark.parametrize(("study", "block"), [("dust", None), ("dust", True), ("rain", None)])
def test_realizations_follow_the_distributions_of_predict(study, block):
    fitted, cells = getattr(studies, study)(), studies.cells()
    cells = cells.assign_coords(time=studies.days(10, 16).time)
    post = fitted.predict(cells, block=block, quantiles=[0.9]).compute()
    drawn = fitted.simulate(cells, realizations=300, seed=1, block=block).compute()
    assert drawn.dims == ("realization", "time", "y", "x")
    assert float(drawn.mean() / post.local_mean.mean()) == pytest.approx(1, abs=0.03)
    assert float(drawn.var("realization").mean() / post.local_variance.mean()) == pytest.approx(
        1, abs=0.1
    )
    is_wet = post.local_quantile[0] > 0
    assert float((drawn > post.local_quantile[0]).where(is_wet).mean()) == pytest.approx(
        0.1, abs=0.015
    )


def test_a_realization_depends_on_its_seed_its_number_its_place_and_its_time_alone():
    fitted, cells = studies.dust(), studies.cells()
    whole = fitted.simulate(cells, realizations=23, seed=4).compute()
    part = cells.isel(x=slice(2, 5)).assign_coords(time=whole.time[13:19].values)
    some = fitted.simulate(part, realizations=22, seed=4, chunks={"time": 4, "y": 3})
    xr.testing.assert_allclose(some, whole.isel(x=slice(2, 5), time=slice(13, 19))[:22], rtol=1e-9)
    samples = studies.days(0, 5)
    at_stations = fitted.simulate(samples, realizations=2, seed=0).where(samples.dust > 0)
    np.testing.assert_allclose(at_stations[1], samples.dust)


@pytest.mark.slow
def test_periods_and_zones_are_the_sums_of_simulate_around_the_means_of_predict():
    fitted, cells = studies.dust(), studies.cells()
    asked = {"quantiles": INTERVAL, "cutoffs": [20], "realizations": 100, "seed": 2}
    post = fitted.predict(cells, cutoffs=[20]).compute()
    drawn = fitted.simulate(cells, realizations=100, seed=2).compute()

    def monthly(array):
        return array.resample(time="MS")

    months = fitted.aggregate(cells, over="MS", **asked).compute()
    assert months.steps.values.tolist() == [31, 9]
    np.testing.assert_allclose(months.local_mean, monthly(post.local_mean).mean(), rtol=1e-9)
    np.testing.assert_allclose(months.steps_above, monthly(post.prob_above).sum(), rtol=1e-9)
    counts = monthly(drawn > 20).sum().quantile(INTERVAL, "realization", method="inverted_cdf")
    np.testing.assert_array_equal(months.steps_above_quantile[:, 0], counts)
    spread = monthly(drawn).mean().std("realization", ddof=1)
    assert float((months.local_variance**0.5 / spread).mean()) == pytest.approx(1, abs=0.03)

    is_east = cells.x > 60_000
    series = fitted.aggregate(cells, by=is_east, chunks=3, **asked).compute().sel(zone=True)
    in_zone = post.where(is_east).mean(["x", "y"])
    np.testing.assert_allclose(series.local_mean, in_zone.local_mean, rtol=1e-9)
    np.testing.assert_allclose(series.tonnage_above / series.tonnage, in_zone.prob_above, atol=1e-9)
    of_zone = drawn.where(is_east).mean(["x", "y"])
    np.testing.assert_allclose(
        series.local_quantile, of_zone.quantile(INTERVAL, "realization"), rtol=0.05
    )
    both = fitted.aggregate(cells, by=is_east, over=..., **asked).compute().sel(zone=True)
    assert (
        both.local_mean == pytest.approx(float(in_zone.local_mean.mean()))
        and both.tonnage == series.tonnage[0]
    )
    assert both.steps_above.item() == pytest.approx(series.prob_above.values.sum())
    assert both.local_variance**0.5 == pytest.approx(float(of_zone.mean("time").std()), rel=0.1)


@pytest.mark.slow
def test_intervals_of_a_periods_mean_and_of_its_count_are_honest():
    def make(maps, random):
        return np.exp(0.25 * maps(1, 30, 0.3) + 0.4 * maps(48, 80, 0.1, 0.5))

    held = []
    for seed in range(3):
        samples, others = studies.generated(seed, make, times=48, stations=40, others=80)
        fitted = xmg.MultiGaussian.fit(samples, "value", time="time", zmin=0)
        total = fitted.aggregate(others, over=..., quantiles=INTERVAL, cutoffs=[1.2]).compute()
        counts = (others.value > 1.2).sum("time")
        of_counts = studies.held_within(total, counts, "steps_above_quantile")
        held.append([studies.held_within(total, others.value.mean("time")), of_counts])
    assert (np.abs(np.mean(held, axis=0) - 0.91) < 0.06).all()


def test_catchments_as_polygons_get_a_series_with_what_is_missing():
    shapely = pytest.importorskip("shapely")
    fitted, cells = studies.dust(20), studies.cells()
    low, high = (12_500, 12_500, 52_500, 32_500), (32_500, 52_500, 72_500, 92_500)
    zones = {"low": shapely.box(*low), "high": shapely.box(*high)}
    asked = {"block": True, "mask": cells.x < 60_000, "realizations": 20}
    with pytest.warns(xmg.XmgWarning, match=r"high \(50%\)"):
        table = xmg.zone_table(fitted.aggregate(cells, by=zones, over="10D", **asked))
    assert table.index.names == ["zone", "time"]
    assert table.missing.tolist() == [0, 0, 0.5, 0.5] and table.steps.tolist() == [10] * 4
    blocks = fitted.predict(cells, block=True).local_mean.sel(x=[22_500, 42_500], y=22_500)
    assert table.local_mean.iloc[1] == pytest.approx(float(blocks[10:].mean()))


def test_a_period_with_missing_times_says_so():
    fitted, cells = studies.dust(20), studies.cells()
    gapped = cells.assign_coords(time=studies.days(0, 20).time.values[[0, 1, 5]])
    with pytest.warns(xmg.XmgWarning, match="missing after 2023-01-02"):
        assert fitted.aggregate(gapped, over="MS").steps == 3
    with pytest.raises(xmg.InputError, match="frequency"):
        fitted.aggregate(cells, over="yearly")
    with pytest.raises(xmg.InputError, match=r"by=.*over="):
        fitted.aggregate(cells)
