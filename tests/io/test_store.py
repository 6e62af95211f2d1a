import json
import ntpath
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
import zarr

import xmg
from tests.io.jobs import MODEL, TABLE, job, with_a_full_disk
from tests.support import close, quiet, refused, same, stamps, warned
from xmg.core.version import FORMAT
from xmg.io.store.job import is_within
from xmg.io.store.paths import StorePath


def test_plain_xarray_reads_it_with_its_provenance():
    job().mg.to_zarr("k.zarr", transform=TABLE)
    back = xr.open_zarr("k.zarr")
    xr.testing.assert_equal(back, job())
    assert xmg.Model.from_dict(back.attrs["xmg_model"]) == MODEL
    assert (back.attrs["xmg_search"]["max_samples"], back.attrs["xmg_format"]) == (12, FORMAT)
    assert back.kriging_mean.chunks == job().kriging_mean.chunks
    same(back.mg.postmg("k.zarr"), job().mg.postmg(TABLE))
    json.loads(Path("k.zarr/zarr.json").read_text(), parse_constant=pytest.fail)
    assert not Path("k.zarr/.xmg").exists()


@pytest.mark.parametrize("shards", [True, {"x": 16, "y": 16}])
def test_float32_and_shards(shards):
    source = job(chunks=8 if shards is not True else 30)
    source.mg.to_zarr("k.zarr", dtype="float32", shards=shards)
    back = xmg.open_zarr("k.zarr")
    assert (back.kriging_mean.dtype, back.x.dtype) == (np.float32, np.float64)
    assert back.kriging_mean.encoding["shards"]
    same(back, source, 1e-6)


@pytest.mark.slow
def test_samples_with_text_and_extra_dimensions_survive():
    samples = xmg.datasets.drillholes().samples
    post = job().mg.postmg(TABLE, quantiles=[0.1, 0.9], cutoffs=[50]).isel(x=slice(3, None))
    for name, source in (("s.zarr", samples), ("p.zarr", post)):
        source.mg.to_zarr(name)
        xr.testing.assert_equal(xmg.open_zarr(name), source)


def test_zarr_2_input():
    job().to_zarr("two.zarr", zarr_format=2)
    xmg.open_zarr("two.zarr").mg.postmg(TABLE).mg.to_zarr("p.zarr")
    same(xr.open_zarr("p.zarr"), job().mg.postmg(TABLE))


def test_a_full_disk_leaves_a_store_that_resumes(monkeypatch):
    with_a_full_disk(monkeypatch, 14, lambda: job().mg.to_zarr("k.zarr"))
    with refused("unfinished: 4 of 12 chunks.*same job again"):
        xmg.open_zarr("k.zarr")
    with pytest.raises(FileNotFoundError):
        xr.open_zarr("k.zarr")
    with refused("an unfinished job"):
        job(seed=1).mg.to_zarr("k.zarr")
    before = stamps("k.zarr/n_samples/c")
    job().mg.to_zarr("k.zarr")
    assert len(before.items() & stamps("k.zarr").items()) == 4
    xr.testing.assert_equal(xr.open_zarr("k.zarr"), job())


def test_the_same_job_again_writes_nothing_and_another_is_refused():
    job().mg.postmg(TABLE).mg.to_zarr("p.zarr")
    before = stamps("p.zarr")
    with warned("holds this job's result already"):
        job().mg.postmg(TABLE).mg.to_zarr("p.zarr")
    for other in (
        job(seed=1).mg.postmg(TABLE),
        job(model=xmg.Model([xmg.Spherical(0.9, 41)], 0.1)).mg.postmg(TABLE),
        job().mg.postmg(xmg.NormalScore.fit(np.arange(30.0))),
    ):
        with refused("a different job.*overwrite=True"):
            other.mg.to_zarr("p.zarr")
    assert stamps("p.zarr") == before


@pytest.mark.parametrize("opener", [xmg.open_zarr, xr.open_zarr])
def test_a_rewritten_input_is_never_mixed_in(monkeypatch, opener):
    def post():
        opener("k.zarr").mg.postmg(TABLE).mg.to_zarr("p.zarr")

    job().mg.to_zarr("k.zarr")
    with_a_full_disk(monkeypatch, 7, post)
    with_a_full_disk(monkeypatch, 3, post)  # unchanged, it is the same job
    zarr.open_array("k.zarr/kriging_mean", mode="r+")[0, 0] = 2
    with refused("an unfinished job"):
        post()


