"""The local distribution of one variable, from the mean and variance of its score."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfcx, ndtr, ndtri

from xmg.compute.graph import Once
from xmg.compute.jit import plain
from xmg.compute.normal_kernel import chance_above
from xmg.core.checks import Array
from xmg.core.metadata import TAIL_WEIGHT, ResultRecord
from xmg.post.kriged import check_scores, clean_variances
from xmg.post.request import ABOVE, RequestedStatistics
from xmg.post.univariate import exact_kernel, moment_tables
from xmg.post.univariate.exact_kernel import REACH, PiecewiseAnamorphosis
from xmg.post.univariate.moment_table_kernel import MomentTable, fast_excess, fast_moments
from xmg.transforms.anamorphosis.lookup_kernel import evaluate
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.contract import curve_of, score_at

_WIDE = 9.0  # the variance of the widest normal, over that of the others together


class Mixture(NamedTuple):
    weights: tuple[float, ...] = (1.0,)
    ratios: tuple[float, ...] = (1.0,)  # of each normal's variance to the whole; their mean is 1

    @classmethod
    def of(cls, log_variance_sd: float, tail_weight: float = 0.0) -> "Mixture":
        """Gauss and Hermite's rule for a log variance of this standard deviation.

        `tail_weight` is that of one more normal, which is three times as wide, for rare surprises.
        """
        weights, ratios = np.ones(1), np.ones(1)
        if log_variance_sd:
            weights = np.array([1, 4, 1]) / 6
            ratios = np.exp(log_variance_sd * math.sqrt(3) * np.array([-1, 0, 1]))
        if tail_weight:
            ratios = np.append(ratios, _WIDE * (weights * ratios).sum())
            weights = np.append((1 - tail_weight) * weights, tail_weight)
        return cls(tuple(weights.tolist()), tuple((ratios / (weights * ratios).sum()).tolist()))

    @classmethod
    def of_record(cls, record: ResultRecord) -> "Mixture":
        return cls.of(record.log_variance_sd, record.kriging.get(TAIL_WEIGHT, 0.0))

    @property
    def parts(self) -> list[tuple[float, float]]:
        return list(zip(self.weights, self.ratios))

    def below(self, x: float | Array) -> Any:
        """The distribution function, for a variance of 1."""
        return sum(weight * ndtr(x / math.sqrt(ratio)) for weight, ratio in self.parts)

    def below_quickly(self, x: Array) -> Any:
        """The same for a long row of numbers, faster."""
        return sum(weight * chance_above(x / -math.sqrt(ratio)) for weight, ratio in self.parts)

    def quantiles(self, levels: Array) -> Array:
        if len(self.weights) == 1:
            return ndtri(levels)

        def lower(level: float) -> float:
            return brentq(lambda x: self.below(x) - level, -100, 1, xtol=1e-14)

        return np.array([lower(p) if p <= 0.5 else -lower(1 - p) for p in levels.tolist()])


_SLAB = 2**16  # cells at a time, so that temporary arrays stay in the cache


def _standardised(score: float | Array, means: Array, sd: Array) -> Array:
    with np.errstate(all="ignore"):
        return (score - means) / sd


def _between(low: Array, high: Array) -> Array:
    return np.maximum(ndtr(high) - ndtr(low), 0)


class _Normal(NamedTuple):
    """One normal of the mixture, in some cells."""

    weight: float
    m: Array
    v: Array
    sd: Array
    mean: Array  # of the values


class ConditionalDistribution:
    """A job: the statistics of a request, through one table."""

    def __init__(
        self,
        table: NormalScore,
        request: RequestedStatistics,
        method: str,
        mixture: Mixture,
        scores: Array | None = None,
        tables: int = 1,
    ) -> None:
        """`tables` is the number of such jobs that are held at once: one for each domain."""
        self.lowest = moment_tables.lowest_variance(tables)
        self.table, self.request, self.mixture, self.scores = table, request, mixture, scores
        self.pieces = exact_kernel.piecewise_anamorphosis(curve_of(table))
        self.method = "exact" if method == "fast" and exact_kernel.is_steep(self.pieces) else method
        self._levels = mixture.quantiles(request.quantiles)
        self.tabulated = Once(moment_tables.moment_table, self.pieces, self.lowest)
        # For each cutoff: its score, and the lowest value above it.
        starts = score_at(table, request.cutoffs, "right").tolist()
        self._cutoffs = list(zip(starts, np.maximum(request.cutoffs, table.zmin).tolist()))
        self._excess = [
            Once(moment_tables.excess_table, self.pieces, self.lowest, *pair)
            for pair in self._cutoffs
        ]

    def _identity(self) -> object:
        return self.table, self.request, self.method, self.mixture, self.scores, self.lowest

    def for_kernels(self) -> tuple[MomentTable, PiecewiseAnamorphosis]:
        """The ways to the mean. A surface that cannot be trusted holds no cell."""
        tabulated = self.tabulated()
        moments = tabulated if self.method == "fast" else tabulated._replace(lowest=math.inf)
        return (moments), self.pieces

    def __call__(self, means: Array, variances: Array) -> dict[str, Array]:
        means = plain(means)
        variances = plain(variances)
        by_normal = self._by_normal(means, variances, self.method)
        mean, variance = self._mixed(by_normal)
        results = self.request.empty(len(means))
        if not results:
            return {"local_mean": mean, "local_variance": variance}
        if self.method == "quantiles" and self._cutoffs:  # which get exact statistics
            by_normal = self._by_normal(means, variances, "exact")
        variances = np.where(np.isnan(mean), np.nan, np.maximum(variances, 0))
        slabs = [slice(start, start + _SLAB) for start in range(0, len(means), _SLAB)]
        for part in slabs:  # before the cutoffs, which would push a long table out of the cache
            slab = {name: array[:, part] for name, array in results.items()}
            self._fill(slab, means[part], variances[part], mean[part])
        for part in slabs:
            slab = {name: array[:, part] for name, array in results.items()}
            m, v = means[part], variances[part]
            normals = [
                _Normal(weight, m, ratio * v, np.sqrt(ratio * v), moments[0, part])
                for (weight, ratio), moments in zip(self.mixture.parts, by_normal)
            ]
            self._fill_above(slab, normals, v, mean[part])
        return {"local_mean": mean, "local_variance": variance, **results}

    def moments(self, means: Array, variances: Array, method: str) -> Array:
        """The mean and the variance, as two rows."""
        return self._mixed(self._by_normal(means, variances, method))

    def _by_normal(self, means: Array, variances: Array, method: str) -> list[Array]:
        if len(self.mixture.weights) == 1:
            return [self.normal_moments(means, variances, method)]
        variances = clean_variances(np.where(np.isnan(means), np.nan, variances))
        return [self.normal_moments(means, r * variances, method) for r in self.mixture.ratios]

    def _mixed(self, by_normal: list[Array]) -> Array:
        if len(by_normal) == 1:
            return by_normal[0]
        weights = self.mixture.weights
        shift = sum(w * (moments[0] - by_normal[0][0]) for w, moments in zip(weights, by_normal))
        mean = by_normal[0][0] + shift
        variance = sum(
            w * (moments[1] + (moments[0] - mean) ** 2) for w, moments in zip(weights, by_normal)
        )
        return np.array([mean, variance])

    def normal_moments(self, means: Array, variances: Array, method: str) -> Array:
        out = np.empty((2, len(means)))
        if method == "fast":
            missed = np.empty(len(means), np.int64)
            limits = (self.table.zmin, self.table.zmax)
            missed = missed[
                : fast_moments(self.tabulated(), *limits, means, variances, out, missed)
            ]
            if missed.size:
                out[:, missed] = self.normal_moments(means[missed], variances[missed], "exact")
            return out
        variances = clean_variances(np.where(np.isnan(means), np.nan, variances))
        check_scores(means[~np.isnan(variances)])
        if method == "exact":
            exact_kernel.exact_moments(self.pieces, means, variances, out)
        else:
            exact_kernel.quantile_moments(self.pieces.curve, means, variances, self.scores, out)
        np.clip(out[0], self.table.zmin, self.table.zmax, out=out[0])
        return out

    def _fill(self, results: dict[str, Array], m: Array, v: Array, mean: Array) -> None:
        """The quantiles, and the chances of being near the mean."""
        sd = np.sqrt(v)
        for k, x in enumerate(self._levels):
            results["local_quantile"][k] = evaluate(self.pieces.curve, m + sd * x)
        if self.request.within.size and self.method == "fast":
            # A share of a mean near 0 needs relative precision, which only the exact form has.
            small = np.flatnonzero(np.abs(mean) < self._small)
            mean = mean.copy()
            mean[small] = self.moments(m[small], v[small], "exact")[0]
        for k, tolerance in enumerate(self.request.within):
            low = score_at(self.table, mean - tolerance * np.abs(mean), "left")
            high = score_at(self.table, mean + tolerance * np.abs(mean), "right")
            under, upto = (self.mixture.below_quickly(_standardised(y, m, sd)) for y in (low, high))
            results["prob_within"][k] = np.where(v == 0, 1, np.maximum(upto - under, 0))

    def _fill_above(
        self, results: dict[str, Array], normals: list[_Normal], v: Array, mean: Array
    ) -> None:
        for k, (_, base) in enumerate(self._cutoffs):
            parts = [self._above(k, normal) for normal in normals]
            chances, excess = (functools.reduce(np.add, terms) for terms in zip(*parts))
            limits = self.request.cutoffs[k], base, self.table.zmax
            exact_kernel.fill_above(
                *limits, v, mean, chances, excess, *(results[name][k] for name in ABOVE)
            )

    def _above(self, k: int, normal: _Normal) -> tuple[Array, Array]:
        """One normal's share of the chance above a cutoff, and of the expected excess over it."""
        (score, base), (weight, m, v, sd, mean) = self._cutoffs[k], normal
        starts = _standardised(score, m, sd)
        chances, excess = chance_above(starts), np.full(len(m), np.nan)
        if self.method == "fast" and math.isfinite(score):
            fast_excess(self._excess[k](), m, v, starts, chances, excess)
        missed = np.flatnonzero(np.isnan(excess))
        excess[missed] = chances[missed] * (mean[missed] - base)  # right for all but these:
        cut = missed[(chances[missed] > 0) & (starts[missed] > -REACH)]
        if cut.size:
            exact = np.empty(len(cut))
            exact_kernel.exact_excess(self.pieces, m[cut], v[cut], score, base, exact)
            excess[cut] = chances[cut] * exact
        return (chances, excess) if weight == 1 else (weight * chances, weight * excess)

    @functools.cached_property
    def _small(self) -> float:
        return 1e-3 * float(np.abs(evaluate(self.pieces.curve, np.linspace(-2, 2, 41))).mean())


def gaussian_statistics(
    request: RequestedStatistics, means: Array, variances: Array
) -> dict[str, Array]:
    """The same statistics for a variable that is itself Gaussian."""
    sd = np.sqrt(variances)
    certain = variances == 0
    start = _standardised(request.cutoffs[:, None], means, sd)
    prob = np.where(certain, means > request.cutoffs[:, None], ndtr(-start))
    with np.errstate(all="ignore"):
        lift = np.where(certain, 0, sd * math.sqrt(2 / math.pi) / erfcx(start / math.sqrt(2)))
        half_width = request.within[:, None] * np.abs(means) / sd
    results = {
        "local_mean": means,
        "local_variance": variances,
        "local_quantile": means + sd * ndtri(request.quantiles)[:, None],
        "prob_above": prob,
        "metal_above": prob * (means + lift),
        "mean_above": np.where(prob > 0, means + lift, np.nan),
        "prob_within": np.where(certain, 1, _between(-half_width, half_width)),
    }
    return {name: results[name] for name in request.outputs}
