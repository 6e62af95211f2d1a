"""A table as found in a file, before its cells are given a meaning."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.errors import InputError, listing, suggest, warn
from xmg.core.labels import cell_text

MAX_COLUMNS = 1000
MAX_LINE = 100_000


class NoRows(InputError):
    """A table has a header, and nothing under it."""


def checked_line(line: str, number: int, origin: str) -> str:
    if len(line) > MAX_LINE:
        raise InputError(
            f"{origin}, line {number}: over {MAX_LINE:,} characters, which is the limit."
        )
    return line


def tidy(name: object) -> str:
    return " ".join(cell_text(name).replace("\u200b", "").replace("\ufeff", "").split())


def unique_names(names: Sequence[object], origin: str) -> list[str]:
    if len(names) > MAX_COLUMNS:
        raise InputError(f"{origin} has {len(names):,} columns, and the limit is {MAX_COLUMNS:,}.")
    tidied = [tidy(name) or f"column{i + 1}" for i, name in enumerate(names)]
    result: list[str] = []
    for name in tidied:
        unique, number = name, 1
        while unique in result or (unique != name and unique in tidied):
            number += 1
            unique = f"{name}_{number}"
        result.append(unique)
    if renamed := [new for new, old in zip(result, tidied) if new != old]:
        warn(
            f"{origin} repeats a column name. The repeats are now {listing(renamed)}. "
            "Rename them in the file."
        )
    return result


def find_name(wanted: object, names: Sequence[str], option: str) -> int:
    """By number from 1, or by name: exactly, in any case, or by its first word, if one fits."""
    if isinstance(wanted, int) and not isinstance(wanted, bool):
        if not 1 <= wanted <= len(names):
            raise InputError(f"{option} is column {wanted}. Give a number from 1 to {len(names)}.")
        return wanted - 1
    for form in (str, str.casefold, lambda name: re.split(r"[\s,(\[]", name.casefold())[0]):
        key = tidy(wanted) if form is str else tidy(wanted).casefold()
        matching = [i for i, name in enumerate(names) if form(name) == key]
        if len(matching) == 1:
            return matching[0]
        if matching:
            raise InputError(
                f"{option} {wanted!r} fits {listing(names[i] for i in matching)}. Name one."
            )
    raise InputError(f"There is no column {wanted!r} for {option}. {suggest(wanted, names)}")


def column_named(data: xr.Dataset, wanted: str, option: str) -> str:
    """The variable that `find_name` takes a name for."""
    names = list(map(str, data))
    return names[find_name(wanted, names, option)]


@dataclass(frozen=True)
class Table:
    origin: str
    names: list[str]
    columns: list[Any]  # each a sequence of cells, or an array of numbers
    lines: Sequence[int]  # where each row stands in the file
    units: dict[int, str]
    delimiter: str = ""
    unit: str = "line"
    limits: dict[int, float] = field(default_factory=dict)  # of detection, from a row of them
    system: str | None = None  # of a vector file, whose points are the first two columns
    pointed: bool = False  # whether it is such a file
    unended: int | None = None  # the last line of a text, if it has no line end

    def at(self, row: int) -> str:
        return f"{self.origin}, {self.unit} {self.lines[row]}"

    def take(self, kept: Array) -> "Table":
        """The rows where `kept` is True."""
        rows = np.flatnonzero(kept).tolist()
        columns = [
            column[rows] if isinstance(column, np.ndarray) else [column[row] for row in rows]
            for column in self.columns
        ]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def only(self, kept: Collection[int]) -> "Table":
        """With no cells in the other columns, which therefore cannot stop a reading."""
        return replace(self, columns=[c if i in kept else () for i, c in enumerate(self.columns)])

    def rows_text(self, chosen: Array) -> str:
        return f"{self.origin}, {self.unit} {listing(np.asarray(self.lines)[chosen].tolist())}"

    def attrs(self, index: int) -> dict[str, str]:
        return {"units": self.units[index]} if index in self.units else {}
