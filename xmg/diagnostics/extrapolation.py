"""How far the cells of a model lie from its samples."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from xmg.core.names import DISTANCE, VARIABLE
from xmg.core.types import PerCell
from xmg.model.multigaussian import MultiGaussian, domain_models
from xmg.resources.totals import Tally
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import sample_spacing
from xmg.search.information import information
from xmg.space.axes import axis_names
from xmg.space.grids import thinned_grid
from xmg.space.reprojection import as_target
from xmg.space.targets import Target

_MARKED = 400_000  # cells, beyond which a map could not show more


def _all_samples(fitted: MultiGaussian) -> SampleSet:
    places = [part.values.to_dataarray(VARIABLE) for part in domain_models(fitted)]
    return SampleSet.of(xr.concat(places, "sample"))


def extrapolated_cells(result: xr.Dataset, fitted: MultiGaussian) -> xr.DataArray:
    """Those that are further from any sample than the attribute `spacing`; on a thinned grid."""
    result = thinned_grid(as_target(result, domain_models(fitted)[0].values, quiet=True), _MARKED)
    cells, samples = Target.of(result), _all_samples(fitted)
    spacing, _ = sample_spacing(samples)
    places = cells.points(cells.everything)
    gaps, _ = cKDTree(samples.points).query(places, distance_upper_bound=spacing * (1 + 1e-9))
    axes = {own: name for name, own in axis_names(result).items()}
    coords = {axes[dim]: result[dim].values for dim in cells.dims}
    far = np.isinf(gaps).reshape(cells.shape)
    return xr.DataArray(far, coords, list(coords), attrs={"spacing": spacing})


class Reach(NamedTuple):
    volume: float  # of the cells with an estimate
    lacking: float  # that of the other cells which were asked for
    spacing: float  # of the samples
    far: float  # the share of the volume that is further than that from any


def reach_of(post: xr.Dataset, fitted: MultiGaussian, wanted: PerCell | None) -> Reach:
    post = as_target(post, domain_models(fitted)[0].values, quiet=True)
    samples = _all_samples(fitted)
    spacing, _ = sample_spacing(samples)
    tally = Tally.of(post, None, wanted, [])
    if DISTANCE not in post:
        unnamed = replace(samples, holes=None)
        chosen = tally.estimated.data
        post = post.assign(information(unnamed, None, np.eye(3), post, chosen, tally.chunks))
    sums = tally.sums(
        room=tally.volume,
        volume=tally.estimated * tally.volume,
        far=(tally.estimated & (post[DISTANCE].variable > spacing)) * tally.volume,
    )
    room, volume, far = (float(np.sum(each)) for each in sums.values())
    return Reach(volume, room - volume, spacing, far / (volume or 1))
