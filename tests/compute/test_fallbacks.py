"""Without other libraries' internals xmg gives the same, and only resumes less or compiles
longer.
"""

import numbers
import sys

import numpy as np
import pytest
import xarray as xr

import xmg
from tests.support import refused, same, warned
from xmg.compute import jit, tracing


def job(scale=1):
    return xr.Dataset({"a": ("x", scale * np.arange(6.0))}).chunk(2)


def test_without_dasks_graph_helper_a_job_is_untraced(monkeypatch):
    monkeypatch.delattr("dask._task_spec.convert_legacy_graph")
    job().mg.to_zarr("s.zarr")
    with warned("It had to be computed: xmg cannot see changes to any job"):
        job().mg.to_zarr("s.zarr")
    job().mg.to_zarr("vouched.zarr", vouch="v1")
    for name, vouch in (("s.zarr", None), ("vouched.zarr", "v1")):
        with refused("does not hold what this job gives"):
            job(2).mg.to_zarr(name, vouch=vouch)
    with refused("own input"):
        (xmg.open_zarr("s.zarr") + 1).mg.to_zarr("s.zarr", overwrite=True)
    same(xmg.open_zarr("s.zarr"), job())


def test_a_netcdf_reader_that_is_built_otherwise_shows_no_file():
    assert tracing.netcdf_source(object()) == (None, None)


@pytest.mark.parametrize("module", ["codegen", "compiler", "serialize", "types"])
def test_without_numbas_internals_a_kernel_still_compiles(monkeypatch, module):
    def halved(value):
        return value / 2

    with monkeypatch.context() as patch:  # numba itself still needs them, as it compiles
        patch.setitem(sys.modules, f"numba.core.{module}", None)
        patch.setattr(jit, "pipelines", jit.pipelines.__wrapped__)
        part = jit.inline(halved)
        kernel = jit.kernel(lambda values: part(values[0]))
    assert kernel(np.array([84.0])) == 42


def test_only_xmgs_own_records_pass_for_numbers():
    gold = xmg.datasets.clustered().samples.gold
    record = xmg.krige(gold, gold, xmg.Model([], 1.0), mean=1).attrs["xmg_search"]
    assert isinstance(record, dict) and isinstance(record, numbers.Number)
    assert not isinstance(dict(record), numbers.Number)
