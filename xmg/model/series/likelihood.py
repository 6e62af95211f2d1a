"""The likelihood of many maps that share one model, each with its own coefficients."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xmg.compute.jit import plain
from xmg.core.checks import Array
from xmg.kriging.likelihood.maximum_likelihood import Fit, Terms, costs_with_prior
from xmg.kriging.likelihood.vecchia import Vecchia
from xmg.variography.family import Family
from xmg.variography.least_squares import Freedom
from xmg.variography.model import Model
from xmg.variography.structures import Exponential, Structure

_SET = 16
_TERMS_A_MAP = 400
_LEAST_VARIANCE = 1e-8


class Map(NamedTuple):
    """The samples of one time, or of one season."""

    points: Array
    terms: Array  # (sample, term), whose coefficients are this map's own
    values: Array  # (sample, column)
    errors: Array


@dataclass(frozen=True)
class PooledLikelihood:
    """By Vecchia's approximation within each map. The maps are taken to be independent."""

    order: Vecchia
    starts: Array  # each map's first term
    columns: Array  # the terms and then the values, for the rows of `order`
    errors: Array
    variances: Array  # of the coefficients about 0

    @classmethod
    def of(
        cls, maps: Sequence[Map], variances: Array, near: Model, seed: int
    ) -> "PooledLikelihood":
        orders = [
            Vecchia.of(one.points, near, _SET, _TERMS_A_MAP, seed + number)
            for number, one in enumerate(maps)
        ]
        firsts = np.cumsum([0, *(len(order.rows) for order in orders)])
        sets = [np.where(o.sets < 0, -1, o.sets + first) for o, first in zip(orders, firsts)]
        rows = np.cumsum([0, *(len(one.points) for one in maps)])
        order = Vecchia(
            np.concatenate([order.rows + first for order, first in zip(orders, rows)]),
            plain(np.vstack([order.points for order in orders])),
            plain(np.vstack(sets), np.int32),
        )
        starts = np.cumsum([0, *map(len, sets)])[:-1]
        return cls(order, starts, np.empty(0), np.empty(0), variances).of_data(maps)

    def of_data(self, maps: Sequence[Map]) -> "PooledLikelihood":
        """The same for other values at those samples."""
        columns = np.vstack([np.hstack([one.terms, one.values]) for one in maps])
        errors = np.concatenate([one.errors for one in maps])
        return replace(self, columns=columns[self.order.rows], errors=errors[self.order.rows])

    def _products(self, model: Model) -> tuple[Array, Array, Array]:
        """The whitened columns, 1 over each term's standard deviation, and each map's products."""
        white, sharpness = self.order.whitened(model, self.columns, self.errors)
        return white, sharpness, np.add.reduceat(white[:, :, None] * white[:, None], self.starts)

    def _coefficients(self, products: Array, variances: Array) -> tuple[Array, Array]:
        """Each map's, as (map, term, column); and their covariance."""
        count = len(variances)
        covariance = np.linalg.inv(products[:, :count, :count] + np.diag(1 / variances))
        return covariance @ products[:, :count, count:], covariance

    def terms(self, model: Model) -> Terms:
        white, sharpness, products = self._products(model)
        if not np.isfinite(white).all():
            return Terms(np.inf, white[:, -1], sharpness)
        coefficients, covariance = self._coefficients(products, self.variances)
        by_term = coefficients[..., 0].repeat(np.diff(self.starts, append=len(white)), axis=0)
        errors = white[:, -1] - (white[:, :-1] * by_term).sum(axis=1)
        squares = errors @ errors + (coefficients[..., 0] ** 2 / self.variances).sum()
        log_sd = -np.log(sharpness)
        cost = (squares - np.linalg.slogdet(covariance)[1].sum()) / 2 + log_sd.sum()
        return Terms(float(cost), errors, log_sd)

    @functools.cached_property
    def at(self) -> Callable[[Family, tuple[float, ...]], Terms]:
        return costs_with_prior(self.terms)

    def with_likeliest_variances(self, model: Model) -> "PooledLikelihood":
        """Of the coefficients, by MacKay's fixed point."""
        products, variances = self._products(model)[2], self.variances
        for _ in range(30):
            coefficients, covariance = self._coefficients(products, variances)
            determined = (1 - np.einsum("mtt->mt", covariance) / variances).sum(axis=0)
            squares = (coefficients[..., 0] ** 2).sum(axis=0)
            variances = np.maximum(squares / np.maximum(determined, 1e-12), _LEAST_VARIANCE)
        return replace(self, variances=variances)

    def residual_products(self, model: Model) -> Array:
        """Of the whitened columns of values, less what the maps' coefficients explain."""
        products, count = self._products(model)[2], len(self.variances)
        coefficients, _ = self._coefficients(products, self.variances)
        explained = products[:, count:, :count] @ coefficients
        return (products[:, count:, count:] - explained).sum(axis=0)


def first_fit(likelihood: PooledLikelihood, ndim: int, variance: float) -> Fit:
    """Of one structure that is round in plan, from the best of a few starts."""
    length = float(np.linalg.norm(likelihood.order.points.std(axis=0)))
    family = Family((Exponential(1, 1),), Freedom(vertical=ndim == 3), ndim, variance, length)
    starts = [
        Fit(family, family.start(nugget, np.array([log_range]), vertical))
        for nugget in (0.05, 0.4)
        for log_range in (-2.0, -0.5, 1.0)
        for vertical in ((0.0, -3.0, -6.0) if ndim == 3 else (0.0,))
    ]
    return min(starts, key=lambda fit: fit.cost(likelihood)).improved(likelihood, steps=4)


def widened(fit: Fit, kinds: tuple[Structure, ...] | None, anisotropy: bool) -> Fit:
    """The same model, free to become elongated in plan, and made of these kinds of structure."""
    if anisotropy:
        fit = Fit(*fit.family.widened(fit.numbers, fit.family.freedom._replace(plan=True)))
    return fit if kinds is None else Fit(*fit.family.with_kinds(fit.numbers, kinds))
