"""The kriged factors of several variables, and their joint distribution in each cell."""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmg.compute.graph import Once
from xmg.core.checks import Array
from xmg.core.errors import InputError, warn
from xmg.core.metadata import DISPERSION, DISPERSIONS, OTHER, VARIABLE
from xmg.core.values import match, names_of, pick
from xmg.post.kriged import check_scores, is_blocks
from xmg.post.multivariate.closed_form import ClosedForm
from xmg.post.multivariate.covariances import as_matrices, checked
from xmg.post.request import ABOVE
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.base import Transform
from xmg.transforms.contract import BackTransform, table_of


def kriged_factors(kriged: xr.Dataset) -> list[xr.DataArray]:
    """The means; their covariances, or variances; and for blocks, likewise, the dispersion."""
    means = _along_variable(pick(kriged, "kriging_mean"))
    arrays = [means, _matrices(kriged, "kriging_covariance", "kriging_variance", means)]
    if not is_blocks(kriged):
        return arrays
    if means.sizes[VARIABLE] > 1:
        pick(kriged, DISPERSIONS)  # required: even independent factors vary together
    return [*arrays, _matrices(kriged, DISPERSIONS, DISPERSION, means)]


def _along_variable(array: xr.DataArray) -> xr.DataArray:
    return array if VARIABLE in array.dims else array.expand_dims(VARIABLE)


def _matrices(kriged: xr.Dataset, full: str, diagonal: str, means: xr.DataArray) -> xr.DataArray:
    """The variable named `full`, with its columns in the order of its rows; or else the other."""
    if full not in kriged:
        return _along_variable(pick(kriged, diagonal))
    matrices = pick(kriged, full)
    if VARIABLE not in kriged.kriging_mean.dims:
        return _along_variable(matrices)
    size = means.sizes[VARIABLE]
    if matrices.sizes.get(OTHER) != size:
        raise InputError(f"{full} needs {OTHER} to match {VARIABLE}. Select both alike.")
    others = tuple(map(str, matrices[OTHER].values)) if OTHER in matrices.coords else None
    order = match(others, size, names_of(means), size, "kriging_mean")
    return matrices if order == sorted(order) else matrices.isel({OTHER: order})


class MarginalScore(NamedTuple):
    """Of one variable, in a row of cells. With its table, this is its whole distribution."""

    table: NormalScore
    mean: Array
    variance: Array
    dispersion: Array  # 0 for points


def marginal_scores(kriged: xr.Dataset, transform: Transform) -> list[MarginalScore] | None:
    """For cells along one dimension. None where the variables' scores are not Gaussian."""
    back = BackTransform(transform)
    form = back.closed_form()
    if form is None or not form.tables:
        return None
    means, *matrices = kriged_factors(kriged)
    order = [0] if table_of(transform) else back.order(names_of(means), means.sizes[VARIABLE])
    mixing = form.matrix[:, np.argsort(order)]
    scores = mixing @ means.transpose(VARIABLE, ...).values + form.offset[:, None]
    variances = [_variances(mixing, matrix) for matrix in matrices]
    variances[-1] += np.diag(form.noise)[:, None]  # dropped factors count like a nugget
    if len(variances) == 1:
        variances.append(np.zeros(scores.shape))
    return list(map(MarginalScore, form.tables, scores, *np.maximum(variances, 0)))


def _variances(mixing: Array, moments: xr.DataArray) -> Array:
    if OTHER not in moments.dims:
        return mixing**2 @ moments.transpose(VARIABLE, ...).values
    ordered = moments.transpose(VARIABLE, OTHER, ...)
    return np.einsum("vf,fgc,vg->vc", mixing, ordered.values, mixing)


_ENTRIES = 2**17  # of covariance matrices, at a time
_FEWEST_CELLS = 1024  # at a time, where no route needs their matrices


def _lock() -> threading.Lock:
    return threading.Lock()


@dataclass(frozen=True)
class KrigedFactors:
    """How to read the kriged arrays of a chunk."""

    order: list[int]  # of the chain's factors, among those that are given
    names: list[str]  # in that order
    are_scores: bool

    def slabs(
        self, step: int, means: Array, *moments: Array
    ) -> Iterator[tuple[slice | Array, list[Array]]]:
        """Some cells that are known; and their means and moments, checked and in order."""
        for start in range(0, means.shape[1], step):
            cells: slice | Array = slice(start, start + step)
            arrays = [self._in_order(array[..., cells]) for array in (means, *moments)]
            blanks = [np.isnan(array).reshape(-1, array.shape[-1]).any(axis=0) for array in arrays]
            known = ~np.any(blanks, 0)
            if not known.any():
                continue
            if not known.all():
                cells = start + np.flatnonzero(known)
                arrays = [array[..., known] for array in arrays]
            valid = [checked(array, self.names) for array in arrays[1:]]
            if self.are_scores:
                check_scores(arrays[0])
            yield cells, [arrays[0], *valid]

    def _in_order(self, array: Array) -> Array:
        return array[np.ix_(*[self.order] * (array.ndim - 1))].astype(float, copy=False)


def _cells_at_once(variables: int) -> int:
    return max(_ENTRIES // variables**2, 64)


@dataclass(frozen=True)
class Covariances:
    """A job: the covariances between the variables, which a closed form leaves for later."""

    route: ClosedForm
    factors: KrigedFactors

    def __call__(self, *inputs: Array) -> dict[str, Array]:
        *kriged, means, variances = inputs
        result = np.full((len(means), *means.shape), np.nan)
        for cells, arrays in self.factors.slabs(_cells_at_once(len(means)), *kriged):
            moments = means[:, cells], variances[:, cells]
            result[..., cells] = self.route.covariances(*moments, *arrays)
        return {"local_covariance": result}


@dataclass(frozen=True)
class Joint:
    """A job: the statistics of several variables, by one route or by two."""

    routes: list[Any]  # a later one overrules an earlier one
    factors: KrigedFactors
    shapes: dict[str, tuple[int, ...]]
    slots: list[list[int]]  # where each variable's cutoffs go
    warned: Once[threading.Lock] = field(default_factory=lambda: Once(_lock), compare=False)

    def __call__(self, means: Array, *moments: Array) -> dict[str, Array]:
        results = {
            name: np.full((*shape, means.shape[1]), np.nan) for name, shape in self.shapes.items()
        }
        step = _cells_at_once(len(self.slots))
        if all(isinstance(route, ClosedForm) for route in self.routes):
            step = max(_ENTRIES // sum(math.prod(a.shape[:-1]) for a in moments), _FEWEST_CELLS)
        for cells, arrays in self.factors.slabs(step, means, *moments):
            self._fill(results, cells, *arrays)
        if (
            "accepted" in results
            and (results["accepted"] == 0).any()
            and self.warned().acquire(False)
        ):
            warn(
                "Some cells have no accepted point, and are NaN. Widen the bounds, or loosen keep."
            )
        return results

    def _fill(self, results: dict[str, Array], cells: Any, means: Array, *moments: Array) -> None:
        for route in self.routes:
            matrices = moments if isinstance(route, ClosedForm) else map(as_matrices, moments)
            by_variable, joint = route(means, *matrices)
            for name in joint.keys() & results.keys():
                results[name][..., cells] = joint[name]
            for v, statistics in enumerate(by_variable):
                for name, array in statistics.items():
                    if name in ABOVE:
                        for slot, row in zip(self.slots[v], array):
                            results[name][v, slot, cells] = row
                    else:
                        results[name][v][..., cells] = array
