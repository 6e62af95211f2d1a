"""Hierarchical truncated pluriGaussian simulation."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from xmg.blockmodel.block_model import BlockModel, TargetLike
from xmg.blockmodel.boundaries import Masks
from xmg.compute import graph
from xmg.core.attributes import labelled
from xmg.core.checks import Array, ChunkSizes, Numbers, instance, weights_at, weights_for
from xmg.core.errors import InputError, listing, silenced
from xmg.core.metadata import REALIZATION, VARIABLE, ResultRecord
from xmg.core.values import decoded
from xmg.kriging.categories.logs import with_covariates_from
from xmg.kriging.categories.trend import CategoryTrend
from xmg.kriging.conditioning_data import models_for
from xmg.kriging.covariate_sources import Covariates, covariate_rasters, with_rasters
from xmg.kriging.drift import Terms, drift_terms
from xmg.kriging.observations import Observations
from xmg.samples.decluster import decluster
from xmg.samples.sample_set import SampleSet, per_sample
from xmg.search.neighbourhood import Search
from xmg.simulation.draws import Draws
from xmg.simulation.simulate import Simulation, realizations_of
from xmg.simulation.simulator import Simulator
from xmg.space.alignment import aligned
from xmg.space.targets import Cells, Target
from xmg.variography.bivariate import indicator_variogram
from xmg.variography.experimental import variogram
from xmg.variography.fitting import fit_model
from xmg.variography.model import Model

# Each branch is a category, or has branches of its own.
Branches: TypeAlias = Sequence["str | float | Branches"]


def leaves(tree: Any) -> list[Any]:
    """The categories, from left to right."""
    return [leaf for branch in tree for leaf in leaves(branch)] if _splits(tree) else [tree]


def _splits(tree: object) -> TypeGuard[Branches]:
    return isinstance(tree, list | tuple)


def category_numbers(values: Array, categories: list[Any]) -> Array:
    """Each sample's place among the categories; NaN where it has none."""
    if len(set(categories)) < len(categories):
        raise InputError("A category stands twice in the tree. Give each once.")
    numbers = dict(zip(categories, range(len(categories))))
    present = {value for value in values.tolist() if value == value and value not in (None, "")}
    if absent := present - set(numbers):
        raise InputError(
            f"The tree lacks the category {listing(sorted(map(repr, absent)))}. Add it."
        )
    if unseen := [repr(category) for category in categories if category not in present]:
        raise InputError(f"No sample has the category {listing(unseen)}. Take it out of the tree.")
    return np.array([numbers.get(value, np.nan) for value in values.tolist()], float)


_RAREST = 1e-7  # a local proportion, so that every branch has room between its thresholds


@dataclass(frozen=True)
class Split:
    """Branch i holds the categories from edges[i] up to edges[i + 1]."""

    edges: Array
    thresholds: Array

    def branch(self, numbers: Array) -> Array:
        """NaN for the categories that are not under this split."""
        inside = (numbers >= self.edges[0]) & (numbers < self.edges[-1])
        return np.where(inside, np.searchsorted(self.edges, numbers, "right") - 1, np.nan)

    def local_thresholds(self, proportions: Array) -> Array:
        """From proportions as (cell, category), as (cell, threshold)."""
        parts = [proportions[:, a:b].sum(axis=1) for a, b in itertools.pairwise(self.edges)]
        cumulative = np.cumsum(np.add(parts, _RAREST * np.sum(parts, axis=0) + 1e-300), axis=0)
        return ndtri(cumulative[:-1] / cumulative[-1]).T


