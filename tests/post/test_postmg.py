import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import xmg
from tests import oracles
from tests.support import close, kriged, refused, same, scattered, seeds, shared, warned
from xmg.compute.normal_kernel import chance_above
from xmg.transforms.anamorphosis.lookup_kernel import straight_scores

NAMES = ["rainfall", "lognormal", "zeros", "linear", "power", "hyperbolic"]
ASKED = {"quantiles": [0.1, 0.9], "cutoffs": [0.0, 1.3], "within": [0.15]}


def table_of(name):
    random = np.random.default_rng(0)
    if name == "rainfall":
        return xmg.load_transform(shared("reference/rain/nscore.trn"))
    if name == "lognormal":
        return xmg.NormalScore.fit(random.lognormal(0, 1.5, 5000))
    if name == "zeros":
        return xmg.NormalScore.fit(np.append(np.zeros(400), 0.3 + random.lognormal(size=600)))
    tails = {
        "power": {"lower_tail": ("power", 0.4), "upper_tail": ("power", 2.5)},
        "hyperbolic": {"lower_tail": ("power", 2.5), "upper_tail": ("hyperbolic", 1.5)},
    }
    return xmg.NormalScore.fit(random.lognormal(size=60), zmin=0, zmax=80, **tails.get(name, {}))


def global_sd(table):
    return xmg.postmg(kriged(0.0, 1.0), table, method="exact").local_variance.item() ** 0.5


def score_of(table, z):
    """Where the back-transform passes z."""
    z = np.clip(z, table.zmin, table.zmax - 1e-9)
    return brentq(
        lambda y: (oracles.backtransform(table, np.array([y]))[0] > z) - 0.5, -30, 30, xtol=1e-14
    )


@pytest.mark.parametrize("name", NAMES)
def test_exact_against_numerical_integration(name):
    table, random = table_of(name), np.random.default_rng(1)
    cells = kriged(random.uniform(-6, 6, 40), 2 * random.random(40) ** 3)
    cutoff, sd = float(table.inverse(0.7)), global_sd(table)
    post = xmg.postmg(cells, table, method="exact", cutoffs=[cutoff])
    breaks = [score_of(table, cutoff), score_of(table, table.zmax)]
    for i, (m, v) in enumerate(cells.to_dataarray().values.T):
        z, weights = oracles.integration_rule(table, m, v, breaks)
        close(post.local_mean[i], weights @ z, 1e-8 * sd)
        close(post.local_variance[i], weights @ (z - weights @ z) ** 2, 1e-8 * sd**2)
        close(post.prob_above[0, i], weights @ (z > cutoff), 1e-8)
        close(post.metal_above[0, i], weights @ (z * (z > cutoff)), 1e-8 * sd)


@pytest.mark.parametrize("name", NAMES)
def test_fast_against_exact(name):
    table, random = table_of(name), np.random.default_rng(2)
    variances = np.concatenate(
        [random.uniform(0, 2, 3000), 10 ** random.uniform(-8, 0.3, 3000), [0, 2]]
    )
    cells, sd = kriged(random.uniform(-6, 6, len(variances)), variances), global_sd(table)
    cutoffs = [table.zmin, *table.inverse([0.5, 2.5])]
    fast, exact = (
        xmg.postmg(cells, table, cutoffs=cutoffs, within=[0.15], method=m)
        for m in ("fast", "exact")
    )
    close(fast.local_mean, exact.local_mean, 1e-5 * sd)
    close(fast.metal_above, exact.metal_above, 1e-5 * sd)
    close(fast.local_variance, exact.local_variance, 1e-6 * sd**2, 1e-4)
    close(fast.mean_above, exact.mean_above, 1e-3 * sd)
    close(fast.prob_within, exact.prob_within, 2e-3)


def test_lognormal_closed_forms():
    y, (m, s) = np.linspace(-9, 9, 9001), (0.3, 0.8)
    post = xmg.postmg(
        kriged(m, s**2), xmg.NormalScore(np.exp(y), y), quantiles=[0.9], cutoffs=[2], within=[0.2]
    )
    mean, above = np.exp(m + s**2 / 2), ndtr((m - np.log(2)) / s)
    metal = mean * ndtr((m + s**2 - np.log(2)) / s)
    within = np.diff(ndtr((np.log([0.8 * mean, 1.2 * mean]) - m) / s)).item()
    expected = [
        mean,
        mean**2 * np.expm1(s**2),
        np.exp(m + s * ndtri(0.9)),
        above,
        metal,
        metal / above,
        within,
        1 - above,
    ]
    close([array.item() for array in post.values()], expected, 0, 1e-5)


@pytest.mark.parametrize("positions", ["hazen", "weibull"])
def test_the_old_quadrature(positions):
    table, steps = table_of("power"), np.arange(1, 201)
    z = oracles.backtransform(
        table, 0.4 + 0.9 * ndtri((steps - 0.5) / 200 if positions == "hazen" else steps / 201)
    )
    post = xmg.postmg(kriged(0.4, 0.81), table, method="quantiles", positions=positions)
    close([post.local_mean.item(), post.local_variance.item()], [z.mean(), z.var()])


