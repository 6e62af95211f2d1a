"""The tables of a drilling database, and all their faults, so that one pass can mend them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from xmg.core.checks import Array, choice
from xmg.core.errors import InputError, advice, listing, warn
from xmg.core.files import Options, Url
from xmg.core.units import cf_length, length_symbol
from xmg.io.tables import column_names
from xmg.io.tables.columns import Column, Kinds, Uses, read_columns
from xmg.io.tables.formats import open_table
from xmg.io.tables.lengths import CommonUnit, LengthColumn
from xmg.io.tables.table import NoRows, Table, tidy
from xmg.io.tables.values import Reading

Source: TypeAlias = Url | pd.DataFrame
_LENGTHS = ("x", "y", "z", "length", "depth", "from", "to")


@dataclass(frozen=True)
class DrillTable:
    table: Table
    roles: dict[str, int]
    columns: dict[int, Column]
    spare: Collection[int] = ()

    def __getitem__(self, role: str) -> Array:
        """NaN in every row, for a role that has no column."""
        if role not in self.roles:
            return np.full(len(self.table.lines), np.nan)
        return self.columns[self.roles[role]].values

    def name(self, role: str) -> str:
        return self.table.names[self.roles[role]]

    @property
    def others(self) -> dict[int, Column]:
        return {i: column for i, column in self.columns.items() if i not in self.roles.values()}


@dataclass(frozen=True)
class Opener:
    reading: Reading
    named: Mapping[str, str]  # the user's columns, by role
    text: Collection[str]
    uses: Uses
    encoding: str | None
    options: Options

    def __post_init__(self) -> None:
        for role in self.named:
            choice(role, "A key of columns", column_names.ROLES)

    def collars(self, source: Source) -> DrillTable:
        table = self._open(source, "collar")
        roles = self._roles(table, ("hole", "x", "y", "z"), ("length", "azimuth", "dip"))
        collars = self._only(table, roles)
        if column_names.in_degrees(collars.name("y")) and not (np.abs(collars["y"]) > 90).any():
            raise InputError(f"{table.origin}: degrees are not distances. Project the collars.")
        return collars

    def surveys(self, source: Source) -> DrillTable | None:
        try:
            table = self._open(source, "survey")
        except NoRows:
            warn(
                "The survey table has no rows, so holes are vertical unless their collars say not. "
                "Check that it is the right file."
            )
            return None
        return self._only(table, self._roles(table, ("hole", "depth", "azimuth", "dip")))

    def intervals(self, source: Source, number: int) -> DrillTable:
        table = self._open(source, "interval" if number == 1 else f"interval ({number})")
        roles = self._roles(table, ("hole", "from", "to"))
        wanted = {tidy(name).casefold() for name in self.text}
        text = {i for i, name in enumerate(table.names) if name.casefold() in wanted}
        depths = {roles["from"], roles["to"]}
        kinds = self.uses.kinds(table.names, {roles["hole"], *text} - depths, depths)
        columns = read_columns(table, self.reading.rules, kinds)
        return DrillTable(table, roles, dict(enumerate(columns)), kinds.spare)

    def _open(self, source: Source, kind: str) -> Table:
        source, sheet = _with_sheet(source)
        table = open_table(source, (), self.encoding, sheet, self.options)
        if isinstance(source, pd.DataFrame):
            return replace(table, origin=f"The {kind} table")
        return table if sheet is None else replace(table, origin=f"{table.origin}#{sheet}")

    def _only(self, table: Table, roles: dict[str, int]) -> DrillTable:
        """Without the other columns, which therefore cannot stop the reading."""
        numbers = {index for role, index in roles.items() if role != "hole"}
        cells = [c if i in roles.values() else () for i, c in enumerate(table.columns)]
        text = set(range(len(cells))) - numbers
        kinds = Kinds(text, numbers)
        columns = read_columns(replace(table, columns=cells), self.reading.rules, kinds)
        for role in set(roles) & {"length", "azimuth", "dip"}:
            column = columns[roles[role]].values
            blank = (column <= -999) | np.isin(column, self.reading.codes[self.reading.codes < -90])
            columns[roles[role]] = Column(np.where(blank, np.nan, column))
        return DrillTable(table, roles, {index: columns[index] for index in roles.values()})

    def _roles(
        self, table: Table, needed: Sequence[str], optional: Sequence[str] = ()
    ) -> dict[str, int]:
        roles: dict[str, int] = {}
        for role in (*needed, *optional):
            candidates = [i for i in self._candidates(role, table.names) if i not in roles.values()]
            example = {role: table.names[(candidates or [0])[0]]}
            remedy = (advice("Name it, as in {columns}.", columns=example),)
            if len(candidates) > 1:
                names = listing(table.names[i] for i in candidates)
                raise InputError(f"{table.origin}: {names} could each be {role!r}. ", *remedy)
            if candidates:
                roles[role] = candidates[0]
            elif role in needed:
                raise InputError(
                    f"{table.origin} has no column for {role!r} among {listing(table.names)}. "
                    f"Check that the tables come as collar, survey and intervals. ",
                    *remedy,
                )
        return roles

    def _candidates(self, role: str, names: Sequence[str]) -> list[int]:
        """A table that lacks the user's name may have a usual one."""
        wanted = tidy(self.named.get(role, "")).casefold()
        if named := [i for i, name in enumerate(names) if name.casefold() == wanted]:
            return named
        if role in "xy":
            axis = "xy".index(role)
            pairs = column_names.plan_pairs(names)
            lengths = [pair for pair in pairs if not column_names.in_degrees(names[pair[0]])]
            paired = {pair[axis] for pair in lengths or pairs}
            return sorted(paired) or column_names.partner_columns(names, axis)
        if role == "z":
            return column_names.height_columns(names)
        return column_names.columns_for(role, names)


