"""Grids in the formats of other programs, written by hand from their descriptions."""

from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import xmg
from tests.support import close, fails, places, quiet, refused, same, succeeds

NODES = xmg.grid(x=(3, 105, 10), y=(2, 205, 10))
VALUES = [[1.123456789, 2, 3], [4, np.nan, 6]]  # the southern row first
BY_HAND = {
    "esri.txt": "ncols 3\nnrows 2\nxllcorner 100\nyllcorner 200\ncellsize 10\nNODATA_value -9999\n"
    "4 -9999 6\n1.123456789 2 3\n",
    "surfer.grd": "DSAA\n3 2\n105 125\n205 215\n1 6\n1.123456789 2 3\n4 1.70141e38 6\n",
    "zmap.dat": "! From a mapping program\n@top HEADER, GRID, 4\n15, 1E30, , 9, 1\n"
    "2, 3, 105, 125, 205, 215\n0.0, 0.0, 0.0\n@\n"
    + "".join(f"{a:>15}{b:>15}\n" for a, b in [(4.0, 1.123456789), ("1.0E30", 2.0), (6.0, 3.0)]),
}


def a_map(**axes):
    cells = xmg.grid(**{"x": (7, 500_005, 10), "y": (5, 7_000_005, 10), **axes}, crs=32633)
    values = np.random.default_rng(0).lognormal(size=(5, 7))
    return cells.assign(gold=(("y", "x"), np.where(values > 0.5, values, np.nan)))


@pytest.mark.parametrize("name", BY_HAND)
def test_text_grids_have_their_cells_values_and_blanks(name):
    Path(name).write_text(BY_HAND[name])
    read = xmg.read_grid(name).band1.sortby("y")
    close(places(read), places(NODES))
    close(read, VALUES, 1e-12)


def test_a_text_grid_is_read_from_a_url():
    fsspec.filesystem("memory").pipe("/site/ground.asc", BY_HAND["esri.txt"].encode())
    close(xmg.read_grid("memory://site/ground.asc").band1.sortby("y"), VALUES)


@pytest.mark.parametrize("ending", [".asc", ".grd", ".zmap", ".img", ".bil"])
def test_a_map_goes_out_and_comes_back(ending):
    a_map().mg.to_raster(f"gold{ending}")
    (back,) = xmg.read_grid(f"gold{ending}").sortby("y").values()
    close(places(back), places(a_map()), 1e-6)
    close(back, a_map().gold, 1e-6)
    with refused("exists"):
        a_map().mg.to_raster(f"gold{ending}")


def test_each_map_of_a_result_gets_a_file_with_its_system():
    xmg.to_zarr(a_map().assign(double=2 * a_map().gold), "maps.zarr")
    succeeds("convert", "maps.zarr", "out/maps.asc")
    with rasterio.open("out/maps_double.asc") as file:
        assert file.crs.to_epsg() == 32633
        close(file.read(1, masked=True).filled(np.nan)[::-1], 2 * a_map().gold, 1e-5)
    assert Path("out/maps_gold.prj").exists()


def test_a_format_that_cannot_hold_the_grid_is_refused_and_leaves_nothing():
    with refused("cannot be written as AAIGrid"):
        a_map(azimuth=30).mg.to_raster("gold.asc")
    with refused("would change the values"):
        (1e-7 * a_map()).mg.to_raster("gold.zmap")
    assert not list(Path().iterdir())


def test_a_run_exports_rasters_and_removes_those_of_an_earlier_job():
    def run(quantile):
        recipe = {
            "samples": {"example": "clustered", "value": "gold"},
            "model": xmg.Model([xmg.Spherical(1, 200)]),
            "grid": {"step": 100},
            "post": {"quantiles": [quantile], "cutoffs": [1]},
            "validation": {"enabled": False},
            "output": {"folder": "out", "report": False, "exports": ["surfer"]},
        }
        return xmg.run(recipe, overwrite=True)

    run(0.1)
    with quiet():
        post = run(0.9)
    close(xmg.read_grid("out/post_local_mean.grd").band1.sortby("y"), post.local_mean)
    assert [file.name for file in Path("out").glob("*quantile*.grd")] == [
        "post_local_quantile_0.9.grd"
    ]


