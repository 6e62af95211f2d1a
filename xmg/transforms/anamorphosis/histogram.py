"""The distribution of weighted samples, some of which may lie below a detection limit."""

from typing import NamedTuple

import numpy as np

from xmg.core.checks import Array

_SPIKE_SHARE = 0.05
_SPIKE_COUNT = 5


def is_atom(values: Array, counts: Array, total: int) -> Array:
    """Of sorted, distinct values: those tied too often for rounding, and repeated zeros."""
    spikes = (counts >= _SPIKE_COUNT) & (counts >= _SPIKE_SHARE * total)
    spikes[0] |= values[0] == 0 and counts[0] > 1
    return spikes


def on_atom(values: Array) -> Array:
    """For each sample; NaN is on none."""
    known = values[~np.isnan(values)]
    distinct, counts = np.unique(known, return_counts=True)
    return np.isin(values, distinct[is_atom(distinct, counts, len(known))])


class Masses(NamedTuple):
    """The detected samples, whose weights sum to 1 with the share below them all."""

    values: Array
    weights: Array
    undetected: float = 0.0
    limit: float = np.nan  # that share lies below this

    @classmethod
    def of(cls, values: Array, weights: Array, below: Array | None) -> "Masses":
        """Kaplan and Meier's: a limit's weight goes to all that lies below it, in proportion."""
        kept = weights > 0
        values, weights = values[kept], weights[kept] / weights.sum()
        if below is None or not below[kept].any():
            return cls(values, weights)
        order = np.lexsort((weights, ~below[kept], values))
        values, weights, below = values[order], weights[order], below[kept][order]
        first = int(np.argmin(below))  # the lowest detected value
        so_far = np.cumsum(weights)
        passed = below & (np.arange(len(values)) > first)
        growth = np.ones(len(values))
        growth[passed] = so_far[passed] / (so_far - weights)[passed]
        weights = weights * np.cumprod(growth[::-1])[::-1]
        limit = values[first - 1] if first else np.nan
        return cls(values[~below], weights[~below], float(weights[:first].sum()), float(limit))
