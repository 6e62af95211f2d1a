"""The one total that a study leads with, and its interval."""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.compute import graph
from xmg.core.dates import date_texts
from xmg.core.errors import InputError, silenced
from xmg.core.labels import ALL
from xmg.core.metadata import DOMAIN, REALIZATION, TIME, VARIABLE, ResultRecord, variable_names
from xmg.core.plain_data import Document
from xmg.core.quantities import units_of
from xmg.diagnostics.series import mean_of_each_time
from xmg.model.multigaussian import MultiGaussian
from xmg.post.block_average import Block
from xmg.resources.classes import leading_class
from xmg.resources.fine_curves import EVERYTHING
from xmg.resources.grade_tonnage import labelled_curve, sums_of_blocks
from xmg.resources.intervals import IntervalRequest
from xmg.resources.reporting_units import ReportingUnits
from xmg.resources.resource_table import TableOptions, quantile_heading, resources_of_blocks
from xmg.resources.selection import PERFECT
from xmg.resources.totals import by_variable
from xmg.space.grids import thinned_grid

_LEVELS = np.array([0.1, 0.9])
_REALIZATIONS = 100
_DRAWN_CELLS = 20_000  # about the most that are drawn; the rest are taken to vary like them


class Estimate(NamedTuple):
    expected: float
    low: float = np.nan
    high: float = np.nan


class Amounts(NamedTuple):
    tonnage: Estimate  # or area, or volume
    grade: Estimate
    metal: Estimate | None = None  # in its unit of report


class Headline(NamedTuple):
    variable: str
    units: str | None
    support: str
    whole: Amounts
    levels: tuple[float, float] = (0.1, 0.9)  # of the ends of the intervals
    tonnage_unit: str | None = None
    metal_unit: str | None = None
    cutoff: float | None = None
    above: Amounts | None = None
    classes: str | None = None  # the group that it is of, or "all"; None without classes
    is_thinned: bool = False  # whether only some cells were drawn, which widens the intervals
    time: str | None = None
    mean_of_all_times: float | None = None


def _leading(post: xr.Dataset) -> tuple[str, float | None]:
    """The variable that the cutoffs apply to, or the first that has any; and its first cutoff."""
    names = variable_names(post)
    if "prob_above" not in post:
        return names[0], None
    if (primary := ResultRecord.of(post).cutoff_on) is not None or len(names) == 1:
        return primary or names[0], post["cutoff"].values[0].item()
    chances = by_variable(post, "prob_above")
    (is_asked,) = graph.computed(chances.notnull().any(chances.dims[2:]).data)
    variable, cutoff = np.argwhere(is_asked)[0]
    return names[variable], post["cutoff"].values[cutoff].item()


def _headline_in(post: xr.Dataset, units: ReportingUnits, name: str, whole: Amounts) -> Headline:
    record, variable = ResultRecord.of(post), units.variable(name)
    return Headline(
        record.cutoff_text or name,
        variable.units,
        record.support,
        whole,
        tonnage_unit="t" if units.is_weighed else units.size_unit,
        metal_unit=variable.metal and variable.metal.unit,
    )


