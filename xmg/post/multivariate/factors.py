"""The kriged factors of several variables, and what they say of each variable's own score."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.core.names import DISPERSION, DISPERSIONS, OTHER, VARIABLE
from xmg.core.values import match, names_of, pick
from xmg.post.kriged import is_blocks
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
    return np.einsum(
        "vf,fgc,vg->vc", mixing, moments.transpose(VARIABLE, OTHER, ...).values, mixing
    )
