"""Regular grids, plain or rotated."""

import math
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import MAX_AXIS, Array, Axis, Labelled, number, whole
from xmg.core.errors import InputError
from xmg.space.axes import AZIMUTH, ORIGIN, STEP, Located, axis_names, cf_marks, step_attrs
from xmg.space.crs import Crs, parsed, title_of, with_system
from xmg.space.targets import Target, refreshed, to_world

_EAGER_COORDINATES = 4_000_000


def grid(
    *, x: Axis, y: Axis, z: Axis | None = None, azimuth: float = 0.0, crs: Crs | None = None
) -> xr.Dataset:
    """A regular grid to krige or simulate onto.

    Parameters
    ----------
    x, y, z : tuple
        ``(count, first centre, step)`` of each axis. A negative step gives a descending axis.
    azimuth : float
        Turns the grid clockwise about its first cell. `x` and `y` are then distances from that
        cell along the grid's axes, and `easting` and `northing` hold the map coordinates.
    crs : optional
        A projected coordinate system in any form that pyproj reads. Needs the ``geo`` extra.

    Returns
    -------
    Dataset
        With the centres of the cells as coordinates, and no variables.

    Examples
    --------
    >>> xmg.grid(x=(3, 5, 10), y=(2, 0, 1)).x.values
    array([ 5., 15., 25.])
    """
    axes = {"z": z, "y": y, "x": x} if z is not None else {"y": y, "x": x}
    coords: dict[str, Any] = {name: _axis(name, value) for name, value in axes.items()}
    result = xr.Dataset(coords=coords)
    if number(azimuth, "azimuth") % 360:
        result = _rotated(result, float(azimuth))
    if crs is None:
        return result
    if parsed(crs).is_geographic:
        raise InputError(
            f"{title_of(crs)} is geographic, and degrees are not distances. Project the samples, "
            "and give their system. For results in degrees, make a Dataset on lon and lat."
        )
    return with_crs(result, crs)


def _axis(name: str, value: Axis) -> xr.Variable:
    try:
        count, first, step = value
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r:.60}. Give (count, first centre, step).") from None
    count = whole(count, f"The cell count in {name} = (count, first centre, step)", 1, MAX_AXIS)
    if number(step, f"The step of {name}") == 0:
        raise InputError(f"The step of {name} is 0. Give the size of a cell.")
    centres = number(first, f"The first centre of {name}") + step * np.arange(count, dtype=float)
    return xr.Variable(name, centres, {"axis": name.upper(), **step_attrs(centres.min(), step)})


def _rotated(result: xr.Dataset, azimuth: float) -> xr.Dataset:
    origin = [float(result.x[0]), float(result.y[0])]
    for name, first in zip("xy", origin):
        attrs = {**result[name].attrs, "long_name": f"distance along the grid's {name} axis"}
        attrs.update({AZIMUTH: azimuth, ORIGIN: origin})
        attrs.update(step_attrs(0, attrs[STEP]))
        result[name] = xr.Variable(name, result[name].values - first, attrs)
    return with_map_coordinates(result)


def with_map_coordinates(result: xr.Dataset) -> xr.Dataset:
    """Add `easting` and `northing` to a rotated grid."""
    x, y = (xr.Variable(name, result[name].values) for name in "xy")
    if x.size * y.size > _EAGER_COORDINATES:
        x = x.chunk(1024)
        y = y.chunk(1024)
    east, north = to_world(x, y, result.x.attrs[AZIMUTH], result.x.attrs[ORIGIN])
    return result.assign_coords(
        easting=east.transpose("y", "x"), northing=north.transpose("y", "x")
    )


def with_crs(cells: xr.Dataset, crs: Crs) -> xr.Dataset:
    """A grid in this system, which may be geographic."""
    result = with_system(cells, crs)
    for name, marks in zip("xy", cf_marks(result)):
        result[name].attrs.update(marks)
    return refreshed(result)


def thinned_grid(source: Located, most: int) -> Located:
    """Every nth cell along each axis, to leave at most so many.

    An axis keeps a number that goes as the root of its own, so that plans and sections both tell.
    """
    cells = Target.of(source)
    kept = {dim: range(size) for dim, size in zip(cells.dims, cells.shape)}
    while math.prod(map(len, kept.values())) > most:
        dim = max(kept, key=lambda name: (len(kept[name]) - 1) / kept[name].stop ** 0.5)
        step = kept[dim].step + 1
        kept[dim] = range((kept[dim].stop - 1) % step // 2, kept[dim].stop, step)
    slices = {dim: slice(indices.start, None, indices.step) for dim, indices in kept.items()}
    return source.isel(slices)


MARKED_CELLS = 400_000  # beyond which a map could not show more


def on_plain_axes(marks: Array, grid: Labelled) -> xr.DataArray:
    """Marks of a grid's cells, as `marks_on` takes them."""
    axes = {dim: name for name, dim in axis_names(grid).items()}
    coords = {axes[dim]: grid[dim].values for dim in Target.of(grid).dims}
    return xr.DataArray(marks, coords, list(coords))


def marks_on(grid: xr.Dataset, marks: xr.DataArray) -> xr.Variable:
    """The nearest of those made on another thinning of the same grid. Both are on x, y and z."""
    centres = {dim: grid[dim].values for dim in marks.dims}
    return marks.sortby(list(marks.dims)).sel(centres, method="nearest").variable
