"""Round numbers and sizes, as people will read them."""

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
    number = f"{value:.{digits}g}"
    if not units or units == "1":
        return number
    return f"{number}%" if units == "%" else f"{number} {units}"
