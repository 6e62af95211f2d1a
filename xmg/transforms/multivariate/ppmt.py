"""The projection pursuit multivariate transform."""

from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ndtr

from xmg.core.checks import Array, Numbers, Values, whole
from xmg.core.plain_data import Document
from xmg.transforms.anamorphosis.lookup_kernel import curve_through, evaluate
from xmg.transforms.anamorphosis.marginals import Marginals
from xmg.transforms.anamorphosis.table_rows import table_rows
from xmg.transforms.base import Transform, from_dict
from xmg.transforms.factors import Factors
from xmg.transforms.multivariate.linear import Linear, moments, sphering
from xmg.transforms.training import Training, complete_rows

_DEGREE = 8
_KNOTS = 200
_SEARCHED = 2000  # rows used to look for a direction
_DERIVATIVE = legendre.legder(np.eye(_DEGREE + 1))


def _departure(values: Array, weights: Array, directions: Array) -> tuple[Array, Array]:
    """Friedman's index of non-normality along each direction, and its gradient."""
    projected = directions @ values
    basis = legendre.legvander(2 * ndtr(projected) - 1, _DEGREE)
    means = weights @ basis
    scaled = means * (np.arange(_DEGREE + 1) + 0.5)
    scaled[:, 0] = 0
    slope = (basis[..., :-1] @ (scaled @ _DERIVATIVE.T)[..., None])[..., 0]
    return (scaled * means).sum(axis=1), (slope * np.exp(-(projected**2) / 2) * weights) @ values.T


def _unit(rows: Array) -> Array:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)


