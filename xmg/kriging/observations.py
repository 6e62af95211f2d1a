"""The data of one kriging system, with censored values as pseudo-observations, less the drift.

Such a stand-in, with its error variance on the diagonal, gives its sample the mean and the variance
that the limits give it. Kriging then goes on as for any other data.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_ndtr

from xmg.compute.fingerprints import fingerprint
from xmg.core.checks import Array
from xmg.kriging.drift import Trend
from xmg.kriging.likelihood.vecchia import Vecchia
from xmg.kriging.system import System
from xmg.samples.duplicates import resolution
from xmg.samples.sample_set import SampleSet
from xmg.search.neighbourhood import Search
from xmg.variography.model import Model, direct_models, is_lmc

# Values, error variances and trend, by the fingerprint of the observations that they started from.
Converged: TypeAlias = dict[str, tuple[Array, Array, Trend | None]]
DAMPING = 0.5
_WEAKEST = 1e-6  # a stand-in's precision, as a share of its sample's
_NARROWEST = 1e-6  # the variance within limits, as a share of that without them


class PseudoObservations(NamedTuple):
    values: Array
    errors: Array  # variances

    @classmethod
    def alone(
        cls, limits: Array, mean: Array, variance: Array, errors: Array
    ) -> "PseudoObservations":
        """For samples that would otherwise have this mean and variance.

        `errors` are those of measurement: the limits hold for the measured value.
        """
        total = variance + errors
        standardised = (limits - mean[:, None]) / np.sqrt(total)[:, None]
        shift, variance_ratio = truncated_moments(standardised)
        gain = np.clip(1 - variance_ratio, _WEAKEST, 1 - _NARROWEST)
        return cls(mean + np.sqrt(total) * shift / gain, total / gain - variance)

    def moved(
        self, limits: Array, mean: Array, variance: Array, errors: Array
    ) -> "PseudoObservations":
        """One damped step, from what kriging with these stand-ins gives at their own samples."""
        variance = np.maximum(variance, 1e-12 * np.minimum(self.errors, 1))
        kept = np.maximum(1 - variance / self.errors, 1e-9)  # the weight of all the other data
        without = self.values + (mean - self.values) / kept
        goal = PseudoObservations.alone(limits, without, variance / kept, errors)
        old, new = (1 - DAMPING) / self.errors, DAMPING / goal.errors
        return PseudoObservations(
            (old * self.values + new * goal.values) / (old + new), 1 / (old + new)
        )


def truncated_moments(limits: Array) -> tuple[Array, Array]:
    """The mean and the variance of a standard normal between limits of (row, 2)."""
    flipped = limits[:, 0] > -limits[:, 1]  # into the lower tail, where there is precision
    low, high = np.where(flipped[:, None], -limits[:, ::-1], limits).T
    high = np.clip(high, -1e3, 40)
    low = np.clip(low, -2e3, high - 1e-4)
    top = log_ndtr(high)
    log_mass = top + np.log(-np.expm1(log_ndtr(low) - top))
    at_low, at_high = (np.exp(-x * x / 2 - log_mass) / math.sqrt(2 * math.pi) for x in (low, high))
    mean = at_low - at_high
    variance = 1 + low * at_low - high * at_high - mean**2
    return np.where(flipped, -mean, mean), variance


_EXACT = 2000  # samples, up to which a drift's coefficients need no approximation
_SET = 32
_TERMS = 100_000  # further samples would add nothing to a drift's few coefficients
_SWEEPS = 200
_CONVERGED = 1e-4  # the last change of any sample's mean, in standard deviations
IGNORED = 1e7  # the error variance that leaves a sample out of a drift, in sills
_VAGUE = 9.0  # a coefficient's prior variance, in sills


@dataclass(frozen=True)
class Observations:
    """Numbered as in `System`. A plain model may serve several columns of exact values."""

    points: Array  # less the samples' centre
    known: Array  # (point, the model's variables)
    model: Model
    resolution: float
    values: Array  # (observation, column), less any given mean; pseudo-observations, once converged
    measured: Array  # each observation's error variance
    errors: Array  # the same, or that of its stand-in
    limits: Array  # (observation, 2); NaN where it has none
    terms: Array | None  # (point, term)
    precisions: Array | None = None  # (variable, term), of the coefficients' prior
    trend: Trend | None = None  # its terms go variable by variable
    borrowed: Array | None = None  # the observations that have no say in it

    @classmethod
    def of(
        cls, samples: SampleSet, columns: list[int], model: Model, means: Array
    ) -> "Observations":
        """Still to be `converged`."""
        variables = columns if is_lmc(model) else columns[:1]
        known = ~np.isnan(samples.values[:, variables])
        variable_index, rows = np.nonzero(known.T)
        at = rows, np.array(variables)[variable_index]
        residuals = samples.values - means
        values = residuals[at][:, None] if is_lmc(model) else residuals[rows][:, columns]
        errors = np.zeros(len(rows)) if samples.errors is None else samples.errors[at]
        limits = np.full((len(rows), 2), np.nan)
        if samples.limits is not None:
            limits = samples.limits[at] - means[at[1], None]
        points = samples.points - samples.centre
        fine = resolution(samples.points)
        precisions = None if samples.precisions is None else samples.precisions[variables]
        return cls(
            points, known, model, fine, values, errors, errors, limits, samples.design, precisions,
            borrowed=None if samples.borrowed is None else samples.borrowed[rows],
        )  # fmt: skip

    @property
    def limited(self) -> Array:
        return np.flatnonzero(~np.isnan(self.limits[:, 0]))

    @property
    def design(self) -> Array:
        """As (observation, term). Without a drift it has no terms."""
        if self.terms is None:
            return np.empty((len(self.values), 0))
        return block_diag(*(self.terms[column] for column in self.known.T))

    @property
    def drift(self) -> Array:
        """At each observation, as (observation, column)."""
        if self.trend is None:
            return np.zeros(self.values.shape)
        return self.design @ self.trend.coefficients

    @property
    def fitted_terms(self) -> float:
        """The degrees of freedom that one variable's covariates take: less, if they are shrunk."""
        if self.trend is None:
            return 0.0
        precisions = 0.0 if self.precisions is None else self.precisions[0]
        return float((1 - precisions * (self.trend.root**2).sum(axis=1)).sum() - 1)

    def system(
        self, search: Search, ordinary: bool = False, holes: Array | None = None,
        groups: Array | None = None,
    ) -> System:  # fmt: skip
        holes = holes if search.max_per_hole else None
        exact = System(
            self.points, self.known, self.model, search, self.resolution, ordinary, holes, groups
        )
        return exact.with_errors(self.errors)

    def system_at_samples(self) -> System:
        """For kriging at the observations themselves, whatever search the cells have."""
        return self.system(Search(max(_SET // self.known.shape[1], 10)))

    def converged(self, known: Converged | None = None, exactly: bool = False) -> "Observations":
        """With pseudo-observations for the censored values, and the drift's coefficients.

        They cost as much as kriging a grid, so a fitted model keeps them in `known`.
        """
        if not self.limited.size and self.terms is None:
            return self
        known = {} if known is None else known
        orders_matter = not self.limited.size and len(self.points) > _EXACT
        key = fingerprint((self, bool(exactly and orders_matter)))
        if key not in known:
            if self.limited.size:
                final = self.started().propagated()
            else:
                final = self._with_trend(self.orders(exactly))
            known[key] = final.values, final.errors, final.trend
        values, errors, trend = known[key]
        return replace(self, values=values, errors=errors, trend=trend)

    def started(self) -> "Observations":
        """Each inequality's stand-in, as if it had no neighbours."""
        limited = self.limited
        sills = np.diag(np.atleast_2d(self.model.sill))[np.nonzero(self.known.T)[0][limited]]
        centre = np.full(len(limited), 0.0 if self.terms is None else self.values.mean())
        return self._with(
            PseudoObservations.alone(self.limits[limited], centre, sills, self.measured[limited])
        )

    def propagated(self, sweeps: int = _SWEEPS) -> "Observations":
        """Move the stand-ins, and the coefficients with them, until they agree with the limits."""
        limited = self.limited
        system = self.system_at_samples()
        variable_index = system.variable_index[limited]
        rows, index = np.unique(system.rows[limited], return_inverse=True)
        orders = [] if self.terms is None else self.orders(exactly=False, least=0)
        current, last = self, np.inf
        for _ in range(sweeps):
            current = current._with_trend(orders)
            drift = current.drift
            kriging = system.with_errors(current.errors)
            means, covariance, _ = kriging.estimate(self.points[rows], current.values - drift)
            mean = means[index, variable_index, 0] + drift[limited, 0]
            pseudo_observations = PseudoObservations(
                current.values[limited, 0], current.errors[limited]
            )
            variance = covariance[index, variable_index, variable_index]
            measured = self.measured[limited]
            moved = pseudo_observations.moved(self.limits[limited], mean, variance, measured)
            current = current._with(moved)
            if (np.abs(mean - last) < _CONVERGED * system.sd[variable_index]).all():
                break
            last = mean
        return current._with_trend(orders)

    def _with(self, pseudo_observations: PseudoObservations) -> "Observations":
        values, errors = self.values.copy(), self.errors.copy()
        values[self.limited, 0], errors[self.limited] = pseudo_observations
        return replace(self, values=values, errors=errors)

    def orders(self, exactly: bool, least: int = _EXACT) -> list[Vecchia | None]:
        """For each variable; None where its exact covariance serves."""
        return [
            None
            if exactly or column.sum() <= least
            else Vecchia.of(self.points[column], model, _SET, _TERMS)
            for column, model in zip(self.known.T, direct_models(self.model))
        ]

    def _with_trend(self, orders: list[Vecchia | None]) -> "Observations":
        """Each variable's coefficients come from its own samples, and correlate as it does."""
        if self.terms is None:
            return self
        trends = [self.trend_of(variable, order) for variable, order in enumerate(orders)]
        sill = np.atleast_2d(self.model.sill)
        sd = np.sqrt(np.diag(sill))
        mixing = np.linalg.cholesky(sill / sd / sd[:, None] + 1e-12 * np.eye(len(sd)))
        root = np.vstack([np.kron(row, trend.root) for row, trend in zip(mixing, trends)])
        return replace(self, trend=Trend(np.vstack([trend.coefficients for trend in trends]), root))

    def trend_of(self, variable: int, order: Vecchia | None) -> Trend:
        """From its own samples alone."""
        assert self.terms is not None
        columns = np.hstack(
            [self.terms[self.known[:, variable]], self.values[self.rows_of(variable)]]
        )
        white = self.whitened(variable, order, columns)
        count = self.terms.shape[1]
        if self.precisions is not None:
            prior = self.precisions[variable]
        elif np.isnan(self.limits[self.rows_of(variable)]).all():
            prior = None
        else:  # a category may lie wholly below its limits
            prior = (np.arange(count) > 0) / (_VAGUE * direct_models(self.model)[variable].sill)
        return Trend.of(white[:, :count], white[:, count:], prior)

    def rows_of(self, variable: int) -> Array:
        """The numbers of its observations."""
        return np.flatnonzero(np.nonzero(self.known.T)[0] == variable)

    def whitened(self, variable: int, order: Vecchia | None, columns: Any) -> Any:
        """Columns over its observations, made independent and standard. Sparse ones may stay so."""
        model, errors = direct_models(self.model)[variable], self.errors[self.rows_of(variable)]
        if self.borrowed is not None:
            errors = np.where(self.borrowed[self.rows_of(variable)], IGNORED * model.sill, errors)
        if order is not None:
            return order.whitening(model, errors[order.rows]) @ columns[order.rows]
        points, present = self.points[self.known[:, variable]], np.ones((len(errors), 1), bool)
        system = System(points, present, model, Search(None), self.resolution)
        return system.with_errors(errors).whitened(columns)
