"""Opens a store, a NetCDF file or a GeoTIFF, lazily."""

import contextlib
import functools
import math
import os
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xmg.compute import graph
from xmg.compute.workers import active_client, blind_workers, check_workers, unseen_input
from xmg.core.checks import Array
from xmg.core.dates import with_dates
from xmg.core.errors import InputError, ignoring, optional
from xmg.core.files import Options, Url, is_local, is_url, reading, resolve, secrets_hidden
from xmg.core.plain_data import with_records
from xmg.core.secrets import plain_url
from xmg.core.values import as_dataset
from xmg.core.version import FORMAT, check_format
from xmg.io.store.paths import stamp
from xmg.io.store.reading import open_zarr
from xmg.space.grids import grid, with_crs
from xmg.space.targets import refreshed

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_NETCDF_3 = (b"CDF\x01", b"CDF\x02")
_NETCDF_4 = b"\x89HDF"
_TILE_CELLS = 2**21
_MOST_SENT = 2**28  # bytes


def open_gridded(file: Url, options: Options, loaded: bool = False) -> xr.Dataset | None:
    """By its content; None for any other kind of file.

    One on a disk that a cluster's workers cannot read is loaded here, to be sent to them.
    """
    name = os.fspath(file) if isinstance(file, os.PathLike) else file
    dataset = _opened_lazily(name, options)
    system, path = resolve(name, options)
    if dataset is None or not (loaded or (is_local(system) and active_client())):
        return dataset
    if not loaded:
        check_workers()
        is_tiff = any(name.startswith("band-") for name in _task_names(dataset))
        if not (blind := blind_workers(functools.partial(_can_read, path, is_tiff))):
            return dataset
        if dataset.nbytes > _MOST_SENT:
            raise unseen_input(blind, plain_url(name))
    return dataset.compute(scheduler="threads")


def _task_names(dataset: xr.Dataset) -> list[str]:
    return [name for array in dataset.values() for name in graph.layer_names(array.data)]


def _can_read(path: str, is_tiff: bool) -> bool:
    """Whether this process can."""
    try:
        with _opened(path, None) if is_tiff else contextlib.nullcontext():
            return os.path.exists(path)
    except (OSError, InputError):
        return False


def _opened_lazily(file: str, options: Options) -> xr.Dataset | None:
    system, path = resolve(file, options)
    if system.isdir(path):
        return open_zarr(file, storage_options=options)
    with reading(file, options) as opened:
        mark = opened.read(4)
    if mark not in (*_TIFF, *_NETCDF_3, _NETCDF_4):
        return None
    try:
        with secrets_hidden([file], options):
            return _geotiff(file, options) if mark in _TIFF else _netcdf(file, options, mark)
    except InputError:
        raise
    except Exception as error:  # each library has its own kinds of error for a damaged file
        raise InputError(f"{plain_url(file)} is damaged ({error}). Save it again.") from None


def _netcdf(file: str, options: Options, mark: bytes) -> xr.Dataset:
    if mark == _NETCDF_4:
        optional("h5netcdf", "netcdf", "Reading NetCDF")
    system, path = resolve(file, options)
    source = system.open(path, "rb") if is_url(file) else path
    engine = "h5netcdf" if mark == _NETCDF_4 else "scipy"
    opened = xr.open_dataset(source, engine=engine, decode_coords="all", decode_times=False)
    dataset = as_dataset(with_dates(opened))
    check_format(int(dataset.attrs.get("xmg_format", FORMAT)), plain_url(file))
    for name, array in list(dataset.items()):
        if array.dtype.kind in "biuf" and array.ndim:
            sizes = dict(zip(array.dims, graph.auto_chunks(array.shape)))
            dataset[name] = array.variable.chunk(sizes, name=f"open-{uuid.uuid4().hex}")
    return refreshed(with_records(dataset))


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
        with _opened(self.url, self.options) as file:
            window = tuple((part.start, part.stop) for part in region)
            values = file.read(self.number, window=window, masked=True).astype(float).filled(np.nan)
            return {"values": values * file.scales[self.number - 1] + file.offsets[self.number - 1]}


@contextlib.contextmanager
def _opened(url: str, options: Options) -> Iterator[Any]:
    rasterio = optional("rasterio", "geo", "Reading GeoTIFF")
    system, path = resolve(url, options)
    opener = {"opener": lambda name, mode="rb": system.open(name, mode)} if is_url(url) else {}
    with secrets_hidden([url], options), rasterio.open(path, **opener) as file:
        yield file


def _geotiff(url: str, options: Options) -> xr.Dataset:
    system, path = resolve(url, options)
    version = system.ukey(path) if is_url(url) else stamp(path)
    with ignoring("Dataset has no geotransform"), _opened(url, options) as file:
        if file.transform.is_identity:
            raise InputError(f"{plain_url(url)} is a picture with no coordinates. Georeference it.")
        cells = _cells(file.transform, file.shape, plain_url(url))
        if file.crs is not None and (file.crs.is_geographic or file.crs.is_projected):
            cells = with_crs(cells, file.crs.to_wkt())
        rows, columns = file.block_shapes[0]
        width = min(max(1024 // columns, 1) * columns, file.width)
        height = max(_TILE_CELLS // width, 1)
        height -= height % rows if height > rows else 0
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
