"""The distribution of a block's mean value, from three numbers about its scores.

With u standard normal, g(u) is a block's value. It rises, and is as smooth as sqrt(v) / s allows.
`ways` is a surface and the pieces of a table.

Those are the kriged mean m and variance s^2 of the block's mean score, and the dispersion D^2 of
the scores within it. The value is taken to be the mean of a score N(m + s U, D^2), for a normal U.
"""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from xmg.compute.jit import inline, kernel, plain, routine
from xmg.compute.normal_kernel import below, density
from xmg.compute.simd import address
from xmg.core.checks import Array
from xmg.post.kriged import clean_variances
from xmg.post.univariate.conditional import ConditionalDistribution
from xmg.post.univariate.exact_kernel import NODES, WEIGHTS, integrate
from xmg.post.univariate.moment_table_kernel import SPAN, channel, holds, locate
from xmg.transforms.anamorphosis.lookup_kernel import evaluate, value_at
from xmg.transforms.contract import score_at

FAR = 8.0  # standard deviations, beyond which a probability counts as 0


@routine
def _mean(ways: Any, m: float, s: float, v: float, u: float) -> float:
    tabulated, pieces = ways
    score = m + s * u
    near = min(max(score, 0.001 - SPAN), SPAN - 0.001)  # so far out there is next to no mass
    if abs(m) < SPAN - 2 and holds(tabulated, near, v):
        at, band, powers = locate(tabulated, near, v)
        return channel(address(tabulated.terms), at, band, powers)
    centre = value_at(pieces.curve, score)
    if v <= 0:
        return centre
    return centre + integrate(pieces, score, math.sqrt(v), -pieces.reach, centre)[0]


@inline
def _smoothness(s: float, v: float) -> float:
    """The distance in u over which g can bend, within limits that bound the work."""
    return min(max(math.sqrt(v / (v + s * s + 1e-300)), 0.02), 1.0)


@inline
def _narrowed(
    low: float, high: float, under: float, over: float, side: int, x: float, misfit: float
) -> tuple[float, float, float, float, int]:
    """A bracket with x as one end. Illinois' rule halves the value at an end that stays twice."""
    if misfit > 0:
        return low, x, under / (2 if side > 0 else 1), misfit, 1
    return x, high, misfit, over / (2 if side < 0 else 1), -1


@kernel
def _root(ways: Any, m: float, s: float, v: float, value: float) -> float:
    """The u above which g exceeds the value, by false position."""
    low = high = 0.0
    under = over = _mean(ways, m, s, v, 0.0) - value
    while over <= 0:
        if high >= FAR:
            return math.inf
        low, under, high = high, over, high + 2
        over = _mean(ways, m, s, v, high) - value
    while under > 0:
        if low <= -FAR:
            return -math.inf
        high, over, low = low, under, low - 2
        under = _mean(ways, m, s, v, low) - value
    u, side = math.inf, 0
    for step in range(60):
        last = u
        flat = under == 0 or step % 8 == 7
        u = (low + high) / 2 if flat else (low * over - high * under) / (over - under)
        if abs(u - last) < 1e-9 or high - low < 1e-9:
            break
        misfit = _mean(ways, m, s, v, u) - value
        low, high, under, over, side = _narrowed(low, high, under, over, side, u, misfit)
    return u


@kernel
def roots(ways: Any, cells: Array, values: Array, out: Array) -> None:
    """For cells of (m, s, v)."""
    for i in range(len(cells)):
        out[i] = _root(ways, cells[i, 0], cells[i, 1], cells[i, 2], values[i])


@kernel
def values_at(ways: Any, cells: Array, u: float, out: Array) -> None:
    for i in range(len(cells)):
        out[i] = _mean(ways, cells[i, 0], cells[i, 1], cells[i, 2], u)


@kernel
def variances(ways: Any, cells: Array, out: Array) -> None:
    """By the trapezoid rule, which converges geometrically on so smooth a function."""
    for i in range(len(cells)):
        m, s, v = cells[i, 0], cells[i, 1], cells[i, 2]
        step, centre = 0.7 * _smoothness(s, v), _mean(ways, m, s, v, 0.0)
        count = int((ways[1].reach - 1.5) / step)
        first = second = 0.0
        for k in range(-count, count + 1):
            departure = _mean(ways, m, s, v, k * step) - centre
            first += step * density(k * step) * departure
            second += step * density(k * step) * departure * departure
        out[i] = max(second - first * first, 0.0)


