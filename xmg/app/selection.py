"""Chooses an automatic model by how well it predicts the samples.

Least squares on a few noisy directions overstates anisotropy, and with no short lags it finds no
nugget. So several fits, and tempered versions of them, compete on the samples themselves.
"""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.app.recipe import Variogram
from xmg.core.checks import Array
from xmg.simulation.path import path_weights
from xmg.space.samples import Samples, resolution
from xmg.space.search import Search
from xmg.variography.fitting import fit_model
from xmg.variography.model import Model

_STRUCTURES = (["spherical"], ["exponential"], ["spherical", "spherical"])
_SHARES_OF_ANISOTROPY = (1.0, 0.75, 0.5, 0.25)
_FURTHER_NUGGETS = (0.01, 0.03, 0.06, 0.1, 0.15)
_NEIGHBOURS = Search(20)
_USUAL_ELONGATION = 0.7  # the spread of the logarithm of the ratio of ranges in plan


def best_model(
    gamma: xr.Dataset, scores: xr.DataArray, sill: float, mean: float, section: Variogram
) -> Model:
    samples = Samples.of(scores)
    order = np.random.default_rng(0).permutation(len(samples.rows))
    points, values = (samples.points - samples.centre)[order], samples.values[order, 0] - mean

    def cost(model: Model) -> float:
        return _surprise(model, points, values, resolution(samples.points)) + _complexity(model)

    fits = [
        fit_model(gamma, structures, sill=sill, anisotropy=anisotropy)
        for structures in ([section.structures] if section.structures else _STRUCTURES)
        for anisotropy in ((False, None) if section.anisotropy is None else (section.anisotropy,))
    ]
    shapes = sorted(
        {_rounder(m, share) for m in fits for share in _SHARES_OF_ANISOTROPY},
        key=lambda m: (cost(m), repr(m)),
    )
    return min(
        [
            shapes[0],
            *(_noisier(m, more) for m, more in itertools.product(shapes[:3], _FURTHER_NUGGETS)),
        ],
        key=cost,
    )


def _surprise(model: Model, points: Array, values: Array, fine: float) -> float:
    """The negative log likelihood, with each sample kriged from the nearest of those before it."""
    total = 0.0
    for stage in path_weights(points, 0, model, _NEIGHBOURS, fine):
        used = np.arange(stage.weights.shape[1]) < stage.counts[:, None]
        error = values[stage.first :][: len(stage.sd)] - (
            np.where(used, stage.weights, 0) * values[stage.neighbours]
        ).sum(axis=1)
        sd = stage.sd + 1e-9
        total += float((np.log(sd) + (error / sd) ** 2 / 2).sum())
    return total


def _complexity(model: Model) -> float:
    """Akaike's price for each structure's two numbers, and a prior against strong anisotropy."""
    ranges = model._anisotropy[0]
    elongation = math.log(ranges[0] / ranges[1]) if len(ranges) > 1 else 0
    return 2 * len(model.structures) + (elongation != 0) + (elongation / _USUAL_ELONGATION) ** 2 / 2


def _rounder(model: Model, share: float) -> Model:
    def ranges(own: tuple[float, ...]) -> Any:
        factor = (own[0] / own[1]) ** ((1 - share) / 2) if len(own) > 1 else 1
        return own if factor == 1 else (own[0] / factor, own[1] * factor, *own[2:])

    return Model([replace(s, range=ranges(s.range)) for s in model.structures], model.nugget)


def _noisier(model: Model, share: float) -> Model:
    scaled = model._with_sills(lambda sill: sill * (1 - share))
    return Model(scaled.structures, scaled.nugget + share * model.sill)
