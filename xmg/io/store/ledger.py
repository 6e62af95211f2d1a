"""The record of an unfinished job in a store, and the steps that finish it.

    zarr.json             written last: without it no reader takes the folder for a store
    .xmg/NAME/job.json    the job's fingerprint and number of chunks
    .xmg/NAME/done/CHUNK  written after all of a chunk's variables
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
from xmg.core.plain_data import Document
from xmg.core.version import FORMAT, check_format
from xmg.io.store import contents
from xmg.io.store.paths import PARTIAL, StorePath

JOBS = ".xmg"
_RECORD = "job.json"
_FIELDS = ("fingerprint", "blocks", "staged", "summary")  # as job.json names them


@dataclass(frozen=True)
class Ledger:
    store: StorePath
    name: str
    fingerprint: str
    chunk_count: int
    staged: bool
    summary: str  # for people

    @classmethod
    def opened(
        cls, store: StorePath, fingerprint: str, chunk_count: int, staged: bool, summary: str
    ) -> "Ledger":
        values = fingerprint, chunk_count, staged, summary
        ledger = cls(store, uuid.uuid4().hex, *values)
        record = {"format": FORMAT, **dict(zip(_FIELDS, values))}
        (ledger._folder / _RECORD).write(json.dumps(record).encode())
        return ledger

    @property
    def _folder(self) -> StorePath:
        return self.store / JOBS / self.name

    @property
    def arrays(self) -> StorePath:
        return self._folder / "new" if self.staged else self.store

    def is_open(self) -> bool:
        """False once a twin has finished the job, or another job has replaced it."""
        return (self._folder / _RECORD).read() is not None

    def done(self) -> set[str]:
        return {name for name in (self._folder / "done").entries() if not name.endswith(PARTIAL)}

    def record(self, chunk_name: str) -> None:
        (self._folder / "done" / chunk_name).write(b"")

    def discard(self) -> None:
        (self._folder / _RECORD).remove()
        if self.is_open():
            raise contents.not_deleted(self._folder, [_RECORD])
        _sweep(self.store)

    def finish(self, root: bytes) -> None:
        """Make the result the store's. An old one is touched only now."""
        new = self.arrays.files() if self.staged else {}
        if not self.is_open():  # so that list may have holes
            self._accept_twin(root)
        else:
            files = self._put_in_place(new) if self.staged else self.store.files()
            contents.write_root(self.store, root, files)
        discard_all(self.store, self.fingerprint)

    def _accept_twin(self, root: bytes) -> None:
        if contents.finished_job(self.store) != self.fingerprint:
            raise self._displaced()
        if not self.staged:  # this job's last chunks may have broken the twin's seal
            contents.write_root(self.store, root, self.store.files())

    def _put_in_place(self, new: Mapping[str, Any]) -> Document:
        """Returns the store's files afterwards."""
        for other in self._rivals():
            other.discard()
        contents.remove_root(self.store)
        contents.remove_arrays(self.store, kept=new)

        def copy(key: str) -> None:
            try:
                (self.arrays / key).copy_to(self.store / key)
            except FileNotFoundError:
                if self.is_open():  # otherwise a twin has copied everything, and is clearing up
                    raise

        with ThreadPoolExecutor(8) as pool:
            list(pool.map(copy, new))
        files = self.store.files()
        if not self.is_open():
            taken = contents.finished_job(self.store) not in (None, self.fingerprint)
            if taken or self._rivals():
                raise self._displaced()
        if lost := sorted(set(new) - set(files)):
            raise OSError(f"{lost[0]} did not arrive in {self.store}")
        return files

    def _rivals(self) -> list["Ledger"]:
        return [other for other in ledgers(self.store) if other.fingerprint != self.fingerprint]

    def _displaced(self) -> InputError:
        fault = f"Another job replaced {self.store} while this one ran. Choose another name."
        return InputError(fault)


def ledgers(store: StorePath) -> list[Ledger]:
    jobs = []
    for name in (store / JOBS).entries():
        if record := contents.read_json(store / JOBS / name / _RECORD):
            check_format(record.get("format"), str(store))
            jobs.append(Ledger(store, name, *(record[field] for field in _FIELDS)))
    return jobs


def discard_all(store: StorePath, fingerprint: str) -> None:
    """The ledgers of a job whose result is whole."""
    for ledger in ledgers(store):
        if ledger.fingerprint == fingerprint:
            ledger.discard()
    _sweep(store)


def _sweep(store: StorePath) -> None:
    """Remove what closed ledgers have left. It does no harm, so neither does a failure here."""
    jobs = store / JOBS
    with contextlib.suppress(OSError):
        for name in jobs.entries():
            keys = [key for key in (jobs / name).files(partial=True) if not key.startswith(_RECORD)]
            if keys and (jobs / name / _RECORD).read() is None:
                (jobs / name).remove(keys)
        jobs.prune()


def remove_store(store: StorePath) -> None:
    """All but other people's files in it. If that is cut short, the store counts as unfinished."""
    Ledger.opened(store, "removal", 0, False, "It was being removed.")
    contents.remove_root(store)
    contents.remove_arrays(store)
    for ledger in ledgers(store):
        ledger.discard()
    store.prune()
