"""Reads samples."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array, choice
from xmg.core.errors import InputError, Message, Option, listing, warn
from xmg.core.files import Options, Url
from xmg.core.names import REPEATS
from xmg.io.tables import column_names
from xmg.io.tables.columns import Kinds, Uses, read_columns, rough_numbers
from xmg.io.tables.formats import open_table
from xmg.io.tables.projecting import on_a_map
from xmg.io.tables.roles import Roles
from xmg.io.tables.rows import ROW_NAMES
from xmg.io.tables.selection import DROP, located_rows, rows_where, warn_of_strays, without_mean_row
from xmg.io.tables.table import Table, find_name
from xmg.io.tables.values import Reading
from xmg.samples.duplicates import FOR_INTERVALS, Duplicates, is_whole, merge_rows
from xmg.space.crs import WGS84, Crs, parsed, with_system
from xmg.space.targets import locations


def read_samples(
    source: Url | pd.DataFrame,
    *,
    x: str | int | None = None,
    y: str | int | None = None,
    z: str | int | None = None,
    hole: str | int | None = None,
    crs: Crs | None = None,
    to_crs: Crs | None = None,
    use: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    unlocated: str = "error",
    missing: float | str | Sequence[float | str] | None = None,
    duplicates: str = "keep",
    censored: str | None = None,
    detection_limit: float | Mapping[str, float] | None = None,
    negative_limits: bool = False,
    decimal: str | None = None,
    text: str | Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    storage_options: Options = None,
) -> xr.Dataset:
    """Read samples from delimited text, GeoEAS, a workbook, Parquet, a vector file or a frame.

    Parameters
    ----------
    source : path, URL, DataFrame or GeoDataFrame
        The table. The format of a file is told by its content.
    x, y, z, hole : str or int, optional
        Names, or column numbers from 1. By default they are found by their usual names.
        False says that there is no z or hole, or, for a transect, no y.
    crs, to_crs : optional
        The samples' coordinate system, where the file has none or a wrong one, and another to
        project them to. Degrees are always projected: by default, or with ``to_crs="auto"``, to
        their UTM zone or to an equal-area map around them. Needs the ``geo`` extra.
    use : list of str, optional
        The columns that you need. The others then bring no error or warning.
    where : mapping, optional
        Keep only the rows with these values, as in ``{"date": "2024-06-01"}``.
    unlocated : {"error", "drop"}
        For rows with no coordinates, such as blanks and standards, or with 0 or a code for them.
    missing : number, str or list, optional
        Further codes for a missing value, beside empty cells, NA, a lone -999 or below, and
        magnitudes from 1e20. False keeps -999 and below. Coordinates are never taken as missing.
    duplicates : {"keep", "mean", "error"}
        For rows that share a location. Kriging refuses them unless told to merge them. "mean"
        keeps the first of text and of codes. It knows no domains or errors: with those, leave the
        merging to `MultiGaussian.fit`.
    censored : {"below", "half", "limit", "zero", "missing"}, optional
        How to read an entry such as ``<0.01``. "below" gives the limit, and marks the row in a
        coordinate ``NAME_below``, so that kriging and simulation take it as a limit. ``>100`` is
        100 under all but "missing".
    detection_limit : float, or a mapping by column, optional
        For entries that state none, such as ``bdl``.
    negative_limits : bool
        Read -0.01 as ``<0.01``.
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it in doubt.
    text : list of str
        Columns to keep as text.
    encoding, sheet : str, optional
        The code page of a text file; the sheet of a workbook, or the layer of a GeoPackage.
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
    table = open_table(source, (x, y), encoding, sheet, storage_options)
    samples = samples_of(
        table, Uses.named(use, table.names), x=x, y=y, z=z, hole=hole, crs=crs, to_crs=to_crs,
        where=where, unlocated=unlocated, text=text, missing=missing, censored=censored,
        decimal=decimal, detection_limit=detection_limit, negative_limits=negative_limits,
    )  # fmt: skip
    if samples.x.attrs.get(REPEATS) == FOR_INTERVALS and duplicates != "error":
        warn(f"{table.source_name}: rows at different depths share a location. {FOR_INTERVALS}")
    if duplicates == "keep":
        return samples
    codes = [
        str(name) for name in samples if column_names.is_code(str(name)) and is_whole(samples[name])
    ]
    return merge_rows(samples, duplicates, table.source_name, codes=codes)


