"""Regular grids, plain or rotated."""

from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import MAX_AXIS, number, positive, whole
from xmg.core.errors import InputError
from xmg.core.names import GRID_MAPPING
from xmg.core.types import Axis, Labelled, Lengths
from xmg.core.values import one_each
from xmg.space.axes import AZIMUTH, ORIGIN, STEP, axis, in_degrees, step_attrs
from xmg.space.crs import Crs, mapping_of, parsed, title_of, with_system
from xmg.space.placing import as_target, projected
from xmg.space.samples import Samples
from xmg.space.spacing import automatic_step
from xmg.space.strays import refuse_strays
from xmg.space.targets import Target, locations, refreshed, to_world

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

    Examples
    --------
    >>> xmg.grid(x=(3, 5, 10), y=(2, 0, 1)).x.values
    array([ 5., 15., 25.])
    """
    given = {"z": z, "y": y, "x": x} if z is not None else {"y": y, "x": x}
    coords: dict[str, Any] = {name: _axis(name, value) for name, value in given.items()}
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


def grid_around(
    samples: Labelled, step: Lengths | None = None, *, crs: Crs | None = None
) -> xr.Dataset:
    """The smallest grid that covers the samples and has its cell edges on multiples of `step`.

    Along an axis where the samples do not vary, its one cell is centred on them.

    Parameters
    ----------
    samples : Dataset or DataArray
        Anything with coordinates `x`, `y` and perhaps `z`.
    step : float or tuple, optional
        The cell size, or one for each axis. The default is a round size that gives some 40,000
        cells in 2D, and some 8,000 a level in 3D.
    crs : optional
        As for `grid`. The default is the samples' own.

    Examples
    --------
    >>> dict(xmg.grid_around(xmg.datasets.clustered().samples, 100).sizes)
    {'y': 8, 'x': 10}
    """
    samples = as_target(samples)
    if crs is not None:
        samples = projected(samples, parsed(crs).to_wkt())
    axes = axes_around(samples, step)
    refuse_strays(locations(samples)[0], axes, "The samples")
    cells = with_units_of(samples, grid(**axes, crs=crs))
    mapping = mapping_of(samples) if crs is None else None
    return cells if mapping is None else refreshed(cells.assign_coords({GRID_MAPPING: mapping}))


def with_units_of(samples: xr.Dataset | xr.DataArray, cells: xr.Dataset) -> xr.Dataset:
    """The cells, with the samples' unit of length on the axes that have none."""
    units = axis(samples, "x").attrs.get("units")
    if units is None:
        return cells
    axes = {name: cells[name].variable.copy() for name in cells.dims}
    for variable in axes.values():
        variable.attrs.setdefault("units", units)
    return cells.assign_coords(axes)


def axes_around(samples: Labelled, step: Lengths | None = None) -> dict[str, Any]:
    """The count, first centre and step of each axis of `grid_around`."""
    points, ndim = locations(samples)
    if step is None:
        cells = Target.of(samples)
        ones = xr.DataArray(np.ones(cells.shape), cells.coords(samples), cells.dims)
        step = automatic_step(Samples.of(ones))
    axes = {}
    for name, column, size in zip("xyz", points.T, one_each(step, None, ndim, "step").tolist()):
        first = np.floor(column.min() / positive(size, "step"))
        count = max(int(np.ceil(column.max() / size) - first), 1)
        axes[name] = (count, float((first + 0.5) * size if np.ptp(column) else column[0]), size)
    return axes


def _axis(name: str, value: Any) -> xr.Variable:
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
    names = ("projection_x_coordinate", "projection_y_coordinate")
    if AZIMUTH not in result.x.attrs:
        for name, standard in zip("xy", ("longitude", "latitude") if in_degrees(result) else names):
            result[name].attrs["standard_name"] = standard
    return refreshed(result)
