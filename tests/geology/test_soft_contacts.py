"""Samples shared across a contact, against plain kriging and against a known truth."""

import numpy as np
import pytest
import xarray as xr

import xmg
from tests import oracles
from tests.geology_studies import GradualContact, drilled, pattern
from tests.support import close, located, places, quiet, refused, same, warned

CONTACT = GradualContact(count=120)
MODEL = xmg.Model([xmg.Exponential(0.95, 150)], 0.05)
PAIR = ("west", "east")


def fit(samples, value="Cu", **options):
    with quiet():
        return xmg.MultiGaussian.fit(samples, value, domain="rock", **{"model": MODEL, **options})


def layered():
    """Holes through oxide, mixed and fresh rock, with contacts at depths of 10 and 20."""
    points, holes = drilled(pattern((4, 3), 40, 0), -np.arange(1, 30, 2.0))
    grades = np.random.default_rng(0).lognormal(size=len(points))
    table = located(points, grades, "Cu", hole=holes).to_dataset()
    names = np.array(["oxide", "mixed", "fresh"])[(-points[:, 2] // 10).astype(int)]
    return table.assign(rock=("sample", names))


@pytest.mark.slow
def test_blocks_near_a_soft_contact_gain_and_their_intervals_hold():
    hard, soft = (
        np.mean([GradualContact(seed).scores(soft) for seed in range(5)], axis=0)
        for soft in (None, {PAIR: 40})
    )
    assert soft[0] < 0.9 * hard[0]
    assert 0.75 < soft[1] < 0.86


def test_kriging_takes_just_the_samples_within_the_distance_and_the_mean_takes_none():
    samples = layered()
    fitted = fit(samples, soft={("oxide", "mixed"): 4}, search=xmg.Search(None), method="universal")
    own, lent = samples.z > -10, (samples.z < -10) & (samples.z > -14)
    values = samples.Cu.clip(samples.Cu[own].min(), samples.Cu[own].max())
    scores, points = fitted.transform["oxide"].forward(values.values), places(samples)
    cell = located([[50, 50, -9]]).to_dataset().assign(rock=("sample", ["oxide"]))
    inverse = np.linalg.inv(oracles.covariance(MODEL, points[own], points[own]))
    mean = inverse.sum(axis=0) @ scores[own] / inverse.sum()
    used = (own | lent).values
    expected, _ = oracles.krige(points[used], scores[used], places(cell)[0], MODEL, mean)
    kriged = fitted.krige(cell)
    close(kriged.kriging_mean, expected, 1e-5)
    assert kriged.n_samples == 12 * 7


@pytest.mark.slow
def test_other_domains_and_every_fit_stay_as_they_were():
    samples = layered()
    hard, soft = (fit(samples, model=None, soft=soft) for soft in (None, {("mixed", "oxide"): 6}))
    assert dict(soft.model) == dict(hard.model)
    close(soft.transform["oxide"].z, hard.transform["oxide"].z, 0)
    cells = samples.assign_coords(x=samples.x + 1).isel(sample=samples.rock == "fresh")
    same(soft.predict(cells), hard.predict(cells), 0)


def test_a_variable_that_is_hard_never_sees_the_other_side():
    samples, blocks = CONTACT.samples(), CONTACT.blocks().isel(x=[1], y=slice(10))
    lmc = xmg.Model([xmg.Exponential([[1, 0.5], [0.5, 1]], 150)], [[0.05, 0], [0, 0.05]])

    def means(**scaled):
        table = samples.assign(
            {n: samples[n].where(samples.x < 200, f * samples[n]) for n, f in scaled.items()}
        )
        fitted = fit(table, ["Cu", "Au"], model=lmc, soft={PAIR: {"Cu": 50}})
        return fitted.predict(blocks).local_mean.compute()

    same(means(Au=3), means(), 1e-12)
    assert (means(Cu=3) - means()).sel(variable="Cu").mean() > 0.05


def test_factors_borrow_together_and_differing_distances_are_cokriged():
    samples = CONTACT.samples()
    on_lent = samples.isel(sample=(samples.x > 200) & (samples.x < 215)).assign(rock="west")
    own = samples.Cu[samples.x < 200]
    for soft, steps in ((40, ["nscore", "pca"]), ({"Cu": 40}, ["nscore"])):
        fitted = fit(samples, ["Cu", "Au"], soft={PAIR: soft})
        assert fitted.choices["west"]["steps"].value == steps
        means = fitted.predict(on_lent).local_mean.sel(variable="Cu")
        close(means, on_lent.Cu.clip(own.min(), own.max()), 1e-6)
    with refused("soft for only some variables.*Leave steps out"):
        fit(samples, ["Cu", "Au"], soft={PAIR: {"Cu": 40}}, steps=["nscore", "pca"])


def test_zeros_errors_and_covariates_are_borrowed_simulated_and_saved():
    samples = CONTACT.samples()
    samples = samples.assign(Cu=samples.Cu.where(samples.Cu > 0.8, 0), sd=0.01 * samples.Cu)
    samples["sd"] = samples.sd.where(samples.Cu > 0, 0)
    samples["bench"] = xr.where(samples.y > 300, "high", "low").where(samples.x < 215, "own")
    options = {"covariates": ["y", "bench"], "error": "sd", "ties": "inequality", "shrinkage": True}
    fitted = fit(samples, soft={PAIR: 40}, **options)
    fitted.save("soft.json")
    blocks = CONTACT.blocks().isel(x=[1]).assign(bench="low")
    post = fitted.predict(blocks).compute()
    same(xmg.MultiGaussian.load("soft.json").predict(blocks), post, 0)
    drawn = fitted.simulate(blocks, realizations=200, seed=1).mean("realization")
    assert (((drawn - post.local_mean) ** 2).mean() / post.local_variance.mean()) ** 0.5 < 0.15
    assert "borrows" in repr(fitted)


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.slow
def test_a_hole_that_is_left_out_lends_nothing(refit):
    samples = layered()
    changed = samples.assign(Cu=samples.Cu.where((samples.hole > 0) | (samples.z > -10), 5.0))
    summaries = [
        fit(table, soft={("oxide", "mixed"): 8}, weights=None).validate(refit=refit, folds=4)
        for table in (samples, changed)
    ]
    first, second = (one.local_mean[one.sample_domain == "oxide"] for one in summaries)
    close(first[first.hole == 0], second[second.hole == 0], 1e-12)
    assert abs(first - second).max() > 0.01


def test_what_cannot_be_shared_is_named():
    samples = layered()
    for soft, message in [
        ({("oxide", "mixd"): 5}, "'mixd', which is no domain.*mixed"),
        ({"oxide": 5}, "pairs of two domains"),
        ({("oxide", "mixed"): -5}, "above 0"),
        ({("oxide", "mixed"): {"Au": 5}}, "A variable of soft"),
        ({("oxide", "mixed"): 5, ("mixed", "oxide"): 9}, "twice"),
    ]:
        with refused(message):
            fit(samples, soft=soft)
    with refused("Give domain= too"):
        xmg.MultiGaussian.fit(samples, "Cu", soft={("oxide", "mixed"): 5})
    with warned("borrows none"):
        xmg.MultiGaussian.fit(
            samples, "Cu", domain="rock", model=MODEL, soft={("oxide", "fresh"): 50}
        )


def test_barren_rock_stays_barren_beside_a_soft_contact():
    samples, blocks = CONTACT.samples(), CONTACT.blocks().isel(y=slice(10))
    samples["Cu"] = samples.Cu.where(samples.x > 200, 0.01)
    hard, soft = (fit(samples, soft=soft).predict(blocks).local_mean for soft in (None, {PAIR: 40}))
    close(soft[:, :2], 0.01)
    assert soft[:, 2].mean() < hard[:, 2].mean()
