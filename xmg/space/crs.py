"""Coordinate systems. Within xmg one is text, so that only a change of system needs pyproj."""

import contextlib
import functools
import json
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple, Protocol, TypeAlias

import xarray as xr

from xmg.core.checks import Labelled
from xmg.core.errors import InputError, optional
from xmg.core.metadata import GRID_MAPPING
from xmg.core.plain_data import strict_json
from xmg.core.units import cf_length
from xmg.core.values import mapping_names
from xmg.space.axes import in_degrees


class _System(Protocol):
    """The coordinate systems of pyproj and rasterio."""

    def to_wkt(self) -> str: ...


Crs: TypeAlias = str | int | Mapping[str, object] | _System

WGS84 = "EPSG:4326"

_CF = "cf:"


def pyproj_module() -> ModuleType:
    return optional("pyproj", "geo", "A coordinate system")


def parsed(crs: Crs) -> Any:
    """As pyproj's own object."""
    pyproj = pyproj_module()
    try:
        if isinstance(crs, str) and crs.startswith(_CF):
            return pyproj.CRS.from_cf(json.loads(crs.removeprefix(_CF)))
        return pyproj.CRS.from_user_input(crs)
    except (pyproj.exceptions.CRSError, KeyError):
        raise InputError(
            f"crs {crs!r:.80} is not known. Give a code such as 'EPSG:32633'."
        ) from None


def mapping_of(source: Labelled) -> xr.Variable | None:
    """The grid mapping that its variables name, or else the first."""
    names = mapping_names(source)
    holders = [source] if isinstance(source, xr.DataArray) else list(source.data_vars.values())
    named = [
        array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping") for array in holders
    ]
    chosen = [name for name in named if isinstance(name, str) and name in names] or names
    return source[chosen[0]].variable if chosen else None


def system_of(source: Labelled) -> str | None:
    """Longitude and latitude with no stated system are taken as WGS 84."""
    mapping = mapping_of(source)
    if mapping is None:
        return WGS84 if in_degrees(source) else None
    text = mapping.attrs.get("crs_wkt") or mapping.attrs.get("spatial_ref")
    if not text:
        if "grid_mapping_name" in mapping.attrs:
            return _CF + json.dumps(strict_json(mapping.attrs))
        return None
    return None if str(text).startswith(("LOCAL_CS", "ENGCRS")) else str(text)


def mapping_for(crs: Crs) -> xr.Variable:
    system = parsed(crs)
    return xr.Variable((), 0, {**system.to_cf(), "spatial_ref": system.to_wkt()})


class AxisUnits(NamedTuple):
    """What a system says of its axes. Degrees are no unit of length."""

    plan: str | None = None
    vertical: str | None = None
    down: bool | None = None  # whether the vertical axis is a depth


@functools.lru_cache(maxsize=64)
def axis_units(system: str) -> AxisUnits:
    def name(info: Any) -> str:
        if info.unit_name in ("metre", "foot", "kilometre"):
            return str(info.unit_name)
        return cf_length(f"{info.unit_conversion_factor:.15g} m")

    crs = parsed(system)
    crs = crs.source_crs if crs.is_bound else crs
    plan = None if crs.is_geographic or not crs.axis_info else name(crs.axis_info[0])
    for info in crs.axis_info:
        if info.direction in ("up", "down"):
            return AxisUnits(plan, name(info), info.direction == "down")
    return AxisUnits(plan)


def with_system(points: xr.Dataset, crs: Crs) -> xr.Dataset:
    """Samples or a grid on x and y, marked as being in this system and in its units."""
    marked = points.assign_coords({GRID_MAPPING: mapping_for(crs)}).copy(deep=False)
    plan, vertical, down = axis_units(parsed(crs).to_wkt())
    units = plan or "degrees_east", plan or "degrees_north", vertical or plan or "metre"
    for name, axis_unit in zip("xyz", units):
        if name in marked.coords:
            marked[name].attrs["units"] = axis_unit
    if down is not None and "z" in marked.coords:
        marked.z.attrs["positive"] = "down" if down else "up"
    return marked


def name_of(crs: Crs) -> str:
    """Short, and still whole: a code where there is one."""
    system = parsed(crs)
    if code := system.to_authority(min_confidence=100) or system.to_authority("EPSG", 90):
        return ":".join(code)
    return system.srs if system.srs.startswith("+proj") else system.to_wkt()


def title_of(crs: Crs) -> str:
    system = parsed(crs)
    if system.name != "unknown" or system.coordinate_operation is None:
        return str(system.name)
    return str(system.coordinate_operation.method_name)


def axis_units_if_known(system: str | None) -> AxisUnits:
    """Without pyproj a store still opens, and its axes speak for themselves."""
    if system is not None:
        with contextlib.suppress(InputError):
            return axis_units(system)
    return AxisUnits()


def in_plan(system: str) -> str:
    """Without any vertical axis."""
    return str(parsed(system).to_2d().to_wkt()) if axis_units(system).vertical else system
