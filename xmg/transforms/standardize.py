"""Conditional standardisation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xmg.core.checks import Array, whole
from xmg.core.errors import InputError
from xmg.core.types import Numbers, Values
from xmg.transforms.base import Transform, check_names
from xmg.transforms.classes import Classes
from xmg.transforms.factors import Factors
from xmg.transforms.training import Training, complete_rows, label


class ConditionalStandardize(Transform):
    """Each variable less its mean, over its standard deviation, in classes of those before it.

    Make one with `fit`.

    Examples
    --------
    >>> xmg.ConditionalStandardize.fit(xmg.datasets.drillholes().samples[["Fe", "SiO2"]])
    ConditionalStandardize(Fe, SiO2)
    """

    _kind = "standardize"
    _keeps_names = True

    def __init__(
        self, stages: list[dict[str, Any]], variables: Sequence[str] | None = None
    ) -> None:
        self._stages = [
            (Classes.from_lists(s["edges"]), np.array(s["mean"]), np.array(s["sd"])) for s in stages
        ]
        self._stated = stages
        self._counts = (len(stages), len(stages))
        self.variables = self.factors = check_names(variables, len(stages))

    @classmethod
    def fit(
        cls,
        values: Values,
        weights: Numbers | None = None,
        *,
        bins: int | None = None,
        parents: int = 2,
    ) -> "ConditionalStandardize":
        """Fit to samples. `bins` and `parents` are as in `Stepwise.fit`."""
        return cls._fit(Training.of(values, weights), bins, parents)

    @classmethod
    def _fit(cls, data: Training, bins: int | None = None, parents: int = 2) -> Any:  # type: ignore[override]
        values, weights = data.complete("ConditionalStandardize")
        values, weights = values[:, weights > 0], weights[weights > 0]
        stages = []
        for k, row in enumerate(values):
            name = label(data.names, k)
            if np.ptp(row) == 0:
                raise InputError(f"{name} is constant, so it cannot be standardised. Drop it.")
            classes = Classes.fit(values[: min(k, whole(parents, "parents"))], weights, bins, name)
            member = classes.of(values)
            mass = np.bincount(member, weights, classes.count) + 1e-300
            mean = np.bincount(member, weights * row, classes.count) / mass
            sd = np.sqrt(
                np.bincount(member, weights * (row - mean[member]) ** 2, classes.count) / mass
            )
            sd = np.maximum(sd, 1e-6 * row.std())  # a class of equal values must stay invertible
            stages.append({"edges": classes.to_lists(), "mean": mean.tolist(), "sd": sd.tolist()})
        return cls(stages, data.names)

    def _forward(self, values: Array, places: Array | None) -> Array:
        complete_rows(values, self.variables, "ConditionalStandardize")
        factors = np.empty(values.shape)
        for k, (classes, mean, sd) in enumerate(self._stages):
            member = classes.of(values)
            factors[k] = (values[k] - mean[member]) / sd[member]
        return factors

    def _inverse(self, factors: Array) -> Array:
        values = np.empty(factors.shape)
        for k, (classes, mean, sd) in enumerate(self._stages):
            member = classes.of(values)
            values[k] = mean[member] + sd[member] * factors[k]
        values[:, np.isnan(factors).any(axis=0)] = np.nan
        return values

    def _describe(self, values: Factors) -> Factors:
        return Factors(centred=True, unit_variance=True)

    def _state(self) -> dict[str, Any]:
        return {"stages": self._stated, "variables": self.variables}
