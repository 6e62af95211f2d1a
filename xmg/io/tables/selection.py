"""The rows of a table that are wanted, and that have a location."""

import re
from collections.abc import Mapping

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.errors import InputError, Message, Option, listing, warn
from xmg.core.labels import cell_text
from xmg.io.tables.columns import rough_numbers, text_column
from xmg.io.tables.entries import is_blank
from xmg.io.tables.table import Table, find_name
from xmg.samples.outlying import is_placeholder, stray_rows

DROP = Option("unlocated", "drop")


def rows_where(table: Table, where: Mapping[str, object]) -> Table:
    for name, wanted in where.items():
        index = find_name(name, table.names, "where")
        texts = text_column(table.columns[index])
        options = list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]
        distinct = list(dict.fromkeys(texts))
        fitting = {
            text for text in distinct if any(_fits(text, wanted_value) for wanted_value in options)
        }
        if not fitting:
            raise InputError(
                f"{table.source_name}: no row has {table.names[index]} {listing(options)}. "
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
        remedy = (
            Message("If that stands for no location, pass ", DROP, ".")
            if coded
            else "Check it, or remove it."
        )
        warn(
            f"{table.rows_text(strays)}: row {strays.argmax() + 1}, at ({location}), lies far from "
            "the rest, and would stretch a grid around the samples. ",
            remedy,
        )
        return


def without_mean_row(table: Table, samples: xr.Dataset) -> xr.Dataset:
    """A last row with no label, which is the mean of those above it in every column."""
    columns = [
        variable.values for variable in samples.variables.values() if variable.dtype.kind == "f"
    ]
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
