"""The grid that covers some samples."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import Array, Labelled, Lengths, positive
from xmg.core.metadata import GRID_MAPPING
from xmg.core.round_numbers import round_step
from xmg.core.values import per_variable
from xmg.samples.outlying import refuse_strays
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import sample_spacing
from xmg.space.crs import WGS84, Crs, mapping_of, parsed
from xmg.space.frames import Frame
from xmg.space.grids import grid
from xmg.space.projections import SEMI_MAJOR
from xmg.space.reprojection import as_target, projected, with_axes_marked
from xmg.space.targets import Target, given_locations, locations, refreshed


def grid_around(
    samples: Labelled, step: Lengths | None = None, *, crs: Crs | None = None
) -> xr.Dataset:
    """The smallest grid that covers the samples and has its cell edges on multiples of `step`.

    Along an axis where the samples do not vary, its one cell is centred on them.

    Parameters
    ----------
    samples : Dataset or DataArray
        Anything with coordinates `x`, `y` and perhaps `z`.
    step : float or tuple, optional
        The cell size, or one for each axis. The default is a round size that gives some 40,000
        cells in 2D, and some 8,000 a level in 3D.
    crs : optional
        As for `grid`. The default is the samples' own.

    Returns
    -------
    Dataset
        As from `grid`.

    Examples
    --------
    >>> dict(xmg.grid_around(xmg.datasets.clustered().samples, 100).sizes)
    {'y': 8, 'x': 10}
    """
    samples = as_target(samples)
    frame = frame_around(samples, crs)
    if not frame.degrees:  # which `grid` refuses
        samples = projected(samples, frame)
    axes = axes_around(samples, step)
    refuse_strays(given_locations(samples), axes, "The samples")
    cells = with_axes_marked(grid(**axes, crs=crs), frame)
    mapping = mapping_of(samples) if crs is None else None
    return cells if mapping is None else refreshed(cells.assign_coords({GRID_MAPPING: mapping}))


def frame_around(samples: Labelled, crs: Crs | None) -> Frame:
    """That of a grid in this system; without one, the samples' own."""
    sample_frame = Frame.of(samples)
    if crs is None:
        return replace(sample_frame, globe=False)
    return Frame.of_system(parsed(crs).to_wkt()).with_z_direction_from(sample_frame)


def axes_around(samples: Labelled, step: Lengths | None = None) -> dict[str, Any]:
    """The count, first centre and step of each axis of `grid_around`."""
    cells, points = Target.in_lengths(samples), given_locations(samples)
    ndim = cells.ndim
    if step is None:
        ones = xr.DataArray(np.ones(cells.shape), cells.coords(samples), cells.dims)
        step = automatic_step(SampleSet.of(ones), np.ptp(points, axis=0), abs(cells.z_scale))
    axes = {}
    for name, column, size in zip("xyz", points.T, per_variable(step, None, ndim, "step").tolist()):
        first = np.floor(column.min() / positive(size, "step"))
        count = max(int(np.ceil(column.max() / size) - first), 1)
        axes[name] = (count, float((first + 0.5) * size if np.ptp(column) else column[0]), size)
    return axes


def automatic_step(samples: SampleSet, extent: Array, z_scale: float) -> list[float]:
    """A round cell size: some 40,000 cells in 2D; in 3D some 8,000 a level, on up to 40 levels."""
    width, long = extent[:2]
    high = np.ptp(samples.points[:, 2])
    across, down = sample_spacing(samples)
    cells_in_plan = 40_000 if samples.ndim == 2 else 8_000
    finest = (width * long / cells_in_plan) ** 0.5
    size = round_step(max(finest, max(width, long) / 1000, across / 20))
    height = round_step((max(down or 0, high / 30) or size) / z_scale)
    return [size, size, height][: samples.ndim]


def world_axes(samples: xr.Dataset) -> dict[str, Any] | None:
    """Those of a grid in degrees, for samples on the globe that no hemisphere holds."""
    if not Frame.of(samples).globe or locations(samples)[0][:, 2].min() > -SEMI_MAJOR:
        return None
    latitudes = projected(samples, Frame.of_system(WGS84)).y.values
    south, north = math.floor(latitudes.min()), math.ceil(latitudes.max())
    return {"x": [360, -179.5, 1.0], "y": [max(north - south, 1), south + 0.5, 1.0]}
