"""Many variables with a few blanks, against the one large system in plain NumPy."""

import numpy as np
import pytest
import xarray as xr

import xmg
from tests import oracles
from tests.support import close, places, scattered
from xmg.kriging import factor_cokriging
from xmg.kriging.kernels import batch_kernel

COUNT, SAMPLES = 9, 60  # one more variable than a vector holds
SEARCH = xmg.Search(6, radius=(60, 50))
RANDOM = np.random.default_rng(3)
PRODUCTS = [np.outer(row, row) for row in np.eye(COUNT) + RANDOM.normal(0, 0.3, (COUNT, COUNT))]
MIXTURE = xmg.Model(
    [
        (xmg.Spherical if k % 2 else xmg.Exponential)(product, (20 + 9 * k, 20), 15 * k)
        for k, product in enumerate(PRODUCTS)
    ],
    sum(0.05 * k * product for k, product in enumerate(PRODUCTS)),
)


def assays(blanks):
    random = np.random.default_rng(1)
    values = random.normal(size=(COUNT, SAMPLES))
    values[random.random(values.shape) < blanks] = np.nan
    values[0, scattered().x < 15] = np.nan  # a campaign that left one out
    return xr.Dataset({f"e{k}": scattered().copy(data=row) for k, row in enumerate(values)})


def cokriged(samples, cell, model, errors=0.0, offsets=None):
    """The mean and the covariance at a point, or of the mean over a block."""
    points, values = places(samples), samples.to_dataarray().values
    known = [np.flatnonzero(np.isfinite(row)) for row in values]
    near = [k[oracles.neighbours(points[k], cell, SEARCH, (60, 50), (0, 0, 0))] for k in known]
    rows, kinds = np.concatenate(near).astype(int), np.repeat(range(COUNT), list(map(len, near)))
    index = np.arange(len(rows))
    among = oracles.covariance(model, points[rows], points[rows])
    among = among[index[:, None], index, kinds[:, None], kinds]
    among += np.diag(np.broadcast_to(errors, SAMPLES)[rows])
    targets = cell[None] if offsets is None else cell + offsets
    model = model if offsets is None else xmg.Model(model.structures, 0 * np.array(model.nugget))
    side = oracles.covariance(model, points[rows], targets).mean(axis=1)[index, kinds]
    weights = np.linalg.solve(among, side)
    prior = oracles.covariance(model, targets, targets).mean(axis=(0, 1))
    return values[kinds, rows] @ weights, prior - side.T @ weights


def check(kriged, samples, target, model, **options):
    for k, cell in enumerate(places(target)):
        mean, covariance = cokriged(samples, cell, model, **options)
        close(kriged.kriging_mean[:, k], mean)
        close(kriged.kriging_covariance[..., k], covariance)


@pytest.fixture
def no_large_system(monkeypatch):
    monkeypatch.delattr(batch_kernel, "batch_for")


@pytest.mark.slow
@pytest.mark.parametrize("noisy", [False, True])
def test_points_are_cokriged_without_one_large_system(no_large_system, noisy):
    samples, target = assays(0.05), scattered(15, seed=5, side=130.0)
    errors = 0.3 * noisy * (np.arange(SAMPLES) % 7 == 0)
    kriged = xmg.krige(samples, target, MIXTURE, SEARCH, mean=0, error_variance=errors).compute()
    check(kriged, samples, target, MIXTURE, errors=errors)


@pytest.mark.slow
def test_blocks_are_cokriged_without_one_large_system(no_large_system):
    samples, target = assays(0.05), scattered(5, seed=6)
    kriged = xmg.krige(samples, target, MIXTURE, SEARCH, mean=0, block=8, discretisation=3)
    check(kriged.compute(), samples, target, MIXTURE, offsets=oracles.block_points((8, 8), (3, 3)))


@pytest.mark.slow
def test_a_blank_is_uncertain_and_an_assay_beside_it_is_not():
    samples = assays(0.05)
    kriged = xmg.krige(samples, samples, MIXTURE, SEARCH, mean=0).compute()
    values = samples.to_dataarray().values
    blank = np.isnan(values)
    close(kriged.kriging_mean.values[~blank], values[~blank])
    assert (kriged.kriging_variance.values[~blank] == 0).all()
    assert (kriged.kriging_variance.values[blank] > 0.01).all()


@pytest.mark.slow
@pytest.mark.parametrize("block", [None, 8])
def test_both_routes_agree_with_a_drift_and_many_blanks(monkeypatch, block):
    samples, target = assays(0.35), scattered(200, seed=7, side=170.0)

    def kriged():
        options = {"drift": [], "block": block, "discretisation": block and 2}
        return xmg.krige(samples, target, MIXTURE, SEARCH, **options).compute()

    by_factors = kriged()
    monkeypatch.setattr(factor_cokriging, "_FEWEST_VARIABLES", COUNT + 1)
    xr.testing.assert_allclose(by_factors, kriged(), rtol=0, atol=1e-9)


def test_a_model_of_more_factors_than_variables_takes_the_large_system():
    model = xmg.Model(MIXTURE.structures, MIXTURE.nugget + 0.1 * np.eye(COUNT))
    samples, target = assays(0.05), scattered(3, seed=5)
    check(xmg.krige(samples, target, model, SEARCH, mean=0).compute(), samples, target, model)
