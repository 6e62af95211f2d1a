"""Polygons on the map, and the exact share of each cell that they cover, by shapely."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.compute import graph
from xmg.core.checks import Array, Labelled, choice
from xmg.core.errors import InputError, optional, warn
from xmg.core.labels import cell_text
from xmg.core.metadata import DOMAIN, SHARE, attrs_for
from xmg.space.axes import axes_of, in_degrees, step_of
from xmg.space.crs import Projection, parsed
from xmg.space.reprojection import frame_system, is_geoframe, projection_onto
from xmg.space.targets import Target, to_grid

_AT_ONCE = 16  # cells, whose shares are found one by one


def _shapely() -> ModuleType:
    return optional("shapely", "geo", "Working with polygons")


def is_polygons(shape: object) -> bool:
    if isinstance(shape, Labelled):
        return False
    return isinstance(shape, Polygons) or is_geoframe(shape) or hasattr(shape, "__geo_interface__")


@dataclass(frozen=True)
class Polygons:
    geometry: Any
    system: str | None
    name: str = "The polygon"

    @classmethod
    def of(cls, shape: Any, name: str = "The polygon") -> "Polygons":
        """Rings that cross themselves are mended, and polygons that overlap become one."""
        if isinstance(shape, Polygons):
            return shape
        shapely = _shapely()
        framed = is_geoframe(shape)
        parts = shape.geometry.dropna().to_numpy() if framed else [shapely.geometry.shape(shape)]
        pieces = shapely.get_parts(shapely.make_valid(shapely.force_2d(parts)))
        whole = shapely.union_all(pieces[shapely.area(pieces) > 0])
        if whole.is_empty:
            raise InputError(f"{name} has no area. Give polygons, not lines or points.")
        return cls(whole, frame_system(shape) if framed else None, name)

    def on_map_of(self, source: Labelled) -> Any:
        degrees = self.system is not None and parsed(self.system).is_geographic
        forward = projection_onto(source, self.system, degrees, self.name)
        geometry = self.geometry
        shapely = _shapely()
        if forward is not None:
            back = Projection(forward.target, forward.source)
            # Straight edges bend on another map.
            longest = np.ptp(np.reshape(geometry.bounds, (2, 2)), axis=0).max() / 500
            geometry = shapely.segmentize(geometry, longest)
            geometry = shapely.transform(geometry, lambda xy: np.column_stack(back(*xy.T)))
            if not np.isfinite(geometry.bounds).all():
                raise InputError(f"{self.name} reaches beyond the target's map. Clip it first.")
            geometry = shapely.make_valid(geometry)
        if in_degrees(source) and axes_of(source)[0].max() > 180:  # longitudes from 0 to 360
            shifted = shapely.transform(geometry, lambda xy: xy + np.array([360, 0]))
            geometry = geometry.union(shifted)
        return geometry


def polygons_by(
    frame: pd.DataFrame, column: str, name: str = "The polygons"
) -> dict[str, Polygons]:
    """In the order of each label's first row. Rows with no label are left out."""
    if not is_geoframe(frame) or frame.ndim != 2:
        raise InputError("by names a column of a GeoDataFrame. Give one, or a mapping of shapes.")
    headings = frame.columns.drop(frame.geometry.name)
    spelt = {str(heading).casefold(): heading for heading in headings}
    label_column = spelt[choice(column.casefold(), f"The column of {name}", spelt)]
    filled = frame[label_column].astype(object).where(frame[label_column].notna(), "")
    labels = filled.map(cell_text)
    by_label = {
        label: Polygons.of(frame[labels == label], name) for label in labels.unique() if label
    }
    if not by_label:
        raise InputError(f"{name}: {label_column} is blank in every row. Choose another column.")
    return by_label


