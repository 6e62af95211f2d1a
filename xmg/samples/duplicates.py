"""Samples that share a location, and the one rule by which they are merged.

Only samples of one domain are duplicates. Numbers are averaged, and their error variance is that of
the mean. A mean is below a limit only if all its values are. A code is never averaged.
"""

import json
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import cKDTree

from xmg.core.checks import Array, Labelled
from xmg.core.dates import holds_dates
from xmg.core.errors import InputError, Message, advice, listing, warn
from xmg.core.labels import domain_names, is_categorical
from xmg.core.metadata import REPEATS
from xmg.core.values import as_array
from xmg.samples.censoring import flag_name, flag_names
from xmg.space.axes import axis
from xmg.space.targets import Target, given_locations, locations

# Stored samples carry these very words as their mark.
FOR_INTERVALS = (
    "These are intervals of drill holes: read them with read_drillholes, or [drillholes] in a "
    "recipe, or select one depth."
)
_FEW_CODES = 20
_WHEN = re.compile(
    r"(^|[\W_]|sampl(e|ing))(date|datetime|time|timestamp|year|month|day|season|period|campaign)"
    r"($|[\W_]|time)|date$",
    re.I,
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[/.-]\d\d?[/.-]\d{4}")


def for_depths() -> Message:
    return Message(FOR_INTERVALS, advice(" For soil profiles, name the columns of {depth}."))


def _is_date(name: object, column: xr.Variable) -> bool:
    if holds_dates(column.data) or _WHEN.search(str(name)):
        return True
    return column.dtype.kind in "OUT" and bool(column.size and _DATE.match(str(column.values[0])))


def resolution(points: Array) -> float:
    """The length below which two locations, or two distances, differ by rounding alone."""
    span = max(np.ptp(column) for column in points.T)
    return float(max(1e-10 * span, 4e-15 * np.abs(points).max(), 1e-100))


def location_labels(points: Array) -> Array:
    """For each row, the first row at the same location."""
    # Only rows that are close along one oblique line can coincide, and there are seldom any.
    tolerance = 2 * resolution(points)
    along = (points * [0.7**0.5, 0.2**0.5, 0.1**0.5]).sum(axis=1)
    order = np.argsort(along)
    result = np.arange(len(points))
    tight = np.flatnonzero(np.diff(along[order]) <= 2 * tolerance)
    if tight.size:
        rows = np.union1d(order[tight], order[tight + 1])
        unique, first, inverse = np.unique(
            points[rows] + 0.0, axis=0, return_index=True, return_inverse=True
        )
        labels = rows[first]
        near = cKDTree(unique).query_pairs(tolerance, output_type="ndarray")
        for a, b in near[np.argsort(first[near].min(axis=1))]:
            labels[a] = labels[b] = min(labels[a], labels[b])
        result[rows] = labels[inverse.ravel()]
    return result


@dataclass(frozen=True)
class Duplicates:
    first: Array  # the first row of each group that shares a location and a domain
    group: Array  # each row's

    @classmethod
    def among(cls, points: Array, domains: Array | None = None) -> "Duplicates | None":
        """None where there are none."""
        labels = location_labels(points)
        if domains is not None:
            pairs = labels + len(labels) * pd.factorize(domains)[0]
            _, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
            labels = first[inverse]
        first, group = np.unique(labels, return_inverse=True)
        return cls(first, group) if len(first) < len(labels) else None

    def refuse(self, known: Array, source: Labelled, rows: Array, origin: str) -> None:
        """Unless the rows at each location hold different variables, and so only have to be joined.

        `known` is (row, variable), and `rows` are their positions in `source`.
        """
        repeated = np.flatnonzero((self._sums(known) > 1).any(axis=1))
        if not repeated.size:
            return
        culprits = np.sort(rows[self.group == repeated[0]])
        points = given_locations(source)
        location = ", ".join(f"{value:.12g}" for value in points[culprits[0]])
        more = f" (as do rows at {repeated.size - 1} more places)" if repeated.size > 1 else ""
        raise InputError(
            f"{origin}: rows {listing(culprits + 1)} share the location ({location}){more}. ",
            self._advice(source, rows),
        )

    def _advice(self, source: Labelled, rows: Array) -> Message:
        """To average is not always right."""
        if axis(source, "x").attrs.get(REPEATS) == FOR_INTERVALS:
            return for_depths()
        if (time := self.time_among(source, rows)) is None:
            return advice("Pass {duplicates} to merge them.", duplicates="mean")
        name, example = time
        one = advice("Choose one as you read them, with {where}", where={name: example})
        every = advice("; or model them all, with {time!r}.", time=name)
        return Message(f"They differ in {name}, and a map is of one time. ", one, every)

    def time_among(self, source: Labelled, rows: Array) -> tuple[str, str] | None:
        """As `differing_time`; or what the reader saw in a column that these values have lost."""
        mark = axis(source, "x").attrs.get(REPEATS)
        if isinstance(mark, str) and mark.startswith("[") and not _dates(source):
            name, example = json.loads(mark)
            return name, example
        return self.differing_time(source, rows)

    def differing_time(self, source: Labelled, rows: Array) -> tuple[str, str] | None:
        """The name of a column of dates that tells duplicates apart, and one of its dates."""
        for name, dates in _dates(source).items():
            texts = domain_names(xr.DataArray(dates[rows]))
            if self.disagree(texts):
                return name, texts[rows.argmin()].removesuffix(" 00:00:00")
        return None

    def _sums(self, values: Array) -> Array:
        sums = np.zeros((len(self.first), *values.shape[1:]))
        np.add.at(sums, self.group, values)
        return sums

    def mean(self, values: Array, known: Array | None = None) -> Array:
        """Over the rows that are `known`; by default, those that are not NaN."""
        known = ~np.isnan(values) if known is None else known
        counts = self._sums(known)
        return self._sums(np.where(known, values, 0)) / np.where(counts > 0, counts, np.nan)

    def error_variance(self, variances: Array, known: Array) -> Array:
        """That of the `mean` of values with independent errors."""
        return self.mean(variances, known) / np.maximum(self._sums(known), 1)

    def code(self, labels: xr.DataArray, name: str | None = None) -> Array:
        """The first that is not blank. With its `name`, a disagreement brings a warning."""
        names = domain_names(labels)
        known = np.flatnonzero(names != "")
        chosen = self.first.copy()
        chosen[self.group[known[::-1]]] = known[::-1]
        if name is not None and (names[known] != names[chosen[self.group[known]]]).any():
            warn(
                f"Samples at one location differ in {name}. Codes do not average, so the first "
                "is kept. Correct the others, or remove them."
            )
        return labels.values[chosen]

    def disagree(self, labels: Array) -> bool:
        return bool((labels != labels[self.first[self.group]]).any())


def merge_rows(
    table: xr.Dataset, rule: str, origin: str, *, rows: Array | None = None,
    values: Sequence[str] = (), codes: Collection[str] = (), domain: str | None = None,
    errors: Mapping[str, str] | None = None,
) -> xr.Dataset:  # fmt: skip
    """One row a location, from these `rows` of a table. `rule` is "mean" or "error".

    `values` are the columns to estimate, if that is known, and `errors` names their columns of
    standard deviations. Text is a code, and so are the numbers that `codes` names.
    """
    rows = np.arange(table.sizes["sample"]) if rows is None else rows
    samples = table.isel(sample=rows)
    domains = None if domain is None else domain_names(samples[domain])
    duplicates = Duplicates.among(locations(samples)[0], domains)
    if duplicates is None:
        return samples
    if rule == "error":
        known = [domain_names(samples[name]) != "" for name in values] or [np.ones(len(rows))]
        duplicates.refuse(np.transpose(known), table, rows, origin)
    columns: dict[Hashable, Array] = {}
    for name, column in samples.items():
        doubtful = (
            not values and _may_be_codes(column) and duplicates.disagree(domain_names(column))
        )
        if name in codes or name == domain or is_categorical(column) or column.dtype == bool:
            noted = name in codes if values else doubtful
            columns[name] = duplicates.code(column, str(name) if noted else None)
            continue
        columns[name] = duplicates.mean(column.values.astype(float))
        if doubtful:
            warn(
                f"{origin}: {name} holds a few whole numbers, which were averaged where samples "
                "share a location. ",
                advice("If they are codes, read them with {text!r}.", text=name),
            )
    for name, error in (errors or {}).items():
        known_values = samples[name].notnull().values
        deviations = as_array(samples[error]).values
        # One that is negative stays wrong, for the fit to refuse.
        variances = np.where(deviations >= 0, deviations**2, np.nan)
        columns[error] = duplicates.error_variance(variances, known_values) ** 0.5
    merged = samples.isel(sample=duplicates.first).copy(data=columns)
    for name in samples:
        if (flag := flag_name(name)) in flag_names(samples):
            below = duplicates.mean(samples[flag].values, samples[name].notnull().values) == 1
            merged = merged.assign_coords({flag: merged[flag].variable.copy(data=below)})
    return merged


def is_whole(column: xr.DataArray) -> bool:
    return column.dtype.kind in "iuf" and not (np.nan_to_num(column.values) % 1).any()


def _may_be_codes(column: xr.DataArray) -> bool:
    most = min(_FEW_CODES, (int(column.count()) + 1) // 2)
    return is_whole(column) and len(np.unique(column.dropna("sample"))) <= most


def _dates(source: Labelled) -> dict[str, Array]:
    variables = source.variables if isinstance(source, xr.Dataset) else source.coords.variables
    dims = Target.of(source).dims
    return {
        str(name): column.values
        for name, column in variables.items()
        if column.dims == dims and len(dims) == 1 and _is_date(name, column)
    }
