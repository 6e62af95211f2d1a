"""What the text of a unit means, by Pint. Each factor between two units comes from here.

Pint takes a second to load, so the few units that xmg's own options name are known without it.
"""

import functools
import math
import re
from typing import Any, NamedTuple

from xmg.core.errors import InputError, advice, suggest, warn

LENGTH, TEMPERATURE, RATIO = "meter", "kelvin", ""  # dimensions, as Pint's root units
METRES = {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937, "km": 1000.0}
TONNES = {"t": 1.0, "kg": 1e-3, "g": 1e-6, "oz": 31.1034768e-6, "lb": 0.45359237e-3}
US_FOOT = r"us.?(survey.)?(ft|f(oo|ee)t)|(ft|f(oo|ee)t).?\(?us\)?|survey.f(oo|ee)t"
_LENGTHS = {
    r"m|met(er|re)s?": "m",
    r"(international.)?(ft|f(oo|ee)t)": "ft",
    US_FOOT: "us-ft",
    r"km|kilomet(er|re)s?": "km",
}
# Each grade as a fraction of the mass, and the unit that its metal usually has. Ounces are troy.
_GRADES = {
    r"(wt\.?)?(%|pct|percent)": (1e-2, "t"),
    r"kg/t|g/kg": (1e-3, "t"),
    r"ppm|mg/kg|[uμ]g/g": (1e-6, "t"),
    r"g/t(onne)?|gpt": (1e-6, "oz"),
    r"ppb|[uμ]g/kg|mg/t": (1e-9, "kg"),
    r"oz/t(onne)?": (TONNES["oz"], "oz"),
    r"oz/(ton|st)|opt": (TONNES["oz"] / (2000 * TONNES["lb"]), "oz"),
}
_DEGREES = r"(°|º|deg(rees?)?)?[ _]?"
# From the spellings of CF and of laboratories to Pint's.
_RESPELLINGS = {
    rf"(?i)^({_DEGREES}(c|celsius|centigrade)|℃)$": "degC",
    rf"(?i)^({_DEGREES}(f|fahrenheit)|℉)$": "degF",
    rf"(?i)^{_DEGREES}(k|kelvins?)$": "kelvin",
    r"(?i)^(vol\.? ?%|% ?(vol|v/v|w/w))$": "percent",
    r"(?i)^(fraction|proportion|v/v|w/w)$": "g/g",
    r"(?i)^(pp[mb])v$": r"\1",
    r"^Mg(?= ?/ ?([lL]|kg)$)": "mg",  # a spreadsheet's capital, and no megagram
    r"(?<=[A-Za-z])([-+]?[0-9])(?![0-9])": r"**\1",
    r"(?<=[A-Za-z0-9])\.(?=[A-Za-z])": " ",
    r"\^": "**",
}
_AMBIGUOUS = ("ppt", "ph")  # per thousand or per trillion; and no picohenry
_NO_UNIT = ("", "-", "none", "unknown", "unitless", "n/a", "na", "nan")
_FEET_DIFFER = 1e-5  # at most, from the US foot to Clarke's


class Unit(NamedTuple):
    """A value in it is `size` times that value, plus `offset`, in the root units `dimension`."""

    dimension: str
    size: float
    offset: float = 0.0


def stated(units: object) -> str | None:
    """The text of a `units` attribute; None where it states nothing."""
    text = str(units).strip()
    return None if text.casefold() in _NO_UNIT else text


def grade_of(text: str | None) -> tuple[float, str] | None:
    """For a unit of assays: its fraction of the mass, and the usual unit of its metal."""
    word = "".join((text or "").casefold().split())
    return next((pair for form, pair in _GRADES.items() if re.fullmatch(form, word)), None)


@functools.lru_cache(maxsize=1024)
def unit_of(text: str) -> Unit | None:
    """None for one that is not known."""
    for form, symbol in _LENGTHS.items():
        if re.fullmatch(form, text, re.I):
            return Unit(LENGTH, METRES[symbol])
    if grade := grade_of(text):
        return Unit(RATIO, grade[0])
    if text.casefold() in _AMBIGUOUS or len(text) > 60:
        return None
    multiple = re.fullmatch(r"([0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)(?:[ *]+(\D.*))?", text)
    if multiple is None:
        return _by_pint(text.lower()) if text.isupper() and "/" in text else _by_pint(text)
    unit = unit_of(multiple[2]) if multiple[2] else Unit(RATIO, 1.0)
    size = float(multiple[1])
    return unit._replace(size=unit.size * size) if unit and 0 < size < math.inf else None


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    if "ppb" not in registry:
        registry.define("ppb = 1e-9")
    return registry


