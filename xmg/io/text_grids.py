"""Checks a grid that is text. GDAL reads a word as 0, and passes over values that are too many."""

import re
from typing import IO

from xmg.core.errors import InputError
from xmg.io.truncation import TAIL, check_last_number

DRIVERS = ("AAIGrid", "GRASSASCIIGrid", "GSAG", "ZMap", "GXF")
MARK = re.compile(rb"\s*(DSAA|ncols)\b", re.I)

# The headers of those whose values stand apart, one a cell.
_HEADERS = {
    "AAIGrid": re.compile(rb"(\s*(?!nan|null|inf)[a-z_]+\s+\S+)+", re.I),
    "GRASSASCIIGrid": re.compile(rb"(\s*[a-z]+ ?:\s*\S+)+", re.I),
    "GSAG": re.compile(rb"(\s*\S+){9}"),
}
_BLANKS = re.compile(rb"nan|null|inf(inity)?|\*|\x1a", re.I)
_IN_NUMBERS = b"0123456789.,+-eE \t\r\n"
_SLAB = 2**22  # bytes


def check_text_grid(file: IO[bytes], driver: str, cells: int, origin: str) -> None:
    size = file.seek(0, 2)
    if size < cells and driver != "GXF":  # which may be compressed
        raise InputError(
            f"{origin} claims {cells:,} cells in {size:,} bytes. It is cut short, or its header is "
            "wrong. Export it again."
        )
    file.seek(max(size - TAIL, 0))
    tail = file.read()
    file.seek(0)
    if driver in _HEADERS and (header := _HEADERS[driver].match(file.read(TAIL))):
        file.seek(header.end())
        if (count := _count_values(file, origin)) != cells:
            raise InputError(
                f"{origin} has {count:,} values for {cells:,} cells. It is cut short, or its "
                "header is wrong. Export it again."
            )
    check_last_number(tail.decode("latin-1"), origin)


def _count_values(file: IO[bytes], origin: str) -> int:
    count = 0
    while slab := file.read(_SLAB) + file.readline():
        words = slab.replace(b"\x1a", b"").split()
        count += len(words)
        if slab.translate(None, _IN_NUMBERS):
            for word in set(words):
                if _BLANKS.sub(b"", word).translate(None, _IN_NUMBERS):
                    raise InputError(
                        f"{origin} holds {word[:40].decode('latin-1')!r}, which is no number. "
                        "Correct it, or write the code for no data there."
                    )
    return count
