"""What a table of intervals does not show: the holes' paths, and the core that has no row.

It travels as text in an attribute of the coordinate `hole`, which survives selections and stores.
An attribute can go stale, so each hole's path is checked against its intervals before it is used.
"""

import base64
import io
import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import make_interp_spline

from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.core.version import FORMAT, check_format
from xmg.geometry.drillholes.intervals import FROM, HOLE, TO, Spans, joined
from xmg.geometry.drillholes.traces import Traces

RECORD = "xmg_drilling"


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
        for number, rows in pd.Series(others).groupby(hole[others]):
            positions[rows] = self._through_middles(number, depth[rows])
        return positions

    def _through_middles(self, hole: int, depth: Array) -> Array:
        span = slice(*np.searchsorted(self._spans.hole, [hole, hole + 1]))
        middles = (self._spans.top[span] + self._spans.bottom[span]) / 2
        if len(middles) == 1 and not np.allclose(depth, middles):
            raise InputError(
                f"Hole {self._names[hole]} has one interval and no survey, so its direction is "
                "unknown. Composite what read_drillholes gives, before any change of coordinates."
            )
        return make_interp_spline(middles, self._points[span], k=min(len(middles) - 1, 1))(depth)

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
