"""The samples that a recipe names: read or composited, and capped."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmg import datasets
from xmg.app.pipeline.cell_files import CellFiles
from xmg.app.recipe.schema import Drillholes, Recipe
from xmg.blockmodel.boundaries import Boundaries
from xmg.core.checks import Array
from xmg.core.errors import InputError, advice, listing, silenced
from xmg.core.labels import cell_text, domain_names, names_of_codes
from xmg.core.metadata import CONVERTED, DOMAIN, TIME
from xmg.core.units import checked_length_unit
from xmg.geometry.drillholes.composite import composite, usual_length
from xmg.geometry.drillholes.core_log import density_column
from xmg.geometry.drillholes.rock_codes import group_codes
from xmg.geometry.ground import heights_at_points
from xmg.geometry.meshes.mesh import Mesh
from xmg.geometry.proportions import domains_at
from xmg.io.drilling.drillholes import drilling_of
from xmg.io.drilling.repairs import Repairs
from xmg.io.tables.column_names import is_label
from xmg.io.tables.columns import Uses
from xmg.io.tables.placing import AUTO
from xmg.io.tables.rows import Hints
from xmg.io.tables.samples import samples_of
from xmg.io.tables.station_files import open_samples
from xmg.io.tables.table import column_named
from xmg.kriging.categories.logs import by_threshold
from xmg.samples.capping import cap
from xmg.samples.columns import error_columns
from xmg.samples.duplicates import merge_rows
from xmg.series.stations import long_table
from xmg.space.crs import Crs, system_of
from xmg.space.frames import with_length_unit
from xmg.space.rasters import checked_raster, read_raster
from xmg.space.reprojection import in_system
from xmg.space.targets import given_locations

_Read = tuple[xr.Dataset, Repairs | None]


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
    errors: dict[str, str]  # the column of standard deviations, for the values that have one
    points: Array  # one for each row that was read, so that a message can name it; NaN if unused
    compositing: Compositing | None
    uncapped: xr.Dataset
    capping: pd.DataFrame | None
    converted: str | None  # the columns of lengths that were
    time: str | None = None  # the column
    repairs: Repairs | None = None  # where the recipe allows any
    logs: xr.DataArray | None = None  # where the cells' domains are to be predicted from them
    collars: xr.DataArray | None = None  # their heights, where they are the ground
    every_row: xr.Dataset | None = None  # also those with no value, which may have a density

    @classmethod
    def of(cls, recipe: Recipe, boundaries: Boundaries) -> "Sampling":
        solids = boundaries.shapes.domain_solids
        table, repairs, names = _table(
            recipe, is_3d=boundaries.shapes.body is not None or bool(recipe.grid.z)
        )
        converted = table.x.attrs.get(CONVERTED)
        if system_of(table) is None:
            table = in_system(table, recipe.grid.crs)
        table, domain = _with_codes(recipe, table)
        intervals, compositing = table, None
        if recipe.drillholes:
            table, compositing = _composited(recipe, table, names, domain or solids or None)
        if recipe.domains and recipe.domains.threshold is not None:
            grades = table[column_named(table, str(recipe.domains.column), "[domains] column")]
            table = table.assign(
                {DOMAIN: ("sample", by_threshold(grades, recipe.domains.threshold)[0])}
            )
            domain = DOMAIN
        used = np.any([_is_known(table[name]) for name in names], axis=0)
        if not used.any() and recipe.samples.time is None:
            raise InputError(
                f"{listing(names)} has no values: every row is missing. Check the column."
            )
        if recipe.domains and domain is None:
            domain = DOMAIN
            if not (solids and recipe.drillholes and not recipe.drillholes.by):  # or it has them
                table = table.assign({DOMAIN: ("sample", _domains_at(table, recipe, boundaries))})
            used &= table[DOMAIN].values != ""
            if not used.any():
                raise InputError(
                    "No sample lies in the domains. Check that they share coordinates."
                )
        errors = _errors(recipe, table, names)
        codes = [covariate.name for covariate in recipe.covariates if covariate.categorical]
        codes = [str(name) for name in table if str(name).casefold() in map(str.casefold, codes)]
        if recipe.samples.time is not None:  # the fit merges the rows of each time
            time = column_named(table.reset_coords(), recipe.samples.time, "[samples] time")
            uncapped = _described(recipe, table, names)
            samples, capping = _capped(recipe, uncapped, names, None)
            points = given_locations(table)
            return cls(
                samples, names, None, errors, points, None, uncapped, capping, converted, time
            )
        uncapped = merge_rows(
            _described(recipe, table, names), recipe.samples.duplicates, recipe.source,
            rows=np.flatnonzero(used), values=names, domain=domain, errors=errors,
            codes=[*codes, *names] if recipe.categorical else codes,
        )  # fmt: skip
        samples, capping = _capped(recipe, uncapped, names, domain)
        points = np.where(used[:, None], given_locations(table), np.nan)
        return cls(
            samples,
            names,
            domain,
            errors,
            points,
            compositing,
            uncapped,
            capping,
            converted,
            repairs=repairs,
            logs=_logs(recipe, intervals, table, domain, compositing),
            collars=_collars(recipe, intervals),
            every_row=table if isinstance(recipe.post.density, str) else None,
        )

    def in_system(self, crs: Crs | None) -> "Sampling":
        """With its logs, and the rows that may have a density, on that map."""
        logs, rows = self.logs, self.every_row
        return replace(
            self,
            logs=None if logs is None else in_system(logs.to_dataset(), crs)[logs.name],
            every_row=None if rows is None else in_system(rows, crs),
        )


def _with_codes(recipe: Recipe, table: xr.Dataset) -> tuple[xr.Dataset, str | None]:
    """With its column of domains grouped and filled as asked; and that column's name."""
    section = recipe.domains
    if section is None or not section.column or section.threshold is not None:
        return table, None
    name, options = (
        column_named(table, section.column, "[domains] column"),
        section.arguments("codes"),
    )
    if options or (section.is_predicted and recipe.drillholes):
        table = group_codes(table, name, **options)
    return table, name


