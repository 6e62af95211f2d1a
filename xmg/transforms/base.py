"""What every transform shares: labels, laziness and saving.

A subclass works on plain arrays of (variable, row), and knows nothing of xarray or Dask.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from xmg.core import graph
from xmg.core.checks import MAX_VARIABLES, Array, floats, weights_at, weights_for
from xmg.core.errors import InputError, listing
from xmg.core.files import Options, Url, write_text
from xmg.core.jit import plain
from xmg.core.names import CENTRED, SCORES, UNCENTRED, VARIABLE
from xmg.core.values import as_array, match, names_of
from xmg.core.version import FORMAT
from xmg.space.targets import locations

Names = tuple[str, ...] | None
KINDS: dict[str, type["Transform"]] = {}


def label(names: Sequence[str] | None, index: Any) -> str:
    return names[index] if names else f"variable {index + 1}"


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    return tuple(f"{prefix}{i + 1}" for i in range(count))


def check_names(names: Any, count: int) -> Names:
    if names is None:
        return None
    names = tuple(map(str, names))
    if not len(set(names)) == len(names) == count:
        raise InputError(f"The names are {listing(names)}. Give {count} different ones.")
    return names


def labelled_input(values: Any) -> Any:
    """A DataArray for anything with labels, and other arrays as they are."""
    if hasattr(values, "to_xarray") and np.ndim(values) == 2:
        values = values.rename(columns=str).to_xarray()
    return as_array(values) if isinstance(values, xr.Dataset | xr.DataArray) else values


def places_of(array: Any) -> Array | None:
    """The location of each row, where the array has any."""
    if not isinstance(array, xr.DataArray) or not {"x", "y"} <= set(array.coords):
        return None
    others = [dim for dim in array.dims if dim != VARIABLE]
    return locations(array)[0] if len(others) == 1 and array.x.dims == tuple(others) else None


def complete_rows(matrix: Array, names: Names, step: str) -> Array:
    """The rows that have every variable. A row may lack all of them, but not some."""
    absent = np.isnan(matrix)
    partial = np.flatnonzero(absent.any(axis=0) & ~absent.all(axis=0))
    if partial.size:
        name = label(names, int(absent[:, partial[0]].argmax()))
        raise InputError(
            f"Row {partial[0] + 1} has no {name}, and {step} needs every variable "
            f"({partial.size} rows are incomplete). Drop those rows, or fill them in."
        )
    return ~absent[0]


@dataclass(frozen=True)
class Training:
    """The data that a transform is fitted to."""

    matrix: Array  # (variable, row), NaN where missing
    weights: Array
    names: Names
    places: Array | None
    units: tuple[str | None, ...]

    @classmethod
    def of(cls, values: Any, weights: Any) -> "Training":
        array = labelled_input(values)
        units = (
            [v.attrs.get("units") for v in values.values()]
            if isinstance(values, xr.Dataset)
            else []
        )
        names = None
        if isinstance(array, xr.DataArray):
            several = VARIABLE in array.dims
            names = names_of(array) if several or array.name is None else (str(array.name),)
            rows = array.transpose(VARIABLE, ...) if several else array.expand_dims(VARIABLE)
            if isinstance(weights, xr.DataArray) and set(weights.dims) == set(rows.dims[1:]):
                weights = weights.transpose(*rows.dims[1:])
            matrix = floats(rows, "values").reshape(len(rows), -1)
            units = units or [array.attrs.get("units")] * len(matrix)
        else:
            matrix = np.atleast_2d(floats(array, "values").T)
        if matrix.ndim != 2 or not 0 < len(matrix) <= MAX_VARIABLES:
            raise InputError(f"Give the values as rows of 1 to {MAX_VARIABLES} variables.")
        for variable, row in np.argwhere(np.isinf(matrix))[:1]:
            raise InputError(f"{label(names, variable)}: row {row + 1} is infinite. Set it to NaN.")
        for variable in np.flatnonzero(np.isnan(matrix).all(axis=1)):
            raise InputError(f"{label(names, variable)} has no values. Check the column.")
        weights = weights_for(weights, matrix.shape[1])
        return cls(
            plain(matrix), weights, names, places_of(array), tuple(units or [None] * len(matrix))
        )

    def complete(self, step: str) -> tuple[Array, Array]:
        """The complete rows, and their weights, which sum to 1."""
        used = complete_rows(self.matrix, self.names, step)
        return self.matrix[:, used], weights_at(self.weights, used)

    def through(self, step: "Transform") -> "Training":
        if step._counts[0] is not None:
            order = match(self.names, len(self.matrix), step.variables, step._counts[0], "A step")
        else:
            order = list(range(len(self.matrix)))
        matrix = step._forward(self.matrix[order], self.places)
        names = step._relabel(self.names, len(matrix), inverse=False)
        return Training(matrix, self.weights, names, self.places, (None,) * len(matrix))


class Transform:
    variables: Names = None  # what `forward` takes
    factors: Names = None  # what it gives
    _counts: tuple[int | None, int | None] = (None, None)  # how many of each
    _kind: ClassVar[str]  # its name in recipes and saved files
    _keeps_names: bool = False  # whether factor i stands for variable i
    _bounds: Array | None = None  # (variable, 2); integration leaves out points beyond them
    _spread: Array | None = None  # (variable, n): how n dropped, standard factors move the values

    def __init_subclass__(cls) -> None:
        if "_kind" in vars(cls):
            KINDS[cls._kind] = cls

    @classmethod
    def _fit(cls, data: Training, *arguments: Any, **options: Any) -> Any:
        raise NotImplementedError

    def _forward(self, values: Array, places: Array | None) -> Array:
        raise NotImplementedError

    def _inverse(self, factors: Array) -> Array:
        raise NotImplementedError

    def _state(self) -> dict[str, Any]:
        """The arguments of `_from_state`, as plain data."""
        raise NotImplementedError

    @classmethod
    def _from_state(cls, **state: Any) -> Self:
        return cls(**state)

    def _centres(self, centred: bool) -> bool:
        """Whether the factors have mean 0, given whether the values have."""
        return True

    @property
    def _restored(self) -> Names:
        """The names of what `inverse` gives."""
        return self.variables

    @property
    def _units(self) -> str | None:
        return None

    def _relabel(self, given: Names, count: int, inverse: bool) -> Names:
        """The names of `count` results, from input with the names `given`."""
        own = self._restored if inverse else self.factors
        return own or (given if self._keeps_names and given and len(given) == count else None)

    def _identity(self) -> Any:
        return json.dumps(self._to_dict())

    def _to_dict(self) -> dict[str, Any]:
        return {"type": self._kind, **self._state()}

    def _saved(self) -> dict[str, Any]:
        return {"format": FORMAT, **self._to_dict()}

    def forward(self, values: Any) -> Any:
        """Values to factors.

        It takes a Dataset, a DataArray with a `variable` dimension, or an array whose last axis
        runs over the variables. Variables are matched by name where both sides have names.
        """
        return self._apply(values, inverse=False)

    def inverse(self, scores: Any) -> Any:
        """Factors back to values, lazily if they are on Dask. It takes what `forward` does."""
        return self._apply(scores, inverse=True)

    def save(self, url: Url, *, overwrite: bool = False, storage_options: Options = None) -> None:
        """Write the transform as JSON, for `load_transform`."""
        text = json.dumps(self._saved(), allow_nan=False)
        write_text(url, text, overwrite, storage_options)

    def _apply(self, values: Any, inverse: bool) -> Any:
        array = labelled_input(values)
        if not isinstance(array, xr.DataArray):
            data = array if graph.is_lazy(array) else floats(array, "values")
            dims = [*numbered("axis", data.ndim - 1), VARIABLE][: data.ndim]
            return self._apply(xr.DataArray(data, dims=dims), inverse).data
        if VARIABLE not in array.dims:
            single = array.drop_vars(VARIABLE, errors="ignore").expand_dims(VARIABLE)
            result = self._apply(single, inverse)
            return result.squeeze(VARIABLE, drop=True) if len(result) == 1 else result
        given, count = names_of(array), array.sizes[VARIABLE]
        wanted = self.factors if inverse else self.variables
        order = match(given, count, wanted, self._counts[inverse] or count, "The transform")
        lazy = graph.is_lazy(array)
        job = _Applying(self, inverse, order, None if inverse or lazy else places_of(array))
        size = len(job(np.full((count, 1), np.nan))["values"])
        result = graph.map_cells(
            "transform", job, [(array, [VARIABLE])], {"values": [VARIABLE]}, {VARIABLE: range(size)}
        )["values"].drop_vars(VARIABLE)
        if names := self._relabel(given, size, inverse):
            result = result.assign_coords({VARIABLE: np.array(names, object)})
        if inverse:
            result.attrs = {"units": self._units} if self._units else {}
            result.attrs.update({k: v for k, v in array.attrs.items() if _carries_over(k)})
        else:
            centred = self._centres(array.attrs.get(SCORES) == CENTRED)
            result.attrs = {SCORES: CENTRED if centred else UNCENTRED}
        result.name = array.name
        return result.transpose(*array.dims)

    def __repr__(self) -> str:
        ends = [
            ", ".join(names) if names else f"{count or 'any'} variables"
            for names, count in zip((self.variables, self.factors), self._counts)
        ]
        return f"{type(self).__name__}({ends[0]}{'' if ends[0] == ends[1] else f' -> {ends[1]}'})"


def _carries_over(attribute: Any) -> bool:
    return attribute != SCORES and str(attribute).startswith(("xmg_", "grid_mapping"))


@dataclass(frozen=True)
class _Applying:
    transform: Transform
    inverse: bool
    order: list[int]
    places: Array | None

    def __call__(self, values: Array) -> dict[str, Array]:
        values = plain(values[self.order])
        if self.inverse:
            return {"values": self.transform._inverse(values)}
        return {"values": self.transform._forward(values, self.places)}


def from_dict(data: Mapping[str, Any]) -> Any:
    state = {key: value for key, value in data.items() if key not in ("type", "format")}
    return KINDS[data["type"]]._from_state(**state)
