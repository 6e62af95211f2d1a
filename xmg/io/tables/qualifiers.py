"""A column that marks which results beside it are limits, as laboratories write it."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError, advice, listing, warn
from xmg.core.headers import header_of
from xmg.core.labels import cell_text
from xmg.core.metadata import bare_name
from xmg.io.tables.columns import CENSORED, RULES, Column, Rules
from xmg.io.tables.entries import is_blank
from xmg.io.tables.table import Table
from xmg.io.tables.value_units import IN_UNIT_OF_RESULT, RESULT, is_measured

_SIGNS = re.compile(r"[<>≤≥]=?|=")
_BELOW = re.compile(r"<.*|≤|lt|u[j*b]?|n\.?d\.?|b\.?d\.?l?\.?|(not |non-? ?)detect(ed)?")
_ABOVE = re.compile(r">.*|≥|gt")
_QUALIFIER = re.compile(
    r"(.*?)(lab|interpreted|validator)?(q|qual|qualifiers?|flag|prefix|sign|operator|modifier"
    r"|remark|rmk|condition|cen)(code|cd|text)?"
)
# Of columns of yes and no: the name, and the answer that marks a result below its limit.
_ANSWERS = (
    (
        re.compile(r"(.*?)(?:is)?(?:censored|cen|nondetect|notdetected|bdl|nd|below\w*)(?:flag)?"),
        True,
    ),
    (re.compile(r"(.*?)(?:is)?detect(?:ed|ion)?(?:flag|yn)?"), False),
)
_YES, _NO = {"y", "yes", "true", "t", "1"}, {"n", "no", "false", "f", "0"}


@dataclass(frozen=True)
class Qualifier:
    table: Table
    index: int
    results: list[int]  # the column that it marks; or those that it may
    below: Array
    above: Array

    @classmethod
    def among(cls, table: Table, columns: Mapping[int, Column]) -> Iterator["Qualifier"]:
        for index, column in columns.items():
            if (marks := _marks(table.names[index], column.values)) is not None:
                subject, below, above = marks
                results = _results(table, columns, index, subject)
                if results and (below | above).any():
                    yield cls(table, index, results, below, above)

    def applied(
        self, columns: Mapping[int, Column], rules: Rules, spare: Collection[int]
    ) -> dict[int, Column]:
        """The result's column, as if each mark stood in its cell."""
        table, index = self.table, self.results[0]
        if all(result in spare for result in self.results):
            return {}
        name, result = table.names[self.index], table.names[index]
        if len(self.results) > 1:
            warn(
                f"{table.origin}: {name} marks limits, which may be those of "
                f"{listing(table.names[i] for i in self.results)}, and they count as measured. "
                f"Name it after its column, as in {result}_qualifier."
            )
            return {}
        column = columns[index]
        if rules.censored is None:
            warn(
                f"{table.origin}: {name} marks {(self.below | self.above).sum()} results in "
                f"{result} as limits, and they count as measured. Say how to read them with ",
                RULES,
            )
            return {}
        below = self.below if column.below is None else self.below & ~column.below
        limits = self._limits(columns, below, rules)
        values = np.where(below, limits * CENSORED[rules.censored], column.values)
        if rules.censored == "missing":
            values[self.above] = np.nan
        marked = below if column.below is None else below | column.below
        return {index: Column(values, marked, column.units)}

    def _limits(self, columns: Mapping[int, Column], below: Array, rules: Rules) -> Array:
        """The result itself; or if that is blank or 0, the user's limit, or a column of limits."""
        table, index = self.table, self.results[0]
        limits = columns[index].values
        unstated = below & ~(limits > 0)
        if rules.censored in ("zero", "missing") or not unstated.any():
            return np.nan_to_num(limits)
        given = rules.limit_of(table, index)
        beside = [
            column.values
            for at, column in columns.items()
            if re.fullmatch(r"[lm]?[dr]l|lo[dr]|.*limit", bare_name(table.names[at]))
            if column.values.dtype.kind == "f"
        ]
        if given is not None or len(beside) == 1:
            limits = np.where(unstated, beside[0] if given is None else given, limits)
        if (unstated := below & ~(limits > 0)).any():
            raise InputError(
                f"{table.at(int(unstated.argmax()))}: {table.names[self.index]} marks "
                f"{table.names[index]} as below a limit that is not stated. ",
                advice("Give it with {detection_limit}."),
            )
        return limits


def _marks(name: str, values: Array) -> tuple[str, Array, Array] | None:
    """What the name says that it is about, and the rows below and above a limit."""
    bare = bare_name(name)
    answering = [(m, mark) for pattern, mark in _ANSWERS if (m := pattern.fullmatch(bare))]
    if values.dtype != object and not answering:
        return None
    distinct = dict.fromkeys(values.tolist())
    words = {value: cell_text(value).casefold() for value in distinct if value == value}
    words = {value: word for value, word in words.items() if not is_blank(word)}
    named = _QUALIFIER.fullmatch(bare)
    if answering and set(words.values()) <= _YES | _NO:
        match, mark = answering[0]
        below = np.isin(values, [v for v, word in words.items() if (word in _YES) == mark])
        return match[1], below, np.zeros(len(values), bool)
    if not (named or all(map(_SIGNS.fullmatch, words.values()))):
        return None
    if not any(map(_SIGNS.fullmatch, words.values())) and not re.search(
        "qual|flag|remark|q$|cond", bare
    ):
        return None
    below, above = (
        np.isin(values, [v for v, word in words.items() if pattern.fullmatch(word)])
        for pattern in (_BELOW, _ABOVE)
    )
    return named[1] if named else "", below, above


def _results(table: Table, columns: Mapping[int, Column], index: int, subject: str) -> list[int]:
    """The column that it is named after; or the result; or those on either side of it."""
    labels = {
        at: bare_name(header_of(table.names[at]).label)
        for at, column in columns.items()
        if at != index and column.values.dtype.kind == "f" and is_measured(table.names[at])
    }
    labels = {at: label for at, label in labels.items() if not IN_UNIT_OF_RESULT.fullmatch(label)}
    subjects = {subject, bare_name(table.names[index]).removeprefix("q").removeprefix("flag")}
    named = [at for at in labels if subjects & {labels[at], bare_name(table.names[at])}]
    results = [at for at, label in labels.items() if RESULT.search(label)]
    if named or len(results) == 1:
        return named or results
    has_signs = any(_SIGNS.fullmatch(cell_text(cell)) for cell in set(columns[index].values))
    if subject and not has_signs and not RESULT.search(subject):  # such as Weathering_flag
        return []
    beside = [at for at in (index + 1, index - 1) if at in labels]
    return list(labels) if len(labels) == 1 else beside or list(labels)
