import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from scipy import stats
from scipy.spatial.distance import pdist

import xmg
from tests.support import close, located, places, public, refused, scattered, seeds, shared, warned


def pairs_of(values):
    a, b = np.triu_indices(values.sizes["sample"], 1)
    return a, b, places(values)[a] - places(values)[b]


@given(seeds)
def test_cross_variogram_with_gaps_against_all_pairs(seed):
    first = scattered(300, 2 + seed % 2, seed)
    second = (first**2).where(np.random.default_rng(seed).random(300) < 0.6)
    found = xmg.variogram(xr.Dataset({"a": first, "b": second}), lag=9, n_lags=5)
    a, b, lags = pairs_of(first)
    h = np.linalg.norm(lags, axis=1)
    for name, other in (("a", first.values), ("b", second.values)):
        product = (first.values[a] - first.values[b]) * (other[a] - other[b]) / 2
        for k in range(6):
            inside = (np.rint(h / 9) == k) & np.isfinite(product)
            own = found.sel(variable="a", other_variable=name, lag=k)
            assert own.pairs == inside.sum()
            if inside.any():
                close([own.semivariance, own.distance], [product[inside].mean(), h[inside].mean()])


def test_a_direction_with_a_bandwidth():
    values = scattered(200)
    found = xmg.variogram(
        values, edges=[0, 50], directions=[{"azimuth": 60, "tolerance": 20, "bandwidth": 8}]
    )
    east, north, _ = pairs_of(values)[2].T
    turn, h = (np.degrees(np.arctan2(east, north)) - 60 + 90) % 180 - 90, np.hypot(east, north)
    assert (
        found.pairs == ((abs(turn) < 20) & (h < 50) & (abs(h * np.sin(np.radians(turn))) < 8)).sum()
    )


def test_down_the_holes():
    values = xmg.datasets.drillholes().samples.Ni
    found, holes = (
        xmg.variogram(values, directions="downhole").squeeze(),
        values.values.reshape(-1, 25),
    )
    close(found.distance[1:4], [2, 4, 6])
    close(
        found.semivariance[1:4],
        [((holes[:, k:] - holes[:, :-k]) ** 2).mean() / 2 for k in (1, 2, 3)],
    )


def test_oil_sands_match_gamv():
    values = public("data/oilsands/oilsands.dat", missing=-9)[["Bitumen", "Fines"]]
    cone = {"tolerance": 22.5, "bandwidth": 300, "dip_tolerance": 10, "vertical_bandwidth": 5}
    found = xmg.variogram(
        values, lag=200, n_lags=10, directions=[{"azimuth": a, **cone} for a in (35, 125)]
    )
    found = found.sel(variable="Bitumen")
    lines = shared("reference/oilsands/gamv.out").read_text().splitlines()
    expected = np.loadtxt([line for line in lines if "tail" not in line]).reshape(2, 2, 12, 6)[
        :, :, 1:
    ]
    # GAMV works in single precision, which moves a few pairs across the edge of a band.
    close(found.pairs, expected[..., 3], 0, 2e-3)
    close(found.distance, expected[..., 1], 0, 1e-3)
    close(found.semivariance, expected[..., 2], 0, 2e-3)


def test_meuse_matches_gstat():
    gamma = xmg.variogram(np.log(public("data/meuse/meuse.csv").zinc))
    lines = shared("data/meuse/gstat_reference.txt").read_text().splitlines()
    expected = np.loadtxt([line for line in lines if line.endswith(" var1")], usecols=(1, 2, 3))
    close(np.transpose([gamma.pairs, gamma.distance, gamma.semivariance]), expected, 0, 1e-6)
    model = xmg.fit_model(gamma, ["spherical"])
    (structure,) = model.structures
    close(
        [model.nugget, structure.sill, *structure.range], [0.05066243, 0.5906078, 897.0209], 0, 2e-4
    )


def test_bad_input():
    values = scattered()
    with refused("constant"):
        xmg.variogram(0 * values)
    with refused("too few samples"):
        xmg.variogram(values[:2])
    with refused("no pairs.*units of lag"):
        xmg.variogram(values, lag=1e-4, n_lags=5)
    line = located([[k, 2 * k] for k in range(30)], values[:30])
    with warned("one line"), warned("no pairs along azimuth 120"):
        xmg.variogram(line, directions=[27, 120])


@pytest.mark.parametrize("gaussian", [True, False])
def test_the_check_tells_a_gaussian_field_from_a_mosaic(gaussian):
    cells = xmg.grid(x=(70, 0, 1), y=(70, 0, 1))
    field = xmg.simulate(None, cells, xmg.Model([xmg.Spherical(1, 7)]), realizations=1, seed=1)[
        0
    ].values
    if not gaussian:
        field = stats.norm.rvs(size=(14, 14), random_state=0).repeat(5, 0).repeat(5, 1)
    check = xmg.check_gaussian(located(places(cells)[:, :2], field.ravel()), lag=1, n_lags=3).isel(
        lag=[1, 2, 3]
    )
    assert (abs(check.madogram_ratio - 1).max() < 0.03) == gaussian
    assert (abs(check.indicator / check.indicator_gaussian - 1).max() < 0.1) == gaussian


@pytest.mark.parametrize("classes", [4, 15, 90])
def test_one_variable_over_many_leaves_against_all_pairs(classes):
    values, edges = scattered(1500, 3), np.linspace(3, 70, classes + 1)
    distances, squares = pdist(places(values)), pdist(values.values[:, None]) ** 2
    pairs, lengths, sums = (
        np.histogram(distances, edges, weights=w)[0] for w in (None, distances, squares)
    )
    found = xmg.variogram(values, edges=edges)
    close(found.pairs, pairs)
    close([found.distance, found.semivariance], [lengths / pairs, sums / pairs / 2], 1e-8)
