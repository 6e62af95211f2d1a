"""A surface through scattered points, such as a survey of the ground or the collars of holes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr
from scipy.spatial import Delaunay, QhullError

from xmg.compute.graph import Once
from xmg.core.checks import Array, Labelled
from xmg.core.errors import InputError
from xmg.core.values import as_array
from xmg.geometry.drillholes.core_log import CoreLog
from xmg.geometry.drillholes.intervals import FROM
from xmg.space.axes import axes_of
from xmg.space.targets import Target


def are_points(surface: Labelled) -> bool:
    plan = axes_of(surface)[:2]
    return len(plan) == 2 and plan[0].ndim == 1 and plan[0].dims == plan[1].dims


def heights_at_points(points: Labelled, name: str) -> xr.DataArray:
    """A DataArray's values; the collars of drill holes; or a Dataset's z, or its only variable."""
    if FROM in points.coords:
        log = CoreLog.of(xr.Dataset(coords=points.coords))
        holes = np.arange(len(log.names))
        collars = log.paths.at(holes, np.zeros(len(holes)))
        located = {n: ("sample", c, points[n].attrs) for n, c in zip("xyz", collars.T)}
        scalars = {n: coord for n, coord in points.coords.items() if not coord.ndim}
        points = xr.Dataset(coords={**scalars, **located})
    if isinstance(points, xr.Dataset):
        if "z" not in points.coords and len(points) != 1:
            raise InputError(f"The points of {name} have no z. Give their variable of heights.")
        points = points["z" if "z" in points.coords else next(iter(points))]
    heights = as_array(points).drop_vars("z", errors="ignore").compute()
    if heights.ndim != 1 or not heights.count():
        raise InputError(f"The points of {name} must each have one height.")
    return heights.isel({heights.dims[0]: heights.notnull().values})


@dataclass(frozen=True)
class Triangulation:
    """Linear within Delaunay's triangles; and level outwards from the nearest of their edge."""

    origin: Array  # of x and y, so that UTM loses no precision
    plan: Array
    heights: Array
    edges: Array  # of the outline, as pairs of rows
    _interpolator: Once[Callable[[Array], Array]] | None  # None if they lie in a line

    @classmethod
    def of(cls, heights: xr.DataArray) -> "Triangulation":
        cells = Target.as_given(heights)
        return cls.through(cells.points(cells.everything)[:, :2], heights.values)

    @classmethod
    def through(cls, plan: Array, heights: Array) -> "Triangulation":
        """Heights at one place are averaged."""
        plan, place = np.unique(plan, axis=0, return_inverse=True)
        means = np.bincount(place.ravel(), heights) / np.bincount(place.ravel())
        origin = plan.mean(axis=0)
        plan = plan - origin
        try:
            edges = Delaunay(plan).convex_hull
        except (QhullError, ValueError):
            rows = np.arange(len(plan))
            edges = np.column_stack([rows, np.minimum(rows + 1, rows[-1])])
            return cls(origin, plan, means, edges, None)
        return cls(
            origin, plan, means, edges, Once(scipy.interpolate.LinearNDInterpolator, plan, means)
        )

    def _identity(self) -> object:
        return self.origin, self.plan, self.heights

    def at(self, plan: Array) -> tuple[Array, Array]:
        """The heights, and how far each place lies beyond the points."""
        local = plan - self.origin
        inner = self._interpolator
        heights = np.full(len(plan), np.nan) if inner is None else inner()(local)
        beyond = np.zeros(len(plan))
        outside = np.flatnonzero(np.isnan(heights))
        beyond[outside] = np.inf
        for start, end in self.edges:
            edge, offsets = self.plan[end] - self.plan[start], local[outside] - self.plan[start]
            along = (offsets @ edge / (edge @ edge or 1)).clip(0, 1)
            distance = np.hypot(*(offsets - along[:, None] * edge).T)
            nearer = distance < beyond[outside]
            rise = self.heights[end] - self.heights[start]
            heights[outside[nearer]] = self.heights[start] + along[nearer] * rise
            beyond[outside[nearer]] = distance[nearer]
        return heights, beyond
