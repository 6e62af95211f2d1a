"""PostMG of ten million cells from store to store, against xarray's copy of its two inputs."""

import shutil
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xmg
from tests.benchmarks.common import MODEL, cells, drilling, one_thread, show_ratio, turns

TABLE = xmg.NormalScore.fit(np.random.default_rng(0).lognormal(size=1000))

with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
    source, target = Path(folder, "kriged.zarr"), Path(folder, "out.zarr")
    xmg.krige(drilling(), cells(1000), MODEL, mean=0).mg.to_zarr(source)
    one_thread()

    def copy():
        shutil.rmtree(target, ignore_errors=True)
        xr.open_zarr(source)[["kriging_mean", "kriging_variance"]].to_zarr(target)

    def post():
        shutil.rmtree(target, ignore_errors=True)
        xmg.open_zarr(source).mg.postmg(TABLE).mg.to_zarr(target)

    show_ratio("postmg; copy", turns(post, copy), "at most 1.25; goal 1.1")
    show_ratio("the same, over all Zarr's threads", turns(post, copy, clock=time.process_time))
