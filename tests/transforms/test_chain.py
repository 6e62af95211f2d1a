import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import xmg
from tests.support import METALS, close, nothing_computed, places, public, refused, same, seeds
from xmg.transforms.contract import factors_of

ORE = xmg.datasets.drillholes().samples.isel(sample=slice(600))
PARTS = {"total": 100, "remainder": True}
CHAINS = [
    *([name] for name in ("nscore", "linear", "pca", "maf", "stepwise", "standardize", "ace")),
    [("standardize", {"continuous": True})],
    [("ppmt", {"iterations": 8})],
    [("stepwise", {"detrend": False})],
    *([(name, PARTS)] for name in ("alr", "clr", "ilr")),
    [("alr", {**PARTS, "denominator": "Fe"}), "nscore", ("maf", {"lag": 4}), "nscore"],
    [("clr", PARTS), "pca", "stepwise"],
]


skewed = pytest.mark.filterwarnings("ignore:Some factors are far from Gaussian")


@skewed
@pytest.mark.parametrize("steps", [*CHAINS, ["nscore", "pca"], ["nscore", "maf"]], ids=str)
def test_what_a_chain_says_of_its_factors_is_so(steps):
    weights = np.random.default_rng(0).uniform(0.2, 2, 600)
    chain = xmg.Chain.fit(ORE, steps, weights)
    said = factors_of(chain)
    factors = chain.forward(ORE).transpose("variable", "sample").values
    covariance = np.cov(factors, aweights=weights, bias=True)
    sizes = np.sqrt(np.diag(covariance))
    if said.centred:
        close(np.average(factors, 1, weights) / sizes, 0, 0.03)
    if said.unit_variance:
        close(sizes, 1, 0.03)
    if said.uncorrelated:
        close(covariance / np.outer(sizes, sizes), np.eye(len(sizes)), 0.1)
    if said.gaussian:
        below_one_sd = np.average(factors < sizes[:, None], 1, weights)
        close(below_one_sd, stats.norm.cdf(1), 0.03)
    assert said.standard_normal or steps[-1] != "nscore"


@skewed
@pytest.mark.parametrize("steps", CHAINS, ids=str)
def test_training_data_come_back_also_through_a_file(steps):
    chain = xmg.Chain.fit(ORE, steps, np.random.default_rng(0).uniform(0.2, 2, 600))
    factors = chain.forward(ORE)
    same(chain.inverse(factors), ORE.to_dataarray().T, 1e-8)
    chain.save("chain.json")
    loaded = xmg.load_transform("chain.json")
    same(loaded.forward(ORE[["SiO2", "Ni", "Fe"]]), factors, 0)
    with nothing_computed():
        lazy = loaded.inverse(factors.chunk(sample=77).isel(variable=slice(None, None, -1)))
    same(lazy, chain.inverse(factors))


@skewed
@pytest.mark.parametrize(
    "kind",
    [xmg.Linear, xmg.PCA, xmg.MAF, xmg.Stepwise, xmg.ConditionalStandardize, xmg.PPMT, xmg.ACE],
)
def test_each_transform_stands_alone(kind):
    values = ORE.to_dataarray().T[:200]
    kind.fit(values).save("step.json")
    step = xmg.load_transform("step.json")
    assert type(step) is kind
    close(step.inverse(step.forward(values.values)), values, 1e-8)


@given(seeds, st.sampled_from([xmg.ALR, xmg.CLR, xmg.ILR]))
def test_any_factors_give_a_composition(seed, kind):
    step = kind(4, total=100)
    factors = np.random.default_rng(seed).normal(0, 5, (13, 4 if kind is xmg.CLR else 3))
    parts = step.inverse(factors)
    assert (parts > 0).all()
    close(parts.sum(axis=1), 100)
    close(step.forward(parts), factors - (kind is xmg.CLR) * factors.mean(axis=1, keepdims=True))


