"""From a series of stations to `Observations`: its covariates are read, and its values scored."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from xmg.compute.fingerprints import fingerprint
from xmg.core.checks import Array
from xmg.core.errors import InputError, warn
from xmg.core.labels import domain_names, is_categorical
from xmg.core.metadata import TIME
from xmg.core.sources import SAMPLE_BITS
from xmg.kriging.drift import Drift
from xmg.series.clock import Clock
from xmg.series.observations import Observations, Scores
from xmg.series.space_time import SpaceTimeModel
from xmg.series.stations import StationSeries, as_covariate
from xmg.series.targets import layers_at
from xmg.space.rasters import read_raster
from xmg.transforms.anamorphosis.normal_score import NormalScore


def with_rasters(
    series: StationSeries, rasters: Mapping[str, xr.DataArray], clock: Clock
) -> StationSeries:
    """With these covariates too. Samples that lack one go, with a warning."""
    covariates, values = dict(series.covariates), series.values
    has_samples = series.present.any(axis=1)
    for name, raster in rasters.items() if has_samples.any() else ():
        if TIME in raster.dims:
            read = layers_at(raster, series.stations, series.ticks[has_samples], clock)
            at_stations = np.full(values.shape, np.nan)
            at_stations[has_samples] = read.values
        else:
            read = read_raster(raster, series.stations)
            at_stations = np.broadcast_to(read.values, values.shape)
        column = as_covariate(at_stations, read.attrs)
        covariates[name] = (
            as_covariate(domain_names(column), {}) if is_categorical(column) else column
        )
        known = (
            covariates[name].values != "" if is_categorical(column) else np.isfinite(at_stations)
        )
        values = without(values, ~known, name)
    return replace(series, values=values, covariates=covariates)


def without(values: Array, lacking: Array, name: str) -> Array:
    """With gaps where the covariate `name` is lacking."""
    present = ~np.isnan(values)
    if not (lacking & present).any():
        return values
    if lacking[present].all():
        raise InputError(
            f"No sample has a value of {name}. Check the column, or that its raster covers them."
        )
    warn(
        f"{(lacking & present).sum()} of {present.sum()} samples have no {name}, and are left out: "
        f"those of {(lacking & present).any(axis=0).sum()} stations. Fill it in to use them."
    )
    return np.where(lacking, np.nan, values)


def covariate_numbers(series: StationSeries, drift: Drift) -> Array:
    """As (time, station, covariate), with NaN in gaps and for a category that the fit lacks."""
    numbers = np.full((*series.values.shape, len(drift.covariates)), np.nan)
    for k, covariate in enumerate(drift.covariates if series.present.any() else ()):
        values = covariate.numbers(series.covariates[covariate.name]).values
        is_unknown = values < 0 if covariate.categories else False
        numbers[..., k] = np.where(series.present & ~np.asarray(is_unknown), values, np.nan)
    return numbers


def digests_of(series: StationSeries, numbers: Array) -> Array:
    """Of each time's samples, in single precision, which any file keeps. 0 for no samples."""
    order = np.lexsort(series.points.astype(np.float32).T)
    points = np.broadcast_to(series.points, (*series.values.shape, 3))
    columns = np.dstack([points, series.values, series.below, series.deviations, numbers])
    columns = columns.astype(np.float32) + 0  # which turns -0 into 0
    rows = (row[order][known[order]] for row, known in zip(columns, series.present))
    digests = [int(fingerprint(row), 16) % 2**SAMPLE_BITS if row.size else 0 for row in rows]
    return np.array(digests, np.int64)


def observations_of(
    series: StationSeries, table: NormalScore, model: SpaceTimeModel, clock: Clock, fitted: bool
) -> Observations:
    """Still to be `conditioned`."""
    ticks, numbers = series.ticks, covariate_numbers(series, model.drift)
    scores = Scores.of(table, series.values, series.below, series.deviations)
    return Observations(
        series.points - model.centre, ticks, clock.steps(ticks), clock.seasons(ticks),
        np.full(len(ticks), fitted), np.ones(len(ticks)), digests_of(series, numbers),
        series.values, series.below, series.deviations, *scores, numbers,
    )  # fmt: skip
