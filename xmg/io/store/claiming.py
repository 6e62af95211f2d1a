"""Decides whether a job starts, goes on, finds its result there, or is refused."""

from typing import Any

from xmg.core.errors import InputError
from xmg.io.store.contents import ATTACHED, FINGERPRINT, root_attrs
from xmg.io.store.job import Job
from xmg.io.store.layout import describe
from xmg.io.store.ledger import JOBS, Ledger, ledgers
from xmg.io.store.place import Place


def claim(place: Place, job: Job, overwrite: bool, redo: bool) -> Ledger | None:
    """The ledger to start or to go on with; None if this job has finished there, and not `redo`."""
    entries, unfinished, attrs = _survey(place)
    if attrs is not None and attrs.get(FINGERPRINT) == job.fingerprint and not redo:
        return None
    own = [ledger for ledger in unfinished if ledger.fingerprint == job.fingerprint]
    occupied = attrs is not None or bool(unfinished)
    if place.is_file() or (entries and not occupied and not _lacks_only_its_root(place, job)):
        raise InputError(
            f"{place} exists and is not a Zarr store, so it is never replaced. Choose another name."
        )
    if not overwrite and (attrs is not None or (not own and (unfinished or entries))):
        raise InputError(
            f"{place} holds {'an unfinished' if attrs is None else 'a different'} job: "
            "its samples, model, table, input store or options differ. "
            "Choose another name, or pass overwrite=True (--overwrite)."
        )
    # Records of blocks in place count only while nothing else has touched those arrays.
    usable = [ledger for ledger in own if ledger.staged]
    if not usable and attrs is None and not any(ledger.staged for ledger in unfinished):
        usable = own
    if usable and not job.untraced:
        return max(usable, key=lambda ledger: len(ledger.done()))
    return _started(place, job, staged=occupied or bool(entries))


def _survey(place: Place) -> tuple[list[str], list[Ledger], dict[str, Any] | None]:
    """In this order, so that a twin which starts or ends meanwhile is seen in one or another."""
    for _ in range(2):  # a twin may open its ledger and take the root between two looks
        entries = [name for name in place.entries() if name != JOBS]
        unfinished = ledgers(place)
        attrs = root_attrs(place)
        if unfinished or attrs is not None or not entries:
            break
    return entries, unfinished, attrs


def _started(place: Place, job: Job, staged: bool) -> Ledger:
    summary = describe(job.layout.template)
    ledger = Ledger.opened(place, job.fingerprint, job.layout.block_count, staged, summary)
    rivals = [other for other in ledgers(place) if other.fingerprint != job.fingerprint]
    if not staged and any(not other.staged for other in rivals):
        ledger.discard()
        raise InputError(f"Another job has just started on {place}. Choose another name.")
    return ledger


def _lacks_only_its_root(place: Place, job: Job) -> bool:
    """As it does if a late twin is killed after removing the root that the first had written."""
    own = {key: data for key, data in job.files.items() if key != ATTACHED}
    return bool(own) and all((place / key).read() == data for key, data in own.items())
