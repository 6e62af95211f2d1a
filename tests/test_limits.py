"""A job that cannot be meant stops before it allocates, and a large real one does not."""

import shutil
import types
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmg
from tests.io.jobs import MODEL, TABLE, job
from tests.support import command, fails, located, nothing_computed, refused, scattered

RECIPE = """
samples = { file = "in.csv", value = "v" }
model.nugget = 1.0
output.folder = "out"
"""


def far_from_zero():
    samples = scattered()
    return samples.assign_coords(x=samples.x + 5e5, y=samples.y + 6.7e6)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("grid.step = 0.0001", r"e\+11 cells with a step of 0.0001"),
        ("grid = { step = 0.1, chunks = { x = 1, y = 1 } }", "chunks of 1 x 1"),
        ("grid.step = 1\nsimulation = { realizations = 1_000_000, seed = 1 }", "realizations"),
        ("grid.mask.file = 'mask.csv'", r"mask.csv: row 4, at \(5, 5\)"),
    ],
)
def test_an_oversized_recipe(setting, message):
    far_from_zero().mg.to_csv("in.csv")
    cells = "500005,6700005,1\n500015,6700005,1\n500005,6700015,1\n5,5,1\n"
    Path("mask.csv").write_text("x,y,inside\n" + cells)
    Path("job.toml").write_text(RECIPE + setting)
    fails(message, "run", "job.toml")
    assert not Path("out").exists()


def test_a_stray_sample_is_named():
    samples = xr.concat([far_from_zero(), located([[0, 0]])], "sample")
    with refused(r"row 61, at \(0, 0\)"):
        xmg.grid_around(samples, 10)


def test_a_million_quantiles():
    with refused("1,000,000 quantiles"):
        job().mg.postmg(TABLE, quantiles=np.linspace(0.01, 0.99, 10**6))


def test_ten_billion_cells_are_within_the_limits():
    cells = xmg.grid(x=(100_000, 0, 0.001), y=(100_000, 0, 0.001))
    with nothing_computed():
        post = xmg.krige(scattered(), cells, MODEL, mean=0).mg.postmg(TABLE, quantiles=[0.5])
    assert post.local_mean.size == 10**10


def test_an_output_far_larger_than_the_free_disk(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(free=100))
    with refused("before compression.*free.*30 along x"):
        job().mg.to_zarr("k.zarr")
    assert not Path("k.zarr").exists()


def test_a_block_larger_than_a_worker(monkeypatch):
    monkeypatch.setattr("xmg.io.store.layout.worker_memory", lambda: 100)
    with refused("One chunk.*smaller chunks"):
        job().mg.to_zarr("k.zarr")


def test_out_of_memory_does_not_advise_the_same_again(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("xmg.io.store.writing.complete", exhausted)
    job().to_zarr("k.zarr", consolidated=False)
    code, printed = command("convert", "k.zarr", "again.zarr")
    assert code == 1
    assert "smaller chunks" in printed
    assert "same command" not in printed
