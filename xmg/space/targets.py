"""Where results are wanted: the axes of a grid, or points."""

import contextlib
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xmg.compute import graph
from xmg.core.checks import Array, ChunkSizes, Labelled, check_cells, check_chunks, floats, whole
from xmg.core.errors import InputError, advice, suggest
from xmg.core.metadata import GRID_MAPPING
from xmg.core.units import length_ratio
from xmg.core.values import mapping_names
from xmg.space.axes import (
    AZIMUTH,
    ORIGIN,
    Located,
    axes_of,
    axis_names,
    cf_marks,
    in_degrees,
    step_of,
    with_fresh_steps,
)
from xmg.space.crs import axis_units_if_known, mapping_of
from xmg.space.frames import SEEN_IN, Frame, PlanConversion
from xmg.space.globe import Globe

Point: TypeAlias = Sequence[float] | Array
Warp: TypeAlias = Callable[[Array], Array]  # from points, as (..., 3), to where they count as lying


def to_world(x: Any, y: Any, azimuth: float, origin: Point) -> tuple[Any, Any]:
    """Map coordinates of positions along the axes of a rotated grid."""
    cos = math.cos(math.radians(azimuth))
    sin = math.sin(math.radians(azimuth))
    return origin[0] + (x * cos + y * sin), origin[1] + (y * cos - x * sin)


def to_grid(east: Any, north: Any, azimuth: float, origin: Point) -> tuple[Any, Any]:
    return to_world(east - origin[0], north - origin[1], -azimuth, (0, 0))


def locations(source: Labelled) -> tuple[Array, int]:
    """All locations as an (n, 3) array, with z = 0 in 2D, and the number of dimensions."""
    target = Target.in_lengths(source)
    return target.points(target.everything), target.ndim


