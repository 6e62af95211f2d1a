"""Covariates as shrunk lines and curves."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xmg
from tests import oracles
from tests.support import (
    close,
    gaussian_field,
    halves,
    located,
    places,
    quiet,
    refused,
    same,
    warned,
)

fit = xmg.MultiGaussian.fit
MODEL = xmg.Model([xmg.Exponential(0.8, 300)], 0.2)


def field(count, seed, names="ab"):
    """Samples with covariates of white noise, and a Gaussian field at them."""
    samples, scores = gaussian_field(MODEL, count, seed)
    noise = np.random.default_rng(seed + 1).normal(size=(len(names), count))
    return samples.assign({name: ("sample", row) for name, row in zip(names, noise)}), scores


def test_kriging_under_given_priors_is_that_of_a_gaussian_process():
    samples, scores = field(50, 0)
    samples["v"] = "sample", scores + samples.a.values
    known, held = halves(samples, 30)
    held["a"] = held.a.clip(known.a.min(), known.a.max())
    options = {"model": MODEL, "search": xmg.Search(None), "weights": None}
    fitted = fit(known, "v", covariates=["a"], shrinkage={"v": {"a": [0.4, 0.3]}}, **options)
    kriged = fitted.krige(held).compute()

    a = np.append(known.a, held.a)
    ranks = np.interp(a, np.sort(known.a), stats.norm.ppf((np.arange(30) + 0.5) / 30))
    bumps = np.exp(-((ranks[:, None] - np.arange(-2, 3)) ** 2) / 2)
    terms = np.column_stack([0.4 * a / known.a.values.std(), 0.3 * bumps])
    points = places(samples)
    matrix = oracles.covariance(MODEL, points, points) + terms @ terms.T + 1e6
    weights = np.linalg.solve(matrix[:30, :30], matrix[:30, 30:])
    close(kriged.kriging_mean, fitted.transform.forward(known.v).values @ weights, 1e-5)
    close(kriged.kriging_variance, np.diag(matrix[30:, 30:] - matrix[30:, :30] @ weights), 1e-5)


def test_an_effect_along_a_curve_is_found():
    samples, scores = field(600, 1)
    samples["v"] = "sample", np.exp(np.cos(1.5 * samples.a.values) + 0.3 * scores)
    known, held = halves(samples, 200)
    fitted = fit(known, "v", covariates=["a", "b"])
    assert "a (curved)" in repr(fitted)
    summary = xmg.validation_summary(fitted.krige(held), fitted, observed=held.v)
    lines = fit(known, "v", covariates=["a", "b"], shrinkage=False)
    assert (
        summary.rmse < 0.6 * xmg.validation_summary(lines.krige(held), lines, observed=held.v).rmse
    )
    close(summary.coverage.sel(interval=0.8), 0.8, 0.07)
    close(summary.local_mean.mean(), held.v.mean(), 0, 0.04)
    with refused("no variable 'a'"):
        fitted.predict(held.drop_vars("a"))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_a_useless_covariate_changes_next_to_nothing_on_zeros(seed):
    samples, scores = field(300, seed)
    samples["v"] = "sample", np.maximum(np.exp(scores) - 1, 0)
    known, held = halves(samples, 150)
    plain, offered = (fit(known, "v", covariates=names) for names in ([], ["a"]))
    same(offered.predict(held[[]].assign_coords(held.coords)), plain.predict(held))


@pytest.fixture(scope="module")
def lapse():
    random = np.random.default_rng(0)
    stations = located(random.uniform(0, 1e5, (120, 2))).to_dataset()
    stations["height"] = "sample", random.uniform(0, 1500, 120)
    stations["v"] = 285 - 0.0065 * stations.height + 0.2 * random.normal(size=120)
    return fit(stations, "v", covariates=["height"])


def at_heights(*heights):
    return located([[5e4, 5e4]] * len(heights), height=np.array(heights, float))


def test_a_lapse_rate_stays_straight_beyond_the_stations(lapse):
    heights = np.array([-600, 700, 2200])
    close(lapse.predict(at_heights(*heights)).local_mean, 285 - 0.0065 * heights, 0.4)


def test_a_cell_far_outside_the_samples_is_uncertain(lapse):
    heights = np.array([1500, 3000, 9000])
    with warned("extrapolated"):
        post = lapse.predict(at_heights(*heights), quantiles=[0.1, 0.9]).compute()
    low, high = post.local_quantile.values
    assert ((low < 285 - 0.0065 * heights) & (285 - 0.0065 * heights < high)).all()
    assert (np.diff(np.log(high - low)) > 1).all()
    with quiet():
        drawn = lapse.simulate(at_heights(3000), realizations=400, seed=0).compute()
    close(drawn.std(), post.local_variance[1] ** 0.5, 0, 0.2)


def test_a_cell_may_lack_a_covariate_that_another_repeats():
    samples, scores = field(400, 2)
    samples["b"] = samples.a + 0.02 * samples.b
    samples["v"] = samples.a + 0.3 * scores
    known, held = halves(samples, 150)
    fitted = fit(known, "v", covariates=["a", "b"])
    (optional,) = fitted._parts[0].scores.shrinkage.optional
    whole = fitted.predict(held).local_mean.values
    gapped = held.assign({optional: held[optional].where(held.x > 500)})
    for target in (gapped, held.drop_vars(optional)):
        assert np.std(fitted.predict(target).local_mean.values - whole) < 0.03


def test_a_useless_covariate_costs_no_samples():
    samples, scores = field(120, 3)
    samples["v"] = samples.a + scores
    with warned("have no b"):
        fitted = fit(samples.assign(b=samples.b.where(samples.x > 300)), "v", covariates=["a", "b"])
    assert len(fitted.weights) == 120
    assert fitted.choices["covariates"].value == ["a"]


def test_a_curve_in_a_coordinate_varies_within_a_block():
    samples, scores = field(150, 4)
    samples["v"] = "sample", 3 * np.cos(samples.x.values / 150) + 0.3 * scores
    options = {"model": MODEL, "search": xmg.Search(None), "shrinkage": {"v": {"x": [0.1, 2]}}}
    fitted = fit(samples, "v", covariates=["x"], **options)
    blocks = fitted.krige(xmg.grid(x=(5, 100, 200), y=(5, 100, 200)), block=True, discretisation=4)
    points = fitted.krige(xmg.grid(x=(20, 25, 50), y=(20, 25, 50)))
    close(blocks.kriging_mean, points.kriging_mean.coarsen(x=4, y=4).mean(), 1e-8)


@pytest.mark.slow
def test_many_covariates_on_few_samples_neither_flatter_nor_narrow():
    names = [f"c{number}" for number in range(20)]
    scores = []
    for seed in range(4):
        samples, _ = field(300, seed, names)
        noise = np.random.default_rng([seed, 1]).normal(size=300)
        samples["v"] = 0.5 * samples.to_dataarray().sum("variable") + 0.5 * noise
        known, held = halves(samples, 60)
        fitted = fit(known, "v", covariates=names)
        with quiet():
            true = xmg.validation_summary(fitted.krige(held), fitted, observed=held.v)
        with warned("optimistic"):
            scores.append([fitted.validate().rmse / true.rmse, true.coverage.sel(interval=0.8)])
    ratio, coverage = np.mean(scores, axis=0)
    close(ratio, 1, 0.15)
    close(coverage, 0.8, 0.08)


@pytest.mark.slow
def test_the_choices_repeat_the_fit_and_a_file_holds_it():
    samples, scores = field(240, 6)
    samples["side"] = samples.x // 500
    samples["v"] = np.exp(np.abs(samples.a) * samples.side + 0.5 * scores)
    fitted = fit(samples, "v", covariates=["a", "b"], domain="side")
    target = samples.assign_coords(x=samples.x + 5)
    expected = fitted.predict(target, quantiles=[0.01]).compute()
    fitted.save("fitted.json")
    same(xmg.MultiGaussian.load("fitted.json").predict(target, quantiles=[0.01]), expected, 0)
    first, second = fitted.choices.values()
    arguments = {name: chosen.value for name, chosen in first.items() if name != "by"}
    for name in ("blend", "shrinkage"):
        arguments[name] = {**first[name].value, **second[name].value}
    again = fit(samples, "v", domain="side", **{**arguments, "model": fitted.model})
    xr.testing.assert_equal(again.predict(target, quantiles=[0.01]), expected)


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"shrinkage": {"v": {"a": 1}}}, "two standard deviations"),
        ({"shrinkage": {"w": {"a": [1, 1]}}}, "names 'w'"),
        ({"shrinkage": "yes"}, "True, False, or a mapping"),
        ({"blend": {"v": [1, 0]}}, "5 weights"),
        ({"blend": True, "smooth": False}, "needs a normal score"),
    ],
)
def test_bad_priors_and_blends_are_refused(options, fault):
    samples, scores = field(30, 0)
    with refused(fault):
        fit(samples.assign(v=samples.a + scores), "v", covariates=["a"], model=MODEL, **options)


def test_a_value_that_its_covariate_fixes_is_predicted_exactly():
    samples, _ = field(120, 7)
    samples["soil"] = "sample", np.array(["clay", "sand"], object)[np.arange(120) % 2]
    samples["v"] = 9 + samples.a + (samples.soil == "sand")
    assert fit(samples, "v", covariates=["a", "b", "soil"]).validate().rmse < 0.02
