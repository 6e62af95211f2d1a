import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

import xmg
from tests import oracles
from tests.support import (
    close,
    located,
    nothing_computed,
    public,
    refused,
    scattered,
    seeds,
    shared,
    warned,
)

TAILS = {
    "linear": {},
    "power": {"lower_tail": ("power", 2.5), "upper_tail": ("power", 0.5)},
    "hyperbolic": {"upper_tail": ("hyperbolic", 1.5)},
}


def test_scores_are_at_the_midpoints_of_the_weights():
    close(xmg.NormalScore.fit([5.0, 1.0, 3.0], [1, 2, 1]).y, ndtri([0.25, 0.625, 0.875]))


def test_rainfall_scores_match_nscore():
    samples = public("reference/rain/nscore.out")
    scores = xmg.NormalScore.fit(samples.rainfall, samples["Declustering Weight"]).forward(
        samples.rainfall
    )
    untied = ~pd.Series(samples.rainfall).duplicated(keep=False).values
    close(scores[untied], samples["Normal Score value"][untied], 5e-5)  # single precision


@pytest.mark.parametrize("name", TAILS)
def test_tails_match_backtr(name):
    table = xmg.load_transform(
        shared("reference/tails/cluster.trn"), zmin=0, zmax=100, **TAILS[name]
    )
    expected = pd.read_csv(shared("reference/tails/backtr.csv")).query("abs(y) <= 3")
    close(table.inverse(expected.y.values), expected[name], 5e-6, 1e-3)  # printed to 5 decimals


@given(seeds, st.sampled_from(list(TAILS)), st.sampled_from(["middle", "random", "spatial"]))
def test_round_trip_and_inverse(seed, tails, ties):
    values = np.exp(scattered(50, seed=seed)).round(1) + 0.1
    weights = np.random.default_rng(seed).uniform(0.1, 2, 50)
    table = xmg.NormalScore.fit(values, weights, zmin=0, zmax=100, **TAILS[tails])
    close(table.inverse(table.forward(values, ties=ties)), values)
    anywhere, scores = np.linspace(0.01, 99, 300), np.linspace(-7, 7, 500)
    close(table.inverse(table.forward(anywhere)), anywhere, 1e-7)
    close(table.inverse(scores), oracles.backtransform(table, scores))


def test_spread_ties_restore_unit_variance():
    x = np.arange(500.0)
    values = located(np.transpose([x, 0 * x]), np.maximum(x - 250, 0))
    table = xmg.NormalScore.fit(values)
    with warned("About 50% of v is 0"):
        assert table.forward(values).var() < 0.85
    for ties in ("random", "spatial"):
        close(table.forward(values, ties=ties).var(), 1, 0.01)
    spatial = table.forward(values, ties="spatial")
    assert spatial[240:251].min() > spatial[:230].max()  # zeros beside high values rank highest
    close(table.forward(values[::-1], ties="spatial")[::-1], spatial)


def test_backtransform_is_lazy_and_takes_a_path():
    table = xmg.NormalScore.fit([1.0, 2.0, 7.0], units="ppm")
    table.save("table.json")
    with nothing_computed():
        found = xr.DataArray([[0.0, np.nan], [-9, 9]]).chunk(1).mg.backtransform("table.json")
    close(found, [[2, np.nan], [1, 7]])
    assert found.units == "ppm"
    with refused("overwrite"):
        table.save("table.json")


def test_bad_tables():
    with refused("decreases.*row 3"):
        xmg.NormalScore([1, 3, 2], [-1, 0, 1])
    with refused("row 2 is -1"):
        xmg.NormalScore.fit([1, 2, 3], [1, -1, 1])
    with refused("constant"):
        xmg.NormalScore.fit([2, 2, 2])
    with refused("needs zmax"):
        xmg.NormalScore.fit([1, 2], upper_tail=("hyperbolic", 1.5))
    with refused("Widen zmin"):
        xmg.NormalScore.fit([1, 2], zmin=1.5)
    with warned("dropped 1 of 3"):
        table = xmg.NormalScore.fit([1, np.nan, 2])
    with warned("1 values lie outside"):
        assert table.forward([9.0]) == table.y[-1]