def polygon_proportions(
    areas: Mapping[str, Polygons], target: Labelled, within: Sequence[Polygons] = ()
) -> xr.DataArray:
    """Along `domain`: flags for points, and lazy shares for a grid. The earlier area counts."""
    shapely = _shapely()
    cells = Target.of(target).seen_in(None)
    geometries = [area.on_map_of(target) for area in areas.values()]
    _warn_if_apart(next(iter(areas.values())).name, geometries, cells)
    for bound in within:
        outline = bound.on_map_of(target)
        geometries = [shapely.intersection(geometry, outline) for geometry in geometries]
    coords = {n: c for n, c in cells.coords(target).items() if n not in (SHARE, DOMAIN)}
    x, y, *_ = axes_of(target)
    if not cells.is_grid or x.dims == y.dims:
        east, north, _ = cells.points(cells.everything).T
        flags = np.array([shapely.intersects_xy(geometry, east, north) for geometry in geometries])
        flags &= np.cumsum(flags, axis=0) == 1
        by_cell = flags.reshape(-1, *cells.shape)
        return xr.DataArray(by_cell, coords, (DOMAIN, *cells.dims), "inside")

    def in_cells(xy: Array) -> Array:
        along = to_grid(xy[:, 0], xy[:, 1], cells.azimuth, cells.origin)
        pairs = zip(along, (x, y))
        columns = [(at - coord.values.flat[0]) / step_of(coord) + 0.5 for at, coord in pairs]
        return np.column_stack(columns)

    moved = [shapely.make_valid(shapely.transform(geometry, in_cells)) for geometry in geometries]
    parts = [area.difference(shapely.union_all(moved[:at])) for at, area in enumerate(moved)]
    job = _PolygonProportions(tuple(part.wkb for part in parts))
    chunks = graph.regular(graph.auto_chunks((y.size, x.size), len(parts)), (y.size, x.size))
    lazy = graph.map_chunks(SHARE, job, chunks, {SHARE: ((len(parts),), float)})[SHARE]
    proportions = xr.Variable((DOMAIN, y.name, x.name), lazy, attrs_for(SHARE))
    proportions = proportions.isel({coord.name: 0 for coord in (x, y) if not coord.ndim})
    sizes = {DOMAIN: len(parts), **dict(zip(cells.dims, cells.shape))}
    return xr.DataArray(proportions.set_dims(sizes), coords, name=SHARE)


def polygon_names(areas: Mapping[str, Polygons], points: Labelled) -> Array:
    """The first area that each point lies in, or ""."""
    flags = polygon_proportions(areas, points).values
    return np.where(flags.any(axis=0), np.array(list(areas), object)[flags.argmax(axis=0)], "")


def _warn_if_apart(name: str, geometries: list[Any], cells: Target) -> None:
    if cells.is_far_from(np.reshape(_shapely().total_bounds(geometries), (2, 2))):
        warn(f"{name} lies far from the target. Check that each has its right coordinate system.")


@dataclass(frozen=True)
class _PolygonProportions:
    parts: tuple[bytes, ...]  # in cells from the grid's first corner

    def __call__(self, region: graph.Region) -> dict[str, Array]:
        rows, columns = region
        proportions = np.zeros(
            (len(self.parts), rows.stop - rows.start, columns.stop - columns.start)
        )
        for part, in_part in zip(self.parts, proportions):
            _fill(in_part, _shapely().from_wkb(part), columns.start, rows.start)
        return {SHARE: np.clip(proportions.round(9), 0, 1)}


def _fill(proportions: Array, geometry: Any, left: int, bottom: int) -> None:
    """By halves, so that only the cells along the outline cost anything."""
    shapely = _shapely()
    height, width = proportions.shape
    window = shapely.box(left, bottom, left + width, bottom + height)
    geometry = shapely.intersection(geometry, window)
    if geometry.area < 1e-10 or geometry.area > proportions.size - 1e-10:
        proportions[:] = geometry.area > 0.5
    elif proportions.size <= _AT_ONCE:
        y, x = np.mgrid[bottom : bottom + height, left : left + width]
        overlap = shapely.intersection(geometry, shapely.box(x, y, x + 1, y + 1))
        proportions[:] = shapely.area(overlap)
    elif width >= height:
        _fill(proportions[:, : width // 2], geometry, left, bottom)
        _fill(proportions[:, width // 2 :], geometry, left + width // 2, bottom)
    else:
        _fill(proportions[: height // 2], geometry, left, bottom)
        _fill(proportions[height // 2 :], geometry, left, bottom + height // 2)
