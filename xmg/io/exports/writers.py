"""Writes a result as CSV, GeoEAS, GeoTIFF, NetCDF or VTK."""

import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import xarray as xr

from xmg.compute import graph
from xmg.core.checks import Array
from xmg.core.errors import InputError, optional
from xmg.core.files import Options, Url, replacing, write_text
from xmg.core.labels import cell_text
from xmg.core.metadata import REALIZATION, TIME
from xmg.core.values import as_dataset
from xmg.core.version import FORMAT
from xmg.io.exports.cf import for_gdal, writable
from xmg.io.exports.flat import Flat, comes_last, each_time
from xmg.io.exports.gdal_grids import map_profile, write_raster
from xmg.io.exports.zone_tables import is_by_zone, zone_table
from xmg.io.gslib.stream import write_rows
from xmg.samples.censoring import below_limit, flag_names
from xmg.space.axes import STEP, even_step, in_degrees, step_of
from xmg.space.frames import Frame
from xmg.space.targets import to_world


def inert(text: object) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(text, str) and text.lstrip(" ").startswith(tuple("=+-@\t\r")):
        return f"'{text}"
    return text


def write_csv(
    obj: xr.Dataset | xr.DataArray,
    path: Url,
    *,
    skip_empty: bool = False,
    overwrite: bool = False,
    storage_options: Options = None,
) -> None:
    """Write a block model as CSV: one row a cell, with its centroid and its size.

    It has any `share`, `domain` and class; the `azimuth` of a rotated grid; and with a `density`,
    each cell's `tonnes`. The result of `aggregate` gets one row a zone, as from `zone_table`.
    A result along time gets those rows for each time.

    Parameters
    ----------
    obj : Dataset or DataArray
        A result, on a grid, on points or by zone.
    path : path or URL
        The file to write.
    skip_empty : bool, default False
        Leave out the cells that have no estimate.
    overwrite : bool, default False
        Replace a file that is there, once the new one is complete.
    storage_options : mapping, optional
        For fsspec, such as credentials. They are never stored or printed.
    """
    if is_by_zone(as_dataset(obj)):
        table = zone_table(as_dataset(obj))
        kept = table[table["missing"] < 1] if skip_empty and "missing" in table else table
        write_text(path, csv_text(kept.reset_index()), overwrite, storage_options)
        return
    maps = each_time(as_dataset(_with_limits_as_text(obj)))
    slabs = (slab for date, one in maps for slab in _csv_slabs(one, date, skip_empty))
    with (
        replacing(path, overwrite, storage_options) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as file,
    ):
        for number, (names, frame) in enumerate(slabs):
            header = list(map(inert, names)) if number == 0 else False
            frame.to_csv(file, header=header, index=False, float_format="%.12g")


def _csv_slabs(
    result: xr.Dataset, date: str | None, skip_empty: bool
) -> Iterator[tuple[Sequence[str], pd.DataFrame]]:
    """The headings, and some rows."""
    flat = Flat.of(result).with_tonnes()
    legends = flat.legends
    for region, values in flat.slabs():
        named = [(n, _named(v, legends.get(n))) for n, v in zip(flat.columns, values)]
        if flat.target.azimuth and "azimuth" not in flat.columns:
            named.append(("azimuth", np.full(len(values[0]), flat.target.azimuth)))
        dated = [] if date is None else [(TIME, np.full(len(values[0]), date))]
        every = [*dated, *_describing_cells(flat, region), *named, *_labels(flat, region)]
        names, columns = zip(*sorted(every, key=lambda column: comes_last(column[0])))
        frame = pd.DataFrame(dict(enumerate(map(_inert_column, columns))))
        if skip_empty:
            frame = frame[~np.all([*map(pd.isna, itertools.compress(values, flat.results))], 0)]
        yield names, frame


def csv_text(table: pd.DataFrame) -> str:
    """Of a table of totals."""
    safe = table.map(inert).rename(columns=inert)
    return safe.to_csv(index=False, float_format=_in_full, lineterminator="\n")


def _in_full(number: float) -> str:
    return f"{number:.0f}" if 1e8 <= abs(number) < 1e16 else f"{number:.8g}"


def _with_limits_as_text(obj: xr.Dataset | xr.DataArray) -> xr.Dataset | xr.DataArray:
    """``<0.01`` for a sample below its detection limit, as `read_samples` takes it."""
    if not flag_names(obj):
        return obj
    table = as_dataset(obj).copy()
    for name, column in list(table.items()):
        if (below := below_limit(column)) is not None:
            numbers = np.where(column.isnull(), "", np.char.mod("%.12g", column.values))
            text = np.char.add(np.where(below, "<", ""), numbers).astype(object)
            table[name] = column.copy(data=text)
    return table.drop_vars(flag_names(table))


