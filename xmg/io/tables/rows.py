"""Finds the header, the units and the data among rows of cells."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

from xmg.core.errors import InputError, listing, warn
from xmg.core.text import cell_text
from xmg.io.tables.coordinates import plan_pairs
from xmg.io.tables.numbers import is_blank, is_number
from xmg.io.tables.table import MAX_COLUMNS, Table, tidy, unique_names

Row = tuple[int, Sequence[Any]]  # its line, and its cells
HEAD = 200  # rows that are looked at to find the layout
_SUMMARY = re.compile(r"((grand |sub-?)?totals?|sum|average|mean):?", re.I)


def filled(cells: Sequence[Any]) -> int:
    return sum(cell is not None and cell != "" and bool(cell_text(cell)) for cell in cells)


def looks_like_data(cells: Sequence[Any]) -> bool:
    return sum(map(is_number, cells)) >= 2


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
    rows: list[Row], place: str, hints: Sequence[Any], delimiter: str = "", unit: str = "line"
) -> Table:
    """`rows` has no blank ones."""
    if not rows:
        raise InputError(f"{place} is empty. Check that it is the right file.")
    at = find_header(rows, hints)
    if at is None:
        rows = rows[next(i for i, row in enumerate(rows) if looks_like_data(row[1])) :]
    header = [""] * len(rows[0][1]) if at is None else list(rows[at][1])
    body, units = rows[0 if at is None else at + 1 :], {}
    if len(header) > 2 * MAX_COLUMNS:
        unique_names(header, place)
    if header and isinstance(header[0], str) and header[0].lstrip().startswith("#"):
        header[0] = header[0].lstrip("# ")
        header = header[1:] if delimiter == " " and not header[0] else header
    while body and not any(cell_text(cell).strip("-=_ ") for cell in body[0][1]):
        body = body[1:]  # a rule under the header
    if body and _holds_units(body[0][1]):
        if len(body[0][1]) == len(header) or delimiter != " ":
            units = {i: tidy(cell).strip("()[]") for i, cell in enumerate(body[0][1])}
        body = body[1:]
    width = max((i + 1 for i, name in enumerate(header) if tidy(name)), default=len(header))
    marked = {cell for cell in {row[1][0] for row in body} if str(cell).startswith(("#", "//"))}
    body = [
        row
        for row in body
        if row[1] != header and not (row[1][0] in marked and _is_remark(row[1], width))
    ]
    words = [cells[0] if cells[0] else _first_word(cells) for _, cells in body]
    summaries = {word for word in set(words) if _SUMMARY.fullmatch(cell_text(word))}
    if sums := {line for (line, _), word in zip(body, words) if word in summaries}:
        warn(f"{place}, {unit} {listing(sorted(sums))}: a total or average, which was left out.")
        body = [row for row in body if row[0] not in sums]
    if not body:
        raise InputError(f"{place} has no rows of data. Check that it is the right file.")
    for line, cells in body:
        if len(cells) < width or (len(cells) > len(header) and filled(cells[len(header) :])):
            cause = "is cut short" if len(cells) < width else "may have a stray separator"
            raise InputError(
                f"{place}, {unit} {line}: {len(cells)} fields, where the header has {width}. "
                f"It {cause}: correct it, with an empty field or NA for a missing value."
            )
    padded = itertools.zip_longest(header, *(cells for _, cells in body), fillvalue="")
    columns = {i: list(cells[1:]) for i, cells in zip(range(len(header)), padded)}
    kept = [i for i, cells in columns.items() if tidy(header[i]) or filled(cells)]
    return Table(
        place,
        unique_names([header[i] for i in kept], place),
        [columns[i] for i in kept],
        [line for line, _ in body],
        {k: units[i] for k, i in enumerate(kept) if not is_blank(units.get(i, ""))},
        delimiter,
        unit,
    )


def _first_word(cells: Sequence[Any]) -> str:
    return next(filter(None, map(cell_text, cells)), "")


def _holds_units(cells: Sequence[Any]) -> bool:
    words = [text for text in map(cell_text, cells) if not is_blank(text)]
    return (
        len(words) > (cell_text(cells[0]) in words)
        and not any(is_number(w) and w != "1" for w in words)
        and not looks_like_data(words)
    )


def _is_remark(cells: Sequence[Any], width: int) -> bool:
    """Of a row that starts as a comment does."""
    return len(cells) != width or not looks_like_data(cells)
