"""An array with one value a cell of a target, such as a mask, a density or domains."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmg.compute import graph
from xmg.compute.graph import AnyArray
from xmg.core.checks import Labelled
from xmg.core.errors import InputError, listing, suggest
from xmg.core.values import as_dataset
from xmg.space.alignment import aligned
from xmg.space.axes import axes_of, axis, axis_names, even_step
from xmg.space.frames import Frame
from xmg.space.rasters import checked_raster, read_raster
from xmg.space.reprojection import frame_beside
from xmg.space.targets import Target

_FINEST = 8  # points along each side of a cell


def one_array(values: Any, name: str) -> Any:
    """Of a Dataset, its only variable."""
    if hasattr(values, "__geo_interface__"):
        raise InputError(f"{name} is a shape. Give its shares: xmg.inside(shape, target).")
    if not isinstance(values, xr.Dataset):
        return values
    values = as_dataset(values)
    if len(values) != 1:
        raise InputError(f"{name} is a Dataset of {listing(values)}. Give one of its variables.")
    return next(iter(values.values()))


def cell_field(values: object, source: Labelled, name: str, average: bool = False) -> AnyArray:
    """In the order of the source's cells; perhaps lazy.

    A raster that states its system, on other cells, gives the value at each centre, or the
    `average` over each cell.
    """
    return on_every_cell(cell_variable(values, source, name, average), Target.of(source)).data


def cell_variable(
    values: object, source: Labelled, name: str, average: bool = False
) -> xr.Variable:
    """As `cell_field`, but not yet repeated along the axes that the values lack."""
    array = one_array(values, name)
    if is_foreign(array, source):
        array = resampled(array, source, name, average)
    cells = Target.of(source)
    array = aligned(array, source, name)
    if not isinstance(array, xr.DataArray):
        if np.shape(array) != cells.shape:
            raise InputError(
                f"{name} has shape {np.shape(array)}, and the target {cells.shape} along "
                f"{cells.dims}. Give one value a cell."
            )
        return xr.Variable(cells.dims, array if graph.is_lazy(array) else np.asarray(array))
    array = _at_level_of(source, array, name)
    for dim in array.dims:
        if dim not in cells.dims or array.sizes[dim] != source.sizes[dim]:
            raise InputError(f"{name} and the target differ along {dim!r}. Use the same grid.")
    return array.variable


def on_every_cell(variable: xr.Variable, cells: Target) -> xr.Variable:
    if set(variable.dims) != set(cells.dims) and variable.dtype.kind in "biuf":
        variable = variable.chunk()  # so that repeating it along an axis takes no memory
    return variable.set_dims(dict(zip(cells.dims, cells.shape)))


def _at_level_of(source: Labelled, values: xr.DataArray, name: str) -> xr.DataArray:
    """Without a raster's one band; and cut where the source is one slice of its grid."""
    for coord in axes_of(source):
        if not coord.ndim and coord.name in values.indexes:
            level = np.flatnonzero(np.isclose(values[coord.name].values, coord.item(), 1e-9))
            if not level.size:
                raise InputError(
                    f"{name} has no {coord.name} of {coord.item():g}. Use the same grid."
                )
            values = values.isel({coord.name: level[0]})
    spare = [dim for dim in values.dims if dim not in Target.of(source).dims]
    return values.squeeze([dim for dim in spare if values.sizes[dim] == 1])


def is_raster(values: object) -> bool:
    names = axis_names(values)
    if not isinstance(values, xr.DataArray) or not names:
        return False
    return all(values.sizes.get(names[key], 0) > 1 for key in "xy")


def is_foreign(values: Any, source: Labelled, located: bool = False) -> bool:
    """Whether it is a raster that does not lie on the source's cells, but can be placed on them.

    That takes a stated system or another unit, unless `located` vouches for its coordinates.
    """
    if not is_raster(values):
        return False
    raster_frame, cell_frame = Frame.of(values), Frame.of(source)
    # One that states no system may well have been made from the target's own axes.
    moves = _moves(cell_frame, raster_frame.completed_by(cell_frame), values)
    if not moves and _lies_on(values, source):
        return False
    name = str(values.name or "a raster")
    return is_moved(values, source, name) or bool(raster_frame.system) or located


