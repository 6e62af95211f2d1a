"""The mark on a transform's scores. Arithmetic keeps attributes, so it is checked before use."""

from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.metadata import CENTRED, SCORES, SUMMARY, UNCENTRED

_FEWEST = 10  # values, from which their mean says anything


def marks_for(scores: xr.DataArray, centred: bool) -> dict[str, Any]:
    marks: dict[str, Any] = {SCORES: CENTRED if centred else UNCENTRED}
    if centred and not scores.chunks and np.isfinite(scores.values).any():
        marks[SUMMARY] = _summary(scores.values)
    return marks


def _summary(values: Array) -> list[float]:
    known = values[np.isfinite(values)]
    return list(map(float, (known.size, known.mean(), known.std(), known.min(), known.max())))


def mark_of(array: xr.DataArray, values: Array) -> str | None:
    """None for values that have no mark, or have been shifted since they got it."""
    mark = array.attrs.get(SCORES)
    if mark != CENTRED:
        return mark
    count, mean, sd, low, high = _summary(values)
    if SUMMARY not in array.attrs:
        return None if count >= _FEWEST and abs(mean) > 3 * max(sd, 2) else mark
    old_count, old_mean, old_sd, old_low, old_high = array.attrs[SUMMARY]
    if count == old_count:  # scaling and added noise leave them centred
        scaled = abs(old_mean) * sd / (old_sd or 1)
        shifted = min(abs(abs(mean) - scaled), abs(mean - old_mean)) > 0.05 * sd + 1e-9
    else:  # a selection may have any mean, but stays within the range
        beyond = low < old_low - 1e-6 or high > old_high + 1e-6
        shifted = beyond and abs(mean - old_mean) > (0.3 + 3 / count**0.5) * max(sd, old_sd)
    return None if shifted else mark


def is_raw(values: Array) -> bool:
    """Whether unmarked values, as (sample, variable), are plainly not centred scores."""
    for column in values.T:
        count, mean, sd, low, high = _summary(column)
        if count >= _FEWEST and sd > 0 and (low >= 0 or high <= 0 or abs(mean) > 3 * max(sd, 1)):
            return True
    return False
