import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings

import xmg
from tests import oracles
from tests.support import close, places, quiet, refused, scattered, seeds, warned


def gaussian_field(model, count, ndim, seed):
    points = scattered(count, ndim, seed, 1000)
    covariance = oracles.covariance(model, places(points), places(points))
    return points.copy(data=np.linalg.cholesky(covariance) @ points.values)


@pytest.mark.parametrize("azimuth", [20, 75, 140])
@pytest.mark.slow
def test_a_known_anisotropy_is_recovered(azimuth):
    values = gaussian_field(
        xmg.Model([xmg.Spherical(0.95, (120, 50), azimuth)], 0.05), 3000, 2, azimuth
    )
    (found,) = xmg.fit_model(
        xmg.variogram(values, directions="auto"), ["spherical"], sill=1
    ).structures
    close(found.angles[0], azimuth, 10)
    close(found.range, (120, 50), 0, 0.25)


@pytest.mark.slow
def test_a_known_anisotropy_is_recovered_from_drill_holes():
    holes = xmg.datasets.drillholes().samples.Ni
    model = xmg.Model([xmg.Spherical(1, (260, 120, 12), 30)])
    factor = np.linalg.cholesky(oracles.covariance(model, places(holes), places(holes)))
    values = holes.copy(data=factor @ np.random.default_rng(0).normal(size=holes.size))
    gamma = xmg.variogram(values, directions="auto")
    (found,) = xmg.fit_model(gamma, ["spherical"], sill=1).structures
    close(found.angles[0], 30, 10)
    close(found.range, (260, 120, 12), 0, 0.25)


def test_a_tilted_ellipsoid_is_recovered_from_its_own_variogram():
    truth = xmg.Model([xmg.Spherical(1.5, (300, 150, 60), (40, -20, 10))], 0.3)
    bearings = [(a, d) for a in range(0, 360, 45) for d in (0, -40)] + [(0, -90)]
    distance = np.linspace(10, 350, 15) * np.ones((len(bearings), 1))
    gamma = xr.Dataset(
        {
            "semivariance": (
                ("direction", "lag"),
                [truth.semivariance(distance[0], *b) for b in bearings],
            )
        },
        {
            name: ("direction", column)
            for name, column in zip(("azimuth", "dip"), np.transpose(bearings))
        },
    )
    gamma = gamma.assign(
        distance=gamma.semivariance.copy(data=distance), pairs=gamma.semivariance * 0 + 1e4
    )
    found = xmg.fit_model(gamma, ["spherical"])
    for bearing in [(10, -15), (100, 30), (250, -60)]:
        close(
            found.semivariance(distance[0], *bearing),
            truth.semivariance(distance[0], *bearing),
            1e-3,
        )


@settings(max_examples=10)
@given(seeds)
def test_a_coregionalization_is_always_valid(seed):
    first = scattered(80, seed=seed)
    values = xr.Dataset(
        {"a": first + first.x / 30, "b": 1e3 * (first**2).where(first.y < 70), "c": -first}
    )
    with quiet():
        model = xmg.fit_model(xmg.variogram(values), sill=[1, 2, 3] if seed % 2 else None)
    scale = np.sqrt(np.outer(*[np.diag(model.sill)] * 2))
    for sill in (model.nugget, *(structure.sill for structure in model.structures)):
        assert np.linalg.eigvalsh(sill / scale).min() > -1e-12
    if seed % 2:
        close(np.diag(model.sill), [1, 2, 3])


def test_a_coregionalization_has_the_datas_correlation():
    model = xmg.Model([xmg.Spherical(0.8, 120)], 0.2)
    first = gaussian_field(model, 1200, 2, 0)
    noise = np.random.default_rng(9).normal(size=1200)
    other = np.linalg.cholesky(oracles.covariance(model, places(first), places(first))) @ noise
    found = xmg.fit_model(xmg.variogram(xr.Dataset({"a": first, "b": -0.6 * first + 0.8 * other})))
    close(found.sill, np.cov(first, -0.6 * first + 0.8 * other), 0.15)
    assert found.variables == ("a", "b")


def test_noise_brings_a_warning():
    with warned("no spatial structure"):
        model = xmg.fit_model(xmg.variogram(scattered(500)), sill=1)
    close(model.semivariance(10), 1, 0.1)


def test_bad_requests():
    gamma = xmg.variogram(scattered())
    with refused("Did you mean 'spherical'"):
        xmg.fit_model(gamma, ["sperical"])
    with refused("too few"):
        xmg.fit_model(gamma.isel(lag=[3, 4]))
    with refused("several azimuths"):
        xmg.fit_model(gamma, anisotropy=True)
