"""What an entry of text says: a number, or what laboratories write in the place of one."""

import re
from typing import Literal, NamedTuple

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


_LIMIT = r"[lm]?[dr]l|lo[dqr]|ll[dq]|pql"
_LOW = rf"b\.?d\.?l?\.?|b?(?:{_LIMIT})|n\.?d\.?|tr\.?|trace|nil|(?:not |un|non-?)detect(?:ed)?|u"
_BELOW = r"<=?|≤|lt|less than"
_NUMBER = r"([-+]?[.,]?[0-9][0-9.,' ]*(?:e[-+]?[0-9]+)?)"
_KINDS = [
    ("below", rf"(?:(?:{_LOW}) ?\(? ?)?(?:{_BELOW}) ?{_NUMBER} ?(?:\)|uj?)?"),
    ("below", rf"(?:(?:{_BELOW}) ?)?(?:{_LOW}) ?\(? ?{_NUMBER} ?\)?"),
    ("below", rf"{_NUMBER} ?\(?uj?\)?"),
    ("above", rf"(?:>=?|≥|gt|greater than) ?{_NUMBER}"),
    ("number", rf"{_NUMBER} ?\(?j[-+]?\)?"),  # an estimate
    ("below", rf"(?:(?:{_BELOW}|below) ?)?(?:{_LOW}|detection(?: limit)?)()|<()"),
]
_NOTATIONS = [(kind, re.compile(pattern, re.I)) for kind, pattern in _KINDS]
_ABSENT = re.compile(
    r"i[./]?s\.?|n[./]?s\.?|ns[sr]|[ls]nr|n[./]?r\.?|miss(ing)?|lost"
    r"|insuf(f|ficient)?\.?( sample)?|no (sample|data|result)"
    r"|not (sampled|analy[sz]ed|assayed|received)",
    re.I,
)


class Notation(NamedTuple):
    kind: Literal["number", "below", "above", "absent"]
    number: str = ""  # as it is written; empty for a limit that is not stated
    percent: bool = False


def notation_of(word: str) -> Notation | None:
    """None for any other word."""
    text = " ".join(word.split())
    percent = text.endswith("%")
    text = text.removesuffix("%").strip()
    if is_number(text):
        return Notation("number", text, percent)
    if _ABSENT.fullmatch(text):
        return Notation("absent")
    for kind, pattern in _NOTATIONS:
        if match := pattern.fullmatch(text):
            number = (match[1] or "").strip()
            if not number or is_number(number):
                return Notation(kind, number, percent)  # type: ignore[arg-type]
    return None
