"""Polygons on the map, and the exact share of each cell that they cover, by shapely."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from xmg.compute import graph
from xmg.core.attributes import attrs_for
from xmg.core.checks import Array, Labelled, choice
from xmg.core.errors import InputError, warn
from xmg.core.labels import cell_text
from xmg.core.metadata import DOMAIN, SHARE
from xmg.geometry.longitudes import (
    areas_of,
    as_drawn,
    has_jump,
    repeated,
    rings_of,
    shapely_module,
    unwrapped,
)
from xmg.space.axes import axes_of, step_of, without_jump
from xmg.space.crs import WGS84
from xmg.space.frames import Frame
from xmg.space.projections import central_meridian, degrees_of
from xmg.space.reprojection import frame_beside, geoframe_system, is_geoframe, projected
from xmg.space.targets import Target, to_grid

_AT_ONCE = 16  # cells, whose shares are found one by one


def is_polygons(shape: object) -> bool:
    if isinstance(shape, Labelled):
        return False
    return isinstance(shape, Polygons) or is_geoframe(shape) or hasattr(shape, "__geo_interface__")


@dataclass(frozen=True)
class Polygons:
    parts: tuple[Any, ...]  # as they were drawn
    system: str | None
    name: str = "The polygon"

    @classmethod
    def of(cls, shape: Any, name: str = "The polygon") -> "Polygons":
        if isinstance(shape, Polygons):
            return shape
        shapely = shapely_module()
        framed = is_geoframe(shape)
        shapes = shape.geometry.dropna().to_numpy() if framed else [shapely.geometry.shape(shape)]
        pieces = shapely.get_parts(shapely.get_parts(shapely.force_2d(shapes)))
        parts = [part for part in pieces if part.geom_type == "Polygon" and not part.is_empty]
        if not any(shapely.make_valid(part).area or has_jump(part) for part in parts):
            raise InputError(f"{name} has no area. Give polygons, not lines or points.")
        return cls(tuple(parts), geoframe_system(shape) if framed else None, name)

    def on_map_of(self, source: Labelled) -> Any:
        """As one valid shape, in the source's own x and y."""
        drawn_in = frame_beside(source, Frame.of_system(self.system), self.name)
        map_frame = Frame.of(source)
        drawn = [as_drawn(part, self.name) if drawn_in.degrees else part for part in self.parts]
        geometry = self._moved(areas_of(drawn), drawn_in, map_frame)
        if not map_frame.degrees:
            return geometry
        longitudes = np.atleast_1d(axes_of(source)[0].values)
        if Target.as_given(source).is_grid:
            longitudes = without_jump(longitudes)
        half_cell = np.ptp(longitudes) / max(longitudes.size - 1, 1)
        return repeated(geometry, longitudes.min() - half_cell, longitudes.max() + half_cell)

    def _moved(self, geometry: Any, source: Frame, target: Frame) -> Any:
        shapely = shapely_module()
        conversion = source.onto(target)
        if conversion is None:
            return geometry
        # Straight edges bend on another map.
        size = np.ptp(np.reshape(geometry.bounds, (2, 2)), axis=0).max()
        dense = shapely.segmentize(geometry, size / 500)
        moved = shapely.transform(dense, lambda xy: np.column_stack(conversion(*xy.T)))
        if not np.isfinite(moved.bounds).all():
            raise InputError(f"{self.name} reaches beyond the target's map. Clip it first.")
        rings = [rings_of(part) for part in shapely.get_parts(moved)]
        if target.degrees:
            return areas_of(list(map(unwrapped, rings)))
        if conversion.projection is None:
            return areas_of([moved])
        torn = any(_is_torn(outline) for outline, *_ in rings)
        placed = self._cut_at_edge(geometry, source, target) if torn else areas_of([moved])
        largest = max(shapely.get_parts(geometry), key=shapely.area)
        inner = conversion(*np.array(largest.representative_point().xy))
        if placed.distance(shapely.Point(inner)) > 1e-4 * placed.length:
            raise InputError(
                f"{self.name} holds the one place that the target's map tears apart. Clip it "
                "first, or take a grid in degrees."
            )
        return placed

    def _cut_at_edge(self, geometry: Any, source: Frame, target: Frame) -> Any:
        """Half a turn from a map's middle, its two edges meet."""
        shapely = shapely_module()
        degrees = Frame.of_system(degrees_of(str(target.system)))
        middle = central_meridian(str(target.system))
        west, east = middle - 180 + 1e-7, middle + 180 - 1e-7
        in_degrees = repeated(self._moved(geometry, source, degrees), west, east)
        parts = shapely.segmentize(in_degrees.intersection(shapely.box(west, -90, east, 90)), 0.1)
        onto_map = degrees.onto(target)
        assert onto_map is not None
        return areas_of([shapely.transform(parts, lambda xy: np.column_stack(onto_map(*xy.T)))])


def _is_torn(ring: Array) -> bool:
    """Whether one of its many short edges has come to span the map."""
    widths = np.abs(np.diff(ring[:, 0]))
    return bool(len(ring) > 20 and widths.max() > 0.5 * np.ptp(ring, axis=0).max())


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
    shapely = shapely_module()
    coords = Target.as_given(target).coords(target)
    coords = {name: coord for name, coord in coords.items() if name not in (SHARE, DOMAIN)}
    if Frame.of(target).globe and all(shape.system for shape in (*areas.values(), *within)):
        target = projected(cast(Any, target), Frame.of_system(WGS84))  # where no polygon is torn
    cells = Target.as_given(target)
    geometries = [area.on_map_of(target) for area in areas.values()]
    _warn_if_apart(next(iter(areas.values())).name, geometries, cells)
    for bound in within:
        outline = bound.on_map_of(target)
        geometries = [shapely.intersection(geometry, outline) for geometry in geometries]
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
    if cells.is_far_from(np.reshape(shapely_module().total_bounds(geometries), (2, 2))):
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
            _fill(in_part, shapely_module().from_wkb(part), columns.start, rows.start)
        return {SHARE: np.clip(proportions.round(9), 0, 1)}


def _fill(proportions: Array, geometry: Any, left: int, bottom: int) -> None:
    """By halves, so that only the cells along the outline cost anything."""
    shapely = shapely_module()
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
