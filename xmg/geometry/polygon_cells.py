"""Polygons on a target: the exact proportion of each cell in them, and the points in them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from xmg.compute import graph
from xmg.core.checks import Array, Labelled
from xmg.core.errors import warn
from xmg.geometry.drillholes.intervals import counting
from xmg.geometry.footprints import CellCoordinates, Footprints, box_of, filled_between, size_of
from xmg.geometry.longitudes import shapely_module
from xmg.geometry.polygons import Polygons, on_map_of
from xmg.space.crs import WGS84
from xmg.space.frames import Frame
from xmg.space.reprojection import projected
from xmg.space.targets import Target


@dataclass(frozen=True)
class PlacedPolygons:
    """A job: their `Footprints` in a chunk. In 3D they reach through all the levels."""

    target: Target  # with the numbers of its own coordinates
    coordinates: CellCoordinates | None  # those of the outlines; None for points, on their map
    outlines: tuple[bytes, ...] = ()  # as WKB, so that no two threads share a geometry
    bounds: Array | None = None  # (outline, 4)
    exclusive: bool = False  # whether a point on the line between two lies in the earlier alone

    @classmethod
    def of(
        cls, areas: Sequence[Polygons], source: Labelled, within: Sequence[Polygons] = ()
    ) -> "PlacedPolygons":
        """Each area, as far as it lies within all those others."""
        shapely = shapely_module()
        if Frame.of(source).globe and all(shape.system for shape in (*areas, *within)):
            source = projected(cast(Any, source), Frame.of_system(WGS84))  # where none is torn
        target = Target.as_given(source)
        geometries = on_map_of(areas, source)
        if target.is_far_from(np.reshape(shapely.total_bounds(geometries), (2, 2))):
            warn(
                f"{areas[0].name} lies far from the target. Check that each has its right "
                "coordinate system."
            )
        for outline in on_map_of(within, source):
            geometries = shapely.intersection(geometries, outline)
        if not target.is_grid:
            return cls(target, None).with_geometries(geometries)
        coordinates = CellCoordinates.of(source, 2)
        in_cells = shapely.make_valid(shapely.transform(geometries, coordinates))
        return cls(target, coordinates).with_geometries(in_cells)

    def with_geometries(self, geometries: Array) -> "PlacedPolygons":
        """Others, in the same coordinates."""
        shapely = shapely_module()
        outlines = tuple(shapely.to_wkb(geometries))
        return replace(self, outlines=outlines, bounds=shapely.bounds(geometries))

    @property
    def count(self) -> int:
        return len(self.outlines)

    def geometries(self, numbers: Sequence[int] | Array | None = None) -> Array:
        chosen = self.outlines if numbers is None else [self.outlines[at] for at in numbers]
        return shapely_module().from_wkb(np.array(chosen, object))

    def without_overlaps(self) -> "PlacedPolygons":
        """Each less the earlier ones."""
        shapely, whole = shapely_module(), self.geometries()
        later, earlier = shapely.STRtree(whole).query(whole, "intersects")
        later, earlier = later[earlier < later], earlier[earlier < later]
        overlap = ~shapely.touches(whole[later], whole[earlier])
        later, earlier = later[overlap], earlier[overlap]
        numbers, starts = np.unique(later, return_index=True)
        parts = whole.copy()
        for number, others in zip(numbers, np.split(earlier, starts[1:])):
            parts[number] = whole[number].difference(shapely.union_all(whole[others]))
        return replace(self.with_geometries(parts), exclusive=True)

    def __call__(self, region: graph.Region) -> Footprints:
        if self.coordinates is None:
            return self._at_points(region)
        levels, rows, columns = box_of(self.target, region)
        depth, height, width = size_of((levels, rows, columns))
        plan = self.in_plan(rows, columns)
        if depth == 1:
            return plan
        cells = plan.cell[:, None] + height * width * np.arange(depth)
        return Footprints(plan.shape.repeat(depth), cells.ravel(), plan.proportion.repeat(depth))

    def in_plan(self, rows: slice, columns: slice) -> Footprints:
        """In one level of a grid."""
        assert self.bounds is not None
        corners = (columns.start, rows.start), (columns.stop, rows.stop)
        low = np.clip(np.floor(self.bounds[:, :2]), *corners)
        high = np.clip(np.ceil(self.bounds[:, 2:]), *corners)
        numbers = np.flatnonzero((low < high).all(axis=1))
        footprints = []
        for number, edges in zip(numbers, _edges(self.geometries(numbers))):
            corner, size = low[number].astype(int), (high - low)[number].astype(int)
            covered = np.clip(_covered(edges - corner, *size).round(9), 0, 1)
            x, y = np.nonzero(covered)
            row, column = y + corner[1] - rows.start, x + corner[0] - columns.start
            cell = row * (columns.stop - columns.start) + column
            footprints.append(Footprints(np.full(len(cell), number), cell, covered[x, y]))
        return Footprints.joined(footprints)

    def _at_points(self, region: graph.Region) -> Footprints:
        shapely = shapely_module()
        points = shapely.points(self.target.points(region)[:, :2])
        shape, cell = shapely.STRtree(points).query(self.geometries(), "intersects")
        footprints = Footprints(shape, cell, np.ones(len(cell)))
        if self.exclusive:
            return footprints.where(np.unique(cell, return_index=True)[1])
        return footprints


def _edges(geometries: Array) -> list[Array]:
    """Each one's, as (edge, end, axis): clockwise around it, and the other way around a hole."""
    shapely = shapely_module()
    members, geometry_of = shapely.get_parts(geometries, return_index=True)
    polygons, member_of = shapely.get_parts(members, return_index=True)
    rings, polygon_of = shapely.get_rings(shapely.normalize(polygons), return_index=True)
    corners, ring_of = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(np.diff(ring_of) == 0)
    edges = np.stack([corners[starts], corners[starts + 1]], axis=1)
    owners = geometry_of[member_of[polygon_of[ring_of[starts]]]]
    return np.split(edges, np.searchsorted(owners, np.arange(1, len(geometries))))


