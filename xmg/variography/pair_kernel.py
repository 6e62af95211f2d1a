"""Compiled sums over pairs of samples. No pair is ever stored."""

import math
from typing import Any, NamedTuple

from xmg.compute.jit import inline, kernel
from xmg.compute.simd import LANES, address, load, splat, store, total, where_at_most
from xmg.core.checks import Array

COPIES = 4  # of each sum, so that neighbouring pairs in one class do not wait on each other
_FEW = 8  # classes; with more, sorting each pair into its own is faster


class Cone(NamedTuple):
    """GAMV's test of direction. A tolerance is held as its cosine."""

    east: float
    north: float
    level: float  # the cosine of the dip
    up: float
    azimuth_tolerance: float
    dip_tolerance: float
    bandwidth: float
    vertical_bandwidth: float


class Lags(NamedTuple):
    edges: Array  # class i is (edges[i], edges[i + 1]]; the last edge is infinite
    bins: Array  # for each bin of distance, a class at or before it
    scale: float
    reach: float


class Work(NamedTuple):
    distance: Array  # to each sample of a leaf; 0 for a pair that is not wanted
    partner: Array
    member: Array


@inline
def _apart(boxes: Array, a: int, b: int) -> float:
    squared = 0.0
    for k in range(3):
        squared += max(boxes[b, 0, k] - boxes[a, 1, k], boxes[a, 0, k] - boxes[b, 1, k], 0.0) ** 2
    return math.sqrt(squared)


@inline
def _inside(cone: Cone, dx: float, dy: float, dz: float, h: float, slack: float) -> bool:
    flat = math.sqrt(dx * dx + dy * dy)
    along, across = dx * cone.east + dy * cone.north, dy * cone.east - dx * cone.north
    signed = flat if along >= 0 else -flat
    return (
        (abs(along) >= flat * cone.azimuth_tolerance - slack)
        & (abs(across) <= cone.bandwidth + slack)
        & (abs(signed * cone.level + dz * cone.up) >= h * cone.dip_tolerance - slack)
        & (abs(dz * cone.level - signed * cone.up) <= cone.vertical_bandwidth + slack)
    )


@inline
def _measure(
    points: Array, i: int, start: int, size: int, lags: Lags, cone: Cone, directed: bool, work: Work
) -> None:
    xyz, n, distance = address(points), points.shape[1], address(work.distance)
    x, y, z, nearest = xyz[i], xyz[n + i], xyz[2 * n + i], lags.edges[0]
    for j in range(size):
        dx, dy, dz = xyz[start + j] - x, xyz[n + start + j] - y, xyz[2 * n + start + j] - z
        h = math.sqrt(dx * dx + dy * dy + dz * dz)
        wanted = (h > nearest) & (h <= lags.reach)
        if directed:
            wanted &= _inside(cone, dx, dy, dz, h, 1e-9 * lags.reach)
        distance[j] = h if wanted else 0.0
    store(distance, size, splat(0.0))


@inline
def _class_of(lags: Lags, h: float) -> int:
    edges, lag_class = address(lags.edges), address(lags.bins)[int(h * lags.scale)]
    while edges[lag_class + 1] < h:
        lag_class += 1
    return lag_class


@inline
def _spanned(boxes: Array, leaf: int, points: Array, i: int, lags: Lags) -> tuple[int, int]:
    """The first class, and one past the last, that sample i can share with a leaf."""
    near = far = 0.0
    for k in range(3):
        below, above = boxes[leaf, 0, k] - points[k, i], points[k, i] - boxes[leaf, 1, k]
        near, far = near + max(below, above, 0.0) ** 2, far + min(below, above) ** 2
    near, far = math.sqrt(near) * (1 - 1e-12), math.sqrt(far) * (1 + 1e-12)
    if near > lags.reach:
        return 0, 0
    return _class_of(lags, near), _class_of(lags, min(far, lags.reach)) + 1


