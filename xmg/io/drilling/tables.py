"""The tables of a drilling database: the columns that each needs, and their lengths."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from xmg.core.checks import Array, choice
from xmg.core.errors import InputError, Message, advice, listing, warn
from xmg.core.files import Options, Url
from xmg.core.units import cf_length, length_symbol, metres_in
from xmg.io.tables import column_names
from xmg.io.tables.angles import is_part_of_angle
from xmg.io.tables.columns import Column, Kinds, Uses, read_columns, rough_numbers, text_column
from xmg.io.tables.formats import open_table
from xmg.io.tables.lengths import CommonUnit, LengthColumn
from xmg.io.tables.placing import Positions
from xmg.io.tables.rows import Hints
from xmg.io.tables.table import NoRows, Table, tidy
from xmg.io.tables.values import Reading
from xmg.space.crs import Crs, parsed
from xmg.space.frames import Frame

Source: TypeAlias = Url | pd.DataFrame
_LENGTHS = ("x", "y", "z", "length", "depth", "from", "to")
_DEPTHS = _LENGTHS[3:]
_KINDS = ("collar", "survey", "intervals")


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

    @property
    def has_numbers(self) -> bool:
        """In a column that is used, beside its depths."""
        return any(c.values.dtype == float for i, c in self.others.items() if i not in self.spare)

    def with_values(self, by_role: Mapping[str, Array]) -> "DrillTable":
        changed = {self.roles[role]: Column(values) for role, values in by_role.items()}
        return replace(self, columns={**self.columns, **changed})

    def take(self, kept: Array) -> "DrillTable":
        """The rows where `kept` is True."""
        columns = {
            index: Column(values[kept], None if below is None else below[kept], units)
            for index, (values, below, units) in self.columns.items()
        }
        return replace(self, table=self.table.take(kept), columns=columns)

    def are_alike(self, rows: Array, others: Array) -> Array:
        """Whether each row says the same as its other, in all the columns that are used."""
        used = [column.values for i, column in self.columns.items() if i not in self.spare]
        pairs = ((values[rows], values[others]) for values in used)
        return np.all([(a == b) | ((a != a) & (b != b)) for a, b in pairs], axis=0)


class Database(NamedTuple):
    collars: DrillTable
    surveys: DrillTable | None
    intervals: tuple[DrillTable, ...]

    @property
    def tables(self) -> list[DrillTable]:
        return [self.collars, *filter(None, [self.surveys]), *self.intervals]

    def of_tables(self, tables: Sequence[DrillTable]) -> "Database":
        """With others in the place of its `tables`."""
        surveys = None if self.surveys is None else tables[1]
        return Database(tables[0], surveys, tuple(tables[-len(self.intervals) :]))

    def scaled(self, factor: float) -> "Database":
        """With all depths down the holes times `factor`."""
        return self.of_tables(
            [
                table.with_values({r: table[r] * factor for r in _DEPTHS if r in table.roles})
                for table in self.tables
            ]
        )


@dataclass(frozen=True)
class Opener:
    reading: Reading
    named: Mapping[str, str | Literal[False]]  # the user's columns, by role
    text: Collection[str]
    uses: Uses
    header: int | Mapping[str, int] | None
    encoding: str | None
    options: Options

    def __post_init__(self) -> None:
        for role, name in self.named.items():
            choice(role, "A key of columns", column_names.ROLES)
            if name is False:
                choice(role, "A column that is False", ("z", "length", "dip"))
        for kind in self.header if isinstance(self.header, Mapping) else ():
            choice(kind, "A key of header", _KINDS)

    def collars(
        self, source: Source, crs: Crs | None, to_crs: Crs | None
    ) -> tuple[DrillTable, Crs | None]:
        """With their coordinate system. A table of profiles repeats each collar in every row."""
        table = self._open(source, "collar")
        crs = table.system if crs is None else crs
        angular = crs is not None and parsed(crs).is_geographic
        roles = self._roles(table, ("hole", "x", "y"), ("z", "length", "azimuth", "dip"), angular)
        confirm = None
        if not {"x", "y"} <= set(self.named):
            names = {axis: table.names[roles[axis]] for axis in "xy"}
            confirm = advice("Name them with {columns}", columns=names)
        text = self._text_columns(table)
        table, _, crs, _ = Positions.of_plan(table, roles, crs, to_crs, confirm, text)
        if "z" not in roles:
            self._check_no_height(table, roles)
            heights = np.zeros(len(table.lines))
            roles["z"] = len(table.names)
            table = replace(table, names=[*table.names, "z"], columns=[*table.columns, heights])
        collars = self._only(table, roles)
        if all(self._candidates(role, table.names) for role in ("from", "to")):
            rows = pd.DataFrame({role: collars[role] for role in ("hole", "x", "y", "z")})
            collars = collars.take(~rows.duplicated().to_numpy())
        return collars, crs

    def _check_no_height(self, table: Table, roles: Mapping[str, int]) -> None:
        """Depths then count from a ground at 0, unless some column may be the height after all."""
        if self.named.get("z") is False:
            return
        depths = {i for role in ("from", "to") for i in self._candidates(role, table.names)}
        numeric = _numeric_columns(table, {*roles.values(), *depths})
        confirm = advice("pass {columns} to count depths from a ground at 0.", columns={"z": False})
        if numeric:
            raise InputError(
                f"{table.origin} has no column for 'z' among {listing(table.names)}. ",
                advice("Name it, as in {columns}. ", columns={"z": numeric[0]}),
                "If there is no height, as for soil profiles, ",
                confirm,
            )
        warn(f"{table.origin} has no heights, so z is minus the depth. Add them, or ", confirm)

    def _text_columns(self, table: Table) -> set[int]:
        wanted = {tidy(name).casefold() for name in self.text}
        return {i for i, name in enumerate(table.names) if name.casefold() in wanted}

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
        table = self._open(source, "intervals", number)
        roles = self._roles(table, ("hole", "from", "to"))
        depths = {roles["from"], roles["to"]}
        text = {roles["hole"], *self._text_columns(table)} - depths
        kinds = self.uses.kinds(table.names, text, depths)
        columns = read_columns(table, self.reading.rules, kinds)
        spare = set(kinds.spare) - set(roles.values())
        return DrillTable(table, roles, dict(enumerate(columns)), spare)

    def _open(self, source: Source, kind: str, number: int = 1) -> Table:
        source, sheet = _with_sheet(source)
        line = self.header.get(kind) if isinstance(self.header, Mapping) else self.header
        table = open_table(source, Hints(line=line), self.encoding, sheet, self.options)
        if isinstance(source, pd.DataFrame):
            which = f" ({number})" if number > 1 else ""
            return replace(table, origin=f"The {kind.removesuffix('s')}{which} table")
        return table if sheet is None else replace(table, origin=f"{table.origin}#{sheet}")

    def _only(self, table: Table, roles: dict[str, int]) -> DrillTable:
        """Without the other columns, which therefore cannot stop the reading."""
        numbers = {index for role, index in roles.items() if role != "hole"}
        kinds = Kinds(set(range(len(table.names))) - numbers, numbers)
        columns = read_columns(table.only(roles.values()), self.reading.rules, kinds)
        missing = self.reading.rules.missing
        common = missing.common.numbers
        for role, index in roles.items():
            if role == "hole":
                continue
            values = columns[index].values
            codes = [*common[common < -90], *missing.stated_for(table.names, index).numbers]
            blank = np.isin(values, codes)
            if role in ("length", "azimuth", "dip"):
                blank |= values <= -999
            columns[index] = Column(np.where(blank, np.nan, values))
        return DrillTable(table, roles, {index: columns[index] for index in roles.values()})

    def _roles(
        self, table: Table, needed: Sequence[str], optional: Sequence[str] = (),
        angular: bool = False,
    ) -> dict[str, int]:  # fmt: skip
        roles: dict[str, int] = {}
        for role in (*needed, *optional):
            if role in optional and self.named.get(role) is False:
                continue
            free = [i for i in range(len(table.names)) if i not in roles.values()]
            candidates = [i for i in self._candidates(role, table.names, angular) if i in free]
            if not candidates and role == "dip":
                candidates = _loosely_named_dip(table, free)
            if len(candidates) > 1:
                names = [table.names[index] for index in candidates]
                fault = f"{table.origin}: {listing(names)} could each be {role!r}. "
                raise InputError(
                    fault, advice("Name it, as in {columns}.", columns={role: names[0]})
                )
            if candidates:
                roles[role] = candidates[0]
            elif role in needed:
                raise InputError(
                    f"{table.origin} has no column for {role!r} among {listing(table.names)}. "
                    "Check that the tables come as collar, survey and intervals. ",
                    _how_to_name(role, table, roles),
                )
        return roles

    def _candidates(self, role: str, names: Sequence[str], angular: bool = False) -> list[int]:
        """A table that lacks the user's name may have a usual one."""
        wanted = tidy(self.named.get(role) or "").casefold()
        if named := [i for i, name in enumerate(names) if name.casefold() == wanted]:
            return named
        if role in "xy":
            axis = "xy".index(role)
            pairs = column_names.plan_pairs(names)
            pairs = [pair for pair in pairs if not is_part_of_angle(names[pair[1]], names)]
            suited = [pair for pair in pairs if column_names.in_degrees(names[pair[0]]) == angular]
            paired = {pair[axis] for pair in suited or pairs}
            return sorted(paired) or column_names.partner_columns(names, axis)
        if role == "z":
            return column_names.height_columns(names)
        return column_names.columns_for(role, names)


