"""What a store holds: its root document, its arrays, and the seal that shows them untouched."""

import json
from collections.abc import Collection, Mapping
from typing import Any

from xmg.compute.fingerprints import fingerprint
from xmg.core.errors import InputError, listing
from xmg.io.store.paths import StorePath

ROOT = "zarr.json"
ATTACHED = f"xmg/{ROOT}"  # a group of its own, so that a long table does not weigh on every open
FINGERPRINT = "xmg_fingerprint"

_NODES = (ROOT, ".zgroup", ".zarray")
_ROOTS = (ROOT, ".zmetadata", ".zgroup", ".zattrs")
# Not an attribute, which xarray would carry through an edit. Any rewrite of the root drops it.
_LISTING, _SEAL = "consolidated_metadata", "xmg_seal"


def read_json(file: StorePath) -> dict[str, Any] | None:
    if (data := file.read()) is None:
        return None
    try:
        return dict(json.loads(data))
    except (ValueError, TypeError):
        raise InputError(f"{file} is damaged. Delete the store, and run the job again.") from None


def root_attrs(place: StorePath) -> dict[str, Any] | None:
    """None where there is no finished store."""
    if (root := read_json(place / ROOT)) is not None:
        return root.get("attributes", {})
    return None if (place / ".zgroup").read() is None else read_json(place / ".zattrs") or {}


def finished_job(place: StorePath) -> str | None:
    """The fingerprint of the job that made the store. It may have been edited since."""
    return (root_attrs(place) or {}).get(FINGERPRINT)


def _node(key: str) -> str:
    return key.partition("/")[0]


def _seal(root: Mapping[str, Any], files: Mapping[str, Any]) -> str:
    """Of the sizes and write times. Clearing up a ledger changes the other times."""
    arrays = root[_LISTING]["metadata"]
    own = {key: marks[:2] for key, marks in files.items() if _node(key) in arrays}
    return fingerprint(root["attributes"], arrays, own)


def write_root(place: StorePath, root: bytes, files: Mapping[str, Any]) -> None:
    """Mark the store as finished, with `files` as they now are."""
    document = json.loads(root)
    document[_LISTING][_SEAL] = _seal(document, files)
    (place / ROOT).write(json.dumps(document, indent=2).encode())


def is_sealed(place: StorePath) -> bool:
    """Whether the arrays are as xmg left them."""
    root = read_json(place / ROOT) or {}
    seal = (root.get(_LISTING) or {}).get(_SEAL)
    return seal is not None and seal == _seal(root, place.files())


def remove_root(place: StorePath) -> None:
    """From here on, no reader opens the store."""
    before = {key: data for key in _ROOTS if (data := (place / key).read()) is not None}
    for key, data in before.items():
        (place / key).remove()
        if (place / key).read() == data:
            raise not_deleted(place, [key])


def remove_arrays(place: StorePath, kept: Collection[str] = ()) -> None:
    """Zarr's own arrays and groups, but for the files `kept`. Any other file stays."""
    files = place.files()
    nodes = {_node(key) for key in files if key.partition("/")[2] in _NODES}
    old = {key for key in files if _node(key) in nodes} - set(kept)
    # The metadata go last, since they show which folders are Zarr's.
    metadata = {key for key in old if key.endswith(_NODES)}
    for keys in filter(None, (old - metadata, metadata)):
        place.remove(sorted(keys))
        if left := keys & set(place.files()):
            raise not_deleted(place, sorted(left))
    for node in nodes:
        (place / node).prune()


def not_deleted(place: StorePath, keys: list[str]) -> OSError:
    return OSError(
        f"{listing(keys, 3)} in {place} could not be deleted. Check your right to delete there"
    )
