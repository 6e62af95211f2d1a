"""Cross-validation with a drift, against kriging each group from a table that lacks it."""

import numpy as np
import pytest
import xarray as xr

import xmg
from tests.support import close, located, refused, same
from xmg.kriging import left_out_trend, observations

MODEL = xmg.Model([xmg.Exponential(0.7, 40)], 0.3)
DRIFT = ["a", "b", "soil"]
EVERY = xmg.Search(None)


@pytest.fixture
def values():
    random = np.random.default_rng(0)
    a, b, noise = random.normal(size=(3, 36))
    soil = np.array(["clay", "sand"], object)[np.arange(36) % 2]
    hole = random.integers(0, 7, 36)
    return located(random.uniform(0, 100, (36, 2)), a + noise, a=a, b=b, soil=soil, hole=hole)


def kriged_apart(values, groups):
    moments = np.empty((2, len(groups)))
    for group in np.unique(groups):
        out = groups == group
        kriged = xmg.krige(values[~out], values[out], MODEL, EVERY, drift=DRIFT).compute()
        moments[:, out] = kriged.kriging_mean, kriged.kriging_variance
    return moments


@pytest.mark.parametrize("route", ["downdated", "afresh", "by Vecchia's approximation"])
def test_a_hole_is_left_out_of_the_coefficients(values, route, monkeypatch):
    expected = kriged_apart(values, values.hole.values)
    if route == "afresh":
        monkeypatch.setattr(left_out_trend, "_LARGE", 2)
    if route.startswith("by"):
        monkeypatch.setattr(observations.Observations.orders, "__defaults__", (0,))
    left_out = xmg.cross_validate(values, MODEL, EVERY, by="hole", drift=DRIFT)
    tolerance = 1e-3 if route.startswith("by") else 1e-5
    close([left_out.kriging_mean, left_out.kriging_variance], expected, tolerance)


def test_a_sample_is_left_out_of_the_coefficients(values):
    values = values[:14]
    left_out = xmg.cross_validate(values, MODEL, EVERY, drift=DRIFT)
    expected = kriged_apart(values, np.arange(14))
    close([left_out.kriging_mean, left_out.kriging_variance], expected, 1e-6)


def test_the_only_sample_of_a_category_has_no_estimate(values):
    values.soil[5] = "peat"
    left_out = xmg.cross_validate(values, MODEL, drift=DRIFT)
    assert np.flatnonzero(left_out.kriging_mean.isnull()).tolist() == [5]


def test_cokriging_with_no_correlation_leaves_out_as_kriging_does(values):
    both = xr.Dataset({"v": values, "w": (values**2).where(values.b < 1)})
    lmc = xmg.Model([xmg.Exponential(0.7 * np.eye(2), 40)], 0.3 * np.eye(2))
    jointly, apart = (
        xmg.cross_validate(both, model, by="hole", drift=["a"]) for model in (lmc, MODEL)
    )
    known = apart.observed.notnull()
    close(jointly.kriging_mean.where(known), apart.kriging_mean.where(known), 1e-8)
    close(jointly.kriging_variance.where(known), apart.kriging_variance.where(known), 1e-8)


def test_groups_may_be_an_array_in_any_order(values):
    expected = xmg.cross_validate(values, MODEL, mean=0, by="hole")
    for by in (values.hole[::-1], values.hole.values, values.hole.values.tolist()):
        same(xmg.cross_validate(values, MODEL, mean=0, by=by), expected)
    with refused("one group a sample"):
        xmg.cross_validate(values, MODEL, mean=0, by=[1, 2])


def test_spatial_folds_are_squares(values):
    tiles = 10 * ((values.x - values.x.min()) // 40) + (values.y - values.y.min()) // 40
    same(
        xmg.cross_validate(values, MODEL, mean=0, block=40),
        xmg.cross_validate(values, MODEL, mean=0, by=tiles),
    )
    with refused("too few blocks"):
        xmg.cross_validate(values, MODEL, mean=0, block=1000)
    with refused("not both"):
        xmg.cross_validate(values, MODEL, mean=0, block=40, by="hole")
