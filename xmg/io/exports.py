"""Results in other programs' formats. Each file appears only when it is whole."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.errors import InputError, optional
from xmg.core.files import Options, Url, replacing
from xmg.core.names import GRID_MAPPING, REALIZATION
from xmg.core.version import FORMAT
from xmg.io.flat import Flat, as_dataset
from xmg.io.stream import write_rows
from xmg.space.grids import geotransform
from xmg.space.targets import STEP, to_world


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

    Examples
    --------
    >>> xmg.write_geoeas(xmg.datasets.clustered().samples, "gold.dat")
    >>> list(xmg.read_samples("gold.dat"))
    ['gold', 'rock']
    """
    flat, geometry = Flat.of(obj, stack_realizations=True).numeric("GeoEAS"), []
    try:
        steps = [] if flat.target.azimuth else flat.steps("GeoEAS")
    except InputError:
        steps = []
    if steps:
        axes = [(flat.source.sizes[n], float(flat.source[n][0]), s) for n, s in zip("xyz", steps)]
        geometry = [
            *np.transpose([*axes, (1, 0.0, 1.0)][:3]).ravel(),
            flat.source.sizes.get(REALIZATION, 1),
        ]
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
    write_rows(
        path,
        "Written by xmg",
        names,
        slabs,
        geometry=geometry,
        overwrite=overwrite,
        options=storage_options,
    )


def inert(text: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return (
        f"'{text}"
        if isinstance(text, str) and text.lstrip(" ").startswith(tuple("=+-@\t\r"))
        else text
    )


def write_csv(
    obj: Any, path: Url, *, overwrite: bool = False, storage_options: Options = None
) -> None:
    flat = Flat.of(obj)
    source, target = flat.source, flat.target
    with (
        replacing(path, overwrite, storage_options) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as file,
    ):
        for number, (region, columns) in enumerate(flat.slabs()):
            table = list(zip("xyz"[: target.ndim], target.points(region).T))
            shape = dict(zip(flat.dims, (part.stop - part.start for part in region)))
            for name in [n for n in "xyz" if n in source.dims] if target.is_grid else ():
                axis = source[name]
                sizes = (
                    np.gradient(axis.values) if axis.size > 1 else [axis.attrs.get(STEP, np.nan)]
                )
                own = xr.Variable(name, sizes)[region[flat.dims.index(name)]]
                table.append((f"d{name}", own.set_dims(shape).values.ravel()))
            if "hole" in source.coords and source["hole"].dims == flat.dims:
                table.append(("hole", source["hole"].values[region]))
            table += zip(flat.columns, columns)
            frame = pd.DataFrame(
                {
                    i: list(map(inert, c.tolist())) if c.dtype.kind in "OUT" else c
                    for i, (_, c) in enumerate(table)
                }
            )
            header = number == 0 and [inert(name) for name, _ in table]
            frame.to_csv(file, header=header, index=False, float_format="%.12g")


def write_netcdf(
    obj: Any, path: Url, *, overwrite: bool = False, storage_options: Options = None
) -> None:
    optional("h5netcdf", "netcdf", "Writing NetCDF")
    dataset = as_dataset(obj).drop_encoding().assign_attrs(xmg_format=FORMAT)
    holders: list[Any] = [dataset, *dataset.variables.values()]
    for holder in holders:  # NetCDF has no nested attributes
        holder.attrs = {
            key: json.dumps(value)
            if isinstance(value, dict | bool | None)
            or (isinstance(value, list) and np.array(value).dtype == object)
            else value
            for key, value in holder.attrs.items()
        }
    with replacing(path, overwrite, storage_options) as scratch:
        # Threads of this process write it: a cluster's workers could not see the file.
        dataset.to_netcdf(scratch, engine="h5netcdf", compute=False).compute(scheduler="threads")


def write_geotiff(
    obj: Any, path: Url, *, overwrite: bool = False, storage_options: Options = None
) -> None:
    rasterio = optional("rasterio", "geo", "Writing GeoTIFF")
    flat = Flat.of(obj).numeric("GeoTIFF")
    flat.steps("GeoTIFF")
    if set(flat.dims) != {"x", "y"}:
        raise InputError("A GeoTIFF is a map. Select one level first, as in ds.isel(z=0).")
    source, (rows, width) = flat.source, flat.shape
    profile = {
        "driver": "GTiff",
        "height": rows,
        "width": width,
        "count": len(flat.columns),
        "dtype": "float64",
        "transform": rasterio.Affine.from_gdal(*geotransform(source.isel(y=slice(None, None, -1)))),
        "crs": source[GRID_MAPPING].attrs.get("crs_wkt")
        if GRID_MAPPING in source.variables
        else None,
        "nodata": np.nan,
        "compress": "deflate",
        "BIGTIFF": "IF_SAFER",
    }
    with (
        replacing(path, overwrite, storage_options) as scratch,
        rasterio.open(scratch, "w", **profile) as file,
    ):
        file.descriptions = tuple(flat.columns)
        for (y, x), columns in flat.slabs():
            bands = np.array(columns, float).reshape(len(columns), y.stop - y.start, -1)
            file.write(bands[:, ::-1], window=((rows - y.stop, rows - y.start), (x.start, x.stop)))


def write_vtk(
    obj: Any, path: Url, *, overwrite: bool = False, storage_options: Options = None
) -> None:
    """A structured grid of cells (.vts), or points (.vtu)."""
    from xml.sax.saxutils import escape

    vtk = optional("pyevtk.hl", "vtk", "Writing VTK")
    flat = Flat.of(obj).numeric("VTK")
    target, suffix = flat.target, ".vts" if flat.target.is_grid else ".vtu"
    if not str(path).endswith(suffix):
        raise InputError(
            f"ParaView knows this kind of file by its ending. End the name with {suffix}."
        )
    loaded = xr.Dataset(
        {str(i): column for i, column in enumerate(flat.columns.values())}
    ).compute()
    names = [
        escape(n, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()
        for n in flat.columns
    ]
    data = {
        name: np.ascontiguousarray(array.values, float)
        for name, array in zip(names, loaded.values())
    }
    with replacing(path, overwrite, storage_options) as scratch:
        stem = str(scratch.with_suffix(""))
        if not target.is_grid:
            vtk.pointsToVTK(stem, *target.points(target.everything).T.copy(), data=data)
            return
        edges = [_edges(flat.source, name) for name in "xyz"]
        x, y, z = np.meshgrid(*edges, indexing="ij")
        x, y = to_world(x, y, target.azimuth, target.origin)
        shape = [len(each) - 1 for each in edges]
        vtk.gridToVTK(
            stem, x, y, z, cellData={n: a.reshape(shape[::-1]).T for n, a in data.items()}
        )


def _edges(source: xr.Dataset, name: str) -> Any:
    centres = np.atleast_1d(source[name].values if name in source.coords else 0.0)
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5]) * (
            source[name].attrs.get(STEP, 1) if name in source.coords else 1
        )
    middles = (centres[:-1] + centres[1:]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


# Each format's usual ending, and its writer.
FORMATS: dict[str, tuple[str, Callable[..., None]]] = {
    "geoeas": (".out", write_geoeas),
    "csv": (".csv", write_csv),
    "netcdf": (".nc", write_netcdf),
    "geotiff": (".tif", write_geotiff),
    "vtk": (".vts", write_vtk),
}