def _numeric_columns(table: Table, taken: Collection[int]) -> list[str]:
    """The others that hold numbers, and name nothing."""
    return [
        name
        for index, (name, cells) in enumerate(zip(table.names, table.columns))
        if index not in taken and not column_names.is_identity(name)
        if not column_names.hole_columns([name]) and not column_names.reading_of(name)
        if np.isfinite(rough_numbers(cells[:200])).mean() > 0.5
    ]


def _loosely_named_dip(table: Table, free: Collection[int]) -> list[int]:
    """The only column of numbers that has such a word in its name, as Start_Dip has."""
    named = [index for index in free if column_names.says_dip(table.names[index])]
    texts = [set(text_column(table.columns[index])) - {""} for index in named]
    is_numeric = len(named) == 1 and texts[0] and np.isfinite(rough_numbers(list(texts[0]))).all()
    return named if is_numeric else []


def _how_to_name(role: str, table: Table, roles: Mapping[str, int]) -> Message:
    """By a column that could be it."""
    numeric = _numeric_columns(table, roles.values())
    others = [name for name in table.names if name not in numeric]
    example = next(iter(others if role == "hole" else numeric), "its name")
    return Message(
        advice("Name it, as in {columns}; ", columns={role: example}),
        advice("or if those are not its names, give the line that has them as {header}."),
    )


