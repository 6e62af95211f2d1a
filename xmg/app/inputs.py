"""The samples and the cells that a recipe names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmg import datasets
from xmg.app.recipe import Covariate, Gridded, Lengths, Recipe
from xmg.core.checks import Array
from xmg.core.errors import InputError, listing
from xmg.core.files import Options
from xmg.core.limits import check_cells
from xmg.io.fields import read_axes, read_field
from xmg.io.tables.samples import read_samples
from xmg.io.tables.table import column_named
from xmg.space.duplicates import without_duplicates
from xmg.space.grids import axes_around, grid, with_units_of
from xmg.space.rasters import checked_raster, read_raster
from xmg.space.strays import refuse_strays
from xmg.space.targets import locations

_READING = ("x", "y", "z", "hole", "missing", "censored", "decimal", "text", "encoding", "sheet")


@dataclass(frozen=True)
class Inputs:
    samples: xr.Dataset  # the rows that have any of the values
    names: list[str]  # of the values, as the samples spell them
    domain: str | None  # a column of the samples, and a variable of the cells
    covariates: list[str]  # likewise
    axes: dict[str, list[Any]]  # the count, first centre and step of each
    cells: xr.Dataset
    mask: xr.DataArray | None
    density: float | xr.DataArray

    @classmethod
    def of(cls, recipe: Recipe) -> "Inputs":
        table = _table(recipe)
        names = _value_names(recipe, table)
        domain = None
        if recipe.domains:
            domain = column_named(table, recipe.domains.column, "[domains] column")
        samples = _rows_with_values(recipe, table, names, domain)
        axes = _axes(recipe, samples, _used_points(table, names))
        counts, _, steps = zip(*axes.values())
        check_cells(counts, steps)
        cells = grid(**axes, azimuth=recipe.grid.azimuth, crs=recipe.grid.crs)
        cells = with_units_of(samples, cells)

        def field(source: Gridded, default: str | None = None) -> xr.DataArray:
            return read_field(source.file, source.variable, cells, recipe.storage_options, default)

        mask = _is_set(field(recipe.grid.mask)) if recipe.grid.mask else None
        given = recipe.post.density
        density = field(given) if isinstance(given, Gridded) else given
        if recipe.domains:
            cells = cells.assign({domain: field(recipe.domains, recipe.domains.column)})
        covariates = []
        for section in recipe.covariates:
            name, at_samples, in_cells = _covariate(section, samples, cells, recipe.storage_options)
            samples, cells = samples.assign({name: at_samples}), cells.assign({name: in_cells})
            covariates.append(name)
        return cls(samples, names, domain, covariates, axes, cells, mask, density)


def _covariate(
    section: Covariate, samples: xr.Dataset, cells: xr.Dataset, options: Options
) -> tuple[str, xr.Variable, xr.Variable]:
    """Its name, and its values at the samples and in the cells. The samples may have a column."""
    axes: dict[str, Any] = read_axes(section.file, options)
    own = grid(**axes)
    field = read_field(section.file, section.variable, own, options, section.name)
    marks: dict[str, Any] = {"flag_values": []} if section.categorical else {}
    raster = checked_raster(field.assign_attrs(marks), section.name)
    columns = {str(name).casefold(): str(name) for name in samples}
    name = columns.get(section.name.casefold(), section.name)
    at_samples = (
        samples[name].assign_attrs(marks).variable
        if name in samples
        else read_raster(raster, samples)
    )
    return name, at_samples, read_raster(raster, cells)


def _table(recipe: Recipe) -> xr.Dataset:
    section = recipe.samples
    if (section.file is None) == (section.example is None):
        raise InputError("[samples] needs either file or example.")
    if section.file is None:
        return getattr(datasets, str(section.example))().samples
    reading = section.given(*_READING)
    return read_samples(section.file, **reading, storage_options=recipe.storage_options)


def _value_names(recipe: Recipe, samples: xr.Dataset) -> list[str]:
    given = recipe.samples.value
    if not given and len(samples) != 1:
        raise InputError(
            f"Say which of {listing(samples, 30)} to estimate, with --value or [samples] value."
        )
    wanted = [given] if isinstance(given, str) else given or list(map(str, samples))
    return list(dict.fromkeys(column_named(samples, name, "value") for name in wanted))


def _rows_with_values(
    recipe: Recipe, samples: xr.Dataset, names: list[str], domain: str | None
) -> xr.Dataset:
    section = recipe.samples
    rows = np.flatnonzero(_has_value(samples, names))
    if not rows.size:
        raise InputError(f"{listing(names)} has no values: every row is missing. Check the column.")
    samples = samples.isel(sample=rows)
    if section.units:
        samples = samples.assign({n: samples[n].assign_attrs(units=section.units) for n in names})
    codes = [] if domain is None else [domain]  # columns that are never averaged
    codes += [each.name for each in recipe.covariates if each.categorical]
    if recipe.categorical:
        codes += names
    place = section.file or str(section.example)
    return without_duplicates(samples, section.duplicates, place, codes, rows)


def _has_value(table: xr.Dataset, names: list[str]) -> Array:
    return np.any([_is_known(table[name]) for name in names], axis=0)


def _used_points(table: xr.Dataset, names: list[str]) -> Array:
    """One for each row of the file, so that a message can name it; NaN where it has no value."""
    return np.where(_has_value(table, names)[:, None], locations(table)[0], np.nan)


def _is_known(values: xr.DataArray) -> xr.DataArray:
    return values != "" if values.dtype == object else values.notnull()


def _is_set(values: xr.DataArray) -> xr.DataArray:
    return _is_known(values) & (values != 0)


def _axes(recipe: Recipe, samples: xr.Dataset, points: Array) -> dict[str, list[Any]]:
    """As given; or those of the domains' or the mask's file; or around the samples."""
    section = recipe.grid
    given = section.given("x", "y", "z")
    if {"x", "y"} <= set(given) and not section.step:
        return given
    if given or section.azimuth:
        raise InputError("[grid] takes x, y and perhaps z and azimuth; or else step alone.")
    axes = axes_to_write(samples, section.step)
    source = recipe.domains or section.mask
    if source and section.step is None:
        return {**axes, **read_axes(source.file, recipe.storage_options)}
    refuse_strays(points, axes, recipe.samples.file or str(recipe.samples.example))
    return axes


def axes_to_write(samples: xr.Dataset, step: Lengths | None = None) -> dict[str, list[Any]]:
    """Those of `grid_around`, without the last digits' noise."""
    return {
        name: [count, float(f"{first:.15g}"), size]
        for name, (count, first, size) in axes_around(samples, step).items()
    }
