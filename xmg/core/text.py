"""Text for people: files that they edit, and round numbers and sizes that they read."""

import codecs
import contextlib
import io
import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from xmg.core.errors import InputError, Option, warn
from xmg.core.files import Options, Url, reading
from xmg.core.secrets import plain_url

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]
_HEAD = 2**16


def _encoding(data: bytes, source_name: str, whole: bool) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even = data[:4096:2].count(0)
    odd = data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in data.rstrip(b"\0"):
        raise InputError(f"{source_name} is not text. Save it as CSV, in UTF-8.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data, whole)
        return "utf-8"
    except UnicodeDecodeError:
        pass
    # Western text has its accents one or two at a time, and is too sparse for statistics.
    name = "cp1252"
    if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data):
        from charset_normalizer import from_bytes

        best = from_bytes(data, cp_isolation=_CODE_PAGES).best()
        name = best.encoding if best else "latin-1"
    warn(
        f"{source_name} is not UTF-8, and was read as {name}. Numbers are unaffected. If names "
        "look "
        "wrong, save it as UTF-8, or for samples pass ",
        Option("encoding"),
        ".",
    )
    return name


def _undecodable(source_name: str, error: Exception) -> InputError:
    return InputError(f"{source_name} cannot be read as text ({error}). Save it again as UTF-8.")


def decode(data: bytes, source_name: str, encoding: str | None = None) -> str:
    """Text with plain line ends, and no byte-order mark or final Ctrl-Z."""
    try:
        text = data.decode(encoding or _encoding(data, source_name, True))
    except (UnicodeError, LookupError) as error:
        raise _undecodable(source_name, error) from None
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return re.sub(r"\x1a\s*\Z", "", text.lstrip("\ufeff").rstrip("\0"))


def read_text(url: Url, options: Options = None, limit: int = 2**30) -> str:
    with reading(url, options) as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise InputError(
            f"{plain_url(url)} is over {limit:,} bytes. Check that it is the right file."
        )
    return decode(data, plain_url(url))


@contextlib.contextmanager
def streaming(url: Url, options: Options = None) -> Iterator[IO[str]]:
    """A file too large to hold, as text."""
    with reading(url, options) as file:
        encoding = _encoding(file.read(_HEAD), plain_url(url), False)
        file.seek(0)
        try:
            yield io.TextIOWrapper(file, encoding)  # type: ignore[type-var]
        except UnicodeError as error:
            raise _undecodable(plain_url(url), error) from None


def size_text(count: float) -> str:
    """A number of bytes."""
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


_ROUND = np.array([1, 2, 2.5, 5, 10])


def round_step(length: float) -> float:
    """The nearest of 1, 2, 2.5 and 5, times a power of ten."""
    candidates = _ROUND * 10.0 ** np.floor(np.log10(length))
    nearest = candidates[np.abs(np.log(candidates / length)).argmin()]
    return float(f"{nearest:.3g}")
