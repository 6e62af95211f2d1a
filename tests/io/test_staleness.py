"""A store is kept or resumed only where xmg can show that nothing has changed."""

import subprocess
import sys
from pathlib import Path

import dask.array
import numpy as np
import pytest
import xarray as xr
import zarr

import xmg
from tests.io.jobs import TABLE, job, with_a_full_disk
from tests.support import close, quiet, refused, same, stamps, warned

RULES = {"factor": 2.0}


def scaled(values):
    return values * RULES["factor"]


def by_own_code():
    return xr.apply_ufunc(scaled, job().kriging_mean, dask="parallelized", output_dtypes=[float])


def test_an_edit_to_what_a_function_reads(monkeypatch):
    by_own_code().mg.to_zarr("s.zarr")
    with warned("gives the same again.*code of scaled"):
        by_own_code().mg.to_zarr("s.zarr")
    monkeypatch.setitem(RULES, "factor", 3.0)
    with refused("does not hold what this job gives.*code of scaled.*overwrite=True"):
        by_own_code().mg.to_zarr("s.zarr")
    by_own_code().mg.to_zarr("s.zarr", overwrite=True)
    close(xr.open_zarr("s.zarr").kriging_mean, 3 * job().kriging_mean)


def test_blocks_of_untraced_code_are_never_mixed(monkeypatch):
    with_a_full_disk(monkeypatch, 5, lambda: by_own_code().mg.to_zarr("s.zarr"))
    monkeypatch.setitem(RULES, "factor", 3.0)
    with warned("computed from the start.*vouch="):
        by_own_code().mg.to_zarr("s.zarr")
    close(xr.open_zarr("s.zarr").kriging_mean, 3 * job().kriging_mean)


def test_a_job_that_is_vouched_for_resumes(monkeypatch):
    with_a_full_disk(monkeypatch, 5, lambda: by_own_code().mg.to_zarr("s.zarr", vouch="v1"))
    before = stamps("s.zarr/kriging_mean/c")
    with refused("an unfinished job"):
        by_own_code().mg.to_zarr("s.zarr", vouch="v2")
    by_own_code().mg.to_zarr("s.zarr", vouch="v1")
    assert len(before.items() & stamps("s.zarr").items()) == 5
    close(xr.open_zarr("s.zarr").kriging_mean, 2 * job().kriging_mean)
    with refused("vouch is True"):
        by_own_code().mg.to_zarr("s.zarr", vouch=True)


def test_another_lambda_in_map_blocks():
    xr.map_blocks(lambda block: block + 1, job(), template=job()).mg.to_zarr("s.zarr")
    with refused("overwrite=True"):
        xr.map_blocks(lambda block: block + 2, job(), template=job()).mg.to_zarr("s.zarr")


def test_a_file_that_a_task_reads():
    def job_on_file():
        values = dask.array.from_delayed(dask.delayed(np.load, pure=True)("v.npy"), (3,), float)
        return xr.Dataset({"v": ("x", values)})

    np.save("v.npy", np.zeros(3))
    job_on_file().mg.to_zarr("s.zarr")
    np.save("v.npy", np.ones(3))
    with refused("overwrite=True"):
        job_on_file().mg.to_zarr("s.zarr")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("opener", [xmg.open_zarr, xr.open_zarr])
def test_an_input_that_xarray_edited_with_its_fingerprint(opener):
    job().mg.to_zarr("k.zarr")
    opener("k.zarr").mg.postmg(TABLE).mg.to_zarr("p.zarr")
    edited = xr.open_zarr("k.zarr").load()
    edited["kriging_mean"] += 0.5
    edited.to_zarr("k.zarr", mode="w")
    assert "xmg_fingerprint" in xr.open_zarr("k.zarr").attrs
    with refused("a different job"):
        opener("k.zarr").mg.postmg(TABLE).mg.to_zarr("p.zarr")


