"""Cells so close that they share their elimination."""

import numpy as np
import pytest
import xarray as xr

import xmg
from tests import oracles
from tests.support import close, places, scattered
from xmg.kriging import system

CELLS = xmg.grid(x=(61, 20, 0.7), y=(43, 30, 0.9))
NESTED = xmg.Model([xmg.Exponential(0.6, (60, 35), 35), xmg.Spherical(0.5, (90, 50), 120)], 0.1)
SILL = np.array([[1.0, 0.5], [0.5, 2.0]])
LMC = xmg.Model([xmg.Spherical(SILL, (60, 30), 30)], np.diag([0.0, 0.2]))


@pytest.fixture
def left_over(monkeypatch):
    """For each batch of cells, whether it had to be solved apart."""
    batches, solve = [], system.solve_shared

    def watched(*arguments):
        solve(*arguments)
        batches.extend(arguments[-3])

    monkeypatch.setattr(system, "solve_shared", watched)
    monkeypatch.setattr("xmg.kriging.krige._SMALL", 0)
    return batches


@pytest.mark.parametrize("mean", [None, 0.7])
@pytest.mark.parametrize(
    "search", [xmg.Search(3), xmg.Search(21), xmg.Search(40, radius=(14, 14)), xmg.Search(40)]
)
@pytest.mark.parametrize("model", [NESTED, xmg.Model([xmg.Exponential(2, (60, 35), 35)])])
def test_against_plain_linear_algebra(model, search, mean, left_over):
    values, method = scattered(150), "ordinary" if mean is None else "simple"
    found = xmg.krige(values, CELLS, model, search, method=method, mean=mean).compute()
    assert np.mean(left_over) < 0.1
    points, main = places(values), model.structures[0]
    frame = (search.radius, (0, 0, 0)) if search.radius else (main.range, main.angles)
    results = found[["kriging_mean", "kriging_variance"]].to_dataarray().values.reshape(2, -1).T
    for cell, result in list(zip(places(CELLS), results))[::37]:
        near = oracles.neighbours(points, cell, search, *frame)
        close(result, oracles.krige(points[near], values.values[near], cell, model, mean))


def in_both_ways(values, model, **options):
    """In one block, and in blocks too small to share."""
    return (
        xmg.krige(values, CELLS, model, xmg.Search(12), chunks=chunks, **options).compute()
        for chunks in ({"x": 61, "y": 43}, {"x": 20, "y": 20})
    )


def test_cokriging_with_gaps(left_over):
    a, b = scattered(150), scattered(150) ** 2
    values = xr.Dataset({"a": a.where(np.arange(150) % 3 == 0), "b": b})
    xr.testing.assert_allclose(*in_both_ways(values, LMC, mean=[0, 1]), rtol=0, atol=1e-11)
    assert np.mean(left_over) < 0.1


def test_samples_with_errors(left_over):
    values = scattered(150)
    both = in_both_ways(values, NESTED, mean=0, error_variance=abs(values) / 4)
    xr.testing.assert_allclose(*both, rtol=0, atol=1e-11)
    assert np.mean(left_over) < 0.1


def test_an_ill_conditioned_model_does_not_depend_on_the_blocks(left_over):
    smooth = xmg.Model([xmg.Gaussian(1, 150)], 1e-4)
    xr.testing.assert_allclose(*in_both_ways(scattered(150), smooth, mean=0), rtol=0, atol=1e-10)
    assert all(left_over)
