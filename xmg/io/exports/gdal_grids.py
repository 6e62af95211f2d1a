"""Writes a map in any format that GDAL can, and proves each file by reading it back."""

import contextlib
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.errors import InputError, advice, ignoring, optional
from xmg.core.files import Options, Url, ending_of, refuse_existing, refusing_damage, replacing
from xmg.core.secrets import plain_url
from xmg.io.exports.flat import Flat
from xmg.io.rasters import opened_by_gdal
from xmg.space.crs import parsed, system_of
from xmg.space.targets import geotransform

# Those that GDAL would give to another format, or to none.
_DRIVERS = {".grd": "GS7BG", ".zmap": "ZMap", ".zmp": "ZMap", ".flt": "EHdr", ".sgrd": "SAGA"}
_PICTURES = ("PNG", "JPEG", "GIF", "BMP", "WEBP", "PDF", "KMLSUPEROVERLAY")  # which hold no values
_SURFER = ("GS7BG", "GSAG", "GSBG")
_SURFER_BLANK = 1.70141e38
_ROUNDING = 1e-5  # of the largest value, that a format may lose


def driver_for(path: Url) -> str | None:
    """GDAL's name for the format with this ending."""
    drivers = optional("rasterio.drivers", "geo", f"Writing {ending_of(path)}")
    ending = ending_of(path)
    driver = _DRIVERS.get(ending) or drivers.raster_driver_extensions().get(ending[1:])
    return None if driver in _PICTURES else driver


def map_profile(flat: Flat, form: str) -> dict[str, Any]:
    """The size and place of a 2D grid as rasterio takes them, with the northern row first."""
    rasterio = optional("rasterio", "geo", f"Writing {form}")
    flat.steps(form)
    if set(flat.dims) != {"x", "y"}:
        raise InputError(f"A {form} is a map. Select one level first, as in ds.isel(z=0).")
    system = system_of(flat.source)
    corner = geotransform(flat.source.isel(y=slice(None, None, -1)))
    return {
        "height": flat.shape[0],
        "width": flat.shape[1],
        "transform": rasterio.Affine.from_gdal(*corner),
        "crs": system and parsed(system).to_wkt(),
    }


def write_raster(
    obj: xr.Dataset | xr.DataArray,
    path: Url,
    *,
    driver: str | None = None,
    overwrite: bool = False,
    storage_options: Options = None,
) -> None:
    """Write a 2D grid as ESRI ASCII, Surfer, ZMAP or another of GDAL's formats.

    Most hold one map. So a result with several gets a file for each, such as
    ``gold_local_mean.asc`` for ``gold.asc``. A format that would move the cells or change their
    values is refused. Needs the ``geo`` extra.

    Parameters
    ----------
    obj : Dataset or DataArray
        A result on a 2D grid.
    path : path or URL
        The file to write. Its ending tells the format: ``.asc``, ``.grd`` for Surfer 7, ``.zmap``.
    driver : str, optional
        GDAL's name for another format, such as "GSAG" for Surfer's text.
    overwrite : bool, default False
        Replace files that are there, once the new ones are complete.
    storage_options : mapping, optional
        For fsspec, such as credentials. They are never stored or printed.
    """
    name = PurePosixPath(str(path).replace("\\", "/").partition("?")[0]).name
    folder, _, query = str(path).rpartition(name)
    with raster_files(obj, name, driver) as files:
        for file in files:
            refuse_existing(f"{folder}{file.name}{query}", overwrite, storage_options)
        for file in files:
            with replacing(f"{folder}{file.name}{query}", overwrite, storage_options) as scratch:
                shutil.copyfile(file, scratch)


@contextlib.contextmanager
def raster_files(
    obj: xr.Dataset | xr.DataArray, name: str, driver: str | None = None
) -> Iterator[list[Path]]:
    """With their side files, in a folder that lasts as long as the context."""
    driver = driver or driver_for(name)
    if driver is None:
        raise InputError(
            f"{plain_url(name)} has no ending that names a raster. ",
            advice("Use .asc, .grd or .zmap, or give {driver}."),
        )
    form = f"{driver} grid"
    flat = Flat.of(obj).numeric(form)
    profile = map_profile(flat, form)
    maps = xr.Dataset({str(i): column for i, column in enumerate(flat.columns.values())}).compute()
    stem, ending = Path(name).stem, Path(name).suffix
    with tempfile.TemporaryDirectory(prefix="xmg-") as folder:
        for heading, values in zip(flat.columns, maps.values()):
            label = "_" + re.sub(r"[^\w.+-]", "_", heading) if len(maps) > 1 else ""
            file = Path(folder, f"{stem}{label}{ending}")
            if file.exists():
                raise InputError(f"Two maps would both be named {file.name}. Rename {heading}.")
            _write_map(values.values[::-1].astype(float), file, driver, profile)
        yield sorted(Path(folder).iterdir())


def _write_map(values: Array, file: Path, driver: str, profile: dict[str, Any]) -> None:
    """In double precision, or else in single."""
    fault = f"cannot be written as {driver}"
    for dtype in ("float64", "float32"):
        try:
            with refusing_damage(file.name, fault, "Use to_geotiff."), ignoring():
                _copy(values, file, driver, {**profile, "dtype": dtype})
                _check(values, file, profile["transform"])
            return
        except InputError:
            if dtype == "float32":
                raise


def _copy(values: Array, file: Path, driver: str, profile: dict[str, Any]) -> None:
    import rasterio.shutil

    blank = _SURFER_BLANK if driver in _SURFER else -9999.0
    while driver not in _SURFER and (values <= blank).any() and blank > -1e30:
        blank = 10 * blank - 9
    options = {"SIGNIFICANT_DIGITS": 12} if driver == "AAIGrid" else {}
    with rasterio.Env(ZMAP_PIXEL_IS_POINT="TRUE"), rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", count=1, nodata=blank, **profile) as source:
            source.write(np.where(np.isnan(values), blank, values), 1)
        rasterio.shutil.copy(memory.name, file, driver=driver, **options)
    if driver == "ZMap":  # whose extents are then known for those of nodes
        file.write_bytes(file.read_bytes().replace(b"Created by GDAL", b"Written by xmg", 1))


def _check(values: Array, file: Path, transform: Any) -> None:
    with opened_by_gdal(str(file), None) as written:
        stored = written.read(1, masked=True).astype(float).filled(np.nan)
        corners = [(0, 0), (0, values.shape[0]), values.shape[::-1]]
        moved = [np.subtract(~transform * (written.transform * at), at) for at in corners]
    if np.abs(moved).max() > 1e-3:
        raise ValueError("it would move the cells, which may be rotated or not square")
    tolerance = _ROUNDING * np.abs(np.nan_to_num(values)).max()
    if not np.allclose(stored, values, 0, tolerance, equal_nan=True):
        raise ValueError("it would change the values")
