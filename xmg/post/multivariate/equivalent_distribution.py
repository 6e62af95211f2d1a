"""The distribution of an equivalent grade in points and blocks, and the metals that come with it.

Its mean and its variance follow from those of its parts. The rest is integrated over the variables'
scores: each point gives every variable's value, or a block's mean value, and so their sum.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from xmg.core.checks import Array
from xmg.post.equivalent import EquivalentGrade
from xmg.post.multivariate.closed_form import ClosedForm
from xmg.post.multivariate.covariances import diagonal, roots
from xmg.post.multivariate.integration import point_set
from xmg.post.request import RequestedStatistics
from xmg.post.univariate.block_distribution import block_values
from xmg.post.univariate.conditional import Mixture

_VALUES = 2**16  # held at a time
_FEWEST_POINTS = 128


@dataclass(frozen=True)
class EquivalentDistribution:
    """A route of `Joint`. The equivalent grade is its last variable, and has the cutoffs."""

    parts: ClosedForm  # for the statistics of each variable alone
    equivalent: EquivalentGrade
    request: RequestedStatistics
    points: Array  # (variable, point), of standard normals
    weights: Array
    ratios: Array  # of the variance at each point, under a mixture

    @classmethod
    def of(
        cls, parts: ClosedForm, equivalent: EquivalentGrade, request: RequestedStatistics,
        mixture: Mixture, count: int, seed: int,
    ) -> "EquivalentDistribution":  # fmt: skip
        """Each normal of the mixture gets points of its own, and more of them if it weighs more."""
        dimensions, sets = len(equivalent.factors), []
        for number, (weight, ratio) in enumerate(mixture.parts):
            wanted = count * math.sqrt(weight) / np.sqrt(mixture.weights).sum()
            size = count if weight == 1 else max(2 ** round(math.log2(wanted)), _FEWEST_POINTS)
            points, weights = point_set("wide", dimensions, size, 1, seed + number, Mixture())
            sets.append((points * math.sqrt(ratio), weight * np.asarray(weights), [ratio] * size))
        return cls(parts, equivalent, request, *map(np.hstack, zip(*sets)))

    def __call__(
        self, means: Array, covariance: Array, dispersion: Array | None = None
    ) -> tuple[list[dict[str, Array]], dict[str, Array]]:
        by_variable, _ = self.parts(means, covariance, dispersion)
        local_means = np.array([statistics["local_mean"] for statistics in by_variable])
        variances = np.array([statistics["local_variance"] for statistics in by_variable])
        of_parts = self.parts.covariances(local_means, variances, means, covariance, dispersion)
        expected, matrix = self.equivalent.appended(local_means), self.equivalent.matrix
        joined = np.einsum("ua,abc,vb->uvc", matrix, of_parts, matrix, optimize=True)
        moments = {"local_mean": expected[-1], "local_variance": np.maximum(joined[-1, -1], 0)}
        by_variable = [*by_variable, moments]
        if len(self.request.outputs) > len(moments):
            scores = self.parts.scores(means, covariance, dispersion)
            integrated = self._integrated(expected, diagonal(of_parts), *scores)
            by_variable = [{**exact, **more} for exact, more in zip(by_variable, integrated)]
        return by_variable, {"local_covariance": joined}

    def _integrated(
        self, expected: Array, variances: Array, means: Array, covariance: Array, within: Array
    ) -> list[dict[str, Array]]:
        slopes = np.sqrt(variances / np.maximum(diagonal(covariance), 1e-12))
        lower = _turned(roots(covariance), slopes.T * self.equivalent.factors)
        step = max(_VALUES // self.points.size, 1)
        batches = []
        for start in range(0, len(lower), step):
            some = slice(start, start + step)
            scores = means[:, some, None] + (lower[some] @ self.points).swapaxes(0, 1)
            rows = zip(self.parts.distributions, scores, within[:, some, None] * self.ratios)
            values = self.equivalent.appended(np.array([block_values(*row) for row in rows]))
            batches.append(self._statistics(values, expected[:, some]))
        return [
            {name: np.hstack([batch[name] for batch in same]) for name in same[0]}
            for same in zip(*batches)
        ]

    def _statistics(self, values: Array, expected: Array) -> list[dict[str, Array]]:
        """From (variable, cell, point). Under every value, a cutoff recovers the exact mean."""
        grades, cutoffs = values[-1], self.request.cutoffs
        weights = np.broadcast_to(self.weights, grades.shape)
        of_grades = replace(self.request, cutoffs=np.empty(0)).from_draws(
            grades, expected[-1], weights
        )
        if not cutoffs.size:
            return [*({} for _ in values[:-1]), of_grades]
        above = (grades[:, None] > cutoffs[:, None]) * self.weights  # (cell, cutoff, point)
        prob = np.minimum(above.sum(axis=2).T, 1)
        shortfall = expected - values @ self.weights
        metals = (above @ values.transpose(1, 2, 0)).T + shortfall[:, None] * prob
        reached = np.where(prob > 0, prob, np.nan)
        *others, last = (
            {"prob_above": prob, "metal_above": metal, "mean_above": metal / reached}
            for metal in metals
        )
        return [*others, {**of_grades, **last}]


def _turned(lower: Array, gradients: Array) -> Array:
    """Other roots of the same covariances, along whose first column the sum changes fastest.

    A cutoff then parts the points mainly by their first coordinate, in which they lie evenly.
    """
    mirror = np.einsum("cv,cvk->ck", gradients, lower)  # of Householder's reflection
    mirror[:, 0] += np.copysign(np.linalg.norm(mirror, axis=1), mirror[:, 0])
    lengths = np.linalg.norm(mirror, axis=1, keepdims=True)
    mirror /= np.where(lengths > 0, lengths, 1)
    return lower - 2 * (lower @ mirror[..., None]) * mirror[:, None]
