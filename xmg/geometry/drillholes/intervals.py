"""Stretches of drill holes, and how several tables of them become one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.geometry.drillholes.traces import last_at_or_above

HOLE = "hole"
FROM = "depth_from"
TO = "depth_to"
SLIVER = 1e-6  # a share of the depth: shorter gaps and overlaps are rounding, as from float32


class Spans(NamedTuple):
    hole: Array  # whole numbers
    top: Array
    bottom: Array

    @property
    def lengths(self) -> Array:
        return self.bottom - self.top

    @property
    def middles(self) -> Array:
        return (self.top + self.bottom) / 2

    @property
    def order(self) -> Array:
        return np.lexsort((self.top, self.hole))

    def take(self, rows: Array) -> "Spans":
        return Spans(self.hole[rows], self.top[rows], self.bottom[rows])

    def holding(self, hole: Array, depth: Array) -> Array:
        """The row that each depth lies in, or -1. The spans are sorted, and do not overlap."""
        if not len(self.hole):
            return np.full(len(hole), -1)
        row = last_at_or_above(self.hole, self.top, hole, depth)
        held = (row >= 0) & (self.hole[row] == hole) & (depth < self.bottom[row])
        return np.where(held, row, -1)

    def gaps(self) -> "Spans":
        """Between the sorted spans of each hole."""
        between = Spans(self.hole[1:], self.bottom[:-1], self.top[1:])
        return between.take((np.diff(self.hole) == 0) & is_longer(between.lengths, between.bottom))

    def overlaps(self) -> tuple[Array, Array]:
        """Pairs of sorted rows: one that starts inside an earlier one, and that earlier one."""
        by_bottom = np.lexsort((self.bottom, self.hole))
        deepest = by_bottom[np.maximum.accumulate(np.argsort(by_bottom))][:-1]
        later = np.arange(1, len(self.hole))
        shared = self.bottom[deepest] - self.top[later]
        overlapping = (self.hole[deepest] == self.hole[later]) & is_longer(shared, self.top[later])
        return later[overlapping], deepest[overlapping]


def is_longer(length: Array, depth: Array) -> Array:
    """Whether a length at this depth is more than rounding."""
    return length > SLIVER * np.abs(depth)


def joined(tables: Sequence[Spans]) -> Spans:
    return Spans(*map(np.concatenate, zip(*tables)))


def united(tables: Sequence[Spans]) -> Spans:
    """The stretches that any of them cover, sorted."""
    every = joined(tables)
    hole, top, bottom = every.take(every.order)
    deepest = np.maximum.accumulate(hole + 1j * bottom)  # by hole, and then by depth
    starts = np.flatnonzero(hole + 1j * top > np.append(-1, deepest[:-1])[: len(hole)])
    ends = np.append(starts[1:], len(hole))[: len(starts)] - 1
    return Spans(hole[starts], top[starts], deepest[ends].imag)


def merged(tables: Sequence[Spans]) -> tuple[Spans, list[Array]]:
    """Sorted tables cut at one another's ends; and each piece's row in each table, or -1."""
    if len(tables) == 1:
        return tables[0], [np.arange(len(tables[0].hole))]
    every = joined(tables)
    ends = np.unique(np.concatenate([every.hole + 1j * depth for depth in every[1:]]))
    apart = (np.diff(ends.real) > 0) | is_longer(np.diff(ends.imag), ends.imag[1:])
    ends = ends[np.append(True, apart)]
    hole = ends.real.astype(int)
    pieces = Spans(hole[1:], ends.imag[:-1], ends.imag[1:]).take(np.diff(hole) == 0)
    rows = [table.holding(pieces.hole, pieces.middles) for table in tables]
    covered = np.max(rows, axis=0) >= 0
    return pieces.take(covered), [row[covered] for row in rows]


def counting(counts: Array) -> tuple[Array, Array]:
    """Each row as many times as its count says, and which time it is, from 0."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def taken(column: Array, rows: Array) -> Array:
    """A column at some rows; the row -1 has no value."""
    if column.dtype == bool:
        return np.append(column, False)[rows]
    if column.dtype.kind in "iuf":
        return np.append(column, np.nan)[rows]
    return np.append(column.astype(object), "")[rows]


def is_blank(column: Array) -> Array:
    return column == "" if column.dtype == object else np.isnan(column)
