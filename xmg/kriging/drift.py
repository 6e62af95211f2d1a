"""The terms of a drift: a constant, each numeric covariate, and each category but the first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.compute import graph
from xmg.core.checks import Array
from xmg.core.errors import InputError, listing, warn
from xmg.core.labels import domain_names, is_categorical
from xmg.core.quantities import Quantity, in_units_of
from xmg.core.values import decoded
from xmg.kriging.system import singular_error
from xmg.samples.sample_set import SampleSet
from xmg.space.axes import AXES
from xmg.space.cell_fields import cell_field, variable_of

_MOST_CATEGORIES = 50
_FAR = 0.5  # of the sampled range, beyond either end


def drift_names(drift: object, option: str = "drift") -> list[str]:
    listed = [drift] if isinstance(drift, str) else drift
    if not isinstance(listed, list | tuple) or not all(isinstance(name, str) for name in listed):
        raise InputError(f"{option} must be a list of names, such as ['elevation'].")
    return list(dict.fromkeys(listed))


def _codes(values: xr.DataArray, categories: Sequence[str]) -> xr.DataArray:
    """Each label's place among the categories: NaN if it is missing, and -1 if it is another."""

    def places(labels: Array) -> Array:
        codes, distinct = pd.factorize(labels.ravel())
        names = domain_names(xr.DataArray(distinct)).tolist()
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
    units: str | None = None

    def numbers(self, values: xr.DataArray) -> xr.DataArray:
        values = decoded(values)
        if self.categories:
            return _codes(values, self.categories)
        if values.dtype.kind not in "biuf":
            raise InputError(f"{self.name} is numbers at the samples, and text in the target.")
        return in_units_of(values.astype(float).rename(self.name), [Quantity(units=self.units)])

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
                    f"Some cells have a {self.name} that no sample has, and are NaN. The samples "
                    f"have {listing(self.categories)}. Merge the others into these."
                )
            return
        margin = _FAR * (self.high - self.low)
        outside = numbers[(numbers < self.low - margin) | (numbers > self.high + margin)]
        if outside.size:
            warn(
                f"{self.name} reaches {outside[np.abs(outside - self.centre).argmax()]:.6g} in "
                "the target, "
                f"far outside the samples' {self.low:.6g} to {self.high:.6g}, so its effect is "
                "extrapolated. Check its units and missing-value codes, or mask those cells."
            )


@dataclass(frozen=True)
class Drift:
    covariates: tuple[Covariate, ...]

    @classmethod
    def of(cls, samples: SampleSet) -> tuple["Drift", Array]:
        """In the samples' covariates; and its terms at the samples."""
        covariates, terms = [], [np.ones((len(samples.rows), 1))]
        for name, column in samples.covariates.items():
            covariate = _covariate(name, column)
            covariates.append(covariate)
            terms.append(covariate.terms(covariate.numbers(column).values))
        return cls(tuple(covariates)), np.hstack(terms)

    @property
    def names(self) -> list[str]:
        return [covariate.name for covariate in self.covariates]

    def slices(self) -> dict[str, slice]:
        """Where each covariate's terms are."""
        widths = [1, *(max(len(covariate.categories) - 1, 1) for covariate in self.covariates)]
        edges = np.cumsum(widths)
        return dict(zip(self.names, map(slice, edges.tolist(), edges[1:].tolist())))

    def coefficients(self, standardised: Array) -> dict[str, float]:
        """In the covariates' own units, by name."""
        by_name = {"constant": float(standardised[0])}
        for covariate, where in zip(self.covariates, self.slices().values()):
            indicators = [f"{covariate.name}={name}" for name in covariate.categories[1:]]
            names = indicators or [covariate.name]
            by_name.update(zip(names, (standardised[where] / covariate.scale).tolist()))
            by_name["constant"] -= by_name[names[0]] * covariate.centre
        return by_name


