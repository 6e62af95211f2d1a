"""Labels of domains, classes and categories: their names, and a value for each domain."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array
from xmg.core.dates import date_texts, holds_dates
from xmg.core.metadata import CODES, EMPTY_CODES
from xmg.core.values import decoded

ALL = "all"
T = TypeVar("T")


class ByDomain(Mapping[str, T]):
    """Read-only, by the domains' names. A code is a name too: 2, 2.0 and "2" are one key."""

    def __init__(self, items: Mapping[str, T]) -> None:
        self._items = {cell_text(name): item for name, item in items.items()}

    def __getitem__(self, name: str | float) -> T:
        return self._items[cell_text(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def cell_text(cell: object) -> str:
    """A label as people write it: 2.0 is "2", and a missing one is empty."""
    if isinstance(cell, float) and (cell != cell or cell.is_integer()):
        return "" if cell != cell else str(int(cell))
    return "" if cell is None else str(cell).strip()


def is_categorical(values: xr.DataArray) -> bool:
    """Text is, and so are numbers that CF's `flag_values` marks as codes."""
    return values.dtype.kind not in "biuf" or "flag_values" in values.attrs


def domain_names(labels: xr.DataArray) -> Array:
    """Each label as text: "2" for 2.0, and "" where it is missing."""
    labels = labels.astype(int) if labels.dtype == bool else decoded(labels)
    index, distinct = pd.factorize(labels.values.ravel())
    distinct = np.asarray(distinct)
    names = date_texts(distinct) if holds_dates(distinct) else map(cell_text, distinct.tolist())
    return np.array([*names, ""], object)[index].reshape(labels.shape)


def row_label(name: str, kind: str = "domain") -> str:
    """For a table in which "all" is the total."""
    return f"{name} ({kind})" if name == ALL else name


def names_of_codes(labels: xr.DataArray | xr.Variable) -> dict[float, str]:
    """Of a variable that xmg numbered; empty for any other."""
    named = (json.loads(labels.attrs.get(key, "{}")) for key in (CODES, EMPTY_CODES))
    return {code: name for codes in named for name, code in codes.items()}


def with_names(codes: xr.DataArray, names: Sequence[str]) -> xr.DataArray:
    """Codes that count from 1, marked with their names."""
    numbered = {name: float(code) for code, name in enumerate(names, 1)}
    return codes.assign_attrs({CODES: json.dumps(numbered)})


def code_order(name: str) -> tuple[float, str]:
    """Sorts numbers by value, and then names."""
    try:
        code = float(name)
    except ValueError:
        return np.inf, name
    return (code if np.isfinite(code) else np.inf), name
