"""More times for a fitted `SeriesModel`, which itself stays as it is."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from xmg.core.checks import Array
from xmg.core.errors import InputError, Option, advice, listing
from xmg.core.metadata import TIME
from xmg.core.quantities import in_units_of
from xmg.core.values import as_dataset
from xmg.model.series.series_model import SeriesModel
from xmg.series.clock import Clock
from xmg.series.observations import Observations, conditioned, widened
from xmg.series.observing import (
    covariate_numbers,
    digests_of,
    observations_of,
    with_rasters,
    without,
)
from xmg.series.space_time import SpaceTimeModel
from xmg.series.stations import StationSeries, as_covariate
from xmg.transforms.contract import quantities_from

_SAME_STATION = 1e4  # times the rounding of a coordinate: about a millionth of the area


def updated(
    fit: SeriesModel, samples: xr.Dataset, rasters: Mapping[str, xr.DataArray], duplicates: str
) -> SeriesModel:
    """With the times that it lacks. Those that it has must be as they were."""
    fit = replace(fit, rasters={**fit.rasters, **rasters})
    model, clock, known = fit.space_time, fit.clock, fit.observed
    series = _as_series(fit, samples, set(rasters), duplicates)
    digests = digests_of(series, covariate_numbers(series, model.drift))
    at = np.searchsorted(known.ticks, series.ticks).clip(max=len(known.ticks) - 1)
    is_known = known.ticks[at] == series.ticks
    has_samples = is_known & (known.digests[at] != 0)
    if (revised := has_samples & (digests != 0) & (digests != known.digests[at])).any():
        raise InputError(
            f"The samples of {clock.texts(series.ticks[revised])} differ from those that the model "
            "has for then. Give only later times; or, to take the revised values, fit again and "
            "write any store anew with ",
            advice("{overwrite}.", overwrite=True),
        )
    is_new = ~is_known | (~has_samples & (digests != 0))
    if not is_new.any():
        return fit
    series = series.take(np.flatnonzero(is_new), slice(None))
    added = observations_of(series, fit.transform, model, clock, fitted=False)
    _check_static(model, added, clock)
    if (is_new & is_known).any():
        known = known.at_times(np.delete(np.arange(len(known.ticks)), at[is_new & is_known]))
    observed = known.joined(conditioned(model, added))
    return replace(fit, stations=series.stations, observed=observed)


def _as_series(
    fit: SeriesModel, samples: xr.Dataset, new_rasters: set[str], duplicates: str
) -> StationSeries:
    """In the model's units, at its stations, and with its covariates."""
    samples = as_dataset(samples) if isinstance(samples, xr.DataArray) else samples
    drift, clock, value = fit.space_time.drift, fit.clock, fit.columns.value
    variables = samples.variables if isinstance(samples, xr.Dataset) else {}
    names = _covariate_columns(fit, set(variables) - new_rasters)
    if value in variables:
        values = in_units_of(samples[value], quantities_from(fit.transform))
        samples = samples.assign({value: values.variable})
    columns = replace(fit.columns, covariates=names)
    series = StationSeries.of(samples, columns, duplicates, fit.stations)
    clock.check(clock.ticks(series.dates, "The update"), fit.observed.ticks, "The update")
    unread = {name: raster for name, raster in fit.rasters.items() if name not in names}
    series = with_rasters(series, unread, clock)
    for name, numbers in zip(drift.names, np.moveaxis(covariate_numbers(series, drift), -1, 0)):
        series = replace(series, values=without(series.values, np.isnan(numbers), name))
    return _among_stations(series, fit)


def _covariate_columns(fit: SeriesModel, columns: set[Hashable]) -> tuple[str, ...]:
    """The covariates to take from the samples. Rasters give the others.

    A column stands in for a raster that was not saved, and for a cube, which may have ended.
    """
    every = fit.space_time.drift.names
    static = {name for name, raster in fit.rasters.items() if TIME not in raster.dims}
    taken = {*fit.columns.covariates, *(columns - static)}
    if lacking := [name for name in every if name not in {*taken, *fit.rasters}]:
        raise InputError(
            f"This model was saved without the raster of {listing(lacking)}. Give it again, as in ",
            Option("covariates", {lacking[0]: ...}), ", or as a column of the samples.",
        )  # fmt: skip
    return tuple(name for name in every if name in taken)


def _among_stations(series: StationSeries, fit: SeriesModel) -> StationSeries:
    """With the model's stations first, and then any that are new to it."""
    model, count = fit.space_time, fit.stations.sizes["sample"]
    points = fit.observed.points + model.centre
    reach = _SAME_STATION * model.resolution
    distances, column = cKDTree(points).query(series.points, distance_upper_bound=reach)
    is_new = np.isinf(distances) & series.present.any(axis=0)
    column = np.where(is_new, count + np.cumsum(is_new) - 1, column)
    used = np.flatnonzero(np.isfinite(distances) | is_new)

    def placed(array: Array) -> Array:
        whole = np.full((len(array), count + is_new.sum()), "", object)
        if array.dtype != object:
            whole = widened(array[:, :0], count + is_new.sum())
        whole[:, column[used]] = array[:, used]
        return whole

    stations = fit.stations
    if is_new.any():
        added = series.stations.isel(sample=is_new)
        labels = {
            name: ("sample", np.full(is_new.sum(), "", object))
            for name in stations.coords.keys() - added.coords.keys()
        }
        added = added.assign_coords(labels)[list(stations.coords)]
        stations = xr.concat([stations, added], "sample", coords="minimal", compat="override")
    covariates = {n: as_covariate(placed(c.values), c.attrs) for n, c in series.covariates.items()}
    return replace(
        series, stations=stations, points=np.vstack([points, series.points[is_new]]),
        values=placed(series.values), below=placed(series.below),
        deviations=placed(series.deviations),
        covariates=covariates,
    )  # fmt: skip


def _check_static(model: SpaceTimeModel, added: Observations, clock: Clock) -> None:
    fitted = added.terms(model)[:, : len(model.points)]
    changed = np.abs(fitted - model.station_terms) * model.is_static > 1e-4
    for name, columns in model.drift.slices().items():
        if (times := changed[..., columns].any(axis=(1, 2))).any():
            raise InputError(
                f"At {clock.texts(added.ticks[times])} a station's {name} differs from the one "
                "that it had throughout the fit. Correct it, or fit again."
            )
