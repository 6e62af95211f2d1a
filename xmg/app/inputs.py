"""The samples and the cells that a recipe names."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from xmg.app.cells import Cells
from xmg.app.recipe import Covariate, Recipe
from xmg.app.sampling import Sampling
from xmg.app.shapes import Shapes
from xmg.core.files import Options
from xmg.io.fields import read_raster_file
from xmg.space.rasters import checked_raster, read_raster


@dataclass(frozen=True)
class Inputs:
    samples: xr.Dataset  # the rows that have any of the values
    names: list[str]  # of the values, as the samples spell them
    domain: str | None  # a column of the samples, and a variable of the cells
    covariates: list[str]  # likewise
    axes: dict[str, list[Any]]  # the count, first centre and step of each
    cells: xr.Dataset
    mask: xr.DataArray | None
    density: float | xr.DataArray | None
    sampling: Sampling  # how the samples came about

    @classmethod
    def of(cls, recipe: Recipe) -> "Inputs":
        shapes = Shapes.of(recipe)
        sampling = Sampling.of(recipe, shapes.domains)
        found = Cells.of(recipe, sampling, shapes)
        samples = sampling.samples
        cells = found.grid
        covariates = []
        for section in recipe.covariates:
            name, at_samples, in_cells = _covariate(section, samples, cells, recipe.storage_options)
            samples = samples.assign({name: at_samples})
            cells = cells.assign({name: in_cells})
            covariates.append(name)
        return cls(
            samples, sampling.names, sampling.domain, covariates, found.axes, cells, found.mask,
            found.density, sampling,
        )  # fmt: skip


def _covariate(
    section: Covariate, samples: xr.Dataset, cells: xr.Dataset, options: Options
) -> tuple[str, xr.Variable, xr.Variable]:
    """Its name, and its values at the samples and in the cells. The samples may have a column."""
    field = read_raster_file(section.file, section.variable, options, section.name)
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
