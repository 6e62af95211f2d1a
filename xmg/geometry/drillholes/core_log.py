"""The whole core of each hole: its path, its intervals as plain columns, and the core with no row.

It travels as text in an attribute of the coordinate `hole`, which survives selections and stores.
An attribute can go stale, so each hole's path is checked against its intervals before it is used.
"""

import base64
import io
import json
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xmg.core.checks import Array, choice, number
from xmg.core.errors import InputError, advice, listing, warn
from xmg.core.metadata import bare_name
from xmg.core.version import FORMAT, check_format
from xmg.geometry.drillholes.intervals import FROM, HOLE, TO, Spans, counting, joined, taken
from xmg.geometry.drillholes.traces import Traces
from xmg.samples.censoring import flag_names

RECORD = "xmg_drilling"
LEFT_OUT = "left_out"  # a coordinate: True where a faulty row was, whose grade stays unknown


@dataclass(frozen=True)
class Drilling:
    names: Array  # of the holes, which the other fields number
    traces: Traces
    gaps: Spans  # between the rows of the tables
    ends: Spans  # above a hole's first row, and below its last

    @classmethod
    def around(cls, logged: Spans, names: Array, traces: Traces, lengths: Array) -> "Drilling":
        """`logged` are sorted. `lengths` are NaN where the collars give none."""
        first = logged.take(np.diff(logged.hole, prepend=-1) > 0)
        last = logged.take(np.diff(logged.hole, append=len(names)) > 0)
        above = Spans(first.hole, np.zeros(len(first.hole)), first.top)
        below = Spans(last.hole, last.bottom, lengths[last.hole])
        ends = joined([above, below])
        return cls(names, traces, logged.gaps(), ends.take(ends.lengths > 0))

    def as_text(self) -> str:
        buffer = io.BytesIO()
        arrays = *vars(self.traces).values(), *self.gaps, *self.ends
        for array in arrays:
            np.save(buffer, array)
        packed = base64.b64encode(buffer.getvalue()).decode()
        return json.dumps({"format": FORMAT, "holes": self.names.tolist(), "arrays": packed})

    @classmethod
    def of(cls, intervals: xr.Dataset) -> "Drilling | None":
        if RECORD not in intervals[HOLE].attrs:
            return None
        record = json.loads(intervals[HOLE].attrs[RECORD])
        check_format(record["format"], "The record of the holes")
        buffer = io.BytesIO(base64.b64decode(record["arrays"]))
        arrays = [np.load(buffer) for _ in range(10)]
        names = np.array(record["holes"], object)
        return cls(names, Traces(*arrays[:4]), Spans(*arrays[4:7]), Spans(*arrays[7:]))


class Paths:
    """The holes of some sorted intervals: from the record where it fits, else from their rows."""

    def __init__(self, record: Drilling | None, names: Array, spans: Spans, points: Array) -> None:
        self._record = record
        self._names = names
        self._spans = spans
        self._points = points
        self._rows = np.full(len(names), -1)  # each hole's in the record
        if record is not None:
            self._rows = pd.Index(record.names).get_indexer(names)
        self._traced = self._rows >= 0
        known = np.flatnonzero(self._traced[spans.hole])
        off = np.abs(self.at(spans.hole[known], spans.middles[known]) - points[known]).max(axis=1)
        self._traced[spans.hole[known[off > 1e-4]]] = False

    def at(self, hole: Array, depth: Array) -> Array:
        positions = np.empty((len(hole), 3))
        traced = self._traced[hole]
        if self._record is not None:
            positions[traced] = self._record.traces.at(self._rows[hole[traced]], depth[traced])
        others = np.flatnonzero(~traced)
        for code, rows in pd.Series(others).groupby(hole[others]):
            positions[rows] = self._through_middles(code, depth[rows])
        return positions

    def _through_middles(self, hole: int, depth: Array) -> Array:
        span = slice(*np.searchsorted(self._spans.hole, [hole, hole + 1]))
        middles = (self._spans.top[span] + self._spans.bottom[span]) / 2
        if len(middles) == 1 and not np.allclose(depth, middles):
            raise InputError(
                f"Hole {self._names[hole]} has one interval and no survey, so its direction is "
                "unknown. Composite what read_drillholes gives, before any change of coordinates."
            )
        return scipy.interpolate.make_interp_spline(
            middles, self._points[span], k=min(len(middles) - 1, 1)
        )(depth)

    def unlogged(self) -> tuple[Spans, Spans]:
        """The gaps and the ends that the tables had. Rows that were dropped since are neither."""
        gaps = self._spans.gaps()
        if self._record is None:
            return gaps, gaps.take(np.arange(0))
        unrecorded = gaps.take(self._rows[gaps.hole] < 0)
        recorded = self._beside_rows(self._record.gaps, self._record.names, sides=2)
        ends = self._beside_rows(self._record.ends, self._record.names, sides=1)
        return joined([unrecorded, recorded]), ends

    def _beside_rows(self, recorded: Spans, names: Array, sides: int) -> Spans:
        """Those that still have no row, and touch one on so many sides."""
        hole = pd.Index(self._names).get_indexer(names)[recorded.hole]
        rows = self._spans
        starts = rows.hole + 1j * rows.top
        ends = rows.hole + 1j * rows.bottom
        top = hole + 1j * recorded.top
        bottom = hole + 1j * recorded.bottom
        first = np.searchsorted(starts, top)
        last = np.searchsorted(starts, bottom)
        above = ends[first - 1] == top
        below = np.append(starts, np.nan)[last] == bottom
        wanted = (above.astype(int) + below >= sides) & (first == last)
        return recorded._replace(hole=hole).take(wanted)


