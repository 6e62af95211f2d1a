"""From tonnes times a grade to metal in a unit of its own."""

from typing import NamedTuple

from xmg.core.checks import choice
from xmg.core.errors import advice, warn
from xmg.core.units import RATIO, TONNES, grade_of, unit_of


class Metal(NamedTuple):
    factor: float  # on tonnes times grade
    unit: str


def metal_of(grade_unit: str | None, wanted: str | None) -> Metal:
    known = grade_of(grade_unit) or _mass_fraction(grade_unit)
    if known is None:
        if wanted is not None:
            remedy = advice('Give {units}, such as "%" or "g/t".')
            warn(f"Metal in {wanted} needs the unit of the grade. ", remedy)
        return Metal(1.0, f"t x {grade_unit or 'grade'}")
    if "".join(str(grade_unit).casefold().split()) == "oz/t":
        warn(
            'oz/t is taken as per tonne. Give "oz/tonne" to confirm it, or "oz/ton" for short tons.'
        )
    mass_fraction, usual = known
    unit = choice(wanted or usual, "metal_units", TONNES)
    return Metal(mass_fraction / TONNES[unit], unit)


def _mass_fraction(text: str | None) -> tuple[float, str] | None:
    """In a spelling other than an assayer's, such as CF's "mg kg-1"."""
    unit = unit_of(text) if text and "g" in text else None
    return (unit.size, "t") if unit and unit.dimension == RATIO else None
