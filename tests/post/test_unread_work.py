"""Cells outside a mask, and covariances that nobody reads, cost nothing."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmg
from tests.support import refused, same, scattered
from xmg.post.multivariate.closed_form import ClosedForm
from xmg.post.univariate.conditional import ConditionalDistribution

MODEL = xmg.Model([xmg.Spherical(0.9, 40)], 0.1)
GRID = xmg.grid(x=(40, 1, 2.5), y=(40, 1, 2.5))
CORNER = (GRID.x < 30) & (GRID.y < 20)
REQUEST = {"quantiles": [0.1], "cutoffs": [1.0], "within": [0.2]}
GRADES = np.exp(scattered())
TABLE = xmg.NormalScore.fit(GRADES)


def post(mask, chunks=10):
    kriged = xmg.krige(TABLE.forward(GRADES), GRID, MODEL, mask=mask, chunks=chunks)
    return xmg.postmg(kriged, TABLE, **REQUEST)


def test_only_the_cells_in_a_mask_are_back_transformed(monkeypatch):
    whole, counts, job = post(None).compute(), [], ConditionalDistribution.__call__

    def counted(self, means, variances):
        counts.append(len(means))
        return job(self, means, variances)

    monkeypatch.setattr(ConditionalDistribution, "__call__", counted)
    masked = post(CORNER, chunks=20).compute()
    assert sum(counts) == CORNER.sum()
    same(masked, whole.where(CORNER))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_result_of_blanks_alone_can_be_edited(lazy):
    kriged = xr.Dataset({name: ("cell", [np.nan] * 3) for name in ("kriging_mean", "v")})
    result = xmg.postmg(kriged.chunk() if lazy else kriged, TABLE, variance="v").compute()
    result.local_mean[0] = 1.0
    np.testing.assert_array_equal(result.local_mean, [1, np.nan, np.nan])


@pytest.mark.parametrize("shards", [None, True])
@pytest.mark.slow
def test_an_empty_chunk_is_not_stored_and_is_not_taken_for_a_lost_one(shards):
    post(CORNER).mg.to_zarr("post.zarr", shards=shards)
    files = [file for file in Path("post.zarr/local_mean/c").rglob("*") if file.is_file()]
    assert len(files) == 2
    same(xmg.open_zarr("post.zarr").compute(), post(None).where(CORNER).compute())
    files[0].unlink()
    with refused("lost chunks"):
        xmg.open_zarr("post.zarr")


def two_metals(steps):
    values = xr.Dataset({"a": GRADES, "b": GRADES * np.exp(scattered(seed=1).values)})
    chain = xmg.Chain.fit(values, steps)
    factors = chain.forward(values)
    models = [xmg.Model([xmg.Spherical(sill, 40)]) for sill in factors.var("sample").values]
    return xmg.krige(factors, GRID, models, mean=0, mask=CORNER, chunks=20), chain


def test_covariances_are_computed_only_when_they_are_read(monkeypatch):
    kriged, chain = two_metals(["nscore", "pca"])
    lazy = xmg.postmvmg(kriged, chain, cutoffs=[1.0], cutoff_on="a")
    eager = xmg.postmvmg(kriged.compute(), chain, cutoffs=[1.0], cutoff_on="a")
    same(lazy.compute(), eager)
    assert list(lazy).index("local_covariance") == len(lazy) - 2
    monkeypatch.delattr(ClosedForm, "covariances")
    same(lazy.drop_vars("local_covariance").compute(), eager.drop_vars("local_covariance"))


def test_domains_may_differ_in_whether_their_covariances_can_wait():
    kriged, linear = two_metals(["nscore", "pca"])
    sampled = two_metals(["nscore", "pca", "nscore"])[1]
    west = GRID.x < 15
    domains = xr.where(west, "west", "east").broadcast_like(CORNER)
    kriged = kriged.assign(domain=xmg.block_model(GRID, domains=domains).domain)
    both = xmg.postmvmg(kriged, {"west": linear, "east": sampled}).local_covariance.compute()
    for chain, cells in ((linear, west), (sampled, ~west)):
        same(both.where(cells), xmg.postmvmg(kriged, chain).local_covariance.where(cells))
