"""Distances along a surface and across it, against samples that are flattened by hand."""

import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xmg
from tests import oracles
from tests.geology_studies import FoldedVein, drilled, pattern
from tests.geometry.shapes import box
from tests.support import close, located, nothing_computed, places, quiet, refused, same, warned
from xmg.geometry.followed_surfaces import flattening_of
from xmg.geometry.meshes.mesh import Mesh
from xmg.samples.sample_set import SampleSet

VEIN = FoldedVein(holes=(6, 4))
MODEL = xmg.Model([xmg.Exponential(0.9, (150, 150, 6))], 0.1)
PLAIN = {"model": MODEL, "weights": None}
GRID = xmg.grid(x=(6, 5e5 + 20, 4), y=(3, 7e6 + 40, 10), z=(8, 322, 3))


def height(x):
    return 300 + VEIN.height(x - 5e5)


def raster():
    plan = xmg.grid(x=(401, 5e5 - 10, 0.5), y=(2, 7e6 - 10, 200))
    return (height(plan.x) + 0 * plan.y).transpose("y", "x").drop_attrs(deep=False)


def by_hand(points):
    """Flattened by the raster's own straight pieces."""
    nodes = raster().x.values
    return points - np.outer(np.interp(points[:, 0], nodes, height(nodes)), [0, 0, 1])


def flat_samples(samples):
    return samples.assign_coords(z=("sample", by_hand(places(samples))[:, 2]))


def fit(samples=None, **options):
    with quiet():
        return xmg.MultiGaussian.fit(
            VEIN.samples() if samples is None else samples, "Au", **options
        )


@pytest.mark.slow
@pytest.mark.parametrize("dip", [0, 90])
def test_the_intercepts_alone_give_what_the_true_surface_does(dip):
    vein = FoldedVein(dip=dip, holes=(10, 5))
    with_truth = vein.r_squared(vein.mesh())
    assert with_truth > 0.3
    assert vein.r_squared("intercepts") > 0.9 * with_truth


@given(st.floats(0, 180), st.floats(0, 90))
def test_a_plane_is_flattened_to_one_level_whichever_way_it_lies(strike, dip):
    axes = xmg.space.anisotropy.axes((strike, 0, dip))
    own, holes = drilled(pattern((4, 3), 30, 0), np.arange(4) - 1.5)
    samples = SampleSet.of(located(own @ axes + 1e6, hole=holes))
    flattening = flattening_of("intercepts", samples)
    across = flattening(own @ axes + 1e6)[:, 2]
    close(np.abs(across), np.abs(own[:, 2]) / (1 if flattening.is_steep else axes[2, 2]), 1e-6)
    assert flattening.strike_and_dip[1] == pytest.approx(dip, abs=1e-4)


def test_points_are_those_of_samples_flattened_by_hand():
    fitted = fit(follow=raster(), **PLAIN)
    with nothing_computed():
        post = fitted.predict(GRID, chunks={"x": 4, "z": 3}, quantiles=[0.9])
    expected = fit(flat_samples(VEIN.samples()), **PLAIN).predict(located(by_hand(places(GRID))))
    close(post.local_mean.values.ravel(), expected.local_mean, 1e-7)
    close(post.n_holes.values.ravel(), expected.n_holes)
    close(post.sample_distance, fit(**PLAIN).predict(GRID).sample_distance)
    xr.testing.assert_equal(post.z, GRID.z)
    close(fitted.scores.z, by_hand(places(VEIN.samples()))[:, 2], 1e-7)


def test_a_block_is_the_mean_of_its_flattened_points():
    fitted = fit(follow=raster(), search=xmg.Search(None), **PLAIN)
    kriged = fitted.krige(GRID, block=True, discretisation=[3, 2, 2]).compute()
    points = by_hand(places(GRID)[70] + oracles.block_points((4, 10, 3), (3, 2, 2)))
    samples, scores = by_hand(places(VEIN.samples())), fitted.scores.values
    means, covariance = oracles.posterior(samples, scores, points, MODEL)
    close(kriged.kriging_mean.values.flat[70], means.mean(), 1e-7)
    close(kriged.kriging_variance.values.flat[70], covariance.mean() - 0.1 / 12, 1e-7)


@pytest.mark.parametrize("method", ["sgs", "spectral"])
def test_realizations_have_the_kriged_mean_and_variance(method):
    fitted = fit(follow=VEIN.mesh(), **PLAIN)
    kriged = fitted.predict(GRID).compute()
    drawn = fitted.simulate(GRID, realizations=200, seed=1, method=method).compute()
    errors = (drawn.mean("realization") - kriged.local_mean) / kriged.local_variance**0.5
    assert (errors**2).mean() ** 0.5 < 0.13
    assert float((drawn.var("realization") / kriged.local_variance).mean()) == pytest.approx(
        1, abs=0.1
    )


def test_totals_are_those_of_points_flattened_by_hand():
    asked = {"by": ..., "quantiles": [0.1, 0.9], "realizations": 50}
    totals = fit(follow=raster(), **PLAIN).aggregate(located(places(GRID)), **asked)
    flat = fit(flat_samples(VEIN.samples()), **PLAIN)
    same(
        totals.local_mean, flat.aggregate(located(by_hand(places(GRID))), **asked).local_mean, 1e-7
    )


def test_a_covariate_named_z_stays_the_true_height():
    samples = VEIN.samples()
    samples = samples.assign(Au=samples.Au + samples.z / 20, level=samples.z.variable)
    by_axis = fit(samples, covariates=["z"], follow="intercepts", **PLAIN).predict(GRID)
    by_column = fit(samples, covariates=["level"], follow="intercepts", **PLAIN)
    same(by_axis.local_mean, by_column.predict(GRID.assign(level=GRID.z)).local_mean, 1e-8)


