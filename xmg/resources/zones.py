"""Zones, which are labels of cells, polygons or solids; and what each holds of a chunk's cells."""

import functools
import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import EllipsisType
from typing import Any, NamedTuple, Protocol, TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.boundaries import is_mesh
from xmg.blockmodel.domains import Domains
from xmg.blockmodel.logged_domains import LOGGED
from xmg.compute import graph
from xmg.core.checks import Array, PerCell
from xmg.core.errors import InputError, listing, silenced, warn
from xmg.core.labels import ALL, cell_text, names_of_codes, with_names
from xmg.core.metadata import ZONE
from xmg.core.values import decoded
from xmg.geometry.footprints import size_of
from xmg.geometry.longitudes import shapely_module
from xmg.geometry.meshes.mesh import Mesh, as_mesh
from xmg.geometry.meshes.solid_cells import SolidsOnGrid
from xmg.geometry.polygon_cells import PlacedPolygons
from xmg.geometry.polygons import Polygons, geometries_by, is_polygons, on_map_of, polygons_among
from xmg.geometry.proportions import Shape
from xmg.geometry.shapes_in_rock import ShapesInRock
from xmg.space.cell_fields import cell_variable, on_every_cell, variable_of
from xmg.space.grids import MARKED_CELLS, on_plain_axes, thinned_grid
from xmg.space.reprojection import geoframe_system, is_geoframe
from xmg.space.targets import given_locations

Labels: TypeAlias = str | PerCell
ZonesLike: TypeAlias = (
    Labels | Sequence[Labels] | Mapping[Any, Shape] | Shape | pd.DataFrame | EllipsisType
)

_TINY = 0.25  # of a cell
_MOST_FRACTIONS = 1000  # labels that are no whole numbers


class ZoneCells(NamedTuple):
    """A row for each pair of a zone and a cell of a chunk that meet."""

    zone: Array
    cell: Array
    proportion: Array | None  # of the cell; None for a label, which has whatever rock is there
    of_rock: Array  # the proportion of the cell's rock, which is what the mask leaves of it


class ZonesOnCells(Protocol):
    def __call__(self, region: graph.Region, *fields: Array) -> ZoneCells: ...

    def thin_shapes(self, zones: Array) -> Iterator[tuple[int, SolidsOnGrid | PlacedPolygons]]:
        """Those of these zones that are thinner than a cell."""


@dataclass(frozen=True)
class _Labelled:
    """Its field has each cell's zone, or NaN. Without one, all the cells are one zone."""

    def __call__(self, region: graph.Region, *fields: Array) -> ZoneCells:
        numbers = fields[0] if fields else np.zeros(size_of(region)).ravel()
        cell = np.flatnonzero(~np.isnan(numbers))
        return ZoneCells(numbers[cell].astype(int), cell, None, np.ones(len(cell)))

    def thin_shapes(self, zones: Array) -> Iterator[tuple[int, SolidsOnGrid | PlacedPolygons]]:
        return iter(())


@dataclass(frozen=True)
class _Shaped:
    shapes: ShapesInRock

    def __call__(self, region: graph.Region, *fields: Array) -> ZoneCells:
        footprints, of_rock = self.shapes(region)
        return ZoneCells(*footprints, of_rock)

    def thin_shapes(self, zones: Array) -> Iterator[tuple[int, SolidsOnGrid | PlacedPolygons]]:
        thin = zones[self.shapes.thicknesses[zones] < 1].tolist()
        return ((zone, self.shapes.alone(zone)) for zone in thin)


