"""The unit that a column's header states, as in ``Sand (%)``, ``Au_ppm`` or ``From_ft``.

Brackets and endings also hold methods and datums, such as (FA) and _AHD. So a word counts as a unit
only where it can hardly be anything else.
"""

import functools
import re
from typing import NamedTuple

from xmg.core.units import US_FOOT, is_length, metres_in, unit_of

_LENGTH = r"(?i:m|km|ft|f(oo|ee)t|(kilo|centi|milli)?met(er|re)s?|yards?|miles?)|cm|mm|yd|mi"
_TEMPERATURE = r"(°|º|deg(rees?)?[ _]?)[cfk]|℃|celsius|fahrenheit|kelvin"
_CONCENTRATION = (
    r"(wt\.?[ _]?)?(%|pct|percent)|pp[mbt]|gpt|(?P<mass>[kmnuµμ]?g|oz|lb|t(?=.m3))"
    r" ?(/|_per_|_)? ?(?P<per>k?g|t|l|c?m3|ft3|st|ton(ne)?)"
)
_USUAL = rf"(?i:{_CONCENTRATION}|{_TEMPERATURE})|{_LENGTH}"
_BRACKETS = re.compile(r"(?P<label>.+?)[ _,]*[(\[](?:in )?(?P<unit>.+)[)\]]")
_ENDING = re.compile(rf"(?P<label>.+?)(?:[ _.,-]+(?:in[ _])?|(?=[%°]))(?P<unit>{_USUAL})")
_LETTER = re.compile(r"(?P<label>.*temp.*?|t(m(in|ax|ean)|avg|as|air)?)[ _(\[]+([cfk])[)\]]?", re.I)
_TRANSFORMED = re.compile(r"(log(10|2)?|ln|sqrt)(?![a-z])", re.I)
# The words of a name, also in camel case, and "ft" or "feet" where it ends one.
_WORDS = re.compile(r"(?i:[a-z]+?(?=f(?:ee)?t(?![a-z])))|[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_GLUED = re.compile(r"(?i)([xyz]|from|to|depth|length|elev(ation)?|rl|east(ing)?|north(ing)?)")


# Full-width letters and brackets, as East Asian keyboards type them.
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


class Header(NamedTuple):
    label: str  # without the unit
    units: str | None = None


def usual_unit(text: str) -> str | None:
    """The standard spelling of a unit that laboratories and surveyors write; or else None."""
    if not re.fullmatch(_USUAL, text):
        return None
    if re.fullmatch(_TEMPERATURE, text, re.I):
        return _degrees(text)
    concentration = re.fullmatch(_CONCENTRATION, text, re.I)
    if concentration is None:
        return text.lower()
    if concentration["mass"]:
        return f"{concentration['mass'].lower()}/{concentration['per'].lower().replace('l', 'L')}"
    word = text.lower()
    if word.startswith("pp"):
        return word
    return "g/t" if word == "gpt" else "%"


def _degrees(text: str) -> str:
    """From a scale's name or letter."""
    word = text.lower().replace("℃", "c")
    letter = word[0] if word in ("celsius", "fahrenheit", "kelvin") else word[-1]
    return "K" if letter == "k" else f"deg{letter.upper()}"


@functools.lru_cache(maxsize=4096)
def header_of(name: str) -> Header:
    """Of a column of values."""
    name = name.translate(_NARROW)
    if len(name) > 200 or _TRANSFORMED.match(name):
        return Header(name)
    if match := _LETTER.fullmatch(name):
        return Header(match["label"], _degrees(match[match.re.groups]))
    if match := _ENDING.fullmatch(name):
        return Header(match["label"], usual_unit(match["unit"]))
    if match := _BRACKETS.fullmatch(name):
        text = match["unit"].strip()
        first = text.split(" ")[0]  # as in "mg/kg dry weight" and "m asl"
        if units := usual_unit(text) or _any_unit(text) or usual_unit(first):
            return Header(match["label"], units)
    return Header(name)


def _any_unit(text: str) -> str | None:
    """Single letters and capitals are rather methods, and "min" a minimum."""
    doubtful = len(text) < 2 or text.isupper() or text in ("min", "as") or text[0].isdigit()
    return None if doubtful or unit_of(text) is None else text


def with_units(name: object, units: str | None) -> str:
    """A heading or a label. A name that states its unit does not get it twice."""
    if not units or units == "1" or header_of(str(name)).units == units:
        return str(name)
    return f"{name} ({units.replace('_', ' ')})"


def length_in(text: str) -> str | None:
    """The unit in the header of a coordinate or a depth, or in the cell under that header."""
    if len(text) > 200:
        return None
    text = text.translate(_NARROW)
    if re.search(rf"(?<![a-z])({US_FOOT})(?![a-z])", text, re.I):
        return "US_survey_foot"
    words = _WORDS.findall(text)
    for before, word in zip(["", *words], words):
        ends_a_word = before and f"{before}{word}" in text and word.islower()
        if re.fullmatch(_LENGTH, word) and (not ends_a_word or _GLUED.fullmatch(before)):
            return word.lower()
        if re.fullmatch(r"(?i)m(am?sl|ahd|a?od|bg[ls]|rl)", word):
            return "m"
    inner = remark_in(text)
    if inner in ("in", "inch", "inches"):
        return "inch"
    # Pint has a length for most short words, such as "rd" and "pt".
    spelt_out = inner is not None and len(inner) > 3 and inner.islower() and is_length(inner)
    return inner if inner and spelt_out and metres_in(inner) > 0.1 else None


def remark_in(name: str) -> str | None:
    """What stands in brackets at its end."""
    match = _BRACKETS.fullmatch(name.translate(_NARROW))
    return match and match["unit"].strip()
