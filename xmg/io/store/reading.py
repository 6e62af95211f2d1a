"""Opens finished stores, and what they carry."""

import contextlib
import functools
import time
import uuid

import xarray as xr

from xmg.compute import graph
from xmg.compute.fingerprints import fingerprint
from xmg.core.dates import with_dates
from xmg.core.errors import InputError
from xmg.core.files import Options, Url, refusing_undecodable
from xmg.core.plain_data import Document, with_records
from xmg.core.version import FORMAT, check_format
from xmg.io.store.contents import ATTACHED, ROOT, read_json, refuse_lost_chunks, root_attrs
from xmg.io.store.ledger import ledgers
from xmg.io.store.paths import StorePath
from xmg.io.store.whole_chunks import WholeChunks
from xmg.space.targets import refreshed

_PATIENCE = 60  # seconds


def finished_attrs(store: StorePath) -> Document:
    attrs = root_attrs(store)
    if attrs is None:
        if jobs := ledgers(store):
            raise InputError(
                f"{store} is unfinished: {len(jobs[0].done())} of {jobs[0].chunk_count} chunks are "
                "written. Run the same job again to finish it."
            )
        raise InputError(f"There is no Zarr store at {store}. Check the name and the folder.")
    check_format(attrs.get("xmg_format", FORMAT), str(store))
    return attrs


def open_zarr(url: Url, *, storage_options: Options = None) -> xr.Dataset:
    """Open a finished store, of Zarr 2 or 3, lazily. An unfinished or damaged one is refused.

    Parameters
    ----------
    url : path or URL
        The store.
    storage_options : mapping, optional
        For fsspec, such as credentials. They are never stored or printed.

    Returns
    -------
    Dataset
        In the chunks that it was stored in.

    Examples
    --------
    >>> xmg.to_zarr(xmg.datasets.clustered().truth, "truth.zarr")
    >>> list(xmg.open_zarr("truth.zarr"))
    ['gold', 'rock']
    """
    store = StorePath.of(url, storage_options)
    finished_attrs(store)
    root = read_json(store / ROOT)
    refuse_lost_chunks(store, root or {})
    listed = bool(root.get("consolidated_metadata") if root else (store / ".zmetadata").read())
    opening = functools.partial(
        xr.open_zarr, WholeChunks(store.store(read_only=True)), chunks=None, consolidated=listed,
        zarr_format=3 if root else 2,
    )  # fmt: skip
    with refusing_undecodable(str(store)):
        try:
            ds = opening()
        except ValueError:  # as for "months since", which xarray does not decode
            ds = with_dates(opening(decode_times=False))
        return refreshed(with_records(_chunked(ds, store)))


def _chunked(ds: xr.Dataset, store: StorePath) -> xr.Dataset:
    # Chunked here, under a new name: Dask takes equal names for equal values, and files may change.
    token = uuid.uuid4().hex
    for name, variable in list(ds.variables.items()):
        if (
            name not in ds.indexes
            and variable.dtype.kind in "biuf"
            and (variable.ndim > 1 or name in ds.data_vars)
        ):
            sizes = variable.encoding.get("shards") or variable.encoding["chunks"]
            key = f"open-{fingerprint(token, name)}"
            ds[name] = graph.from_file(variable, sizes, key, f"{store}: {name}")
        elif variable.dtype.kind == "T":  # which NetCDF and much of NumPy do not take
            ds[name] = variable.astype(object)
    return ds


def open_written(url: Url, options: Options) -> xr.Dataset:
    """A store that this job has just finished. A late twin may take its root away for a moment."""
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        with contextlib.suppress(InputError, FileNotFoundError):
            return open_zarr(url, storage_options=options)
        time.sleep(0.1)
    return open_zarr(url, storage_options=options)


def attachments(url: Url, options: Options = None) -> Document:
    """What a store carries beside its arrays."""
    store = StorePath.of(url, options)
    finished_attrs(store)
    return (read_json(store / ATTACHED) or {}).get("attributes", {})
