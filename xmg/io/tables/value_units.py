"""The units of a table's values: from a header, a column of units, or the user."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError, advice, listing, warn
from xmg.core.headers import header_of, usual_unit
from xmg.core.metadata import bare_name
from xmg.core.units import factor_and_offset, stated, unit_of
from xmg.io.tables.column_names import is_code, is_label, subject_of_units
from xmg.io.tables.columns import Column, Rules, text_column
from xmg.io.tables.table import Table

_PLAIN_UNIT = re.compile(r"[/%°]|-1|^(pp|deg|celsius|fahrenheit|kelvin)", re.I)
RESULT = re.compile(r"result|value|conc|amount|measure|reading")
# Columns that are in the unit of the result beside them.
IN_UNIT_OF_RESULT = re.compile(r"[lmp]?[dqr]l|lo[dqr]|.*limit|sd|uncertainty|error")
_ANALYTE = re.compile(r"analyte|parameter|characteristic|determinand|element|chemical|compound")


def column_attrs(table: Table, index: int, column: Column) -> dict[str, str]:
    """Its unit; and its long name, where that is its header without the unit."""
    label, in_header = header_of(table.names[index])
    units = column.units or table.units.get(index) or in_header
    if column.values.dtype.kind != "f":
        return table.attrs(index)
    attrs = {"long_name": label.replace("_", " ")} if in_header else {}
    return {**attrs, "units": units} if units else {}


def with_given_unit(table: Table, index: int, column: Column, units: str) -> Column:
    """The user's word goes before the file's."""
    in_file = stated(column_attrs(table, index, column).get("units"))
    if in_file and unit_of(in_file) and factor_and_offset(in_file, units) != (1, 0):
        warn(
            f"{table.origin}: {table.names[index]} says that it is in {in_file}, and is taken as "
            f"{units}, as units says. Its numbers are not converted."
        )
    return column._replace(units=units)


@dataclass(frozen=True)
class UnitColumn:
    """One that gives the unit of each row's result, as laboratories write it."""

    table: Table
    index: int
    units: Array  # each row's; "" for none
    described: list[int]  # the columns of numbers that are in those units
    rivals: list[int]  # others that it may as well describe

    @classmethod
    def among(cls, table: Table, columns: Mapping[int, Column]) -> Iterator["UnitColumn"]:
        numbers = [
            index
            for index, column in columns.items()
            if column.values.dtype.kind == "f" and is_measured(table.names[index])
        ]
        for index, column in columns.items():
            subject = subject_of_units(table.names[index])
            if subject is None or column.values.dtype != object or not _holds_units(column.values):
                continue
            spelt = {text: usual_unit(text) or stated(text) or "" for text in set(column.values)}
            units = np.array([spelt[text] for text in column.values], object)
            yield cls(table, index, units, *_described(table, numbers, index, subject))

    def applied(
        self, columns: Mapping[int, Column], given: Mapping[int, str], rules: Rules,
        spare: Collection[int],
    ) -> dict[int, Column]:  # fmt: skip
        """The columns that change: in the unit `given` for them, or else the commonest one."""
        used = [index for index in self.described if index not in spare]
        self._warn_of_rivals(spare)
        if not used:
            return {}
        filled = ~np.all([np.isnan(columns[index].values) for index in used], axis=0)
        counts = Counter(sorted(self.units[filled & (self.units != "")]))
        if not counts:
            return {}
        if len(counts) > 1 and (analytes := self._analytes(columns)) is not None:
            name, example = analytes
            warn(
                f"{self.table.origin}: the rows are of several {name}s, in {listing(counts)}, and "
                "are not converted. ",
                advice("Choose one as you read them, with {where}.", where={name: example}),
            )
            return {}
        wanted = next((given[i] for i in used if i in given), counts.most_common(1)[0][0])
        factors, offsets = self._conversions(filled, counts, wanted).T
        changed = {self.index: Column(np.where(self.units != "", wanted, "").astype(object))}
        for index in used:
            column = columns[index]
            kept = self._given_limits(index, column, rules, (factors != 1) | (offsets != 0))
            values = np.where(kept, column.values, column.values * factors + offsets)
            changed[index] = Column(values, column.below, wanted)
        return changed

    def _warn_of_rivals(self, spare: Collection[int]) -> None:
        names = self.table.names
        rivals = [names[index] for index in self.rivals if index not in spare]
        if rivals and len(set(self.units) - {""}) > 1:
            warn(
                f"{self.table.origin}: {names[self.index]} has several units, which are taken as "
                f"those of {names[self.described[0]]}, and not of {listing(rivals)}. Name it after "
                f"its column, as in {rivals[0]}_unit."
            )

    def _analytes(self, columns: Mapping[int, Column]) -> tuple[str, str] | None:
        """The name of a column that tells different substances apart, and one of them."""
        for index, column in columns.items():
            name = self.table.names[index]
            is_text = column.values.dtype == object and index != self.index
            if is_text and _ANALYTE.search(name.casefold()) and len(set(column.values) - {""}) > 1:
                return name, max(column.values[:1000], key=bool)
        return None

    def _conversions(self, filled: Array, counts: Collection[str], wanted: str) -> Array:
        """For each row, a factor and an offset."""
        name = self.table.names[self.index]
        by_unit = {units: factor_and_offset(units, wanted) for units in counts}
        if len(counts) == 1 and not all(map(unit_of, (*counts, wanted))):
            by_unit = dict.fromkeys(counts, (1.0, 0.0))  # the user's own spelling
        for units, conversion in by_unit.items():
            if conversion is None:
                row = int((filled & (self.units == units)).argmax())
                raise InputError(
                    f"{self.table.at(row)}: {name} is {units}, which cannot be converted to "
                    f"{wanted}. ",
                    advice("Correct it, or keep one unit with {where}.", where={name: wanted}),
                )
        blank = filled & (self.units == "")
        if blank.any() and len(set(by_unit.values())) > 1:
            raise InputError(
                f"{self.table.at(int(blank.argmax()))}: {name} is blank, and may be any of the "
                f"units {listing(counts)}. Fill it in."
            )
        usual = next(iter(by_unit.values()))
        return np.array([by_unit.get(units, usual) for units in self.units])

    def _given_limits(self, index: int, column: Column, rules: Rules, converted: Array) -> Array:
        """The rows such as "bdl", whose `detection_limit` is in the final unit already."""
        if column.below is None or rules.censored in ("zero", "missing"):
            return np.zeros(len(converted), bool)
        cells = text_column(self.table.columns[index])
        bare = column.below & np.array([not re.search(r"\d", cell) for cell in cells])
        name = self.table.names[index]
        if bare.any() and converted.any() and not {"", name.casefold()} & set(rules.limits):
            raise InputError(
                f"{self.table.at(int(bare.argmax()))}: {name} is below a limit that is not stated, "
                "among several units. ",
                advice("Give it with {detection_limit}, in the unit of the result."),
            )
        return bare


