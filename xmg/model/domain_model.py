"""The fit to one domain; or to all the samples, where there are no domains."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xmg.compute.graph import Chunks
from xmg.core.checks import Array
from xmg.core.errors import XmgWarning, warn
from xmg.core.names import VARIABLE
from xmg.core.types import Labelled
from xmg.geometry.drillholes.intervals import HOLE
from xmg.kriging.dual import has_dense_holes
from xmg.kriging.krige import krige, kriging
from xmg.kriging.local_scale import LocalScale, scale_of
from xmg.kriging.system import uses_all
from xmg.kriging.validation import cross_validate, validation_groups
from xmg.model.choices import Choice
from xmg.model.local_variance import LocalVariance, pinned_samples
from xmg.model.scores import Scores
from xmg.model.variogram_models import own_models
from xmg.post.validation import validation_summary
from xmg.samples.censoring import HIGH, LOW
from xmg.samples.sample_set import SampleSet
from xmg.samples.thinning import some_rows
from xmg.search.finder import search_matrix
from xmg.search.information import information
from xmg.search.neighbourhood import Search
from xmg.simulation.simulate import simulate
from xmg.space.targets import Target, locations
from xmg.transforms.base import Transform
from xmg.transforms.contract import BackTransform, table_of
from xmg.variography.algebra import is_lmc, main_anisotropy
from xmg.variography.model import Model

T = TypeVar("T")

_VALIDATED_SAMPLES = 10_000


@dataclass(frozen=True)
class DomainModel:
    """It holds one variable as it holds several; `shown` and `_labelled` tell them apart."""

    domain: str | None
    values: xr.Dataset
    weights: xr.DataArray  # along `variable` too, where the variables are sampled differently
    transform: Transform
    scores: Scores
    variograms: dict[str, xr.Dataset]  # by factor
    models: dict[str, Model]  # by factor; under cokriging all are the one LMC
    local: LocalVariance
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

    @property
    def own_models(self) -> dict[str, Model]:
        return own_models(self.models)

    @property
    def prefers_wide(self) -> bool:
        """Whether its realizations take their mean from thousands of samples, unless told."""
        return "search" in self.choices and has_dense_holes(SampleSet.of(self.scores.array))

    def weights_of(self, name: str) -> xr.DataArray:
        if VARIABLE in self.weights.dims:
            return self.weights.sel({VARIABLE: name}, drop=True)
        return self.weights

    def means_of(self, name: str) -> tuple[float, float]:
        """The samples' plain mean, and their declustered one."""
        values = self.values[name]
        return float(values.mean()), float(values.weighted(self.weights_of(name).fillna(0)).mean())

    def _labelled(self, array: xr.DataArray) -> xr.DataArray:
        if self.several:
            return array
        return array.squeeze(VARIABLE, drop=True).rename(next(iter(self.values)))

    def _arguments(self, simulating: bool = False) -> dict[str, Any]:
        """Those that `krige`, `cross_validate` and `simulate` share."""
        scores = self.scores
        arguments = {
            "values": self._labelled(scores.array),
            "model": self.model,
            "search": self.search,
            "error_variance": None if scores.errors is None else self._labelled(scores.errors),
        }
        if self.method == "universal":
            return {**arguments, "drift": scores.drift}
        if self.method == "ordinary" and not simulating:
            return {**arguments, "method": "ordinary"}
        return {**arguments, "mean": scores.means}

    def _scales(self, groups: Array | None = None, pinning: bool = True) -> list[LocalScale] | None:
        """None where they would change nothing."""
        pinned = pinned_samples(self.scores, self.values) & pinning
        if self.local.prior_weight == math.inf and not pinned.any():
            return None
        return self.local.scales(self.scores, self.own_models, pinned, groups)

    def krige(
        self, target: Labelled, block: Any = None, informing: bool | None = None, **options: Any
    ) -> xr.Dataset:
        scales = self._scales(pinning=block is None)
        arguments = {**self._arguments(), **options}
        kriged = kriging(target=target, block=block, spread=scales is not None, **arguments)
        if scales is not None:
            kriged = self.local.applied(kriged, self.local.field(scales, kriged, target))
        if not (HOLE in self.values.coords if informing is None else informing):
            return kriged
        chunks = tuple(kriged.chunksizes[dim] for dim in Target.of(target).dims)
        return kriged.assign(self._information(target, options.get("mask"), chunks))

    def _information(self, target: Labelled, wanted: Any, chunks: Chunks) -> dict[str, xr.Variable]:
        """The holes are those of the first factor's search."""
        samples = SampleSet.of(self.values)
        search = None if uses_all(self.search, len(samples.rows)) else self.search
        matrix = search_matrix(self.search, *main_anisotropy(next(iter(self.models.values()))))
        return information(samples, search, matrix, target, wanted, chunks)

    def simulate(self, target: Labelled, **options: Any) -> xr.DataArray:
        if BackTransform(self.transform).dropped_factors:
            warn(
                "The realizations lack the variance of the factors that PCA dropped. Keep them all."
            )
        drawn = simulate(target=target, **self._arguments(simulating=True), **options)
        if self.local.prior_weight < math.inf:
            drawn = self._rescaled(drawn, target, options.get("mask"))
        return self.transform.inverse(drawn)

    def _rescaled(self, drawn: xr.DataArray, target: Labelled, mask: Any) -> xr.DataArray:
        """With the local variance around the kriged mean."""
        arguments = self._arguments(simulating=True)
        arguments["search"] = replace(self.search, min_samples=0)
        blocks = {str(dim): drawn.chunksizes[dim][0] for dim in Target.of(target).dims}
        with warnings.catch_warnings(action="ignore", category=XmgWarning):  # they have been given
            kriged = krige(target=target, **arguments, mask=mask, chunks=blocks)
        mean = kriged.kriging_mean.variable
        scale = self.local.field(self._scales() or [], kriged, target)
        return drawn.copy(data=(drawn.variable + (drawn.variable - mean) * (scale**0.5 - 1)).data)

    def validate(self, by: str, folds: int | None, seed: int) -> xr.Dataset:
        column = None if by == "sample" else by
        left_out = cross_validate(**self._arguments(), folds=folds, by=column, seed=seed)
        rows = np.arange(self.values.sizes["sample"])
        some = rows[some_rows(self.scores.array, _VALIDATED_SAMPLES, seed)]
        left_out = left_out.isel(sample=some).drop_vars([LOW, HIGH], errors="ignore")
        if self.local.prior_weight < math.inf:
            scale = self._left_out_scale(some, column, folds, seed)
            left_out = self.local.applied(left_out, self._labelled(scale).variable)
        observed = self._labelled(self.values.to_dataarray(VARIABLE).isel(sample=some))
        return validation_summary(left_out, self.transform, observed=observed)

    def _left_out_scale(
        self, rows: Array, by: str | None, folds: int | None, seed: int
    ) -> xr.DataArray:
        """At some samples, from the errors of those that were not left out with them."""
        samples = SampleSet.of(self.scores.array)
        groups = np.empty(len(samples.rows), int)
        groups[samples.rows] = validation_groups(self.scores.array, samples, folds, by, seed)
        points = locations(self.values)[0][rows]
        found = [
            scale_of(own.sums(points - own.centre, groups[rows]), self.local.prior_weight)
            for own in self._scales(groups) or []
        ]
        return xr.DataArray(found, dims=(VARIABLE, "sample"))