def _covered(edges: Array, width: int, height: int) -> Array:
    """The area within the edges, in each cell from the origin, as (column, row).

    The edges are cut where they pass from one cell to the next. By Green's theorem, each piece then
    adds the area under it if it runs to the right, and otherwise takes that away.
    """
    low, high = edges.min(axis=1), edges.max(axis=1)
    edges = edges[(low[:, 0] < width) & (high > 0).all(axis=1)]
    numbers = np.arange(len(edges))
    cuts = [(numbers, np.full(len(edges), float(end)), edges[:, end]) for end in (0, 1)]
    cuts += [_crossings(edges, 0, width), _crossings(edges, 1, height)]
    edge, along, points = map(np.concatenate, zip(*cuts))
    order = np.lexsort((along, edge))
    same_edge = np.diff(edge[order]) == 0
    start, end = points[order[:-1][same_edge]], points[order[1:][same_edge]]
    x, y = (start + end).T / 2
    inside = (x >= 0) & (x < width)
    run = end[inside, 0] - start[inside, 0]
    return filled_between(x[inside].astype(int), y[inside], run, (width, height))


def _crossings(edges: Array, axis: int, size: int) -> tuple[Array, Array, Array]:
    """With the lines between cells along one axis: the edge, how far along it, and the point."""
    first = np.clip(np.floor(edges[..., axis].min(axis=1)) + 1, 0, size + 1).astype(int)
    last = np.clip(np.ceil(edges[..., axis].max(axis=1)) - 1, -1, size).astype(int)
    edge, step = counting(np.maximum(last - first + 1, 0))
    start, run = edges[edge, 0], edges[edge, 1] - edges[edge, 0]
    line = first[edge] + step
    along = (line - start[:, axis]) / run[:, axis]
    points = start + along[:, None] * run
    points[:, axis] = line
    return edge, along, points
