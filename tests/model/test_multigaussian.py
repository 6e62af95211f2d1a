"""A fitted model, against the single steps that it stands for."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import xmg
from tests.support import close, nothing_computed, quiet, refused, same, warned

SAMPLES, TRUTH = xmg.datasets.clustered()
GRID = TRUTH[["rock"]].isel(x=slice(None, None, 5), y=slice(None, None, 5))
MODEL = xmg.Model([xmg.Spherical(0.9, 250)], 0.1)
ORE = xmg.datasets.drillholes().samples.isel(sample=slice(400))
fit = xmg.MultiGaussian.fit


@pytest.fixture(scope="module")
def gold():
    return fit(SAMPLES, "gold")


@pytest.fixture(scope="module")
def by_rock():
    return fit(SAMPLES, "gold", domain="rock", weights=None, model=MODEL)


@pytest.mark.parametrize("given", [{"model": MODEL}, {"local_variance": False, "blend": False}])
def test_it_is_the_single_steps(given):
    gold = fit(SAMPLES, "gold", **given)
    automatic = "model" not in given
    table = xmg.NormalScore.fit(SAMPLES.gold, xmg.decluster(SAMPLES.gold), smooth=automatic)
    scores = table.forward(SAMPLES.gold, ties="middle" if automatic else "spatial")
    mean = {"drift": []} if automatic else {}
    with nothing_computed():
        post = gold.predict(GRID, quantiles=[0.9], cutoffs=[2], within=[0.2])
    kriged = xmg.krige(scores, GRID, gold.model, **mean)
    same(post, xmg.postmg(kriged, table, quantiles=[0.9], cutoffs=[2], within=[0.2]))
    left_out = xmg.cross_validate(scores, gold.model, **mean)
    same(gold.validate(), xmg.validation_summary(left_out, table))
    drawn = xmg.simulate(scores, GRID, gold.model, realizations=2, seed=5, **mean)
    same(gold.simulate(GRID, realizations=2, seed=5), table.inverse(drawn))


def test_the_defaults_find_the_truth(gold):
    post = gold.predict(TRUTH, quantiles=[0.1, 0.9]).compute()
    low, high = post.local_quantile
    close(post.local_mean.mean(), TRUTH.gold.mean(), 0, 0.1)
    close(((low <= TRUTH.gold) & (TRUTH.gold <= high)).mean(), 0.8, 0.06)


def test_each_choice_has_a_reason_and_repeats_the_fit(gold):
    assert all(choice.reason for choice in gold.choices.values())
    given = {name: choice.value for name, choice in gold.choices.items() if name != "by"}
    assert set(given) == {
        "weights", "steps", "ties", "smooth", "method", "model", "local_variance", "search",
        "blend", "heavy_tails",
    }  # fmt: skip
    again = fit(SAMPLES, "gold", **given)
    assert set(again.choices) == {"by"}
    same(again.predict(GRID), gold.predict(GRID), 0)


def test_order_and_blank_rows_do_not_matter(gold):
    blank = SAMPLES.isel(sample=slice(9)).assign(gold=("sample", np.full(9, np.nan)))
    shuffled = xr.concat([blank, SAMPLES], "sample").sortby("y")
    same(fit(shuffled, "gold").predict(GRID), gold.predict(GRID), 1e-9)


def test_it_never_changes_or_prints_and_leaves_its_arguments_alone(capsys):
    samples = SAMPLES.copy(deep=True)
    steps = [("nscore", {"zmin": 0})]
    fitted = fit(samples, "gold", steps=steps, model=MODEL)
    before = fitted.predict(GRID).compute()
    xr.testing.assert_identical(samples, SAMPLES)
    assert steps == [("nscore", {"zmin": 0})]
    samples.gold.values[:] = 0
    samples.x.values[:] = 0
    fitted.weights.values[:] = 0
    fitted.choices.clear()
    with pytest.raises(dataclasses.FrozenInstanceError):
        fitted.model = None
    same(fitted.predict(GRID), before, 0)
    assert fitted.choices
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
def test_each_domain_is_its_own_samples_alone(by_rock):
    mask = GRID.x < 700
    post = by_rock.predict(GRID, cutoffs=[1], mask=mask).compute()
    summary = by_rock.validate()
    for code in (1, 2, 3):
        alone = fit(SAMPLES.isel(sample=SAMPLES.rock == code), "gold", weights=None, model=MODEL)
        inside = (GRID.rock == code) & mask
        same(post.drop_vars("domain").where(inside), alone.predict(GRID, cutoffs=[1], mask=inside))
        close(summary.rmse.sel(domain=str(code)), alone.validate().rmse)
        close(by_rock.transform[code].z, alone.transform.z)
    assert post.local_mean.count() == (mask & GRID.rock.notnull()).sum()


def test_named_domains_equal_numbered_ones(by_rock):
    names = np.array(["", "a", "b", "c"], object)
    samples, grid = (
        each.assign(rock=(each.rock.dims, names[each.rock.values.astype(int)]))
        for each in (SAMPLES, GRID)
    )
    named = fit(samples, "gold", domain="rock", weights=None, model=MODEL)
    same(named.predict(grid), by_rock.predict(GRID))
    options = {"realizations": 2, "seed": 1}
    same(named.simulate(grid, **options), by_rock.simulate(GRID, **options))


def test_a_domain_with_no_samples_stays_empty(by_rock):
    grid = GRID.assign(rock=GRID.rock.where(GRID.x > 100, 9))
    with warned("No sample lies in the domain 9"):
        mean = by_rock.predict(grid).local_mean
    assert (mean.isnull() == (grid.rock == 9)).all()


@pytest.mark.parametrize("which", ["gold", "by_rock"])
@pytest.mark.slow
def test_it_is_taken_wherever_a_table_is(which, request):
    fitted = request.getfixturevalue(which)
    fitted.krige(GRID).mg.to_zarr("kriged.zarr", transform=fitted)
    fitted.save("fitted.json")
    kriged = xmg.open_zarr("kriged.zarr")
    expected = fitted.predict(GRID, quantiles=[0.5]).compute()
    scores = kriged.set_coords([name for name in kriged if name == "domain"]).kriging_mean
    for table in (fitted, "kriged.zarr", Path("fitted.json"), fitted.transform):
        same(kriged.mg.postmg(table, quantiles=[0.5]), expected)
        close(scores.mg.backtransform(table), expected.local_quantile[0])
    close(xmg.postmvmg(kriged, fitted).local_mean.squeeze(), expected.local_mean, 1e-6)
    legend = xmg.plot.distribution(kriged, fitted, x=505, y=405).get_legend()
    mean = expected.local_mean.sel(x=505, y=405).item()
    assert f"mean {mean:.4g}" in [text.get_text() for text in legend.get_texts()]
    pyplot.close("all")


def test_several_variables_are_the_single_steps():
    names = ["Ni", "Fe"]
    grid = xmg.grid_around(ORE, (200, 200, 20))
    models = [xmg.Model([xmg.Spherical(sill, 250)], 0.1) for sill in (1.4, 0.4)]
    fitted = fit(ORE, names, model=models, ties="middle")
    chain = xmg.Chain.fit(ORE[names], ["nscore", "pca"], xmg.decluster(ORE[names]))
    kriged = xmg.krige(chain.forward(ORE[names]), grid, models)
    same(fitted.predict(grid, information=False), xmg.postmvmg(kriged, chain))
    assert fitted.validate().attrs["by"] == "hole"
    assert list(fitted.simulate(grid, realizations=1, seed=0)["variable"].values) == names


def test_one_variable_in_a_list_gives_the_same_along_variable(gold):
    listed = fit(SAMPLES, ["gold"]).predict(GRID).local_mean
    close(listed.sel(variable="gold"), gold.predict(GRID).local_mean, 1e-6)


def test_it_describes_itself(by_rock):
    assert "by rock" in repr(by_rock)
    assert repr(by_rock).count(repr(MODEL)) == 3
    marked_up = fit(SAMPLES.rename(gold="<b>"), "<b>", model=MODEL)
    assert "&lt;b&gt;" in marked_up._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"samples": SAMPLES.gold}, "must be a Dataset"),
        ({"samples": TRUTH}, "lie on a grid"),
        ({"samples": xr.concat([SAMPLES] * 2, "sample")}, "duplicates"),
        ({"value": "glod"}, "Did you mean 'gold'"),
        ({"value": []}, "name of a column"),
        ({"domain": "rocks"}, "Did you mean 'rock'"),
        ({"weights": [1, 2]}, "weights"),
        ({"weights": {"cel": 1}}, "cell"),
        ({"model": "spherical"}, "Model"),
        ({"model": {"oxide": MODEL}}, "no domain or factor"),
        ({"search": 40}, "Search"),
        ({"method": "universe"}, "Did you mean 'universal'"),
        ({"covariates": ["rok"]}, "Did you mean 'rock'"),
        ({"covariates": ["gold"]}, "cannot be a covariate"),
        ({"covariates": ["rock"], "method": "simple"}, "universal"),
        ({"covariates": {"rock": [1, 2]}}, "must be a DataArray"),
        ({"error": "rock", "steps": ["nscore", "linear"]}, "only step"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with quiet(), refused(message):
        fit(**{"samples": SAMPLES, "value": "gold", **arguments})


def test_a_target_without_domains_and_a_broken_file_are_refused(by_rock):
    with refused("no variable 'rock'"):
        by_rock.krige(GRID.drop_vars("rock"))
    by_rock.save("fitted.json")
    with refused("overwrite"):
        by_rock.save("fitted.json")
    Path("cut.json").write_text(Path("fitted.json").read_text()[:-99])
    with refused("not a whole fitted model"):
        xmg.MultiGaussian.load("cut.json")
    by_rock.transform[1].save("table.json")
    with refused("load_transform"):
        xmg.MultiGaussian.load("table.json")
