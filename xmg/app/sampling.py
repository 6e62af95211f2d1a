"""The samples that a recipe names: read or composited, and capped."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmg import datasets
from xmg.app.recipe import Drillholes, Recipe
from xmg.core.checks import Array
from xmg.core.errors import InputError, listing
from xmg.core.names import DOMAIN
from xmg.geometry.composite import composite, usual_length
from xmg.geometry.core_log import density_column
from xmg.geometry.mesh import Mesh
from xmg.geometry.shares import solid_names
from xmg.io.drilling.drillholes import read_drillholes
from xmg.io.tables.samples import read_samples
from xmg.io.tables.table import column_named
from xmg.space.duplicates import without_duplicates
from xmg.space.targets import locations
from xmg.transforms.capping import cap

_PLACING = ("x", "y", "z", "hole")
_READING = ("missing", "censored", "decimal", "text", "encoding")


class Compositing(NamedTuple):
    holes: int
    intervals: int
    length: float
    density: str | None  # the column that weights


@dataclass(frozen=True)
class Sampling:
    samples: xr.Dataset  # the rows that have any of the values
    names: list[str]  # of the values, as the samples spell them
    domain: str | None  # the column
    points: Array  # one for each row that was read, so that a message can name it; NaN if unused
    compositing: Compositing | None
    uncapped: xr.Dataset
    capping: pd.DataFrame | None

    @classmethod
    def of(cls, recipe: Recipe, solids: Mapping[str, Mesh]) -> "Sampling":
        table = _table(recipe)
        names = _value_names(recipe, table)
        domain = None
        if recipe.domains and recipe.domains.column:
            domain = column_named(table, recipe.domains.column, "[domains] column")
        elif recipe.domains and not solids:
            raise InputError("domains.column is missing. Name the samples' column of domains.")
        compositing = None
        if recipe.drillholes:
            table, compositing = _composited(recipe, table, names, domain or solids or None)
        used = np.any([_is_known(table[name]) for name in names], axis=0)
        if not used.any():
            raise InputError(
                f"{listing(names)} has no values: every row is missing. Check the column."
            )
        if solids and domain is None:
            domain = DOMAIN
            if not recipe.drillholes or recipe.drillholes.by:
                table = _with_solids(table, solids)
            used &= table[DOMAIN].values != ""
            if not used.any():
                raise InputError("No sample lies in the solids. Check that they share coordinates.")
        uncapped = _tidied(recipe, table, np.flatnonzero(used), names, domain)
        samples, capping = _capped(recipe, uncapped, names, domain)
        points = np.where(used[:, None], locations(table)[0], np.nan)
        return cls(samples, names, domain, points, compositing, uncapped, capping)


def _table(recipe: Recipe) -> xr.Dataset:
    section = recipe.samples
    holes = recipe.drillholes
    if sum(each is not None for each in (section.file, section.example, holes)) != 1:
        raise InputError("[samples] needs either file or example; or else give [drillholes].")
    options = {**section.given(*_READING), "storage_options": recipe.storage_options}
    if section.file is not None:
        return read_samples(section.file, **section.given(*_PLACING, "sheet"), **options)
    if holes is None:
        return getattr(datasets, str(section.example))().samples
    if unfit := section.given(*_PLACING, "sheet"):
        raise InputError(
            f"[samples] {next(iter(unfit))} is not for drill holes. Name their columns with "
            '[drillholes] columns, and a sheet as in "book.xlsx#Assay".'
        )
    options.update(holes.given("dip", "max_dogleg", "columns"))
    return read_drillholes(holes.collar, holes.survey, *holes.tables, **options)


def _value_names(recipe: Recipe, samples: xr.Dataset) -> list[str]:
    given = recipe.samples.value
    if not given and len(samples) != 1:
        raise InputError(
            f"Say which of {listing(samples, 30)} to estimate, with --value or [samples] value."
        )
    wanted = [given] if isinstance(given, str) else given or list(map(str, samples))
    return list(dict.fromkeys(column_named(samples, name, "value") for name in wanted))


def _composited(
    recipe: Recipe, intervals: xr.Dataset, names: list[str], domains: Any
) -> tuple[xr.Dataset, Compositing]:
    """Of the columns that the job uses, so that no other needs a rule for its blanks."""
    section = recipe.drillholes
    assert isinstance(section, Drillholes)

    def spelt(name: str, key: str) -> str:
        return column_named(intervals, name, f"[drillholes] {key}")

    by = spelt(section.by, "by") if section.by else domains
    density = density_column(intervals, section.density and spelt(section.density, "density"))
    error = recipe.samples.error
    others = [by, domains, density, recipe.decluster.weights, *(c.name for c in recipe.covariates)]
    others += error.values() if isinstance(error, dict) else [error]
    wanted = {name.casefold() for name in (*names, *others) if isinstance(name, str)}
    used = intervals[[name for name in intervals if str(name).casefold() in wanted]]
    codes = [each.name for each in recipe.covariates if each.categorical]
    codes += [*([domains] if isinstance(domains, str) else []), *names * recipe.categorical]
    for name in used:
        if str(name).casefold() in map(str.casefold, codes):
            used[name] = used[name].assign_attrs(flag_values=[])

    rule = section.unassayed
    if isinstance(rule, dict):
        rule = {own: rule[key] for key in rule if (own := spelt(key, "unassayed")) in used}
    length = usual_length(used, names[0]) if section.composite is None else section.composite
    options = section.given("min_share")
    composites = composite(used, length, by=by, unassayed=rule, density=density or False, **options)
    holes = len(set(intervals.hole.values))
    return composites, Compositing(holes, intervals.sizes["sample"], length, density)


def _with_solids(table: xr.Dataset, solids: Mapping[str, Mesh]) -> xr.Dataset:
    points, ndim = locations(table)
    if ndim < 3:
        raise InputError("Solids are 3D, and the samples have no z. Name it with [samples] z.")
    return table.assign({DOMAIN: ("sample", solid_names(solids, points))})


def _is_known(values: xr.DataArray) -> xr.DataArray:
    return values != "" if values.dtype == object else values.notnull()


def _tidied(
    recipe: Recipe, table: xr.Dataset, rows: Array, names: list[str], domain: str | None
) -> xr.Dataset:
    """Some rows, one a location, with the recipe's units."""
    section = recipe.samples
    samples = table.isel(sample=rows)
    for name, units in spelt_keys(section.units, table, names, "[samples] units").items():
        samples = samples.assign({name: samples[name].assign_attrs(units=units)})
    for axis in "xyz":
        if section.length_unit and axis in samples.coords:
            stated = samples[axis].variable.copy()
            stated.attrs["units"] = section.length_unit
            samples = samples.assign_coords({axis: stated})
    codes = [] if domain is None else [domain]  # columns that are never averaged
    codes += [each.name for each in recipe.covariates if each.categorical]
    if recipe.categorical:
        codes += names
    return without_duplicates(samples, section.duplicates, recipe.source, codes, rows)


def spelt_keys(given: Any, table: xr.Dataset, names: list[str], option: str) -> dict[str, Any]:
    """One setting for all the values, or some by name."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given) if given else {}
    return {column_named(table[names], name, option): own for name, own in given.items()}


def _capped(
    recipe: Recipe, samples: xr.Dataset, names: list[str], domain: str | None
) -> tuple[xr.Dataset, pd.DataFrame | None]:
    tables = []
    for name, section in spelt_keys(recipe.capping, samples, names, "[capping]").items():
        samples, table = cap(samples, name, by=domain, **section.given("at", "quantile"))
        tables.append(table)
    return samples, pd.concat(tables, ignore_index=True) if tables else None
