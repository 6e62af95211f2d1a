"""Tonnage and grade between the cutoffs that they were summed at, and which cutoffs that needs.

The proportion above a cutoff, as a normal score, is nearly straight, and a cubic can follow it. For
points it is taken against the cutoff's own normal score: every kink and atom of the table is then
in that axis, and none is left in the curve.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from xmg.core.checks import Array
from xmg.transforms.anamorphosis.table_rows import telling_rows
from xmg.transforms.contract import BackTransform, TransformLike, curve_of, transform_of

TAIL = 0.01  # of a group: a tonnage below this is held to the tolerance of this much
_TOLERANCE = 0.001  # of the tonnage above a cutoff
_MOST_CUTOFFS = 100
# The proportions above the first cutoffs. They are for the grade, which the others do not heed.
_FIRST = np.array([0.97, 0.85, 0.7, 0.5, 0.33, 0.2, 0.13, 0.08, 0.05, 0.032, 0.02, 0.01, 0.003])
_NOTHING = 1e-9  # as a proportion
_STEPS = 12  # into which the gap between two cutoffs is split
_NUMBERS = 60_000  # of one filled curve, as far as its tables' rows decide that
_BEYOND = np.linspace(0.05, 2, 20)  # scores past either end of a table


class CutoffAxis(NamedTuple):
    """What a curve is smooth against: the scores of a table's values, or with none the cutoff."""

    values: Array = np.empty(0)
    scores: Array = np.empty(0)

    @classmethod
    def of(cls, transform: TransformLike, domain: str | None, position: int) -> "CutoffAxis":
        """For points of the variable at this position."""
        transforms = transform_of(transform)
        chain = transforms[str(domain)] if isinstance(transforms, Mapping) else transforms
        form = BackTransform(chain).closed_form()
        if form is None or position >= len(form.tables):  # as an equivalent grade is
            return cls()
        table = form.tables[position]
        scores, values = curve_of(table).rows[:-1, :2].T
        low, high = scores[0] - _BEYOND[::-1], scores[-1] + _BEYOND
        return cls(
            np.concatenate([table.inverse(low), values, table.inverse(high)]),
            np.concatenate([low, scores, high]),
        )

    def __call__(self, cutoffs: Array, span: Array) -> Array:
        """It rises strictly, also where the table has ended. `span` holds the outer cutoffs."""
        along = (cutoffs - span[0]) / (span[-1] - span[0])
        if not self.values.size:
            return along
        return np.interp(cutoffs, self.values, self.scores) + 1e-3 * along

    def kinks(self, most: int) -> Array:
        """About so many of the table's values, with both sides of each atom."""
        if not self.values.size:
            return self.values
        values = self.values[telling_rows(self.scores, self.values, most)]
        return np.append(values, just_below(values[1:][np.diff(values) == 0], values))


def just_below(atoms: Array, values: Array) -> Array:
    return atoms - 1e-7 * np.maximum(np.abs(atoms), 1e-3 * np.abs(values).mean() or 1)


def _proportions_at(axis: CutoffAxis, cutoffs: Array, proportions: Array, at: Array) -> Array:
    knots, first = np.unique(axis(cutoffs, cutoffs), return_index=True)
    scores = ndtri(np.clip(proportions[first], _NOTHING, 1 - _NOTHING))
    between = ndtr(PchipInterpolator(knots, scores)(axis(at, cutoffs)))
    return np.where(between > 2 * _NOTHING, between, 0)


def _grades_at(tonnage: Array, metal: Array, at: Array) -> Array:
    """At other tonnages, against whose logarithm a grade is nearly straight."""
    has_ore = tonnage > 0
    knots, first = np.unique(np.log(tonnage[has_ore]).round(9), return_index=True)
    grades = (metal[has_ore] / tonnage[has_ore])[first]
    if len(knots) < 2:
        return np.full(len(at), grades.sum())
    return PchipInterpolator(knots, grades)(np.log(np.clip(at, *np.exp(knots[[0, -1]]))))


def telling_cutoffs(
    candidates: Array, proportions: Array, axes: Sequence[CutoffAxis], required: Array
) -> Array:
    """The worst is added in turn. `proportions` are those above each, as (group, candidate)."""
    kept = np.isin(candidates, required)
    kept[[0, -1]] = True
    kept[np.abs(proportions.mean(axis=0) - _FIRST[:, None]).argmin(axis=1)] = True
    for _ in range(_MOST_CUTOFFS):
        misses = np.zeros(len(candidates))
        for axis, row in zip(axes, proportions):
            read = _proportions_at(axis, candidates[kept], row[kept], candidates)
            misses = np.maximum(misses, np.abs(read - row) / np.maximum(row, TAIL))
        misses[kept] = 0
        if misses.max() < _TOLERANCE:
            break
        kept[misses.argmax()] = True
    return candidates[kept]


def axes_of_groups(
    transform: TransformLike, support: str, domains: Sequence[str | None], position: int
) -> list[CutoffAxis]:
    """A block averages the table's kinks away."""
    if support == "block":
        return [CutoffAxis()] * len(domains)
    by_domain = {name: CutoffAxis.of(transform, name, position) for name in set(domains)}
    return [by_domain[name] for name in domains]


def filled_in(curve: xr.Dataset, transform: TransformLike) -> xr.Dataset:
    """One of `FineCurves`, with so many more cutoffs that straight lines between them will do."""
    cutoffs, tonnage, metal = (curve[name].values for name in ("cutoff", "tonnage", "metal"))
    axes = axes_of_groups(transform, curve.support, list(curve.group_domain.values), curve.position)
    tables = {id(axis): axis for axis in axes}.values()
    most = _NUMBERS // (len(tables) * tonnage[..., 0].size)
    steps = np.arange((len(cutoffs) - 1) * _STEPS + 1) / _STEPS
    at = np.interp(steps, np.arange(len(cutoffs)), cutoffs)
    kinks = np.concatenate([axis.kinks(most) for axis in tables])
    at = np.union1d(at, kinks[(kinks > cutoffs[0]) & (kinks < cutoffs[-1])])

    tonnages, metals = np.zeros((2, *tonnage.shape[:2], len(at)))
    for line in zip(*np.nonzero(curve.whole_tonnage.values)):
        whole, axis = curve.whole_tonnage.values[line], axes[line[0]]
        tonnages[line] = whole * _proportions_at(axis, cutoffs, tonnage[line] / whole, at)
        grades = _grades_at(tonnage[line], metal[line], tonnages[line])
        metals[line] = tonnages[line] * (np.maximum(grades, at) if line[1] == 0 else grades)
    summed = np.searchsorted(at, cutoffs)
    tonnages[..., summed], metals[..., summed] = tonnage, metal
    sums = {"tonnage": (curve.tonnage.dims, tonnages), "metal": (curve.metal.dims, metals)}
    return curve.drop_dims("cutoff").assign(sums).assign_coords(cutoff=at)