def _logs(
    recipe: Recipe, intervals: xr.Dataset, samples: xr.Dataset, domain: str | None,
    compositing: Compositing | None,
) -> xr.DataArray | None:  # fmt: skip
    """All the logged core counts, assayed or not, in composites that pass over its contacts."""
    if recipe.domains is None or not recipe.domains.is_predicted:
        return None
    if compositing is None or recipe.domains.threshold is not None:
        return samples[str(domain)]
    return composite(intervals[[domain]], compositing.length, density=False)[str(domain)]


def _collars(recipe: Recipe, intervals: xr.Dataset) -> xr.DataArray | None:
    if recipe.grid.below != "collars":
        return None
    if recipe.drillholes is None:
        raise InputError('[grid] below = "collars" needs [drillholes]. Or give a file of heights.')
    return heights_at_points(intervals, "the collars")


def _table(recipe: Recipe, is_3d: bool) -> tuple[xr.Dataset, Repairs | None, list[str]]:
    """All the rows, any repairs to them, and the names of the values as they spell them."""
    section = recipe.samples
    if (
        sum(source is not None for source in (section.file, section.example, recipe.drillholes))
        != 1
    ):
        raise InputError("[samples] needs either file or example; or else give [drillholes].")
    read = _reader(recipe, is_3d)
    wanted = [section.value] if isinstance(section.value, str) else section.value
    if not wanted:
        with silenced():  # they come again
            wanted = [_only_value(read([])[0], _others(recipe) if section.time else [])]
    table, repairs = read(wanted)
    return (
        table,
        repairs,
        list(dict.fromkeys(column_named(table, name, "value") for name in wanted)),
    )


def _only_value(table: xr.Dataset, taken: list[str]) -> str:
    names = [str(name) for name in table if str(name).casefold() not in map(str.casefold, taken)]
    numeric = [name for name in names if table[name].dtype.kind in "biuf"]
    textual = [name for name in names if name not in numeric and not is_label(name)]
    if len(names) != 1 and (len(numeric) != 1 or textual):
        raise InputError(
            f"Say which of {listing(names, 30)} to estimate, with ", advice("{value}.")
        )
    return (numeric or names)[0]


def _reader(recipe: Recipe, is_3d: bool) -> Callable[[list[str]], _Read]:
    """A function of the values' names, since only the columns that are used may stop the job."""
    section = recipe.samples
    options = section.arguments("read")
    storage = recipe.storage_options
    holes = recipe.drillholes

    def units(names: list[str]) -> dict[str, str] | None:
        return (
            dict.fromkeys(names, section.units) if isinstance(section.units, str) else section.units
        )

    if holes is not None:
        systems = section.given("crs", "to_crs")
        locating = {k: v for k, v in section.arguments("locate").items() if k not in systems}
        if unfit := locating | section.given("sheet"):
            raise InputError(
                f"[samples] {next(iter(unfit))} is not for drill holes. Name their columns with "
                '[drillholes] columns, and a sheet as in "book.xlsx#Assay".'
            )
        options |= {"to_crs": AUTO, **systems, **section.given("header", "encoding")}
        options |= holes.arguments("read")
        others = [*_labels(recipe), *_others(recipe), holes.by or "", str(holes.density or "")]

        def read_holes(names: list[str]) -> _Read:
            intervals, repairs = drilling_of(
                holes.collar, holes.survey, holes.tables, use=[*names, *others],
                units=units(names), storage_options=storage, **options,
            )  # fmt: skip
            return intervals, repairs if holes.snap or holes.faults not in (None, "error") else None

        return read_holes
    if section.file is None:
        example = getattr(datasets, str(section.example))().samples
        return lambda _: (long_table(example, TIME)[0] if TIME in example.dims else example, None)
    hints = Hints((section.x, section.y), section.header)
    table = open_samples(section.file, hints, section.encoding, section.sheet, storage)
    options.update({"to_crs": AUTO, **section.arguments("locate")})

    def read(names: list[str]) -> _Read:
        numbers, labels = ([], names) if recipe.categorical else (names, [])
        uses = Uses(numbers, [*labels, *_labels(recipe)], _others(recipe), is_3d=is_3d)
        return samples_of(table, uses, units=units(names), **options), None

    return read


