"""Kriging onto grids and points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmg.core import graph
from xmg.core.checks import Array
from xmg.core.names import OTHER, VARIABLE, labelled
from xmg.core.types import ChunkSizes, ErrorVariance, PerCell, PerVariable
from xmg.kriging.drift import Terms
from xmg.kriging.evidence import evidence
from xmg.kriging.plan import Plan
from xmg.space.samples import Samples
from xmg.space.search import Search
from xmg.space.targets import Target
from xmg.variography.model import Models

_CELLS_AT_ONCE = 2**17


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
) -> xr.Dataset:
    """Krige, lazily: nothing is computed until the result is used or stored.

    Parameters
    ----------
    values : DataArray or Dataset
        Samples of one or several variables. NaN values are left out. One that was read with
        ``censored="below"`` counts as being at most its limit.
    target : Dataset or DataArray
        Anything with coordinates `x`, `y` and perhaps `z`: grid axes, or points.
    model : Model, or a list or mapping of them
        One for all variables or one each, to krige them independently; or an LMC, to cokrige.
    search : Search, optional
        The default takes the 40 nearest samples. Cokriging applies it to each variable.
    method : {"simple", "ordinary"}
    mean : float, list or mapping, optional
        For simple kriging. The default is 0 for centred scores from a transform.
    mask : DataArray or array, optional
        True in the cells to krige. The others are NaN and cost nothing.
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

    Returns
    -------
    Dataset
        `kriging_mean`, `kriging_variance`, `n_samples`, and `kriging_covariance` from cokriging.

    Examples
    --------
    >>> gold = xmg.datasets.clustered().samples.gold
    >>> scores = xmg.NormalScore.fit(gold).forward(gold)
    >>> model = xmg.Model([xmg.Spherical(0.9, 200)], nugget=0.1)
    >>> xmg.krige(scores, xmg.grid_around(gold, 50), model).kriging_mean.shape
    (16, 20)
    """
    samples, covariates = evidence(values, drift, error_variance, duplicates, report=True)
    cells = Target.of(target)
    samples.check_reach(cells)
    plan = Plan.of(samples, model, search, method, mean, covariates)
    outputs = {
        name: ((samples.count,) * len(lead), np.int32 if name == "n_samples" else np.float64)
        for name, lead in plan.outputs.items()
    }
    wanted = None if mask is None else cells.mask(mask, target)
    terms, fields = (None, []) if covariates is None else covariates.on(target, wanted)
    blocks = cells.chunks(chunks, samples.count ** (1 + plan.cokriging))
    job = _Kriging(plan, cells, terms, wanted is not None)
    inputs = fields if wanted is None else [wanted, *fields]
    arrays = graph.map_blocks("krige", job, blocks, outputs, *inputs)
    return kriged_dataset(arrays, plan, samples, cells, target)


def kriged_dataset(
    arrays: Any, plan: Plan, samples: Samples, cells: Target, source: Any
) -> xr.Dataset:
    variables = {name: ((*lead, *cells.dims), arrays[name]) for name, lead in plan.outputs.items()}
    result = xr.Dataset(variables, cells.coords(source))
    if samples.names:
        labels = np.array(samples.names, object)
        result = result.assign_coords({d: labels for d in (VARIABLE, OTHER) if d in result.dims})
    return labelled(result, samples.units, **plan.attrs)


def fill_cells(results: dict[str, Array], wanted: Any, size: int, into: dict[str, Array]) -> None:
    """Put results at the `wanted` ones of `size` cells. The others are NaN, with a count of 0."""
    for name, found in results.items():
        if name not in into:
            fill = np.nan if found.dtype.kind == "f" else 0
            into[name] = np.full((*found.shape[:-1], size), fill, found.dtype)
        into[name][..., wanted] = found


@dataclass(frozen=True)
class _Kriging:
    plan: Plan
    target: Target
    terms: Terms | None
    masked: bool  # whether the first input is a mask; the others are covariates

    def __call__(self, region: graph.Region, *inputs: Array) -> dict[str, Array]:
        shape = tuple(part.stop - part.start for part in region)
        cells = self.target.points(region, self.plan.centre)
        wanted = np.flatnonzero(inputs[0]) if self.masked else None
        fields = [field.ravel() for field in inputs[self.masked :]]
        results: dict[str, Array] = {}
        for start in range(0, max(len(cells if wanted is None else wanted), 1), _CELLS_AT_ONCE):
            part = slice(start, start + _CELLS_AT_ONCE)
            some: Any = part if wanted is None else wanted[part]
            terms = None
            if self.terms is not None:
                terms = self.terms(cells[some] + self.plan.centre, [each[some] for each in fields])
                usable = ~np.isnan(terms).any(axis=1)
                if not usable.all():
                    some, terms = np.arange(len(cells))[some][usable], terms[usable]
            fill_cells(self.plan.krige(cells[some], terms), some, len(cells), results)
        return {name: found.reshape(found.shape[:-1] + shape) for name, found in results.items()}
