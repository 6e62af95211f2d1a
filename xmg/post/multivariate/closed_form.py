"""Multivariate statistics without sampling, for linear steps after at most one normal score."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import erfcx, ndtr

from xmg.compute.graph import Once
from xmg.core.checks import Array
from xmg.post.multivariate.covariances import diagonal, hermite_terms, mehler, repair, shared_factor
from xmg.post.request import ABOVE, RequestedStatistics
from xmg.post.univariate.block_distribution import BlockDistribution, beyond, thresholds
from xmg.post.univariate.conditional import ConditionalDistribution, Mixture, gaussian_statistics
from xmg.post.univariate.moment_tables import ORDERS, hermite_table
from xmg.transforms.contract import LinearGaussianForm
from xmg.transforms.multivariate.mixing_kernel import mix


class ClosedForm:
    """`primary` is the variable that all the cutoffs apply to, if there is one."""

    def __init__(
        self,
        form: LinearGaussianForm,
        requests: list[RequestedStatistics],
        mixture: Mixture,
        primary: int | None,
        tables: int,
    ) -> None:
        self._form, self._mixture, self._primary = form, mixture, primary
        self._requests = requests
        marginal_requests = [
            request if primary in (None, v) else replace(request, cutoffs=np.empty(0))
            for v, request in enumerate(requests)
        ]
        self.distributions = [
            ConditionalDistribution(table, request, "fast", mixture, tables=tables)
            for table, request in zip(form.tables, marginal_requests)
        ]
        self._hermite = [
            Once(hermite_table, local.pieces, local.lowest) for local in self.distributions
        ]

    def _identity(self) -> object:
        return self._form, self._requests, self._mixture, self._primary, self.distributions

    def __call__(
        self, means: Array, covariance: Array, dispersion: Array | None = None
    ) -> tuple[list[dict[str, Array]], dict[str, Array]]:
        """The statistics of each variable, from the factors' matrices or else their variances.

        Only blocks have a `dispersion`. Dropped factors then count as part of it, like a nugget.
        """
        means, variances, within = self._marginal_scores(means, covariance, dispersion)
        if not self.distributions:
            by_variable = [
                gaussian_statistics(*row) for row in zip(self._requests, means, variances)
            ]
        elif dispersion is None:
            by_variable = [local(m, v) for local, m, v in zip(self.distributions, means, variances)]
        else:
            by_variable = [
                BlockDistribution(distribution)(*row)
                for distribution, *row in zip(self.distributions, means, variances, within)
            ]
        if self._primary is None or not self._requests[self._primary].cutoffs.size:
            return by_variable, {}
        cutoffs = self._requests[self._primary].cutoffs
        shared = self._with_variable(self._primary, covariance, self._noise(dispersion))
        with_primary = by_products(
            self.distributions, self._primary, cutoffs, means, variances, shared, within
        )
        return [marginal | above for marginal, above in zip(by_variable, with_primary)], {}

    def covariances(
        self, local_means: Array, local_variances: Array, means: Array, covariance: Array,
        dispersion: Array | None = None,
    ) -> Array:  # fmt: skip
        """Between the variables' values, whose own means and variances come first."""
        means, scores, within = self.scores(means, covariance, dispersion)
        if not self.distributions:
            return scores
        variances = diagonal(scores) + within
        if dispersion is None and len(self._mixture.weights) == 1:  # the moments are at hand
            moments = np.stack([local_means, local_variances], axis=1)
            joint = self._covariance(means, variances, scores, moments)
        else:
            joint = self._mixed_covariance(means, variances, scores, local_means)
            diagonal(joint)[:] = local_variances
        repair(joint)
        return joint

    def scores(
        self, means: Array, covariance: Array, dispersion: Array | None
    ) -> tuple[Array, Array, Array]:
        """From the factors: the means of the variables' scores, their matrices and dispersions."""
        means, variances, within = self._marginal_scores(means, covariance, dispersion)
        noise = self._noise(dispersion)
        matrices = np.array([self._with_variable(v, covariance, noise) for v in range(len(means))])
        diagonal(matrices)[:] = variances
        return means, matrices, within

    def _marginal_scores(
        self, means: Array, covariance: Array, dispersion: Array | None
    ) -> tuple[Array, Array, Array]:
        """As `scores`, with variances in place of matrices."""
        means = mix(self._form.matrix, self._form.offset, means)
        variances = self._variances(covariance, self._noise(dispersion))
        if dispersion is None:
            return means, variances, np.zeros(means.shape)
        return means, variances, self._variances(dispersion, self._form.noise)

    def _noise(self, dispersion: Array | None) -> Array:
        """The covariance that dropped factors add to that of a point, or of a block."""
        return self._form.noise if dispersion is None else 0 * self._form.noise

    def _variances(self, of_factors: Array, noise: Array) -> Array:
        matrix = self._form.matrix
        if of_factors.ndim == 2:
            return np.maximum(mix(matrix**2, np.diag(noise), of_factors), 0)
        pairs = (matrix[:, :, None] * matrix[:, None]).reshape(len(matrix), -1)
        return np.maximum(mix(pairs, np.diag(noise), of_factors.reshape(pairs.shape[1], -1)), 0)

    def _with_variable(self, variable: int, of_factors: Array, noise: Array) -> Array:
        """The covariance of each variable's score with that of this one."""
        matrix = self._form.matrix
        if of_factors.ndim == 2:
            return mix(matrix * matrix[variable], noise[variable], of_factors)
        rows = of_factors.reshape(len(of_factors), -1)
        with_factors = mix(matrix[variable, None], np.zeros(1), rows).reshape(of_factors.shape[1:])
        return mix(matrix, noise[variable], with_factors)

    def _mixed_covariance(
        self, means: Array, variances: Array, scores: Array, local_means: Array
    ) -> Array:
        """All the variables share the doubt about their variance. Two blocks' values have the
        covariance of two points whose scores have their whole variances, and their covariance.
        """
        result = np.zeros(scores.shape)
        for weight, ratio in self._mixture.parts:
            scaled = ratio * variances
            rows = zip(self.distributions, means, scaled)
            moments = np.array([d.normal_moments(m, v, d.method) for d, m, v in rows])
            apart = moments[:, 0] - local_means
            within = self._covariance(means, scaled, ratio * scores, moments)
            result += weight * (within + apart * apart[:, None])
        return result

    def _covariance(self, means: Array, variances: Array, scores: Array, moments: Array) -> Array:
        """For normal scores. `moments` is (variable, mean or variance, cell) of the values."""
        scale = 1 / np.sqrt(variances + 1e-300)
        rho = np.clip(scores * scale * scale[:, None], -1, 1)
        diagonal(rho)[:] = 0
        strongest = np.abs(rho).max(axis=1)
        result = np.zeros(rho.shape)
        terms = np.zeros((*means.shape, ORDERS))
        for v, local in enumerate(self.distributions):
            result[v, v] = moments[v, 1]
            if strongest[v].any() and local.method == "fast":
                hermite_terms(
                    self._hermite[v](), means[v], variances[v], result[v, v], strongest[v], terms[v]
                )
        sd = np.sqrt(diagonal(result))
        for a, b in itertools.combinations(range(len(means)), 2):
            mehler(terms[a], terms[b], rho[a, b], result[a, b])
            result[a, b] *= sd[a] * sd[b]
            hard = np.flatnonzero(np.isnan(result[a, b]))
            if hard.size:
                columns = [x[hard] for v in (a, b) for x in (means[v], variances[v], moments[v, 0])]
                sides = [self.distributions[v].for_kernels() for v in (a, b)]
                exact = np.empty(hard.size)
                shared_factor(*sides, np.column_stack([*columns, rho[a, b, hard]]), exact)
                result[a, b, hard] = exact
            result[b, a] = result[a, b]
        return result