def test_overwrite_keeps_the_old_result_until_the_new_is_whole(monkeypatch):
    job().mg.to_zarr("k.zarr")
    Path("k.zarr/notes.txt").write_text("mine")
    new = job(seed=1, chunks=11).mg.postmg(TABLE)
    with_a_full_disk(monkeypatch, 5, lambda: new.mg.to_zarr("k.zarr", overwrite=True))
    xr.testing.assert_equal(xmg.open_zarr("k.zarr"), job())
    new.mg.to_zarr("k.zarr", overwrite=True)
    xr.testing.assert_equal(xr.open_zarr("k.zarr"), new)
    assert sorted(os.listdir("k.zarr")) == [
        "local_mean",
        "local_variance",
        "notes.txt",
        "x",
        "y",
        "zarr.json",
    ]


class Killed(BaseException):
    pass


@pytest.mark.parametrize("replacing", [False, True])
@pytest.mark.slow
def test_a_stop_at_any_step_of_the_ledger_is_made_good(monkeypatch, replacing):
    old, new = job(chunks=30).compute(), job(seed=1, chunks=30)[["kriging_mean"]].compute()
    for step in range(100):
        url, calls = f"{step}.zarr", []
        if replacing:
            old.mg.to_zarr(url)

        def dying(real, calls=calls, step=step):
            def method(*arguments):
                calls.append(real)
                if len(calls) > step:
                    raise Killed
                return real(*arguments)

            return method

        with monkeypatch.context() as patch, dask.config.set(scheduler="synchronous"):
            for name in ("write", "remove", "copy_to"):
                patch.setattr(StorePath, name, dying(getattr(StorePath, name)))
            try:
                new.mg.to_zarr(url, overwrite=replacing)
                break
            except Killed:
                pass
        if Path(url, "zarr.json").exists():
            assert xr.open_zarr(url).equals(old) or xr.open_zarr(url).equals(new)
        with quiet():
            new.mg.to_zarr(url, overwrite=replacing)
        xr.testing.assert_equal(xr.open_zarr(url), new)
    assert 8 < step < 99


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.slow
def test_twins_started_at_once(overwrite):
    expected = job(chunks=15).compute()
    for attempt in range(8):
        url, gate = f"{attempt}.zarr", threading.Barrier(2)
        if overwrite:
            job(seed=1, chunks=15).mg.to_zarr(url)

        def twin(_, url=url, gate=gate):
            own = job(chunks=15)
            gate.wait()
            own.mg.to_zarr(url, overwrite=overwrite)

        with quiet(), ThreadPoolExecutor(2) as pool:
            list(pool.map(twin, range(2)))
        xr.testing.assert_equal(xmg.open_zarr(url), expected)


def test_a_folder_or_the_jobs_own_input_is_never_replaced():
    os.mkdir("work")
    Path("work/thesis.txt").write_text("mine")
    for name in ("work", "work/thesis.txt"):
        with refused("not a Zarr store"):
            job().mg.to_zarr(name, overwrite=True)
    job().mg.to_zarr("k.zarr")
    os.symlink("k.zarr", "link.zarr")
    for opener, name in ((xmg.open_zarr, "k.zarr"), (xr.open_zarr, "./link.zarr/")):
        with refused("own input"):
            opener("k.zarr").mg.postmg(TABLE).mg.to_zarr(name, overwrite=True)
    close(xr.open_zarr("k.zarr").kriging_mean, job().kriging_mean)


def test_a_later_format_is_refused():
    job().mg.to_zarr("k.zarr")
    root = Path("k.zarr/zarr.json")
    root.write_text(root.read_text().replace(f'"xmg_format": {FORMAT}', '"xmg_format": 99'))
    with refused("format 99.*Upgrade"):
        xmg.open_zarr("k.zarr")
    with refused("no Zarr store"):
        xmg.open_zarr("absent.zarr")


@pytest.mark.parametrize(
    ("path", "folder", "inside"),
    [
        (r"C:\Work\k.zarr\kriging_mean", "C:/Work/k.zarr", True),
        (r"c:\work\K.ZARR", "C:/Work/k.zarr/", True),
        (r"\\host\share\k.zarr\x", "//host/share/k.zarr", True),
        (r"C:\Work\k.zarr2\x", "C:/Work/k.zarr", False),
        (r"D:\Work\k.zarr\x", "C:/Work/k.zarr", False),
    ],
)
def test_the_guard_on_own_input_with_windows_paths(path, folder, inside):
    assert is_within(path, folder, ntpath) == inside


def test_a_large_chunks_variables_are_all_stored():
    random = np.random.default_rng(0)
    result = xr.Dataset({name: (("y", "x"), random.normal(size=(400, 200))) for name in "abcd"})
    result.mg.to_zarr("large.zarr")
    xr.testing.assert_equal(xmg.open_zarr("large.zarr").compute(), result)
