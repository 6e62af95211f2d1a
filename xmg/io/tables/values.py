"""The columns of a table that are neither coordinates nor names of holes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.errors import InputError, Option, advice, warn
from xmg.io.tables.columns import CENSORED, RULES, Column, Rules, found_columns
from xmg.io.tables.entries import coded_cells, suspect
from xmg.io.tables.missing import Missing
from xmg.io.tables.qualifiers import Qualifier
from xmg.io.tables.table import Table, find_name, tidy
from xmg.io.tables.value_units import UnitColumn, column_attrs, with_given_unit
from xmg.samples.censoring import flag_name


@dataclass(frozen=True)
class Reading:
    """The options that say what cells mean."""

    rules: Rules
    negative_limits: bool
    units: Mapping[str, str]  # the user's, by column

    @classmethod
    def of(
        cls,
        missing: object = None,
        censored: str | None = None,
        decimal: str | None = None,
        detection_limit: float | Mapping[str, float] | None = None,
        negative_limits: bool = False,
        units: Mapping[str, str] | None = None,
    ) -> "Reading":
        stated = detection_limit
        by_column = stated if isinstance(stated, Mapping) else {"": stated}
        limits = {
            tidy(name).casefold(): limit for name, limit in by_column.items() if limit is not None
        }
        if negative_limits and censored is None:
            raise InputError(
                advice("{negative_limits} needs a rule for limits: ", negative_limits=True), RULES
            )
        rules = Rules(decimal, censored, Missing.of(missing), limits)
        if units is not None and not isinstance(units, Mapping):
            raise InputError(advice("Give units by column, as in {units}.", units={"Cu": "%"}))
        return cls(rules, negative_limits, units or {})

    def check_names(self, values: Sequence[str], every: Sequence[str]) -> None:
        """That options by column name such: `units` some of the `values`, and `missing` any."""
        for name in self.units:
            find_name(name, values, "units")
        for name in self.rules.missing.by_name:
            find_name(name, every, "missing")

    def _measured(
        self, table: Table, columns: Mapping[int, Column], index: int, used: bool
    ) -> Column:
        """Without its codes for no value, and with negative limits read as such."""
        column, codes = columns[index], self.rules.missing.of_column(table.names, index)
        values = column.values
        coded = coded_cells(values) if codes.usual else np.abs(values) >= 1e20
        values = np.where(coded | np.isin(values, codes.numbers), np.nan, values)
        if self.negative_limits and (negative := values < 0).any():
            values = np.where(negative, -values * CENSORED[str(self.rules.censored)], values)
            below = negative | (column.below is not None and column.below)
            return Column(values, below, column.units)
        # Limits that have been halved, or set to 0, repeat for a reason.
        plain = values if column.below is None else np.where(column.below, np.nan, values)
        if used and codes.usual and (code := suspect(plain)) is not None:
            limit = advice(
                " If it is a detection limit, pass {negative_limits}.", negative_limits=True
            )
            others = (other.values for at, other in columns.items() if at != index)
            is_shared = any(_is_value_in(other, code.value) for other in others)
            missing = {table.names[index]: float(code.value)} if is_shared else float(code.value)
            warn(
                f"{table.origin}: {table.names[index]} is {code.value:g} in "
                f"{(values == code.value).sum()} rows, {code.reason}. ",
                advice("If that means no value, pass {missing}.", missing=missing),
                limit if code.limit else "",
            )
        return column._replace(values=values)

    def _in_units(
        self, table: Table, columns: Mapping[int, Column], unjudged: Collection[int]
    ) -> dict[int, Column]:
        """As measured, and each in one unit."""
        measured = {
            index: column
            if column.values.dtype.kind != "f"
            else self._measured(table, columns, index, index not in unjudged)
            for index, column in columns.items()
        }
        for qualifier in Qualifier.among(table, dict(measured)):
            measured.update(qualifier.applied(measured, self.rules, unjudged))
        numbers = [index for index, column in measured.items() if column.values.dtype.kind == "f"]
        given = {
            i: unit for i, unit in found_columns(self.units, table.names).items() if i in numbers
        }
        for unit_column in UnitColumn.among(table, measured):
            measured.update(unit_column.applied(measured, given, self.rules, unjudged))
        for index, units in given.items():
            measured[index] = with_given_unit(table, index, measured[index], units)
        return measured

    def variables(
        self,
        table: Table,
        columns: Mapping[int, Column],
        reserved: Collection[str],
        unjudged: Collection[int] = (),
    ) -> tuple[dict[str, xr.Variable], dict[str, xr.Variable]]:
        """The columns by name, and the flags of those that have values below a limit."""
        variables: dict[str, xr.Variable] = {}
        flags = {}
        for index, column in self._in_units(table, columns, unjudged).items():
            name = table.names[index]
            while name in (*reserved, "sample", "variable") or name in variables:
                name += "_column"
            if self.rules.censored == "below" and column.below is not None:
                below = column.below & ~np.isnan(column.values)
                flags[flag_name(name)] = xr.Variable("sample", below)
            attrs = column_attrs(table, index, column)
            variables[name] = xr.Variable("sample", column.values, attrs)
        if taken := sorted(set(flags) & set(variables)):
            option = Option("censored", "below")
            raise InputError(f"{table.origin}: ", option, f" needs the name {taken[0]}. Rename it.")
        return variables, flags


def _is_value_in(column: Array, number: float) -> bool:
    """Whether a column holds it, and it looks like no code there."""
    if column.dtype != float or not (column == number).any():
        return False
    code = suspect(column)
    return code is None or code.value != number
