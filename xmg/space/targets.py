"""Where results are wanted: the axes of a grid, or points."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmg.core import graph
from xmg.core.checks import Array, floats, whole
from xmg.core.errors import InputError, suggest
from xmg.core.limits import check_cells, check_chunks
from xmg.core.names import GRID_MAPPING

AZIMUTH = "xmg_azimuth"
ORIGIN = "xmg_origin"
STEP = "xmg_step"


def to_world(x: Any, y: Any, azimuth: float, origin: Any) -> tuple[Any, Any]:
    """Map coordinates of positions along the axes of a rotated grid."""
    cos = math.cos(math.radians(azimuth))
    sin = math.sin(math.radians(azimuth))
    return origin[0] + (x * cos + y * sin), origin[1] + (y * cos - x * sin)


def to_grid(east: Any, north: Any, azimuth: float, origin: Any) -> tuple[Any, Any]:
    return to_world(east - origin[0], north - origin[1], -azimuth, (0, 0))


def locations(source: Any) -> tuple[Array, int]:
    """All locations as an (n, 3) array, with z = 0 in 2D, and the number of dimensions."""
    target = Target.of(source)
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

    @classmethod
    def of(cls, source: Any) -> "Target":
        if not isinstance(source, xr.Dataset | xr.DataArray) or not {"x", "y"} <= {*source.coords}:
            raise InputError(
                "Locations need coordinates named x and y. Make them with xmg.grid or "
                "xmg.read_samples, or rename the coordinates that you have."
            )
        _refuse_degrees(source)
        coords = [source[name] for name in "xyz" if name in source.coords]
        dims = tuple(dict.fromkeys(dim for c in reversed(coords) for dim in c.dims))
        if any(c.ndim > 1 for c in coords) or not dims:
            raise InputError(
                "x, y and z must be grid axes, or lie along one dimension of points. "
                "Stack curved grids into points, and give a single point as a list of one."
            )
        columns = tuple(floats(c.values, f"The coordinate {c.name}").ravel() for c in coords)
        for coord, column in zip(coords, columns):
            if not column.size:
                raise InputError(f"The coordinate {coord.name} is empty. Give some locations.")
            if not np.isfinite(column).all():
                row = np.flatnonzero(~np.isfinite(column))[0] + 1
                raise InputError(f"Row {row} has no {coord.name}. Fill it in or drop the row.")
        return cls(
            dims,
            tuple(source.sizes[dim] for dim in dims),
            columns,
            tuple(dims.index(c.dims[0]) if c.dims else None for c in coords),
            float(source.x.attrs.get(AZIMUTH, 0.0)),
            tuple(map(float, source.x.attrs.get(ORIGIN, (0, 0)))),
        )

    @property
    def ndim(self) -> int:
        return len(self.columns)

    @property
    def is_grid(self) -> bool:
        """Whether each coordinate that varies has a dimension of its own."""
        return len(self.dims) == sum(axis is not None for axis in self.along) > 1

    @property
    def everything(self) -> graph.Region:
        return tuple(slice(0, size) for size in self.shape)

    def points(self, region: graph.Region, centre: Any = (0.0, 0.0, 0.0)) -> Array:
        """The cells of a region in C order, as map coordinates less `centre`."""
        shape = tuple(part.stop - part.start for part in region)
        parts = [
            column
            if axis is None
            else column[region[axis]].reshape(-1, *(1,) * len(shape[axis + 1 :]))
            for column, axis in zip(self.columns, self.along)
        ]
        points = np.zeros((*shape, 3))
        points[..., 0], points[..., 1] = self._placed(parts[0], parts[1], centre)
        if self.ndim == 3:
            points[..., 2] = parts[2] - centre[2]
        return points.reshape(-1, 3)

    def _placed(self, x: Array, y: Array, centre: Any) -> tuple[Array, Array]:
        shift = np.subtract(self.origin, centre[:2])
        return to_world(x, y, self.azimuth, shift) if self.azimuth else (x + shift[0], y + shift[1])

    def bounds(self) -> Array:
        """The lowest and the highest map coordinates, as two rows."""
        ends = [np.array([column.min(), column.max()]) for column in self.columns]
        east, north = self._placed(ends[0], ends[1][:, None], (0, 0))
        vertical = ends[2] if self.ndim == 3 else np.zeros(2)
        return np.array([(part.min(), part.max()) for part in (east, north, vertical)]).T

    def coords(self, source: xr.Dataset | xr.DataArray) -> dict[Hashable, xr.Variable]:
        """The source's coordinates that describe these cells."""
        return {
            name: coord.variable
            for name, coord in source.coords.items()
            if set(coord.dims) <= set(self.dims) and name != "variable"
        }

    def chunks(self, request: Any, per_cell: int = 1) -> graph.Chunks:
        check_cells(self.shape)
        sizes = dict(zip(self.dims, graph.auto_chunks(self.shape, per_cell)))
        if isinstance(request, int):
            request = dict.fromkeys(self.dims, request)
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

    def field(self, values: Any, source: xr.Dataset | xr.DataArray, name: str) -> Any:
        """An array with one value a cell, such as a mask, in this target's order. May be lazy."""
        if not isinstance(values, xr.DataArray):
            if np.shape(values) != self.shape:
                raise InputError(
                    f"{name} has shape {np.shape(values)}, and the target {self.shape} along "
                    f"{self.dims}. Give one value a cell."
                )
            return values if graph.is_lazy(values) else np.asarray(values)
        for dim in values.dims:
            if dim in self.dims and self.is_grid and dim in values.coords:
                values = _on_finer_axis(values, source[dim])
            if dim not in self.dims or values.sizes[dim] != source.sizes[dim]:
                raise InputError(f"{name} and the target differ along {dim!r}. Use the same grid.")
            if dim in values.coords and dim in source.coords:
                values = _in_order(values, source[dim], name)
        variable = values.variable
        if set(variable.dims) != set(self.dims):
            variable = variable.chunk()  # so that repeating it along an axis takes no memory
        return variable.set_dims(dict(zip(self.dims, self.shape))).data