def _limits(thresholds: Array, branches: Array) -> Array:
    """Of each sample's latent value, from thresholds that they share, or from a row for each."""
    levels = np.broadcast_to(thresholds, (len(branches), thresholds.shape[-1]))
    ends = np.pad(levels, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    return np.take_along_axis(ends, branches.astype(int)[:, None] + [0, 1], axis=1)


def splits_of(tree: Branches, proportions: Array, first: int = 0) -> list[Split]:
    """Parents before their branches, and otherwise from left to right."""
    if not _splits(tree) or len(tree) < 2:
        raise InputError(
            f"{tree!r} in the tree splits nothing. Give a list of two or more branches."
        )
    edges = first + np.cumsum([0, *(len(leaves(branch)) for branch in tree)])
    cumulative = np.cumsum([proportions[a:b].sum() for a, b in itertools.pairwise(edges)])
    splits = [Split(edges, ndtri(cumulative[:-1] / cumulative[-1]))]
    for branch, start in zip(tree, edges):
        splits += splits_of(branch, proportions, int(start)) if _splits(branch) else []
    return splits


@dataclass(frozen=True)
class Truncation:
    """A job: latent values of (split, cell), and any local proportions, to a category's code."""

    splits: list[Split]
    codes: Array

    def __call__(self, latent: Array, local: Array | None = None) -> dict[str, Array]:
        numbers = np.zeros(latent.shape[1], np.int64)  # the first category of the branch so far
        for split, values in zip(self.splits, latent):
            here = numbers == split.edges[0]
            levels = split.thresholds if local is None else split.local_thresholds(local.T[here])
            numbers[here] = split.edges[(values[here, None] > levels).sum(axis=1)]
        blank = np.isnan(latent[0]) if local is None else np.isnan(latent[0] + local[0])
        return {"codes": np.where(blank, np.nan, self.codes[numbers])}


@dataclass(frozen=True)
class _LocalProportions:
    """A job."""

    trend: CategoryTrend
    terms: Terms

    def __call__(self, cells: Cells, *covariates: Array) -> dict[str, Array]:
        return {"values": self.trend.proportions(self.terms(cells.locations(), covariates)).T}


def _local_proportions(
    trend: CategoryTrend, blocks: BlockModel, chunks: graph.Chunks
) -> xr.DataArray:
    terms, covariates = drift_terms({None: trend.drift}, blocks)
    outputs = {"values": (trend.coefficients.shape[1:], float)}
    job = _LocalProportions(trend, terms[None])
    lazy = blocks.map("proportions", {None: job}, chunks[1:], outputs, *covariates)["values"]
    local = xr.DataArray(lazy, dims=("category", *blocks.target.dims))
    return local.expand_dims({REALIZATION: sum(chunks[0])}).chunk({REALIZATION: chunks[0]})


_SWEEPS = 300  # changing it would change every result


def simulate_categories(
    values: xr.DataArray,
    target: TargetLike,
    tree: Branches,
    model: Model | Sequence[Model] | None = None,
    search: Search | None = None,
    *,
    realizations: int,
    seed: int | None = None,
    weights: Numbers | None = None,
    method: str = "sgs",
    mask: Masks | None = None,
    chunks: ChunkSizes = "auto",
    covariates: Covariates = (),
) -> xr.Dataset:
    """Lazy realizations of categories, by hierarchical truncated pluriGaussian simulation.

    Parameters
    ----------
    values : DataArray
        Each sample's category: a name or a number.
    target : Dataset, DataArray or GeoDataFrame
        A grid or points, with coordinates `x`, `y` and perhaps `z`. It carries any covariates and
        domains as variables.
    tree : nested lists
        Each list is one latent variable, whose branches lie in that order: in
        ``["cover", ["oxide", "mixed", "fresh"]]`` cover cuts across the rest, and mixed lies
        between oxide and fresh.
    model : Model or list of Model, optional
        The latent variograms, of sill 1, in the order of the opening brackets. By default they
        are fitted to the indicator variograms.
    search : Search, optional
        The neighbourhood. The default takes the 40 nearest samples.
    realizations : int
        How many to draw.
    seed : int
        Required. A realization depends on the inputs, the seed and its own number alone.
    weights : array, optional
        For the proportions. The default is `decluster`.
    method : {"sgs", "spectral"}, default "sgs"
        "sgs" holds a whole realization in memory. "spectral" works chunk by chunk.
    mask : array, mesh or polygons, or a list of them, optional
        The cells to estimate; the others are NaN. Proportions from 0 to 1 become the coordinate
        `share`, which weights tonnages. Shapes and lists combine as in `block_model`.
    chunks : "auto" or mapping, default "auto"
        Under "spectral", the cells in a chunk.
    covariates : list of str, or mapping, optional
        As for `predict_categories`. The proportions, and so the thresholds, then follow its trend.

    Returns
    -------
    Dataset
        `simulated`, which holds each category's `code`, and `prob_category` along `category`. A
        number is its own code; a name's is its place in the tree, from 0. `proportion` is the
        declustered one.

    Examples
    --------
    >>> rock = xmg.datasets.clustered().samples.rock
    >>> cells = xmg.grid_around(rock, 50)
    >>> xmg.simulate_categories(rock, cells, [1, 2, 3], realizations=5, seed=1).prob_category.shape
    (3, 16, 20)
    """
    instance(values, xr.DataArray, "values")
    values = decoded(values)
    rasters = covariate_rasters(covariates)
    blocks = BlockModel.of(target, values, mask)
    blocks = replace(blocks, source=with_rasters(blocks.source, rasters))
    weights = aligned(weights, values, "weights")
    cells = Target.in_lengths(blocks.source)
    simulator = Simulator.of(cells, search, realizations, seed, method, True, chunks)
    categories = leaves(tree)
    numbered = category_numbers(values.values.ravel(), categories).reshape(values.shape)
    numbers = values.copy(data=numbered)
    logged = with_covariates_from(SampleSet.of(numbers, report=True), rasters).merged()
    logged.check_coverage(simulator.target)
    if rasters:  # a sample that lacks one is left out
        numbers = numbers.where(per_sample(numbers, logged.rows, logged.rows).notnull().variable)
    known = numbers.notnull().values.ravel()
    every = weights_for(decluster(numbers) if weights is None else weights, known.size)
    sample_weights = weights_at(every, known)
    proportions = np.bincount(
        numbers.values.ravel()[known].astype(int), sample_weights, len(categories)
    )
    if not proportions.all():
        raise InputError(
            f"The category {categories[proportions.argmin()]!r} has no weight. Give it some."
        )
    splits = splits_of(tree, proportions)
    branches = [numbers.copy(data=split.branch(numbers.values)) for split in splits]
    trend, local = None, np.broadcast_to(proportions, (known.size, len(categories))).copy()
    if rasters:
        indicators = (logged.values == np.arange(len(categories))).astype(float)
        trend, design = CategoryTrend.fit(logged, indicators, every[logged.rows])
        local[logged.rows] = trend.proportions(design)
    thresholds = [
        split.local_thresholds(local) if rasters else split.thresholds for split in splits
    ]
    if model is None:
        models = list(map(_latent_model, thresholds, branches))
    else:
        models = models_for(model, None, len(splits))

    fields = []
    for stream, (levels, branch, latent_model) in enumerate(zip(thresholds, branches, models)):
        if abs(latent_model.sill - 1) > 0.01:
            raise InputError(f"A latent model has sill {latent_model.sill:g}. Scale it to 1.")
        samples = SampleSet.of(branch)
        field = simulator.field(samples, latent_model, 0.0, stream)
        limits = _limits(levels[samples.rows] if rasters else levels, samples.values[:, 0])
        limited = replace(samples, limits=limits[:, None])
        observed = Observations.of(limited, [0], field.model, np.zeros(1)).converged()
        fields.append(replace(field, data=Draws.of_field(observed, field, _SWEEPS)))
    jobs = list(map(simulator.job, fields))
    simulation = Simulation(simulator, jobs, [field.model for field in fields])
    latent = realizations_of({None: simulation}, blocks)
    named = any(isinstance(category, str) for category in categories)
    codes = np.arange(len(categories), dtype=float) if named else np.array(categories, float)
    inputs = [(latent, [VARIABLE])]
    if trend is not None:
        inputs.append((_local_proportions(trend, blocks, simulator.chunks), ["category"]))
    truncated = graph.map_cells("truncate", Truncation(splits, codes), inputs, {"codes": ()}, {})
    labels = np.array(list(map(str, categories)), object) if named else np.array(categories)
    result = xr.Dataset({"simulated": truncated.codes.assign_attrs(long_name="simulated category")})
    result = result.assign_coords(
        category=labels, code=("category", codes), proportion=("category", proportions)
    )
    with_chances = result.assign(prob_category=category_probability(result))
    return labelled(with_chances, ResultRecord.of(latent))


def category_probability(result: xr.Dataset) -> xr.DataArray:
    simulated = result.simulated
    by_category = [
        (simulated == code).where(simulated.notnull()).mean(REALIZATION, skipna=False)
        for code in result.code.values
    ]
    stacked = xr.concat(by_category, "category", coords="minimal", compat="override")
    return stacked.assign_coords(result.category.coords)


def _latent_model(thresholds: Array, branch: xr.DataArray) -> Model:
    """Find at each lag the latent variogram that explains the indicators', and fit to that.

    With a row of thresholds for each sample, the indicators are taken less their trend.
    """
    total: Any = 0
    trials, known = np.linspace(0, 1.25, 200) ** 2, branch.notnull().values.ravel()
    implied = np.zeros(len(trials))
    with silenced():  # a rare branch leaves some directions empty
        for number, levels in enumerate(thresholds.T):
            indicator = (branch <= number).where(branch.notnull())
            if thresholds.ndim == 2:
                indicator = indicator - ndtr(levels).reshape(branch.shape)
                levels = np.quantile(levels[known], (np.arange(50) + 0.5) / 50)
            gamma = variogram(indicator, directions="auto")
            # Clustering changes an indicator's variance; the declustered one is wanted.
            total += gamma.semivariance * (np.mean(ndtr(levels) * ndtr(-levels)) / indicator.var())
            implied += indicator_variogram(np.reshape(levels, (-1, 1)), trials).mean(axis=0)
    gamma["semivariance"] = gamma.semivariance.copy(data=np.interp(total, implied, trials))
    return fit_model(gamma, sill=1.0)


def simulated_proportions(probability: xr.DataArray) -> Array:
    """Of each category, over all the cells and realizations."""
    return probability.mean([dim for dim in probability.dims if dim != "category"]).values
