"""Samples that no map holds, against plain NumPy on the sphere."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from scipy.special import ndtr

import xmg
from tests.support import close, refused, same, succeeds

RADIUS, RANGE, NUGGET = 6.371e6, 9e6, 0.05
WORLD = xr.Dataset(coords={"lat": np.arange(-90, 91, 10.0), "lon": np.arange(-180, 181, 10.0)})
MODEL = xmg.Model([xmg.Exponential(1 - NUGGET, RANGE)], nugget=NUGGET)
TO_SPACE = pyproj.Transformer.from_crs(4326, 4978, always_xy=True).transform


def in_space(lon, lat):
    return np.transpose(TO_SPACE(np.ravel(lon), np.ravel(lat), np.zeros(np.size(lon))))


def covariance(distances):
    return (1 - NUGGET) * np.exp(-3 * distances / RANGE) + NUGGET * (distances < 1)


def chords(first, second):
    return np.linalg.norm(first[:, None] - second, axis=2)


def stations(count, seed):
    """A field whose covariance falls with the great-circle distance; and that matrix."""
    random = np.random.default_rng(seed)
    lon, lat = random.uniform(-180, 180, count), np.degrees(np.arcsin(random.uniform(-1, 1, count)))
    east, north = np.radians([lon, lat])
    unit = np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
    matrix = covariance(2 * RADIUS * np.arcsin(np.minimum(chords(unit, unit) / 2, 1)))
    values = np.linalg.cholesky(matrix) @ random.normal(size=count)
    return pd.DataFrame({"lon": lon, "lat": lat, "v": values}), matrix


FRAME = stations(150, 0)[0]
SAMPLES = xmg.read_samples(FRAME, crs=4326)
PLACES = in_space(FRAME.lon, FRAME.lat)


def simple_kriging(points):
    weights = np.linalg.solve(covariance(chords(PLACES, PLACES)), FRAME.v)
    return covariance(chords(points, PLACES)) @ weights


def test_kriging_takes_chords_and_honours_the_samples():
    kriged = xmg.krige(SAMPLES.v, WORLD, MODEL, xmg.Search(None), mean=0, chunks=8)
    expected = simple_kriging(in_space(*np.meshgrid(WORLD.lon, WORLD.lat)))
    close(kriged.kriging_mean.values.ravel(), expected, 1e-6)
    in_degrees = FRAME.set_index(["lon", "lat"], drop=False)[[]].reset_index().to_xarray()
    at_stations = xmg.krige(SAMPLES.v, in_degrees.set_coords(["lon", "lat"]), MODEL, mean=0)
    close(at_stations.kriging_mean, FRAME.v)


def test_a_block_lies_level_wherever_it_is():
    lon, lat = np.array([0, 90, 180, -60.0]), np.array([0, 10, -20, 80.0])
    centres = xr.Dataset(coords={"lon": ("place", lon), "lat": ("place", lat)})
    blocks = xmg.krige(SAMPLES.v, centres, MODEL, xmg.Search(None), mean=0, block=1e6)
    east, north = (axis.ravel() for axis in np.meshgrid(*[np.array([-3, -1, 1, 3]) / 8 * 1e6] * 2))
    bearings, lengths = np.degrees(np.arctan2(east, north)), np.hypot(east, north)
    geod = pyproj.Geod(ellps="WGS84")
    points = [geod.fwd([x] * 16, [y] * 16, bearings, lengths)[:2] for x, y in zip(lon, lat)]
    close(blocks.kriging_mean, [simple_kriging(in_space(*p)).mean() for p in points], 0.01)


@pytest.mark.parametrize("method", ["sgs", "spectral"])
def test_realizations_have_no_seam_and_one_value_at_a_pole(method):
    drawn = xmg.simulate(SAMPLES.v, WORLD, MODEL, mean=0, realizations=100, seed=1, method=method)
    drawn, kriged = drawn.compute(), xmg.krige(SAMPLES.v, WORLD, MODEL, mean=0)
    close(((drawn - kriged.kriging_mean) ** 2 / kriged.kriging_variance).mean(), 1, 0.06)
    steps = drawn.sel(lat=slice(-20, 20)).diff("lon").var("realization").mean("lat")
    assert steps.max() < 1.3 * steps.median()
    close(drawn.sel(lon=180), drawn.sel(lon=-180))
    close(drawn.sel(lat=90).std("lon"), 0)


def test_a_grid_around_the_globe_covers_it_once():
    fitted = xmg.MultiGaussian.fit(SAMPLES, "v", model=MODEL)
    fitted.save("model.json")
    same(xmg.MultiGaussian.load("model.json").predict(WORLD), fitted.predict(WORLD))
    for cells in (
        xmg.grid_around(SAMPLES, 4e5),
        xmg.grid(x=(100, -1.98e7, 4e5), y=(50, -9.8e6, 4e5), crs="ESRI:54008"),
    ):
        table = xmg.resource_table(fitted.predict(cells, block=True))
        close(table["area (m2)"], 5.1007e14, 0, 0.01)


def test_polygons_hold_their_stations_on_the_far_side_too():
    halves = geopandas.GeoSeries(shapely.box([-90, 90], -80, [90, 270], 80), crs=4326)
    near, far = (xmg.inside(halves[[index]], SAMPLES) for index in (0, 1))
    assert (near.values == (FRAME.lon.abs() < 90) & (FRAME.lat.abs() < 80)).all()
    assert (far.values == (FRAME.lon.abs() > 90) & (FRAME.lat.abs() < 80)).all()
    opposite = pyproj.CRS("+proj=laea +lon_0=0 +datum=WGS84")
    with refused("tears apart"):
        xmg.inside(halves[[1]], xmg.grid(x=(4, 0, 1e6), y=(4, 0, 1e6), crs=opposite))


def crps(mean, variance, truth):
    z = (truth - mean) / variance**0.5
    density = np.exp(-(z**2) / 2) / (2 * np.pi) ** 0.5
    return np.mean(variance**0.5 * (z * (2 * ndtr(z) - 1) + 2 * density - np.pi**-0.5))


@pytest.mark.slow
def test_the_defaults_score_as_kriging_on_the_true_sphere_does():
    scores = []
    for seed in (1, 2, 3):
        frame, matrix = stations(1500, seed)
        known, held = frame[:500], frame[500:]
        weights = np.linalg.solve(matrix[:500, :500], matrix[:500, 500:])
        variance = 1 - (weights * matrix[:500, 500:]).sum(axis=0)
        fitted = xmg.MultiGaussian.fit(xmg.read_samples(known, crs=4326), "v")
        places = held.to_xarray().set_coords(["lon", "lat"])
        summary = xmg.validation_summary(fitted.krige(places), fitted, observed=places.v)
        scores.append((summary.crps.item(), crps(known.v @ weights, variance, held.v)))
    found, best = np.mean(scores, axis=0)
    assert found < 1.02 * best


@pytest.mark.slow
@pytest.mark.pictures
def test_a_run_on_the_globe_needs_no_setting_and_repeats():
    FRAME.to_csv("s.csv", index=False)
    printed = succeeds("run", "s.csv", "--value", "v", "-o", "out")
    assert "distances are taken on the globe" in printed
    assert "Warning" not in printed
    post = xmg.open_zarr("out/post.zarr")
    assert post.sizes["x"] == 360
    across = abs(post.local_mean - post.local_mean.roll(x=1)).mean("y").compute()
    assert across[0] < 2 * across.median()
    succeeds("run", "out/recipe.toml", "-o", "again")
    same(xr.open_zarr("again/post.zarr"), xr.open_zarr("out/post.zarr"))
