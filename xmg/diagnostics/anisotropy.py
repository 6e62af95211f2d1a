"""The evidence for a fitted anisotropy: a variogram map, and variograms along the model's axes."""

from collections.abc import Iterator
from typing import NamedTuple

import xarray as xr

from xmg.model.domain_model import DomainModel
from xmg.model.variogram_models import GivenModels, VariogramModeller

_SAMPLES = 3000


class Anisotropy(NamedTuple):
    """Of what one factor's model describes: its scores, less any drift. None for want of pairs."""

    factor: str
    map: xr.Dataset | None
    axes: xr.Dataset | None


def anisotropies(fit: DomainModel, most: int) -> Iterator[Anisotropy]:
    """Of the first so many factors that have a structure."""
    scores = fit.scores.thinned(_SAMPLES, 0)
    structured = [item for item in fit.direct_models.items() if item[1].structures]
    for factor, model in structured[:most]:
        modellers = (
            VariogramModeller.of(GivenModels({}), options, False, 0)
            for options in ({"directions": "map", "n_lags": 8}, {"directions": model})
        )
        measured = (one.residual_variograms(scores, {factor: model}) for one in modellers)
        yield Anisotropy(factor, *(variograms.get(factor) for variograms in measured))