def _with_sheet(source: Source) -> tuple[Source, str | None]:
    if isinstance(source, pd.DataFrame):
        return source, None
    file, mark, sheet = str(source).rpartition("#")
    if mark and file.lower().endswith((".xlsx", ".xlsm", ".xls", ".ods")):
        return file, sheet
    return source, None


_SHOWN = 20  # of each kind


@dataclass
class Faults:
    count: int = 0
    lines: list[str] = field(default_factory=list)
    suspects: list[str] = field(default_factory=list)

    def add(self, source: DrillTable, rows: Array, describe: Callable[[int], str]) -> None:
        """`rows` are row numbers, or True in each row that has the fault."""
        self.count += int(rows.sum()) if rows.dtype == bool else len(rows)
        self.lines += _described(source, rows, describe)

    def suspect(self, source: DrillTable, rows: Array, describe: Callable[[int], str]) -> None:
        """What may be right, and so stops nothing."""
        self.suspects += _described(source, rows, describe)

    def report(self) -> None:
        if self.count:
            faults = "1 fault" if self.count == 1 else f"{self.count:,} faults"
            heading = f"The drilling has {faults}. Correct or remove these rows:"
            also = ["Check these too:", *self.suspects] if self.suspects else []
            raise InputError("\n".join([heading, *self.lines, *also]))
        if self.suspects:
            warn("\n".join(["Check these rows of the drilling:", *self.suspects]))


def _described(source: DrillTable, rows: Array, describe: Callable[[int], str]) -> list[str]:
    numbers = np.flatnonzero(rows) if rows.dtype == bool else np.sort(rows)
    lines = [
        f"  {source.table.at(row)}: hole {source['hole'][row] or '?'} {describe(row)}."
        for row in numbers[:_SHOWN]
    ]
    more = len(numbers) - _SHOWN
    return [*lines, f"  And {more:,} more like that."] if more > 0 else lines


def in_one_unit(tables: list[DrillTable], given: str | None) -> tuple[CommonUnit, list[DrillTable]]:
    """All their lengths in that of the collars, which come first.

    A depth that states no unit has that of the other depths, if those agree on one.
    """
    places = [
        (at, role) for at, table in enumerate(tables) for role in _LENGTHS if role in table.roles
    ]
    columns = [LengthColumn.of(tables[at].table, tables[at].roles[role]) for at, role in places]
    depths = [index for index, (_, role) in enumerate(places) if role not in ("x", "y", "z")]
    depth_units = {cf_length(length_symbol(u)) for i in depths if (u := columns[i].unit)}
    unstated = [index for index in depths if columns[index].unit is None]
    if unstated and len(depth_units) > 1:
        raise InputError(
            f"The depths of the drilling are in {listing(sorted(depth_units))}, and "
            f"{listing(columns[i].name for i in unstated)} may be in either. Put the unit in each "
            "header, as in From_ft."
        )
    if len(depth_units) == 1:
        (depth_unit,) = depth_units
        for index in unstated:
            columns[index] = columns[index]._replace(unit=depth_unit)
    common = CommonUnit.of(columns, tables[0].table.origin, given)
    converted = [replace(table, columns=dict(table.columns)) for table in tables]
    for (at, role), factor in zip(places, common.factors):
        converted[at].columns[tables[at].roles[role]] = Column(tables[at][role] * factor)
    return common, converted
