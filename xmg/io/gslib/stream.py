"""GeoEAS files of any length, read and written a slab of rows at a time."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.core.files import Options, Url, replacing
from xmg.core.secrets import plain_url
from xmg.core.text import streaming
from xmg.io.gslib.rows_kernel import parse_rows
from xmg.io.tables.entries import fortran_number, is_blank
from xmg.io.tables.geoeas import Header, Records
from xmg.io.tables.missing import CODE
from xmg.io.tables.table import MAX_LINE

_SLAB = 2**20  # characters


@contextlib.contextmanager
def open_geoeas(url: Url, options: Options = None) -> Iterator[tuple[Header, Iterator[Array]]]:
    """The header, and the rows in slabs of (row, column). Codes such as -999 stay as they are."""
    with streaming(url, options) as file:
        header = Header.read(iter(lambda: file.readline(MAX_LINE + 1), ""), plain_url(url))
        if header is None:
            raise InputError(
                f"{plain_url(url)} is not GeoEAS: line 2 must give the number of columns."
            )
        yield header, _slabs(file, header, plain_url(url))


def _slabs(file: IO[str], header: Header, source_name: str) -> Iterator[Array]:
    width = len(header.names)
    line = header.length + 1
    rows = 0
    records = Records(width, source_name)
    while text := file.read(_SLAB) + file.readline(MAX_LINE + 1):
        slab, lines = _quickly(text, width) if records.unwrapped else (None, 0)
        if slab is None:
            lines = text.count("\n")
            records_read = records.feed(text.split("\n"), line)
            slab = np.array(
                [
                    [_number(cell, number, source_name) for cell in cells]
                    for number, cells in records_read
                ]
            )
        line = line + lines
        rows = rows + len(slab)
        if len(slab):
            yield slab
    records.finish()
    if not rows:
        raise InputError(f"{source_name} has no rows of data. Check that it is the right file.")


def _quickly(text: str, width: int) -> tuple[Array | None, int]:
    """Plain rows of numbers, or None if there is anything else; and the number of lines."""
    data = np.frombuffer(text.encode() + b"\n", np.uint8)
    numbers = np.empty(len(data) // 2)
    count, lines = parse_rows(data, width, numbers)
    return None if count < 0 else numbers[:count].reshape(-1, width).copy(), lines - 1


def _number(cell: str, line: int, source_name: str) -> float:
    number = np.nan if is_blank(cell) else fortran_number(cell)
    if number is None:
        raise InputError(f"{source_name}, line {line}: {cell[:40]!r} is no number. Correct it.")
    return number


def format_rows(slab: Array) -> Iterator[str]:
    slab = np.where(np.isnan(slab), CODE, slab)
    row = " ".join(["%.12g"] * slab.shape[1]) + "\n"
    for start in range(0, len(slab), 4096):
        part = slab[start : start + 4096]
        yield row * len(part) % tuple(part.ravel().tolist())


def write_rows(
    url: Url, title: str, names: Sequence[str], slabs: Iterable[Array], *,
    geometry: Sequence[float] = (), overwrite: bool, options: Options = None,
) -> int:  # fmt: skip
    """The file appears only when it is whole. Returns the number of rows."""
    count = " ".join(f"{number:.15g}" for number in (len(names), *geometry))
    rows = 0
    with replacing(url, overwrite, options) as scratch, scratch.open("w", encoding="utf-8") as file:
        file.writelines(" ".join(line.split()) + "\n" for line in (title, count, *names))
        for slab in slabs:
            file.writelines(format_rows(slab))
            rows += len(slab)
    return rows
