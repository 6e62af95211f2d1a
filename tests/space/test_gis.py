"""Coordinate systems, rasters and polygons, against pyproj, rasterio and closed forms."""

import sys
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray  # noqa: F401
import shapely
import xarray as xr

import xmg
from tests.support import (
    close,
    fails,
    located,
    nothing_computed,
    quiet,
    refused,
    same,
    shared,
    succeeds,
    warned,
)
from xmg.space import rasters

MODEL = xmg.Model([xmg.Spherical(0.9, 30_000)], nugget=0.1)
RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame({"lon": RANDOM.uniform(14.5, 15.5, 60), "lat": RANDOM.uniform(59.8, 60.2, 60)})
FRAME["v"] = 10 * (FRAME.lat - 59) + RANDOM.normal(0, 0.2, 60)
TO_UTM = pyproj.Transformer.from_crs(4326, 32633, always_xy=True).transform
SAMPLES = xmg.read_samples(FRAME, crs=4326)
TABLE = xmg.NormalScore.fit(SAMPLES.v)
SCORES = TABLE.forward(SAMPLES.v)
DEGREES = xr.Dataset(
    coords={"lat": np.linspace(60.15, 59.85, 4), "lon": np.linspace(14.6, 15.4, 5)}
)
UTM = xmg.grid(x=(10, 477_500, 5000), y=(8, 6_632_500, 5000), crs=32633)
POINTS = geopandas.GeoDataFrame(
    FRAME[["v"]], geometry=shapely.points(FRAME.lon, FRAME.lat), crs=4326
)


def height(lon, lat):
    return 1000 * (lat - 59) + 20 * (lon - 14)


def dem(step=0.01):
    lon, lat = np.arange(14, 16.001, step), np.arange(60.5, 59.499, -step)
    raster = xr.DataArray(height(lon, lat[:, None]), {"y": lat, "x": lon}, ("y", "x"), "height")
    return raster.rio.write_crs(4326)


def recipe(text):
    FRAME.to_csv("s.csv", index=False)
    Path("r.toml").write_text(
        'samples = { file = "s.csv", value = "v" }\nvalidation.enabled = false\n'
        'output = { folder = "out", report = false }\n' + text
    )
    return "run", "r.toml", "--overwrite"


def test_degrees_are_projected_to_their_zone_or_to_a_map_of_their_own():
    close([SAMPLES.x, SAMPLES.y], TO_UTM(FRAME.lon, FRAME.lat), 1e-6)
    assert SAMPLES.rio.crs.to_epsg() == xmg.grid_around(SAMPLES).rio.crs.to_epsg() == 32633
    wide = pd.DataFrame({"lon": [172, -175], "lat": [-41, -38], "v": 1.0})
    found = xmg.read_samples(wide, to_crs="auto")
    apart = pyproj.Geod(ellps="WGS84").inv(172, -41, -175, -38)[2]
    close(np.hypot(np.ptp(found.x.values), np.ptp(found.y.values)), apart, 0, 1e-3)
    with warned("distorts distances"):
        xmg.read_samples(wide.assign(lon=[100, -175]), crs=4326, to_crs="map")
    with refused("not swapped"):
        xmg.read_samples(wide, x="lat", y="lon", crs=4326)
    with refused("states no coordinate system"):
        xmg.read_samples(wide.set_axis([*"xyv"], axis=1), to_crs=32633)


@pytest.mark.parametrize("name", ["p.gpkg", "p.shp", "p.geojson", "p.shp.zip", None])
def test_vector_files_and_frames_bring_their_system(name):
    source = POINTS.to_crs(3006) if name == "p.gpkg" else POINTS
    if name:
        source.to_file(name)
    found = xmg.read_samples(name or source, to_crs=32633)
    close([found.x, found.y, found.v], [SAMPLES.x, SAMPLES.y, SAMPLES.v], 1e-3)
    with warned("geometry elev was read as a value"):
        assert (
            "z" not in xmg.read_samples(POINTS.set_geometry(POINTS.force_3d(FRAME.v.values))).coords
        )
    with refused("row 1 has a Polygon"):
        xmg.read_samples(POINTS.set_geometry(POINTS.envelope.to_crs(32633).buffer(1)))


