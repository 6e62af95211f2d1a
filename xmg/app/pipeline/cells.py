"""The cells that a recipe names, each with its proportion, domain and density."""

from dataclasses import replace

import xarray as xr

from xmg.app.pipeline.cell_files import CellFiles, holds_shapes
from xmg.app.pipeline.sampling import Sampling
from xmg.app.recipe.schema import Domains as DomainSection
from xmg.app.recipe.schema import Gridded
from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.boundaries import Boundaries, warn_of_soft_boundary
from xmg.blockmodel.densities import Density, checked_density
from xmg.core.errors import InputError, Option
from xmg.io.cell_files import CellFile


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
            "which may be written otherwise. Read it as it is written, with ",
            Option("text", samples.name, repr),
            ".",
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