def _on_a_lattice(post: xr.Dataset, blocks: BlockModel) -> BlockModel:
    """With evenly spaced cells alone, if there are many."""
    known = by_variable(post, "local_mean").notnull().any(VARIABLE)
    count = int(graph.computed(known.sum().data)[0])
    if count <= _DRAWN_CELLS:
        return blocks
    kept = thinned_grid(post, known.size * _DRAWN_CELLS // count)
    mask = known if blocks.mask is None else known * blocks.mask
    for dim in known.dims:
        mask = mask * xr.Variable(dim, np.isin(post[dim], kept[dim]))
    return replace(blocks, mask=mask).in_memory()


def headline_of_cells(
    post: xr.Dataset, blocks: BlockModel, options: TableOptions, fitted: MultiGaussian,
    target: BlockModel, table: pd.DataFrame | None,
) -> Headline:  # fmt: skip
    """From the resource table, which is made if there is none. With groups, it is of the first.

    Where that has no intervals they are drawn now, unless the model cannot draw these results.
    """
    name, cutoff = _leading(post)
    post = post if cutoff is None else post.sel(cutoff=[cutoff])
    plain = options._replace(selections=[PERFECT], intervals=None)
    with silenced():  # the run's own totals have given them
        units = ReportingUnits.of(post, blocks, options.units, options.metal_units)
        drawn = table = resources_of_blocks(post, blocks, None, plain) if table is None else table
        levels, drawn_cells = _LEVELS, blocks
        if options.intervals is not None and np.ptp(options.intervals.quantiles) > 0:
            levels = np.sort(options.intervals.quantiles)[[0, -1]]
        else:
            drawing = plain._replace(
                intervals=IntervalRequest(fitted, target, levels, _REALIZATIONS, 0)
            )
            drawn_cells = _on_a_lattice(post, blocks)
            with contextlib.suppress(InputError):
                drawn = resources_of_blocks(post, drawn_cells, None, drawing)
    classes = leading_class(table["class"], options.groups)
    variable = units.variable(name)

    def amounts(level: float | None) -> Amounts:
        primary = ResultRecord.of(post).cutoff_text or name
        exact, like = (_row(rows, classes, primary, level) for rows in (table, drawn))
        return Amounts(
            _estimate(exact, like, units.tonnage_heading, levels, relative=True),
            _estimate(exact, like, variable.heading, levels, relative=False),
            variable.metal and _estimate(exact, like, str(variable.metal_heading), levels, True),
        )

    return _headline_in(post, units, name, amounts(None))._replace(
        levels=tuple(levels.tolist()),
        is_thinned=drawn_cells is not blocks,
        cutoff=cutoff,
        above=None if cutoff is None else amounts(cutoff),
        classes=classes if table["class"].nunique() > 1 else None,
    )


def _row(table: pd.DataFrame, classes: str, primary: str, cutoff: float | None) -> pd.Series:
    """Of all the domains. It is empty if the table has none."""
    wanted = (table[DOMAIN] == ALL) & (table["class"] == classes) & (table["selection"] == PERFECT)
    wanted &= table["cutoff"].isna() if cutoff is None else table["cutoff"] == cutoff
    if cutoff is not None and "cutoff_on" in table:
        wanted &= table["cutoff_on"] == primary
    return table[wanted].iloc[0] if wanted.any() else pd.Series()


def _estimate(
    exact: pd.Series, like: pd.Series, heading: str, levels: np.ndarray, relative: bool
) -> Estimate:
    """The interval of the cells that were drawn is scaled or moved to the figure of them all."""
    expected, centre = (np.float64(row.get(heading, np.nan)) for row in (exact, like))
    ends = np.array([like.get(quantile_heading(heading, level), np.nan) for level in levels], float)
    with np.errstate(all="ignore"):
        ends = ends * (expected / centre) if relative else ends + (expected - centre)
    return Estimate(float(expected), *ends.tolist())


def headline_of_realizations(
    post: xr.Dataset, simulated: xr.DataArray, blocks: BlockModel, block: Block,
    units: ReportingUnits,
) -> Headline:  # fmt: skip
    """Of blocks that are averaged from the realizations."""
    (name, cutoff), record = _leading(post), ResultRecord.of(post)
    cutoffs = [EVERYTHING] if cutoff is None else [EVERYTHING, cutoff]
    sums = sums_of_blocks(simulated, blocks, block, cutoffs, record.equivalent or record.cutoff_on)
    if DOMAIN in sums.dims:
        sums = sums.sum(DOMAIN, keep_attrs=True)
    curve = labelled_curve(sums.compute())
    if VARIABLE in curve.dims:
        curve = curve.sel({VARIABLE: name})
    metal = units.variable(name).metal

    def amounts(position: int) -> Amounts:
        row = curve.isel(cutoff=position)

        def estimate(key: str, factor: float = 1.0) -> Estimate:
            ends = row[f"{key}_quantile"].values[[0, -1]]
            return Estimate(*(factor * np.append(row[key], ends)).tolist())

        return Amounts(
            estimate("tonnage"), estimate("grade"), metal and estimate("metal", metal.factor)
        )

    above = None if cutoff is None else amounts(1)
    headline = _headline_in(post, units, name, amounts(0))
    return headline._replace(support="block", cutoff=cutoff, above=above)


def headline_of_series(post: xr.Dataset, fitted: MultiGaussian, blocks: BlockModel) -> Headline:
    """The mean over the grid at the last time, and over all the times."""
    means, last = mean_of_each_time(post), post.isel({TIME: -1})
    record = ResultRecord.of(post)
    support: Document = {key: record.kriging.get(key) for key in ("block", "discretisation")}
    expected = means.values[-1]
    source = blocks.source.assign_coords({TIME: post[TIME].values[-1:]})
    drawn_cells = _on_a_lattice(last, blocks)
    cells = replace(drawn_cells, source=source)
    with silenced():
        drawn = fitted.aggregate(
            cells, by=..., quantiles=_LEVELS, realizations=_REALIZATIONS, **support
        ).compute()
    ends = drawn.local_quantile.values.ravel() + expected - drawn.local_mean.item()
    whole = Amounts(Estimate(np.nan), Estimate(float(expected), *ends.tolist()))
    return Headline(
        variable_names(post)[0],
        units_of(post.local_mean),
        record.support,
        whole,
        cutoff=post["cutoff"].item(0) if "cutoff" in post.dims else None,
        is_thinned=drawn_cells is not blocks,
        time=date_texts(post[TIME].values)[-1],
        mean_of_all_times=float(means.mean()),
    )


def category_proportions(simulated: xr.Dataset) -> dict[str, Estimate]:
    """Of the cells, from `simulate_categories`, with P10 and P90 over the realizations."""
    codes = simulated.simulated
    cells = [dim for dim in codes.dims if dim != REALIZATION]
    counts = xr.concat([(codes == code).sum(cells) for code in simulated.code.values], "category")
    proportions = (counts / counts.sum("category")).transpose("category", ...).values
    return {
        str(name): Estimate(float(row.mean()), *np.quantile(row, _LEVELS, method="hazen").tolist())
        for name, row in zip(simulated.category.values, proportions)
    }
