"""A model and a search bound to sample locations: everything in kriging but the data."""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from xmg.core.checks import MAX_NEIGHBOURS, Array
from xmg.core.errors import InputError
from xmg.core.jit import plain
from xmg.core.once import Once
from xmg.kriging.covariance_kernel import pack
from xmg.kriging.weights_kernel import SINGULAR, apply_weights, solve_weights, workspace_for
from xmg.space.neighbours import Finder, search_matrix
from xmg.space.search import Search
from xmg.variography.algebra import (
    covariance_at,
    main_anisotropy,
    with_sills,
)
from xmg.variography.model import Model

MAX_EQUATIONS = 20_000
_ENTRIES = 2**19  # covariances held at a time, when all samples are used
_WEIGHTS = 2**16  # held at a time: more would leave the cache, and cost fresh pages


class Weights(NamedTuple):
    """The solution for some cells, in units of each variable's standard deviation."""

    cells: Array  # their numbers
    neighbours: Array  # (cell, neighbour), numbers of observations
    counts: Array
    weights: Array  # (cell, variable, neighbour)
    covariance: Array  # (cell, variable, variable)


def uses_all(search: Search, count: int) -> bool:
    limited = search.radius or search.max_per_octant or search.max_per_hole
    return not limited and (search.max_samples or count) >= count


def check_size(known: Array, search: Search, excluding: bool = False) -> None:
    """Refuse systems too large to solve. `known` marks the observations, as (sample, variable)."""
    counts = known.sum(axis=0)
    if uses_all(search, counts.max()) and not excluding:
        size = counts.sum()
        limit = MAX_EQUATIONS
    elif search.max_samples or uses_all(search, counts.max()):
        size = np.minimum(counts, search.max_samples or counts).sum()
        limit = MAX_NEIGHBOURS
    else:
        return
    if size > limit:
        raise InputError(
            f"The search takes {size:,} values for each cell, and the limit is {limit:,}. "
            "Set a lower max_samples."
        )


