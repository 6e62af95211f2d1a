"""Transforms of each variable given those before it: stepwise, and conditional standardisation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy.special import ndtr, ndtri

from xmg.core.checks import Array, Numbers, Values, whole
from xmg.core.errors import InputError
from xmg.core.plain_data import Document
from xmg.core.values import label
from xmg.transforms.anamorphosis.marginals import Marginals
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.anamorphosis.table_rows import table_rows
from xmg.transforms.base import Transform, check_names, from_dict
from xmg.transforms.factors import Factors
from xmg.transforms.training import Training, complete_rows, warn_if_skewed

_LEAST = 5  # samples in a class
_AIM = 25


@dataclass(frozen=True)
class Classes:
    """Each parent variable splits every class of the parents before it."""

    edges: list[Array]  # for each parent: (class so far, bins - 1)

    @classmethod
    def fit(cls, parents: Array, weights: Array, bins: int | None, name: str) -> "Classes":
        depth, count = parents.shape
        if bins is None:
            bins = int(np.clip((count / _AIM) ** (1 / max(depth, 1)), 1, 10))
        if count < _LEAST * whole(bins, "bins") ** depth:
            raise InputError(
                f"Too few samples for the bins of {name}: {count} in {bins**depth} classes, which "
                f"need {_LEAST} each. Lower bins or parents."
            )
        classes = cls([])
        for level, parent in enumerate(parents):
            member = classes.of(parents)
            cuts = [
                _cuts(parent[member == c], weights[member == c], bins) for c in range(bins**level)
            ]
            classes.edges.append(np.array(cuts).reshape(bins**level, bins - 1))
        return classes

    @property
    def count(self) -> int:
        return int(np.prod([level.shape[1] + 1 for level in self.edges]))

    def of(self, parents: Array) -> Array:
        member = np.zeros(parents.shape[1], np.int64)
        for level, parent in zip(self.edges, parents):
            inner = np.zeros_like(member)
            for edge in level.T:
                inner += parent > edge[member]
            member = member * (level.shape[1] + 1) + inner
        return member

    def to_lists(self) -> list[Any]:
        return [level.tolist() for level in self.edges]

    @classmethod
    def from_lists(cls, edges: list[Any]) -> "Classes":
        return cls([np.array(level, float) for level in edges])


def _cuts(values: Array, weights: Array, bins: int) -> Array:
    """Edges midway between samples, so that rounding moves no sample to another class.

    Where ties or heavy weights leave too few samples for a class it stays empty, at the top.
    """
    unique, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    cumulative = np.cumsum(np.bincount(inverse, weights))
    before = np.cumsum(counts)
    cuts = np.full(bins - 1, 1e300)
    taken = 0
    for k in range(bins - 1):
        allowed = np.flatnonzero((before >= taken + _LEAST) & (before <= len(values) - _LEAST))
        if allowed.size:
            gaps = np.abs(cumulative[allowed] - cumulative[-1] * (k + 1) / bins).round(12)
            at = allowed[gaps.argmin()]
            cuts[k], taken = (unique[at] + unique[at + 1]) / 2, before[at]
    return cuts


class _Conditional(NamedTuple):
    """One variable's distribution, given the factors before it."""

    slopes: Array  # on the earlier factors
    classes: Classes
    tables: dict[int, NormalScore]

    def through(self, values: Array, earlier: Array, inverse: bool) -> Array:
        member = self.classes.of(earlier)
        result = np.full(len(values), np.nan)
        for number, table in self.tables.items():
            some = values[member == number]
            limits = table.zmin, table.zmax
            result[member == number] = (
                table._inverse(some) if inverse else table._scores(np.clip(some, *limits))
            )
        return result


