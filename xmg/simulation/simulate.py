"""Gaussian simulation: the realizations of each domain, with their drift, as one lazy array."""

from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.boundaries import Masks
from xmg.core.checks import Array, ChunkSizes, ErrorVariance, PerVariable
from xmg.core.errors import InputError
from xmg.core.metadata import (
    CENTRED,
    GRID_MAPPING,
    REALIZATION,
    SCORES,
    SIMULATED,
    VARIABLE,
    ResultRecord,
)
from xmg.core.quantities import unit_attrs
from xmg.core.values import as_array, per_variable
from xmg.kriging import conditioning_data
from xmg.kriging.conditioning_data import ConditioningData
from xmg.kriging.drift import Drift, Terms, drift_terms
from xmg.kriging.dual import DualKriging, has_dense_holes
from xmg.kriging.observations import Observations
from xmg.post.piling import PilingCheck
from xmg.search.neighbourhood import Search
from xmg.simulation.coregional import Coregional
from xmg.simulation.draws import Draws
from xmg.simulation.field import FieldJob
from xmg.simulation.simulator import Simulator
from xmg.space.targets import Cells, Target, Warp
from xmg.variography.model import Model, Models, is_lmc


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
    simulation = Simulation.conditional(simulator, data, model, mean, wide)
    return realizations_of({None: simulation}, blocks)


@dataclass(frozen=True)
class _LessDualMean:
    """The data of a `Field` to which the mean from dual kriging will be added."""

    data: Callable[[range], Array]
    mean: DualKriging

    def __call__(self, realizations: range) -> Array:
        return self.data(realizations) - self.mean.at_samples()[:, None]


@dataclass(frozen=True)
class _DualMeans:
    """A job. The mean is the same in every realization, so it is worked out apart from them."""

    means: list[tuple[DualKriging, Array]]  # each variable's, with the centre of its samples
    flattening: Warp | None

    def __call__(self, cells: Cells) -> dict[str, Array]:
        cells = cells.following(self.flattening)
        return {"values": np.array([mean(cells.locations(centre)) for mean, centre in self.means])}


@dataclass(frozen=True)
class Simulation:
    """The job that simulates one domain. Its batch is of realizations, and then of variables."""

    simulator: Simulator
    fields: list[FieldJob] | Coregional
    models: list[Model]
    names: tuple[str, ...] | None = None
    several: bool = True
    attrs: Mapping[str, str | None] = field(default_factory=dict)
    drift: Drift | None = None
    coefficients: Array | None = None  # of the drift, as (variable, term, realization)
    dual_means: _DualMeans | None = None
    terms: Terms | None = None
    piling: PilingCheck | None = None

    @classmethod
    def unconditional(
        cls, simulator: Simulator, model: Models, mean: PerVariable | None
    ) -> "Simulation":
        attrs = {SCORES: CENTRED if mean is None else None}
        mean = 0.0 if mean is None else mean
        if isinstance(model, Model) and is_lmc(model):
            names, count = model.variables, len(model.nugget)
            means = per_variable(mean, names, count, "mean")
            job = Coregional.unconditional(simulator, model, means, _by_name(names, count))
            return cls(simulator, job, [model], names, True, attrs)
        several = isinstance(model, Mapping | Sequence)
        names = tuple(map(str, model)) if isinstance(model, Mapping) else None
        count = len(cast(Sized, model)) if several else 1
        means = per_variable(mean, names, count, "mean")
        streams = np.argsort(_by_name(names, count)).tolist()
        models = conditioning_data.models_for(model, names, count)
        fields = [simulator.field(None, *row) for row in zip(models, means.tolist(), streams)]
        jobs = list(map(simulator.job, fields))
        return cls(simulator, jobs, [field.model for field in fields], names, several, attrs)

    @classmethod
    def conditional(
        cls,
        simulator: Simulator,
        data: ConditioningData,
        model: Models,
        mean: PerVariable | None,
        dual: bool,
    ) -> "Simulation":
        """With `dual`, the mean of independent variables comes from dual kriging."""
        samples = data.samples
        means = conditioning_data.given_means("simple", mean, samples)
        order = _by_name(samples.names, samples.count)
        numbers = range(sum(simulator.chunks[0]))
        attrs = {SCORES: samples.scores, **unit_attrs(samples.quantities)}
        labels = samples.names, samples.several, attrs, data.drift
        if isinstance(model, Model) and is_lmc(model):
            columns = list(range(samples.count))
            observed = data.observations(
                columns, conditioning_data.in_order_of(samples, model), means, simulator.search
            )
            job, draws = Coregional.conditional(simulator, samples, observed, means, order)
            by_variable = np.array(np.split(draws.coefficients(numbers), samples.count))
            return cls(simulator, job, [observed.model], *labels, by_variable)
        models = conditioning_data.models_for(model, samples.names, samples.count)
        conditioning_data.warn_of_misfit(samples, models)
        jobs, coefficients, dual_means = [], [], []
        for column, stream in enumerate(np.argsort(order).tolist()):
            measured = samples.columns([column])
            field = simulator.field(measured, models[column], float(means[column]), stream)
            observed = Observations.of(measured, [0], field.model, np.array([field.mean]))
            observed = observed.converged(data.pseudo_observations)
            draws = Draws.of_field(observed, field)
            field = replace(field, data=draws)
            if dual:
                dual_means.append((DualKriging(observed), field.centre))
                field = replace(field, data=_LessDualMean(draws, dual_means[-1][0]))
            jobs.append(simulator.job(field))
            coefficients.append(draws.coefficients(numbers))
            models[column] = field.model
        wide = _DualMeans(dual_means, simulator.target.flattening) if dual else None
        return cls(simulator, jobs, models, *labels, np.array(coefficients), wide)

    @property
    def count(self) -> int:
        """The number of variables."""
        return len(self.fields.means if isinstance(self.fields, Coregional) else self.fields)

    def __call__(self, cells: Cells, *covariates: Array) -> dict[str, Array]:
        numbers, variables = cells.batch
        flat = cells.following(self.simulator.target.flattening)
        if isinstance(self.fields, Coregional):
            values = self.fields(numbers, flat)
        elif len(variables) == 1:
            values = self.fields[variables[0]](numbers, flat)[:, None]
        else:
            values = np.stack([job(numbers, flat) for job in self.fields], axis=1)
        if self.terms is not None and self.coefficients is not None:
            coefficients = self.coefficients[variables][..., numbers]
            terms = self.terms(cells.locations(), covariates)
            values += np.einsum("vtr,ct->rvc", coefficients, terms)
        if self.piling is not None:
            self.piling.on_realizations(values)
        return {"values": values}


