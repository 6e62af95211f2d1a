"""What laboratories write in the place of a number."""

import re
from typing import Literal, NamedTuple

from xmg.io.tables.numbers import is_number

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
_PATTERNS = [(kind, re.compile(pattern, re.I)) for kind, pattern in _KINDS]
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
    for kind, pattern in _PATTERNS:
        if found := pattern.fullmatch(text):
            number = (found[1] or "").strip()
            if not number or is_number(number):
                return Notation(kind, number, percent)  # type: ignore[arg-type]
    return None
