"""Which coordinates are x, y and z, whatever their names, and how large their cells are."""

from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xmg.core.checks import Array, Labelled
from xmg.core.errors import InputError, warn
from xmg.core.values import mapping_names

AXES = ("x", "y", "z")
Located = TypeVar("Located", xr.Dataset, xr.DataArray)

AZIMUTH = "xmg_azimuth"
ORIGIN = "xmg_origin"
STEP = "xmg_step"
VERTICAL = "xmg_vertical"  # on an axis of depths that serves as z, under another name
LATTICE = "xmg_lattice"  # a centre and the step, as they were when `STEP` was set

_NAMES = [("x", "y"), ("easting", "northing"), ("east", "north")]
_ANGLES = [("lon", "lat"), ("longitude", "latitude"), ("long", "lat"), ("lng", "lat")]
# CF's attributes, projected ones first.
_MARKS = [
    ("standard_name", "projection_x_coordinate", "projection_y_coordinate"),
    ("axis", "X", "Y"),
    ("standard_name", "longitude", "latitude"),
    ("units", "degrees_east", "degrees_north"),
]


def axis_names(source: object) -> dict[str, Hashable]:
    """The names that stand for x, y and perhaps z. Empty if there are none."""
    if not isinstance(source, xr.Dataset | xr.DataArray):
        return {}
    coords = source.coords.variables
    if "x" in coords and "y" in coords:
        depths = [name for name, coord in coords.items() if VERTICAL in coord.attrs]
        levels = ["z"] if "z" in coords else depths
        return dict(zip("xyz", ["x", "y", *levels]))
    plain = {name: coord for name, coord in coords.items() if coord.ndim <= 1}
    spelt = {str(name).casefold(): name for name in plain}

    def marked(key: str, value: str) -> Hashable | None:
        return next(
            (name for name, coord in plain.items() if str(coord.attrs.get(key)) == value), None
        )

    pairs = [
        *((spelt.get(x), spelt.get(y)) for x, y in _NAMES),
        *((marked(key, x), marked(key, y)) for key, x, y in _MARKS),
        *((spelt.get(x), spelt.get(y)) for x, y in _ANGLES),
    ]
    plan = next((dict(zip("xy", pair)) for pair in pairs if None not in pair), None)
    if plan is None:
        return {}
    level = marked("axis", "Z")
    # A scalar one is mostly the height of an instrument, and a depth may only label the layers.
    if level is not None and VERTICAL not in plain[level].attrs:
        is_depth = plain[level].attrs.get("positive") == "down"
        level = None if is_depth or not plain[level].ndim else level
    height = spelt.get("z", level)
    return plan if height is None else {**plan, "z": height}


def axis(source: Labelled, name: str) -> xr.DataArray:
    return source[axis_names(source)[name]]


def axes_of(source: Labelled) -> list[xr.DataArray]:
    return [source[name] for name in axis_names(source).values()]


def in_degrees(source: Labelled) -> bool:
    names = axis_names(source)
    if not names:
        return False
    if mappings := mapping_names(source):
        attrs = source[mappings[0]].attrs
        text = str(attrs.get("crs_wkt") or attrs.get("spatial_ref")).lstrip()
        if "latitude_longitude" in str(attrs.get("grid_mapping_name")) or text.startswith("GEOG"):
            return True
    x = source[names["x"]]
    if (
        str(x.attrs.get("units")).startswith("degree")
        or x.attrs.get("standard_name") == "longitude"
    ):
        return True
    named = (str(names["x"]).casefold(), str(names["y"]).casefold()) in _ANGLES
    return named and not mappings and bool((np.abs(source[names["y"]]) <= 90).all())


def as_xy(source: Located) -> Located:
    """With its axes named x, y and z."""
    renamed = {present: name for name, present in axis_names(source).items() if present != name}
    if not renamed:
        return source
    degrees = in_degrees(source)
    result = source.drop_vars(list(renamed.values()), errors="ignore").copy(deep=False)
    if degrees:
        for name, unit in (("x", "degrees_east"), ("y", "degrees_north")):
            axis(result, name).attrs.setdefault("units", unit)
    along = {present: name for present, name in renamed.items() if name in result.dims}
    if along:  # dimensions named x and y, with no coordinates of their own
        result = result.rename({name: f"{name}_index" for name in along.values()})
    return result.rename(renamed)


def step_attrs(first: float, step: float) -> dict[str, Any]:
    return {STEP: float(abs(step)), LATTICE: [float(first), float(abs(step))]}


def rounding_of(coord: xr.DataArray) -> float:
    """How far single precision may have moved its values; 0 if it cannot have."""
    single = coord.values.astype(np.float32)
    return float(np.spacing(np.abs(single).max())) if (single == coord.values).all() else 0.0


