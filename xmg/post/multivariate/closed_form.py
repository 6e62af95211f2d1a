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
        """The statistics of each variable, and those that involve several."""
        means, covariance, within = self.scores(means, covariance, dispersion)
        variances = diagonal(covariance).copy()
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
        if self._primary is not None and self._requests[self._primary].cutoffs.size:
            cutoffs = self._requests[self._primary].cutoffs
            with_primary = by_products(
                self.distributions, self._primary, cutoffs, means, covariance, within
            )
            by_variable = [
                {**statistics, **more} for statistics, more in zip(by_variable, with_primary)
            ]
        if not self.distributions:
            return by_variable, {"local_covariance": covariance}
        if dispersion is None and len(self._mixture.weights) == 1:  # the moments are at hand
            moments = np.array([[s["local_mean"], s["local_variance"]] for s in by_variable])
            joint = self._covariance(means, variances, covariance, moments)
        else:
            joint = self._mixed_covariance(means, variances + within, covariance, by_variable)
        repair(joint)
        return by_variable, {"local_covariance": joint}

    def scores(
        self, means: Array, covariance: Array, dispersion: Array | None
    ) -> tuple[Array, Array, Array]:
        """From the factors: the means of the variables' scores, their covariances and dispersions.

        Only blocks have a `dispersion`. Dropped factors then count as part of it, like a nugget.
        """
        means = mix(self._form.matrix, self._form.offset, means)
        noise = self._form.noise
        covariance = self._moved(covariance, noise if dispersion is None else 0 * noise)
        np.maximum(diagonal(covariance), 0, out=diagonal(covariance))
        within = np.zeros(means.shape)
        if dispersion is not None:
            within = np.maximum(diagonal(self._moved(dispersion, noise)), 0)
        return means, covariance, within

    def _mixed_covariance(
        self, means: Array, variances: Array, scores: Array, by_variable: list[dict[str, Array]]
    ) -> Array:
        """All the variables share the doubt about their variance. Two blocks' values have the
        covariance of two points whose scores have their whole variances, and their covariance.
        """
        overall = np.array([statistics["local_mean"] for statistics in by_variable])
        result = np.zeros(scores.shape)
        for weight, ratio in self._mixture.parts:
            scaled = ratio * variances
            rows = zip(self.distributions, means, scaled)
            moments = np.array([d.normal_moments(m, v, d.method) for d, m, v in rows])
            apart = moments[:, 0] - overall
            within = self._covariance(means, scaled, ratio * scores, moments)
            result += weight * (within + apart * apart[:, None])
        diagonal(result)[:] = [statistics["local_variance"] for statistics in by_variable]
        return result

    def _moved(self, covariance: Array, noise: Array) -> Array:
        (size, factors), cells = self._form.matrix.shape, covariance.shape[2]
        half = mix(self._form.matrix, np.zeros(size), covariance.reshape(factors, factors * cells))
        rows = half.reshape(size, factors, cells)
        return np.array([mix(self._form.matrix, offset, row) for offset, row in zip(noise, rows)])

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
    covariance: Array,
    within: Array,
) -> list[dict[str, Array]]:
    """From the scores' moments and dispersions; no `tables` means Gaussian values.

    The primary variable exceeds a cutoff where the standard normal U behind its score passes a
    threshold. Given U each score is normal, with a mean that is linear in U. The primary's own
    entry is empty.
    """
    sd = np.sqrt(covariance[primary, primary])
    slopes = covariance[primary] / np.where(sd > 0, sd, np.inf)
    rests = np.maximum(diagonal(covariance) - slopes**2, 0) + within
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