def _named(column: Array, legend: dict[float, str] | None) -> Array:
    if legend is None:
        return column
    index, codes = pd.factorize(column)
    return np.array([*(legend.get(code, cell_text(code)) for code in codes), ""], object)[index]


def _inert_column(column: Array) -> Any:
    return list(map(inert, column.tolist())) if column.dtype.kind in "OUT" else column


def _describing_cells(flat: Flat, region: graph.Region) -> list[tuple[str, Array]]:
    """The columns before the values: the centroid, a grid cell's size, and a sample's hole."""
    source, target = flat.source, flat.target
    names = ["longitude", "latitude", "z"] if in_degrees(source) else "xyz"
    columns = list(zip(names[: target.ndim], target.points(region).T))
    if target.is_grid:
        columns += [(f"d{n}", _cell_sizes(flat, region, n)) for n in "xyz" if n in source.dims]
    if "hole" in source.coords and source["hole"].dims == flat.dims:
        columns.append(("hole", source["hole"].values[region]))
    return columns


def _labels(flat: Flat, region: graph.Region) -> list[tuple[str, Array]]:
    """The other coordinates of points, such as the names of stations."""
    written = {*"xyz", "hole", *flat.columns, *flag_names(flat.source)}
    return [
        (str(name), coord.values[region])
        for name, coord in flat.source.coords.items()
        if len(flat.dims) == 1 and coord.dims == flat.dims and name not in written
        if not isinstance(flat.source.indexes.get(name), pd.MultiIndex) or name not in flat.dims
    ]


def _cell_sizes(flat: Flat, region: graph.Region, name: str) -> Array:
    axis = flat.source[name]
    sizes: Any = np.gradient(axis.values) if axis.size > 1 else [np.nan]
    if even_step(axis) if axis.size > 1 else STEP in axis.attrs:
        sizes = np.full(axis.size, step_of(axis))
    inside = xr.Variable(name, sizes)[region[flat.dims.index(name)]]
    shape = {dim: part.stop - part.start for dim, part in zip(flat.dims, region)}
    return inside.set_dims(shape).values.ravel()


def write_geoeas(
    obj: xr.Dataset | xr.DataArray,
    path: Url,
    *,
    overwrite: bool = False,
    storage_options: Options = None,
) -> None:
    """Write a grid or points as GeoEAS, with -999 for NaN, a slab at a time.

    A grid goes x fastest and ascending, with its geometry on line 2 and realizations one after
    another. Points, and rotated or uneven grids, get columns of map coordinates instead.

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

    Examples
    --------
    >>> xmg.write_geoeas(xmg.datasets.clustered().samples, "gold.dat")
    >>> list(xmg.read_samples("gold.dat"))
    ['gold', 'rock']
    """
    flat = Flat.of(obj, stack_realizations=True).numeric("GeoEAS")
    geometry = []
    try:
        steps = [] if flat.target.azimuth else flat.steps("GeoEAS")
    except InputError:
        steps = []
    if steps:
        axes = [(flat.source.sizes[n], float(flat.source[n][0]), s) for n, s in zip("xyz", steps)]
        lattice = np.transpose([*axes, (1, 0.0, 1.0)][:3]).ravel()
        geometry = [*lattice, flat.source.sizes.get(REALIZATION, 1)]
    else:
        flat = Flat.of(obj)
    placed = 0 if steps else flat.target.ndim
    slabs = (
        np.column_stack(
            [*(flat.target.points(region).T[:placed] if placed else ()), *columns]
        ).astype(float)
        for region, columns in flat.slabs()
    )
    names = [*"xyz"[:placed], *flat.columns]
    legends = [f"{name}: {flat.legend_text(name)}" for name in flat.legends]
    title = " ".join("; ".join(["Written by xmg", *legends]).split())
    write_rows(path, title, names, slabs, geometry, overwrite=overwrite, options=storage_options)


def write_geotiff(
    obj: xr.Dataset | xr.DataArray,
    path: Url,
    *,
    overwrite: bool = False,
    storage_options: Options = None,
) -> None:
    """Write a 2D grid with its coordinate system, one named band a statistic and time.

    Parameters
    ----------
    obj : Dataset or DataArray
        A result on a 2D grid.
    path : path or URL
        The file to write.
    overwrite : bool, default False
        Replace a file that is there, once the new one is complete.
    storage_options : mapping, optional
        For fsspec, such as credentials. They are never stored or printed.
    """
    rasterio = optional("rasterio", "geo", "Writing GeoTIFF")
    flat = Flat.of(obj).numeric("GeoTIFF")
    rows = flat.shape[0]
    profile = {
        **map_profile(flat, "GeoTIFF"),
        "driver": "GTiff",
        "count": len(flat.columns),
        "dtype": "float64",
        "nodata": np.nan,
        "compress": "deflate",
        "BIGTIFF": "IF_SAFER",
    }
    with (
        replacing(path, overwrite, storage_options) as scratch,
        rasterio.open(scratch, "w", **profile) as file,
    ):
        file.descriptions = tuple(flat.columns)
        file.units = tuple(flat.units.values())
        file.update_tags(**{name: flat.legend_text(name) for name in flat.legends})
        for (y, x), columns in flat.slabs():
            bands = np.array(columns, float).reshape(len(columns), y.stop - y.start, -1)
            file.write(bands[:, ::-1], window=((rows - y.stop, rows - y.start), (x.start, x.stop)))