def _least_gaussian(
    values: Array, weights: Array, random: np.random.Generator
) -> tuple[float, Array]:
    """Climb from the best of some trial directions."""
    stride = -(-len(weights) // _SEARCHED)
    values = values[:, ::stride]
    weights = weights[::stride] / weights[::stride].sum()
    trials = _unit(np.vstack([np.eye(len(values)), random.normal(size=(32, len(values)))]))
    index, gradient = _departure(values, weights, trials)
    best = np.argsort(-index)[:4]
    directions = trials[best]
    index = index[best]
    gradient = gradient[best]
    step = np.full(4, 0.3)
    for _ in range(12):
        along = gradient - (gradient * directions).sum(axis=1, keepdims=True) * directions
        moved = _unit(directions + step[:, None] * _unit(along))
        new_index, new_gradient = _departure(values, weights, moved)
        better = new_index > index
        directions[better], gradient[better] = moved[better], new_gradient[better]
        index = np.maximum(index, new_index)
        step = np.where(better, step, step / 2)
    return float(index.max()), directions[index.argmax()]


class _Projection:
    """Makes the values along one direction normal. Beyond its knots it is a plain shift."""

    def __init__(self, direction: Numbers, z: Numbers, y: Numbers) -> None:
        self.direction, self.z, self.y = (np.array(a, float) for a in (direction, z, y))
        self._shift = curve_through(self.y, self.z - self.y)

    @classmethod
    def fit(cls, values: Array, weights: Array, direction: Array) -> "_Projection":
        z, y = table_rows(direction @ values, weights)
        rows = np.unique(np.searchsorted(y, np.linspace(y[0], y[-1], _KNOTS)))
        rows = rows[np.diff(z[rows], prepend=-np.inf) > 1e-4]  # a jump could not be undone
        return cls(direction, z[rows], y[rows])

    def forward(self, values: Array) -> Array:
        shift = np.interp(self.direction @ values, self.z, self.y - self.z)
        return values + self.direction[:, None] * shift

    def inverse(self, factors: Array) -> Array:
        return factors + self.direction[:, None] * evaluate(self._shift, self.direction @ factors)


class PPMT(Transform):
    """Uncorrelated, multivariate Gaussian factors by projection pursuit. Make one with `fit`.

    Parameters
    ----------
    marginals : Marginals
        A normal-score table for each variable.
    first : Linear
        The sphering of those scores.
    turns : list
        Each projection, with its own table.
    last : Linear
        The last linear step.

    Examples
    --------
    >>> xmg.PPMT.fit(xmg.datasets.drillholes().samples[["Ni", "Fe"]], iterations=5)
    PPMT(Ni, Fe)
    """

    _kind = "ppmt"
    _keeps_names = True

    def __init__(
        self, marginals: Marginals, first: Linear, turns: list[_Projection], last: Linear
    ) -> None:
        self._marginals, self._first, self._turns, self._last = marginals, first, turns, last
        self.variables = self.factors = marginals.variables
        self._counts = marginals._counts

    @classmethod
    def fit(
        cls,
        values: Values,
        weights: Numbers | None = None,
        *,
        iterations: int = 60,
        seed: int = 0,
        ties: str = "middle",
    ) -> "PPMT":
        """Fit to samples: normal scores, sphering, and then projections.

        Parameters
        ----------
        values : Dataset, DataArray or array
            The samples. An array has the variables along its last axis.
        weights : array, optional
            One for each sample, usually from `decluster`. The default is equal weights.
        iterations : int, default 60
            The most projections. It stops once no direction is less Gaussian than is usual in a
            normal sample of this size.
        seed : int, default 0
            For the random numbers, so that the result can be repeated.
        ties : {"middle", "random", "spatial"}, default "middle"
            How tied values get their scores, as in `NormalScore.forward`.

        Returns
        -------
        PPMT
            The fitted step.
        """
        return cls._fit(Training.of(values, weights), iterations, seed, ties)

    @classmethod
    def _fit(  # type: ignore[override]
        cls, data: Training, iterations: int = 60, seed: int = 0, ties: str = "middle"
    ) -> "PPMT":
        random = np.random.default_rng(whole(seed, "seed", 0))
        marginals = Marginals._fit(data, ties, seed)
        values, weights = marginals._pass_on(data).complete("PPMT")
        order = np.lexsort((weights, *values))  # so that the order of the rows has no say
        values, weights = values[:, order], weights[order]

        def sphere(factors: Array) -> tuple[Linear, Array]:
            mean, covariance = moments(factors, weights)
            step = Linear(sphering(covariance, data.names, "PPMT"), center=mean)
            return step, step._forward(factors, None)

        normal = (sphere(random.normal(size=values.shape))[1] for _ in range(5))
        usual = min(_least_gaussian(sample, weights, random)[0] for sample in normal)
        first, factors = sphere(values)
        turns = []
        for _ in range(whole(iterations, "iterations", 0, 1000)):
            index, direction = _least_gaussian(factors, weights, random)
            if index < usual:
                break
            turns.append(_Projection.fit(factors, weights, direction))
            factors = turns[-1].forward(factors)
        return cls(marginals, first, turns, sphere(factors)[0])

    def _forward(self, values: Array, coordinates: Array | None) -> Array:
        complete_rows(values, self.variables, "PPMT")
        factors = self._first._forward(self._marginals._forward(values, coordinates), None)
        for turn in self._turns:
            factors = turn.forward(factors)
        return self._last._forward(factors, None)

    def _inverse(self, factors: Array) -> Array:
        factors = self._last._inverse(factors)
        for turn in reversed(self._turns):
            factors = turn.inverse(factors)
        return self._marginals._inverse(self._first._inverse(factors))

    def _describe(self, values: Factors) -> Factors:
        return Factors(gaussian=True, centred=True, unit_variance=True, uncorrelated=True)

    def _state(self) -> Document:
        return {
            "steps": [step._to_dict() for step in (self._marginals, self._first, self._last)],
            "turns": [[a.tolist() for a in (t.direction, t.z, t.y)] for t in self._turns],
        }

    @classmethod
    def _from_state(cls, **state: Any) -> "PPMT":
        marginals, first, last = map(from_dict, state["steps"])
        return cls(marginals, first, [_Projection(*turn) for turn in state["turns"]], last)
