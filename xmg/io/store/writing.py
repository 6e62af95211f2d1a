"""Computes a Dataset into a store, chunk by chunk."""

import contextlib
import functools
import json
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import DTypeLike

from xmg.compute import graph
from xmg.compute.graph import Once
from xmg.compute.workers import check_workers
from xmg.core.checks import Array
from xmg.core.errors import InputError, advice, warn
from xmg.core.files import Options, Url
from xmg.core.plain_data import Document, strict_json
from xmg.io.store import contents
from xmg.io.store.appending import append
from xmg.io.store.contents import ATTACHED, FINGERPRINT, ROOT
from xmg.io.store.extension import along
from xmg.io.store.job import Job, attached_document
from xmg.io.store.layout import Layout, check_fit, check_free_space, describe
from xmg.io.store.ledger import JOBS, Ledger, discard_all, ledgers
from xmg.io.store.paths import StorePath
from xmg.transforms.contract import TransformLike, saved_form, transform_of

Progress = Callable[[int, int], None]

_LARGE = 2**17  # values, from which a chunk's variables are compressed and sent side by side
_AT_ONCE = 3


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


def _arrays(store: StorePath, job: Job) -> Once[Document]:
    return Once(_opened, store, {name: job.files[f"{name}/{ROOT}"] for name in job.layout.arrays})


def _opened(store_path: StorePath, documents: dict[str, bytes]) -> Document:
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
    arrays: Once[Document]

    def __call__(self, chunk_name: str, indices: dict[str, graph.Index], *values: Array) -> None:
        if not self.ledger.is_open():
            return
        chunks = list(indices), indices.values(), values
        if len(values) > 1 and sum(map(np.size, values)) >= _LARGE:
            with ThreadPoolExecutor(_AT_ONCE) as pool:
                list(pool.map(self._write, *chunks))
        else:
            list(map(self._write, *chunks))
        self.ledger.record(chunk_name)

    def _write(self, name: str, index: graph.Index, data: Array) -> None:
        array = self.arrays()[name]
        if not graph.is_blank(data, array.fill_value):  # for which Zarr would store nothing
            array[_region(array, index, data)] = data


class _Differs(Exception):
    """Ends a comparison at the first difference."""


@dataclass(frozen=True)
class _Comparer:
    arrays: Once[Document]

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


def to_zarr(
    ds: xr.Dataset | xr.DataArray,
    url: Url,
    *,
    overwrite: bool = False,
    storage_options: Options = None,
    transform: TransformLike | None = None,
    dtype: DTypeLike | None = None,
    shards: bool | Mapping[str, int] | None = None,
    vouch: str | None = None,
    append_dim: str | None = None,
) -> None:
    """Compute a result into a Zarr 3 store, on the active Dask Client if there is one.

    Running the same job again computes only the chunks that are missing; a finished store is
    kept, with a warning. A store that holds another job is refused. A job with code or input that
    xmg cannot trace is computed again, unless you `vouch` for it.

    Parameters
    ----------
    ds : Dataset or DataArray
        The result, which may be lazy.
    url : path or URL
        The store to write.
    overwrite : bool
        Replace what is there, once the new result is complete. A folder that is no store, and the
        job's own input, are never replaced.
    storage_options : mapping, optional
        For fsspec. They are never stored.
    transform : optional
        A table, a chain or a fitted model, whose transform the store is to carry.
        `load_transform(url)` reads it.
    dtype : "float32", optional
        Halves the size. Coordinates stay float64.
    shards : True or mapping, optional
        True cuts each chunk into smaller ones inside one file. Sizes such as ``{"x": 4000}``
        join several chunks into one.
    vouch : str, optional
        A label for the present state of whatever xmg cannot trace, such as your own functions.
        Under the same label it counts as unchanged, so the job resumes. Change it with them.
    append_dim : "time", optional
        Add the times that follow the store's last, or start the store if there is none. Those that
        it has are not computed again, and are refused if their samples were revised. So is another
        grid or model. The store keeps its own `dtype`, chunks and shards, and stays readable
        throughout.

    Examples
    --------
    >>> xmg.datasets.clustered().truth.mg.to_zarr("truth.zarr")
    >>> xr.open_zarr("truth.zarr").gold.shape
    (80, 100)
    """
    if vouch is not None and not (isinstance(vouch, str) and vouch):
        raise InputError(f"vouch is {vouch!r}. Give a label, such as 'rules v2'.")
    carried = {} if transform is None else saved_form(transform_of(transform))
    store = StorePath.of(url, storage_options)
    if append_dim is not None:
        if overwrite:
            raise InputError(
                advice(
                    "{overwrite} would drop the times that {append_dim} keeps. ", overwrite=True
                ),
                "Give one of them.",
            )
        extend(along(ds, append_dim), store, append_dim, carried, dtype, shards, vouch)
        return
    layout = Layout.of(ds, dtype, shards)
    check_fit(layout, store)
    job = Job.of(layout, carried, vouch=vouch)
    if news := write(job, store, overwrite):
        warn(news)


