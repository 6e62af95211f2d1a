"""The files of cells and of shapes that a recipe names, read by the same rules as its samples."""

import contextlib
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import xarray as xr

from xmg.app.recipe.schema import CellTable, Domains, Gridded, Recipe, Zones
from xmg.blockmodel.boundaries import Boundaries
from xmg.core.errors import InputError, advice
from xmg.core.files import Options
from xmg.geometry.envelope import Envelope
from xmg.geometry.meshes.mesh import Mesh
from xmg.geometry.polygons import Polygons, polygons_by
from xmg.io.cell_files import Source
from xmg.io.meshes.dxf import NoFaces
from xmg.io.meshes.formats import is_mesh_file, read_mesh
from xmg.io.tables.columns import Uses
from xmg.io.tables.missing import Missing
from xmg.io.vectors import is_vector_file, read_vector
from xmg.space.crs import parsed


def holds_shapes(file: str, options: Options) -> bool:
    return is_mesh_file(file) or is_vector_file(file, options)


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
        reading = {**self._inherited, **section.given(*CellTable.model_fields)}
        if self.has_text_codes:
            reading["text"] = [*reading.get("text", ()), *filter(None, [of_domains])]
        return Source(str(section.file), recipe.storage_options, uses, reading)

    @property
    def _inherited(self) -> dict[str, object]:
        """The samples' text columns, and those of their codes that no cell could mean."""
        samples = self.recipe.samples
        numbers, words, _ = Missing.of(samples.missing).common
        codes = [*numbers[numbers <= -9].tolist(), *sorted(words)]
        return {**samples.given("text"), **({"missing": codes} if codes else {})}


def read_boundaries(recipe: Recipe) -> Boundaries:
    """Its solids, surfaces and polygons; but not the collars, which come with the samples."""
    options, mask, domains = recipe.storage_options, recipe.grid.mask, recipe.domains
    if domains is not None:
        _check_domains(domains)
    solid, outlines = _shapes_in(mask, options) if mask else (None, None)
    domain_solids, areas = named_shapes(domains, options) if domains else ({}, None)
    shapes = Envelope(
        solids=() if solid is None else (solid,),
        polygons=(Polygons.of(outlines, mask.file),) if mask and outlines is not None else (),
        domain_solids=domain_solids,
        domain_polygons=_by_domain(areas, domains) if domains and areas is not None else {},
        below=surface_in(below, recipe)
        if isinstance(below := recipe.grid.below, Gridded)
        else None,
        above=surface_in(recipe.grid.above, recipe) if recipe.grid.above else None,
        same_lines=bool(domains and domains.same_lines),
    )
    return Boundaries(shapes)


def _check_domains(section: Domains) -> None:
    if (section.file and section.solids) or (section.is_predicted and not section.column):
        raise InputError("[domains] needs either file or solids; or a column to predict them from.")
    if not section.is_predicted and (unfit := section.given("threshold", "follow", "model")):
        raise InputError(
            f"[domains] {next(iter(unfit))} is for domains that are predicted from their column. "
            "Remove it, or the file or the solids."
        )
    if (codes := section.arguments("codes")) and (not section.column or section.given("threshold")):
        raise InputError(f"[domains] {next(iter(codes))} needs a column of codes. Name it.")


def _stem(section: Domains | Zones) -> str:
    name = str(section.file).replace("\\", "/").partition("?")[0]
    return section.layer or PurePosixPath(name).stem


def named_shapes(section: Domains | Zones, options: Options) -> tuple[dict[str, Mesh], Any]:
    """Its solids by name; and a GeoDataFrame, if its `file` holds polygons."""
    if section.file is not None:
        solid, polygons = _shapes_in(section, options)
        return {} if solid is None else {_stem(section): solid}, polygons
    solids = {
        name: _mesh(Gridded(file=source) if isinstance(source, str) else source, options)
        for name, source in (section.solids or {}).items()
    }
    return solids, None


def _shapes_in(source: Gridded | Domains | Zones, options: Options) -> tuple[Mesh | None, Any]:
    """A solid, or a GeoDataFrame, or neither. A drawing with no faces gives its outlines."""
    file = str(source.file)
    if not holds_shapes(file, options):
        return None, None
    if is_mesh_file(file):
        with contextlib.suppress(NoFaces):
            return _mesh(source, options), None
    frame = read_vector(file, source.layer, options)
    if source.crs is not None:
        frame = frame.set_crs(parsed(source.crs), allow_override=True)
    return None, frame


def _by_domain(frame: Any, section: Domains) -> dict[str, Polygons]:
    file, column = str(section.file), section.variable or section.column
    if is_mesh_file(file):  # outlines have no columns but their layer
        column = section.variable or ("layer" if "layer" in frame else None)
    elif column is None and len(frame) > 1:
        raise InputError(
            f"{file} has several polygons. ", advice("Name their column with {variable}.")
        )
    if column is None:
        return {_stem(section): Polygons.of(frame, file)}
    return polygons_by(frame, column, file)


def _mesh(source: Gridded | Domains | Zones, options: Options) -> Mesh:
    return read_mesh(str(source.file), layer=source.layer, storage_options=options)


def surface_in(source: Gridded, recipe: Recipe) -> Mesh | xr.DataArray:
    if is_mesh_file(source.file):
        return _mesh(source, recipe.storage_options)
    return CellFiles(recipe, is_3d=False).source(source, surface=True).heights(source.variable)
