"""The distributions of zones' means and totals, against closed forms, exact draws and a truth."""

import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xmg
from tests import oracles, zone_studies
from tests.support import close, gaussian_field, located, places, quiet, seeds
from tests.veins import Vein
from tests.zone_studies import CASES, GRID, SIGMA, ZONES
from xmg.resources.centring import Draws

KNOWN = CASES["a known mean"]


@pytest.mark.parametrize("name", list(CASES)[:4])
@pytest.mark.slow
def test_means_and_spreads_are_the_exact_ones(name):
    errors = CASES[name].errors()
    close(errors["mean"], 0, 0.05)
    close(errors["sd"], 0, 0.05)


@pytest.mark.slow
def test_so_are_those_of_blocks():
    errors = KNOWN.errors(block=True)
    close(errors["mean"], 0, 0.05)
    close(errors["sd"], 0, 0.05)


@pytest.mark.slow
def test_quantiles_chances_and_totals_above_a_cutoff_are_those_of_exact_joint_draws():
    samples, scores = KNOWN.data()
    means, matrix = oracles.posterior(places(samples), scores, places(GRID), KNOWN.model)
    noise = np.random.default_rng(0).normal(size=(len(means), 4000))
    values = np.exp(SIGMA * (means[:, None] + np.linalg.cholesky(matrix) @ noise))
    zones = {name: ZONES[name] for name in ("small", "large", "nested")}
    weights = 100 * np.array([xmg.inside(zone, GRID).values.ravel() for zone in zones.values()])
    mean = weights @ values / weights.sum(axis=1, keepdims=True)
    levels, cutoff = np.array([0.1, 0.5, 0.9]), float(np.median(mean[1]))
    asked = {"quantiles": levels, "cutoffs": [cutoff], "within": [0.1], "realizations": 1000}
    result = KNOWN.fitted().aggregate(GRID, zones, **asked).compute().isel(cutoff=0, within=0)

    close(result.prob_above, (mean > cutoff).mean(axis=1), 0.04)
    close(
        result.prob_within, (abs(mean / result.local_mean.values[:, None] - 1) < 0.1).mean(1), 0.04
    )
    for name, exact in {
        "local_quantile": mean,
        "metal_quantile": weights @ values,
        "tonnage_above_quantile": weights[1:] @ (values > cutoff),
        "metal_above_cutoff_quantile": weights[1:] @ (values * (values > cutoff)),
    }.items():
        below = exact < result[name].values[:, -len(exact) :, None]
        close(below.mean(axis=2).T - levels, 0, 0.04)


@pytest.mark.slow
def test_the_monte_carlo_errors_are_the_spread_between_seeds():
    fitted, zones = KNOWN.fitted(), {"nested": ZONES["nested"], "small": ZONES["small"]}
    cutoff = float(KNOWN.exact(zones)[0][0])
    asked = {"quantiles": [0.1, 0.9], "cutoffs": [cutoff], "realizations": 100}
    runs = [fitted.aggregate(GRID, zones, seed=seed, **asked).compute() for seed in range(40)]
    runs = xr.concat(runs, "seed")
    close(runs.local_mean.std("seed"), 0)
    for name, error in [
        ("local_variance", "variance_error"),
        ("local_quantile", "quantile_error"),
        ("prob_above", "probability_error"),
    ]:
        ratios = runs[name].std("seed") / runs[error].mean("seed")
        assert ((ratios > 0.65) & (ratios < 1.4)).all()


@pytest.mark.slow
def test_intervals_of_a_fitted_model_hold_the_true_means_of_parcels():
    held = [zone_studies.parcels_held(seed)[:-1] for seed in range(10)]
    assert np.size(held) == 200
    assert 0.85 <= np.mean(held) <= 0.95


def two_metals(**options):
    sill = np.array([[1, 0.6], [0.6, 1]])
    model = xmg.Model([xmg.Spherical(0.8 * sill, 120)], 0.2 * sill)
    samples, scores = gaussian_field(model, 70, 0, side=300.0)
    gold = np.exp(scores[:, 1])
    gold[::3] = np.nan if options.pop("gaps", False) else gold[::3]
    samples = samples.assign(Cu=("sample", np.exp(0.6 * scores[:, 0])), Au=("sample", gold))
    with quiet():
        return xmg.MultiGaussian.fit(samples, ["Cu", "Au"], **options)


def one_metal(change=lambda values: values, **options):
    samples = KNOWN._replace(samples=100).data()[0]
    samples = samples.assign(v=change(samples.v), error=0.3 * samples.v)
    with quiet():
        return xmg.MultiGaussian.fit(samples, "v", **options)


