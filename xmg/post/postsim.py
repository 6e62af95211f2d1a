"""Local statistics from realizations."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xmg.compute import graph
from xmg.core.attributes import labelled
from xmg.core.checks import Array, Labelled, Numbers, PerCell
from xmg.core.errors import InputError
from xmg.core.metadata import REALIZATION, SIMULATED, VARIABLE, ResultRecord
from xmg.core.quantities import quantities_of
from xmg.core.values import as_array, as_dataset, names_of, position
from xmg.post.block_average import Block, block_average
from xmg.post.equivalent import CutoffOn, with_equivalent
from xmg.post.request import RequestedStatistics, with_prob_below

_TASK_VALUES = 2**24
_SLAB_VALUES = 2**17


def as_realizations(realizations: Labelled) -> xr.DataArray:
    if isinstance(realizations, xr.Dataset):
        dataset = as_dataset(realizations)
        realizations = next(iter(dataset.values())) if len(dataset) == 1 else dataset
    array = as_array(realizations)
    if REALIZATION not in array.dims:
        raise InputError(f"There is no dimension {REALIZATION!r}. Give the result of simulate.")
    return array


def primary_of(values: xr.DataArray, name: str) -> xr.DataArray:
    """The variable that cutoffs apply to, in the place of each variable."""
    if VARIABLE not in values.dims:
        raise InputError("cutoff_on is for several variables. Leave it out.")
    at = position(name, names_of(values), values.sizes[VARIABLE], "cutoff_on")
    one = values.variable.isel({VARIABLE: at})
    return values.copy(data=one.set_dims(dict(values.sizes)).data)


def postsim(
    realizations: xr.DataArray,
    *,
    quantiles: Numbers = (),
    cutoffs: Numbers = (),
    within: Numbers = (),
    block: Block | None = None,
    cutoff_on: CutoffOn | None = None,
    density: PerCell | None = None,
) -> xr.Dataset:
    """The statistics of `postmg`, under the same names, from realizations. Lazy on Dask input.

    Parameters
    ----------
    realizations : DataArray
        Back-transformed, for results in original units.
    quantiles, cutoffs, within : list of float
        As for `postmg`.
    block : int, tuple or mapping, optional
        First average to blocks of this many cells, as `block_average` does.
    cutoff_on : str or mapping, optional
        As for `postmvmg`.
    density : DataArray, optional
        Of each cell, so that blocks average by mass.

    Returns
    -------
    Dataset
        What `postmg` gives, on the cells or the blocks.

    Examples
    --------
    >>> xmg.postsim(xr.DataArray([1.0, 2.0, 6.0], dims="realization")).local_mean.item()
    3.0
    """
    array = as_realizations(realizations)
    request = RequestedStatistics.of(quantiles, cutoffs, within)
    if block is not None:
        array = block_average(array, block, density=density)
    array, selection = with_equivalent(array, cutoff_on)
    count = array.sizes[REALIZATION]
    if array.chunks:
        chunks = array.variable.chunksizes
        sizes = {dim: max(chunks[dim]) for dim in chunks if dim != REALIZATION}
        if count * np.prod(list(sizes.values())) > _TASK_VALUES:
            chunking = zip(sizes, graph.auto_chunks(list(sizes.values()), max(count // 16, 1)))
            array = array.chunk(dict(chunking))
    arrays = [array, primary_of(array, selection["cutoff_on"])] if selection else [array]
    inputs = [(values, [REALIZATION]) for values in arrays]
    result = graph.map_cells(
        "postsim", _Statistics(request), inputs, request.outputs, request.coords
    )
    if VARIABLE in result.dims:
        result = result.transpose(VARIABLE, ...)
    record = ResultRecord.of(array).post_processed("simulation", realizations=count, **selection)
    quantities = quantities_of(array)
    if array.attrs.get("long_name") == SIMULATED:  # which says nothing of the variable
        quantities = [replace(quantity, long_name=None) for quantity in quantities]
    return labelled(with_prob_below(result), record, quantities)


@dataclass(frozen=True)
class _Statistics:
    request: RequestedStatistics

    def __call__(self, values: Array, primary: Array | None = None) -> dict[str, Array]:
        cells = values.shape[1]
        step = max(_SLAB_VALUES // len(values), 1)
        results = {"local_mean": np.empty(cells), "local_variance": np.empty(cells)}
        results |= self.request.empty(cells)
        for start in range(0, cells, step):
            draws = np.ascontiguousarray(values[:, start : start + step].T, float)
            mean = draws.mean(axis=1)
            primary_draws = None if primary is None else primary[:, start : start + step].T
            statistics = {"local_mean": mean, "local_variance": draws.var(axis=1)}
            statistics |= self.request.from_draws(draws, mean, primary=primary_draws)
            for name, array in statistics.items():
                results[name][..., start : start + step] = array
        return results