def write_netcdf(
    obj: xr.Dataset | xr.DataArray,
    path: Url,
    *,
    overwrite: bool = False,
    storage_options: Options = None,
) -> None:
    """Write NetCDF 4 as CF describes it, with nested attributes as JSON text.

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
    optional("h5netcdf", "netcdf", "Writing NetCDF")
    dataset = for_gdal(writable(obj)).drop_encoding().assign_attrs(xmg_format=FORMAT)
    for name in dataset.indexes:  # CF allows no blank in an axis
        dataset[name].encoding["_FillValue"] = None
    for name, variable in list(dataset.variables.items()):
        if variable.dtype.kind == "T":  # the text of Zarr 3
            dataset[name] = variable.astype(object)
    holders: list[Any] = [dataset, *dataset.variables.values()]
    for holder in holders:
        holder.attrs = {key: _flat_attribute(value) for key, value in holder.attrs.items()}
    with replacing(path, overwrite, storage_options) as scratch:
        # Threads of this process write it: a cluster's workers could not see the file.
        dataset.to_netcdf(scratch, engine="h5netcdf", compute=False).compute(scheduler="threads")


def _flat_attribute(value: object) -> Any:
    """NetCDF has no nested attributes, so those become JSON text."""
    nested_list = isinstance(value, list) and any(isinstance(v, dict | None) for v in value)
    if nested_list or isinstance(value, dict | bool | None):
        return json.dumps(value)
    return value


def write_vtk(
    obj: xr.Dataset | xr.DataArray,
    path: Url,
    *,
    overwrite: bool = False,
    storage_options: Options = None,
) -> None:
    """Write a grid (``.vts``) or points (``.vtu``) for ParaView.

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
    vtk = optional("pyevtk.hl", "vtk", "Writing VTK")
    flat = Flat.of(obj).numeric("VTK")
    target, suffix = flat.target, ".vts" if flat.target.is_grid else ".vtu"
    if not str(path).endswith(suffix):
        raise InputError(
            f"ParaView knows this kind of file by its ending. End the name with {suffix}."
        )
    lazy = xr.Dataset({str(i): column for i, column in enumerate(flat.columns.values())})
    loaded = lazy.compute()
    columns = zip(flat.columns, loaded.values())
    data = {_escaped(name): np.ascontiguousarray(array.values, float) for name, array in columns}
    legends = {
        _escaped(f"{column}: {name}"): np.array([code])
        for column, names in flat.legends.items()
        for code, name in names.items()
    }
    fields = {"fieldData": legends or None}
    z_scale = Frame.of(flat.source).z_to_height  # ParaView has one unit, and z up
    with replacing(path, overwrite, storage_options) as scratch:
        stem = str(scratch.with_suffix(""))
        if not target.is_grid:
            points = replace(target, z_scale=z_scale).points(target.everything)
            vtk.pointsToVTK(stem, *points.T.copy(), data=data, **fields)
            return
        edges = [_edges(flat.source, name) for name in "xyz"]
        x, y, z = np.meshgrid(*edges, indexing="ij")
        x, y = to_world(x, y, target.azimuth, target.origin)
        shape = [len(edge) - 1 for edge in edges]
        cells = {name: array.reshape(shape[::-1]).T for name, array in data.items()}
        vtk.gridToVTK(stem, x, y, z * z_scale, cellData=cells, **fields)


def _escaped(name: str) -> str:
    return escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()


def _edges(source: xr.Dataset, name: str) -> Any:
    centres = np.atleast_1d(source[name].values if name in source.coords else 0.0)
    if len(centres) == 1:
        has_step = name in source.coords and STEP in source[name].attrs
        return centres + np.array([-0.5, 0.5]) * (step_of(source[name]) if has_step else 1)
    middles = (centres[:-1] + centres[1:]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


# Each format's usual ending, and its writer.
FORMATS: dict[str, tuple[str, Callable[..., None]]] = {
    "geoeas": (".out", write_geoeas),
    "csv": (".csv", write_csv),
    "netcdf": (".nc", write_netcdf),
    "geotiff": (".tif", write_geotiff),
    "vtk": (".vts", write_vtk),
    "ascii": (".asc", write_raster),
    "surfer": (".grd", write_raster),
    "zmap": (".zmap", write_raster),
}
MAP_FORMATS = ("geotiff", "ascii", "surfer", "zmap")  # which hold no third dimension