def _with_sheet(source: Source) -> tuple[Source, str | None]:
    if isinstance(source, pd.DataFrame):
        return source, None
    file, mark, sheet = str(source).rpartition("#")
    if mark and file.lower().endswith((".xlsx", ".xlsm", ".xls", ".ods")):
        return file, sheet
    return source, None


def in_one_unit(
    database: Database, given: str | None, crs: Crs | None
) -> tuple[CommonUnit, Database]:
    """All its lengths in that of the collars; beside degrees, in the `given` one or in metres.

    A depth that states no unit has that of the other depths, if those agree on one.
    """
    frame = Frame.of_system(None if crs is None else parsed(crs).to_wkt())
    tables = database.tables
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
    is_fine = any(metres_in(unit) < 0.1 for unit in depth_units)  # as no map is
    if frame.degrees or (is_fine and not (given or frame.unit or columns[0].unit)):
        columns[:2] = [LengthColumn(column.name, given or "metre", None) for column in columns[:2]]
    if columns[2].unit is None:
        columns[2] = columns[2]._replace(unit=frame.z_unit)
    common = CommonUnit.of(columns, tables[0].table.origin, given, frame.unit)
    for (at, role), factor in zip(places, common.factors):
        tables[at] = tables[at].with_values({role: tables[at][role] * factor})
    return common, database.of_tables(tables)
