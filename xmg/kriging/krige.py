"""Kriging onto grids and points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xmg.blockmodel.masks import Mask
from xmg.compute import graph
from xmg.core.checks import Array
from xmg.core.names import OTHER, VARIABLE, labelled
from xmg.core.types import ChunkSizes, ErrorVariance, Lengths, PerCell, PerVariable
from xmg.core.version import FORMAT
from xmg.kriging.blocks import block_outputs, krige_blocks
from xmg.kriging.conditioning_data import evidence
from xmg.kriging.drift import Terms
from xmg.kriging.plan import KrigingPlan
from xmg.kriging.support import Support
from xmg.samples.sample_set import SampleSet
from xmg.search.neighbourhood import Search
from xmg.space.reprojection import as_target
from xmg.space.targets import Target
from xmg.variography.model import Models

Leads: TypeAlias = dict[str, tuple[str, ...]]  # each output's dimensions before the cells

_SMALL = 50_000  # cells, under which sharing saves too little to be worth compiling
_CELLS_AT_ONCE = 2**17
_POINT_VALUES = 2**20  # estimates at the points of blocks, held at a time


def krige(
    values: xr.DataArray | xr.Dataset,
    target: xr.DataArray | xr.Dataset,
    model: Models,
    search: Search | None = None,
    *,
    method: str = "simple",
    mean: PerVariable | None = None,
    mask: PerCell | None = None,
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
    method : {"simple", "ordinary"}
    mean : float, list or mapping, optional
        For simple kriging. The default is 0 for centred scores from a transform.
    mask : DataArray or array, optional
        True in the cells to krige. The others are NaN and cost nothing. Shares from 0 to 1 become
        the coordinate `share`, which weights tonnages. It may be on blocks of the target's cells.
    chunks : "auto" or mapping
        Cells in a block along each dimension.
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
        Its points share the neighbours of its centre, and the nugget averages out.
    discretisation : int or tuple, optional
        The points along each axis of a block. The default is 4 x 4 x 2, or more where the block
        is long beside the ranges.

    Returns
    -------
    Dataset
        `kriging_mean`, `kriging_variance`, `n_samples`, and `kriging_covariance` from cokriging.
        For blocks also `dispersion_variance`, of the points within one; and for several variables
        `dispersion_covariance`.

    Examples
    --------
    >>> gold = xmg.datasets.clustered().samples.gold
    >>> scores = xmg.NormalScore.fit(gold).forward(gold)
    >>> model = xmg.Model([xmg.Spherical(0.9, 200)], nugget=0.1)
    >>> xmg.krige(scores, xmg.grid_around(gold, 50), model).kriging_mean.shape
    (16, 20)
    """
    return kriging(
        values, target, model, search, method=method, mean=mean, mask=mask, chunks=chunks,
        duplicates=duplicates, drift=drift, error_variance=error_variance, block=block,
        discretisation=discretisation,
    )  # fmt: skip


def kriging(
    values: Any, target: Any, model: Any, search: Search | None, *, method: str = "simple",
    mean: Any = None, mask: Any = None, chunks: Any = "auto", duplicates: str = "error",
    drift: Any = None, error_variance: Any = None, block: Any = None, discretisation: Any = None,
    spread: bool = False,
) -> xr.Dataset:  # fmt: skip
    """`krige`, whose blocks may also have their `SPREAD_OF_MEANS`."""
    samples, covariates = evidence(values, drift, error_variance, duplicates, report=True)
    target = as_target(target, values)
    cells = Target.of(target)
    samples.check_coverage(cells)
    plan = KrigingPlan.of(samples, model, search, method, mean, covariates)
    support = Support.of(block, discretisation, target, plan.models)
    leads, attrs = plan.outputs, plan.attrs
    if support is not None:
        support.check(samples, plan.models, search or Search())
        leads = block_outputs(plan, spread)
        # The format keeps a release that knows no blocks from taking these for points.
        record = {**attrs["xmg_kriging"], **support.record}
        attrs = {**attrs, "xmg_kriging": record, "xmg_format": FORMAT}
    outputs = {
        name: ((samples.count,) * len(lead), np.int32 if name == "n_samples" else np.float64)
        for name, lead in leads.items()
    }
    shares = Mask.of(mask, target)
    wanted = shares.wanted
    terms, fields = (None, []) if covariates is None else covariates.on(target, wanted)
    parts = cells.chunks(chunks, samples.count ** max(1, *map(len, leads.values())))
    job = _Kriging(plan, cells, terms, wanted is not None, support, leads)
    inputs = fields if wanted is None else [wanted, *fields]
    arrays = graph.map_chunks("krige", job, parts, outputs, *inputs)
    return shares.on(kriged_dataset(arrays, leads, attrs, samples, cells, target))


