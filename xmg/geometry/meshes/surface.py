"""A height for each place on the map, from a mesh or a raster."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.core.types import Labelled
from xmg.geometry.meshes.mesh import Mesh, as_mesh, extent_text
from xmg.space.axes import in_degrees
from xmg.space.crs import system_of, title_of
from xmg.space.rasters import checked_raster, raster_at
from xmg.space.reprojection import projection_onto
from xmg.space.targets import Target


@dataclass(frozen=True)
class Surface:
    source: Mesh | xr.DataArray

    @classmethod
    def of(cls, surface: object, name: str) -> "Surface":
        if not isinstance(surface, xr.DataArray | xr.Dataset):
            mesh = as_mesh(surface, name)
            mesh.as_surface()
            return cls(mesh)
        raster = checked_raster(surface, name)
        if raster.ndim != 2 or raster.dtype == object:
            raise InputError(f"The raster of {name} must hold one height for each x and y.")
        return cls(raster.compute())

    def check_system(self, target: Labelled) -> None:
        if isinstance(self.source, Mesh):
            return
        system = system_of(self.source)
        if projection_onto(target, system, in_degrees(self.source), "the surface"):
            raise InputError(
                f"The surface is in {title_of(str(system))}, and the target in another system. "
                "Reproject it first, as with raster.rio.reproject."
            )

    def _identity(self) -> object:
        if isinstance(self.source, Mesh):
            return self.source
        return self.source.values, Target.of(self.source)

    def heights(self, plan: Array) -> Array:
        """NaN beyond the surface's edge. A mesh's cracks take the height beside them."""
        if not isinstance(self.source, Mesh):
            return raster_at(self.source, plan)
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
