"""Where distributions stop, and what is said where that is a guess."""

import json
import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings

import xmg
from tests.support import close, located, seeds, shared, succeeds, warned

RANDOM = np.random.default_rng(0)
X, Y, HEIGHT = RANDOM.uniform(0, [[1e5], [1e5], [1500]], (3, 80))
TEMPERATURE = 10.5 - 0.0065 * HEIGHT + 0.3 * np.sin(X / 2e4) + 0.2 * RANDOM.normal(size=80)
STATIONS = xmg.read_samples(pd.DataFrame({"x": X, "y": Y, "h": HEIGHT, "t": TEMPERATURE}))
SUMMIT = xmg.read_samples(pd.DataFrame({"x": [5e4], "y": [5e4], "h": [2100.0]}))
MODEL = xmg.Model([xmg.Exponential(0.05, 4e4)], nugget=0.02)


def fit(units=None, value="t", samples=STATIONS, **options):
    described = samples.assign(t=samples.t.assign_attrs({"units": units} if units else {}))
    options = {"smooth": True, "model": MODEL, **options}
    return xmg.MultiGaussian.fit(described, value, covariates=["h"], **options)


def median(fitted):
    return fitted.predict(SUMMIT, quantiles=[0.5]).local_quantile.values.ravel()[0]


@pytest.mark.parametrize(
    ("attrs", "top", "low", "high"),
    [
        ({"units": "%"}, 100, 0, 100),
        ({"units": "m3 m-3"}, 1, 0, 1),
        ({"units": "1", "standard_name": "cloud_area_fraction"}, 1, 0, 1),
        ({"units": "mg/L"}, 100, 0, None),
        ({"units": "%"}, 110, 0, None),  # a sample passes it, as recoveries do
        ({"units": "%", "long_name": "change of cover"}, 100, 0, None),
        ({"units": "m", "long_name": "seam thickness"}, 100, 0, None),
        ({"units": "m", "long_name": "water level"}, 100, None, None),
        ({"units": "degC"}, 100, None, None),
        ({"standard_name": "air_temperature"}, 100, None, None),
    ],
)
def test_bounds_follow_the_quantity(attrs, top, low, high):
    values = located(np.zeros((99, 2)), np.arange(1, 100) * top / 100).assign_attrs(attrs)
    table = xmg.NormalScore.fit(values, smooth=True)
    assert table.zmin == low if low is not None else table.zmin < -0.1 * top
    assert table.zmax == high if high is not None else table.zmax > 1.1 * top


@pytest.mark.slow
@settings(max_examples=4)
@given(seeds)
def test_celsius_and_kelvin_give_the_same_map(seed):
    random = np.random.default_rng(seed)
    celsius = np.exp(np.sin(X / 2e4) + 0.3 * random.normal(size=80))
    celsius[:2] = 0
    grid = xmg.grid_around(STATIONS, 2e4)
    posts = [
        xmg.MultiGaussian.fit(STATIONS.assign(t=("sample", celsius + zero, {"units": units})), "t")
        .predict(grid, quantiles=[0.01, 0.9], cutoffs=[zero])
        .compute()
        for units, zero in (("degC", 0), ("K", 273.15))
    ]
    close(posts[0].local_quantile, posts[1].local_quantile - 273.15, 1e-3)
    close(posts[0].prob_above, posts[1].prob_above, 1e-4)


def test_a_guessed_floor_is_warned_of_by_every_route():
    guessing = fit()
    assert "t is assumed to stop at 0" in repr(guessing)
    guessing.save("model.json")
    guessing.krige(SUMMIT).mg.to_zarr("kriged.zarr", transform=guessing)
    two = STATIONS.assign(u=STATIONS.t + RANDOM.normal(size=80) - 20)
    unknown = SimpleNamespace(forward=np.copy, inverse=np.copy)  # a step that has to be sampled
    for lazy in (
        pickle.loads(pickle.dumps(guessing)).predict(SUMMIT, block=100),
        xmg.MultiGaussian.load("model.json").predict(SUMMIT),
        xmg.open_zarr("kriged.zarr").mg.postmg("kriged.zarr"),
        guessing.simulate(SUMMIT, realizations=20, seed=1),
        fit(value=["u", "t"], samples=two, model=None).predict(SUMMIT),
        xmg.postmvmg(guessing.krige(SUMMIT), xmg.Chain([guessing.transform, unknown])),
    ):
        with warned("t piles up on 0, a bound that xmg only guessed.*zmin=-inf.*zmin=0"):
            lazy.compute()
    guessing.predict(STATIONS).compute()  # and no warning among the samples


