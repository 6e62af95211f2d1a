"""The ``.mg`` accessor. It only forwards, and loads nothing until a method is called."""

import importlib
import os
from typing import Any

import xarray as xr

import xmg


def _loaded(transform: Any) -> Any:
    return xmg.load_transform(transform) if isinstance(transform, str | os.PathLike) else transform


def _exports() -> Any:
    return importlib.import_module("xmg.io.exports.formats")


class _Shared:
    def __init__(self, obj: Any) -> None:
        self._obj = obj

    def to_zarr(self, url: Any, **options: Any) -> None:
        """Compute into a store that resumes. See `xmg.to_zarr`."""
        xmg.to_zarr(self._obj, url, **options)

    def to_geoeas(self, path: Any, **options: Any) -> None:
        """See `xmg.write_geoeas`. Like it, each export takes `overwrite` and `storage_options`."""
        xmg.write_geoeas(self._obj, path, **options)

    def to_csv(self, path: Any, **options: Any) -> None:
        """Write a block model: one row a cell, with its centroid and its size."""
        _exports().write_csv(self._obj, path, **options)

    def to_netcdf(self, path: Any, **options: Any) -> None:
        """Write NetCDF 4, with nested attributes as JSON text."""
        _exports().write_netcdf(self._obj, path, **options)

    def to_geotiff(self, path: Any, **options: Any) -> None:
        """Write a 2D grid with its coordinate system, one named band a statistic."""
        _exports().write_geotiff(self._obj, path, **options)

    def to_vtk(self, path: Any, **options: Any) -> None:
        """Write a grid (``.vts``) or points (``.vtu``) for ParaView."""
        _exports().write_vtk(self._obj, path, **options)

    def grade_tonnage(self, **options: Any) -> xr.Dataset:
        """See `xmg.grade_tonnage`."""
        return xmg.grade_tonnage(self._obj, **options)


@xr.register_dataset_accessor("mg")
class DatasetAccessor(_Shared):
    """``ds.mg``. A table or chain may be given as the path of its file, or of a store with one."""

    def postmg(self, table: Any, **options: Any) -> xr.Dataset:
        """See `xmg.postmg`."""
        return xmg.postmg(self._obj, _loaded(table), **options)

    def postmvmg(self, chain: Any, **options: Any) -> xr.Dataset:
        """See `xmg.postmvmg`."""
        return xmg.postmvmg(self._obj, _loaded(chain), **options)

    def plot(self, **selection: Any) -> Any:
        """Maps of the main variables. See `xmg.plot.overview`."""
        return xmg.plot.overview(self._obj, **selection)


@xr.register_dataarray_accessor("mg")
class DataArrayAccessor(_Shared):
    """``da.mg``."""

    def backtransform(self, table: Any) -> xr.DataArray:
        """Scores to values, lazily. Of a kriged mean this gives the median, not the mean."""
        return _loaded(table).inverse(self._obj)

    def postsim(self, **options: Any) -> xr.Dataset:
        """See `xmg.postsim`."""
        return xmg.postsim(self._obj, **options)
