"""Round numbers and sizes, as people will read them."""

import math
import re

import numpy as np


def size_text(count: float) -> str:
    """A number of bytes."""
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


_ROUND = np.array([1, 2, 2.5, 5, 10])


def round_step(length: float) -> float:
    """The nearest of 1, 2, 2.5 and 5, times a power of ten."""
    candidates = _ROUND * 10.0 ** np.floor(np.log10(length))
    nearest = candidates[np.abs(np.log(candidates / length)).argmin()]
    return float(f"{nearest:.3g}")


def amount_text(value: float, units: str | None, digits: int = 4) -> str:
    """Such as "1.25 g/t", "12%" or, without a unit, "0.5"."""
    return with_unit(f"{value:.{digits}g}", units)


def rounded_text(value: float, digits: int = 4) -> str:
    """Such as "12,350" or "0.000123": with no exponent, unless it is extreme."""
    rounded = float(f"{value:.{digits}g}") + 0.0
    if rounded and not 1e-6 <= abs(rounded) < 1e15:
        return f"{rounded:g}"
    whole, _, decimals = np.format_float_positional(rounded, trim="-").partition(".")
    sign = "-" if rounded < 0 else ""
    return f"{sign}{abs(int(whole)):,}" + (f".{decimals}" if decimals else "")


def decimals_for(largest: float) -> int:
    """For a column of totals, so that its largest has four digits."""
    return max(3 - math.floor(math.log10(abs(largest))), 0) if 0 < abs(largest) < math.inf else 0


def total_text(value: float, decimals: int) -> str:
    """A small one gets up to two more decimals, and one that is smaller yet is such as "<0.01"."""
    most = decimals + 2
    if 0 < value < 0.5 * 10**-most:
        return f"<{10**-most:.{most}f}"
    if decimals == 0 and value >= 1e4:
        return rounded_text(value)
    return f"{value:,.{min(max(decimals_for(value) - 1, decimals), most)}f}"


def with_unit(number: str, units: str | None) -> str:
    if not units or units == "1":
        return number
    if units[0].isdigit():  # such as "0.1 mm"
        return f"{number} ({units})"
    return f"{number}%" if units == "%" else f"{number} {units}"


def larger_unit(unit: str | None, largest: float) -> tuple[float, str | None]:
    """The multiple of a unit that suits totals of this size, and its name, such as 1e6 and "Mt"."""
    if unit == "m2" and largest >= 1e6:
        return 1e6, "km²"
    unit = unit and re.sub(r"(?<=[a-z])[23]$", lambda power: "²³"[int(power[0]) - 2], unit)
    for least, multiple, prefix, word in ((1e6, 1e6, "M", "million"), (1e4, 1e3, "k", "thousand")):
        if largest >= least and unit in ("t", "oz", "lb"):
            return multiple, f"{prefix}{unit}"
        if largest >= max(least, 1e6):
            return multiple, f"{word} {unit or ''}".strip()
    return 1.0, unit
