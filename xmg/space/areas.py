"""How much of the Earth each cell of a grid covers."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import xarray as xr

from xmg.compute import graph
from xmg.core.checks import Array, Labelled
from xmg.core.errors import InputError
from xmg.core.units import metres_in
from xmg.space.axes import axes_of, axis, step_of
from xmg.space.crs import parsed
from xmg.space.frames import Frame, PlanConversion
from xmg.space.globe import in_space
from xmg.space.projections import DISTORTION, SEMI_MAJOR, degrees_of
from xmg.space.targets import Target

_FLATTENING = 1 / 298.257223563  # of WGS 84
_AT_ONCE = 2**18  # cells, up to which their areas are not lazy
_STEP = 100.0  # metres, over which a map's scale is measured


def cell_areas(cells: Labelled) -> xr.Variable | float:
    """In the square of the grid's unit; in square metres for a grid in degrees.

    A cell on a map has the area that the map gives it, unless that is over 1% out.
    """
    frame = Frame.of(cells)
    if frame.degrees:
        return _between_meridians(cells)
    x, y, *_ = axes_of(cells)
    area = abs(step_of(x) * step_of(y))
    if not is_distorted(cells):
        return area
    scale = _AreaScale(_plan(cells), frame)
    shape = scale.plan.shape
    if np.prod(shape) <= _AT_ONCE:
        ratios = scale(scale.plan.everything)["ratios"]
    else:
        ratios = graph.map_chunks(
            "area", scale, scale.plan.chunks("auto"), {"ratios": ((), float)}
        )["ratios"]
    return xr.Variable(scale.plan.dims, area * ratios)


def is_distorted(cells: Labelled) -> bool:
    """Whether its map puts the area of any cell over 1% out."""
    frame = Frame.of(cells)
    try:
        if frame.degrees or frame.system is None or not parsed(frame.system).is_projected:
            return False
    except InputError:  # without pyproj
        return False
    some = _plan(cells).lattice()
    ratios = _AreaScale(some, frame).ratios(some.everything)
    return bool((np.abs(ratios - 1) > 0.9 * DISTORTION).any())  # one between them may be worse


def _plan(cells: Labelled) -> Target:
    x, y, *_ = axes_of(cells)
    return Target.as_given(xr.Dataset(coords={x.name: x.variable, y.name: y.variable}))


@dataclass(frozen=True)
class _AreaScale:
    """A job: each cell's true area, over that on the map."""

    plan: Target
    frame: Frame

    def ratios(self, region: graph.Region) -> Array:
        """1 for a cell that is off the map."""
        to_degrees = _to_degrees(self.frame)
        x, y, _ = self.plan.points(region).T
        step = _STEP / metres_in(str(self.frame.unit))
        corners = to_degrees(np.array([x, x + step, x]), np.array([y, y, y + step]))
        with np.errstate(invalid="ignore"):
            centre, east, north = in_space(*corners).swapaxes(0, 1)
            areas = np.linalg.norm(np.cross(east - centre, north - centre, axis=0), axis=0)
        return np.where(np.isfinite(areas), areas / _STEP**2, 1)

    def __call__(self, region: graph.Region) -> dict[str, Array]:
        ratios = self.ratios(region).reshape([part.stop - part.start for part in region])
        return {"ratios": np.where(np.abs(ratios - 1) > DISTORTION, ratios, 1)}


def _between_meridians(cells: Labelled) -> xr.Variable:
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
    return xr.Variable(latitude.dims, SEMI_MAJOR**2 * (1 - squared) / 2 * width * band)


def cells_on_earth(cells: Labelled) -> xr.DataArray | None:
    """False in the corners of a grid that lie beyond its map of the world; None if none do."""
    frame = Frame.of(cells)
    if frame.degrees or not Target.as_given(cells).is_grid:
        return None
    job = _OnEarth(_plan(cells), frame)
    corners = replace(job, plan=job.plan.lattice(count=2))
    if corners(corners.plan.everything)["flags"].all():
        return None
    lazy = graph.map_chunks("earth", job, job.plan.chunks("auto"), {"flags": ((), bool)})["flags"]
    return xr.DataArray(lazy, dims=job.plan.dims)


@dataclass(frozen=True)
class _OnEarth:
    """A job. Beyond their edges some maps give no place, and others that of another cell."""

    plan: Target
    frame: Frame

    def __call__(self, region: graph.Region) -> dict[str, Array]:
        to_degrees = _to_degrees(self.frame)
        x, y, _ = self.plan.points(region).T
        east, north = to_degrees.inverse(*to_degrees(x, y))
        flags = np.hypot(east - x, north - y) < _STEP / metres_in(str(self.frame.unit))
        return {"flags": flags.reshape([part.stop - part.start for part in region])}


def _to_degrees(frame: Frame) -> PlanConversion:
    return cast(PlanConversion, frame.onto(Frame.of_system(degrees_of(str(frame.system)))))
