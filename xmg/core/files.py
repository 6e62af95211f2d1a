"""Paths and URLs through fsspec, with credentials kept out of every message; and their text."""

import codecs
import contextlib
import io
import os
import re
import uuid
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

import fsspec
from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem

from xmg.core.errors import InputError, XmgWarning, advice, warn
from xmg.core.secrets import plain_url, redact

Url: TypeAlias = str | os.PathLike[str]
Options: TypeAlias = Mapping[str, object] | None


@contextlib.contextmanager
def secrets_hidden(urls: Sequence[object], options: Options) -> Iterator[None]:
    """Replace an error that shows one of these secrets, in itself or in its causes."""
    try:
        yield
    except InputError as error:
        if not _shows_secrets(error, urls, options, strict=False):
            raise
        parts = [
            redact(part, urls, options, strict=False) if isinstance(part, str) else part
            for part in error.message.parts
        ]
        raise InputError(*parts) from None
    except Exception as error:
        if not _shows_secrets(error, urls, options, strict=True):
            raise
        builtin = isinstance(error, OSError) and type(error).__module__ == "builtins"
        raise (type(error) if builtin else OSError)(redact(error, urls, options)) from None


def _shows_secrets(
    error: Exception, urls: Sequence[object], options: Options, strict: bool
) -> bool:
    printed: list[BaseException] = []
    cause: BaseException | None = error
    while cause is not None and cause not in printed:
        printed.append(cause)
        cause = cause.__cause__ or (None if cause.__suppress_context__ else cause.__context__)
    text = " ".join(map(str, printed))
    return redact(text, urls, options, strict) != text


class _Discreet:
    """A remote file system whose errors show no credentials."""

    def __init__(self, system: AbstractFileSystem, url: Url, options: Options) -> None:
        self._system, self._url, self._options = system, url, options

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._system, name)
        return secrets_hidden([self._url], self._options)(member) if callable(member) else member


def is_url(url: Url) -> bool:
    return "://" in str(url)


def ending_of(url: Url) -> str:
    """Such as ".csv", in small letters."""
    return PurePosixPath(str(url).partition("?")[0]).suffix.lower()


@contextlib.contextmanager
def refusing_damage(
    origin: str, fault: str = "is damaged", remedy: str = "Save it again."
) -> Iterator[None]:
    """Each library has its own kinds of error for a damaged file. All are bad input."""
    try:
        yield
    except (InputError, XmgWarning):
        raise
    except Exception as error:
        raise InputError(f"{origin} {fault} ({error}). {remedy}") from None


@contextlib.contextmanager
def refusing_undecodable(origin: str) -> Iterator[None]:
    """For work that may be tried again: a failure of the disk or the network stays what it is."""
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, ValueError, EOFError, zlib.error) as error:
        raise InputError(
            f"{origin} is damaged ({error}). Copy it again, or run the job that made it."
        ) from None


def resolve(url: Url, options: Options = None) -> tuple[AbstractFileSystem, str]:
    """The file system and the path in it."""
    if not isinstance(url, str | os.PathLike):
        raise InputError(f"Expected a path or a URL, not a {type(url).__name__}.")
    if not is_url(url):
        return LocalFileSystem(), Path(url).expanduser().absolute().as_posix()
    try:
        # A cached listing would hide what workers and other jobs write.
        system, path = fsspec.core.url_to_fs(str(url), **{**uncached(url), **(options or {})})
    except (ImportError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot open {url} ({redact(error, [url], options)}). "
            "S3 needs the 's3' extra and GCS the 'gcs' extra."
        ) from None
    except OSError as error:  # some file systems connect at once
        raise OSError(redact(f"Cannot open {url}: {error}", [url], options)) from None
    return (system if is_local(system) else _Discreet(system, url, options)), path.rstrip("/")


def uncached(url: Url) -> dict[str, bool]:
    listed = ("s3://", "s3a://", "gs://", "gcs://", "az://", "abfs://")
    return {"use_listings_cache": False} if str(url).startswith(listed) else {}


def is_local(system: AbstractFileSystem) -> bool:
    return isinstance(system, LocalFileSystem)


@contextlib.contextmanager
def reading(url: Url, options: Options = None) -> Iterator[IO[bytes]]:
    system, path = resolve(url, options)
    try:
        file = system.open(path, "rb")
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{url} does not exist. Check the name and the folder.") from None
    except IsADirectoryError:
        raise InputError(f"{url} is a folder. Name a file.") from None
    except PermissionError:
        raise InputError(f"{url} may not be read. Check your access to it.") from None
    with secrets_hidden([url], options), file:
        yield file


def refuse_existing(url: Url, overwrite: bool, options: Options = None) -> None:
    system, path = resolve(url, options)
    if system.isdir(path):
        raise InputError(f"{url} is a folder. Name a file.")
    if not overwrite and system.exists(path):
        raise InputError(
            f"{url} exists. ", advice("Choose another name, or pass {overwrite}.", overwrite=True)
        )


_SIDE_FILES = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr")


@contextlib.contextmanager
def replacing(url: Url, overwrite: bool, options: Options = None) -> Iterator[Path]:
    """A local scratch file, which takes the place of `url` only if the block succeeds.

    A raster's side files go with it, and those of the earlier one are removed.
    """
    import tempfile

    refuse_existing(url, overwrite, options)
    system, path = resolve(url, options)
    folder = Path(path).parent if is_local(system) else Path(tempfile.gettempdir())
    folder.mkdir(parents=True, exist_ok=True)
    scratch = folder / f".xmg-{uuid.uuid4().hex}{Path(path).suffix}"
    try:
        yield scratch
        endings = ["", *(ending for ending in _SIDE_FILES if Path(f"{scratch}{ending}").exists())]
        for stale in side_files(path):
            if system.exists(stale):
                system.rm_file(stale)
        for ending in endings:
            if is_local(system):
                Path(f"{scratch}{ending}").replace(path + ending)
            else:
                system.put_file(f"{scratch}{ending}", path + ending)
    finally:
        for ending in ("", *_SIDE_FILES):
            Path(f"{scratch}{ending}").unlink(missing_ok=True)


def side_files(name: str) -> list[str]:
    """Those in which GDAL may keep a raster's overviews, statistics, mask or coordinate system."""
    is_raster = name.lower().endswith((".tif", ".tiff", ".nc"))
    return [name + ending for ending in _SIDE_FILES if is_raster]


def write_text(url: Url, text: str, overwrite: bool, options: Options = None) -> None:
    with replacing(url, overwrite, options) as scratch:
        scratch.write_bytes(text.encode())


_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]
_HEAD = 2**16


def _encoding(data: bytes, origin: str, whole: bool) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even = data[:4096:2].count(0)
    odd = data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in data.rstrip(b"\0"):
        raise InputError(f"{origin} is not text. Save it as CSV, in UTF-8.")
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
    remedy = advice("If names look wrong, save it as UTF-8, or for samples pass {encoding}.")
    warn(f"{origin} is not UTF-8, and was read as {name}. Numbers are unaffected. ", remedy)
    return name


def _undecodable(origin: str, error: Exception) -> InputError:
    return InputError(f"{origin} cannot be read as text ({error}). Save it again as UTF-8.")


def decode(data: bytes, origin: str, encoding: str | None = None) -> str:
    """Text with plain line ends, and no byte-order mark or final Ctrl-Z."""
    try:
        text = data.decode(encoding or _encoding(data, origin, True))
    except (UnicodeError, LookupError) as error:
        raise _undecodable(origin, error) from None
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
