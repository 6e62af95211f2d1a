"""Appending times to a store: under kills and twins, on a disk and on S3."""

import functools
import random
import threading

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmg
from tests import series_studies as studies
from tests import servers
from xmg.io.store.paths import StorePath
from xmg.series.kriging import SeriesKriger


@functools.cache
def fitted_until(day):
    return studies.dust(20).update(studies.days(20, day)) if day > 20 else studies.dust(20)


def cube(day, **options):
    return fitted_until(day).predict(studies.cells(), cutoffs=[20], **options)


@pytest.mark.slow
def test_new_times_alone_are_computed_and_a_second_run_adds_nothing(monkeypatch):
    cube(20, chunks={"time": 8}).mg.to_zarr("cube.zarr", append_dim="time", dtype="float32")
    computed, krige = [], SeriesKriger.__call__
    monkeypatch.setattr(
        SeriesKriger,
        "__call__",
        lambda job, *cells: computed.append(len(job.times)) or krige(job, *cells),
    )
    for day in (21, 21, 20, 27):
        cube(day).mg.to_zarr("cube.zarr", append_dim="time")
    assert sum(computed) == 7
    for consolidated in (True, False):
        stored = xr.open_zarr("cube.zarr", consolidated=consolidated)
        assert stored.local_mean.dtype == np.float32 and stored.local_mean.chunks[0] == (8, 8, 8, 3)
        xr.testing.assert_allclose(stored, cube(27), rtol=1e-6, atol=1e-7)


@pytest.mark.slow
def test_a_pipeline_may_load_the_fit_and_give_it_one_day_at_a_time():
    studies.dust(20).save("model.json")
    cube(20).mg.to_zarr("cube.zarr", shards=True)
    for day in (20, 21):
        today = xmg.MultiGaussian.load("model.json").update(studies.days(day, day + 1))
        post = today.predict(studies.cells(), cutoffs=[20]).isel(time=-1)
        post.mg.to_zarr("cube.zarr", append_dim="time")
    cube(23).mg.to_zarr("cube.zarr", append_dim="time")
    xr.testing.assert_allclose(xmg.open_zarr("cube.zarr"), cube(23))


def revised():
    new = studies.days(20, 24)
    return studies.dust(20).update(new.assign(dust=new.dust * 1.01))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda cells: fitted_until(24).predict(cells.isel(x=slice(5)), cutoffs=[20]), "the grid"),
        (
            lambda cells: fitted_until(24).predict(
                cells.assign(height=cells.height + 9), cutoffs=[20]
            ),
            "covariates",
        ),
        (lambda cells: cube(24, mask=cells.x > 9000), "mask"),
        (lambda cells: cube(24, block=True), "support"),
        (lambda cells: fitted_until(24).predict(cells, cutoffs=[21]), "cutoff differs"),
        (lambda cells: fitted_until(24).krige(cells), "only one of the two has"),
        (lambda cells: studies.dust(24).predict(cells, cutoffs=[20]).isel(time=[-1]), "the model"),
        (
            lambda cells: revised().predict(cells, cutoffs=[20]),
            "2023-01-23: their samples were revised",
        ),
        (lambda cells: cube(22), "ends with 2023-01-23, so 2023-01-22 cannot"),
    ],
)
def test_what_does_not_continue_the_store_is_refused_and_changes_nothing(make, message):
    cube(23).drop_isel(time=21).mg.to_zarr("cube.zarr")
    before = (
        StorePath.of("cube.zarr/local_mean").files(),
        StorePath.of("cube.zarr/zarr.json").read(),
    )
    result = make(studies.cells())
    result = result.drop_isel(time=21) if result.sizes["time"] == 24 else result
    with pytest.raises(xmg.InputError, match=f"{message}.*overwrite=True"):
        result.mg.to_zarr("cube.zarr", append_dim="time")
    assert (
        StorePath.of("cube.zarr/local_mean").files(),
        StorePath.of("cube.zarr/zarr.json").read(),
    ) == before


def numbers(count):
    """Any Dataset along time. Each value tells where it belongs."""
    values = 100.0 * np.arange(count)[:, None] + np.arange(4)
    coords = {"time": pd.date_range("2020", periods=count, freq="6h"), "x": np.arange(4)}
    return xr.Dataset({"a": (("time", "x"), values), "b": ("time", -values[:, 0])}, coords).chunk(
        time=3
    )


def test_a_dataset_with_no_sources_is_compared_by_its_values():
    numbers(1).mg.to_zarr("s.zarr", append_dim="time")
    numbers(5).mg.to_zarr("s.zarr", append_dim="time")
    xr.testing.assert_equal(xr.open_zarr("s.zarr"), numbers(5))
    with pytest.raises(xmg.InputError, match="revised"):
        (numbers(6) + 1).mg.to_zarr("s.zarr", append_dim="time")
    with pytest.raises(xmg.InputError, match="Give one of them"):
        numbers(6).mg.to_zarr("s.zarr", append_dim="time", overwrite=True)


