"""Files that are cut short, stores that have lost a chunk, and input that is absurd."""

import json
import shutil
import warnings
import zipfile
from pathlib import Path

import ezdxf
import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio.shutil
import shapely
import trimesh
import xarray as xr
import zarr

import xmg
from tests.geometry.shapes import write_obj
from tests.support import fails, refused, same, warned
from xmg.io.vectors import read_vector

CUTS = 12  # of each file

RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame(RANDOM.uniform(0, 500, (12, 3)).round(3), columns=["x", "y", "Au"])
MAP = xmg.grid(x=(9, 5, 10), y=(8, 5, 10)).assign(v=(("y", "x"), RANDOM.uniform(1, 9, (8, 9))))
BALL = trimesh.creation.icosphere(1, 30)
DISCS = geopandas.GeoDataFrame(
    {"name": list("abcdef")},
    geometry=[shapely.Point(100 * i, 0).buffer(45, 2) for i in range(6)],
    crs=32633,
)


def samples(name):
    return xmg.read_samples(name).to_dataframe().reset_index(drop=True)


def cells(name):
    return xmg.read_grid(name).to_dataframe()


def triangles(name):
    mesh = xmg.read_mesh(name)
    return pd.DataFrame(mesh.vertices[mesh.faces].reshape(-1, 9))


def shapes(name):
    frame = read_vector(name, None, None)
    return frame.to_wkt().assign(crs=str(frame.crs))


def by_gdal(driver):
    def write(name):
        MAP.mg.to_geotiff("source.tif")
        rasterio.shutil.copy("source.tif", name, driver=driver)

    return write


def drawing(add):
    def write(name):
        document = ezdxf.new("R12")
        add(document.modelspace())
        document.saveas(name)

    return write


def zipped(name):
    DISCS.to_file("lease.shp")
    with zipfile.ZipFile(name, "w") as archive:
        for file in Path().glob("lease.*"):
            archive.write(file)


def vtp(name):
    from vtkmodules.vtkFiltersSources import vtkSphereSource
    from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

    ball, writer = vtkSphereSource(), vtkXMLPolyDataWriter()
    writer.SetInputConnection(ball.GetOutputPort())
    writer.SetFileName(name)
    writer.Write()


def transform(name):
    return pd.DataFrame(xmg.load_transform(name).z)


# How each is written and read. "#" names the side file that is cut.
KINDS = {
    "s.csv": (lambda name: TABLE.to_csv(name, index=False), samples),
    "s.csv.gz": (lambda name: TABLE.to_csv(name, index=False), samples),
    "s.zip": (lambda name: TABLE.to_csv(name, index=False), samples),
    "s.dat": (lambda name: xmg.write_geoeas(xmg.read_samples(TABLE), name), samples),
    "s.xlsx": (lambda name: TABLE.to_excel(name, index=False), samples),
    "s.parquet": (TABLE.to_parquet, samples),
    "g.out": (MAP.mg.to_geoeas, cells),
    "g.tif": (MAP.mg.to_geotiff, cells),
    "g.nc": (MAP.mg.to_netcdf, cells),
    "classic.nc": (lambda name: MAP.to_netcdf(name, engine="scipy"), cells),
    **{f"g{end}": (MAP.mg.to_raster, cells) for end in (".asc", ".grd", ".zmap", ".bil", ".img")},
    "text.grd": (by_gdal("GSAG"), cells),
    "six.grd": (by_gdal("GSBG"), cells),
    "g.envi": (by_gdal("ENVI"), cells),
    "m.stl": (BALL.export, triangles),
    "text.stl": (lambda name: BALL.export(name, "stl_ascii"), triangles),
    "m.ply": (BALL.export, triangles),
    "text.ply": (lambda name: BALL.export(name, encoding="ascii"), triangles),
    "m.obj": (lambda name: write_obj(name, BALL.vertices, BALL.faces), triangles),
    "m.vtp": (vtp, triangles),
    "m.dxf": (drawing(lambda space: [space.add_3dface(t) for t in BALL.triangles]), triangles),
    "p.dxf": (drawing(lambda space: [space.add_circle((9 * i, 0), 4) for i in range(30)]), shapes),
    **{f"p.shp#{end}": (DISCS.to_file, shapes) for end in ("shp", "shx", "dbf", "prj")},
    **{f"p.{end}": (DISCS.to_file, shapes) for end in ("gpkg", "geojson", "fgb")},
    "p.zip": (zipped, shapes),
    "t.json": (xmg.NormalScore.fit(TABLE.Au.values).save, transform),
}
ROWS_OF_TEXT = ("s.csv", "s.dat", "m.obj")


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_that_is_cut_short_is_never_read_in_part_in_silence(kind):
    (name, _, side), (write, read) = kind.partition("#"), KINDS[kind]
    write(name)
    whole = read(name)
    file = Path(name).with_suffix(f".{side}") if side else Path(name)
    data = file.read_bytes()
    random = np.random.default_rng(list(KINDS).index(kind))
    for length in [*random.integers(1, len(data), CUTS), *(len(data) - random.integers(1, 12, 4))]:
        file.write_bytes(data[:length])
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                part = read(name)
            except xmg.InputError as error:
                assert name in str(error), length
                continue
        is_warned = any(warning.category is xmg.XmgWarning for warning in caught)
        at_end_of_row = name in ROWS_OF_TEXT and b"\n" in data[length - 1 : length + 1]
        assert is_warned or at_end_of_row or part.equals(whole), data[:length][-60:]


