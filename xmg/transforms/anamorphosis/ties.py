"""Spreads tied values over their flat stretch of a table."""

import numpy as np
from scipy.spatial import cKDTree

from xmg.core.checks import Array
from xmg.core.errors import InputError, Option
from xmg.samples.duplicates import resolution
from xmg.samples.sample_set import canonical_order

RULES = ("middle", "random", "spatial")
_NEARBY = 16


def tie_order(scores: Array, rule: str, seed: int, coordinates: Array | None) -> Array:
    """For each sample, a rank among its equals.

    With `coordinates` the order of rows plays no part.
    """
    order = np.arange(len(scores)) if coordinates is None else canonical_order(coordinates)
    chance = np.empty(len(scores))
    chance[order] = np.random.default_rng(seed).random(len(scores))
    if rule == "random":
        return chance
    if coordinates is None:
        raise InputError(
            Option("ties", "spatial"),
            " needs samples with coordinates x and y, loaded in memory. Use ",
            Option("ties", "random"),
            ' or "middle" for other values.',
        )
    tree = cKDTree(coordinates - coordinates.min(axis=0))
    distance, near = tree.query(tree.data, np.arange(min(2 * _NEARBY, len(scores))) + 1)
    # Weights fall to 0 at the last neighbour, so a tie for that place has no effect.
    weights = np.maximum(1 - distance / (distance[:, -1:] + resolution(coordinates)), 0) ** 2
    nearby = (weights * scores[near]).sum(axis=1) / weights.sum(axis=1)
    ranks = np.empty(len(scores))
    ranks[np.lexsort((chance, nearby.round(6)))] = np.arange(len(scores))
    return ranks


def spread_ties(y: Array, first: Array, last: Array, order: Array) -> Array:
    """Scores for values that equal rows `first` to `last` of the table, evenly over those rows."""
    sequence = np.lexsort((order, first))
    _, starts, counts = np.unique(first[sequence], return_index=True, return_counts=True)
    fraction = np.empty(len(first))
    fraction[sequence] = (np.arange(len(first)) - starts.repeat(counts) + 0.5) / counts.repeat(
        counts
    )
    rows = np.clip(first + fraction * (last - first + 1) - 0.5, first, last)
    return np.interp(rows, np.arange(len(y)), y)
