"""The stores that a lazy Dataset reads from."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import zarr
from fsspec.implementations.local import LocalFileSystem

from xmg.core import graph
from xmg.core.errors import InputError
from xmg.core.files import is_local, resolve
from xmg.io.store.place import Place, stamps


def _arrays(lazy: Iterable[Any]) -> Iterator[Any]:
    for leaf in graph.leaves(lazy):
        for _ in range(10):  # xarray wraps an array in several layers
            if isinstance(leaf, zarr.Array):
                yield leaf
                break
            leaf = getattr(leaf, "array", getattr(leaf, "_array", None))


def sources(lazy: Iterable[Any]) -> dict[str, Any]:
    """The path of each array that is read, with its file system."""
    found = {}
    for array in _arrays(lazy):
        store = array.store
        if isinstance(store, zarr.storage.LocalStore):
            found[os.path.realpath(store.root / array.path)] = LocalFileSystem()
        elif isinstance(store, zarr.storage.FsspecStore):
            system = getattr(store.fs, "sync_fs", None) or type(store.fs)(
                **{**store.fs.storage_options, "asynchronous": False, "use_listings_cache": False}
            )
            path = f"{store.path}/{array.path}"
            found[os.path.realpath(path) if is_local(system) else path] = system
    return found


def refuse_own_input(found: dict[str, Any], place: Place) -> None:
    target, path = resolve(place.url, place.options)
    for source, system in found.items():
        if system.protocol == target.protocol and f"{source}/".startswith(f"{path}/"):
            raise InputError(f"{place} is, or holds, this job's own input. Write to another name.")


def apart_from(found: dict[str, Any], place: Place) -> dict[str, Any]:
    """Those that are not in the folder that holds `place`."""
    folder = resolve(place.url, place.options)[1].rpartition("/")[0]
    return {path: system for path, system in found.items() if not path.startswith(f"{folder}/")}


def contents(found: dict[str, Any]) -> list[Any]:
    """Something that changes if any of the arrays is rewritten."""
    return [stamps(system, path) for path, system in sorted(found.items())]
