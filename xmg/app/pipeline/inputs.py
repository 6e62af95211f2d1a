"""The samples and the cells that a recipe names."""

from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xmg.app.pipeline.cell_files import CellFiles, read_boundaries
from xmg.app.pipeline.cells import read_cells
from xmg.app.pipeline.layout import Layout
from xmg.app.pipeline.sampling import Sampling
from xmg.app.recipe.schema import Covariate, Recipe
from xmg.blockmodel.block_model import BlockModel
from xmg.space.axes import in_degrees
from xmg.space.rasters import checked_raster, read_raster
from xmg.space.reprojection import as_target, in_system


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
    at_samples = (
        samples[name].assign_attrs(marks).variable
        if name in samples
        else read_raster(raster, samples)
    )
    return name, at_samples, read_raster(raster, cells)
