"""Chooses an automatic model by how well it predicts the samples.

Least squares on a few noisy directions overstates anisotropy, and with no short lags it finds no
nugget. So several fits, and tempered versions of them, compete on the samples themselves.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from xmg.kriging.likelihood import Likelihood
from xmg.variography.algebra import main_anisotropy, with_sills
from xmg.variography.fitting import fit_model
from xmg.variography.model import Model

_STRUCTURES = (["spherical"], ["exponential"], ["spherical", "spherical"])
_SHARES_OF_ANISOTROPY = (1.0, 0.75, 0.5, 0.25)
_FURTHER_NUGGETS = (0.01, 0.03, 0.06, 0.1, 0.15)
_USUAL_ELONGATION = 0.7  # the standard deviation of the logarithm of the ratio of ranges in plan


def best_model(
    gamma: xr.Dataset,
    likelihood: Likelihood,
    sill: float,
    structures: Sequence[str] | None = None,
    anisotropy: bool | None = None,
) -> Model:
    def cost(model: Model) -> float:
        return likelihood.negative_log(model) + _complexity(model)

    kinds = [structures] if structures else _STRUCTURES
    freedoms = (False, None) if anisotropy is None else (anisotropy,)
    fits = [
        fit_model(gamma, each, sill=sill, anisotropy=free) for each in kinds for free in freedoms
    ]
    tempered = {_rounder(fit, share) for fit in fits for share in _SHARES_OF_ANISOTROPY}
    ranked = sorted(tempered, key=lambda model: (cost(model), repr(model)))
    noisier = [_noisier(model, share) for model in ranked[:3] for share in _FURTHER_NUGGETS]
    return min([ranked[0], *noisier], key=cost)


def _complexity(model: Model) -> float:
    """Akaike's price for each structure's two numbers, and a prior against strong anisotropy."""
    ranges = main_anisotropy(model)[0]
    elongation = math.log(ranges[0] / ranges[1]) if len(ranges) > 1 else 0
    return 2 * len(model.structures) + (elongation != 0) + (elongation / _USUAL_ELONGATION) ** 2 / 2


def _rounder(model: Model, share: float) -> Model:
    """With `share` of its anisotropy in plan, on a logarithmic scale."""

    def ranges(own: tuple[float, ...]) -> tuple[float, ...]:
        factor = (own[0] / own[1]) ** ((1 - share) / 2) if len(own) > 1 else 1
        return own if factor == 1 else (own[0] / factor, own[1] * factor, *own[2:])

    return Model([replace(s, range=ranges(s.range)) for s in model.structures], model.nugget)


def _noisier(model: Model, share: float) -> Model:
    """With `share` of its sill moved to the nugget."""
    scaled = with_sills(model, lambda sill: sill * (1 - share))
    return Model(scaled.structures, scaled.nugget + share * model.sill)