def extend(
    result: xr.Dataset, store: StorePath, dim: str, carried: Document, dtype: DTypeLike | None,
    shards: bool | Mapping[str, int] | None, vouch: str | None = None,
    progress: Progress | None = None,
) -> int:  # fmt: skip
    """Start a store, or add to it. Returns the number of times that were written."""
    writer = functools.partial(write, overwrite=False, progress=progress)
    if contents.root_attrs(store) is None:
        layout = Layout.of(result, dtype, shards)
        check_fit(layout, store)
        try:
            writer(Job.of(layout, carried, vouch=vouch), store)
            return result.sizes[dim]
        except InputError:
            if contents.root_attrs(store) is None:  # otherwise a twin has started it meanwhile
                raise
    return append(result, store, dim, carried, vouch, writer)


def write(
    job: Job,
    store: StorePath,
    overwrite: bool,
    *,
    reuse: bool = False,
    progress: Progress | None = None,
) -> str | None:
    """Returns what the user should be told, if the store was kept or its chunks were not.

    With `reuse`, a store that is shown to hold this result is kept even under `overwrite`.
    """
    job.sources.refuse_as_output(store)
    check_workers()
    job.sources.check_workers()
    redo = overwrite and not (reuse and _is_shown_current(store, job))
    ledger = claim(store, job, overwrite, redo)
    if ledger is None:
        return _keep(store, job)
    _check_start(ledger, job)
    attempts = sum(other.fingerprint == job.fingerprint for other in ledgers(store))
    try:
        complete(ledger, job, progress)
    except OSError:
        if ledger.is_open():  # otherwise a twin finished, and cleared up under this job's feet
            raise
    if changed := job.sources.changed():
        _abandon(ledger)
        raise InputError(
            f"{changed} changed while this job read it. ",
            advice("Run the job again, with {overwrite}.", overwrite=True),
        )
    ledger.finish(job.root)
    if progress:
        progress(ledger.chunk_count, ledger.chunk_count)
    if job.untraced and attempts > 1:
        return f"{store} was computed from the start, not resumed: {_untraced_advice(job)}"
    return None


def _untraced_advice(job: Job) -> str:
    return (
        f"xmg cannot see changes to {job.untraced}. "
        "To vouch that there are none, give to_zarr a label such as vouch='v1' from the first run."
    )


def _carries(store: StorePath, job: Job) -> bool:
    stored = (contents.read_json(store / ATTACHED) or {}).get("attributes", {})
    return all(stored.get(key) == value for key, value in strict_json(job.carried).items())


def _is_shown_current(store: StorePath, job: Job) -> bool:
    same_job = not job.untraced and contents.finished_job(store) == job.fingerprint
    return same_job and contents.is_sealed(store) and _carries(store, job)


