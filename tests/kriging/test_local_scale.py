"""The kernel of the local variance, against its plain twin."""

import numpy as np
from hypothesis import given
from scipy.spatial.distance import cdist

import xmg
from tests.support import close, seeds
from xmg.kriging.local_scale import LocalScale

RANGES = np.array([80.0, 40.0, 10.0])


def plain_sums(points, squares, pinned, location):
    """The weights of the 33 nearest samples fall, as a square, to 0 at the last of them."""
    distances = cdist([location / RANGES], points / RANGES)[0]
    nearest = np.argsort(distances)[:33]
    weights = (1 - distances[nearest] / distances[nearest].max()) ** 2
    return weights.sum(), weights @ squares[nearest], pinned[distances < 1e-12].any()


@given(seeds)
def test_nearby_sums_are_those_of_a_full_sort(seed):
    random = np.random.default_rng(seed)
    points = random.uniform(0, 100, (random.integers(2, 80), 3))
    squares, pinned = random.chisquare(1, len(points)), random.random(len(points)) < 0.5
    locations = np.vstack([random.uniform(-20, 120, (5, 3)), points[:2]])
    scale = LocalScale.of(points, xmg.Model([xmg.Spherical(1, RANGES, 90)]), squares, pinned)
    expected = [plain_sums(points, squares, pinned, location) for location in locations]
    close(scale.sums(locations - scale.centre), np.array(expected, float), 1e-9)
