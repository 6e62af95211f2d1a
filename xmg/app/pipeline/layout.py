"""Where a recipe's grid lies."""

from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xmg.app.pipeline.cell_files import CellFiles, holds_shapes
from xmg.app.pipeline.sampling import Sampling
from xmg.app.recipe.schema import Gridded, Lengths, Recipe
from xmg.blockmodel.boundaries import Boundaries
from xmg.core.checks import Array, check_cells
from xmg.core.errors import InputError
from xmg.core.units import length_ratio
from xmg.resources.zones import extent_with_zones
from xmg.samples.covering_grid import axes_around, frame_around, world_axes
from xmg.samples.outlying import refuse_strays
from xmg.space.crs import WGS84, Crs, name_of, system_of
from xmg.space.frames import Frame
from xmg.space.grids import grid, with_crs
from xmg.space.projections import Projection
from xmg.space.reprojection import projected, with_axes_marked
from xmg.space.targets import refreshed


@dataclass(frozen=True)
class Layout:
    axes: dict[str, list[Any]]  # the count, first centre and step of each
    azimuth: float
    crs: Crs | None
    frame: Frame
    fits_recipe: bool = True  # False for a file's grid in units that [grid] cannot state

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        sampling: Sampling,
        boundaries: Boundaries,
        files: CellFiles,
        zones: Any,
    ) -> "Layout":
        """As given; or that of a file; or around the shapes, or the samples and the zones."""
        section = recipe.grid
        system = system_of(sampling.samples)
        crs = section.crs or (system and name_of(system))
        frame = _frame_in(crs, recipe, sampling.samples)
        stated_axes = section.given("x", "y", "z")
        if {"x", "y"} <= set(stated_axes) and not section.step and not section.like:
            return cls(stated_axes, section.azimuth, crs, frame)
        if stated_axes or section.azimuth or (section.like and section.step):
            raise InputError(
                "[grid] takes x, y and perhaps z and azimuth; or else step alone, or like alone."
            )
        if frame.degrees:
            raise InputError("A grid in degrees needs its x and y, or like. Give them in [grid].")
        samples = projected(sampling.samples, frame)
        around = cls(axes_to_write(samples, section.step), 0.0, crs, frame)
        like = Gridded(file=section.like) if section.like else None
        for source in (like, recipe.domains, section.mask):
            if source is None or source.file is None or section.step is not None:
                continue
            if not holds_shapes(source.file, recipe.storage_options):
                # So that each sub-block keeps its domain.
                file_grid = files.source(source).file_grid(finest=source is recipe.domains)
                return around._like(file_grid, recipe, sampling.samples)
        if (corners := boundaries.extent(samples)) is not None:
            return around._covering(corners)
        needs_lengths = section.step or section.crs or recipe.kriging.block is True
        if not needs_lengths and (axes := world_axes(samples)):
            return cls(axes, 0.0, WGS84, Frame.of_system(WGS84))
        refuse_strays(sampling.points, around.axes, recipe.source)
        return around if zones is None else around._covering(extent_with_zones(samples, zones))

    def _covering(self, corners: Array) -> "Layout":
        steps = [step for _, _, step in self.axes.values()][: corners.shape[1]]
        located = {name: ("sample", column) for name, column in zip("xyz", corners.T)}
        return replace(self, axes={**self.axes, **axes_to_write(xr.Dataset(coords=located), steps)})

    def _like(self, file_grid: dict[str, Any], recipe: Recipe, samples: xr.Dataset) -> "Layout":
        """With a file's axes, and its own levels where the file has none."""
        axes = {name: file_grid[name] for name in "xyz" if name in file_grid}
        of_file = file_grid["frame"]
        crs = name_of(of_file.system) if of_file.system else self.crs
        frame = of_file.completed_by(self.frame)
        if "z" not in axes:
            frame = replace(
                frame, z_unit=self.frame.z_unit or self.frame.unit, down=self.frame.down
            )
        plain = _frame_in(crs, recipe, samples)
        fits = length_ratio(frame.length_unit or "m", plain.length_unit or "m") == 1
        fits &= "z" not in self.axes or frame.z_onto(plain) == 1
        azimuth = file_grid.get("azimuth", 0.0)
        return Layout({**self.axes, **axes}, azimuth, crs, plain if fits else frame, fits)

    def cells(self) -> xr.Dataset:
        counts, _, steps = zip(*self.axes.values())
        check_cells(counts, steps)
        cells = grid(**self.axes, azimuth=self.azimuth)  # type: ignore[arg-type]
        mapped = cells if self.crs is None else with_crs(cells, self.crs)
        return refreshed(with_axes_marked(mapped, self.frame))


def _frame_in(crs: Crs | None, recipe: Recipe, samples: xr.Dataset) -> Frame:
    """That of a grid in this system. On the samples' own map, it has the recipe's unit."""
    frame, sample_system = frame_around(samples, crs), Frame.of(samples).system
    if recipe.samples.length_unit and not Projection.between(sample_system, frame.system):
        return frame if frame.degrees else replace(frame, unit=samples.x.attrs["units"])
    return frame


def axes_to_write(samples: xr.Dataset, step: Lengths | None = None) -> dict[str, list[Any]]:
    """Those of `grid_around`, without the last digits' noise."""
    axes = axes_around(samples, step).items()
    return {name: [count, float(f"{first:.15g}"), size] for name, (count, first, size) in axes}
