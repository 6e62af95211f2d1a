"""Soft contacts: the samples that a domain borrows from its neighbours.

They pass through the borrower's own transform, and condition its kriging and its realizations.
Its table, variogram models, mean and local variance come from its own samples alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from xmg.core.checks import Array, choice, positive
from xmg.core.errors import InputError, advice, silenced, suggest, warn
from xmg.core.labels import cell_text, is_categorical
from xmg.core.metadata import VARIABLE
from xmg.core.plain_data import Document, packed, strict_json, unpacked
from xmg.geometry.flattening import Flattening, flattened
from xmg.model.scores import Scores, error_variances, through_tables
from xmg.samples.censoring import HIGH, LOW
from xmg.samples.columns import sample_table
from xmg.samples.contacts import Contacts
from xmg.samples.duplicates import resolution
from xmg.samples.sample_set import BORROWED, SampleSet
from xmg.space.targets import locations
from xmg.transforms.base import Transform
from xmg.transforms.chain import as_chain
from xmg.transforms.contract import marginal_tables

Soft: TypeAlias = Mapping[tuple[str | float, str | float], float | Mapping[str, float]]
# By the borrower and the lender: each variable's distance, which is 0 where the contact is hard.
Distances: TypeAlias = dict[tuple[str, str], Array]
_EXAMPLE = '{("oxide", "mixed"): 20}'


def soft_distances(
    soft: Soft | None, domains: Sequence[str | None], names: Sequence[str]
) -> Distances:
    if not soft:
        return {}
    named = [domain for domain in domains if domain is not None]
    if not named:
        raise InputError(advice("{soft} shares samples between domains. Give {domain} too."))
    if not isinstance(soft, Mapping) or any(
        not isinstance(pair, tuple) or len(set(map(cell_text, pair))) != 2 or len(pair) != 2
        for pair in soft
    ):
        raise InputError(f"soft maps pairs of two domains to distances, as in {_EXAMPLE}.")
    distances: Distances = {}
    for pair, lengths in soft.items():
        first, second = map(cell_text, pair)
        if unknown := [name for name in (first, second) if name not in named]:
            raise InputError(
                f"soft names {unknown[0]!r}, which is no domain. {suggest(unknown[0], named)}"
            )
        if (first, second) in distances:
            raise InputError(f"soft has {first} with {second} twice. Give each pair once.")
        by_name = lengths if isinstance(lengths, Mapping) else dict.fromkeys(names, lengths)
        row = np.zeros(len(names))
        for name, length in by_name.items():
            position = list(names).index(choice(name, "A variable of soft", names))
            row[position] = 0 if length == 0 else positive(length, "A distance of soft")
        distances[first, second] = distances[second, first] = row
    return {pair: row for pair, row in distances.items() if row.any()}


def differs_by_variable(distances: Distances) -> bool:
    """Whether a borrowed sample may have only some of the variables."""
    return any(np.ptp(row) > 0 for row in distances.values())


@dataclass(frozen=True)
class Borrowed:
    values: xr.Dataset  # as a domain's own; NaN for a variable whose contact is hard
    deviations: Array | None  # (sample, variable): the errors of measurement
    distances: dict[str, dict[str, float]]  # by lender and variable
    despiked: bool  # whether ties get scores of their own, and are no inequalities
    marginal: bool  # whether the transform is a normal score for each variable, and no more

    @property
    def count(self) -> int:
        return self.values.sizes["sample"]

    def rows(self, index: Array) -> "Borrowed | None":
        deviations = None if self.deviations is None else self.deviations[index]
        some = replace(self, values=self.values.isel(sample=index), deviations=deviations)
        return some if some.count else None

    def after(
        self, scores: Scores, own: xr.Dataset, transform: Transform, flattening: Flattening | None
    ) -> Scores:
        """A domain's own scores, and then these.

        A value beyond its own samples' range counts as the end of it, where its table has evidence.
        """
        clipped = {
            name: self.values[name].clip(float(column.min()), float(column.max()), keep_attrs=True)
            for name, column in own.items()
        }
        values, chain = flattened(self.values.assign(clipped), flattening), as_chain(transform)
        errors = None
        with silenced():  # the fit has given them
            forward = chain.forward(values) if self.despiked or not self.marginal else None
        if forward is not None and not self.marginal:
            array = forward
        else:
            tables = marginal_tables(chain, list(map(str, values)))
            array = through_tables(values, tables, forward, atoms_of=own)
            if self.deviations is not None:
                errors = error_variances(values, tables, self.deviations, array)
        return _joined(scores, Scores(array, errors))

    def to_dict(self) -> Document:
        return {**strict_json({**vars(self), "values": None}), "values": packed(self.values)}

    @classmethod
    def from_dict(cls, data: Document) -> "Borrowed":
        deviations = None if data["deviations"] is None else np.array(data["deviations"], float)
        flags = data["despiked"], data["marginal"]
        return cls(unpacked(data["values"]), deviations, data["distances"], *flags)


def _joined(own: Scores, borrowed: Scores) -> Scores:
    arrays = [scores.array.transpose("sample", VARIABLE) for scores in (own, borrowed)]
    counts = [array.sizes["sample"] for array in arrays]

    def stacked(parts: Sequence[xr.DataArray | None], blank: float) -> Array:
        filled = [np.full(a.shape, blank) if p is None else p.values for a, p in zip(arrays, parts)]
        return np.vstack(filled)

    first, second = arrays
    coords: dict[object, object] = {BORROWED: ("sample", np.repeat([False, True], counts))}
    for name, coord in first.coords.items():
        if coord.dims == ("sample",):
            coords[name] = "sample", np.append(coord.values, second[name].values), coord.attrs
        elif "sample" not in coord.dims:
            coords[name] = coord.variable
    for name in (LOW, HIGH):
        if name in first.coords or name in second.coords:
            coords[name] = first.dims, stacked([array.coords.get(name) for array in arrays], np.nan)
    array = xr.DataArray(stacked(arrays, np.nan), coords, first.dims, first.name, first.attrs)
    if own.errors is None and borrowed.errors is None:
        return replace(own, array=array)
    variances = stacked([own.errors, borrowed.errors], 0.0)
    errors = xr.DataArray(variances, {VARIABLE: first[VARIABLE].variable}, first.dims)
    return replace(own, array=array, errors=errors)


def borrowed_by_domain(
    samples: SampleSet, distances: Distances, despiked: bool, marginal: bool
) -> dict[str, Borrowed]:
    """`samples` are those of all the domains."""
    if not distances:
        return {}
    assert samples.domains is not None and samples.names is not None
    if differs_by_variable(distances) and not marginal:
        raise InputError(
            "A contact that is soft for only some variables needs cokriging, and these steps mix "
            "the variables. Leave steps out, or give all the variables one distance."
        )
    contacts = Contacts.of(samples.points, samples.domains)
    borrowed = {}
    for domain in dict.fromkeys(borrower for borrower, _ in distances):
        values = np.full(samples.values.shape, np.nan)
        lenders = {lender: row for (name, lender), row in distances.items() if name == domain}
        for lender, row in lenders.items():
            is_near = (contacts.distances(lender, domain)[0][:, None] <= row) & (row > 0)
            of_lender = samples.domains == lender
            values[of_lender] = np.where(is_near, samples.values[of_lender], np.nan)
            if np.isnan(values[of_lender]).all():
                warn(
                    f"No sample of {lender} lies within {row.max():g} of its contact with "
                    f"{domain}, so {domain} borrows none. Check that they touch, or give soft a "
                    "longer distance."
                )
        lent = replace(samples, values=values)
        lent = lent.take(_usable(lent, samples.take(samples.domains == domain), marginal))
        if len(lent.rows):
            errors = None if lent.errors is None else np.sqrt(lent.in_source_order(lent.errors))
            by_name = {
                lender: {name: float(length) for name, length in zip(samples.names, row) if length}
                for lender, row in lenders.items()
            }
            borrowed[domain] = Borrowed(sample_table(lent), errors, by_name, despiked, marginal)
    return borrowed


def _usable(lent: SampleSet, own: SampleSet, marginal: bool) -> Array:
    """The rows with a value, at a location of their own, in categories that the borrower has."""
    is_known = ~np.isnan(lent.values)
    usable = is_known.any(axis=1) if marginal else (is_known & ~lent.uncertain).all(axis=1)
    usable &= cKDTree(own.points).query(lent.points)[0] > 2 * resolution(lent.points)
    for name, column in lent.covariates.items():
        if is_categorical(column):
            usable &= np.isin(column.values, own.covariates[name].values)
    rows = np.flatnonzero(usable)
    return rows[np.sort(np.unique(lent.points[rows], axis=0, return_index=True)[1])]


def groups_of_borrowed(borrowed: xr.Dataset, own: xr.Dataset, groups: Array) -> Array:
    """With which of a domain's groups each is left out; a new one stands for never.

    That is its own hole's, where holes are left out whole. Otherwise it is the nearest sample's,
    unless samples are left out one by one.
    """
    never = np.full(borrowed.sizes["sample"], groups.max() + 1)
    if "hole" in own.coords:
        pairs = set(zip(own["hole"].values.tolist(), groups.tolist()))
        if len(of_hole := dict(pairs)) == len(pairs) < len(groups):
            return np.array([of_hole.get(hole, never[0]) for hole in borrowed["hole"].values])
    if groups.max() + 1 == len(groups):
        return never
    return groups[cKDTree(locations(own)[0]).query(locations(borrowed)[0])[1]]