def interval_coords(
    spans: Spans, names: Array, points: Array, record: str | None, units: str | None
) -> dict[str, xr.Variable]:
    """The coordinates of intervals or composites, whose midpoints are `points`."""
    lengths = {**dict(zip("xyz", points.T)), FROM: spans.top, TO: spans.bottom}
    attrs = {"units": units} if units else {}
    coords = {name: xr.Variable("sample", column, attrs) for name, column in lengths.items()}
    kept = {RECORD: record} if record else {}
    return {**coords, HOLE: xr.Variable("sample", names[spans.hole], kept)}


Unassayed: TypeAlias = str | float | Mapping[str, str | float]

_DENSITY = re.compile(r"(dry|bulk|drybulk|rock)?(density|dens)|sg|d?bd|specificgravity|rho")
_PROPERTY = re.compile(r".*density.*|dens|sg|(core)?recovery|rqd|moisture|porosity")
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
            f"{listing(candidates)} could each be the density. ", advice("Choose with {density}.")
        )
    return candidates[0] if candidates else None


def is_property(column: xr.DataArray) -> bool:
    """Whether it is one of the core itself, such as a density: barren core does not lack it."""
    name = str(column.name)
    is_named = any(_PROPERTY.fullmatch(word) for word in re.split(r"[\W_]+", name.casefold()))
    is_heavy = str(column.attrs.get("units")) in ("t/m3", "g/cm3", "g/cc")
    return is_named or is_heavy or bool(_DENSITY.fullmatch(_bare(name)))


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
    flags: dict[str, Array]  # of values below a detection limit, and `LEFT_OUT`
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
        is_marked = LEFT_OUT in intervals.coords
        flags[LEFT_OUT] = (
            intervals[LEFT_OUT].values[order] if is_marked else np.zeros(len(hole), bool)
        )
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

    def filled(
        self, assays: Collection[str], rule: Unassayed | None, properties: Collection[str]
    ) -> "CoreLog":
        """With a row for each gap, and the rule's value wherever an assay is blank.

        `properties` are the `assays` that are no grades, which a rule for all leaves blank.
        """
        gaps, ends = self.paths.unlogged()
        fills = _fills(assays, rule, properties)
        log = self._with_blank_rows(gaps)
        log._refuse_blanks([name for name in assays if name not in fills])
        total = log.spans.lengths.sum() + ends.lengths.sum()
        if assays and rule is None and ends.lengths.sum() > 0.05 * total:
            remedy = 'Pass {unassayed} to confirm that, or "zero" if it is barren.'
            warn(
                f"{ends.lengths.sum() / total:.0%} of the core lies above or below all of its "
                "hole's intervals, and is left out. ",
                advice(remedy, unassayed="missing"),
            )
        if not np.isnan(list(fills.values())).all():
            log = log._with_blank_rows(ends)
        filled = {
            name: np.where(log._unassayed(name), fill, log.columns[name])
            for name, fill in fills.items()
        }
        return replace(log, columns={**log.columns, **filled})

    def _unassayed(self, name: str) -> Array:
        return np.isnan(self.columns[name]) & ~self.flags[LEFT_OUT]

    def _refuse_blanks(self, assays: list[str]) -> None:
        lengths = self.spans.lengths
        unassayed = {name: lengths[self._unassayed(name)].sum() for name in assays}
        blank = [f"{100 * v / lengths.sum():.3g}% for {name}" for name, v in unassayed.items() if v]
        if blank:
            raise InputError(
                f"Some of the core has no assay: {listing(blank)}. Say what that means: ",
                advice("{unassayed} if it was passed over as barren, ", unassayed="zero"),
                '"missing" if its grade is unknown, or a value. A mapping gives a rule for each '
                "column.",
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


def _fills(
    assays: Collection[str], rule: Unassayed | None, properties: Collection[str]
) -> dict[str, float]:
    """The value of unassayed core, by column; NaN where it stays unknown."""
    if rule is None:
        return {}
    rules = rule
    if not isinstance(rules, Mapping):
        rules = {name: "missing" if name in properties else rules for name in assays}
    fills = {}
    for name, unassayed in rules.items():
        choice(name, "A key of unassayed", assays)
        if isinstance(unassayed, str):
            barren = choice(unassayed, "unassayed", ("zero", "missing")) == "zero"
            fills[name] = 0 if barren else np.nan
        else:
            fills[name] = number(unassayed, "unassayed")
    return fills
