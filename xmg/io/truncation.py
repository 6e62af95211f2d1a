"""Text that was cut inside its last entry, which no count of rows or of fields can show."""

import re
from collections.abc import Collection

from xmg.core.errors import warn

TAIL = 4096  # characters at the end of a file that are looked at

_FULL = 12  # decimals, from which a lost one is rounding
_DECIMALS = re.compile(r"[.,]([0-9].*)")


def looks_cut(last: str, others: Collection[str]) -> bool:
    """Whether an entry with no line end after it is written shorter than those like it."""
    if last in others and last.isalpha():
        return any(other != last and other.startswith(last) for other in others)
    if most := max(map(_decimals, others), default=0):
        return _decimals(last) < min(most, _FULL)
    return len(last) < max(map(len, others), default=0)


def _decimals(entry: str) -> int:
    match = _DECIMALS.search(entry)
    return len(match[1]) if match else 0


def warn_of_cut(where: str, last: str) -> None:
    warn(
        f"{where}: the file ends in {last[:40]!r} with no line end, and may be cut short. If it is "
        "whole, end its last line."
    )


def check_last_number(text: str, origin: str, width: int = 1) -> None:
    """Of a file that ends in a run of numbers, which may be in `width` columns."""
    tail = text[-TAIL:]
    if tail and not tail[-1].isspace():
        last, *others = tail.split()[::-width][:50]
        if looks_cut(last, [word for word in others[:-1] if word[-1].isdigit()]):
            warn_of_cut(origin, last)
