"""The distribution of a block's mean value, from three numbers about its scores.

Those are the kriged mean m and variance s^2 of the block's mean score, and the dispersion D^2 of
the scores within it. The value is taken to be the mean of a score N(m + s U, D^2), for a normal U.
"""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from xmg.compute.jit import plain
from xmg.core.checks import Array
from xmg.post.kriged import clean_variances
from xmg.post.univariate import block_kernel
from xmg.post.univariate.conditional import ConditionalDistribution
from xmg.transforms.contract import score_at


def _cells(means: Array, slopes: Array, rests: Array, ratio: float) -> Array:
    return plain(np.column_stack([means, slopes * math.sqrt(ratio), rests * ratio]))


def _each(kernel: Any, local: ConditionalDistribution, cells: Array, *arguments: Any) -> Array:
    out = np.empty(len(cells))
    kernel(local.for_kernels(), cells, *arguments, out)
    return out


def thresholds(local: ConditionalDistribution, m: Array, s: Array, d: Array, values: Any) -> Array:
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
        start[blurred] = _each(block_kernel.roots, local, cells, values[blurred])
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
        mean[some] = _each(block_kernel.means_beyond, local, cells, plain(start[some]))
    prob = np.minimum(probs.sum(axis=0), 1)
    mean = (probs / np.where(prob > 0, prob, np.nan) * means).sum(axis=0)
    mean = np.clip(mean, local.table.zmin, local.table.zmax)
    return {
        "prob_above": prob,
        "metal_above": np.where(prob > 0, prob * mean, 0),
        "mean_above": mean,
    }


class BlockDistribution:
    """A job: the statistics of `local`'s request, for blocks."""

    def __init__(self, local: ConditionalDistribution) -> None:
        self.local = local

    def _identity(self) -> Any:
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
        by_support = (
            self.local(m[points], v[points]),
            self._of_blocks(*(a[~points] for a in (m, v, d))),
        )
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
            within = _each(block_kernel.variances, local, _cells(m, s, d, ratio))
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
            results["prob_within"][k] = np.clip(mixture.weights @ (ndtr(high) - ndtr(low)), 0, 1)
        return {"local_mean": mean, "local_variance": variance, **results}

    def _quantile(self, m: Array, s: Array, d: Array, level: float) -> Array:
        local, mixture = self.local, self.local.mixture
        by_normal = np.array(
            [
                _each(block_kernel.values_at, local, _cells(m, s, d, r), float(ndtri(level)))
                for r in mixture.ratios
            ]
        )
        quantile = by_normal[0]
        if len(by_normal) > 1:
            weights = np.array(mixture.weights), np.array(mixture.ratios)
            quantile = _each(
                block_kernel.mixed_quantiles, local, _cells(m, s, d, 1), *weights, level, by_normal
            )
        return np.clip(quantile, local.table.zmin, local.table.zmax)
