"""GeoEAS files of any length, read and written a slab of rows at a time."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

import numpy as np

from xmg.compute.jit import inline, kernel
from xmg.compute.simd import address
from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.core.files import Options, Url, replacing, streaming
from xmg.core.secrets import plain_url
from xmg.io.tables.entries import CODE, fortran_number, is_blank
from xmg.io.tables.geoeas import Header, Records
from xmg.io.tables.table import MAX_LINE
from xmg.io.truncation import check_last_number

_POWERS = np.array([float(f"1e{power}") for power in range(280)])
_ZERO, _PLUS, _MINUS, _POINT, _NEWLINE = b"0+-.\n"
_SPACES, _EXPONENTS = tuple(b" \t"), tuple(b"eEdD")


@inline
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _ZERO + 9


@inline
def _digits(text: Any, start: int, whole: int) -> tuple[int, int, int]:
    """`whole` with the digits appended that it has room for; their number; and where all end."""
    at = start
    while _is_digit(text[at]) and whole < 10**17:
        whole, at = 10 * whole + (text[at] - _ZERO), at + 1
    kept = at - start
    while _is_digit(text[at]):
        at += 1
    return whole, kept, at


@inline
def _scan_number(text: Any, at: int) -> tuple[float, int]:
    """The number that starts at `at`, or NaN, and where it ends. Exact up to 15 digits."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += text[at] in (_PLUS, _MINUS)
    whole, kept, end = _digits(text, at, 0)
    power, digits, at = end - at - kept, end > at, end
    if text[at] == _POINT:
        whole, kept, end = _digits(text, at + 1, whole)
        power, digits, at = power - kept, digits or kept > 0, end
    if text[at] in _EXPONENTS:
        direction, exponent = -1 if text[at + 1] == _MINUS else 1, 0
        at += 1 + (text[at + 1] in (_PLUS, _MINUS))
        digits &= _is_digit(text[at])
        while _is_digit(text[at]):
            exponent, at = min(10 * exponent + (text[at] - _ZERO), 10**9), at + 1
        power += direction * exponent
    if not digits or abs(power) >= len(_POWERS):
        return np.nan, at
    return sign * (whole * _POWERS[power] if power > 0 else whole / _POWERS[-power]), at


@kernel
def parse_rows(data: Array, width: int, out: Array) -> tuple[int, int]:
    """Fill `out` from bytes that end with a newline. Returns the counts of numbers and newlines.

    The first is -1 unless every line is blank, or holds `width` numbers between spaces.
    """
    at = count = in_row = lines = 0
    text = address(data)  # every scan stops at the last newline
    while at < len(data):
        while text[at] in _SPACES:
            at += 1
        if text[at] == _NEWLINE:
            if in_row and in_row != width:
                return -1, 0
            at, in_row, lines = at + 1, 0, lines + 1
        else:
            value, at = _scan_number(text, at)
            if value != value or not (text[at] in _SPACES or text[at] == _NEWLINE):
                return -1, 0
            out[count] = value
            count, in_row = count + 1, in_row + 1
    return count, lines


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


def _slabs(file: IO[str], header: Header, origin: str) -> Iterator[Array]:
    width = len(header.names)
    line = header.length + 1
    rows = 0
    tail = ""
    records = Records(width, origin)
    while text := file.read(_SLAB) + file.readline(MAX_LINE + 1):
        slab, lines = _quickly(text, width) if records.unwrapped else (None, 0)
        if slab is None:
            lines = text.count("\n")
            records_read = records.feed(text.split("\n"), line)
            slab = np.array([[_number(c, n, origin) for c in cells] for n, cells in records_read])
        tail = text
        line = line + lines
        rows = rows + len(slab)
        if len(slab):
            yield slab
    records.finish()
    check_last_number(tail, origin, width)
    if not rows:
        raise InputError(f"{origin} has no rows of data. Check that it is the right file.")


def _quickly(text: str, width: int) -> tuple[Array | None, int]:
    """Plain rows of numbers, or None if there is anything else; and the number of lines."""
    data = np.frombuffer(text.encode() + b"\n", np.uint8)
    numbers = np.empty(len(data) // 2)
    count, lines = parse_rows(data, width, numbers)
    return None if count < 0 else numbers[:count].reshape(-1, width).copy(), lines - 1


def _number(cell: str, line: int, origin: str) -> float:
    number = np.nan if is_blank(cell) else fortran_number(cell)
    if number is None:
        raise InputError(f"{origin}, line {line}: {cell[:40]!r} is no number. Correct it.")
    return number


def format_rows(slab: Array) -> Iterator[str]:
    slab = np.where(np.isnan(slab), CODE, slab)
    row = " ".join(["%.12g"] * slab.shape[1]) + "\n"
    for start in range(0, len(slab), 4096):
        part = slab[start : start + 4096]
        yield row * len(part) % tuple(part.ravel().tolist())


def write_rows(
    url: Url, title: str, names: Sequence[str], slabs: Iterable[Array],
    geometry: Sequence[float] = (), *, overwrite: bool, options: Options = None,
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
