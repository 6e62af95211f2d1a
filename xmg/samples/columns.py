"""A sample set from the columns of a table, and as a table again."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import xarray as xr

from xmg.core.checks import Array, choice, weights_for
from xmg.core.dates import holds_dates
from xmg.core.errors import InputError, advice, listing, suggest
from xmg.core.labels import domain_names, is_categorical
from xmg.core.metadata import GRID_MAPPING
from xmg.core.plain_data import strict_json
from xmg.core.quantities import DESCRIPTIONS
from xmg.core.units import conversion_for, stated, unit_of
from xmg.core.values import as_array, decoded
from xmg.samples.censoring import flag_name, flag_names
from xmg.samples.sample_set import SampleSet
from xmg.space.alignment import aligned
from xmg.space.axes import AXES, as_xy
from xmg.space.frames import GLOBE
from xmg.space.rasters import read_raster
from xmg.space.targets import Target, fresh_mapping


def value_names(value: str | Sequence[str]) -> list[str]:
    names = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    if isinstance(value, xr.DataArray) or not names or not all(isinstance(n, str) for n in names):
        raise InputError("value must be the name of a column, or a list of names.")
    return list(dict.fromkeys(map(str, names)))


def sample_set(
    samples: xr.Dataset, names: Sequence[str], weights: object, domain: str | None,
    error: str | Mapping[str, str] | None,
) -> SampleSet:  # fmt: skip
    """Of the rows that have any of the values.

    `weights` is a column's name, or one number a row.
    """
    if weights is not None and not isinstance(weights, str):  # while the rows have their labels
        weights = np.asarray(aligned(weights, samples, "weights"))
    table = _along_sample(samples)
    columns = {name: as_array(_column(table, name, "value")).astype(float) for name in names}
    variables = {name: column.variable for name, column in columns.items()}
    table = table.drop_vars(list(columns)).assign(variables)
    points = replace(SampleSet.of(table[list(names)]), source=table)
    if isinstance(weights, str):
        weights = as_array(_column(table, weights, "weights"))
    if weights is not None:
        points = replace(points, weights=weights_for(weights, table.sizes["sample"])[points.rows])
    if domain is not None:
        labels = domain_names(_column(table, domain, "domain"))[points.rows]
        points = replace(points, domains=labels)
    if errors := error_columns(error, names):
        variances = np.zeros(points.values.shape)
        for name, column in errors.items():
            deviations = _deviations(table, column, columns[name]).values[points.rows]
            variances[:, names.index(name)] = deviations**2
        points = replace(points, errors=variances)
    return points


def covariate_columns(
    samples: SampleSet, rasters: Mapping[str, xr.DataArray | None]
) -> dict[str, xr.DataArray]:
    """For `SampleSet.with_covariates`. Each is read from its raster; None stands for a column."""
    if twice := [name for name in rasters if name in (samples.names or ())]:
        raise InputError(f"{twice[0]} is a value, so it cannot be a covariate too.")
    table = cast(xr.Dataset, samples.source)
    return {name: _covariate(table, name, raster) for name, raster in rasters.items()}


def sample_table(samples: SampleSet) -> xr.Dataset:
    """A copy of the values, in the user's order. All else that is kept of a row is a coordinate."""
    source, rows, names = samples.source, np.sort(samples.rows), samples.names or ()

    def column(values: Array, like: xr.DataArray) -> xr.Variable:
        return _plain(xr.Variable("sample", samples.in_source_order(values), like.attrs))

    by_sample = [name for name, coord in source.coords.items() if coord.dims == ("sample",)]
    coords = {name: _plain(source[name].variable[rows]) for name in by_sample}
    for name, covariate in samples.covariates.items():
        if name not in AXES:
            coords[name] = column(covariate.values, covariate)
    for position, name in enumerate(names):
        if samples.limits is not None and flag_name(name) in flag_names(source):
            below = np.isneginf(samples.limits[:, position, 0])
            coords[flag_name(name)] = column(below, source[flag_name(name)])
    if (mapping := fresh_mapping(source)) is not None:
        coords[GRID_MAPPING] = xr.Variable((), 0, strict_json(mapping.attrs))
    values = {name: column(array, source[name]) for name, array in zip(names, samples.values.T)}
    return xr.Dataset(values, coords)


