import tomllib

import numpy as np
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

import xmg
from tests import oracles
from tests.support import close, refused

lengths, angles = st.floats(0.01, 1e5), st.floats(-360, 360)
structures = st.builds(
    lambda kind, *arguments: kind(*arguments),
    st.sampled_from([xmg.Spherical, xmg.Exponential, xmg.Gaussian]),
    lengths,
    st.tuples(lengths, lengths, lengths),
    st.tuples(angles, angles, angles),
)
models = st.builds(xmg.Model, st.lists(structures, min_size=1, max_size=3), st.floats(0, 5))


@given(models)
def test_toml_and_gslib_lose_nothing(model):
    assert xmg.Model.from_dict(tomllib.loads(tomli_w.dumps(model.to_dict()))) == model
    assert xmg.Model.from_gslib(model.to_gslib()) == model


@given(models, angles, angles, lengths)
def test_semivariance_follows_the_convention(model, azimuth, dip, distance):
    a, d = np.radians([azimuth, dip])
    lag = distance * np.array([[np.sin(a) * np.cos(d), np.cos(a) * np.cos(d), np.sin(d)]])
    expected = model.sill - oracles.covariance(model, lag, np.zeros((1, 3))).item()
    close(model.semivariance(distance, azimuth, dip), expected, 1e-7 * model.sill)


def test_bad_models():
    with refused("cannot be negative"):
        xmg.Spherical(-1, 10)
    with refused("positive length"):
        xmg.Spherical(1, (10, 0))
    with refused("not positive semi-definite"):
        xmg.Spherical([[1, 2], [2, 1]], 10)
    with refused("Upgrade xmg"):
        xmg.Model.from_dict({"format": 99, "nugget": 1})
    with refused("line 2: type 4"):
        xmg.Model.from_gslib("1 0.1\n4 0.9 0 0 0\n1 1 1")
