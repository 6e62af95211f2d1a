"""The rows of a normal-score table, from the histogram of weighted samples, plain or smoothed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from xmg.core.checks import Array, number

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


_WIDTH = 1.06  # Silverman's
_KNOTS = 120  # at even steps of score, and as many again of value
_TAIL_ROWS = 16
_END = 7.0  # the score at which a tail ends
_FEWEST = 5  # distinct values that can be smoothed


class Rows(NamedTuple):
    z: Array
    y: Array
    logs: bool  # whether the logarithms were smoothed

    def with_upper_tail(self, limit: float | None) -> "Rows":
        """Straight on, at the slope of the last unit of score."""
        z, y, logs = self
        if y[-1] >= _END:
            return self
        beyond = np.linspace(0, _END - y[-1], _TAIL_ROWS)[1:]
        tail = z[-1] + beyond * (z[-1] - np.interp(y[-1] - 1, y, z))
        if limit is not None:
            tail = np.minimum(tail, max(limit, z[-1]))
        return Rows(np.append(z, tail), np.append(y, y[-1] + beyond), logs)

    def with_lower_tail(self, limit: float | None) -> "Rows":
        """Likewise, in the logarithm where that was smoothed. Positive data stay so."""
        z, y, logs = self
        if y[0] <= -_END:
            return self
        beyond = np.linspace(_END + y[0], 0, _TAIL_ROWS)[:-1]
        inner = np.interp(y[0] + 1, y, z)
        tail = z[0] * (z[0] / inner) ** beyond if logs else z[0] - beyond * (inner - z[0])
        if limit is None and z[0] >= 0:
            limit = 0.0
        if limit is not None:
            tail = np.maximum(tail, min(limit, z[0]))
        return Rows(np.append(tail, z), np.append(y[0] - beyond, y), logs)


def smoothed_rows(masses: Masses) -> Rows | None:
    """From the lowest sample to the highest. None if there are too few values to smooth."""
    values, index, counts = np.unique(masses.values, return_inverse=True, return_counts=True)
    probabilities = np.bincount(index, masses.weights)
    spikes = is_atom(values, counts, len(index))
    if (~spikes).sum() < _FEWEST:
        return None
    kernels = _Kernels.of(
        values[~spikes], probabilities[~spikes], counts[~spikes].sum(), values[0] >= 0
    )
    knots = np.setdiff1d(kernels.knots(), values[spikes])
    anchored = spikes.any() or masses.undetected  # the scores at a spike's ends are not to move
    if anchored and kernels.logs:  # so each kernel has to keep its sample's mean
        kernels = kernels._replace(centres=kernels.centres - kernels.width**2 / 2)
    z = np.sort(np.concatenate([knots, values[spikes], values[spikes]]))

    # A spike has two rows: one before its share, and one after it.
    steps = np.zeros(len(z))
    steps[np.searchsorted(z, values[spikes]) + 1] = probabilities[spikes]
    smooth = kernels.distribution(z)
    smooth[spikes[0] & (z == values[0])] = 0
    smooth[spikes[-1] & (z == values[-1])] = kernels.weights.sum()
    under = masses.undetected + np.cumsum(steps) + smooth
    y = np.maximum.accumulate(np.where(under > 1 - 1e-12, _END, ndtri(under)).clip(-_END, _END))
    if not anchored:  # smoothing has narrowed the samples' scores
        scores = np.interp(values, z, y)
        mean = np.average(scores, weights=probabilities)
        y = (y - mean) / np.sqrt(np.average((scores - mean) ** 2, weights=probabilities))
    return Rows(z, y, kernels.logs and z[0] > 0)


class _Kernels(NamedTuple):
    ends: tuple[float, float]  # the lowest and the highest value
    centres: Array
    weights: Array
    width: float
    logs: bool

    @classmethod
    def of(cls, values: Array, weights: Array, count: int, positive: bool) -> "_Kernels":
        logs = positive and values[0] > 0 and _is_skewed(values, weights)
        centres = np.log(values) if logs else values
        width = _WIDTH * _spread(centres, weights) * count**-0.2
        # Samples far closer together than the width act as one.
        group = np.unique(np.floor((centres - centres[0]) / width * 50), return_inverse=True)[1]
        sums = np.bincount(group, weights)
        merged = np.bincount(group, weights * centres) / sums
        return cls((values[0], values[-1]), merged, sums, width, bool(logs))

    def knots(self) -> Array:
        scores = ndtri(_midpoints(self.weights))
        by_score = np.interp(np.linspace(scores[0], scores[-1], _KNOTS), scores, self.centres)
        by_value = np.linspace(self.centres[0], self.centres[-1], _KNOTS)
        inner = np.append(by_score[1:-1], by_value[1:-1])
        return np.append(self.ends, np.clip(np.exp(inner) if self.logs else inner, *self.ends))

    def distribution(self, z: Array) -> Array:
        at = np.log(np.maximum(z, 1e-300)) if self.logs else z
        return (ndtr((at[:, None] - self.centres) / self.width) * self.weights).sum(axis=1)


def _midpoints(weights: Array) -> Array:
    return np.clip((np.cumsum(weights) - weights / 2) / weights.sum(), 1e-12, 1 - 1e-12)


def _moment(values: Array, weights: Array, order: int) -> float:
    centred = values - np.average(values, weights=weights)
    return float(np.average(centred**order, weights=weights))


def _is_skewed(values: Array, weights: Array) -> bool:
    """Whether the logarithms are more symmetric."""
    plain, logs = (
        _moment(scaled, weights, 3) / _moment(scaled, weights, 2) ** 1.5
        for scaled in (values / values[-1], np.log(values))
    )
    return abs(logs) < plain


def _spread(values: Array, weights: Array) -> float:
    sd = _moment(values, weights, 2) ** 0.5
    low, high = np.interp([0.25, 0.75], _midpoints(weights), values)
    return float(min(sd, (high - low) / 1.34) or sd)


def table_rows(values: Array, weights: Array, undetected: float = 0.0) -> tuple[Array, Array]:
    """Sorted values, and the scores of the midpoints of their cumulative weights.

    Tied values share their weight equally, so that their order has no say. `undetected` is the
    share of the whole that lies below all the values.
    """
    values, weights = values[weights > 0], weights[weights > 0]
    order = np.lexsort((weights, values))
    z = values[order]
    weights = weights[order] / weights.sum() * (1 - undetected)
    _, starts, counts = np.unique(z, return_index=True, return_counts=True)
    weights = (np.add.reduceat(weights, starts) / counts).repeat(counts)
    under = undetected + np.cumsum(weights) - weights / 2
    over = np.cumsum(weights[::-1])[::-1] - weights / 2
    y = np.where(under < over, 1, -1) * ndtri(np.minimum(under, over)) + 0.0
    return z, np.maximum.accumulate(y)


def fitted_rows(masses: Masses, smooth: bool, tails: Mapping[str, Any]) -> tuple[Array, Array]:
    """`tails` holds those options of the table that were given."""
    rows = smoothed_rows(masses) if smooth else None
    if rows is None:
        z, y = table_rows(masses.values, masses.weights, masses.undetected)
    else:
        zmin, zmax = (tails.get(key) for key in ("zmin", "zmax"))
        if "upper_tail" not in tails:
            rows = rows.with_upper_tail(None if zmax is None else number(zmax, "zmax"))
        if "lower_tail" not in tails and not masses.undetected:
            rows = rows.with_lower_tail(None if zmin is None else number(zmin, "zmin"))
        z, y, _ = rows
    if masses.undetected:  # below the limit, the lower tail takes over
        return np.append(masses.limit, z), np.append(min(ndtri(masses.undetected), y[0]), y)
    return z, y
