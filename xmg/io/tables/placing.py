"""Puts a table's coordinates in one unit, and on a map."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import xarray as xr

from xmg.core.errors import InputError, advice
from xmg.core.units import is_same_length, length_ratio
from xmg.io.tables.lengths import CommonUnit, LengthColumn
from xmg.io.tables.table import Table
from xmg.space.axes import in_degrees
from xmg.space.crs import WGS84, Crs, in_plan, parsed, system_of, title_of, with_system
from xmg.space.frames import GLOBE, Frame
from xmg.space.projections import DISTORTION, distortion_of, local_system, warn_of_distortion
from xmg.space.reprojection import projected, with_frame

AUTO, MAP = "auto", "map"  # as `to_crs`


def with_stated_units(
    cells: xr.Dataset, table: Table, axes: Mapping[str, int], crs: Crs | None
) -> xr.Dataset:
    """A table of cells keeps its numbers, which its columns of sizes go with."""
    result = cells if crs is None else with_system(cells, crs)
    for name, index in axes.items():
        unit = LengthColumn.of(table, index).unit
        if unit and (name == "z" or not in_degrees(result)):
            result[name].attrs["units"] = unit
    return result


def placed(
    samples: xr.Dataset, table: Table, axes: Mapping[str, int], crs: Crs | None,
    to_crs: Crs | None, length_unit: str | None,
) -> xr.Dataset:  # fmt: skip
    """`axes` are the columns of x, y and z. Samples in degrees keep `longitude` and `latitude`."""
    automatic = to_crs is None or (isinstance(to_crs, str) and to_crs in (AUTO, MAP))
    if crs is None and not automatic:
        raise InputError(
            f"{table.origin} states no coordinate system to project from. ", advice("Give {crs}.")
        )
    frame = Frame.of_system(None if crs is None else parsed(crs).to_wkt())
    target = None if automatic else _map_of(cast(Crs, to_crs))
    if target is not None and is_same_length(length_unit, target.unit):
        length_unit = None  # it only repeats the unit of the map that they end on
    samples = _in_one_unit(samples, table, axes, frame, length_unit)
    if crs is None:
        return samples
    if frame.degrees:
        _check_degrees(samples, table)
        angles = {"longitude": samples.x.variable, "latitude": samples.y.variable}
        samples = samples.drop_vars(list(angles), errors="ignore").assign_coords(angles)
    if frame.degrees and automatic:
        on_earth = projected(samples.drop_vars("z", errors="ignore"), Frame.of_system(WGS84))
        target = _map_of(local_system(on_earth.x.values, on_earth.y.values))
    if target is not None:
        samples = projected(samples, target)
    system = str(system_of(samples))
    if not parsed(system).is_projected:
        return samples
    on_map = projected(samples, Frame.of_system(system))
    distortion = distortion_of(system, on_map.x.values, on_map.y.values)
    if (
        frame.degrees
        and automatic
        and to_crs != MAP
        and "z" not in axes
        and distortion > DISTORTION
    ):
        samples.x.attrs[GLOBE] = "true"
    else:
        warn_of_distortion(system, distortion, table.origin)
    return samples


def _map_of(crs: Crs) -> Frame:
    system = parsed(crs)
    if system.is_geographic:
        raise InputError(
            f"{title_of(crs)} is in degrees, which are not distances. ",
            advice("Give a projected system as {to_crs}, or leave it out."),
        )
    return replace(Frame.of_system(in_plan(system.to_wkt())), down=False)


def _in_one_unit(
    samples: xr.Dataset, table: Table, axes: Mapping[str, int], frame: Frame, given: str | None
) -> xr.Dataset:
    """With z up. Heights beside degrees come to metres."""
    lengths = [name for name in axes if name == "z" or not frame.degrees]
    columns = [LengthColumn.of(table, axes[name]) for name in lengths]
    if "z" in axes and columns[-1].unit is None:
        columns[-1] = columns[-1]._replace(unit=frame.z_unit)
    result = samples.copy()
    unit = None
    if frame.degrees and columns:
        unit = "metre"
        heights = samples.z.values * length_ratio(columns[0].unit or given, unit)
        result["z"] = samples.z.variable.copy(data=heights)
    elif columns:
        unit, factors, attrs = CommonUnit.of(columns, table.origin, given, frame.unit)
        for name, factor in zip(lengths, factors):
            result[name] = samples[name].variable.copy(data=samples[name].values * factor)
        result.x.attrs.update(attrs)
    if "z" in axes and frame.down:
        result["z"] = result.z.variable.copy(data=-result.z.values)
    system = frame.system and in_plan(frame.system)
    return with_frame(result, Frame(system, None if frame.degrees else unit, unit))


def _check_degrees(samples: xr.Dataset, table: Table) -> None:
    wrong = (np.abs(samples.x.values) > 360) | (np.abs(samples.y.values) > 90)
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.at(row)}: ({samples.x.values[row]:g}, {samples.y.values[row]:g}) is no "
            "longitude and latitude. ",
            advice("Check that they are not swapped, and that {crs} is theirs."),
        )
