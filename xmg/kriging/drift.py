"""The terms of a drift: a constant, each numeric covariate, and each category but the first."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmg.compute import graph
from xmg.core.checks import Array
from xmg.core.errors import InputError, listing, suggest, warn
from xmg.core.labels import domain_names
from xmg.core.nodata import decoded
from xmg.core.types import Labelled
from xmg.kriging.system import singular_error
from xmg.space.axes import axis_names
from xmg.space.cell_fields import cell_field
from xmg.space.targets import Target

_AXES = ("x", "y", "z")
_MOST_CATEGORIES = 50
_FAR = 0.5  # of the sampled range, beyond either end


def drift_names(given: Any, option: str = "drift") -> list[str]:
    listed = [given] if isinstance(given, str) else given
    if not isinstance(listed, list | tuple) or not all(isinstance(name, str) for name in listed):
        raise InputError(f"{option} must be a list of names, such as ['elevation'].")
    return list(dict.fromkeys(listed))


def is_categorical(values: xr.DataArray) -> bool:
    """Text is, and so are numbers that CF's `flag_values` marks as codes."""
    return values.dtype.kind not in "biuf" or "flag_values" in values.attrs


def _codes(values: xr.DataArray, categories: Sequence[str]) -> xr.DataArray:
    """Each label's place among the categories: NaN if it is missing, and -1 if it is another."""

    def places(labels: Array) -> Array:
        codes, found = pd.factorize(labels.ravel())
        names = domain_names(xr.DataArray(found)).tolist()
        known = [categories.index(n) if n in categories else -1 if n else np.nan for n in names]
        return np.array([*known, np.nan])[codes].reshape(labels.shape)

    return xr.apply_ufunc(places, values, dask="parallelized", output_dtypes=[float])


@dataclass(frozen=True)
class Covariate:
    name: str
    categories: tuple[str, ...]  # none for a number
    low: float = 0.0
    high: float = 0.0
    centre: float = 0.0
    scale: float = 1.0

    def numbers(self, values: xr.DataArray) -> xr.DataArray:
        values = decoded(values)
        if self.categories:
            return _codes(values, self.categories)
        if values.dtype.kind not in "biuf":
            raise InputError(f"{self.name} is numbers at the samples, and text in the target.")
        return values.astype(float)

    def terms(self, numbers: Array) -> Array:
        """As (cell, term); NaN where there is no usable value."""
        if not self.categories:
            finite = np.where(np.isfinite(numbers), numbers, np.nan)
            return ((finite - self.centre) / self.scale)[:, None]
        marks = numbers[:, None] == np.arange(1, len(self.categories))
        return np.where(numbers[:, None] >= 0, marks, np.nan)

    def check_coverage(self, numbers: Array) -> None:
        if self.categories:
            if (numbers == -1).any():
                warn(
                    f"Some cells have a {self.name} that no sample has, and are NaN. "
                    f"The samples have {listing(self.categories)}. "
                    "Merge the others into these."
                )
            return
        margin = _FAR * (self.high - self.low)
        far = numbers[(numbers < self.low - margin) | (numbers > self.high + margin)]
        if far.size:
            warn(
                f"{self.name} reaches {far[np.abs(far - self.centre).argmax()]:.6g} in the target, "
                f"far outside the samples' {self.low:.6g} to {self.high:.6g}, so its effect is "
                "extrapolated. Check its units and missing-value codes, or mask those cells."
            )


@dataclass(frozen=True)
class Drift:
    covariates: tuple[Covariate, ...]

    @classmethod
    def of(cls, names: Sequence[str], values: xr.DataArray, rows: Array) -> tuple["Drift", Array]:
        """From some rows of the values' coordinates; and the terms at those rows."""
        covariates, terms = [], [np.ones((len(rows), 1))]
        for name in names:
            column = _at_samples(values, name)[rows]
            covariates.append(_covariate(name, column))
            terms.append(covariates[-1].terms(covariates[-1].numbers(column).values))
        return cls(tuple(covariates)), np.hstack(terms)

    @property
    def names(self) -> list[str]:
        return [covariate.name for covariate in self.covariates]

    def slices(self) -> dict[str, slice]:
        """Where each covariate's terms are."""
        edges = np.cumsum([1, *(max(len(each.categories) - 1, 1) for each in self.covariates)])
        return dict(zip(self.names, map(slice, edges.tolist(), edges[1:].tolist())))

    def coefficients(self, standardised: Array) -> dict[str, float]:
        """In the covariates' own units, by name."""
        found = {"constant": float(standardised[0])}
        for each, where in zip(self.covariates, self.slices().values()):
            names = [f"{each.name}={name}" for name in each.categories[1:]] or [each.name]
            found.update(zip(names, (standardised[where] / each.scale).tolist()))
            found["constant"] -= found[names[0]] * each.centre
        return found

    def on(self, source: Labelled, mask: Any = None) -> tuple["Terms", list[Any]]:
        """A job's way to the terms in a target's cells, and the arrays that it takes."""
        target = Target.of(source)
        fields, unchecked = [], []
        for each in self.covariates:
            if each.name in _AXES:
                each.check_coverage(target.bounds()[:, _AXES.index(each.name)])
                continue
            numbers = each.numbers(_in_target(source, each.name))
            field = cell_field(numbers, source, each.name)
            fields.append(field)
            if graph.is_lazy(field) or graph.is_lazy(mask):
                unchecked.append(each.name)
                continue
            wanted = field if mask is None else field[mask]
            each.check_coverage(wanted)
            if wanted.size and np.isnan(wanted).all():
                warn(f"No cell has a {each.name}, so all are NaN. Check that it covers the target.")
        return Terms(self, tuple(unchecked)), fields


