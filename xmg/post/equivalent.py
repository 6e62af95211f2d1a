"""An equivalent grade: a weighted sum of several variables, which a result has as one more."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import xarray as xr

from xmg.core.checks import Array, number
from xmg.core.errors import InputError
from xmg.core.metadata import EQUIVALENT, VARIABLE
from xmg.core.plain_data import Document
from xmg.core.quantities import UNITS, Quantity, quantities_of, shared_units, unit_attrs
from xmg.core.values import Names, names_of, position

CutoffOn: TypeAlias = str | Mapping[str, float]


@dataclass(frozen=True)
class EquivalentGrade:
    names: tuple[str, ...]  # of all the variables, without its own
    factors: tuple[float, ...]

    @classmethod
    def of(cls, cutoff_on: CutoffOn | None, names: Names) -> "EquivalentGrade | None":
        """None unless `cutoff_on` is a mapping."""
        if not isinstance(cutoff_on, Mapping):
            return None
        if not names:
            raise InputError("An equivalent grade needs several variables, with names.")
        if EQUIVALENT in names:
            raise InputError(f"A variable is named {EQUIVALENT!r} already. Rename or drop it.")
        factors = [0.0] * len(names)
        for name, factor in cutoff_on.items():
            at = position(name, names, len(names), "cutoff_on")
            factors[at] = number(factor, f"The factor of {name} in cutoff_on")
        if max(factors) <= 0:
            raise InputError('cutoff_on needs a factor above 0, as in {"Cu": 1, "Au": 0.7}.')
        return cls(names, tuple(factors))

    @property
    def by_name(self) -> dict[str, float]:
        """The factors of the variables that count."""
        return {name: factor for name, factor in zip(self.names, self.factors) if factor}

    @property
    def matrix(self) -> Array:
        """From the variables to the same and their equivalent."""
        return np.vstack([np.eye(len(self.factors)), self.factors])

    def appended(self, values: Array) -> Array:
        """To values with the variables first."""
        return np.concatenate([values, np.tensordot(self.factors, values, 1)[None]])

    def with_quantity(self, quantities: Sequence[Quantity]) -> list[Quantity]:
        """It has the unit of the variable whose factor is 1, or that which they all share."""
        counted = [quantity for quantity in quantities if quantity.name in self.by_name]
        plain = [quantity for quantity in counted if self.by_name[str(quantity.name)] == 1]
        return [*quantities, Quantity(EQUIVALENT, units=shared_units(plain or counted))]

    def of_values(self, values: xr.DataArray) -> xr.DataArray:
        """Of samples or realizations, along `variable`. It is NaN where any that counts is."""
        terms = [factor * values.sel({VARIABLE: name}) for name, factor in self.by_name.items()]
        total = sum((term.drop_vars(VARIABLE) for term in terms), xr.DataArray(0.0))
        quantity = self.with_quantity(quantities_of(values))[-1]
        return total.rename(EQUIVALENT).drop_attrs(deep=False).assign_attrs(quantity.attrs)


def selection_record(cutoff_on: CutoffOn | None, equivalent: EquivalentGrade | None) -> Document:
    """For `ResultRecord.post`: what the cutoffs apply to."""
    if equivalent is not None:
        return {"cutoff_on": EQUIVALENT, EQUIVALENT: equivalent.by_name}
    return {} if cutoff_on is None else {"cutoff_on": cutoff_on}


def with_equivalent(
    values: xr.DataArray, cutoff_on: CutoffOn | None
) -> tuple[xr.DataArray, Document]:
    """Realizations with any equivalent grade as their last variable; and its `selection_record`."""
    equivalent = EquivalentGrade.of(cutoff_on, names_of(values))
    if equivalent is None:
        return values, selection_record(cutoff_on, None)
    last = equivalent.of_values(values).variable.set_dims({**values.sizes, VARIABLE: 1})
    joined = xr.Variable.concat([values.variable, last], VARIABLE)
    coords = {name: coord for name, coord in values.coords.items() if VARIABLE not in coord.dims}
    coords[VARIABLE] = np.array([*equivalent.names, EQUIVALENT], object)  # type: ignore[assignment]
    attrs = {key: value for key, value in values.attrs.items() if key not in ("units", UNITS)}
    attrs.update(unit_attrs(equivalent.with_quantity(quantities_of(values))))
    extended = xr.DataArray(joined.data, coords, joined.dims, values.name, attrs)
    return extended, selection_record(cutoff_on, equivalent)
