"""Reads samples."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array, choice
from xmg.core.errors import InputError, listing, warn
from xmg.core.files import Options, Url
from xmg.core.text import cell_text
from xmg.io.tables import coordinates, drill_names
from xmg.io.tables.columns import read_columns
from xmg.io.tables.formats import open_table
from xmg.io.tables.table import Table, find_name
from xmg.io.tables.values import Reading
from xmg.space.duplicates import without_duplicates
from xmg.space.samples import FOR_INTERVALS, INTERVALS, location_labels
from xmg.space.targets import locations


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
    reading = Reading.of(missing, censored, decimal)
    table = open_table(source, (x, y), encoding, sheet, storage_options)
    roles = find_roles(table, x, y, z, hole)
    text_names = [text] if isinstance(text, str) else text
    words = {find_name(name, table.names, "text") for name in text_names}
    axes = {index for role, index in roles.items() if role != "hole"}
    columns = read_columns(table, reading.rules, (words | set(roles.values())) - axes, axes)

    coords = {}
    for role, index in roles.items():
        _check_coordinate(table, role, index, columns[index])
        attrs = {"long_name": table.names[index], **table.attrs(index)}
        coords[role] = xr.Variable("sample", columns[index], attrs)
    coords.setdefault("y", xr.Variable("sample", np.zeros(len(table.lines))))
    others = {i: column for i, column in enumerate(columns) if i not in roles.values()}
    variables, flags = reading.variables(table, others, coords)
    _warn_of_blanks(table, variables)
    samples = xr.Dataset(variables, {**coords, **flags})
    if _stacks_intervals(samples):
        samples.x.attrs[INTERVALS] = "true"
        if duplicates != "error":
            warn(f"{table.place}: rows at different depths share a location. {FOR_INTERVALS}")
    return samples if duplicates == "keep" else without_duplicates(samples, duplicates, table.place)


def _warn_of_blanks(table: Table, variables: dict[str, xr.Variable]) -> None:
    blanks = {name: int(column.isnull().sum()) for name, column in variables.items()}
    if counts := [f"{count} in {name}" for name, count in blanks.items() if count]:
        warn(f"{table.place}: missing values among {len(table.lines)} rows: {listing(counts)}.")


def _stacks_intervals(samples: xr.Dataset) -> bool:
    """Whether most rows are From/To intervals that only have their collar's coordinates."""
    names = list(map(str, samples))
    if not drill_names.has_depths(names):
        return False
    tops = samples[names[drill_names.columns_for("from", names)[0]]].values
    first = location_labels(locations(samples)[0])
    return tops.dtype != object and (np.abs(tops - tops[first]) > 0).mean() > 0.25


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
    if not placed and drill_names.has_depths(names):
        raise InputError(f"{table.place} has From and To, and no coordinates. {FOR_INTERVALS}")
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
