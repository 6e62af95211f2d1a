"""The faults of a drilling database, all found together so that one pass can mend them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError, Message, advice, warn
from xmg.io.drilling.tables import DrillTable

_SHOWN = 20  # of each kind

Describe = Callable[[int], str]  # from a row's number to what is wrong with it


class Blame(NamedTuple):
    """What has to go for a fault to be gone, with the reason for each row of its table."""

    rows: Mapping[int, str]
    holes: Mapping[int, str]  # rows whose whole hole has to


class Finding(NamedTuple):
    source: DrillTable
    rows: Array
    describe: Describe
    blame: Callable[[], Blame]

    @property
    def lines(self) -> list[str]:
        holes, at = self.source["hole"], self.source.table.at
        rows = self.rows[:_SHOWN]
        lines = [f"  {at(row)}: hole {holes[row] or '?'} {self.describe(row)}." for row in rows]
        more = len(self.rows) - _SHOWN
        return [*lines, f"  And {more:,} more like that."] if more > 0 else lines


@dataclass
class Faults:
    certain: list[Finding] = field(default_factory=list)
    suspects: list[Finding] = field(default_factory=list)
    least_overlap: float = np.inf

    def add(
        self, source: DrillTable, rows: Array, describe: Describe, *, of_hole: bool = False,
        blame: Callable[[], Blame] | None = None,
    ) -> None:  # fmt: skip
        """`rows` are row numbers, or True in each row that has the fault.

        Those very rows are to blame, or with `of_hole` their holes, unless `blame` knows better.
        """
        numbers = _numbers(rows)

        def these() -> Blame:
            reasons = {row: describe(row) for row in numbers.tolist()}
            return Blame({}, reasons) if of_hole else Blame(reasons, {})

        if numbers.size:
            self.certain.append(Finding(source, numbers, describe, blame or these))

    def suspect(self, source: DrillTable, rows: Array, describe: Describe) -> None:
        """What may be right, and so stops nothing."""
        if (numbers := _numbers(rows)).size:
            self.suspects.append(Finding(source, numbers, describe, lambda: Blame({}, {})))

    def report(self) -> None:
        suspects = [line for finding in self.suspects for line in finding.lines]
        if count := sum(len(finding.rows) for finding in self.certain):
            faults = "1 fault" if count == 1 else f"{count:,} faults"
            heading = f"The drilling has {faults}. Correct or remove these rows:"
            lines = [line for finding in self.certain for line in finding.lines]
            also = ["Check these too:", *suspects] if suspects else []
            raise InputError("\n".join([heading, *lines, *also, ""]), self._other_ways())
        if suspects:
            warn("\n".join(["Check these rows of the drilling:", *suspects]))

    def _other_ways(self) -> Message:
        rows = advice("Or have the faulty rows left out with {faults}, ", faults="drop_rows")
        holes = advice("or their holes with {faults}.", faults="drop_holes")
        least = f"the least is {self.least_overlap:.3g}."
        snap = Message(advice(" {snap} mends overlaps up to a length; "), least)
        return Message(rows, holes, snap if self.least_overlap < 0.5 else "")


def _numbers(rows: Array) -> Array:
    return np.flatnonzero(rows) if rows.dtype == bool else np.sort(rows)
