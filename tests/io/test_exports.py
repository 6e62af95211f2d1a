import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkCellCenters
from vtkmodules.vtkIOXML import vtkXMLStructuredGridReader, vtkXMLUnstructuredGridReader

import xmg
from tests.support import close, located, refused, same
from xmg.io.exports import flat


@pytest.fixture(autouse=True)
def _small_slabs(monkeypatch):
    monkeypatch.setattr(flat, "_SLAB_VALUES", 100)


def field(x, y, z=0):
    return 3 * x - 2 * y + 5 * z + 1e4


def result(**options):
    """Each cell holds a function of its map coordinates, and y descends."""
    cells = xmg.grid(x=(5, 1000, 10), y=(4, 2060, -20), **options)
    x, y = (cells.easting, cells.northing) if "azimuth" in options else (cells.x, cells.y)
    mean = field(x, y, cells.z if "z" in options else 0).transpose(..., "y", "x")
    levels = xr.DataArray([0.1, 0.9], {"quantile": [0.1, 0.9]})
    made = cells.assign(local_mean=mean, local_quantile=levels * mean)
    return made.assign_attrs(xmg_search={"radius": None}).chunk(x=2, y=3)


def test_geoeas_goes_x_fastest_and_ascending():
    post = result(z=(3, 5, 2))
    post["local_mean"] = post.local_mean.where(post.x != 1010)
    post.mg.to_geoeas("p.out")
    lines = Path("p.out").read_text().splitlines()
    assert lines[1:5] == [
        "3 5 4 3 1000 2000 5 10 20 2 1",
        "local_mean",
        "local_quantile_0.1",
        "local_quantile_0.9",
    ]
    z, y, x = np.mgrid[5:10:2, 2000:2061:20, 1000:1041:10].reshape(3, -1)
    close(np.loadtxt(lines[5:])[:, 0], np.where(x == 1010, -999, field(x, y, z)))


@pytest.mark.parametrize("options", [{}, {"azimuth": 30}, {"z": (3, 5, 2)}])
def test_a_block_model_has_centroids_and_sizes(options):
    result(**options).mg.to_csv("p.csv")
    table = pd.read_csv("p.csv")
    close(table["local_quantile_0.9"], 0.9 * field(table.x, table.y, table.get("z", 0)), 1e-6)
    close(table[["dx", "dy"]], [[10, 20]] * (60 if "z" in options else 20))


def test_formulas_stay_text():
    points = located([[0, 0], [1, 1]], [-1.5, 2], "=SUM(A1)", hole=["@cmd", "B"])
    points.mg.to_csv("p.csv")
    assert Path("p.csv").read_text().split() == ["x,y,hole,'=SUM(A1)", "0,0,'@cmd,-1.5", "1,1,B,2"]


def test_netcdf():
    post = result(crs="EPSG:32633")
    post.mg.to_netcdf("p.nc")
    with xr.open_dataset("p.nc", engine="h5netcdf") as back:
        same(back.set_coords("spatial_ref"), post)
        assert json.loads(back.attrs["xmg_search"]) == {"radius": None}
    assert post.attrs["xmg_search"] == {"radius": None}


@pytest.mark.parametrize("options", [{}, {"azimuth": 30}])
def test_geotiff_puts_each_cell_in_its_place(options):
    result(crs="EPSG:32633", **options).mg.to_geotiff("p.tif")
    with rasterio.open("p.tif") as file:
        assert (file.crs.to_epsg(), file.descriptions[2]) == (32633, "local_quantile_0.9")
        x, y = file.xy(*np.indices(file.shape).reshape(2, -1))
        close(file.read(1).ravel(), field(np.array(x), np.array(y)), 1e-6)


@pytest.mark.parametrize("options", [{}, {"azimuth": 30, "z": (3, 5, 2)}])
def test_vtk_puts_each_cell_in_its_place(options):
    result(**options).rename(local_mean='<"é">').mg.to_vtk("p.vts")
    reader, centres = vtkXMLStructuredGridReader(), vtkCellCenters()
    reader.SetFileName("p.vts")
    centres.SetInputConnection(reader.GetOutputPort())
    centres.Update()
    values = vtk_to_numpy(reader.GetOutput().GetCellData().GetArray('<"é">'))
    close(values, field(*vtk_to_numpy(centres.GetOutput().GetPoints().GetData()).T), 1e-2)


def test_vtk_points():
    located([[0, 1, 2], [3, 4, 5]], [7, 8]).mg.to_vtk("p.vtu")
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName("p.vtu")
    reader.Update()
    close(vtk_to_numpy(reader.GetOutput().GetPoints().GetData()), [[0, 1, 2], [3, 4, 5]])
    close(vtk_to_numpy(reader.GetOutput().GetPointData().GetArray("v")), [7, 8])


def test_nothing_is_replaced_or_left_half_written():
    Path("p.csv").write_text("mine")
    with refused("overwrite=True"):
        result().mg.to_csv("p.csv")
    broken = result().local_mean
    broken.data = broken.data.map_blocks(lambda block: 1 // 0, meta=np.empty((0, 0)))
    with pytest.raises(ZeroDivisionError):
        broken.mg.to_csv("p.csv", overwrite=True)
    assert [(p.name, p.read_text()) for p in Path().iterdir()] == [("p.csv", "mine")]
    with refused("one level"):
        result(z=(3, 5, 2)).mg.to_geotiff("p.tif")
