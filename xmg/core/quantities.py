"""What a variable measures: its name, its unit, and the values that it can take."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from xmg.core.metadata import VARIABLE
from xmg.core.plain_data import Document
from xmg.core.units import LENGTH, RATIO, TEMPERATURE, conversion_for, stated, unit_of

UNITS = "xmg_units"  # where the variables' units differ: each one's by name, as JSON text
DESCRIPTIONS = ("long_name", "units", "standard_name")

# A concentration is an amount, an activity or a count in a volume or a mass.
_AMOUNTS = ("g", "mol", "Bq", "count")
_HOLDERS = ("m3", "g")
_HEIGHT = re.compile(
    r"elev|altitude|(?<![a-z])(height|level|head|rl|z|dem|topo\w*|anomaly|change)(?![a-z])", re.I
)
_EXTENT = re.compile(r"thick|precip|rain|snow|canopy|tree|wave", re.I)
_FRACTION = re.compile(r"fraction|proportion|probability|porosity", re.I)
_CHANGE = re.compile(r"anomal|change|differen|residual|trend", re.I)


class Bounds(NamedTuple):
    """Each is infinite where the quantity has none, and None where that is not known."""

    low: float | None = None
    high: float | None = None


_NOWHERE = Bounds(-math.inf, math.inf)
_POSITIVE = Bounds(0.0, math.inf)


@dataclass(frozen=True)
class Quantity:
    name: str | None = None
    long_name: str | None = None
    units: str | None = None
    standard_name: str | None = None  # CF's

    @classmethod
    def of(cls, array: xr.DataArray) -> "Quantity":
        """Of one variable, also where it was selected from several."""
        first, *others = quantities_of(array)
        return cls(units=shared_units([first, *others])) if others else first

    @property
    def attrs(self) -> dict[str, str]:
        return {key: value for key in DESCRIPTIONS if (value := getattr(self, key))}

    @property
    def bounds(self) -> Bounds:
        """By its unit; and by its names, where the unit serves several kinds of quantity."""
        words = " ".join(filter(None, (self.name, self.long_name, self.standard_name)))
        text = stated(self.units)
        unit = None if text is None else unit_of(text)
        if unit is None:
            standard = self.standard_name or ""
            return _NOWHERE if re.search("temperature$|altitude$", standard) else Bounds()
        if unit.dimension == TEMPERATURE:
            return _NOWHERE
        if unit.dimension == LENGTH:
            if _EXTENT.search(words) and not _CHANGE.search(words):
                return _POSITIVE
            return _NOWHERE if _HEIGHT.search(words) else Bounds()
        if _CHANGE.search(words):
            return Bounds()
        if unit.dimension == RATIO:
            # CF's "1" is also the unit of indices, and per mille that of isotopes' deviations.
            vague = (text == "1" and not _FRACTION.search(words)) or text in ("permille", "‰")
            return Bounds() if vague or unit.size > 1 else Bounds(0.0, round(1 / unit.size, 6))
        ratios = (unit_of(f"{amount}/{holder}") for amount in _AMOUNTS for holder in _HOLDERS)
        is_concentration = any(ratio and ratio.dimension == unit.dimension for ratio in ratios)
        return _POSITIVE if is_concentration else Bounds()


def quantities_of(values: xr.Dataset | xr.DataArray) -> list[Quantity]:
    """One for each variable."""
    if isinstance(values, xr.Dataset):
        return [Quantity.of(array) for array in values.data_vars.values() if array.dims]
    attrs = {key: str(values.attrs[key]) for key in DESCRIPTIONS if values.attrs.get(key)}
    names: list[str | None] = [None] * values.sizes.get(VARIABLE, 1)
    if VARIABLE in values.coords:
        names = list(map(str, np.atleast_1d(values[VARIABLE].values)))
    elif VARIABLE not in values.dims and values.name is not None:
        names = [str(values.name)]
    if len(names) == 1 and UNITS not in values.attrs:
        return [Quantity(names[0], **attrs)]
    by_name: Mapping[str | None, str] = json.loads(values.attrs.get(UNITS, "{}"))
    return [Quantity(name, units=attrs.get("units", by_name.get(name))) for name in names]


def shared_units(quantities: Sequence[Quantity]) -> str | None:
    units = {quantity.units for quantity in quantities}
    return units.pop() if len(units) == 1 else None


def unit_attrs(quantities: Sequence[Quantity], power: int = 1) -> Document:
    """For an array of all these variables, or of their squares."""

    def raised(units: str) -> str:
        return units if power == 1 else f"({units})^{power}"

    if units := shared_units(quantities):
        return {"units": raised(units)}
    by_name = {q.name: raised(q.units) for q in quantities if q.name and q.units}
    return {UNITS: json.dumps(by_name)} if by_name else {}


def units_of(array: xr.DataArray) -> str | None:
    """None where it states none, or its variables have different ones."""
    return Quantity.of(array).units


def value_attrs(quantities: Sequence[Quantity]) -> Document:
    """For an array of the values themselves."""
    return dict(quantities[0].attrs) if len(quantities) == 1 else unit_attrs(quantities)


def in_units_of(values: xr.DataArray, wanted: Sequence[Quantity]) -> xr.DataArray:
    """Each variable converted to the unit of its counterpart, where both state one."""
    pairs = [
        conversion_for(quantity.units, other.units, quantity.name or other.name or "The variable")
        for quantity, other in zip(quantities_of(values), wanted)
    ]
    if all(pair == (1, 0) for pair in pairs):
        return values
    columns = np.transpose(pairs)
    factor, offset = (
        xr.Variable(VARIABLE, c) if VARIABLE in values.dims else c[0] for c in columns
    )
    result = values.copy(data=(values.variable * factor + offset).data)
    result.attrs = {
        key: value for key, value in values.attrs.items() if key not in ("units", UNITS)
    }
    return result.assign_attrs(unit_attrs(wanted))
