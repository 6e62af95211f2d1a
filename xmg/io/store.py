"""Zarr stores that resume, and that explain themselves."""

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

from xmg.core import graph
from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.core.files import Options, Url
from xmg.core.once import Once
from xmg.core.tokens import fingerprint
from xmg.core.version import FORMAT, VERSION, check_format
from xmg.core.workers import check_workers
from xmg.io import sources
from xmg.io.flat import as_dataset
from xmg.io.layout import Layout, describe, group_document
from xmg.io.ledger import FINGERPRINT, ROOT, Ledger, claim, ledgers, read_json, root_attrs
from xmg.io.place import Place

Progress = Callable[[int, int], None]
_ATTACHED = f"xmg/{ROOT}"  # a group of its own, so that a long table does not weigh on every open


def to_zarr(
    ds: xr.Dataset | xr.DataArray,
    url: Url,
    *,
    overwrite: bool = False,
    storage_options: Options = None,
    transform: Any = None,
    dtype: Any = None,
    shards: Any = None,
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
        A table or chain for the store to carry. `load_transform(url)` reads it.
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
    from xmg.transforms.base import Transform
    from xmg.transforms.chain import as_chain

    carried = {}
    if transform is not None:
        transform = transform if isinstance(transform, Transform) else as_chain(transform)
        carried["transform"] = transform._saved()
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
        files[_ATTACHED] = group_document({"format": FORMAT, **carried, **(notes or {})})
    root, blocks = files.pop(ROOT), dict(layout.blocks())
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


def finished_attrs(place: Place) -> dict[str, Any]:
    attrs = root_attrs(place)
    if attrs is None:
        for ledger in ledgers(place):
            raise InputError(
                f"{place} is unfinished: {len(ledger.done())} of {ledger.blocks} blocks are "
                "written. "
                "Run the same job again to finish it."
            )
        raise InputError(f"There is no Zarr store at {place}. Check the name and the folder.")
    check_format(attrs.get("xmg_format", FORMAT), str(place))
    return attrs


def open_zarr(url: Url, *, storage_options: Options = None) -> xr.Dataset:
    """Open a finished store, of Zarr 2 or 3, lazily. An unfinished one is refused.

    Examples
    --------
    >>> xmg.to_zarr(xmg.datasets.clustered().truth, "truth.zarr")
    >>> list(xmg.open_zarr("truth.zarr"))
    ['gold', 'rock']
    """
    place = Place.of(url, storage_options)
    attrs = finished_attrs(place)
    root = read_json(place / ROOT)
    listed = (
        bool(root.get("consolidated_metadata"))
        if root
        else (place / ".zmetadata").read() is not None
    )
    ds = xr.open_zarr(
        place.store(read_only=True), chunks=None, consolidated=listed, zarr_format=3 if root else 2
    )
    # Chunked here, under a name that no credential is part of, so that any process can resume.
    token = fingerprint(place, attrs.get(FINGERPRINT) or place.files())
    for name, variable in list(ds.variables.items()):
        if (
            name not in ds.indexes
            and variable.dtype.kind in "biuf"
            and (variable.ndim > 1 or name in ds.data_vars)
        ):
            sizes = variable.encoding.get("shards") or variable.encoding["chunks"]
            ds[name] = variable.chunk(
                dict(zip(variable.dims, sizes)), name=f"open-{fingerprint(token, name)}"
            )
    return ds


def attachments(url: Url, options: Options = None) -> dict[str, Any]:
    """What a store carries beside its arrays."""
    place = Place.of(url, options)
    finished_attrs(place)
    return (read_json(place / _ATTACHED) or {}).get("attributes", {})


def annotate(url: Url, notes: Mapping[str, Any], options: Options = None) -> None:
    """Add to a finished store's notes what could only be worked out from it."""
    (Place.of(url, options) / _ATTACHED).write(
        group_document({**attachments(url, options), **notes})
    )
