import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xmg
from tests import oracles
from tests.support import (
    close,
    located,
    nothing_computed,
    places,
    refused,
    same,
    scattered,
    seeds,
    warned,
)

NESTED = xmg.Model(
    [
        xmg.Exponential(0.6, (60, 35, 20), (35, -10, 20)),
        xmg.Spherical(0.5, (90, 50, 70), 120),
        xmg.Cubic(0.2, 40),
        xmg.Gaussian(0.1, 30),
    ],
    0.1,
)
PLAIN = xmg.Model([xmg.Spherical(0.9, (50, 30), 45)], 0.1)
CELLS = xmg.grid(x=(23, 2, 4), y=(17, 2, 6))


@given(
    seed=seeds,
    most=st.sampled_from([1, 3, 8, 21, 40, None]),
    ndim=st.sampled_from([2, 3]),
    mean=st.sampled_from([None, 0.7]),
)
@pytest.mark.slow
def test_against_plain_linear_algebra(seed, most, ndim, mean):
    values, target = scattered(70, ndim, seed), scattered(19, ndim, seed + 1)
    search, method = xmg.Search(most), "ordinary" if mean is None else "simple"
    found = xmg.krige(values, target, NESTED, search, method=method, mean=mean).compute()
    points, main = places(values), NESTED.structures[0]
    for i, cell in enumerate(places(target)):
        near = oracles.neighbours(points, cell, search, main.range, main.angles)
        expected = oracles.krige(points[near], values.values[near], cell, NESTED, mean)
        close([found.kriging_mean[i], found.kriging_variance[i]], expected)
        assert found.n_samples[i] == len(near)


@given(seed=seeds, most=st.sampled_from([7, None]))
def test_exact_at_the_samples(seed, most):
    values = scattered(40, 3, seed)
    found = xmg.krige(values, values, NESTED, xmg.Search(most), mean=0).compute()
    close(found.kriging_mean, values)
    assert not found.kriging_variance.any()


@pytest.mark.parametrize("search", [xmg.Search(10), xmg.Search(12, radius=25, max_per_octant=2)])
def test_nothing_but_the_inputs_matters(search):
    # A lattice, so that many samples are equally far from a cell.
    lattice = places(xmg.grid(x=(12, 0, 8), y=(12, 0, 8)))[:, :2]
    values, model = located(lattice, scattered(144)), xmg.Model([xmg.Spherical(1, 40)], 0.1)

    def krige(values=values, cells=CELLS, **options):
        return xmg.krige(values, cells, model, search, mean=0, **options).compute()

    def shifted(source):
        return source.assign_coords(x=source.x + 7e6, y=source.y + 7e6)

    expected = krige()
    same(krige(chunks={"x": 5, "y": 3}), expected)
    same(krige(values[np.random.default_rng(0).permutation(144)]), expected)
    same(krige(cells=CELLS.isel(y=slice(None, None, -1))).sortby("y"), expected)
    same(krige(shifted(values), shifted(CELLS)), shifted(expected))
    with dask.config.set(scheduler="synchronous"):
        same(krige(), expected)


def test_nothing_is_computed_until_asked():
    with nothing_computed():
        mask = (CELLS.x * CELLS.y > 100).chunk()
        result = xmg.krige(scattered(), CELLS, PLAIN, mean=0, mask=mask, chunks={"x": 10})
        post = result.mg.postmg(xmg.NormalScore([0, 1], [-3, 3]), quantiles=[0.5], cutoffs=[0.3])
    assert post.local_quantile.chunks == ((1,), (17,), (10, 10, 3))


def test_a_mask_leaves_its_cells_empty_and_the_rest_alone():
    mask = (CELLS.x < 30) & (CELLS.y > 20)
    flipped = mask.isel(y=slice(None, None, -1))
    found = xmg.krige(scattered(), CELLS, PLAIN, mean=0, mask=flipped, chunks={"x": 10})
    whole = xmg.krige(scattered(), CELLS, PLAIN, mean=0)
    same(found.kriging_mean, whole.kriging_mean.where(mask))
    same(found.n_samples, whole.n_samples.where(mask, 0))


def test_with_no_sample_in_reach():
    values, target = located([[0, 0], [100, 0]], [1.0, 2.0]), located([[50, 0]])
    prior = xmg.krige(values, target, PLAIN, xmg.Search(radius=5), mean=3).compute()
    assert [array.item() for array in prior.values()] == [3, 1, 0]
    for options in (
        {"method": "ordinary", "search": xmg.Search(radius=5)},
        {"mean": 3, "search": xmg.Search(min_samples=3)},
    ):
        assert xmg.krige(values, target, PLAIN, **options).kriging_variance.isnull().all()


def test_max_per_hole_limits_each_hole():
    holes = xmg.datasets.drillholes().samples.Ni[:75]
    found = xmg.krige(holes, holes[:5], NESTED, xmg.Search(max_per_hole=4), mean=1)
    assert (found.n_samples == 12).all()
    with refused("hole="):
        xmg.krige(scattered(), CELLS, PLAIN, xmg.Search(max_per_hole=4), mean=0)


def test_missing_values_are_dropped_and_counted():
    values = scattered()
    with warned("dropped 3 of 60"):
        found = xmg.krige(values.where(np.arange(60) >= 3), CELLS, PLAIN, mean=0)
    same(found, xmg.krige(values[3:], CELLS, PLAIN, mean=0))


def test_coincident_samples():
    values = located([[0, 0], [5, 5], [9, 1], [5, 5]], [1.0, 2.0, 3.0, 6.0])
    with refused(r'rows 2 and 4 share the location \(5, 5\).*duplicates="mean"'):
        xmg.krige(values, values, PLAIN, mean=0)
    close(xmg.krige(values, values, PLAIN, mean=0, duplicates="mean").kriging_mean, [1, 4, 3, 4])


@pytest.mark.parametrize("most", [40, None])
def test_a_gaussian_model_without_nugget_is_steadied(most):
    with warned("ill-conditioned"):
        found = xmg.krige(
            scattered(200), CELLS, xmg.Model([xmg.Gaussian(1, 300)]), xmg.Search(most), mean=0
        )
    assert (found.kriging_variance >= 0).all() and abs(found.kriging_mean).max() < 10


def test_bad_requests():
    with refused("3D and the target is 2D"):
        xmg.krige(scattered(ndim=3), CELLS, NESTED, mean=0)
    with refused("Pass mean="):
        xmg.krige(scattered(), CELLS, PLAIN)
    with refused("Did you mean 'ordinary'"):
        xmg.krige(scattered(), CELLS, PLAIN, method="ordinery")
    with refused("Add the vertical"):
        xmg.krige(scattered(ndim=3), scattered(ndim=3), PLAIN, mean=0)
    with refused("different x"):
        xmg.krige(
            scattered(),
            CELLS,
            PLAIN,
            mean=0,
            mask=xr.ones_like(CELLS.x).assign_coords(x=CELLS.x + 2),
        )