class System:
    """Observations are numbered variable by variable, each in the order of `points`."""

    def __init__(
        self,
        points: Array,
        known: Array,
        model: Model,
        search: Search,
        resolution: float,
        ordinary: bool = False,
        holes: Array | None = None,
        groups: Array | None = None,
    ) -> None:
        self.kinds, self.rows = map(np.ascontiguousarray, np.nonzero(known.T))
        self.sd = np.sqrt(np.diag(np.atleast_2d(model.sill)))
        self._points = plain(points[self.rows])
        self._model = with_sills(model, lambda s: np.atleast_2d(s) / np.outer(self.sd, self.sd))
        self._resolution, self._ordinary = resolution, ordinary
        self._errors = np.zeros(len(self.rows))
        self._factor = Once(self._factorise)
        self._finders: list[Finder] = []
        self._repeats = 1
        if groups is None and uses_all(search, known.sum(axis=0).max()):
            return
        matrix = search_matrix(search, *main_anisotropy(model))
        if (known == known[:, :1]).all():  # one search serves every variable
            known, self._repeats = known[:, :1], known.shape[1]
        for column in known.T:
            labels = [None if a is None else a[column] for a in (holes, groups)]
            self._finders.append(Finder(points[column], search, matrix, resolution, *labels))

    def with_errors(self, variances: Array) -> "System":
        """The same, for observations that have errors of these variances."""
        system = copy.copy(self)
        system._errors = plain(variances / self.sd[self.kinds] ** 2)
        system._factor = Once(system._factorise)
        return system

    def estimate(self, cells: Array, data: Array, barred: Array | None = None) -> tuple[Array, ...]:
        """Krige columns of data, one row an observation.

        Returns estimates (cell, variable, column), covariances (cell, variable, variable) and
        the number of observations used.
        """
        variables = len(self.sd)
        scaled = plain(data / self.sd[self.kinds, None])
        estimates = np.empty((len(cells), variables, data.shape[1]))
        covariance = np.empty((len(cells), variables, variables))
        counts = np.empty(len(cells), np.int32)
        slabs = self.weights(cells, barred) if self._finders else self._all_weights(cells)
        for part in slabs:
            if self._finders:
                found = np.empty((len(part.cells), variables, data.shape[1]))
                apply_weights(part.weights, part.neighbours, part.counts, scaled, found)
            else:
                found = part.weights @ scaled
            estimates[part.cells], covariance[part.cells] = found, part.covariance
            counts[part.cells] = part.counts
        # On a sample the variance is 0 but for rounding, which could leave it negative.
        informed = np.einsum("cvv->cv", covariance) < 1e-13
        covariance[informed[:, :, None] | informed[:, None, :]] = 0
        return estimates * self.sd[:, None], covariance * np.outer(self.sd, self.sd), counts

    def weights(self, cells: Array, barred: Array | None = None) -> Iterator[Weights]:
        """The weights in a moving neighbourhood, a slab of cells at a time."""
        model = pack(self._model, self._resolution)
        variables = len(self.sd)
        work, room = None, -1
        for numbers, neighbours, counts in self._neighbours(cells, barred):
            most = int(counts.max())
            if most > room:
                work = workspace_for(len(self._points), most, model)
                room = most
            step = max(_WEIGHTS // (variables * max(most, 1)), 8)
            for start in range(0, len(numbers), step):
                some, listed, count = (
                    a[start : start + step] for a in (numbers, neighbours, counts)
                )
                weights = np.empty((len(some), variables, most))
                covariance = np.empty((len(some), variables, variables))
                failed = solve_weights(
                    model, work, self._points, self.kinds, self._errors, cells.take(some, 0),
                    listed, count, self._ordinary, weights, covariance,
                )  # fmt: skip
                if failed >= 0:
                    raise singular_error()
                yield Weights(some, listed, count, weights, covariance)

    def _neighbours(self, cells: Array, barred: Array | None) -> Iterator[tuple[Array, ...]]:
        for numbers, neighbours, counts in self._finders[0].slabs(cells, barred):
            if len(self.sd) == 1:
                yield numbers, neighbours, counts
                continue
            own = None if barred is None else barred[numbers]
            found = [(neighbours, counts)] * self._repeats
            found += [finder.find(cells[numbers], own) for finder in self._finders[1:]]
            firsts = np.searchsorted(self.kinds, np.arange(len(found)))
            listed = np.hstack([pair[0] + first for pair, first in zip(found, firsts)])
            unused = np.hstack([np.arange(a.shape[1]) >= count[:, None] for a, count in found])
            packed = np.take_along_axis(listed, np.argsort(unused, axis=1, kind="stable"), axis=1)
            yield numbers, plain(packed, np.int32), (~unused).sum(axis=1)

    def _against(self, cells: Array, nugget: bool = True) -> Array:
        """Covariances as (cell, variable, observation)."""
        first, inverse = np.unique(self.rows, return_index=True, return_inverse=True)[1:]
        touch = self._resolution if nugget else -1.0
        full = covariance_at(self._model, cells[:, None] - self._points[first], touch)
        return full[:, inverse, self.kinds].transpose(0, 2, 1)

    def whitened(self, columns: Array) -> Array:
        """Columns over the observations, made independent and standard by the exact factor."""
        scaled = columns / self.sd[self.kinds, None]
        return linalg.solve_triangular(self._factor(), scaled, lower=True, check_finite=False)

    def _factorise(self) -> Array:
        size = len(self._points)
        matrix = np.empty((size, size))
        step = max(_ENTRIES // (size * len(self.sd)), 1)
        for start in range(0, size, step):
            part = slice(start, start + step)
            kinds = self.kinds[part]
            matrix[part] = self._against(self._points[part])[np.arange(len(kinds)), kinds]
        matrix[np.diag_indices(size)] += self._errors
        try:
            factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            raise singular_error() from None
        if np.diag(factor).min() ** 2 < SINGULAR:
            raise singular_error()
        return factor

    def _all_weights(self, cells: Array) -> Iterator[Weights]:
        """The weights when every cell uses every sample, from one factorisation."""
        factor = (self._factor(), True)
        size = len(self._points)
        ones = linalg.cho_solve(factor, np.ones(size), check_finite=False)
        step = max(_ENTRIES // (size * len(self.sd)), 32)
        for start in range(0, len(cells), step):
            some = np.arange(start, min(start + step, len(cells)))
            sides = self._against(cells[some])
            solved = linalg.cho_solve(factor, sides.reshape(-1, size).T, check_finite=False)
            weights = solved.T.reshape(sides.shape)
            covariance = self._model.sill - weights @ sides.transpose(0, 2, 1)
            if self._ordinary:
                shortfall = 1 - weights.sum(axis=2, keepdims=True)
                weights = weights + shortfall * ones / ones.sum()
                covariance += shortfall**2 / ones.sum()
            covariance = (covariance + covariance.transpose(0, 2, 1)) / 2
            yield Weights(some, np.empty(0), np.full(len(some), size), weights, covariance)


def singular_error() -> InputError:
    return InputError(
        "A kriging system is singular: under this model some samples tell the same thing. Add a "
        "small nugget, merge samples that almost coincide, or drop a variable that the others fix."
    )
