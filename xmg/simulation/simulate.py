"""Gaussian simulation."""

from collections.abc import Sequence

import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.boundaries import Masks
from xmg.core.errors import InputError
from xmg.core.types import ChunkSizes, ErrorVariance, PerVariable
from xmg.core.values import as_array
from xmg.kriging.conditioning_data import ConditioningData
from xmg.kriging.dual import has_dense_holes
from xmg.search.neighbourhood import Search
from xmg.simulation.realizations import Simulation, realizations_of
from xmg.simulation.simulator import Simulator
from xmg.space.targets import Target
from xmg.variography.model import Models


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
    mask: Masks | None = None,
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
    target : Dataset, DataArray or GeoDataFrame
        A grid or points, with coordinates `x`, `y` and perhaps `z`. It carries any covariates and
        domains as variables.
    model : Model, or a list or mapping of them
        One for all variables or one each, to simulate them independently; or an LMC.
    search : Search, optional
        Under "sgs" it counts samples and simulated cells together. `min_samples` plays no part.
    realizations : int
        How many to draw.
    seed : int
        Required. A realization depends on the inputs, the seed and its own number alone.
    method : {"sgs", "spectral"}, default "sgs"
        "sgs" holds a whole realization in memory. "spectral" works chunk by chunk.
    mean : float, list or mapping, optional
        For simple kriging. The default is 0 for centred scores from a transform.
    mask : array, mesh or polygons, or a list of them, optional
        The cells to estimate; the others are NaN. Proportions from 0 to 1 become the coordinate
        `share`, which weights tonnages. Shapes and lists combine as in `block_model`.
    shared_path : bool
        Under "sgs", whether each run of 100 realizations follows one path, which is far faster.
    chunks : "auto" or mapping, default "auto"
        Under "spectral", the cells in a chunk.
    duplicates : {"error", "mean"}, default "error"
        What to do with samples that share a location.
    drift : list of str, optional
        Covariates, as in `krige`. Each realization draws its own coefficients.
    error_variance : float, array or str, optional
        As in `krige`. Each realization draws its own true values at samples that have an error, or
        lie below a limit.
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
    blocks = BlockModel.of(target, None if values is None else as_array(values), mask)
    cells = Target.in_lengths(blocks.source)
    simulator = Simulator.of(cells, search, realizations, seed, method, shared_path, chunks)
    if values is None:
        if drift is not None or error_variance is not None:
            raise InputError("drift and error_variance need samples. Give values, or drop them.")
        return realizations_of({None: Simulation.unconditional(simulator, model, mean)}, blocks)
    data = ConditioningData.of(values, drift, error_variance, duplicates, report=True)
    data.samples.check_coverage(cells)
    if wide is None:
        wide = search is None and has_dense_holes(data.samples)
    return realizations_of(
        {None: Simulation.conditional(simulator, data, model, mean, wide)}, blocks
    )
