"""Stations in a NetCDF file or a store, as a table with one row for each station at each time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.dates import holds_dates
from xmg.core.errors import InputError
from xmg.core.files import Options, Url
from xmg.core.metadata import TIME
from xmg.core.secrets import plain_url
from xmg.core.units import stated
from xmg.core.values import decoded
from xmg.io.rasters import open_gridded
from xmg.io.tables.formats import open_table
from xmg.io.tables.rows import Hints
from xmg.io.tables.table import Table
from xmg.io.vectors import is_vector_file
from xmg.series.stations import long_table, with_axes_as_coordinates
from xmg.space.axes import in_degrees
from xmg.space.crs import WGS84, system_of
from xmg.space.targets import Target


def open_samples(
    source: Url | pd.DataFrame, hints: Hints, encoding: str | None,
    sheet: str | None, options: Options,
) -> Table:  # fmt: skip
    """As `open_table`, which takes every other format."""
    is_frame = isinstance(source, pd.DataFrame | pd.Series)
    is_table = is_frame or is_vector_file(source, options)
    arrays = None if is_table else open_gridded(source, options, loaded=True, any_raster=False)
    if arrays is None:
        return open_table(source, hints, encoding, sheet, options)
    return _as_table(arrays, plain_url(source))


def _as_table(arrays: xr.Dataset, origin: str) -> Table:
    arrays = with_axes_as_coordinates(arrays)
    if len(places := Target.as_given(arrays).dims) > 1:
        raise InputError(f"{origin} is a grid. Give samples: a table, or stations by times.")
    dated = [n for n, v in arrays.variables.items() if v.ndim == 1 and holds_dates(v.values)]
    time = next((name for name in dated if name in arrays.dims), None)
    if time is None and TIME in arrays.dims:
        time = TIME
    rows = arrays if time is None else long_table(arrays, str(time))[0]
    dim = places[0] if time is None else "sample"
    columns = {str(n): decoded(rows[n]) for n, v in rows.variables.items() if v.dims == (dim,)}
    axes = [name for name in "xy" if name in columns]
    frame = pd.DataFrame({name: _cells(columns[name]) for name in dict.fromkeys([*axes, *columns])})
    measured = [str(name) for name, array in arrays.items() if array.ndim == 2]
    measured = [name for name in measured if name in frame]
    if time is not None and measured:  # one row is left of a time at which no station reports
        reports = frame[measured].notna().any(axis=1)
        is_blank = ~reports.groupby(frame[time]).transform("any") & ~frame[time].duplicated()
        frame = frame[reports | is_blank]
    table = open_table(frame.reset_index(drop=True))
    in_file = {k: stated(columns[name].attrs.get("units")) for k, name in enumerate(frame)}
    degrees = in_degrees(arrays)
    units = {k: unit for k, unit in in_file.items() if unit and not (degrees and k < len(axes))}
    system = system_of(arrays) or (WGS84 if degrees else None)
    return replace(table, origin=origin, units=units, system=system, pointed=len(axes) == 2)


def _cells(column: xr.DataArray) -> np.ndarray:
    values = column.values
    return np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values
