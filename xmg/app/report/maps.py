"""A report's plans and sections."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xmg.app.report.figures import each_variable, with_graticule
from xmg.app.report.pictures import FigureRequest
from xmg.core.labels import names_of_codes
from xmg.core.metadata import CLASS, DOMAIN, VARIABLE, ZONE, variable_names
from xmg.explore.evidence import Evidence
from xmg.plot.maps import BEYOND, FAR, LIKELIEST, colour_limits, map_on_scale, panels
from xmg.plot.sections import add_holes, locator
from xmg.space.axes import axis_names, even_step, in_degrees
from xmg.space.grids import marks_on, thinned_grid
from xmg.space.reprojection import on_axes_of
from xmg.space.targets import Target

_CELLS = 300_000  # of one map, which has fewer pixels
_PLAN = 2.75, 3.6
_SECTION = 4.8, 2.4
_MOST_LABELS = 20  # that a key has room for


@dataclass(frozen=True)
class Maps:
    """In 3D, each statistic has one colour scale in its plan and in its sections."""

    result: xr.Dataset  # at one time
    evidence: Evidence

    @cached_property
    def _known(self) -> xr.DataArray | None:
        """Of a 3D grid, thinned."""
        first = each_variable(self.result)[0]
        if not set("xyz") <= set(first.dims) or not (wanted := panels(first)):
            return None
        known = thinned_grid(first[wanted[0][0]], _CELLS).notnull().compute()
        return known.any([dim for dim in known.dims if dim not in list("xyz")])

    @cached_property
    def _fullest(self) -> dict[str, float]:
        """Along each axis of a 3D grid, the slice with most estimates; of equals, the middle."""
        if self._known is None:
            return {}
        fullest = {}
        for dim in "xyz":
            counts = self._known.sum([other for other in "xyz" if other != dim]).values
            best = np.flatnonzero(counts == counts.max())
            fullest[dim] = self._known[dim].values[best[len(best) // 2]]
        return fullest

    @cached_property
    def _samples(self) -> xr.Dataset | None:
        samples = self.evidence.samples
        return on_axes_of(self.result, samples) if samples and "z" in samples.coords else None

    def _cut(self, result: xr.Dataset, through: str, hatched: bool = True) -> xr.Dataset:
        result = result.sel({through: self._fullest[through]} if self._fullest else {})
        if not Target.of(result).is_grid:
            return result
        result = thinned_grid(result, _CELLS)
        marks = {FAR: self.evidence.far, BEYOND: self.evidence.beyond} if hatched else {}
        return result.assign_coords(
            {name: marks_on(result, cells) for name, cells in marks.items() if cells is not None}
        )

    def _drawing(
        self, whole: xr.Dataset, cut: xr.Dataset, name: str, selection: Mapping[str, Any]
    ) -> Callable[..., Axes]:
        is_shared = self._fullest and name in ("local_mean", "kriging_mean", "sd")
        limits = colour_limits(whole, name) if is_shared else None
        return partial(map_on_scale, cut, name, selection, limits)

    def _plan(self, draw: Callable[..., Axes]) -> FigureRequest:
        if self.evidence.from_degrees or in_degrees(self.result):
            draw = partial(with_graticule, draw, self.result)
        return FigureRequest(draw, "", _PLAN)

    def plans(self) -> Iterator[FigureRequest]:
        """All the panels of the first variable, two of each other one, and then the labels."""
        if not axis_names(self.result):
            return
        for number, one in enumerate(each_variable(self.result)):
            cut = self._cut(one, "z")
            wanted = sorted(panels(cut), key=lambda panel: panel[0] != LIKELIEST)
            cutoff = self.evidence.cutoffs.get(variable_names(one)[0])  # the answer's
            for name, selection in wanted[: 2 if number else None]:
                if "cutoff" in selection and cutoff is not None:
                    selection = {"cutoff": cutoff}
                yield self._plan(self._drawing(one, cut, name, selection))
        for name in (DOMAIN, CLASS, ZONE):
            yield from self.of_labels(name, "z")

    def of_labels(self, name: str, through: str) -> Iterator[FigureRequest]:
        """None, unless there are a few."""
        labels = self.evidence.labels.get(ZONE) if name == ZONE else self.result.get(name)
        if labels is None or not 1 < len(names_of_codes(labels)) <= _MOST_LABELS:
            return
        if not Target.of(self.result).is_grid or (through != "z" and not self._fullest):
            return
        cut = self._cut(self.result.drop_dims(VARIABLE, errors="ignore"), through, hatched=False)
        codes = marks_on(cut, labels) if name == ZONE else cut[name].variable
        shown = cut.assign({name: codes.where(codes > 0) if name == ZONE else codes})
        shown[name].attrs = {**labels.attrs, "long_name": "class" if name == CLASS else name}
        draw = partial(map_on_scale, shown, name, {}, None)
        yield self._plan(draw) if through == "z" else FigureRequest(draw, "", _SECTION)

    def sections(self) -> Iterator[FigureRequest]:
        if self._known is None:
            return
        lines = {dim: self._fullest[dim] for dim in "yx"}
        draw = partial(locator, self._known.any("z"), lines, self._samples)
        yield FigureRequest(draw, "", (2.75, 2.4))
        for number, one in enumerate(each_variable(self.result)):
            wanted = sorted(panels(one), key=lambda panel: panel[0] != LIKELIEST)
            for name, selection in wanted[: 1 if number else 2]:
                for through in "yx":
                    section = self._drawing(one, self._cut(one, through), name, selection)
                    if (values := self._near_section(one, through)) is not None:
                        across, is_mean = "x" if through == "y" else "y", name == "local_mean"
                        section = partial(_with_holes, section, values, across, is_mean)
                    yield FigureRequest(section, "", _SECTION)

    def _near_section(self, one: xr.Dataset, through: str) -> xr.DataArray | None:
        """As in the explorer: within half a cell, or a quarter of the samples' spacing."""
        if self._samples is None:
            return None
        name = one[VARIABLE].item() if VARIABLE in one.coords else next(iter(self._samples))
        if name not in self._samples or self._samples[name].dtype == object:
            return None
        far = self.evidence.far
        spacing = 0 if far is None or in_degrees(one) else far.spacing
        distance = max(abs(even_step(one[through]) or 0) / 2, spacing / 4)
        is_near = abs(self._samples[through] - self._fullest[through]) <= distance
        return self._samples[name].isel(sample=is_near.values)


def _with_holes(
    draw: Callable[..., Axes], values: xr.DataArray, across: str, coloured: bool, ax: Axes
) -> Axes:
    return add_holes(draw(ax=ax), values, across, coloured)
