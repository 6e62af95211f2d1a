"""A small job to store, and a way to cut it short."""

import errno

import dask
import numpy as np
import pytest
import zarr

import xmg
from tests.support import scattered

MODEL = xmg.Model([xmg.Spherical(0.9, 40)], 0.1)
TABLE = xmg.NormalScore.fit(np.arange(30.0) ** 2)


def job(seed=0, model=MODEL, chunks=8):
    cells = xmg.grid(x=(30, 1, 3), y=(20, 1, 5))
    return xmg.krige(scattered(seed=seed), cells, model, xmg.Search(12), mean=0, chunks=chunks)


def with_a_full_disk(monkeypatch, after, write):
    """The disk fills once `after` chunks have been written."""
    real, written = zarr.storage.LocalStore.set, []

    async def filling(self, key, value):
        if len(written) >= after:
            raise OSError(errno.ENOSPC, "No space left on device")
        written.append(key)
        await real(self, key, value)

    with monkeypatch.context() as patch, dask.config.set(scheduler="synchronous"):
        patch.setattr(zarr.storage.LocalStore, "set", filling)
        with pytest.raises(OSError, match="No space"):
            write()
