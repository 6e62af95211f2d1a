"""Opens a table of any format, which it tells by the content."""

import bz2
import contextlib
import csv
import gc
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from xmg.core.errors import InputError, advice, listing, optional, suggest
from xmg.core.files import Options, Url, decode, reading, refusing_damage
from xmg.core.secrets import plain_url
from xmg.io.tables.column_names import plan_pairs
from xmg.io.tables.geoeas import Header, read_geoeas
from xmg.io.tables.rows import (
    HEAD,
    Hints,
    Row,
    filled,
    find_header,
    looks_like_data,
    table_from_rows,
)
from xmg.io.tables.table import MAX_COLUMNS, NoRows, Table, checked_line, tidy, unique_names
from xmg.io.vectors import is_vector_file, members, read_vector, vector_members
from xmg.space.reprojection import geoframe_system, is_geoframe, point_columns

MAX_BYTES = 2**30
ZIP = b"PK\x03\x04"

_OPENERS = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
MARKS = (ZIP, *_OPENERS)
_WORKBOOK = {"[Content_Types].xml", "mimetype"}
_BAD_ARCHIVE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, *_BAD_ARCHIVE)


def unpacked(data: bytes, origin: str) -> bytes:
    """Anything else is returned as it is: a workbook and a zipped shapefile too."""
    try:
        content = _unpacked(data, origin)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{origin} is damaged, or no table ({error}). Save it again.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{origin} unpacks to over 1 GiB, the limit for samples.")
    return content


def _unpacked(data: bytes, origin: str) -> bytes:
    for mark, opener in _OPENERS.items():
        if data.startswith(mark):
            return opener(io.BytesIO(data)).read(MAX_BYTES + 1)  # type: ignore[operator]
    if not data.startswith(ZIP):
        return data
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise InputError(f"{origin} unpacks to over 1 GiB, the limit for samples.")
    names = members(archive)
    if _WORKBOOK & set(names) or vector_members(archive):
        return data
    tables = [name for name in names if not name.lower().rpartition("/")[2].startswith("readme")]
    if len(tables) != 1:
        raise InputError(f"{origin} holds {listing(names)}. Unpack it, and name one table.")
    return archive.open(tables[0]).read(MAX_BYTES + 1)


_DELIMITERS = "\t;|, "  # the first wins a tie, since the later ones also occur inside fields
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')


def _rows(lines: Sequence[str], delimiter: str, origin: str) -> Iterator[Row]:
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
            f"{origin}, line {start}: {error}. Close the quote, or remove it."
        ) from None


def _holds_row(cell: str, delimiter: str, width: int) -> bool:
    """Whether a quote has swallowed the next row, and not just the next line of a comment."""
    later = (part.split(delimiter) for part in cell.split("\n")[1:])
    return cell.count(delimiter) >= width - 1 and any(map(looks_like_data, later))


def _fit(lines: Sequence[str], delimiter: str, hints: Hints) -> float:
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
    numeric = list(map(looks_like_data, body))
    even = [
        good and len(cells) >= width and not "".join(cells[width:]).strip()
        for good, cells in zip(numeric, body)
    ]
    score = sum(numeric) + 2 * sum(even) + (header is not None) * any(numeric)
    return (width > 1) * score / len(body)


def read_delimited(lines: list[str], origin: str, hints: Hints) -> Table:
    if stated := re.fullmatch(r'"?sep=([^"\w])"?\W*', lines[0], re.I):  # Excel's own hint
        lines, delimiter = ["", *lines[1:]], stated[1]
    else:
        head = lines[(hints.line or 1) - 1 :][:HEAD]
        in_head = Hints(line=1) if hints.line else hints
        delimiter = max(_DELIMITERS, key=lambda candidate: _fit(head, candidate, in_head))
        if not _fit(head, delimiter, in_head):
            delimiter = max(_DELIMITERS[:-1], key="".join(head).count)
    if hints.line:  # what stands above it is of no concern
        lines = [""] * (hints.line - 1) + lines[hints.line - 1 :]
    return table_from_rows(list(_rows(lines, delimiter, origin)), origin, hints, delimiter)


