"""The grid that covers some samples."""

from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import Labelled, Lengths, positive
from xmg.core.metadata import GRID_MAPPING
from xmg.core.units import round_step
from xmg.core.values import per_variable
from xmg.samples.outlying import refuse_strays
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import sample_spacing
from xmg.space.axes import axis
from xmg.space.crs import Crs, mapping_of, parsed
from xmg.space.grids import grid
from xmg.space.reprojection import as_target, projected
from xmg.space.targets import Target, locations, refreshed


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
    if crs is not None:
        samples = projected(samples, parsed(crs).to_wkt())
    axes = axes_around(samples, step)
    refuse_strays(locations(samples)[0], axes, "The samples")
    cells = with_units_of(samples, grid(**axes, crs=crs))
    mapping = mapping_of(samples) if crs is None else None
    return cells if mapping is None else refreshed(cells.assign_coords({GRID_MAPPING: mapping}))


def with_units_of(samples: xr.Dataset | xr.DataArray, cells: xr.Dataset) -> xr.Dataset:
    """The cells, with the samples' unit of length on the axes that have none."""
    units = axis(samples, "x").attrs.get("units")
    if units is None:
        return cells
    axes = {name: cells[name].variable.copy() for name in cells.dims}
    for variable in axes.values():
        variable.attrs.setdefault("units", units)
    return cells.assign_coords(axes)


def axes_around(samples: Labelled, step: Lengths | None = None) -> dict[str, Any]:
    """The count, first centre and step of each axis of `grid_around`."""
    points, ndim = locations(samples)
    if step is None:
        cells = Target.of(samples)
        ones = xr.DataArray(np.ones(cells.shape), cells.coords(samples), cells.dims)
        step = automatic_step(SampleSet.of(ones))
    axes = {}
    for name, column, size in zip("xyz", points.T, per_variable(step, None, ndim, "step").tolist()):
        first = np.floor(column.min() / positive(size, "step"))
        count = max(int(np.ceil(column.max() / size) - first), 1)
        axes[name] = (count, float((first + 0.5) * size if np.ptp(column) else column[0]), size)
    return axes


def automatic_step(samples: SampleSet) -> list[float]:
    """A round cell size: some 40,000 cells in 2D; in 3D some 8,000 a level, on up to 40 levels."""
    width, long, high = np.ptp(samples.points, axis=0)
    across, down = sample_spacing(samples)
    cells_in_plan = 40_000 if samples.ndim == 2 else 8_000
    finest = (width * long / cells_in_plan) ** 0.5
    size = round_step(max(finest, max(width, long) / 1000, across / 20))
    height = round_step(max(down or 0, high / 30) or size)
    return [size, size, height][: samples.ndim]
