"""The ``.mg`` accessor. It only forwards, and loads nothing until a method is called."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    import numpy as np

    from xmg.core.files import Url
    from xmg.explore.page import Explorer
    from xmg.transforms.contract import TableLike, TransformLike


def _loaded(transform: Any) -> Any:
    from xmg.io.transforms import load_transform

    return load_transform(transform) if isinstance(transform, str | os.PathLike) else transform


class _Shared:
    def __init__(self, obj: Any) -> None:
        self._obj = obj

    def to_zarr(self, url: Url, **options: Any) -> None:
        """Compute into a store that resumes. See `xmg.to_zarr`."""
        from xmg.io.store.writing import to_zarr

        to_zarr(self._obj, url, **options)

    def to_geoeas(self, path: Url, **options: Any) -> None:
        """See `xmg.write_geoeas`. Like it, each export takes `overwrite` and `storage_options`."""
        from xmg.io.exports.geoeas import write_geoeas

        write_geoeas(self._obj, path, **options)

    def to_csv(self, path: Url, **options: Any) -> None:
        """Write a block model: one row a cell, with its centroid and its size."""
        from xmg.io.exports.csv import write_csv

        write_csv(self._obj, path, **options)

    def to_netcdf(self, path: Url, **options: Any) -> None:
        """Write NetCDF 4, with nested attributes as JSON text."""
        from xmg.io.exports.netcdf import write_netcdf

        write_netcdf(self._obj, path, **options)

    def to_geotiff(self, path: Url, **options: Any) -> None:
        """Write a 2D grid with its coordinate system, one named band a statistic."""
        from xmg.io.exports.geotiff import write_geotiff

        write_geotiff(self._obj, path, **options)

    def to_vtk(self, path: Url, **options: Any) -> None:
        """Write a grid (``.vts``) or points (``.vtu``) for ParaView."""
        from xmg.io.exports.vtk import write_vtk

        write_vtk(self._obj, path, **options)

    def grade_tonnage(self, **options: Any) -> xr.Dataset:
        """See `xmg.grade_tonnage`."""
        from xmg.resources.grade_tonnage import grade_tonnage

        return grade_tonnage(self._obj, **options)


@xr.register_dataset_accessor("mg")
class DatasetAccessor(_Shared):
    """``ds.mg``. A table, chain or fitted model may be the path of its file, or of a store."""

    def postmg(self, table: TableLike | Url, **options: Any) -> xr.Dataset:
        """See `xmg.postmg`."""
        from xmg.post.univariate.postmg import postmg

        return postmg(self._obj, _loaded(table), **options)

    def postmvmg(self, chain: TransformLike | Url, **options: Any) -> xr.Dataset:
        """See `xmg.postmvmg`."""
        from xmg.post.multivariate.postmvmg import postmvmg

        return postmvmg(self._obj, _loaded(chain), **options)

    def explore(self, fitted: TransformLike | Url) -> Explorer:
        """A page on a kriged grid: any slice, any cutoff or quantile, any cell's distribution.

        A notebook shows it, and its ``save(url)`` writes one HTML file. A fitted model also brings
        its samples. A large grid is thinned, but each of its chunks is computed: store it first.
        """
        from xmg.explore.page import explore

        return explore(self._obj, _loaded(fitted))

    def plot(self, **selection: Any) -> np.ndarray:
        """Maps of the main variables. See `xmg.plot.overview`."""
        from xmg.plot.maps import overview

        return overview(self._obj, **selection)


@xr.register_dataarray_accessor("mg")
class DataArrayAccessor(_Shared):
    """``da.mg``."""

    def backtransform(self, table: TransformLike | Url) -> xr.DataArray:
        """Scores to values, lazily. Of a kriged mean this gives the median, not the mean."""
        from xmg.post.domains import backtransform

        return backtransform(self._obj, _loaded(table))

    def postsim(self, **options: Any) -> xr.Dataset:
        """See `xmg.postsim`."""
        from xmg.post.postsim import postsim

        return postsim(self._obj, **options)