@dataclass(frozen=True)
class Zones:
    labels: Array
    on_cells: ZonesOnCells
    fields: list[xr.Variable] = field(default_factory=list)  # that `on_cells` is called with
    on_grid: Array | None = None  # the proportion of each that lies in the grid; None for all
    crossed: Mapping[str, Array] = field(default_factory=dict)  # the labels that each combines
    overlaps: int = 1  # about the most that share a cell
    # Where the block model's domains are among the labels: each zone's, and a number for the rest.
    domains: Sequence[tuple[str, int]] = ()

    @classmethod
    def of(cls, by: ZonesLike | None, blocks: BlockModel) -> "Zones":
        if by is None:
            raise InputError(
                "by is missing. Give labels, polygons or solids; or by=... for the whole target."
            )
        if by is ...:
            return cls(np.array([ALL], object), _Labelled())
        if (
            is_polygons(by)
            or is_mesh(by)
            or (isinstance(by, Mapping) and not isinstance(by, xr.Dataset))
        ):
            return cls._of_shapes(_named_shapes(by), blocks)
        listed: list[Any] = list(by) if isinstance(by, list | tuple) else [by]
        if not listed or not all(
            isinstance(labels, str | xr.DataArray | np.ndarray) for labels in listed
        ):
            raise InputError(
                "by must be a variable's name or a DataArray of labels, or a list of those; a "
                "mapping of shapes by name; or a GeoDataFrame."
            )
        groupings = [_Grouping.of(labels, blocks, number) for number, labels in enumerate(listed)]
        return cls._of_labels(groupings)

    @classmethod
    def numbered(cls, numbers: xr.Variable, domains: Sequence[str], count: int) -> "Zones":
        """From each cell's zone, or NaN. Each of the domains has `count` zones in turn."""
        pairs = list(itertools.product(domains, range(count)))
        return cls(np.arange(len(pairs)), _Labelled(), [numbers.astype(float)], domains=pairs)

    def by_domain(self, names: Sequence[str]) -> Array | None:
        """As (zone, domain): where a cell of each zone would be, were it of each of these domains.

        It is -1 where there is no such zone; and None if the zones do not follow the domains.
        """
        if not names or not any(domain in names for domain, _ in self.domains):
            return None
        numbers = {pair: zone for zone, pair in enumerate(self.domains)}
        return np.array(
            [[numbers.get((name, rest), -1) for name in names] for _, rest in self.domains]
        )

    @classmethod
    def _of_labels(cls, groupings: Sequence["_Grouping"]) -> "Zones":
        """Of several, only the combinations that some cell has."""
        sizes = [len(grouping.labels) for grouping in groupings]
        combined = groupings[0].numbers
        for grouping, size in zip(groupings[1:], sizes[1:]):
            combined = combined * size + grouping.numbers
        if len(groupings) == 1:
            domains = _domains_of(groupings, [np.arange(sizes[0])])
            return cls(groupings[0].labels, _Labelled(), [combined], domains=domains)
        codes, distinct = graph.read_codes(combined.data)
        present = distinct[~np.isnan(distinct)]
        if not present.size:
            raise InputError("No cell has all the labels of by, so there is no zone. Check them.")
        numbers = _numbers(
            Domains(combined.copy(data=codes), {str(code): code for code in present})
        )
        positions = np.unravel_index(present.astype(int), sizes)
        crossed = {grouping.name: grouping.labels[at] for grouping, at in zip(groupings, positions)}
        texts = [" / ".join(map(label_text, row)) for row in zip(*crossed.values())]
        domains = _domains_of(groupings, positions)
        return cls(
            np.array(texts, object), _Labelled(), [numbers], crossed=crossed, domains=domains
        )

    @classmethod
    def _of_shapes(cls, named: Mapping[Hashable, Mesh | Polygons], blocks: BlockModel) -> "Zones":
        shapes = ShapesInRock.of(list(named.values()), blocks.envelope, blocks.source)
        labels = _label_array(list(named))
        sizes, on_grid = shapes.sizes(), shapes.on_grid(blocks.source)
        if beyond := with_percentages(labels, 1 - on_grid, 1e-4):
            warn(
                f"Some zones lie off the grid, wholly or in part: {beyond}. Their results are of "
                "the part in the grid. Widen it, and check that both use the same coordinates."
            )
        if tiny := list(map(label_text, labels[(sizes > 0) & (sizes < _TINY)])):
            warn(
                f"Some zones are far smaller than a cell: {listing(tiny)}. The cells that they lie "
                "in describe them only roughly. Take smaller cells."
            )
        return cls(labels, _Shaped(shapes), on_grid=on_grid, overlaps=shapes.overlaps())

    def on_a_map(self, blocks: BlockModel) -> xr.DataArray:
        """Each cell's zone, counted from 1 and named, or 0; on a thinned grid.

        A cell goes to the zone that holds the most of it.
        """
        target = blocks.target
        fields = [on_every_cell(field, target).data for field in self.fields]
        job = functools.partial(_largest_zone, self.on_cells)
        outputs: graph.Outputs = {ZONE: ((), np.int32)}
        numbers = graph.map_chunks("zone map", job, target.chunks("auto"), outputs, *fields)[ZONE]
        cells = xr.DataArray(numbers, target.coords(blocks.source), target.dims)
        cells = thinned_grid(cells, MARKED_CELLS)
        return with_names(on_plain_axes(cells.values, cells), list(map(label_text, self.labels)))

    @property
    def coords(self) -> dict[str, tuple[str, Array]]:
        return {
            name: (ZONE, labels) for name, labels in {**self.crossed, ZONE: self.labels}.items()
        }


def _largest_zone(on_cells: ZonesOnCells, region: graph.Region, *fields: Array) -> dict[str, Array]:
    pairs = on_cells(region, *(field.ravel() for field in fields))
    order = np.argsort(pairs.of_rock, kind="stable")
    order = order[pairs.of_rock[order] > 0]
    numbers = np.zeros(size_of(region), np.int32)
    numbers.flat[pairs.cell[order]] = pairs.zone[order] + 1  # of repeats, the last stays
    return {ZONE: numbers}


def _domains_of(
    groupings: Sequence["_Grouping"], positions: Sequence[Array]
) -> list[tuple[str, int]]:
    """`Zones.domains`, from each zone's position in each grouping."""
    logged = next((at for at, grouping in enumerate(groupings) if grouping.is_logged), None)
    if logged is None:
        return []
    others = np.array(positions)
    others[logged] = 0
    rest = np.unique(others, axis=1, return_inverse=True)[1].ravel().tolist()
    return list(zip(map(label_text, groupings[logged].labels[positions[logged]]), rest))


