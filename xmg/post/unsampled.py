"""Multivariate statistics without sampling, for linear steps after at most one normal score."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from xmg.core.checks import Array
from xmg.core.jit import plain
from xmg.core.once import Once
from xmg.post.block_local import BlockLocal
from xmg.post.by_products import by_products
from xmg.post.covariance_kernel import hermite_terms, mehler, shared_factor
from xmg.post.covariances import diagonal, repair
from xmg.post.local import Local, gaussian_statistics
from xmg.post.mixture import Mixture
from xmg.post.request import Request
from xmg.post.surfaces import ORDERS, hermite_surface
from xmg.transforms.contract import (
    ClosedForm,
)
from xmg.transforms.mixing_kernel import mix


class Unsampled:
    """`guide` is the variable that all the cutoffs apply to, if there is one."""

    def __init__(
        self, form: ClosedForm, requests: list[Request], mixture: Mixture, guide: int | None
    ) -> None:
        self._form, self._mixture, self._guide = form, mixture, guide
        self._requests = requests
        own = [
            each if guide in (None, v) else replace(each, cutoffs=np.empty(0))
            for v, each in enumerate(requests)
        ]
        self._locals = [
            Local(table, each, "fast", mixture) for table, each in zip(form.tables, own)
        ]
        self._hermite = [Once(hermite_surface, local.pieces) for local in self._locals]

    def _identity(self) -> Any:
        return self._form, self._requests, self._mixture, self._guide

    def __call__(
        self, means: Array, covariance: Array, dispersion: Array | None = None
    ) -> tuple[list[dict[str, Array]], dict[str, Array]]:
        """The statistics of each variable, and those that involve several.

        Blocks have a `dispersion`. Dropped factors then count as part of it, like a nugget.
        """
        means = mix(self._form.matrix, self._form.offset, means)
        noise = self._form.noise
        covariance = self._moved(covariance, noise if dispersion is None else 0 * noise)
        variances = plain(np.maximum(diagonal(covariance), 0))
        diagonal(covariance)[:] = variances
        within = np.zeros(variances.shape)
        if dispersion is not None:
            within = np.maximum(diagonal(self._moved(dispersion, noise)), 0)

        if not self._locals:
            each = [gaussian_statistics(*row) for row in zip(self._requests, means, variances)]
        elif dispersion is None:
            each = [local(m, v) for local, m, v in zip(self._locals, means, variances)]
        else:
            each = [
                BlockLocal(own)(*row) for own, *row in zip(self._locals, means, variances, within)
            ]
        if self._guide is not None and self._requests[self._guide].cutoffs.size:
            cutoffs = self._requests[self._guide].cutoffs
            found = by_products(self._locals, self._guide, cutoffs, means, covariance, within)
            each = [{**own, **more} for own, more in zip(each, found)]
        if not self._locals:
            return each, {"local_covariance": covariance}
        if dispersion is None and len(self._mixture.shares) == 1:  # the moments are at hand
            moments = np.array([[own["local_mean"], own["local_variance"]] for own in each])
            joint = self._covariance(means, variances, covariance, moments)
        else:
            joint = self._mixed_covariance(means, variances + within, covariance, each)
        repair(joint)
        return each, {"local_covariance": joint}

    def _mixed_covariance(
        self, means: Array, variances: Array, scores: Array, each: list[dict[str, Array]]
    ) -> Array:
        """All the variables share the doubt about their variance. Two blocks' values have the
        covariance of two points whose scores have their whole variances, and their covariance.
        """
        overall = np.array([own["local_mean"] for own in each])
        result = np.zeros(scores.shape)
        for share, ratio in self._mixture.parts:
            scaled = ratio * variances
            rows = zip(self._locals, means, scaled)
            moments = np.array([own.normal_moments(m, v, own.method) for own, m, v in rows])
            apart = moments[:, 0] - overall
            within = self._covariance(means, scaled, ratio * scores, moments)
            result += share * (within + apart * apart[:, None])
        diagonal(result)[:] = [own["local_variance"] for own in each]
        return result

    def _moved(self, covariance: Array, noise: Array) -> Array:
        (size, factors), cells = self._form.matrix.shape, covariance.shape[2]
        half = mix(self._form.matrix, np.zeros(size), covariance.reshape(factors, factors * cells))
        rows = half.reshape(size, factors, cells)
        return np.array([mix(self._form.matrix, own, row) for own, row in zip(noise, rows)])

    def _covariance(self, means: Array, variances: Array, scores: Array, moments: Array) -> Array:
        """For normal scores. `moments` is (variable, mean or variance, cell) of the values."""
        scale = 1 / np.sqrt(variances + 1e-300)
        rho = np.clip(scores * scale * scale[:, None], -1, 1)
        diagonal(rho)[:] = 0
        strongest = np.abs(rho).max(axis=1)
        result = np.zeros(rho.shape)
        terms = np.zeros((*means.shape, ORDERS))
        for v, local in enumerate(self._locals):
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
                sides = [self._locals[v].for_kernels() for v in (a, b)]
                exact = np.empty(hard.size)
                shared_factor(*sides, np.column_stack([*columns, rho[a, b, hard]]), exact)
                result[a, b, hard] = exact
            result[b, a] = result[a, b]
        return result
