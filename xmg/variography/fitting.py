"""Fits a model to an experimental variogram."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import Array, PerVariable, choice
from xmg.core.errors import InputError, warn
from xmg.core.values import per_variable
from xmg.variography.least_squares import Freedom, PackedObservations, Shapes, freedom_of
from xmg.variography.model import Model
from xmg.variography.structures import (
    Exponential,
    Spherical,
    Structure,
    check_sill,
    structure_types,
)

# Each candidate's misfit is multiplied by its handicap, so that complexity has to earn its place.
_CANDIDATES: dict[tuple[type[Structure], ...], float] = {
    (Spherical,): 1.0,
    (Exponential,): 1.0,
    (Spherical, Spherical): 1.5,
}
_ANISOTROPY_HANDICAP = 1.1


def fit_model(
    gamma: xr.Dataset,
    structures: str | Sequence[str] | None = None,
    *,
    sill: PerVariable | None = None,
    anisotropy: bool | None = None,
) -> Model:
    """Fit a nugget and nested structures by least squares, weighted by pairs over distance squared.

    Parameters
    ----------
    gamma : Dataset
        From `variogram`. With several variables the result is a valid model of coregionalization.
    structures : list, optional
        Up to four names or classes, such as ``["spherical", "exponential"]``. The default is the
        best of one spherical, one exponential and two spherical structures.
    sill : float, list or matrix, optional
        Fixes the total sill: 1 for normal scores.
    anisotropy : bool, optional
        Whether the range varies with azimuth. By default it does if the directions show that. A
        vertical range is fitted given a steep direction, and a tilt given three oblique ones.

    Returns
    -------
    Model
        The fitted nugget and structures; an LMC for several variables.

    Examples
    --------
    >>> gold = xmg.datasets.clustered().samples.gold
    >>> scores = xmg.NormalScore.fit(gold).forward(gold)
    >>> round(xmg.fit_model(xmg.variogram(scores), sill=1.0).sill, 9)
    1.0
    """
    observed = PackedObservations.of(gamma)
    if (np.einsum("vve->ve", observed.gamma).max(axis=1) <= 0).any():
        raise InputError("The variogram is 0 at every lag: the values are constant. Check them.")
    total = _total(sill, observed)
    freedom = freedom_of(observed)
    if anisotropy and not freedom.plan:
        raise InputError('Anisotropy needs several azimuths. Use variogram(directions="auto").')
    level = Freedom(vertical=freedom.vertical)
    freedoms = {level: 1.0} if not anisotropy else {}
    if freedom.plan and anisotropy is not False:
        freedoms[freedom] = _ANISOTROPY_HANDICAP
    diagonal = total if total is None or total.ndim == 1 else np.diag(total)

    fits = []
    for kinds, handicap in (
        _CANDIDATES if structures is None else {structure_kinds(structures): 1.0}
    ).items():
        for freedom_name, further in freedoms.items():
            shapes = Shapes(observed, kinds, freedom_name, diagonal)
            misfit, parameters = shapes.fit()
            fits.append(((misfit + 1e-12) * handicap * further, shapes, parameters))
    _, shapes, parameters = min(fits, key=lambda fit: fit[0])

    basis = shapes.basis(parameters)
    if observed.several:
        sills = fit_matrices(observed, basis, total)
    else:
        sills = shapes.direct_sills(basis)[0][0]
    pairs = zip(shapes.structures(parameters), sills[1:])
    fitted = [replace(shape, sill=part) for shape, part in pairs if part.any()]
    fitted.sort(key=lambda structure: structure.range[0])
    model = Model(fitted, sills[0], variables=observed.names)
    _warn_if_flat(observed, model)
    return model


def structure_kinds(structures: str | Sequence[str]) -> tuple[type[Structure], ...]:
    types = structure_types()
    listed = structures if isinstance(structures, list | tuple) else [structures]
    if not 1 <= len(listed) <= 4:
        raise InputError(f"There are {len(listed)} structures. Name 1 to 4.")
    names = [str(getattr(item, "__name__", item)).lower() for item in listed]
    return tuple(types[choice(name, "A structure", types)] for name in names)


def _total(sill: Any, observed: PackedObservations) -> Array | None:
    if sill is None:
        return None
    count = len(observed.gamma)
    if np.ndim(sill) == 2 and np.shape(sill) == (count, count):
        total = np.array(check_sill(sill, "sill"))
    else:
        total = per_variable(sill, observed.names, count, "sill")
    if ((total if total.ndim == 1 else np.diag(total)) <= 0).any():
        raise InputError(f"sill is {sill!r}. Give a positive total, such as 1 for normal scores.")
    return total


def _warn_if_flat(observed: PackedObservations, model: Model) -> None:
    """Look for any rise from the shortest lags to the rest that chance would not explain."""
    order = np.argsort(observed.distance)
    for v in range(len(observed.gamma)):
        pairs, gamma = observed.pairs[v, v, order], observed.gamma[v, v, order]
        near = np.cumsum(pairs)
        sums = np.cumsum(pairs * gamma)
        early = (near > 0) & (near <= max(near[-1] / 3, near[near > 0][0]))
        rise = 1 - sums[early] / near[early] / (sums[-1] / near[-1])
        if (rise > np.maximum(3 * np.sqrt(2 / near[early]), 0.08)).any():
            return
    nugget, sill = (np.trace(np.atleast_2d(matrix)) for matrix in (model.nugget, model.sill))
    outcome = "is mostly nugget" if nugget > sill / 2 else "has a range that no lag confirms"
    warn(
        "The variogram shows no spatial structure: it is as high at the shortest lags as beyond. "
        f"The model {outcome}, and most estimates will stay near the mean. Try shorter lags."
    )


def _power(matrix: Array, exponent: float) -> Array:
    """With negative eigenvalues set to 0: for exponent 1, the nearest valid matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 0) ** exponent @ vectors.T


def fit_matrices(observed: PackedObservations, basis: Array, total: Array | None) -> Array:
    """Goulard and Voltz's iteration, as (part, variable, variable). Part 0 is the nugget.

    `total` fixes the sum of the parts: its diagonal if a vector, all of it if a matrix.
    """
    sd = np.sqrt(np.einsum("vve->ve", observed.gamma).max(axis=1))
    gamma = observed.gamma / np.outer(sd, sd)[..., None]
    weights = observed.weights / np.maximum(observed.weights.sum(axis=2, keepdims=True), 1e-300)
    gram = np.einsum("abe,se,te->stab", weights, basis, basis)
    side = np.einsum("abe,se,abe->sab", weights, basis, gamma)
    sills = np.zeros(side.shape)
    for _ in range(2000):
        before = sills.copy()
        for s in range(len(basis)):
            step = (side[s] - (gram[s] * sills).sum(axis=0)) / gram[s, s].max()
            sills[s] = _power(sills[s] + step, 1)
        if np.abs(sills - before).max() < 1e-8:
            break
    sills[0] += 1e-6 * np.eye(len(sd))  # variables that fix one another must still be cokriged
    summed = sills.sum(axis=0)
    if total is None:
        change = np.diag(sd)
    elif total.ndim == 1:
        change = np.diag(np.sqrt(total / np.diag(summed)))
    else:
        change = sd[:, None] * _power(total / np.outer(sd, sd), 0.5) @ _power(summed, -0.5)
    return change @ sills @ change.T