@inline
def _add_by_class(
    values: Array, i: int, start: int, size: int, lags: Lags, span: Any, work: Work, sums: Array
) -> None:
    """For one variable with no gaps: where few classes are spanned, a masked pass for each."""
    distance, data, out, one = address(work.distance), address(values), address(sums), splat(1.0)
    for lag_class in range(span[0], span[1]):
        low, high = splat(address(lags.edges)[lag_class]), splat(address(lags.edges)[lag_class + 1])
        pairs = distances = products = splat(0.0)
        for j in range(0, size, LANES):
            h, step = load(distance, j), load(data, start + j) - splat(data[i])
            inside = where_at_most(h, high, one) - where_at_most(h, low, one)
            pairs, distances = pairs + inside, distances + inside * h
            products += inside * step * step
        for k, lanes in enumerate((pairs, distances, products)):
            out[3 * COPIES * lag_class + k] += total(lanes)


@inline
def _select(size: int, lags: Lags, work: Work) -> int:
    """List the partners that count, with their classes."""
    distance, partner, member = address(work.distance), address(work.partner), address(work.member)
    count = 0
    for j in range(size):
        partner[count] = j
        count += distance[j] > 0
    for p in range(count):
        member[p] = _class_of(lags, distance[partner[p]]) * COPIES + p % COPIES
    return count


@inline
def _add_products(
    values: Array, i: int, start: int, count: int, work: Work, absolute: bool, sums: Array
) -> None:
    distance, partner, member = address(work.distance), address(work.partner), address(work.member)
    (variables, n), data, out = values.shape, address(values), address(sums)
    for a in range(variables):
        for b in range(a + 1):
            first = data[a * n + i]
            second = data[b * n + i]
            base = (a * variables + b) * sums.shape[2]
            for p in range(0 if math.isnan(first + second) else count):
                j = start + partner[p]
                product = (data[a * n + j] - first) * (data[b * n + j] - second)
                if not math.isnan(product):
                    at = 3 * (base + member[p])
                    out[at] += 1
                    out[at + 1] += distance[partner[p]]
                    out[at + 2] += math.sqrt(abs(product)) if absolute else product


@inline
def _add_bearings(points: Array, i: int, start: int, count: int, work: Work, bearings: Any) -> None:
    distance, partner, member = address(work.distance), address(work.partner), address(work.member)
    xyz, n = address(points), points.shape[1]
    for p in range(count):
        j, scale, at = start + partner[p], distance[partner[p]] ** -2, 6 * member[p]
        dx, dy, dz = xyz[j] - xyz[i], xyz[n + j] - xyz[n + i], xyz[2 * n + j] - xyz[2 * n + i]
        for k, product in enumerate((dx * dx, dx * dy, dx * dz, dy * dy, dy * dz, dz * dz)):
            bearings[at + k] += scale * product


@kernel
def sum_pairs(
    points: Array, values: Array, starts: Array, boxes: Array, lags: Lags, cone: Cone,
    directed: bool, absolute: bool, work: Work, sums: Array, bearings: Array,
) -> None:  # fmt: skip
    """Add up count, distance and product in sums[a, b, class and copy], for b <= a.

    Samples lie in leaves. Without `boxes` a sample is paired only within its own leaf.
    `bearings`, unless empty, gets the second moments of the pairs' unit vectors.
    """
    leaves, simple = len(starts) - 1, len(values) == 1 and not (absolute or len(bearings))
    for i in range(values.shape[1]):
        simple &= not math.isnan(values[0, i])
    for leaf in range(leaves):
        for other in range(leaf, leaves if len(boxes) else leaf + 1):
            if len(boxes) and _apart(boxes, leaf, other) > lags.reach:
                continue
            for i in range(starts[leaf], starts[leaf + 1]):
                start = max(starts[other], i + 1)
                size = starts[other + 1] - start
                span = _spanned(boxes, other, points, i, lags) if len(boxes) else (0, _FEW + 1)
                if span[0] == span[1]:
                    continue
                _measure(points, i, start, size, lags, cone, directed, work)
                # A vector must not run past the end of the values.
                if simple and span[1] - span[0] <= _FEW and start + size + LANES <= values.size:
                    _add_by_class(values, i, start, size, lags, span, work, sums)
                    continue
                count = _select(size, lags, work)
                _add_products(values, i, start, count, work, absolute, sums)
                if len(bearings):
                    _add_bearings(points, i, start, count, work, address(bearings))
