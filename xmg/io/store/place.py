"""A folder on any file system, with the few operations that a store needs."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from xmg.core.files import Options, Url, is_local, redact, resolve, uncached

PARTIAL = ".partial"  # how a file ends while Zarr, or this module, is writing it


@dataclass(frozen=True)
class Place:
    """A URL and options, not a connection, so that it can go to another process."""

    url: str
    options: Options = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, url: Url, options: Options = None) -> "Place":
        system, path = resolve(url, options)
        return (
            cls(os.path.realpath(path), None)
            if is_local(system)
            else cls(str(url).rstrip("/"), options)
        )

    def __truediv__(self, key: str) -> "Place":
        return Place(f"{self.url}/{key}", self.options)

    def __str__(self) -> str:
        return redact(self.url)

    def _resolved(self) -> tuple[Any, str]:
        return resolve(self.url, self.options)

    def store(self, read_only: bool = False) -> Any:
        from zarr.storage import FsspecStore, LocalStore

        if is_local(self._resolved()[0]):
            return LocalStore(self.url, read_only=read_only)
        options = {**uncached(self.url), **(self.options or {})}
        return FsspecStore.from_url(self.url, options, read_only=read_only)

    def read(self) -> bytes | None:
        system, path = self._resolved()
        try:
            return system.cat_file(path)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, data: bytes) -> None:
        """All at once: no reader sees a part."""
        system, path = self._resolved()
        if is_local(system):
            self._swap_in(lambda scratch: scratch.write_bytes(data))
        else:
            system.pipe_file(path, data)

    def _swap_in(self, make: Any) -> None:
        scratch = Path(f"{self.url}.{uuid.uuid4().hex}{PARTIAL}")
        scratch.parent.mkdir(parents=True, exist_ok=True)
        try:
            make(scratch)
            scratch.replace(self.url)
        finally:
            scratch.unlink(missing_ok=True)

    def copy_to(self, other: "Place") -> None:
        system, path = self._resolved()
        if not is_local(system):
            system.cp_file(path, other._resolved()[1])
            return

        def link(scratch: Path) -> None:
            try:
                os.link(path, scratch)
            except OSError:
                shutil.copyfile(path, scratch)

        other._swap_in(link)

    def is_file(self) -> bool:
        system, path = self._resolved()
        return bool(system.isfile(path))

    def entries(self) -> list[str]:
        system, path = self._resolved()
        try:
            found = os.listdir(path) if is_local(system) else system.ls(path, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(
            name.rstrip("/").rsplit("/", 1)[-1] for name in found if name.rstrip("/") != path
        )

    def files(self) -> dict[str, Any]:
        """Every file below, with what changes if it is rewritten."""
        system, path = self._resolved()
        return stamps(system, path)

    def remove(self, keys: Iterable[str] = ("",)) -> None:
        """Files, which may be gone already."""
        system, path = self._resolved()
        paths = [f"{path}/{key}".rstrip("/") for key in keys]
        if getattr(system, "async_impl", False) and len(paths) > 1:
            system.rm(paths)  # in batches
            return
        for each in paths:
            with contextlib.suppress(FileNotFoundError):
                system.rm_file(each)

    def prune(self) -> None:
        """Remove the empty folders that a local disk keeps."""
        if "://" in self.url:
            return
        for folder, _, _ in os.walk(self.url, topdown=False):
            with contextlib.suppress(OSError):
                os.rmdir(folder)


def stamps(system: Any, path: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if is_local(system):
        for file in (Path(folder, name) for folder, _, names in os.walk(path) for name in names):
            with contextlib.suppress(FileNotFoundError):  # another job may be at work here
                status = file.stat()
                found[file.relative_to(path).as_posix()] = status.st_size, status.st_mtime_ns
        return found
    for name, info in system.find(path, detail=True).items():
        marks = ("size", "ETag", "etag", "md5Hash", "mtime", "created")
        found[name.lstrip("/").removeprefix(path.lstrip("/")).lstrip("/")] = tuple(
            str(info.get(mark)) for mark in marks
        )
    return found
