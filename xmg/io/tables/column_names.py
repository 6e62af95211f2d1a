"""What the name of a column says: that it is an axis, a hole, a label or part of a drill table."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from xmg.core.metadata import bare_name

_FAMILIES = {
    "xy": ("x", "y"),
    "compass": ("east|este", "north|norte"),
    "grid": ("eastings?", "northings?"),
    "letters": ("e", "n"),  # N is also nitrogen, and a count
    "angles": ("lon|long|lng|longitude|longitud|long?d", "lat|latitude|latitud|latd"),
}
# What may stand beside an axis in a name: the place on a sample, a system, or a unit.
_QUALIFIER = (
    r"mid(dle|point)?|collar|cent(er|re|roid)|coord(inate)?s?|loc(ation|al)?|point|pos(ition)?|pt"
    r"|geometry|measure|sample|site|station|orig(inal)?|best|gps|map|grid|mine|world|proj(ected)?|zone"
    r"|utm|mga|amg|gda|agd|nad|wgs|etrs|osgb|bng|nztm|itm|rd|gk|ed|sirgas|psad|lambert|epsg|ahd"
    r"|(us)?(ft|feet|foot)(us)?|[kc]m|yd|met(er|re)s?|dd|deg(rees)?|dec(imal)?|m?asl|m|[0-9]+[ns]?|z[0-9]+[ns]?"
)
_HEIGHT = r"z|elevation|elev|rl"
_HOLE = re.compile(
    r"(drill|bore)?hole(id|name|no|number|num)?|(dh|bh|ddh)(id|no)?|well(id|name|no)?"
)
_LABEL = re.compile(
    r"(^|[\W_])(id|name|no|number|code|sample|site|station|type|notes?|comments?|remarks?)($|[\W_])"
    r"|(?-i:[a-z]I[dD]$)|(sample|samp|hole|site|station|lab|well|point|loc|object|^bh|^dh|^[fou])id$",
    re.I,
)
_IDENTITY = re.compile(
    r"(id|name|no|nr|num|number|code|sample|site|station|lode|domain|zone|vein)\W*$", re.I
)
_CODE = re.compile(
    r"(^|[\W_])(rock|lith(o|ology)?|facies|domain|zone|lode|class|category|id)($|[\W_])|(code|type)$",
    re.I,
)
_CONCENTRATION = re.compile(r"(^|[\W_])(pp[mb]|pct|[mµμu]?g[/_]?(k?g|t|l))($|[\W_])|%", re.I)


class Reading(NamedTuple):
    """A name as an axis."""

    family: str
    axis: int
    qualifier: str


def _bare(name: str) -> str:
    """Also without a unit in words, as in "X in metres"."""
    return bare_name(name.casefold().partition(" in ")[0])


def _qualifier(name: str, word: str) -> str | None:
    """What the name holds beside this word; None if that is anything but qualifiers."""
    if len(name) > 60:
        return None
    around = rf"((?:{_QUALIFIER}){{0,3}}?)"
    match = re.fullmatch(rf"{around}(?:{word})(?P<after>c|(?:{_QUALIFIER}){{0,3}})", _bare(name))
    return match and f"{match[1]}/{match['after']}"


@functools.lru_cache(maxsize=4096)
def reading_of(name: str) -> Reading | None:
    if is_concentration(name):
        return None
    for family, words in _FAMILIES.items():
        for axis, word in enumerate(words):
            qualifier = _qualifier(name, word)
            # Only x, y and z run into a letter or a digit: "EC", "Mn" and "N2" are no coordinates.
            short = len(_bare(name)) < 4 and not re.fullmatch(r"[en]([\W_]+m?)*", name.casefold())
            if qualifier is not None and not (family == "letters" and short):
                return Reading(family, axis, qualifier)
    return None


def _without_sizes(names: Sequence[str]) -> list[str]:
    """Beside EAST, _EAST is a block's size."""
    known = set(names)
    return ["" if name.startswith("_") and name[1:] in known else name for name in names]


def plan_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """Every way to read two of the names as x and y."""
    readings = enumerate(map(reading_of, _without_sizes(names)))
    read = [(i, reading) for i, reading in readings if reading]
    pairs = [
        (i, j, x.qualifier == y.qualifier)
        for i, x in read
        for j, y in read
        if x.family == y.family and (x.axis, y.axis) == (0, 1)
    ]
    matched = {index for i, j, alike in pairs if alike for index in (i, j)}
    return [(i, j) for i, j, alike in pairs if alike or not {i, j} & matched]


def partner_columns(names: Sequence[str], axis: int, other: str | None = None) -> list[int]:
    """The columns that could be x (axis 0) or y (axis 1), beside the `other` that was named."""
    named = reading_of(other) if other else None
    readings = enumerate(map(reading_of, _without_sizes(names)))
    read = {i: reading for i, reading in readings if reading and reading.axis == axis}
    related = [i for i, reading in read.items() if named and reading.family == named.family]
    alike = [i for i in related if named and read[i].qualifier == named.qualifier]
    plain = [i for i, reading in read.items() if reading.family not in ("letters", "angles")]
    return alike or related or plain


