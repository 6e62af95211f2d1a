"""Tonnes and metal by domain and class, at so many cutoffs that any other can be read between.

Between two cutoffs the logarithm of the tonnage is taken as straight, and so is the grade. The
cutoffs are chosen on some of each domain's cells, until that misses next to nothing there. The sums
at them are then those of the whole grid.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtr

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.domains import Domains
from xmg.core.checks import Array
from xmg.core.errors import silenced
from xmg.core.labels import ALL, row_label
from xmg.core.metadata import CLASS, DOMAIN, REALIZATION, VARIABLE, ResultRecord, variable_names
from xmg.post.block_average import Block
from xmg.post.statistics import local_statistics
from xmg.resources import totals
from xmg.resources.classes import ClassGroups, classes_and_rows, leading_class
from xmg.resources.grade_tonnage import sums_of_blocks
from xmg.resources.reporting_units import ReportingUnits
from xmg.space.grids import thinned_grid
from xmg.space.targets import Target
from xmg.transforms.contract import TransformLike

_VARIABLES = 8  # the most that get curves of their own
_READ_CELLS = 200_000  # among which those are found that the cutoffs are chosen on
_TRIAL_CELLS = 600  # of all the domains together
_CANDIDATES = 200  # of each kind
_MOST_CUTOFFS = 120
_TOLERANCE = 0.0015  # of the tonnage above a cutoff
_TAIL = 0.01  # of a domain: a tonnage below this is held to the tolerance of this much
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
        cutoffs = self._cutoffs()
        by_class, class_rows = classes_and_rows(self.post, classes, groups)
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

    def _cutoffs(self) -> dict[str, Array]:
        primary, names = ResultRecord.of(self.post).cutoff_on, variable_names(self.post)
        cells, domain = _trial_cells(self.kriged)
        with silenced():
            levels = ndtr(np.linspace(-3.5, 3.5, 15))
            trial = local_statistics(cells, self.transform, quantiles=levels, **self.options)
        quantiles = trial.local_quantile.variable.set_dims([VARIABLE, "quantile", "cell"]).values
        asked = self.post["cutoff"].values if "prob_above" in self.post else np.empty(0)
        cutoffs = {}
        for name in [primary] if primary else names[:_VARIABLES]:
            candidates = np.union1d(_candidates(quantiles[names.index(name)]), asked)
            above = self._statistics(cells, {name: candidates}).prob_above.variable
            chances = above.set_dims([VARIABLE, "cutoff", "cell"]).values[names.index(name)]
            chances = np.nan_to_num(chances)
            by_domain = np.array([chances[:, domain == k].mean(axis=1) for k in np.unique(domain)])
            cutoffs[name] = _telling_cutoffs(candidates, by_domain, np.isin(candidates, asked))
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
            "cutoff_text": record.cutoff_text or name,
            "cutoff_units": variables[0].units,
            "tonnage_heading": self.units.tonnage_heading,
        }
        return xr.Dataset(dict(zip(keys, zip(dims, sums))), {**coords, "cutoff": cutoffs}, attrs)


def _in_small_chunks(kriged: xr.Dataset, numbers: int) -> xr.Dataset:
    """So that so many numbers a cell take little memory. Each chunk is only cut, never joined."""
    dims = Target.of(kriged).dims
    lazy = kriged if kriged.kriging_mean.chunks else kriged.chunk()
    room = max(_CHUNK_NUMBERS // numbers, 1)
    sizes = {}
    for dim in reversed(dims):
        present = lazy.kriging_mean.chunksizes[dim]
        step = min(room, max(present))
        sizes[dim] = tuple(min(step, size - at) for size in present for at in range(0, size, step))
        room //= step
    return lazy.chunk(sizes)


def _trial_cells(kriged: xr.Dataset) -> tuple[xr.Dataset, Array]:
    """Some estimated cells of each domain, in memory and along `cell`; and their domains' codes."""
    dims = Target.of(kriged).dims
    most = _READ_CELLS // kriged.sizes.get(VARIABLE, 1)
    known = kriged.kriging_mean.notnull()
    known = known.all([dim for dim in known.dims if dim not in dims]).transpose(*dims)
    indexed = known.assign_coords({f"index_{d}": (d, np.arange(known.sizes[d])) for d in dims})
    thinned = thinned_grid(indexed, most).compute()
    if not thinned.any():  # a small mask on a large grid
        thinned = indexed.compute()
    positions = np.argwhere(thinned.values)
    positions = positions[np.random.default_rng(0).permutation(len(positions))[: 20 * _TRIAL_CELLS]]
    index = {
        dim: xr.Variable("cell", thinned[f"index_{dim}"].values[column])
        for dim, column in zip(dims, positions.T)
    }
    cells = kriged.isel(index).compute()
    domain = np.zeros(len(positions))
    if DOMAIN in cells.variables:
        domain = Domains.of_result(cells).field.values
    codes = np.unique(domain)
    quota = max(_TRIAL_CELLS // len(codes), 20)
    kept = np.concatenate([np.flatnonzero(domain == code)[:quota] for code in codes])
    return cells.isel(cell=kept), domain[kept]


def _candidates(quantiles: Array) -> Array:
    """Evenly spaced, and dense where values are; and on both sides of each atom, such as zero."""
    values = quantiles[np.isfinite(quantiles)]
    distinct, counts = np.unique(values, return_counts=True)
    atoms = distinct[counts > 0.002 * len(values)]
    just_below = atoms - 1e-6 * np.maximum(np.abs(atoms), 1e-3 * np.abs(values).mean() or 1)
    by_rank = np.quantile(values, np.linspace(0, 1, _CANDIDATES))
    evenly = np.linspace(distinct[0], distinct[-1], _CANDIDATES)
    return np.unique(np.concatenate([atoms, just_below, by_rank, evenly]))


def _telling_cutoffs(candidates: Array, proportions: Array, required: Array) -> Array:
    """The worst is added in turn. `proportions` are those above each, as (domain, candidate)."""
    kept = required.copy()
    kept[[0, -1]] = True
    for _ in range(_MOST_CUTOFFS):
        read = tonnage_between(candidates[kept], proportions[:, kept], candidates)
        misses = (np.abs(read - proportions) / np.maximum(proportions, _TAIL)).max(axis=0)
        if misses.max() < _TOLERANCE:
            break
        kept[misses.argmax()] = True
    return candidates[kept]


def tonnage_between(cutoffs: Array, tonnages: Array, at: Array) -> Array:
    """Along the last axis, within the cutoffs' range. It is straight where it falls to nothing."""
    upper = np.clip(np.searchsorted(cutoffs, at, "right"), 1, len(cutoffs) - 1)
    weight = (at - cutoffs[upper - 1]) / (cutoffs[upper] - cutoffs[upper - 1])
    before, after = tonnages[..., upper - 1], tonnages[..., upper]
    geometric = before ** (1 - weight) * after**weight
    return np.where(after > 0, geometric, before * (1 - weight))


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
    count = int((sums.tonnage > _TAIL * sums.tonnage[0]).sum()) + 1
    first = max(int((sums.tonnage > (1 - _TAIL / 10) * sums.tonnage[0]).sum()) - 1, 0)
    sums = sums.isel(cutoff=slice(first, count))
    units = {"units": curve.cutoff_units} if curve.cutoff_units else {}
    grade = (sums.metal / sums.tonnage.where(sums.tonnage > 0)).assign_attrs(units)
    labels = {kind: curve[kind].values[row] for kind in (DOMAIN, CLASS)}
    name = ", ".join([curve.cutoff_text, *(label for label in labels.values() if label != ALL)])
    one = sums.assign(grade=grade).assign_coords({VARIABLE: name})
    return one.assign_attrs(support=curve.support, simulated=curve.attrs.get("simulated", False))
