"""Domains from the logs: their probabilities, their volumes, and the doubt that they add."""

import functools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xmg
from tests.geology_studies import Intrusion, drilled, field, pattern, wolfpass_rock
from tests.support import (
    close,
    located,
    nothing_computed,
    places,
    quiet,
    refused,
    same,
    seeds,
    warned,
)
from xmg.core.labels import names_of_codes
from xmg.kriging.categories.volumes import assigned, log_factors

BODY = Intrusion()
GRID = BODY.grid()
MODEL = xmg.Model([xmg.Exponential(0.95, 200)], 0.05)


@functools.cache
def predicted():
    return BODY.categories(GRID).compute()


@functools.cache
def grades():
    with quiet():
        model = xmg.Model([xmg.Exponential(1, 60)])
        return xmg.MultiGaussian.fit(
            BODY.samples(), "Cu", domain="rock", model=model, search=xmg.Search(12)
        )


def in_plan():
    return xmg.datasets.clustered().samples


@pytest.mark.slow
def test_wolfpass_by_its_folds():
    rock, ground = wolfpass_rock()
    scores = xmg.validate_categories(rock, covariates=["depth"], by="fold")
    assert scores.accuracy >= 0.71
    assert scores.brier <= 0.44
    close(scores.expected, scores.logged, 0.04)
    grid = xmg.grid_around(rock, [40, 40, 20])
    depth = xmg.depth_below(ground, grid).compute()
    with quiet():
        cells = xmg.predict_categories(
            rock, grid.assign(depth=depth), covariates=["depth"], mask=depth > 0
        )
    deep = cells.sel(category="Recent").where(depth > rock.depth[rock == "Recent"].max()).compute()
    assert deep.prob_category.mean() < 0.005
    assert (deep.domain == deep.code).sum() / deep.domain.count() < 0.005


def test_probabilities_are_calibrated_against_the_true_rock():
    cells = predicted()
    known = cells.domain.notnull().values.ravel()
    chances = cells.prob_category.values.reshape(4, -1)[:, known]
    truth = BODY.rock(places(GRID))[known] == cells.category.values[:, None]
    close(chances.sum(axis=0), 1)
    close(chances.mean(axis=1), truth.mean(axis=1), 0.03)
    assert ((chances - truth) ** 2).sum(axis=0).mean() < 0.45 * truth.var(axis=1).sum()
    for low in (0, 0.2, 0.5, 0.8):
        some = (chances >= low) & (chances < low + 0.3)
        assert abs(chances[some].mean() - truth[some].mean()) < 0.08


def test_a_thin_unit_keeps_its_volume_and_cover_stays_near_the_ground():
    cells = predicted()
    expected = cells.prob_category.sum(["x", "y", "z"])
    close((cells.domain == cells.code).sum(["x", "y", "z"]).transpose(), expected, 1.5, 0.002)
    likeliest = cells.prob_category.fillna(0).argmax("category")
    assert (likeliest == 1).sum() < 0.8 * expected.sel(category="dyke")
    assert cells.prob_category.sel(category="cover").where(cells.depth > 20).max() < 0.01
    assert names_of_codes(cells.domain) == {1: "cover", 2: "dyke", 3: "host", 4: "porphyry"}


@given(seeds, st.integers(2, 6))
def test_any_probabilities_keep_their_volumes(seed, count):
    random = np.random.default_rng(seed)
    chances = random.dirichlet(random.uniform(0.1, 3, count), 2000)
    volumes = random.uniform(0, 1, 2000)
    codes = assigned(chances, log_factors(chances, volumes), np.arange(count)).astype(int)
    close(np.bincount(codes, volumes, count), volumes @ chances, 1.5, 0.002)


def test_it_is_lazy_and_depends_on_neither_chunks_nor_order():
    rock = in_plan().rock
    grid = xmg.grid_around(rock, 40)
    with nothing_computed():
        cells = xmg.predict_categories(rock, grid, chunks={"x": 7, "y": 5})
    same(cells, xmg.predict_categories(rock[::-1], grid), 1e-9)
    assert cells.category.values.tolist() == cells.code.values.tolist() == [1, 2, 3]
    on_samples = xmg.predict_categories(rock, rock, model=MODEL)
    close(on_samples.domain, rock, 0)
    close(on_samples.prob_category.max("category"), 1, 0)