@pytest.fixture(scope="module")
def bucket():
    with servers.s3("cubes") as options:
        yield options


@pytest.fixture(params=["disk", pytest.param("s3", marks=pytest.mark.slow)])
def place(request):
    """The start of a URL, its options, and the seeds to try there."""
    with dask.config.set(scheduler="synchronous"):
        if request.param == "disk":
            yield "s", None, range(5)
        else:
            yield (
                f"s3://cubes/{request.node.originalname}",
                request.getfixturevalue("bucket"),
                range(1),
            )


class Killed(BaseException):
    pass


def before_each_change(monkeypatch, hook):
    for name in ("write", "swap", "remove"):
        method = getattr(StorePath, name)

        def hooked(*arguments, method=method, name=name, **options):
            hook(name)
            return method(*arguments, **options)

        monkeypatch.setattr(StorePath, name, hooked)


def stored_count(url, options):
    stored = xmg.open_zarr(url, storage_options=options)
    xr.testing.assert_equal(stored, numbers(stored.sizes["time"]))
    return stored.sizes["time"]


@pytest.mark.slow
def test_a_kill_at_any_point_leaves_a_whole_cube_that_any_later_append_continues(
    place, monkeypatch
):
    start, options, seeds = place
    left = [np.inf]

    def countdown(_):
        left[0] -= 1
        if left[0] < 0:
            raise Killed

    before_each_change(monkeypatch, countdown)
    for seed in seeds:
        url, chance = f"{start}{seed}.zarr", random.Random(seed)
        append = functools.partial(xmg.to_zarr, url=url, storage_options=options, append_dim="time")
        append(numbers(4))
        count = 4
        for _ in range(2):
            left[0], wanted = chance.randrange(30), count + chance.randrange(1, 5)
            try:
                append(numbers(wanted))
            except Killed:
                wanted = count
            left[0] = np.inf
            count = stored_count(url, options)
            assert count >= wanted
        append(numbers(14))
        assert stored_count(url, options) == 14
        assert not StorePath.of(f"{url}/xmg/appending", options).files()


class Turns:
    """Lets one thread run at a time, and passes the turn at random before each change."""

    def __init__(self, seed):
        self._chance, self._changed = random.Random(seed), threading.Condition()
        self._waiting, self._turn = [], None

    def run(self, jobs):
        errors = []

        def in_turn(job):
            self._wait()
            try:
                job()
            except Exception as error:
                errors.append(error)
            with self._changed:
                self._waiting.remove(threading.current_thread())
                self._pass()

        self._waiting = [threading.Thread(target=in_turn, args=[job]) for job in jobs]
        threads = list(self._waiting)
        self._turn = threads[0]
        for method in ("start", "join"):
            for thread in threads:
                getattr(thread, method)()
        return errors

    def pause(self):
        if threading.current_thread() is self._turn and self._chance.random() < 0.3:
            with self._changed:
                self._pass()
            self._wait()

    def _pass(self):
        self._turn = self._chance.choice(self._waiting) if self._waiting else None
        self._changed.notify_all()

    def _wait(self):
        with self._changed:
            self._changed.wait_for(lambda: self._turn is threading.current_thread())


@pytest.mark.slow
def test_twins_of_any_lengths_never_lose_or_repeat_a_time(place, monkeypatch):
    start, options, seeds = place
    turns, swapping = [Turns(0)], threading.local()

    def pause(name):
        """Not at the write within a swap, which holds the lock."""
        if name != "write" or not getattr(swapping, "now", False):
            turns[0].pause()
        swapping.now = name == "swap"

    before_each_change(monkeypatch, pause)
    for seed in seeds:
        url, chance, turns[0] = f"{start}{seed}.zarr", random.Random(seed), Turns(seed)
        append = functools.partial(xmg.to_zarr, url=url, storage_options=options, append_dim="time")
        append(numbers(4))
        counts = [chance.choice([5, 5, 6, 8]) for _ in range(3)]
        assert turns[0].run([functools.partial(append, numbers(count)) for count in counts]) == []
        assert stored_count(url, options) == max(counts)


def test_a_swap_is_lost_to_a_writer_that_comes_between_its_reading_and_its_writing(
    place, monkeypatch
):
    start, options, _ = place
    file, lock = (StorePath.of(f"{start}/{name}", options) for name in ("file", "lock"))
    assert file.swap(None, b"first", lock) and not file.swap(None, b"again", lock)
    assert not file.swap(b"other", b"second", lock) and file.swap(b"first", b"second", lock)
    if options is not None:  # on a disk the lock keeps such a writer out
        read = StorePath.read
        monkeypatch.setattr(StorePath, "read", lambda path: [read(path), path.write(b"third")][0])
        assert not file.swap(b"second", b"fourth", lock)
        assert read(file) == b"third"