@given(seeds, st.sampled_from(["fast", "exact"]))
@pytest.mark.slow
def test_results_are_ordered_and_bounded(seed, method):
    random = np.random.default_rng(seed)
    table = xmg.NormalScore.fit(random.normal(size=30).round(1), zmin=-9, zmax=9)
    cells, cutoffs = (
        kriged(np.linspace(-8, 8, 50), 5 * random.random() ** 4),
        np.linspace(-10, 10, 6),
    )
    post = xmg.postmg(
        cells, table, quantiles=[0.1, 0.5, 0.9], cutoffs=cutoffs, within=[0.1, 0.5], method=method
    )
    assert (post.local_mean.diff("cell") > -1e-5).all() and (post.local_variance >= 0).all()
    assert (post.local_quantile.diff("quantile") >= 0).all() and (
        post.prob_within.diff("within") >= 0
    ).all()
    assert (post.prob_above.diff("cutoff") <= 0).all() and not (post.mean_above < post.cutoff).any()
    close(post.metal_above[0], post.local_mean)
    assert (post.prob_above[0] == 1).all() and post.mean_above[-1].isnull().all()


def test_a_spike_of_zeros_keeps_its_mass():
    close(xmg.postmg(kriged(0.0, 1.0), table_of("zeros"), cutoffs=[0]).prob_above, 0.6, 1e-3)


def test_any_dataset_in_any_chunks():
    random, table = np.random.default_rng(0), table_of("linear")
    cells = xr.Dataset(
        {"est": (("a", "b"), random.normal(size=(7, 9))), "kv": (("b", "a"), random.random((9, 7)))}
    )
    options = {**ASKED, "mean": "est", "variance": "kv"}
    expected = cells.mg.postmg(table, **options)
    same(cells.chunk(a=2, b=4).mg.postmg(table, **options), expected)
    same(cells.astype("float32").mg.postmg(table, **options), expected, 1e-4)


@pytest.mark.parametrize("method", ["fast", "exact", "quantiles"])
def test_missing_and_certain_cells(method):
    table = table_of("zeros")
    post = xmg.postmg(
        kriged([np.nan, 1, 1, 1], [0.5, np.nan, 0, -1e-3]), table, method=method, **ASKED
    )
    assert all(array[..., :2].isnull().all() for array in post.values())
    for name in ("local_mean", "local_quantile", "metal_above", "mean_above"):
        close(post[name][..., 2:], table.inverse(1.0))
    assert not post.local_variance[2:].any() and (post.prob_within[:, 2:] == 1).all()


def test_bad_input():
    table = table_of("linear")
    for cells, options, message in [
        (kriged(0, -0.01), {}, "Check the kriging model"),
        (kriged(0, -999), {}, "missing-value code"),
        (kriged(-999, 1), {}, "missing-value code"),
        (kriged(0, 1), {"quantiles": [90]}, r"outside \(0, 1\)"),
        (kriged(0, 1), {"mean": "kriged_mean"}, "Did you mean 'kriging_mean'"),
    ]:
        with refused(message):
            xmg.postmg(cells, table, **options)


def test_warnings_on_how_it_was_kriged():
    values, table = scattered(), table_of("linear")
    with warned("ordinary-kriging"):
        xmg.krige(values, values, xmg.Model([xmg.Spherical(1, 9)]), method="ordinary").mg.postmg(
            table
        )
    with warned("sill is 30"):
        xmg.krige(values, values, xmg.Model([xmg.Spherical(30, 9)]), mean=0).mg.postmg(table)


def test_the_compiled_chance_against_scipy():
    x = np.append(np.linspace(-35.9, 35.9, 20_003), [0, np.inf, -np.inf, 1e200, np.nan])
    close(chance_above(x), ndtr(-x), 0, 1e-12)


@given(seeds, st.sampled_from(["left", "right"]))
def test_the_compiled_bisection_against_numpy(seed, side):
    random = np.random.default_rng(seed)
    z = np.sort(random.normal(size=random.integers(2, 300)).round(1))  # with ties, 0 and -0
    values = np.append(random.normal(size=300).round(1), [-np.inf, np.inf])
    table = xmg.NormalScore(z, np.linspace(-3, 3, len(z)))
    rows = straight_scores(table.z, table.y, values, side)[1]
    assert np.array_equal(rows, np.searchsorted(z, values, side))


@pytest.mark.parametrize("name", NAMES)
def test_the_mean_above_a_far_cutoff(name):
    table, random = table_of(name), np.random.default_rng(3)
    sd = 2 ** random.uniform(-6, -2.5, 500)
    cells = kriged(0.5 - sd * random.uniform(2, 35, 500), sd**2)
    cutoff = float(table.inverse(0.5))
    fast, exact = (
        xmg.postmg(cells, table, cutoffs=[cutoff], method=m).mean_above for m in ("fast", "exact")
    )
    close(fast - cutoff, exact - cutoff, 0, 1e-4)