def _by_pint(text: str) -> Unit | None:
    for form, spelling in _RESPELLINGS.items():
        text = re.sub(form, spelling, text)
    # Pint evaluates arithmetic, so the only numbers that it may see are small exponents.
    if re.search(r"[0-9]", re.sub(r"^1 ?/|\*\*[-+]?[0-9](?! *\*\*)", "", text)):
        return None
    for spelling in (text, text.lower()) if len(text) > 3 else (text,):
        try:
            zero, one, two = (_registry().Quantity(n, spelling).to_root_units() for n in range(3))
        except Exception:  # Pint has many kinds of error for text that is no unit
            continue
        size = float(one.magnitude - zero.magnitude)
        if size > 0 and math.isclose(two.magnitude - one.magnitude, size):  # unlike decibels
            dimension = "" if one.unitless else str(one.units)
            return Unit(dimension, float(f"{size:.12g}"), float(zero.magnitude))
    return None


def factor_and_offset(source: str, target: str) -> tuple[float, float] | None:
    """From one unit to another; None where either is unknown, or they measure different things."""
    if source == target:
        return 1.0, 0.0
    old, new = unit_of(source), unit_of(target)
    if old is None or new is None or old.dimension != new.dimension:
        return None
    return float(f"{old.size / new.size:.12g}"), (old.offset - new.offset) / new.size


def conversion_for(source: object, target: object, name: str) -> tuple[float, float]:
    """As `factor_and_offset`. Where either states no unit, it is taken to be the other's."""
    old, new = stated(source), stated(target)
    if old is None or new is None:
        return 1.0, 0.0
    conversion = factor_and_offset(old, new)
    if conversion is None:
        warn(
            f"{name} is in {old}, and is needed in {new}. xmg cannot convert that, and uses the "
            "numbers as they are. Convert them, or correct their attribute `units`."
        )
    return conversion or (1.0, 0.0)


def is_length(text: str) -> bool:
    unit = unit_of(text)
    return unit is not None and unit.dimension == LENGTH


def metres_in(length_unit: str) -> float:
    unit = unit_of(length_unit) or _of_epsg(length_unit)
    if unit is None or unit.dimension != LENGTH:
        raise InputError(
            f"{length_unit!r:.60} is no unit of length that xmg knows. Set the coordinates' "
            'attribute `units` to one such as "m", "ft" or "0.3048 m", or ',
            advice("pass {length_unit} where a call takes it."),
        )
    return unit.size


def _of_epsg(name: str) -> Unit | None:
    """Such as Clarke's foot, which only old maps have."""
    try:
        from pyproj.database import get_units_map
    except ImportError:
        return None
    unit = get_units_map(category="linear").get(name)
    return unit and Unit(LENGTH, unit.conv_factor)


def length_ratio(source: str | None, target: str | None) -> float:
    """The factor from one unit of length to another; 1 where either is not stated."""
    if source is None or target is None or source == target:
        return 1.0
    ratio = metres_in(source) / metres_in(target)
    return 1.0 if math.isclose(ratio, 1, rel_tol=1e-9) else ratio


def is_same_length(first: str | None, second: str | None) -> bool:
    """All feet count as one here, since people write "ft" for any of them."""
    return abs(length_ratio(first, second) - 1) < _FEET_DIFFER


def rough_length_ratio(source: str | None, target: str | None) -> float:
    """With all feet as one. That will do for heights, which are small numbers."""
    return 1.0 if is_same_length(source, target) else length_ratio(source, target)


def length_symbol(length_unit: str) -> str:
    """Its key in `METRES`, if it has one: for headings and messages."""
    metres = metres_in(length_unit)
    fitting = (key for key, size in METRES.items() if math.isclose(size, metres, rel_tol=1e-7))
    return next(fitting, length_unit)


def cf_length(length_unit: str) -> str:
    """As UDUNITS, and so every reader of CF, takes it."""
    symbol = length_symbol(length_unit)
    if symbol == "us-ft":
        return "US_survey_foot"
    if re.fullmatch(r"[ckm]?m|ft|foot|feet|(kilo)?met(er|re)s?", length_unit):
        return length_unit
    return symbol if symbol in METRES else f"{metres_in(length_unit):.12g} m"


def checked_length_unit(length_unit: str) -> str:
    """An option's value, as an axis is to state it."""
    if not isinstance(length_unit, str) or not is_length(length_unit.casefold()):
        raise InputError(f"length_unit cannot be {length_unit!r}. {suggest(length_unit, METRES)}")
    return cf_length(length_unit.casefold())
