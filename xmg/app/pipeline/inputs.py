"""The samples and the block model that a recipe names."""

from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xmg.app.pipeline.cell_files import CellFiles, holds_shapes, read_boundaries
from xmg.app.pipeline.geology import Logged, follow_of, measured_density
from xmg.app.pipeline.layout import Layout
from xmg.app.pipeline.sampling import Sampling
from xmg.app.pipeline.stages import Stages
from xmg.app.pipeline.zoning import Zoning
from xmg.app.recipe.schema import Covariate, Gridded, Recipe, Zones
from xmg.app.recipe.schema import Domains as DomainSection
from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.boundaries import Boundaries, warn_of_soft_boundary
from xmg.blockmodel.densities import Density, checked_density, is_that_of_rock, states_its_unit
from xmg.blockmodel.proximity import near
from xmg.core.errors import InputError, advice, warn
from xmg.core.headers import length_in
from xmg.core.metadata import TIME
from xmg.core.plain_data import Document
from xmg.geometry.followed_surfaces import Follow
from xmg.io.cell_files import CellFile
from xmg.io.store.paths import StorePath
from xmg.space.frames import length_unit_of
from xmg.space.rasters import checked_raster, read_raster
from xmg.space.reprojection import as_target, in_system


def read_cells(
    cells: xr.Dataset, samples: xr.Dataset, sampling: Sampling, boundaries: Boundaries,
    opened: "_Opened",
) -> BlockModel:  # fmt: skip
    """`samples` are the sampling's, on the cells' map."""
    labels, coverage = opened.domains()
    if sampling.domain is None:
        for solid in boundaries.shapes.solids:
            warn_of_soft_boundary(solid, sampling.samples)
    else:
        _check_spelling(labels, sampling.samples[sampling.domain])
    masks = [mask for mask in (opened.mask(), coverage) if mask is not None]
    if (distance := opened.recipe.grid.max_distance) is not None:
        masks.append(near(samples, cells, distance))
    blocks = BlockModel.bounded(cells, replace(boundaries, arrays=masks), labels).in_memory()
    if blocks.selected is not None and not blocks.selected.any():
        raise InputError("No cell is in the mask. Check that it and the grid share coordinates.")
    return blocks


