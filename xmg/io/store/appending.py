"""Adds times to a finished store, so that a kill or a twin never loses or repeats one.

    xmg/appending/START-JOB/   the new times, as a store of their own, which resumes as any does
    zarr.json                  names that as pending; and then, in one step, has the longer shapes

The root is replaced only if it is still as it was read. Four rules make that safe.

- A writer that finds times pending puts those in place first, whoever computed them.
- Pending times are deleted only after the root has moved on. So what was read of them counts if the
  root still names them afterwards.
- A chunk that also holds other times is merged with them, and replaced only if it is unchanged.
- Readers see the root's shapes, which cover only what is in place.
"""

import contextlib
import itertools
import json
import math
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.core.buffer import default_buffer_prototype

from xmg.compute import graph
from xmg.compute.fingerprints import fingerprint
from xmg.core.checks import Array
from xmg.core.dates import holds_dates, ticks_of
from xmg.core.errors import InputError, advice, ignoring
from xmg.core.plain_data import Document
from xmg.io.store import contents
from xmg.io.store.contents import ATTACHED, COUNTS, FINGERPRINT, LISTING, ROOT, SEAL
from xmg.io.store.extension import new_part
from xmg.io.store.job import Job, attached_document
from xmg.io.store.layout import Layout, check_fit
from xmg.io.store.paths import StorePath
from xmg.io.store.reading import open_zarr

_STAGING = "xmg/appending"
_LOCK = "xmg/appending.lock"
_PENDING = "xmg_pending"  # in the root's listing, like the seal

# Computes a job into a store of its own, and returns anything that the user should be told.
Writer = Callable[[Job, StorePath], str | None]


def append(
    result: xr.Dataset, store: StorePath, dim: str, carried: Document, vouch: str | None,
    write: Writer,
) -> int:  # fmt: skip
    """To a finished store, from a result that `along` gave. Returns the number of times added."""
    _check_own(store, carried)
    while True:
        root = _root(store)
        if _PENDING in json.loads(root)[LISTING]:
            _Pending(store, root).finish()
            continue
        stored = open_zarr(store.url + store.below, storage_options=store.options)
        part = new_part(result, stored, dim, str(store))
        start = stored.sizes[dim]
        if not part.sizes[dim]:
            _sweep(store, start)
            return 0
        layout = Layout.of(_encoded_as(stored, part), None, None)
        check_fit(layout, store / _STAGING)
        job = Job.of(layout, {}, vouch=vouch)
        job.sources.refuse_as_output(store)
        name = f"{start}-{uuid.uuid4().hex if job.untraced else job.fingerprint}"
        try:
            write(job, store / _STAGING / name)
        except (InputError, OSError, LookupError):
            if _root(store) == root:  # otherwise a twin has cleared up under this job's feet
                raise
            continue
        claim = json.loads(root)
        if _length(claim, dim) != start:  # a twin came between the two readings
            continue
        claim[LISTING][_PENDING] = {"name": name, "dim": dim, "count": part.sizes[dim]}
        if _swap(store, ROOT, root, claimed := _text(claim)):
            _Pending(store, claimed).finish()
            return part.sizes[dim]


def _check_own(store: StorePath, carried: Document) -> None:
    root = contents.read_json(store / ROOT) or {}
    if FINGERPRINT not in root.get("attributes", {}) or not root.get(LISTING):
        raise InputError(
            f"{store} is not as xmg writes a store, so xmg cannot extend it safely. Copy it first, "
            "with xmg.to_zarr(xmg.open_zarr(...), another name)."
        )
    _swap(store, ATTACHED, None, attached_document(carried, None))
    held = (contents.read_json(store / ATTACHED) or {}).get("attributes", {})
    tables = [{**d["transform"], "format": None} for d in (carried, held) if "transform" in d]
    if len(tables) == 2 and json.loads(json.dumps(tables[0])) != tables[1]:
        raise InputError(
            f"{store} carries another transform, so the model has changed. Use the same fitted "
            "model and its update; or replace the store with ",
            advice("{overwrite} in place of append_dim.", overwrite=True),
        )


def _root(store: StorePath) -> bytes:
    if (root := (store / ROOT).read()) is None:
        raise InputError(f"Another job is replacing {store}. Wait for it, and append again.")
    return root


def _text(document: Document) -> bytes:
    return json.dumps(document, indent=2).encode()


def _length(root: Document, dim: str) -> int:
    return root[LISTING]["metadata"][dim]["shape"][0]


def _swap(store: StorePath, key: str, expected: bytes | None, data: bytes) -> bool:
    return (store / key).swap(expected, data, store / _LOCK)


def _encoded_as(stored: xr.Dataset, part: xr.Dataset) -> xr.Dataset:
    """With its dates as the numbers that the store has for them."""
    encoded = part.copy()
    for name, variable in part.variables.items():
        if variable.chunks or not holds_dates(variable.values):
            continue
        encoding = {key: stored[name].encoding[key] for key in ("units", "calendar")}
        coder = xr.coders.CFDatetimeCoder()
        with ignoring():  # that they do not fit, which is checked here
            numbers = coder.encode(xr.Variable(variable.dims, variable.values, {}, encoding))
        rounded = numbers.values.astype(stored[name].encoding["dtype"])
        decoded = coder.decode(xr.Variable(variable.dims, rounded, encoding))
        if not np.array_equal(ticks_of(decoded.values), ticks_of(variable.values)):
            raise InputError(
                f"The store counts its {name} in {encoding['units']}, which cannot hold these "
                "times. Round them, or write to another name."
            )
        encoded[name] = variable.dims, rounded
    return encoded


