"""What every transform shares: labels, laziness and saving.

A subclass works on plain arrays of (variable, row), and knows nothing of xarray or Dask.
"""

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from xmg.compute import graph
from xmg.compute.jit import plain
from xmg.core.checks import Array, Values, floats
from xmg.core.errors import InputError, listing, warn
from xmg.core.files import Options, Url, write_text
from xmg.core.metadata import BLOCK, CENTRED, SCORES, SUMMARY, VARIABLE
from xmg.core.plain_data import Document, records
from xmg.core.quantities import UNITS, Quantity, in_units_of, value_attrs
from xmg.core.values import Names, match, names_of
from xmg.core.version import FORMAT
from xmg.samples.censoring import below_limit, flag_names
from xmg.samples.score_marks import marks_for
from xmg.transforms.factors import Factors
from xmg.transforms.training import Training, coordinates_of, labelled_input

KINDS: dict[str, type["Transform"]] = {}


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    return tuple(f"{prefix}{i + 1}" for i in range(count))


def check_names(names: Sequence[str] | None, count: int) -> Names:
    if names is None:
        return None
    names = tuple(map(str, names))
    if not len(set(names)) == len(names) == count:
        raise InputError(f"The names are {listing(names)}. Give {count} different ones.")
    return names


class Transform:
    """The base of every step. Its underscore names are for subclasses, and for `contract.py`."""

    variables: Names = None  # what `forward` takes
    factors: Names = None  # what it gives
    _counts: tuple[int | None, int | None] = (None, None)  # how many of each
    _kind: ClassVar[str]  # its name in recipes and saved files
    _keeps_names: bool = False  # whether factor i stands for variable i
    _marginal: bool = False  # whether it also rises with that variable alone
    _bounds: Array | None = None  # (variable, 2); integration leaves out points beyond them
    _dropped: Array | None = None  # (variable, n): how n dropped, standard factors move the values

    def __init_subclass__(cls) -> None:
        if "_kind" in vars(cls):
            KINDS[cls._kind] = cls

    @classmethod
    def _fit(cls, data: Training, *arguments: Any, **options: Any) -> Any:
        raise NotImplementedError

    def _forward(self, values: Array, coordinates: Array | None) -> Array:
        raise NotImplementedError

    def _inverse(self, factors: Array) -> Array:
        raise NotImplementedError

    def _spares_input(self) -> bool:
        """Whether `_inverse` leaves its array as it is, and so needs no copy."""
        return False

    def _state(self) -> Document:
        """The arguments of `_from_state`, as plain data."""
        raise NotImplementedError

    @classmethod
    def _from_state(cls, **state: Any) -> Self:
        return cls(**state)

    def _describe(self, values: Factors) -> Factors:
        """What holds for the factors, given what holds for the values."""
        return Factors()

    @property
    def _affine(self) -> tuple[Array, Array] | None:
        """The matrix and the offset of the inverse, where it is linear."""
        return None

    @property
    def _restored(self) -> Names:
        """The names of what `inverse` gives."""
        return self.variables

    @property
    def _quantities(self) -> Sequence[Quantity]:
        """What `inverse` gives, as far as that is known."""
        return ()

    def _pass_on(self, data: Training) -> Training:
        """The factors of some samples, for the next step to be fitted to."""
        order = list(range(len(data.matrix)))
        if self._counts[0] is not None:
            order = match(data.names, len(order), self.variables, self._counts[0], "A step")
        matrix = self._forward(data.matrix[order], data.coordinates)
        names = self._relabel(data.names, len(matrix), inverse=False)
        return Training(matrix, data.weights, names, data.coordinates, (Quantity(),) * len(matrix))

    def _relabel(self, input_names: Names, count: int, inverse: bool) -> Names:
        """The names of `count` results, from input with the names `input_names`."""
        names = self._restored if inverse else self.factors
        return names or (
            input_names if self._keeps_names and input_names and len(input_names) == count else None
        )

    def _identity(self) -> object:
        return json.dumps(self._to_dict())

    def _to_dict(self) -> Document:
        return {"type": self._kind, **self._state()}

    def _saved(self) -> Document:
        return {"format": FORMAT, **self._to_dict()}

    def forward(self, values: Values) -> Any:
        """Values to factors.

        Parameters
        ----------
        values : Dataset, DataArray or array
            A DataArray has a `variable` dimension, and an array the variables along its last axis.
            They are matched by name where both sides have names.

        Returns
        -------
        DataArray or array
            The factors, along `variable` if the values were labelled.
        """
        return self._apply(values, inverse=False)

    def inverse(self, scores: Values) -> Any:
        """Factors back to values, lazily if they are on Dask.

        Parameters
        ----------
        scores : Dataset, DataArray or array
            Factors, in any form that `forward` takes.

        Returns
        -------
        DataArray or array
            The values, in their own units.
        """
        return self._apply(scores, inverse=True)

    def save(self, url: Url, *, overwrite: bool = False, storage_options: Options = None) -> None:
        """Write the transform as JSON, for `load_transform`.

        Parameters
        ----------
        url : path or URL
            The file to write.
        overwrite : bool, default False
            Replace a file that is there, once the new one is complete.
        storage_options : mapping, optional
            For fsspec, such as credentials. They are never stored or printed.
        """
        text = json.dumps(self._saved(), allow_nan=False)
        write_text(url, text, overwrite, storage_options)

    def _apply(self, values: Any, inverse: bool) -> Any:
        array = labelled_input(values)
        if not isinstance(array, xr.DataArray):
            data = array if graph.is_lazy(array) else floats(array, "values")
            dims = [*numbered("axis", data.ndim - 1), VARIABLE][: data.ndim]
            return self._apply(xr.DataArray(data, dims=dims), inverse).data
        if inverse and BLOCK in array.attrs:
            raise InputError(
                "These are the mean scores of blocks, whose back-transform is no statistic of the "
                "blocks' values. Use postmg or postmvmg on the whole result of krige."
            )
        if not (inverse or self._marginal) and below_limit(array) is not None:
            warn(
                "Only a normal score keeps detection limits as limits, so here they count as "
                "values. Use MultiGaussian, which draws values below them."
            )
            array = array.drop_vars(flag_names(array))
        if VARIABLE not in array.dims:
            single = array.drop_vars(VARIABLE, errors="ignore").expand_dims(VARIABLE)
            result = self._apply(single, inverse)
            return result.squeeze(VARIABLE, drop=True) if len(result) == 1 else result
        input_names = names_of(array)
        count = array.sizes[VARIABLE]
        wanted = self.factors if inverse else self.variables
        order = match(input_names, count, wanted, self._counts[inverse] or count, "The transform")
        if not inverse and self._quantities:
            array = in_units_of(array, [self._quantities[at] for at in np.argsort(order)])
        lazy = graph.is_lazy(array)
        job = TransformJob(self, inverse, order, None if inverse or lazy else coordinates_of(array))
        size = len(job(np.full((count, 1), np.nan))["values"])
        result = graph.map_cells(
            "transform", job, [(array, [VARIABLE])], {"values": [VARIABLE]}, {VARIABLE: range(size)}
        )["values"].drop_vars(VARIABLE)
        if names := self._relabel(input_names, size, inverse):
            result = result.assign_coords({VARIABLE: np.array(names, object)})
        if inverse:
            result.attrs = value_attrs(self._quantities)
            result.attrs.update(records({k: v for k, v in array.attrs.items() if _carries_over(k)}))
        else:
            factors = self._describe(Factors(centred=array.attrs.get(SCORES) == CENTRED))
            result.attrs = marks_for(result, factors.centred)
        result.name = array.name
        return result.transpose(*array.dims)

    def __repr__(self) -> str:
        ends = [
            ", ".join(names) if names else f"{count or 'any'} variables"
            for names, count in zip((self.variables, self.factors), self._counts)
        ]
        return f"{type(self).__name__}({ends[0]}{'' if ends[0] == ends[1] else f' -> {ends[1]}'})"


def _carries_over(attribute: Hashable) -> bool:
    is_kept = attribute not in (SCORES, SUMMARY, UNITS)
    return is_kept and str(attribute).startswith(("xmg_", "grid_mapping"))


@dataclass(frozen=True)
class TransformJob:
    transform: Transform
    inverse: bool
    order: list[int]
    coordinates: Array | None

    def __call__(self, values: Array) -> dict[str, Array]:
        as_they_are = self.inverse and self.order == [0] and self.transform._spares_input()
        values = plain(values if as_they_are else values[self.order])
        if self.inverse:
            return {"values": self.transform._inverse(values)}
        return {"values": self.transform._forward(values, self.coordinates)}


def from_dict(data: Mapping[str, Any]) -> Any:
    state = {key: value for key, value in data.items() if key not in ("type", "format")}
    return KINDS[data["type"]]._from_state(**state)
