"""Turns a table's cells into numbers or text. Where two readings are possible it asks."""

import contextlib
import functools
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Number
from typing import Any, NamedTuple, TypeVar

import numpy as np

from xmg.core.checks import Array, choice, positive
from xmg.core.dates import dates_in_cells
from xmg.core.errors import InputError, Message, advice, listing, warn
from xmg.core.labels import cell_text
from xmg.io.tables.column_names import is_identity, is_label
from xmg.io.tables.entries import Notation, is_blank, is_number, notation_of, parse_number
from xmg.io.tables.missing import Missing
from xmg.io.tables.table import Table, find_name
from xmg.io.truncation import looks_cut, warn_of_cut

CENSORED = {"half": 0.5, "limit": 1.0, "zero": 0.0, "missing": np.nan, "below": 1.0}
RULES = advice(
    '{censored}, which keeps them as limits; or "half", "limit", "zero" or "missing".',
    censored="below",
)

_Item = TypeVar("_Item")
_PLAIN = re.compile(r"[0-9.eE+\- ]*")
_GROUPED = re.compile(r" *[+-]?([0-9]{0,3}|[1-9][0-9]{0,2}\.[0-9]{3}) *")
_NAMELIKE = re.compile(r"0[0-9]+|[0-9]+[eEdD][0-9]+|[0-9]{16,}")
_CODE = re.compile(r"[0-9]+[UJ]")  # as of a seam, where no number has decimals
_WHOLE = re.compile(r"([+-]?[0-9]+)\.0*")


@dataclass(frozen=True)
class Rules:
    decimal: str | None
    censored: str | None
    missing: Missing
    limits: Mapping[str, float] = field(default_factory=dict)  # by column; "" for all others

    def __post_init__(self) -> None:
        if self.decimal is not None:
            choice(self.decimal, "decimal", (".", ","))
        if self.censored is not None:
            choice(self.censored, "censored", CENSORED)
        for limit in self.limits.values():
            positive(limit, "detection_limit")

    def limit_of(self, table: Table, index: int) -> float | None:
        """Of detection: the user's, or else the header's."""
        name = table.names[index].casefold()
        return self.limits.get(name, self.limits.get("", table.limits.get(index)))


@dataclass(frozen=True)
class Kinds:
    """What is known of some columns, by their number. The others are judged by their cells."""

    text: Collection[int] = ()
    coordinates: Collection[int] = ()
    numbers: Collection[int] = ()
    labels: Collection[int] = ()  # numbers, unless that would merge two of them
    spare: Collection[int] = ()  # which are not used, and so stop nothing and say nothing
    dates: bool = False  # whether a column of dates becomes such, and does not stay text


class Column(NamedTuple):
    values: Array  # of floats, dates or str
    below: Array | None = None  # the rows that give a limit which the value lies below
    units: str | None = None


class _Readings(NamedTuple):
    """A column's numbers under each decimal mark that suits all its cells."""

    by_mark: dict[str, Array]
    below: Array | None = None
    units: str | None = None


def text_column(cells: Any) -> Array:
    if set(map(type, cells)) == {str}:
        return np.array(list(map(str.strip, cells)), object)
    return np.array([cell_text(cell) for cell in cells], object)


def rough_numbers(cells: Any) -> Array:
    """Under either decimal mark, with NaN for any other cell: enough to judge a column by."""
    if isinstance(cells, np.ndarray):
        return cells.astype(float)

    def number(text: str) -> float | None:
        number = parse_number(text, ".")
        return parse_number(text, ",") if number is None else number

    return np.array([number(cell_text(cell)) for cell in cells], float)