def _keep(store: StorePath, job: Job) -> str:
    """For a store that has the job's fingerprint. Where that proves too little, compare."""
    if _is_shown_current(store, job):
        discard_all(store, job.fingerprint)  # it may have been killed as it cleared up
        return f"{store} holds this job's result already, and is kept."
    reason = (
        _untraced_advice(job) if job.untraced else "its files have changed since xmg wrote them."
    )
    if not (_carries(store, job) and holds_result(store, job)):
        raise InputError(
            f"{store} does not hold what this job gives: {reason} Choose another name, or pass ",
            advice("{overwrite}.", overwrite=True),
        )
    return f"{store} is kept, since the job gives the same again. It had to be computed: {reason}"


def _check_start(ledger: Ledger, job: Job) -> None:
    try:
        check_workers(ledger.is_open, str(ledger.store))
        if not ledger.done():
            check_free_space(job.layout, ledger.store)
    except InputError:
        if ledger.is_open():  # otherwise the workers missed it because a twin has finished
            if not ledger.done() and not _has_written_in_place(ledger):
                ledger.discard()
            raise


def _has_written_in_place(ledger: Ledger) -> bool:
    """Such files are known for xmg's only while the ledger stands."""
    return contents.root_attrs(ledger.store) is None and ledger.store.entries() != [JOBS]


def _abandon(ledger: Ledger) -> None:
    """Leave the store as the unfinished work of no job, so that none resumes it."""
    Ledger.opened(ledger.store, "abandoned", ledger.chunk_count, ledger.staged, ledger.summary)
    ledger.discard()


def annotate(store: StorePath, carried: Document, notes: Mapping[str, Any]) -> None:
    """Bring a finished store's notes up to date."""
    (store / ATTACHED).write(attached_document(carried, notes))


def claim(store: StorePath, job: Job, overwrite: bool, redo: bool) -> Ledger | None:
    """The ledger to start or to go on with; None if this job has finished there, and not `redo`."""
    entries, unfinished, attrs = _survey(store)
    if attrs is not None and attrs.get(FINGERPRINT) == job.fingerprint and not redo:
        return None
    attempts = [ledger for ledger in unfinished if ledger.fingerprint == job.fingerprint]
    occupied = attrs is not None or bool(unfinished)
    if store.is_file() or (entries and not occupied and not _lacks_only_its_root(store, job)):
        raise InputError(
            f"{store} exists and is not a Zarr store, so it is never replaced. Choose another name."
        )
    if not overwrite and (attrs is not None or (not attempts and (unfinished or entries))):
        raise InputError(
            f"{store} holds {('an unfinished' if attrs is None else 'a different')} job: its "
            "samples, model, table, input store or options differ. ",
            advice("Choose another name, or pass {overwrite}.", overwrite=True),
        )
    # Records of chunks in place count only while nothing else has touched those arrays.
    usable = [ledger for ledger in attempts if ledger.staged]
    if not usable and attrs is None and not any(ledger.staged for ledger in unfinished):
        usable = attempts
    if usable and not job.untraced:
        return max(usable, key=lambda ledger: len(ledger.done()))
    return _started(store, job, staged=occupied or bool(entries))


def _survey(store: StorePath) -> tuple[list[str], list[Ledger], Document | None]:
    """In this order, so that a twin which starts or ends meanwhile is seen in one or another."""
    for _ in range(2):  # a twin may open its ledger and take the root between two looks
        entries = [name for name in store.entries() if name != JOBS]
        unfinished = ledgers(store)
        attrs = contents.root_attrs(store)
        if unfinished or attrs is not None or not entries:
            break
    return entries, unfinished, attrs


def _started(store: StorePath, job: Job, staged: bool) -> Ledger:
    summary = describe(job.layout.template)
    ledger = Ledger.opened(store, job.fingerprint, job.layout.chunk_count, staged, summary)
    rivals = [other for other in ledgers(store) if other.fingerprint != job.fingerprint]
    if not staged and any(not other.staged for other in rivals):
        ledger.discard()
        raise InputError(f"Another job has just started on {store}. Choose another name.")
    return ledger


def _lacks_only_its_root(store: StorePath, job: Job) -> bool:
    """As it does if a late twin is killed after removing the root that the first had written."""
    array_files = {key: data for key, data in job.files.items() if key != ATTACHED}
    return bool(array_files) and all(
        (store / key).read() == data for key, data in array_files.items()
    )
