"""The plain arrays that the compiled search works on."""

from typing import NamedTuple

import numpy as np

from xmg.compute.simd import LANES, aligned
from xmg.core.checks import Array

# One lane an octant. Row b is 0 where b has that bit, and otherwise NaN, which fails every test.
LANE_MASKS = np.where(np.arange(256)[:, None] >> np.arange(8) & 1, 0.0, np.nan)


class Rules(NamedTuple):
    most: int
    radius: float
    per_octant: int  # 0 for no limit
    per_hole: int  # 0 for no limit
    tie: float  # distances closer than this are equal
    level: float  # map coordinates closer than this are equal


class Tree(NamedTuple):
    points: Array
    starts: Array
    boxes: Array
    rank: Array  # the sample's canonical number, which settles ties
    hole: Array
    group: Array  # a cell may bar a range of groups


class Scratch(NamedTuple):
    member: Array  # candidates, as rows of the tree
    near: Array  # their six coordinates and their group, (7, n)
    squared: Array
    short: Array  # the shortlist, as numbers of candidates
    draft: Array  # a longer one, from which it is taken
    distance: Array
    octant: Array
    hole: Array
    bucket: Array
    order: Array
    taken: Array
    in_hole: Array
    in_octant: Array
    stack: Array
    box: Array
    radius: Array
    safe: Array
    limit: Array
    need: Array
    best: Array  # the LANES least squared distances in each octant, or else in each hole


def scratch_for(count: int, holes: int) -> Scratch:
    size = count + LANES
    integers = ("member", "short", "draft", "octant", "hole", "bucket", "order", "taken", "in_hole")
    return Scratch(
        **{name: np.zeros(size, np.int64) for name in integers},
        **{name: np.zeros(8) for name in ("radius", "safe", "limit", "need")},
        near=np.zeros((7, size)),
        squared=np.zeros(size),
        distance=np.zeros(size),
        in_octant=np.zeros(8, np.int64),
        stack=np.zeros(128, np.int64),
        box=np.zeros(12),
        best=aligned(max(holes, 8) * LANES),
    )
