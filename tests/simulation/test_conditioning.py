"""Realizations under a drift, errors, an LMC and dense holes, against the exact distribution."""

import numpy as np
import pytest
import xarray as xr

import xmg
from tests import oracles
from tests.support import close, located, places, same, scattered
from xmg.kriging import dual as wide

MODEL = xmg.Model([xmg.Spherical(0.9, 60)], 0.1)
LMC = xmg.Model(
    [xmg.Exponential([[0.8, 0.6], [0.6, 0.7]], 60), xmg.Matern([[0.1, -0.1], [-0.1, 0.1]], 30)],
    [[0.1, 0.05], [0.05, 0.2]],
    variables=["a", "b"],
)
METHODS = pytest.mark.parametrize("method", ["sgs", "spectral"])


@METHODS
@pytest.mark.slow
def test_a_drift_and_errors(method):
    values, errors = scattered(15), np.arange(15) % 3 * 0.2
    cells = xr.concat([scattered(8, seed=1, side=140), values[:3]], "sample")
    drawn = xmg.simulate(
        values,
        cells,
        MODEL,
        realizations=1500,
        seed=1,
        method=method,
        drift=["x"],
        error_variance=errors,
    ).values
    design, terms = (np.transpose([1 + 0 * each.x, each.x]) for each in (values, cells))
    mean, covariance = oracles.posterior(
        places(values), values.values, places(cells), MODEL, errors, design, terms
    )
    close(drawn.mean(axis=0), mean, 0.1)
    close(np.cov(drawn.T), covariance, 0.1, 0.08)
    close(drawn[:, 8], values[0].item())


@METHODS
@pytest.mark.slow
def test_an_lmc_with_unequal_sampling(method):
    first = scattered(20)
    values = xr.Dataset({"a": first, "b": (0.7 * first).where(first.x > 50)})
    cells = xr.concat([scattered(6, seed=1), first[:6]], "sample")
    options = {"realizations": 1500, "seed": 1, "method": method, "mean": {"a": 0.5, "b": -1}}
    drawn = xmg.simulate(values, cells, LMC, **options).compute()
    exact = xmg.krige(values, cells, LMC, mean=options["mean"]).compute()
    same(drawn.mean("realization"), exact.kriging_mean, 0.09)
    others = drawn.rename(variable="other_variable")
    same(
        xr.cov(drawn, others, "realization").transpose(..., "sample"),
        exact.kriging_covariance,
        0.09,
    )
    close(drawn[:, 0, 6:] - first.values[:6], 0)
    turned = xmg.simulate(values[["b", "a"]], cells, LMC, **{**options, "realizations": 2})
    close(turned.sel(variable=["a", "b"]), drawn[:2], 1e-9)


def test_an_unconditional_lmc_under_a_mask():
    grid = xmg.grid(x=(20, 0, 20), y=(20, 0, 20))
    drawn = xmg.simulate(None, grid, LMC, realizations=60, seed=1, mask=grid.x > grid.y).compute()
    assert (drawn.notnull() == (grid.x > grid.y)).all()
    close(np.cov(drawn.stack(all=["realization", "x", "y"]).dropna("all")), LMC.sill, 0.06)


@pytest.mark.parametrize(("patches", "tolerance"), [(False, 0.06), (True, 0.15)])
def test_dense_holes_give_the_mean_of_all_samples(monkeypatch, patches, tolerance):
    if patches:
        monkeypatch.setattr(wide, "_ALL", 1000)
        monkeypatch.setattr(wide, "_CORE", 100)
        monkeypatch.setattr(wide, "_PATCH", 900)
    model = xmg.Model([xmg.Spherical(0.9, 200)], 0.1)
    random = np.random.default_rng(0)
    collars = random.uniform(0, 300, (16, 2)).repeat(80, axis=0)
    points = np.column_stack([collars, np.tile(np.arange(80.0), 16)])
    root = np.linalg.cholesky(oracles.covariance(model, points, points))
    values = located(points, root @ random.normal(size=len(points)))
    grid = xmg.grid(x=(8, 10, 40), y=(8, 10, 40), z=(3, 10, 30))
    exact = xmg.krige(values, grid, model, xmg.Search(None), mean=0).compute()
    drawn = xmg.simulate(values, grid, model, mean=0, realizations=1000, seed=1).compute()
    errors = (drawn - exact.kriging_mean) / exact.kriging_variance**0.5
    assert (errors.mean("realization") ** 2).mean() ** 0.5 < tolerance
    close(errors.var("realization").mean(), 1, 0.1)
    close(
        xmg.simulate(values, values[::99], model, mean=0, realizations=1, seed=1)[0], values[::99]
    )


def test_the_spectral_nugget_under_a_very_long_range():
    model = xmg.Model([xmg.Exponential(0.6, 1e7)], 0.4)
    row = located(np.transpose([np.arange(3000) / 10, np.zeros(3000)]))
    for cells in (xmg.grid(x=(60, 0, 0.5), y=(50, 0, 0.5)), row):
        drawn = xmg.simulate(None, cells, model, realizations=2, seed=1, method="spectral").values
        close((np.diff(drawn) ** 2).mean() / 2, 0.4, 0.03)


@pytest.mark.slow
def test_the_latent_level_along_a_hole_of_one_category():
    model = xmg.Model([xmg.Exponential(1, 600)])
    points = np.array([*([k, 0, 0] for k in range(60)), [30, 25, 0], [30, 90, 0]], float)
    root = np.linalg.cholesky(oracles.covariance(model, points, points))
    latent = np.random.default_rng(0).normal(size=(100_000, 62)) @ root.T
    exact = (latent[(latent[:, :60] > 0).all(axis=1), 60:] > 0).mean(axis=0)
    samples = located([*points[:60, :2], [9000, 0]], [2] * 60 + [1])
    found = xmg.simulate_categories(
        samples, located(points[60:, :2]), [1, 2], model, xmg.Search(None), realizations=1500,
        seed=1, weights=[1] * 60 + [60],
    )  # fmt: skip
    close(found.prob_category[1], exact, 0.03)
