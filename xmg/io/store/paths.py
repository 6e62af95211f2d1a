"""A folder on any file system, with the few operations that a store needs."""

import contextlib
import os
import re
import shutil
import threading
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import locket
from fsspec import AbstractFileSystem
from zarr.storage import FsspecStore, LocalStore

from xmg.core.files import Options, Url, is_local, resolve, secrets_hidden, uncached
from xmg.core.secrets import plain_url

PARTIAL = ".partial"  # how a file ends while Zarr, or this module, is writing it

_PATTERN = re.compile(r"[\[*?]")  # fsspec's rm takes a path with one of these for a glob
_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_TRIES = 5
_LARGEST_PUT = 2**31
_LOST_RACE = re.compile("PreconditionFailed|ConditionalRequestConflict")
_SWAPPING = threading.Lock()  # for any other file system, which only keeps one process in order


class _RemoteStore(FsspecStore):
    """Takes each key for a name, never a pattern; and its errors show no credentials."""

    async def delete(self, key: str) -> None:
        with (
            secrets_hidden([self.path], self.fs.storage_options),
            contextlib.suppress(FileNotFoundError),
        ):
            await self.fs._rm_file(f"{self.path}/{key}")

    async def get(self, *arguments: Any, **options: Any) -> Any:
        with secrets_hidden([self.path], self.fs.storage_options):
            return await super().get(*arguments, **options)

    async def set(self, *arguments: Any, **options: Any) -> None:
        with secrets_hidden([self.path], self.fs.storage_options):
            await super().set(*arguments, **options)


@dataclass(frozen=True)
class StorePath:
    """A URL and options, not a connection, so that it can go to another process."""

    url: str
    options: Options = field(default=None, compare=False, repr=False)
    below: str = ""  # a path under the URL; apart from it, so that no name is read as URL syntax

    @classmethod
    def of(cls, url: Url, options: Options = None) -> "StorePath":
        system, path = resolve(url, options)
        if is_local(system):
            return cls(os.path.realpath(path))
        return cls(str(url).rstrip("/"), options)

    def __truediv__(self, key: str) -> "StorePath":
        return StorePath(self.url, self.options, f"{self.below}/{key}")

    def __str__(self) -> str:
        return plain_url(self.url) + self.below

    def resolved(self) -> tuple[Any, str]:
        system, path = resolve(self.url, self.options)
        return system, path + self.below

    def store(self, read_only: bool = False) -> Any:
        system, path = self.resolved()
        if is_local(system):
            return LocalStore(path, read_only=read_only)
        options = {**uncached(self.url), **(self.options or {})}
        return _RemoteStore.from_url(self.url + self.below, options, read_only=read_only)

    def read(self) -> bytes | None:
        system, path = self.resolved()
        try:
            return system.cat_file(path)
        except _ABSENT:
            return None

    def write(self, data: bytes) -> None:
        """All at once: no reader sees a part."""
        system, path = self.resolved()
        if is_local(system):
            _swap_in(path, lambda scratch: scratch.write_bytes(data))
        else:
            system.pipe_file(path, data)

    def swap(self, expected: bytes | None, data: bytes, lock: "StorePath") -> bool:
        """Write it only if it holds `expected`, or for None if it is absent; and say if it did.

        S3 checks that itself. On a disk the file `lock` does, which a killed process lets go.
        """
        system, _ = self.resolved()
        if "s3" in system.protocol:
            return self._swap_on_s3(expected, data)
        guard: Any = _SWAPPING
        if is_local(system):
            Path(lock.resolved()[1]).parent.mkdir(parents=True, exist_ok=True)
            guard = locket.lock_file(lock.resolved()[1])
        with guard:
            if is_unchanged := self.read() == expected:
                self.write(data)
        return is_unchanged

    def _swap_on_s3(self, expected: bytes | None, data: bytes) -> bool:
        system, path = self.resolved()
        condition = {"IfNoneMatch": "*"}
        try:
            if expected is not None:  # before reading, so that it is never the newer of the two
                condition = {"IfMatch": system.info(path, refresh=True)["ETag"]}
            if self.read() != expected:
                return False
            # In one part, since only the last request of several would carry the condition.
            system.pipe_file(path, data, chunksize=_LARGEST_PUT, **condition)
        except OSError as error:
            if isinstance(error, FileNotFoundError) or _LOST_RACE.search(repr(error.__cause__)):
                return False
            raise
        return True

    def copy_to(self, other: "StorePath") -> None:
        system, path = self.resolved()
        if not is_local(system):
            system.cp_file(path, other.resolved()[1])
            return

        def link(scratch: Path) -> None:
            try:
                os.link(path, scratch)
            except OSError:
                shutil.copyfile(path, scratch)

        _swap_in(other.resolved()[1], link)

    def is_file(self) -> bool:
        system, path = self.resolved()
        return bool(system.isfile(path))

    def entries(self) -> list[str]:
        system, path = self.resolved()
        try:
            listed = os.listdir(path) if is_local(system) else system.ls(path, detail=False)
        except _ABSENT:
            return []
        names = (name.rstrip("/") for name in listed)
        return sorted(name.rsplit("/", 1)[-1] for name in names if name != path)

    def files(self, partial: bool = False) -> dict[str, Any]:
        """The `stamps` of the files below."""
        return stamps(*self.resolved(), partial)

    def keys(self) -> list[str]:
        """Those of `files`, which are quicker to list alone."""
        system, path = self.resolved()
        if not is_local(system):
            return list(self.files())
        walk = os.walk(path, followlinks=True)
        folders = ((Path(folder).relative_to(path).as_posix(), names) for folder, _, names in walk)
        return [f"{at}/{name}".removeprefix("./") for at, names in folders for name in names]

    def remove(self, keys: Iterable[str] = ("",)) -> None:
        """Files, which may be gone already. S3 can fail to delete one in silence: look again."""
        system, path = self.resolved()
        paths = [f"{path}/{key}".rstrip("/") for key in keys]
        in_batches = getattr(system, "async_impl", False) and len(paths) > 1
        if in_batches and not any(map(_PATTERN.search, paths)):
            system.rm(paths)
            return

        def remove(file: str) -> None:
            with contextlib.suppress(*_ABSENT):
                system.rm_file(file)

        with ThreadPoolExecutor(16 if in_batches else 1) as pool:
            list(pool.map(remove, paths))

    def prune(self) -> None:
        """Remove the empty folders that a local disk keeps."""
        system, path = self.resolved()
        if not is_local(system):
            return
        for folder, _, _ in os.walk(path, topdown=False):
            with contextlib.suppress(OSError):
                os.rmdir(folder)

    def free_bytes(self) -> int | None:
        """None for object storage."""
        system, path = self.resolved()
        if not is_local(system):
            return None
        nearest = next(folder for folder in (Path(path), *Path(path).parents) if folder.exists())
        return shutil.disk_usage(nearest).free