def _by_name(names: tuple[str, ...] | None, count: int) -> Array:
    """Variables draw their random numbers by name, so that their order has no say."""
    return np.argsort(names) if names else np.arange(count)


def realizations_of(
    simulations: Mapping[str | None, Simulation], blocks: BlockModel
) -> xr.DataArray:
    """On `realization`, then `variable` if there are several, then the cells."""
    first = next(iter(simulations.values()))
    batches, cell_chunks = first.simulator.chunks[0], first.simulator.chunks[1:]
    jointly = any(isinstance(simulation.fields, Coregional) for simulation in simulations.values())
    variables = (first.count,) if jointly else (1,) * first.count

    drifts = {domain: job.drift for domain, job in simulations.items()}
    terms, covariates = drift_terms(drifts, blocks)
    jobs = {domain: replace(job, terms=terms.get(domain)) for domain, job in simulations.items()}
    chunks = (batches, variables, *cell_chunks)
    values = blocks.map("simulate", jobs, chunks, {"values": ((), float)}, *covariates)["values"]
    if duals := {domain: job.dual_means for domain, job in simulations.items() if job.dual_means}:
        means = blocks.map("mean", duals, cell_chunks, {"values": ((first.count,), float)})
        values = values + np.nan_to_num(means["values"])

    coords = {REALIZATION: np.arange(sum(batches)), **blocks.target.coords(blocks.source)}
    result = xr.DataArray(values, coords, (REALIZATION, VARIABLE, *blocks.target.dims), "simulated")
    if not first.several:
        result = result.squeeze(VARIABLE)
    elif first.names:
        result = result.assign_coords({VARIABLE: np.array(first.names, object)})
    records = {domain: job.simulator.record(job.models) for domain, job in simulations.items()}
    record = ResultRecord.of_domains(records, blocks.domains.codes if blocks.domains else None)
    attrs = {**first.attrs, "grid_mapping": GRID_MAPPING if GRID_MAPPING in coords else None}
    stated = {key: value for key, value in attrs.items() if value}
    result.attrs = {"long_name": SIMULATED, **stated, **record.attrs()}
    return blocks.with_proportions(result, cell_chunks)