def is_moved(values: Labelled, source: Labelled, name: str) -> bool:
    """Whether its coordinates are in another frame than the source's."""
    return _moves(Frame.of(source), frame_beside(source, Frame.of(values), name), values)


def _moves(cell_frame: Frame, value_frame: Frame, values: Labelled) -> bool:
    if cell_frame.onto(value_frame) is not None:
        return True
    states_z = value_frame.z_unit is not None or value_frame.down is not None
    if "z" not in axis_names(values) or not states_z:
        return False
    return cell_frame.z_onto(value_frame.with_z_direction_from(cell_frame)) != 1


def _lies_on(values: xr.DataArray, source: Labelled) -> bool:
    raster, cells = Target.as_given(values), Target.as_given(source)
    if not cells.is_grid or (raster.azimuth, raster.origin) != (cells.azimuth, cells.origin):
        return False
    try:
        aligned(values, source, "")
    except InputError:
        return False
    return True


def resampled(
    values: xr.DataArray, source: Labelled, name: str, average: bool, beyond: float | None = None
) -> xr.DataArray:
    """Where it has no value, it counts as `beyond`; by default that part is passed over."""
    raster = checked_raster(values, name)
    cells = Target.of(source)
    count = _points_a_side(raster, source) if average and cells.is_grid else 1
    plan = [axis(source, key) for key in "xy"]
    fine = source
    if count > 1:
        fine = xr.Dataset(coords=cells.coords(source)).drop_dims([coord.name for coord in plan])
        fine = fine.assign_coords({coord.name: _subdivided(coord, count) for coord in plan})
    pixels = read_raster(raster, fine, smooth=False)
    if beyond is not None:
        pixels = pixels.fillna(beyond)
    if count > 1:
        pixels = pixels.coarsen({coord.name: count for coord in plan}, _mean_of_known)
    return xr.DataArray(pixels.data, cells.coords(source), cells.dims, name, pixels.attrs)


def _mean_of_known(values: Any, axis: Any, **_: Any) -> Any:
    counts = (values == values).sum(axis)
    return np.nansum(values, axis) / np.where(counts > 0, counts, np.nan)


def _points_a_side(raster: xr.DataArray, source: Labelled) -> int:
    """About one for each of the raster's pixels."""
    plan = axes_of(source)[:2]
    if any(
        coord.dims != (coord.name,) or coord.size < 2 or even_step(coord) is None for coord in plan
    ):
        return 1
    frame = frame_beside(source, Frame.of(raster), str(raster.name))
    extent = np.ptp(Target.as_given(source).moved(Frame.of(source), frame).bounds()[:, :2], axis=0)
    pixel = [np.ptp(coord.values) / (coord.size - 1) for coord in axes_of(raster)[:2]]
    ratio = np.prod(extent / pixel) / math.prod(coord.size - 1 for coord in plan)
    return int(np.clip(np.ceil(np.nan_to_num(ratio) ** 0.5 - 0.01), 1, _FINEST))


def _subdivided(coord: xr.DataArray, count: int) -> xr.Variable:
    offsets = ((np.arange(count) + 0.5) / count - 0.5) * (even_step(coord) or 0)
    return xr.Variable(coord.dims, np.add.outer(coord.values, offsets).ravel(), coord.attrs)


def _variables(target: Labelled) -> Mapping[Hashable, object]:
    if isinstance(target, xr.Dataset):
        return target.variables
    return {target.name: target, **target.coords} if target.name else target.coords


def has_variable(target: Labelled, name: str) -> bool:
    return name in _variables(target)


def variable_of(target: Labelled, name: str, purpose: str) -> xr.DataArray:
    """One that the target has to carry."""
    if not has_variable(target, name):
        raise InputError(
            f"The target has no variable {name!r}{purpose}. "
            f"{suggest(name, _variables(target))} Add it, as in target.assign({{{name!r}: ...}})."
        )
    return (
        target if isinstance(target, xr.DataArray) and name not in target.coords else target[name]
    )
