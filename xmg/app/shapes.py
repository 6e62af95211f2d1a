"""The solids and surfaces that a recipe names."""

from dataclasses import dataclass
from pathlib import PurePosixPath

import xarray as xr

from xmg.app.recipe import Domains, Gridded, Recipe
from xmg.core.errors import InputError
from xmg.core.files import Options
from xmg.geometry.body import Body
from xmg.geometry.mesh import Mesh
from xmg.geometry.shares import body_of
from xmg.io.fields import read_raster_file
from xmg.io.meshes import is_mesh_file, read_mesh


@dataclass(frozen=True)
class Shapes:
    domains: dict[str, Mesh]
    mask: Mesh | None
    below: Mesh | xr.DataArray | None
    above: Mesh | xr.DataArray | None

    @classmethod
    def of(cls, recipe: Recipe) -> "Shapes":
        options = recipe.storage_options
        section = recipe.grid
        solids = _solids(recipe.domains) if recipe.domains else {}
        solid_mask = section.mask and is_mesh_file(section.mask.file)
        return cls(
            {name: _mesh(source, options) for name, source in solids.items()},
            _mesh(section.mask, options) if section.mask and solid_mask else None,
            _surface(section.below, options),
            _surface(section.above, options),
        )

    @property
    def body(self) -> Body | None:
        """The rock that they bound; None if the recipe names none."""
        if self.domains:
            return body_of(self.domains, self.mask, self.below, self.above)
        if self.mask is None and self.below is None and self.above is None:
            return None
        return body_of({"": self.mask} if self.mask else {}, None, self.below, self.above)


def _solids(section: Domains) -> dict[str, Gridded]:
    if (section.file is None) == (not section.solids):
        raise InputError("[domains] needs either file or solids.")
    if section.file is None:
        given = section.solids or {}
        return {n: Gridded(file=own) if isinstance(own, str) else own for n, own in given.items()}
    if not is_mesh_file(section.file):
        return {}
    name = section.layer or PurePosixPath(section.file.replace("\\", "/").partition("?")[0]).stem
    return {name: Gridded(file=section.file, layer=section.layer)}


def _mesh(source: Gridded, options: Options) -> Mesh:
    return read_mesh(source.file, layer=source.layer, storage_options=options)


def _surface(source: Gridded | None, options: Options) -> Mesh | xr.DataArray | None:
    if source is None:
        return None
    if is_mesh_file(source.file):
        return _mesh(source, options)
    return read_raster_file(source.file, source.variable, options)
