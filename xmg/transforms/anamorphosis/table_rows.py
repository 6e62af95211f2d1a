"""The rows of a normal-score table, from the histogram of weighted samples, plain or smoothed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from xmg.core.checks import Array
from xmg.core.quantities import Bounds, Quantity
from xmg.transforms.anamorphosis.blend import BlendBasis
from xmg.transforms.anamorphosis.bounds import GuessedBound, bounds_for, has_true_zero, is_unbounded

_SPIKE_SHARE = 0.05
_SPIKE_COUNT = 5


def is_atom(values: Array, counts: Array, total: int, true_zero: bool = True) -> Array:
    """Of sorted, distinct values: those tied too often for rounding, and repeated zeros."""
    spikes = (counts >= _SPIKE_COUNT) & (counts >= _SPIKE_SHARE * total)
    spikes[0] |= true_zero and values[0] == 0 and counts[0] > 1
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
FAR_END = 30.0  # or one that has no bound, which covariates may take a cell far along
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
        """Likewise; in the logarithm where that was smoothed, unless the limit is negative."""
        z, y, logs = self
        if y[0] <= -_END:
            return self
        beyond = np.linspace(_END + y[0], 0, _TAIL_ROWS)[:-1]
        inner = np.interp(y[0] + 1, y, z)
        tail = z[0] - beyond * (inner - z[0])
        if logs and (limit is None or limit >= 0):
            tail = z[0] * (z[0] / inner) ** beyond
        if limit is not None:
            tail = np.maximum(tail, min(limit, z[0]))
        return Rows(np.append(tail, z), np.append(y[0] - beyond, y), logs)

    def endless(self, side: int) -> "Rows":
        """With one more row, far along the straight tail at that end: -1 or 1."""
        z, y = self.z[::side], self.y[::side]
        far = z[-1] + (z[-1] - z[-2]) * (side * FAR_END - y[-1]) / (y[-1] - y[-2] or np.inf)
        return Rows(np.append(z, far)[::side], np.append(y, side * FAR_END)[::side], self.logs)

    def continued(self, side: int, limit: float | None) -> "Rows":
        """As `endless`, but only as far as the limit."""
        z, y = self.z[::side], self.y[::side]
        if z[-1] == z[-2] or z[-1] == limit or abs(y[-1]) >= FAR_END:
            return self
        z, y, logs = self.endless(side)
        end, inner = (-1, -2) if side > 0 else (0, 1)
        if limit is not None and side * (z[end] - limit) > 0:
            y[end] = y[inner] + (y[end] - y[inner]) * (limit - z[inner]) / (z[end] - z[inner])
            z[end] = limit
        return Rows(z, y, logs)

    def guessed_floor(self) -> list[GuessedBound]:
        """That of 0 under a tail in logarithms, which presses on it from a tenth of its start."""
        z, y, _ = self
        decay = np.log(np.interp(y[0] + 1, y, z) / z[0])
        if abs(y[0]) >= _END or not decay:
            return []
        return [GuessedBound("zmin", 0.0, float(y[0] - np.log(10) / decay), float(y[0]))]

    def guessed(self, option: str, value: float) -> list[GuessedBound]:
        """With the score at which a straight tail reaches it. An atom at that end needs none."""
        z, y, _ = self
        end, side = (0, -1) if option == "zmin" else (-1, 1)
        slope = abs(z[end] - np.interp(y[end] - side, y, z))
        if abs(y[end]) >= _END or not slope:
            return []
        score = y[end] + (value - z[end]) / slope
        return [GuessedBound(option, value, float(score), float(y[end]))]


def smoothed_rows(masses: Masses, true_zero: bool) -> Rows | None:
    """From the lowest sample to the highest. None if there are too few values to smooth.

    Without a `true_zero`, as on a scale of temperature, adding a constant only shifts the rows.
    """
    values, index, counts = np.unique(masses.values, return_inverse=True, return_counts=True)
    probabilities = np.bincount(index, masses.weights)
    spikes = is_atom(values, counts, len(index), true_zero)
    if (~spikes).sum() < _FEWEST:
        return None
    kernels = _Kernels.of(
        values[~spikes], probabilities[~spikes], counts[~spikes].sum(), true_zero and values[0] >= 0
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


class FittedRows(NamedTuple):
    z: Array
    y: Array
    guesses: list[GuessedBound]
    basis: BlendBasis | None = None  # where the scores could be blended


def fitted_rows(
    masses: Masses, smooth: bool, tails: Mapping[str, Any], quantity: Quantity,
    blend: Array | None = None,
) -> FittedRows:  # fmt: skip
    """`tails` holds those options of the table that were given."""
    bounds = bounds_for(quantity, masses.values, tails)
    true_zero = has_true_zero(quantity, bounds)
    rows = smoothed_rows(masses, true_zero) if smooth else None
    if rows is None:
        z, y = table_rows(masses.values, masses.weights, masses.undetected)
        guesses, basis = _guessed_ends(z, y, bounds), None
    else:
        basis = BlendBasis(rows.z, rows.y, true_zero)
        censored = bool(masses.undetected)
        blend = None if censored else blend
        if blend is not None:
            rows = rows._replace(y=basis.scores(blend))
        z, y, guesses, _ = _with_tails(rows, bounds, tails, quantity, censored, blend is not None)
    if not masses.undetected:
        return FittedRows(z, y, guesses, basis)
    # Below the limit, the lower tail takes over.
    z, y = np.append(masses.limit, z), np.append(min(ndtri(masses.undetected), y[0]), y)
    return FittedRows(z, y, [guess for guess in guesses if guess.option != "zmin"])


def _with_tails(
    rows: Rows,
    bounds: Bounds,
    tails: Mapping[str, Any],
    quantity: Quantity,
    censored: bool,
    far: bool,
) -> FittedRows:
    """Where no bound is known, values that are never negative are guessed to stop at 0.

    Likewise, those of CF's unit "1" that never pass 1 are guessed to be fractions. With `far`, a
    tail that no bound stops goes on to `FAR_END`.
    """
    guesses = []
    low, high = bounds
    extended = rows
    if "upper_tail" not in tails:
        if high is None and quantity.units == "1" and rows.z[0] >= 0 and rows.z[-1] <= 1:
            high = 1.0
            guesses += rows.guessed("zmax", high)
        extended = extended.with_upper_tail(high)
        if high == np.inf and (low == -np.inf or tails.get("zmax") is not None):
            extended = extended.endless(1)
        elif far:
            extended = extended.continued(1, high)
        elif extended.z[-2] < extended.z[-1] and abs(rows.y[-1]) < _END:
            guesses.append(
                GuessedBound("zmax", float(extended.z[-1]), _END, float(rows.y[-1]), True)
            )
    if "lower_tail" not in tails and not censored:
        if low is None and rows.z[0] >= 0:
            low = 0.0
            guesses += rows.guessed_floor() if far and rows.logs else rows.guessed("zmin", low)
        extended = extended.with_lower_tail(low)
        if low == -np.inf:
            extended = extended.endless(-1)
        elif far:
            extended = extended.continued(-1, low)
        elif extended.z[0] < extended.z[1] and not 0 <= extended.z[0] < 0.1 * rows.z[0]:
            # One that has all but reached 0, in the logarithm, has nowhere further to go.
            guesses.append(
                GuessedBound("zmin", float(extended.z[0]), -_END, float(rows.y[0]), True)
            )
    return FittedRows(extended.z, extended.y, guesses)


def _guessed_ends(z: Array, y: Array, bounds: Bounds) -> list[GuessedBound]:
    """A table without tails stops at its samples, though nothing else may stop there."""
    ends = [("zmin", bounds.low, 0, 1, -0.5), ("zmax", bounds.high, -1, -2, 0.5)]
    return [
        GuessedBound(option, float(z[end]), float(y[end] + margin), float(y[end]), True)
        for option, bound, end, inner, margin in ends
        if (bound is None or is_unbounded(bound)) and len(z) > 1 and z[end] != z[inner]
    ]


def floor_of_older_table(z: Array, y: Array, quantity: Quantity) -> list[GuessedBound]:
    """Formats 1 and 2 stopped each smoothed table of positive values at 0, and did not say so."""
    first = _TAIL_ROWS - 1
    smoothed = len(z) > _TAIL_ROWS and np.isclose(y[0], -_END) and 0 <= z[0] < z[first]
    if not smoothed or quantity.bounds.low == 0:
        return []
    return Rows(z[first:], y[first:], False).guessed("zmin", 0.0)


_FEW_ROWS = 500  # which are not worth thinning
_CLOSE = 1e-4  # in score, and as a fraction of the value


def telling_rows(scores: Array, values: Array, most: int) -> Array:
    """Each stretch is split at its worst row, until straight lines miss no score and no value."""
    if len(scores) <= min(_FEW_ROWS, most):
        return np.arange(len(scores))
    size = np.abs(values) + 0.01 * np.abs(values).mean()
    kept = np.array([0, len(scores) - 1])
    while len(kept) < most:
        value_gaps = np.abs(np.interp(scores, scores[kept], values[kept]) - values) / size
        score_gaps = np.abs(np.interp(values, values[kept], scores[kept]) - scores)
        gaps = np.maximum(value_gaps, score_gaps)
        gaps[kept] = 0
        worst = np.repeat(np.maximum.reduceat(gaps, kept), np.diff(kept, append=len(gaps)))
        added = np.flatnonzero((gaps == worst) & (gaps > _CLOSE))
        if not added.size:
            break
        kept = np.union1d(kept, added[np.argsort(-gaps[added])][: most - len(kept)])
    return kept