def is_measured(name: str) -> bool:
    return not is_code(name) and (not is_label(name) or bool(RESULT.search(bare_name(name))))


def _holds_units(texts: Array) -> bool:
    """A unit may also be a unit of rock, such as "Km" or "Qal"."""
    words = {text for text in texts if stated(text)}
    if any(_PLAIN_UNIT.search(word) and (usual_unit(word) or unit_of(word)) for word in words):
        return True
    lengths = all(usual_unit(word) and not word.istitle() for word in words)
    return bool(words) and (lengths or words <= {"C", "F"})


def _described(
    table: Table, numbers: list[int], index: int, subject: str
) -> tuple[list[int], list[int]]:
    """The columns that it names, or the result, or else the one just before it; and its rivals."""
    names = {i: bare_name(table.names[i]) for i in numbers}
    named = [i for i in numbers if subject and names[i] == subject]
    if subject and not RESULT.search(subject) and subject not in ("lab", "reported", "std"):
        return named or [i for i in numbers if names[i].startswith(subject)], []
    plain = [i for i in numbers if not header_of(table.names[i]).units]
    beside = [i for i in plain if IN_UNIT_OF_RESULT.fullmatch(names[i])]
    others = [i for i in plain if i not in beside]
    if results := named or [i for i in others if RESULT.search(names[i])]:
        return results + beside, []
    nearest = [i for i in others if i < index][-1:] or others[:1]
    return nearest + beside, [i for i in others if i not in nearest]