def test_each_remedy_of_the_warning_ends_it():
    assert median(fit("degC")) == median(fit(zmin=-np.inf)) < -0.2
    assert median(fit(zmin=0)) == median(fit("mg/L")) == 0
    skewed = STATIONS.assign(t=np.exp(STATIONS.t / 3))  # which is smoothed in logarithms
    assert fit(samples=skewed, zmin=-10).transform.inverse(-6.0) < 0


def test_other_guesses_are_warned_of_too():
    with warned("piles up on 1, a bound that xmg only guessed.*zmax"):
        median(fit("1", samples=STATIONS.assign(t=1 - STATIONS.t / 12)))
    with warned("degC, which is only the end of its table.*zmin"):
        median(fit("degC", smooth=False))


def test_a_tail_with_no_bound_goes_straight_on():
    table = fit("degC").transform
    kriged = xr.Dataset(
        {"kriging_mean": ("cell", [-15.0, 0, 12]), "kriging_variance": ("cell", [0.5] * 3)}
    )
    fast, exact = (xmg.postmg(kriged, table, method=method) for method in ("fast", "exact"))
    close(fast.local_mean, exact.local_mean, 1e-6)
    slopes = np.diff(table.inverse(np.array([[-6.0, -5], [5, 6]]))).ravel()
    close(fast.local_variance[::2], 0.5 * slopes**2, 0, 1e-6)
    beyond = kriged.assign_attrs(xmg_kriging={"method": "universal", "drift": ["h"]})
    with warned("only the end of its table.*zmax=inf"):
        xmg.postmg(beyond.isel(cell=[2]), fit("mg/L").transform)
    with warned("only the end of its table.*zmin=-inf"):
        xmg.postmg(
            beyond.isel(cell=[0]), fit(samples=STATIONS.assign(t=STATIONS.t + 273)).transform
        )


def test_a_model_of_format_2_repeats_its_floor_and_owns_up_to_it():
    fit().save("model.json")
    document = json.loads(Path("model.json").read_text())
    for key in ("guesses", "long_name", "standard_name"):
        del document["transform"][key]
    Path("model.json").write_text(json.dumps({**document, "format": 2}))
    with warned("piles up on 0"):
        assert median(xmg.MultiGaussian.load("model.json")) == 0


@pytest.mark.slow
def test_scotlands_summits_freeze_and_are_uncertain():
    stations, cells = (
        shared(f"data/scotland/Scotland_{n}.csv") for n in ("Temperatures", "Elevations")
    )
    options = "--covariate", f"Elevation={cells}", "--mask", f"inshore={cells}"
    arguments = "run", stations, "--value", "January_temp", *options
    printed = succeeds(*arguments, "-o", "guessed")
    assert "January_temp is assumed to stop at 0" in printed
    assert "[transform] zmin = -inf in a recipe, or their unit, as in --units degC" in printed
    assert "assumed" not in succeeds(*arguments, "--units", "degC", "-o", "known")
    post = xr.open_zarr("known/post.zarr")
    land = pd.read_csv(cells).assign(
        mean=post.local_mean.values.ravel(), rank=post.local_variance.values.ravel()
    )
    land = land.dropna().assign(rank=lambda table: table["rank"].rank(pct=True))
    summits = land.nlargest(10, "Elevation")
    assert (summits["mean"] < -1).all()
    assert summits["rank"].iloc[0] > 0.99
    assert summits["rank"].mean() > 0.85
