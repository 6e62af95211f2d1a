"""Puts a table's coordinates in one unit, and on a map."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr

from xmg.core.errors import InputError, Message, advice, listing, warn
from xmg.core.units import is_same_length, length_ratio
from xmg.io.tables.angles import with_whole_angles
from xmg.io.tables.columns import Uses
from xmg.io.tables.lengths import CommonUnit, LengthColumn
from xmg.io.tables.roles import Roles
from xmg.io.tables.table import Table
from xmg.io.tables.utm_zones import in_one_zone
from xmg.space.axes import in_degrees
from xmg.space.crs import WGS84, Crs, in_plan, parsed, system_of, title_of, with_system
from xmg.space.frames import GLOBE, Frame
from xmg.space.projections import DISTORTION, distortion_of, local_system, warn_of_distortion
from xmg.space.reprojection import projected, with_frame

AUTO, MAP = "auto", "map"  # as `to_crs`


class Positions(NamedTuple):
    """Which columns place a table's rows, and on what system."""

    table: Table  # with x and y each whole in one column
    roles: dict[str, int]
    crs: Crs | None
    parts: set[int]  # the columns that x and y have taken in

    @classmethod
    def of(
        cls, table: Table, uses: Uses, placing: Mapping[str, Any], crs: Crs | None,
        to_crs: Crs | None, text: Collection[int] = (),
    ) -> "Positions":  # fmt: skip
        """`placing` has the user's x, y, z and hole; `text` the columns that are to stay text."""
        given = {role: placing.get(role) for role in ("x", "y", "z", "hole")}
        named = given["x"] is not None and given["y"] is not None
        if table.pointed and given["x"] is None and given["y"] is None:
            given.update(x=1, y=2)
            crs = table.system if crs is None else crs
        angular = None if crs is None else parsed(crs).is_geographic
        judge = Roles(table, given, uses.values(table.names), uses.is_3d, angular)
        roles = judge.find_plan()
        confirm = None if named or uses.cells else advice("Name them with {x} and {y}")
        to_crs = AUTO if uses.cells else to_crs  # which stay in degrees
        positions = cls.of_plan(table, roles, crs, to_crs, confirm, text)
        return positions._replace(roles=replace(judge, table=positions.table).completed(roles))

    @classmethod
    def of_plan(
        cls, table: Table, roles: dict[str, int], crs: Crs | None, to_crs: Crs | None,
        confirm: Message | None, text: Collection[int],
    ) -> "Positions":  # fmt: skip
        """Where x and y are known. `confirm` says how to name them, unless the user has."""
        plan = [roles[axis] for axis in "xy" if axis in roles]
        table, parts = with_whole_angles(table, plan)
        table, crs = in_one_zone(table, plan, crs, text)
        judge = Roles(table, {}, (), False, None)
        if crs is None and judge.in_degrees(plan):
            if to_crs is None:
                raise InputError(
                    f"{table.origin}: longitude and latitude are angles, not distances. ",
                    advice("Project them: {to_crs} takes them as WGS 84, ", to_crs=AUTO),
                    "and chooses a map around them.",
                )
            crs = WGS84
        if crs is None and confirm is not None and len(plan) == 2:
            _warn_of_degrees(judge, (plan[0], plan[1]), confirm)
        return cls(table, roles, crs, parts)


def _warn_of_degrees(judge: Roles, plan: tuple[int, int], naming: Message) -> None:
    table = judge.table
    confirm = Message(naming, " to confirm that they are lengths")
    columns = listing(table.names[index] for index in plan)
    if judge.named_angular(plan):
        fault = f"{table.origin}: {columns} are too large for degrees, and are read as lengths. "
        warn(fault, confirm, ".")
    elif len(table.lines) > 2 and judge.looks_angular(plan):
        fault = f"{table.origin}: {columns} look like degrees, and are used as distances. "
        warn(fault, confirm, advice(", or pass {crs} to have them projected.", crs="EPSG:4326"))


def plan_unit(table: Table, x: int, crs: Crs | None) -> str | None:
    """That of lengths beside x and y, as far as the table or its system states one."""
    frame = Frame.of_system(None if crs is None else parsed(crs).to_wkt())
    return "metre" if frame.degrees else LengthColumn.of(table, x).unit or frame.unit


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