def samples_of(
    table: Table, uses: Uses, *, crs: Crs | None = None, to_crs: Crs | None = None,
    where: Mapping[str, object] | None = None, unlocated: str = "error",
    text: str | Sequence[str] = (), missing: object = None, censored: str | None = None,
    decimal: str | None = None, detection_limit: Any = None, negative_limits: bool = False,
    **placing: Any,
) -> xr.Dataset:  # fmt: skip
    """`read_samples` of a table that is open, for a job that says what it uses."""
    reading = Reading.of(missing, censored, decimal, detection_limit, negative_limits)
    if isinstance(detection_limit, Mapping):
        for name in detection_limit:
            find_name(name, table.names, "detection_limit")
    drop = choice(unlocated, "unlocated", ("error", "drop")) == "drop"
    table = rows_where(table, where or {})
    roles, crs = _roles_and_system(table, uses, placing, crs, to_crs)
    table = located_rows(table, [roles[axis] for axis in "xy" if axis in roles], drop)

    words = {find_name(n, table.names, "text") for n in ([text] if isinstance(text, str) else text)}
    words |= {index for index, name in enumerate(table.names) if name == ROW_NAMES}
    axes = {index for role, index in roles.items() if role != "hole"}
    kinds = uses.kinds(table.names, (words | set(roles.values())) - axes, axes)
    columns = read_columns(table, reading.rules, kinds)
    coords = {}
    for role, index in roles.items():
        _check_coordinate(table, role, index, columns[index].values)
        attrs = {"long_name": table.names[index], **table.attrs(index)}
        coords[role] = xr.Variable("sample", columns[index].values, attrs)
    coords.setdefault("y", xr.Variable("sample", np.zeros(len(table.lines))))
    others = {i: column for i, column in enumerate(columns) if i not in roles.values()}
    unjudged = {*kinds.spare, *(others if uses.cells else ())}
    variables, flags = reading.variables(table, others, coords, unjudged)
    if not uses.cells:
        _warn_of_blanks(table, dict(zip(others, variables.items())), kinds)
    samples = xr.Dataset(variables, {**coords, **flags})
    if uses.cells:
        return samples if crs is None else with_system(samples, crs)

    warn_of_strays(table, np.column_stack([coords[axis] for axis in "xyz" if axis in coords]))
    samples = on_a_map(without_mean_row(table, samples), table, crs, to_crs)
    if (cause := _cause_of_repeats(samples)) is not None:
        samples.x.attrs[REPEATS] = cause
    return samples


def _roles_and_system(
    table: Table, uses: Uses, placing: Mapping[str, Any], crs: Crs | None, to_crs: Crs | None
) -> tuple[dict[str, int], Crs | None]:
    columns_given = {role: placing.get(role) for role in ("x", "y", "z", "hole")}
    named = columns_given["x"] is not None and columns_given["y"] is not None
    if table.pointed and columns_given["x"] is None and columns_given["y"] is None:
        columns_given.update(x=1, y=2)
        crs = table.system if crs is None else crs
    angular = None if crs is None else parsed(crs).is_geographic
    judge = Roles(table, columns_given, uses.values(table.names), uses.is_3d, angular)
    roles = judge.find()
    plan = [roles[axis] for axis in "xy" if axis in roles]
    if crs is not None:
        return roles, crs
    if judge.in_degrees(plan):
        if to_crs is None and not uses.cells:
            raise InputError(
                f"{table.source_name}: longitude and latitude are angles, not distances. Project "
                "them: ",
                Option("to_crs", "auto"),
                " takes them as WGS 84, and chooses a map around them.",
            )
        return roles, WGS84
    if named or uses.cells or len(plan) < 2:
        return roles, None
    confirm = Message(
        "Name them with ", Option("x"), " and ", Option("y"), " to confirm that they are lengths"
    )
    columns = listing(table.names[index] for index in plan)
    if judge.named_angular(plan):
        warn(
            f"{table.source_name}: {columns} are too large for degrees, and are read as lengths. ",
            confirm,
            ".",
        )
    elif len(table.lines) > 2 and judge.looks_angular((plan[0], plan[1])):
        warn(
            f"{table.source_name}: {columns} look like degrees, and are used as distances. ",
            confirm,
            ", or pass ",
            Option("crs", "EPSG:4326"),
            " to have them projected.",
        )
    return roles, None


def _warn_of_blanks(
    table: Table, variables: Mapping[int, tuple[str, xr.Variable]], kinds: Kinds
) -> None:
    used = (pair for index, pair in variables.items() if index not in kinds.spare)
    blanks = {name: int(column.isnull().sum()) for name, column in used}
    if counts := [f"{count} in {name}" for name, count in blanks.items() if count]:
        warn(
            f"{table.source_name}: missing values among {len(table.lines)} rows: "
            f"{listing(counts)}. "
            "Fill them in if they were measured."
        )


def _check_coordinate(table: Table, role: str, index: int, column: Array) -> None:
    absent = column == "" if role == "hole" else ~(np.abs(column) < 1e20)
    if absent.any():
        remedy = (DROP, " for blanks and standards") if role in "xy" else (Option(role, False),)
        raise InputError(
            f"{table.at(int(absent.argmax()))}: there is no {table.names[index]}. "
            "Fill it in or remove the row, or pass ",
            *remedy,
            ".",
        )


def _cause_of_repeats(samples: xr.Dataset) -> str | None:
    """A mark for the advice on duplicates, since one column alone no longer shows their cause."""
    duplicates = Duplicates.among(locations(samples)[0])
    if duplicates is None:
        return None
    names = list(map(str, samples))
    if column_names.has_depths(names):
        tops = samples[names[column_names.columns_for("from", names)[0]]].values
        tops = rough_numbers(tops.tolist() if tops.dtype == object else tops)
        first = tops[duplicates.first[duplicates.group]]
        if (np.abs(tops - first) > 0).mean() > 0.25:  # they have only their collar's location
            return FOR_INTERVALS
    time = duplicates.differing_time(samples, np.arange(samples.sizes["sample"]))
    return None if time is None else json.dumps(time)
