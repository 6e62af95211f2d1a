"""The cells that a recipe names, each with its share, domain and density."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xmg.app.pipeline.cell_files import CellFiles, holds_shapes
from xmg.app.pipeline.sampling import Sampling
from xmg.app.pipeline.shapes import Shapes
from xmg.app.recipe.schema import Domains as DomainSection
from xmg.app.recipe.schema import Gridded
from xmg.blockmodel.boundaries import (
    check_density,
    main_domains,
    warn_of_cut_solids,
    warn_of_soft_boundary,
)
from xmg.blockmodel.domains import Domains
from xmg.blockmodel.masks import Mask
from xmg.core.checks import positive
from xmg.core.errors import InputError
from xmg.core.names import DOMAIN
from xmg.geometry.polygons import polygon_proportions
from xmg.geometry.proportions import proportions_in
from xmg.io.cell_files import IN_MEMORY, CellFile
from xmg.resources.totals import density_by_domain


@dataclass(frozen=True)
class Cells:
    grid: xr.Dataset  # with the domains, if there are any
    mask: xr.DataArray | None
    density: float | xr.DataArray | None

    @classmethod
    def of(cls, cells: xr.Dataset, sampling: Sampling, shapes: Shapes, files: CellFiles) -> "Cells":
        opened = _Opened(files, cells)
        labels, coverage = opened.domains()
        shape_labels, in_shapes = _in_shapes(shapes, cells)
        if shapes.solid_mask is not None and sampling.domain is None:
            warn_of_soft_boundary(shapes.solid_mask, sampling.samples)
        given = [each for each in (opened.mask(), coverage, in_shapes) if each is not None]
        mask = functools.reduce(xr.ufuncs.minimum, given) if given else None
        if mask is not None and mask.size <= IN_MEMORY:
            mask = mask.compute()
        domains = None
        if sampling.domain is not None:
            labels = labels if shape_labels is None else shape_labels
            _check_spelling(labels, sampling.samples[sampling.domain])
            cells = cells.assign({sampling.domain: labels})
            domains = Domains.of_target(cells, sampling.domain)

        wanted = None if mask is None else xr.DataArray(Mask.of(mask, cells).wanted, dims=mask.dims)
        if wanted is not None and not wanted.any():
            raise InputError(
                "No cell is in the mask. Check that it and the grid share coordinates."
            )
        if domains is not None:
            placed = xr.DataArray(domains.field.notnull())
            wanted = placed if wanted is None else wanted & placed
        source = files.recipe.post.density
        if isinstance(source, Gridded):
            density = opened.density(source)
            check_density(density, wanted, source.file)
            return cls(cells, mask, density.where(density >= 0))
        if isinstance(source, dict):
            return cls(cells, mask, density_by_domain(source, domains))
        return cls(cells, mask, None if source is None else positive(source, "density"))


def _check_spelling(cells: xr.DataArray | None, samples: xr.DataArray) -> None:
    """As a number, the samples' 1.10 would pass for the cells' 1.1."""
    if cells is None or cells.dtype != object or samples.dtype == object:
        return
    if (samples % 1 > 0).any():
        raise InputError(
            f"The cells' domains are text, and the samples' {samples.name} was read as numbers, "
            f"which may be written otherwise. Read it as it is written, with text={samples.name!r}."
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
        return file.shares(file.column(section.variable))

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


def _in_shapes(
    shapes: Shapes, cells: xr.Dataset
) -> tuple[xr.DataArray | None, xr.DataArray | None]:
    """Each cell's domain, if shapes give it, and its share."""
    parts = []
    if (body := shapes.body) is not None:
        parts.append(proportions_in(body, cells))
        if shapes.solid_mask is None or not shapes.solids:
            warn_of_cut_solids(body.solids, cells)
    if shapes.areas:
        parts.append(polygon_proportions(shapes.areas, cells))
    if not parts and shapes.area_mask is None:
        return None, None
    # Polygons cut a cell from top to bottom, whatever else does.
    shares: Any = math.prod(own.squeeze(DOMAIN) if own.sizes[DOMAIN] == 1 else own for own in parts)
    if shapes.area_mask is not None:
        shares = shares * polygon_proportions({"": shapes.area_mask}, cells).squeeze(DOMAIN)
    found = xr.DataArray(shares)
    found = found if DOMAIN in found.dims else found.expand_dims(DOMAIN)
    found = found.compute() if found.size <= IN_MEMORY else found
    names = list(shapes.solids or shapes.areas)
    return main_domains(found, names) if names else None, found.sum(DOMAIN).clip(max=1)
