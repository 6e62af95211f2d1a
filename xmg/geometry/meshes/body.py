"""Rock that solids and surfaces bound together: the points in it, and where lines cross it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xmg.core.checks import Array, Labelled
from xmg.core.errors import InputError, warn
from xmg.geometry.ground import Triangulation, are_points, heights_at_points
from xmg.geometry.meshes.mesh import Mesh, Stretches, as_mesh, extent_text
from xmg.space.frames import Frame, PlanConversion
from xmg.space.rasters import checked_raster, raster_at
from xmg.space.reprojection import frame_beside
from xmg.space.targets import Target


@dataclass(frozen=True)
class Surface:
    source: Mesh | xr.DataArray
    triangulation: Triangulation | None = None  # of heights at scattered points
    # For a raster or points: from the target's x and y to its own, and from its values to heights.
    conversion: PlanConversion | None = None
    z_scale: float = 1.0

    @classmethod
    def of(cls, surface: object, name: str) -> "Surface":
        if not isinstance(surface, xr.DataArray | xr.Dataset):
            mesh = as_mesh(surface, name)
            mesh.as_surface()
            return cls(mesh)
        if are_points(surface):
            heights = heights_at_points(surface, name)
            return cls(heights, Triangulation.of(heights))
        raster = checked_raster(surface, name)
        if raster.ndim != 2 or raster.dtype == object:
            raise InputError(f"The raster of {name} must hold one height for each x and y.")
        return cls(raster.compute())

    def beside(self, target: Labelled, quiet: bool = False) -> "Surface":
        """Unless `quiet`, it warns of a target that lies beyond its points."""
        if isinstance(self.source, Mesh):
            return self
        raster = self.source
        # Its values stand for z, so that their unit and their direction are found as for an axis.
        with_z = raster.assign_coords(z=((), 0, raster.attrs))
        frame = frame_beside(target, Frame.of(with_z), "the surface")
        frame = replace(frame, z_unit=frame.z_unit or frame.length_unit)
        cells = Frame.for_distances(target)
        if self.triangulation is not None and cells.length_unit is None:
            cells = replace(cells, unit=frame.unit)
        placed = replace(self, conversion=cells.onto(frame), z_scale=frame.z_onto(cells))
        if not quiet:
            placed._warn_of_extension(Target.of(target))
        return placed

    def _in_own_frame(self, plan: Array) -> Array:
        return plan if self.conversion is None else np.column_stack(self.conversion(*plan.T))

    def _warn_of_extension(self, cells: Target) -> None:
        if self.triangulation is None:
            return
        corners = np.ix_(*([0, size - 1] for size in cells.shape))
        index = np.ravel_multi_index(corners, cells.shape).ravel() if cells.is_grid else None
        outermost = cells.points(cells.everything, index=index)[:, :2]
        beyond = self.triangulation.at(self._in_own_frame(outermost))[1].max(initial=0)
        if beyond > 1e-6 * np.ptp(self.triangulation.plan):
            warn(
                f"The target lies up to {beyond:.3g} beyond the points of the surface, which is "
                "taken as level from their edge outwards. Give more points, if it is not."
            )

    def _identity(self) -> object:
        if isinstance(self.source, Mesh):
            return self.source
        return self.source.values, Target.of(self.source), self.conversion, self.z_scale

    def heights(self, plan: Array) -> Array:
        """NaN beyond the surface's edge. A mesh's cracks take the height beside them."""
        if not isinstance(self.source, Mesh):
            places = self._in_own_frame(plan)
            if self.triangulation is not None:
                return self.z_scale * self.triangulation.at(places)[0]
            return self.z_scale * raster_at(self.source, places)
        caster = self.source.as_surface()
        heights = caster.heights(plan)
        missed = np.flatnonzero(np.isnan(heights))
        steps = 1e-3 * caster.scale * np.array([[1, 0.3], [-0.3, 1]])
        for step in steps:
            across = (caster.heights(plan[missed] + step) + caster.heights(plan[missed] - step)) / 2
            heights[missed] = across
            missed = missed[np.isnan(across)]
        return heights

    def covering(self, plan: Array, centres: Array) -> Array:
        """The heights, all of which are needed. A cell's edge may do with that of its centre."""
        heights = self.heights(plan)
        missed = np.isnan(heights)
        if missed.any():
            heights[missed] = self.heights(centres[missed])
        if np.isnan(heights).any():
            x, y = centres[np.isnan(heights).argmax()]
            source = self.source
            bounds = source.bounds if isinstance(source, Mesh) else Target.of(source).bounds()
            raise InputError(
                f"The surface ({extent_text(bounds[:, :2])}) has no height at ({x:.8g}, {y:.8g}). "
                "Extend or fill it, or leave that place out of the target."
            )
        return heights


