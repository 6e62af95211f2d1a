"""Opens finished stores, and what they carry."""

from typing import Any

import xarray as xr

from xmg.core.errors import InputError
from xmg.core.files import Options, Url
from xmg.core.tokens import fingerprint
from xmg.core.version import FORMAT, check_format
from xmg.io.store.ledger import FINGERPRINT, ROOT, ledgers, read_json, root_attrs
from xmg.io.store.place import Place

ATTACHED = f"xmg/{ROOT}"  # a group of its own, so that a long table does not weigh on every open


def finished_attrs(place: Place) -> dict[str, Any]:
    attrs = root_attrs(place)
    if attrs is None:
        if jobs := ledgers(place):
            raise InputError(
                f"{place} is unfinished: {len(jobs[0].done())} of {jobs[0].blocks} blocks are "
                "written. Run the same job again to finish it."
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
    return (read_json(place / ATTACHED) or {}).get("attributes", {})
