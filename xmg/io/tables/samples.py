"""Reads samples: the rows that are wanted, located and put on a map."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array, choice
from xmg.core.errors import InputError, Message, Option, listing, warn
from xmg.core.files import Options, Url
from xmg.core.labels import cell_text, domain_names
from xmg.core.metadata import REPEATS
from xmg.core.units import checked_length_unit
from xmg.io.tables import column_names
from xmg.io.tables.columns import Kinds, Uses, read_columns, rough_numbers, text_column
from xmg.io.tables.entries import is_blank
from xmg.io.tables.missing import MissingLike
from xmg.io.tables.placing import Positions, placed, plan_unit, with_stated_units
from xmg.io.tables.profiles import profile_names, with_heights
from xmg.io.tables.rows import ROW_NAMES, Hints
from xmg.io.tables.station_files import open_samples
from xmg.io.tables.table import Table, find_name
from xmg.io.tables.values import Reading
from xmg.samples.duplicates import FOR_INTERVALS, Duplicates, for_depths, is_whole, merge_rows
from xmg.samples.outlying import is_placeholder, stray_rows
from xmg.space.crs import Crs
from xmg.space.targets import locations

DROP = Option("unlocated", "drop")


def rows_where(table: Table, where: Mapping[str, object]) -> Table:
    for name, wanted in where.items():
        index = find_name(name, table.names, "where")
        texts = text_column(table.columns[index])
        options = list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]
        distinct = list(dict.fromkeys(texts))
        fitting = {text for text in distinct if any(_fits(text, option) for option in options)}
        if not fitting:
            raise InputError(
                f"{table.origin}: no row has {table.names[index]} {listing(options)}. "
                f"It holds {listing(distinct, 8)}."
            )
        table = table.take(np.array([text in fitting for text in texts]))
    return table


def _fits(text: str, wanted: object) -> bool:
    """In any case. A number fits however it is written, and a day fits each of its times."""
    word = cell_text(wanted).removesuffix(" 00:00:00")
    if isinstance(wanted, int | float) and not isinstance(wanted, bool):
        return bool(rough_numbers([text])[0] == wanted)
    if re.fullmatch(r"\d{4}-\d\d-\d\d([ T].*)?", word):
        return f"{text.replace('T', ' ')} ".startswith(f"{word.replace('T', ' ')} ")
    return text.casefold() == word.casefold()


def located_rows(table: Table, axes: list[int], drop: bool) -> Table:
    """Without those that have neither x nor y: all of them, or else those under the header."""
    first = next((row for row in range(len(table.lines)) if not _lacks(table, axes, row)), None)
    if first is None or (first == 0 and not drop):
        return table
    absent = np.arange(len(table.lines)) < first
    if drop:
        x, y = (rough_numbers(table.columns[index]) for index in (axes[0], axes[-1]))
        points = np.column_stack([x, y])
        absent = np.isnan(x + y) | (stray_rows(points) & is_placeholder(points))
    if absent.any():
        warn(
            f"{table.rows_text(absent)}: no location, so left out. "
            "Give the coordinates to use them."
        )
    return table.take(~absent)


def _lacks(table: Table, axes: list[int], row: int) -> bool:
    return all(is_blank(cell_text(table.columns[index][row])) for index in axes)


def warn_of_strays(table: Table, points: Array) -> None:
    """In plan, and then in height."""
    for part in (points[:, :2], points[:, 2:]):
        strays = stray_rows(part) if part.size else np.zeros(0, bool)
        if not strays.any():
            continue
        location = ", ".join(f"{value:.10g}" for value in points[strays.argmax()])
        coded = part.shape[1] == 2 and is_placeholder(part[strays]).all()
        drop = Message("If that stands for no location, pass ", DROP, ".")
        remedy = drop if coded else "Check it, or remove it."
        warn(
            f"{table.rows_text(strays)}: row {strays.argmax() + 1}, at ({location}), lies far from "
            "the rest, and would stretch a grid around the samples. ",
            remedy,
        )
        return


def without_mean_row(table: Table, samples: xr.Dataset) -> xr.Dataset:
    """A last row with no label, which is the mean of those above it in every column."""
    columns = [array.values for array in samples.variables.values() if array.dtype.kind == "f"]
    columns = [
        column for column in columns if np.isfinite(column[-1]) and np.isfinite(column).sum() > 8
    ]
    varied = [column for column in columns if np.nanstd(column) > 0]
    averaged = [
        abs(column[-1] - np.nanmean(column[:-1])) <= 0.01 * np.nanstd(column) for column in varied
    ]
    if len(varied) < 3 or not all(averaged):
        return samples
    warn(
        f"{table.at(len(table.lines) - 1)}: the mean of the rows above, which was left out. "
        "Delete that row."
    )
    return samples.isel(sample=slice(None, -1))


def read_samples(
    source: Url | pd.DataFrame,
    *,
    x: str | int | None = None,
    y: str | int | None = None,
    z: str | int | None = None,
    hole: str | int | None = None,
    depth: str | Sequence[str] | None = None,
    crs: Crs | None = None,
    to_crs: Crs | None = None,
    use: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    unlocated: str = "error",
    missing: MissingLike = None,
    duplicates: str = "keep",
    censored: str | None = None,
    detection_limit: float | Mapping[str, float] | None = None,
    negative_limits: bool = False,
    units: Mapping[str, str] | None = None,
    length_unit: str | None = None,
    decimal: str | None = None,
    text: str | Sequence[str] = (),
    header: int | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    storage_options: Options = None,
) -> xr.Dataset:
    """Read samples from delimited text, GeoEAS, a workbook, Parquet, a vector file or a frame.

    Parameters
    ----------
    source : path, URL, DataFrame or GeoDataFrame
        The table. The format of a file is told by its content. Stations by times, in NetCDF or
        Zarr, give one row for each station at each time.
    x, y, z, hole : str or int, optional
        Names, or column numbers from 1. By default they are found by their usual names.
        False says that there is no z or hole, or, for a transect, no y. Degrees may be text
        such as 33°12'S, or have columns of minutes, seconds and hemisphere beside them.
    depth : str, or a list of two, optional
        For soil profiles: the column of depths below the ground, or those of the top and the
        bottom. A sample's z is then minus its depth, or that far below the column named as `z`.
    crs, to_crs : optional
        The samples' coordinate system, where the file has none or a wrong one, and another to
        project them to. Degrees are always projected: by default, or with ``to_crs="auto"``, to
        their UTM zone or to an equal-area map around them. Where that map would distort them,
        distances are taken on the globe, unless `to_crs` is "map". Needs the ``geo`` extra.
    use : list of str, optional
        The columns that you need. The others then bring no error or warning.
    where : mapping, optional
        Keep only the rows with these values, as in ``{"date": "2024-06-01"}``.
    unlocated : {"error", "drop"}
        For rows with no coordinates, such as blanks and standards, or with 0 or a code for them.
    missing : number, str, list or mapping, optional
        Further codes for a missing value, beside empty cells, NA, a lone -999 or below, and
        magnitudes from 1e20. False keeps -999 and below. Coordinates are never taken as missing.
        A mapping gives them by column, as in ``{"SG": 0}``, and under "*" for all.
    duplicates : {"keep", "mean", "error"}
        For rows that share a location. Kriging refuses them unless told to merge them. "mean"
        keeps the first of text and of codes. It knows no domains or errors: with those, leave the
        merging to `MultiGaussian.fit`.
    censored : {"below", "half", "limit", "zero", "missing"}, optional
        How to read an entry such as ``<0.01``. "below" gives the limit, and marks the row in a
        coordinate ``NAME_below``, so that kriging and simulation take it as a limit. ``>100`` is
        100 under all but "missing". A column of qualifiers, such as ``<`` or ``U``, counts alike.
    detection_limit : float, or a mapping by column, optional
        For entries that state none, such as ``bdl``.
    negative_limits : bool
        Read -0.01 as ``<0.01``.
    units : mapping, optional
        The unit of some columns, as in ``{"Temp": "degC"}``. By default it comes from the header,
        as in "Sand (%)" or "Au_ppm", or from a column of units, whose rows are converted to one.
    length_unit : str, optional
        That of x and y, such as "m", "ft", "us-ft" or "km". By default it comes from the coordinate
        system or the headers. A z that states another unit is converted to it.
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it in doubt.
    text : list of str
        Columns to keep as text, even if they are numbers or dates.
    header : int, optional
        The line that has the columns' names, from 1; False if none has. By default it is found.
    encoding, sheet : str, optional
        The code page of a text file; the sheet of a workbook, or the layer of a GeoPackage.
    storage_options : mapping, optional
        For fsspec.

    Returns
    -------
    Dataset
        On `sample`, with coordinates `x`, `y` and perhaps `z` and `hole`, and the other columns.
        Dates, and text such as 2024-06-30, become `datetime64`.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"East": [0, 10], "North": [5, 5], "Au": [1.2, 0.4]})
    >>> xmg.read_samples(frame).Au.values
    array([1.2, 0.4])
    """
    choice(duplicates, "duplicates", ("keep", "mean", "error"))
    table = open_samples(source, Hints((x, y), header), encoding, sheet, storage_options)
    samples = samples_of(
        table, Uses.named(use, table.names), x=x, y=y, z=z, hole=hole, crs=crs, to_crs=to_crs,
        where=where, unlocated=unlocated, text=text, missing=missing, censored=censored,
        decimal=decimal, detection_limit=detection_limit, negative_limits=negative_limits,
        units=units, length_unit=length_unit, depth=depth,
    )  # fmt: skip
    if samples.x.attrs.get(REPEATS) == FOR_INTERVALS and duplicates != "error":
        warn(f"{table.origin}: rows at different depths share a location. ", for_depths())
    if duplicates == "keep":
        return samples
    codes = [
        str(name) for name in samples if column_names.is_code(str(name)) and is_whole(samples[name])
    ]
    return merge_rows(samples, duplicates, table.origin, codes=codes)


def samples_of(
    table: Table, uses: Uses, *, crs: Crs | None = None, to_crs: Crs | None = None,
    where: Mapping[str, object] | None = None, unlocated: str = "error",
    text: str | Sequence[str] = (), missing: object = None, censored: str | None = None,
    decimal: str | None = None, detection_limit: float | Mapping[str, float] | None = None,
    negative_limits: bool = False, units: Mapping[str, str] | None = None,
    length_unit: str | None = None, depth: str | Sequence[str] | None = None, **placing: Any,
) -> xr.Dataset:  # fmt: skip
    """`read_samples` of a table that is open, for a job that says what it uses."""
    reading = Reading.of(missing, censored, decimal, detection_limit, negative_limits, units)
    length_unit = None if length_unit is None else checked_length_unit(length_unit)
    reading.check_names(table.names, table.names)
    if isinstance(detection_limit, Mapping):
        for name in detection_limit:
            find_name(name, table.names, "detection_limit")
    drop = choice(unlocated, "unlocated", ("error", "drop")) == "drop"
    table = rows_where(table, where or {})
    words = {find_name(n, table.names, "text") for n in ([text] if isinstance(text, str) else text)}
    words |= {index for index, name in enumerate(table.names) if name == ROW_NAMES}
    if depth is not None and placing.get("z") is None:
        placing["z"] = False
    table, roles, crs, parts = Positions.of(table, uses, placing, crs, to_crs, words)
    table = located_rows(table, [roles[axis] for axis in "xy" if axis in roles], drop)
    if depth is not None:
        unit = length_unit or plan_unit(table, roles["x"], crs)
        table = with_heights(table, depth, roles.get("z"), reading.rules, unit)
        roles = {**roles, "z": len(table.names) - 1}
    axes = {index for role, index in roles.items() if role != "hole"}
    kinds = uses.kinds(table.names, (words | set(roles.values())) - axes, axes)
    columns = read_columns(table, reading.rules, kinds)
    coords = {}
    for role, index in roles.items():
        _check_coordinate(table, role, index, columns[index].values)
        attrs = {"long_name": table.names[index]}
        coords[role] = xr.Variable("sample", columns[index].values, attrs)
    coords.setdefault("y", xr.Variable("sample", np.zeros(len(table.lines))))
    if depth is not None and "hole" not in coords:
        coords["hole"] = xr.Variable(
            "sample", profile_names(coords["x"].values, coords["y"].values)
        )
    others = {i: column for i, column in enumerate(columns) if i not in (*roles.values(), *parts)}
    unjudged = {*kinds.spare, *(others if uses.cells else ())}
    variables, flags = reading.variables(table, others, coords, unjudged)
    if not uses.cells:
        _warn_of_blanks(table, dict(zip(others, variables.items())), kinds)
    samples = xr.Dataset(variables, {**coords, **flags})
    located_by = {role: index for role, index in roles.items() if role != "hole"}
    if uses.cells:
        return with_stated_units(samples, table, located_by, crs)

    warn_of_strays(table, np.column_stack([coords[axis] for axis in "xyz" if axis in coords]))
    samples = placed(without_mean_row(table, samples), table, located_by, crs, to_crs, length_unit)
    if (cause := _cause_of_repeats(samples)) is not None:
        samples.x.attrs[REPEATS] = cause
    return samples


def _warn_of_blanks(
    table: Table, variables: Mapping[int, tuple[str, xr.Variable]], kinds: Kinds
) -> None:
    used = (pair for index, pair in variables.items() if index not in kinds.spare)
    blanks = {name: int(column.isnull().sum()) for name, column in used if column.dtype.kind != "M"}
    if counts := [f"{count} in {name}" for name, count in blanks.items() if count]:
        warn(
            f"{table.origin}: missing values among {len(table.lines)} rows: {listing(counts)}. "
            "Fill them in if they were measured."
        )


def _check_coordinate(table: Table, role: str, index: int, column: Array) -> None:
    absent = column == "" if role == "hole" else ~(np.abs(column) < 1e20)
    if absent.any():
        remedy = (DROP, " for blanks and standards") if role in "xy" else (Option(role, False),)
        fault = f"{table.at(int(absent.argmax()))}: there is no {table.names[index]}."
        raise InputError(fault, " Fill it in or remove the row, or pass ", *remedy, ".")


def _cause_of_repeats(samples: xr.Dataset) -> str | None:
    """A mark for the advice on duplicates, since one column alone no longer shows their cause."""
    duplicates = Duplicates.among(locations(samples)[0])
    if duplicates is None:
        return None
    names = list(map(str, samples))
    repeats = len(duplicates.group) - len(duplicates.first)

    def differing(name: str) -> int:
        labels = domain_names(samples[name])
        return int((labels != labels[duplicates.first[duplicates.group]]).sum())

    if column_names.has_depths(names):  # and so they have only their collar's location
        tops = names[column_names.columns_for("from", names)[0]]
        if differing(tops) > 0.25 * len(duplicates.group):
            return FOR_INTERVALS
    if (time := duplicates.differing_time(samples, np.arange(samples.sizes["sample"]))) is not None:
        return json.dumps(time)
    if "hole" in samples.coords and differing("hole") > 0.5 * repeats:  # twins of other lengths
        return None
    depths = [name for name in names if column_names.says_depth(name)]
    has_values = any(samples[name].dtype.kind == "f" for name in names if name not in depths)
    differs = any(differing(name) > 0.5 * repeats for name in depths)
    return FOR_INTERVALS if has_values and differs else None