def test_a_grid_in_degrees_keeps_its_axes_and_has_true_areas():
    kriged = xmg.krige(SCORES, DEGREES, MODEL)
    lon, lat = np.meshgrid(DEGREES.lon, DEGREES.lat)
    plain = located(np.transpose(TO_UTM(lon.ravel(), lat.ravel())))
    assert kriged.kriging_mean.dims == ("lat", "lon")
    close(kriged.kriging_mean.values.ravel(), xmg.krige(SCORES, plain, MODEL).kriging_mean, 1e-8)
    drawn = xmg.simulate(SCORES, DEGREES, MODEL, realizations=200, seed=1, method="spectral")
    close(drawn.mean("realization"), kriged.kriging_mean, 0.2)

    post = kriged.mg.postmg(TABLE, cutoffs=[0])
    outline = shapely.segmentize(shapely.box(14.5, 59.8, 15.5, 60.2), 0.001)
    area = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(outline)[0]
    close(xmg.grade_tonnage(post).tonnage, [area], 0, 1e-6)
    post.mg.to_geotiff("map.tif")
    with rasterio.open("map.tif") as file:
        assert file.crs.to_epsg() == 4326
        close(next(file.sample([(14.6, 60.15)]))[0], post.local_mean[0, 0])
    with refused("degrees, which are not distances"):
        xmg.krige(SCORES.drop_vars("spatial_ref"), DEGREES, MODEL)
    with refused("Give the block's size"):
        xmg.krige(SCORES, DEGREES, MODEL, block=True)


def test_targets_by_any_usual_name_or_in_another_system():
    expected = xmg.krige(SCORES, UTM, MODEL).kriging_mean
    for names in (("easting", "northing"), ("i", "j")):
        found = xmg.krige(SCORES, UTM.rename(dict(zip("xy", names))), MODEL).kriging_mean
        assert found.dims == names[::-1]
        close(found, expected)
    at_stations = xmg.krige(SCORES, POINTS.assign(station="weir"), MODEL)
    assert at_stations.station[0] == "weir"
    close(at_stations.kriging_mean, SCORES, 1e-6)
    with warned("The samples are in WGS 84 / UTM zone 33N, and the target in ED50"):
        close(xmg.krige(SCORES, POINTS.to_crs(23033), MODEL).kriging_mean, SCORES, 0.5)
    plain = xmg.grid(x=(10, 477_500, 5000), y=(8, 6_632_500, 5000))
    assert xmg.krige(SCORES, plain, MODEL).rio.crs.to_epsg() == 32633


def test_a_cut_rotated_grid_is_placed_rightly_and_reads_back():
    cells = xmg.grid(x=(6, 490_000, 1000), y=(4, 6_650_000, 2000), azimuth=30, crs=32633)
    cut = xmg.krige(SCORES, cells, MODEL).isel(x=slice(2, None))
    cut.mg.to_zarr("cut.zarr")
    stored = xr.open_zarr("cut.zarr", decode_coords="all")
    close(
        rasterio.transform.xy(stored.rio.transform(), 0, 0),
        [cut.easting[0, 0], cut.northing[0, 0]],
        1e-6,
    )
    cut.mg.to_geotiff("cut.tif")
    succeeds("convert", "cut.tif", "back.csv")
    cut.mg.to_csv("cut.csv")
    back, expected = (
        pd.read_csv(name)[["x", "y", "kriging_mean"]] for name in ("back.csv", "cut.csv")
    )
    close(back, expected, 1e-4)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_raster_in_another_system_is_a_covariate(lazy, monkeypatch):
    monkeypatch.setattr(rasters, "IN_MEMORY", 10 if lazy else 10**6)
    raster = dem().chunk(x=37, y=23) if lazy else dem()
    fitted = xmg.MultiGaussian.fit(SAMPLES, "v", covariates={"height": raster}, model=MODEL)
    columns = SAMPLES.assign(height=height(SAMPLES.longitude, SAMPLES.latitude))
    plain = xmg.MultiGaussian.fit(columns, "v", covariates=["height"], model=MODEL)
    angles = TO_UTM(*np.meshgrid(UTM.x, UTM.y), direction="INVERSE")
    expected = plain.predict(UTM.assign(height=(("y", "x"), height(*angles))))
    with nothing_computed():
        post = fitted.predict(UTM, chunks=4)
    same(post, expected, 1e-6)
    if lazy:
        with warned("too large to save"):
            fitted.save("model.json")
    else:
        fitted.save("model.json")
        same(xmg.MultiGaussian.load("model.json").predict(UTM), expected, 1e-6)


