"""The solids, surfaces and polygons that a recipe names."""

from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import xarray as xr

from xmg.app.pipeline.cell_files import CellFiles
from xmg.app.recipe.schema import Domains, Gridded, Recipe
from xmg.core.errors import InputError
from xmg.core.files import Options
from xmg.geometry.meshes.body import Body
from xmg.geometry.meshes.mesh import Mesh
from xmg.geometry.polygons import Polygons, polygons_by
from xmg.geometry.proportions import body_of
from xmg.io.meshes import is_mesh_file, read_mesh
from xmg.io.vectors import is_vector_file, read_vector
from xmg.space.crs import parsed


@dataclass(frozen=True)
class Shapes:
    solids: dict[str, Mesh]  # of the domains
    areas: dict[str, Polygons]  # likewise
    solid_mask: Mesh | None
    area_mask: Polygons | None
    below: Mesh | xr.DataArray | None
    above: Mesh | xr.DataArray | None

    @classmethod
    def of(cls, recipe: Recipe) -> "Shapes":
        options = recipe.storage_options
        mask = recipe.grid.mask
        solids = _solids(recipe.domains) if recipe.domains else {}
        area = None
        if mask and is_vector_file(mask.file):
            area = Polygons.of(_frame(mask, options), mask.file)
        return cls(
            {name: _mesh(source, options) for name, source in solids.items()},
            _areas(recipe.domains, options),
            _mesh(mask, options) if mask and is_mesh_file(mask.file) else None,
            area,
            _surface(recipe.grid.below, recipe),
            _surface(recipe.grid.above, recipe),
        )

    @property
    def body(self) -> Body | None:
        """The rock that the solids and surfaces bound; None if the recipe names none."""
        if self.solids:
            return body_of(self.solids, self.solid_mask, self.below, self.above)
        if self.solid_mask is None and self.below is None and self.above is None:
            return None
        solids = {"": self.solid_mask} if self.solid_mask else {}
        return body_of(solids, None, self.below, self.above)


def _stem(section: Domains) -> str:
    name = str(section.file).replace("\\", "/").partition("?")[0]
    return section.layer or PurePosixPath(name).stem


def _solids(section: Domains) -> dict[str, Gridded]:
    if (section.file is None) == (not section.solids):
        raise InputError("[domains] needs either file or solids.")
    if section.file is None:
        given = section.solids or {}
        return {n: Gridded(file=own) if isinstance(own, str) else own for n, own in given.items()}
    if not is_mesh_file(section.file):
        return {}
    return {_stem(section): Gridded(file=section.file, layer=section.layer)}


def _areas(section: Domains | None, options: Options) -> dict[str, Polygons]:
    if section is None or section.file is None or not is_vector_file(section.file):
        return {}
    frame = _frame(section, options)
    column = section.variable or section.column
    if column is None and len(frame) > 1:
        raise InputError(f"{section.file} has several polygons. Name their column with variable=.")
    if column is None:
        return {_stem(section): Polygons.of(frame, section.file)}
    return polygons_by(frame, column, section.file)


def _frame(source: Gridded | Domains, options: Options) -> Any:
    frame = read_vector(str(source.file), source.layer, options)
    return frame if source.crs is None else frame.set_crs(parsed(source.crs), allow_override=True)


def _mesh(source: Gridded, options: Options) -> Mesh:
    return read_mesh(source.file, layer=source.layer, storage_options=options)


def _surface(source: Gridded | None, recipe: Recipe) -> Mesh | xr.DataArray | None:
    if source is None:
        return None
    if is_mesh_file(source.file):
        return _mesh(source, recipe.storage_options)
    return CellFiles(recipe, is_3d=False).source(source, surface=True).raster(source.variable)
