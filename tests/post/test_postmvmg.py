import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from scipy import stats

import xmg
from tests.support import (
    METALS,
    close,
    kriged,
    nothing_computed,
    public,
    refused,
    same,
    seeds,
    warned,
)

Y = np.linspace(-9, 9, 6001)
EXP = xmg.NormalScore(np.exp(Y), Y)
ORE = xmg.datasets.drillholes().samples
PAIR = xmg.Linear(np.eye(2), variables="ab", factors="ab")


def cells_of(means, covariances, names=None):
    coords = {dim: list(names) for dim in ("variable", "other_variable") if names}
    return xr.Dataset(
        {
            "kriging_mean": (("cell", "variable"), np.array(means, float)),
            "kriging_covariance": (
                ("cell", "variable", "other_variable"),
                np.array(covariances, float),
            ),
        },
        coords,
    )


def random_cells(count, size, seed=0, names=None):
    random = np.random.default_rng(seed)
    roots = (
        random.normal(size=(count, size, size))
        * random.uniform(0, 0.8, (count, size, 1))
        / size**0.5
    )
    return cells_of(random.normal(0, 0.7, (count, size)), roots @ roots.swapaxes(1, 2), names)


def errors(post, mean, covariance):
    """Of the mean in local sd, and of the covariance in sd times sd."""
    sd = np.sqrt(np.einsum("cvv->cv", covariance))
    found = post.transpose("cell", ...)
    scale = sd[:, None] * sd[..., None]
    return abs((found.local_mean - mean) / sd).max(), abs(
        (found.local_covariance - covariance) / scale
    ).max()


def lognormal(cells):
    covariance = cells.kriging_covariance.values
    mean = np.exp(cells.kriging_mean.values + np.einsum("cvv->cv", covariance) / 2)
    return mean, mean[:, None] * mean[..., None] * np.expm1(covariance)


@pytest.mark.parametrize(
    ("method", "points", "limits"),
    [
        ("auto", 1024, (1e-4, 1e-3)),
        ("gauss-hermite", 1024, (1e-4, 1e-3)),
        ("qmc", 2**14, (3e-3, 0.06)),
        ("mc", 2**16, (0.02, 0.1)),
    ],
)
def test_lognormal_closed_form(method, points, limits):
    rhos = [-0.99, -0.9, -0.5, 0, 0.3, 0.8, 0.95, 0.99]
    sds = [(1, 1), (0.3, 0.9), (0.05, 0.5), (0.01, 0.02)]
    matrices = [[[a * a, r * a * b], [r * a * b, b * b]] for r in rhos for a, b in sds]
    cells = cells_of([[0.4, -0.3]] * len(matrices), matrices)
    post = xmg.postmvmg(cells, [EXP, EXP], method=method, points=points)
    assert np.less(errors(post, *lognormal(cells)), limits).all()


@settings(max_examples=10)
@given(seeds)
@pytest.mark.slow
def test_ten_variables_through_a_linear_step(seed):
    cells, matrix = random_cells(20, 10, seed), stats.ortho_group.rvs(10, random_state=seed % 2**32)
    post = xmg.postmvmg(cells, xmg.Chain([[EXP] * 10, xmg.Linear(matrix)]))
    undone = cells_of(
        cells.kriging_mean.values @ matrix, matrix.T @ cells.kriging_covariance.values @ matrix
    )
    assert np.less(errors(post, *lognormal(undone)), (1e-4, 1e-3)).all()
    values = np.linalg.eigvalsh(post.local_covariance.transpose("cell", ...))
    assert (values[:, 0] > -1e-12 * values[:, -1]).all()


def test_the_unsampled_route_with_spikes_and_strong_correlation():
    draws = np.random.default_rng(0).lognormal(size=(2, 300))
    tables = [xmg.NormalScore.fit(np.where(row < 0.8, 0, row)) for row in draws]
    cells = cells_of(
        [[0.1, -0.2]] * 6,
        [[[0.6, 0.6 * r], [0.6 * r, 0.6]] for r in (-1, -0.97, -0.6, 0.5, 0.99, 1)],
    )
    truth = xmg.postmvmg(cells, tables, method="qmc", points=2**20).transpose("cell", ...)
    post = xmg.postmvmg(cells, tables)
    assert max(errors(post, truth.local_mean.values, truth.local_covariance.values)) < 1e-3


@pytest.mark.filterwarnings("ignore:Some factors are far from Gaussian")
@pytest.mark.parametrize(
    "steps", [["nscore", "pca"], ["pca"], ["nscore", ("pca", {"factors": 2})]], ids=str
)
def test_every_statistic_agrees_between_the_routes(steps):
    chain = xmg.Chain.fit(ORE, steps)
    cells = random_cells(5, len(chain.factors), names=chain.factors)
    asked = {"quantiles": [0.2, 0.9], "cutoffs": {"Ni": [1.0], "SiO2": [40]}, "within": [0.1]}
    direct, sampled = (
        cells.mg.postmvmg(chain, **asked, method=m, points=2**17) for m in ("auto", "qmc")
    )
    xr.testing.assert_allclose(
        *(p.drop_vars("mean_above") for p in (direct, sampled)), rtol=5e-3, atol=5e-3
    )
    assert direct.prob_above.notnull().all("cell").values.tolist() == [
        [True, False],
        [False, False],
        [False, True],
    ]


def test_one_variable_equals_postmg():
    cells, asked = (
        kriged([0.3, np.nan, 1], [0.5, 0.5, 0]),
        {"quantiles": [0.3], "cutoffs": [1.5], "within": [0.2]},
    )
    post = (
        xmg.postmvmg(cells, EXP, **asked)
        .drop_vars("local_covariance")
        .squeeze("variable", drop=True)
    )
    same(post, xmg.postmg(cells, EXP, **asked))


