"""Paths and URLs through fsspec, with credentials kept out of every message."""

import contextlib
import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, TypeAlias

import fsspec
from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem

from xmg.core.errors import InputError, Option
from xmg.core.secrets import redact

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
            f"{url} exists. Choose another name, or pass ", Option("overwrite", True), "."
        )


@contextlib.contextmanager
def replacing(url: Url, overwrite: bool, options: Options = None) -> Iterator[Path]:
    """A local scratch file, which takes the place of `url` only if the block succeeds."""
    import tempfile

    refuse_existing(url, overwrite, options)
    system, path = resolve(url, options)
    folder = Path(path).parent if is_local(system) else Path(tempfile.gettempdir())
    folder.mkdir(parents=True, exist_ok=True)
    scratch = folder / f".xmg-{uuid.uuid4().hex}{Path(path).suffix}"
    try:
        yield scratch
        if is_local(system):
            scratch.replace(path)
        else:
            system.put_file(str(scratch), path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(url: Url, text: str, overwrite: bool, options: Options = None) -> None:
    with replacing(url, overwrite, options) as scratch:
        scratch.write_bytes(text.encode())
