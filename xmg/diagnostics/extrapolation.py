"""How far the cells of a model lie from its samples."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from xmg.blockmodel.block_model import BlockModel
from xmg.compute import graph
from xmg.core.metadata import DISTANCE, VARIABLE
from xmg.model.multigaussian import MultiGaussian, domain_models, on_samples_map, series_model
from xmg.resources.totals import by_variable, cell_sums
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import sample_spacing
from xmg.search.information import Information
from xmg.space.axes import axis_names
from xmg.space.grids import thinned_grid
from xmg.space.targets import Target

_MARKED = 400_000  # cells, beyond which a map could not show more


def _all_samples(fitted: MultiGaussian) -> SampleSet:
    if (series := series_model(fitted)) is not None:
        return SampleSet.of(series.stations.x.rename("The stations"))
    by_domain = [fit.values.to_dataarray(VARIABLE) for fit in domain_models(fitted)]
    return SampleSet.of(xr.concat(by_domain, "sample"))


def extrapolated_cells(result: xr.Dataset, fitted: MultiGaussian) -> xr.DataArray:
    """Those that are further from any sample than the attribute `spacing`; on a thinned grid."""
    result = thinned_grid(on_samples_map(result, fitted), _MARKED)
    cells, samples = Target.of(result), _all_samples(fitted)
    spacing, _ = sample_spacing(samples)
    centres = cells.points(cells.everything)
    gaps, _ = cKDTree(samples.points).query(centres, distance_upper_bound=spacing * (1 + 1e-9))
    axes = {dim: name for name, dim in axis_names(result).items()}
    coords = {axes[dim]: result[dim].values for dim in cells.dims}
    extrapolated = np.isinf(gaps).reshape(cells.shape)
    return xr.DataArray(extrapolated, coords, list(coords), attrs={"spacing": spacing})


class Coverage(NamedTuple):
    wanted: float  # the volume of the cells that were asked for
    volume: float  # that of the cells with an estimate
    spacing: float  # of the samples
    extrapolated: float  # the proportion of the volume that is further than that from any


def coverage_of(post: xr.Dataset, fitted: MultiGaussian, blocks: BlockModel) -> Coverage:
    samples = _all_samples(fitted)
    spacing, _ = sample_spacing(samples)
    known = by_variable(post, "local_mean").notnull().any(VARIABLE)
    if DISTANCE in post:
        distance = post[DISTANCE].variable
    else:
        job = Information.of(replace(samples, holes=None))
        chunks = known.chunks or blocks.target.chunks("auto")
        cells = replace(blocks, mask=known, domains=None)
        nearest = cells.map("information", {None: job}, chunks, job.outputs)[DISTANCE]
        distance = xr.Variable(known.dims, nearest)
    flags = xr.Variable.concat([xr.ones_like(known), known, known & (distance > spacing)], "kind")
    (volumes,) = graph.computed(cell_sums(flags, replace(blocks, density=None)).by_volume)
    wanted, volume, extrapolated = volumes.tolist()
    return Coverage(wanted, volume, spacing, extrapolated / (volume or 1))
