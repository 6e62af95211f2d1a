"""A drift: a constant and its covariates' terms, at samples and in cells, and their
coefficients.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from xmg.blockmodel.block_model import BlockModel
from xmg.compute import graph
from xmg.core.checks import Array
from xmg.core.errors import InputError, warn
from xmg.kriging.covariate_terms import CONSTANT, LINE, Covariate, PriorSd
from xmg.kriging.system import singular_error
from xmg.samples.sample_set import SampleSet
from xmg.space.axes import AXES
from xmg.space.cell_fields import cell_field, has_variable, variable_of

NO_EFFECT = 1e-9  # the standard deviation that stands for 0 in a prior


def drift_names(drift: object, option: str = "drift") -> list[str]:
    listed = [drift] if isinstance(drift, str) else drift
    if not isinstance(listed, list | tuple) or not all(isinstance(name, str) for name in listed):
        raise InputError(f"{option} must be a list of names, such as ['elevation'].")
    return list(dict.fromkeys(listed))


@dataclass(frozen=True)
class Shrinkage:
    """The prior that draws a drift's coefficients towards 0."""

    priors: tuple[Mapping[str, PriorSd], ...]  # for each variable, by covariate
    optional: tuple[str, ...] = ()  # the covariates that a cell may lack, for their slight effect

    def of_variable(self, index: int) -> "Shrinkage":
        return replace(self, priors=(self.priors[index],))

    def has_curve(self, name: str) -> bool:
        return any(priors[name].curve for priors in self.priors)


@dataclass(frozen=True)
class Drift:
    covariates: tuple[Covariate, ...]
    optional: tuple[str, ...] = ()
    # From the other covariates' terms to what can be expected of the optional ones'.
    regression: Array | None = field(default=None, compare=False)

    @classmethod
    def of(cls, samples: SampleSet, shrinkage: Shrinkage | None = None) -> tuple["Drift", Array]:
        """In the samples' covariates; and its terms at the samples."""
        covariates, terms = [], [np.ones((len(samples.rows), 1))]
        own = slice(None) if samples.borrowed is None else ~samples.borrowed
        for name, column in samples.covariates.items():
            covariate = Covariate.of(name, column[own])
            numbers = covariate.numbers(column).values
            if shrinkage is not None:
                covariate = covariate.with_prior(numbers[own], shrinkage.has_curve(name))
            covariates.append(covariate)
            terms.append(covariate.terms(numbers))
        design = np.hstack(terms)
        drift = cls(tuple(covariates), shrinkage.optional if shrinkage else ())
        if drift.optional:
            drift = replace(drift, regression=drift._regression(design[own]))
        return drift, design

    def at_samples(self, samples: SampleSet) -> Array:
        """Its terms at other samples than its own, which have its covariates."""
        columns = ((one, samples.covariates[one.name]) for one in self.covariates)
        terms = (covariate.terms(covariate.numbers(column).values) for covariate, column in columns)
        return np.hstack([np.ones((len(samples.rows), 1)), *terms])

    @property
    def names(self) -> list[str]:
        return [covariate.name for covariate in self.covariates]

    @property
    def kinds(self) -> Array:
        """Of all its terms."""
        return np.concatenate([[CONSTANT], *(covariate.kinds for covariate in self.covariates)])

    def slices(self) -> dict[str, slice]:
        """Where each covariate's terms are."""
        edges = np.cumsum([1, *(len(covariate.kinds) for covariate in self.covariates)])
        return dict(zip(self.names, map(slice, edges.tolist(), edges[1:].tolist())))

    def precisions(self, priors: Mapping[str, PriorSd]) -> Array:
        """Of each coefficient's prior. The constant's is 0."""
        kinds = self.kinds
        sd = np.full(len(kinds), np.inf)
        for name, columns in self.slices().items():
            sd[columns] = priors[name].of_terms(kinds[columns])
        return np.maximum(sd, NO_EFFECT) ** -2.0

    def coefficients(self, standardised: Array) -> dict[str, float]:
        """In the covariates' own units, by name: those of the lines, without any curves."""
        by_name = {"constant": float(standardised[0])}
        for covariate, columns in zip(self.covariates, self.slices().values()):
            by_name.update(covariate.slopes(standardised[columns]))
            is_line = np.equal(covariate.kinds, LINE)
            at_origin = covariate.terms(np.zeros(1))[0]  # or in the first category
            by_name["constant"] += float(at_origin[is_line] @ standardised[columns][is_line])
        return by_name

    def completed(self, terms: Array) -> Array:
        """With what can be expected of each optional covariate, in the cells that lack it."""
        if self.regression is None or not np.isnan(terms).any():
            return terms
        optional = self._optional_terms
        expected = terms[:, ~optional] @ self.regression
        completed = terms.copy()
        completed[:, optional] = np.where(
            np.isnan(terms[:, optional]), expected, terms[:, optional]
        )
        return completed

    @property
    def _optional_terms(self) -> Array:
        optional = np.zeros(len(self.kinds), bool)
        for name in self.optional:
            optional[self.slices()[name]] = True
        return optional

    def _regression(self, design: Array) -> Array:
        """By ridge regression. An unsampled term gets the spread that this leaves unexplained."""
        optional, kinds = self._optional_terms, self.kinds
        others = design[:, ~optional]
        ridge = np.eye(others.shape[1])
        regression = np.linalg.solve(others.T @ others + ridge, others.T @ design)
        unexplained = (design - others @ regression).var(axis=0) * (kinds == LINE)
        for name in self.optional:
            columns = self.slices()[name]
            regression[0, columns.stop - 1] = np.sqrt(unexplained[columns].sum())
        return regression[:, optional]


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
                self.check(covariate, numbers)
            terms.append(covariate.terms(numbers))
        return self.drift.completed(np.hstack(terms))

    def check(self, covariate: Covariate, numbers: Array) -> None:
        if not (covariate.categories and covariate.name in self.drift.optional):
            covariate.check_coverage(numbers)

    def at_points(self, terms: Array, centres: Array, offsets: Array | None) -> Array:
        """As (cell, point, term), from those of the centres. Only coordinates vary in a block."""
        if offsets is None:
            return terms[:, None]
        by_point = terms[:, None].repeat(offsets.shape[1], axis=1)
        for covariate, columns in zip(self.drift.covariates, self.drift.slices().values()):
            if covariate.name in AXES:
                axis = AXES.index(covariate.name)
                along = centres[:, None, axis] + offsets[..., axis]
                by_point[..., columns] = covariate.terms(along.ravel()).reshape(*along.shape, -1)
        return by_point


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
    needed = {
        name
        for drift in drifts.values()
        if drift
        for name in drift.names
        if name not in drift.optional
    }
    for name, covariate in shared.items():
        if name not in needed and not has_variable(blocks.source, name):
            fields[name] = np.broadcast_to(np.nan, blocks.target.shape)
            continue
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
                [flat if index is None or not flat.size else flat[index] for flat in in_memory],
            )
    return terms, list(fields.values())


