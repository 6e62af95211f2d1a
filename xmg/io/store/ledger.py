"""The record of an unfinished job in a store, and the steps that finish it.

    zarr.json             written last: without it no reader takes the folder for a store
    .xmg/NAME/job.json    the job's fingerprint and number of blocks
    .xmg/NAME/done/BLOCK  written after all of a block's variables
    .xmg/NAME/new/        the arrays, if they replace an earlier result; else they are in place

Every step can be repeated, so a job that is killed anywhere, or started twice, ends the same.
"""

import contextlib
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from xmg.core.errors import InputError
from xmg.core.version import FORMAT, check_format
from xmg.io.store.place import PARTIAL, Place

ROOT = "zarr.json"
FINGERPRINT = "xmg_fingerprint"
_JOBS = ".xmg"
_NODES = (ROOT, ".zgroup", ".zarray")
_ROOTS = (ROOT, ".zmetadata", ".zgroup", ".zattrs")


def read_json(file: Place) -> dict[str, Any] | None:
    if (data := file.read()) is None:
        return None
    try:
        return dict(json.loads(data))
    except (ValueError, TypeError):
        raise InputError(f"{file} is damaged. Delete the store, and run the job again.") from None


def root_attrs(place: Place) -> dict[str, Any] | None:
    """None where there is no finished store."""
    if (root := read_json(place / ROOT)) is not None:
        return root.get("attributes", {})
    return None if (place / ".zgroup").read() is None else read_json(place / ".zattrs") or {}


@dataclass(frozen=True)
class Ledger:
    place: Place
    name: str
    fingerprint: str
    blocks: int
    staged: bool
    summary: str  # for people

    @property
    def _folder(self) -> Place:
        return self.place / _JOBS / self.name

    @property
    def arrays(self) -> Place:
        return self._folder / "new" if self.staged else self.place

    def is_open(self) -> bool:
        """False once a twin has finished the job, or another job has replaced it."""
        return (self._folder / "job.json").read() is not None

    def done(self) -> set[str]:
        return {name for name in (self._folder / "done").entries() if not name.endswith(PARTIAL)}

    def record(self, block: str) -> None:
        (self._folder / "done" / block).write(b"")

    def open(self) -> None:
        # Records from a run that was killed as it cleared up. Losing a twin's only repeats work.
        (self._folder / "done").remove(self.done())
        record = {
            "format": FORMAT,
            "fingerprint": self.fingerprint,
            "blocks": self.blocks,
            "staged": self.staged,
            "summary": self.summary,
        }
        (self._folder / "job.json").write(json.dumps(record).encode())

    def discard(self) -> None:
        (self._folder / "job.json").remove()
        self._folder.remove(self._folder.files())
        (self.place / _JOBS).prune()

    def finish(self, root: bytes) -> None:
        """Make the result the store's. An old one is touched only now."""
        new = (
            [key for key in self.arrays.files() if not key.endswith(PARTIAL)] if self.staged else []
        )
        if self.is_open():  # so no twin had begun to clear up, and that list is whole
            if self.staged:
                self._replace(new)
            (self.place / ROOT).write(root)
        elif (root_attrs(self.place) or {}).get(FINGERPRINT) != self.fingerprint:
            raise InputError(
                f"Another job replaced {self.place} while this one ran. Choose another name."
            )
        self.discard()

    def _replace(self, new: list[str]) -> None:
        for other in ledgers(self.place):
            if other.name != self.name:
                other.discard()
        self.place.remove(_ROOTS)
        files = self.place.files()
        # Only Zarr's own arrays and groups go, their metadata last. Any other file stays.
        nodes = {key.split("/")[0] for key in files if key.partition("/")[2] in _NODES}
        old = {
            key for key in files if key.split("/")[0] in nodes and not key.endswith(PARTIAL)
        } - set(new)
        self.place.remove(key for key in old if not key.endswith(_NODES))
        self.place.remove(key for key in old if key.endswith(_NODES))

        def copy(key: str) -> None:
            try:
                (self.arrays / key).copy_to(self.place / key)
            except FileNotFoundError:
                if self.is_open():  # otherwise a twin has copied everything, and is clearing up
                    raise

        with ThreadPoolExecutor(8) as pool:
            list(pool.map(copy, new))
        for node in nodes - {key.split("/")[0] for key in new}:
            (self.place / node).prune()


def ledgers(place: Place) -> list[Ledger]:
    found = []
    for name in (place / _JOBS).entries():
        if record := read_json(place / _JOBS / name / "job.json"):
            check_format(record.get("format"), str(place))
            found.append(
                Ledger(
                    place,
                    name,
                    *map(record.__getitem__, ("fingerprint", "blocks", "staged", "summary")),
                )
            )
    return found


def claim(
    place: Place, fingerprint: str, blocks: int, summary: str, overwrite: bool, redo: bool
) -> Ledger | None:
    """The ledger to start or to go on with; None if the store holds this result already.

    `redo` computes even that again.
    """
    # In this order, so that a twin which starts or finishes meanwhile is seen in one or another.
    entries = [name for name in place.entries() if name != _JOBS]
    jobs = ledgers(place)
    attrs = root_attrs(place)
    own = next((job for job in jobs if job.fingerprint == fingerprint), None)
    if attrs is not None and attrs.get(FINGERPRINT) == fingerprint:
        if own and not (overwrite and own.staged):
            with contextlib.suppress(OSError):
                own.discard()  # it was killed as it cleared up
            own = None
        if not own and not redo:
            return None
    if own and (overwrite or attrs is None):
        return own
    occupied = attrs is not None or bool(jobs)
    if place.is_file() or (entries and not occupied):
        raise InputError(
            f"{place} exists and is not a Zarr store, so it is never replaced. Choose another name."
        )
    if occupied and not overwrite:
        raise InputError(
            f"{place} holds {'an unfinished' if attrs is None else 'a different'} job: its "
            "samples, "
            "model, table, input store or options differ. Choose another name, or pass "
            "overwrite=True (--overwrite)."
        )
    ledger = Ledger(place, fingerprint + "-new" * occupied, fingerprint, blocks, occupied, summary)
    ledger.open()
    if not occupied and any(job.name != ledger.name and not job.staged for job in ledgers(place)):
        ledger.discard()
        raise InputError(f"Another job has just started on {place}. Choose another name.")
    return ledger
