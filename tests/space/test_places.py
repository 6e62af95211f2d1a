"""Datums, the date line, the poles and distorted maps, against pyproj's geodesics."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

import xmg
from tests.support import close, located, nothing_computed, warned
from xmg.space import areas, rasters

GEOD = pyproj.Geod(ellps="WGS84")


def world(west, step=1.0):
    lat, lon = np.arange(-90, 90, step), np.arange(west, west + 360, step)
    return xr.Dataset(coords={"lat": lat + step / 2, "lon": lon + step / 2})


def area_in(shape, cells):
    proportions = xmg.inside(shape, cells)
    post = xr.ones_like(proportions).assign_coords(share=proportions).to_dataset(name="local_mean")
    return xmg.resource_table(post)["area (m2)"][0]


def true_area(shape):
    """Of one polygon, whose edges are straight on its own map."""
    outline = shape.segmentize(shape.iloc[0].length / 4000).to_crs(4326).iloc[0]
    rings = outline.exterior, *outline.interiors
    whole, *holes = (abs(GEOD.polygon_area_perimeter(*ring.xy)[0]) for ring in rings)
    return whole - sum(holes)


def test_a_datum_is_shifted_where_proj_would_only_guess():
    frame = pd.DataFrame({"x": [403e3, 690e3], "y": [6680e3, 6090e3], "v": 1.0})  # and in the ACT
    new, older = (xmg.read_samples(frame, crs=20255, to_crs=crs) for crs in (7855, 28355))
    close([new.x, new.y], [older.x, older.y], 5)  # the datums differ by 2 m
    assert (np.hypot(new.x - frame.x, new.y - frame.y) > 200).all()
    alone = xmg.read_samples(frame[:1], crs=20255, to_crs=7855)
    assert alone.x == new.x[0]
    with warned("no shift between the datums"):
        xmg.read_samples(frame, crs="+proj=utm +zone=55 +south +ellps=intl", to_crs=7855)


ISLAND = shapely.Point(819_000, 8_118_000).buffer(3e5)  # on the date line, in UTM 60 S
CAP = shapely.Point(2e5, 0).buffer(1e6)


@pytest.mark.parametrize("west", [-180, 0])
@pytest.mark.parametrize(
    ("polygon", "crs"),
    [
        (ISLAND.difference(ISLAND.centroid.buffer(1e5)), 32760),
        (shapely.Point(700_000, 5_700_000).buffer(3e5), 32630),  # across Greenwich
        (CAP, 3031),
        (CAP.difference(shapely.Point(0, 0).buffer(3e5)), 3413),
        (shapely.box(350, 40, 370, 50), 4326),
        (shapely.box(-190, 40, -170, 50), 4326),
    ],
)
def test_polygons_keep_their_area_anywhere_in_either_convention(polygon, crs, west):
    shape = geopandas.GeoSeries([polygon], crs=crs)
    close(area_in(shape, world(west, 2.0)), true_area(shape), 0, 0.02)


def test_polygons_in_degrees_that_jump_go_the_short_way():
    cells = world(-180, 2.0)
    for projected in (
        geopandas.GeoSeries([ISLAND], crs=32760),
        geopandas.GeoSeries([CAP], crs=3031),
    ):
        close(area_in(projected.to_crs(4326), cells), true_area(projected), 0, 0.02)
    fiji = shapely.Polygon([(178, -20), (-178, -20), (-178, -16), (178, -16)])
    assert xmg.inside(fiji, cells).sum() == 4
    assert xmg.inside(shapely.box(-180, -20, 180, 20), cells).sum() == 180 * 20
    assert xmg.inside(shapely.box(-100, -20, 100, 20), cells).sum() == 100 * 20
    with warned("may be 356° wide, or 4° across the date line, and is taken as 356"):
        assert xmg.inside(shapely.box(-178, -60, 178, 60), cells).sum() == 178 * 60
    wrapped = cells.roll(lon=10, roll_coords=True).isel(lon=slice(20))
    close(area_in(fiji, wrapped), area_in(fiji, cells), 0, 1e-9)
    points = located([(179, -18), (181, -18), (-179, -18), (0, -18)]).rename(x="lon", y="lat")
    assert xmg.inside(fiji, points).values.tolist() == [True, True, True, False]


def test_a_polygon_is_cut_where_the_edges_of_a_map_meet():
    island = geopandas.GeoSeries([ISLAND], crs=32760)
    step = 20_037_508.34 / 100
    band = xmg.grid(x=(200, -99.5 * step, step), y=(8, -2.7e6, step), crs=3857)
    close(area_in(island, band), true_area(island), 0, 0.005)
    polar = xmg.grid(x=(30, -1.45e6, 1e5), y=(30, -1.45e6, 1e5), crs=3031)
    cap = geopandas.GeoSeries([shapely.box(-180, -90, 180, -80)], crs=4326)
    expected = abs(GEOD.polygon_area_perimeter(np.arange(360), [-80] * 360)[0])
    close(area_in(cap, polar), expected, 0, 0.002)


def test_a_polygon_in_a_local_system_is_used_as_it_is():
    local = geopandas.GeoSeries([shapely.box(0, 0, 3, 2)], crs='LOCAL_CS["CAD",UNIT["metre",1]]')
    assert xmg.inside(local, xmg.grid(x=(5, 0.5, 1), y=(5, 0.5, 1), crs=32633)).sum() == 6


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "longitudes", [np.arange(360.0), np.arange(-180.0, 180), np.r_[170:180, -180:-170]]
)
def test_a_raster_has_no_seam(longitudes, lazy, monkeypatch):
    monkeypatch.setattr(rasters, "IN_MEMORY", 10 if lazy else 10**6)
    plan = xr.Dataset(coords={"lat": np.arange(-5.0, 6), "lon": longitudes})
    raster = np.sin(np.radians(plan.lon)) + 0 * plan.lat
    raster = rasters.checked_raster(raster.chunk(lon=7) if lazy else raster, "v")
    wanted = np.arange(175.1, 185, 0.25) if len(longitudes) < 360 else np.arange(-200.1, 100, 0.25)
    cells = xr.Dataset(coords={"lat": [0.0, 1], "lon": wanted})
    close(rasters.read_raster(raster, cells)[0], np.sin(np.radians(wanted)), 1e-4)


@pytest.mark.parametrize("lazy", [False, True])
def test_totals_on_a_distorted_map_use_true_areas(lazy, monkeypatch):
    monkeypatch.setattr(areas, "_AT_ONCE", 10 if lazy else 10**6)
    cells = xmg.grid(x=(10, 1.05e6, 1e5), y=(40, 6.05e6, 1e5), crs=3857, azimuth=20)
    outline = shapely.affinity.rotate(shapely.box(1e6, 6e6, 2e6, 1e7), -20, (1.05e6, 6.05e6))
    ones = xr.ones_like(cells.y + cells.x)
    post = xr.Dataset({"prob_above": ones, "metal_above": ones}).expand_dims(cutoff=[0]).chunk(7)
    with nothing_computed():
        curve = xmg.grade_tonnage(post)
    close(curve.tonnage, true_area(geopandas.GeoSeries([outline], crs=3857)), 0, 1e-4)
    halves = (xmg.grade_tonnage(post.isel(y=part)).tonnage for part in (slice(9), slice(9, None)))
    close(sum(halves), curve.tonnage, 0, 1e-12)
