import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr

import xmg
from tests.support import close, located, refused, scattered, warned

MODEL = xmg.Model([xmg.Spherical(1, (60, 30), 20)])


def test_axes_run_from_the_first_centre():
    cells = xmg.grid(x=(3, 5, 10), y=(2, 8, -4), z=(1, 0, 1))
    assert (cells.x.values.tolist(), cells.y.values.tolist()) == ([5, 15, 25], [8, 4])


def test_grid_around_covers_the_samples():
    cells = xmg.grid_around(located([[3, -7], [38, 12]]), 10)
    assert (cells.x.values.tolist(), cells.y.values.tolist()) == ([5, 15, 25, 35], [-5, 5, 15])


@pytest.mark.parametrize(
    "x", [(0, 0, 1), (2.5, 0, 1), (3, 0, 0), (3, np.nan, 1), (3, 1), (10**12, 0, 1)]
)
def test_bad_axes(x):
    with refused("x"):
        xmg.grid(x=x, y=(2, 0, 1))


def test_a_rotated_grid_is_kriged_at_its_map_coordinates():
    values, cells = scattered(), xmg.grid(x=(5, 20, 10), y=(4, 60, 8), azimuth=30)
    close([cells.easting[1, 0], cells.northing[1, 0]], [20 + 4, 60 + 4 * 3**0.5])
    points = located(np.transpose([cells.easting.values.ravel(), cells.northing.values.ravel()]))
    on_grid, on_points = (xmg.krige(values, t, MODEL, mean=0).kriging_mean for t in (cells, points))
    close(on_grid.values.ravel(), on_points)


@pytest.mark.filterwarnings("ignore:The transform .* is non-rectilinear")
def test_rioxarray_reads_the_crs_from_a_store():
    cells = xmg.grid(x=(5, 10, 20), y=(4, 10, 20), crs="EPSG:32633")
    result = xmg.krige(scattered(), cells, MODEL, mean=0).mg.postmg(
        xmg.NormalScore([0, 1], [-3, 3])
    )
    result.mg.to_zarr("post.zarr")
    stored = xr.open_zarr("post.zarr", decode_coords="all")
    assert (
        stored.rio.crs.to_epsg() == xr.open_zarr("post.zarr").local_mean.rio.crs.to_epsg() == 32633
    )
    assert (stored.rio.transform().c, stored.rio.transform().f) == (0, 0)


def test_a_geographic_crs_is_refused():
    with refused("Project"):
        xmg.grid(x=(2, 0, 1), y=(2, 0, 1), crs=4326)


def test_a_grid_that_misses_the_samples_is_reported():
    with warned("same units"):
        xmg.krige(scattered(), xmg.grid(x=(9, 1000, 1000), y=(9, 1000, 1000)), MODEL, mean=0)


def test_a_grid_around_one_bench_lies_on_it():
    cells = xmg.grid_around(located([[1, 1, 100], [25, 8, 100]]), 10)
    assert (cells.x.values.tolist(), cells.z.values.tolist()) == ([5, 15, 25], [100])
