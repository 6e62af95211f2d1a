"""Finds the header, the units and the data among rows of cells."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

from xmg.core.errors import InputError, listing, warn
from xmg.core.labels import cell_text
from xmg.io.tables.column_names import plan_pairs
from xmg.io.tables.columns import rough_numbers
from xmg.io.tables.entries import is_blank, is_number
from xmg.io.tables.remarks import (
    Row,
    comments,
    filled,
    footnotes,
    heading_named,
    headings,
    looks_like_data,
    statistics,
)
from xmg.io.tables.table import MAX_COLUMNS, NoRows, Table, tidy, unique_names

ROW_NAMES = "row name"
HEAD = 200  # rows that are looked at to find the layout

_UNIT = re.compile(
    r"[(\[]?((wt ?)?%|pct|pp[mbt]|gpt|[mµμun]?g ?/ ?(k?g|t|l|m3)|oz/t\w*|m|ft)[)\]]?", re.I
)


def find_header(rows: Sequence[Row], hints: Sequence[Any]) -> int | None:
    """The row with the coordinates' names; or else the fullest of those just above the data."""
    wanted = {tidy(hint).casefold() for hint in hints if isinstance(hint, str)}
    named = []
    for index, (_, cells) in enumerate(rows[:HEAD]):
        names = [tidy(cell) for cell in cells[:MAX_COLUMNS]]
        if plan_pairs(names) or (wanted and wanted <= {name.casefold() for name in names}):
            named.append(index)
        elif named and looks_like_data(cells):
            break
    first = next((i for i, row in enumerate(rows[:HEAD]) if looks_like_data(row[1])), None)
    if named or first is None:
        return max(named or [0], key=lambda i: filled(rows[i][1]))
    above = range(max(first - 2, 0), first)
    best = max(above, key=lambda i: filled(rows[i][1]), default=None)
    return (
        best if best is not None and filled(rows[best][1]) >= filled(rows[first][1]) / 2 else None
    )


def table_from_rows(
    rows: list[Row], source_name: str, hints: Sequence[Any], delimiter: str = "", unit: str = "line"
) -> Table:
    """`rows` has no blank ones."""
    if not rows:
        raise InputError(f"{source_name} is empty. Check that it is the right file.")
    at = find_header(rows, hints)
    if at is None:
        rows = rows[next(i for i, row in enumerate(rows) if looks_like_data(row[1])) :]
    header = [""] * len(rows[0][1]) if at is None else list(rows[at][1])
    body = rows[0 if at is None else at + 1 :]
    if len(header) > 2 * MAX_COLUMNS:
        unique_names(header, source_name)
    if header and isinstance(header[0], str) and header[0].lstrip().startswith("#"):
        header[0] = header[0].lstrip("# ")
        header = header[1:] if delimiter == " " and not header[0] else header
    repeated = list(header)
    header, units = _names_above_units(header, rows[: at or 0])
    while body and not any(cell_text(cell).strip("-=_ ") for cell in body[0][1]):
        body = body[1:]  # a rule under the header
    if body and _holds_units(body[0][1]) and not headings(body):
        if len(body[0][1]) == len(header) or delimiter != " ":
            units = dict(enumerate(body[0][1]))
        body = body[1:]
    described = headings(body)
    units = heading_named(described, "units") or units
    limits = heading_named(described, "limits")
    body = [row for row in body[len(described) :] if row[1] != repeated]
    if _has_row_names(header, body, delimiter):
        header = [ROW_NAMES, *header]
    width = max((i + 1 for i, name in enumerate(header) if tidy(name)), default=len(header))
    body = _samples_among(
        body, range(width, len(header) + 1), f"{source_name}, {unit}", delimiter == " "
    )
    if not body:
        raise NoRows(f"{source_name} has no rows of data. Check that it is the right file.")
    _refuse_ragged(body, width, len(header), f"{source_name}, {unit}")

    padded = itertools.zip_longest(header, *(cells for _, cells in body), fillvalue="")
    columns = {i: cells[1:] for i, cells in zip(range(len(header)), padded)}
    kept = [i for i, cells in columns.items() if tidy(header[i]) or filled(cells)]
    units = {k: tidy(units.get(i)).strip("()[]") for k, i in enumerate(kept)}
    numbers = {k: rough_numbers([limits.get(i, "").lstrip("< ")])[0] for k, i in enumerate(kept)}
    return Table(
        source_name,
        unique_names([header[i] for i in kept], source_name),
        [columns[i] for i in kept],
        [line for line, _ in body],
        {k: unit for k, unit in units.items() if not is_blank(unit)},
        delimiter,
        unit,
        {k: float(number) for k, number in numbers.items() if number > 0},
    )


