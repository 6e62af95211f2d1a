"""The one reduction behind every total: sums over a block model's cells, by domain and class."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.domains import Domains
from xmg.compute import graph
from xmg.core.checks import Array
from xmg.core.errors import InputError, warn
from xmg.core.labels import ALL, row_label
from xmg.core.metadata import DOMAIN, VARIABLE
from xmg.core.values import pick
from xmg.space.targets import Target


class Sums(NamedTuple):
    """Of one quantity. Each has its leading dimensions, and then an axis for each grouping.

    That axis runs over the grouping's codes, and ends with the cells that have none.
    """

    cells: graph.AnyArray  # how many have a value
    by_volume: graph.AnyArray
    by_mass: graph.AnyArray
    without_density: graph.AnyArray  # how many of those that count are not in `by_mass`


def cell_sums(
    quantity: xr.Variable,
    blocks: BlockModel,
    *groupings: Domains | None,
    volume: float | None = None,
) -> Sums:
    """Lazy, if anything is. Cells where the quantity is NaN are passed over.

    With a `volume`, that stands for each cell's own.
    """
    dims = blocks.target.dims
    group, shape = combined_groups(groupings)
    density = 1.0 if blocks.density is None else blocks.density
    measures = volume or blocks.volume, density, group
    fields = [xr.as_variable(field).set_dims(dims).data for field in measures]
    job = functools.partial(_sum_chunk, shape)
    sums = graph.summed(job, (*shape, 4), quantity.transpose(..., *dims).data, *fields)
    return Sums(*(sums[..., measure] for measure in range(4)))


def combined_groups(groupings: Sequence[Domains | None]) -> tuple[xr.Variable, tuple[int, ...]]:
    """Each cell's flat index in an array with an axis for each grouping; and that array's shape."""
    shape = tuple(len(group_labels(grouping)) for grouping in groupings)
    group = xr.Variable((), 0)
    for grouping, size in zip(groupings, shape):
        group = group * size + (0 if grouping is None else grouping.positions().astype(int))
    return group, shape


def _sum_chunk(shape: tuple[int, ...], values: Array, *fields: Array) -> Array:
    lead, cells = values.shape[: -fields[0].ndim], values.shape[-fields[0].ndim :]
    volume, density, group = (np.broadcast_to(field, cells).ravel() for field in fields)
    volume = np.nan_to_num(volume)
    blank = np.isnan(density) & (volume > 0)
    mass = volume * np.nan_to_num(density)
    count = math.prod(shape)
    sums = np.zeros((math.prod(lead), count, 4))
    for row, out in zip(values.reshape(len(sums), -1), sums):
        known = ~np.isnan(row)
        numbers = np.where(known, row, 0)
        for measure, weights in enumerate((known, numbers * volume, numbers * mass, known & blank)):
            out[:, measure] = weights.sum() if count == 1 else np.bincount(group, weights, count)
    return sums.reshape(*lead, *shape, 4)


def tally(
    blocks: BlockModel, groupings: Sequence[Domains | None], **quantities: xr.Variable
) -> dict[str, Sums]:
    """The sums of several quantities, in one pass.

    The first must have a density wherever it is known.
    """
    lazy = [cell_sums(quantity, blocks, *groupings) for quantity in quantities.values()]
    arrays = iter(graph.computed(*itertools.chain(*lazy)))
    sums = {name: Sums(*itertools.islice(arrays, 4)) for name in quantities}
    blanks = next(iter(sums.values())).without_density
    if count := int(blanks.sum(tuple(range(-len(groupings), 0))).max()):
        raise InputError(f"density is blank in {count:,} cells with an estimate. Fill them in.")
    return sums


def group_labels(grouping: Domains | None) -> list[str]:
    """Along its axis of the sums."""
    return [*(grouping.codes if grouping else ()), ""]


def groups_and_total(grouping: Domains | None, kind: str, blank: str) -> list[tuple[str, slice]]:
    """The label of each row of a table, and its part of that axis.

    `blank` is for cells in no group.
    """
    labels = [row_label(name, kind) for name in group_labels(grouping)[:-1]]
    if labels:
        labels.append(f"{blank} (blank)" if blank in labels else blank)
    return [*((label, slice(i, i + 1)) for i, label in enumerate(labels)), (ALL, slice(None))]


def by_variable(post: xr.Dataset, name: str) -> xr.Variable:
    """With `variable` first, also where there is only one, and the cells last."""
    array = pick(post, name)
    cells = Target.of(post).dims
    if extra := set(array.dims) - {*cells, VARIABLE, "cutoff"}:
        raise InputError(f"{name} has a dimension {extra.pop()!r}. Select one of its labels.")
    lead = [VARIABLE, "cutoff"] if name.endswith("_above") else [VARIABLE]
    return array.variable.set_dims([*lead, *cells])


def estimated(means: xr.Variable) -> xr.Variable:
    """1 in each cell with an estimate, and NaN in the others: its sums are volumes and tonnages."""
    return xr.ones_like(means, float).where(means.notnull())


def warn_if_partial(wanted: float, covered: float) -> None:
    if covered < (1 - 1e-9) * wanted:
        warn(
            f"{100 * (1 - covered / wanted):.3g}% of the volume that is wanted has no estimate, "
            "and is in no total. Mask those cells, or give them what they lack: a domain with "
            "samples, their covariates, or a wider search."
        )


def category_volumes(result: xr.Dataset, blocks: BlockModel) -> tuple[Array, Array]:
    """From `predict_categories`: each one's expected volume, and that of its domain's cells."""
    chances = result["prob_category"].variable
    is_assigned = (result["code"].variable == result[DOMAIN].variable).astype(float)
    cells = replace(blocks, density=None)
    sums = (cell_sums(field, cells).by_volume for field in (chances, is_assigned))
    expected, assigned = graph.computed(*sums)
    return expected, assigned
