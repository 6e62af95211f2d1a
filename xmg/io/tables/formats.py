"""Opens a table of any format, which it tells by the content."""

import contextlib
import gc
import io
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from xmg.core.errors import InputError, Option, listing, optional, suggest
from xmg.core.files import Options, reading
from xmg.core.secrets import plain_url
from xmg.core.text import decode
from xmg.io.tables.archives import MARKS, MAX_BYTES, ZIP, members, unpacked
from xmg.io.tables.column_names import plan_pairs
from xmg.io.tables.delimited import read_delimited
from xmg.io.tables.geoeas import Header, read_geoeas
from xmg.io.tables.remarks import filled, looks_like_data
from xmg.io.tables.rows import HEAD, table_from_rows
from xmg.io.tables.table import NoRows, Table, checked_line, tidy, unique_names
from xmg.io.vectors import is_vector_file, read_vector
from xmg.space.reprojection import frame_system, is_geoframe, point_columns

_BINARY = (b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # Parquet; xlsx and ods; xls


def is_binary(url: str, options: Options) -> bool:
    with reading(url, options) as file:
        return file.read(6).startswith((*_BINARY, *MARKS, b"SQLite"))


def open_table(
    source: Any,
    hints: Sequence[Any] = (),
    encoding: str | None = None,
    sheet: Any = None,
    options: Options = None,
) -> Table:
    """`hints` are names that the header is known to hold."""
    if is_geoframe(source):
        return _from_points(source, "The GeoDataFrame")
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return _from_frame(source, "The DataFrame")
    source_name = plain_url(source)
    with reading(source, options) as file:
        if file.seek(0, io.SEEK_END) > MAX_BYTES:
            raise InputError(
                f"{source_name} is over 1 GiB, the limit for samples. For a grid use read_grid."
            )
        file.seek(0)
        data = b"" if is_vector_file(source) else unpacked(file.read(), source_name)
    zipped = data.startswith(ZIP) and any(name.lower().endswith(".shp") for name in members(data))
    if zipped or is_vector_file(source) or data.startswith(b"SQLite"):
        return _from_points(read_vector(source, sheet, options, "sheet"), source_name)
    if data.startswith(_BINARY):
        try:
            return (
                _parquet(data, source_name)
                if data.startswith(b"PAR1")
                else _workbook(data, source_name, hints, sheet)
            )
        except InputError:
            raise
        except Exception as error:  # each library has its own kinds of error for a damaged file
            raise InputError(
                f"{source_name} is damaged, or no table ({error}). Save it again."
            ) from None
    lines = decode(data, source_name, encoding).split("\n")
    longest = max(lines, key=len)
    checked_line(longest, lines.index(longest) + 1, source_name)
    header = Header.read(lines, source_name)
    with _collecting_nothing():
        return (
            read_geoeas(lines, header, source_name)
            if header
            else read_delimited(lines, source_name, hints)
        )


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


def _from_frame(frame: Any, source_name: str) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    if not len(frame):
        raise NoRows(f"{source_name} has no rows of data.")
    names = unique_names(list(frame.columns), source_name)
    columns = []
    for _, column in frame.items():
        if column.dtype.kind in "biuf":
            columns.append(column.to_numpy(float, na_value=np.nan))
        else:
            columns.append(column.astype(object).where(column.notna(), None).tolist())
    return Table(source_name, names, columns, range(1, len(frame) + 1), {}, unit="row")


def _from_points(frame: Any, source_name: str) -> Table:
    """A height that is 0 everywhere is only the format's."""
    located = point_columns(frame, source_name)
    names = {"x": "geometry x", "y": "geometry y", "z": "geometry elev"}
    points = {
        names[axis]: column for axis, column in located.items() if axis != "z" or column.any()
    }
    others = (
        frame.drop(columns=frame.geometry.name) if frame.ndim == 2 else frame.index.to_frame()[[]]
    )
    table = _from_frame(pd.DataFrame(others), source_name)
    return replace(
        table,
        names=[*points, *table.names],
        columns=[*points.values(), *table.columns],
        system=frame_system(frame),
        pointed=True,
    )


def _parquet(data: bytes, source_name: str) -> Table:
    file = optional("pyarrow.parquet", "parquet", "Reading Parquet").ParquetFile(io.BytesIO(data))
    if file.metadata.num_rows * file.metadata.num_columns > MAX_BYTES // 2:
        raise InputError(
            f"{source_name} claims {file.metadata.num_rows:,} rows, far more than any samples."
        )
    return _from_frame(file.read().to_pandas(), source_name)


def _workbook(data: bytes, source_name: str, hints: Sequence[Any], sheet: Any) -> Table:
    calamine = optional("python_calamine", "excel", "Reading a workbook")
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    if sheet is not None and sheet not in book.sheet_names:
        raise InputError(
            f"{source_name} has no sheet {sheet!r}. {suggest(sheet, book.sheet_names)}"
        )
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
            f"{source_name} has samples on the sheets {listing(names)}. Choose one with ",
            Option("sheet"),
            ".",
        )
    return table_from_rows(sheets[names[0]], source_name, hints, unit="row")
