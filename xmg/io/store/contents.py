"""What a store holds: its root document, its arrays, and the seal that shows them untouched."""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from xmg.compute.fingerprints import fingerprint
from xmg.core.errors import InputError, listing
from xmg.core.plain_data import Document
from xmg.io.store.paths import StorePath

ROOT = "zarr.json"
ATTACHED = f"xmg/{ROOT}"  # a group of its own, so that a long table does not weigh on every open
FINGERPRINT = "xmg_fingerprint"

_NODES = (ROOT, ".zgroup", ".zarray")
_ROOTS = (ROOT, ".zmetadata", ".zgroup", ".zattrs")
# Not an attribute, which xarray would carry through an edit. Any rewrite of the root drops it.
LISTING, SEAL = "consolidated_metadata", "xmg_seal"
COUNTS = "xmg_chunk_files"  # beside the seal

_CHUNK = re.compile(r"([^/]+)/c(?:/[0-9]+)*")


def read_json(file: StorePath) -> Document | None:
    if (data := file.read()) is None:
        return None
    try:
        return dict(json.loads(data))
    except (ValueError, TypeError):
        raise InputError(f"{file} is damaged. Delete the store, and run the job again.") from None


def root_attrs(store: StorePath) -> Document | None:
    """None where there is no finished store."""
    if (root := read_json(store / ROOT)) is not None:
        return root.get("attributes", {})
    return None if (store / ".zgroup").read() is None else read_json(store / ".zattrs") or {}


def finished_job(store: StorePath) -> str | None:
    """The fingerprint of the job that made the store. It may have been edited since."""
    return (root_attrs(store) or {}).get(FINGERPRINT)


def _node(key: str) -> str:
    return key.partition("/")[0]


def _seal(root: Mapping[str, Any], files: Mapping[str, Any]) -> str:
    """Of the sizes and write times. Clearing up a ledger changes the other times."""
    arrays = root[LISTING]["metadata"]
    array_files = {key: marks[:2] for key, marks in files.items() if _node(key) in arrays}
    return fingerprint(root["attributes"], arrays, array_files)


def write_root(store: StorePath, root: bytes, files: Mapping[str, Any]) -> None:
    """Mark the store as finished, with `files` as they now are."""
    document = json.loads(root)
    document[LISTING][SEAL] = _seal(document, files)
    document[LISTING][COUNTS] = chunk_counts(files, document)
    (store / ROOT).write(json.dumps(document, indent=2).encode())


def chunk_counts(keys: Iterable[str], root: Document) -> dict[str, int]:
    """Of each array's files. Zarr writes none for a blank chunk, so a lost one reads as blank."""
    counts = Counter(match[1] for key in keys if (match := _CHUNK.fullmatch(key)))
    return {name: counts[name] for name in sorted(counts) if name in root[LISTING]["metadata"]}


def refuse_lost_chunks(store: StorePath, root: Document) -> None:
    """As far as the root has counts, and the store may be listed."""
    written = (root.get(LISTING) or {}).get(COUNTS)
    try:
        keys = store.keys() if written else []
    except (OSError, NotImplementedError):
        return
    if not written or ROOT not in keys:
        return
    present = chunk_counts(keys, root)
    lost = {name: count - present.get(name, 0) for name, count in written.items()}
    losses = [f"{count:,} of {name}" for name, count in lost.items() if count > 0]
    if losses and read_json(store / ROOT) == root:  # otherwise a job is replacing it
        raise InputError(
            f"{store} has lost chunks, which would read as blank: {listing(losses, 4)}. Copy it "
            "again, or run its job again with overwrite. If you blanked them yourself, confirm "
            "that with zarr.consolidate_metadata."
        )


def is_sealed(store: StorePath) -> bool:
    """Whether the arrays are as xmg left them."""
    root = read_json(store / ROOT) or {}
    seal = (root.get(LISTING) or {}).get(SEAL)
    return seal is not None and seal == _seal(root, store.files())


def remove_root(store: StorePath) -> None:
    """From here on, no reader opens the store."""
    before = {key: data for key in _ROOTS if (data := (store / key).read()) is not None}
    for key, data in before.items():
        (store / key).remove()
        if (store / key).read() == data:
            raise not_deleted(store, [key])


def remove_arrays(store: StorePath, kept: Collection[str] = ()) -> None:
    """Zarr's own arrays and groups, but for the files `kept`. Any other file stays."""
    files = store.files()
    nodes = {_node(key) for key in files if key.partition("/")[2] in _NODES}
    old = {key for key in files if _node(key) in nodes} - set(kept)
    # The metadata go last, since they show which folders are Zarr's.
    metadata = {key for key in old if key.endswith(_NODES)}
    for keys in filter(None, (old - metadata, metadata)):
        store.remove(sorted(keys))
        if left := keys & set(store.files()):
            raise not_deleted(store, sorted(left))
    for node in nodes:
        (store / node).prune()


def not_deleted(store: StorePath, keys: list[str]) -> OSError:
    return OSError(
        f"{listing(keys, 3)} in {store} could not be deleted. Check your right to delete there"
    )
