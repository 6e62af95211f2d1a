"""Gathers all that is wrong with a drilling database, so that one pass can mend it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError, warn
from xmg.io.drilling.tables import DrillTable

_SHOWN = 20  # of each kind


@dataclass
class Faults:
    count: int = 0
    lines: list[str] = field(default_factory=list)
    suspects: list[str] = field(default_factory=list)

    def add(self, source: DrillTable, rows: Array, describe: Callable[[int], str]) -> None:
        """`rows` are row numbers, or True in each row that has the fault."""
        self.count += int(rows.sum()) if rows.dtype == bool else len(rows)
        self.lines += _described(source, rows, describe)

    def suspect(self, source: DrillTable, rows: Array, describe: Callable[[int], str]) -> None:
        """What may be right, and so stops nothing."""
        self.suspects += _described(source, rows, describe)

    def report(self) -> None:
        if self.count:
            faults = "1 fault" if self.count == 1 else f"{self.count:,} faults"
            heading = f"The drilling has {faults}. Correct or remove these rows:"
            also = ["Check these too:", *self.suspects] if self.suspects else []
            raise InputError("\n".join([heading, *self.lines, *also]))
        if self.suspects:
            warn("\n".join(["Check these rows of the drilling:", *self.suspects]))


def _described(source: DrillTable, rows: Array, describe: Callable[[int], str]) -> list[str]:
    numbers = np.flatnonzero(rows) if rows.dtype == bool else np.sort(rows)
    lines = [
        f"  {source.table.at(row)}: hole {source['hole'][row] or '?'} {describe(row)}."
        for row in numbers[:_SHOWN]
    ]
    more = len(numbers) - _SHOWN
    return [*lines, f"  And {more:,} more like that."] if more > 0 else lines
