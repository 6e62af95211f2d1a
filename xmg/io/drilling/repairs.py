"""Mends a drilling database by the user's rules, and lists every change."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from xmg.core.checks import Array
from xmg.core.errors import InputError, advice, listing, silenced, warn
from xmg.core.files import Options, Url, reading, resolve, write_text
from xmg.geometry.drillholes.intervals import Spans, merged, united
from xmg.io.drilling.faults import Faults, Finding
from xmg.io.drilling.intervals import REPEATS
from xmg.io.drilling.tables import Database, DrillTable
from xmg.io.exports.writers import csv_text

RULES = ("error", "drop_rows", "drop_holes")

_ROW, _HOLE = "row left out", "hole left out"


class Change(NamedTuple):
    table: str
    line: int
    hole: str
    fault: str
    change: str


class Void(NamedTuple):
    """The depths of an interval that was left out. One of them may be NaN."""

    hole: str
    top: float
    bottom: float


@dataclass
class Repairs:
    changes: list[Change] = field(default_factory=list)
    voids: dict[int, list[Void]] = field(default_factory=dict)  # by the table of intervals

    def mend(
        self, database: Database, snap: float, rule: str, faults_of: Callable[[Database], Faults]
    ) -> Database:
        """Leaving out one row may bare another fault, so the checks are repeated."""
        intervals = [self._snapped(self._without_empty(t), snap) for t in database.intervals]
        database = database._replace(intervals=tuple(intervals))
        while rule != "error":
            with silenced():  # they come again, of what is left
                findings = faults_of(database).certain
            if not findings:
                break
            database = self._without(database, findings, rule == "drop_holes")
            if not any(len(table["hole"]) for table in database.intervals):
                raise InputError(
                    "No interval is left once the faults are left out. ",
                    advice("See them with {faults}.", faults="error"),
                )
        return database

    def _note(self, source: DrillTable, row: int, fault: str, change: str) -> None:
        table = source.table
        self.changes.append(
            Change(table.origin, table.lines[row], source["hole"][row], fault, change)
        )

    def _without_empty(self, source: DrillTable) -> DrillTable:
        empty = source["from"] == source["to"]
        for row in np.flatnonzero(empty).tolist():
            self._note(source, row, f"has no length at {source['from'][row]:g}", _ROW)
        return source.take(~empty) if empty.any() else source

    def _snapped(self, source: DrillTable, snap: float) -> DrillTable:
        spans = Spans(pd.factorize(source["hole"])[0], source["from"], source["to"])
        rows = np.flatnonzero((spans.lengths > 0) & (spans.top >= 0))
        rows = rows[spans.take(rows).order]
        later, earlier = (rows[side] for side in spans.take(rows).overlaps())
        ends = spans.bottom[earlier]
        is_tiny = (ends - spans.top[later] <= snap * (1 + 1e-6)) & (spans.bottom[later] > ends)
        tops = spans.top.copy()
        for row, other in zip(later[is_tiny], earlier[is_tiny]):
            top, end = tops[row], spans.bottom[other]
            fault = f"overlaps {source.table.unit} {source.table.lines[other]} by {end - top:.3g}"
            self._note(source, row, fault, f"from {top:.10g} moved to {end:.10g}")
            tops[row] = end
        return source.with_values({"from": tops})

    def _without(self, database: Database, findings: list[Finding], by_hole: bool) -> Database:
        tables = database.tables
        rows: list[dict[int, str]] = [{} for _ in tables]
        holes: dict[str, str] = {}
        for source, _, _, blame in findings:
            blamed = blame()
            fatal = {**blamed.holes, **(blamed.rows if by_hole else {})}
            for row, fault in fatal.items():
                holes.setdefault(source["hole"][row], f"{fault} ({source.table.at(row)})")
            for row, fault in blamed.rows.items():
                rows[[table is source for table in tables].index(True)].setdefault(row, fault)
        if database.surveys is not None:
            holes = {**_unsurveyed(database.surveys, rows[1]), **holes}
        for number, table in enumerate(database.intervals):
            faults = rows[number - len(database.intervals)]
            lost = [row for row, fault in faults.items() if not fault.startswith(REPEATS)]
            voids = map(Void, *(table[role][lost] for role in ("hole", "from", "to")))
            self.voids.setdefault(number, []).extend(voids)
        return database.of_tables([self._kept(*pair, holes) for pair in zip(tables, rows)])

    def _kept(
        self, source: DrillTable, rows: Mapping[int, str], holes: Mapping[str, str]
    ) -> DrillTable:
        names = source["hole"]
        of_hole = pd.Index(names, dtype=object).isin(list(holes))
        dropped = of_hole | np.isin(np.arange(len(names)), list(rows))
        for row in np.flatnonzero(dropped).tolist():
            fault, change = (holes[names[row]], _HOLE) if of_hole[row] else (rows[row], _ROW)
            self._note(source, row, fault, change)
        return source.take(~dropped) if dropped.any() else source

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.changes, columns=Change._fields)

    @property
    def summary(self) -> str:
        """As a phrase; empty if nothing was changed."""
        changes = self.table
        holes = changes.hole[changes.change == _HOLE].unique()
        rows = int((changes.change == _ROW).sum())
        snapped = int((~changes.change.isin([_ROW, _HOLE])).sum())
        phrases = [
            f"{_counted(snapped, 'overlap')} snapped" if snapped else "",
            f"{_counted(rows, 'row')} left out" if rows else "",
            f"{_counted(len(holes), 'hole')} left out ({listing(holes, 5)})" if len(holes) else "",
        ]
        return listing(filter(None, phrases)) if self.changes else ""

    def report(self, path: Url | None, options: Options) -> None:
        """In a file, which replaces only an earlier such list; or else in a warning."""
        if path is None:
            if self.changes:
                fault = f"The drilling was repaired: {self.summary}. "
                warn(fault, advice("Pass {repairs} to list every change.", repairs="repairs.csv"))
            return
        text = csv_text(self.table)
        system, name = resolve(path, options)
        if system.exists(name):
            with reading(path, options) as file:
                if file.readline(200).strip() != text.partition("\n")[0].encode():
                    raise InputError(
                        f"{path} exists, and is no list of repairs. Choose another name."
                    )
        write_text(path, text, True, options)

    def void_spans(self, number: int, kept: Spans, names: Array, depths: Array) -> Spans:
        """Of one table, as far as no row that was `kept` covers them.

        `depths` are the holes' greatest.
        """
        voids = pd.DataFrame(self.voids.get(number, []), columns=Void._fields)
        hole = pd.Index(names, dtype=object).get_indexer(voids.hole)
        ends = voids[["top", "bottom"]].to_numpy(float)
        ends = np.where(ends >= 0, ends, np.nan)
        spans = Spans(hole, np.fmin(*ends.T), np.fmin(np.fmax(*ends.T), depths[hole]))
        spans = spans.take((hole >= 0) & np.isfinite(ends).any(axis=1))
        # With one depth, it is the gap that ends there.
        gaps, points = kept.gaps(), spans.take(spans.lengths == 0)
        touched = [np.isin(gaps.hole + 1j * end, points.hole + 1j * points.top) for end in gaps[1:]]
        voided = united([spans.take(spans.lengths > 0), gaps.take(np.any(touched, axis=0))])
        if not len(voided.hole):
            return voided
        pieces, (_, covering) = merged([voided, kept])
        return pieces.take(covering < 0)


def _unsurveyed(surveys: DrillTable, rows: Mapping[int, str]) -> dict[str, str]:
    """The holes that would lose every station, and so pass for vertical."""
    names = surveys["hole"]
    left = set(np.delete(names, list(rows)))
    return {names[row]: f"{fault}, and no other station" for row, fault in rows.items()
            if names[row] not in left}  # fmt: skip


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
