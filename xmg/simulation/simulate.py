"""Gaussian simulation."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from xmg.core.errors import InputError
from xmg.core.names import CENTRED, GRID_MAPPING, REALIZATION, SCORES, VARIABLE
from xmg.core.types import ChunkSizes, PerCell, PerVariable
from xmg.core.values import one_each
from xmg.kriging.plan import means_for, models_for
from xmg.simulation.simulator import Simulator
from xmg.space.samples import Samples
from xmg.space.search import Search
from xmg.variography.algebra import (
    is_lmc,
)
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
) -> xr.DataArray:
    """Lazy Gaussian realizations. Realization k depends on the inputs, the seed and k alone.

    Parameters
    ----------
    values : DataArray, Dataset or None
        Normal scores, or independent factors. None gives unconditional realizations, taken to be
        scores unless `mean` is given.
    target, mean, mask, duplicates
        As for `krige`.
    model : Model, or a list or mapping of them
        One for all variables, or one each.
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
    simulator = Simulator.of(target, search, realizations, seed, method, shared_path, mask, chunks)
    if isinstance(model, Model) and is_lmc(model):
        raise InputError(
            "Simulation takes independent factors. Decorrelate them with PCA, MAF or PPMT."
        )
    each: list[Samples | None]
    if values is None:
        several = isinstance(model, Mapping | Sequence)
        names = tuple(map(str, model)) if isinstance(model, Mapping) else None
        each = [None] * (len(model) if isinstance(model, Mapping | Sequence) else 1)
        means = one_each(0.0 if mean is None else mean, names, len(each), "mean")
        attrs = {SCORES: CENTRED if mean is None else None}
    else:
        samples = Samples.of(values, report=True).distinct(duplicates)
        samples.check_reach(simulator.target)
        several = samples.several
        names = samples.names
        means = means_for(mean, samples)
        each = [samples.columns([v]) for v in range(samples.count)]
        attrs = {SCORES: samples.scores, "units": samples.units}
    models = models_for(model, names, len(each))
    # Variables draw their random numbers by name, so that their order has no say.
    streams = np.argsort(np.argsort(names)).tolist() if names else range(len(each))
    fields = [simulator.field(*own) for own in zip(each, models, means.tolist(), streams)]
    arrays = [simulator.labelled(simulator.realize(field), target) for field in fields]
    result = arrays[0]
    if several:
        result = xr.concat(arrays, VARIABLE, coords="minimal", compat="override").transpose(
            REALIZATION, ...
        )
        result = result.assign_coords({VARIABLE: np.array(names, object)} if names else {})
    attrs["grid_mapping"] = GRID_MAPPING if GRID_MAPPING in result.coords else None
    result.attrs = {
        "long_name": "simulated value",
        **{k: v for k, v in attrs.items() if v},
        **simulator.attrs(fields),
    }
    return result.rename("simulated")
