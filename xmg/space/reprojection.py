"""Puts samples and targets on one map."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array, Labelled
from xmg.core.errors import InputError, advice, warn
from xmg.core.metadata import CONVERTED, DOMAIN, GRID_MAPPING, REPEATS
from xmg.core.units import is_same_length, unit_of
from xmg.core.values import mapping_names
from xmg.space.axes import (
    AZIMUTH,
    ORIGIN,
    Located,
    as_xy,
    axes_of,
    axis,
    axis_names,
    in_degrees,
    with_depth_as_z,
)
from xmg.space.crs import (
    WGS84,
    Crs,
    mapping_for,
    mapping_of,
    parsed,
    system_of,
    title_of,
    with_system,
)
from xmg.space.frames import GLOBE, SEEN_IN, Frame
from xmg.space.projections import (
    DISTORTION,
    Projection,
    distortion_of,
    local_system,
    nearest_turn,
    warn_of_distortion,
)
from xmg.space.targets import Target, to_grid

_KEPT = ("long_name", REPEATS, CONVERTED)  # of the attributes of points that are projected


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


def geoframe_system(frame: pd.DataFrame) -> str | None:
    """None for a local one, as from CAD; and for GeoJSON in metres, which claims to be degrees."""
    if frame.crs is None or (frame.crs.is_geographic and np.abs(frame.total_bounds).max() > 400):
        return None
    return None if frame.crs.is_engineering else str(frame.crs.to_wkt())


def _geoframe_points(frame: pd.DataFrame, flat: bool) -> xr.Dataset:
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
    system = geoframe_system(frame)
    return points if system is None else with_system(points, system)


def as_target(target: Any, values: Labelled | None = None, quiet: bool = False) -> Any:
    """A Dataset or DataArray whose `Target` gives its cells in the frame of the values.

    One that states no system, or no unit, takes theirs.
    """
    is_3d = values is not None and "z" in axis_names(values)
    if is_geoframe(target):
        target = _geoframe_points(target, flat=values is not None and not is_3d)
    Target.as_given(target)
    if values is None:
        return target
    samples = Frame.of(values)
    if samples.system is None or samples.degrees:
        Target.in_lengths(target)
    if samples.degrees:
        return target
    seen = _completed(with_depth_as_z(target) if is_3d else target, values, samples)
    frame = samples.levelled
    if is_3d and "z" in axis_names(seen):
        seen, frame = _with_direction_of_z(seen, values, frame)
    before = axis(seen, "x").attrs.get(SEEN_IN)
    axis(seen, "x").attrs[SEEN_IN] = frame
    cells = Target.of(seen)
    projection = None if cells.projection is None else cells.projection.projection
    if projection is None or before == frame:
        return seen
    bounds = cells.bounds()
    if not np.isfinite(bounds).all():
        raise InputError(
            f"Some of the target lies beyond the samples' map, {title_of(projection.target)}. Cut "
            "it to their area, and check that longitude and latitude are not swapped."
        )
    if quiet:
        return seen
    projection.warn_of_guess()
    moved = np.abs(bounds - Target.as_given(seen).bounds())[:, :2].max() > 1e-3
    if moved and not in_degrees(target) and not frame.globe:
        warn(
            f"The samples are in {title_of(projection.target)}, and the target in "
            f"{title_of(projection.source)}. Its cells are transformed to their system, where "
            "ranges and angles apply. ",
            advice("Project the samples with {to_crs} to work in the target's."),
        )
    return seen


def _completed(target: Located, values: Labelled, samples: Frame) -> Located:
    """A copy that states the samples' system and units where it had none of its own."""
    target_frame = Frame.of(target)
    result = target.copy(deep=False)
    if samples.system is not None and mapping_of(target) is None:
        system = target_frame.system
        mapping = mapping_of(values) if system is None else mapping_for(system)
        result = result.assign_coords({GRID_MAPPING: mapping})
    if target_frame.unit is not None:
        return result
    x, y, *z = (coord.attrs for coord in axes_of(result))
    units = [(attrs, samples.unit) for attrs in (x, y) if not target_frame.degrees]
    if target_frame.z_unit is None:
        units += [(attrs, samples.z_unit or samples.unit) for attrs in z]
    # Metres go without saying, so the headings of a plain grid's tables stay plain.
    plain = all(unit_of(unit) == unit_of("m") for _, unit in units if unit)
    if samples.system or target_frame.z_unit or not plain:
        for attrs, unit in units:
            attrs.update({"units": unit} if unit else {})
    return result


def _with_direction_of_z(target: Located, values: Labelled, frame: Frame) -> tuple[Located, Frame]:
    """Where only one side says that its z is a depth, the other's numbers may show that it is too.

    Otherwise a target follows the samples, and samples have heights.
    """
    target_frame, samples = Frame.of(target), Frame.of(values)
    if {target_frame.down, samples.down} != {True, None}:
        return target, frame
    levels = axis(target, "z").values * abs(target_frame.z_onto(samples))
    sampled = axis(values, "z").values

    def meets(numbers: Array) -> bool:
        return bool(numbers.min() <= np.nanmax(sampled) and numbers.max() >= np.nanmin(sampled))

    if target_frame.down is None:
        opposite = meets(-levels) and not meets(levels)
        axis(target, "z").attrs["positive"] = "up" if opposite else "down"
    elif meets(levels) and not meets(-levels):
        warn(
            "The target's z is a depth, and the samples' z is taken as one too, since as a height "
            'it would miss the target. Confirm it with samples.z.attrs["positive"] = "down".'
        )
        return target, replace(frame, down=True)
    return target, frame


