"""Tonnes and metal by domain and class, at so many cutoffs that any other can be read between.

The cutoffs are chosen on some of each group's cells, until a smooth curve through them misses next
to nothing there. The sums at them are then those of the whole grid.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtr

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.domains import Domains
from xmg.core.checks import Array
from xmg.core.errors import InputError, silenced
from xmg.core.labels import ALL, row_label
from xmg.core.metadata import CLASS, DOMAIN, REALIZATION, VARIABLE, ResultRecord, variable_names
from xmg.post.block_average import Block
from xmg.post.statistics import local_statistics
from xmg.resources import totals
from xmg.resources.between_cutoffs import (
    TAIL,
    CutoffAxis,
    axes_of_groups,
    just_below,
    telling_cutoffs,
)
from xmg.resources.classes import ClassGroups, classes_and_rows, leading_class
from xmg.resources.grade_tonnage import sums_of_blocks
from xmg.resources.reporting_units import ReportingUnits
from xmg.space.grids import thinned_grid
from xmg.space.targets import Target
from xmg.transforms.contract import TransformLike

_VARIABLES = 8  # the most that get curves of their own
_READ_CELLS = 200_000  # among which those are found that the cutoffs are chosen on
_TRIAL_CELLS = 600  # of all the groups together
_CANDIDATES = 200  # of each kind
_SCORES = np.linspace(-3.75, 3.75, 61)  # of their quantiles
_CHUNK_NUMBERS = 2_000_000  # in one array of statistics at all the cutoffs
EVERYTHING = -1e300  # as a cutoff


@dataclass(frozen=True)
class FineCurves:
    """Each curve is a Dataset of `tonnage` and `metal`, along `group`, `variable` and `cutoff`.

    A group is one class of one domain. Metal is tonnage times grade. `whole_tonnage` and
    `whole_metal` have no cutoff. `members` says which groups make up each `row` of a table, which
    has a `domain` and a `class`. The attribute `cutoff_on` names what the cutoffs apply to.
    """

    kriged: xr.Dataset
    transform: TransformLike
    post: xr.Dataset  # their statistics, whose cutoffs the curves include, so that the two agree
    options: Mapping[str, object]  # of the post-processing, without what is asked for
    units: ReportingUnits

    def of_cells(
        self, blocks: BlockModel, classes: xr.DataArray | None, groups: ClassGroups | None
    ) -> list[xr.Dataset]:
        """One for each variable; or with `cutoff_on`, one that has the others as by-products."""
        by_class, class_rows = classes_and_rows(self.post, classes, groups)
        cutoffs = self._cutoffs(blocks.domains, by_class)
        numbers = len(variable_names(self.post)) * sum(map(len, cutoffs.values()))
        post = self._statistics(_in_small_chunks(self.kriged, numbers), cutoffs)
        means = totals.by_variable(post, "local_mean")
        quantities = {"whole_tonnage": totals.estimated(means), "whole_metal": means}
        for name, levels in cutoffs.items():
            at = self._reported(name), post.get_index("cutoff").get_indexer(levels)
            quantities[f"tonnage {name}"] = totals.by_variable(post, "prob_above")[at]
            quantities[f"metal {name}"] = totals.by_variable(post, "metal_above")[at]
        with silenced():  # the statistics themselves have given them
            sums = totals.tally(blocks, (blocks.domains, by_class), **quantities)
        domain_rows = totals.groups_and_total(blocks.domains, DOMAIN, "none")
        curves = []
        for name, levels in cutoffs.items():
            wholes = (sums[key].by_mass[self._reported(name)] for key in list(quantities)[:2])
            above = (sums[f"{key} {name}"].by_mass for key in ("tonnage", "metal"))
            curve = self._labelled(name, levels, *wholes, *above)
            curve = curve.assign_coords(group_domain=(DOMAIN, totals.group_labels(blocks.domains)))
            curve = _with_rows(curve, domain_rows, class_rows)
            curves.append(
                curve.assign_attrs(leading_class=leading_class(curve[CLASS].values, groups))
            )
        return curves

    def of_simulated_blocks(
        self, simulated: xr.DataArray, blocks: BlockModel, block: Block, like: xr.Dataset
    ) -> xr.Dataset:
        """The mean of the realizations, by domain, at the cutoffs of one of the cells' curves."""
        record, names = ResultRecord.of(self.post), like[VARIABLE].values
        cutoff_on = record.equivalent or record.cutoff_on
        if VARIABLE in simulated.dims and cutoff_on is None:
            simulated = simulated.sel({VARIABLE: names})
        levels = [EVERYTHING, *like["cutoff"].values]
        sums = sums_of_blocks(simulated, blocks, block, levels, cutoff_on).mean(REALIZATION)
        sums = sums.compute().fillna(0)
        dims = VARIABLE, "cutoff", DOMAIN, CLASS
        tonnage, metal = (sums[key].variable.set_dims(dims).values for key in ("tonnage", "metal"))
        above = tonnage[:, 0], metal[:, 0], tonnage[:, 1:], metal[:, 1:]
        curve = self._labelled(like.attrs["cutoff_on"], like["cutoff"].values, *above)
        domains = map(row_label, blocks.domains.codes) if blocks.domains else ()
        domain_rows = [(name, slice(at, at + 1)) for at, name in enumerate(domains)]
        everything = [(ALL, slice(None))]
        curve = curve.assign_coords(
            group_domain=(DOMAIN, blocks.domain_names if blocks.domains else [""])
        )
        curve = _with_rows(curve, [*domain_rows, *everything], everything)
        return curve.assign_attrs(support="block", simulated=True)

    def _reported(self, name: str) -> list[int]:
        """The positions of the variables on this one's curve, with itself first."""
        names = variable_names(self.post)
        position = names.index(name)
        if ResultRecord.of(self.post).cutoff_on is None:
            return [position]
        return [position, *(other for other in range(len(names)) if other != position)]

    def _statistics(self, kriged: xr.Dataset, cutoffs: Mapping[str, Array]) -> xr.Dataset:
        listed = {name: levels.tolist() for name, levels in cutoffs.items()}
        asked = listed if VARIABLE in self.post.dims else next(iter(listed.values()))
        with silenced():
            return local_statistics(kriged, self.transform, cutoffs=asked, **self.options)

    def _cutoffs(self, domains: Domains | None, classes: Domains | None) -> dict[str, Array]:
        primary, names = ResultRecord.of(self.post).cutoff_on, variable_names(self.post)
        groups, shape = totals.combined_groups((domains, classes))
        cells, group = _trial_cells(self.kriged, groups)
        codes = np.unique(group)
        domain_names = [totals.group_labels(domains)[code // shape[1]] for code in codes]
        with silenced():
            trial = local_statistics(cells, self.transform, quantiles=ndtr(_SCORES), **self.options)
        quantiles = trial.local_quantile.variable.set_dims([VARIABLE, "cell", "quantile"]).values
        asked = self.post["cutoff"].values if "prob_above" in self.post else np.empty(0)
        cutoffs = {}
        for name in [primary] if primary else names[:_VARIABLES]:
            position, support = names.index(name), ResultRecord.of(self.post).support
            axes = axes_of_groups(self.transform, support, domain_names, position)
            candidates = np.union1d(_candidates(quantiles[position]), asked)
            proportions = [
                _proportions_above(quantiles[position, group == code], axis, candidates)
                for code, axis in zip(codes, axes)
            ]
            cutoffs[name] = telling_cutoffs(candidates, np.array(proportions), axes, asked)
        return cutoffs

    def _labelled(self, name: str, cutoffs: Array, *sums: Array) -> xr.Dataset:
        """With the headings of the resource table."""
        keys = "whole_tonnage", "whole_metal", "tonnage", "metal"
        dims = [(VARIABLE, DOMAIN, CLASS)] * 2 + [(VARIABLE, "cutoff", DOMAIN, CLASS)] * 2
        variables = [self.units.variables[position] for position in self._reported(name)]
        labels: dict[str, list] = {
            VARIABLE: [variable.name for variable in variables],
            "heading": [variable.heading for variable in variables],
        }
        if self.units.is_weighed:
            labels["metal_heading"] = [variable.metal_heading for variable in variables]
            labels["metal_factor"] = [v.metal.factor for v in variables if v.metal is not None]
        coords = {key: (VARIABLE, column) for key, column in labels.items()}
        record = ResultRecord.of(self.post)
        attrs = {
            "support": record.support,
            "cutoff_on": name,
            "position": self._reported(name)[0],
            "cutoff_text": record.cutoff_text or name,
            "cutoff_units": variables[0].units,
            "tonnage_heading": self.units.tonnage_heading,
        }
        return xr.Dataset(dict(zip(keys, zip(dims, sums))), {**coords, "cutoff": cutoffs}, attrs)


def _in_small_chunks(kriged: xr.Dataset, numbers: int) -> xr.Dataset:
    """So that so many numbers a cell take little memory. Each chunk is only cut, never joined."""
    dims = Target.of(kriged).dims
    lazy = kriged if kriged.kriging_mean.chunks else kriged.chunk()
    cell_budget = max(_CHUNK_NUMBERS // numbers, 1)
    sizes = {}
    for dim in reversed(dims):
        present = lazy.kriging_mean.chunksizes[dim]
        step = min(cell_budget, max(present))
        sizes[dim] = tuple(min(step, size - at) for size in present for at in range(0, size, step))
        cell_budget //= step
    return lazy.chunk(sizes)


def _trial_cells(kriged: xr.Dataset, groups: xr.Variable) -> tuple[xr.Dataset, Array]:
    """Some estimated cells of each group, in memory and along `cell`; and their groups."""
    dims = Target.of(kriged).dims
    known = kriged.kriging_mean.notnull()
    known = known.all([dim for dim in known.dims if dim not in dims]).transpose(*dims)
    numbered = known * (groups + 1)  # 0 without an estimate
    numbered = numbered.assign_coords({f"index_{d}": (d, range(known.sizes[d])) for d in dims})
    thinned = thinned_grid(numbered, _READ_CELLS).compute()
    if not thinned.any():  # a small mask on a large grid
        thinned = numbered.compute()
    if not thinned.any():
        raise InputError("None of the cells has an estimate. Select a part that has.")
    numbers = thinned.values.ravel()
    shuffled = np.random.default_rng(0).permutation(np.flatnonzero(numbers))
    codes = np.unique(numbers[shuffled])
    quota = max(_TRIAL_CELLS // len(codes), 20)
    kept = np.concatenate([shuffled[numbers[shuffled] == code][:quota] for code in codes])
    index = {
        dim: xr.Variable("cell", thinned[f"index_{dim}"].values[positions])
        for dim, positions in zip(dims, np.unravel_index(kept, thinned.shape))
    }
    return kriged.isel(index).compute(), numbers[kept] - 1


def _proportions_above(quantiles: Array, axis: CutoffAxis, cutoffs: Array) -> Array:
    """Of some cells. Their quantiles cost far less than their chances at so many cutoffs."""
    at, rows = axis(cutoffs, cutoffs), axis(quantiles, cutoffs)
    scores = [np.interp(at, row, _SCORES, -np.inf, np.inf) for row in rows]
    return np.nan_to_num(ndtr(-np.array(scores))).mean(axis=0)


def _candidates(quantiles: Array) -> Array:
    """Evenly spaced, and dense where values are; and on both sides of each atom, such as zero."""
    values = quantiles[np.isfinite(quantiles)]
    distinct, counts = np.unique(values, return_counts=True)
    atoms = distinct[counts > 0.001 * len(values)]
    by_rank = np.quantile(values, np.linspace(0, 1, _CANDIDATES))
    evenly = np.linspace(distinct[0], distinct[-1], _CANDIDATES)
    return np.unique(np.concatenate([atoms, just_below(atoms, values), by_rank, evenly]))


def _with_rows(
    curve: xr.Dataset,
    domain_rows: Sequence[tuple[str, slice]],
    class_rows: Sequence[tuple[str, slice | list[int]]],
) -> xr.Dataset:
    """With the groups that hold anything in place of domains and classes, and a table's rows."""
    is_filled = (curve.whole_tonnage > 0).any(VARIABLE).values
    labels, members = [], []
    for domain, in_domain in domain_rows:
        for name, in_class in class_rows:
            marks = np.zeros(is_filled.shape, bool)
            marks[in_domain, in_class] = True
            if marks[is_filled].any():
                labels.append((domain, name))
                members.append(marks[is_filled])
    domains, classes = (xr.Variable("group", index) for index in np.nonzero(is_filled))
    curve = curve.isel({DOMAIN: domains, CLASS: classes}).transpose("group", VARIABLE, "cutoff")
    by_kind = np.array(labels, object).T
    rows = {DOMAIN: ("row", by_kind[0]), CLASS: ("row", by_kind[1])}
    return curve.assign(members=(("row", "group"), members)).assign_coords(rows)


def curve_of_row(curve: xr.Dataset, row: int) -> xr.Dataset:
    """As from `grade_tonnage`, for one row of the table, as far as its last hundredth."""
    sums = curve[["tonnage", "metal"]].isel(group=curve.members.values[row]).sum("group")
    sums = sums.isel({VARIABLE: 0}, drop=True)
    count = int((sums.tonnage > TAIL * sums.tonnage[0]).sum()) + 1
    first = max(int((sums.tonnage > (1 - TAIL / 10) * sums.tonnage[0]).sum()) - 1, 0)
    sums = sums.isel(cutoff=slice(first, count))
    units = {"units": curve.cutoff_units} if curve.cutoff_units else {}
    grade = (sums.metal / sums.tonnage.where(sums.tonnage > 0)).assign_attrs(units)
    labels = {"domain": curve[DOMAIN].values[row], "class": curve[CLASS].values[row]}
    parts = [f"{kind} {label}" for kind, label in labels.items() if label != ALL]
    name = ", ".join([curve.cutoff_text, *parts])
    labelled = {VARIABLE: name, "cutoff": sums["cutoff"].assign_attrs(units)}
    one = sums.assign(grade=grade).assign_coords(labelled)
    return one.assign_attrs(cutoff_on=curve.cutoff_text)
