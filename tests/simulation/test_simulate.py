import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xmg
from tests import oracles
from tests.support import close, located, nothing_computed, places, public, refused, same, scattered

NESTED = xmg.Model([xmg.Spherical(0.5, (16, 6), 90), xmg.Exponential(0.4, (8, 20), 90)], 0.1)
CELLS = xmg.grid(x=(20, 0, 5), y=(12, 0, 8))
both = pytest.mark.parametrize("method", ["sgs", "spectral"])


def draw(values=None, cells=CELLS, model=NESTED, search=None, **options):
    options = {"realizations": 3, "seed": 1, "mean": 0, **options}
    return xmg.simulate(values, cells, model, search, **options)


@both
def test_data_on_nodes_are_returned(method):
    values = located(places(CELLS)[::17, :2], scattered(15))
    found = draw(values, method=method, mean=0.3).values.reshape(3, -1)
    close(found[:, ::17], np.tile(values, (3, 1)), 1e-9)
    assert found[:, 1].std() > 0.01


@both
def test_histogram_and_variogram_are_reproduced(method):
    found = draw(cells=xmg.grid(x=(64, 0, 1), y=(64, 0, 1)), method=method, realizations=100).values
    close(np.quantile(found, [0.05, 0.25, 0.5, 0.9]), stats.norm.ppf([0.05, 0.25, 0.5, 0.9]), 0.05)
    for lag in (1, 2, 5, 10, 20):
        for azimuth, field in ((0, found), (90, found.swapaxes(1, 2))):
            close(
                ((field[:, lag:] - field[:, :-lag]) ** 2).mean() / 2,
                NESTED.semivariance(lag, azimuth),
                0,
                0.04,
            )


@pytest.mark.parametrize("kind", [xmg.Spherical, xmg.Exponential, xmg.Gaussian, xmg.Cubic])
def test_waves_have_each_structures_variogram_in_3d(kind):
    model = xmg.Model([kind(1, (12, 8, 5), (30, -20, 10))])
    found = draw(
        None,
        xmg.grid(x=(16, 0, 1), y=(16, 0, 1), z=(16, 0, 1)),
        model,
        method="spectral",
        realizations=60,
    ).values
    for lag in (1, 3):
        close(
            ((found[:, lag:] - found[:, :-lag]) ** 2).mean() / 2,
            model.semivariance(lag, 0, 90),
            0,
            0.06,
        )
        close(
            ((found[..., lag:] - found[..., :-lag]) ** 2).mean() / 2,
            model.semivariance(lag, 90),
            0,
            0.06,
        )


@both
@pytest.mark.slow
def test_the_exact_conditional_covariance(method):
    values, cells = scattered(6, side=10), xmg.grid(x=(4, 1, 2.5), y=(3, 1, 4))
    found = draw(
        values, cells, search=xmg.Search(None), method=method, realizations=3000
    ).values.reshape(3000, -1)
    data, nodes = places(values), places(cells)
    side = oracles.covariance(NESTED, data, nodes)
    weights = np.linalg.solve(oracles.covariance(NESTED, data, data), side)
    close(found.mean(axis=0), values.values @ weights, 4 / 3000**0.5)
    close(
        np.cov(found.T), oracles.covariance(NESTED, nodes, nodes) - side.T @ weights, 4 / 3000**0.5
    )


@pytest.mark.parametrize("options", [{}, {"shared_path": False}, {"method": "spectral"}], ids=str)
def test_a_realization_depends_on_the_seed_and_its_number(options):
    values = scattered()
    with nothing_computed():
        few, many = (draw(values, realizations=count, **options) for count in (3, 103))
    same(many[:3], few)
    same(draw(values[::-1], CELLS.isel(y=slice(None, None, -1)), **options).sortby("y"), few)
    assert abs(draw(values, seed=2, **options) - few).mean() > 0.3


def test_spectral_has_no_seams():
    whole = draw(scattered(), method="spectral")
    same(draw(scattered(), method="spectral", chunks={"x": 3, "y": 5}), whole)
    points = draw(scattered(), located(places(CELLS)[:, :2]), method="spectral")
    close(points, whole.values.reshape(3, -1), 1e-7)


@both
def test_masks_and_several_factors(method):
    ore = xmg.datasets.drillholes().samples.isel(sample=slice(0, None, 9))
    chain, cells = (
        xmg.Chain.fit(ore, ["nscore", "pca", "nscore"]),
        xmg.grid_around(ore, (100, 100, 25)),
    )
    with nothing_computed():
        factors = draw(
            chain.forward(ore),
            cells,
            xmg.Model([xmg.Spherical(1, 30)]),
            method=method,
            mask=cells.x < 500,
            realizations=20,
        )
        found = chain.inverse(factors)
    assert found.dims == ("realization", "variable", "z", "y", "x")
    assert (found.notnull() == (cells.x < 500)).all()
    close(xr.corr(factors.isel(variable=0), factors.isel(variable=1)), 0, 0.1)
    close(
        xr.corr(found.sel(variable="Fe"), found.sel(variable="SiO2")),
        xr.corr(ore.Fe, ore.SiO2),
        0.1,
    )


@both
def test_rainfall_realizations_agree_with_postmg(method):
    rain = public("reference/rain/rain.dat").rainfall
    table, model = xmg.NormalScore.fit(rain), xmg.Model([xmg.Spherical(0.93, (140, 70), 45)], 0.07)
    arguments = table.forward(rain), xmg.grid(x=(30, -80, 6), y=(20, -50, 6)), model
    expected = xmg.krige(*arguments).mg.postmg(table).compute()
    found = (
        table.inverse(xmg.simulate(*arguments, realizations=200, seed=1, method=method))
        .mg.postsim()
        .compute()
    )
    error = (found.local_mean - expected.local_mean) / (expected.local_variance / 200) ** 0.5
    assert (error**2).mean() ** 0.5 < 1.25  # 1 is sampling error alone
    close((found.local_variance / expected.local_variance).mean(), 1, 0.03)


def test_bad_requests():
    with refused("needs a seed"):
        draw(seed=None)
    with nothing_computed(), refused('Use method="spectral"'):
        draw(cells=xmg.grid(x=(10**5, 0, 1), y=(10**5, 0, 1)))