@dataclass(frozen=True)
class Target:
    """Small enough to travel with a job; each task builds its own cell coordinates from it."""

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    columns: tuple[Array, ...]  # x, y and perhaps z
    along: tuple[int | None, ...]  # the dimension that each runs along; None for a constant
    azimuth: float
    origin: tuple[float, ...]
    # From its own coordinates to those of `points`:
    projection: PlanConversion | None = None
    z_scale: float = 1.0
    globe: Globe | None = None
    flattening: Warp | None = None

    @classmethod
    def of(cls, source: Labelled) -> "Target":
        """In the frame of the samples, if it is seen from any."""
        target = cls.as_given(source)
        seen = axes_of(source)[0].attrs.get(SEEN_IN)
        return target if seen is None else target.moved(Frame.of(source), seen)

    @classmethod
    def as_given(cls, source: Labelled) -> "Target":
        """With the numbers of its own coordinates."""
        if not axis_names(source):
            raise InputError(
                "Locations need coordinates named x and y, easting and northing, or as CF says. "
                "Make them with xmg.grid or "
                "xmg.read_samples, or rename the coordinates that you have."
            )
        coords = axes_of(source)
        dims = tuple(dict.fromkeys(dim for c in reversed(coords) for dim in c.dims))
        if any(c.ndim > 1 for c in coords) or not dims:
            raise InputError(
                "x, y and z must be grid axes, or lie along one dimension of points. "
                "Stack curved grids into points, and give a single point as a list of one."
            )
        columns = tuple(floats(c.values, f"The coordinate {c.name}").ravel() for c in coords)
        for coord, column in zip(coords, columns):
            if not column.size:
                raise InputError(
                    f"The coordinate {coord.name} is empty. Give some locations, and check the "
                    "order of a slice's ends."
                )
            if not np.isfinite(column).all():
                row = np.flatnonzero(~np.isfinite(column))[0] + 1
                raise InputError(f"Row {row} has no {coord.name}. Fill it in or drop the row.")
        attrs = coords[0].attrs
        return cls(
            dims,
            tuple(source.sizes[dim] for dim in dims),
            columns,
            tuple(dims.index(c.dims[0]) if c.dims else None for c in coords),
            float(attrs.get(AZIMUTH, 0.0)),
            tuple(map(float, attrs.get(ORIGIN, (0, 0)))),
        )

    @classmethod
    def levelled(cls, source: Labelled) -> "Target":
        """In `Frame.for_distances`: z is up, and in the unit of x and y."""
        return cls.as_given(source).moved(Frame.of(source), Frame.for_distances(source))

    @classmethod
    def in_lengths(cls, source: Labelled) -> "Target":
        """For work with distances."""
        target = cls.levelled(source)
        if target.projection is None and in_degrees(source):
            raise InputError(
                "The coordinates are in degrees, which are not distances. Project the samples, as ",
                advice("read_samples does with {crs}; ", crs="EPSG:4326"),
                "a target in degrees then follows them.",
            )
        return target

    def moved(self, start: Frame, end: Frame) -> "Target":
        """With coordinates in the frame `start`, and its `points` in the frame `end`."""
        is_3d = self.ndim == 3
        globe = Globe(str(end.system)) if end.globe and not is_3d else None
        z_scale = start.z_onto(end) if is_3d else 1.0
        return replace(self, projection=start.onto(end), z_scale=z_scale, globe=globe)

    def lattice(self, region: graph.Region | None = None, count: int = 33) -> "Target":
        """Some of a region's cells, with its edges, as a grid of their own."""
        parts = region or self.everything
        picks = [np.linspace(part.start, part.stop - 1, count).astype(int) for part in parts]
        axes = zip(self.columns, self.along)
        columns = tuple(column if at is None else column[picks[at]] for column, at in axes)
        return replace(self, shape=(count,) * len(parts), columns=columns)

    @property
    def ndim(self) -> int:
        return len(self.columns)

    @property
    def is_grid(self) -> bool:
        """Whether each coordinate that varies has a dimension of its own."""
        return len(self.dims) == sum(axis is not None for axis in self.along) > 1

    @property
    def is_straight(self) -> bool:
        """Whether it is a grid whose rows are straight lines on the map."""
        is_bent = self.projection is not None or self.flattening is not None
        return self.is_grid and not is_bent and self.globe is None

    @property
    def everything(self) -> graph.Region:
        return tuple(slice(0, size) for size in self.shape)

    def points(
        self, region: graph.Region, centre: Point = (0.0, 0.0, 0.0), index: Array | None = None
    ) -> Array:
        """A region's cells in C order, or those at `index`, as map coordinates less `centre`."""
        if self.flattening is not None:
            unbent = replace(self, flattening=None)
            return self.flattening(unbent.points(region, index=index)) - np.asarray(centre)
        shape = tuple(part.stop - part.start for part in region)
        positions = (
            np.indices(shape, sparse=True) if index is None else np.unravel_index(index, shape)
        )
        parts = [
            column if axis is None else column[region[axis]][positions[axis]]
            for column, axis in zip(self.columns, self.along)
        ]
        points = np.zeros((*(shape if index is None else index.shape), 3))
        for number, column in enumerate(self._placed(parts[0], parts[1], centre)):
            points[..., number] = column
        if self.ndim == 3:
            points[..., 2] = parts[2] * self.z_scale - centre[2]
        return points.reshape(-1, 3)

    def _placed(self, x: Array, y: Array, centre: Point) -> Sequence[Array]:
        """East and north; and on the globe, up."""
        if self.projection is not None or self.globe is not None:
            plan = to_world(x, y, self.azimuth, self.origin)
            plan = plan if self.projection is None else self.projection(*plan)
            columns = plan if self.globe is None else self.globe(*plan)
            return [column - middle for column, middle in zip(columns, centre)]
        shift = np.subtract(self.origin, centre[:2])
        return to_world(x, y, self.azimuth, shift) if self.azimuth else (x + shift[0], y + shift[1])

    def is_far_from(self, bounds: Array) -> bool:
        """In plan, and by over twice the larger size: a few points may well miss a shape."""
        low, high = self.bounds()[:, :2]
        least, most = bounds[:, :2]
        slack = np.maximum(most - least, high - low).max()
        return bool((np.maximum(low - most, least - high) > 2 * slack).any())

    def bounds(self) -> Array:
        """The lowest and the highest map coordinates, as two rows."""
        ends = [np.array([column.min(), column.max()]) for column in self.columns]
        x, y = ends[0], ends[1][:, None]
        if self.projection is not None or self.globe is not None:  # which bend the edges
            across = np.linspace(0, 1, 33)
            lattice = x[0] + across * np.ptp(x), y[0] + across[:, None] * np.ptp(y)
            x, y = lattice if self.along[0] != self.along[1] else self.columns[:2]
        vertical = ends[2] * self.z_scale if self.ndim == 3 else np.zeros(2)
        columns = [*self._placed(x, y, (0, 0, 0)), vertical][:3]
        return np.array([(column.min(), column.max()) for column in columns]).T

    def coords(self, source: Labelled, scalars: bool = False) -> dict[Hashable, xr.Variable]:
        """The source's coordinates that describe these cells.

        A template's scalar ones, such as its date, say nothing of a new result.
        """
        axes = {name: with_fresh_steps(source[name]) for name in axis_names(source).values()}
        for variable, marks in zip(axes.values(), cf_marks(source)):
            variable.attrs = {**marks, **variable.attrs}
            variable.attrs.pop(SEEN_IN, None)
        coords = {
            name: axes.get(name, coord.variable)
            for name, coord in source.coords.items()
            if set(coord.dims) <= set(self.dims) and name != "variable"
            if coord.dims or scalars or name in axes
        }
        mapping = fresh_mapping(source)
        return coords if mapping is None else {**coords, GRID_MAPPING: mapping}

    def chunks(self, request: ChunkSizes, per_cell: int = 1) -> graph.Chunks:
        check_cells(self.shape)
        sizes = dict(zip(self.dims, graph.auto_chunks(self.shape, per_cell)))
        if isinstance(request, int):
            request = dict.fromkeys(map(str, self.dims), request)
        if isinstance(request, Mapping):
            for dim, size in request.items():
                if dim not in sizes:
                    raise InputError(f"chunks names {dim!r}. {suggest(dim, self.dims)}")
                full = self.shape[self.dims.index(dim)]
                sizes[dim] = full if size == -1 else whole(size, f"The chunk size of {dim}")
        elif request != "auto":
            raise InputError(f"chunks is {request!r}. Give 'auto' or sizes such as {{'x': 500}}.")
        check_chunks(self.shape, list(sizes.values()))
        return graph.regular(list(sizes.values()), self.shape)


