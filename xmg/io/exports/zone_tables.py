"""The result of `aggregate` as a table with one row a zone, and as polygons with those columns."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from xmg.core.errors import InputError, ignoring, optional
from xmg.core.metadata import TIME, VARIABLE, ZONE
from xmg.core.quantities import quantities_of
from xmg.geometry.longitudes import areas_of, shapely_module
from xmg.geometry.polygons import geometries_by, polygons_among
from xmg.io.exports.flat import columns_of, repeats_another
from xmg.resources.zone_statistics import ZONE_OUTPUTS
from xmg.space.axes import axis_names

_UNITS = {"units": "local_mean", "tonnage_units": "tonnage", "metal_units": "metal"}


def is_by_zone(result: xr.Dataset | xr.DataArray) -> bool:
    return ZONE in result.dims and not axis_names(result)


def zone_table(totals: xr.Dataset) -> pd.DataFrame:
    """The result of `MultiGaussian.aggregate` with one row a zone. It is computed now.

    Parameters
    ----------
    totals : Dataset
        Along `zone`.

    Returns
    -------
    DataFrame
        Indexed by zone, so that it joins the GeoDataFrame that gave them; along time, by zone and
        time. Each variable, quantile and cutoff has a column, such as ``prob_above_500``, and the
        last ones state the units.

    Examples
    --------
    >>> samples = xmg.datasets.clustered().samples
    >>> fitted = xmg.MultiGaussian.fit(samples, "gold")
    >>> totals = fitted.aggregate(xmg.grid_around(samples, 100), by=..., cutoffs=[1])
    >>> xmg.zone_table(totals).loc["all", ["prob_above_1", "tonnage", "tonnage_units"]].tolist()
    [np.float64(1.0), np.float64(800000.0), 'm2']
    """
    if not isinstance(totals, xr.Dataset) or not is_by_zone(totals):
        raise InputError("zone_table takes a Dataset along zone. Give the result of aggregate.")
    totals = totals.compute()
    rows = {dim: totals.sizes[dim] for dim in (ZONE, TIME) if dim in totals.dims}

    def by_row(array: xr.DataArray) -> Any:
        return array.variable.to_base_variable().set_dims(rows).values.ravel()

    labels = [name for name, coord in totals.coords.items() if coord.dims == (ZONE,)]
    labels += ["steps"] * ("steps" in totals.coords)
    columns: dict[Any, Any] = {name: by_row(totals[name]) for name in labels if name != ZONE}
    for name in dict.fromkeys([*(name for name in ZONE_OUTPUTS if name in totals), *totals]):
        for heading, column in columns_of(totals[name], rows):
            if not repeats_another(column) or VARIABLE not in totals.dims:
                columns[heading] = by_row(column)
    for heading, name in _UNITS.items():
        quantities = quantities_of(totals[name]) if name in totals else []
        for quantity in (quantity for quantity in quantities if quantity.units):
            columns[f"{heading}_{quantity.name}" if len(quantities) > 1 else heading] = (
                quantity.units
            )
    if TIME not in rows:
        return pd.DataFrame(columns, totals.get_index(ZONE))
    return pd.DataFrame(columns, pd.MultiIndex.from_product([totals.get_index(d) for d in rows]))


def write_geopackage(table: pd.DataFrame, polygons: Any, path: Path) -> None:
    """The index of `polygons` names the zones. Rows that share a name become one shape."""
    geopandas = optional("geopandas", "geo", "Writing GeoPackage")
    shapely = shapely_module()
    shapes = []
    for rows in geometries_by(polygons, polygons.index).values():
        parts = polygons_among(rows)
        shapes.append(shapely.multipolygons(shapely.get_parts(areas_of(parts))) if parts else None)
    columns = table.reset_index().rename(columns=_told_apart(table))
    frame = geopandas.GeoDataFrame(columns, geometry=shapes, crs=polygons.crs)
    with ignoring("'crs' was not provided"):
        frame.to_file(path, driver="GPKG", layer="zones", engine="pyogrio")


def _told_apart(table: pd.DataFrame) -> dict[str, str]:
    """GeoPackage takes headings that differ only in their case, as for Co and CO, to be one."""
    folded = pd.Series(table.columns.str.casefold(), table.columns)
    earlier = folded.groupby(folded).cumcount()
    return {name: f"{name}_{count + 1}" for name, count in earlier.items() if count}
