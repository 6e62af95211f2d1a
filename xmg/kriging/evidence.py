"""The samples that condition a result, with their errors and their covariates."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import Array, floats
from xmg.core.errors import InputError, listing, suggest, warn
from xmg.core.names import VARIABLE
from xmg.core.values import as_array, match, names_of
from xmg.kriging.drift import Drift, drift_names, has_covariate
from xmg.space.alignment import aligned
from xmg.space.cell_fields import cell_field
from xmg.space.samples import Samples
from xmg.space.targets import Target


def evidence(
    values: Any, drift: Any, error_variance: Any, duplicates: str, report: bool = False
) -> tuple[Samples, Drift | None]:
    """One row a location. The arguments are those of `krige`."""
    array = as_array(values)
    samples = Samples.of(array, report=report)
    if error_variance is not None:
        samples = replace(samples, errors=_errors(error_variance, array, samples))
    if drift is None:
        return samples.distinct(duplicates), None
    names = drift_names(drift)
    samples = samples.take(with_covariates(array, names, samples.rows))
    terms, design = Drift.of(names, array, samples.rows)
    return replace(samples, design=design).distinct(duplicates), terms


def with_covariates(values: xr.DataArray, names: list[str], rows: Array) -> Array:
    """Which of the rows have every covariate. The others get a warning."""
    present = {name: has_covariate(values, name)[rows] for name in names}
    usable = np.all([np.ones(len(rows), bool), *present.values()], axis=0)
    lacking = listing(name for name, known in present.items() if not known.all())
    if not usable.any():
        raise InputError(
            f"No sample has a value of {lacking}. Check the column, or that its raster covers them."
        )
    if not usable.all():
        warn(
            f"{(~usable).sum()} of {len(rows)} samples have no {lacking}, and are left out: "
            f"row {listing(np.sort(rows[~usable]) + 1, 5)}. Fill it in to use them."
        )
    return usable


def _errors(given: Any, values: xr.DataArray, samples: Samples) -> Array:
    """As (sample, variable)."""
    target = Target.of(values)
    if isinstance(given, str):
        if given not in values.coords:
            raise InputError(
                f"error_variance is {given!r}, which is not a coordinate of the values. "
                f"{suggest(given, values.coords)} Or give the array itself."
            )
        given = values[given]
    if isinstance(given, xr.Dataset | xr.DataArray):
        columns = _labelled_columns(as_array(given), samples)
    else:
        numbers = floats(aligned(given, values, "error_variance"), "error_variance")
        if numbers.shape == values.shape:
            columns = _labelled_columns(values.copy(data=numbers), samples)
        else:
            columns = [numbers if numbers.ndim else np.full(target.shape, numbers)]
    fields = [np.asarray(cell_field(c, values, "error_variance"), float) for c in columns]
    errors = np.transpose([field.ravel()[samples.rows] for field in fields])
    errors = np.where(np.isnan(samples.values), 0, errors)
    wrong = ~(errors >= 0) | np.isinf(errors)
    if wrong.any():
        row = samples.rows[wrong.any(axis=1)].min() + 1
        raise InputError(
            f"The error variance in row {row} is negative or missing. Give 0 for an exact value."
        )
    return errors


def _labelled_columns(given: xr.DataArray, samples: Samples) -> list[Any]:
    if VARIABLE not in given.dims:
        return [given]
    count = given.sizes[VARIABLE]
    order = match(names_of(given), count, samples.names, samples.count, "error_variance")
    return [given.isel({VARIABLE: place}) for place in order]
