"""An equivalent grade, against exact joint draws and closed forms."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import xmg
from tests import oracles
from tests.support import close, gaussian_field, located, places, quiet, refused, same, succeeds

FACTORS = {"Cu": 1, "Au": 0.7}
SIGMAS, CUTOFFS = np.array([0.7, 1.1]), [0, 1.2, 2, 4]
SILL = np.array([[1, 0.5], [0.5, 1]])
MODEL = xmg.Model([xmg.Spherical(0.85 * SILL, 120)], 0.15 * SILL, variables=list(FACTORS))
_Y = np.linspace(-7, 7, 701)
CHAIN = xmg.Chain(
    [[xmg.NormalScore(np.exp(s * _Y), _Y, zmin=0, name=n) for n, s in zip(FACTORS, SIGMAS)]]
)
SAMPLES, SCORES = gaussian_field(MODEL, 30, 0, side=250.0)
CENTRES = np.random.default_rng(1).uniform(0, 250, (25, 2))


@functools.cache
def kriged(block=None):
    scores = SAMPLES.assign({name: ("sample", row) for name, row in zip(FACTORS, SCORES.T)})
    return xmg.krige(scores, located(CENTRES), MODEL, mean=0, block=block).compute()


def exact_draws(centre, block):
    """As (draw, variable). In a block the nugget averages out."""
    offsets = oracles.block_points((block, block), (5, 5)) if block else np.zeros((1, 3))
    points = offsets + np.append(centre, 0)
    means, matrix = oracles.coposterior(places(SAMPLES), SCORES.ravel(), points, MODEL)
    nugget = 0.15 * SILL * bool(block)
    matrix = matrix.reshape(means.size, -1) - np.kron(np.eye(len(points)), nugget)
    noise = ndtri(qmc.Sobol(means.size, seed=0).random(4096))
    scores = means + (noise @ np.linalg.cholesky(matrix).T).reshape(-1, *means.shape)
    return np.exp(SIGMAS * scores + SIGMAS**2 * np.diag(nugget) / 2).mean(axis=1)


@pytest.mark.parametrize("block", [None, 25])
@pytest.mark.slow
def test_its_distribution_and_its_metals_are_those_of_exact_joint_draws(block):
    post = xmg.postmvmg(
        kriged(block), CHAIN, cutoffs=CUTOFFS, quantiles=[0.1, 0.9], cutoff_on=FACTORS
    )
    draws = np.array([exact_draws(centre, block) for centre in CENTRES])
    grades = draws @ list(FACTORS.values())
    above = grades > np.reshape(CUTOFFS, (-1, 1, 1))
    own = post.sel(variable="equivalent")
    assert np.sqrt(((own.prob_above - above.mean(axis=2)) ** 2).mean()) < 0.005
    close(own.local_mean, grades.mean(axis=1), 0, 0.02)
    close(np.median(own.local_variance / grades.var(axis=1)), 1, 0.05)
    close((grades < own.local_quantile.values[..., None]).mean(axis=2).T - [0.1, 0.9], 0, 0.02)
    metals = np.einsum("kcd,cdv->vk", above, draws) / grades.size
    close(post.metal_above.mean("sample")[:2], metals, 0, 0.02)


@settings(max_examples=6)
@given(st.floats(0.1, 3), st.floats(-0.5, 3), st.sampled_from([None, 25]))
def test_it_is_the_sum_of_its_parts(copper, gold, block):
    factors = {"Cu": copper, "Au": gold}
    post = xmg.postmvmg(kriged(block), CHAIN, cutoffs=[-1e9, 2], cutoff_on=factors)
    for name in ("local_mean", "metal_above"):
        parts = sum(factor * post[name].sel(variable=n) for n, factor in factors.items())
        close(post[name].sel(variable="equivalent"), parts)
    close(post.metal_above[:, 0], post.local_mean)
    close(post.prob_above - post.prob_above[-1], 0)


@pytest.mark.parametrize("block", [None, 25])
@pytest.mark.slow
def test_of_one_variable_it_is_that_variable_also_with_heavy_tails(block):
    tails = {**kriged(block).xmg_kriging, "log_variance_sd": 0.5, "tail_weight": 0.08}
    cells = kriged(block).assign_attrs(xmg_kriging=tails)
    weighted, named = (
        xmg.postmvmg(cells, CHAIN, cutoffs=CUTOFFS, cutoff_on=on) for on in ({"Au": 1}, "Au")
    )
    close(weighted.prob_above[:2], named.prob_above, 0.006)
    close(weighted.metal_above[:2].sum("sample"), named.metal_above.sum("sample"), 0, 0.02)


@pytest.mark.slow
def test_a_sampled_chain_gives_the_same_and_its_conditions_do_not_see_it():
    asked = {"cutoffs": CUTOFFS, "cutoff_on": FACTORS, "condition": lambda z: z.sum(axis=1) > 2}
    closed = xmg.postmvmg(kriged(), CHAIN, **asked)
    sampled = xmg.postmvmg(kriged(), CHAIN, method="qmc", points=4096, **asked)
    close(sampled.prob_above, closed.prob_above, 0.01)
    plain_sum = xmg.postmvmg(kriged(), CHAIN, cutoffs=[2], cutoff_on={"Cu": 1, "Au": 1})
    close(sampled.prob_joint, plain_sum.prob_above[0, 0], 0.01)


def test_of_gaussian_values_it_is_exact():
    step = xmg.Linear(np.eye(2), variables=list(FACTORS), factors=list(FACTORS))
    post = xmg.postmvmg(kriged(), step, cutoffs=[0.3], cutoff_on=FACTORS)
    factors = np.array(list(FACTORS.values()))
    sd = np.einsum("u,uvc,v->c", factors, kriged().kriging_covariance, factors) ** 0.5
    close(post.prob_above[-1, 0], ndtr((factors @ kriged().kriging_mean.values - 0.3) / sd))


def test_of_realizations_it_is_worked_out_in_each_and_has_the_unit_of_the_plain_variable():
    values = np.random.default_rng(0).lognormal(size=(40, 3, 4, 6))
    values[:, 2, 0] = np.nan  # of a variable that does not count
    coords = {"variable": ["Au", "Cu", "S"], **xmg.grid(x=(6, 0, 1), y=(4, 0, 1)).coords}
    drawn = xr.DataArray(values, coords, ("realization", "variable", "y", "x"))
    drawn.attrs["xmg_units"] = '{"Au": "g/t", "Cu": "%"}'
    grades = values[:, 1] + 0.7 * values[:, 0]
    post = xmg.postsim(drawn.chunk(), cutoffs=[2], cutoff_on=FACTORS)
    close(post.local_mean.sel(variable="equivalent"), grades.mean(axis=0))
    close(post.metal_above.sel(variable="Au")[0], (values[:, 0] * (grades > 2)).mean(axis=0))
    assert post.cutoff.units == "%"
    curve = xmg.grade_tonnage(drawn, cutoffs=[2], cutoff_on=FACTORS)
    same(
        curve.metal.isel(variable=[0, 1, 3]), xmg.grade_tonnage(post).metal.isel(variable=[0, 1, 3])
    )


@pytest.mark.parametrize(
    ("cutoff_on", "cause"),
    [
        ({"Cu": 1, "AU": 1}, "Did you mean 'Au'"),
        ({"Cu": 0}, "needs a factor above 0"),
        ({}, "needs a factor above 0"),
        ({"Cu": np.nan}, "factor of Cu in cutoff_on must be finite"),
    ],
)
def test_factors_that_cannot_be_meant_are_refused(cutoff_on, cause):
    with refused(cause):
        xmg.postmvmg(kriged(), CHAIN, cutoffs=[1], cutoff_on=cutoff_on)


@pytest.mark.slow
def test_a_run_takes_it_and_its_store_and_its_recipe_repeat_it():
    grades = np.exp(SIGMAS * SCORES)
    table = pd.DataFrame(
        {"x": SAMPLES.x, "y": SAMPLES.y, "Cu (%)": grades[:, 0], "Au": grades[:, 1]}
    )
    table.to_csv("s.csv", index=False)
    factors = {"Cu (%)": 1, "Au": 0.7}
    recipe = {
        "samples": {"file": "s.csv", "value": list(factors)},
        "grid": {"step": 25},
        "kriging": {"block": True},
        "post": {"cutoff_on": factors, "density": 2},
        "simulation": {"realizations": 10, "seed": 1},
        "output": {"folder": "first"},
    }
    with quiet():  # about so few samples
        post = xmg.run(recipe)
    rows = pd.read_csv("first/resources.csv").dropna(subset="cutoff")
    assert set(rows.cutoff_on) == {"Cu (%) + 0.7 Au"} and len(rows) > 3
    close(rows["equivalent (%)"], rows["Cu (%)"] + 0.7 * rows["Au"], 1e-6)
    succeeds("run", "first/recipe.toml", "-o", "again")
    same(xmg.open_zarr("again/post.zarr"), post)
    succeeds("postmvmg", "first/kriged.zarr", "eq.zarr", "--cutoff-on", "Cu (%)=1, Au=0.7")
    close(xmg.open_zarr("eq.zarr").local_mean, post.local_mean)