def test_a_result_that_was_edited_or_has_lost_a_chunk():
    for name in ("edited", "holed"):
        job().mg.to_zarr(name)
    zarr.open_array("edited/kriging_mean", mode="r+")[0, 0] = 2
    Path("holed/kriging_mean/c/0/0").unlink()
    for name in ("edited", "holed"):
        with refused("its files have changed"):
            job().mg.to_zarr(name)


def test_an_input_that_changes_while_the_job_runs():
    job().mg.to_zarr("k.zarr")

    def meddling(graph, keys, **options):
        zarr.open_array("k.zarr/kriging_mean", mode="r+")[0, 0] = 2
        return dask.get(graph, keys, **options)

    post = xmg.open_zarr("k.zarr").mg.postmg(TABLE)
    with dask.config.set(scheduler=meddling), refused("changed while this job read it"):
        post.mg.to_zarr("p.zarr")
    with refused("unfinished"):
        xmg.open_zarr("p.zarr")


def own_jobs():
    holes = xmg.datasets.drillholes().samples.isel(sample=slice(None, None, 9))
    model = xmg.Model([xmg.Spherical(1, (300, 200, 20))])
    cells = xmg.grid_around(holes, (200, 200, 25))
    for steps in (["nscore", "pca", "nscore"], ["nscore", "ppmt"]):
        chain = xmg.Chain.fit(holes[["Ni", "Fe"]], steps)
        kriged = xmg.krige(chain.forward(holes[["Ni", "Fe"]]), cells, model)
        yield kriged.mg.postmvmg(chain, quantiles=[0.5])
    scores = xmg.NormalScore.fit(holes.Ni).forward(holes.Ni)
    for method in ("sgs", "spectral"):
        yield xmg.simulate(scores, cells, model, realizations=2, seed=1, method=method)
    yield xmg.krige(scores, xmg.grid(x=(5, 0, 90), y=(4, 0, 90), z=(2, 0, 5), azimuth=30), model)
    post = job().mg.postmg(TABLE, quantiles=[0.1, 0.9], cutoffs=[50])
    yield post
    yield (2 * np.log(post.local_mean).where(post.x > 9)).isel(y=slice(2, None)).chunk(5)
    yield post.coarsen(x=2, y=2).mean()


@pytest.mark.slow
def test_xmgs_own_jobs_and_plain_xarray_are_traced():
    with quiet():
        pairs = list(zip(own_jobs(), own_jobs(), strict=True))
    for number, (first, again) in enumerate(pairs):
        first.mg.to_zarr(f"{number}.zarr")
        before = stamps(f"{number}.zarr")
        with warned("holds this job's result already"):
            again.mg.to_zarr(f"{number}.zarr")
        assert stamps(f"{number}.zarr") == before


SCRIPT = """
import numpy as np, xarray as xr, xmg

class Log:
    def forward(self, values):
        return np.log(values)

    def inverse(self, factors):
        return np.exp(factors)

metals = xmg.datasets.drillholes().samples[["Ni", "Fe"]].isel(sample=slice(None, None, 9))
chain = xmg.Chain.fit(metals, [Log(), "nscore"])
model = xmg.Model([xmg.Spherical(1, 300)])
kriged = xmg.krige(chain.forward(metals), xmg.grid_around(metals, (200, 200, 25)), model)
kriged.mg.postmvmg(chain).mg.to_zarr("step.zarr", vouch="v1")
xr.open_dataset("k.nc").chunk(x=8).mg.postmg(xmg.load_transform("t.json")).mg.to_zarr("nc.zarr")
"""


@pytest.mark.slow
def test_an_own_step_and_a_netcdf_input_are_one_job_in_every_process():
    job().mg.to_netcdf("k.nc")
    TABLE.save("t.json")
    for kept in (0, 2):
        done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert done.stderr.count("holds this job's result already") == kept
    same(xr.open_zarr("nc.zarr").local_mean, job().mg.postmg(TABLE).local_mean)
    job(seed=1).mg.to_netcdf("k.nc", overwrite=True)
    with xr.open_dataset("k.nc") as changed, refused("a different job"):
        changed.chunk(x=8).mg.postmg(xmg.load_transform("t.json")).mg.to_zarr("nc.zarr")
