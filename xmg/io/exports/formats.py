"""The formats that recipes and `xmg convert` name."""

from collections.abc import Callable

from xmg.io.exports.csv import write_csv
from xmg.io.exports.geoeas import write_geoeas
from xmg.io.exports.geotiff import write_geotiff
from xmg.io.exports.netcdf import write_netcdf
from xmg.io.exports.vtk import write_vtk

# Each format's usual ending, and its writer.
FORMATS: dict[str, tuple[str, Callable[..., None]]] = {
    "geoeas": (".out", write_geoeas),
    "csv": (".csv", write_csv),
    "netcdf": (".nc", write_netcdf),
    "geotiff": (".tif", write_geotiff),
    "vtk": (".vts", write_vtk),
}
