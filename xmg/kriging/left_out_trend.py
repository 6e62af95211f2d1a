"""What changes in cross-validation when a group is also left out of the drift's coefficients.

With Q the samples' precision matrix, leaving out a group g takes (QF)g' Qgg⁻¹ (QF)g from the
coefficients' information F'QF. Woodbury's identity turns that into one solve of the group's size.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from xmg.core.checks import Array
from xmg.kriging.drift import Trend
from xmg.kriging.likelihood.vecchia import Vecchia
from xmg.kriging.observations import IGNORED, Observations
from xmg.variography.model import direct_models

_LARGE = 500  # a group beyond this size has its coefficients estimated afresh
_UNKNOWN = 1e3  # a variance, in sills, which shows that no other sample informs some term
_MOST_SAMPLES = 20_000  # beyond which no group has a say in the coefficients
_MOST_FOR_A_CONSTANT = 1000
_ENTRIES = 2**22  # held at a time


def is_worthwhile(observed: Observations) -> bool:
    if observed.terms is None:
        return False
    most = _MOST_FOR_A_CONSTANT if observed.terms.shape[1] == 1 else _MOST_SAMPLES
    return len(observed.points) <= most


def left_out_changes(observed: Observations, groups: Array, gaps: Array) -> tuple[Array, Array]:
    """To the kriged means, as (sample, variable, column), and to their covariances.

    `gaps` is the drift's terms less their kriged estimates, as (sample, variable, term). A sample
    whose group alone has some category gets NaN, as a cell with an unsampled category does.
    """
    count, variables, _ = gaps.shape
    shifts = np.zeros((count, variables, observed.values.shape[1]))
    covariances = np.zeros((count, variables, variables))
    orders = observed.orders(exactly=False)
    for variable, of_its_terms in enumerate(np.split(gaps, variables, axis=2)):
        known = observed.known[:, variable]
        left_out = _LeftOut(observed, variable, orders[variable], of_its_terms[known])
        for members in _batches(groups[known], gaps[0].size):
            rows = np.flatnonzero(known)[members]
            changes = left_out.afresh if members.shape[1] > _LARGE else left_out.downdated
            shift, covariance = changes(members)
            shifts[rows] += shift
            covariances[rows] += covariance
    unknown = np.einsum("cvv->cv", covariances) > _UNKNOWN * np.diag(
        np.atleast_2d(observed.model.sill)
    )
    shifts[unknown] = np.nan
    covariances[unknown[:, :, None] | unknown[:, None, :]] = np.nan
    return shifts, covariances


def _batches(groups: Array, width: int) -> Iterator[Array]:
    """Groups of one size at a time, as (group, member)."""
    order = np.argsort(groups, kind="stable")
    _, starts, sizes = np.unique(groups[order], return_index=True, return_counts=True)
    for size in np.unique(sizes).tolist():
        members = order[starts[sizes == size, None] + np.arange(size)]
        at_once = 1 if size > _LARGE else max(_ENTRIES // (size * (size + width)), 1)
        yield from np.split(members, np.arange(at_once, len(members), at_once))


@dataclass(frozen=True)
class _LeftOut:
    """For the coefficients of one variable, and the samples that have it."""

    observed: Observations
    variable: int
    order: Vecchia | None
    gaps: Array

    @functools.cached_property
    def trend(self) -> Trend:
        return self.observed.trend_of(self.variable, self.order)

    @functools.cached_property
    def _precision(self) -> tuple[Any, Array, Array]:
        """Q; Q times the terms, in the coefficients' standard errors; and Q times the residuals."""
        observed, count = self.observed, len(self.gaps)
        assert observed.terms is not None
        identity = np.eye(count) if self.order is None else sparse.eye_array(count, format="csr")
        whitening = observed.whitened(self.variable, self.order, identity)
        precision = whitening.T @ whitening
        if sparse.issparse(precision):
            precision = precision.tocsr().sorted_indices()
        terms = observed.terms[observed.known[:, self.variable]]
        residuals = (
            observed.values[observed.rows_of(self.variable)] - terms @ self.trend.coefficients
        )
        return precision, precision @ (terms @ self.trend.root), precision @ residuals

    def downdated(self, members: Array) -> tuple[Array, Array]:
        precision, terms, residuals = self._precision
        rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None, :])
        within = np.asarray(precision[rows.ravel(), columns.ravel()]).reshape(rows.shape)
        terms = terms[members]
        inverse = np.linalg.inv(within * (1 + 1e-3 / IGNORED) - terms @ terms.swapaxes(1, 2))
        # As (group, sample, variable, member): how much each sample's estimate leans on each
        # member.
        leaning = (self.gaps[members] @ self.trend.root) @ terms.swapaxes(1, 2)[:, None]
        solved = np.einsum("gsvm,gmn->gsvn", leaning, inverse, optimize=True)
        shifts = -np.einsum("gsvm,gmc->gsvc", solved, residuals[members])
        return shifts, np.einsum("gsum,gsvm->gsuv", solved, leaning)

    def afresh(self, members: Array) -> tuple[Array, Array]:
        observed = self.observed
        errors = observed.errors.copy()
        sill = direct_models(observed.model)[self.variable].sill
        errors[observed.rows_of(self.variable)[members]] = IGNORED * sill
        without = replace(observed, errors=errors).trend_of(self.variable, self.order)
        gaps = self.gaps[members]
        before, after = gaps @ self.trend.root, gaps @ without.root
        shifts = gaps @ (without.coefficients - self.trend.coefficients)
        return shifts, after @ after.swapaxes(2, 3) - before @ before.swapaxes(2, 3)