def read_columns(table: Table, rules: Rules, kinds: Kinds) -> list[Column]:
    def leniently(index: int, read: Callable[[], Any]) -> Any:
        try:
            return read()
        except InputError:
            if index not in kinds.spare:
                raise
            return None

    readers = [_Reader(table, index, rules, kinds) for index in range(len(table.names))]
    readings = [leniently(reader.index, reader.readings) for reader in readers]
    certain = {mark for r in readings if r and len(r.by_mark) == 1 for mark in r.by_mark}
    columns = []
    for reader, reading in zip(readers, readings):
        values = reading and leniently(
            reader.index, functools.partial(reader.settled, reading, certain)
        )
        columns.append(
            Column(reader.dates_or_text()) if values is None else Column(values, *reading[1:])
        )
    _warn_of_open_end(table, kinds)
    return columns


def _warn_of_open_end(table: Table, kinds: Kinds) -> None:
    cells = table.columns[-1]
    is_read = len(cells) and len(table.names) - 1 not in kinds.spare
    if is_read and table.unended == table.lines[-1] and not isinstance(cells, np.ndarray):
        *others, last = text_column(cells[-1000:])
        if looks_cut(last, others):
            warn_of_cut(table.at(-1), last)


@dataclass(frozen=True)
class _Reader:
    table: Table
    index: int
    rules: Rules
    kinds: Kinds

    @property
    def name(self) -> str:
        return self.table.names[self.index]

    @property
    def cells(self) -> Any:
        return self.table.columns[self.index]

    @property
    def _given_limit(self) -> float | None:
        return self.rules.limit_of(self.table, self.index)

    @functools.cached_property
    def _blanks(self) -> frozenset[str]:
        return self.rules.missing.of_column(self.table.names, self.index).words

    def _warn(self, *parts: object) -> None:
        if self.index not in self.kinds.spare:
            warn(*parts)

    @functools.cached_property
    def _dates(self) -> Array | None:
        kinds = self.kinds
        is_named = self.index in (*kinds.text, *kinds.labels, *kinds.numbers, *kinds.coordinates)
        if not kinds.dates or is_named or isinstance(self.cells, np.ndarray):
            return None
        return dates_in_cells(self.cells)

    def dates_or_text(self) -> Array:
        if self._dates is not None:
            return self._dates
        texts = text_column(self.cells)
        if self.index not in self.kinds.labels:
            return texts
        plain = {text: whole[1] for text in set(texts) if (whole := _WHOLE.fullmatch(text))}
        return np.array([plain.get(text, text) for text in texts], object)

    def readings(self) -> _Readings | None:
        """None for text and dates."""
        if self.index in self.kinds.text or self._dates is not None:
            return None
        if isinstance(self.cells, np.ndarray):
            return _Readings(dict.fromkeys(".,", self.cells))
        numeric = self.index in self.kinds.numbers or self.index in self.kinds.coordinates
        if not numeric and self._holds_names():
            return None
        if self.rules.decimal != "," and (plain := _plain(self.cells, self.rules)):
            return _Readings(plain)
        words = [cell if isinstance(cell, Number) else cell_text(cell) for cell in self.cells]
        counts = Counter(word for word in words if not self._is_blank(word))
        notations = {word: self._notation(word) for word in counts}
        if not numeric and self._is_text(notations, counts):
            return None
        for word, notation in notations.items():
            if notation is None:
                raise self._no_number(str(word), words.index(word))
        entries = {word: notation for word, notation in notations.items() if notation}
        return self._numbers(words, entries)

    def _is_blank(self, word: Any) -> bool:
        return isinstance(word, str) and (is_blank(word) or word.casefold() in self._blanks)

    def _notation(self, word: Any) -> Notation | None:
        if not isinstance(word, str):
            return Notation("number")
        if is_number(word):
            return Notation("number", word)
        return None if self.index in self.kinds.coordinates else notation_of(word)

    def _holds_names(self) -> bool:
        """Whether numbers would lose what sets its labels apart, as 1.1 from 1.10."""
        labels = self.index in self.kinds.labels
        if not labels and not is_identity(self.name):
            return False
        texts = {cell.strip() for cell in self.cells if isinstance(cell, str)}
        if not labels and any(map(_NAMELIKE.fullmatch, texts)):
            return True
        decimals = {text.partition(".")[2] for text in texts if is_number(text)}
        decimals = {decimal for decimal in decimals if decimal.isdigit() and decimal.strip("0")}
        ragged = len(set(map(len, decimals))) > 1
        return ragged and any(decimal.endswith("0") for decimal in decimals)

    def _is_text(self, notations: dict[Any, Notation | None], counts: Counter[Any]) -> bool:
        textual = [
            w
            for w, notation in notations.items()
            if notation is None or (w == str(w) and not notation.number)
        ]
        coded = [word for word in notations if _CODE.fullmatch(str(word))]
        if coded and not any("." in str(word) or "," in str(word) for word in notations):
            return self.rules.censored is None or None in notations.values()
        low = all(notation and notation.kind == "below" for notation in notations.values())
        if not textual or (low and self.rules.censored and self._given_limit is not None):
            return False
        if len(textual) == len(notations) or is_label(self.name) or self.index in self.kinds.labels:
            return True
        strange = [word for word in textual if notations[word] is None]
        if 2 * sum(counts[word] for word in strange) < counts.total():
            return False
        self._warn(
            f"{self.table.origin}: {self.name} mixes numbers with words such as {strange[0]!r}, "
            "and was read as text. ",
            advice("If they mean no value, pass {missing}."),
        )
        return True

    def _no_number(self, word: str, row: int) -> InputError:
        remedy = Message()
        if self.index not in self.kinds.coordinates and not re.search("[<>0-9]", word):
            remedy = advice(", or pass {missing!r} if it means no value", missing=word)
        if self.index not in (*self.kinds.coordinates, *self.kinds.numbers):
            remedy = Message(remedy, advice(". If the column is not needed, list it in {text}"))
        fault = f"{self.table.at(row)}: {self.name} holds {word[:40]!r}, which is no number."
        return InputError(fault, " Correct it", remedy, ".")

    def _numbers(self, words: list[Any], notations: dict[Any, Notation]) -> _Readings:
        limited = [word for word, entry in notations.items() if entry.kind in ("below", "above")]
        if limited and not self.rules.censored:
            raise InputError(
                f"{self.table.at(words.index(limited[0]))}: {self.name} holds {limited[0]!r}, a "
                "detection limit. Say how to read such entries with ",
                RULES,
            )
        units = self._units(words, notations)
        unstated = self._unstated_limit(words, notations)
        absent = [w for w, notation in notations.items() if notation.kind == "absent"]
        self._warn_of_absence(words, absent)
        fraction = CENSORED[self.rules.censored or "limit"]

        def value(word: Any, mark: str) -> float | None:
            kind, text, _ = notations[word]
            if kind == "absent" or not isinstance(word, str):
                return np.nan if kind == "absent" else float(word)
            number = parse_number(text, mark) if text else unstated
            # Above a limit, the limit is the best that is known.
            whole = kind == "number" or (kind == "above" and fraction == fraction)
            return None if number is None else number * (1 if whole else fraction)

        by_mark = {}
        for mark in self.rules.decimal or ".,":
            numbers = {word: value(word, mark) for word in notations}
            if misfits := [word for word, number in numbers.items() if number is None]:
                misfit = misfits[0]
            else:
                by_mark[mark] = np.array([numbers.get(word, np.nan) for word in words], float)
        if not by_mark:
            stated_mark = self.rules.decimal
            cause = (
                advice("does not suit {decimal!r}", decimal=stated_mark)
                if stated_mark
                else "has another decimal mark than the rest"
            )
            where = self.table.at(words.index(misfit))
            raise InputError(f"{where}: {misfit!r} in {self.name} ", cause, ". Correct it.")
        low = {word for word, notation in notations.items() if notation.kind == "below"}
        return _Readings(by_mark, np.array([word in low for word in words]) if low else None, units)

    def _units(self, words: list[Any], notations: dict[Any, Notation]) -> str | None:
        if not any(notation.percent for notation in notations.values()):
            return None
        for word, notation in notations.items():
            if notation.kind == "number" and not notation.percent and rough_numbers([word])[0] != 0:
                raise InputError(
                    f"{self.table.at(words.index(word))}: {self.name} holds {word!r} among "
                    "percentages, and it may be a share or a percentage. Give it its % sign."
                )
        return "%"

    def _unstated_limit(self, words: list[Any], notations: dict[Any, Notation]) -> float:
        """For entries such as "bdl": the user's, the header's, or the only one in the column."""
        low = {word: entry.number for word, entry in notations.items() if entry.kind == "below"}
        bare = [word for word, number in low.items() if not number]
        if not bare or self.rules.censored in ("zero", "missing"):
            return 0.0
        if self._given_limit is not None:
            return self._given_limit
        stated = np.unique(rough_numbers([number for number in low.values() if number]))
        where = f"{self.table.at(words.index(bare[0]))}: {self.name} holds {bare[0]!r}"
        if len(stated) != 1:
            remedy = (
                "Give it with {detection_limit}. To leave such values out would raise the mean."
            )
            raise InputError(f"{where}, below a limit that is not stated. ", advice(remedy))
        fault = f"{where}, and its limit is taken as {stated[0]:g}, the only one in the column. "
        self._warn(fault, advice("Pass {detection_limit} to confirm or change that."))
        return float(stated[0])

    def _warn_of_absence(self, words: list[Any], absent: list[str]) -> None:
        if absent:
            self._warn(
                f"{self.table.at(words.index(absent[0]))}: {self.name} holds "
                f"{listing(map(repr, absent))}, which is read as no value. ",
                advice("Pass {missing!r} to confirm it.", missing=absent[0]),
            )

    def settled(self, readings: _Readings, certain: set[str]) -> Array:
        """Choose between the readings of such cells as 1,234, by the rest of the file."""
        by_mark = readings.by_mark
        table = self.table
        if len(by_mark) == 1 or np.array_equal(by_mark["."], by_mark[","], equal_nan=True):
            return next(iter(by_mark.values()))
        row = int(np.flatnonzero(np.abs(by_mark["."] - by_mark[","]) > 0)[0])
        cell = cell_text(self.cells[row])
        points_only = not any("," in cell_text(entry) for entry in self.cells)
        if (
            points_only
            and (table.delimiter in ("", ",") or "," not in certain)
            and (table.delimiter != ";" or certain)
        ):
            return by_mark["."]
        if len(certain) != 1:
            raise InputError(
                f"{table.at(row)}: {cell!r} in {self.name} may be {by_mark['.'][row]:g} or "
                f"{by_mark[','][row]:g}. ",
                advice("Say which mark is the decimal one, with {decimal} or ", decimal="."),
                advice("{decimal}.", decimal=","),
            )
        (mark,) = certain
        if table.delimiter != ",":
            self._warn(
                f"{table.origin}: {cell!r} in {self.name} was read as {by_mark[mark][row]:g}, "
                f"since the other columns have {mark!r} as their decimal mark. ",
                advice("Pass {decimal} to confirm it."),
            )
        return by_mark[mark]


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


@dataclass(frozen=True)
class Uses:
    """Columns by any name that `find_name` takes. One that a table lacks is passed over."""

    numbers: Sequence[str] = ()
    labels: Sequence[str] = ()
    others: Sequence[str] = ()
    everything: bool = False
    is_3d: bool = False  # whether the job is known to be 3D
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
        numbers, labels = _found(self.numbers, names), _found(self.labels, names)
        return Kinds(text, axes, numbers, labels, spare, dates=not self.cells)


def found_columns(by_name: Mapping[str, _Item], names: Sequence[str]) -> dict[int, _Item]:
    """By the number of the column that `find_name` takes each name for, if there is one."""
    by_index = {}
    for name, item in by_name.items():
        with contextlib.suppress(InputError):
            by_index[find_name(name, names, "")] = item
    return by_index


def _found(wanted: Sequence[str], names: Sequence[str]) -> set[int]:
    return set(found_columns(dict.fromkeys(wanted), names))
