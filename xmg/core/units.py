"""Units of length, grade, metal and memory, and round numbers that people will read."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from xmg.core.checks import choice
from xmg.core.errors import warn

_OUNCE = 31.1034768e-6  # troy, in tonnes
_POUND = 0.45359237e-3

METRES = {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937, "km": 1000.0}
LENGTH_SPELLINGS = {
    r"m|met(er|re)s?": "m",
    r"ft|f(oo|ee)t": "ft",
    r"us.?(survey.)?(ft|f(oo|ee)t)": "us-ft",
    r"km|kilomet(er|re)s?": "km",
}
TONNES = {"t": 1.0, "kg": 1e-3, "g": 1e-6, "oz": _OUNCE, "lb": _POUND}
# Each grade as a share of the mass, and the unit that its metal usually has.
_GRADES = {
    r"(wt\.?)?(%|pct|percent)": (1e-2, "t"),
    r"kg/t|g/kg": (1e-3, "t"),
    r"ppm|mg/kg|[uμ]g/g": (1e-6, "t"),
    r"g/t(onne)?|gpt": (1e-6, "oz"),
    r"ppb|[uμ]g/kg|mg/t": (1e-9, "kg"),
    r"oz/t(onne)?": (_OUNCE, "oz"),
    r"oz/(ton|st)|opt": (_OUNCE / (2000 * _POUND), "oz"),
}


class Metal(NamedTuple):
    factor: float  # on tonnes times grade
    unit: str


def metal_of(grade_unit: str | None, wanted: str | None) -> Metal:
    word = "".join((grade_unit or "").casefold().split())
    known = next((pair for form, pair in _GRADES.items() if re.fullmatch(form, word)), None)
    if known is None:
        if wanted is not None:
            warn(
                f'Metal in {wanted} needs the unit of the grade. Give units, such as "%" or "g/t".'
            )
        return Metal(1.0, f"t x {grade_unit or 'grade'}")
    if word == "oz/t":
        warn(
            'oz/t is taken as per tonne. Give "oz/tonne" to confirm it, or "oz/ton" for short tons.'
        )
    mass_fraction, usual = known
    unit = choice(wanted or usual, "metal_units", TONNES)
    return Metal(mass_fraction / TONNES[unit], unit)


def by_name(units: str | Mapping[str, str] | None, names: list[str], option: str) -> dict[str, str]:
    """One for all the variables, or a mapping for some."""
    if isinstance(units, Mapping):
        return {choice(name, f"A key of {option}", names): unit for name, unit in units.items()}
    return {} if units is None else dict.fromkeys(names, units)


def size_text(count: float) -> str:
    """A number of bytes."""
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


_ROUND = np.array([1, 2, 2.5, 5, 10])


def round_step(length: float) -> float:
    """The nearest of 1, 2, 2.5 and 5, times a power of ten."""
    candidates = _ROUND * 10.0 ** np.floor(np.log10(length))
    nearest = candidates[np.abs(np.log(candidates / length)).argmin()]
    return float(f"{nearest:.3g}")
