"""Puts samples and targets on one map."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array, Labelled
from xmg.core.errors import InputError, advice, warn
from xmg.core.metadata import DOMAIN, GRID_MAPPING, REPEATS
from xmg.core.values import mapping_names
from xmg.space.axes import AZIMUTH, ORIGIN, Located, as_xy, axis, axis_names, in_degrees
from xmg.space.crs import (
    Crs,
    Projection,
    mapping_for,
    mapping_of,
    parsed,
    system_of,
    title_of,
    with_system,
)
from xmg.space.targets import SEEN_IN, Target, to_grid

_KEPT = ("long_name", REPEATS)  # of the attributes of points that are projected


def is_geoframe(source: object) -> bool:
    """A GeoDataFrame or a GeoSeries, told without importing geopandas."""
    return isinstance(source, pd.DataFrame | pd.Series) and hasattr(type(source), "total_bounds")


def point_columns(frame: pd.DataFrame, source_name: str) -> dict[str, Array]:
    """x, y, and z if every point has one."""
    shapes = frame.geometry
    single = (shapes.geom_type == "MultiPoint") & (shapes.count_geometries() == 1)
    shapes = shapes.where(~single, shapes.get_geometry(0))
    wrong = ((shapes.geom_type != "Point") | shapes.is_empty).to_numpy()
    if wrong.any():
        shape = shapes.iloc[wrong.argmax()]
        content = "no geometry" if shape is None or shape.is_empty else f"a {shape.geom_type}"
        raise InputError(
            f"{source_name}: row {wrong.argmax() + 1} has {content}, and a location is a point. "
            "Remove such rows, or take their centroids."
        )
    axes = "xyz" if len(shapes) and shapes.has_z.all() else "xy"
    return {name: getattr(shapes, name).to_numpy() for name in axes}


def frame_system(frame: pd.DataFrame) -> str | None:
    """GeoJSON counts as degrees unless it says otherwise, and is often written in metres."""
    if frame.crs is None or (frame.crs.is_geographic and np.abs(frame.total_bounds).max() > 400):
        return None
    return str(frame.crs.to_2d().to_wkt())


def _of_frame(frame: pd.DataFrame, flat: bool) -> xr.Dataset:
    located = point_columns(frame, "The target")
    dim = frame.index.name if frame.index.name not in (None, *located) else "sample"
    coords = {name: (dim, column) for name, column in located.items() if name != "z" or not flat}
    coords[dim] = dim, frame.index.to_flat_index().to_numpy()
    table = frame.drop(columns=frame.geometry.name) if frame.ndim == 2 else {}
    variables = {str(n): (dim, column.to_numpy()) for n, column in table.items() if n not in coords}
    points = xr.Dataset(variables, coords)
    # So that results keep the names of the stations.
    words = [name for name, column in points.items() if column.dtype == object and name != DOMAIN]
    points = points.set_coords(words)
    system = frame_system(frame)
    return points if system is None else with_system(points, system)


def as_target(target: Any, values: Labelled | None = None, quiet: bool = False) -> Any:
    """A Dataset or DataArray whose `Target` gives its cells in the coordinates of the values.

    One that states no system takes theirs.
    """
    if is_geoframe(target):
        target = _of_frame(target, flat=values is not None and "z" not in axis_names(values))
    Target.of(target)
    if values is None:
        return target
    wanted = system_of(values)
    target_system = system_of(target)
    if wanted is None or in_degrees(values) or axis(target, "x").attrs.get(SEEN_IN) == wanted:
        Target.in_lengths(target)
        return target
    if mapping_of(target) is None:
        mapping = mapping_of(values) if target_system is None else mapping_for(target_system)
        target = target.assign_coords({GRID_MAPPING: mapping})
    projection = Projection.between(target_system, wanted)
    if projection is None:
        return target
    seen = target.copy(deep=False)
    axis(seen, "x").attrs[SEEN_IN] = wanted
    bounds = Target.of(seen).bounds()
    if not np.isfinite(bounds).all():
        raise InputError(
            f"Some of the target lies beyond the samples' map, {title_of(wanted)}. Cut it to their "
            "area, and check that longitude and latitude are not swapped."
        )
    moved = np.abs(bounds - Target.of(target).bounds()).max() > 1e-3
    if moved and not quiet and not in_degrees(target):
        warn(
            f"The samples are in {title_of(wanted)}, and the target in "
            f"{title_of(str(target_system))}. Its cells are transformed to their system, where "
            "ranges and angles apply. ",
            advice("Project the samples with {to_crs} to work in the target's."),
        )
    return seen


def projection_onto(
    source: Labelled, system: str | None, degrees: bool, name: str
) -> Projection | None:
    """From the coordinates of a target to those of something in `system`."""
    source_system = system_of(source)
    if source_system is None and degrees:
        raise InputError(
            f"The samples state no coordinate system, and {name} is in degrees. ",
            advice("Give theirs with {crs}."),
        )
    return Projection.between(source_system, system or axis(source, "x").attrs.get(SEEN_IN))


def in_system(points: xr.Dataset, crs: Crs | None) -> xr.Dataset:
    """Points on the map of a grid: projected to it, or taken to be in it if they state no system.

    Degrees are no map. Nor do points in 3D move, whose heights might need another unit.
    """
    if crs is None or parsed(crs).is_geographic:
        return points
    if system_of(points) is None:
        return points.assign_coords({GRID_MAPPING: mapping_for(crs)})
    return points if "z" in points.coords else projected(points, parsed(crs).to_wkt())


def projected(points: Located, system: str) -> Located:
    """Points in another system. Those that state none are left as they are."""
    projection = Projection.between(system_of(points), system)
    if projection is None:
        return points
    result = as_xy(points)
    if result.x.dims != result.y.dims:
        raise InputError("A grid cannot change its coordinate system here. Leave crs out.")
    east, north = projection(result.x.values, result.y.values)
    if not (np.isfinite(east) & np.isfinite(north)).all():
        row = int((~np.isfinite(east + north)).argmax())
        raise InputError(
            f"Row {row + 1}, at ({result.x.values[row]:g}, {result.y.values[row]:g}), is not on "
            f"the map of {title_of(system)}. Check its coordinates, and their system."
        )
    moved = xr.Dataset(coords={"x": (result.x.dims, east), "y": (result.y.dims, north)})
    for name in "xy":
        moved[name].attrs = {k: v for k, v in result[name].attrs.items() if k in _KEPT}
    return result.drop_vars(mapping_names(result)).assign_coords(with_system(moved, system).coords)


def on_axes_of(grid: Labelled, points: Located) -> Located:
    """Points with x and y as the grid's own axes count them: in its system, and turned with it."""
    system = system_of(grid)
    points = as_xy(points if system is None else projected(points, system))
    attrs = axis(grid, "x").attrs
    if AZIMUTH not in attrs:
        return points
    x, y = to_grid(points.x.values, points.y.values, attrs[AZIMUTH], attrs[ORIGIN])
    return points.assign_coords(x=points.x.copy(data=x).variable, y=points.y.copy(data=y).variable)
