"""The units of a table's lengths: its coordinates, and depths down holes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from xmg.core.errors import InputError, advice, listing, warn
from xmg.core.headers import length_in, remark_in
from xmg.core.metadata import CONVERTED, bare_name
from xmg.core.units import cf_length, is_length, is_same_length, rough_length_ratio, stated
from xmg.io.tables.column_names import columns_for, is_qualifier, says_depth, subject_of_units
from xmg.io.tables.columns import text_column
from xmg.io.tables.table import Table


class LengthColumn(NamedTuple):
    name: str
    unit: str | None
    remark: str | None  # what stands where a unit would, and is none

    @classmethod
    def of(cls, table: Table, index: int) -> "LengthColumn":
        """By its cell in a row of units, a column of units that names it, or its header."""
        name = table.names[index]
        cell = stated(table.units.get(index)) or _in_column_of_units(table, name)
        plain = cell if cell and cell.islower() and is_length(cell) else None
        unit = (cell and length_in(cell)) or plain or length_in(name)
        if not unit and says_depth(name) and name[-2:].lower() in ("cm", "mm"):
            unit = length_in(name.lower())  # in capitals they may elsewhere be initials
        remark = None if unit else cell or remark_in(name)
        return cls(name, unit and cf_length(unit), remark)

    @property
    def has_unknown_unit(self) -> bool:
        """Datums and systems have capitals or digits, or are well known."""
        word = self.remark or ""
        return bool(re.fullmatch("[a-z]+", word)) and not is_qualifier(word)


def _in_column_of_units(table: Table, name: str) -> str | None:
    """Such as Elevation_unit; or Depth_unit, for From and To."""
    is_depth = columns_for("from", [name]) or columns_for("to", [name])
    subjects = {bare_name(name), *(["depth"] if is_depth else [])} - {""}
    for heading, cells in zip(table.names, table.columns):
        if subject_of_units(heading) in subjects:
            units = {length_in(text) or text for text in set(text_column(cells)) if stated(text)}
            if len(units) > 1:
                raise InputError(
                    f"{table.origin}: {heading} holds {listing(sorted(units))}. Convert {name} to "
                    "one unit."
                )
            return units.pop() if units else None
    return None


class CommonUnit(NamedTuple):
    """The one unit of some columns, and the factor on each that brings it there."""

    unit: str | None
    factors: list[float]
    attrs: dict[str, str]  # for x, which name the columns that change

    @classmethod
    def of(
        cls, columns: Sequence[LengthColumn], origin: str, given: str | None = None,
        of_system: str | None = None,
    ) -> "CommonUnit":  # fmt: skip
        """In the `given` unit, or else that of their system, or that of x, which comes first."""
        first = columns[0].unit
        if given and not is_same_length(first, given):
            warn(f"{origin}: {columns[0].name} is taken as {given}, as length_unit says.")
            columns = [c._replace(unit=None) if c.unit == first else c for c in columns]
            first = None
        stating = [column for column in columns if column.unit]
        unstated = given or first or of_system or (stating[0].unit if stating else None)
        unit = given or of_system or unstated
        if not given:
            _warn_of_doubt(columns, origin, unstated, of_system or first or "m")
        factors = [rough_length_ratio(column.unit or unstated, unit) for column in columns]
        changed = dict.fromkeys(column.name for column, f in zip(columns, factors) if f != 1)
        return cls(unit, factors, {CONVERTED: listing(changed)} if changed else {})


def _warn_of_doubt(
    columns: Sequence[LengthColumn], origin: str, taken: str | None, expected: str
) -> None:
    """Of the columns that state no unit that is known, and are `taken` to have one."""
    if unknown := [f"{c.remark!r} in {c.name}" for c in columns if c.has_unknown_unit]:
        outcome = f"is taken as {taken}" if taken else "is passed over"
        warn(
            f"{origin}: {listing(unknown)} is no unit of length that xmg knows, and {outcome}. ",
            advice("If it is a unit, convert the column, and pass {length_unit}."),
        )
    elif not is_same_length(taken, expected) and (bare := [c.name for c in columns if not c.unit]):
        warn(
            f"{origin}: there is no unit for {listing(bare)}, so that of the other lengths is "
            f"taken, {taken}. ",
            advice("Confirm or change that with {length_unit}, or put it in each header."),
        )
