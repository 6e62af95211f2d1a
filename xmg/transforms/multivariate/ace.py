"""Alternating conditional expectations, with rising curves so that the step can be undone."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from xmg.core.checks import Array, Numbers, Values, whole
from xmg.core.errors import InputError
from xmg.core.plain_data import Document
from xmg.core.values import label
from xmg.transforms.base import Transform, check_names
from xmg.transforms.factors import Factors
from xmg.transforms.training import Training

_FLATTEST = 0.01  # the least share of a straight line in a curve, which keeps it from being flat
_ROUNDS = 500


class ACE(Transform):
    """A rising curve for each variable, under which the others best predict the first linearly.

    The factors have mean 0 and variance 1, and are correlated: follow it with "pca" or "maf", and
    then "nscore". Make one with `fit`.

    Parameters
    ----------
    curves : nested lists
        For each variable, the values at the knots of its curve, and the factors there.
    variables : list of str, optional
        The names of the variables, by which they are matched.

    Examples
    --------
    >>> xmg.ACE.fit(xmg.datasets.drillholes().samples[["Fe", "SiO2"]])
    ACE(Fe, SiO2)
    """

    _kind = "ace"
    _keeps_names = True

    def __init__(
        self, curves: Sequence[Sequence[Numbers]], variables: Sequence[str] | None = None
    ) -> None:
        self._curves = [np.array(curve, float) for curve in curves]  # values, and their factors
        self._counts = (len(curves), len(curves))
        self.variables = self.factors = check_names(variables, len(curves))

    @classmethod
    def fit(
        cls, values: Values, weights: Numbers | None = None, *, knots: int | None = None
    ) -> "ACE":
        """Fit to samples, with the response first.

        Parameters
        ----------
        values : Dataset, DataArray or array
            The samples. An array has the variables along its last axis.
        weights : array, optional
            One for each sample, usually from `decluster`. The default is equal weights.
        knots : int, optional
            Each curve is straight between so many quantiles, and beyond the samples. The default is
            about the cube root of their number.

        Returns
        -------
        ACE
            The fitted step.
        """
        return cls._fit(Training.of(values, weights), knots)

    @classmethod
    def _fit(cls, data: Training, knots: int | None = None) -> "ACE":  # type: ignore[override]
        values, weights = data.complete("ACE")
        values, weights = values[:, weights > 0], weights[weights > 0]
        if len(values) < 2:
            raise InputError("ACE relates variables to one another. Give two or more.")
        count = min(round(len(weights) ** (1 / 3)) + 2, 30) if knots is None else knots
        all_knots = [_knots(row, weights, whole(count, "knots", 2, 200)) for row in values]
        if constant := [
            number for number, knot_places in enumerate(all_knots) if len(knot_places) < 2
        ]:
            raise InputError(f"{label(data.names, constant[0])} is constant. Drop it.")
        ramps = [_ramps(row, knot_places) for row, knot_places in zip(values, all_knots)]
        centred = [(ramp - weights @ ramp) * np.sqrt(weights)[:, None] for ramp in ramps]
        steps = [np.diff(knot_places) for knot_places in all_knots]
        rises = _alternate(centred, steps, len(weights))
        curves = []
        for knot_places, rise, ramp in zip(all_knots, rises, ramps):
            heights = np.append(0, np.cumsum(rise)) - weights @ ramp @ rise
            curves.append([knot_places, heights])
        return cls(curves, data.names)

    def _forward(self, values: Array, coordinates: Array | None) -> Array:
        return np.array([_along(row, *curve) for row, curve in zip(values, self._curves)])

    def _inverse(self, factors: Array) -> Array:
        return np.array([_along(row, *curve[::-1]) for row, curve in zip(factors, self._curves)])

    def _describe(self, values: Factors) -> Factors:
        return Factors(centred=True, unit_variance=True)

    def _state(self) -> Document:
        return {"curves": [curve.tolist() for curve in self._curves], "variables": self.variables}


def _along(x: Array, knots: Array, heights: Array) -> Array:
    piece = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    return heights[piece] + (x - knots[piece]) * (np.diff(heights) / np.diff(knots))[piece]


def _knots(values: Array, weights: Array, count: int) -> Array:
    """Closer together in the tails, where skewed variables bend most."""
    levels = np.sin(np.linspace(0, np.pi / 2, count)[1:-1]) ** 2
    inner = np.quantile(values, levels, weights=weights, method="inverted_cdf")
    return np.unique([values.min(), *inner, values.max()])


def _ramps(values: Array, knots: Array) -> Array:
    """As (row, piece): 0 before a piece, and 1 after it."""
    return np.clip((values[:, None] - knots[:-1]) / np.diff(knots), 0, 1)


def _alternate(ramps: list[Array], straight: list[Array], count: int) -> list[Array]:
    """Each variable's rise over each of its pieces, for a variance of 1."""
    # A triangular factor has the ramps' products with one another, in far fewer rows.
    edges = np.cumsum([ramp.shape[1] for ramp in ramps])[:-1]
    ramps = np.split(np.linalg.qr(np.hstack(ramps), mode="r"), edges, axis=1)
    straight = [rise / np.linalg.norm(ramp @ rise) for ramp, rise in zip(ramps, straight)]
    rises = [straight[0], *(0 * rise for rise in straight[1:])]
    terms = [ramp @ rise for ramp, rise in zip(ramps, rises)]
    for _ in range(_ROUNDS):
        before = terms[0]
        for k in range(1, len(ramps)):
            rest = terms[0] - sum(terms[1:]) + terms[k]
            fits = {sign: nnls(ramps[k], sign * rest, maxiter=10_000) for sign in (1, -1)}
            sign = min(fits, key=lambda ramp: fits[ramp][1])
            rises[k] = fits[sign][0]
            terms[k] = sign * ramps[k] @ rises[k]
        response = nnls(ramps[0], sum(terms[1:]), maxiter=10_000)[0]
        if not response.any():
            break
        rises[0] = response / np.linalg.norm(ramps[0] @ response)
        terms[0] = ramps[0] @ rises[0]
        if np.linalg.norm(terms[0] - before) < 1e-9:
            break
    explained = [sum(terms[1:]), *terms[1:]]
    pieces = [edges[-1] + len(rises[-1]), *map(len, rises[1:])]
    standard = []
    for ramp, rise, line, term, size in zip(ramps, rises, straight, explained, pieces):
        # A curve that explains little more than so many pieces would by chance becomes straight.
        chance = np.clip(2 * size / (count * np.square(term).sum() + 1e-300), _FLATTEST, 1)
        rise = (1 - chance) * rise / (np.linalg.norm(ramp @ rise) or 1) + chance * line
        standard.append(rise / np.linalg.norm(ramp @ rise))
    return standard