@dataclass(frozen=True)
class Cells:
    """The cells of one chunk of a target that a job works on, such as those of one domain."""

    target: Target
    region: graph.Region
    index: Array | None = None  # ascending, in the region's C order; None for all of its cells
    batch: tuple[range, ...] = ()  # the chunk's part of any dimensions before the cells

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the region."""
        return tuple(part.stop - part.start for part in self.region)

    @property
    def count(self) -> int:
        return math.prod(self.shape) if self.index is None else len(self.index)

    def flattened(self, field: Array) -> Array:
        """A field over the region, with its cells along one last axis."""
        return field.reshape(*field.shape[: field.ndim - len(self.region)], math.prod(self.shape))

    def locations(self, centre: Point = (0.0, 0.0, 0.0)) -> Array:
        return self.target.points(self.region, centre, self.index)

    def following(self, flattening: Warp | None) -> "Cells":
        """The same cells, whose `locations` are flattened."""
        return replace(self, target=replace(self.target, flattening=flattening))

    def cropped(self) -> "Cells":
        """The same cells, in the smallest region that holds them."""
        if self.index is None:
            return self
        positions = np.unravel_index(self.index, self.shape)
        region = tuple(
            slice(part.start + along.min(), part.start + along.max() + 1)
            for part, along in zip(self.region, positions)
        )
        box = replace(self, region=region)
        shifted = [along - along.min() for along in positions]
        return replace(box, index=np.ravel_multi_index(shifted, box.shape))


def geotransform(result: Labelled) -> list[float]:
    """GDAL's six numbers: from the first cell's corner, by column and by row, in its system's
    unit.
    """
    x, y, *_ = axes_of(result)
    dx = step_of(x)
    dy = step_of(y)
    azimuth = x.attrs.get(AZIMUTH, 0.0)
    origin = x.attrs.get(ORIGIN, (0, 0))
    first = float(x.values.flat[0]) - dx / 2, float(y.values.flat[0]) - dy / 2
    corner = to_world(*first, azimuth, origin)
    column = to_world(dx, 0.0, azimuth, (0, 0))
    row = to_world(0.0, dy, azimuth, (0, 0))
    frame = Frame.of(result)
    scale = length_ratio(frame.unit, axis_units_if_known(frame.system).plan)
    return [scale * float(part[i]) for i in (0, 1) for part in (corner, column, row)]


def fresh_mapping(source: Labelled) -> xr.Variable | None:
    """The grid mapping, if there is one, describing the axes as they now are."""
    mapping = mapping_of(source)
    if mapping is None:
        return None
    attrs = dict(mapping.attrs)
    plan = axes_of(source)[:2]
    if any(coord.dims != (coord.name,) for coord in plan):
        attrs.pop("GeoTransform", None)
    elif plan:
        with contextlib.suppress(InputError):  # the axes do not tell it
            attrs["GeoTransform"] = " ".join(map(repr, geotransform(source)))
    return xr.Variable((), 0, attrs)


def refreshed(result: Located) -> Located:
    """With the attributes of its axes and of its grid mapping made true again."""
    axes = {c.name: with_fresh_steps(c) for c in axes_of(result) if c.dims == (c.name,)}
    mapping = fresh_mapping(result)
    mappings = dict.fromkeys(mapping_names(result)[:1], mapping) if mapping is not None else {}
    return result.assign_coords({**axes, **mappings})


def cell_size(source: Labelled, target: Target) -> tuple[float, ...]:
    """Along each of a grid's own axes, in the unit of the target's `points`."""
    sizes = [abs(step_of(coord)) for coord in axes_of(source)]
    if target.projection is not None:
        # On the globe a corner may lie off the map, so the middle cell stands for all.
        x, y = (
            column[0 if target.globe is None else len(column) // 2] for column in target.columns[:2]
        )
        x, y = x + np.array([0, sizes[0], 0]), y + np.array([0, 0, sizes[1]])
        plan = np.array(target.projection(*to_world(x, y, target.azimuth, target.origin)))
        corners = plan if target.globe is None else target.globe(*plan)
        sizes[:2] = np.linalg.norm(corners[:, 1:] - corners[:, :1], axis=0).tolist()
    return (*sizes[:2], *(size * abs(target.z_scale) for size in sizes[2:]))


def given_locations(source: Labelled) -> Array:
    """As (n, 2) or (n, 3), with the numbers that the user knows them by."""
    target = Target.as_given(source)
    return target.points(target.everything)[:, : target.ndim]