def _names_above_units(header: list[Any], above: Sequence[Row]) -> tuple[list[Any], dict[int, Any]]:
    """Where the header has units in the place of names, those are above it; or the reverse."""
    units = {i: cell for i, cell in enumerate(header) if _UNIT.fullmatch(tidy(cell))}
    candidates = [
        [tidy(cells[i]) for i in units]
        for _, cells in above[-4:]
        if units and len(cells) > max(units) and all(tidy(cells[i]) for i in units)
    ]
    candidates = [names for names in candidates if not any(map(is_number, names))]
    if not candidates or max(units) == 0:
        over = {i: tidy(cell) for i, cell in enumerate(above[-1][1]) if tidy(cell)} if above else {}
        return header, over if all(map(_UNIT.fullmatch, over.values())) else {}
    # A row of methods repeats itself, and has longer words than one of elements.
    names = dict(zip(units, min(candidates, key=lambda row: (-len(set(row)), len("".join(row))))))
    return [names.get(i, cell) for i, cell in enumerate(header)], units


def _holds_units(cells: Sequence[Any]) -> bool:
    words = [text for text in map(cell_text, cells) if not is_blank(text)]
    return (
        len(words) > (cell_text(cells[0]) in words)
        and not any(is_number(w) and w != "1" for w in words)
        and not looks_like_data(words)
    )


def _has_row_names(header: Sequence[Any], body: Sequence[Row], delimiter: str) -> bool:
    """R writes each row's name first, and none in the header."""
    if not body or not delimiter or any(len(cells) != len(header) + 1 for _, cells in body):
        return False
    names = [cell_text(cells[0]) for _, cells in body]
    if len(set(names)) < len(names) or not any(filled(cells[-1:]) for _, cells in body):
        return False
    if not any(map(is_number, names)):
        pairs = plan_pairs(list(map(tidy, header)))
        return bool(pairs) and not all(is_number(body[0][1][index]) for index in pairs[0])
    # Under commas, one more field in every row may be a decimal comma.
    pointed = delimiter != "," or any("." in cell for cell in body[0][1])
    return pointed and all(map(str.isdecimal, names)) and min(map(int, names)) <= len(names)


def _samples_among(body: list[Row], widths: range, source_name: str, spaced: bool) -> list[Row]:
    def without(rows: list[Row], others: list[Row], what: str = "") -> list[Row]:
        lines = {line for line, _ in others}
        if what and lines:
            warn(
                f"{source_name} {listing(sorted(lines))}: {what}, which was left out. "
                "If it is a sample, mend the line."
            )
        return [row for row in rows if row[0] not in lines] if lines else rows

    remarks = comments(body, widths)
    numeric = [row for row in remarks if looks_like_data(row[1]) and not spaced]
    body = without(without(body, numeric, "a comment that holds numbers"), remarks)
    body = without(body, footnotes(body, widths.start, spaced), "a closing note")
    return without(body, statistics(body), "a total or other statistic")


def _refuse_ragged(body: Sequence[Row], width: int, most: int, source_name: str) -> None:
    for line, cells in body:
        if len(cells) < width or (len(cells) > most and filled(cells[most:])):
            cause = "is cut short" if len(cells) < width else "may have a stray separator"
            raise InputError(
                f"{source_name} {line}: {len(cells)} fields, where the header has {width}. "
                f"It {cause}: correct it, with an empty field or NA for a missing value."
            )
