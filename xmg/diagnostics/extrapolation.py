"""How far the cells of a model lie from its samples: in space, and in their covariates."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.domains import Domains
from xmg.compute import graph
from xmg.core.checks import Labelled
from xmg.core.metadata import DISTANCE, TIME, VARIABLE
from xmg.kriging.covariate_terms import FAR_OUTSIDE, Covariate
from xmg.kriging.drift import Drift
from xmg.model.multigaussian import MultiGaussian, domain_models, on_samples_map, series_model
from xmg.resources.totals import by_variable, cell_sums
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import sample_spacing
from xmg.search.information import Information
from xmg.space.axes import AXES
from xmg.space.cell_fields import has_variable
from xmg.space.grids import MARKED_CELLS, on_plain_axes, thinned_grid
from xmg.space.targets import Target


def _all_samples(fitted: MultiGaussian) -> SampleSet:
    if (series := series_model(fitted)) is not None:
        return SampleSet.of(series.stations.x.rename("The stations"))
    by_domain = [fit.values.to_dataarray(VARIABLE) for fit in domain_models(fitted)]
    return SampleSet.of(xr.concat(by_domain, "sample"))


def extrapolated_cells(result: xr.Dataset, fitted: MultiGaussian) -> xr.DataArray:
    """Those that are further from any sample than the attribute `spacing`; on a thinned grid."""
    result = thinned_grid(on_samples_map(result, fitted), MARKED_CELLS)
    cells, samples = Target.of(result), _all_samples(fitted)
    spacing, _ = sample_spacing(samples)
    centres = cells.points(cells.everything)
    gaps, _ = cKDTree(samples.points).query(centres, distance_upper_bound=spacing * (1 + 1e-9))
    return on_plain_axes(np.isinf(gaps).reshape(cells.shape), result).assign_attrs(spacing=spacing)


def _numeric_covariates(fitted: MultiGaussian) -> Iterator[tuple[str | None, Covariate]]:
    """Each domain's that have an effect to speak of."""
    drifts: dict[str | None, Drift | None]
    if (series := series_model(fitted)) is not None:
        drifts = {None: series.space_time.drift}
    else:
        drifts = {
            fit.domain: fit.scores.samples(next(iter(fit.direct_models)))[1]
            for fit in domain_models(fitted)
            if fit.scores.drift
        }
    for domain, drift in drifts.items():
        if drift is None:
            continue
        for covariate in drift.covariates:
            if not covariate.categories and covariate.name not in (*AXES, *drift.optional):
                yield domain, covariate


def extrapolated_covariates(
    result: xr.Dataset, fitted: MultiGaussian, target: Labelled
) -> xr.DataArray | None:
    """The estimated cells with a covariate outside its samples' range; on a thinned grid.

    It is None if there are none. The attribute `names` has those covariates, `proportion` that of
    the cells, and `is_far` whether any is far outside. One that changes with time is passed over.
    """
    covariates = [
        (domain, covariate)
        for domain, covariate in _numeric_covariates(fitted)
        if has_variable(target, covariate.name) and TIME not in target[covariate.name].dims
    ]
    if not covariates:
        return None
    result = result.isel({TIME: -1}, missing_dims="ignore")
    dims = Target.of(result).dims
    means = result.get("local_mean", result.get("kriging_mean"))
    assert means is not None
    known = means.variable.notnull().any([dim for dim in means.dims if dim not in dims])
    fields = {}
    for number, (domain, covariate) in enumerate(covariates):
        wanted = known if domain is None else known & Domains.of_result(result).inside(domain)
        numbers = covariate.numbers(target[covariate.name]).variable
        fields[number] = xr.where(wanted, numbers, np.nan).transpose(*dims)
    cells = xr.Dataset({**fields, "known": known}, Target.of(result).coords(result))
    cells = thinned_grid(cells, MARKED_CELLS).compute()
    marks, names, is_far = np.zeros(Target.of(cells).shape, bool), [], False
    for number, (_, covariate) in enumerate(covariates):
        if (outside := covariate.is_outside(cells[number].values)).any():
            marks |= outside
            names.append(covariate.name)
            is_far |= bool(covariate.is_outside(cells[number].values, FAR_OUTSIDE).any())
    if not names:
        return None
    proportion = float(marks.sum() / cells.known.sum())
    attrs = {"names": list(dict.fromkeys(names)), "proportion": proportion, "is_far": is_far}
    return on_plain_axes(marks, cells).assign_attrs(attrs)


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