def test_rasters_and_polygons_give_the_same_shares():
    outline = geopandas.GeoSeries([shapely.box(14.705, 59.905, 15.205, 60.105)], crs=4326)
    area = outline.segmentize(0.001).to_crs(32633).area.item()
    with nothing_computed():
        shares = xmg.inside(outline, UTM)
    close(shares.sum() * 5000**2, area, 0, 1e-6)
    raster = xmg.inside(outline, dem()).round().astype("uint8")
    close(xmg.krige(SCORES, UTM, MODEL, mask=raster).share, shares, 0.1)
    flags = FRAME.lon.between(14.705, 15.205) & FRAME.lat.between(59.905, 60.105)
    assert (xmg.inside(outline, SAMPLES).values == flags).all()


def test_polygons_share_cells_exactly():
    cells = xmg.grid(x=(40, 0.5, 1), y=(30, 29.5, -1), z=(2, 0, 1))
    ring = shapely.Point(20, 15).buffer(12).difference(shapely.Point(18, 15).buffer(3))
    bow = shapely.Polygon([(0, 0), (40, 30), (40, 0), (0, 30)])
    zones = geopandas.GeoDataFrame({"Zone": ["ring", "bow"]}, geometry=[ring, bow])
    shares = xmg.inside(zones, cells, by="zone")
    x, y = np.meshgrid(cells.x, cells.y)
    boxes = shapely.box(x - 0.5, y - 0.5, x + 0.5, y + 0.5)
    close(shares.sel(domain="ring", z=1), shapely.area(shapely.intersection(ring, boxes)), 1e-8)
    close(shares.sel(z=0).sum(), shapely.make_valid(bow).union(ring).area, 1e-6)


@pytest.mark.slow
def test_a_recipe_takes_rasters_and_polygons_for_everything():
    halves = shapely.box([14, 15], 59, [15, 16], 61)
    geopandas.GeoDataFrame({"side": ["W", "E"]}, geometry=halves, crs=4326).to_file("z.gpkg")
    xr.ones_like(UTM.y + UTM.x).rio.write_crs(32633).rio.to_raster("grid.tif")
    land = xr.where(dem().y > 60.005, 255, 1 + 0 * dem()).astype("uint8")
    land.rio.write_crs(4326).rio.write_nodata(255).rio.to_raster("land.tif")
    (2 + 0 * dem()).rename("rho").to_netcdf("rho.nc")
    succeeds(*recipe(
        'grid = { like = "grid.tif", mask = { file = "land.tif" } }\n'
        'domains = { file = "z.gpkg", variable = "side" }\npost.density = { file = "rho.nc" }\n'
        'model = { nugget = 0.1, structures = [{ type = "spherical", sill = 0.9, range = 3e4 }] }'
    ))  # fmt: skip
    table = pd.read_csv("out/resources.csv").query("cutoff.isna()").set_index("domain")
    south = 50_000 * (TO_UTM(15.25, 60.005)[1] - 6_630_000)
    close(table.tonnes[["W", "E", "all"]], np.array([1, 1, 2]) * south, 0, 0.02)
    succeeds("run", "out/recipe.toml", "-o", "again")
    same(xr.open_zarr("again/post.zarr"), xr.open_zarr("out/post.zarr"))


def test_plain_samples_take_the_grids_system_and_a_rasters_domains():
    (1 + (dem() > 1000)).astype("uint8").rio.write_crs(4326).rio.to_raster("zones.tif")
    arguments = recipe('grid = { step = 5000, crs = 32633 }\ndomains.file = "zones.tif"')
    SAMPLES.to_dataframe()[["x", "y", "v"]].to_csv("s.csv", index=False)
    north = (height(FRAME.lon.round(2), FRAME.lat.round(2)) > 1000).sum()
    assert f"2, {north} samples" in succeeds(*arguments, "--dry-run")


@pytest.mark.slow
def test_a_run_onto_a_raster_in_degrees():
    dem(0.05).rio.to_raster("dem.tif")
    succeeds(*recipe('grid.like = "dem.tif"\ncovariates = [{ name = "h", file = "dem.tif" }]'))
    post = xmg.open_zarr("out/post.zarr").sel(x=slice(14.5, 15.5), y=slice(60.1, 59.9))
    close(post.local_mean - 10 * (post.y - 59), 0, 0.4)
    succeeds("run", "out/recipe.toml", "-o", "again")
    same(xr.open_zarr("again/post.zarr"), xr.open_zarr("out/post.zarr"))