@kernel
def means_beyond(ways: Any, cells: Array, starts: Array, out: Array) -> None:
    """The mean of g over u above each start. Here s may be negative."""
    for i in range(len(cells)):
        m, s, v = cells[i, 0], cells[i, 1], cells[i, 2]
        limit = ways[1].reach - 2
        start = min(max(starts[i], -limit), 40.0)
        peak = max(start, 0.0)
        length = math.sqrt(peak * peak + limit * limit) - start
        panels = max(int(length / (3 * _smoothness(s, v))) + 1, 3)
        half = length / (2 * panels)
        mass = total = 0.0
        for panel in range(panels):
            for k in range(len(NODES)):
                u = start + half * (2 * panel + 1 + NODES[k])
                weight = WEIGHTS[k] * math.exp((peak - u) * (peak + u) / 2)
                mass += weight
                total += weight * _mean(ways, m, s, v, u)
        out[i] = total / mass


@kernel
def mixed_quantiles(
    ways: Any, cells: Array, weights: Array, ratios: Array, level: float, guesses: Array, out: Array
) -> None:
    """Where the variances have each ratio with its share. `guesses` (ratio, cell) bracket them."""
    for i in range(len(cells)):
        m, s, v = cells[i, 0], cells[i, 1], cells[i, 2]
        low, high, under, over = math.inf, -math.inf, math.nan, math.nan
        for k in range(len(weights)):
            low, high = min(low, guesses[k, i]), max(high, guesses[k, i])
        value, side = guesses[len(weights) // 2, i], 0
        for _ in range(40 if high > low else 0):
            misfit = -level
            for k in range(len(weights)):
                chance = below(_root(ways, m, s * math.sqrt(ratios[k]), v * ratios[k], value))
                misfit += weights[k] * chance
            if abs(misfit) < 1e-6 * min(level, 1 - level):
                break
            low, high, under, over, side = _narrowed(low, high, under, over, side, value, misfit)
            value = (low * over - high * under) / (over - under)
            value = value if low < value < high else (low + high) / 2
        out[i] = value


def _cells(means: Array, slopes: Array, rests: Array, ratio: float) -> Array:
    return plain(np.column_stack([means, slopes * math.sqrt(ratio), rests * ratio]))


def _each(kernel: Any, local: ConditionalDistribution, cells: Array, *arguments: Any) -> Array:
    out = np.empty(len(cells))
    kernel(local.for_kernels(), cells, *arguments, out)
    return out


def block_values(local: ConditionalDistribution, scores: Array, dispersions: Array) -> Array:
    """The mean values of blocks, from their mean scores. With no dispersion a block is a point."""
    if not dispersions.any():
        return evaluate(local.pieces.curve, scores)
    variances = plain(np.broadcast_to(dispersions, scores.shape).ravel())
    return local.normal_moments(plain(scores.ravel()), variances, local.method)[0].reshape(
        scores.shape
    )


def thresholds(
    local: ConditionalDistribution, m: Array, s: Array, d: Array, values: float | Array
) -> Array:
    """For each normal of the mixture, the U above which the block exceeds the values.

    With no dispersion the block is a point, and does not exceed a value that it equals.
    """
    values = plain(np.broadcast_to(values, m.shape))
    table, blurred = local.table, d > 0
    scores = score_at(table, values, "right")
    starts = []
    for ratio in local.mixture.ratios:
        with np.errstate(all="ignore"):
            start = (scores - m) / (s * math.sqrt(ratio))
        start[np.isnan(start)] = np.inf
        cells = _cells(m[blurred], s[blurred], d[blurred], ratio)
        start[blurred] = _each(roots, local, cells, values[blurred])
        start[blurred & (values <= table.zmin)] = -np.inf
        start[blurred & (values >= table.zmax)] = np.inf
        starts.append(start)
    return np.array(starts)


def beyond(
    local: ConditionalDistribution, m: Array, slopes: Array, rests: Array, starts: Array
) -> dict[str, Array]:
    """The statistics above `thresholds` on U, of a score N(m + slope U, rest)."""
    probs = np.array(local.mixture.weights)[:, None] * ndtr(-starts)
    means = np.zeros(probs.shape)
    for ratio, prob, start, mean in zip(local.mixture.ratios, probs, starts, means):
        some = np.flatnonzero(prob > 0)
        cells = _cells(m[some], slopes[some], rests[some], ratio)
        mean[some] = _each(means_beyond, local, cells, plain(start[some]))
    prob = np.minimum(probs.sum(axis=0), 1)
    mean = (probs / np.where(prob > 0, prob, np.nan) * means).sum(axis=0)
    mean = np.clip(mean, local.table.zmin, local.table.zmax)
    metal = np.where(prob > 0, prob * mean, 0)
    return {"prob_above": prob, "metal_above": metal, "mean_above": mean}


class BlockDistribution:
    """A job: the statistics of `local`'s request, for blocks."""

    def __init__(self, local: ConditionalDistribution) -> None:
        self.local = local

    def _identity(self) -> object:
        return self.local

    def __call__(self, means: Array, variances: Array, dispersions: Array) -> dict[str, Array]:
        known = ~np.isnan(means + variances + dispersions)
        m = plain(means[known])
        v = clean_variances(plain(variances[known]))
        d = clean_variances(plain(dispersions[known]), "The dispersion variance")
        request = self.local.request
        results = {"local_mean": np.empty(len(means)), "local_variance": np.empty(len(means))}
        results.update(request.empty(len(means)))
        for array in results.values():
            array.fill(np.nan)
        cells, points = np.flatnonzero(known), d == 0
        of_blocks = self._of_blocks(*(a[~points] for a in (m, v, d)))
        by_support = (self.local(m[points], v[points]), of_blocks)
        for statistics, some in zip(by_support, (points, ~points)):
            for name, array in statistics.items():
                results[name][..., cells[some]] = array
        return results

    def _of_blocks(self, m: Array, v: Array, d: Array) -> dict[str, Array]:
        local, s = self.local, np.sqrt(v)
        request, mixture = local.request, local.mixture
        mean = local.moments(m, v + d, local.method)[0]
        variance = np.zeros(len(m))
        for weight, ratio in mixture.parts:
            own_mean = local.normal_moments(m, ratio * (v + d), local.method)[0]
            within = _each(variances, local, _cells(m, s, d, ratio))
            variance += weight * (within + (own_mean - mean) ** 2)

        results = request.empty(len(m))
        for k, level in enumerate(request.quantiles.tolist()):
            results["local_quantile"][k] = self._quantile(m, s, d, level)
        for k, cutoff in enumerate(request.cutoffs):
            for name, row in beyond(local, m, s, d, thresholds(local, m, s, d, cutoff)).items():
                results[name][k] = row
            np.maximum(results["mean_above"][k], cutoff, out=results["mean_above"][k])
        for k, weight in enumerate(request.within):
            low, high = (
                thresholds(local, m, s, d, mean + by * np.abs(mean)) for by in (-weight, weight)
            )
            low[:, mean * (1 - weight * np.sign(mean)) <= local.table.zmin] = -np.inf
            results["prob_within"][k] = np.clip(mixture.weights @ (ndtr(high) - ndtr(low)), 0, 1)
        return {"local_mean": mean, "local_variance": variance, **results}

    def _quantile(self, m: Array, s: Array, d: Array, level: float) -> Array:
        local, mixture = self.local, self.local.mixture
        score = float(ndtri(level))
        scaled = [_cells(m, s, d, ratio) for ratio in mixture.ratios]
        by_normal = np.array([_each(values_at, local, cells, score) for cells in scaled])
        quantile = by_normal[0]
        if len(by_normal) > 1:
            weights = np.array(mixture.weights), np.array(mixture.ratios)
            quantile = _each(mixed_quantiles, local, _cells(m, s, d, 1), *weights, level, by_normal)
        return np.clip(quantile, local.table.zmin, local.table.zmax)
