"""Recognises coordinates and holes by their usual names."""

import re
from collections.abc import Sequence

_PAIRS = [("x", "y"), ("east", "north"), ("easting", "northing"), ("e", "n"), ("este", "norte")]
_AFFIX = re.compile(
    r"^(utm|mid|collar|coord|loc|point|pos)|(location|loc|coordinate|coords?|collar|utm|pos|pt|c|m|ft|km)$"
)
_HEIGHTS = {"z", "elevation", "rl", "elev"}
_HOLE = re.compile(
    r"(drill|bore)?hole(id|name|no|number|num)?|(dh|bh|ddh)(id|no)?|well(id|name|no)?"
)
_DEGREES = {"lon", "long", "lng", "longitude", "lat", "latitude"}


def _forms(name: str) -> set[str]:
    """The name without case, punctuation or units, and without affixes such as "loc"."""
    bare = re.split(r"[(\[]| in ", name.casefold())[0]
    bare = re.sub(r"[_ ](m|ft|km|met(er|re)s?|feet|dd|deg|wgs84)$", "", bare.strip())
    bare = re.sub(r"[\W_]", "", bare)
    short = _AFFIX.sub("", bare)
    # Only x, y and z take a one-letter affix: "ec" and "nm" are no coordinates.
    return {bare} if short in ("e", "n") and len(bare) < 4 else {bare, short}


def _named(names: Sequence[str], words: set[str]) -> list[int]:
    return [i for i, name in enumerate(names) if _forms(name) & words]


def plan_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """Every way to read two of the names as x and y."""
    found = [[(x, y) for x in _named(names, {a}) for y in _named(names, {b})] for a, b in _PAIRS]
    weak = found.pop(_PAIRS.index(("e", "n")))  # N is also nitrogen, and a count
    return [pair for family in found for pair in family] or weak


def partner_columns(names: Sequence[str], axis: int) -> list[int]:
    """The columns that could be x (axis 0) or y (axis 1), when the other has been named."""
    return _named(names, {pair[axis] for pair in _PAIRS if pair != ("e", "n")})


def height_columns(names: Sequence[str]) -> list[int]:
    return _named(names, _HEIGHTS)


def is_doubtful_height(name: str) -> bool:
    """Surface surveys often record "elev" as one more measurement."""
    return "elev" in _forms(name)


def hole_columns(names: Sequence[str]) -> list[int]:
    return [i for i, name in enumerate(names) if any(map(_HOLE.fullmatch, _forms(name)))]


def in_degrees(name: str) -> bool:
    return bool(_forms(name) & _DEGREES) or bool(re.search(r"[(\[](deg|°)", name.casefold()))
