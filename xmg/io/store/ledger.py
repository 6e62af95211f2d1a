"""The record of an unfinished job in a store, and the steps that finish it.

    zarr.json             written last: without it no reader takes the folder for a store
    .xmg/NAME/job.json    the job's fingerprint and number of blocks
    .xmg/NAME/done/BLOCK  written after all of a block's variables
    .xmg/NAME/new/        the arrays, if they replace an earlier result; else they are in place

There are no locks, yet a job may be killed anywhere or run twice at once. Three rules make it safe.

- No NAME is used twice, and its job.json is written first and removed first. So while a ledger is
  open, nothing of it has been deleted.
- Twins write the same bytes, and delete only what the result lacks. So a whole result stays whole.
- The root is written only by a job that has seen the whole result in place.
"""

import contextlib
import json
import uuid
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from xmg.core.errors import InputError
from xmg.core.version import FORMAT, check_format
from xmg.io.store import contents
from xmg.io.store.paths import PARTIAL, StorePath

JOBS = ".xmg"
_RECORD = "job.json"
_FIELDS = ("fingerprint", "blocks", "staged", "summary")


@dataclass(frozen=True)
class Ledger:
    place: StorePath
    name: str
    fingerprint: str
    blocks: int
    staged: bool
    summary: str  # for people

    @classmethod
    def opened(
        cls, place: StorePath, fingerprint: str, blocks: int, staged: bool, summary: str
    ) -> "Ledger":
        ledger = cls(place, uuid.uuid4().hex, fingerprint, blocks, staged, summary)
        record = {"format": FORMAT, **{name: getattr(ledger, name) for name in _FIELDS}}
        (ledger._folder / _RECORD).write(json.dumps(record).encode())
        return ledger

    @property
    def _folder(self) -> StorePath:
        return self.place / JOBS / self.name

    @property
    def arrays(self) -> StorePath:
        return self._folder / "new" if self.staged else self.place

    def is_open(self) -> bool:
        """False once a twin has finished the job, or another job has replaced it."""
        return (self._folder / _RECORD).read() is not None

    def done(self) -> set[str]:
        return {name for name in (self._folder / "done").entries() if not name.endswith(PARTIAL)}

    def record(self, block: str) -> None:
        (self._folder / "done" / block).write(b"")

    def discard(self) -> None:
        (self._folder / _RECORD).remove()
        if self.is_open():
            raise contents.not_deleted(self._folder, [_RECORD])
        _sweep(self.place)

    def finish(self, root: bytes) -> None:
        """Make the result the store's. An old one is touched only now."""
        new = self.arrays.files() if self.staged else {}
        if not self.is_open():  # so that list may have holes
            self._accept_twin(root)
        else:
            files = self._put_in_place(new) if self.staged else self.place.files()
            contents.write_root(self.place, root, files)
        discard_all(self.place, self.fingerprint)

    def _accept_twin(self, root: bytes) -> None:
        if contents.finished_job(self.place) != self.fingerprint:
            raise self._displaced()
        if not self.staged:  # this job's last blocks may have broken the twin's seal
            contents.write_root(self.place, root, self.place.files())

    def _put_in_place(self, new: Mapping[str, Any]) -> dict[str, Any]:
        """Returns the store's files afterwards."""
        for other in self._rivals():
            other.discard()
        contents.remove_root(self.place)
        contents.remove_arrays(self.place, kept=new)

        def copy(key: str) -> None:
            try:
                (self.arrays / key).copy_to(self.place / key)
            except FileNotFoundError:
                if self.is_open():  # otherwise a twin has copied everything, and is clearing up
                    raise

        with ThreadPoolExecutor(8) as pool:
            list(pool.map(copy, new))
        files = self.place.files()
        if not self.is_open():
            taken = contents.finished_job(self.place) not in (None, self.fingerprint)
            if taken or self._rivals():
                raise self._displaced()
        if lost := sorted(set(new) - set(files)):
            raise OSError(f"{lost[0]} did not arrive in {self.place}")
        return files

    def _rivals(self) -> list["Ledger"]:
        return [other for other in ledgers(self.place) if other.fingerprint != self.fingerprint]

    def _displaced(self) -> InputError:
        return InputError(
            f"Another job replaced {self.place} while this one ran. Choose another name."
        )


def ledgers(place: StorePath) -> list[Ledger]:
    found = []
    for name in (place / JOBS).entries():
        if record := contents.read_json(place / JOBS / name / _RECORD):
            check_format(record.get("format"), str(place))
            found.append(Ledger(place, name, *(record[field] for field in _FIELDS)))
    return found


def discard_all(place: StorePath, fingerprint: str) -> None:
    """The ledgers of a job whose result is whole."""
    for ledger in ledgers(place):
        if ledger.fingerprint == fingerprint:
            ledger.discard()
    _sweep(place)


def _sweep(place: StorePath) -> None:
    """Remove what closed ledgers have left. It does no harm, so neither does a failure here."""
    jobs = place / JOBS
    with contextlib.suppress(OSError):
        for name in jobs.entries():
            keys = [key for key in (jobs / name).files(partial=True) if not key.startswith(_RECORD)]
            if keys and (jobs / name / _RECORD).read() is None:
                (jobs / name).remove(keys)
        jobs.prune()


def remove_store(place: StorePath) -> None:
    """All but other people's files in it. If that is cut short, the store counts as unfinished."""
    Ledger.opened(place, "removal", 0, False, "It was being removed.")
    contents.remove_root(place)
    contents.remove_arrays(place)
    for ledger in ledgers(place):
        ledger.discard()
    place.prune()
