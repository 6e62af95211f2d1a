"""The user's further codes for a missing value: for every column, or by column."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xmg.core.checks import Array, floats
from xmg.core.errors import InputError
from xmg.io.tables.entries import fortran_number
from xmg.io.tables.table import find_name

_Listed: TypeAlias = float | str | Sequence[float | str]
MissingLike: TypeAlias = _Listed | Mapping[str, _Listed] | None

EVERY = "*"  # as the name of a column


class Codes(NamedTuple):
    numbers: Array
    words: frozenset[str]
    usual: bool  # whether -999 and below are such too

    @classmethod
    def of(cls, missing: Any) -> "Codes":
        items = [] if missing is None or missing is False else missing
        listed = list(items) if np.ndim(items) or isinstance(items, set) else [items]
        parsed = [(i, fortran_number(i.strip()) if isinstance(i, str) else i) for i in listed]
        numbers = floats([number for _, number in parsed if number is not None], "missing")
        words = (str(item).strip().casefold() for item, number in parsed if number is None)
        return cls(numbers, frozenset(words), missing is not False)


@dataclass(frozen=True)
class Missing:
    common: Codes
    by_name: Mapping[str, Codes] = field(default_factory=dict)

    @classmethod
    def of(cls, missing: object) -> "Missing":
        if not isinstance(missing, Mapping):
            return cls(Codes.of(missing))
        by_name = {name: Codes.of(codes) for name, codes in missing.items() if name != EVERY}
        return cls(Codes.of(missing.get(EVERY)), by_name)

    def stated_for(self, names: Sequence[str], index: int) -> Codes:
        """Those that were given for this very column."""
        for name, codes in self.by_name.items():
            with contextlib.suppress(InputError):  # it may be a column of another table
                if find_name(name, names, "missing") == index:
                    return codes
        return Codes.of(None)

    def of_column(self, names: Sequence[str], index: int) -> Codes:
        common, stated = self.common, self.stated_for(names, index)
        numbers = np.append(common.numbers, stated.numbers)
        return Codes(numbers, common.words | stated.words, common.usual and stated.usual)
