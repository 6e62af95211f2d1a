"""Block kriging against the joint distribution of each block's points, in plain NumPy."""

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
    public,
    refused,
    same,
    scattered,
    seeds,
    warned,
)

STRUCTURES = [xmg.Spherical(0.5, (60, 40, 30), (30, 10, 0)), xmg.Exponential(0.3, 90)]
MODEL = xmg.Model(STRUCTURES, 0.2)
ALL = xmg.Search(None)
NAMES = ("kriging_mean", "kriging_variance", "dispersion_variance")
GRID = xmg.grid(x=(5, 10, 20), y=(4, 12, 24))


def joint(values, points, errors=0.0, terms=None):
    """The three numbers of one block. `terms` gives the drift's at any places."""
    known = places(values)
    drift = () if terms is None else (terms(known), terms(points))
    means, matrix = oracles.posterior(known, values.values, points, MODEL, errors, *drift)
    variance = (matrix - MODEL.nugget * np.eye(len(points))).mean()
    return means.mean(), variance, np.diag(matrix).mean() + means.var() - variance


def three(kriged):
    return np.transpose([kriged[name].values.ravel() for name in NAMES])


def test_meuse():
    nodes = public("reference/meuse/kriging.csv")
    model = xmg.Model([xmg.Exponential(0.15, 900)], 0.05)
    values = np.log(public("data/meuse/meuse.csv").zinc)
    found = xmg.krige(values, nodes, model, xmg.Search(24), mean=5.9, block=80)
    close(found.kriging_mean, nodes.block_mean, 1e-8)
    close(found.kriging_variance, nodes.block_variance, 1e-8)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("most", [None, 11])
@pytest.mark.parametrize("method", ["simple", "ordinary"])
def test_blocks_at_points_with_errors(ndim, most, method):
    values, centres = scattered(40, ndim), scattered(13, ndim, seed=1)
    errors = np.random.default_rng(0).uniform(0, 0.3, 40)
    sizes, counts = (12, 20, 6)[:ndim], (3, 4, 2)[:ndim]
    search = xmg.Search(most, radius=1000)
    how = {"mean": 0} if method == "simple" else {"method": method}
    found = xmg.krige(
        values, centres, MODEL, search, error_variance=errors, block=sizes, discretisation=counts,
        **how,
    )  # fmt: skip
    terms = None if method == "simple" else lambda at: np.ones((len(at), 1))
    expected = []
    for centre in places(centres):
        near = np.argsort(np.linalg.norm(places(values) - centre, axis=1))[:most]
        points = centre + oracles.block_points(sizes, counts)
        expected.append(joint(values[near], points, errors[near], terms))
    close(three(found), expected)


@pytest.mark.parametrize("most", [None, 39])
def test_a_drift_follows_the_coordinates_within_a_block(most):
    values = scattered(39)
    values = values + 0.03 * values.x.values
    found = xmg.krige(values, GRID, MODEL, xmg.Search(most), drift=["x", "y"], block=True)
    offsets = oracles.block_points((20, 24), found.xmg_kriging["discretisation"])

    def terms(at):
        return np.column_stack([np.ones(len(at)), at[:, :2]])

    close(three(found), [joint(values, at + offsets, 0, terms) for at in places(GRID)], 1e-8)


def test_blocks_turn_with_their_grid():
    values = scattered(30)
    turned = xmg.grid(x=(3, 10, 20), y=(2, 40, 8), azimuth=35)
    cos, sin = np.cos(np.radians(35)), np.sin(np.radians(35))
    fine = xmg.grid(
        x=(12, 10 - 7.5 * cos - 3 * sin, 5), y=(8, 40 + 7.5 * sin - 3 * cos, 2), azimuth=35
    )
    blocks = xmg.krige(values, turned, MODEL, ALL, mean=0, block=True, discretisation=4)
    points = xmg.krige(values, fine, MODEL, ALL, mean=0).kriging_mean
    close(blocks.kriging_mean, points.coarsen(x=4, y=4).mean())


@pytest.mark.parametrize("most", [None, 50])
@pytest.mark.parametrize("blanks", [False, True])
def test_cokriged_blocks(most, blanks):
    model = xmg.Model([xmg.Spherical([[1, 0.9], [0.9, 2]], 70)], [[0.2, 0], [0, 0.3]])
    first = scattered(25)
    second = first.copy(data=scattered(25, seed=1).values)
    values = xr.Dataset({"a": first.where((np.arange(25) % 3 > 0) | (not blanks)), "b": second})
    found = xmg.krige(
        values, GRID, model, xmg.Search(most), mean=[0, 0], block=True, discretisation=3
    ).compute()
    data = values.to_dataarray().values.T.ravel()
    for row, column in [(0, 0), (2, 3)]:
        one = found.isel(y=row, x=column)
        points = np.array([one.x, one.y, 0]) + oracles.block_points((20, 24), (3, 3))
        means, matrix = oracles.coposterior(places(values), data, points, model)
        block = matrix.mean(axis=(0, 2)) - np.array(model.nugget) / 9
        spread = np.cov(means.T, bias=True)
        close(one.kriging_mean, means.mean(axis=0))
        close(one.kriging_covariance, block)
        close(one.dispersion_covariance, np.einsum("pupv->uv", matrix) / 9 + spread - block)


