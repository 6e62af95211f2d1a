"""What a report answers with: its headline, and curves for any cutoff; as plain data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xmg.app.recipe.schema import Recipe
from xmg.blockmodel.block_model import BlockModel
from xmg.core.metadata import CLASS
from xmg.core.plain_data import Document, packed, strict_json
from xmg.diagnostics.headline import (
    Amounts,
    Estimate,
    Headline,
    headline_of_cells,
    headline_of_realizations,
)
from xmg.model.multigaussian import MultiGaussian
from xmg.resources.fine_curves import FineCurves
from xmg.resources.reporting_units import ReportingUnits
from xmg.resources.resource_table import TableOptions

_ASKED_FOR = ("quantiles", "cutoffs", "within", "condition")


@dataclass(frozen=True)
class Answers:
    recipe: Recipe
    fitted: MultiGaussian
    target: BlockModel  # that was kriged onto
    blocks: BlockModel  # the same, as its results are summed
    options: TableOptions

    def record(
        self, kriged: xr.Dataset, post: xr.Dataset, simulated: xr.DataArray | None,
        resources: pd.DataFrame | None,
    ) -> Document:  # fmt: skip
        """Blocks from realizations lead, and the cells' curves follow only for their classes."""
        blocks, options = self.blocks, self.options
        units = ReportingUnits.of(post, blocks, options.units, options.metal_units)
        how = {k: v for k, v in self.recipe.arguments("post").items() if k not in _ASKED_FOR}
        fine = FineCurves(kriged, self.fitted, post, how, units)
        curves = fine.of_cells(blocks, None, options.groups)
        block = self.recipe.simulation and self.recipe.simulation.block
        if simulated is not None and block:
            headline = headline_of_realizations(post, simulated, blocks, block, units)
            of_blocks = [fine.of_simulated_blocks(simulated, blocks, block, one) for one in curves]
            curves = of_blocks + curves if CLASS in post else of_blocks
        else:
            headline = headline_of_cells(post, blocks, options, self.fitted, self.target, resources)
        metals = {v.name: list(v.metal) for v in units.variables if v.metal is not None}
        curves_data = list(map(packed, curves))
        return {"headline": headline_record(headline), "curves": curves_data, "metals": metals}


def headline_record(headline: Headline) -> Document:
    return strict_json(headline._asdict())


def headline_in(study: Document) -> Headline | None:
    if "headline" not in study:
        return None
    record = study["headline"]
    amounts = {key: record[key] and _amounts(record[key]) for key in ("whole", "above")}
    return Headline(**{**record, **amounts})


def _amounts(rows: list[list[float | None] | None]) -> Amounts:
    tonnage, grade, metal = (Estimate(*np.array(row or [None], float).tolist()) for row in rows)
    return Amounts(tonnage, grade, metal if rows[-1] else None)
