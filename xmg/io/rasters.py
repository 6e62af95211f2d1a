"""Opens a store, a NetCDF file or any raster that GDAL reads, lazily."""

import contextlib
import functools
import importlib.util
import math
import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xmg.compute import graph
from xmg.compute.workers import active_client, blind_workers, check_workers, unseen_input
from xmg.core.checks import MAX_AXIS, MAX_CELLS, Array
from xmg.core.errors import InputError, ignoring, optional
from xmg.core.files import (
    Options,
    Url,
    ending_of,
    is_local,
    is_url,
    reading,
    refusing_damage,
    resolve,
    secrets_hidden,
)
from xmg.core.secrets import plain_url
from xmg.io import netcdf, text_grids
from xmg.io.store.paths import stamp
from xmg.io.store.reading import open_zarr
from xmg.space.grids import grid, with_crs

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# Tables, which xmg reads itself; and descriptions of services, which are no files of cells.
_NO_GRIDS = (
    "XYZ", "HTTP", "WMS", "WMTS", "WCS", "OGCAPI", "STACIT", "STACTA", "DAAS", "EEDAI", "PLMOSAIC",
    "NGW", "PostGISRaster",
)  # fmt: skip
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet", ".zip", ".gz", ".bz2", ".xz")
_RASTERS = (".asc", ".grd", ".zmap", ".img", ".bil", ".flt", ".ers", ".vrt")  # that need GDAL
_SETTINGS = {
    **{f"{name}_DATATYPE": "Float64" for name in ("AAIGRID", "GRASSASCIIGRID", "GXF")},
    "GDAL_ONE_BIG_READ": "NO",  # which would fill what a raw file lacks with zeros
}
_TILE_CELLS = 2**21
_MOST_SENT = 2**28  # bytes


def open_gridded(
    file: Url, options: Options, loaded: bool = False, any_raster: bool = True
) -> xr.Dataset | None:
    """By its content; None for any other kind of file, and but for `any_raster`, for GDAL's own.

    One on a disk that a cluster's workers cannot read is loaded here, to be sent to them.
    """
    name = os.fspath(file) if isinstance(file, os.PathLike) else file
    dataset = _opened_lazily(name, options, any_raster)
    system, path = resolve(name, options)
    if dataset is None or not (loaded or (is_local(system) and active_client())):
        return dataset
    if not loaded:
        check_workers()
        by_gdal = any(name.startswith("band-") for name in _task_names(dataset))
        if not (blind := blind_workers(functools.partial(_can_read, path, by_gdal))):
            return dataset
        if dataset.nbytes > _MOST_SENT:
            raise unseen_input(blind, plain_url(name))
    return dataset.compute(scheduler="threads")


def _task_names(dataset: xr.Dataset) -> list[str]:
    return [name for array in dataset.values() for name in graph.layer_names(array.data)]


def _can_read(path: str, by_gdal: bool) -> bool:
    """Whether this process can."""
    try:
        with opened_by_gdal(path, None) if by_gdal else contextlib.nullcontext():
            return os.path.exists(path)
    except (OSError, InputError):
        return False


def _opened_lazily(file: str, options: Options, any_raster: bool) -> xr.Dataset | None:
    system, path = resolve(file, options)
    if system.isdir(path):
        if not system.exists(f"{path}/hdr.adf"):  # ESRI's binary grid is a folder
            return open_zarr(file, storage_options=options)
        return _raster(file, options)
    head = _head(file, options)
    with refusing_damage(plain_url(file)), secrets_hidden([file], options):
        if head[:4] in netcdf.MARKS:
            return netcdf.open_netcdf(file, options, head[:4])
        if head[:4] in _TIFF or (any_raster and _is_raster(file, options, head)):
            return _raster(file, options)
    return None


def _is_raster(url: str, options: Options, head: bytes) -> bool:
    """Whether GDAL takes it for one. Text is none for lying beside another file's header."""
    ending = ending_of(url)
    if text_grids.MARK.match(head):
        return True
    if ending in _TABLES or not (ending in _RASTERS or importlib.util.find_spec("rasterio")):
        return False
    is_text = not re.search(rb"[\x00-\x08]", head)
    try:
        with ignoring(), opened_by_gdal(url, options) as file:
            return bool(file.count) and not (is_text and ".hdr" in map(ending_of, file.files))
    except OSError as error:
        if "not recognized" in str(error) or (is_text and ending not in _RASTERS):
            return False
        raise


@dataclass(frozen=True)
class _Band:
    """Opens the file for each tile, so that GDAL's cache never holds more than one."""

    url: str
    version: object  # of the file, so that a job knows when it has changed
    number: int
    options: Options = field(repr=False)

    def _identity(self) -> object:
        return plain_url(self.url) if is_url(self.url) else self.url, self.version, self.number

    def __call__(self, region: graph.Region) -> dict[str, Array]:
        with opened_by_gdal(self.url, self.options) as file:
            window = tuple((part.start, part.stop) for part in region)
            with refusing_damage(plain_url(self.url), "is cut short, or damaged"):
                values = file.read(self.number, window=window, masked=True)
            values = values.astype(float).filled(np.nan)
            return {"values": values * file.scales[self.number - 1] + file.offsets[self.number - 1]}