@dataclass(frozen=True)
class Body:
    """Each of `solids` less the earlier ones; within the other bounds that are given."""

    solids: tuple[Mesh, ...] = ()
    within: tuple[Mesh, ...] = ()
    below: Surface | None = None
    above: Surface | None = None
    same_lines: bool = False  # whether every solid is cut as finely as the smallest needs

    @property
    def count(self) -> int:
        return max(len(self.solids), 1)

    def beside(self, target: Labelled) -> "Body":
        """With its surfaces in the target's `Frame.for_distances`, in which meshes are already."""
        below, above = (surface and surface.beside(target) for surface in (self.below, self.above))
        return replace(self, below=below, above=above)

    def part_at(self, points: Array) -> Array:
        """The number of the part that holds each point, or -1."""
        part = np.full(len(points), -1 if self.solids else 0)
        for number, solid in enumerate(self.solids):
            free = np.flatnonzero(part < 0)
            part[free[solid.as_solid().contains(points[free])]] = number
        for solid in self.within:
            part[~solid.as_solid().contains(points)] = -1
        held = np.flatnonzero(part >= 0)
        floor, roof = self._limits(points[held, :2], points[held, :2])
        part[held[(points[held, 2] >= roof) | (points[held, 2] < floor)]] = -1
        return part

    def _limits(self, plan: Array, centres: Array) -> tuple[Array, Array]:
        endless = np.full(len(plan), np.inf)
        floor = -endless if self.above is None else self.above.covering(plan, centres)
        roof = endless if self.below is None else self.below.covering(plan, centres)
        return floor, roof

    def stretches(self, centres: Array, offsets: Array) -> tuple[Array, Stretches]:
        """Of the vertical lines around each (x, y), with the part that each lies in."""
        plan = (centres[:, None] + offsets).reshape(-1, 2)
        if self.solids:
            part, stretches = self._in_solids(plan)
        else:
            endless = np.full(len(plan), np.inf)
            stretches = Stretches(np.arange(len(plan)), -endless, endless)
            part = np.zeros(len(plan), int)
        lines, index = np.unique(stretches.line, return_inverse=True)
        floor, roof = self._limits(plan[lines], centres[lines // len(offsets)])
        low = np.maximum(stretches.low, floor[index])
        high = np.clip(stretches.high, low, np.maximum(roof[index], low))
        return part, Stretches(stretches.line, low, high)

    def _in_solids(self, plan: Array) -> tuple[Array, Stretches]:
        meshes = [*self.solids, *self.within]
        by_mesh = [mesh.as_solid().stretches(plan) for mesh in meshes]
        # Sweep up each line, counting for each mesh whether the line is in it.
        lines = np.concatenate([np.tile(runs.line, 2) for runs in by_mesh])
        heights = np.concatenate([np.append(runs.low, runs.high) for runs in by_mesh])
        changes = np.concatenate([np.repeat([1, -1], len(runs.line)) for runs in by_mesh])
        owners = np.repeat(np.arange(len(by_mesh)), [2 * len(runs.line) for runs in by_mesh])
        order = np.lexsort((heights, lines))
        part = np.full(len(order), -1)
        for number in reversed(range(len(self.solids))):
            part[np.cumsum((changes * (owners == number))[order]) > 0] = number
        for number in range(len(self.solids), len(meshes)):
            part[np.cumsum((changes * (owners == number))[order]) <= 0] = -1
        starts = np.flatnonzero(part >= 0)
        low = heights[order[starts]]
        return part[starts], Stretches(lines[order[starts]], low, heights[order[starts + 1]])


def body_of(
    solids: Iterable[Mesh] = (), within: Iterable[Mesh] = (), below: object = None,
    above: object = None, same_lines: bool = False,
) -> Body:  # fmt: skip
    roof = None if below is None else Surface.of(below, "below")
    floor = None if above is None else Surface.of(above, "above")
    return Body(tuple(solids), tuple(within), roof, floor, same_lines)
