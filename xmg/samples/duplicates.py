"""Rows of a table of samples that share a location."""

import re
from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from xmg.core.checks import Array
from xmg.core.errors import InputError, listing
from xmg.core.labels import cell_text
from xmg.core.names import REPEATS
from xmg.core.types import Labelled
from xmg.samples.censoring import flag_name, flag_names
from xmg.space.axes import axis
from xmg.space.targets import locations


def without_duplicates(
    samples: xr.Dataset,
    rule: str,
    place: str,
    labels: Collection[str] = (),
    rows: Array | None = None,
) -> xr.Dataset:
    """Numbers at one location are averaged. Text, and the variables in `labels`, take the first.

    `rule` is "mean" or "error". `rows` are the samples' places in their file, if some have been
    left out.
    """
    points, ndim = locations(samples)
    shared = location_labels(points)
    first, group = np.unique(shared, return_inverse=True)
    if len(first) == len(shared):
        return samples
    if rule == "error":
        rows = np.arange(len(shared)) if rows is None else rows
        problem = coincidence(points, shared, rows, ndim, advice_on_repeats(samples, shared))
        raise InputError(f"{place}: {problem}")
    merged = samples.isel(sample=first)
    for name, array in samples.data_vars.items():
        if array.dtype.kind in "biuf" and name not in labels:
            counts = np.bincount(group, array.notnull().values)
            sums = np.bincount(group, array.fillna(0).values)
            merged[name] = merged[name].copy(data=sums / np.where(counts, counts, np.nan))
    for name in samples.data_vars:
        if (flag := flag_name(name)) not in flag_names(samples):
            continue
        # A mean is below a limit only if all its values are.
        detected = ~samples[flag].values & samples[name].notnull().values
        below = (np.bincount(group, detected) == 0) & (np.bincount(group, samples[flag].values) > 0)
        merged = merged.assign_coords({flag: merged[flag].variable.copy(data=below)})
    return merged


FOR_INTERVALS = (
    "These are intervals of drill holes: read them with read_drillholes, or [drillholes] in a "
    "recipe, or select one depth."
)
MERGE = 'Pass duplicates="mean" to merge them.'

_WHEN = re.compile(
    r"(^|[\W_]|sampl(e|ing))(date|datetime|time|timestamp|year|month|day|season|period|campaign)"
    r"($|[\W_]|time)|date$",
    re.I,
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[/.-]\d\d?[/.-]\d{4}")


def _dates(source: Labelled) -> dict[Hashable, Array]:
    variables = source.variables if isinstance(source, xr.Dataset) else source.coords.variables
    rows = axis(source, "x").dims
    return {n: own.values for n, own in variables.items() if own.dims == rows and _is_date(n, own)}


def may_repeat(source: Labelled) -> bool:
    """Whether the advice could be other than to merge."""
    return REPEATS in axis(source, "x").attrs or bool(_dates(source))


def advice_on_repeats(source: Labelled, first: Array) -> str:
    """`first` is, for each row, the first at its location."""
    dated = _dates(source)
    for name, values in dated.items():
        if len(values) != len(first):
            continue
        plain = values.astype("M8[s]").astype(str) if values.dtype.kind == "M" else values
        texts = np.array(list(map(cell_text, plain.tolist())), object)
        if (texts != texts[first]).any():
            example = texts[0].removesuffix("T00:00:00").removesuffix(" 00:00:00")
            return (
                f"They differ in {name}, and a map is of one time. Choose one, as with "
                f"where={{{name!r}: {example!r}}} in read_samples."
            )
    marked = axis(source, "x").attrs.get(REPEATS, MERGE)
    return MERGE if dated and marked != FOR_INTERVALS else marked


def _is_date(name: object, column: xr.Variable) -> bool:
    if column.dtype.kind == "M" or _WHEN.search(str(name)):
        return True
    return column.dtype.kind in "OUT" and bool(column.size and _DATE.match(str(column.values[0])))


def resolution(points: Array) -> float:
    """The length below which two locations, or two distances, differ by rounding alone."""
    span = max(np.ptp(column) for column in points.T)
    return float(max(1e-10 * span, 4e-15 * np.abs(points).max(), 1e-100))


def location_labels(points: Array) -> Array:
    """For each row, the first row at the same location."""
    # Only rows that are close along one oblique line can coincide, and there are seldom any.
    reach = 2 * resolution(points)
    along = (points * [0.7**0.5, 0.2**0.5, 0.1**0.5]).sum(axis=1)
    order = np.argsort(along)
    result = np.arange(len(points))
    tight = np.flatnonzero(np.diff(along[order]) <= 2 * reach)
    if tight.size:
        rows = np.union1d(order[tight], order[tight + 1])
        unique, first, inverse = np.unique(
            points[rows] + 0.0, axis=0, return_index=True, return_inverse=True
        )
        labels = rows[first]
        near = cKDTree(unique).query_pairs(reach, output_type="ndarray")
        for a, b in near[np.argsort(first[near].min(axis=1))]:
            labels[a] = labels[b] = min(labels[a], labels[b])
        result[rows] = labels[inverse.ravel()]
    return result


def coincidence(points: Array, labels: Array, rows: Array, ndim: int, remedy: str) -> str:
    """Say which rows share a location; empty if none do."""
    shared = np.flatnonzero(np.bincount(labels) > 1)
    if not shared.size:
        return ""
    place = ", ".join(f"{value:.12g}" for value in points[shared[0], :ndim])
    more = f" (as do rows at {shared.size - 1} more places)" if shared.size > 1 else ""
    return (
        f"rows {listing(np.sort(rows[labels == shared[0]]) + 1)} share the location ({place})"
        f"{more}. {remedy}"
    )
