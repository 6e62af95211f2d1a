"""Gives samples their coordinate system, and projects those in degrees."""

import numpy as np
import xarray as xr

from xmg.core.errors import InputError, Option
from xmg.io.tables.table import Table
from xmg.space.crs import (
    WGS84,
    Crs,
    local_system,
    parsed,
    title_of,
    warn_of_distortion,
    with_system,
)
from xmg.space.reprojection import projected

AUTO = "auto"


def on_a_map(samples: xr.Dataset, table: Table, crs: Crs | None, to_crs: Crs | None) -> xr.Dataset:
    """Those in degrees keep them as `longitude` and `latitude`."""
    automatic = to_crs is None or (isinstance(to_crs, str) and to_crs == AUTO)
    if crs is None:
        if not automatic:
            raise InputError(
                f"{table.source_name} states no coordinate system to project from. Give ",
                Option("crs"),
                ".",
            )
        return samples
    source = parsed(crs)
    samples = with_system(samples, crs)
    if source.is_geographic:
        _check_degrees(samples, table)
        angles = {"longitude": samples.x.variable, "latitude": samples.y.variable}
        samples = samples.drop_vars(list(angles), errors="ignore").assign_coords(angles)
        if automatic:
            on_earth = projected(samples, WGS84)
            to_crs = local_system(on_earth.x.values, on_earth.y.values)
    elif automatic:
        to_crs = crs
    assert to_crs is not None
    target = parsed(to_crs)
    if target.is_geographic:
        raise InputError(
            f"{title_of(to_crs)} is in degrees, which are not distances. Give a projected system "
            "as ",
            Option("to_crs"),
            ", or leave it out.",
        )
    moved = projected(samples, target.to_wkt())
    if "z" in samples.coords and samples.z.attrs["units"] != moved.x.attrs["units"]:
        # Heights beside degrees are in metres.
        old = 1.0 if source.is_geographic else source.axis_info[0].unit_conversion_factor
        scaled = samples.z.values * (old / target.axis_info[0].unit_conversion_factor)
        attrs = {**samples.z.attrs, "units": moved.x.attrs["units"]}
        moved = moved.assign_coords(z=("sample", scaled, attrs))
    if target.is_projected:
        warn_of_distortion(target.to_wkt(), moved.x.values, moved.y.values, table.source_name)
    return moved


def _check_degrees(samples: xr.Dataset, table: Table) -> None:
    wrong = (np.abs(samples.x.values) > 360) | (np.abs(samples.y.values) > 90)
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.at(row)}: ({samples.x.values[row]:g}, {samples.y.values[row]:g}) is no "
            "longitude and latitude. Check that they are not swapped, and that ",
            Option("crs"),
            " is theirs.",
        )
