"""The stepwise conditional transform."""

from typing import Any, NamedTuple

import numpy as np

from xmg.core.checks import Array, whole
from xmg.core.errors import InputError
from xmg.core.types import Numbers, Values
from xmg.core.values import label
from xmg.transforms.anamorphosis.marginals import Marginals
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.anamorphosis.table_rows import table_rows
from xmg.transforms.base import Transform, check_names, from_dict
from xmg.transforms.factors import Factors
from xmg.transforms.multivariate.conditioning_classes import Classes
from xmg.transforms.training import Training, complete_rows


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

    def _state(self) -> dict[str, Any]:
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
