"""The normal-score transform of one variable."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree
from scipy.special import ndtr, ndtri

from xmg.compute import graph
from xmg.core import checks
from xmg.core.checks import Array, Numbers, TailModel, Values
from xmg.core.errors import InputError, advice, warn
from xmg.core.metadata import VARIABLE
from xmg.core.plain_data import Document
from xmg.core.quantities import Quantity
from xmg.core.values import label
from xmg.samples.duplicates import resolution
from xmg.samples.sample_set import canonical_order
from xmg.transforms.anamorphosis.blend import BlendBasis, checked_blend
from xmg.transforms.anamorphosis.bounds import GuessedBound, is_unbounded
from xmg.transforms.anamorphosis.lookup_kernel import curve_through, evaluate, straight_scores
from xmg.transforms.anamorphosis.table_rows import Masses, fitted_rows, floor_of_older_table
from xmg.transforms.anamorphosis.tails import check_tail, make_tail, tail_scores
from xmg.transforms.base import Transform
from xmg.transforms.factors import Factors
from xmg.transforms.training import Training

RULES = ("middle", "random", "spatial")
_NEARBY = 16


def tie_order(scores: Array, rule: str, seed: int, coordinates: Array | None) -> Array:
    """For each sample, a rank among its equals.

    With `coordinates` the order of rows plays no part.
    """
    order = np.arange(len(scores)) if coordinates is None else canonical_order(coordinates)
    chance = np.empty(len(scores))
    chance[order] = np.random.default_rng(seed).random(len(scores))
    if rule == "random":
        return chance
    if coordinates is None:
        fault = "{ties} needs samples with coordinates x and y, loaded in memory. "
        remedy = advice('Use {ties} or "middle" for other values.', ties="random")
        raise InputError(advice(fault, ties="spatial"), remedy)
    tree = cKDTree(coordinates - coordinates.min(axis=0))
    distance, near = tree.query(tree.data, np.arange(min(2 * _NEARBY, len(scores))) + 1)
    # Weights fall to 0 at the last neighbour, so a tie for that place has no effect.
    weights = np.maximum(1 - distance / (distance[:, -1:] + resolution(coordinates)), 0) ** 2
    nearby = (weights * scores[near]).sum(axis=1) / weights.sum(axis=1)
    ranks = np.empty(len(scores))
    ranks[np.lexsort((chance, nearby.round(6)))] = np.arange(len(scores))
    return ranks


def spread_ties(y: Array, first: Array, last: Array, order: Array) -> Array:
    """Scores for values that equal rows `first` to `last` of the table, evenly over those rows."""
    sequence = np.lexsort((order, first))
    _, starts, counts = np.unique(first[sequence], return_index=True, return_counts=True)
    fraction = np.empty(len(first))
    rank = np.arange(len(first)) - starts.repeat(counts) + 0.5
    fraction[sequence] = (rank) / counts.repeat(counts)
    rows = np.clip(first + fraction * (last - first + 1) - 0.5, first, last)
    return np.interp(rows, np.arange(len(y)), y)


_LARGE_ATOM = 0.15


class TableOptions(TypedDict, total=False):
    """The keywords of `NormalScore`."""

    zmin: float | None
    zmax: float | None
    lower_tail: TailModel
    upper_tail: TailModel
    name: str | None
    units: str | None


class NormalScore(Transform):
    """A table of values `z` and their normal scores `y`, straight between its rows.

    Parameters
    ----------
    z, y : array
        Neither may decrease. Tied values make a flat stretch, which keeps their mass.
    zmin, zmax : float, optional
        The limits of the tails. The defaults are the ends of the table.
    lower_tail, upper_tail : "linear", ("power", w) or ("hyperbolic", w)
        As in GSLIB. Only the upper tail can be hyperbolic, and it then needs `zmax`.
    name, units : str, optional
        Labels for the results.

    Examples
    --------
    >>> table = xmg.NormalScore.fit([1.0, 2.0, 10.0])
    >>> table.forward([1.0, 2.0]).round(3)
    array([-0.967,  0.   ])
    >>> float(table.inverse(0.0))
    2.0
    """

    _names: tuple[str | None, str | None] = (None, None)  # the long one, and CF's standard one
    _guesses: tuple[GuessedBound, ...] = ()
    _blend_basis: BlendBasis | None = None  # of one that has just been smoothed
    _kind = "table"
    _counts = (1, 1)
    _keeps_names = True
    _marginal = True

    def __init__(
        self,
        z: Numbers,
        y: Numbers,
        *,
        zmin: float | None = None,
        zmax: float | None = None,
        lower_tail: TailModel = "linear",
        upper_tail: TailModel = "linear",
        name: str | None = None,
        units: str | None = None,
    ) -> None:
        self.z = checks.finite(z, "z")
        self.y = checks.finite(y, "y")
        if self.z.ndim != 1 or self.z.shape != self.y.shape or len(self.z) < 2:
            raise InputError("z and y must be lists of one length, with at least two rows.")
        for column, what in ((self.z, "value"), (self.y, "score")):
            column.flags.writeable = False
            falls = np.diff(column) < 0
            if falls.any():
                row = falls.argmax()
                raise InputError(
                    f"The table decreases: the {what} falls from {column[row]:g} to "
                    f"{column[row + 1]:g} at row {row + 2}. Sort it, and check its two columns."
                )
        if np.abs(self.y).max() > 37:
            raise InputError("The table's scores go beyond 37. Give values first, then scores.")
        self.lower_tail = check_tail(lower_tail, "lower_tail")
        self.upper_tail = check_tail(upper_tail, "upper_tail")
        lower = make_tail(self.lower_tail, self.y[0], self.z[0], zmin, -1)
        upper = make_tail(self.upper_tail, self.y[-1], self.z[-1], zmax, 1)
        self.zmin, self.zmax, self.name, self.units = lower.limit, upper.limit, name, units
        self._curve = curve_through(self.y, self.z, (lower, upper))

    @classmethod
    def fit(
        cls,
        values: Values,
        weights: Numbers | None = None,
        *,
        smooth: bool = False,
        **tails: Unpack[TableOptions],
    ) -> "NormalScore":
        """The table of some samples, with a warning that counts any NaN left out.

        Parameters
        ----------
        values : DataArray or array
            The samples of one variable.
        weights : array, optional
            One for each sample, usually from `decluster`. The default is equal weights.
        smooth : bool, default False
            Smooth the distribution but for its atoms, such as zeros, and extend it beyond the
            samples at each end that is given no tail model. It then stops at `zmin` and `zmax`,
            which may be infinite, or else at the bounds that the values' `units` imply.
        **tails : float, str or tuple
            `zmin`, `zmax`, `lower_tail`, `upper_tail`, `name` and `units`, as for the class.

        Returns
        -------
        NormalScore
            The normal-score table (anamorphosis).
        """
        data = Training.of(values, weights)
        if len(data.matrix) > 1:
            raise InputError('A table holds one variable. Use Chain.fit(values, ["nscore"]).')
        if absent := int(np.isnan(data.matrix).sum()):
            count = data.matrix.size
            warn(
                f"{label(data.names, 0)}: dropped {absent} of {count} samples with no value. "
                "Fill them in if they were measured."
            )
        return cls._fit(data, 0, smooth, **tails)

    @classmethod
    def _fit(  # type: ignore[override]
        cls, data: Training, column: int = 0, smooth: bool = False, blend: Any = None, **tails: Any
    ) -> "NormalScore":
        name = label(data.names, column)
        used = ~np.isnan(data.matrix[column])
        values = data.matrix[column, used]
        weights = checks.weights_at(data.weights_of(column), used)
        below = None if data.below is None else data.below[column, used]
        masses = Masses.of(values, weights, below)
        if not masses.values.size:
            raise InputError(f"All of {name} lies below its limits, so it has no distribution.")
        if np.ptp(masses.values) == 0 and not masses.undetected:
            raise InputError(
                f"{name} is constant: all {len(masses.values)} values are {masses.values[0]:g}, "
                "so it has no distribution to transform. Check the column."
            )
        quantity = replace(data.quantities[column], name=data.names[column] if data.names else None)
        quantity = replace(
            quantity, **{key: tails[key] for key in ("name", "units") if key in tails}
        )
        blend = None if blend is None else np.array(checked_blend(blend))
        z, y, guesses, basis = fitted_rows(masses, smooth, tails, quantity, blend)
        tails = {key: value for key, value in tails.items() if not (smooth and is_unbounded(value))}
        if masses.undetected and tails.get("zmin") is None:
            tails["zmin"] = 0.0 if masses.limit > 0 else masses.limit - np.ptp(z)
        table = cls(z, y, **{**tails, "name": quantity.name, "units": quantity.units})
        table._names = quantity.long_name, quantity.standard_name
        table._guesses = tuple(guesses)
        table._blend_basis = basis
        return table

    def forward(self, values: Values, *, ties: str = "middle", seed: int = 0) -> Any:
        """Values to scores. One beyond the limits gets the table's last score, with a warning.

        Parameters
        ----------
        values : DataArray or array
            In original units.
        ties : {"middle", "random", "spatial"}
            Put a tied value at the middle of its stretch, or spread the ties over it: at random,
            or in the order of the mean score nearby. A large spike at its middle gets a warning.
        seed : int, default 0
            For the order of ties.

        Returns
        -------
        DataArray or array
            The normal scores, in the shape of the values.
        """
        checks.choice(ties, "ties", RULES)
        if ties != "middle" and graph.is_lazy(values):
            raise InputError("Spreading ties needs all the values at once. Load them first.")
        step = _WithTies(self, ties, checks.whole(seed, "seed", 0))
        return _each_value(step.forward, values)

    def inverse(self, scores: Values) -> Any:
        """Scores to values, lazily if they are on Dask.

        Parameters
        ----------
        scores : DataArray or array
            Normal scores, on any dimensions.

        Returns
        -------
        DataArray or array
            The values, in the shape of the scores.
        """
        return _each_value(super().inverse, scores)

    def _forward(self, values: Array, coordinates: Array | None) -> Array:
        return self._scores(values[0])[None]

    def _inverse(self, factors: Array) -> Array:
        return evaluate(self._curve, factors)

    def _spares_input(self) -> bool:
        return type(self) is NormalScore

    def _scores(
        self, z: Array, ties: str = "middle", seed: int = 0, coordinates: Array | None = None
    ) -> Array:
        if beyond := int(((z < self.zmin) | (z > self.zmax)).sum()):
            warn(
                f"{beyond} values lie outside the table ({self.zmin:g} to {self.zmax:g}), and got "
                "the score of its end. Widen zmin and zmax, or fit it to all the samples."
            )
        known = ~np.isnan(z)
        z = np.clip(z[known], self.zmin, self.zmax)
        first = np.searchsorted(self.z, z, "left")
        last = np.searchsorted(self.z, z, "right") - 1
        listed, tied = first <= last, first < last
        y = self._score_at(z, "right")
        # A tail reaches its limit only at infinity: stop at a millionth of its mass.
        ends = ndtri(1e-6 * self._curve.lower.mass), -ndtri(1e-6 * self._curve.upper.mass)
        y = np.where(np.isinf(y), np.clip(y, *ends), y)
        y[listed] = self.y[first[listed]]
        start, stop = self.y[first[tied]], self.y[last[tied]]
        y[tied] = np.clip(ndtri((ndtr(start) + ndtr(stop)) / 2), start, stop)
        if ties != "middle" and tied.any():
            order = tie_order(y, ties, seed, None if coordinates is None else coordinates[known])
            y[tied] = spread_ties(self.y, first[tied], last[tied], order[tied])
        scores = np.full(known.shape, np.nan)
        scores[known] = y
        return scores

    def _warn_of_atom(self, z: Array, ties: str) -> None:
        if ties != "middle":
            return
        starts = np.flatnonzero(np.diff(self.z, prepend=-np.inf))
        ends = np.append(starts[1:], len(self.z)) - 1
        probabilities = ndtr(self.y[ends]) - ndtr(self.y[starts])
        value = self.z[starts[probabilities.argmax()]]
        if probabilities.max() >= _LARGE_ATOM and (z == value).sum() >= 10:
            warn(
                f"About {probabilities.max():.0%} of {self.name or 'the values'} is {value:g}. "
                "At the middle of that spike the scores are not Gaussian, and local means come "
                "out biased. ",
                advice(
                    "Use MultiGaussian, which treats a spike as a limit; or {ties}.", ties="random"
                ),
            )

    def _score_at(self, z: Array, side: Any) -> Array:
        """The score below which the values are at most z ("right"), or less than z ("left")."""
        y, row = straight_scores(self.z, self.y, z, side)
        with np.errstate(all="ignore"):
            for tail, end, sign in (
                (self._curve.lower, 0, -1),
                (self._curve.upper, len(self.z), 1),
            ):
                y[row == end] = tail_scores(tail, z[row == end], sign)
        y[(z < self.zmin) if side == "right" else (z <= self.zmin)] = -np.inf
        y[(z >= self.zmax) if side == "right" else (z > self.zmax)] = np.inf
        return y

    def _describe(self, values: Factors) -> Factors:
        return Factors(gaussian=True, centred=True, unit_variance=True, uncorrelated=True)

    @property
    def _quantities(self) -> Sequence[Quantity]:
        long_name, standard_name = self._names
        return [Quantity(self.name, long_name, self.units, standard_name)]

    def _state(self) -> Document:
        options = {name: getattr(self, name) for name in TableOptions.__annotations__}
        guesses = [guess._asdict() for guess in self._guesses]
        names = dict(zip(("long_name", "standard_name"), self._names))
        return {"z": self.z.tolist(), "y": self.y.tolist(), **options, **names, "guesses": guesses}

    @classmethod
    def _from_state(cls, **state: Any) -> "NormalScore":
        names = state.pop("long_name", None), state.pop("standard_name", None)
        guesses = state.pop("guesses", None)
        table = cls(**state)
        table._names = names
        if guesses is None:
            table._guesses = tuple(floor_of_older_table(table.z, table.y, *table._quantities))
        else:
            table._guesses = tuple(GuessedBound(**guess) for guess in guesses)
        return table

    def __reduce__(self) -> tuple[Any, ...]:
        """Without its look-up arrays, which are three times the size and quick to build."""
        options = {name: getattr(self, name) for name in TableOptions.__annotations__}
        notes = {"_names": self._names, "_guesses": self._guesses}
        return functools.partial(type(self), **options), (self.z, self.y), notes

    def __repr__(self) -> str:
        name = f"{self.name}, " if self.name else ""
        return (
            f"NormalScore({name}{len(self.z):,} rows, {self.zmin:g} to {self.zmax:g}, "
            f"lower_tail={self.lower_tail!r}, upper_tail={self.upper_tail!r})"
        )


class _WithTies(Transform):
    """A table, with a rule for the tied values that go through it."""

    _counts = (1, 1)
    _keeps_names = True
    _marginal = True

    def __init__(self, table: NormalScore, ties: str, seed: int) -> None:
        self._table, self._ties, self._seed = table, ties, seed

    def _forward(self, values: Array, coordinates: Array | None) -> Array:
        self._table._warn_of_atom(values[0], self._ties)
        return self._table._scores(values[0], self._ties, self._seed, coordinates)[None]

    def _describe(self, values: Factors) -> Factors:
        return self._table._describe(values)

    @property
    def _quantities(self) -> Sequence[Quantity]:
        return self._table._quantities

    def _identity(self) -> object:
        return self._table, self._ties, self._seed


def _each_value(apply: Any, values: Any) -> Any:
    """Treat every element as a value of the one variable."""
    if isinstance(values, xr.DataArray | xr.Dataset):
        if VARIABLE in values.dims and values.sizes[VARIABLE] > 1:
            raise InputError("A table holds one variable. Select it, or use a Chain.")
        return apply(values)
    array = values if graph.is_lazy(values) else checks.floats(values, "values")
    return apply(array[..., None])[..., 0]