_NO_HINTS = Hints()
_BINARY = (b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # Parquet; xlsx and ods; xls


def is_binary(url: str, options: Options) -> bool:
    with reading(url, options) as file:
        return file.read(6).startswith((*_BINARY, *MARKS, b"SQLite"))


def open_table(
    source: Url | pd.DataFrame,
    hints: Hints = _NO_HINTS,
    encoding: str | None = None,
    sheet: str | None = None,
    options: Options = None,
) -> Table:
    if is_geoframe(source):
        return _from_points(source, "The GeoDataFrame")
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return _from_frame(source, "The DataFrame")
    origin = plain_url(source)
    with reading(source, options) as file:
        if file.seek(0, io.SEEK_END) > MAX_BYTES:
            raise InputError(
                f"{origin} is over 1 GiB, the limit for samples. For a grid use read_grid."
            )
        file.seek(0)
        is_vector = is_vector_file(source, options)
        data = b"" if is_vector else unpacked(file.read(), origin)
    zipped = data.startswith(ZIP) and vector_members(zipfile.ZipFile(io.BytesIO(data)))
    if zipped or is_vector or data.startswith(b"SQLite"):
        return _from_points(read_vector(source, sheet, options, "sheet"), origin)
    if data.startswith(_BINARY):
        with refusing_damage(origin, "is damaged, or no table"):
            if data.startswith(b"PAR1"):
                return _parquet(data, origin)
            return _workbook(data, origin, hints, sheet)
    lines = decode(data, origin, encoding).split("\n")
    longest = max(lines, key=len)
    checked_line(longest, lines.index(longest) + 1, origin)
    header = Header.read(lines, origin) if hints.line is None else None
    with _collecting_nothing():
        if header:
            table = read_geoeas(lines, header, origin)
        else:
            table = read_delimited(lines, origin, hints)
    is_open = table.lines[-1] == len(lines) and not lines[-1].endswith((" ", '"'))
    return replace(table, unended=len(lines)) if is_open else table


@contextlib.contextmanager
def _collecting_nothing() -> Iterator[None]:
    """Python would search a million new rows for cycles again and again: half of all the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _from_frame(frame: pd.DataFrame, origin: str) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    if not len(frame):
        raise NoRows(f"{origin} has no rows of data.")
    names = unique_names(list(frame.columns), origin)
    columns = []
    for _, column in frame.items():
        if column.dtype.kind in "biuf":
            columns.append(column.to_numpy(float, na_value=np.nan))
        else:
            columns.append(column.astype(object).where(column.notna(), None).tolist())
    return Table(origin, names, columns, range(1, len(frame) + 1), {}, unit="row")


def _from_points(frame: pd.DataFrame, origin: str) -> Table:
    """A height that is 0 everywhere is only the format's."""
    located = point_columns(frame, origin)
    names = {"x": "geometry x", "y": "geometry y", "z": "geometry elev"}
    points = {names[axis]: along for axis, along in located.items() if axis != "z" or along.any()}
    others = (
        frame.drop(columns=frame.geometry.name) if frame.ndim == 2 else frame.index.to_frame()[[]]
    )
    table = _from_frame(pd.DataFrame(others), origin)
    every, columns = [*points, *table.names], [*points.values(), *table.columns]
    return replace(table, names=every, columns=columns, system=geoframe_system(frame), pointed=True)


def _parquet(data: bytes, origin: str) -> Table:
    file = optional("pyarrow.parquet", "parquet", "Reading Parquet").ParquetFile(io.BytesIO(data))
    if file.metadata.num_rows * file.metadata.num_columns > MAX_BYTES // 2:
        raise InputError(
            f"{origin} claims {file.metadata.num_rows:,} rows, far more than any samples."
        )
    return _from_frame(file.read().to_pandas(), origin)


def _workbook(data: bytes, origin: str, hints: Hints, sheet: str | None) -> Table:
    calamine = optional("python_calamine", "excel", "Reading a workbook")
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    if sheet is not None and sheet not in book.sheet_names:
        raise InputError(f"{origin} has no sheet {sheet!r}. {suggest(sheet, book.sheet_names)}")
    sheets = {}
    wanted = book.sheet_names if sheet is None else [sheet]
    for name in wanted:
        cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        sheets[name] = [(number, row) for number, row in enumerate(cells, 1) if filled(row)]
    tables = [
        name for name, rows in sheets.items() if any(looks_like_data(row) for _, row in rows[:HEAD])
    ]
    placed = [
        n for n in tables if any(plan_pairs(list(map(tidy, row))) for _, row in sheets[n][:HEAD])
    ]
    names = placed or tables or list(sheets)[:1]
    if len(names) > 1:
        raise InputError(
            f"{origin} has samples on the sheets {listing(names)}. ",
            advice("Choose one with {sheet}."),
        )
    return table_from_rows(sheets[names[0]], origin, hints, unit="row")
