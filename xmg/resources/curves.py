"""A study's grade-tonnage curves, by the names of its domains."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.domains import Domains
from xmg.core.labels import row_label
from xmg.core.metadata import ResultRecord, variable_names
from xmg.core.names import DENSITY, DOMAIN, VARIABLE
from xmg.post.block_average import Block, block_average
from xmg.resources.grade_tonnage import curve_of_blocks
from xmg.resources.totals import by_variable, estimated, groups_and_total, tally


def tonnage_curves(
    post: xr.Dataset, simulated: xr.DataArray | None, blocks: BlockModel, block: Block | None
) -> list[xr.Dataset]:
    """At the cutoffs of `post`: from the kriging, and from the realizations if there are any."""
    if "prob_above" not in post:
        return []
    if blocks.domains is not None:  # only those with samples
        blocks = replace(
            blocks, domains=replace(blocks.domains, codes=Domains.of_result(post).codes)
        )
    curves = [curve_of_blocks(post, blocks).compute()]
    if simulated is not None:
        selection = post.cutoff.values.tolist(), ResultRecord.of(post).cutoff_on
        if block:
            drawn = _averaged_curve(simulated, blocks, block, *selection).compute()
        else:
            drawn = curve_of_blocks(simulated, blocks, *selection).compute()
        # Each variable keeps its own cutoffs only.
        curves.append(
            drawn.where(curves[0].tonnage.notnull().variable) if VARIABLE in drawn.dims else drawn
        )
    if blocks.domains is None:
        return curves
    labels = np.array(list(map(row_label, blocks.domains.codes)), object)
    return [curve.assign_coords({DOMAIN: labels}) for curve in curves]


def _averaged_curve(
    values: xr.DataArray,
    cells: BlockModel,
    block: Block,
    cutoffs: list[float],
    cutoff_on: str | None,
) -> xr.Dataset:
    """A block that domains share is averaged for each of them apart."""
    if cells.domains is not None:
        alone = replace(cells, domains=None)
        inside = (values.where(cells.domains.inside(name)) for name in cells.domains.codes)
        return xr.concat(
            [_averaged_curve(part, alone, block, cutoffs, cutoff_on) for part in inside], DOMAIN
        )
    density = cells.density
    by_cell = isinstance(density, xr.Variable)
    averaged = block_average(values, block, density=xr.DataArray(density) if by_cell else None)
    blocks = replace(
        BlockModel.of_result(averaged),
        density=averaged[DENSITY].variable if by_cell else density,
    )
    return curve_of_blocks(averaged, blocks, cutoffs, cutoff_on)


def all_material(post: xr.Dataset, blocks: BlockModel) -> xr.Dataset:
    """Tonnage, metal and grade with no cutoff: by variable, and by domain with their total."""
    means = by_variable(post, "local_mean")
    sums = tally(blocks, [blocks.domains], tonnage=estimated(means), metal=means)
    groups = dict(groups_and_total(blocks.domains, DOMAIN, "none"))
    variables = {
        name: ((DOMAIN, VARIABLE), [total.by_mass[:, part].sum(axis=1) for part in groups.values()])
        for name, total in sums.items()
    }
    whole = xr.Dataset(variables, {DOMAIN: list(groups), VARIABLE: variable_names(post)})
    whole = whole.isel({DOMAIN: (whole.tonnage > 0).any(VARIABLE)})
    return whole.assign(grade=whole.metal / whole.tonnage)
