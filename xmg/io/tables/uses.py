"""What a job takes from a table. A column that it does not use never stops it."""

import contextlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from xmg.core.errors import InputError
from xmg.io.tables.columns import Kinds
from xmg.io.tables.table import find_name


@dataclass(frozen=True)
class Uses:
    """Columns by any name that `find_name` takes. One that a table lacks is passed over."""

    numbers: Sequence[str] = ()
    labels: Sequence[str] = ()
    others: Sequence[str] = ()
    everything: bool = False
    upright: bool = False  # whether the job is known to be 3D
    cells: bool = False  # whether the rows are a grid's cells, which the job judges itself

    @classmethod
    def named(cls, use: str | Sequence[str] | None, names: Sequence[str]) -> "Uses":
        if use is None:
            return cls(everything=True)
        listed = [use] if isinstance(use, str) else list(use)
        return cls(others=[names[find_name(name, names, "use")] for name in listed])

    def values(self, names: Sequence[str]) -> set[int]:
        return _found([*self.numbers, *self.labels, *self.others], names)

    def kinds(self, names: Sequence[str], text: Collection[int], axes: Collection[int]) -> Kinds:
        needed = {*self.values(names), *axes}
        spare = set() if self.everything else set(range(len(names))) - needed
        return Kinds(text, axes, _found(self.numbers, names), _found(self.labels, names), spare)


def _found(wanted: Sequence[str], names: Sequence[str]) -> set[int]:
    found = set()
    for name in wanted:
        with contextlib.suppress(InputError):
            found.add(find_name(name, names, ""))
    return found
