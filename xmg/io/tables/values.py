"""The columns of a table that are neither coordinates nor names of holes."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xmg.core.censoring import flag_name
from xmg.core.checks import Array
from xmg.core.errors import InputError, warn
from xmg.io.tables.columns import Rules, undetected
from xmg.io.tables.missing import is_code, split_missing, suspect
from xmg.io.tables.table import Table


@dataclass(frozen=True)
class Reading:
    """The options that say what cells mean."""

    rules: Rules
    codes: Array  # the user's numbers for no value
    usual_codes: bool  # whether -999 and below are such too

    @classmethod
    def of(cls, missing: object, censored: str | None, decimal: str | None) -> "Reading":
        codes, blanks = split_missing(missing)
        return cls(Rules(decimal, censored, blanks), codes, missing is not False)

    def without_codes(self, table: Table, index: int, column: Array) -> Array:
        coded = is_code(column) if self.usual_codes else np.abs(column) >= 1e20
        column = np.where(coded | np.isin(column, self.codes), np.nan, column)
        if self.usual_codes and (code := suspect(column)) is not None:
            warn(
                f"{table.place}: {table.names[index]} is {code:g} in "
                f"{(column == code).sum()} rows, and otherwise not negative. If that means no "
                f"value, pass missing={code:g}."
            )
        return column

    def variables(
        self, table: Table, columns: dict[int, Array], reserved: Collection[str]
    ) -> tuple[dict[str, xr.Variable], dict[str, xr.Variable]]:
        """The columns by name, and the flags of those that have values below a limit."""
        variables: dict[str, xr.Variable] = {}
        flags = {}
        for index, column in columns.items():
            name = table.names[index]
            while name in (*reserved, "sample", "variable") or name in variables:
                name += "_column"
            if column.dtype != object:
                column = self.without_codes(table, index, column)
                if self.rules.censored == "below" and (rows := undetected(table, index)).any():
                    flags[flag_name(name)] = xr.Variable("sample", rows & ~np.isnan(column))
            variables[name] = xr.Variable("sample", column, table.attrs(index))
        if taken := sorted(set(flags) & set(variables)):
            raise InputError(
                f'{table.place}: censored="below" needs the name {taken[0]}. Rename it.'
            )
        return variables, flags
