"""The intervals of one table, in order down the holes, and their faults."""

import numpy as np
import pandas as pd

from xmg.core.checks import Array
from xmg.core.errors import listing
from xmg.geometry.drillholes.intervals import Spans, counting, is_longer
from xmg.io.drilling.collars import Collars
from xmg.io.drilling.faults import Blame, Faults
from xmg.io.drilling.tables import DrillTable

REPEATS = "repeats"  # how the fault of a mere copy starts


def sorted_spans(source: DrillTable, collars: Collars, faults: Faults) -> tuple[Spans, Array]:
    """The sound ones, and their rows in the table."""
    spans = Spans(collars.numbers(source, faults), source["from"], source["to"])
    table = source.table
    lines = table.lines

    def interval(row: int) -> str:
        return f"from {spans.top[row]:g} to {spans.bottom[row]:g}"

    deep = (spans.top >= 0) & (spans.bottom >= 0) & np.isfinite(spans.bottom)
    faults.add(source, ~deep, lambda _: "has a blank or negative depth")
    faults.add(
        source, deep & (spans.lengths < 0), lambda r: f"has a reversed interval, {interval(r)}"
    )
    faults.suspect(
        source, spans.lengths == 0, lambda r: f"has no length {interval(r)}: it is left out"
    )
    faults.add(
        source,
        collars.is_beyond(spans.hole, spans.bottom),
        lambda r: f"runs {interval(r)}, beyond its length of {collars.lengths[spans.hole[r]]:g}",
    )
    rows = np.flatnonzero(deep & (spans.lengths > 0) & (spans.hole >= 0))
    rows = rows[spans.take(rows).order]
    later, earlier = spans.take(rows).overlaps()
    other = dict(zip(rows[later], rows[earlier]))

    def overlap(row: int) -> str:
        first = other[row]
        return f"{interval(row)} overlaps {table.unit} {table.lines[first]}, {interval(first)}"

    def blame() -> Blame:
        copies = source.are_alike(rows[later], rows[earlier])
        if copies.any():
            repeats = zip(rows[later][copies], rows[earlier][copies])
            return Blame({r: f"{REPEATS} {table.unit} {table.lines[o]}" for r, o in repeats}, {})
        affected = rows[np.isin(spans.hole[rows], spans.hole[rows[later]])]
        culprits = _most_overlapping(spans, affected)
        return Blame(
            {
                row: f"{interval(row)} overlaps {table.unit} {listing(lines[o] for o in others)}"
                for row, others in culprits.items()
            },
            {},
        )

    faults.add(source, rows[later], overlap, blame=blame)
    shared = spans.bottom[rows[earlier]] - spans.top[rows[later]]
    faults.least_overlap = shared.min(initial=faults.least_overlap)
    return spans.take(rows), rows


def _most_overlapping(spans: Spans, rows: Array) -> dict[int, Array]:
    """Those that overlap at least as many others as any of those does; each with those others.

    So one mistyped depth costs one row, and of a pair, either of which may be wrong, both go.
    `rows` are in order down the holes.
    """
    hole, top, bottom = spans.take(rows)
    reach = np.searchsorted(hole + 1j * top, hole + 1j * bottom)
    upper, offset = counting(np.maximum(reach - np.arange(len(rows)) - 1, 0))
    lower = upper + 1 + offset
    overlapping = is_longer(bottom[upper] - top[lower], top[lower])
    one = np.append(upper[overlapping], lower[overlapping])
    other = np.append(lower[overlapping], upper[overlapping])
    counts = np.bincount(one, minlength=len(rows))
    rivals = np.zeros(len(rows), int)
    np.maximum.at(rivals, one, counts[other])
    worst = counts[one] >= rivals[one]
    groups = pd.Series(rows[other[worst]]).groupby(rows[one[worst]])
    return {int(row): np.sort(others.to_numpy()) for row, others in groups}
