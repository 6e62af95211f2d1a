"""Intervals as sorted plain columns, with a row for all core and a value for what needs one."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array, choice, number
from xmg.core.errors import InputError, Option, listing, warn
from xmg.core.names import bare_name
from xmg.geometry.drillholes.drilling import Drilling, Paths
from xmg.geometry.drillholes.intervals import FROM, HOLE, TO, Spans, counting, joined, taken
from xmg.samples.censoring import flag_names

Unassayed: TypeAlias = str | float | Mapping[str, str | float]

_DENSITY = re.compile(r"(dry|bulk|drybulk|rock)?(density|dens)|sg|d?bd|specificgravity|rho")
_CATEGORY = re.compile(
    r"(lith(o|ology)?|rock|dom(ain)?|zone|unit|strat|alt(eration)?|facies|weath(ering)?|geol(ogy)?"
    r"|samp(le)?|batch)(type|code|id|no|number)?\d?|code|flag|year"
)


def _bare(name: str) -> str:
    """Also without a unit of density at its end."""
    return re.sub(r"(t|g)(m3|cm3|cc)$", "", bare_name(name))


def density_column(intervals: xr.Dataset, density: str | bool | None) -> str | None:
    numeric = [str(name) for name, column in intervals.items() if column.dtype.kind in "iuf"]
    if density is False:
        return None
    if density is not None:
        return choice(density, "density", numeric)
    candidates = [name for name in numeric if _DENSITY.fullmatch(_bare(name))]
    if len(candidates) > 1:
        raise InputError(
            f"{listing(candidates)} could each be the density. Choose with ", Option("density"), "."
        )
    return candidates[0] if candidates else None


def is_category(column: xr.DataArray) -> bool:
    """Text; or whole numbers, under a name such as LITH or marked as codes."""
    if column.dtype.kind not in "iuf" or "flag_values" in column.attrs:
        return True
    return bool(_CATEGORY.fullmatch(_bare(str(column.name)))) and not (column % 1 > 0).any()


@dataclass(frozen=True)
class CoreLog:
    names: Array  # of the holes
    spans: Spans
    columns: dict[str, Array]
    flags: dict[str, Array]  # of values below a detection limit
    paths: Paths

    @classmethod
    def of(cls, intervals: xr.Dataset) -> "CoreLog":
        needed = ("x", "y", "z", HOLE, FROM, TO)
        if not isinstance(intervals, xr.Dataset) or not set(needed) <= set(intervals.coords):
            raise InputError(
                f"intervals must be a Dataset with the coordinates {listing(needed)}. "
                "xmg.read_drillholes makes one."
            )
        if intervals[HOLE].ndim != 1 or not intervals[HOLE].size:
            raise InputError("There are no rows of intervals to composite. Check the selection.")
        hole, names = pd.factorize(intervals[HOLE].values.astype(object))
        spans = Spans(hole, *(intervals[name].values.astype(float) for name in (FROM, TO)))
        order = spans.order
        spans = spans.take(order)
        _check(spans, names)
        points = np.column_stack([intervals[name].values for name in "xyz"])[order]
        columns = {str(name): _plain(intervals[name])[order] for name in intervals}
        flags = {name: intervals[name].values[order] for name in flag_names(intervals)}
        paths = Paths(Drilling.of(intervals), names, spans, points)
        return cls(names, spans, columns, flags, paths)

    def _of_rows(self, spans: Spans, rows: Array) -> "CoreLog":
        columns = {name: taken(column, rows) for name, column in self.columns.items()}
        flags = {name: taken(column, rows) for name, column in self.flags.items()}
        return replace(self, spans=spans, columns=columns, flags=flags)

    def _with_blank_rows(self, added: Spans) -> "CoreLog":
        if not len(added.hole):
            return self
        spans = joined([self.spans, added])
        order = spans.order
        rows = np.where(order < len(self.spans.hole), order, -1)
        return self._of_rows(spans.take(order), rows)

    def filled(self, assays: Collection[str], rule: Unassayed | None) -> "CoreLog":
        """With a row for each gap, and the rule's value wherever an assay is blank."""
        gaps, ends = self.paths.unlogged()
        fills = _fills(assays, rule)
        log = self._with_blank_rows(gaps)
        log._refuse_blanks([name for name in assays if name not in fills])
        total = log.spans.lengths.sum() + ends.lengths.sum()
        if assays and rule is None and ends.lengths.sum() > 0.05 * total:
            warn(
                f"{ends.lengths.sum() / total:.0%} of the core lies above or below all of its "
                "hole's intervals, and is left out. Pass ",
                Option("unassayed", "missing"),
                ' to confirm that, or "zero" if it is barren.',
            )
        if not np.isnan(list(fills.values())).all():
            log = log._with_blank_rows(ends)
        filled = {name: np.nan_to_num(log.columns[name], nan=fill) for name, fill in fills.items()}
        return replace(log, columns={**log.columns, **filled})

    def _refuse_blanks(self, assays: list[str]) -> None:
        lengths = self.spans.lengths
        unassayed = {name: lengths[np.isnan(self.columns[name])].sum() for name in assays}
        blank = [f"{100 * v / lengths.sum():.3g}% for {name}" for name, v in unassayed.items() if v]
        if blank:
            raise InputError(
                f"Some of the core has no assay: {listing(blank)}. Say what that means: ",
                Option("unassayed", "zero"),
                ' if it was passed over as barren, "missing" if its grade is unknown, or a '
                "value. A mapping gives a rule for each column.",
            )

    def cut(self, longest: float) -> "CoreLog":
        """With each longer row in equal pieces."""
        counts = np.maximum(np.ceil(self.spans.lengths / longest - 1e-9), 1).astype(int)
        rows, piece = counting(counts)
        hole, top, bottom = self.spans.take(rows)
        step = (bottom - top) / counts[rows]
        last = piece == counts[rows] - 1
        ends = np.where(last, bottom, top + (piece + 1) * step)
        return self._of_rows(Spans(hole, top + piece * step, ends), rows)


def _plain(column: xr.DataArray) -> Array:
    values = column.values
    if values.dtype.kind in "biuf":
        return values.astype(float)
    return np.where(pd.isna(values), "", values).astype(object)


def _check(spans: Spans, names: Array) -> None:
    wrong = np.append(np.flatnonzero(~(spans.lengths > 0)), spans.overlaps()[0])
    if wrong.size:
        hole, top, bottom = spans.take(wrong[0])
        raise InputError(
            f"Hole {names[hole]}: the interval from {top:g} to {bottom:g} is empty, reversed or "
            "overlaps another. Correct it; read_drillholes lists all such faults."
        )


def _fills(assays: Collection[str], rule: Unassayed | None) -> dict[str, float]:
    """The value of unassayed core, by column; NaN where it stays unknown."""
    if rule is None:
        return {}
    rules = rule if isinstance(rule, Mapping) else dict.fromkeys(assays, rule)
    fills = {}
    for name, unassayed in rules.items():
        choice(name, "A key of unassayed", assays)
        if isinstance(unassayed, str):
            fills[name] = (
                0 if choice(unassayed, "unassayed", ("zero", "missing")) == "zero" else np.nan
            )
        else:
            fills[name] = number(unassayed, "unassayed")
    return fills