@dataclass(frozen=True)
class Terms:
    drift: Drift
    unchecked: tuple[str, ...]  # the covariates whose values are first seen in the tasks

    def __call__(self, places: Array, fields: Sequence[Array]) -> Array:
        """As (cell, term), from map coordinates and the other covariates' values in those cells."""
        given = iter(fields)
        terms = [np.ones((len(places), 1))]
        for each in self.drift.covariates:
            numbers = places[:, _AXES.index(each.name)] if each.name in _AXES else next(given)
            if each.name in self.unchecked:
                each.check_coverage(numbers)
            terms.append(each.terms(numbers))
        return np.hstack(terms)

    def changes(self, offsets: Array) -> Array:
        """From a block's centre to each of its points. Only the coordinates vary within it."""
        slices = self.drift.slices().values()
        changes = np.zeros((len(offsets), max((own.stop for own in slices), default=1)))
        for each, own in zip(self.drift.covariates, slices):
            if each.name in _AXES:
                changes[:, own.start] = offsets[:, _AXES.index(each.name)] / each.scale
        return changes


def _at_samples(values: xr.DataArray, name: str) -> xr.DataArray:
    if name not in values.coords and name not in axis_names(values):
        raise InputError(
            f"The drift {name!r} is not a coordinate of the values. {suggest(name, values.coords)} "
            f"Make it one with samples.set_coords({name!r})."
        )
    target = Target.of(values)
    if name in _AXES:
        return xr.DataArray(target.points(target.everything)[:, _AXES.index(name)])
    column = np.asarray(cell_field(values[name], values, name)).ravel()
    return xr.DataArray(column, attrs=decoded(values[name]).attrs)


def has_covariate(values: xr.DataArray, name: str) -> Array:
    """For each location."""
    column = _at_samples(values, name)
    return domain_names(column) != "" if is_categorical(column) else np.isfinite(column.values)


def varies(values: xr.DataArray, name: str, rows: Array) -> bool:
    column = _at_samples(values, name).values[rows]
    return bool((column != column[0]).any())


def _covariate(name: str, column: xr.DataArray) -> Covariate:
    if is_categorical(column):
        categories = tuple(sorted(set(domain_names(column))))
        if len(categories) > _MOST_CATEGORIES:
            raise InputError(
                f"{name} has {len(categories)} categories, and a drift takes {_MOST_CATEGORIES}. "
                "Group them, or read the column as numbers."
            )
        if len(categories) > 1:
            return Covariate(name, categories)
    elif np.ptp(numbers := column.values.astype(float)) > 0:
        summary = numbers.min(), numbers.max(), numbers.mean(), numbers.std()
        return Covariate(name, (), *map(float, summary))
    raise InputError(f"{name} is the same at every sample, so it explains nothing. Leave it out.")


def _in_target(target: Labelled, name: str) -> xr.DataArray:
    present = target.variables if isinstance(target, xr.Dataset) else target.coords
    if name in present:
        return target[name]
    if isinstance(target, xr.DataArray) and target.name == name:
        return target
    raise InputError(
        f"The target has no variable {name!r}, which the drift needs in every cell. "
        f"{suggest(name, present)} Add it, as in target.assign({{{name!r}: ...}})."
    )


_COLLINEAR = 1e-10


class Trend(NamedTuple):
    coefficients: Array  # (term, column of data)
    root: Array  # (term, term): times its transpose, the coefficients' covariance

    @classmethod
    def of(cls, design: Array, data: Array, prior: Array | None = None) -> "Trend":
        """From whitened terms and data. `prior` is each coefficient's precision around 0."""
        if not (np.isfinite(design).all() and np.isfinite(data).all()):
            raise singular_error()
        information = design.T @ design
        if prior is not None:
            information += np.diag(prior)
        if is_collinear(information):
            raise InputError(
                "The terms of the drift fix one another at the samples, or outnumber them. "
                "Leave one covariate out."
            )
        root = np.linalg.inv(np.linalg.cholesky(information)).T
        return cls(root @ (root.T @ (design.T @ data)), root)


def is_collinear(information: Array) -> bool:
    size = np.sqrt(np.diag(information))
    if not size.all():
        return True
    return bool(np.linalg.eigvalsh(information / size / size[:, None])[0] < _COLLINEAR)