def _on_finer_axis(values: xr.DataArray, axis: xr.DataArray) -> xr.DataArray:
    """If its cells are blocks of the axis's cells, and cover them, each cell gets its block's."""
    dim = axis.dims[0]
    given = values[dim].values
    if given.dtype.kind not in "fi" or np.array_equal(given, axis.values):
        return values
    block = _step(values[dim])
    cell = abs(_step(axis))
    if not abs(block) > 1.5 * cell:
        return values
    position = (axis.values - given[0]) / block
    nearest = np.clip(position.round().astype(int), 0, len(given) - 1)
    if (np.abs(axis.values - given[nearest]) + cell / 2 > 0.5001 * abs(block)).any():
        return values
    return values.isel({dim: nearest}).assign_coords({dim: axis.variable})


def _step(axis: xr.DataArray) -> float:
    """NaN where it is uneven or unknown."""
    if axis.size == 1:
        return float(axis.attrs.get(STEP, np.nan))
    steps = np.diff(axis.values)
    return float(steps[0]) if np.allclose(steps, steps[0], rtol=1e-4) else np.nan


def _in_order(values: xr.DataArray, axis: xr.DataArray, name: str) -> xr.DataArray:
    dim, wanted = axis.dims[0], axis.values
    for step in (1, -1):
        found = values[dim].values[::step]
        if np.array_equal(found, wanted) or (
            found.dtype.kind in "fi" and np.abs(found - wanted).max() <= 1e-6 * np.ptp(wanted)
        ):
            return values.isel({dim: slice(None, None, step)})
    raise InputError(f"{name} and the target have different {dim} coordinates. Use the same grid.")


def _refuse_degrees(source: xr.Dataset | xr.DataArray) -> None:
    mapping = source[GRID_MAPPING].attrs if GRID_MAPPING in source.coords else {}
    if mapping.get("grid_mapping_name") == "latitude_longitude" or str(
        source.x.attrs.get("units")
    ).startswith("degree"):
        raise InputError("The coordinates are in degrees, which are not distances. Project them.")
