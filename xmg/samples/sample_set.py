"""The sample set: all that is known of the samples, as plain arrays.

It is resolved once, at the door. Its rows are in an order that does not depend on the user's.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from xmg.core.checks import Array, Labelled, choice
from xmg.core.errors import InputError, advice, listing, suggest, warn
from xmg.core.labels import code_order, domain_names, is_categorical
from xmg.core.metadata import VARIABLE
from xmg.core.quantities import Quantity, quantities_of
from xmg.core.values import as_array, decoded, names_of
from xmg.samples.censoring import limits_of
from xmg.samples.duplicates import Duplicates
from xmg.samples.score_marks import mark_of
from xmg.space.axes import AXES, axis_names
from xmg.space.cell_fields import cell_field
from xmg.space.targets import Target, locations


def canonical_order(points: Array) -> Array:
    return np.lexsort(points.T)


def codes_of(labels: xr.DataArray, rows: Array) -> Array:
    """A number from 0 for each different label among some rows."""
    values = labels.values.ravel()[rows]
    if values.dtype.kind not in "iu":
        return np.unique(values.astype(str), return_inverse=True)[1]
    distinct, index = np.unique(values, return_inverse=True)  # which are quicker to spell out
    return np.unique(distinct.astype(str), return_inverse=True)[1][index]


def rows_of(array: xr.DataArray, target: Target) -> Array:
    """As (location, variable)."""
    matrix = np.asarray(array.transpose(*target.dims, ...), float)
    return matrix.reshape(math.prod(target.shape), -1)


_BY_ROW = (
    "points", "values", "rows", "holes", "limits", "errors", "design", "weights", "domains",
    "borrowed",
)  # fmt: skip
BORROWED = "xmg_borrowed"  # a coordinate: True for a sample from across a soft contact


def true_coordinate(axis: str) -> str:
    """The name under which flattened samples keep it."""
    return f"xmg_true_{axis}"


@dataclass(frozen=True)
class SampleSet:
    source: Labelled  # as the user gave it
    points: Array  # (n, 3)
    values: Array  # (n, variables), NaN where missing
    rows: Array  # positions in the user's array
    holes: Array | None  # integer codes
    ndim: int
    names: tuple[str, ...] | None
    several: bool  # whether the user's array has a `variable` dimension
    label: str
    scores: str | None
    quantities: tuple[Quantity, ...]
    on_globe: bool  # whether the points are Earth-centred, though `ndim` is 2
    limits: Array | None = None  # (n, variables, 2) around true values; NaN for an exact one
    errors: Array | None = None  # (n, variables), the variances of measurement
    covariates: Mapping[str, xr.DataArray] = field(default_factory=dict)  # numbers, or codes
    design: Array | None = None  # (n, terms) of a drift in those
    precisions: Array | None = None  # (variables, terms), of its coefficients' prior around 0
    weights: Array | None = None
    domains: Array | None = None  # each one's name; "" for none
    borrowed: Array | None = None  # those that have no say in a drift

    @classmethod
    def of(cls, values: Labelled, *, report: bool = False) -> "SampleSet":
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
                f"{label}: dropped {len(points) - len(rows)} of {len(points)} samples with no "
                "value. Fill them in if they were measured."
            )
        rows = rows[canonical_order(points[rows])]
        holes = None
        if "hole" in array.coords and array["hole"].dims == target.dims:
            holes = codes_of(array["hole"], rows)
        limits = None
        if (pair := limits_of(array)) is not None:
            limits = np.stack([rows_of(limit, target)[rows] for limit in pair], axis=-1)
        several = VARIABLE in array.dims
        borrowed = array[BORROWED].values[rows] if BORROWED in array.coords else None
        return cls(
            array, points[rows], matrix[rows], rows, holes, target.ndim, names, several, label,
            mark_of(array, matrix), tuple(quantities_of(array)), target.globe is not None, limits,
            borrowed=borrowed,
        )  # fmt: skip

    def _identity(self) -> object:
        return (
            self.points,
            self.values,
            self.holes,
            self.limits,
            self.errors,
            self.design,
            self.precisions,
            self.borrowed,
        )

    @property
    def count(self) -> int:
        """The number of variables."""
        return self.values.shape[1]

    @property
    def centre(self) -> Array:
        """Taken from all coordinates before use, so that large ones lose no precision."""
        return np.array([(column.min() + column.max()) / 2 for column in self.points.T])

    def take(self, index: Array) -> "SampleSet":
        arrays = {
            name: array[index] for name in _BY_ROW if (array := getattr(self, name)) is not None
        }
        covariates = {name: column[index] for name, column in self.covariates.items()}
        return replace(self, **arrays, covariates=covariates)

    def with_covariates(self, columns: Mapping[str, xr.DataArray]) -> "SampleSet":
        """Each has a value for every row of the source. Rows that lack one go, with a warning."""
        if not columns:
            return self
        covariates = {name: column[self.rows] for name, column in columns.items()}
        present = {name: ~self.lack(column) for name, column in columns.items()}
        usable = np.logical_and.reduce(list(present.values()))
        lacking = listing(name for name, known in present.items() if not known.all())
        if not usable.any():
            raise InputError(
                f"No sample has a value of {lacking}. Check the column, or that its raster "
                "covers them."
            )
        if not usable.all():
            warn(
                f"{(~usable).sum()} of {len(usable)} samples have no {lacking}, and are left out: "
                f"row {listing(np.sort(self.rows[~usable]) + 1, 5)}. Fill it in to use them."
            )
        return replace(self, covariates=covariates).take(usable)

    def lack(self, covariate: xr.DataArray) -> Array:
        """Which of them have no value of it. It has an entry for every row of the source."""
        column = covariate[self.rows]
        return domain_names(column) == "" if is_categorical(column) else ~np.isfinite(column.values)

    def merged(self, rule: str = "error") -> "SampleSet":
        """One row a location in each domain. `rule` is "mean" or "error"."""
        choice(rule, "duplicates", ("error", "mean"))
        duplicates = Duplicates.among(self.points, self.domains)
        if duplicates is None:
            return self
        known = ~np.isnan(self.values)
        if rule == "error":
            duplicates.refuse(known, self.source, self.rows, self.label)
        first = self.take(duplicates.first)
        covariates = {}
        for name, column in self.covariates.items():
            is_code = is_categorical(column)
            data = duplicates.code(column, name) if is_code else duplicates.mean(column.values)
            covariates[name] = first.covariates[name].copy(data=data)
        return replace(
            first,
            values=duplicates.mean(self.values),
            limits=None if self.limits is None else duplicates.mean(self.limits, known[..., None]),
            errors=None if self.errors is None else duplicates.error_variance(self.errors, known),
            weights=None if self.weights is None else duplicates.mean(self.weights),
            covariates=covariates,
        )

    @property
    def domain_names(self) -> list[str | None]:
        if self.domains is None:
            return [None]
        names: list[str] = sorted(set(self.domains) - {""}, key=code_order)
        return [*names]

    def by_domain(self, order: Sequence[str] = ()) -> dict[str | None, "SampleSet"]:
        """Those in `order` first, and the others by code or name. Without domains, under None."""
        if self.domains is None:
            return {None: self}
        sampled = set(self.domains) - {""}
        if not sampled:
            raise InputError("No sample with a value has a domain. Check the domain's column.")
        if blank := int((self.domains == "").sum()):
            warn(f"{blank} samples have no domain, and are left out. Give them one to use them.")
        names = dict.fromkeys([*order, *sorted(sampled, key=code_order)])
        return {name: self.take(self.domains == name) for name in names if name in sampled}

    def in_source_order(self, array: Array) -> Array:
        return array[np.argsort(self.rows)]

    def columns(self, index: list[int]) -> "SampleSet":
        """Some of the variables, without the rows that have none of them."""
        chosen = replace(
            self,
            values=self.values[:, index],
            names=self.names and tuple(self.names[i] for i in index),
            quantities=tuple(self.quantities[i] for i in index),
            limits=None if self.limits is None else self.limits[:, index],
            errors=None if self.errors is None else self.errors[:, index],
            precisions=None if self.precisions is None else self.precisions[index],
        )
        return chosen.take(np.flatnonzero(~np.isnan(chosen.values).all(axis=1)))

    @property
    def uncertain(self) -> Array:
        """Which values have an error, or are known only by their limits."""
        uncertain = np.zeros(self.values.shape, bool)
        if self.limits is not None:
            uncertain |= ~np.isnan(self.limits[..., 0])
        if self.errors is not None:
            uncertain |= self.errors > 0
        return uncertain & ~np.isnan(self.values)

    def check_dimension(self, target: Target) -> None:
        if target.ndim != self.ndim:
            remedy = "Give the target a z axis" if self.ndim == 3 else "Drop the target's z axis"
            raise InputError(
                f"The samples are {self.ndim}D and the target is {target.ndim}D. {remedy}, or "
                "read the samples again with ",
                advice("{z} set to match."),
            )

    def check_coverage(self, target: Target, block: Sequence[float] = ()) -> None:
        """Refuse a target that the samples cannot inform. `block` is the size of its blocks."""
        self.check_dimension(target)
        low, high = target.bounds()
        least = self.points.min(axis=0)
        most = self.points.max(axis=0)
        gap = np.maximum(low - most, least - high) - np.pad(block, (0, 3 - len(block))) / 2
        # A few points may well lie beside the samples; a whole grid beside them is a mistake.
        slack = np.maximum(most - least, high - low) * (0.02 if len(target.shape) > 1 else 2)
        if self.on_globe:  # where all three axes are alike
            slack[:] = slack.max()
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


def covariate_at_samples(values: Labelled, name: str) -> xr.DataArray:
    """One of their coordinates, as a plain row."""
    if name not in values.coords and name not in axis_names(values):
        raise InputError(
            f"The drift {name!r} is not a coordinate of the values. {suggest(name, values.coords)} "
            f"Make it one with samples.set_coords({name!r})."
        )
    if name in AXES and true_coordinate(name) in values.coords:
        return xr.DataArray(values[true_coordinate(name)].values)
    if name in AXES:
        return xr.DataArray(locations(values)[0][:, AXES.index(name)])
    covariate = decoded(values[name])
    if set(values.dims) - {VARIABLE} == set(covariate.dims) and covariate.ndim == 1:
        return xr.DataArray(covariate.values, attrs=covariate.attrs)
    column = np.asarray(cell_field(covariate, values, name)).ravel()
    return xr.DataArray(column, attrs=covariate.attrs)
