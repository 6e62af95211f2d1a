"""What a report says of a fit, against known truths."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import xmg
from tests.support import close, gaussian_field, places, scattered, warned
from xmg.app.report.verdict import Gravity, of_means, of_validation
from xmg.diagnostics.covariate_effects import covariate_effects
from xmg.diagnostics.extrapolation import extrapolated_cells
from xmg.diagnostics.means import nearest_swaths
from xmg.diagnostics.reproduction import reproduction
from xmg.model.multigaussian import domain_models

MODEL = xmg.Model([xmg.Exponential(1, (300, 100), 90)])
POINTS, SCORES = gaussian_field(MODEL, 400, 1)
SAMPLES = POINTS.assign(v=("sample", np.exp(SCORES / 2)))
GRID = xmg.grid(x=(50, 10, 20), y=(50, 10, 20))


@pytest.fixture(scope="module")
def fitted():
    return xmg.MultiGaussian.fit(SAMPLES, "v", model=MODEL)


def test_far_cells_and_nearest_neighbours_are_those_of_brute_force(fitted):
    post = fitted.predict(xmg.grid(x=(30, 10, 50), y=(20, 10, 50)))
    gaps = cdist(places(post), places(SAMPLES))
    far = extrapolated_cells(post, fitted).transpose("y", "x")
    assert (far.values.ravel() == (gaps.min(axis=1) > far.spacing)).all()
    assert far.sel(x=slice(1200, None)).all()
    assert far.sel(x=slice(1000)).mean() < 0.1
    nearest = SAMPLES.v.values[gaps.argmin(axis=1)].reshape(20, 30)
    swaths = nearest_swaths(post, fitted, 10**6).squeeze()
    close(swaths.along_x, nearest.mean(axis=0))
    close(swaths.along_y, nearest.mean(axis=1))


def test_effects_recover_a_slope_and_a_step():
    random = np.random.default_rng(0)
    height, soil = random.uniform(0, 10, 400), random.choice(["clay", "sand"], 400)
    values = 50 + 0.5 * height + 2 * (soil == "sand") + 2 * SCORES
    samples = POINTS.assign(v=("sample", values), height=("sample", height), soil=("sample", soil))
    (part,) = domain_models(xmg.MultiGaussian.fit(samples, "v", covariates=["height", "soil"]))
    effects = {name: own.squeeze() for name, own in covariate_effects(part).items()}
    close(np.polyfit(effects["height"].level, effects["height"], 1)[0], 0.5, 0.07)
    close(effects["soil"].sel(level="sand") - effects["soil"].sel(level="clay"), 2, 0.35)
    close(effects["soil"].mean(), values.mean(), 0.3)


def test_reproduction_tells_good_realizations_from_shuffled_ones(fitted):
    simulated = fitted.simulate(GRID, realizations=10, seed=1).compute()
    (part,) = domain_models(fitted)
    found = reproduction(simulated, part, "v")
    close(found.simulated_values.mean("realization")[9:90], found.sample_values[9:90], 0, 0.1)
    for axis, reach in (("x", 300), ("y", 100)):
        own = found.sel(axis=axis)
        close(own.model_gamma, 1 - np.exp(-3 * own.distance / reach))
        steps = fitted.transform.forward(simulated.rename("v")).diff(axis)
        close(own.simulated_gamma[:, 0], (steps**2).mean(["x", "y"]) / 2, 1e-3)
        close(own.simulated_gamma[:, 0].mean(), own.model_gamma[0], 0.05)
    mixed = np.random.default_rng(0).permutation(simulated.values.ravel())
    noise = reproduction(simulated.copy(data=mixed.reshape(simulated.shape)), part, "v")
    assert noise.simulated_gamma.min() > 0.8


def test_the_verdict_follows_the_truth(fitted):
    def verdict(model):
        summary = xmg.MultiGaussian.fit(SAMPLES, "v", model=model, local_variance=False).validate()
        return of_validation(summary, "v")

    assert {finding.gravity for finding in verdict(MODEL)} == {Gravity.GOOD}
    _, honesty = verdict(xmg.Model([xmg.Exponential(1, 3000)]))
    assert honesty.gravity == Gravity.NARROW_INTERVALS
    assert "understated" in honesty.text
    skill, _ = verdict(xmg.Model([xmg.Exponential(0.01, 1)], 0.99))
    assert skill.gravity == Gravity.LITTLE_SKILL
    gravities = [of_means("v", mean, 2).gravity for mean in (1.85, 1.95, 2.15)]
    assert gravities == [Gravity.MEANS_DIFFER, Gravity.GOOD, Gravity.MEANS_DIFFER]


def test_only_a_large_nugget_is_called_one():
    nuggets = []
    for seed in range(12):
        with warned("no spatial structure") as said:
            model = xmg.fit_model(xmg.variogram(scattered(100, seed=seed)), sill=1.0)
        assert ("mostly nugget" in str(said[0].message)) == (model.nugget > 0.5)
        nuggets.append(model.nugget)
    assert min(nuggets) < 0.5 < max(nuggets)