def test_a_table_is_never_left_to_gdal():
    cells = NODES.assign(ore=(("y", "x"), np.nan_to_num(VALUES)))
    cells.ore.to_dataframe().reset_index()[["x", "y", "ore"]].to_csv("cells.xyz", index=False)
    Path("cells.hdr").write_text("nrows 2\nncols 3\nnbits 8\n")
    same(xmg.read_grid("cells.xyz"), cells)


PACKED = {"scale_factor": np.float32(0.1), "add_offset": np.float32(100)}


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize(
    ("stored", "attrs", "expected"),
    [
        (
            np.array([0, 100, 255], "i2"),
            {"valid_range": np.array([0, 100], "i2")},
            [0, 100, np.nan],
        ),
        (np.array([-1, 0.1, 5], "f4"), {"valid_min": 0.1}, [np.nan, 0.1, 5]),
        (np.array([0, 50, 51], "i2"), {**PACKED, "valid_max": np.int16(50)}, [100, 105, np.nan]),
        (np.array([0, 50, 51], "i2"), {**PACKED, "valid_max": 105.0}, [100, 105, np.nan]),
        (np.array([0, 50, -32767], "i2"), PACKED, [100, 105, np.nan]),
        (np.array([1, 2, 9.969209968386869e36], "f4"), {}, [1, 2, np.nan]),
        (np.array([1, 2, -2147483647], "i4"), {}, [1, 2, np.nan]),
        (np.array([1, 2, -32767], "i2"), {"_FillValue": np.int16(1)}, [np.nan, 2, -32767]),
    ],
)
def test_netcdf_has_no_data_where_cf_says_so(engine, stored, attrs, expected):
    written = NODES.assign(v=(("y", "x"), np.tile(stored, (2, 1)), attrs))
    written.v.encoding = {"_FillValue": None} if stored.dtype.kind == "f" else {}
    written.to_netcdf("in.nc", engine=engine)
    close(xmg.read_grid("in.nc").v[0], expected, 1e-5)


def test_whole_numbers_of_netcdf_stay_whole():
    NODES.assign(rock=(("y", "x"), np.ones((2, 3), "i4"))).to_netcdf("in.nc", engine="scipy")
    assert xmg.read_grid("in.nc").rock.dtype.kind == "i"


def test_pandas_own_types_are_stored_as_plain_ones():
    frame = pd.DataFrame({"x": [0.0, 10, 20], "y": 1.0, "rock": pd.Categorical(["a", None, "b"])})
    points = frame.assign(code=pd.Categorical([1, 2, None])).to_xarray().set_coords(["x", "y"])
    points.mg.to_zarr("points.zarr")
    points.mg.to_netcdf("points.nc")
    for stored in (xmg.open_zarr("points.zarr"), xr.load_dataset("points.nc")):
        assert stored.rock.values.tolist() == ["a", "", "b"]
        close(stored.code, [1, 2, np.nan])


def test_a_picture_has_no_place():
    Path("photo.pgm").write_bytes(b"P5 2 2 255\n\0\1\2\3")
    fails("photo.pgm is a picture with no coordinates", "convert", "photo.pgm", "photo.zarr")


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("-9999 6", "n.d. 6", "holds 'n.d.', which is no number"),
        ("ncols 3", "ncols 2", "has 6 values for 4 cells"),
        ("nrows 2", "nrows 9000000", "claims 27,000,000 cells in"),
        ("ncols 3", "ncols " + "9" * 30, "is damaged"),
    ],
)
def test_what_gdal_would_misread_in_a_text_grid_is_refused(old, new, fault):
    Path("g.asc").write_text(BY_HAND["esri.txt"].replace(old, new))
    fails(f"g.asc {fault}", "convert", "g.asc", "g.csv")