def without_jump(centres: Array) -> Array:
    """Longitudes such as 178, 179, -180, -179 go on past 180. Any other axis stays as it is."""
    jumps = np.abs(np.diff(centres))
    wraps = (
        len(jumps) > 1
        and np.abs(centres).max() <= 360
        and np.isclose(jumps.max() + jumps.min(), 360)
    )
    return np.unwrap(centres, period=360) if wraps else centres


def even_step(coord: xr.DataArray) -> float | None:
    """Signed, of an axis of two or more cells."""
    centres = without_jump(coord.values.astype(float))
    step = (centres[-1] - centres[0]) / (centres.size - 1)
    rounding = min(rounding_of(coord), 0.1 * abs(step))
    if step == 0 or np.abs(np.diff(centres) - step).max() > 1e-4 * abs(step) + 1.5 * rounding:
        return None
    stated = coord.attrs.get(STEP, np.nan)
    # Rounded ends give a step that is a little off, where the attribute has the true one.
    rounded = np.ptp(np.diff(centres)) > 1e-4 * abs(step)
    if rounded and abs(stated - abs(step)) * (centres.size - 1) <= rounding:
        return float(np.copysign(stated, step))
    return float(step)


def step_of(coord: xr.DataArray) -> float:
    """The signed step of an evenly spaced axis."""
    if not coord.size:
        raise InputError(f"{coord.name} is empty. Check the selection, and the order of its ends.")
    if coord.size == 1:
        return _lone_step(coord)
    step = even_step(coord)
    if step is None:
        raise InputError(f"{coord.name} is unevenly spaced, and this needs a regular grid.")
    return step


def _lone_step(coord: xr.DataArray) -> float:
    """From the attribute, which `coarsen` and arithmetic keep though they change the cells."""
    remedy = f"State it, as in data[{coord.name!r}].attrs = {{{STEP!r}: 10}}."
    if STEP not in coord.attrs:
        raise InputError(f"{coord.name} has one cell, of unknown size. {remedy}")
    step = float(coord.attrs[STEP])
    first, made = coord.attrs.get(LATTICE, (0, np.nan))
    off = abs((coord.item() - first) / step % 1 - 0.5) if made == step else 0.5
    slack = 1e-6 + min(rounding_of(coord) / step, 0.05)
    if off < slack:
        raise InputError(
            f"{coord.name} has one cell, which lies between two of the grid's, as after coarsen. "
            f"Its size is then not {step:g}. {remedy}"
        )
    if off < 0.5 - slack:
        warn(
            f"{coord.name} has one cell, which has moved, and is taken as {step:g} thick. {remedy}"
        )
    return step


def with_fresh_steps(coord: xr.DataArray) -> xr.Variable:
    """So that a level which is selected later knows its thickness."""
    variable = coord.variable.copy(deep=False)
    if STEP in coord.attrs and coord.size > 1 and coord.dims == (coord.name,):
        step = even_step(coord)
        if step is not None and not np.isclose(abs(step), coord.attrs[STEP], 1e-9, 0):
            variable.attrs[STEP] = abs(step)
        variable.attrs.update(step_attrs(coord.values.min(), variable.attrs[STEP]))
    return variable


def with_depth_as_z(source: Any) -> Any:
    """For work in 3D, on a target whose only vertical axis is one of depths, as CF marks it."""
    if "z" in axis_names(source):
        return source
    for name, coord in source.coords.items():
        if coord.ndim == 1 and coord.attrs.get("positive") == "down":
            marked = coord.assign_attrs({"axis": "Z", VERTICAL: "true"})
            return source.assign_coords({name: marked.variable})
    return source


def cf_marks(source: Labelled) -> list[dict[str, str]]:
    """For x, y and z: the attributes by which readers of CF know them, as far as those are sure."""
    x, *_ = coords = axes_of(source)
    mappings = [source[name].attrs for name in mapping_names(source)]
    marks: list[dict[str, str]] = [{} for _ in coords]
    if any("rotated" in str(attrs.get("grid_mapping_name")) for attrs in mappings):
        plan = [
            {"standard_name": f"grid_{n}", "units": "degrees"} for n in ("longitude", "latitude")
        ]
    elif in_degrees(source):
        plan = [
            {"standard_name": "longitude", "units": "degrees_east"},
            {"standard_name": "latitude", "units": "degrees_north"},
        ]
    elif mappings and AZIMUTH not in x.attrs:
        plan = [{"standard_name": f"projection_{name}_coordinate"} for name in "xy"]
    else:
        return marks
    return [*plan, *marks[2:]]
