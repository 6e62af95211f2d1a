"""Samples as plain arrays, in an order that does not depend on the user's."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import Array, choice
from xmg.core.errors import InputError, listing, warn
from xmg.core.names import VARIABLE
from xmg.core.values import as_array, names_of
from xmg.samples.censoring import limits_of
from xmg.samples.duplicates import (
    MERGE,
    advice_on_repeats,
    coincidence,
    location_labels,
    may_repeat,
)
from xmg.samples.score_marks import mark_of
from xmg.space.targets import Target


def canonical_order(points: Array) -> Array:
    return np.lexsort(points.T)


def codes_of(labels: xr.DataArray, rows: Array) -> Array:
    """A number from 0 for each different label among some rows."""
    return np.unique(labels.values.astype(str).ravel()[rows], return_inverse=True)[1]


def rows_of(array: xr.DataArray, target: Target) -> Array:
    """As (location, variable)."""
    matrix = np.asarray(array.transpose(*target.dims, ...), float)
    return matrix.reshape(math.prod(target.shape), -1)


def _part(array: Array | None, index: Any) -> Array | None:
    return None if array is None else array[index]


def _sums(array: Array, group: Array) -> Array:
    sums = np.zeros((group.max() + 1, *array.shape[1:]))
    np.add.at(sums, group, array)
    return sums


@dataclass(frozen=True)
class SampleSet:
    points: Array  # (n, 3)
    values: Array  # (n, variables), NaN where missing
    rows: Array  # positions in the user's array
    holes: Array | None  # integer codes
    ndim: int
    names: tuple[str, ...] | None
    several: bool  # whether the user's array has a `variable` dimension
    label: str
    scores: str | None
    units: str | None
    limits: Array | None = None  # (n, variables, 2) around true values; NaN for an exact one
    errors: Array | None = None  # (n, variables), the variances of measurement
    design: Array | None = None  # (n, terms) of a drift
    advice: str = MERGE  # where rows share a location

    @classmethod
    def of(cls, values: Any, *, report: bool = False) -> "SampleSet":
        """The rows that have any value. `report` warns of the ones left out."""
        array = as_array(values)
        target = Target.in_lengths(array)
        spare = [dim for dim in array.dims if dim not in (*target.dims, VARIABLE)]
        array = array.squeeze([dim for dim in spare if array.sizes[dim] == 1])
        if set(array.dims) - {VARIABLE} != set(target.dims):
            raise InputError(
                f"The values have dimensions {array.dims}. "
                "Select one value a location and variable."
            )
        points = target.points(target.everything)
        matrix = rows_of(array, target)
        names = names_of(array)
        label = listing(names) if names else str(array.name or "the values")
        if np.isinf(matrix).any():
            row = np.flatnonzero(np.isinf(matrix).any(axis=1))[0] + 1
            raise InputError(f"{label}: row {row} is infinite. Correct it, or set it to NaN.")
        empty = np.flatnonzero(np.isnan(matrix).all(axis=0))
        if empty.size:
            name = names[empty[0]] if names else label
            raise InputError(f"{name} has no values: every row is missing. Check the column.")
        rows = np.flatnonzero(~np.isnan(matrix).all(axis=1))
        if report and len(rows) < len(points):
            warn(
                f"{label}: "
                f"dropped {len(points) - len(rows)} of {len(points)} samples with no value. "
                "Fill them in if they were measured."
            )
        rows = rows[canonical_order(points[rows])]
        holes = None
        if "hole" in array.coords and array["hole"].dims == target.dims:
            holes = codes_of(array["hole"], rows)
        limits = None
        if (pair := limits_of(array)) is not None:
            limits = np.stack([rows_of(each, target)[rows] for each in pair], axis=-1)
        advice = MERGE
        if may_repeat(array):
            advice = advice_on_repeats(array, location_labels(points))
        attrs = array.attrs
        several = VARIABLE in array.dims
        return cls(
            points[rows], matrix[rows], rows, holes, target.ndim, names, several, label,
            mark_of(array, matrix), attrs.get("units"), limits, advice=advice,
        )  # fmt: skip

    def _identity(self) -> Any:
        return self.points, self.values, self.holes, self.limits, self.errors, self.design

    @property
    def count(self) -> int:
        """The number of variables."""
        return self.values.shape[1]

    @property
    def centre(self) -> Array:
        """Taken from all coordinates before use, so that large ones lose no precision."""
        return np.array([(column.min() + column.max()) / 2 for column in self.points.T])

    def take(self, index: Any) -> "SampleSet":
        by_row = ("points", "values", "rows", "holes", "limits", "errors", "design")
        parts: dict[str, Any] = {name: _part(getattr(self, name), index) for name in by_row}
        return replace(self, **parts)

    def columns(self, index: list[int]) -> "SampleSet":
        """Some of the variables, without the rows that have none of them."""
        chosen = replace(
            self,
            values=self.values[:, index],
            names=self.names and tuple(self.names[i] for i in index),
            limits=_part(self.limits, np.s_[:, index]),
            errors=_part(self.errors, np.s_[:, index]),
        )
        return chosen.take(~np.isnan(chosen.values).all(axis=1))

    @property
    def uncertain(self) -> Array:
        """Which values have an error, or are known only by their limits."""
        uncertain = np.zeros(self.values.shape, bool)
        if self.limits is not None:
            uncertain |= ~np.isnan(self.limits[..., 0])
        if self.errors is not None:
            uncertain |= self.errors > 0
        return uncertain & ~np.isnan(self.values)

    def distinct(self, duplicates: str = "error") -> "SampleSet":
        """One row a location. Rows that hold different variables join without complaint."""
        choice(duplicates, "duplicates", ("error", "mean"))
        labels = location_labels(self.points)
        first, group = np.unique(labels, return_inverse=True)
        if len(first) == len(labels):
            return self
        known = ~np.isnan(self.values)
        if duplicates == "error":
            for column in known.T:
                problem = coincidence(
                    self.points, labels[column], self.rows[column], self.ndim, self.advice
                )
                if problem:
                    raise InputError(f"{self.label}: {problem}")
        return self._merged(first, group)

    def _merged(self, first: Array, group: Array) -> "SampleSet":
        """Each group's mean. It has limits only if all of its values have."""
        known = ~np.isnan(self.values)
        counts = _sums(known, group)
        counts[counts == 0] = np.nan
        merged = {"values": _sums(np.where(known, self.values, 0), group) / counts}
        if self.limits is not None:
            limits = np.where(known[..., None], self.limits, 0)
            merged["limits"] = _sums(limits, group) / counts[..., None]
        if self.errors is not None:
            merged["errors"] = _sums(np.where(known, self.errors, 0), group) / counts**2
        if self.design is not None:
            merged["design"] = _sums(self.design, group) / np.bincount(group)[:, None]
        return replace(self.take(first), **merged)  # type: ignore[arg-type]

    def check_coverage(self, target: Target) -> None:
        """Refuse a target that the samples cannot inform."""
        if target.ndim != self.ndim:
            remedy = "Give the target a z axis" if self.ndim == 3 else "Drop the target's z axis"
            raise InputError(
                f"The samples are {self.ndim}D and the target is {target.ndim}D. {remedy}, "
                "or read the samples again with z= set to match."
            )
        low, high = target.bounds()
        least = self.points.min(axis=0)
        most = self.points.max(axis=0)
        gap = np.maximum(low - most, least - high)
        # A few points may well lie beside the samples; a whole grid beside them is a mistake.
        slack = np.maximum(most - least, high - low) * (0.02 if len(target.shape) > 1 else 2)
        if len(self.points) > 2 and (gap > np.maximum(slack, 1e-3 * slack.max())).any():
            spans = [
                ", ".join(f"{n} {a:.8g} to {b:.8g}" for n, a, b in zip("xyz"[: self.ndim], *ends))
                for ends in ((low, high), (least, most))
            ]
            warn(
                f"The target ({spans[0]}) misses the samples ({spans[1]}) entirely. "
                "Check that both use the same units, and that x and y are not swapped."
            )


def per_sample(array: xr.DataArray, rows: Array, values: Array) -> xr.DataArray:
    """One number for each of the user's rows; NaN in the rows that were left out."""
    target = Target.of(array)
    full = np.full(target.shape, np.nan)
    full.flat[rows] = values
    return xr.DataArray(full, target.coords(array, scalars=True), target.dims)