def _density(
    sampling: Sampling, blocks: BlockModel, opened: "_Opened", follow: Follow | None, stages: Stages
) -> Density | None:
    """As the recipe gives it, or from its measurements."""
    source = opened.recipe.post.density
    if isinstance(source, str):
        assert sampling.every_row is not None
        return measured_density(
            opened.recipe, sampling.every_row, sampling.domain, blocks, follow, stages
        )
    if isinstance(source, Gridded):
        return checked_density(opened.density(source), blocks.placed, source.file)
    return source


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
        self.recipe = files.recipe
        self._files = files
        self._cells = cells
        self._opened: list[CellFile] = []

    def _open(self, section: Gridded | DomainSection | Zones) -> CellFile:
        source = self._files.source(section)
        for file in self._opened:
            if file.source == source:
                return file
        self._opened.append(CellFile.open(source, self._cells))
        return self._opened[-1]

    def _holds_cells(self, file: str | None) -> bool:
        return file is not None and not holds_shapes(file, self.recipe.storage_options)

    def mask(self) -> xr.DataArray | None:
        section = self.recipe.grid.mask
        if section is None or not self._holds_cells(section.file):
            return None
        file = self._open(section)
        return file.proportions(file.column(section.variable))

    def _in_mask(self, section: Gridded | DomainSection | Zones) -> CellFile:
        file = self._open(section)
        mask = self.recipe.grid.mask
        if mask is None or mask.file != section.file:
            return file
        return file.within(self._open(mask).column(mask.variable))

    def domains(self) -> tuple[xr.DataArray | None, xr.DataArray | None]:
        """Each cell's label, and the share of it that has one."""
        section = self.recipe.domains
        if section is None or not self._holds_cells(section.file):
            return None, None
        column = self._open(section).column(section.variable, section.column)
        return self._in_mask(section).labels(column), self._open(section).coverage(column)

    def zones(self) -> xr.DataArray | None:
        section = self.recipe.zones
        if section is None or not self._holds_cells(section.file):
            return None
        column = self._open(section).column(section.variable)
        return self._in_mask(section).labels(column).rename(column.name)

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
    metric: bool  # whether that is in t/m3 or a stated unit, and not per unit of the grid
    sampling: Sampling  # how the samples came about
    zoning: Zoning
    cubes: dict[str, xr.DataArray]  # the covariates that change with time, which are in neither
    follow: Follow | None
    logged: Logged | None
    density_models: Document | None  # of one that was estimated
    stages: Stages

    @classmethod
    def of(cls, recipe: Recipe, folder: StorePath | None = None) -> "Inputs":
        """`folder` is where earlier runs kept their stages."""
        stages = Stages(folder)
        boundaries = read_boundaries(recipe)
        sampling = Sampling.of(recipe, boundaries)
        if sampling.collars is not None:
            boundaries = Boundaries(replace(boundaries.shapes, below=sampling.collars))
        samples = sampling.samples
        has_text_codes = sampling.domain is not None and samples[sampling.domain].dtype == object
        files = CellFiles(recipe, "z" in samples.coords, has_text_codes)
        zoning = Zoning.of_shapes(recipe)
        layout = Layout.of(recipe, sampling, boundaries, files, zoning.polygons)
        if recipe.samples.to_crs is None:  # so that ranges and angles are the grid's
            sampling = sampling.in_system(layout.crs)
            samples = in_system(samples, layout.crs)
        cells = as_target(layout.cells(), samples)
        opened = _Opened(files, cells)
        blocks, follow = read_cells(cells, samples, sampling, boundaries, opened), follow_of(recipe)
        logged = None if sampling.logs is None else Logged.of(recipe, sampling.logs, blocks)
        if logged is not None:
            blocks = replace(blocks, domains=logged.domains)
        density = _density(sampling, blocks, opened, follow, stages)
        models = None
        if isinstance(recipe.post.density, str) and isinstance(density, xr.DataArray):
            models = dict(density.attrs["xmg_model"])
        covariates, cubes = [], {}
        for section in recipe.covariates:
            raster = _raster(section, files, sampling.time)
            if TIME in raster.dims:
                name = section.name
                cubes[name] = raster
            else:
                name, at_samples, in_cells = _covariate(section, raster, samples, cells)
                samples = samples.assign({name: at_samples})
                cells = cells.assign({name: in_cells})
            covariates.append(name)
        if recipe.is_older and recipe.grid.x and (sampling.converted or blocks.target.z_scale != 1):
            warn(
                f"This recipe was saved when the unit of {sampling.converted or 'z'} was passed "
                "over, so its grid, lengths and models may not suit the converted samples. Take "
                "them out to have them chosen again, and set its format to 3."
            )
        metric = density is None or _is_metric(density, recipe, samples, cells)
        units = recipe.post.density_units
        as_given = blocks.with_density(density)
        weighed = blocks.with_metric_density(density, units) if metric else as_given
        return cls(
            samples, sampling.names, sampling.domain, covariates, layout,
            replace(weighed, source=cells), as_given.density, metric, sampling,
            replace(zoning, labels=opened.zones()), cubes, follow, logged, models, stages,
        )  # fmt: skip


def _is_metric(density: Density, recipe: Recipe, samples: xr.Dataset, cells: xr.Dataset) -> bool:
    """Whether it is in t/m3 or in a stated unit, and not in tonnes a unit of the grid's volume.

    Released recipes that state neither unit meant the latter, which holds where it can be right.
    """
    if recipe.samples.length_unit or recipe.post.density_units or states_its_unit(density):
        return True
    if isinstance(recipe.post.density, str):
        return True
    if length_unit_of(cells) in (None, "m"):
        return True
    if "z" in cells.coords:
        return is_that_of_rock(density)
    return length_in(samples.x.attrs.get("long_name", "")) is not None  # no release read that


def _marks(section: Covariate) -> dict[str, Any]:
    return {"flag_values": []} if section.categorical else {}


def _raster(section: Covariate, files: CellFiles, time: str | None) -> xr.DataArray:
    field = files.source(section).raster(section.variable, section.name)
    return checked_raster(field.assign_attrs(_marks(section)), section.name, time)


def _covariate(
    section: Covariate, raster: xr.DataArray, samples: xr.Dataset, cells: xr.Dataset
) -> tuple[str, xr.Variable, xr.Variable]:
    """Its name, and its values at the samples and in the cells. The samples may have a column."""
    columns = {str(name).casefold(): str(name) for name in samples}
    name = columns.get(section.name.casefold(), section.name)
    if name in samples:
        at_samples = samples[name].assign_attrs(_marks(section)).variable
    else:
        at_samples = read_raster(raster, samples)
    return name, at_samples, read_raster(raster, cells)
