"""Kriging of points and blocks, onto grids and points: one job for each domain."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.boundaries import Masks
from xmg.blockmodel.densities import with_density_of
from xmg.compute import graph
from xmg.core.attributes import labelled
from xmg.core.checks import Array, ChunkSizes, ErrorVariance, Labelled, Lengths, PerVariable
from xmg.core.errors import advice, warn
from xmg.core.metadata import DISPERSION, DISPERSIONS, OTHER, VARIABLE, ResultRecord
from xmg.core.sources import TABLE, kriging_label
from xmg.kriging.conditioning_data import ConditioningData
from xmg.kriging.drift import Terms, drift_terms
from xmg.kriging.local_scale import VarianceScaling
from xmg.kriging.plan import KrigingPlan
from xmg.kriging.support import Placement, Support, placements, range_metrics
from xmg.samples.sample_set import SampleSet
from xmg.search.neighbourhood import Search
from xmg.space.targets import Cells, Target, Warp
from xmg.variography.model import Models

OutputDims: TypeAlias = Mapping[str, tuple[str, ...]]  # each one's dimensions before the cells


def output_dims(several: bool, cokriging: bool, blocks: bool = False) -> OutputDims:
    """Even independent variables may vary alike within a block."""
    lead = (VARIABLE,) if several else ()
    outputs: dict[str, tuple[str, ...]] = {"kriging_mean": lead, "kriging_variance": lead}
    if cokriging and several:
        outputs["kriging_covariance"] = (VARIABLE, OTHER)
    outputs["n_samples"] = () if cokriging else lead
    if blocks:
        outputs[DISPERSION] = lead
    if blocks and several:
        outputs[DISPERSIONS] = (VARIABLE, OTHER)
    return outputs


def empty_results(outputs: OutputDims, variables: int, cells: int) -> dict[str, Array]:
    """NaN, with a count of 0."""
    results = {}
    for name, dims in outputs.items():
        shape = (*(variables,) * len(dims), cells)
        results[name] = np.zeros(shape, np.int32) if name == "n_samples" else np.full(shape, np.nan)
    return results


def fill_results(
    results: Mapping[str, Array], kriged: Mapping[str, Array], cells: slice | Array
) -> None:
    """From what `KrigingPlan.krige` gives, which has every dimension of variables."""
    for name, array in results.items():
        if name in kriged:
            values = kriged[name]
        else:  # a domain of independent variables, beside one that is cokriged
            values = np.eye(len(array))[..., None] * kriged["kriging_variance"]
        array[..., cells] = values[(0,) * (values.ndim - array.ndim)]


def kriged_dataset(
    arrays: Mapping[str, graph.AnyArray], outputs: OutputDims, record: ResultRecord,
    samples: SampleSet, source: Labelled,
) -> xr.Dataset:  # fmt: skip
    cells = Target.of(source)
    variables = {name: ((*dims, *cells.dims), arrays[name]) for name, dims in outputs.items()}
    result = xr.Dataset(variables, cells.coords(source))
    if samples.names:
        labels = np.array(samples.names, object)
        coords = {dim: labels for dim in (VARIABLE, OTHER) if dim in result.dims}
        result = result.assign_coords(coords)
    return labelled(result, record, samples.quantities)


_SMALL = 50_000  # cells, under which sharing saves too little to be worth compiling
_MOSTLY = 0.4  # the proportion of its cells that a vein fills, below which it is thin
_CELLS_AT_ONCE = 2**17
_CELL_VALUES = 2**22  # estimates of the values and of the terms of a drift, held at a time
_POINT_VALUES = 2**20  # estimates at the points of blocks, held at a time


def krige(
    values: xr.DataArray | xr.Dataset,
    target: xr.DataArray | xr.Dataset,
    model: Models,
    search: Search | None = None,
    *,
    method: str = "simple",
    mean: PerVariable | None = None,
    mask: Masks | None = None,
    chunks: ChunkSizes = "auto",
    duplicates: str = "error",
    drift: Sequence[str] | None = None,
    error_variance: ErrorVariance | None = None,
    block: bool | Lengths | None = None,
    discretisation: int | Sequence[int] | None = None,
) -> xr.Dataset:
    """Krige, lazily: nothing is computed until the result is used or stored.

    Parameters
    ----------
    values : DataArray or Dataset
        Samples of one or several variables. NaN values are left out. One that was read with
        ``censored="below"`` counts as being at most its limit.
    target : Dataset or DataArray
        Anything with coordinates `x`, `y` and perhaps `z`: grid axes, or points. They may also be
        named easting and northing or as CF says, be in degrees, or be a GeoDataFrame's.
    model : Model, or a list or mapping of them
        One for all variables or one each, to krige them independently; or an LMC, to cokrige.
    search : Search, optional
        The default takes the 40 nearest samples. Cokriging applies it to each variable.
    method : {"simple", "ordinary"}, default "simple"
        Only simple kriging, with or without a drift, gives the conditional variance.
    mean : float, list or mapping, optional
        For simple kriging. The default is 0 for centred scores from a transform.
    mask : array, mesh or polygons, or a list of them, optional
        True in the cells to krige. The others are NaN and cost nothing. Shares from 0 to 1 become
        the coordinate `share`, which weights tonnages. It may be on blocks of the target's cells.
        Shapes and lists combine as in `block_model`.
    chunks : "auto", int or mapping, default "auto"
        The cells in a chunk along each dimension. Results do not depend on it.
    duplicates : {"error", "mean"}
        What to do with samples that share a location.
    drift : list of str, optional
        Covariates for the mean: coordinates of the values, which the target has as coordinates
        or variables. Text gives categories. Their coefficients and a constant are estimated once,
        from all the samples, and the variance includes their uncertainty. ``[]`` estimates the
        constant alone. A cell that lacks a covariate is NaN.
    error_variance : float, array or str, optional
        Each sample's variance of measurement, or the name of a coordinate that holds it. It comes
        on top of the nugget, and the estimate is of the value without it.
    block : True, float or tuple, optional
        Krige the mean over a block around each location: the grid's own cell, or one of this size.
        Its points share the neighbours of its centre, and the nugget averages out. A cell that a
        solid or a polygon of the mask cuts gets the mean over its own part.
    discretisation : int or tuple, optional
        The points along each axis of a block. The default is 4 x 4 x 2, or more where the block
        is long beside the ranges.

    Returns
    -------
    Dataset
        `kriging_mean`, `kriging_variance`, `n_samples`, and `kriging_covariance` from cokriging.
        For blocks also `dispersion_variance`, of the points within one; and for several variables
        `dispersion_covariance`.

    See Also
    --------
    MultiGaussian.krige : The same, with the transform and the model chosen for you.
    postmg : Back-transforms the result.

    Examples
    --------
    >>> gold = xmg.datasets.clustered().samples.gold
    >>> scores = xmg.NormalScore.fit(gold).forward(gold)
    >>> model = xmg.Model([xmg.Spherical(0.9, 200)], nugget=0.1)
    >>> xmg.krige(scores, xmg.grid_around(gold, 50), model).kriging_mean.shape
    (16, 20)
    """
    data = ConditioningData.of(values, drift, error_variance, duplicates, report=True)
    blocks = BlockModel.of(target, values, mask)
    data.samples.check_dimension(blocks.target)
    plan = KrigingPlan.of(data, model, search, method, mean)
    metrics = range_metrics(plan.models)
    support = Support.of(block, discretisation, blocks.source, metrics)
    data.samples.check_coverage(blocks.target, support.sizes if support else ())
    if (support := supports_of(support, blocks)[None]) is not None:
        support.check(data.samples, metrics, search or Search())
    return kriging({None: Kriger(plan, support)}, data.samples, blocks, chunks)


@dataclass(frozen=True)
class Kriger:
    """The job that kriges one domain's points or blocks."""

    plan: KrigingPlan
    support: Support | None = None
    scaling: VarianceScaling | None = None
    terms: Terms | None = None
    outputs: OutputDims = field(default_factory=dict)
    flattening: Warp | None = None  # that the plan's samples have been through

    def __call__(self, cells: Cells, *covariates: Array) -> dict[str, Array]:
        results = empty_results(self.outputs, len(self.plan.means), cells.count)
        small = math.prod(cells.target.shape) < _SMALL
        for placement, terms in self.batches(cells, covariates):
            fill_results(results, self.at(placement, terms, small), placement.cells)
        return results

    def batches(
        self, cells: Cells, covariates: Sequence[Array]
    ) -> Iterator[tuple[Placement, Array | None]]:
        """The cells to krige at once, and the terms of the drift as (cell, point, term).

        They lie as the plan sees them. Those that lack a covariate are left out.
        """
        for placement, terms in self._in_world(cells, covariates):
            yield placement.flattened(self.flattening, self.plan.centre), terms

    def _in_world(
        self, cells: Cells, covariates: Sequence[Array]
    ) -> Iterator[tuple[Placement, Array | None]]:
        for alike in placements(cells, self.support, self.plan.centre):
            for placement in alike.batches(self._at_once(alike)):
                if self.terms is None:
                    yield placement, None
                    continue
                centres = placement.centres + self.plan.centre
                terms = self.terms(centres, [field[placement.cells] for field in covariates])
                usable = np.flatnonzero(~np.isnan(terms).any(axis=1))
                placement, terms, centres = placement.where(usable), terms[usable], centres[usable]
                if usable.size:
                    yield placement, self.terms.at_points(terms, centres, placement.offsets)

    def at(self, placement: Placement, terms: Array | None, small: bool) -> dict[str, Array]:
        kriged = self.plan.krige(placement.centres, terms, placement.offsets, small=small)
        if self.scaling is None:
            return kriged
        return self.scaling.rescaled(kriged, self.scaling.at(placement.centres, self.plan.centre))

    def _at_once(self, placement: Placement) -> int:
        widest = max(shared.data.shape[1] for shared in self.plan.systems) * len(self.plan.means)
        if placement.offsets is None:
            return min(_CELLS_AT_ONCE, max(_CELL_VALUES // widest, 2048))
        return max(_POINT_VALUES // (placement.points_a_cell * widest), 256)


def supports_of(support: Support | None, blocks: BlockModel) -> dict[str | None, Support | None]:
    """For each domain: blocks that are cut to its own rock, where shapes tell what that is."""
    if support is None:
        return dict.fromkeys(blocks.domain_names)
    parts = blocks.parts() if support.is_cell else {}
    if not parts and (filled := blocks.typical_proportion()) < _MOSTLY:
        warn(
            f"The rock fills only {filled:.0%} of its cells, and gets the grades of whole blocks. "
            "For its own, give its solid or polygons as the mask or the domains, with ",
            advice("{block}; or take smaller cells.", block=True),
        )
    return {domain: support.cut_to(parts.get(domain)) for domain in blocks.domain_names}


def outputs_of(krigers: Mapping[str | None, Kriger], samples: SampleSet) -> OutputDims:
    cokriging = any(kriger.plan.cokriging for kriger in krigers.values())
    return output_dims(samples.several, cokriging, next(iter(krigers.values())).support is not None)


def kriging(
    krigers: Mapping[str | None, Kriger], samples: SampleSet, blocks: BlockModel,
    chunks: ChunkSizes, table: str | None = None,
) -> xr.Dataset:  # fmt: skip
    """The lazy result of each domain's job.

    `samples` are any domain's, for the variables' names. `table` is the mark of their transform.
    """
    support = next(iter(krigers.values())).support
    outputs = outputs_of(krigers, samples)
    chunking = blocks.target.chunks(chunks, samples.count ** max(1, *map(len, outputs.values())))
    arrays = map_krigers(krigers, blocks, chunking, outputs, kriging_label(table))
    records = {domain: kriger.plan.record for domain, kriger in krigers.items()}
    record = ResultRecord.of_domains(records, blocks.domains.codes if blocks.domains else None)
    if support is not None:
        record = replace(record, support="block", kriging={**record.kriging, **support.record})
    if table is not None:
        record = replace(record, kriging={**record.kriging, TABLE: table})
    kriged = kriged_dataset(arrays, outputs, record, samples, blocks.source)
    result = blocks.domains.labelled(kriged) if blocks.domains else kriged
    return blocks.with_proportions(with_density_of(blocks.source, result), chunking)


def as_jobs(
    krigers: Mapping[str | None, Kriger], blocks: BlockModel, outputs: OutputDims
) -> tuple[dict[str | None, Kriger], list[graph.AnyArray]]:
    """Ready for the cells of this block model; and the covariates that they are called with."""
    drifts = {domain: kriger.plan.drift for domain, kriger in krigers.items()}
    terms, covariates = drift_terms(drifts, blocks)
    jobs = {
        domain: replace(kriger, terms=terms.get(domain), outputs=outputs)
        for domain, kriger in krigers.items()
    }
    return jobs, covariates


def map_krigers(
    krigers: Mapping[str | None, Kriger],
    blocks: BlockModel,
    chunks: graph.Chunks,
    outputs: OutputDims,
    label: str = "krige",
) -> dict[str, graph.LazyArray]:
    jobs, covariates = as_jobs(krigers, blocks, outputs)
    blank = empty_results(outputs, len(next(iter(jobs.values())).plan.means), 0)
    shapes = {name: (array.shape[:-1], array.dtype) for name, array in blank.items()}
    return blocks.map(label, jobs, chunks, shapes, *covariates)
