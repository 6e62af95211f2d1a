"""The report's maps and sections."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from xmg import plot
from xmg.app.report.figures import each_variable
from xmg.app.report.pictures import FigureRequest
from xmg.plot.maps import FAR, panels
from xmg.space.axes import axis_names
from xmg.space.grids import marks_on, thinned_grid
from xmg.space.targets import Target

_CELLS = 300_000  # of one map, which has fewer pixels
_PLAN = 2.75, 3.6
_SECTION = 4.8, 2.4


def _fullest(result: xr.Dataset) -> dict[str, float]:
    """Along each axis of a 3D grid, the slice with the most estimates; of equals, the middle."""
    if not set("xyz") <= set(result.dims) or not (first := panels(result)):
        return {}
    known = thinned_grid(result[first[0][0]], _CELLS).notnull().compute()
    fullest = {}
    for dim in "xyz":
        counts = known.sum([other for other in known.dims if other != dim]).values
        best = np.flatnonzero(counts == counts.max())
        fullest[dim] = known[dim].values[best[len(best) // 2]]
    return fullest


def _cut(result: xr.Dataset, extrapolated: xr.DataArray | None, **slice_at: float) -> xr.Dataset:
    result = result.sel(slice_at)
    if not Target.of(result).is_grid:
        return result
    result = thinned_grid(result, _CELLS)
    return (
        result
        if extrapolated is None
        else result.assign_coords({FAR: marks_on(result, extrapolated)})
    )


def maps(result: xr.Dataset, extrapolated: xr.DataArray | None) -> dict[str, list[FigureRequest]]:
    """All the panels of the first variable in plan, two of each other one, and its sections."""
    if not axis_names(result):
        return {"maps": [], "sections": []}
    variables = each_variable(result)
    fullest = _fullest(variables[0])
    level = {dim: fullest[dim] for dim in fullest if dim == "z"}
    plans: list[FigureRequest] = []
    for k, one in enumerate(variables):
        plans += _plans(_cut(one, extrapolated, **level), 2 if k else None)
    if not fullest:
        return {"maps": plans, "sections": []}
    sections = []
    for k, one in enumerate(variables):
        cuts = [_cut(one, extrapolated, **{dim: fullest[dim]}) for dim in "yx"]
        for name, selection in panels(one)[: 1 if k else 2]:
            for cut in cuts:
                sections.append(
                    FigureRequest(partial(plot.grid_map, cut, name, **selection), "", _SECTION)
                )
    return {"maps": plans, "sections": sections}


def _plans(result: xr.Dataset, most: int | None) -> Iterator[FigureRequest]:
    for name, selection in panels(result)[:most]:
        yield FigureRequest(partial(plot.grid_map, result, name, **selection), "", _PLAN)