def test_dropped_factors_keep_their_variance():
    pca = xmg.PCA.fit(ORE, factors=1)
    prior = cells_of([[0]], [[[pca.eigenvalues[0]]]])
    close(xmg.postmvmg(prior, pca).local_covariance[..., 0], np.cov(ORE.to_dataarray(), ddof=0))


def test_a_joint_probability():
    cells = cells_of([[0, 0]], [[[1, 0.5], [0.5, 1]]], "ab")
    for condition in ({"a": (0, None), "b": (None, 0)}, lambda z: (z["a"] > 0) & (z[:, 1] < 0)):
        close(xmg.postmvmg(cells, PAIR, condition=condition, points=2**14).prob_joint, 1 / 6, 1e-3)


@pytest.mark.parametrize("how", ["bounds", "keep"])
def test_points_left_out(how):
    cells = cells_of([[0, 0], [-50, 0], [-60, 0]], [np.eye(2)] * 3)
    step = xmg.Linear(np.eye(2), bounds=[(0, None), (None, None)] if how == "bounds" else None)
    keep = (lambda z: z[:, 0] > 0) if how == "keep" else None
    with warned("no accepted point") as caught:
        post = xmg.postmvmg(
            cells.chunk(cell=1), step, keep=keep, quantiles=[0.5], points=2**14
        ).compute()
    assert len(caught) == 1
    close(post.accepted, [0.5, 0, 0], 1e-3)
    close(post.local_mean[0], [(2 / np.pi) ** 0.5, np.nan, np.nan], 2e-3)
    close(post.local_quantile[0, 0], [stats.norm.ppf(0.75), np.nan, np.nan], 2e-3)


def test_replicates_give_the_standard_error():
    post = xmg.postmvmg(
        cells_of([[0, 0]], [np.diag([1, 4])]), PAIR, method="mc", points=100, replicates=400
    )
    close(post.standard_error[:, 0], [1 / 200, 2 / 200], 0, 0.1)


@pytest.mark.parametrize(
    "steps",
    [["nscore", "pca"], ["stepwise"], [("ilr", {"total": 100, "remainder": True}), "standardize"]],
    ids=str,
)
@pytest.mark.slow
def test_lazy_and_free_of_chunks_and_of_the_order_of_names(steps):
    chain = xmg.Chain.fit(ORE, steps)
    cells = random_cells(37, 3, names=chain.factors)
    cells.kriging_mean[3, 1], cells.kriging_covariance[4] = np.nan, 0
    expected = cells.mg.postmvmg(chain, quantiles=[0.5])
    with nothing_computed():
        lazy = (
            cells.isel(variable=[2, 0, 1])
            .chunk(cell=5, variable=1)
            .mg.postmvmg(chain, quantiles=[0.5])
        )
    same(lazy, expected)
    assert expected.local_mean[:, 3].isnull().all() and not expected.local_variance[:, 4].any()
    close(expected.local_mean[:, 4], chain.inverse(cells.kriging_mean[4]))


def test_memory_does_not_grow_with_points_times_cells():
    cells = random_cells(2000, 2)
    xmg.postmvmg(cells.isel(cell=[0]), PAIR, method="qmc")
    tracemalloc.start()
    xmg.postmvmg(cells, PAIR, method="qmc", points=2**14)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 2**14 * 16 / 50


def test_bad_input():
    with refused("a and b is indefinite"):
        xmg.postmvmg(cells_of([[0, 0]], [[[1, 1.1], [1.1, 1]]], "ab"), PAIR)
    with refused("b missing"):
        xmg.postmvmg(cells_of([[0, 0]], [np.eye(2)], "ac"), PAIR)
    with refused("cutoffs names 'c'"):
        xmg.postmvmg(cells_of([[0, 0]], [np.eye(2)], "ab"), PAIR, cutoffs={"c": [1]})


def kriged_factors(chain, samples, target, sill):
    factors = chain.forward(samples)
    models = [
        xmg.fit_model(xmg.variogram(one), sill=sill or one.var().item())
        for one in (factors.isel(variable=i, drop=True) for i in range(factors.sizes["variable"]))
    ]
    return xmg.krige(factors, target, models)


@pytest.mark.filterwarnings("ignore:The variogram shows no spatial structure")
@pytest.mark.slow
def test_windarling_parts_are_positive_and_sum_to_the_total():
    parts = public("data/windarling/windarling.csv", x="Easting", y="Northing")
    parts = parts[["Fe", "P", "SiO2", "Al2O3", "S", "Mn", "CL", "LOI"]]
    chain = xmg.Chain.fit(parts, [("alr", {"remainder": "rest"}), "nscore", "maf", "nscore"])
    post = kriged_factors(chain, parts, xmg.grid_around(parts, 10), 1).mg.postmvmg(chain).compute()
    assert post.sizes["variable"] == 9 and (post.local_mean > 0).all()
    close(post.local_mean.sum("variable"), 1, 1e-10)
    close(post.local_covariance.sum("variable"), 0, 1e-10)


@pytest.mark.filterwarnings("ignore:The variogram shows no spatial structure")
def test_jura_intervals_are_honest():
    metals, held_out = (public(f"data/jura/jura_{name}.csv")[METALS] for name in ("pred", "val"))
    chain = xmg.Chain.fit(metals, ["nscore", "pca"], xmg.decluster(metals))
    summary = xmg.validation_summary(
        kriged_factors(chain, metals, held_out, None), chain, observed=held_out
    )
    assert 0.73 <= summary.coverage.sel(interval=0.8).mean() <= 0.87
