"""Categories in every cell, from logs or from a threshold; and their validation."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel, TargetLike
from xmg.blockmodel.boundaries import Masks
from xmg.blockmodel.densities import with_density_of
from xmg.blockmodel.logged_domains import CATEGORY, PROBABILITY, marked_as_logged
from xmg.core.attributes import labelled
from xmg.core.checks import Array, ChunkSizes, Numbers
from xmg.core.errors import InputError, silenced
from xmg.core.metadata import DOMAIN, ResultRecord
from xmg.geometry.followed_surfaces import Followed, flattening_of
from xmg.kriging.categories.logs import Logs, left_out_together
from xmg.kriging.categories.probabilities import CategoryModel
from xmg.kriging.categories.volumes import assigned, log_factors
from xmg.kriging.covariate_sources import Covariates, covariate_rasters, with_rasters
from xmg.kriging.drift import drift_terms
from xmg.kriging.validation import Groups, dealt, validation_groups
from xmg.samples.sample_set import SampleSet
from xmg.space.axes import AXES, axis_names
from xmg.space.cell_fields import has_variable, on_every_cell, variable_of
from xmg.space.targets import Target
from xmg.variography.model import Model

_BALANCED = 250_000  # cells, beyond which the volumes are matched on some of the grid's columns
_FEWEST = 6  # samples
_FOLDS = 5


def predict_categories(
    values: xr.DataArray,
    target: TargetLike,
    *,
    covariates: Covariates = (),
    follow: Followed | None = None,
    mask: Masks | None = None,
    threshold: float | Numbers | None = None,
    model: Model | None = None,
    chunks: ChunkSizes = "auto",
) -> xr.Dataset:
    """Each category's probability in every cell, and one domain for each, lazily.

    The probabilities are the mean of indicator kriging and of kriging each category's signed
    distance, calibrated on left-out holes. Nothing is simulated.

    Parameters
    ----------
    values : DataArray
        Each sample's category, as a name or a code; or a grade, with `threshold`. Blanks are
        passed over.
    target : Dataset, DataArray or GeoDataFrame
        A grid or points, with coordinates `x`, `y` and perhaps `z`. It carries any covariates as
        variables.
    covariates : list of str, or mapping, optional
        Coordinates of the values with which the proportions change, such as `depth_below` the
        ground. A mapping gives a raster for each, as in `MultiGaussian.fit`.
    follow : mesh, DataArray or "intercepts", optional
        A surface that the layers follow, as in `MultiGaussian.fit`.
    mask : array, mesh or polygons, or a list of them, optional
        The cells to estimate; the others are NaN. Proportions from 0 to 1 become the coordinate
        `share`, which weights the volumes. Shapes and lists combine as in `block_model`.
    threshold : float or list of float, optional
        Grades that part the categories, which get names such as "below 0.3" and "above 0.3". A
        value at a threshold is below it.
    model : Model, optional
        The variogram model that the indicators share. By default it is the one that predicts
        left-out holes best, and is then in the result's attribute ``xmg_model``.
    chunks : "auto", int or mapping, default "auto"
        The cells in a chunk along each dimension. Results do not depend on it.

    Returns
    -------
    Dataset
        `prob_category` along `category`; and `domain`, which holds each category's `code`. On a
        grid each category keeps its expected volume, so a cell's domain depends on the others'.
        A point gets its likeliest. The result, with any covariates, is a target for a model with
        domains, whose `aggregate` then draws the domains too.

    See Also
    --------
    validate_categories : How well this predicts holes that it has not seen.
    simulate_categories : Realizations of categories.

    Examples
    --------
    >>> rock = xmg.datasets.clustered().samples.rock
    >>> cells = xmg.predict_categories(rock, xmg.grid_around(rock, 50))
    >>> cells.prob_category.shape, cells.domain.shape
    ((3, 16, 20), (16, 20))
    """
    rasters = covariate_rasters(covariates)
    logs = Logs.of(values, threshold, rasters)
    blocks = BlockModel.of(target, values, mask)
    blocks = replace(blocks, source=with_rasters(blocks.source, rasters), domains=None)
    logs.samples.check_coverage(blocks.target)
    fitted = _fitted(logs.samples, logs.indicators, follow, model)

    chunking = blocks.target.chunks(chunks, len(logs.names))
    chances = _probabilities(fitted, blocks, chunking)
    factors = xr.Variable(CATEGORY, np.zeros(len(logs.names)))
    if blocks.target.is_grid:
        factors = _log_factors(fitted, blocks, chances)
    domain = xr.apply_ufunc(
        assigned, chances, factors, kwargs={"codes": logs.codes}, dask="parallelized",
        input_core_dims=[[CATEGORY]] * 2, output_dtypes=[float],
    )  # fmt: skip
    result = xr.Dataset({PROBABILITY: chances, DOMAIN: domain}, blocks.target.coords(blocks.source))
    result = result.assign_coords({CATEGORY: logs.labels, "code": (CATEGORY, logs.codes)})
    result = labelled(result, ResultRecord(model=fitted.model.to_dict()))
    carried = [name for name in rasters if name not in AXES and has_variable(blocks.source, name)]
    result = result.assign(
        {
            n: variable_of(blocks.source, n, "").variable
            for n in carried
            if n not in result.variables
        }
    )
    result = with_density_of(blocks.source, result)
    in_world = fitted.model_in_world(logs.samples.points)
    return marked_as_logged(
        blocks.with_proportions(result, chunking), logs.names, in_world.to_dict()
    )


def _fitted(
    samples: SampleSet, indicators: Array, follow: Followed | None, model: Model | None
) -> CategoryModel:
    if len(samples.rows) < _FEWEST:
        raise InputError(
            f"{samples.label} has too few samples to predict from: {len(samples.rows)}. Add more."
        )
    return CategoryModel.fit(samples, indicators, flattening_of(follow, samples), model)


def _probabilities(
    fitted: CategoryModel, blocks: BlockModel, chunks: tuple[tuple[int, ...], ...]
) -> xr.Variable:
    terms, covariates = drift_terms({None: fitted.trend.drift}, blocks)
    job = replace(fitted, terms=terms[None])
    outputs = {PROBABILITY: ((len(fitted.distance_errors),), float)}
    arrays = blocks.map("categories", {None: job}, chunks, outputs, *covariates)
    return xr.Variable((CATEGORY, *blocks.target.dims), arrays[PROBABILITY])


def _log_factors(fitted: CategoryModel, blocks: BlockModel, chances: xr.Variable) -> xr.Variable:
    """Lazy. A large grid is thinned in plan only, since thin units mostly lie flat."""
    count = float(math.prod(blocks.target.shape))
    if (selected := blocks.selected) is not None:
        count *= 1 if selected.chunks else float(selected.mean())
    if (stride := math.ceil((count / _BALANCED) ** 0.5)) > 1:
        names = axis_names(blocks.source)
        plan = [names[axis] for axis in "xy" if names[axis] in blocks.target.dims]
        some = {
            dim: slice(min(stride // 2, blocks.source.sizes[dim] - 1), None, stride) for dim in plan
        }
        source = blocks.source.isel(some)
        mask = None if blocks.mask is None else blocks.mask.isel(some, missing_dims="ignore")
        blocks = BlockModel(source, Target.levelled(source), mask)
        with silenced():  # the whole grid has given them
            chances = _probabilities(fitted, blocks, blocks.target.chunks("auto", len(chances)))
    weights = xr.Variable((), 1.0) if blocks.mask is None else blocks.mask.astype(float)
    volumes, dims = on_every_cell(weights, blocks.target), list(blocks.target.dims)
    return xr.apply_ufunc(
        log_factors, chances.chunk(-1), volumes.chunk(-1), dask="parallelized",
        input_core_dims=[[*dims, CATEGORY], dims], output_core_dims=[[CATEGORY]],
        output_dtypes=[float],
    )  # fmt: skip


def validate_categories(
    values: xr.DataArray,
    *,
    covariates: Covariates = (),
    follow: Followed | None = None,
    threshold: float | Numbers | None = None,
    model: Model | None = None,
    by: Groups | None = None,
    folds: int | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Predict each fold of whole holes from the others, with everything fitted again.

    Parameters
    ----------
    values : DataArray
        As for `predict_categories`.
    covariates : list of str, or mapping, optional
        Likewise.
    follow : mesh, DataArray or "intercepts", optional
        Likewise.
    threshold : float or list of float, optional
        Likewise.
    model : Model, optional
        Likewise. To give it saves most of the time.
    by : str or array, optional
        A coordinate, or a label for each sample. Those that share one are left out together. The
        default is "hole" where there are drill holes.
    folds : int, optional
        The number of random sets of those groups. The default is 5, or one for each of up to 10.
    seed : int, default 0
        For the folds.

    Returns
    -------
    Dataset
        `accuracy` is the proportion of the samples whose likeliest category is the logged one.
        `brier` is the mean of their squared errors of probability, summed over the categories, and
        `brier_of_proportions` that of guessing the proportions. Along `category` are the `logged`
        and the `expected` proportion, and along `sample` too `prob_category`.

    Examples
    --------
    >>> scores = xmg.validate_categories(xmg.datasets.clustered().samples.rock)
    >>> bool(scores.brier < scores.brier_of_proportions)
    True
    """
    logs = Logs.of(values, threshold, covariate_rasters(covariates))
    samples, indicators = logs.samples, logs.indicators
    groups = (
        left_out_together(samples) if by is None else validation_groups(samples, None, by, None, 0)
    )
    if folds is not None or groups.max() >= 2 * _FOLDS:
        groups = dealt(groups, folds or _FOLDS, seed)
    chances = np.zeros(indicators.shape)
    for fold in range(groups.max() + 1):
        held = groups == fold
        with silenced():  # predicting gives them
            chances[held] = _predicted(samples, indicators, held, follow, model)
    known = ~np.isnan(chances[:, 0])
    truth, predicted = indicators[known], chances[known]
    cells = Target.of(values)
    on_samples = np.full((len(logs.names), math.prod(cells.shape)), np.nan)
    on_samples[:, samples.rows] = chances.T
    variables = {
        "accuracy": (predicted.argmax(axis=1) == truth.argmax(axis=1)).mean(),
        "brier": ((predicted - truth) ** 2).sum(axis=1).mean(),
        "brier_of_proportions": truth.var(axis=0).sum(),
        "logged": (CATEGORY, truth.mean(axis=0)),
        "expected": (CATEGORY, predicted.mean(axis=0)),
        PROBABILITY: ((CATEGORY, *cells.dims), on_samples.reshape(-1, *cells.shape)),
    }
    return xr.Dataset(variables, {**cells.coords(values), CATEGORY: logs.labels})


def _predicted(
    samples: SampleSet, indicators: Array, held: Array, follow: Followed | None, model: Model | None
) -> Array:
    """A category that only the held samples have gets no chance."""
    present = indicators[~held].any(axis=0)
    chances = np.tile(present.astype(float), (held.sum(), 1))
    if present.sum() > 1:
        fitted = _fitted(samples.take(~held), indicators[~held][:, present], follow, model)
        terms = fitted.trend.drift.at_samples(samples.take(held))
        chances[:, present] = fitted.at(samples.points[held], terms)
    return chances