class Stepwise(Transform):
    """Each variable's normal score, conditional on the factors before it. Make one with `fit`.

    Parameters
    ----------
    marginals : Marginals
        A normal-score table for each variable.
    stages : list
        For each variable after the first, its tables by class of the factors before it.

    Examples
    --------
    >>> xmg.Stepwise.fit(xmg.datasets.drillholes().samples[["Ni", "Fe", "SiO2"]])
    Stepwise(Ni, Fe, SiO2)
    """

    _kind = "stepwise"
    _keeps_names = True

    def __init__(self, marginals: Marginals, stages: list[_Conditional]) -> None:
        self._marginals = marginals
        self._conditionals = stages
        self._counts = marginals._counts
        self.variables = self.factors = check_names(marginals.variables, len(marginals))

    @classmethod
    def fit(
        cls,
        values: Values,
        weights: Numbers | None = None,
        *,
        bins: int | None = None,
        parents: int = 2,
        detrend: bool = True,
        ties: str = "middle",
        seed: int = 0,
    ) -> "Stepwise":
        """Fit to samples, with the most important variable first.

        Parameters
        ----------
        values : Dataset, DataArray or array
            The samples. An array has the variables along its last axis.
        weights : array, optional
            One for each sample, usually from `decluster`. The default is equal weights.
        bins : int, optional
            Classes for each conditioning factor. The default leaves about 25 samples in a class.
        parents : int
            How many of the first factors define the classes.
        detrend : bool
            First remove each variable's linear trend on all earlier factors, which leaves them
            uncorrelated even with few bins. False, with enough `parents`, is the textbook form.
        ties : {"middle", "random", "spatial"}, default "middle"
            How tied values get their scores, as in `NormalScore.forward`.
        seed : int, default 0
            For the random numbers, so that the result can be repeated.

        Returns
        -------
        Stepwise
            The fitted step.
        """
        return cls._fit(Training.of(values, weights), bins, parents, detrend, ties, seed)

    @classmethod
    def _fit(  # type: ignore[override]
        cls,
        data: Training,
        bins: int | None = None,
        parents: int = 2,
        detrend: bool = True,
        ties: str = "middle",
        seed: int = 0,
    ) -> "Stepwise":
        marginals = Marginals._fit(data, ties, seed)
        factors, weights = marginals._pass_on(data).complete("Stepwise")
        factors, weights = factors[:, weights > 0], weights[weights > 0]
        conditionals = []
        root = np.sqrt(weights)
        for k in range(1, len(factors)):
            earlier = factors[:k]
            name = label(data.names, k)
            slopes = np.zeros(k)
            if detrend:
                slopes = np.linalg.lstsq((earlier * root).T, factors[k] * root)[0]
            rest = factors[k] - _trend(slopes, earlier)
            if rest.std() < 1e-9:
                raise InputError(f"{name} is fixed by the variables before it. Drop it.")
            classes = Classes.fit(earlier[: whole(parents, "parents")], weights, bins, name)
            member = classes.of(earlier)
            tables = {
                int(c): NormalScore(*table_rows(rest[member == c], weights[member == c]))
                for c in np.unique(member)
            }
            conditionals.append(_Conditional(slopes, classes, tables))
            factors[k] = conditionals[-1].through(rest, earlier, False)
        return cls(marginals, conditionals)

    def _forward(self, values: Array, coordinates: Array | None) -> Array:
        complete_rows(values, self.variables, "Stepwise")
        factors = self._marginals._forward(values, coordinates)
        for k, conditional in enumerate(self._conditionals, 1):
            rest = factors[k] - _trend(conditional.slopes, factors[:k])
            factors[k] = conditional.through(rest, factors[:k], False)
        return factors

    def _inverse(self, factors: Array) -> Array:
        scores = factors.copy()
        for k, conditional in enumerate(self._conditionals, 1):
            scores[k] = conditional.through(factors[k], factors[:k], True)
            scores[k] += _trend(conditional.slopes, factors[:k])
        return self._marginals._inverse(scores)

    def _describe(self, values: Factors) -> Factors:
        # The table of a small class has short tails, which leaves the variance below 1.
        # Without a trend taken out, the correlation within each class stays.
        detrended = all(conditional.slopes.any() for conditional in self._conditionals)
        return Factors(gaussian=True, centred=True, uncorrelated=detrended)

    def _state(self) -> Document:
        conditionals = [
            {
                "slopes": conditional.slopes.tolist(),
                "edges": conditional.classes.to_lists(),
                "tables": {str(c): table._to_dict() for c, table in conditional.tables.items()},
            }
            for conditional in self._conditionals
        ]
        return {"marginals": self._marginals._to_dict(), "stages": conditionals}

    @classmethod
    def _from_state(cls, **state: Any) -> "Stepwise":
        conditionals = [
            _Conditional(
                np.array(conditional["slopes"]),
                Classes.from_lists(conditional["edges"]),
                {int(c): from_dict(table) for c, table in conditional["tables"].items()},
            )
            for conditional in state["stages"]
        ]
        return cls(from_dict(state["marginals"]), conditionals)


def _trend(slopes: Array, earlier: Array) -> Array:
    """Term by term, so that equal rows get equal bits and stay tied; BLAS does not promise it."""
    return sum((slope * row for slope, row in zip(slopes, earlier)), np.zeros(earlier.shape[1]))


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
        inside = [np.clip(row, nodes[0], nodes[-1]) for row, nodes in zip(parents, self.nodes)]
        lines = scipy.interpolate.RegularGridInterpolator(
            self.nodes, self.moments, bounds_error=False
        )
        mean, sd = lines(np.transpose(inside)).T
        return mean, sd

    def to_dict(self) -> Document:
        nodes = [parent_nodes.tolist() for parent_nodes in self.nodes]
        return {"nodes": nodes, "moments": self.moments.tolist()}

    @classmethod
    def from_dict(cls, data: Document) -> "MomentCurves":
        nodes = [np.array(parent_nodes, float) for parent_nodes in data["nodes"]]
        return cls(nodes, np.array(data["moments"]))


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

    def to_dict(self) -> Document:
        moments = {"mean": self.mean.tolist(), "sd": self.sd.tolist()}
        return {"edges": self.classes.to_lists(), **moments}


def _stage(data: Document) -> _ByClass | MomentCurves:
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

    def __init__(self, stages: list[Document], variables: Sequence[str] | None = None) -> None:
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

    def _state(self) -> Document:
        return {"stages": self._stated, "variables": self.variables}
