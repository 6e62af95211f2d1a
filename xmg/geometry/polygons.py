"""Polygons as they were drawn, and on the map of a target, by shapely."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from xmg.core.checks import Array, Labelled, choice
from xmg.core.errors import InputError, warn
from xmg.core.labels import cell_text
from xmg.geometry.longitudes import (
    areas_of,
    as_drawn,
    has_jump,
    repeated,
    rings_of,
    shapely_module,
    unwrapped,
)
from xmg.space.axes import axes_of, without_jump
from xmg.space.frames import Frame
from xmg.space.projections import central_meridian, degrees_of
from xmg.space.reprojection import frame_beside, geoframe_system, is_geoframe
from xmg.space.targets import Target

# An edge of this length bends by a fraction of a millimetre, if it is in metres or in feet.
_STRAIGHT = 20.0
_STRAIGHT_DEGREES = 2e-4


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
        if is_geoframe(shape):
            return cls.of_geometries(shape.geometry.to_numpy(), geoframe_system(shape), name)
        return cls.of_geometries([shapely_module().geometry.shape(shape)], None, name)

    @classmethod
    def of_geometries(cls, geometries: Any, system: str | None, name: str) -> "Polygons":
        parts = polygons_among(geometries, name)
        if not parts:
            raise InputError(f"{name} has no area. Give polygons or closed outlines, not points.")
        return cls(parts, system, name)

    def moved(self, source: Frame, target: Frame) -> Any:
        """As one valid shape, from the frame that it was drawn in to another."""
        drawn = [as_drawn(part, self.name) if source.degrees else part for part in self.parts]
        return self._moved(areas_of(drawn), source, target)

    def _moved(self, geometry: Any, source: Frame, target: Frame) -> Any:
        shapely = shapely_module()
        conversion = source.onto(target)
        if conversion is None or geometry.is_empty:
            return geometry
        # Straight edges bend on another map.
        size = np.ptp(np.reshape(geometry.bounds, (2, 2)), axis=0).max()
        straight = _STRAIGHT_DEGREES if source.degrees else _STRAIGHT
        dense = shapely.segmentize(geometry, np.clip(straight, size / 500, size / 12))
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


def polygons_among(geometries: Any, name: str = "The polygon") -> tuple[Any, ...]:
    """All of their parts that are polygons, or else those that their lines enclose.

    None, if those have no area.
    """
    shapely = shapely_module()
    pieces = shapely.get_parts(shapely.get_parts(shapely.force_2d(geometries)))
    parts = tuple(part for part in pieces if part.geom_type == "Polygon" and not part.is_empty)
    if not parts:
        lines = [part for part in pieces if part.geom_type in ("LineString", "LinearRing")]
        parts = enclosed_by(lines, name)
    has_area = any(shapely.make_valid(part).area or has_jump(part) for part in parts)
    return parts if has_area else ()


def enclosed_by(lines: Any, name: str) -> tuple[Any, ...]:
    """The polygons within lines that close, alone or end to end. One within another is a hole."""
    shapely = shapely_module()
    lines = np.array(lines, object)
    loose = lines[~shapely.is_closed(lines)]
    strings = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(loose)))
    strings = np.append(lines[shapely.is_closed(lines)], strings) if len(loose) else lines
    closes = shapely.is_closed(strings) & (shapely.get_num_points(strings) > 3)
    outlines = [shapely.Polygon(string.coords) for string in strings[closes]]
    areas = np.array(list({area.normalize().wkb: area for area in outlines}.values()), object)
    if not len(areas):
        return ()
    if not closes.all():
        x, y = strings[~closes][0].coords[0]
        warn(
            f"{name}: {(~closes).sum():,} of its lines do not close, as that from ({x:.10g}, "
            f"{y:.10g}), and are left out. Close any that are boundaries."
        )
    outer, inner = shapely.STRtree(areas).query(shapely.make_valid(areas), "contains_properly")
    depths = np.bincount(inner, minlength=len(areas))
    if len(inner):
        warn(
            f"{name}: one outline lies within another, and is taken as a hole in it. If it is an "
            "area of its own, put it on another layer, or give polygons."
        )
    is_hole = (depths[inner] == depths[outer] + 1) & (depths[inner] % 2 == 1)
    holes: dict[int, list[Any]] = {}
    for owner, hole in zip(outer[is_hole], inner[is_hole]):
        holes.setdefault(owner, []).append(areas[hole].exterior)
    return tuple(
        shapely.Polygon(areas[index].exterior, holes.get(index))
        for index in np.flatnonzero(depths % 2 == 0).tolist()
    )


def _is_torn(ring: Array) -> bool:
    """Whether one of its many short edges has come to span the map."""
    widths = np.abs(np.diff(ring[:, 0]))
    return bool(len(ring) > 20 and widths.max() > 0.5 * np.ptp(ring, axis=0).max())


def on_map_of(areas: Sequence[Polygons], source: Labelled) -> Array:
    """Each as one valid shape, in the source's own x and y."""
    map_frame = Frame.of(source)
    names = {area.system: area.name for area in areas}
    frames = {key: frame_beside(source, Frame.of_system(key), name) for key, name in names.items()}
    geometries = [area.moved(frames[area.system], map_frame) for area in areas]
    if map_frame.degrees:
        longitudes = np.atleast_1d(axes_of(source)[0].values)
        if Target.as_given(source).is_grid:
            longitudes = without_jump(longitudes)
        half_cell = np.ptp(longitudes) / max(longitudes.size - 1, 1)
        west, east = longitudes.min() - half_cell, longitudes.max() + half_cell
        geometries = [repeated(geometry, west, east) for geometry in geometries]
    return np.array(geometries, object)


def column_of_labels(frame: pd.DataFrame, column: str, name: str) -> pd.Series:
    """Its heading may be spelt in any case."""
    if not is_geoframe(frame) or frame.ndim != 2:
        raise InputError("by names a column of a GeoDataFrame. Give one, or a mapping of shapes.")
    headings = frame.columns.drop(frame.geometry.name)
    spelt = {str(heading).casefold(): heading for heading in headings}
    return frame[spelt[choice(column.casefold(), f"The column of {name}", spelt)]]


def polygons_by(
    frame: pd.DataFrame, column: str, name: str = "The polygons"
) -> dict[str, Polygons]:
    """In the order of each label's first row. Rows with no label are left out."""
    labels = column_of_labels(frame, column, name)
    texts = labels.astype(object).where(labels.notna(), "").map(cell_text)
    system = geoframe_system(frame)
    by_label = {
        label: Polygons.of_geometries(geometries, system, name)
        for label, geometries in geometries_by(frame, texts).items()
        if label
    }
    if not by_label:
        raise InputError(f"{name}: {labels.name} is blank in every row. Choose another column.")
    return by_label


def geometries_by(frame: pd.DataFrame, labels: Iterable[Hashable]) -> dict[Any, list[Any]]:
    """Those of the rows that share each label, in the order of its first row."""
    groups: dict[Any, list[Any]] = {}
    for label, geometry in zip(labels, frame.geometry.to_numpy()):
        groups.setdefault(label, []).append(geometry)
    return groups
