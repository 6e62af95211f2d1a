from collections import Counter

import numpy as np
import pytest
import xarray as xr
from zarr.storage import LocalStore

import xmg
from tests.support import close, nothing_computed, refused, same, scattered

CELLS = xmg.grid(x=(6, 1, 2), y=(4, 2.5, 5), z=(2, 1.5, 3))
DRAWS = np.random.default_rng(0).lognormal(size=(30, 2, 4, 6))
VALUES = xr.DataArray(DRAWS, CELLS.coords, ("realization", "z", "y", "x"))
BLOCKS = DRAWS.reshape(30, 2, 2, 2, 2, 3).mean(axis=(3, 5))


@pytest.mark.parametrize(("block", "draws"), [(None, DRAWS), ((3, 2, 1), BLOCKS)])
def test_postsim_against_numpy(block, draws):
    with nothing_computed():
        post = VALUES.chunk(realization=7, x=4).mg.postsim(
            quantiles=[0.1], cutoffs=[1.2], within=[0.5], block=block
        )
    close(post.local_mean, draws.mean(axis=0))
    close(post.local_variance, draws.var(axis=0))
    close(post.local_quantile[0], np.quantile(draws, 0.1, axis=0, method="hazen"))
    close(post.prob_above[0], (draws > 1.2).mean(axis=0))
    close(post.mean_above[0], np.nanmean(np.where(draws > 1.2, draws, np.nan), axis=0))
    close(post.prob_within[0], (abs(draws / draws.mean(axis=0) - 1) <= 0.5).mean(axis=0))


def test_blocks_are_refused_on_scores_and_where_they_do_not_fit():
    table = xmg.NormalScore.fit(DRAWS.ravel())
    with refused("do not average"):
        xmg.postsim(table.forward(VALUES), block=2)
    same(xmg.block_average(table.inverse(table.forward(VALUES)), 2), xmg.block_average(VALUES, 2))
    with refused("4 cells does not divide the 6"):
        xmg.postsim(VALUES, block={"x": 4})


def test_tonnage_of_blocks():
    curve = (
        xmg.block_average(VALUES.chunk(x=2), (3, 2, 1))
        .mg.grade_tonnage(cutoffs=[1.5], density=2.0)
        .squeeze()
    )
    tonnes = 2 * 180 * (BLOCKS > 1.5).sum(axis=(1, 2, 3))
    metal = 2 * 180 * (BLOCKS * (BLOCKS > 1.5)).sum(axis=(1, 2, 3))
    close(
        [curve.tonnage, curve.metal, curve.grade],
        [tonnes.mean(), metal.mean(), metal.mean() / tonnes.mean()],
    )
    close(curve.tonnage_quantile, np.quantile(tonnes, [0.1, 0.5, 0.9], method="hazen"))
    assert curve.support == "block"


def test_masked_cells_weigh_nothing_in_a_block():
    masked = VALUES.where(VALUES.x > 2)
    cells, blocks = (
        xmg.grade_tonnage(v, cutoffs=[0]) for v in (masked, xmg.block_average(masked, 2))
    )
    same(blocks, cells, 1e-8)


def test_tonnage_by_domain_with_a_gridded_density():
    post = xmg.postsim(VALUES, cutoffs=[0, 1])
    density, domain = 2 + CELLS.x / 10, xr.where(CELLS.y > 10, 7, 3)
    curve = post.mg.grade_tonnage(density=density, domain=domain)
    for code in (3, 7):
        expected = (30 * density * post.metal_above).where(domain == code).sum(["x", "y", "z"])
        close(curve.metal.sel(domain=code), expected)
    assert curve.support == "point" and "point support" in curve.tonnage.long_name
    assert post.mg.grade_tonnage(density=density.where(CELLS.x > 2)).tonnage.isnull().all()


def test_bad_curves():
    with refused("Pass cutoffs= there"):
        xmg.grade_tonnage(xmg.postsim(VALUES))
    with refused("need a grid"):
        xmg.grade_tonnage(scattered().expand_dims("realization"), cutoffs=[0])


@pytest.mark.parametrize("summarised", [False, True])
def test_a_curve_by_domain_reads_each_chunk_of_a_store_once(summarised, monkeypatch):
    cutoffs = [0.5, 1.0, 2.0]
    grades = xmg.postsim(VALUES, cutoffs=cutoffs) if summarised else VALUES.to_dataset(name="g")
    cell = VALUES.isel(realization=0, drop=True)
    model = grades.assign(zone=(3 * cell).round().clip(0, 3).where(cell < 4), rho=2 + cell)
    model.chunk(x=3).mg.to_zarr("model.zarr")

    def curve(source):
        options = {"density": source.rho, "domain": source.zone}
        if summarised:
            return xmg.grade_tonnage(source, **options)
        return xmg.grade_tonnage(source.g, cutoffs=cutoffs, **options)

    stored, reads, get = xmg.open_zarr("model.zarr"), Counter(), LocalStore.get

    async def counted(self, key, *arguments, **options):
        reads[key] += 1
        return await get(self, key, *arguments, **options)

    monkeypatch.setattr(LocalStore, "get", counted)
    lazy = curve(stored)
    assert {key.split("/")[0] for key in reads} == {"zone"}
    xr.testing.assert_allclose(lazy.compute(), curve(model))
    assert set(reads.values()) == {1}


@pytest.mark.parametrize("lazy", [False, True])
def test_a_negative_density_is_refused(lazy):
    density = -VALUES.isel(realization=0, drop=True)
    with refused("density is negative"):
        xmg.grade_tonnage(VALUES, cutoffs=[0], density=density.chunk() if lazy else density).load()
