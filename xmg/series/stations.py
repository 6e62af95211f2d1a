"""Samples along time, resolved once into arrays of (time, station). A station is a location."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array
from xmg.core.dates import as_dates, calendar_of, dates_of, ticks_of
from xmg.core.errors import InputError, advice, listing, suggest
from xmg.core.labels import domain_names, is_categorical
from xmg.core.metadata import TIME
from xmg.core.quantities import Quantity
from xmg.core.values import as_dataset
from xmg.samples.censoring import flag_name
from xmg.samples.columns import covariate_columns, sample_set, sample_table
from xmg.samples.duplicates import location_labels
from xmg.samples.sample_set import SampleSet
from xmg.space.axes import AXES, as_xy, axis_names
from xmg.space.reprojection import as_target, on_a_map
from xmg.space.targets import Target


@dataclass(frozen=True)
class Columns:
    """Which columns of the samples a series is made of."""

    value: str
    time: str
    error: str | None
    covariates: tuple[str, ...]  # those that have no raster


@dataclass(frozen=True)
class StationSeries:
    stations: xr.Dataset  # along `sample`: x, y and whatever else is the same at all times
    points: Array  # (station, 3), in the frame of the fit
    calendar: str
    ticks: Array  # in order
    quantity: Quantity
    values: Array  # (time, station), with NaN for a gap; for a value below a limit, that limit
    below: Array
    deviations: Array  # of measurement
    covariates: Mapping[str, xr.DataArray]  # each (time, station): numbers, or text for categories
    row_stations: Array  # for each row of a long table; -1 for one that was not used

    @classmethod
    def of(
        cls, samples: xr.Dataset, columns: Columns, duplicates: str, like: xr.Dataset | None = None
    ) -> "StationSeries":
        """From a long table, or arrays of (time, station). `like` are the stations of a fit."""
        table, dates = long_table(samples, columns.time)
        table = on_a_map(table) if like is None else _in_frame_of(like, table)
        if columns.value in table.variables and table[columns.value].isnull().all():
            return cls._blank(table, dates, columns, like)
        rows = sample_set(table, [columns.value], None, None, columns.error)
        rows = rows.with_covariates(covariate_columns(rows, dict.fromkeys(columns.covariates)))
        if (undated := pd.isna(dates[rows.rows])).any():
            raise InputError(
                f"Row {rows.rows[undated].min() + 1} has a value but no {columns.time}. Fill it "
                "in, or drop the row."
            )
        _refuse_drill_holes(rows)
        ticks = np.unique(ticks_of(dates[~pd.isna(dates)]))
        first, station = np.unique(location_labels(rows.points), return_inverse=True)
        row_stations = np.full(len(dates), -1)
        row_stations[rows.rows] = station
        stations = _station_table(rows, first, station, columns)
        # Rows of one time are duplicates as those of one domain are.
        time = np.searchsorted(ticks, ticks_of(dates[rows.rows]))
        merged = replace(rows, domains=time).merged(duplicates)
        at, shape = (merged.domains, row_stations[merged.rows]), (len(ticks), len(first))

        def pivoted(column: Array, blank: Any) -> Array:
            array = np.full(shape, blank, column.dtype)
            array[at] = column
            return array

        count = len(merged.rows)
        below = np.zeros(count) if merged.limits is None else merged.limits[:, 0, 0]
        errors = np.zeros(count) if merged.errors is None else merged.errors[:, 0]
        covariates = {
            name: as_covariate(pivoted(c.values, "" if c.dtype == object else np.nan), c.attrs)
            for name, c in merged.covariates.items()
        }
        return cls(
            stations, rows.points[first], calendar_of(dates), ticks, rows.quantities[0],
            pivoted(merged.values[:, 0], np.nan), pivoted(np.isneginf(below), False),
            pivoted(errors**0.5, 0), covariates, row_stations,
        )  # fmt: skip

    @classmethod
    def _blank(
        cls, table: xr.Dataset, dates: Array, columns: Columns, like: xr.Dataset | None
    ) -> "StationSeries":
        """Times at which no station reports, which only a fitted model can take."""
        if like is None:
            raise InputError(
                f"{columns.value} has no values: every row is missing. Check the column."
            )
        ticks = np.unique(ticks_of(dates[~pd.isna(dates)]))
        empty = np.empty((len(ticks), 0))
        return cls(
            like.isel(sample=slice(0)), np.empty((0, 3)), calendar_of(dates), ticks, Quantity(),
            empty, empty > 0, empty, {}, np.full(len(dates), -1),
        )  # fmt: skip

    @property
    def dates(self) -> Array:
        return dates_of(self.ticks, self.calendar)

    @property
    def present(self) -> Array:
        return ~np.isnan(self.values)

    def take(self, times: Array | slice, stations: Array | slice) -> "StationSeries":
        return replace(
            self,
            stations=self.stations.isel(sample=stations),
            points=self.points[stations],
            ticks=self.ticks[times],
            values=self.values[times][:, stations],
            below=self.below[times][:, stations],
            deviations=self.deviations[times][:, stations],
            covariates={name: array[times][:, stations] for name, array in self.covariates.items()},
        )

    def as_rows(self, name: str, chosen: Array | None = None) -> xr.Dataset:
        """A long table of the values, time by time; or of those that are `chosen`."""
        times, stations = np.nonzero(self.present if chosen is None else chosen)
        attrs = dict(self.quantity.attrs)
        rows = self.stations.isel(sample=stations)
        rows[name] = "sample", self.values[times, stations], attrs
        if self.below.any():
            rows.coords[flag_name(name)] = "sample", self.below[times, stations]
        return rows


def as_covariate(values: Array, attrs: Mapping[Any, Any]) -> xr.DataArray:
    """With the attributes that say what its numbers mean."""
    kept = {key: attrs[key] for key in ("units", "flag_values") if key in attrs}
    return xr.DataArray(values, dims=(TIME, "sample"), attrs=kept)


def with_axes_as_coordinates(samples: xr.Dataset) -> xr.Dataset:
    """Named x, y and z. CF leaves it open whether those of stations are coordinates."""
    if not axis_names(samples):
        samples = samples.set_coords(list(axis_names(samples.set_coords(list(samples))).values()))
    return as_xy(samples)


def long_table(samples: xr.Dataset, time: str) -> tuple[xr.Dataset, Array]:
    """One row for each station at each time; and each row's date."""
    if not isinstance(samples, xr.Dataset | xr.DataArray):
        raise InputError(
            f"samples must be a Dataset, not a {type(samples).__name__}. "
            "xmg.read_samples makes one from a file or a DataFrame."
        )
    samples = as_dataset(samples)
    if not isinstance(time, str) or time not in samples.variables:
        raise InputError(
            f"There is no column {time!r:.60} for time. {suggest(time, samples.variables)}"
        )
    samples = with_axes_as_coordinates(samples)
    places = Target.as_given(samples).dims
    if len(places) > 1 or samples[time].ndim > 1:
        raise InputError(
            f"The samples lie along {listing(dict.fromkeys([*samples[time].dims, *places]))}. "
            f"Give rows, or arrays of ({time}, station): stack a grid's axes into stations."
        )
    sizes = {dim: samples.sizes[dim] for dim in (*samples[time].dims, *places)}
    if len(sizes) == 1 and samples[time].dims:
        return samples, as_dates(samples[time], time)
    samples = samples.assign_coords({time: (samples[time].dims, as_dates(samples[time], time))})
    rows = xr.Dataset()
    for name, variable in samples.variables.items():
        if not variable.dims and name != time:
            rows.coords[name] = variable
        elif set(variable.dims) <= set(sizes) and name != "sample":
            column = "sample", variable.to_base_variable().set_dims(sizes).values.ravel()
            (rows.coords if name in samples.coords else rows)[name] = *column, variable.attrs
    return rows, rows[time].values


