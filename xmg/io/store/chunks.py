"""Computes a job's chunks: into a store, or to compare them with what it holds."""

import contextlib
import json
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr

from xmg.compute import graph
from xmg.compute.graph import Once
from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.io.store.contents import ATTACHED, ROOT
from xmg.io.store.job import Job
from xmg.io.store.ledger import Ledger
from xmg.io.store.paths import StorePath

Progress = Callable[[int, int], None]


def complete(ledger: Ledger, job: Job, progress: Progress | None) -> None:
    """Write all that the ledger lacks, unless it is closed meanwhile."""
    every_chunk = dict(job.layout.chunk_indices())
    done = ledger.done()
    work = {name: indices for name, indices in every_chunk.items() if name not in done}
    for key, data in job.files.items():
        (ledger.arrays / key).write(data)
    if work and ledger.is_open():
        writer = _Writer(ledger, _arrays(ledger.arrays, job))
        with _watching(ledger, progress):
            graph.run_chunks("store", writer, work, job.layout.arrays)
    if set(every_chunk) - ledger.done() and ledger.is_open():
        raise InputError(
            f"Blocks that the workers computed are not in {ledger.store}: they cannot see it. "
            "Write to object storage, or to a folder that every worker shares."
        )


def holds_result(store: StorePath, job: Job) -> bool:
    """Whether the job, computed again, gives just what the store holds. Nothing is written."""
    if any((store / key).read() != data for key, data in job.files.items() if key != ATTACHED):
        return False
    comparer = _Comparer(_arrays(store, job))
    try:
        graph.run_chunks("compare", comparer, dict(job.layout.chunk_indices()), job.layout.arrays)
    except _Differs:
        return False
    return True


def _arrays(store: StorePath, job: Job) -> Once[dict[str, Any]]:
    return Once(_opened, store, {name: job.files[f"{name}/{ROOT}"] for name in job.layout.arrays})


def _opened(store_path: StorePath, documents: dict[str, bytes]) -> dict[str, Any]:
    store = store_path.store()
    return {
        name: zarr.Array.from_dict(zarr.storage.StorePath(store, name), json.loads(document))
        for name, document in documents.items()
    }


def _region(array: Any, index: graph.Index, data: Array) -> graph.Region:
    starts = np.multiply(index, array.shards or array.chunks).tolist()
    return tuple(slice(start, start + size) for start, size in zip(starts, np.shape(data)))


@dataclass(frozen=True)
class _Writer:
    ledger: Ledger
    arrays: Once[dict[str, Any]]

    def __call__(self, chunk_name: str, indices: dict[str, graph.Index], *values: Array) -> None:
        if not self.ledger.is_open():
            return
        for (name, index), data in zip(indices.items(), values):
            array = self.arrays()[name]
            array[_region(array, index, data)] = data
        self.ledger.record(chunk_name)


class _Differs(Exception):
    """Ends a comparison at the first difference."""


@dataclass(frozen=True)
class _Comparer:
    arrays: Once[dict[str, Any]]

    def __call__(self, chunk_name: str, indices: dict[str, graph.Index], *values: Array) -> None:
        for (name, index), data in zip(indices.items(), values):
            array = self.arrays()[name]
            try:
                stored = array[_region(array, index, data)]
            except (RuntimeError, ValueError):  # the codecs' ways to say that a chunk is damaged
                raise _Differs from None
            if not np.array_equal(stored, np.asarray(data, array.dtype), equal_nan=True):
                raise _Differs


@contextlib.contextmanager
def _watching(ledger: Ledger, progress: Progress | None) -> Iterator[None]:
    """Report from the store's own record, which works alike under every scheduler."""
    stop = threading.Event()

    def watch(report: Progress) -> None:
        pause = 0.0
        while not stop.wait(pause):
            start = time.monotonic()
            with contextlib.suppress(Exception):  # the job itself reports a store that fails
                report(len(ledger.done()), ledger.chunk_count)
            pause = max(0.3, 50 * (time.monotonic() - start))

    if progress:
        threading.Thread(target=watch, args=(progress,), daemon=True).start()
    try:
        yield
    finally:
        stop.set()