@contextlib.contextmanager
def opened_by_gdal(url: str, options: Options) -> Iterator[Any]:
    rasterio = optional("rasterio", "geo", "Reading a raster")
    system, path = resolve(url, options)
    opener = {"opener": lambda name, mode="rb": system.open(name, mode)} if is_url(url) else {}
    with secrets_hidden([url], options), rasterio.Env(**_SETTINGS) as gdal:
        drivers = [name for name in gdal.drivers() if name not in _NO_GRIDS]
        with _dataset(rasterio, path, drivers, opener) as file:
            if file.driver != "ZMap" or b"Created by GDAL" in _head(url, options):
                yield file
                return
        # ZMAP's extents are those of its nodes. GDAL alone writes those of the cells' edges.
        with rasterio.Env(ZMAP_PIXEL_IS_POINT="TRUE"), rasterio.open(path, **opener) as file:
            yield file


def _dataset(rasterio: Any, path: str, drivers: list[str], opener: dict[str, Any]) -> Any:
    """`rasterio.open` takes one driver or all, and its reader takes a list but no opener."""
    if not opener:
        return rasterio.DatasetReader(path, driver=drivers)
    file = rasterio.open(path, **opener)
    if file.driver in _NO_GRIDS:
        file.close()
        raise OSError(f"{path} is not recognized as a raster")
    return file


def _head(url: str, options: Options) -> bytes:
    with reading(url, options) as file:
        return file.read(1024)


def _check_whole(file: Any, url: str, options: Options) -> None:
    """Of the formats whose damage GDAL passes over. It takes a short ENVI file for a sparse one."""
    if file.driver in text_grids.DRIVERS:
        with reading(url, options) as text:
            text_grids.check_text_grid(text, file.driver, file.width * file.height, plain_url(url))
    if file.driver == "ENVI":
        system, path = resolve(url, options)
        cell_bytes = sum(np.dtype(dtype).itemsize for dtype in file.dtypes)
        packed = file.tags(ns="ENVI").get("file_compression", "0") != "0"
        if not packed and system.size(path) < file.width * file.height * cell_bytes:
            raise ValueError("it is cut short")


def _is_placed(file: Any) -> bool:
    """Where GDAL has no transform, some of its drivers leave any numbers in its place."""
    with ignoring(), warnings.catch_warnings(record=True, action="always") as caught:
        file.read_transform()
    a, b, c, d, e, _ = file.transform[:6]
    is_default = file.transform.is_identity or (file.driver, a, b, c, d, e) == (
        "HFA",
        1,
        0,
        0,
        0,
        1,
    )
    return not caught and not is_default and file.transform.determinant != 0


def _raster(url: str, options: Options) -> xr.Dataset:
    system, path = resolve(url, options)
    version = system.ukey(path) if is_url(url) else stamp(path)
    with ignoring("Dataset has no geotransform"), opened_by_gdal(url, options) as file:
        _check_whole(file, url, options)
        if max(file.shape) > MAX_AXIS or math.prod(file.shape) > MAX_CELLS:
            raise ValueError(f"it claims {file.width:,} by {file.height:,} cells")
        if not _is_placed(file):
            raise InputError(f"{plain_url(url)} is a picture with no coordinates. Georeference it.")
        cells = _cells(file.transform, file.shape, plain_url(url))
        if file.crs is not None and (file.crs.is_geographic or file.crs.is_projected):
            cells = with_crs(cells, file.crs.to_wkt())
        rows, columns = file.block_shapes[0]
        width = min(max(1024 // columns, 1) * columns, file.width)
        height = max(_TILE_CELLS // width, 1)
        height -= height % rows if height > rows else 0
        if file.driver in text_grids.DRIVERS:  # which can only be read from its start
            height, width = max(16 * _TILE_CELLS // file.width, 1), file.width
        chunks = graph.regular([min(height, file.height), width], file.shape)
        bands = enumerate(file.descriptions, 1)
        names = [description or f"band{number}" for number, description in bands]
        units = file.units
    for number, (name, unit) in enumerate(zip(names, units), 1):
        job = _Band(url if is_url(url) else path, version, number, options)
        values = graph.map_chunks("band", job, chunks, {"values": ((), float)})["values"]
        name = f"{name}_{number}" if name in cells.variables else name
        cells[name] = ("y", "x"), values, {"units": unit} if unit else {}
    return cells


def _cells(transform: Any, shape: tuple[int, int], source_name: str) -> xr.Dataset:
    """From GDAL's affine transform, which may turn the grid but not shear it."""
    east = transform.c + (transform.a + transform.b) / 2
    north = transform.f + (transform.d + transform.e) / 2
    if not transform.b and not transform.d:
        return grid(x=(shape[1], east, transform.a), y=(shape[0], north, transform.e))
    turn = math.atan2(-transform.d, transform.a)
    across = math.hypot(transform.a, transform.d)
    down = transform.b * math.sin(turn) + transform.e * math.cos(turn)
    if abs(transform.b * math.cos(turn) - transform.e * math.sin(turn)) > 1e-6 * abs(down):
        raise InputError(f"{source_name} has sheared cells. Warp it to a plain grid first.")
    return grid(x=(shape[1], east, across), y=(shape[0], north, down), azimuth=math.degrees(turn))