def _sweep(store: StorePath, length: int) -> None:
    """Remove times that are in place, or were overtaken. A failure here does no harm."""
    staging = store / _STAGING
    with contextlib.suppress(OSError):
        for name in staging.entries():
            if (start := name.partition("-")[0]).isdigit() and int(start) < length:
                (staging / name).remove(sorted((staging / name).files(partial=True), reverse=True))
                (staging / name).prune()


@dataclass(frozen=True)
class _Pending:
    """The times that a root names, whole in their own store and still to be put in place."""

    store: StorePath
    root: bytes

    @property
    def _claim(self) -> Document:
        return json.loads(self.root)[LISTING][_PENDING]

    def _is_current(self) -> bool:
        return (self.store / ROOT).read() == self.root

    def _arrays(self) -> dict[str, Document]:
        """The metadata of those that grow, as they were."""
        arrays, dim = json.loads(self.root)[LISTING]["metadata"], self._claim["dim"]
        return {n: a for n, a in arrays.items() if dim in (a.get("dimension_names") or ())}

    def finish(self) -> None:
        arrays, claim, root = self._arrays(), self._claim, json.loads(self.root)
        length = _length(root, claim["dim"]) + claim["count"]
        work: dict[str, dict[str, graph.Index]] = {
            json.dumps([name, index]): {} for name in arrays for index in self._chunks(arrays[name])
        }
        graph.run_chunks("append", self, work, {})
        for name, metadata in arrays.items():
            axis = metadata["dimension_names"].index(claim["dim"])
            root[LISTING]["metadata"][name]["shape"][axis] = length
            self._grow(f"{name}/{ROOT}", axis, length)
        root[LISTING] = {k: v for k, v in root[LISTING].items() if k not in (_PENDING, SEAL)}
        root[LISTING][COUNTS] = contents.chunk_counts(self.store.keys(), root)
        root["attributes"][FINGERPRINT] = fingerprint(root["attributes"][FINGERPRINT], claim)
        while self._is_current() and not _swap(self.store, ROOT, self.root, _text(root)):
            pass
        _sweep(self.store, length)

    def _spans(self, metadata: Mapping[str, Any]) -> list[range]:
        """Along each dimension, the positions that get values."""
        dim, count = self._claim["dim"], self._claim["count"]
        axes = zip(metadata["dimension_names"], metadata["shape"])
        return [range(size, size + count) if name == dim else range(size) for name, size in axes]

    def _chunks(self, metadata: Mapping[str, Any]) -> Iterator[graph.Index]:
        axes = zip(self._spans(metadata), _chunk_shape(metadata))
        return itertools.product(*(range(s.start // n, math.ceil(s.stop / n)) for s, n in axes))

    def __call__(self, piece: str, _: object) -> None:
        """Put one chunk in place."""
        name, index = json.loads(piece)
        metadata = self._arrays()[name]
        sizes, spans = _chunk_shape(metadata), self._spans(metadata)
        region = tuple(
            slice(max(span.start, at * size), min(span.stop, (at + 1) * size))
            for span, at, size in zip(spans, index, sizes)
        )
        staged = tuple(slice(r.start - s.start, r.stop - s.start) for r, s in zip(region, spans))
        try:
            source = (self.store / _STAGING / self._claim["name"]).store(read_only=True)
            values = zarr.open_array(source, path=name, mode="r", zarr_format=3)[staged]
        except (OSError, ValueError, LookupError):
            if self._is_current():
                raise
            return
        if self._is_current():
            self._merge(name, metadata, index, region, values)

    def _merge(
        self, name: str, metadata: Document, index: list[int], region: graph.Region, values: Array
    ) -> None:
        # With no edge, beyond which Zarr would take a chunk's later times for padding.
        shape = [(at + 1) * size for at, size in zip(index, _chunk_shape(metadata))]
        files: dict[str, Any] = {}
        memory = zarr.storage.StorePath(zarr.storage.MemoryStore(files))
        array = zarr.Array.from_dict(memory, {**metadata, "shape": shape})
        key = array.metadata.encode_chunk_key(tuple(index))
        while True:
            files.clear()
            if (before := (self.store / name / key).read()) is not None:
                files[key] = default_buffer_prototype().buffer.from_bytes(before)
            array[region] = values
            after = files[key].to_bytes() if key in files else None  # Zarr drops one of blanks
            if after in (None, before) or _swap(self.store, f"{name}/{key}", before, after):
                return

    def _grow(self, key: str, axis: int, length: int) -> None:
        """An array's own metadata, which readers use where they pass over the root's listing."""
        while True:
            before = (self.store / key).read()
            metadata = json.loads(before or "{}")
            if not metadata or metadata["shape"][axis] >= length or not self._is_current():
                return
            metadata["shape"][axis] = length
            if _swap(self.store, key, before, _text(metadata)):
                return


def _chunk_shape(metadata: Mapping[str, Any]) -> list[int]:
    """Of what one file holds, which may be a shard."""
    return metadata["chunk_grid"]["configuration"]["chunk_shape"]