def frame_beside(source: Labelled, frame: Frame, name: str) -> Frame:
    """That of a raster or a shape, which takes what it does not state from a target's samples."""
    if system_of(source) is None and frame.degrees:
        raise InputError(
            f"The samples state no coordinate system, and {name} is in degrees. ",
            advice("Give theirs with {crs}."),
        )
    completed = frame.completed_by(Frame.for_distances(source))
    if projection := Projection.between(system_of(source), completed.system):
        projection.warn_of_guess()
    return replace(completed, globe=False)


def in_system(points: xr.Dataset, crs: Crs | None) -> xr.Dataset:
    """Points on the map of a grid: projected to it, or taken to be in it if they state no system.

    Degrees are no map, and points in 3D or on the globe keep their own.
    """
    if crs is None or parsed(crs).is_geographic:
        return points
    frame, system = Frame.of(points), parsed(crs).to_wkt()
    if frame.system is None:
        return points.assign_coords({GRID_MAPPING: mapping_for(crs)})
    wanted = Frame.of_system(system)
    on_globe = frame.globe and is_same_length(frame.unit, wanted.unit)
    stays = "z" in points.coords or on_globe or not Projection.between(frame.system, system)
    return points if stays else projected(points, wanted)


def on_a_map(points: xr.Dataset) -> xr.Dataset:
    """Points in degrees go to a map around them; or to the globe, if that map distorts them."""
    if not in_degrees(points):
        return points
    stated = points if system_of(points) else with_system(points, WGS84)
    on_earth = projected(stated.drop_vars("z", errors="ignore"), Frame.of_system(WGS84))
    system = parsed(local_system(on_earth.x.values, on_earth.y.values)).to_wkt()
    mapped = projected(stated, Frame.of_system(system))
    distortion = distortion_of(system, mapped.x.values, mapped.y.values)
    if distortion > DISTORTION and "z" not in mapped.coords:
        mapped.x.attrs[GLOBE] = "true"
    else:
        warn_of_distortion(system, distortion, "The samples")
    return mapped


def projected(points: Located, frame: Frame) -> Located:
    """Points in another frame. What they do not state, they are taken to share with it."""
    point_frame = Frame.of(points).completed_by(frame)
    frame = frame.with_z_direction_from(point_frame)
    conversion = point_frame.onto(frame)
    z_scale = point_frame.z_onto(frame) if "z" in axis_names(points) else 1.0
    if conversion is None and z_scale == 1:
        return points
    result = as_xy(points)
    columns = {name: result[name].values for name in "xyz" if name in result.coords}
    if conversion is not None:
        if result.x.dims != result.y.dims:
            raise InputError("A grid cannot change its coordinate system here. Leave crs out.")
        if conversion.projection is not None:
            conversion.projection.warn_of_guess()
        columns["x"], columns["y"] = conversion(result.x.values, result.y.values)
    if conversion is not None and not (mapped := np.isfinite(columns["x"] + columns["y"])).all():
        row = int(mapped.argmin())
        raise InputError(
            f"Row {row + 1}, at ({result.x.values[row]:g}, {result.y.values[row]:g}), is not on "
            f"the map of {title_of(str(frame.system))}. Check its coordinates, and their system."
        )
    if "z" in columns:
        columns["z"] = columns["z"] * z_scale
    moved = xr.Dataset(
        coords={name: (result[name].dims, column) for name, column in columns.items()}
    )
    for name in columns:
        moved[name].attrs = {k: v for k, v in result[name].attrs.items() if k in _KEPT}
    return result.drop_vars(mapping_names(result)).assign_coords(with_frame(moved, frame).coords)


def with_frame(points: xr.Dataset, frame: Frame) -> xr.Dataset:
    """Samples or a grid on x and y, marked as being in this frame."""
    mapped = points if frame.system is None else with_system(points, frame.system)
    return with_axes_marked(mapped, frame)


def with_axes_marked(points: xr.Dataset, frame: Frame) -> xr.Dataset:
    """With the frame's units and its direction of z. Their coordinate system stays as it is."""
    marked = points.copy(deep=False)
    for name, unit in zip("xyz", (frame.unit, frame.unit, frame.z_unit or frame.unit)):
        if unit is not None and name in marked.coords:
            marked[name].attrs["units"] = unit
    if "z" in marked.coords and (frame.down or "positive" in marked.z.attrs):
        marked.z.attrs["positive"] = "down" if frame.down else "up"
    return marked


def on_axes_of(grid: Labelled, points: Located) -> Located:
    """Points with x and y as the grid's own axes count them: in its system, and turned with it."""
    frame = Frame.of(grid).completed_by(Frame.of(points))
    points = as_xy(projected(points, replace(frame, down=bool(frame.down))))
    if frame.degrees:  # in the grid's own convention of longitude
        longitudes = nearest_turn(points.x.values, axis(grid, "x").values)
        points = points.assign_coords(x=points.x.copy(data=longitudes).variable)
    attrs = axis(grid, "x").attrs
    if AZIMUTH not in attrs:
        return points
    x, y = to_grid(points.x.values, points.y.values, attrs[AZIMUTH], attrs[ORIGIN])
    return points.assign_coords(x=points.x.copy(data=x).variable, y=points.y.copy(data=y).variable)