@dataclass(frozen=True)
class Terms:
    """A job's way from the covariates in some cells to the terms of one domain's drift."""

    drift: Drift
    fields: tuple[Covariate, ...]  # that the job is given, with the categories of all the domains
    unchecked: tuple[str, ...]  # the covariates whose values are first seen in the tasks

    def numbers(self, covariate: Covariate, fields: Sequence[Array]) -> Array:
        position = [shared.name for shared in self.fields].index(covariate.name)
        values, categories = fields[position], self.fields[position].categories
        if categories == covariate.categories:
            return values
        known = covariate.categories
        positions = [*(known.index(name) if name in known else -1 for name in categories), -1]
        recoded = np.array(positions)
        return np.where(np.isnan(values), np.nan, recoded[np.nan_to_num(values).astype(int)])

    def __call__(self, locations: Array, fields: Sequence[Array]) -> Array:
        """As (cell, term), from map coordinates and the other covariates' values in those cells."""
        terms = [np.ones((len(locations), 1))]
        for covariate in self.drift.covariates:
            if covariate.name in AXES:
                numbers = locations[:, AXES.index(covariate.name)]
            else:
                numbers = self.numbers(covariate, fields)
            if covariate.name in self.unchecked:
                covariate.check_coverage(numbers)
            terms.append(covariate.terms(numbers))
        return np.hstack(terms)

    def changes(self, offsets: Array) -> Array:
        """From a block's centre to each of its points. Only the coordinates vary within it."""
        slices = self.drift.slices().values()
        changes = np.zeros((len(offsets), max((columns.stop for columns in slices), default=1)))
        for covariate, columns in zip(self.drift.covariates, slices):
            if covariate.name in AXES:
                changes[:, columns.start] = offsets[:, AXES.index(covariate.name)] / covariate.scale
        return changes


def drift_terms(
    drifts: Mapping[str | None, Drift | None], blocks: BlockModel
) -> tuple[dict[str | None, Terms], list[graph.AnyArray]]:
    """For each domain that has a drift; and the covariates' fields, each read once for them all."""
    shared: dict[str, Covariate] = {}
    for covariate in (
        covariate for drift in drifts.values() if drift for covariate in drift.covariates
    ):
        if covariate.name in AXES:
            covariate.check_coverage(blocks.target.bounds()[:, AXES.index(covariate.name)])
            continue
        categories = {*covariate.categories, *shared.get(covariate.name, covariate).categories}
        shared[covariate.name] = Covariate(
            covariate.name, tuple(sorted(categories)), units=covariate.units
        )
    fields = {}
    for name, covariate in shared.items():
        values = variable_of(blocks.source, name, ", which the drift needs in every cell")
        fields[name] = cell_field(covariate.numbers(values), blocks.source, name)
    cells = blocks.cells_by_domain() if fields else {}
    unchecked = tuple(name for name in fields if cells is None or graph.is_lazy(fields[name]))
    terms = {
        domain: Terms(drift, tuple(shared.values()), unchecked)
        for domain, drift in drifts.items()
        if drift is not None
    }
    in_memory = [np.empty(0) if name in unchecked else fields[name].ravel() for name in fields]
    for domain, index in (cells or {}).items():
        if domain in terms:
            _check_cells(
                terms[domain],
                [field if index is None or not field.size else field[index] for field in in_memory],
            )
    return terms, list(fields.values())


def _check_cells(terms: Terms, fields: Sequence[Array]) -> None:
    for covariate in terms.drift.covariates:
        if covariate.name not in (*AXES, *terms.unchecked):
            numbers = terms.numbers(covariate, fields)
            covariate.check_coverage(numbers)
            if np.isnan(numbers).all():
                warn(
                    f"No cell has a {covariate.name}, so all are NaN. Check that it covers the "
                    "target."
                )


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
        low, high, centre, scale = map(float, summary)
        return Covariate(name, (), low, high, centre, scale, column.attrs.get("units"))
    raise InputError(f"{name} is the same at every sample, so it explains nothing. Leave it out.")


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