def test_several_independent_variables_equal_each_alone():
    first = scattered(25)
    values = xr.Dataset({"a": first, "b": first**2, "c": first.where(first < 1)})
    both = xmg.krige(values, GRID, MODEL, xmg.Search(12), method="ordinary", block=True)
    for name, own in values.items():
        own = own.dropna("sample")
        alone = xmg.krige(own, GRID, MODEL, xmg.Search(12), method="ordinary", block=True)
        close(three(both.sel(variable=name)), three(alone))


@given(seeds, st.sampled_from([None, 8]))
@pytest.mark.slow
def test_one_point_with_no_nugget_is_a_point(seed, most):
    values, model = scattered(20, seed=seed), xmg.Model(STRUCTURES)
    points = xmg.krige(values, GRID, model, xmg.Search(most), mean=0)
    blocks = xmg.krige(values, GRID, model, xmg.Search(most), mean=0, block=True, discretisation=1)
    same(blocks[list(points)], points)
    close(blocks.dispersion_variance, 0)


def test_the_nugget_averages_out_even_on_a_sample():
    values = scattered(20)
    options = {"mean": 0, "block": 10, "discretisation": 3}
    beside = located(places(values)[:, :2] + 1e-7)
    for search in (ALL, xmg.Search(12)):
        on, off = (xmg.krige(values, at, MODEL, search, **options) for at in (values, beside))
        close(three(on), three(off), 1e-6)


def test_masks_chunks_and_order_change_nothing():
    values, search = scattered(40), xmg.Search(10, 3, radius=25)
    with nothing_computed():
        whole = xmg.krige(values, GRID, MODEL, search, mean=0, block=True)
    whole = whole.compute()
    assert 0 < whole.kriging_mean.isnull().sum() < 20
    assert whole.dispersion_variance.isnull().equals(whole.kriging_mean.isnull())
    for mask in ((GRID.x > 60) & (GRID.y > 20), (GRID.x < 0) & (GRID.y < 0)):
        part = xmg.krige(values[::-1], GRID, MODEL, search, mean=0, block=True, mask=mask, chunks=2)
        close(three(part), three(whole.where(mask)))


def test_the_discretisation_follows_the_ranges():
    values = scattered(20, 3)
    model = xmg.Model([xmg.Spherical(1, (100, 100, 10))])
    for block, counts in [((10, 10, 1), [4, 4, 2]), ((70, 10, 5), [6, 4, 4])]:
        record = xmg.krige(values, values, model, mean=0, block=block).xmg_kriging
        assert (record["block"], record["discretisation"]) == (list(block), counts)


def test_blocks_that_are_too_large_point_to_simulation():
    values = scattered(400)
    for pattern, block, search in [
        ("times as long as the model's range", 200, None),
        ("larger than the search reaches", 30, xmg.Search(radius=10)),
        ("larger than the search reaches", 40, xmg.Search(8)),
    ]:
        with warned(f"{pattern}.*simulate"):
            xmg.krige(values, GRID, MODEL, search, mean=0, block=block)


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"block": 0}, "block"),
        ({"block": (5, np.nan)}, "block"),
        ({"block": "big"}, "block"),
        ({"block": (5, 5, 5)}, "one for each of 2 axes"),
        ({"discretisation": 3}, "is for blocks"),
        ({"block": 5, "discretisation": 0}, "discretisation"),
        ({"block": 5, "discretisation": 2.5}, "discretisation"),
        ({"block": 5, "discretisation": 100}, "Give fewer"),
    ],
)
def test_bad_blocks(options, pattern):
    with refused(pattern):
        xmg.krige(scattered(), GRID, MODEL, mean=0, **options)


def test_true_is_the_cell_and_one_is_a_size():
    for block, sizes in [(True, [20, 24]), (np.True_, [20, 24]), (1, [1, 1])]:
        kriged = xmg.krige(scattered(), GRID, MODEL, mean=0, block=block)
        assert kriged.xmg_kriging["block"] == sizes


def test_points_have_no_cell():
    with refused("Give the block's size"):
        xmg.krige(scattered(), scattered(), MODEL, mean=0, block=True)
