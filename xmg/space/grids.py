"""Regular grids, plain or rotated."""

from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
import xarray as xr

from xmg.core.checks import MAX_AXIS, Array, number, positive, whole
from xmg.core.errors import InputError, optional
from xmg.core.names import GRID_MAPPING
from xmg.core.types import Axis, Labelled, Lengths
from xmg.core.values import one_each
from xmg.space.samples import Samples
from xmg.space.spacing import automatic_step
from xmg.space.strays import refuse_strays
from xmg.space.targets import AZIMUTH, ORIGIN, STEP, Target, locations, to_world

_EAGER_COORDINATES = 4_000_000


class _System(Protocol):
    """The coordinate systems of pyproj and rasterio."""

    def to_wkt(self) -> str: ...


Crs: TypeAlias = str | int | Mapping[str, object] | _System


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
    return result if crs is None else _with_crs(result, crs)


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
        As for `grid`.

    Examples
    --------
    >>> dict(xmg.grid_around(xmg.datasets.clustered().samples, 100).sizes)
    {'y': 8, 'x': 10}
    """
    axes = axes_around(samples, step)
    refuse_strays(locations(samples)[0], axes, "The samples")
    return with_units_of(samples, grid(**axes, crs=crs))


def with_units_of(samples: xr.Dataset | xr.DataArray, cells: xr.Dataset) -> xr.Dataset:
    """The cells, with the samples' unit of length on the axes that have none."""
    if "units" not in samples.x.attrs:
        return cells
    units = samples.x.attrs["units"]
    axes = {name: cells[name].variable.copy() for name in cells.dims}
    for axis in axes.values():
        axis.attrs.setdefault("units", units)
    return cells.assign_coords(axes)


def axes_around(samples: Labelled, step: Lengths | None = None) -> dict[str, Any]:
    """The count, first centre and step of each axis of `grid_around`."""
    points, ndim = locations(samples)
    if step is None:
        cells = Target.of(samples)
        step = automatic_step(
            Samples.of(xr.DataArray(np.ones(cells.shape), cells.coords(samples), cells.dims))
        )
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
    return xr.Variable(name, centres, {"axis": name.upper(), STEP: float(abs(step))})


def _rotated(result: xr.Dataset, azimuth: float) -> xr.Dataset:
    origin = [float(result.x[0]), float(result.y[0])]
    for name, first in zip("xy", origin):
        attrs = {**result[name].attrs, "long_name": f"distance along the grid's {name} axis"}
        attrs.update({AZIMUTH: azimuth, ORIGIN: origin})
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


def step_of(axis: xr.DataArray) -> float:
    """The signed step of an evenly spaced axis."""
    centres: Array = axis.values.astype(float)
    if centres.size == 1:
        if STEP not in axis.attrs:
            raise InputError(
                f"{axis.name} has one cell, of unknown size. Use a grid from xmg.grid."
            )
        return float(axis.attrs[STEP])
    step = (centres[-1] - centres[0]) / (centres.size - 1)
    if step == 0 or np.abs(np.diff(centres) - step).max() > 1e-4 * abs(step):
        raise InputError(f"{axis.name} is unevenly spaced, and this needs a regular grid.")
    return float(step)


def geotransform(result: xr.Dataset | xr.DataArray) -> list[float]:
    """GDAL's six numbers: from the corner of the first cell, by column and by row."""
    dx = step_of(result.x)
    dy = step_of(result.y)
    azimuth = result.x.attrs.get(AZIMUTH, 0.0)
    origin = result.x.attrs.get(ORIGIN, (0, 0))
    corner = to_world(float(result.x[0]) - dx / 2, float(result.y[0]) - dy / 2, azimuth, origin)
    column = to_world(dx, 0.0, azimuth, (0, 0))
    row = to_world(0.0, dy, azimuth, (0, 0))
    return [float(part[i]) for i in (0, 1) for part in (corner, column, row)]


def with_geotransform(result: xr.Dataset) -> xr.Dataset:
    """Make the grid mapping, if there is one, describe the axes as they now are."""
    if GRID_MAPPING not in result.coords:
        return result
    numbers = " ".join(map(repr, geotransform(result)))
    mapping = result[GRID_MAPPING].assign_attrs(GeoTransform=numbers)
    return result.assign_coords({GRID_MAPPING: mapping.variable})


def _with_crs(result: xr.Dataset, crs: Any) -> xr.Dataset:
    pyproj = optional("pyproj", "geo", "A coordinate system")
    try:
        system = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"crs {crs!r:.80} is not known. Give a code such as 'EPSG:32633'."
        ) from None
    if system.is_geographic:
        raise InputError(
            f"{system.name} is geographic, and degrees are not distances. Project the samples, "
            "for example to their UTM zone, and give that system."
        )
    for name in result.dims:
        result[name].attrs["units"] = system.axis_info[0].unit_name
    if AZIMUTH not in result.x.attrs:
        for name in "xy":
            result[name].attrs["standard_name"] = f"projection_{name}_coordinate"
    attrs = {**system.to_cf(), "spatial_ref": system.to_wkt()}
    return with_geotransform(result.assign_coords({GRID_MAPPING: xr.Variable((), 0, attrs)}))
