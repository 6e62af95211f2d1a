"""GeoTIFF: one band a statistic."""

import numpy as np
import xarray as xr

from xmg.core.errors import InputError, optional
from xmg.core.files import Options, Url, replacing
from xmg.io.exports.flat import Flat
from xmg.space.crs import parsed, system_of
from xmg.space.targets import geotransform


def write_geotiff(
    obj: xr.Dataset | xr.DataArray,
    path: Url,
    *,
    overwrite: bool = False,
    storage_options: Options = None,
) -> None:
    """Write a 2D grid with its coordinate system, one named band a statistic.

    Parameters
    ----------
    obj : Dataset or DataArray
        A result, on a grid or on points.
    path : path or URL
        The file to write.
    overwrite : bool, default False
        Replace a file that is there, once the new one is complete.
    storage_options : mapping, optional
        For fsspec, such as credentials. They are never stored or printed.
    """
    rasterio = optional("rasterio", "geo", "Writing GeoTIFF")
    flat = Flat.of(obj).numeric("GeoTIFF")
    flat.steps("GeoTIFF")
    if set(flat.dims) != {"x", "y"}:
        raise InputError("A GeoTIFF is a map. Select one level first, as in ds.isel(z=0).")
    source, (rows, width) = flat.source, flat.shape
    system = system_of(source)
    profile = {
        "driver": "GTiff",
        "height": rows,
        "width": width,
        "count": len(flat.columns),
        "dtype": "float64",
        "transform": rasterio.Affine.from_gdal(*geotransform(source.isel(y=slice(None, None, -1)))),
        "crs": system and parsed(system).to_wkt(),
        "nodata": np.nan,
        "compress": "deflate",
        "BIGTIFF": "IF_SAFER",
    }
    with (
        replacing(path, overwrite, storage_options) as scratch,
        rasterio.open(scratch, "w", **profile) as file,
    ):
        file.descriptions = tuple(flat.columns)
        file.update_tags(**{name: flat.legend_text(name) for name in flat.legends})
        for (y, x), columns in flat.slabs():
            bands = np.array(columns, float).reshape(len(columns), y.stop - y.start, -1)
            file.write(bands[:, ::-1], window=((rows - y.stop, rows - y.start), (x.start, x.stop)))
