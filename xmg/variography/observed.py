"""An experimental variogram as the plain arrays that fitting needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.core.names import OTHER, VARIABLE
from xmg.core.records import records
from xmg.core.values import names_of, pick
from xmg.space.anisotropy import axes
from xmg.variography.experimental import GEOMETRY

_SIGNS = np.array([[1, 1, 1], [1, 1, -1], [1, -1, 1], [1, -1, -1]])


@dataclass(frozen=True)
class PackedObservations:
    """One entry for each class of each direction that has pairs."""

    gamma: Array  # (variable, variable, entry); 0 where there are no pairs
    weights: Array
    pairs: Array
    distance: Array  # (entry,)
    lags: Array  # (entry, 4, 3): separations that spread as the class's pairs do
    directions: Array  # (direction, 3), for the directions that have a bearing
    directed: Array  # (entry,): whether the entry has one
    ndim: int
    names: tuple[str, ...] | None
    several: bool

    @classmethod
    def of(cls, gamma: xr.Dataset) -> "PackedObservations":
        arrays = [pick(gamma, name) for name in ("semivariance", "distance", "pairs")]
        several = VARIABLE in gamma.dims
        if several and gamma.sizes[VARIABLE] != gamma.sizes.get(OTHER):
            raise InputError("Select the same names along variable and other_variable.")
        dims = [VARIABLE, OTHER, "direction", "lag"]
        value, distance, pairs = (
            np.nan_to_num(
                a.expand_dims([d for d in dims if d not in a.dims]).transpose(*dims).values
            )
            for a in arrays
        )
        pairs = np.where(distance > 0, pairs, 0)
        used = np.einsum("vvdl->dl", pairs) > 0
        if used.sum() < 3:
            raise InputError(
                f"Only {used.sum()} lags have pairs, which is too few to fit a model. There may be "
                "too few samples; otherwise use more, shorter lags."
            )
        mean = np.einsum("vvdl,vvdl->dl", distance, pairs) / np.maximum(
            np.einsum("vvdl->dl", pairs), 1
        )
        # gstat's weights, pairs over distance squared, with each direction on its own scale.
        # The floor keeps a few twinned samples from outweighing all the rest.
        relative = np.maximum(mean / np.maximum(mean.max(axis=1, keepdims=True), 1e-300), 0.02)
        geometry = records(gamma.attrs).get(GEOMETRY, {})
        moments = _bearings(gamma, geometry, used.shape)
        directed = moments.any(axis=(2, 3)) & used
        values, vectors = np.linalg.eigh(
            np.where(directed[..., None, None], moments, np.diag([0.5, 0.5, 0]))
        )
        units = (np.sqrt(np.abs(values))[..., None, :] * _SIGNS) @ vectors.swapaxes(-1, -2)
        main = np.linalg.eigh((moments * used[..., None, None]).sum(axis=1))[1][..., -1]
        return cls(
            value[:, :, used],
            (pairs / relative**2)[:, :, used],
            pairs[:, :, used],
            mean[used],
            (units * mean[..., None, None])[used],
            main[directed.any(axis=1) & (not geometry.get("line"))],
            directed[used],
            geometry.get("ndim", 3 if moments[..., 2, 2].max() > 1e-9 else 2),
            names_of(gamma),
            several,
        )


def _bearings(gamma: xr.Dataset, geometry: Any, shape: tuple[int, ...]) -> Array:
    """The mean of u u^T in each class: as measured, or else along the stated direction."""
    moments = np.zeros((*shape, 3, 3))
    labels, azimuths, dips = (
        np.broadcast_to(gamma[name].values if name in gamma.coords else default, shape[0])
        for name, default in (("direction", ""), ("azimuth", np.nan), ("dip", 0.0))
    )
    for d, (label, azimuth, dip) in enumerate(zip(labels, azimuths, dips)):
        if (rows := geometry.get("bearings", {}).get(label)) is not None:
            upper = np.array(rows).take(gamma["lag"].values, axis=0, mode="clip")
            moments[d] = upper[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
        elif np.isfinite(azimuth):
            unit = axes((azimuth, dip, 0))[0]
            moments[d] = np.outer(unit, unit)
    return moments