def by_products(
    tables: Sequence[ConditionalDistribution],
    primary: int,
    cutoffs: Array,
    means: Array,
    variances: Array,
    with_primary: Array,
    within: Array,
) -> list[dict[str, Array]]:
    """From the scores' moments and dispersions; no `tables` means Gaussian values.

    The primary variable exceeds a cutoff where the standard normal U behind its score passes a
    threshold. Given U each score is normal, with a mean that is linear in U. The primary's own
    entry is empty.
    """
    sd = np.sqrt(variances[primary])
    slopes = with_primary / np.where(sd > 0, sd, np.inf)
    rests = np.maximum(variances - slopes**2, 0) + within
    by_variable: list[list[dict[str, Array]]] = [[] for _ in means]
    for cutoff in cutoffs:
        if tables:
            starts = thresholds(tables[primary], means[primary], sd, within[primary], cutoff)
        else:
            with np.errstate(all="ignore"):
                starts = np.nan_to_num((cutoff - means[primary]) / sd, nan=1e300)
        for v in set(range(len(means))) - {primary}:
            if tables:
                by_variable[v].append(beyond(tables[v], means[v], slopes[v], rests[v], starts))
            else:
                by_variable[v].append(_gaussian(means[v], slopes[v], starts))
    return [
        {name: np.array([row[name] for row in rows]) for name in ABOVE if rows}
        for rows in by_variable
    ]


def _gaussian(means: Array, slopes: Array, starts: Array) -> dict[str, Array]:
    prob = ndtr(-starts)
    mean = means + slopes * math.sqrt(2 / math.pi) / erfcx(np.clip(starts, -25, 50) / math.sqrt(2))
    mean_above = np.where(prob > 0, mean, np.nan)
    return {"prob_above": prob, "metal_above": prob * mean, "mean_above": mean_above}
