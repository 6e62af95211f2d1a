"""The columns and rows of a table of samples that a fit uses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xmg.core.checks import Array, choice, weights_for
from xmg.core.errors import InputError, listing, suggest, warn
from xmg.core.labels import domain_names
from xmg.core.names import GRID_MAPPING
from xmg.core.nodata import decoded
from xmg.core.plain_data import strict_json
from xmg.core.values import as_array
from xmg.kriging.conditioning_data import with_covariates
from xmg.kriging.drift import is_categorical
from xmg.samples.duplicates import without_duplicates
from xmg.space.alignment import aligned
from xmg.space.axes import as_xy
from xmg.space.rasters import read_raster
from xmg.space.targets import Target, fresh_mapping

_WEIGHT = "xmg_weight"
_DOMAIN = "xmg_domain"
_ERROR = "xmg_error_"


@dataclass(frozen=True)
class FitSamples:
    """A copy of the rows that have any of the values, one a location, along `sample`."""

    values: xr.Dataset
    weights: xr.DataArray | None  # where they were given
    labels: Array | None  # each row's domain, by name; "" for none
    errors: xr.Dataset  # standard deviations of measurement, for the values that have any

    @classmethod
    def of(
        cls,
        samples: xr.Dataset,
        names: Sequence[str],
        domain: str | None,
        weights: object,
        duplicates: str,
        covariates: Mapping[str, xr.DataArray | None],
        error: object,
    ) -> "FitSamples":
        """`weights` is a column's name, one number a row, or None.

        Each covariate is a raster, or None for a column. They become coordinates of the values.
        """
        if weights is not None and not isinstance(weights, str):  # while the rows have their labels
            weights = np.asarray(aligned(weights, samples, "weights"))
        samples = _along_sample(samples)
        columns = {name: as_array(_column(samples, name, "value")).astype(float) for name in names}
        if weights is not None:
            columns[_WEIGHT] = _weights(samples, weights)
        if domain is not None:
            labels = _column(samples, domain, "domain")
            columns[_DOMAIN] = xr.DataArray(domain_names(labels), dims="sample")
        errors = _error_columns(error, names)
        for name, column in errors.items():
            columns[_ERROR + name] = _deviations(samples, column, columns[name])
        added = [name for name in covariates if name not in ("x", "y", "z")]
        if twice := [name for name in added if name in columns]:
            raise InputError(f"{twice[0]} is a value, so it cannot be a covariate too.")
        columns.update({name: _covariate(samples, name, covariates[name]) for name in added})
        coords = {
            name: _plain(coord.variable)
            for name, coord in samples.coords.items()
            if coord.dims == ("sample",) and name not in columns
        }
        table = xr.Dataset({name: _plain(each.variable) for name, each in columns.items()}, coords)
        if (mapping := fresh_mapping(samples)) is not None:
            table = table.assign_coords({GRID_MAPPING: ((), 0, strict_json(mapping.attrs))})

        known = np.any([table[name].notnull() for name in names], axis=0)
        if not known.any():
            raise InputError(
                f"{listing(names)} has no values: every row is missing. Check the column."
            )
        rows = np.flatnonzero(known)
        first = table.set_coords(added)[names[0]]
        rows = rows[with_covariates(first, list(covariates), rows)]
        rule = choice(duplicates, "duplicates", ("error", "mean"))
        if rule == "error":  # with all the columns, which may show why rows repeat
            without_duplicates(samples.isel(sample=rows), rule, listing(names), rows=rows)
        table = without_duplicates(table.isel(sample=rows), rule, listing(names), rows=rows)
        return cls(
            table.set_coords(added)[list(names)],
            None if weights is None else table[_WEIGHT].rename("weight"),
            None if domain is None else table[_DOMAIN].values,
            xr.Dataset({name: table[_ERROR + name].variable for name in errors}),
        )

    def rows_by_domain(self) -> Mapping[str | None, Array]:
        """In order of code, or of name. With no domains, all the rows are under None."""
        if self.labels is None:
            return {None: np.arange(self.values.sizes["sample"])}
        names = sorted(set(self.labels) - {""}, key=_place_in_order)
        if not names:
            raise InputError("No sample with a value has a domain. Check the domain's column.")
        if blank := int((self.labels == "").sum()):
            warn(f"{blank} samples have no domain, and are left out. Give them one to use them.")
        return {name: np.flatnonzero(self.labels == name) for name in names}


def _place_in_order(name: str) -> tuple[float, str]:
    try:
        code = float(name)
    except ValueError:
        return np.inf, name
    return (code if np.isfinite(code) else np.inf), name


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
        raise InputError(
            f"{name} has the dimensions {samples[name].dims}. Give one value a sample."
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
    return column.astype(float)


def _error_columns(error: object, names: Sequence[str]) -> dict[str, str]:
    if error is None:
        return {}
    if isinstance(error, Mapping):
        return {choice(name, "A key of error", names): column for name, column in error.items()}
    if len(names) > 1:
        raise InputError(f"Give each variable's errors by name: error={{{names[0]!r}: ...}}.")
    return {names[0]: error}  # type: ignore[dict-item]


def _deviations(samples: xr.Dataset, name: str, values: xr.DataArray) -> xr.DataArray:
    column = as_array(_column(samples, name, "error")).astype(float)
    wrong = values.notnull() & ~(np.isfinite(column) & (column >= 0))
    if wrong.any():
        raise InputError(
            f"{name}: the error in row {wrong.values.argmax() + 1} is negative or missing. "
            "Give a standard deviation, or 0 for an exact value."
        )
    return column.where(values.notnull())


def _weights(samples: xr.Dataset, given: object) -> xr.DataArray:
    if isinstance(given, str):
        given = as_array(_column(samples, given, "weights"))
    numbers = weights_for(given, samples.sizes["sample"])
    return xr.DataArray(numbers, dims="sample")


def _plain(variable: xr.Variable) -> xr.Variable:
    """A copy in memory, of numbers or text, with the attributes that results carry."""
    values = variable.values
    values = values.copy() if values.dtype.kind in "biuf" else values.astype(str).astype(object)
    kept = ("long_name", "units")
    attrs = {key: str(variable.attrs[key]) for key in kept if key in variable.attrs}
    return xr.Variable("sample", values, attrs)
