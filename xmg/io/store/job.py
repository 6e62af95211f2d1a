"""What a job is to write, what it reads, and by what it is known again."""

import functools
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import zarr
from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem
from xarray.backends import BackendArray

from xmg.compute.fingerprints import Untraced
from xmg.compute.tracing import UNTRACEABLE, netcdf_source, trace
from xmg.compute.workers import blind_workers, unseen_input
from xmg.core.errors import InputError, listing
from xmg.core.files import is_local, secrets_hidden
from xmg.core.plain_data import Document
from xmg.core.secrets import plain_url
from xmg.core.version import FORMAT, VERSION
from xmg.io.store.contents import ATTACHED, FINGERPRINT, ROOT
from xmg.io.store.layout import Layout, group_document
from xmg.io.store.paths import StorePath, stamp, stamps
from xmg.io.store.whole_chunks import WholeChunks

_NETCDF = ("xarray.backends.h5netcdf_", "xarray.backends.netCDF4_", "xarray.backends.scipy_")


class Sources:
    """Collects them as a job is traced."""

    def __init__(self, known: Mapping[StorePath, str]) -> None:
        self._known = known
        self._arrays: list[tuple[Any, str]] = []  # each Zarr array's file system and path
        self._files: list[str] = []  # the NetCDF files on a disk
        self._stamps: dict[str, tuple[Callable[[], Any], Any]] = {}  # how to take them, and those

    def identify(self, reader: Any) -> Any:
        """Something that changes if what `reader` reads does. None for any other object."""
        if isinstance(reader, zarr.Array):
            return self._of_zarr(reader)
        if not isinstance(reader, BackendArray):
            return None
        module = type(reader).__module__
        if module == "xarray.backends.zarr":
            return self._of_zarr(reader.get_array())  # type: ignore[attr-defined]
        return self._of_netcdf(reader) if module in _NETCDF else None

    def _of_zarr(self, array: Any) -> Any:
        located = _location(array)
        if located is None:
            return Untraced(f"an array in a {type(array.store).__name__}", array.path)
        self._arrays.append(located)
        system, path = located
        for store_path, fingerprint in self._known.items():
            if _holds(store_path, system, path):
                return fingerprint, array.path
        try:
            take = functools.partial(stamps, system, path)
            file_stamps = self._stamped(path, secrets_hidden([path], system.storage_options)(take))
        except (OSError, NotImplementedError):  # it may be read, but not listed
            file_stamps = {}
        if not file_stamps or any(marks[1] is None for marks in file_stamps.values()):
            self._stamps.pop(path, None)
            return Untraced(f"the files of {plain_url(path)}", plain_url(path))
        # The metadata may be from the root's copy, which is none of these files.
        return plain_url(path), file_stamps, repr(array.metadata)

    def _of_netcdf(self, reader: Any) -> Any:
        file, group = netcdf_source(reader)
        if not isinstance(file, str | os.PathLike) or not os.path.isfile(file):
            return Untraced("a NetCDF file that is not on a local disk", reader.variable_name)
        path = os.path.realpath(file)
        self._files.append(path)
        file_stamp = self._stamped(path, functools.partial(stamp, path))
        return path, file_stamp, group, reader.variable_name

    def _stamped(self, path: str, take: Callable[[], Any]) -> Any:
        self._stamps[path] = take, take()
        return self._stamps[path][1]

    def changed(self) -> str | None:
        """One that has been rewritten since the job was traced."""
        return next((path for path, (take, old) in self._stamps.items() if take() != old), None)

    def check_workers(self) -> None:
        """Refuse input on a disk that a cluster's workers do not have."""
        local = [path for system, path in self._arrays if is_local(system)] + self._files
        for path in dict.fromkeys(local):
            if blind := blind_workers(functools.partial(os.path.exists, path)):
                raise unseen_input(blind, path)

    def refuse_as_output(self, store: StorePath) -> None:
        if any(_holds(store, *located) for located in self._arrays):
            raise InputError(f"{store} is, or holds, this job's own input. Write to another name.")


def _location(array: Any) -> tuple[Any, str] | None:
    store = array.store.inner if isinstance(array.store, WholeChunks) else array.store
    if isinstance(store, zarr.storage.LocalStore):
        return LocalFileSystem(), os.path.realpath(store.root / array.path)
    if not isinstance(store, zarr.storage.FsspecStore):
        return None
    options = {**store.fs.storage_options, "asynchronous": False, "use_listings_cache": False}
    system = getattr(store.fs, "sync_fs", None) or type(store.fs)(**options)
    path = f"{store.path}/{array.path}".rstrip("/")
    return system, (os.path.realpath(path) if is_local(system) else path)


def _holds(store: StorePath, system: AbstractFileSystem, path: str) -> bool:
    system_at_samples, own_path = store.resolved()
    if is_local(system) and is_local(system_at_samples):
        return is_within(path, own_path)
    inside = f"{path.strip('/')}/".startswith(f"{own_path.strip('/')}/")
    return inside and system.protocol == system_at_samples.protocol


def is_within(path: str, folder: str, style: ModuleType = os.path) -> bool:
    """For local paths. On Windows, neither the kind of slash nor the case tells two apart."""
    inner, outer = (style.normcase(style.normpath(name)) for name in (path, folder))
    return inner == outer or inner.startswith(outer.rstrip(style.sep) + style.sep)


@dataclass(frozen=True)
class Job:
    layout: Layout
    carried: Mapping[str, Any]  # stored beside the arrays
    fingerprint: str
    untraced: str  # in words, what may have changed though the fingerprint has not; "" for nothing
    sources: Sources
    root: bytes
    files: dict[str, bytes]  # all but the root and the chunks

    @classmethod
    def of(
        cls,
        layout: Layout,
        carried: Document,
        notes: Mapping[str, Any] | None = None,
        *,
        vouch: str | None = None,
        known: Mapping[StorePath, str] | None = None,
    ) -> "Job":
        """`notes` are stored too, but are no part of the job.

        `known` has the fingerprints of input stores that the caller has just written or checked.
        """
        sources = Sources(known or {})
        rest = VERSION, layout.outline(), json.dumps(carried), vouch
        fingerprint, untraced = trace(layout.arrays, rest, sources.identify)
        attrs = {"xmg_format": FORMAT, "xmg_version": VERSION, FINGERPRINT: fingerprint}
        files = layout.metadata(attrs)
        root = files.pop(ROOT)
        if carried or notes:
            files[ATTACHED] = attached_document(carried, notes)
        vouched = vouch is not None and UNTRACEABLE not in untraced  # a label is not for all of it
        uncertain = listing(untraced, 3) if untraced and not vouched else ""
        return cls(layout, carried, fingerprint, uncertain, sources, root, files)


def attached_document(carried: Document, notes: Mapping[str, Any] | None) -> bytes:
    return group_document({"format": FORMAT, **carried, **(notes or {})})
