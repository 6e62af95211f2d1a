"""Reads samples."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.censoring import flag_name
from xmg.core.checks import Array, choice
from xmg.core.errors import InputError, listing, warn
from xmg.core.files import Options, Url
from xmg.core.text import cell_text
from xmg.io.tables import coordinates
from xmg.io.tables.columns import Rules, read_columns, undetected
from xmg.io.tables.formats import open_table
from xmg.io.tables.missing import is_code, split_missing, suspect
from xmg.io.tables.table import Table, find_name
from xmg.space.duplicates import without_duplicates


def read_samples(
    source: Url | pd.DataFrame,
    *,
    x: str | int | None = None,
    y: str | int | None = None,
    z: str | int | None = None,
    hole: str | int | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    duplicates: str = "keep",
    censored: str | None = None,
    decimal: str | None = None,
    text: str | Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    storage_options: Options = None,
) -> xr.Dataset:
    """Read samples from CSV or other delimited text, GeoEAS, a workbook, Parquet or a DataFrame.

    Parameters
    ----------
    source : path, URL or DataFrame
    x, y, z, hole : str or int, optional
        Names, or column numbers from 1. By default they are found by their usual names.
        False says that there is no z or hole, or, for a transect, no y.
    missing : number, str or list, optional
        Further codes for a missing value, beside empty cells, NA, -999 and below, and magnitudes
        from 1e20. False keeps numbers of -999 and below. Coordinates are never taken as missing.
    duplicates : {"keep", "mean", "error"}
        For rows that share a location. Kriging refuses them unless told to merge them.
    censored : {"below", "half", "limit", "zero", "missing"}, optional
        How to read an entry such as ``<0.01``. "below" gives the limit, and marks the row in a
        coordinate ``NAME_below``, so that kriging and simulation take it as a limit. ``>100`` is
        100 under all but "missing".
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it in doubt.
    text : list of str
        Columns to keep as text.
    encoding, sheet : str, optional
        The code page of a text file; the sheet of a workbook.
    storage_options : mapping, optional
        For fsspec.

    Returns
    -------
    Dataset
        On `sample`, with coordinates `x`, `y` and perhaps `z` and `hole`, and the other columns.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"East": [0, 10], "North": [5, 5], "Au": [1.2, 0.4]})
    >>> xmg.read_samples(frame).Au.values
    array([1.2, 0.4])
    """
    choice(duplicates, "duplicates", ("keep", "mean", "error"))
    codes, blanks = split_missing(missing)
    table = open_table(source, (x, y), encoding, sheet, storage_options)
    roles = find_roles(table, x, y, z, hole)
    text_names = [text] if isinstance(text, str) else text
    words = {find_name(name, table.names, "text") for name in text_names}
    axes = {index for role, index in roles.items() if role != "hole"}
    columns = read_columns(
        table, Rules(decimal, censored, blanks), (words | set(roles.values())) - axes, axes
    )

    coords, variables, flags, counts = {}, {}, {}, []
    for role, index in roles.items():
        _check_coordinate(table, role, index, columns[index])
        coords[role] = (
            "sample",
            columns[index],
            _attrs(table, index, long_name=table.names[index]),
        )
    coords.setdefault("y", ("sample", np.zeros(len(table.lines)), {}))
    for index, (name, column) in enumerate(zip(table.names, columns)):
        if index in roles.values():
            continue
        if column.dtype != object:
            coded = np.abs(column) >= 1e20 if missing is False else is_code(column)
            column = np.where(coded | np.isin(column, codes), np.nan, column)
            if absent := int(np.isnan(column).sum()):
                counts.append(f"{absent} in {name}")
            if missing is not False and (code := suspect(column)) is not None:
                warn(
                    f"{table.place}: {name} is {code:g} in {(column == code).sum()} rows, and "
                    f"otherwise not negative. If that means no value, pass missing={code:g}."
                )
        while name in (*coords, "sample", "variable") or name in variables:
            name += "_column"
        variables[name] = ("sample", column, _attrs(table, index))
        if (
            censored == "below"
            and column.dtype != object
            and (rows := undetected(table, index)).any()
        ):
            flags[flag_name(name)] = "sample", rows & ~np.isnan(column)
    if taken := sorted(set(flags) & set(variables)):
        raise InputError(f'{table.place}: censored="below" needs the name {taken[0]}. Rename it.')
    if counts:
        warn(f"{table.place}: missing values among {len(table.lines)} rows: {listing(counts)}.")
    samples = xr.Dataset(variables, {**coords, **flags})
    return samples if duplicates == "keep" else without_duplicates(samples, duplicates, table.place)


def _attrs(table: Table, index: int, **attrs: str) -> dict[str, str]:
    return {**attrs, "units": table.units[index]} if index in table.units else attrs


def find_roles(table: Table, x: Any, y: Any, z: Any, hole: Any) -> dict[str, int]:
    """The columns of x and y, and of z and the hole if there are any."""
    names, given = table.names, {"x": x, "y": y, "z": z, "hole": hole}
    try:
        roles = {
            r: find_name(n, names, r) for r, n in given.items() if n is not None and n is not False
        }
    except InputError as error:
        raise InputError(f"{table.place}: {error}") from None

    def only(role: str, found: list[int]) -> None:
        found = [i for i in found if i not in roles.values()]
        if len(found) > 1:
            raise InputError(
                f"{table.place}: {listing(names[i] for i in found)} could each be {role}. "
                f"Choose with {role}=."
            )
        roles.update({role: found[0]} if found else {})

    if "x" not in roles and "y" not in roles and y is not False:
        pairs = [
            pair for pair in coordinates.plan_pairs(names) if not set(pair) & set(roles.values())
        ]
        if len(pairs) > 1:
            ways = listing(f"({names[a]}, {names[b]})" for a, b in pairs)
            raise InputError(
                f"{table.place}: {ways} could each be the coordinates. Choose with x= and y=."
            )
        roles.update(zip("xy", pairs[0] if pairs else ()))
    for axis, role in enumerate("xy"):
        if role not in roles and given[role] is not False:
            only(role, coordinates.partner_columns(names, axis))
    plan = [roles[role] for role in "xy" if role in roles]
    placed = "x" in roles and ("y" in roles or y is False)
    suspects = plan if placed else range(len(names))
    if any(coordinates.in_degrees(f"{names[i]} ({table.units.get(i, '')})") for i in suspects):
        raise InputError(
            f"{table.place}: longitude and latitude are angles, not distances. Project them, for "
            "example to their UTM zone, and name the projected columns with x= and y=."
        )
    if not placed:
        raise InputError(
            f"{table.place}: no coordinates among {listing(names)}. Name them with x= and y= "
            "(y=False for a transect), or use read_grid for a grid."
        )
    if hole is None:
        only("hole", coordinates.hole_columns(names))
    if z is None:
        only("z", coordinates.height_columns(names))
        if "z" in roles and (doubt := _doubt_about_z(table, roles)):
            if x is None or y is None:
                warn(
                    f"{table.place}: {names[roles['z']]} was read as a value, since {doubt}. Pass "
                    "z= to make it a coordinate, or z=False to confirm."
                )
            del roles["z"]
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{table.place}: one column was named twice among x, y, z and hole.")
    return {role: roles[role] for role in given if role in roles}


def _doubt_about_z(table: Table, roles: dict[str, int]) -> str | None:
    if len(table.names) == len(roles):
        return "there is no other"
    if coordinates.is_doubtful_height(table.names[roles["z"]]) and "hole" not in roles:
        plan = set(zip(*(map(cell_text, table.columns[roles[axis]]) for axis in "xy")))
        return "no two samples lie above one another" if len(plan) == len(table.lines) else None
    return None


def _check_coordinate(table: Table, role: str, index: int, column: Array) -> None:
    absent = column == "" if role == "hole" else ~(np.abs(column) < 1e20)
    if absent.any():
        row = int(absent.argmax())
        remedy = "" if role in "xy" else f", or pass {role}=False"
        raise InputError(
            f"{table.at(row)}: there is no {table.names[index]}. "
            f"Fill it in or remove the row{remedy}."
        )
