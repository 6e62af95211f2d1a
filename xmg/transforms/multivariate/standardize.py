"""Conditional standardisation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.special import ndtr, ndtri

from xmg.core.checks import Array, whole
from xmg.core.errors import InputError
from xmg.core.types import Numbers, Values
from xmg.core.values import label
from xmg.transforms.base import Transform, check_names
from xmg.transforms.factors import Factors
from xmg.transforms.multivariate.conditioning_classes import Classes
from xmg.transforms.multivariate.normality import warn_if_skewed
from xmg.transforms.training import Training, complete_rows


@dataclass(frozen=True)
class MomentCurves:
    """Straight between nodes at the parents' quantiles, and level beyond the last."""

    nodes: list[Array]  # for each parent
    moments: Array  # (*nodes, 2): the mean and the standard deviation

    @classmethod
    def fit(cls, parents: Array, values: Array, weights: Array, bins: int) -> "MomentCurves":
        """At each node a weighted plane through the samples near in score, and their scatter."""
        from scipy.stats import rankdata

        count = max(min(4 * bins + 1, int(_NODES ** (1 / len(parents)))), 2)
        highest_score = ndtri(1 - 0.5 / len(values))
        levels = ndtr(np.linspace(-highest_score, highest_score, count))
        nodes = [np.unique(np.quantile(row, levels, method="inverted_cdf")) for row in parents]
        scores = ndtri((rankdata(parents, axis=1) - 0.5) / len(values))
        node_scores = [
            np.interp(parent_nodes, np.sort(row), np.sort(score))
            for parent_nodes, row, score in zip(nodes, parents, scores)
        ]
        scale = parents.std(axis=1, keepdims=True)
        moments = np.empty((*map(len, nodes), 2))
        for index in np.ndindex(moments.shape[:-1]):
            centre = np.array([[parent_nodes[i]] for parent_nodes, i in zip(nodes, index)])
            middle = np.array([[parent_scores[i]] for parent_scores, i in zip(node_scores, index)])
            near = _nearness(((scores - middle) ** 2).sum(axis=0), 1.2 / bins)
            moments[index] = _local((parents - centre) / scale, values, weights * near)
        moments[..., 1] = np.maximum(moments[..., 1], 1e-6 * values.std())
        mean, sd = cls(nodes, moments).at(parents)
        moments[..., 0] += np.average((values - mean) / sd, weights=weights) * moments[..., 1]
        return cls(nodes, moments)

    def at(self, parents: Array) -> tuple[Array, Array]:
        inside = [
            np.clip(row, parent_nodes[0], parent_nodes[-1])
            for row, parent_nodes in zip(parents, self.nodes)
        ]
        lines = RegularGridInterpolator(self.nodes, self.moments, bounds_error=False)
        mean, sd = lines(np.transpose(inside)).T
        return mean, sd

    def to_dict(self) -> dict[str, Any]:
        return {
            "nodes": [parent_nodes.tolist() for parent_nodes in self.nodes],
            "moments": self.moments.tolist(),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "MomentCurves":
        return cls(
            [np.array(parent_nodes, float) for parent_nodes in data["nodes"]],
            np.array(data["moments"]),
        )


class _ByClass(NamedTuple):
    classes: Classes
    mean: Array
    sd: Array

    @classmethod
    def fit(cls, classes: Classes, parents: Array, row: Array, weights: Array) -> "_ByClass":
        member = classes.of(parents)
        mass = np.bincount(member, weights, classes.count) + 1e-300
        mean = np.bincount(member, weights * row, classes.count) / mass
        squares = np.bincount(member, weights * (row - mean[member]) ** 2, classes.count)
        # A class of equal values must stay invertible.
        return cls(classes, mean, np.maximum(np.sqrt(squares / mass), 1e-6 * row.std()))

    def at(self, parents: Array) -> tuple[Array, Array]:
        member = self.classes.of(parents)
        return self.mean[member], self.sd[member]

    def to_dict(self) -> dict[str, Any]:
        return {
            "edges": self.classes.to_lists(),
            "mean": self.mean.tolist(),
            "sd": self.sd.tolist(),
        }


def _stage(data: dict[str, Any]) -> _ByClass | MomentCurves:
    if "nodes" in data:
        return MomentCurves.from_dict(data)
    return _ByClass(Classes.from_lists(data["edges"]), np.array(data["mean"]), np.array(data["sd"]))


_NODES = 1000  # at most, in all


def _nearness(squares: Array, width: float) -> Array:
    """A Gaussian kernel, which widens where few samples are near."""
    some = min(15, len(squares) - 1)
    return np.exp(-squares / 2 / max(width**2, np.partition(squares, some)[some]))


def _local(offsets: Array, values: Array, weights: Array) -> tuple[float, float]:
    root = np.sqrt(weights / weights.sum())
    design = np.vstack([np.ones(len(values)), offsets]).T * root[:, None]
    plane = np.linalg.lstsq(design, values * root)[0]
    mean = np.clip(plane[0], values.min(), values.max())
    return float(mean), float(np.linalg.norm(values * root - design @ plane))


class ConditionalStandardize(Transform):
    """Each variable less its mean, over its standard deviation, given those before it.

    Make one with `fit`.

    Parameters
    ----------
    stages : list of dict
        For each variable, its conditional means and standard deviations, as `fit` finds them.
    variables : list of str, optional
        The names of the variables, by which they are matched.

    Examples
    --------
    >>> ore = xmg.datasets.drillholes().samples[["Fe", "SiO2"]]
    >>> xmg.ConditionalStandardize.fit(xmg.Chain.fit(ore, ["nscore"]).forward(ore))
    ConditionalStandardize(Fe, SiO2)
    """

    _kind = "standardize"
    _keeps_names = True

    def __init__(
        self, stages: list[dict[str, Any]], variables: Sequence[str] | None = None
    ) -> None:
        self._stages = list(map(_stage, stages))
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
        continuous: bool = False,
    ) -> "ConditionalStandardize":
        """Fit to samples, with the most important variable first.

        Parameters
        ----------
        values : Dataset, DataArray or array
            The samples. An array has the variables along its last axis.
        weights : array, optional
            One for each sample, usually from `decluster`. The default is equal weights.
        bins : int, optional
            Classes for each conditioning variable, as in `Stepwise.fit`.
        parents : int, default 2
            How many of the first variables define the classes.
        continuous : bool, default False
            The mean and the standard deviation step from class to class. With this they are smooth
            curves, in about as much detail, so that maps show no edges between classes.

        Returns
        -------
        ConditionalStandardize
            The fitted step.
        """
        data = Training.of(values, weights)
        step = cls._fit(data, bins, parents, continuous)
        warn_if_skewed(step._pass_on(data))
        return step

    @classmethod
    def _fit(  # type: ignore[override]
        cls, data: Training, bins: int | None = None, parents: int = 2, continuous: bool = False
    ) -> Any:
        values, weights = data.complete("ConditionalStandardize")
        values, weights = values[:, weights > 0], weights[weights > 0]
        stages = []
        for k, row in enumerate(values):
            name = label(data.names, k)
            if np.ptp(row) == 0:
                raise InputError(f"{name} is constant, so it cannot be standardised. Drop it.")
            earlier = values[: min(k, whole(parents, "parents"))]
            classes = Classes.fit(earlier, weights, bins, name)
            if continuous and k:
                detail = classes.edges[0].shape[1] + 1
                stages.append(MomentCurves.fit(earlier, row, weights, detail).to_dict())
            else:
                stages.append(_ByClass.fit(classes, earlier, row, weights).to_dict())
        return cls(stages, data.names)

    def _forward(self, values: Array, coordinates: Array | None) -> Array:
        complete_rows(values, self.variables, "ConditionalStandardize")
        factors = np.empty(values.shape)
        for k, stage in enumerate(self._stages):
            mean, sd = stage.at(values)
            factors[k] = (values[k] - mean) / sd
        return factors

    def _inverse(self, factors: Array) -> Array:
        values = np.empty(factors.shape)
        for k, stage in enumerate(self._stages):
            mean, sd = stage.at(values)
            values[k] = mean + sd * factors[k]
        values[:, np.isnan(factors).any(axis=0)] = np.nan
        return values

    def _describe(self, values: Factors) -> Factors:
        exact = all(isinstance(stage, _ByClass) for stage in self._stages)
        return Factors(centred=True, unit_variance=exact)

    def _state(self) -> dict[str, Any]:
        return {"stages": self._stated, "variables": self.variables}
