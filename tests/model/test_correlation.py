"""Several variables keep their correlation through blanks, zeros and given models."""

import numpy as np
import pytest
import xarray as xr

import xmg
from tests.support import close, gaussian_field, located, same, succeeds, warned

fit = xmg.MultiGaussian.fit
NAMES = ["a", "b"]
SILL = np.array([[1, 0.85], [0.85, 1]])
GRID = xmg.grid(x=(25, 20, 40), y=(25, 20, 40))
SAMPLES, SCORES = gaussian_field(xmg.Model([xmg.Exponential(0.9 * SILL, 150)], 0.1 * SILL), 400, 0)
SAMPLES = SAMPLES.assign(
    {name: ("sample", np.exp(0.5 * own)) for name, own in zip(NAMES, SCORES.T)}
)
HOLED = SAMPLES.assign(b=SAMPLES.b.where(np.arange(400) % 5 > 0))
UNIT = xmg.Model([xmg.Exponential(0.9, 150)], 0.1)


def correlation(fitted):
    drawn = fitted.simulate(GRID, realizations=20, seed=1).values
    return np.corrcoef(drawn[:, 0].ravel(), drawn[:, 1].ravel())[0, 1]


def of_samples(samples):
    return float(xr.corr(samples.a, samples.b))


@pytest.mark.parametrize("options", [{}, {"model": UNIT}, {"cokriging": True}])
@pytest.mark.slow
def test_a_fifth_of_one_variable_blank(options):
    fitted = fit(HOLED, NAMES, **options)
    close(correlation(fitted), of_samples(SAMPLES), 0.05)
    blank = SAMPLES.isel(sample=HOLED.b.isnull())
    mean = fitted.predict(blank).local_mean
    close(mean.sel(variable="a"), blank.a, 1e-6)
    alone = fit(HOLED, "b").predict(blank).local_mean
    assert (mean.sel(variable="b") - blank.b).std() < 0.7 * (alone - blank.b).std()


@pytest.mark.parametrize("steps", [["nscore", "pca"], ["ppmt"]])
@pytest.mark.slow
def test_steps_that_need_whole_rows_get_them_drawn(steps):
    with warned("80 were drawn"):
        fitted = fit(HOLED, NAMES, steps=steps)
    close(correlation(fitted), of_samples(SAMPLES), 0.05)
    close(fitted.predict(HOLED).local_mean.sel(variable="a"), HOLED.a, 1e-6)


@pytest.mark.slow
def test_zeros_in_both_variables():
    dry = (SAMPLES - 1).clip(0)
    fitted = fit(dry, NAMES)
    close(correlation(fitted), of_samples(dry), 0.06)
    close(fitted.predict(GRID).local_mean.mean(["x", "y"]), dry.mean().to_dataarray(), 0, 0.1)
    close(fitted.predict(dry).local_mean, dry.to_dataarray(), 1e-6)
    close(fitted.validate().coverage.sel(interval=0.8), 0.8, 0.06)


def test_one_model_is_scaled_to_each_factor():
    with warned("scaled to these"):
        fitted = fit(SAMPLES, NAMES, model=UNIT)
    close([model.sill for model in fitted.model.values()], [1.85, 0.15], 0.05)
    close(correlation(fitted), of_samples(SAMPLES), 0.05)
    with warned("share one model"):
        xmg.krige(fitted.transform.forward(SAMPLES), GRID, UNIT)


def test_correlated_or_disjoint_variables_are_never_independent_in_silence():
    with warned("correlation of 0.8.*independent"):
        fit(SAMPLES, NAMES, steps=["nscore"], model=UNIT)
    west = SAMPLES.x < 500
    with warned("Too few samples have both"):
        fit(SAMPLES.assign(a=SAMPLES.a.where(west), b=SAMPLES.b.where(~west)), NAMES)


def test_each_variable_is_declustered_by_its_own_sampling():
    infill = located(np.random.default_rng(0).uniform(400, 500, (300, 2)), np.full(300, 3.0), "a")
    infill += 0.1 * np.sin(infill.x)
    samples = xr.concat([SAMPLES, infill.to_dataset().assign(b=np.nan * infill)], "sample")
    both, alone = fit(samples, NAMES, model=UNIT), fit(samples, "b", model=UNIT)
    close(both.weights.sel(variable="b").dropna("sample"), alone.weights)
    with warned("b is blank in 43%"):
        xmg.decluster(samples)
    close(both.transform.steps[0][1].y, alone.transform.y)


@pytest.mark.slow
def test_a_run_with_blanks_repeats_from_its_recipe_and_its_saved_model():
    HOLED.mg.to_csv("in.csv")
    recipe = {
        "samples": {"file": "in.csv", "value": NAMES},
        "grid": {"step": 100},
        "simulation": {"realizations": 2, "seed": 1},
        "output": {"report": False},
    }
    with warned("missing values"):
        xmg.run(recipe)
    assert succeeds("run", "in-results/recipe.toml").count("result already") == 4
    fitted = fit(HOLED, NAMES)
    fitted.save("fitted.json")
    same(xmg.MultiGaussian.load("fitted.json").predict(GRID), fitted.predict(GRID), 0)
