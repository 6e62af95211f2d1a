"""The units that totals are reported in, and the headings that state them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.core.checks import choice
from xmg.core.errors import advice, warn
from xmg.core.headers import with_units
from xmg.core.metadata import variable_names
from xmg.core.quantities import quantities_of
from xmg.core.round_numbers import larger_unit
from xmg.core.units import RATIO, TONNES, grade_of, unit_of
from xmg.space.frames import length_unit_of

Units = str | Mapping[str, str] | None  # one for all the variables, or a mapping for some


class MetalUnit(NamedTuple):
    factor: float  # on tonnes times grade
    unit: str


class ReportedVariable(NamedTuple):
    name: str
    units: str | None  # of its grade
    heading: str  # likewise
    metal: MetalUnit | None  # None without a density

    @property
    def metal_heading(self) -> str | None:
        return self.metal and f"{self.name} metal ({self.metal.unit})"


@dataclass(frozen=True)
class ReportingUnits:
    variables: list[ReportedVariable]
    size_name: str  # "area" or "volume"
    size_unit: str | None

    @classmethod
    def of(
        cls, post: xr.Dataset, blocks: BlockModel, units: Units, metal_units: Units
    ) -> "ReportingUnits":
        """`units` are those of the grades, in place of any that `post` states."""
        names, ndim = variable_names(post), blocks.target.ndim
        is_weighed = blocks.density is not None
        user_units = _by_variable(units, names, "units")
        wanted_metals = _by_variable(metal_units, names, "metal_units")
        variables = []
        for name, quantity in zip(names, quantities_of(post.local_mean)):
            unit = user_units.get(name, quantity.units)
            heading = _heading(name, unit) if name in user_units else with_units(name, unit)
            metal = metal_unit_for(unit, wanted_metals.get(name)) if is_weighed else None
            variables.append(ReportedVariable(name, unit, heading, metal))
        length_unit = length_unit_of(blocks.source) or ("m" if is_weighed else None)
        size_unit = length_unit and f"{length_unit}{ndim}"
        return cls(variables, "volume" if ndim == 3 else "area", size_unit)

    @property
    def is_weighed(self) -> bool:
        return self.variables[0].metal is not None

    @property
    def size_heading(self) -> str:
        return _heading(self.size_name, self.size_unit)

    @property
    def tonnage_heading(self) -> str:
        """Without a density, a tonnage is a size."""
        return "tonnes" if self.is_weighed else self.size_heading

    def variable(self, name: str) -> ReportedVariable:
        return next(variable for variable in self.variables if variable.name == name)


def _heading(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def in_larger_unit(heading: str, largest: float) -> tuple[float, str]:
    """The divisor and the heading of a column of totals, such as 1e6 and "tonnes (Mt)"."""
    parts = re.fullmatch(r"(.*?)(?: \(([^()]*)\))?", heading, re.S)
    assert parts is not None
    name, unit = parts.groups()
    divisor, larger = larger_unit("t" if heading == "tonnes" else unit, largest)
    return divisor, heading if heading == "tonnes" and divisor == 1 else _heading(name, larger)


def metal_unit_for(grade_unit: str | None, wanted: str | None) -> MetalUnit:
    known = grade_of(grade_unit) or _mass_fraction(grade_unit)
    if known is None:
        if wanted is not None:
            remedy = advice('Give {units}, such as "%" or "g/t".')
            warn(f"Metal in {wanted} needs the unit of the grade. ", remedy)
        return MetalUnit(1.0, f"t x {grade_unit or 'grade'}")
    if "".join(str(grade_unit).casefold().split()) == "oz/t":
        warn(
            'oz/t is taken as per tonne. Give "oz/tonne" to confirm it, or "oz/ton" for short tons.'
        )
    mass_fraction, usual = known
    unit = choice(wanted or usual, "metal_units", TONNES)
    return MetalUnit(mass_fraction / TONNES[unit], unit)


def _mass_fraction(text: str | None) -> tuple[float, str] | None:
    """In a spelling other than an assayer's, such as CF's "mg kg-1"."""
    unit = unit_of(text) if text and "g" in text else None
    return (unit.size, "t") if unit and unit.dimension == RATIO else None


def _by_variable(units: Units, names: list[str], option: str) -> dict[str, str]:
    if isinstance(units, Mapping):
        return {choice(name, f"A key of {option}", names): unit for name, unit in units.items()}
    return {} if units is None else dict.fromkeys(names, units)
