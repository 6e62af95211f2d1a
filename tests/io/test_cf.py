"""Exports as GDAL and cf-xarray read them: their place, their system and their units."""

from pathlib import Path

import cf_xarray  # noqa: F401
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray  # noqa: F401
import shapely
import xarray as xr

import xmg
from tests.support import close, quiet, same, succeeds

RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(RANDOM.uniform([-122, 37], [-121.9, 37.1], (30, 2)), columns=["lon", "lat"])
SAMPLES = xmg.read_samples(FRAME.assign(Zn_ppm=RANDOM.lognormal(size=30)), crs=4326)
MODEL = xmg.Model([xmg.Spherical(1, 8000)])
UTM = {"x": (6, 590_000, 1000), "y": (5, 4_097_000, 1500)}


def in_km():
    cells = xmg.grid(x=(6, 590, 1), y=(5, 4097, 1.5), crs=32610)
    return cells.assign_coords({name: cells[name].assign_attrs(units="km") for name in "xy"})


def in_feet_on_a_map_in_metres():
    cells = xmg.grid(**{n: (c, f / 0.3048, s / 0.3048) for n, (c, f, s) in UTM.items()}, crs=32610)
    return cells.assign_coords({name: cells[name].assign_attrs(units="ft") for name in "xy"})


DEGREES = {"lat": np.linspace(37.08, 37.02, 5), "lon": np.linspace(-121.98, -121.93, 6)}
# Each grid, its system, and the factor from its axes to that system's unit.
GRIDS = {
    "plain": (lambda: xmg.grid(**UTM), 32610, 1),
    "descending": (lambda: xmg.grid(**UTM, crs=32610).isel(y=slice(None, None, -1)), 32610, 1),
    "rotated": (lambda: xmg.grid(**UTM, azimuth=30, crs=32610), 32610, 1),
    "rotated down": (lambda: xmg.grid(x=UTM["x"], y=(5, 4.103e6, -1500), azimuth=-20), 32610, 1),
    "feet": (lambda: xmg.grid(x=(6, 6.13e6, 3e3), y=(5, 1.835e6, 4e3), crs=2227), 2227, 1),
    "km": (in_km, 32610, 1000),
    "feet on metres": (in_feet_on_a_map_in_metres, 32610, 0.3048),
    "degrees": (lambda: xr.Dataset(coords=DEGREES), 4326, 1),
}


@pytest.fixture(scope="module")
def fitted():
    return xmg.MultiGaussian.fit(SAMPLES, "Zn_ppm", model=MODEL)


@pytest.fixture(params=GRIDS)
def result(request, fitted):
    """With its system, and the places of its cells in that."""
    cells, code, factor = GRIDS[request.param]
    with quiet():
        post = fitted.predict(cells(), cutoffs=[1]).compute()
    x, y = next(pair for pair in (("easting", "northing"), "xy", ("lon", "lat")) if pair[0] in post)
    places = [factor * post[n].broadcast_like(post.local_mean).values.ravel() for n in (x, y)]
    return post, code, np.transpose(places)


@pytest.mark.parametrize("name", ["r.tif", "r.nc"])
def test_gdal_places_each_export(result, name):
    post, code, places = result
    turned = post.transpose(..., *post.local_mean.dims[::-1])
    turned.mg.to_geotiff(name) if name == "r.tif" else turned.mg.to_netcdf(name)
    with rasterio.open(name if name == "r.tif" else f"netcdf:{name}:local_mean") as file:
        assert (file.crs.to_epsg(), file.units[0]) == (code, "ppm")
        close(np.ravel(list(file.sample(places, 1))), post.local_mean.values.ravel())
        close(file.xy(*file.index(*places[0])), places[0], 0, 1e-9)


@pytest.mark.parametrize("name", ["r.nc", "r.zarr"])
def test_cf_xarray_finds_axes_units_and_system(result, name):
    post, code, places = result
    post.mg.to_netcdf(name) if name == "r.nc" else post.mg.to_zarr(name)
    read = xr.load_dataset(name, engine="h5netcdf" if name == "r.nc" else "zarr")
    assert read.Conventions.startswith("CF-")
    for variable in ("local_mean", "prob_above"):
        assert pyproj.CRS.from_cf(read[read[variable].grid_mapping].attrs).to_epsg() == code
    names = (
        ("longitude", "latitude") if code == 4326 else [f"projection_{n}_coordinate" for n in "xy"]
    )
    sizes = {"degrees_east": 1, "degrees_north": 1, "metre": 1, "km": 1000, "ft": 0.3048}
    sizes["US_survey_foot"] = 1  # that of its own system
    axes = [read.cf[standard].broadcast_like(read.local_mean) for standard in names]
    close(
        np.transpose([axis.values.ravel() * sizes[axis.units] for axis in axes]), places, 0, 1e-12
    )
    assert (read.local_mean.units, read.cutoff.units) == ("ppm", "ppm")


def test_any_located_variable_names_its_mapping_and_reads_back():
    cells = xmg.grid(**UTM, z=(2, 0, 1), azimuth=30, crs=32610)
    proportions = xmg.inside(shapely.box(0, 0, 593_000, 1e7), cells)
    proportions.mg.to_netcdf("lease.nc")
    with rasterio.open("netcdf:lease.nc:share") as file:
        assert file.crs.to_epsg() == 32610
    assert xr.load_dataset("lease.nc").cf["vertical"].positive == "up"
    succeeds("convert", "lease.nc", "lease.zarr")
    same(xmg.open_zarr("lease.zarr").share, proportions)


def test_gdal_places_a_rotated_grid_with_no_system():
    cells = xmg.grid(**UTM, azimuth=30)
    cells.assign(v=(("y", "x"), np.arange(30.0).reshape(5, 6))).mg.to_netcdf("r.nc")
    with rasterio.open("netcdf:r.nc:v") as file:
        assert next(file.sample([(cells.easting[1, 2], cells.northing[1, 2])])) == 8


def test_side_files_come_and_go_with_their_geotiff():
    pole = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +datum=WGS84"
    ones = xr.Dataset({"v": (("y", "x"), np.ones((16, 16)))}, dict.fromkeys("yx", np.arange(16.0)))
    ones.rio.write_crs(pole).mg.to_geotiff("map.tif")  # GDAL keeps such a system beside the file
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open("map.tif", "r+") as file:
        assert "ob_tran" in file.crs.to_wkt()
        file.build_overviews([2, 4])
    (7 * ones).rio.write_crs(32633).mg.to_geotiff("map.tif", overwrite=True)
    with rasterio.open("map.tif") as file:
        assert (file.crs.to_epsg(), file.read(1, out_shape=(4, 4)).mean()) == (32633, 7)
    assert [path.name for path in Path().iterdir()] == ["map.tif"]