def label_text(label: object) -> str:
    if isinstance(label, np.datetime64):
        return np.datetime_as_string(label, "auto")
    return cell_text(label.item() if isinstance(label, np.generic) else label)


def with_percentages(labels: Array, proportions: Array, least: float) -> str:
    """Those that pass the least, the largest first, as in "A (40%) and B (3%)"; or nothing."""
    order = [at for at in np.argsort(-proportions, kind="stable") if proportions[at] > least]
    percentages = (float(f"{100 * proportions[at]:.3g}") for at in order)
    named = [f"{label_text(labels[at])} ({part:g}%)" for at, part in zip(order, percentages)]
    return listing(named) if named else ""


def _label_array(labels: Sequence[Hashable]) -> Array:
    """Numbers or dates, if they all are; otherwise text."""
    index = pd.Index(labels, tupleize_cols=False)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufM":
        return index.to_numpy()
    rows = [label if isinstance(label, tuple) else (label,) for label in labels]
    texts = [" / ".join(map(label_text, row)) for row in rows]
    if len(set(texts)) < len(texts):
        raise InputError("Two zones have names that are written alike. Rename one.")
    return np.array(texts, object)


def _named_shapes(by: Any) -> dict[Hashable, Mesh | Polygons]:
    """Rows that share a name are one zone. One that has no area stays, to be named as empty."""
    if is_geoframe(by):
        if by.index.to_frame().isna().any(axis=None):
            raise InputError("Some rows of the zones have no name in the index. Name or drop them.")
        system, rows = geoframe_system(by), geometries_by(by, by.index).items()
        shapes = {
            name: Polygons(polygons_among(geometries), system, f"The zone {name}")
            for name, geometries in rows
        }
        if not any(polygons.parts for polygons in shapes.values()):
            raise InputError("The zones have no area. Give polygons, not lines or points.")
        return dict(shapes)
    named = by if isinstance(by, Mapping) else {ALL: by}
    if not named:
        raise InputError("The mapping of zones is empty. Give each one's shape, by name.")
    return {
        name: (Polygons.of if is_polygons(shape) else as_mesh)(shape, f"The zone {name}")
        for name, shape in named.items()
    }


def extent_with_zones(samples: xr.Dataset, polygons: pd.DataFrame) -> Array:
    """Corners in plan that hold the samples, and the polygons that reach in among them.

    They go no further than half the samples' own extent beyond those.
    """
    points = given_locations(samples)[:, :2]
    low, high = points.min(axis=0), points.max(axis=0)
    with silenced():  # placing them on the grid gives them
        outlines = on_map_of(cast(list[Polygons], list(_named_shapes(polygons).values())), samples)
    bounds = shapely_module().bounds(outlines).reshape(-1, 2, 2)
    among = ((bounds[:, 0] <= high) & (bounds[:, 1] >= low)).all(axis=1)
    margin = (high - low) / 2
    return np.vstack([low, high, *np.clip(bounds[among], low - margin, high + margin)])


def _numbers(domains: Domains) -> xr.Variable:
    """Each cell's position among the codes; NaN for none."""
    positions = domains.positions()
    return positions.astype(float).where(positions < len(domains.codes))


class _Grouping(NamedTuple):
    """One array of labels."""

    name: str
    labels: Array  # the distinct ones, of the type that they were given in
    numbers: xr.Variable
    is_logged: bool = False  # whether they are domains that were predicted from logs

    @classmethod
    def of(cls, labels: Labels, blocks: BlockModel, number: int) -> "_Grouping":
        if isinstance(labels, str):
            labels = variable_of(blocks.source, labels, " to give each cell's zone")
        elif not isinstance(labels, xr.DataArray):
            labels = xr.DataArray(cell_variable(labels, blocks.source, "by"))
        name = str(labels.name if labels.name not in (None, ZONE) else f"labels_{number + 1}")
        dates, logged = None, None if blocks.domains is None else blocks.domains.logged
        is_logged = logged is not None and labels.attrs.get(LOGGED) == logged.model
        if labels.dtype.kind == "M":
            index, dates = pd.factorize(labels.values.ravel(), sort=True)
            labels = labels.copy(data=np.where(index < 0, np.nan, index).reshape(labels.shape))
        domains = Domains.of_labels(labels, blocks.source, name, keep=True)
        codes = np.array(list(domains.codes.values()))
        if not codes.size:
            raise InputError(f"{name} is blank in every cell, so there is no zone. Check it.")
        if dates is not None:
            return cls(name, np.asarray(dates)[codes.astype(int)], _numbers(domains))
        if labels.dtype.kind not in "biuf" or names_of_codes(labels):
            return cls(name, np.array(list(domains.codes), object), _numbers(domains), is_logged)
        are_proportions = ((codes >= 0) & (codes <= 1)).all()
        if (codes % 1).any() and (are_proportions or len(codes) > _MOST_FRACTIONS):
            raise InputError(
                f"{name} holds proportions or measurements, and no labels. Give the shapes "
                "themselves, or a code for each cell; proportions serve as the mask."
            )
        return cls(name, codes.astype(decoded(labels).dtype), _numbers(domains))
