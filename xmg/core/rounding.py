"""Round numbers, for sizes and cutoffs that people will read."""

import numpy as np

_ROUND = np.array([1, 2, 2.5, 5, 10])


def round_step(length: float) -> float:
    """The nearest of 1, 2, 2.5 and 5, times a power of ten."""
    candidates = _ROUND * 10.0 ** np.floor(np.log10(length))
    nearest = candidates[np.abs(np.log(candidates / length)).argmin()]
    return float(f"{nearest:.3g}")