def height_columns(names: Sequence[str], x: str = "x") -> list[int]:
    """Those that go with this x, if any do."""
    names, plan = _without_sizes(names), reading_of(x)
    if plan is None and (match := re.fullmatch(r"(.*[\W_])(x|e|east(ing)?)", x, re.I)):
        partner = re.compile(rf"{re.escape(match[1])}({_HEIGHT})", re.I)
        if partners := [i for i, name in enumerate(names) if partner.fullmatch(name)]:
            return partners
    qualifiers = {i: _qualifier(name, _HEIGHT) for i, name in enumerate(names)}
    qualifiers = {i: q for i, q in qualifiers.items() if q and not is_concentration(names[i])}
    zones = {i for i in qualifiers if re.fullmatch(r"z[0-9]+[ns]?", _bare(names[i]))}
    qualifiers = {i: q for i, q in qualifiers.items() if i not in zones}
    alike = [
        i for i, qualifier in qualifiers.items() if plan and qualifier == plan.qualifier != "/"
    ]
    return (
        alike or [i for i, qualifier in qualifiers.items() if qualifier == "/"] or list(qualifiers)
    )


def is_qualifier(word: str) -> bool:
    """Whether it says where or how a coordinate was taken, as "local" does."""
    return bool(
        re.fullmatch(
            rf"{_QUALIFIER}|top|base|bottom|surface|ground|east|north|a?[sm]sl|degrees?", word
        )
    )


def is_z(name: str) -> bool:
    """Unlike an elevation, it is never just one more measurement of a surface survey."""
    return _qualifier(name, "z") is not None


def is_plain_height(name: str) -> bool:
    return _qualifier(name, _HEIGHT) == "/"


def hole_columns(names: Sequence[str]) -> list[int]:
    return [i for i, name in enumerate(names) if _HOLE.fullmatch(_bare(name))]


def in_degrees(name: str) -> bool:
    reading = reading_of(name)
    angular = bool(reading and reading.family == "angles")
    return angular or bool(re.search(r"[(\[](deg|°)", name.casefold()))


def is_concentration(name: str) -> bool:
    return bool(_CONCENTRATION.search(name))


def subject_of_units(name: str) -> str | None:
    """What a column of units is about: "au" for Au_unit, and "" for Units. None for any other."""
    match = re.fullmatch(r"(.*?)(units?(code|name|ofmeasure(ment)?)?|uom)", bare_name(name))
    return match and match[1]


def is_label(name: str) -> bool:
    """Whether words among its numbers are to be expected."""
    return bool(_LABEL.search(name))


def is_code(name: str) -> bool:
    """Whether its whole numbers stand for kinds of things, and so do not average."""
    return bool(_CODE.search(name))


def is_identity(name: str) -> bool:
    """Whether its numbers name things, so that how they are written matters."""
    return bool(_IDENTITY.search(name)) and (is_label(name) or not name.casefold().endswith("id"))


_UNIT = r"(c?m|(us)?(ft|feet|foot)(us)?|met(er|re)s?|deg(rees)?)?"
_OF = r"(depth|samp(le)?|geol?|int(erval)?|m)?"
_LAYER = r"(h(ori)?z(o?n)?|hor|layer|samp(le)?)?"
# For each role, its names in order of preference.
_PATTERNS = {
    "hole": [r"(drill|bore)?hole(code|ident)|dh|bh|collar(id|name)", r"(site|loc)?id|name",
             r"(profile|pit|pedon|core|site)(id|no|name|code|key)?"],
    "from": [rf"{_OF}from(depth)?|desde", r"(depth)?top(depth)?",
             rf"{_LAYER}(depth)?(top|upper|start)(depth|limit|boundary)?"],
    "to": [rf"{_OF}to(depth)?|hasta", r"(depth)?(bottom|base)(depth)?",
           rf"{_LAYER}(depth)?(bot(tom)?|base|lower|end)(depth|limit|boundary)?"],
    "depth": [r"at|(survey|measured|downhole)?depth|md", r"dist(ance)?|station|(depth)?from"],
    "length": [
        r"(max(imum)?|total|final|end|hole|eoh)(depth|length)|eoh|td|depthmax",
        r"length|depth",
    ],
    "azimuth": [r"az(i|m|im|imuth|imut)?|bearing|brg", r"\w*(azimuth|azim|azi)\w*|dipdir(ection)?"],
    "dip": [r"dip|plunge", r"inc(l|lin|lination)?", r"(collar|hole|survey)dip"],
}  # fmt: skip
ROLES = ("x", "y", "z", *_PATTERNS)
_DIP = re.compile(r"(?!.*dipdir).*(dip|plunge|incl).*|dev(i|iation)?")
_DEPTH = re.compile(
    r"depth|horizon|layer|interval|^(from|to|top|bottom|base|upper|lower)(c?m|ft)?$"
)


def columns_for(role: str, names: Sequence[str], most: int | None = None) -> list[int]:
    """Those that fit the role best, by its `most` usual kinds of name or by all."""
    if role == "hole" and (usual := hole_columns(names)):
        return usual
    for pattern in _PATTERNS[role][:most]:
        matching = [
            i for i, n in enumerate(names) if re.fullmatch(f"({pattern}){_UNIT}", bare_name(n))
        ]
        if matching:
            return matching
    return []


def has_depths(names: Sequence[str]) -> bool:
    """Whether it has From and To, as a drill table has."""
    return bool(columns_for("from", names, 2) and columns_for("to", names, 2))


def says_depth(name: str) -> bool:
    return bool(_DEPTH.search(bare_name(name)) or columns_for("from", [name]))


def says_dip(name: str) -> bool:
    return bool(_DIP.fullmatch(bare_name(name)))


def is_inclination(name: str) -> bool:
    """Mines measure it from the horizontal, and wells from the vertical."""
    return bool(re.search("^inc|incl|^dev", bare_name(name)))
