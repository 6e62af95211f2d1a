"""Solids and polygons that may overlap, such as zones, and the rock of an envelope in each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xmg.compute import graph
from xmg.core.checks import Array, Labelled
from xmg.core.errors import silenced
from xmg.geometry.envelope import Envelope
from xmg.geometry.footprints import Footprints, box_of, size_of
from xmg.geometry.longitudes import shapely_module
from xmg.geometry.meshes.mesh import Mesh
from xmg.geometry.meshes.solid_cells import SolidsAtPoints, SolidsOnGrid, each_placed
from xmg.geometry.polygon_cells import PlacedPolygons
from xmg.geometry.polygons import Polygons
from xmg.space.axes import axes_of, in_degrees, step_of

_PATCHES = 256  # along each side of a grid


@dataclass(frozen=True)
class _Polygons:
    numbers: Array  # among all the shapes
    placed: PlacedPolygons
    # Where polygons bound the rock: their one outline, and the part of each of these within it.
    outline: PlacedPolygons | None = None
    within: PlacedPolygons | None = None

    @classmethod
    def of(cls, numbers: Array, placed: PlacedPolygons, rock: PlacedPolygons | None) -> "_Polygons":
        if rock is None:
            return cls(numbers, placed)
        shapely, inside = shapely_module(), placed.geometries()
        outline = shapely.union_all(rock.geometries())
        shapely.prepare(outline)
        cut = ~shapely.covers(outline, inside)
        inside[cut] = shapely.intersection(inside[cut], outline)
        return cls(
            numbers,
            placed,
            rock.with_geometries(np.array([outline])),
            placed.with_geometries(inside),
        )

    def __call__(self, region: graph.Region) -> tuple[Footprints, Array]:
        footprints = self.placed(region)
        of_rock = footprints.proportion
        if self.outline is not None and self.within is not None:
            cells, within = math.prod(size_of(region)), self.within(region)
            whole, cut = (rows.shape * cells + rows.cell for rows in (footprints, within))
            _, outer, inner = np.intersect1d(whole, cut, assume_unique=True, return_indices=True)
            inside = np.zeros(len(of_rock))
            inside[outer] = within.proportion[inner]
            of_rock = _ratios(inside, self.outline(region).total(cells)[footprints.cell])
        return footprints._replace(shape=self.numbers[footprints.shape]), of_rock


def _ratios(parts: Array, wholes: Array) -> Array:
    return np.minimum(parts / np.where(wholes > 0, wholes, np.inf), 1)


@dataclass(frozen=True)
class ShapesInRock:
    """A job. Solids meet the envelope's solids and surfaces exactly, and polygons its polygons.

    Whatever else bounds the rock is taken to cut a cell's parts alike.
    """

    polygons: _Polygons | None
    solids: dict[int, SolidsOnGrid | SolidsAtPoints]  # by number
    body: SolidsOnGrid | None  # the envelope's
    thicknesses: Array  # in cells: twice each one's size over that of its boundary

    @classmethod
    def of(
        cls, shapes: Sequence[Mesh | Polygons], envelope: Envelope, source: Labelled
    ) -> "ShapesInRock":
        areas = {n: shape for n, shape in enumerate(shapes) if isinstance(shape, Polygons)}
        meshes = {n: shape for n, shape in enumerate(shapes) if isinstance(shape, Mesh)}
        thicknesses, polygons = np.full(len(shapes), np.inf), None
        with silenced():  # the envelope's have been given, and each shape's own distance is told
            solids = dict(zip(meshes, each_placed(list(meshes.values()), source)))
            body = envelope.solids_on(source) if solids else None
            outlines = envelope.polygons_on(source) if areas else None
        if areas:
            placed = PlacedPolygons.of(list(areas.values()), source)
            on_grid = placed.coordinates is not None
            polygons = _Polygons.of(np.array(list(areas)), placed, outlines if on_grid else None)
            if on_grid:
                shapely, geometries = shapely_module(), placed.geometries()
                lengths = np.maximum(shapely.length(geometries), 1e-300)
                thicknesses[polygons.numbers] = 2 * shapely.area(geometries) / lengths
        for number, solid in solids.items():
            if isinstance(solid, SolidsOnGrid):
                thicknesses[number] = solid.lattice.thickness(solid.body.solids[0])
        return cls(polygons, solids, body if isinstance(body, SolidsOnGrid) else None, thicknesses)

    def alone(self, number: int) -> SolidsOnGrid | PlacedPolygons:
        """One of them, on a grid."""
        if isinstance(solid := self.solids.get(number), SolidsOnGrid):
            return solid
        assert self.polygons is not None
        placed = self.polygons.placed
        return placed.with_geometries(
            placed.geometries(np.flatnonzero(self.polygons.numbers == number))
        )

    def sizes(self) -> Array:
        """In cells, and of a polygon in those of one level. They are infinite among points."""
        sizes = np.full(len(self.thicknesses), np.inf)
        if self.polygons is not None and self.polygons.placed.coordinates is not None:
            sizes[self.polygons.numbers] = shapely_module().area(self.polygons.placed.geometries())
        for number, solid in self.solids.items():
            if isinstance(solid, SolidsOnGrid):
                sizes[number] = solid.body.solids[0].volume / math.prod(solid.lattice.sizes)
        return sizes

    def overlaps(self) -> int:
        """The most of their boxes in plan that meet in any part of a grid; among points, 1."""
        boxes = [np.empty((0, 4))]
        if self.polygons is not None:
            placed = self.polygons.placed
            if placed.coordinates is None or placed.bounds is None:
                return 1
            boxes.append(placed.bounds[:, [0, 2, 1, 3]])
            target = placed.target
        for solid in self.solids.values():
            if not isinstance(solid, SolidsOnGrid):
                return 1
            boxes.append(np.array(solid.windows))
            target = solid.target
        _, height, width = size_of(box_of(target, target.everything))
        scaled = np.nan_to_num(np.vstack(boxes) / [width, width, height, height]).clip(0, 1)
        counts = np.zeros((_PATCHES + 1, _PATCHES + 1), int)
        for left, right, bottom, top in (scaled * _PATCHES).astype(int):
            counts[bottom : top + 1, left : right + 1] += 1
        return int(counts.max())

    def on_grid(self, source: Labelled) -> Array:
        """The proportion of each that lies in the grid; among points, 1."""
        held = np.ones(len(self.thicknesses))
        if self.polygons is not None and self.polygons.placed.coordinates is not None:
            shapely, placed = shapely_module(), self.polygons.placed
            _, height, width = size_of(box_of(placed.target, placed.target.everything))
            goes_round = in_degrees(source) and width * abs(step_of(axes_of(source)[0])) > 359.99
            margin = 1e9 * goes_round
            geometries = placed.geometries()
            inside = shapely.area(geometries & shapely.box(-margin, 0, width + margin, height))
            areas = shapely.area(geometries)
            held[self.polygons.numbers] = np.where(areas > 0, _ratios(inside, areas), 1)
        for number, solid in self.solids.items():
            if isinstance(solid, SolidsOnGrid):
                held[number] = solid.lattice.proportion_held(solid.body.solids[0])
        return held

    def __call__(self, region: graph.Region) -> tuple[Footprints, Array]:
        """Their footprints; and for each row of those, its proportion of the cell's rock."""
        parts = [] if self.polygons is None else [self.polygons(region)]
        cells = math.prod(size_of(region))
        for number, solid in self.solids.items():
            if isinstance(solid, SolidsOnGrid) and not solid.reaches(region):
                continue
            footprints = solid(region)
            of_rock = footprints.proportion
            if self.body is not None and isinstance(solid, SolidsOnGrid):
                both = self.body.within(solid), self.body.around(solid)
                of_rock = _ratios(*(rock(region).total(cells)[footprints.cell] for rock in both))
            parts.append((footprints._replace(shape=footprints.shape + number), of_rock))
        proportions = np.concatenate([np.empty(0), *(of_rock for _, of_rock in parts)])
        return Footprints.joined(footprints for footprints, _ in parts), proportions