def test_a_whole_table_needs_no_last_line_end():
    Path("s.csv").write_text("x,y,Au,rock\n0,0,1.25,waste\n5,5,0.5,ore\n9,1,2.75,ore")
    assert xmg.read_samples("s.csv").sizes["sample"] == 3
    Path("s.csv").write_text("x,y,Au\n0,0,1.25\n9,1,2.7")
    with warned("line 3: the file ends in '2.7' with no line end"):
        xmg.read_samples("s.csv")


@pytest.fixture
def chunk():
    """Of a store in which another is blank, and so has no file."""
    xmg.to_zarr(MAP.where(MAP.x > 30).chunk(x=3), "map.zarr")
    return Path("map.zarr/v/c/0/1")


def test_a_lost_chunk_is_told_from_a_blank_one(chunk):
    assert not chunk.with_name("0").exists()
    shutil.copytree("map.zarr", "copy.zarr")
    same(xmg.open_zarr("copy.zarr"), MAP.where(MAP.x > 30))
    chunk.unlink()
    fails(
        "map.zarr has lost chunks, which would read as blank: 1 of v",
        "convert",
        "map.zarr",
        "m.csv",
    )
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata("map.zarr")
    assert xmg.open_zarr("map.zarr").v.count() == 24


def test_a_chunk_that_is_cut_short_is_named(chunk):
    chunk.write_bytes(chunk.read_bytes()[:30])
    fails("map.zarr: v is damaged", "convert", "map.zarr", "m.csv")
    assert not Path("m.csv").exists()


def test_a_chunk_that_was_appended_is_missed_too():
    cube = MAP.expand_dims(time=xr.date_range("2024-01-01", periods=4)).chunk(time=2)
    for days in (2, 4):
        xmg.to_zarr(cube.isel(time=slice(days)), "cube.zarr", append_dim="time")
    Path("cube.zarr/v/c/1/0/0").unlink()
    with refused("has lost chunks"):
        xmg.open_zarr("cube.zarr")


JOB = 'samples = { example = "clustered", value = "gold" }\n'
STRUCTURE = '{ type = "spherical", sill = 0.9, range = 200 },'


@pytest.mark.parametrize(
    "line",
    [
        f"post.cutoffs = [{'9' * 5000}]",
        f"grid.x = [{'9' * 400}, 5, 10]",
        "storage_options" + ".a" * 100_000 + " = 1",
        "storage_options" + ".a" * 60 + " = 1",
        "grid.step = 1e-300",
        f"grid = {{ x = [{'9' * 30}, 5, 10], y = [2, 5, 10] }}",
        "title = " + "[" * 5000,
        f"model.structures = [{STRUCTURE * 1001}]",
    ],
    ids=lambda line: f"{line[:12]}-{len(line)}",
)
def test_an_absurd_recipe_is_refused_by_its_name(line):
    Path("job.toml").write_text(JOB + line)
    fails("job.toml", "run", "job.toml")


@pytest.mark.parametrize("entry", ["9" * 400, "9" * 5000, "[" * 100_000], ids=len)
def test_an_absurd_saved_transform_is_refused_by_its_name(entry):
    xmg.NormalScore.fit([1.0, 2.0, 10.0]).save("t.json")
    saved = {**json.loads(Path("t.json").read_text()), "zmax": "HERE"}
    Path("t.json").write_text(json.dumps(saved).replace('"HERE"', entry))
    with refused("t.json"):
        xmg.load_transform("t.json")
