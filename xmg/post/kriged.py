"""Checks of the kriging results that the post functions take."""

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.errors import InputError, Option, warn
from xmg.core.metadata import ResultRecord
from xmg.core.names import DISPERSION
from xmg.transforms.factors import Factors

ROUNDING = 1e-3  # a variance this far below 0 counts as 0
_CODES = " It looks like a missing-value code: set those cells to NaN first."
_SCORES = "Krige table.forward(values), not the values in their own units."
_BEYOND = 5  # no table of samples reaches this score


def clean_variances(variances: Array, name: str = "The variance") -> Array:
    wrong = (variances < -ROUNDING * (1 + 1e-6)) | (variances >= 1e20)
    if wrong.any():
        value = variances[wrong][0]
        code = abs(value) >= 9 or value == -1
        raise InputError(
            f"{name} is {value:g} in some cell.{_CODES if code else ' Check the kriging model.'}"
        )
    return np.maximum(variances, 0)


def check_scores(means: Array) -> None:
    wrong = np.abs(means) >= 998
    if wrong.any():
        value = means[wrong][0]
        raise InputError(f"The mean is {value:g} in some cell, which is no normal score.{_CODES}")


def warn_of_values(means: Array) -> None:
    """For one block of results that have lost, or never had, a record of what was kriged."""
    known = means[~np.isnan(means)]
    if known.size >= 50 and (np.abs(known) > _BEYOND).mean() > 0.9:
        warn(
            f"Most means are beyond {_BEYOND}, so they are not normal scores, and every cell gets "
            f"the end of the table. {_SCORES}"
        )


def warn_of_kriging(record: ResultRecord, factors: Factors) -> None:
    """Warn where the store's own record shows that it is not the conditional distribution."""
    if record.raw_values and factors.centred:
        warn(f"The values that were kriged are not scores, which lie around 0. {_SCORES}")
        return
    method = record.kriging.get("method")
    if method == "universal":  # its residuals may have any variance
        return
    if method == "ordinary":
        warn(
            "These are ordinary-kriging results, whose variance is larger than the conditional "
            "variance. Krige the scores with ",
            Option("method", "simple"),
            " for true local distributions.",
        )
    model = record.model
    if factors.standard_normal and isinstance(model, dict) and np.ndim(model["nugget"]) == 0:
        sill = model["nugget"] + sum(structure["sill"] for structure in model["structures"])
        if not 0.8 <= sill <= 1.25:
            warn(
                f"The model's sill is {sill:.3g}, but normal scores have variance 1. Check that "
                "scores were kriged, and fit the model with ",
                Option("sill", 1),
                ".",
            )


def is_blocks(kriged: xr.Dataset) -> bool:
    """Refuses blocks that have lost what sets them apart from points."""
    if not isinstance(kriged, xr.Dataset):
        return False
    if DISPERSION in kriged:
        return True
    if ResultRecord.of(kriged).support == "block":
        raise InputError(
            f"These are kriged blocks without their {DISPERSION}, so they would pass for points. "
            "Keep that variable with the mean and the variance."
        )
    return False
