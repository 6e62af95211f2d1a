"""What a technical report shows, and densities and codes, against plain NumPy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmg
from tests import oracles
from tests.geology_studies import FoldedVein, GradualContact, Intrusion, drilled, field, pattern
from tests.support import close, located, nothing_computed, places, quiet, refused, warned

MODEL = xmg.Model([xmg.Spherical(0.8, (150, 80), 30)], 0.2)
SAMPLES = GradualContact(count=120).samples()
GRID = xmg.grid(x=(5, 40, 80), y=(4, 50, 150))


def slope_and_efficiency(samples, points, model, nugget):
    """From the weights of ordinary kriging, by their definitions."""
    matrix = oracles.covariance(model, samples, samples)
    side = oracles.covariance(model, samples, points).mean(axis=1)
    within = oracles.covariance(model, points, points).mean() - nugget / len(points)
    bordered = np.pad(matrix, (0, 1), constant_values=1)
    bordered[-1, -1] = 0
    weights = np.linalg.solve(bordered, np.append(side, 1))[:-1]
    covariance, variance = weights @ side, weights @ matrix @ weights
    return covariance / variance, (2 * covariance - variance) / within


@pytest.mark.parametrize("block", [None, (20, 30)])
@pytest.mark.parametrize("most", [8, None])
def test_slope_and_efficiency_are_those_of_their_definitions(block, most):
    search = xmg.Search(most)
    fitted = xmg.MultiGaussian.fit(SAMPLES, "Cu", model=MODEL, search=search)
    support = {"block": block, "discretisation": 3} if block else {}
    with nothing_computed():
        quality = xmg.kriging_quality(fitted, GRID, chunks={"x": 2}, **support)
    points, expected = places(SAMPLES), []
    for cell in places(GRID):
        near = points[oracles.neighbours(points, cell, search, (150, 80), (30, 0, 0))]
        inner = cell + (oracles.block_points(block, (3, 3)) if block else np.zeros((1, 3)))
        expected.append(slope_and_efficiency(near, inner, MODEL, 0.2 if block else 0))
    close(quality.to_dataarray().values.reshape(2, -1).T, expected, 1e-8)


def test_the_quality_of_a_variable_is_that_of_its_mixed_factors():
    models = [xmg.Model([xmg.Spherical(1, 200)]), xmg.Model([xmg.Exponential(0.5, 50)], 0.5)]
    with quiet():
        fitted = xmg.MultiGaussian.fit(SAMPLES, ["Cu", "Au"], model=models, search=xmg.Search(None))
    quality = xmg.kriging_quality(fitted, GRID).sel(variable="Au").isel(x=1, y=1)
    factors, scores = (
        fitted.scores.values,
        fitted.transform.steps[0][1].forward(SAMPLES.Au.values),
    )
    loadings = np.linalg.lstsq(np.column_stack([factors, np.ones(120)]), scores, rcond=None)[0] ** 2
    first, second = fitted.model.values()
    mixed = xmg.Model(
        [
            xmg.Spherical(loadings[0] * first.sill, 200),
            xmg.Exponential(loadings[1] * second.sill / 2, 50),
        ],
        loadings[1] * second.nugget,
    )
    close(
        quality.to_dataarray(),
        slope_and_efficiency(places(SAMPLES), places(GRID)[[6]], mixed, 0),
        1e-6,
    )


def test_the_quality_follows_a_surface_and_is_perfect_on_a_sample():
    vein, model = FoldedVein(holes=(5, 4)), xmg.Model([xmg.Exponential(0.9, (150, 150, 6))], 0.1)
    with quiet():
        plain, following = (
            xmg.MultiGaussian.fit(vein.samples(), "Au", model=model, follow=follow)
            for follow in (None, "intercepts")
        )
    means = [
        xmg.kriging_quality(fit, vein.truth(100)).kriging_efficiency.mean()
        for fit in (plain, following)
    ]
    assert means[0] + 0.1 < means[1]
    close(xmg.kriging_quality(following, vein.samples()).to_dataarray(), 1, 1e-8)


def test_the_table_of_searches_repeats_what_each_would_give():
    grid = GRID.assign(rock=xr.where(GRID.x > 200, "east", "west"))
    options = {"domain": "rock", "model": MODEL}
    tight = xmg.Search(6, min_samples=2, radius=50)
    table = xmg.compare_searches(
        xmg.MultiGaussian.fit(SAMPLES, "Cu", **options), grid, {"tight": tight}, block=20
    )
    row = table.set_index(["domain", "search"]).loc["west", "tight"]
    fitted = xmg.MultiGaussian.fit(SAMPLES, "Cu", search=tight, **options)
    quality = xmg.kriging_quality(fitted, grid, block=20).where(grid.x <= 200, drop=True)
    assert 0 < row["estimated"] == float(quality.kriging_efficiency.notnull().mean()) < 1
    close([row["slope"], row["efficiency"]], quality.mean().to_dataarray())
    close(row["RMSE"], fitted.validate().rmse.sel(domain="west"))


@pytest.mark.slow
def test_a_given_search_stays_beside_those_that_are_chosen():
    given = xmg.Search(30)
    with quiet():
        samples = Intrusion().samples().isel(sample=slice(400))
        samples["rock"] = xr.where(samples.rock == "host", "host", "another")
        fitted = xmg.MultiGaussian.fit(
            samples, "Cu", domain="rock", search={"host": given}, blend=False
        )
    assert fitted.search["host"] == given
    assert "search" not in fitted.choices["host"]


def test_statistics_by_domain():
    samples = SAMPLES.assign(w=SAMPLES.y, Au=SAMPLES.Au.where(SAMPLES.y > 100))
    row = xmg.domain_statistics(samples, ["Cu", "Au"], "rock", weights="w").iloc[1]
    east = samples.to_dataframe().query("rock == 'east'").dropna()
    mean = np.average(east.Au, weights=east.w)
    assert (row["domain"], row["variable"], row["samples"]) == ("east", "Au", len(east))
    close([row["mean"], row["declustered mean"], row["max"]], [east.Au.mean(), mean, east.Au.max()])
    close(row["cv"], np.cov(east.Au, aweights=east.w, ddof=0) ** 0.5 / mean)
    assert (
        east.w[east.Au < row["median"]].sum()
        < east.w.sum() / 2
        <= east.w[east.Au <= row["median"]].sum()
    )
    fitted = xmg.MultiGaussian.fit(samples, "Cu", domain="rock", model=MODEL)
    declustered = np.average(samples.Cu[samples.rock == "east"], weights=fitted.weights["east"])
    close(xmg.domain_statistics(samples, "Cu", "rock")["declustered mean"][0], declustered)


def test_a_contact_profile_measures_from_the_logged_contact():
    points, holes = drilled(pattern((4, 3), 60, 0), -np.arange(1, 40, 2.0))
    below = -points[:, 2] - 14 - 2 * (holes % 4)
    samples = located(points, 20 + below, "Cu", hole=holes).to_dataset()
    samples = samples.assign(
        Au=("sample", 1.0 + (below > 0)), rock=("sample", np.where(below > 0, "b", "a"))
    )
    profile = xmg.contact_profile(samples, ["Cu", "Au"], "rock", n_steps=3).sel(contact="a / b")
    close(profile.distance, [-10, -6, -2, 2, 6, 10])
    close(profile["mean"], [20 + profile.distance, 1 + (profile.distance > 0)])
    close(profile["count"], 24)
    line = xmg.plot.contact(profile, variable="Au").lines[0]
    close(line.get_xydata(), [[-10, 1], [-6, 1], [-2, 1]])
    with refused("No two domains"):
        xmg.contact_profile(
            samples.assign(rock=samples.rock.where(samples.rock == "b", "b")), "Cu", "rock"
        )


def test_boxes_show_each_domains_median():
    ax = xmg.plot.boxes(SAMPLES.Au, SAMPLES.rock)
    medians = [line.get_ydata()[0] for line in ax.lines if line.get_color() == xmg.plot.style.BLUE]
    close(medians, SAMPLES.Au.groupby(SAMPLES.rock).quantile(0.5, method="inverted_cdf"))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["east", "west"]


def test_a_map_and_the_axes_of_a_model_show_the_anisotropy():
    points = np.random.default_rng(0).uniform(0, [600, 600, 0], (1500, 3))
    values = located(
        points[:, :2], field(points @ xmg.space.anisotropy.axes((60, 0, 0)).T, (200, 40, 1), 0)
    )
    gamma = xmg.variogram(values, directions="map", lag=20, n_lags=4)
    close(gamma.pairs.sum("direction"), xmg.variogram(values, lag=20, n_lags=4).pairs, 0)
    mesh = xmg.plot.variogram_map(gamma).collections[0]
    corners = mesh.get_coordinates()[mesh.get_array()[:12, 2].argmin() + np.arange(2), 2].mean(
        axis=0
    )
    assert np.degrees(np.arctan2(*corners)) == pytest.approx(60)
    model = xmg.Model([xmg.Exponential(1, (200, 40), 60)])
    along = xmg.variogram(values, directions=model)
    assert along.azimuth.values.tolist() == [60, 150]
    for one in (along.isel(direction=k).dropna("lag").isel(lag=slice(1, 8)) for k in range(2)):
        close(one.semivariance, model.semivariance(one.distance.values, one.azimuth.item()), 0.2)
    with refused('directions="map"'):
        xmg.plot.variogram_map(along)


def test_density_is_kriged_in_each_domain_within_its_measurements():
    def true(points):
        return 2.5 + 0.4 * (points[:, 0] > 200) + 0.08 * field(points, 400, 0, smooth=True)

    samples = SAMPLES.assign(SG=("sample", true(places(SAMPLES)), {"units": "g/cm3"}))
    samples["SG"][::4] = np.nan
    grid = xmg.grid(x=(20, 10, 20), y=(30, 10, 20))
    grid["rock"] = xr.where(grid.x > 200, "east", "west").where(grid.y < 580, "dump")
    with warned("not measured in the domain dump, which gets the mean"):
        density = xmg.estimate_density(
            samples, "SG", grid, domain="rock", chunks={"x": 7}
        ).compute()
    errors = density.values - true(places(grid)).reshape(30, 20)
    assert errors[:-1].std() < 0.02 and abs(errors[:-1].mean()) < 0.005
    close(density[-1], samples.SG.mean())
    assert samples.SG.min() <= density.min() and density.max() <= samples.SG.max()
    close(xmg.block_model(grid, density=density).density, density)


def test_a_density_that_is_none_is_named():
    samples = SAMPLES.assign(SG=2.7 + 0 * SAMPLES.Cu)
    with refused("holds 0, which is no density.*missing"):
        xmg.estimate_density(samples.assign(SG=samples.SG.where(samples.y > 50, 0)), "SG", GRID)
    with warned("typically 2.7, but also holds 2700"):
        xmg.estimate_density(
            samples.assign(SG=samples.SG.where(samples.y > 50, 2700)), "SG", GRID, model=MODEL
        )
    with refused("estimate_density"):
        xmg.block_model(GRID, density="SG")


def test_core_loss_takes_the_rock_beside_it_but_a_long_gap_stays_blank():
    collar = pd.DataFrame({"hole": ["A", "B"], "x": [0, 9], "y": 0, "z": 100})
    ends = [0, 1, 5, 6, 7, 8, 9, 20, 50, 60]
    codes = ["LOSS", "SOIL", "", "LOSS", "LOSS", "", "GRAN", "", "SAPR"]
    log = pd.DataFrame({"hole": "A", "from": ends[:-1], "to": ends[1:], "rock": codes})
    log.loc[9] = ["B", 0, 3, "LOSS"]
    holes = xmg.read_drillholes(collar, None, log).isel(sample=slice(None, None, -1))
    grouped = xmg.group_codes(holes, "rock", {"cover": ["SOIL", "SAPR"]}, core_loss="LOSS")
    assert grouped.rock.values[::-1].tolist() == [*["cover"] * 4, *["GRAN"] * 3, "", "cover", ""]
    with warned("No row of rock has the code GRNA.*GRAN"):
        xmg.group_codes(holes, "rock", {"fresh": ["GRNA"]})
    with refused("SOIL is in two groups"):
        xmg.group_codes(holes, "rock", {"a": ["SOIL"], "b": ["SOIL"]})


def test_depths_and_nearness_on_a_turned_grid():
    body = Intrusion()
    grid = xmg.grid(x=(6, 60, 20), y=(5, 90, 20), z=(4, 100, 20), azimuth=30)
    points = xmg.space.targets.locations(grid)[0]
    depth = xmg.depth_below(body.ground(), grid)
    close(depth.values.ravel(), body.height(*points.T[:2]) - points[:, 2], 0.03)
    gaps = np.linalg.norm(points[:, None] - places(body.samples()), axis=2).min(axis=1)
    assert (xmg.near(body.samples(), grid, 20).values.ravel() == (gaps <= 20)).all()
