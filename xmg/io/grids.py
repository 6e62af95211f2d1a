"""Reads a grid from any file that holds one."""

import contextlib
import os
from collections.abc import Iterator, Sequence

import xarray as xr

from xmg.core.errors import InputError
from xmg.core.files import Options, Url
from xmg.core.secrets import plain_url
from xmg.io.cell_files import Source, geoeas_header
from xmg.io.gslib.grids import read_geoeas_grid, spooled_grid
from xmg.io.rasters import open_gridded
from xmg.io.tables.column_names import plan_pairs
from xmg.io.tables.columns import Uses


def read_grid(
    path: Url,
    grid: xr.Dataset | None = None,
    *,
    sizes: Sequence[str] = (),
    storage_options: Options = None,
) -> xr.Dataset:
    """Read a GeoEAS grid, a raster or a table of blocks into memory, with NaN for no data.

    Parameters
    ----------
    path : path or URL
        NetCDF, any raster that GDAL reads (with the ``geo`` extra), a table of the blocks' centres,
        or GeoEAS. There x runs fastest, then y and z, all ascending; further grids in the file are
        realizations; and -999 and below are no data.
    grid : Dataset, optional
        From `xmg.grid`, for GeoEAS. It is needed unless line 2 gives the counts, first centres and
        steps.
    sizes : list of str, optional
        A table's columns of block sizes along x, y and z, if their names are not the usual ones.
    storage_options : mapping, optional
        For fsspec, such as credentials. They are never stored or printed.

    Returns
    -------
    Dataset
        A variable for each column or band, on the grid; after `realization`, if the file holds
        several. A sub-blocked table gives the grid of its smallest blocks.

    Examples
    --------
    >>> xmg.write_geoeas(xmg.datasets.clustered().truth, "truth.out")
    >>> xmg.read_grid("truth.out").gold.shape
    (80, 100)
    """
    cells = _unless_geoeas(path, grid, sizes, storage_options)
    if cells is None:
        return read_geoeas_grid(path, grid, storage_options)
    return cells.compute(scheduler="threads")


@contextlib.contextmanager
def opened_grid(path: Url, grid: xr.Dataset | None, options: Options) -> Iterator[xr.Dataset]:
    """As `read_grid`, but lazy where the format allows, for as long as the context lasts."""
    cells = _unless_geoeas(path, grid, (), options)
    opened = spooled_grid(path, grid, options) if cells is None else contextlib.nullcontext(cells)
    with opened as dataset:
        yield dataset


def _unless_geoeas(
    path: Url, grid: xr.Dataset | None, sizes: Sequence[str], options: Options
) -> xr.Dataset | None:
    if (gridded := open_gridded(path, options)) is not None:
        return gridded
    file = os.fspath(path)
    if header := geoeas_header(file, options):
        if grid is not None or len(header.geometry) >= 9 or not plan_pairs(header.names):
            return None
    elif grid is not None:
        raise InputError(
            f"{plain_url(file)} is not GeoEAS: line 2 must give the number of columns."
        )
    return Source(file, options, Uses(everything=True, is_3d=True), {"sizes": sizes}).on_own_grid()
