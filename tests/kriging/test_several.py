import numpy as np
import pytest
import xarray as xr

import xmg
from tests import oracles
from tests.support import close, places, refused, same, scattered

SILL = np.array([[1.0, 0.5, -0.3], [0.5, 2.0, 0.1], [-0.3, 0.1, 0.7]])
LMC = xmg.Model(
    [xmg.Spherical(SILL, (60, 30), 30), xmg.Exponential(SILL[::-1, ::-1], 20)],
    np.diag([0.1, 0.2, 0.3]),
)
INTRINSIC = xmg.Model([xmg.Spherical(SILL, (60, 30), 30)], 0.2 * SILL)
TARGET = scattered(11, seed=5)


def three(gaps):
    random = np.random.default_rng(1)
    values = xr.Dataset({name: scattered().copy(data=random.normal(size=60)) for name in "abc"})
    return values.assign(a=values.a.where(np.arange(60) % 3 == 0)) if gaps else values


@pytest.mark.parametrize("most", [6, None])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("model", [LMC, INTRINSIC])
def test_cokriging_against_plain_linear_algebra(model, gaps, most):
    values, means, search = (
        three(gaps),
        np.array([0.1, 0.2, 0.3]),
        xmg.Search(most, radius=(900, 800)),
    )
    search = search if most else xmg.Search(None)
    found = xmg.krige(values, TARGET, model, search, mean=means).compute()
    points, matrix = places(values), values.to_dataarray().values
    for i, cell in enumerate(places(TARGET)):
        known = [np.flatnonzero(np.isfinite(row)) for row in matrix]
        near = [
            k[oracles.neighbours(points[k], cell, search, (900, 800), (0, 0, 0))] for k in known
        ]
        rows, kinds = np.concatenate(near), np.repeat(range(3), list(map(len, near)))
        index = np.arange(len(rows))
        among = oracles.covariance(model, points[rows], points[rows])[
            index[:, None], index, kinds[:, None], kinds
        ]
        side = oracles.covariance(model, points[rows], cell[None])[index, 0, kinds]
        weights = np.linalg.solve(among, side)
        close(found.kriging_mean[:, i], means + (matrix[kinds, rows] - means[kinds]) @ weights)
        close(found.kriging_covariance[..., i], model.sill - side.T @ weights)


def test_independent_variables_equal_one_at_a_time():
    values = three(gaps=True)
    models = {name: xmg.Model([xmg.Spherical(1, 60 if name == "a" else 30)]) for name in "cba"}
    found = xmg.krige(values, TARGET, models, xmg.Search(9), mean={"c": 3, "a": 1, "b": 2})
    for mean, name in enumerate("abc", 1):
        alone = xmg.krige(
            values[name].dropna("sample"), TARGET, models[name], xmg.Search(9), mean=mean
        )
        same(found.sel(variable=name, drop=True), alone)


def test_a_model_is_matched_by_name():
    named, values = xmg.Model(LMC.structures, LMC.nugget, variables="abc"), three(gaps=True)
    found = xmg.krige(values[["c", "a", "b"]], TARGET, named, mean=0)
    same(found.sortby(["variable", "other_variable"]), xmg.krige(values, TARGET, LMC, mean=0))
    with refused("b missing"):
        xmg.krige(values.rename(b="d"), TARGET, named, mean=0)
