"""A table that is compressed, or alone in a zip file."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import PurePosixPath

from xmg.core.errors import InputError, listing

MAX_BYTES = 2**30
ZIP = b"PK\x03\x04"

_OPENERS = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
MARKS = (ZIP, *_OPENERS)
_WORKBOOK = {"[Content_Types].xml", "mimetype"}
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)


def members(data: bytes) -> list[str]:
    """Those of a zip file, without what archivers add."""
    names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    hidden = (".", "__MACOSX")
    return [
        name
        for name in names
        if not name.endswith("/")
        and not any(p.startswith(hidden) for p in PurePosixPath(name).parts)
    ]


def unpacked(data: bytes, source_name: str) -> bytes:
    """Anything else is returned as it is: a workbook and a zipped shapefile too."""
    try:
        content = _unpacked(data, source_name)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{source_name} is damaged, or no table ({error}). Save it again."
        ) from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{source_name} unpacks to over 1 GiB, the limit for samples.")
    return content


def _unpacked(data: bytes, source_name: str) -> bytes:
    for mark, opener in _OPENERS.items():
        if data.startswith(mark):
            return opener(io.BytesIO(data)).read(MAX_BYTES + 1)  # type: ignore[operator]
    if not data.startswith(ZIP):
        return data
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise InputError(f"{source_name} unpacks to over 1 GiB, the limit for samples.")
    names = members(data)
    if _WORKBOOK & set(names) or any(name.lower().endswith(".shp") for name in names):
        return data
    tables = [name for name in names if not name.lower().rpartition("/")[2].startswith("readme")]
    if len(tables) != 1:
        raise InputError(f"{source_name} holds {listing(names)}. Unpack it, and name one table.")
    return archive.open(tables[0]).read(MAX_BYTES + 1)
