"""Computes a Dataset into a store, block by block."""

import contextlib
import json
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import DTypeLike

from xmg.core import graph
from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.core.files import Options, Url
from xmg.core.once import Once
from xmg.core.tokens import fingerprint
from xmg.core.values import as_dataset
from xmg.core.version import FORMAT, VERSION
from xmg.core.workers import check_workers
from xmg.io.store import sources
from xmg.io.store.layout import Layout, describe, group_document
from xmg.io.store.ledger import FINGERPRINT, ROOT, Ledger, claim
from xmg.io.store.place import Place
from xmg.io.store.reading import ATTACHED, attachments
from xmg.transforms.contract import TransformLike, transform_of
from xmg.transforms.saved import saved_form

Progress = Callable[[int, int], None]


def to_zarr(
    ds: xr.Dataset | xr.DataArray,
    url: Url,
    *,
    overwrite: bool = False,
    storage_options: Options = None,
    transform: TransformLike | None = None,
    dtype: DTypeLike | None = None,
    shards: bool | Mapping[str, int] | None = None,
) -> None:
    """Compute a result into a Zarr 3 store, on the active Dask Client if there is one.

    Running the same job again computes only the blocks that are missing. A store that holds
    another job is refused.

    Parameters
    ----------
    ds : Dataset or DataArray
    url : path or URL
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
        True cuts each block into smaller chunks inside one file. Sizes such as ``{"x": 4000}``
        join several chunks into one.

    Examples
    --------
    >>> xmg.datasets.clustered().truth.mg.to_zarr("truth.zarr")
    >>> xr.open_zarr("truth.zarr").gold.shape
    (80, 100)
    """
    carried = {} if transform is None else saved_form(transform_of(transform))
    write(
        Layout.of(as_dataset(ds), dtype, shards), Place.of(url, storage_options), overwrite, carried
    )


def write(
    layout: Layout,
    place: Place,
    overwrite: bool,
    carried: Mapping[str, Any],
    *,
    notes: Mapping[str, Any] | None = None,
    own_inputs: bool = False,
    progress: Progress | None = None,
) -> None:
    """`carried` and `notes` are stored beside the arrays; `notes` are no part of the job.

    `own_inputs` says that this job made the stores beside `place`: their fingerprints tell all.
    """
    found = sources.sources(layout.arrays.values())
    sources.refuse_own_input(found, place)
    foreign = sources.apart_from(found, place) if own_inputs else found
    job = fingerprint(layout, json.dumps(carried), sources.contents(foreign))
    files = layout.metadata({"xmg_format": FORMAT, "xmg_version": VERSION, FINGERPRINT: job})
    if carried or notes:
        files[ATTACHED] = group_document({"format": FORMAT, **carried, **(notes or {})})
    root = files.pop(ROOT)
    blocks = dict(layout.blocks())
    check_workers()
    ledger = claim(
        place,
        job,
        len(blocks),
        describe(layout.template),
        overwrite,
        redo=overwrite and not own_inputs,
    )
    if ledger is not None:
        try:
            _complete(ledger, layout, files, blocks, progress)
        except OSError:
            if ledger.is_open():  # otherwise a twin finished, and cleared up under this job's feet
                raise
        ledger.finish(root)
    if progress:
        progress(len(blocks), len(blocks))


def _complete(
    ledger: Ledger,
    layout: Layout,
    files: dict[str, bytes],
    blocks: dict[str, Any],
    progress: Progress | None,
) -> None:
    writer = _Writer(
        ledger, Once(_open_arrays, ledger.arrays, {n: files[f"{n}/{ROOT}"] for n in layout.arrays})
    )
    try:
        check_workers(ledger.is_open, str(ledger.place))
    except InputError:
        if ledger.is_open():
            if not ledger.done():
                ledger.discard()
            raise
    for key, data in files.items():
        (ledger.arrays / key).write(data)
    for _ in range(2):  # a twin that starts at the same moment may clear a first record
        done = ledger.done()
        work = {name: indices for name, indices in blocks.items() if name not in done}
        if not work or not ledger.is_open():
            return
        with _watching(ledger, progress):
            graph.run_blocks("store", writer, work, layout.arrays)
    if set(blocks) - ledger.done() and ledger.is_open():
        raise InputError(
            f"Blocks that the workers computed are not in {ledger.place}: they cannot see it. "
            "Write to object storage, or to a folder that every worker shares."
        )


def _open_arrays(place: Place, documents: dict[str, bytes]) -> dict[str, Any]:
    store = place.store()
    return {
        name: zarr.Array.from_dict(zarr.storage.StorePath(store, name), json.loads(document))
        for name, document in documents.items()
    }


@dataclass(frozen=True)
class _Writer:
    ledger: Ledger
    arrays: Once[dict[str, Any]]

    def __call__(self, block: str, indices: dict[str, graph.Index], *values: Array) -> None:
        if not self.ledger.is_open():
            return
        for (name, index), data in zip(indices.items(), values):
            array = self.arrays()[name]
            starts = np.multiply(index, array.shards or array.chunks).tolist()
            array[
                tuple(slice(start, start + size) for start, size in zip(starts, np.shape(data)))
            ] = data
        self.ledger.record(block)


@contextlib.contextmanager
def _watching(ledger: Ledger, progress: Progress | None) -> Iterator[None]:
    """Report from the store's own record, which works alike under every scheduler."""
    stop = threading.Event()

    def watch(report: Progress) -> None:
        pause = 0.0
        while not stop.wait(pause):
            start = time.monotonic()
            with contextlib.suppress(Exception):  # the job itself reports a store that fails
                report(len(ledger.done()), ledger.blocks)
            pause = max(0.3, 50 * (time.monotonic() - start))

    if progress:
        threading.Thread(target=watch, args=(progress,), daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def annotate(url: Url, notes: Mapping[str, Any], options: Options = None) -> None:
    """Add to a finished store's notes what could only be worked out from it."""
    (Place.of(url, options) / ATTACHED).write(
        group_document({**attachments(url, options), **notes})
    )
