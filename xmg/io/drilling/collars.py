"""The holes that the collar table names."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from xmg.core.checks import Array
from xmg.io.drilling.faults import Faults
from xmg.io.drilling.tables import DrillTable

_BEYOND = 1.0  # a last sample is often rounded up to a whole metre or foot


@dataclass(frozen=True)
class Collars:
    source: DrillTable
    rows: Array  # of the table, one a hole

    @classmethod
    def of(cls, source: DrillTable, faults: Faults) -> "Collars":
        names = source["hole"]
        codes, _ = pd.factorize(names)
        first = np.unique(codes, return_index=True)[1]
        table = source.table
        faults.add(source, names == "", lambda _: "has no name")
        faults.add(
            source,
            (first[codes] != np.arange(len(names))) & (names != ""),
            lambda row: f"repeats the collar of {table.unit} {table.lines[first[codes[row]]]}",
        )
        placed = np.all([np.abs(source[axis]) < 1e20 for axis in "xyz"], axis=0)
        faults.add(source, ~placed, lambda _: "lacks a coordinate")
        return cls(source, first)

    @property
    def names(self) -> Array:
        return self.source["hole"][self.rows]

    @property
    def points(self) -> Array:
        return np.column_stack([self.source[axis][self.rows] for axis in "xyz"])

    @property
    def lengths(self) -> Array:
        """NaN where there is none, which some databases write as 0."""
        lengths = self.source["length"][self.rows]
        return np.where(lengths > 0, lengths, np.nan)

    def numbers(self, other: DrillTable, faults: Faults) -> Array:
        """The hole of each row of another table; -1 where it has no collar."""
        holes = pd.Index(self.names, dtype=object).get_indexer(
            pd.Index(other["hole"], dtype=object)
        )
        lost = np.flatnonzero(holes < 0)
        first = lost[~pd.Series(other["hole"][lost]).duplicated().to_numpy()]
        alike = {_loosely(name): name for name in self.names} if lost.size else {}

        def describe(row: int) -> str:
            near = alike.get(_loosely(other["hole"][row]))
            return "has no collar" + (f", though {near} has one" if near else "")

        faults.add(other, first, describe)
        return holes

    def is_beyond(self, holes: Array, depths: Array) -> Array:
        return (holes >= 0) & (depths > self.lengths[holes] + _BEYOND)


def _loosely(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold())).lstrip("0")
