"""The samples and the block model that a recipe names."""

from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xmg.app.pipeline.cell_files import CellFiles, holds_shapes, read_boundaries
from xmg.app.pipeline.sampling import Sampling
from xmg.app.recipe.schema import Covariate, Gridded, Lengths, Recipe
from xmg.app.recipe.schema import Domains as DomainSection
from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.boundaries import Boundaries, warn_of_soft_boundary
from xmg.blockmodel.densities import Density, checked_density
from xmg.core.checks import check_cells
from xmg.core.errors import InputError, advice
from xmg.io.cell_files import CellFile
from xmg.samples.covering_grid import axes_around, with_units_of
from xmg.samples.outlying import refuse_strays
from xmg.space.axes import in_degrees
from xmg.space.crs import Crs, name_of, parsed, system_of
from xmg.space.grids import grid, with_crs
from xmg.space.rasters import checked_raster, read_raster
from xmg.space.reprojection import as_target, in_system, projected


@dataclass(frozen=True)
class Layout:
    axes: dict[str, list[Any]]  # the count, first centre and step of each
    azimuth: float
    crs: Crs | None

    @classmethod
    def of(
        cls, recipe: Recipe, sampling: Sampling, boundaries: Boundaries, files: CellFiles
    ) -> "Layout":
        """As given; or that of a file; or around the shapes or the samples."""
        section = recipe.grid
        samples = sampling.samples
        system = system_of(samples)
        crs = section.crs or (system and name_of(system))
        stated_axes = section.given("x", "y", "z")
        if {"x", "y"} <= set(stated_axes) and not section.step and not section.like:
            return cls(stated_axes, section.azimuth, crs)
        if stated_axes or section.azimuth or (section.like and section.step):
            raise InputError(
                "[grid] takes x, y and perhaps z and azimuth; or else step alone, or like alone."
            )
        if section.crs is not None and parsed(section.crs).is_geographic:
            raise InputError("A grid in degrees needs its x and y, or like. Give them in [grid].")
        if section.crs is not None:
            samples = projected(samples, parsed(section.crs).to_wkt())
        axes = axes_to_write(samples, section.step)
        like = Gridded(file=section.like) if section.like else None
        for source in (like, recipe.domains, section.mask):
            if source and source.file and not holds_shapes(source.file) and section.step is None:
                # So that each sub-block keeps its domain.
                file_axes = files.source(source).file_grid(finest=source is recipe.domains)
                stated = file_axes.pop("crs")
                azimuth = file_axes.pop("azimuth", 0.0)
                return cls({**axes, **file_axes}, azimuth, name_of(stated) if stated else crs)
        if (corners := boundaries.extent(samples)) is not None:
            steps = [step for _, _, step in axes.values()][: corners.shape[1]]
            located = {name: ("sample", column) for name, column in zip("xyz", corners.T)}
            return cls({**axes, **axes_to_write(xr.Dataset(coords=located), steps)}, 0.0, crs)
        refuse_strays(sampling.points, axes, recipe.source)
        return cls(axes, 0.0, crs)

    def cells(self, samples: xr.Dataset) -> xr.Dataset:
        counts, _, steps = zip(*self.axes.values())
        check_cells(counts, steps)
        cells = grid(**self.axes, azimuth=self.azimuth)  # type: ignore[arg-type]
        return with_units_of(samples, cells if self.crs is None else with_crs(cells, self.crs))


def axes_to_write(samples: xr.Dataset, step: Lengths | None = None) -> dict[str, list[Any]]:
    """Those of `grid_around`, without the last digits' noise."""
    axes = axes_around(samples, step).items()
    return {name: [count, float(f"{first:.15g}"), size] for name, (count, first, size) in axes}


def read_cells(
    cells: xr.Dataset, sampling: Sampling, boundaries: Boundaries, files: CellFiles
) -> tuple[BlockModel, Density | None]:
    """With the density as the recipe gives it."""
    opened = _Opened(files, cells)
    labels, coverage = opened.domains()
    if sampling.domain is None:
        for solid in boundaries.solids:
            warn_of_soft_boundary(solid, sampling.samples)
    else:
        _check_spelling(labels, sampling.samples[sampling.domain])
    masks = [mask for mask in (opened.mask(), coverage) if mask is not None]
    blocks = BlockModel.bounded(cells, replace(boundaries, arrays=masks), labels).in_memory()
    if blocks.selected is not None and not blocks.selected.any():
        raise InputError("No cell is in the mask. Check that it and the grid share coordinates.")
    source = files.recipe.post.density
    if not isinstance(source, Gridded):
        return blocks, source
    return blocks, checked_density(opened.density(source), blocks.placed, source.file)


