"""Finds models that are too smooth for the spacing of the samples, before any cell is kriged."""

import numpy as np
from scipy.spatial import cKDTree

from xmg.core.checks import Array
from xmg.core.errors import warn
from xmg.variography.algebra import correlogram, covariance_at, is_lmc
from xmg.variography.model import Model

_WEAK = 1e-6  # the smallest eigenvalue accepted, as a share of the sill
_NUGGET = 1e-4
_PROBES = 32


def stabilised(model: Model, points: Array, neighbours: int | None) -> Model:
    """The model, with a small nugget and a warning if its systems would be ill-conditioned."""
    sills = np.diag(np.atleast_2d(model.sill))
    exposed = np.flatnonzero(np.diag(np.atleast_2d(model.nugget)) < _WEAK * sills)
    smooth = [structure for structure in model.structures if correlogram(structure).smooth]
    if not smooth or not exposed.size or len(points) < 2:
        return model
    tree = cKDTree(points @ correlogram(smooth[0]).scaling.T)
    size = min(len(points), neighbours or 100, 100)
    # The worst systems are where two samples almost touch, or where a whole set is tightest.
    crowding = tree.query(tree.data, [2, min(max(size, 2), 12)])[0]
    probes = np.unique(np.argsort(crowding, axis=0)[:_PROBES])
    local = points[tree.query(tree.data[probes], np.arange(size) + 1)[1]]
    matrices = covariance_at(model, local[:, :, None] - local[:, None])
    matrices = matrices.reshape(*matrices.shape[:3], len(sills), len(sills))
    if all(np.linalg.eigvalsh(matrices[..., v, v]).min() >= _WEAK * sills[v] for v in exposed):
        return model
    warn(
        f"{type(smooth[0]).__name__} structures without a nugget make the kriging systems of these "
        f"samples ill-conditioned, so a nugget of {_NUGGET:g} of the sill was added. Estimates may "
        "still overshoot: give the model a nugget of its own."
    )
    extra = _NUGGET * (np.diag(sills) if is_lmc(model) else sills[0])
    return Model(model.structures, model.nugget + extra, variables=model.variables)