@pytest.mark.parametrize("ending", ["tif", "nc"])
def test_postmg_of_another_programs_raster(ending):
    kriged = xmg.krige(SCORES, UTM, MODEL)
    foreign = kriged.rename(kriging_mean="pred", kriging_variance="var").drop_attrs(deep=False)
    foreign.mg.to_geotiff("k.tif") if ending == "tif" else foreign.to_netcdf("k.nc")
    TABLE.save("table.json")
    arguments = "postmg", f"k.{ending}", "post.zarr", "--transform", "table.json"
    fails("Name it with --mean", *arguments)
    succeeds(*arguments, "--mean", "pred", "--variance", "var")
    post = xmg.open_zarr("post.zarr").sortby("y")
    close(post.local_mean, kriged.mg.postmg(TABLE).local_mean)
    assert post.rio.crs.to_epsg() == 32633


def test_several_dates_at_a_station_are_not_to_be_averaged():
    pd.concat([FRAME.assign(day="2024-06-01"), FRAME.assign(day="2024-06-02", v=0)]).to_csv("d.csv")
    fails("(?s)Error: (?!.*duplicates).*--where day=2024-06-01", "run", "d.csv", "--value", "v")
    both = xmg.read_samples("d.csv", crs=4326)
    for call in (
        lambda: xmg.MultiGaussian.fit(both, "v"),
        lambda: xmg.krige(both.v, UTM, MODEL, mean=0),
    ):
        with refused("^(?!.*duplicates).*differ in day.*where="):
            call()
    close(xmg.read_samples("d.csv", crs=4326, where={"day": "2024-06-01"}).v, FRAME.v)


def test_without_the_extra_each_says_what_to_install(monkeypatch):
    POINTS.to_file("p.gpkg")
    dem(0.1).rio.to_raster("dem.tif")
    FRAME.to_csv("s.csv")
    outline = shapely.box(0, 0, 1, 1)
    for name in ("pyproj", "geopandas", "rasterio", "shapely"):
        monkeypatch.setitem(sys.modules, name, None)
    for call in (
        lambda: xmg.read_samples("p.gpkg"),
        lambda: xmg.read_samples(FRAME, crs=4326),
        lambda: xmg.krige(SCORES, DEGREES, MODEL),
        lambda: xmg.inside(outline, UTM),
    ):
        with refused("'geo' extra"):
            call()
    fails("'geo' extra", "run", "s.csv", "--value", "v")
    fails("'geo' extra", "convert", "dem.tif", "dem.zarr")
    assert xmg.krige(SCORES, xmg.grid_around(SAMPLES, 20_000), MODEL).kriging_mean.notnull().all()


@pytest.mark.slow
def test_texas_from_degrees_to_a_geotiff():
    file = shared("data/texas/texas-wind.csv")
    printed = succeeds(
        "run", file, "--value", "air_temperature_c", "--export", "geotiff", "-o", "t"
    )
    assert "degrees were projected to Lambert Azimuthal Equal Area" in printed
    stations = pd.read_csv(file)
    with rasterio.open("t/post.tif") as raster:
        onto = pyproj.Transformer.from_crs(4326, raster.crs.to_wkt(), always_xy=True)
        mapped = list(raster.sample(zip(*onto.transform(stations.longitude, stations.latitude)), 1))
    assert (
        np.std(np.ravel(mapped) - stations.air_temperature_c)
        < 0.3 * stations.air_temperature_c.std()
    )


@pytest.mark.slow
def test_scotland_with_its_elevations_on_land_only():
    stations, cells = (
        shared(f"data/scotland/Scotland_{n}.csv") for n in ("Temperatures", "Elevations")
    )
    options = "--covariate", f"Elevation={cells}", "--mask", f"inshore={cells}", "-o", "s"
    succeeds("run", stations, "--value", "January_temp", *options)
    mean = xmg.open_zarr("s/post.zarr").local_mean.values.ravel()
    land = pd.read_csv(cells)
    assert (~np.isnan(mean) == (land.inshore == 1)).all()
    assert land.Elevation.corr(pd.Series(mean)) < -0.8
    with quiet():
        assert list(xmg.read_samples(stations)) == ["Elevation", "January_temp"]
        assert list(xmg.read_samples(cells)) == ["Elevation", "inshore"]
