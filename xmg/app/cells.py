"""The grid that a recipe names, with each cell's share, domain and density."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmg.app.recipe import Gridded, Lengths, Recipe
from xmg.app.sampling import Sampling
from xmg.app.shapes import Shapes
from xmg.core.checks import positive
from xmg.core.errors import InputError
from xmg.core.limits import check_cells
from xmg.core.names import DOMAIN
from xmg.geometry.shares import shares_in
from xmg.io.fields import IN_MEMORY, CellFile, read_axes
from xmg.io.meshes import is_mesh_file
from xmg.post.tally import density_by_domain
from xmg.space.domains import Domains
from xmg.space.grids import axes_around, grid, with_units_of
from xmg.space.masks import Mask
from xmg.space.strays import refuse_strays
from xmg.workflow.rock import check_density, main_domains, warn_of_cut_solids, warn_of_soft_boundary


@dataclass(frozen=True)
class Cells:
    axes: dict[str, list[Any]]  # the count, first centre and step of each
    grid: xr.Dataset  # with the domains, if there are any
    mask: xr.DataArray | None
    density: float | xr.DataArray | None

    @classmethod
    def of(cls, recipe: Recipe, sampling: Sampling, shapes: Shapes) -> "Cells":
        axes = _axes(recipe, sampling, shapes)
        counts, _, steps = zip(*axes.values())
        check_cells(counts, steps)
        cells = grid(**axes, azimuth=recipe.grid.azimuth, crs=recipe.grid.crs)
        cells = with_units_of(sampling.samples, cells)
        files = _Files(recipe, cells)
        labels, coverage = files.domains()
        solid_labels, in_body = _in_shapes(shapes, cells)
        if shapes.mask is not None and sampling.domain is None:
            warn_of_soft_boundary(shapes.mask, sampling.samples)
        given = [each for each in (files.mask(), coverage, in_body) if each is not None]
        mask = functools.reduce(xr.ufuncs.minimum, given) if given else None
        domains = None
        if sampling.domain is not None:
            cells = cells.assign(
                {sampling.domain: labels if solid_labels is None else solid_labels}
            )
            domains = Domains.of_target(cells, sampling.domain)

        wanted = None if mask is None else xr.DataArray(Mask.of(mask, cells).wanted, dims=mask.dims)
        if wanted is not None and not wanted.any():
            raise InputError(
                "No cell is in the mask. Check that it and the grid share coordinates."
            )
        if domains is not None:
            placed = xr.DataArray(domains.field.notnull())
            wanted = placed if wanted is None else wanted & placed
        source = recipe.post.density
        if isinstance(source, Gridded):
            density = files.density(source)
            check_density(density, wanted, source.file)
            return cls(axes, cells, mask, density.where(density >= 0))
        if isinstance(source, dict):
            return cls(axes, cells, mask, density_by_domain(source, domains))
        return cls(axes, cells, mask, None if source is None else positive(source, "density"))


class _Files:
    """Opens each once."""

    def __init__(self, recipe: Recipe, cells: xr.Dataset) -> None:
        self._recipe = recipe
        self._open = functools.cache(
            lambda file: CellFile.open(file, cells, recipe.storage_options)
        )

    def mask(self) -> xr.DataArray | None:
        source = self._recipe.grid.mask
        if source is None or is_mesh_file(source.file):
            return None
        file = self._open(source.file)
        return file.shares(file.column(source.variable))

    def _in_mask(self, name: str) -> CellFile:
        file = self._open(name)
        mask = self._recipe.grid.mask
        return file.within(file.column(mask.variable)) if mask and mask.file == name else file

    def domains(self) -> tuple[xr.DataArray | None, xr.DataArray | None]:
        """Each cell's label, and the share of it that has one."""
        source = self._recipe.domains
        if source is None or source.file is None or is_mesh_file(source.file):
            return None, None
        column = self._open(source.file).column(source.variable, source.column)
        return self._in_mask(source.file).labels(column), self._open(source.file).coverage(column)

    def density(self, source: Gridded) -> xr.DataArray:
        file = self._in_mask(source.file)
        return file.numbers(file.column(source.variable))


def _in_shapes(
    shapes: Shapes, cells: xr.Dataset
) -> tuple[xr.DataArray | None, xr.DataArray | None]:
    """Each cell's domain, if solids give it, and its share."""
    body = shapes.body
    if body is None:
        return None, None
    shares = shares_in(body, cells)
    if shapes.mask is None or not shapes.domains:
        warn_of_cut_solids(body.solids, cells)
    if shares.size <= IN_MEMORY:
        shares = shares.compute()
    labels = main_domains(shares, list(shapes.domains)) if shapes.domains else None
    return labels, shares.sum(DOMAIN).clip(max=1)


def _axes(recipe: Recipe, sampling: Sampling, shapes: Shapes) -> dict[str, list[Any]]:
    """As given; or those of the domains' or the mask's file; or around the solids or samples."""
    section = recipe.grid
    given = section.given("x", "y", "z")
    if {"x", "y"} <= set(given) and not section.step:
        return given
    if given or section.azimuth:
        raise InputError("[grid] takes x, y and perhaps z and azimuth; or else step alone.")
    axes = axes_to_write(sampling.samples, section.step)
    for source in (recipe.domains, section.mask):
        if source and source.file and not is_mesh_file(source.file) and section.step is None:
            finest = source is recipe.domains  # so that each sub-block keeps its domain
            return {**axes, **read_axes(source.file, recipe.storage_options, finest)}
    body = shapes.body
    if body is not None and body.solids and "z" in axes:
        corners = np.vstack([solid.bounds for solid in body.solids])
        located = xr.Dataset(coords={name: ("sample", own) for name, own in zip("xyz", corners.T)})
        return axes_to_write(located, [step for _, _, step in axes.values()])
    refuse_strays(sampling.points, axes, recipe.source)
    return axes


def axes_to_write(samples: xr.Dataset, step: Lengths | None = None) -> dict[str, list[Any]]:
    """Those of `grid_around`, without the last digits' noise."""
    return {
        name: [count, float(f"{first:.15g}"), size]
        for name, (count, first, size) in axes_around(samples, step).items()
    }
