"""The fit to one domain; or to all the samples, where there are no domains."""

from dataclasses import dataclass
from typing import Any, TypeVar

import xarray as xr

from xmg.core.errors import warn
from xmg.core.names import VARIABLE
from xmg.core.types import Labelled
from xmg.kriging.krige import krige
from xmg.kriging.validation import cross_validate
from xmg.post.accuracy import validation_summary
from xmg.simulation.simulate import simulate
from xmg.space.search import Search
from xmg.space.thinning import some_rows
from xmg.transforms.base import Transform
from xmg.transforms.contract import BackTransform, table_of
from xmg.variography.algebra import is_lmc
from xmg.variography.model import Model
from xmg.workflow.choices import Choice

T = TypeVar("T")

_VALIDATED_SAMPLES = 10_000


@dataclass(frozen=True)
class Part:
    """It holds one variable as it holds several; `shown` and `_labelled` tell them apart."""

    domain: str | None
    values: xr.Dataset
    weights: xr.DataArray
    transform: Transform
    scores: xr.DataArray  # along `sample` and `variable`
    means: list[float] | None  # of the factors, where the transform does not centre them
    variograms: dict[str, xr.Dataset]  # by factor
    models: dict[str, Model]  # by factor; under cokriging all are the one LMC
    search: Search
    method: str
    choices: dict[str, Choice]

    @property
    def several(self) -> bool:
        """Whether its results have a dimension of variables."""
        return table_of(self.transform) is None

    def shown(self, by_factor: dict[str, T]) -> dict[str, T] | T | None:
        """As users get it: by name for several variables, and bare for one."""
        return by_factor if self.several else next(iter(by_factor.values()), None)

    @property
    def model(self) -> Model | dict[str, Model]:
        """As `krige` takes it."""
        first = next(iter(self.models.values()))
        return dict(self.models) if self.several and not is_lmc(first) else first

    def _labelled(self, array: xr.DataArray) -> xr.DataArray:
        if self.several:
            return array
        return array.squeeze(VARIABLE, drop=True).rename(next(iter(self.values)))

    @property
    def _kriging(self) -> dict[str, Any]:
        return {"method": self.method, "mean": self.means if self.method == "simple" else None}

    def krige(self, target: Labelled, **options: Any) -> xr.Dataset:
        scores = self._labelled(self.scores)
        return krige(scores, target, self.model, self.search, **self._kriging, **options)

    def simulate(self, target: Labelled, **options: Any) -> xr.DataArray:
        if BackTransform(self.transform).dropped_factors:
            warn(
                "The realizations lack the variance of the factors that PCA dropped. Keep them all."
            )
        scores = self._labelled(self.scores)
        drawn = simulate(scores, target, self.model, self.search, mean=self.means, **options)
        return self.transform.inverse(drawn)

    def validate(self, by: str, folds: int | None, seed: int) -> xr.Dataset:
        left_out = cross_validate(
            self._labelled(self.scores),
            self.model,
            self.search,
            folds=folds,
            by=None if by == "sample" else by,
            seed=seed,
            **self._kriging,
        )
        some = {"sample": some_rows(self.scores, _VALIDATED_SAMPLES, seed)}
        observed = self._labelled(self.values.to_dataarray(VARIABLE))
        return validation_summary(left_out.isel(some), self.transform, observed=observed.isel(some))
