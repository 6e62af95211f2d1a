"""Gaussian simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmg.blockmodel.masks import Mask
from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.core.names import CENTRED, GRID_MAPPING, REALIZATION, SCORES, VARIABLE
from xmg.core.records import records
from xmg.core.types import ChunkSizes, ErrorVariance, PerCell, PerVariable
from xmg.core.values import as_array, one_each
from xmg.kriging.conditioning_data import (
    evidence,
    given_means,
    in_order_of,
    models_for,
    observations,
    warn_of_misfit,
)
from xmg.kriging.drift import Terms
from xmg.kriging.dual import DualKriging, has_dense_holes
from xmg.kriging.observations import Observations
from xmg.samples.sample_set import SampleSet
from xmg.search.neighbourhood import Search
from xmg.simulation import coregional
from xmg.simulation.additions import LessMean, wide_mean, with_drift
from xmg.simulation.draws import Draws
from xmg.simulation.field import Field
from xmg.simulation.simulator import Simulator
from xmg.space.reprojection import as_target
from xmg.variography.algebra import is_lmc
from xmg.variography.model import Model, Models


def simulate(
    values: xr.DataArray | xr.Dataset | None,
    target: xr.DataArray | xr.Dataset,
    model: Models,
    search: Search | None = None,
    *,
    realizations: int,
    seed: int | None = None,
    method: str = "sgs",
    mean: PerVariable | None = None,
    mask: PerCell | None = None,
    shared_path: bool = True,
    chunks: ChunkSizes = "auto",
    duplicates: str = "error",
    drift: Sequence[str] | None = None,
    error_variance: ErrorVariance | None = None,
    wide: bool | None = None,
) -> xr.DataArray:
    """Lazy Gaussian realizations. Realization k depends on the inputs, the seed and k alone.

    Parameters
    ----------
    values : DataArray, Dataset or None
        Normal scores, or factors. None gives unconditional realizations, taken to be
        scores unless `mean` is given.
    target, mean, mask, duplicates, drift, error_variance
        As for `krige`. Each realization draws its own coefficients, and its own true values at
        samples that have an error or lie below a limit.
    model : Model, or a list or mapping of them
        One for all variables or one each, to simulate them independently; or an LMC.
    search : Search, optional
        Under "sgs" it counts samples and simulated cells together. `min_samples` plays no part.
    realizations : int
    seed : int
        Required.
    method : {"sgs", "spectral"}
        "sgs" holds a whole realization in memory. "spectral" works block by block.
    shared_path : bool
        Under "sgs", whether each run of 100 realizations follows one path, which is far faster.
    chunks : "auto" or mapping
        Under "spectral", the cells in a block.
    wide : bool, optional
        Whether the mean of the realizations comes from thousands of samples, and only their
        fluctuations from the search. By default it does for closely sampled drill holes, unless a
        search is given. It does not apply to an LMC.

    Returns
    -------
    DataArray
        On `realization`, then `variable` if there are several, then the cells.

    Examples
    --------
    >>> cells = xmg.grid(x=(30, 0, 1), y=(20, 0, 1))
    >>> xmg.simulate(None, cells, xmg.Model([xmg.Spherical(1, 10)]), realizations=4, seed=1).shape
    (4, 20, 30)
    """
    target = as_target(target, None if values is None else as_array(values))
    shares = Mask.of(mask, target)
    simulator = Simulator.of(
        target, search, realizations, seed, method, shared_path, shares, chunks
    )
    if values is None:
        if drift is not None or error_variance is not None:
            raise InputError("drift and error_variance need samples. Give values, or drop them.")
        drawn = _unconditional(simulator, model, mean)
    else:
        samples, covariates = evidence(values, drift, error_variance, duplicates, report=True)
        samples.check_coverage(simulator.target)
        if wide is None:
            wide = search is None and has_dense_holes(samples)
        on_cells = None if covariates is None else covariates.on(target, simulator.mask)
        drawn = _conditional(simulator, samples, model, mean, on_cells, wide)

    arrays = [simulator.labelled(array, target) for array in drawn.arrays]
    result = arrays[0]
    if drawn.several:
        stacked = xr.concat(arrays, VARIABLE, coords="minimal", compat="override")
        labels = {VARIABLE: np.array(drawn.names, object)} if drawn.names else {}
        result = stacked.transpose(REALIZATION, ...).assign_coords(labels)
    mapping = GRID_MAPPING if GRID_MAPPING in result.coords else None
    attrs = {key: value for key, value in {**drawn.attrs, "grid_mapping": mapping}.items() if value}
    attrs.update(records(simulator.attrs(drawn.models)))
    result.attrs = {"long_name": "simulated value", **attrs}
    return shares.on(result.rename("simulated"))


class _Drawn(NamedTuple):
    arrays: list[Any]  # for each variable, a Dask array of (realization, *cells)
    models: list[Model]
    names: tuple[str, ...] | None
    several: bool
    attrs: dict[str, Any]


def _order(names: tuple[str, ...] | None, count: int) -> Array:
    """Variables draw their random numbers by name, so that their order has no say."""
    return np.argsort(names) if names else np.arange(count)


def _unconditional(simulator: Simulator, model: Any, mean: Any) -> _Drawn:
    attrs = {SCORES: CENTRED if mean is None else None}
    mean = 0.0 if mean is None else mean
    if isinstance(model, Model) and is_lmc(model):
        names, count = model.variables, len(model.nugget)
        arrays = coregional.unconditional(simulator, model, _order(names, count))
        means = one_each(mean, names, count, "mean").tolist()
        return _Drawn([a + own for a, own in zip(arrays, means)], [model], names, True, attrs)
    several = isinstance(model, Mapping | Sequence)
    names = tuple(map(str, model)) if isinstance(model, Mapping) else None
    count = len(model) if several else 1
    means = one_each(mean, names, count, "mean").tolist()
    streams = np.argsort(_order(names, count)).tolist()
    models = models_for(model, names, count)
    fields = [simulator.field(None, *own) for own in zip(models, means, streams)]
    arrays = list(map(simulator.realize, fields))
    return _Drawn(arrays, [field.model for field in fields], names, several, attrs)


def _conditional(
    simulator: Simulator, samples: SampleSet, model: Any, mean: Any,
    on_cells: tuple[Terms, list[Any]] | None, wide: bool,
) -> _Drawn:  # fmt: skip
    means = given_means("simple", mean, samples)
    order = _order(samples.names, samples.count)
    numbers = range(sum(simulator.chunks[0]))
    if isinstance(model, Model) and is_lmc(model):
        columns = list(range(samples.count))
        observed = observations(
            samples, columns, in_order_of(samples, model), means, simulator.search
        )
        residuals, draws = coregional.conditional(simulator, samples, observed, order)
        arrays = [array + own for array, own in zip(residuals, means.tolist())]
        coefficients = np.split(draws.coefficients(numbers), samples.count)
        models = [observed.model]
    else:
        models = models_for(model, samples.names, samples.count)
        warn_of_misfit(samples, models)
        arrays, coefficients = [], []
        for column, stream in enumerate(np.argsort(order).tolist()):
            own = samples.columns([column])
            field = simulator.field(own, models[column], float(means[column]), stream)
            array, draws = _one_variable(simulator, own, field, wide)
            arrays.append(array)
            coefficients.append(draws.coefficients(numbers))
            models[column] = field.model
    if on_cells is not None:
        arrays = [with_drift(a, simulator, *on_cells, own) for a, own in zip(arrays, coefficients)]
    attrs = {SCORES: samples.scores, "units": samples.units}
    return _Drawn(arrays, models, samples.names, samples.several, attrs)


def _one_variable(
    simulator: Simulator, samples: SampleSet, field: Field, wide: bool
) -> tuple[Any, Draws]:
    observed = Observations.of(samples, [0], field.model, np.array([field.mean])).settled()
    draws = Draws.of_field(observed, field)
    if not wide:
        return simulator.realize(replace(field, data=draws)), draws
    mean = DualKriging(observed)
    fluctuations = simulator.realize(replace(field, data=LessMean(draws, mean)))
    return fluctuations + wide_mean(simulator, mean, field.centre), draws