def test_heights_in_feet_change_nothing():
    samples = VEIN.samples()
    samples.x.attrs["units"] = samples.y.attrs["units"] = "m"
    in_feet = samples.assign_coords(z=("sample", samples.z.values / 0.3048, {"units": "ft"}))
    targets = samples.isel(sample=slice(9)).assign_coords(x=samples.x[:9] + 5)
    targets.x.attrs["units"] = targets.z.attrs["units"] = "m"
    first, second = (fit(one, follow="intercepts", **PLAIN) for one in (samples, in_feet))
    close(first.predict(targets).local_mean, second.predict(targets).local_mean, 1e-7)


@pytest.mark.parametrize("surface", ["intercepts", "mesh", "raster", "points"])
def test_each_kind_of_surface_is_saved_for_its_own_domain(surface):
    samples = VEIN.samples()
    samples["lode"] = xr.where(samples.y > 7e6 + 60, "north", "south")
    survey = (
        located(VEIN.placed(np.pad(pattern((14, 10), 14, 0) - 5, ((0, 0), (0, 1)))))
        .to_dataset()
        .drop_vars("v")
    )
    followed = {"mesh": VEIN.mesh(), "raster": raster(), "points": survey}.get(surface, surface)
    fitted = fit(samples, domain="lode", follow={"south": followed}, **PLAIN)
    assert np.abs(fitted.scores["south"].z).max() < 4 < np.abs(fitted.scores["north"].z).min()
    fitted.save("vein.json")
    target = GRID.assign(lode=xr.where(GRID.y > 7e6 + 55, "north", "south"))
    for again in (xmg.MultiGaussian.load("vein.json"), pickle.loads(pickle.dumps(fitted))):
        with quiet():
            same(again.predict(target, block=True), fitted.predict(target, block=True), 0)
        assert "follows" in repr(again)


@pytest.mark.slow
def test_validation_lies_on_the_true_samples_and_a_refit_finds_its_own_intercepts():
    fitted, samples = fit(follow="intercepts", **PLAIN), VEIN.samples()
    summary, refitted = fitted.validate(), fitted.validate(refit=True, folds=8)
    close(summary.z, samples.z)
    assert summary.rmse < refitted.rmse < fit(**PLAIN).validate(folds=8).rmse


def test_several_variables_with_a_blank_follow_it_through_given_steps():
    samples = VEIN.samples()
    samples["Ag"] = (samples.Au + np.sin(samples.x)).where(np.arange(144) > 0)
    options = {"steps": ["nscore", "pca"], "search": xmg.Search(12), **PLAIN}
    with quiet():
        fitted = xmg.MultiGaussian.fit(samples, ["Au", "Ag"], follow="intercepts", **options)
    on_samples = fitted.predict(samples.isel(sample=slice(1, 9))).local_mean
    close(on_samples.sel(variable="Au"), samples.Au[1:9], 1e-6)


def test_a_mesh_that_overturns_or_is_closed_is_refused():
    turn = np.linspace(0, 3 * np.pi, 60)
    profile = np.column_stack([100 * np.cos(turn), 10 * turn + 30 * np.sin(2 * turn)])
    vertices = np.array([(x, y, z) for x, z in profile for y in (0, 300)]) + np.array(
        [5e5, 7e6, 300]
    )
    for mesh in (
        Mesh(vertices, VEIN.mesh().faces[VEIN.mesh().faces.max(axis=1) < 120]),
        Mesh(*box((0, 0, 0), (90, 90, 6))),
    ):
        with refused("overturns, or is a closed solid.*one for each limb"):
            fit(follow=mesh)


@pytest.mark.parametrize("same_holes", [True, False])
def test_intercepts_on_two_limbs_are_refused(same_holes):
    lower, holes = drilled(pattern((6, 6), 30, 0), np.arange(4.0))
    upper = lower + np.array([2, 0, 60])
    holes = np.append(holes, holes + (not same_holes) * 100)
    samples = located(np.vstack([lower, upper]), np.arange(288.0), "Au", hole=holes).to_dataset()
    with refused("overturns"):
        fit(samples, follow="intercepts")


def test_what_cannot_be_followed_is_named():
    samples = VEIN.samples()
    for table, follow, message in [
        (samples.drop_vars("hole"), "intercepts", "needs drill holes"),
        (samples.isel(sample=slice(0, None, 6)).drop_vars("z"), "intercepts", "3D"),
        (samples.isel(sample=slice(18)), "intercepts", "too few for a surface"),
        (samples, "middle", 'Give "intercepts"'),
        (samples, {"vein": "intercepts"}, "no domain"),
        (samples, raster().assign_coords(x=raster().x + 1e4), "share coordinates"),
    ]:
        with refused(message):
            fit(table, follow=follow)
    with warned("lie beyond the surface"):
        xmg.MultiGaussian.fit(samples, "Au", follow=raster()[:, :200], **PLAIN)


def test_one_hole_that_meets_the_body_twice_is_warned_of_and_takes_its_longest_intercept():
    samples = VEIN.samples()
    splay = samples.isel(sample=[0, 1]).assign_coords(z=samples.z[:2] + 40)
    with warned("In 1 of 24 holes the body is met more than once"):
        fitted = xmg.MultiGaussian.fit(
            xr.concat([samples, splay], "sample"), "Au", follow="intercepts", **PLAIN
        )
    close(fitted.scores.z[:144], fit(follow="intercepts", **PLAIN).scores.z)
