"""The usual names of the columns in collar, survey and interval tables."""

import re
from collections.abc import Sequence

from xmg.core.names import bare_name
from xmg.io.tables.coordinates import hole_columns

_UNIT = r"(m|ft|feet|met(er|re)s?|deg(rees)?)?"
_OF = r"(depth|samp(le)?|geol?|int(erval)?|m)?"
# For each role, its names in order of preference.
_PATTERNS = {
    "hole": [r"(drill|bore)?hole(code|ident)|dh|bh|collar(id|name)", r"(site|loc)?id|name"],
    "from": [rf"{_OF}from(depth)?|desde", r"(depth)?top(depth)?"],
    "to": [rf"{_OF}to(depth)?|hasta", r"(depth)?(bottom|base)(depth)?"],
    "depth": [r"at|(survey|measured|downhole)?depth|md", r"dist(ance)?|station|(depth)?from"],
    "length": [
        r"(max(imum)?|total|final|end|hole|eoh)(depth|length)|eoh|td|depthmax",
        r"length|depth",
    ],
    "azimuth": [r"az(i|m|im|imuth|imut)?|bearing|brg", r"\w*(azimuth|azim|azi)\w*|dipdir(ection)?"],
    "dip": [r"dip|plunge", r"inc(l|lin|lination)?", r"(collar|hole|survey)dip"],
}  # fmt: skip
ROLES = ("x", "y", "z", *_PATTERNS)


def columns_for(role: str, names: Sequence[str]) -> list[int]:
    """Those that fit the role best."""
    if role == "hole" and (usual := hole_columns(names)):
        return usual
    for pattern in _PATTERNS[role]:
        found = [
            i for i, n in enumerate(names) if re.fullmatch(f"({pattern}){_UNIT}", bare_name(n))
        ]
        if found:
            return found
    return []


def has_depths(names: Sequence[str]) -> bool:
    return bool(columns_for("from", names) and columns_for("to", names))


def is_inclination(name: str) -> bool:
    """Mines measure it from the horizontal, and wells from the vertical."""
    return bare_name(name).startswith("inc")