def _swap_in(path: str, make: Callable[[Path], object]) -> None:
    scratch = Path(f"{path}.{uuid.uuid4().hex}{PARTIAL}")
    for tries_left in reversed(range(_TRIES)):
        try:
            scratch.parent.mkdir(parents=True, exist_ok=True)
            make(scratch)
            scratch.replace(path)
            return
        except (FileNotFoundError, FileExistsError):  # a twin pruned the new, empty folder
            if not tries_left:
                raise
        finally:
            with contextlib.suppress(*_ABSENT):
                scratch.unlink()


def stamp(file: str | Path) -> tuple[int, int, int]:
    """A local file's size, the time of its last write, and that of any change to it."""
    status = os.stat(file)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def stamps(system: AbstractFileSystem, path: str, partial: bool = False) -> dict[str, Any]:
    """For each file below `path`: its size, and then what changes if it is rewritten.

    Files that are still being written count only with `partial`.
    """
    marks_by_key = _local_stamps(path) if is_local(system) else _remote_stamps(system, path)
    return {key: mark for key, mark in marks_by_key.items() if partial or not key.endswith(PARTIAL)}


def _local_stamps(path: str) -> dict[str, Any]:
    def unreadable(error: OSError) -> None:
        if not isinstance(error, _ABSENT):  # a list with a hole would pass for a whole one
            raise error

    by_key = {}
    for folder, _, names in os.walk(path, onerror=unreadable):
        for file in (Path(folder, name) for name in names):
            with contextlib.suppress(*_ABSENT):  # another job may be at work here
                by_key[file.relative_to(path).as_posix()] = stamp(file)
    return by_key


def _remote_stamps(system: AbstractFileSystem, path: str) -> dict[str, Any]:
    marks = ("ETag", "etag", "md5Hash", "mtime", "created")
    folder = path.lstrip("/") + "/"
    files = {}
    for name, info in system.find(path, detail=True).items():
        if name.lstrip("/").startswith(folder):
            stamp = next((str(info[mark]) for mark in marks if info.get(mark)), None)
            files[name.lstrip("/").removeprefix(folder)] = info.get("size"), stamp
    return files