def _labels(recipe: Recipe) -> list[str]:
    section = recipe.domains
    domain = [section.column] if section and section.column and section.threshold is None else []
    return [*domain, *(covariate.name for covariate in recipe.covariates if covariate.categorical)]


def _others(recipe: Recipe) -> list[str]:
    """The columns of errors, dates, weights, covariates, densities and grades that part domains."""
    error = recipe.samples.error
    errors = error.values() if isinstance(error, dict) else [error]
    covariates = [covariate.name for covariate in recipe.covariates]
    names = [*errors, recipe.samples.time, recipe.decluster.weights, *covariates]
    if isinstance(recipe.post.density, str):
        names.append(recipe.post.density)
    if recipe.domains and recipe.domains.threshold is not None:
        names.append(recipe.domains.column)
    return [name for name in names if name]


def _composited(
    recipe: Recipe,
    intervals: xr.Dataset,
    names: list[str],
    domains: str | Mapping[str, Mesh] | None,
) -> tuple[xr.Dataset, Compositing]:
    """Of the columns that the job uses, so that no other needs a rule for its blanks."""
    section = recipe.drillholes
    assert isinstance(section, Drillholes)

    def spelt(name: str, key: str) -> str:
        return column_named(intervals, name, f"[drillholes] {key}")

    by = spelt(section.by, "by") if section.by else domains
    weight = section.density and spelt(section.density, "density")
    if weight is None and isinstance(recipe.post.density, str):
        weight = column_named(intervals, recipe.post.density, "[post] density")
    density = density_column(intervals, weight)
    others = [by, domains, density, *_others(recipe)]
    wanted = {name.casefold() for name in (*names, *others) if isinstance(name, str)}
    used = intervals[[name for name in intervals if str(name).casefold() in wanted]]
    codes = [covariate.name for covariate in recipe.covariates if covariate.categorical]
    codes += [*([domains] if isinstance(domains, str) else []), *names * recipe.categorical]
    for name in used:
        if str(name).casefold() in map(str.casefold, codes):
            used[name] = used[name].assign_attrs(flag_values=[])

    rule = section.unassayed
    if isinstance(rule, dict):
        rule = {column: rule[key] for key in rule if (column := spelt(key, "unassayed")) in used}
    length = usual_length(used, names[0]) if section.composite is None else section.composite
    options = section.arguments("composite")
    composites = composite(used, length, by=by, unassayed=rule, density=density or False, **options)
    holes = len(set(intervals.hole.values))
    return composites, Compositing(holes, intervals.sizes["sample"], length, density)


def _domains_at(table: xr.Dataset, recipe: Recipe, boundaries: Boundaries) -> Array:
    """The name of each sample's, from whatever gives the cells' domains; "" for none."""
    if shapes := boundaries.shapes.domain_solids or boundaries.shapes.domain_polygons:
        return domains_at(shapes, table)
    assert recipe.domains is not None
    source = CellFiles(recipe, "z" in table.coords).source(recipe.domains)
    raster = source.raster(recipe.domains.variable)
    labels = xr.DataArray(read_raster(checked_raster(raster, DOMAIN), table, smooth=False))
    named = {cell_text(code): name for code, name in names_of_codes(raster).items()}
    return np.array([named.get(label, label) for label in domain_names(labels)], object)


def _is_known(values: xr.DataArray) -> xr.DataArray:
    return values != "" if values.dtype == object else values.notnull()


def _errors(recipe: Recipe, table: xr.Dataset, names: list[str]) -> dict[str, str]:
    def spelt(name: str) -> str:
        return column_named(table, name, "[samples] error")

    error = recipe.samples.error
    if isinstance(error, dict):
        error = {spelt(name): column for name, column in error.items()}
    return {name: spelt(column) for name, column in error_columns(error or None, names).items()}


def _described(recipe: Recipe, samples: xr.Dataset, names: list[str]) -> xr.Dataset:
    section = recipe.samples
    for key in ("units", "long_name"):
        texts = spelt_keys(getattr(section, key), samples, names, f"[samples] {key}")
        for name, text in texts.items():
            samples = samples.assign({name: samples[name].assign_attrs({key: text})})
    if section.example and section.length_unit:
        return with_length_unit(samples, checked_length_unit(section.length_unit))
    return samples


def spelt_keys(setting: object, table: xr.Dataset, names: list[str], option: str) -> dict[str, Any]:
    """One setting for all the values, or some by name."""
    if not isinstance(setting, Mapping):
        return dict.fromkeys(names, setting) if setting else {}
    return {column_named(table[names], name, option): value for name, value in setting.items()}


def _capped(
    recipe: Recipe, samples: xr.Dataset, names: list[str], domain: str | None
) -> tuple[xr.Dataset, pd.DataFrame | None]:
    tables = []
    for name, section in spelt_keys(recipe.capping, samples, names, "[capping]").items():
        samples, table = cap(samples, name, by=domain, **section.arguments("cap"))
        tables.append(table)
    if not tables:
        return samples, None
    return samples, pd.concat(tables, ignore_index=True).fillna({"units": ""})
