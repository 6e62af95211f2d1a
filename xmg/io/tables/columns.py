"""Turns a table's cells into numbers or text. Where two readings are possible it asks."""

import re
from collections import Counter
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from xmg.core.checks import Array, choice
from xmg.core.errors import InputError, warn
from xmg.core.text import cell_text
from xmg.io.tables.numbers import is_blank, is_number, parse_number
from xmg.io.tables.table import Table

CENSORED = {"half": 0.5, "limit": 1.0, "zero": 0.0, "missing": np.nan, "below": 1.0}
_LIMIT = re.compile(r"([<>≤≥])=?\s*(.*)")
_UNDETECTED = re.compile(r"b\.?d\.?l?\.?|n\.?d\.?|lo[dq]|tr(ace)?", re.I)
_LABEL = re.compile(
    r"(^|[\W_])(id|name|no|number|code|sample|site|station|type|notes?|comments?|remarks?)($|[\W_])|id$",
    re.I,
)
_PLAIN = re.compile(r"[0-9.eE+\- ]*")
_GROUPED = re.compile(r" *[+-]?([0-9]{0,3}|[1-9][0-9]{0,2}\.[0-9]{3}) *")


@dataclass(frozen=True)
class Rules:
    decimal: str | None
    censored: str | None
    blanks: frozenset[str]  # further words for a missing value

    def __post_init__(self) -> None:
        if self.decimal is not None:
            choice(self.decimal, "decimal", (".", ","))
        if self.censored is not None:
            choice(self.censored, "censored", CENSORED)


def text_column(cells: Any) -> Array:
    if set(map(type, cells)) == {str}:
        return np.array(list(map(str.strip, cells)), object)
    return np.array([cell_text(cell) for cell in cells], object)


def read_columns(table: Table, rules: Rules, text: set[int], coordinates: set[int]) -> list[Array]:
    """An array of floats or of str for each column. `text` and `coordinates` have no choice."""
    readings = {
        i: None if i in text else _readings(table, i, rules, i in coordinates)
        for i in range(len(table.names))
    }
    certain = {mark for found in readings.values() if found and len(found) == 1 for mark in found}
    return [
        _settle(table, i, found, certain) if found else text_column(table.columns[i])
        for i, found in readings.items()
    ]


def undetected(table: Table, index: int) -> Array:
    """Which cells of a column of numbers give a limit that the value lies below."""
    cells = table.columns[index]
    if isinstance(cells, np.ndarray):
        return np.zeros(len(cells), bool)
    return np.array([isinstance(c, str) and cell_text(c).startswith(("<", "≤")) for c in cells])


def _readings(table: Table, index: int, rules: Rules, coordinate: bool) -> dict[str, Array] | None:
    """The column's numbers under each decimal mark that suits all its cells; None for text."""
    cells, name = table.columns[index], table.names[index]
    if isinstance(cells, np.ndarray):
        return dict.fromkeys(".,", cells)
    if rules.decimal != "," and (plain := _plain(cells, rules)):
        return plain
    words: list[Any] = [cell if isinstance(cell, Number) else cell_text(cell) for cell in cells]
    counts = Counter(
        w
        for w in words
        if not isinstance(w, str) or not (is_blank(w) or w.casefold() in rules.blanks)
    )
    limits = {
        w: parts
        for w in counts
        if isinstance(w, str) and (parts := _LIMIT.fullmatch(w)) and is_number(parts[2])
    }
    strange = [w for w in counts if isinstance(w, str) and w not in limits and not is_number(w)]
    others = sum(counts[w] for w in strange if not _UNDETECTED.fullmatch(w))
    if strange and not coordinate and (2 * others >= counts.total() or _LABEL.search(name)):
        if len(strange) < len(counts) and not _LABEL.search(name):
            warn(
                f"{table.place}: {name} mixes numbers with words such as {strange[0]!r}, and was "
                "read as text. If they mean no value, pass missing=."
            )
        return None
    if strange:
        word = strange[0]
        remedy = "" if coordinate else f", pass missing={word!r}, or list the column in text="
        raise InputError(
            f"{table.at(words.index(word))}: {name} holds {word[:40]!r}, which is no number. "
            f"Correct it{remedy}."
        )
    if limits and (coordinate or not rules.censored):
        word = next(iter(limits))
        raise InputError(
            f"{table.at(words.index(word))}: {name} holds {word!r}, a detection limit. Say how to "
            'read such entries with censored="below", which keeps them as limits; or "half", '
            '"limit", "zero" or "missing".'
        )

    def value(word: Any, mark: str) -> float | None:
        if word not in limits:
            return parse_number(word, mark) if isinstance(word, str) else float(word)
        number = parse_number(limits[word][2], mark)
        share = CENSORED[str(rules.censored)]
        # Above a limit, the limit is the best that is known.
        over = limits[word][1] in ">≥" and share == share
        return None if number is None else number * (1 if over else share)

    found = {}
    for mark in rules.decimal or ".,":
        numbers = {word: value(word, mark) for word in counts}
        if misfits := [word for word, number in numbers.items() if number is None]:
            misfit = misfits[0]
        else:
            found[mark] = np.array([numbers.get(word, np.nan) for word in words], float)
    if not found:
        cause = (
            f"does not suit decimal={rules.decimal!r}"
            if rules.decimal
            else "has another decimal mark than the rest"
        )
        raise InputError(
            f"{table.at(words.index(misfit))}: {misfit!r} in {name} {cause}. Correct it."
        )
    return found


def _plain(cells: Any, rules: Rules) -> dict[str, Array] | None:
    """The quick way, for a column of nothing but plain numbers."""
    try:
        joined = "".join(cells)
        if not _PLAIN.fullmatch(joined):
            return None
        numbers = np.array([cell or "nan" for cell in cells], float)
    except (TypeError, ValueError):
        return None
    if rules.decimal or "." not in joined:
        return dict.fromkeys(rules.decimal or ".,", numbers)
    return None if all(map(_GROUPED.fullmatch, cells)) else {".": numbers}


def _settle(table: Table, index: int, found: dict[str, Array], certain: set[str]) -> Array:
    """Choose between the readings of such cells as 1,234, by the rest of the file."""
    if len(found) == 1 or np.array_equal(found["."], found[","], equal_nan=True):
        return next(iter(found.values()))
    row = int(np.flatnonzero(np.abs(found["."] - found[","]) > 0)[0])
    cell = cell_text(table.columns[index][row])
    name = table.names[index]
    points_only = not any("," in cell_text(each) for each in table.columns[index])
    if (
        points_only
        and (table.delimiter in ("", ",") or "," not in certain)
        and (table.delimiter != ";" or certain)
    ):
        return found["."]
    if len(certain) != 1:
        raise InputError(
            f"{table.at(row)}: {cell!r} in {name} may be {found['.'][row]:g} or "
            f"{found[','][row]:g}. "
            'Say which mark is the decimal one, with decimal="." or decimal=",".'
        )
    (mark,) = certain
    if table.delimiter != ",":
        warn(
            f"{table.place}: {cell!r} in {name} was read as {found[mark][row]:g}, since the other "
            f"columns have {mark!r} as their decimal mark. Pass decimal= to confirm it."
        )
    return found[mark]
