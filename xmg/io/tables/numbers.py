"""What a cell of text says."""

import re

_WHOLE = r"(?:[0-9]+|[1-9][0-9]{0,2}(?:[GROUP '\u2019\u00a0\u202f\u2009][0-9]{3})+)"
_MANTISSA = rf"(?:{_WHOLE}(?:MARK[0-9]*)?|MARK[0-9]+)"
_PATTERNS = {
    mark: re.compile(
        "[+-]?"
        + _MANTISSA.replace("GROUP", group).replace("MARK", f"[{mark}]")
        + "(?:[eEdD][+-]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}
_BARE_EXPONENT = re.compile(r"([+-]?[0-9]*\.[0-9]+)([+-][0-9]{3})")  # Fortran drops the E beyond 99
_BLANKS = {"", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "#na", "<na>", "-", "--", "."}


def parse_number(text: str, mark: str) -> float | None:
    """With `mark` as the decimal mark, and the other as a separator of thousands."""
    text = text.replace("\u2212", "-")
    if not _PATTERNS[mark].fullmatch(text):
        bare = _BARE_EXPONENT.fullmatch(text) if mark == "." else None
        return float("e".join(bare.groups())) if bare else None
    return float(re.sub(f"[^0-9e+{mark}-]", "", text.lower().replace("d", "e")).replace(mark, "."))


def fortran_number(text: str) -> float | None:
    return None if "," in text else parse_number(text, ".")


def is_number(cell: object) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float)
    return any(parse_number(cell.strip(), mark) is not None for mark in ".,")


def is_blank(text: str) -> bool:
    """Whether the text stands for no value. Fortran writes stars where a number overflows."""
    return text.casefold() in _BLANKS or not text.strip("*")