_SILL = np.array([[1, 0.6], [0.6, 1]])
_INTRINSIC = xmg.Model([xmg.Spherical(0.8 * _SILL, 120)], 0.2 * _SILL)
FITS = {
    "heavy tails": one_metal,
    "zeros": lambda: one_metal(lambda values: (values - 0.8).clip(0)),
    "errors": lambda: one_metal(error="error", model=KNOWN.model),
    "factors": lambda: two_metals(heavy_tails=False),
    "cokriging": lambda: two_metals(gaps=True, model=_INTRINSIC, steps=["nscore"]),
    "one structure, one mean": lambda: two_metals(
        model=_INTRINSIC, steps=["nscore"], method="universal"
    ),
    "a dropped factor": lambda: two_metals(steps=["nscore", ("pca", {"factors": 1})]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_a_zone_of_one_cell_has_the_distribution_that_predict_gives(name):
    """The quantiles and the chances owe nothing to the variance, which is exact by design."""
    fitted, cells = FITS[name](), xmg.grid(x=(3, 50, 30), y=(3, 120, 30))
    cells["number"] = ("y", "x"), np.arange(9).reshape(3, 3)
    for block in (None, True):
        asked = {"cutoffs": [0.5, 1, 2], "block": block}
        if isinstance(fitted.transform, xmg.Chain):
            asked["cutoff_on"] = {"Cu": 1, "Au": 0.5}
        post = fitted.predict(cells, **asked).stack(cell=["y", "x"]).compute()
        zones = fitted.aggregate(cells, "number", realizations=4000, **asked).compute()
        close(zones.local_mean, post.local_mean, 0, 1e-9)
        close(zones.prob_above, post.prob_above, 0.03)
        close(zones.local_variance**0.5, post.local_variance**0.5, 0, 0.03)


@pytest.mark.slow
def test_the_spread_of_a_zone_is_that_of_stored_realizations():
    fitted, zones = FITS["cokriging"](), {"nested": ZONES["nested"]}
    drawn = fitted.simulate(GRID, realizations=1000, seed=1, mask=zones["nested"]).compute()
    means = drawn.weighted(drawn.share).mean(["x", "y"])
    result = fitted.aggregate(GRID, zones, realizations=1000, cutoff_on={"Cu": 1, "Au": 1})
    spreads = [*means.std("realization"), means.sum("variable").std()]
    close(result.local_variance.squeeze() ** 0.5, spreads, 0, 0.1)


def test_a_zone_that_is_dry_is_not_above_zero():
    wet = np.random.default_rng(0).lognormal(size=60) * (np.arange(60) % 10 > 6)
    points = np.column_stack([np.arange(60) % 10 * 30.0, np.arange(60) // 10 * 50.0])
    with quiet():
        fitted = xmg.MultiGaussian.fit(located(points, wet).to_dataset(), "v", model=KNOWN.model)
    dry = fitted.aggregate(GRID, shapely.box(50, 90, 70, 110), quantiles=[0.05], cutoffs=[0])
    assert dry.local_quantile == 0
    assert 0 < dry.prob_above < 0.5


@pytest.mark.slow
def test_a_thin_vein_as_a_zone_has_its_own_grade():
    vein = Vein(35)
    samples = np.exp(vein.samples()).to_dataset()
    with quiet():  # about variograms across it
        fitted = xmg.MultiGaussian.fit(samples, "Au", model=vein.model, weights=None)
    asked = {"cutoffs": [1], "block": True}
    expected = xmg.grade_tonnage(fitted.predict(vein.grid(10), mask=vein.solid, **asked)).compute()
    with quiet():  # about whole blocks, of which it has none
        for by, mask in ((vein.solid, None), (vein.solid, vein.solid), (..., vein.solid)):
            totals = fitted.aggregate(
                vein.grid(10), by, mask=mask, realizations=2, **asked
            ).compute()
            close(totals.metal_above_cutoff[:, 0], expected.metal, 0, 1e-6)
            close(totals.tonnage_above[:, 0], expected.tonnage, 0, 1e-6)


@given(seeds, st.floats(0.7, 1.3), st.sampled_from([np.inf, 40.0]))
def test_centring_keeps_draws_in_order_and_on_or_within_their_bounds(seed, ratio, high):
    values = np.sort(np.random.default_rng(seed).lognormal(0, 0.6, size=200).clip(0.5, high))
    expected = np.array(ratio * values.mean())
    moved, weights = Draws.centred(values, expected, 0.5, high)
    assert (np.diff(moved) >= 0).all() and moved.max() <= high
    assert (moved == 0.5).sum() == (values == 0.5).sum()
    close([weights.sum(), weights @ moved], [1, expected], 0, 0.03)