def _check_spelling(cells: xr.DataArray | None, samples: xr.DataArray) -> None:
    """As a number, the samples' 1.10 would pass for the cells' 1.1."""
    if cells is None or cells.dtype != object or samples.dtype == object:
        return
    if (samples % 1 > 0).any():
        raise InputError(
            f"The cells' domains are text, and the samples' {samples.name} was read as numbers, "
            "which may be written otherwise. ",
            advice("Read it as it is written, with {text!r}.", text=samples.name),
        )


class _Opened:
    """Opens each file once, for each way of reading it."""

    def __init__(self, files: CellFiles, cells: xr.Dataset) -> None:
        self._files = files
        self._cells = cells
        self._opened: list[CellFile] = []

    def _open(self, section: Gridded | DomainSection) -> CellFile:
        source = self._files.source(section)
        for file in self._opened:
            if file.source == source:
                return file
        self._opened.append(CellFile.open(source, self._cells))
        return self._opened[-1]

    def mask(self) -> xr.DataArray | None:
        section = self._files.recipe.grid.mask
        if section is None or holds_shapes(section.file):
            return None
        file = self._open(section)
        return file.proportions(file.column(section.variable))

    def _in_mask(self, section: Gridded | DomainSection) -> CellFile:
        file = self._open(section)
        mask = self._files.recipe.grid.mask
        if mask is None or mask.file != section.file:
            return file
        return file.within(self._open(mask).column(mask.variable))

    def domains(self) -> tuple[xr.DataArray | None, xr.DataArray | None]:
        """Each cell's label, and the share of it that has one."""
        section = self._files.recipe.domains
        if section is None or section.file is None or holds_shapes(section.file):
            return None, None
        column = self._open(section).column(section.variable, section.column)
        return self._in_mask(section).labels(column), self._open(section).coverage(column)

    def density(self, section: Gridded) -> xr.DataArray:
        file = self._in_mask(section)
        return file.numbers(file.column(section.variable))


@dataclass(frozen=True)
class Inputs:
    samples: xr.Dataset  # the rows that have any of the values
    names: list[str]  # of the values, as the samples spell them
    domain: str | None  # a column of the samples
    covariates: list[str]  # columns of the samples, and variables of the cells
    layout: Layout
    blocks: BlockModel
    density: xr.Variable | float | None  # as given, where the block model's follows its unit
    sampling: Sampling  # how the samples came about

    @classmethod
    def of(cls, recipe: Recipe) -> "Inputs":
        boundaries = read_boundaries(recipe)
        sampling = Sampling.of(recipe, boundaries)
        samples = sampling.samples
        has_text_codes = sampling.domain is not None and samples[sampling.domain].dtype == object
        files = CellFiles(recipe, "z" in samples.coords, has_text_codes)
        layout = Layout.of(recipe, sampling, boundaries, files)
        if recipe.samples.to_crs is None:  # so that ranges and angles are the grid's
            samples = in_system(samples, layout.crs)
        cells = as_target(layout.cells(samples), samples)
        blocks, density = read_cells(cells, sampling, boundaries, files)
        covariates = []
        for section in recipe.covariates:
            name, at_samples, in_cells = _covariate(section, samples, cells, files)
            samples = samples.assign({name: at_samples})
            cells = cells.assign({name: in_cells})
            covariates.append(name)
        as_given = blocks.with_density(density).density
        # Only a unit of length that the recipe states makes the density one per cubic metre.
        unit = None if in_degrees(cells) else recipe.samples.length_unit
        blocks = replace(blocks.with_density(density, unit or "m"), source=cells)
        return cls(
            samples, sampling.names, sampling.domain, covariates, layout, blocks, as_given, sampling
        )


def _covariate(
    section: Covariate, samples: xr.Dataset, cells: xr.Dataset, files: CellFiles
) -> tuple[str, xr.Variable, xr.Variable]:
    """Its name, and its values at the samples and in the cells. The samples may have a column."""
    field = files.source(section).raster(section.variable, section.name)
    marks: dict[str, Any] = {"flag_values": []} if section.categorical else {}
    raster = checked_raster(field.assign_attrs(marks), section.name)
    columns = {str(name).casefold(): str(name) for name in samples}
    name = columns.get(section.name.casefold(), section.name)
    if name in samples:
        at_samples = samples[name].assign_attrs(marks).variable
    else:
        at_samples = read_raster(raster, samples)
    return name, at_samples, read_raster(raster, cells)
