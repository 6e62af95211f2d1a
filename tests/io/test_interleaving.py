"""Two writers take turns at random over the ledger's steps, and any step may kill or fail."""

import random
import shutil
import threading
from collections import Counter
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
import zarr

import xmg
from xmg.io.store import ledger
from xmg.io.store.job import Job
from xmg.io.store.layout import Layout
from xmg.io.store.paths import StorePath
from xmg.io.store.writing import write

pytestmark = pytest.mark.slow

SCHEDULES = 50  # for each of the four starts
STORE = Path("s.zarr")
# The new result lacks a variable and a chunk that the old one has, so that deletes matter.
OLD = xr.Dataset({"a": ("x", np.arange(6.0)), "b": ("x", np.ones(6))}).chunk(2)
NEW = xr.Dataset({"a": ("x", [7.0, 8.0, np.nan, np.nan, 9.0, 10.0])}).chunk(2)


class Killed(BaseException):
    pass


class Turns:
    """Lets one writer run at a time, so that a seed gives one schedule."""

    def __init__(self, seed, check):
        self.random = random.Random(seed)
        self.switching = self.random.choice([0.02, 0.1, 0.5])
        self.faults = self.random.choice([0, 0.005, 0.02])
        self.check = check
        self.gates = {}
        self.dead = set()
        self.ends = []

    def run(self, *writers):
        threads = [threading.Thread(target=self._live, args=(each,)) for each in writers]
        self.gates = {thread: threading.Semaphore(0) for thread in threads}
        for thread in threads:
            thread.start()
        self._hand_over()
        for thread in threads:
            thread.join()

    def _live(self, writer):
        me = threading.current_thread()
        self.gates[me].acquire()
        try:
            writer()
            self.ends.append(None)
        except BaseException as error:
            self.ends.append(error)
        del self.gates[me]
        self._hand_over()

    def _hand_over(self):
        if self.gates:
            self.random.choice(list(self.gates.values())).release()

    def step(self, act, deletes=False, changes=True):
        me = threading.current_thread()
        if me not in self.gates:
            return act()
        if me in self.dead:
            raise Killed
        if self.random.random() < self.switching:
            self._hand_over()
            self.gates[me].acquire()
        faults = ["kill", "error", "error after acting", *["silence"] * 3 * deletes]
        fault = self.random.choice(faults) if self.random.random() < self.faults else None
        if fault == "kill":
            self.dead.add(me)
            raise Killed
        result = act() if fault in (None, "error after acting") else None
        if changes:
            self.check()
        if fault in ("error", "error after acting"):
            raise OSError("planned")
        return result


class Serial:
    map = staticmethod(map)

    def __init__(self, _):
        pass

    def __enter__(self):
        return self

    def __exit__(self, *_):
        return False


@pytest.fixture
def current(monkeypatch):
    """Whose first item is the `Turns` that every operation on a store goes through."""
    turns = [Turns(0, None)]

    def stepped(real):
        changes = real.__name__ not in ("read", "entries", "files")
        return lambda *given, **named: turns[0].step(lambda: real(*given, **named), changes=changes)

    def remove(place, keys=("",), real=StorePath.remove):
        for key in keys:
            turns[0].step(lambda key=key: real(place, [key]), deletes=True)

    for name in ("read", "write", "copy_to", "entries", "files", "prune"):
        monkeypatch.setattr(StorePath, name, stepped(getattr(StorePath, name)))
    monkeypatch.setattr(StorePath, "remove", remove)
    monkeypatch.setattr(zarr.Array, "__setitem__", stepped(zarr.Array.__setitem__))
    monkeypatch.setattr(ledger, "ThreadPoolExecutor", Serial)
    with dask.config.set(scheduler="synchronous"):
        yield turns


def arrays(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.glob("[ab]/**/*") if p.is_file()}


def prepare(start, old):
    """The folders old, new, and start."""
    OLD.mg.to_zarr("old")
    NEW.mg.to_zarr("new")
    if start == "nothing":
        Path("start").mkdir()
    else:
        shutil.copytree("new" if start == "the same" else "old", "start")
    if start == "another, unfinished":
        Path("start/zarr.json").unlink()
        ledger.Ledger.opened(StorePath.of("start"), old.fingerprint, 3, False, "")


@pytest.mark.parametrize("start", ["nothing", "another", "another, unfinished", "the same"])
def test_a_store_that_opens_is_the_old_result_or_the_new(current, start):
    old, new = (Job.of(Layout.of(each, None, None), {}) for each in (OLD, NEW))
    prepare(start, old)
    results = {old.fingerprint: arrays(Path("old")), new.fingerprint: arrays(Path("new"))}
    place = StorePath.of(STORE)

    def check():
        if (STORE / "zarr.json").exists():
            root = (STORE / "zarr.json").read_text()
            assert [arrays(STORE)] == [files for job, files in results.items() if job in root]

    ends = Counter()
    for seed in range(SCHEDULES):
        shutil.rmtree(STORE, ignore_errors=True)
        shutil.copytree("start", STORE)
        current[0] = turns = Turns(f"{start}{seed}", check)
        flags = [start.startswith("another") or turns.random.random() < 0.5 for _ in range(2)]
        turns.run(*(lambda flag=flag: write(new, place, flag) for flag in flags))
        expected = (Killed, OSError, xmg.InputError) if turns.faults else ()
        for end in turns.ends:
            assert end is None or isinstance(end, expected), (seed, flags, repr(end))
            ends[type(end)] += 1
        if turns.faults:
            write(new, place, any(flags))
        check()
        xr.testing.assert_equal(xr.open_zarr(STORE, chunks=None), NEW)
    assert min(ends[type(None)], ends[Killed], ends[OSError]) >= 3