def test_alr_is_the_log_over_the_denominator():
    close(xmg.ALR(["a", "b", "c"], denominator="b").forward([0.2, 0.5, 0.3]), np.log([0.4, 0.6]))


def test_pca_of_the_papers_covariance():
    """Manchuk and Deutsch (2011): Table 2 follows from Table 4."""
    covariance = [[1, 0.5646, -0.2415], [0.5646, 1, -0.4233], [-0.2415, -0.4233, 0.9998]]
    rows = 3**0.5 * np.linalg.cholesky(covariance).T
    pca = xmg.PCA.fit(np.vstack([rows, -rows]))
    vectors = [
        [0.580908, 0.645403, -0.49598],
        [0.563624, 0.120683, 0.817168],
        [-0.58726, 0.754248, 0.293659],
    ]
    close(pca.matrix, vectors, 1e-4)
    close(pca.eigenvalues, [1.8335, 0.7707, 0.3955], 2e-4)


def test_weights_count_like_repeated_rows():
    values, counts = ORE.to_dataarray().values.T[:50], np.arange(50) % 3 + 1
    close(xmg.PCA.fit(values, counts).matrix, xmg.PCA.fit(values.repeat(counts, axis=0)).matrix)


def test_maf_factors_are_uncorrelated_at_both_lags():
    factors, points = xmg.MAF.fit(ORE, lag=4, tolerance=1).forward(ORE).values, places(ORE)
    close(np.cov(factors.T, ddof=0), np.eye(3))
    a, b = np.nonzero(abs(np.linalg.norm(points[:, None] - points, axis=2) - 4) < 1)
    gamma = (factors[a] - factors[b]).T @ (factors[a] - factors[b]) / len(a)
    close(gamma, np.diag(np.sort(np.diag(gamma))))


@pytest.mark.parametrize("kind", [xmg.PPMT, xmg.Stepwise])
def test_jura_factors_are_uncorrelated_and_gaussian(kind):
    metals = public("data/jura/jura_pred.csv")[METALS]
    step = kind.fit(metals)
    factors = step.forward(metals)
    same(step.inverse(factors), metals.to_dataarray().T, 1e-7)
    close(np.corrcoef(factors.values.T), np.eye(7), 0.1)
    assert min(stats.kstest(column, "norm").pvalue for column in factors.values.T) > 0.1


class Logarithm:
    forward, inverse = staticmethod(np.log), staticmethod(np.exp)


def test_a_users_own_step():
    chain = xmg.Chain.fit(ORE, [Logarithm(), "pca"])
    close(chain.forward(ORE), xmg.PCA.fit(np.log(ORE)).forward(np.log(ORE)))
    same(chain.inverse(chain.forward(ORE)), ORE.to_dataarray().T)
    with refused("your own code"):
        chain.save("chain.json")


def test_bad_input_names_the_variable_or_row():
    def spoilt(value):
        return ORE.assign(
            Fe=xr.where(ORE.sample == 4, value, ORE.Fe).drop_vars("sample", errors="ignore")
        )

    for values, step, message in [
        (spoilt(0), ("alr", PARTS), "Fe is 0 in row 5"),
        (spoilt(99), ("ilr", PARTS), "row 5 sum to .* above the total"),
        (ORE, ("clr", {"total": 100}), "remainder=True"),
        (spoilt(np.nan), "pca", "Row 5 has no Fe"),
        (ORE.assign(Fe=2 * ORE.Ni), "maf", "Ni and Fe fix one another"),
        (ORE, ("stepwise", {"bins": 20}), "Too few samples for the bins of SiO2"),
        (ORE, ("pca", {"factor": 2}), "Did you mean 'factors'"),
    ]:
        with refused(message):
            xmg.Chain.fit(values, [step])
    with refused("singular.*row 1 and 2"):
        xmg.Linear([[1, 2], [2, 4]])
    with refused("Fe missing"):
        xmg.PCA.fit(ORE).forward(ORE.rename(Fe="Co"))