def test_a_large_grid_matches_its_volumes_on_some_of_its_columns(monkeypatch):
    monkeypatch.setattr("xmg.kriging.categories.predict._BALANCED", 2500)
    rock = in_plan().rock
    grid = xmg.grid_around(rock, 8)
    share = (grid.x / grid.x.max()).clip(0, 1)
    cells = xmg.predict_categories(rock, grid, model=MODEL, mask=share).compute()
    expected, found = (
        (field * cells.share).sum(["x", "y"])
        for field in (cells.prob_category, cells.domain == cells.code)
    )
    close(found, expected, 0, 0.03)


def test_a_threshold_parts_grades_and_passes_over_blanks():
    gold = in_plan().gold.where(lambda values: values.x > 100)
    grid = xmg.grid_around(gold, 60)
    cells = xmg.predict_categories(gold, grid, threshold=[1, 3], model=MODEL)
    assert cells.category.values.tolist() == ["below 1", "1 to 3", "above 3"]
    by_hand = (1.0 * (gold > 1) + (gold > 3)).dropna("sample")[gold.notnull().values]
    close(cells.prob_category, xmg.predict_categories(by_hand, grid, model=MODEL).prob_category)


@pytest.mark.slow
def test_folded_layers_gain_from_their_surface():
    points, holes = drilled(pattern((8, 4), 40, 0), np.arange(-19, 20, 2.0))
    layers = np.where(field(points, (400, 400, 12), 0, smooth=True) > 0, "sand", "clay")
    points[:, 2] += 30 * np.sin(points[:, 0] / 40)
    rock = located(points, layers, "rock", hole=holes)
    plain, following = (
        xmg.validate_categories(rock, follow=follow, folds=3) for follow in (None, "intercepts")
    )
    assert following.brier < 0.7 * plain.brier


@pytest.mark.slow
def test_realizations_take_the_same_trend():
    rock, grid = BODY.samples().rock, BODY.grid((50, 50, 8))
    rock = rock.assign_coords(depth=xmg.depth_below(BODY.ground(), rock))
    depth = xmg.depth_below(BODY.ground(), grid).compute()
    tree, asked = ["cover", ["dyke", "host", "porphyry"]], {"realizations": 10, "seed": 1}
    with quiet():
        drawn = xmg.simulate_categories(
            rock, grid.assign(depth=depth), tree, covariates=["depth"], mask=depth > 0, **asked
        )
        on_samples = xmg.simulate_categories(
            rock, rock[::7], tree, MODEL, covariates=["depth"], **asked
        )
    cover = drawn.prob_category.sel(category="cover").compute()
    assert cover.where(depth > 20).mean() < 0.005 and cover.where(depth < 8).mean() > 0.95
    assert (on_samples.prob_category.sel(category=rock[::7].reset_coords(drop=True)) == 1).all()


@pytest.mark.slow
@pytest.mark.thorough
def test_intervals_hold_only_with_the_doubt_about_the_geology():
    drawn, fixed, volumes = np.mean([Intrusion(seed).totals_held() for seed in range(10)], axis=0)
    assert fixed < 0.6
    close([drawn, volumes], 0.8, 0.1)


@pytest.mark.slow
def test_totals_keep_their_expected_values_and_domains_get_a_tonnage_interval():
    cells, asked = predicted(), {"quantiles": [0.1, 0.9], "realizations": 30}
    totals = grades().aggregate(cells, "domain", cutoffs=[0.5], **asked).compute()
    post = grades().predict(cells, cutoffs=[0.5]).compute()
    close(totals.metal.sum(), post.local_mean.sum() * 20 * 20 * 8, 0, 1e-9)
    low, high = totals.tonnage_quantile
    assert ((low < totals.tonnage) & (totals.tonnage < high)).all()
    assert (high - low).sel(zone="dyke") / totals.tonnage.sel(zone="dyke") > 0.1
    # A domain's grade is that of the rock which is drawn as such, and so is not diluted.
    assert totals.local_quantile.sel(zone="dyke").max() < 0.07
    table = xmg.resource_table(post, density=1, fitted=grades(), target=cells, **asked)
    whole = table[table["cutoff"].isna()].set_index("domain")
    close(whole.filter(regex="^tonnes.*P10").iloc[:4, 0], low, 0, 1e-9)


