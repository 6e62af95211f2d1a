"""What an entry says: a number, a code for no value, or what laboratories write in its place."""

import re
from typing import Literal, NamedTuple

import numpy as np

from xmg.core.checks import Array

_WHOLE = r"(?:[0-9]+|[1-9][0-9]{0,2}(?:[GROUP '\u2019\u00a0\u202f\u2009][0-9]{3})+)"
_MANTISSA = rf"(?:{_WHOLE}(?:MARK[0-9]*)?|MARK[0-9]+)"
_PATTERN = f"[+-]?{_MANTISSA}(?:[eEdD][+-]?[0-9]+)?"
_PATTERNS = {
    mark: re.compile(_PATTERN.replace("GROUP", group).replace("MARK", f"[{mark}]"))
    for mark, group in (".,", ",.")
}
_BARE_EXPONENT = re.compile(r"([+-]?[0-9]*\.[0-9]+)([+-][0-9]{3})")  # Fortran drops the E beyond 99
_BLANKS = {"", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "#na", "<na>", "-", "--", "."}
_SPREADSHEET_ERROR = r"#(DIV/0!|N/A|NA\b|NAME\?|(VALUE|REF|NUM|NULL|SPILL|CALC)!)"
_ANGLE = re.compile(
    r"([NSEW] ?|[-+])?[0-9.,]+ ?[°º][^a-zA-Z]*[NSEW]?|[0-9]+[.,: -][0-9.,: -]*[0-9] ?[NSEW]"
    r"|-?[0-9]+:[0-9]+:[0-9]+\.[0-9]+|-?[0-9]+ [0-9]+ [0-9.]+"
)
_COMMENT = re.compile(f"(?!{_SPREADSHEET_ERROR})#")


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


def is_datum(cell: object) -> bool:
    """A number, or an angle such as 33°12'S: what no header, unit or note would hold."""
    return is_number(cell) or (isinstance(cell, str) and bool(_ANGLE.fullmatch(cell.strip())))


def starts_comment(text: str) -> bool:
    """With #, and not with a spreadsheet's error such as #DIV/0!, which stands for a value."""
    return _COMMENT.match(text) is not None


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


CODE = -999.0
_SUSPECTS = (-1, -9, -9.9, -9.99, -9.999, -88, -99, -99.9, -99.99, -99.999, -998)


def is_code(values: Array) -> Array:
    return (values <= CODE) | (np.abs(values) >= 1e20)


def _is_round_code(value: float) -> bool:
    """All nines, as in -999.25 or 99.99; or a power of ten."""
    digits = f"{abs(value):.10g}".partition("e")[0].replace(".", "")
    return bool(re.fullmatch(r"9{2,}(25)?|10*", digits))


def coded_cells(values: Array) -> Array:
    """Those of -999 and below, unless they are part of many different numbers there."""
    coded = is_code(values)
    low = np.unique(values[coded & (np.abs(values) < 1e20)])
    odd = np.array([value for value in low.tolist() if not _is_round_code(value)])
    others = values[~coded & ~np.isnan(values)]
    if len(odd) < 3:
        odd = odd[odd > others.min() - np.ptp(others) / 2] if others.size else odd[:0]
    if not odd.size:
        return coded
    lowest = odd.min() - (max(odd.max(), others.max(initial=-np.inf)) - odd.min()) / 2
    return coded & ((values < lowest) | (values >= 1e20))


class Suspect(NamedTuple):
    value: float
    reason: str
    limit: bool = False  # whether it may be a detection limit, written as a negative number


def suspect(values: Array) -> Suspect | None:
    """One number that stands apart from the rest, as a code would."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < 2:
        return None
    negative = distinct < 0
    if negative.any() and not negative.all():
        usual = negative.sum() <= 2 and np.isin(distinct[negative], _SUSPECTS).all()
        few = negative.sum() <= 4 and 3 * negative.sum() <= (distinct > 0).sum()
        # Temperatures dip below 0 in the same steps as they rise above it.
        steps = np.diff(distinct[: 2 * negative.sum() + 2])
        if usual or (few and counts[negative].max() > 1 and np.ptp(steps) > 1e-9 * steps.max()):
            value = distinct[counts[negative].argmax()]
            return Suspect(value, "and otherwise not negative", limit=value > -90)
    for end in (0, -1):
        value, count, rest = distinct[end], counts[end], np.delete(distinct, end)
        gap = np.abs(rest - value).min()
        nines = _is_round_code(value) and f"{abs(value):g}".startswith("99")
        apart = len(rest) >= 5 and gap > (0.5 if nines and count > 1 else 3) * np.ptp(rest)
        if value != 0 and apart and (nines or count >= 3):
            return Suspect(value, "far from all its other values")
        if nines and abs(value) >= 999 and gap > 10 * np.abs(rest).max():
            return Suspect(value, "far from all its other values")
    for value, count in zip(distinct[distinct <= CODE], counts):
        if count >= 3 and count > 5 * np.median(counts) and _is_round_code(value):
            return Suspect(value, "far more often than other values")
    return None