def _along_sample(samples: xr.Dataset) -> xr.Dataset:
    if not isinstance(samples, xr.Dataset):
        raise InputError(
            f"samples must be a Dataset, not a {type(samples).__name__}. "
            "xmg.read_samples makes one from a file or a DataFrame."
        )
    samples = as_xy(samples)
    dims = Target.in_lengths(samples).dims
    if len(dims) > 1:
        raise InputError(
            f"The samples lie on a grid, along {listing(dims)}. "
            "Make them rows: xmg.read_samples(samples.to_dataframe().reset_index())."
        )
    if dims[0] in samples.indexes:
        samples = samples.reset_index(dims[0])
    samples = samples.drop_vars("sample", errors="ignore")
    if dims[0] != "sample":
        samples = samples.rename_dims({dims[0]: "sample"})
    # A level of a 3D model has one height for all its rows.
    axes = [name for name in "xyz" if name in samples.coords]
    rows = {"sample": samples.sizes["sample"]}
    return samples.assign_coords({name: samples[name].variable.set_dims(rows) for name in axes})


def _column(samples: xr.Dataset, name: str, option: str) -> xr.DataArray:
    if not isinstance(name, str) or name not in samples.variables:
        raise InputError(
            f"There is no column {name!r:.60} for {option}. {suggest(name, samples.data_vars)}"
        )
    if samples[name].dims != ("sample",):
        dated = [dim for dim in samples[name].dims if holds_dates(samples[dim].values)]
        remedy = advice("; or for a series of stations, {time!r}", time=dated[0]) if dated else ""
        raise InputError(
            f"{name} has the dimensions {samples[name].dims}. Give one value a sample", remedy, "."
        )
    return decoded(samples[name])


def _covariate(samples: xr.Dataset, name: str, raster: xr.DataArray | None) -> xr.DataArray:
    """Numbers, or text for categories."""
    if raster is None:
        column = _column(samples, name, "covariates")
    else:
        column = xr.DataArray(read_raster(raster, samples))
    if is_categorical(column):
        return xr.DataArray(domain_names(column), dims="sample")
    return xr.DataArray(column.variable.astype(float))


def error_columns(error: str | Mapping[str, str] | None, names: Sequence[str]) -> dict[str, str]:
    if error is None:
        return {}
    if isinstance(error, Mapping):
        return {choice(name, "A key of error", names): column for name, column in error.items()}
    if len(names) > 1:
        raise InputError(
            advice("Give each variable's errors by name: {error}.", error={names[0]: "sd"})
        )
    return {names[0]: error}


def _deviations(samples: xr.Dataset, name: str, values: xr.DataArray) -> xr.DataArray:
    column = as_array(_column(samples, name, "error")).astype(float)
    wrong = values.notnull() & ~(np.isfinite(column) & (column >= 0))
    if wrong.any():
        raise InputError(
            f"{name}: the error in row {wrong.values.argmax() + 1} is negative or missing. "
            "Give a standard deviation, or 0 for an exact value."
        )
    units, wanted = stated(column.attrs.get("units")), stated(values.attrs.get("units"))
    if units and wanted and unit_of(units) == unit_of("%") != unit_of(wanted):
        raise InputError(
            f"{name} is in {units}, which may be relative to the values. Give standard deviations "
            f"in {wanted}."
        )
    factor, _ = conversion_for(units, wanted, name)  # a spread of temperatures has no offset
    return (factor * column).where(values.notnull(), 0)


def _plain(variable: xr.Variable) -> xr.Variable:
    """A copy in memory, of numbers or text, with the attributes that results carry."""
    values = variable.values
    values = values.copy() if values.dtype.kind in "biuf" else values.astype(str).astype(object)
    kept = (*DESCRIPTIONS, "positive", GLOBE)
    attrs = {key: str(variable.attrs[key]) for key in kept if key in variable.attrs}
    return xr.Variable("sample", values, attrs)