@pytest.mark.slow
def test_the_doubt_follows_the_domains_to_other_targets_chunks_and_stores():
    cells = predicted().isel(x=slice(6), y=slice(6), z=slice(4, 10))
    asked = {"by": ..., "quantiles": [0.1], "realizations": 20}
    expected = grades().aggregate(cells, **asked).compute()
    assert expected.attrs["xmg_post"]["drawn_domains"]
    xmg.to_zarr(cells, "rock.zarr")
    plain = GRID.isel(x=slice(6), y=slice(6), z=slice(4, 10))
    for target in (
        xmg.open_zarr("rock.zarr"),
        plain.assign(rock=cells.domain),
        xmg.block_model(plain, domains=cells.domain),
    ):
        same(grades().aggregate(target, chunks={"x": 4}, **asked), expected, 1e-6)
    with warned("leave out the doubt about the geology"):
        lost = grades().aggregate(cells[["domain"]].drop_encoding(), **asked)
    assert lost.local_variance < expected.local_variance


def test_what_cannot_be_predicted_is_named():
    samples = in_plan()
    grid = xmg.grid_around(samples, 200)
    for values, options, message in [
        (samples.gold, {}, "For a grade, give threshold"),
        (samples.gold, {"threshold": 1e6}, "Every sample of gold is below 1e"),
        (samples.rock.astype(str), {"threshold": 1}, "is no grade"),
        (samples.rock, {"covariates": ["gold"]}, "set_coords"),
        (
            samples.rock.assign_coords(gold=samples.gold),
            {"covariates": ["gold"], "model": MODEL},
            "no variable 'gold'",
        ),
        (samples.rock[:4].copy(data=[1, 2, 1, 2]), {}, "too few samples"),
    ]:
        with refused(message), quiet():
            xmg.predict_categories(values, grid, **options)
    twice = xr.concat([samples.rock, samples.rock[:1] + 1], "sample")
    with warned("At 1 locations the samples of rock disagree"):
        xmg.predict_categories(twice, grid, model=MODEL)


def test_results_on_logged_domains_are_exported_and_a_stored_one_says_what_it_lost():
    cells = predicted().isel(x=slice(4), y=slice(4), z=slice(4, 10))
    with quiet():
        post = grades().predict(cells)
    for result in (cells, post):
        result.mg.to_netcdf("result.nc", overwrite=True)
        result.mg.to_csv("result.csv", overwrite=True)
        result.to_netcdf("plain.nc")
        close(xr.load_dataset("result.nc").domain, cells.domain, 0)
    post.mg.to_zarr("post.zarr")
    asked = {"density": 1, "fitted": grades(), "quantiles": [0.1], "realizations": 5}
    with warned("leave out the doubt about the geology"):
        xmg.resource_table(xmg.open_zarr("post.zarr"), **asked)


def test_flags_stay_flags_and_serve_as_domains():
    samples = in_plan().assign(ore=lambda table: table.gold > 1)
    grid = xmg.block_model(xmg.grid_around(samples, 100), density=2)
    cells = xmg.predict_categories(samples.ore, grid, model=MODEL)
    close((cells.domain == 1).sum(), cells.prob_category.sel(category=True).sum(), 1)
    with quiet():
        fitted = xmg.MultiGaussian.fit(samples, "gold", domain="ore", model=MODEL)
    totals = fitted.aggregate(cells, "domain", quantiles=[0.1], realizations=10)
    close(totals.tonnage.sum(), 2 * 800_000, 1e-6)
    assert (totals.tonnage_quantile < totals.tonnage).all()
