"""The files of cells and of shapes that a recipe names, read by the same rules as its samples."""

from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import xarray as xr

from xmg.app.recipe.schema import Domains, Gridded, Recipe, Tabular, Zones
from xmg.blockmodel.boundaries import Boundaries
from xmg.core.errors import InputError, advice
from xmg.core.files import Options
from xmg.geometry.envelope import Envelope
from xmg.geometry.meshes.mesh import Mesh
from xmg.geometry.polygons import Polygons, polygons_by
from xmg.io.cell_files import Source
from xmg.io.meshes import is_mesh_file, read_mesh
from xmg.io.tables.columns import Uses
from xmg.io.tables.entries import split_missing
from xmg.io.vectors import is_vector_file, read_vector
from xmg.space.crs import parsed


def holds_shapes(file: str) -> bool:
    return is_mesh_file(file) or is_vector_file(file)


@dataclass(frozen=True)
class CellFiles:
    recipe: Recipe
    is_3d: bool  # whether the samples are 3D
    has_text_codes: bool = False  # whether their domains are text

    def source(self, section: Gridded | Domains | Zones, surface: bool = False) -> Source:
        """One file may serve several sections, each with its own variable."""
        recipe = self.recipe
        others = [recipe.grid.mask, recipe.post.density, *recipe.covariates]
        others += [recipe.grid.below, recipe.grid.above]
        names = [
            gridded.variable or getattr(gridded, "name", None)
            for gridded in others
            if isinstance(gridded, Gridded) and gridded.file == section.file
        ]
        domains = recipe.domains if recipe.domains and recipe.domains.file == section.file else None
        zones = recipe.zones if recipe.zones and recipe.zones.file == section.file else None
        of_domains = domains and (domains.variable or domains.column)
        labels = [name for name in (of_domains, zones and zones.variable) if name]
        named = [name for name in names if name]
        is_3d = self.is_3d and not surface
        uses = Uses(labels=labels, others=named, everything=not (labels or named), is_3d=is_3d)
        reading = {**self._inherited, **section.given(*Tabular.model_fields)}
        if self.has_text_codes:
            reading["text"] = [*reading.get("text", ()), *filter(None, [of_domains])]
        return Source(str(section.file), recipe.storage_options, uses, reading)

    @property
    def _inherited(self) -> dict[str, object]:
        """The samples' text columns, and those of their codes that no cell could mean."""
        samples = self.recipe.samples
        numbers, words = split_missing(samples.missing)
        codes = [*numbers[numbers <= -9].tolist(), *sorted(words)]
        return {**samples.given("text"), **({"missing": codes} if codes else {})}


def read_boundaries(recipe: Recipe) -> Boundaries:
    """Its solids, surfaces and polygons."""
    options, mask = recipe.storage_options, recipe.grid.mask
    if recipe.domains and (recipe.domains.file is None) == (not recipe.domains.solids):
        raise InputError("[domains] needs either file or solids.")
    outlines = mask and is_vector_file(mask.file)
    shapes = Envelope(
        solids=(_mesh(mask, options),) if mask and is_mesh_file(mask.file) else (),
        polygons=(Polygons.of(read_frame(mask, options), mask.file),) if mask and outlines else (),
        domain_solids=read_solids(recipe.domains, options) if recipe.domains else {},
        domain_polygons=_areas(recipe.domains, options),
        below=_surface(recipe.grid.below, recipe),
        above=_surface(recipe.grid.above, recipe),
        same_lines=bool(recipe.domains and recipe.domains.same_lines),
    )
    return Boundaries(shapes)


def _stem(section: Domains | Zones) -> str:
    name = str(section.file).replace("\\", "/").partition("?")[0]
    return section.layer or PurePosixPath(name).stem


def read_solids(section: Domains | Zones, options: Options) -> dict[str, Mesh]:
    """Those of its `solids`, or the one in its `file`; none if that holds something else."""
    sources = section.solids or {}
    if section.file is not None and is_mesh_file(section.file):
        sources = {_stem(section): Gridded(file=section.file, layer=section.layer)}
    return {
        name: _mesh(Gridded(file=source) if isinstance(source, str) else source, options)
        for name, source in sources.items()
    }


def _areas(section: Domains | None, options: Options) -> dict[str, Polygons]:
    if section is None or section.file is None or not is_vector_file(section.file):
        return {}
    frame = read_frame(section, options)
    column = section.variable or section.column
    if column is None and len(frame) > 1:
        raise InputError(
            f"{section.file} has several polygons. ", advice("Name their column with {variable}.")
        )
    if column is None:
        return {_stem(section): Polygons.of(frame, section.file)}
    return polygons_by(frame, column, section.file)


def read_frame(source: Gridded | Domains | Zones, options: Options) -> Any:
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