def _check_cells(terms: Terms, fields: Sequence[Array]) -> None:
    for covariate in terms.drift.covariates:
        if covariate.name not in (*AXES, *terms.unchecked):
            numbers = terms.numbers(covariate, fields)
            terms.check(covariate, numbers)
            if covariate.name not in terms.drift.optional and np.isnan(numbers).all():
                warn(
                    f"No cell has a {covariate.name}, so all are NaN. Check that it covers the "
                    "target."
                )


_COLLINEAR = 1e-10
_LEAST_PRIOR = 1e-12  # of the information, which rounding would otherwise swamp


class Trend(NamedTuple):
    coefficients: Array  # (term, column of data)
    root: Array  # (term, term): times its transpose, the coefficients' covariance

    @classmethod
    def of(cls, design: Array, data: Array, prior: Array | None = None) -> "Trend":
        """From whitened terms and data. `prior` is each coefficient's precision around 0.

        Under a prior the terms may fix one another.
        """
        if not (np.isfinite(design).all() and np.isfinite(data).all()):
            raise singular_error()
        information = design.T @ design
        if prior is not None:
            information += np.diag(
                np.maximum(prior, _LEAST_PRIOR * np.diag(information) * (prior > 0))
            )
        elif is_collinear(information):
            raise InputError(
                "The terms of the drift fix one another at the samples, or outnumber them. "
                "Leave one covariate out."
            )
        return cls.of_products(information, design.T @ data)

    @classmethod
    def of_products(cls, information: Array, moments: Array) -> "Trend":
        """The solution of the normal equations. Its root is upper triangular."""
        root = np.linalg.inv(np.linalg.cholesky(information)).T
        return cls(root @ (root.T @ moments), root)


def is_collinear(information: Array) -> bool:
    size = np.sqrt(np.diag(information))
    if not size.all():
        return True
    return bool(np.linalg.eigvalsh(information / size / size[:, None])[0] < _COLLINEAR)
