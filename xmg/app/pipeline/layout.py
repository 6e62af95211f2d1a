"""Where a recipe's grid lies."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from xmg.app.pipeline.cell_files import CellFiles, holds_shapes
from xmg.app.pipeline.sampling import Sampling
from xmg.app.recipe.schema import Gridded, Lengths, Recipe
from xmg.blockmodel.boundaries import Boundaries
from xmg.core.checks import check_cells
from xmg.core.errors import InputError
from xmg.samples.covering_grid import axes_around, with_units_of
from xmg.samples.outlying import refuse_strays
from xmg.space.crs import Crs, name_of, parsed, system_of
from xmg.space.grids import grid, with_crs
from xmg.space.reprojection import projected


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
    return {
        name: [count, float(f"{first:.15g}"), size]
        for name, (count, first, size) in axes_around(samples, step).items()
    }
