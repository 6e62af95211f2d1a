"""Paths and URLs through fsspec, with credentials kept out of every message."""

import contextlib
import os
import re
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any, TypeAlias

import fsspec
from fsspec.implementations.local import LocalFileSystem

from xmg.core.errors import InputError

Url: TypeAlias = str | os.PathLike[str]
Options: TypeAlias = Mapping[str, object] | None

_SECRET_NAME = re.compile(r"key|secret|token|passw|credential|auth|connection_string", re.I)
_secrets: set[str] = set()


def redact(text: object) -> str:
    """The text without passwords, URL signatures or secrets seen in storage options."""
    clean = re.sub(r"(?<=://)[^/\s@]+@", "", str(text))
    clean = re.sub(r"(://[^\s?]+)\?[^\s'\"]*", r"\1", clean)
    for secret in sorted(_secrets, key=len, reverse=True):
        clean = clean.replace(secret, "***")
    return clean


def without_secrets(options: Options) -> dict[str, Any]:
    """The options that are safe to save. The others are hidden by `redact` from now on."""
    safe: dict[str, Any] = {}
    for name, value in (options or {}).items():
        if _SECRET_NAME.search(name) or name == "headers":
            hidden = value.values() if isinstance(value, Mapping) else [value]
            _secrets.update(item for item in hidden if isinstance(item, str) and len(item) > 3)
        elif isinstance(value, Mapping):
            safe[name] = without_secrets(value)
        else:
            safe[name] = redact(value) if isinstance(value, str) else value
    return safe


def is_url(url: Url) -> bool:
    return "://" in str(url)


def resolve(url: Url, options: Options = None) -> tuple[Any, str]:
    """The file system and the path in it."""
    if not isinstance(url, str | os.PathLike):
        raise InputError(f"Expected a path or a URL, not a {type(url).__name__}.")
    without_secrets(options)
    if not is_url(url):
        return LocalFileSystem(), Path(url).expanduser().absolute().as_posix()
    for login, password in re.findall(r"://([^/\s@:]*:([^/\s@]+))@", str(url)):
        without_secrets({"auth": login, "password": password})  # libraries quote parts of a URL
    try:
        # A cached listing would hide what workers and other jobs write.
        system, path = fsspec.core.url_to_fs(str(url), **{**uncached(url), **(options or {})})
    except (ImportError, ValueError, TypeError) as error:
        raise InputError(
            redact(f"Cannot open {url} ({error}). S3 needs the 's3' extra and GCS the 'gcs' extra.")
        ) from None
    return system, path.rstrip("/")


def uncached(url: Url) -> dict[str, bool]:
    listed = ("s3://", "s3a://", "gs://", "gcs://", "az://", "abfs://")
    return {"use_listings_cache": False} if str(url).startswith(listed) else {}


def is_local(system: Any) -> bool:
    return isinstance(system, LocalFileSystem)


@contextlib.contextmanager
def reading(url: Url, options: Options = None) -> Iterator[IO[bytes]]:
    system, path = resolve(url, options)
    try:
        file = system.open(path, "rb")
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(redact(f"{url} does not exist. Check the name and the folder.")) from None
    except IsADirectoryError:
        raise InputError(redact(f"{url} is a folder. Name a file.")) from None
    except PermissionError:
        raise InputError(redact(f"{url} may not be read. Check your access to it.")) from None
    with file:
        yield file


def refuse_existing(url: Url, overwrite: bool, options: Options = None) -> None:
    system, path = resolve(url, options)
    if system.isdir(path):
        raise InputError(redact(f"{url} is a folder. Name a file."))
    if not overwrite and system.exists(path):
        raise InputError(
            redact(f"{url} exists. Choose another name, or pass overwrite=True (--overwrite).")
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
