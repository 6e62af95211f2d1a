"""The local distribution of one variable, from the mean and variance of its score."""

import functools
import math
from typing import Any

import numpy as np
from scipy.special import erfcx, ndtr, ndtri

from xmg.core.checks import Array
from xmg.core.jit import plain
from xmg.core.once import Once
from xmg.post import surfaces
from xmg.post.exact_kernel import (
    FARTHEST,
    Pieces,
    exact_excess,
    exact_moments,
    is_steep,
    pieces_of,
    quantile_moments,
)
from xmg.post.inputs import check_scores, clean_variances
from xmg.post.mixture import Mixture
from xmg.post.request import Request
from xmg.post.surface_kernel import Surface, fast_excess, fast_moments
from xmg.transforms.contract import (
    curve_of,
    score_at,
)
from xmg.transforms.curve_kernel import evaluate
from xmg.transforms.normal_score import NormalScore

_SLAB = 2**15  # cells at a time, so that temporary arrays stay in the cache


def _standardised(score: Any, means: Array, sd: Array) -> Array:
    with np.errstate(all="ignore"):
        return (score - means) / sd


def _between(low: Array, high: Array) -> Array:
    return np.maximum(ndtr(high) - ndtr(low), 0)


class Local:
    """A job: the statistics of a request, through one table."""

    def __init__(
        self,
        table: NormalScore,
        request: Request,
        method: str,
        mixture: Mixture,
        scores: Any = None,
    ) -> None:
        self.table, self.request, self.mixture, self.scores = table, request, mixture, scores
        self.pieces = pieces_of(curve_of(table))
        self.method = "exact" if method == "fast" and is_steep(self.pieces) else method
        self._levels = mixture.quantiles(request.quantiles)
        self.surface = Once(surfaces.moment_surface, self.pieces)
        # For each cutoff: its score, and the lowest value above it.
        starts = score_at(table, request.cutoffs, "right").tolist()
        self._cutoffs = list(zip(starts, np.maximum(request.cutoffs, table.zmin).tolist()))
        self._excess = [Once(surfaces.excess_surface, self.pieces, *pair) for pair in self._cutoffs]

    def _identity(self) -> Any:
        return self.table, self.request, self.method, self.mixture, self.scores

    def for_kernels(self) -> tuple[Surface, Pieces]:
        """The ways to the mean. A surface that cannot be trusted holds no cell."""
        surface = self.surface()
        return (
            surface if self.method == "fast" else surface._replace(lowest=math.inf)
        ), self.pieces

    def __call__(self, means: Array, variances: Array) -> dict[str, Array]:
        means = plain(means)
        variances = plain(variances)
        mean, variance = self.moments(means, variances, self.method)
        results = self.request.empty(len(means))
        if not results:
            return {"local_mean": mean, "local_variance": variance}
        for start in range(0, len(means), _SLAB):
            part = slice(start, start + _SLAB)
            v = np.where(np.isnan(mean[part]), np.nan, np.maximum(variances[part], 0))
            self._fill(
                {name: a[:, part] for name, a in results.items()}, means[part], v, mean[part]
            )
        return {"local_mean": mean, "local_variance": variance, **results}

    def moments(self, means: Array, variances: Array, method: str) -> Array:
        """The mean and the variance, as two rows."""
        if len(self.mixture.shares) == 1:
            return self.normal_moments(means, variances, method)
        variances = clean_variances(np.where(np.isnan(means), np.nan, variances))
        each = [self.normal_moments(means, r * variances, method) for r in self.mixture.ratios]
        shares = self.mixture.shares
        mean = each[0][0] + sum(w * (own[0] - each[0][0]) for w, own in zip(shares, each))
        variance = sum(w * (own[1] + (own[0] - mean) ** 2) for w, own in zip(shares, each))
        return np.array([mean, variance])

    def normal_moments(self, means: Array, variances: Array, method: str) -> Array:
        out = np.empty((2, len(means)))
        if method == "fast":
            missed = np.empty(len(means), np.int64)
            limits = (self.table.zmin, self.table.zmax)
            missed = missed[: fast_moments(self.surface(), *limits, means, variances, out, missed)]
            out[:, missed] = self.normal_moments(means[missed], variances[missed], "exact")
            return out
        variances = clean_variances(np.where(np.isnan(means), np.nan, variances))
        check_scores(means[~np.isnan(variances)])
        if method == "exact":
            exact_moments(self.pieces, means, variances, out)
        else:
            quantile_moments(self.pieces.curve, means, variances, self.scores, out)
        np.clip(out[0], self.table.zmin, self.table.zmax, out=out[0])
        return out

    def _fill(self, results: dict[str, Array], m: Array, v: Array, mean: Array) -> None:
        sd = np.sqrt(v)
        certain = v == 0
        for k, x in enumerate(self._levels):
            results["local_quantile"][k] = evaluate(self.pieces.curve, m + sd * x)
        for k, (_, base) in enumerate(self._cutoffs):
            prob, excess = self._above(k, m, v)
            prob[certain] = mean[certain] > self.request.cutoffs[k]
            above = np.where(certain & (prob > 0), mean, np.nan)
            some = np.flatnonzero((prob > 0) & ~certain)
            above[some] = np.clip(base + excess[some], base, self.table.zmax)
            results["prob_above"][k], results["mean_above"][k] = prob, above
            results["metal_above"][k] = np.where(prob > 0, prob * above, prob)
        if self.request.within.size and self.method == "fast":
            # A share of a mean near 0 needs relative precision, which only the exact form has.
            small = np.flatnonzero(np.abs(mean) < self._small)
            mean = mean.copy()
            mean[small] = self.moments(m[small], v[small], "exact")[0]
        for k, share in enumerate(self.request.within):
            low = score_at(self.table, mean - share * np.abs(mean), "left")
            high = score_at(self.table, mean + share * np.abs(mean), "right")
            under, upto = (self.mixture.below(_standardised(end, m, sd)) for end in (low, high))
            results["prob_within"][k] = np.where(certain, 1, np.maximum(upto - under, 0))

    def _above(self, k: int, m: Array, v: Array) -> tuple[Array, Array]:
        """The probability above a cutoff, and the mean excess there, for positive variances."""
        probs, excesses = np.zeros((2, len(self.mixture.shares), len(m)))
        for prob, excess, (share, ratio) in zip(probs, excesses, self.mixture.parts):
            start = _standardised(self._cutoffs[k][0], m, np.sqrt(ratio * v))
            prob[:] = share * np.where(start > FARTHEST, 0, ndtr(-start))
            some = np.flatnonzero((prob > 0) & (v > 0))
            excess[some] = self._mean_excess(k, m[some], ratio * v[some])
        if len(probs) == 1:
            return probs[0], excesses[0]
        total = probs.sum(axis=0)
        mean_excess = (probs / np.where(total > 0, total, 1) * excesses).sum(axis=0)
        return np.minimum(total, 1), mean_excess

    @functools.cached_property
    def _small(self) -> float:
        return 1e-3 * float(np.abs(evaluate(self.pieces.curve, np.linspace(-2, 2, 41))).mean())

    def _mean_excess(self, k: int, m: Array, v: Array) -> Array:
        score, base = self._cutoffs[k]
        excess = np.full(len(m), np.nan)
        if score == -math.inf:
            return self.normal_moments(m, v, "fast" if self.method == "fast" else "exact")[0] - base
        if self.method == "fast" and len(m):
            fast_excess(*self._excess[k](), score, m, v, excess)
        missed = np.flatnonzero(np.isnan(excess))
        found = np.empty(len(missed))
        exact_excess(self.pieces, m[missed], v[missed], score, base, found)
        excess[missed] = found
        return excess


def gaussian_statistics(request: Request, means: Array, variances: Array) -> dict[str, Array]:
    """The same statistics for a variable that is itself Gaussian."""
    sd = np.sqrt(variances)
    certain = variances == 0
    start = _standardised(request.cutoffs[:, None], means, sd)
    prob = np.where(certain, means > request.cutoffs[:, None], ndtr(-start))
    with np.errstate(all="ignore"):
        lift = np.where(certain, 0, sd * math.sqrt(2 / math.pi) / erfcx(start / math.sqrt(2)))
        reach = request.within[:, None] * np.abs(means) / sd
    results = {
        "local_mean": means,
        "local_variance": variances,
        "local_quantile": means + sd * ndtri(request.quantiles)[:, None],
        "prob_above": prob,
        "metal_above": prob * (means + lift),
        "mean_above": np.where(prob > 0, means + lift, np.nan),
        "prob_within": np.where(certain, 1, _between(-reach, reach)),
    }
    return {name: results[name] for name in request.outputs}