def kriged_dataset(
    arrays: Any, leads: Leads, attrs: dict[str, Any], samples: SampleSet, cells: Target, source: Any
) -> xr.Dataset:
    variables = {name: ((*lead, *cells.dims), arrays[name]) for name, lead in leads.items()}
    result = xr.Dataset(variables, cells.coords(source))
    if samples.names:
        labels = np.array(samples.names, object)
        result = result.assign_coords({d: labels for d in (VARIABLE, OTHER) if d in result.dims})
    return labelled(result, samples.units, **attrs)


def fill_cells(results: dict[str, Array], wanted: Any, size: int, into: dict[str, Array]) -> None:
    """Put results at the `wanted` ones of `size` cells. The others are NaN, with a count of 0."""
    for name, found in results.items():
        if name not in into:
            fill = np.nan if found.dtype.kind == "f" else 0
            into[name] = np.full((*found.shape[:-1], size), fill, found.dtype)
        into[name][..., wanted] = found


@dataclass(frozen=True)
class _Kriging:
    plan: KrigingPlan
    target: Target
    terms: Terms | None
    masked: bool  # whether the first input is a mask; the others are covariates
    support: Support | None
    leads: Leads

    @property
    def _at_once(self) -> int:
        if self.support is None:
            return _CELLS_AT_ONCE
        widest = max(shared.data.shape[1] for shared in self.plan.systems) * len(self.plan.means)
        return max(_POINT_VALUES // (math.prod(self.support.counts) * widest), 256)

    def _krige(self, cells: Array, terms: Array | None) -> dict[str, Array]:
        if self.support is None:
            return self.plan.krige(cells, terms, small=math.prod(self.target.shape) < _SMALL)
        offsets = self.support.offsets
        both = None if terms is None or self.terms is None else (terms, self.terms.changes(offsets))
        found = krige_blocks(self.plan, cells, offsets, both)
        return {
            name: found[name][(0,) * (found[name].ndim - 1 - len(lead))]
            for name, lead in self.leads.items()
        }

    def __call__(self, region: graph.Region, *inputs: Array) -> dict[str, Array]:
        shape = tuple(part.stop - part.start for part in region)
        cells = self.target.points(region, self.plan.centre)
        wanted = np.flatnonzero(inputs[0]) if self.masked else None
        fields = [field.ravel() for field in inputs[self.masked :]]
        results: dict[str, Array] = {}
        for start in range(0, max(len(cells if wanted is None else wanted), 1), self._at_once):
            part = slice(start, start + self._at_once)
            some: Any = part if wanted is None else wanted[part]
            terms = None
            if self.terms is not None:
                terms = self.terms(cells[some] + self.plan.centre, [each[some] for each in fields])
                usable = ~np.isnan(terms).any(axis=1)
                if not usable.all():
                    some, terms = np.arange(len(cells))[some][usable], terms[usable]
            fill_cells(self._krige(cells[some], terms), some, len(cells), results)
        return {name: found.reshape(found.shape[:-1] + shape) for name, found in results.items()}
