"""A block model as CSV: one row a cell."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.compute import graph
from xmg.core.checks import Array
from xmg.core.files import Options, Url, replacing
from xmg.core.labels import cell_text
from xmg.core.values import as_dataset
from xmg.io.exports.flat import Flat
from xmg.samples.censoring import below_limit, flag_names
from xmg.space.axes import STEP, even_step, in_degrees, step_of


def inert(text: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return (
        f"'{text}"
        if isinstance(text, str) and text.lstrip(" ").startswith(tuple("=+-@\t\r"))
        else text
    )


def write_csv(
    obj: xr.Dataset | xr.DataArray,
    path: Url,
    *,
    overwrite: bool = False,
    storage_options: Options = None,
) -> None:
    """Write a block model as CSV: one row a cell, with its centroid and its size.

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
    flat = Flat.of(_with_limits_as_text(obj))
    legends = flat.legends
    with (
        replacing(path, overwrite, storage_options) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as file,
    ):
        for number, (region, values) in enumerate(flat.slabs()):
            named = [(n, _named(v, legends.get(n))) for n, v in zip(flat.columns, values)]
            names, columns = zip(*_describing_cells(flat, region), *named, *_labels(flat, region))
            frame = pd.DataFrame(dict(enumerate(map(_inert_column, columns))))
            header = list(map(inert, names)) if number == 0 else False
            frame.to_csv(file, header=header, index=False, float_format="%.12g")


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
