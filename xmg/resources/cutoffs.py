"""Round cutoffs, where none are given."""

import numpy as np
import xarray as xr

from xmg.core.text import round_step


def automatic_cutoffs(values: xr.DataArray, weights: xr.DataArray) -> list[float]:
    """About six round numbers across the bulk of the distribution."""
    known = values.notnull().values
    low, high = np.quantile(
        values.values[known], [0.1, 0.95], weights=weights.values[known], method="inverted_cdf"
    )
    if high <= low:
        return [float(low)]
    step = round_step((high - low) / 6)
    multiples = range(int(np.ceil(low / step)), int(high / step) + 1)
    return [float(f"{multiple * step:.12g}") for multiple in multiples]
