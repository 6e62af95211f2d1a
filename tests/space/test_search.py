import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xmg
from tests import oracles
from tests.support import refused, seeds
from xmg.samples.duplicates import resolution
from xmg.samples.sample_set import canonical_order
from xmg.search.finder import NeighbourFinder
from xmg.space.anisotropy import scaling


@settings(max_examples=600)
@given(
    seed=seeds,
    most=st.sampled_from([1, 5, 8, 24, None]),
    radius=st.sampled_from([None, 3.0, 9.0]),
    per_octant=st.sampled_from([None, 1, 3, 8, 20]),
    per_hole=st.sampled_from([None, None, 1, 2, 7, 8]),
    flat=st.booleans(),
    lattice=st.booleans(),
)
@pytest.mark.slow
def test_neighbours_are_those_of_a_full_sort(
    seed, most, radius, per_octant, per_hole, flat, lattice
):
    random = np.random.default_rng(seed)
    points = random.uniform(0, 1, (random.integers(1, 250), 3)) ** 2 * [20, 20, 8 * (not flat)]
    cells = random.uniform(-2, 12, (60, 3)) * [1, 1, not flat]
    shape, angles = np.array([1, 0.6, 0.3]), random.uniform(-90, 90, 3)
    if lattice:  # many equal distances, and samples on the edges of octants
        points, cells, shape, angles = (
            np.unique(points.round(), axis=0),
            cells.round(),
            np.ones(3),
            (0, 0, 0),
        )
    points, holes = points[canonical_order(points)], random.integers(0, 12, len(points))
    lengths = shape * (radius or 1)
    search = xmg.Search(most, 0, radius and lengths, angles, per_octant, per_hole)
    fine = max(resolution(points), 1e-10)
    found, counts = NeighbourFinder(points, search, scaling(lengths, angles), fine, holes).find(
        cells
    )
    for cell, listed, count in zip(cells, found, counts):
        expected = oracles.neighbours(points, cell, search, lengths, angles, holes)
        assert sorted(listed[:count]) == sorted(expected)


@pytest.mark.parametrize(
    "options",
    [
        {"max_samples": 0},
        {"max_samples": 10**6},
        {"min_samples": 50},
        {"radius": -1},
        {"angles": (1, 2)},
    ],
)
def test_bad_searches(options):
    with refused(next(iter(options))):
        xmg.Search(**options)
