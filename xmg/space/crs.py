"""Coordinate systems. Within xmg one is text, so that only a change of system needs pyproj."""

import functools
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Protocol, TypeAlias

import numpy as np
import xarray as xr

from xmg.core.checks import Array, Labelled, choice
from xmg.core.errors import InputError, advice, optional, warn
from xmg.core.metadata import GRID_MAPPING
from xmg.core.plain_data import strict_json
from xmg.core.units import LENGTH_SPELLINGS, METRES
from xmg.core.values import mapping_names
from xmg.space.axes import axis, in_degrees, step_of


class _System(Protocol):
    """The coordinate systems of pyproj and rasterio."""

    def to_wkt(self) -> str: ...


Crs: TypeAlias = str | int | Mapping[str, object] | _System

WGS84 = "EPSG:4326"

_AXIS = 6_378_137.0  # of WGS 84, in metres
_FLATTENING = 1 / 298.257223563
_DISTORTION = 0.01
_CF = "cf:"


def _pyproj() -> ModuleType:
    return optional("pyproj", "geo", "A coordinate system")


def parsed(crs: Crs) -> Any:
    """As pyproj's own object."""
    pyproj = _pyproj()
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


def with_system(points: xr.Dataset, crs: Crs) -> xr.Dataset:
    """Samples or a grid on x and y, marked as being in this system."""
    system = parsed(crs)
    marked = points.assign_coords({GRID_MAPPING: mapping_for(crs)}).copy(deep=False)
    unit = system.axis_info[0].unit_name
    units = (
        ("degrees_east", "degrees_north", "metre") if system.is_geographic else (unit, unit, unit)
    )
    for name, axis_unit in zip("xyz", units):
        if name in marked.coords:
            marked[name].attrs["units"] = axis_unit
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


def length_unit_in(system: str | None) -> str | None:
    units = re.findall(r'UNIT\["([^"]+)"', system or "")
    return units[-1] if units else None


@functools.lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> Any:
    return _pyproj().Transformer.from_crs(parsed(source), parsed(target), always_xy=True)


@dataclass(frozen=True)
class Projection:
    source: str
    target: str

    @classmethod
    def between(cls, source: str | None, target: str | None) -> "Projection | None":
        """None where they are one system, or either is unknown."""
        if source is None or target is None or source == target:
            return None
        same = parsed(source).equals(parsed(target), ignore_axis_order=True)
        return None if same else cls(source, target)

    def __call__(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Infinite where a place is not on the target's map."""
        x, y = np.broadcast_arrays(x, y)
        east, north = _transformer(self.source, self.target).transform(x.ravel(), y.ravel())
        return np.reshape(east, x.shape), np.reshape(north, x.shape)


def local_system(longitudes: Array, latitudes: Array) -> str:
    """UTM where one zone holds them, give or take a degree; else equal-area about their middle."""
    mean = np.angle(np.exp(1j * np.radians(longitudes)).mean(), deg=True)
    around = mean + (longitudes - mean + 180) % 360 - 180  # in one piece across the date line
    longitude = (around.min() + around.max()) / 2
    latitude = (latitudes.min() + latitudes.max()) / 2
    zone = (longitude + 180) // 6
    if np.abs(around - (6 * zone - 177)).max() <= 4 and np.abs(latitudes).max() <= 80:
        return f"EPSG:{(32601 if latitude >= 0 else 32701) + int(zone % 60)}"
    if np.ptp(around) > 180 and np.abs(latitudes).min() > 45 and np.ptp(latitudes) < 45:
        latitude = np.copysign(90, latitude)
    longitude = (longitude + 180) % 360 - 180
    return f"+proj=laea +lat_0={latitude:.1f} +lon_0={longitude:.1f} +datum=WGS84 +units=m"


def warn_of_distortion(system: str, x: Array, y: Array, source_name: str) -> None:
    some = slice(None, None, -(-len(x) // 2000))
    projection = _pyproj().Proj(parsed(system))
    factors = projection.get_factors(*projection(x[some], y[some], inverse=True))
    worst = np.abs(np.array([factors.tissot_semimajor, factors.tissot_semiminor]) - 1).max()
    if not np.isfinite(worst):
        warn(
            f"{source_name}: some samples lie off the map of {title_of(system)}. Check that it "
            "is theirs."
        )
    elif worst > _DISTORTION:
        warn(
            f"{source_name}: {title_of(system)} distorts distances among these samples by up to "
            f"{worst:.0%}. ",
            advice(
                "Choose another map with {to_crs}; or split the area, if it is too large for any."
            ),
        )


def true_areas(cells: Labelled) -> xr.Variable:
    """Of the cells of a longitude and latitude grid, in square metres on the ellipsoid."""
    latitude = axis(cells, "y")
    half = abs(step_of(latitude)) / 2
    squared = _FLATTENING * (2 - _FLATTENING)

    def up_to(degrees: Array) -> Array:
        sine = np.sin(np.radians(np.clip(degrees, -90, 90)))
        return sine / (1 - squared * sine**2) + np.arctanh(squared**0.5 * sine) / squared**0.5

    centres = latitude.values.astype(float)
    width = np.radians(abs(step_of(axis(cells, "x"))))
    band = up_to(centres + half) - up_to(centres - half)
    return xr.Variable(latitude.dims, _AXIS**2 * (1 - squared) / 2 * width * band)


def length_unit_of(source: Labelled, length_unit: str | None = None) -> str | None:
    """One of `METRES`: as given, or as the coordinates say; None where neither does."""
    stated = axis(source, "x").attrs.get("units") or length_unit_in(system_of(source))
    word = "m" if in_degrees(source) else str(length_unit or stated).casefold()
    unit = next((unit for form, unit in LENGTH_SPELLINGS.items() if re.fullmatch(form, word)), None)
    return unit if length_unit is None else choice(unit or length_unit, "length_unit", METRES)
