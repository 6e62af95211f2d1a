"""Sums over the pairs of samples in each lag class of one direction."""

from typing import NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.core.jit import plain
from xmg.core.simd import LANES
from xmg.space.samples import resolution
from xmg.space.tree import build_tree
from xmg.variography.directions import Direction
from xmg.variography.pair_kernel import COPIES, Cone, Lags, Work, sum_pairs

_LEAF = 128


class PairSums(NamedTuple):
    """Each of the first three is (variable, variable, class)."""

    pairs: Array
    distances: Array
    products: Array
    bearings: Array  # (class, 6): the upper triangle of the sum of u u^T over unit vectors u


def pair_sums(
    points: Array, values: Array, classes: Array, direction: Direction,
    holes: Array | None = None, absolute: bool = False,
) -> PairSums:  # fmt: skip
    """`classes` holds rows of (low, high], which may overlap. `values` is (sample, variable)."""
    slack = 2 * resolution(points)
    points = points - points.min(axis=0)
    if direction.kind == "downhole" and holes is not None:
        order = np.argsort(holes, kind="stable")
        starts = np.append(np.unique(holes[order], return_index=True)[1], len(order))
        boxes = np.empty((0, 2, 3))
    else:
        order, starts, boxes = build_tree(points, _LEAF)
        boxes = boxes[len(starts) - 1 :]
    # The kernel fills classes that do not overlap; those asked for are sums of them.
    edges = np.unique(classes)
    scale = 4096 / (edges[-1] + slack)
    bins = np.searchsorted(((edges + slack) * scale).astype(int), np.arange(4098)) - 1
    lags = Lags(np.append(edges + slack, np.inf), np.maximum(bins, 0), scale, edges[-1] + slack)
    size = np.diff(starts).max() + LANES
    count = values.shape[1]
    slots = len(edges) * COPIES
    sums = np.zeros((count, count, slots, 3))
    bearings = np.zeros((0 if direction.kind == "omni" else slots, 6))
    sum_pairs(
        plain(points[order].T), plain(values[order].T), plain(starts, np.int64), plain(boxes), lags,
        _cone(direction), direction.kind == "cone", absolute,
        Work(np.zeros(size), *np.zeros((2, size), np.int64)), sums, bearings,
    )  # fmt: skip
    member = (
        ((edges >= classes[:, :1]) & (edges < classes[:, 1:])).repeat(COPIES, axis=1).astype(float)
    )
    sums += np.tril(np.ones((count, count)), -1).T[..., None, None] * sums.swapaxes(0, 1)
    pairs, distances, products = np.moveaxis(member @ sums, -1, 0)
    return PairSums(pairs, distances, products, member[:, : len(bearings)] @ bearings)


def _cone(direction: Direction) -> Cone:
    azimuth, dip = np.radians([direction.azimuth, direction.dip])
    tolerances = np.radians(np.minimum([direction.tolerance, direction.dip_tolerance], 90))
    bands = direction.bandwidth, direction.vertical_bandwidth
    parts = np.sin(azimuth), np.cos(azimuth), np.cos(dip), np.sin(dip), *np.cos(tolerances), *bands
    return Cone(*map(float, parts))
