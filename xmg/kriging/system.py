"""A model and a search bound to sample locations: everything in kriging but the data."""

import copy
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dtrsm

from xmg.compute.graph import Once
from xmg.compute.jit import plain
from xmg.compute.simd import LANES
from xmg.core.checks import MAX_NEIGHBOURS, Array
from xmg.core.errors import InputError
from xmg.kriging.factor_cokriging import FactorCokriging
from xmg.kriging.kernels import batch_kernel
from xmg.kriging.kernels.batch_kernel import SINGULAR, PackedObservations
from xmg.kriging.kernels.block_kernel import mean_covariances, solve_blocks
from xmg.kriging.kernels.covariance_kernel import covariance_matrix, pack
from xmg.kriging.kernels.shared_kernel import solve_shared, table_for
from xmg.search.finder import NeighbourFinder, Slab, search_matrix
from xmg.search.neighbourhood import Search
from xmg.variography.model import Model, main_anisotropy, with_sills

MAX_EQUATIONS = 20_000
_ENTRIES = 2**19  # covariances held at a time, when all samples are used
_MANY = 2000  # cells from which nearby ones share their elimination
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
        self.variable_index, self.rows = map(np.ascontiguousarray, np.nonzero(known.T))
        self.sd = np.sqrt(np.diag(np.atleast_2d(model.sill)))
        self._observed = PackedObservations(
            plain(points[self.rows]), self.variable_index, np.zeros(len(self.rows))
        )
        self._model = with_sills(model, lambda s: np.atleast_2d(s) / np.outer(self.sd, self.sd))
        self._resolution, self._ordinary = resolution, ordinary
        self._factor = Once(self._factorise)
        self._finders: list[NeighbourFinder] = []
        self._repeats = 1
        self._by_factors: FactorCokriging | None = None
        if groups is None and uses_all(search, known.sum(axis=0).max()):
            return
        self._by_factors = FactorCokriging.of(self._model, resolution, points, known)
        matrix = search_matrix(search, *main_anisotropy(model))
        if (known == known[:, :1]).all():  # one search serves every variable
            known, self._repeats = known[:, :1], known.shape[1]
        for column in known.T:
            labels = [None if a is None else a[column] for a in (holes, groups)]
            new_finder = NeighbourFinder(points[column], search, matrix, resolution, *labels)
            self._finders.append(new_finder)

    def with_errors(self, variances: Array) -> "System":
        """The same, for observations that have errors of these variances."""
        system = copy.copy(self)
        errors = plain(variances / self.sd[self.variable_index] ** 2)
        system._observed = self._observed._replace(errors=errors)
        system._factor = Once(system._factorise)
        return system

    def estimate(
        self, cells: Array, data: Array, excluded: Array | None = None, small: bool = False
    ) -> tuple[Array, ...]:
        """Krige columns of data, one row an observation. A `small` job shares no elimination.

        Returns estimates (cell, variable, column), covariances (cell, variable, variable) and
        the number of observations used.
        """
        variables = len(self.sd)
        scaled = plain(data / self.sd[self.variable_index, None])
        estimates = np.empty((len(cells), variables, data.shape[1]))
        covariance = np.empty((len(cells), variables, variables))
        counts = np.empty(len(cells), np.int32)
        if self._finders:
            pieces = self._in_neighbourhoods(cells, scaled, excluded, small)
        else:
            pieces = self._from_all(cells, scaled)
        for some, *solution in pieces:
            estimates[some], covariance[some], counts[some] = solution
        # On a sample the variance is 0 but for rounding, which could leave it negative.
        informed = np.einsum("cvv->cv", covariance) < 1e-13
        covariance[informed[:, :, None] | informed[:, None, :]] = 0
        return estimates * self.sd[:, None], covariance * np.outer(self.sd, self.sd), counts

    def _in_neighbourhoods(
        self, cells: Array, data: Array, excluded: Array | None, small: bool
    ) -> Iterator[tuple]:
        slabs: Iterable[Slab] = self._neighbours(cells, excluded)
        if self._by_factors is not None:
            solutions, slabs = self._by_factors.solve(self._observed, cells, None, slabs, data, 1)
            for some, points, explained, counts in solutions:
                yield some, points[:, 0], self._model.sill - explained[1], counts
        for part in self._weights(cells, slabs, excluded is None and not small):
            estimates = np.empty((len(part.cells), len(self.sd), data.shape[1]))
            batch_kernel.apply_weights(part.weights, part.neighbours, part.counts, data, estimates)
            yield part.cells, estimates, part.covariance, part.counts

    def _from_all(self, cells: Array, data: Array) -> Iterator[tuple]:
        kriged = self.from_rhs(data)
        step = max(_ENTRIES // (len(data) * len(self.sd)), 32)
        for start in range(0, len(cells), step):
            some = slice(start, start + step)
            estimates, explained = kriged(self.whitened_rhs(cells[some]))
            yield some, estimates, self._model.sill - explained, len(data)

    def from_rhs(self, data: Array) -> Callable[[Array], tuple[Array, Array]]:
        """A function of `whitened_rhs`: the estimates, and the covariance that they explain."""
        ones = self._solved(np.ones(len(data)))
        white = self._solved(data)

        def kriged(rhs: Array) -> tuple[Array, Array]:
            estimates = np.tensordot(rhs, white, 1)
            explained = np.einsum("...uo,...vo->...uv", rhs, rhs)
            if not self._ordinary:
                return estimates, explained
            shortfall = 1 - np.tensordot(rhs, ones, 1)[..., None]
            multiplier = shortfall / (ones @ ones)
            return estimates + multiplier * (ones @ white), explained - multiplier * shortfall

        return kriged

    def weights(
        self, cells: Array, excluded: Array | None = None, small: bool = False
    ) -> Iterator[Weights]:
        """The weights in a moving neighbourhood, a slab of cells at a time."""
        slabs = self._neighbours(cells, excluded)
        return self._weights(cells, slabs, excluded is None and not small)

    def _weights(self, cells: Array, slabs: Iterable[Slab], may_share: bool) -> Iterator[Weights]:
        """Cells that are few, or that bar samples, have too little in common to share."""
        model = pack(self._model, self._resolution)
        variables = len(self.sd)
        sharing = may_share and len(cells) >= _MANY
        capacity = -1
        for numbers, neighbours, counts in slabs:
            most = int(counts.max())
            if most > capacity:
                capacity, work = most, batch_kernel.batch_for(most, model)
                table = table_for(len(self.rows), most, model) if sharing else None
            step = max(_WEIGHTS // (variables * max(most, 1)) // LANES, 1) * LANES
            for start in range(0, len(numbers), step):
                some, listed, count = (
                    a[start : start + step] for a in (numbers, neighbours, counts)
                )
                weights = np.empty((len(some), variables, most))
                covariance = np.empty((len(some), variables, variables))
                waiting = np.ones(-(-len(some) // LANES), bool)
                inputs = self._observed, cells.take(some, 0), listed, count, self._ordinary
                if sharing:
                    solve_shared(model, work, table, *inputs, waiting, weights, covariance)
                if waiting.any() and not batch_kernel.solve_apart(
                    model, work, *inputs, waiting, weights, covariance
                ):
                    raise singular_error()
                yield Weights(some, listed, count, weights, covariance)

    def _neighbours(self, cells: Array, excluded: Array | None) -> Iterator[Slab]:
        for numbers, neighbours, counts in self._finders[0].slabs(cells, excluded):
            if len(self.sd) == 1:
                yield numbers, neighbours, counts
                continue
            slab_excluded = None if excluded is None else excluded[numbers]
            by_variable = [(neighbours, counts)] * self._repeats
            by_variable += [
                finder.find(cells[numbers], slab_excluded) for finder in self._finders[1:]
            ]
            firsts = np.searchsorted(self.variable_index, np.arange(len(by_variable)))
            listed = np.hstack([pair[0] + first for pair, first in zip(by_variable, firsts)])
            beyond = [np.arange(a.shape[1]) >= count[:, None] for a, count in by_variable]
            unused = np.hstack(beyond)
            packed = np.take_along_axis(listed, np.argsort(unused, axis=1, kind="stable"), axis=1)
            yield numbers, plain(packed, np.int32), (~unused).sum(axis=1)

    def whitened_rhs(self, cells: Array, nugget: bool = True) -> Array:
        """Covariances as (cell, variable, observation), through the exact lower factor."""
        model = pack(self._model, self._resolution)
        model = model if nugget else model._replace(coincidence_tolerance=-1.0)
        variables = len(self.sd)
        locations = cells.repeat(variables, 0)
        variable_index = np.tile(np.arange(variables), len(cells))
        rhs = covariance_matrix(
            model, self._observed.points, self.variable_index, locations, variable_index
        ).T
        rhs = dtrsm(1.0, self._factor(), rhs, side=1, lower=1, trans_a=1, overwrite_b=1)
        return rhs[: len(locations)].reshape(len(cells), variables, -1)

    def whitened(self, columns: Array) -> Array:
        """Columns over the observations, made independent and standard by the exact factor."""
        return self._solved(columns / self.sd[self.variable_index, None])

    def _solved(self, columns: Array) -> Array:
        return linalg.solve_triangular(self._factor(), columns, lower=True, check_finite=False)

    def _factorise(self) -> Array:
        size = len(self.rows)
        matrix = np.empty((size, size))
        model, points = pack(self._model, self._resolution), self._observed.points
        step = max(_ENTRIES // size, 1)
        for start in range(0, size, step):
            part = slice(start, start + step)
            padded = covariance_matrix(
                model, points[part], self.variable_index[part], points, self.variable_index
            )
            matrix[part] = padded[:, :size]
        matrix[np.diag_indices(size)] += self._observed.errors
        try:
            factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            raise singular_error() from None
        if np.diag(factor).min() ** 2 < SINGULAR:
            raise singular_error()
        return factor


def singular_error() -> InputError:
    return InputError(
        "A kriging system is singular: under this model some samples tell the same thing. Add a "
        "small nugget, merge samples that almost coincide, or drop a variable that the others fix."
    )


class Estimates(NamedTuple):
    """A point is a block that is cut into one point, and has its nugget."""

    points: Array  # (cell, point, variable, column)
    point_covariance: Array  # (cell, variable, variable): the mean over the points, with the nugget
    covariance: Array  # likewise, of the block's mean, in which the nugget has averaged out
    counts: Array


def estimate_blocks(system: System, cells: Array, offsets: Array, data: Array) -> Estimates:
    """As `System.estimate`. The neighbours are those of each block's centre.

    `offsets` are (cell, point, 3), or one such row for blocks that are alike.
    """
    points, explained, counts = _solved_blocks(system, cells, offsets, data, offsets.shape[1])
    within = np.empty((len(offsets), *explained.shape[2:]))
    mean_covariances(pack(system._model, system._resolution), plain(offsets), within)
    sills = np.outer(system.sd, system.sd)
    point_covariance, covariance = system._model.sill - explained[0], within - explained[1]
    return Estimates(points, point_covariance * sills, covariance * sills, counts)


def estimate_means(system: System, cells: Array, offsets: Array | None, data: Array) -> Array:
    """Only the estimates, of points or of the means of blocks, as (cell, variable, column)."""
    if offsets is None:
        return system.estimate(cells, data, small=True)[0]
    return _solved_blocks(system, cells, offsets, data, 1)[0][:, 0]


def _solved_blocks(
    system: System, cells: Array, offsets: Array, data: Array, kept: int
) -> tuple[Array, Array, Array]:
    """`kept` is the number of a block's points; or 1, for their mean alone."""
    variables = len(system.sd)
    scaled = plain(data / system.sd[system.variable_index, None])
    points = np.empty((len(cells), kept, variables, data.shape[1]))
    explained = np.empty((2, len(cells), variables, variables))
    counts = np.empty(len(cells), np.int32)
    solve = _in_neighbourhoods if system._finders else _from_all
    for some, *solution in solve(system, cells, plain(offsets), scaled, kept):
        points[some], explained[:, some], counts[some] = solution
    points *= system.sd[:, None]
    return points, explained, counts


def _in_neighbourhoods(
    system: System, cells: Array, offsets: Array, data: Array, kept: int
) -> Iterator[tuple[Array, Array, Array, Array]]:
    model = pack(system._model, system._resolution)
    variables, columns = len(system.sd), data.shape[1]
    slabs: Iterable[Slab] = system._neighbours(cells, None)
    if (by_factors := system._by_factors) is not None:
        solutions, slabs = by_factors.solve(system._observed, cells, offsets, slabs, data, kept)
        yield from solutions
    for some, neighbours, counts in slabs:
        work = batch_kernel.batch_for(int(counts.max()), model, variables + columns)
        points = np.empty((len(some), kept, variables, columns))
        explained = np.zeros((2, len(some), variables, variables))
        own_offsets = offsets if len(offsets) == 1 else offsets.take(some, 0)
        solved = solve_blocks(
            model, work, system._observed, cells.take(some, 0),
            neighbours, counts, system._ordinary, own_offsets, data, points, explained,
        )  # fmt: skip
        if not solved:
            raise singular_error()
        yield some, points, explained, counts


def _from_all(
    system: System, cells: Array, offsets: Array, data: Array, kept: int
) -> Iterator[tuple[Array, Array, Array, Array]]:
    kriged, count = system.from_rhs(data), offsets.shape[1]
    step = max(_ENTRIES // (len(data) * count * len(system.sd)), 1)
    for start in range(0, len(cells), step):
        some = np.arange(start, min(start + step, len(cells)))
        own_offsets = offsets if len(offsets) == 1 else offsets[some]
        rhs = system.whitened_rhs((cells[some, None] + own_offsets).reshape(-1, 3), nugget=False)
        rhs = rhs.reshape(len(some), count, *rhs.shape[1:])
        of_means = rhs.mean(axis=1)
        points, at_points = kriged(rhs if kept == count else of_means[:, None])
        explained = np.array([at_points.mean(axis=1), kriged(of_means)[1]])
        yield some, points, explained, np.full(len(some), len(data))
