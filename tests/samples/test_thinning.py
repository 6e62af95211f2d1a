import numpy as np
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from xmg.samples.spacing import rows_along_holes


def drilling(lengths, seed=0):
    """In a random order. The value of a sample is its number down its hole."""
    hole = np.repeat(np.arange(len(lengths)), lengths)
    depth = np.concatenate([np.arange(length, dtype=float) for length in lengths])
    coords = {"x": 50 * hole - depth / 4, "y": 0 * depth, "z": -depth, "hole": hole}
    values = xr.DataArray(depth, {name: ("sample", c) for name, c in coords.items()}, "sample")
    return values[np.random.default_rng(seed).permutation(len(depth))]


@given(lengths=st.lists(st.integers(1, 80), min_size=1, max_size=40), most=st.integers(20, 300))
def test_every_hole_keeps_evenly_spaced_samples(lengths, most):
    values = drilling(lengths)
    kept = values[rows_along_holes(values, most)]
    assert min(most, values.size) - len(lengths) <= kept.size <= most + len(lengths)
    for hole, length in enumerate(lengths):
        depths = np.sort(kept.values[kept.hole == hole])
        gaps = np.diff([-1 - depths[0], *depths, 2 * length - 1 - depths[-1]])
        assert gaps.max() <= length / len(depths) + 2
        assert gaps.min() > 0


def test_the_order_of_the_rows_does_not_matter():
    first, second = (drilling([30, 2, 55, 9], seed) for seed in (1, 2))
    kept = [np.sort(values.x[rows_along_holes(values, 20)]) for values in (first, second)]
    np.testing.assert_array_equal(*kept)


def test_a_great_many_short_holes_are_still_thinned():
    values = drilling([1] * 1000)
    assert values[rows_along_holes(values, 50)].size <= 51
