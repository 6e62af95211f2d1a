import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tests.support import seeds
from xmg.search.tree_kernel import build_tree


@given(seed=seeds, count=st.integers(1, 700), levels=st.sampled_from([1, 3, 10**6]))
def test_each_box_bounds_its_points_and_two_children_lie_apart(seed, count, levels):
    points = np.random.default_rng(seed).integers(levels, size=(count, 3)).astype(float)
    order, starts, boxes = build_tree(points, 8)
    assert sorted(order) == list(range(count))
    leaves = len(starts) - 1
    for box, own in zip(boxes[leaves:], np.split(points[order], starts[1:-1]), strict=True):
        assert len(own) <= 8
        assert (box == [own.min(axis=0), own.max(axis=0)]).all()
    for node in range(1, leaves):
        assert (boxes[2 * node, 1] <= boxes[2 * node + 1, 0]).any()
