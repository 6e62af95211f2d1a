"""The samples that a transform is fitted to, and whether its factors come out near to Gaussian."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from xmg.compute.jit import plain
from xmg.core.checks import MAX_VARIABLES, Array, Numbers, floats, weights_at, weights_for
from xmg.core.errors import InputError, listing, warn
from xmg.core.metadata import VARIABLE
from xmg.core.quantities import Quantity, quantities_of
from xmg.core.values import Names, as_array, label, match, names_of
from xmg.samples.censoring import below_limit
from xmg.space.alignment import aligned
from xmg.space.axes import axis, axis_names, in_degrees
from xmg.space.targets import locations


class IncompleteRows(InputError):
    """A step needs every variable in each row."""


def labelled_input(values: Any) -> Any:
    """A DataArray for anything with labels, and other arrays as they are."""
    if hasattr(values, "to_xarray") and np.ndim(values) == 2:
        values = values.rename(columns=str).to_xarray()
    return as_array(values) if isinstance(values, xr.Dataset | xr.DataArray) else values


def coordinates_of(array: Any) -> Array | None:
    """The location of each row, where the array has any."""
    if not isinstance(array, xr.DataArray) or not axis_names(array) or in_degrees(array):
        return None
    others = [dim for dim in array.dims if dim != VARIABLE]
    if len(others) == 1 and axis(array, "x").dims == tuple(others):
        return locations(array)[0]
    return None


def check_rows(matrix: Array, count: int | None) -> None:
    """Kernels do not check their indices, and a user's step may return any number of variables."""
    if count is not None and len(matrix) != count:
        raise InputError(
            f"A step takes {count} variables, and got {len(matrix)}. Check the number of columns "
            "that you give, and that each of your own steps returns."
        )


def complete_rows(matrix: Array, names: Names, step: str) -> Array:
    """The rows that have every variable. A row may lack all of them, but not some."""
    absent = np.isnan(matrix)
    partial = np.flatnonzero(absent.any(axis=0) & ~absent.all(axis=0))
    if partial.size:
        name = label(names, int(absent[:, partial[0]].argmax()))
        raise IncompleteRows(
            f"Row {partial[0] + 1} has no {name}, and {step} needs every variable ({partial.size} "
            "rows are incomplete). Drop those rows, or use MultiGaussian, which fills them in."
        )
    return ~absent[0]


def _own_weights(weights: xr.DataArray, names: Names, count: int) -> Array:
    order = match(names_of(weights), len(weights), names, count, "The data")
    return np.array([weights_for(row, row.size) for row in weights.values[order]])


@dataclass(frozen=True)
class Training:
    """The data that a transform is fitted to."""

    matrix: Array  # (variable, row), NaN where missing
    weights: Array
    names: Names
    coordinates: Array | None
    quantities: tuple[Quantity, ...]
    below: Array | None = None  # like `matrix`: True where the value is a detection limit
    own_weights: Array | None = None  # like `matrix`, where each variable has its own

    @classmethod
    def of(cls, values: Any, weights: Numbers | None) -> "Training":
        array = labelled_input(values)
        weights = aligned(weights, values if isinstance(weights, pd.Series) else array, "weights")
        quantities = []
        names = below = own_weights = None
        if isinstance(array, xr.DataArray):
            several = VARIABLE in array.dims
            names = names_of(array) if several or array.name is None else (str(array.name),)
            rows = array.transpose(VARIABLE, ...) if several else array.expand_dims(VARIABLE)
            if (flags := below_limit(rows if several else array)) is not None:
                below = flags.values.reshape(len(rows), -1)
            if isinstance(weights, xr.DataArray) and several and set(weights.dims) == {*rows.dims}:
                own_weights = _own_weights(weights.transpose(*rows.dims), names, len(rows))
                weights = weights.mean(VARIABLE)
            if isinstance(weights, xr.DataArray) and set(weights.dims) == set(rows.dims[1:]):
                weights = weights.transpose(*rows.dims[1:])
            matrix = floats(rows, "values").reshape(len(rows), -1)
            described = values if isinstance(values, xr.Dataset) else array
            quantities = quantities_of(described)
        else:
            matrix = np.atleast_2d(floats(array, "values").T)
        if matrix.ndim != 2 or not 0 < len(matrix) <= MAX_VARIABLES:
            raise InputError(f"Give the values as rows of 1 to {MAX_VARIABLES} variables.")
        if np.isinf(matrix).any():
            variable, row = np.argwhere(np.isinf(matrix))[0]
            raise InputError(f"{label(names, variable)}: row {row + 1} is infinite. Set it to NaN.")
        empty = np.isnan(matrix).all(axis=1)
        if empty.any():
            raise InputError(f"{label(names, empty.argmax())} has no values. Check the column.")
        weights = weights_for(weights, matrix.shape[1])
        listed = tuple(quantities or [Quantity()] * len(matrix))
        return cls(plain(matrix), weights, names, coordinates_of(array), listed, below, own_weights)

    def weights_of(self, variable: int) -> Array:
        return self.weights if self.own_weights is None else self.own_weights[variable]

    def complete(self, step: str) -> tuple[Array, Array]:
        """The complete rows, and their weights, which sum to 1."""
        used = complete_rows(self.matrix, self.names, step)
        return self.matrix[:, used], weights_at(self.weights, used)


_LEVELS = np.linspace(0.05, 0.95, 19)
_FARTHEST = 0.4  # that a quantile may lie from the normal one, in standard deviations


def warn_if_skewed(factors: Training) -> None:
    skewed = []
    for number, row in enumerate(factors.matrix):
        used = ~np.isnan(row) & (factors.weights > 0)
        values, weights = row[used], factors.weights[used]
        if len(values) < 20 or np.ptp(values) == 0:
            continue
        centred = values - np.average(values, weights=weights)
        standard = centred / np.sqrt(np.average(centred**2, weights=weights))
        quantiles = np.quantile(standard, _LEVELS, weights=weights, method="inverted_cdf")
        chance = 3 * (weights**2).sum() ** 0.5 / weights.sum()
        if np.abs(quantiles - ndtri(_LEVELS)).max() > _FARTHEST + chance:
            skewed.append(label(factors.names, number))
    if skewed:
        warn(
            f"Some factors are far from Gaussian ({listing(skewed)}), so local distributions and "
            'realizations from them would be biased. End the chain with "nscore".'
        )