def _in_frame_of(stations: xr.Dataset, table: xr.Dataset) -> xr.Dataset:
    """With the coordinates that these places would have among those stations."""
    target = Target.of(as_target(table, stations, quiet=True))
    if target.ndim != len(axis_names(stations)):
        raise InputError(
            f"The new samples are {target.ndim}D, and the fitted ones are not. Read both with ",
            advice("the same {z}."),
        )
    columns = replace(target, globe=None).points(target.everything).T
    placed = {
        name: (target.dims, column, stations[name].attrs)
        for name, column in zip(AXES[: target.ndim], columns)
    }
    mappings = {name: coord.variable for name, coord in stations.coords.items() if not coord.dims}
    unmapped = table.drop_vars([name for name in table.coords if not table[name].dims])
    return unmapped.assign_coords({**placed, **mappings})


def _refuse_drill_holes(rows: SampleSet) -> None:
    if rows.ndim == 2 or rows.holes is None:
        return
    if len(np.unique(location_labels(rows.points))) > 2 * len(np.unique(rows.holes)):
        raise InputError(
            "These samples lie along holes, and xmg has no model of drill holes along time. Fit "
            "one time; or, if they are stations, read them with ",
            advice("{hole}.", hole=False),
        )


def _station_table(rows: SampleSet, first: Array, station: Array, columns: Columns) -> xr.Dataset:
    """The coordinates, and the labels that each station keeps through time, such as its name."""
    names = [name for name in rows.source.coords if name in AXES or not rows.source[name].dims]
    located = xr.Dataset(coords={name: rows.source[name].variable for name in names})
    ones = replace(rows.take(first), source=located.assign(count=located.x), names=("count",))
    table = sample_table(replace(ones, covariates={}, limits=None)).drop_vars("count")
    table = table.isel(sample=np.argsort(np.argsort(rows.rows[first])))
    variables = as_dataset(rows.source).variables
    for name in variables.keys() - {*names, columns.value, columns.time, columns.error}:
        column = xr.DataArray(variables[name].to_base_variable())
        if column.dims == ("sample",) and is_categorical(column):
            labels = domain_names(column)[rows.rows]
            if (labels == labels[first][station]).all():
                table.coords[name] = "sample", labels[first]
    return table[sorted(map(str, table.coords))]
