"""CSV and other delimited text."""

import contextlib
import csv
import re
from collections.abc import Iterator, Sequence
from typing import Any

from xmg.core.errors import InputError
from xmg.io.tables.entries import is_number
from xmg.io.tables.remarks import Row, looks_like_data
from xmg.io.tables.rows import HEAD, find_header, table_from_rows
from xmg.io.tables.table import MAX_COLUMNS, Table

_DELIMITERS = "\t;|, "  # the first wins a tie, since the later ones also occur inside fields
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')


def _rows(lines: Sequence[str], delimiter: str, source_name: str) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, 1):
            if line.strip():
                yield number, [quoted or bare for quoted, bare in _WORD.findall(line)]
        return
    if '"' not in "".join(lines):
        for number, cells in enumerate(
            csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
        ):
            if "".join(cells).strip():
                yield number, cells
        return
    # With a line end in each line, a quoted field may run over several.
    reader = csv.reader(
        (line + "\n" for line in [*lines, "\0"]), delimiter=delimiter, skipinitialspace=True
    )
    start = 1
    width = 0
    try:
        for cells in reader:
            width = max(width, len(cells))
            runaway = reader.line_num > len(lines) or any(
                _holds_row(cell, delimiter, width) for cell in cells if "\n" in cell
            )
            if runaway and start <= len(lines):
                raise csv.Error("a quote is never closed")
            if start <= len(lines) and "".join(cells).strip():
                yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source_name}, line {start}: {error}. Close the quote, or remove it."
        ) from None


def _holds_row(cell: str, delimiter: str, width: int) -> bool:
    """Whether a quote has swallowed the next row, and not just the next line of a comment."""
    later = (part.split(delimiter) for part in cell.split("\n")[1:])
    return cell.count(delimiter) >= width - 1 and any(map(looks_like_data, later))


def _fit(lines: Sequence[str], delimiter: str, hints: Sequence[Any]) -> float:
    """How well a delimiter makes a table: rows as wide as the header, that hold numbers."""
    rows: list[Row] = []
    # The head may end inside a quote; a real fault is reported when all is read.
    with contextlib.suppress(InputError):
        rows.extend(_rows(lines, delimiter, ""))
    header = find_header(rows, hints) if rows else None
    body = [cells[:MAX_COLUMNS] for _, cells in rows[0 if header is None else header + 1 :][:30]]
    if not body:
        return 0
    width = len(body[-1] if header is None else rows[header][1])
    numeric = [sum(map(is_number, cells)) >= 2 for cells in body]
    even = [
        good and len(cells) >= width and not "".join(cells[width:]).strip()
        for good, cells in zip(numeric, body)
    ]
    return (
        (width > 1)
        * (sum(numeric) + 2 * sum(even) + (header is not None) * any(numeric))
        / len(body)
    )


def read_delimited(lines: list[str], source_name: str, hints: Sequence[Any]) -> Table:
    if stated := re.fullmatch(r'"?sep=([^"\w])"?\W*', lines[0], re.I):  # Excel's own hint
        lines, delimiter = ["", *lines[1:]], stated[1]
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _fit(lines[:HEAD], candidate, hints))
        if not _fit(lines[:HEAD], delimiter, hints):
            delimiter = max(_DELIMITERS[:-1], key="".join(lines[:HEAD]).count)
    return table_from_rows(
        list(_rows(lines, delimiter, source_name)), source_name, hints, delimiter
    )
