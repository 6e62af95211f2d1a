"""One fitted model, from samples to local distributions."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import EllipsisType
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel, TargetLike
from xmg.blockmodel.boundaries import Masks, Shapes
from xmg.blockmodel.densities import Density, carried_density
from xmg.core import checks
from xmg.core.activity import working
from xmg.core.checks import Array, ChunkSizes, Lengths, Numbers, TailModel
from xmg.core.errors import InputError, advice, listing, warn
from xmg.core.files import Options, Url, write_text
from xmg.core.labels import ByDomain
from xmg.core.metadata import DOMAIN
from xmg.core.plain_data import Document
from xmg.geometry.followed_surfaces import Follow
from xmg.geometry.proportions import domains_at
from xmg.kriging.covariate_sources import Covariates, covariate_rasters, with_rasters
from xmg.kriging.support import Support
from xmg.kriging.validation import Groups
from xmg.model import saving
from xmg.model.cautions import warn_of_optimism, warn_of_samples
from xmg.model.cross_validation import groups_of, labels_in, refit_arguments, refitted_summary
from xmg.model.description import Summary
from xmg.model.domain_model import DomainModel, krige_domains, simulate_domains, values_of_domains
from xmg.model.fitting import fit_domains
from xmg.model.series import validation
from xmg.model.series.building import check_options, fit_series
from xmg.model.series.description import rows, title
from xmg.model.series.series_model import SeriesModel
from xmg.model.series.updating import updated
from xmg.model.settings import Settings
from xmg.model.soft_contacts import Soft
from xmg.model.variogram_models import GivenModels, ModelChoice
from xmg.post.equivalent import CutoffOn
from xmg.post.multivariate.postmvmg import Cutoffs
from xmg.post.request import RequestedStatistics
from xmg.post.statistics import local_statistics, one_variable, preparation_for
from xmg.post.validation import stacked_summaries
from xmg.resources.intervals import ModelOfTotals
from xmg.resources.zone_statistics import zone_statistics
from xmg.resources.zones import Zones, ZonesLike
from xmg.samples.columns import covariate_columns, error_columns, sample_set, value_names
from xmg.search.neighbourhood import Search
from xmg.series.stations import Columns, StationSeries
from xmg.simulation.cell_values import CellValues, realizations_and_seed
from xmg.simulation.drawn_domains import warn_of_undrawn
from xmg.simulation.simulator import Simulator
from xmg.space.alignment import aligned
from xmg.space.axes import Located
from xmg.space.rasters import is_small
from xmg.space.reprojection import as_target
from xmg.space.targets import Target, locations
from xmg.transforms.chain import Step

Weights: TypeAlias = str | Numbers | Mapping[str, object] | None


@dataclass(frozen=True, eq=False, repr=False)
class MultiGaussian(ModelOfTotals):
    """Samples with their weights, transform, variogram models and search: all that estimates need.

    Make one with `fit` or `load`. It never changes, and it stands for its transform wherever a
    table or a chain is taken. With domains, each attribute is a mapping by domain.

    Examples
    --------
    >>> samples = xmg.datasets.clustered().samples
    >>> fitted = xmg.MultiGaussian.fit(samples, "gold")
    >>> post = fitted.predict(xmg.grid_around(samples, 50), quantiles=[0.1, 0.9], cutoffs=[2])
    >>> post.local_quantile.shape
    (2, 16, 20)
    """

    _parts: tuple[DomainModel, ...]  # the name is released, as an argument
    _domain: str | None  # the column
    _seed: int
    _rasters: Mapping[str, xr.DataArray]  # of the covariates that came as such
    # Those of `fit`, and the rows of its table. An older file has neither.
    _arguments: Document | None = None
    _row_count: int | None = None
    _series: SeriesModel | None = None  # along time it takes the place of the parts

    @classmethod
    @working("Fitting the model")
    def fit(
        cls,
        samples: xr.Dataset,
        value: str | Sequence[str],
        *,
        covariates: Covariates = (),
        domain: str | Shapes | None = None,
        weights: Weights = "auto",
        steps: Sequence[Step] | None = None,
        model: ModelChoice | None = None,
        search: Search | Mapping[str, Search] | None = None,
        error: str | Mapping[str, str] | None = None,
        seed: int = 0,
        ties: Literal["inequality", "middle", "random", "spatial"] | None = None,
        smooth: bool | None = None,
        blend: bool | Mapping[str, Sequence[float]] | None = None,
        zmin: float | Mapping[str, float] | None = None,
        zmax: float | Mapping[str, float] | None = None,
        lower_tail: TailModel | Mapping[str, TailModel] | None = None,
        upper_tail: TailModel | Mapping[str, TailModel] | None = None,
        variogram: Mapping[str, object] | None = None,
        method: Literal["universal", "simple", "ordinary"] | None = None,
        shrinkage: bool | Mapping[str, Mapping[str, Sequence[float]]] | None = None,
        local_variance: bool | None = None,
        heavy_tails: bool | None = None,
        cokriging: bool = False,
        duplicates: Literal["error", "mean"] = "error",
        time: str | None = None,
        follow: Follow | None = None,
        soft: Soft | None = None,
    ) -> "MultiGaussian":
        """Fit declustering weights, a transform, variogram models and a search to the samples.

        What is given is used as it is, and the rest is chosen from the data; see `choices`.

        Parameters
        ----------
        samples : Dataset
            As from `read_samples`. Rows with no value are passed over.
        value : str or list of str
            The column to estimate. A list gives results along `variable`.
        covariates : list of str, or mapping, optional
            Columns that may explain the mean: numbers, or text for categories. A target gives them
            in variables of the same names. A mapping gives a raster for each, which is read at the
            samples and at every target; None stands for a column. A target may lack those that
            have next to no effect.
        domain : str, or a mapping of solids or polygons, optional
            A column of codes or names. Each domain is fitted and estimated from its own samples,
            and a target gives each cell's domain in a variable of the same name, or comes from
            `block_model`. With shapes, a sample is in the first that holds it, or is left out.
        weights : "auto", None, str, array or mapping
            "auto" declusters, and None gives equal weights. Or a column's name, one weight a row,
            or options of `decluster`, such as ``{"cell": 60}``.
        steps : list, optional
            As for `Chain.fit`. The default is a normal score; then MAF, for several variables that
            are exact in every sample, or PCA under a given model. Other variables are cokriged.
        model : Model, list or mapping, optional
            Of the factors. One for all, or one a factor; an LMC cokriges. A mapping's keys are
            factors, domains, "domain/factor", and "*" for all others. What it lacks is fitted.
        search : Search, or a mapping of them by domain, optional
            The neighbourhood. The default takes the 40 nearest samples, and fewer of each variable
            under cokriging. For drill holes it limits those of one hole, if that predicts better.
        error : str, or a mapping of them by variable, optional
            A column of each measurement's standard deviation, in the units of the value.
        seed : int
            For ties, folds, and the share of many samples that models are fitted to.
        ties : {"inequality", "spatial", "random", "middle"}, optional
            "inequality" takes a value on a spike, such as 0, to say only that its score lies on
            that stretch of the table. The others are as for `NormalScore.forward`.
        smooth : bool, optional
            As for `NormalScore.fit`. It is the default unless a model is given.
        blend : bool or mapping, optional
            Choose the smoothed table by likelihood, as a blend of the samples' normal score, the
            value and three logarithms. It is the default unless a model is given or the method is
            not "universal". A mapping has the five weights, by "variable" or "domain/variable".
        zmin, zmax, lower_tail, upper_tail : optional
            As for `NormalScore`, for all the variables or by name. By default a smoothed table
            stops where the value's `units` say: at 0 and 100 for "%", and nowhere for "degC".
            With no such unit, values that are never negative are guessed to stop at 0.
        variogram : mapping, optional
            `lag`, `n_lags` and `directions` as for `variogram`; `structures` and `anisotropy` as
            for `fit_model`.
        method : {"universal", "simple", "ordinary"}, optional
            "universal" estimates the mean and the covariates' coefficients once, as `drift` does
            in `krige`. It is the default, but for a given model without covariates.
        shrinkage : bool or mapping, optional
            Give each covariate a line and a curve, drawn towards 0 as far as makes the samples
            most likely. It is the default unless a model is given. Otherwise each is a plain
            line, and is left out if it fails Wald's test. A mapping has the standard deviations
            of the priors, by "factor" or "domain/factor": ``{"gold": {"height": [0.5, 0.1]}}``.
        local_variance : bool, optional
            Scale each cell's variance by the errors of cross-validation around it, as far as the
            samples show a need. It is the default unless a model is given.
        heavy_tails : bool, optional
            Widen the distributions for the uncertainty of the table and the model, which matters
            on few samples, and for rare surprises. It is the default where the local variance is.
        cokriging : bool
            Fit one model of coregionalization to several variables.
        duplicates : {"error", "mean"}
            What to do with samples of one domain that share a location. "mean" never averages a
            code, and gives the mean the error that is left of its measurements'.
        time : str, optional
            A column or a dimension of dates. The samples are then a series of stations: a long
            table, or arrays of (time, station), with any gaps. One table serves all the times.
            Each time gets its own level and scale, and each site a lasting effect. A covariate may
            change with time, as a column or as a cube. `model` is that of the anomalies, or a
            mapping by "anomaly", "site" and "season". It takes one variable, and no domains.
        follow : mesh, DataArray, "intercepts", or a mapping of them by domain, optional
            A surface that the grades follow, such as the middle of a folded vein: a mesh, a raster
            of heights, scattered points, or the one through the middle of each hole's samples.
            Models, searches and realizations then measure along it and across it. Results stay on
            the target's own cells. A surface that overturns is refused.
        soft : mapping, optional
            Pairs of domains that share the samples within a distance of their contact, as in
            ``{("oxide", "mixed"): 20}``; or for some variables, ``{("oxide", "mixed"): {"Cu":
            20}}``. Each domain's table, models and mean still come from its own samples.

        Returns
        -------
        MultiGaussian
            The fitted model. Its `choices` say what was chosen, and why.
        """
        declustering, given_weights = _weights_or_options(weights)
        rasters = covariate_rasters(covariates, time)
        arguments = {
            "value": value if isinstance(value, str) else value_names(value),
            "covariates": list(rasters),
            "weights": declustering, "steps": steps, "seed": seed,
            "model": GivenModels.of(model).by_key,
            "search": dict(ByDomain(search)) if isinstance(search, Mapping) else search,
            "ties": ties, "smooth": smooth, "blend": blend, "zmin": zmin, "zmax": zmax,
            "lower_tail": lower_tail, "upper_tail": upper_tail, "variogram": variogram,
            "method": method, "shrinkage": shrinkage, "local_variance": local_variance,
            "heavy_tails": heavy_tails, "cokriging": cokriging,
        }  # fmt: skip
        settings = Settings.of(arguments)
        if time is not None:
            columns = _series_columns(value, time, error, rasters, domain, given_weights)
            check_options(settings)
            if follow is not None or soft:
                raise InputError(advice("Along time there is no {follow} or {soft}. Leave it out."))
            stations = StationSeries.of(samples, columns, duplicates)
            gridded = {name: raster for name, raster in rasters.items() if raster is not None}
            series = fit_series(stations, columns, list(rasters), gridded, settings)
            arguments |= {"duplicates": duplicates, "time": time, "error": columns.error}
            return cls((), None, settings.seed, {}, arguments, None, series)
        inside = None
        order: list[str] = []
        if isinstance(domain, Mapping):
            order = list(map(str, domain))
            if given_weights is not None and not isinstance(given_weights, str):
                in_order = aligned(given_weights, samples, "weights")
                column = checks.weights_for(in_order, len(locations(samples)[0]))
                samples = samples.assign(xmg_weight=(Target.of(samples).dims, column))
                given_weights = "xmg_weight"
            samples, inside = _in_shapes(samples, domain)
            domain = DOMAIN
        points = sample_set(samples, value_names(value), given_weights, domain, error)
        covariate_values = covariate_columns(points, rasters)
        models = fit_domains(points, covariate_values, duplicates, order, settings, follow, soft)
        settings.check_keys(models)
        for fit in models:
            warn_of_samples(fit, settings.model_given)
        row_count = points.source.sizes["sample"]
        if inside is not None:
            row_count = len(inside)
            models = tuple(replace(fit, rows=np.flatnonzero(inside)[fit.rows]) for fit in models)
        used = {name for model in models for name in model.scores.drift or ()}
        kept = {
            name: raster for name, raster in rasters.items() if name in used and raster is not None
        }
        return cls(models, domain, settings.seed, kept, arguments, row_count)

    def update(
        self, samples: xr.Dataset, *, covariates: Mapping[str, xr.DataArray] | None = None
    ) -> "MultiGaussian":
        """Add more times to a model that was fitted with `time`. Nothing is fitted again.

        The table, the variogram models and the sites' effects stay. So every time that the model
        has keeps its results, and a new one's depend on its own samples alone.

        Parameters
        ----------
        samples : Dataset
            As for `fit`, with the same names. New stations are welcome. Times that the model has
            are passed over, and refused if their values differ.
        covariates : mapping, optional
            Rasters or cubes in place of those of the fit, such as a cube that reaches further.

        Returns
        -------
        MultiGaussian
            A new model, with the times of both.

        See Also
        --------
        xmg.to_zarr : With `append_dim`, adds the new times to a store.

        Examples
        --------
        >>> series = xmg.datasets.stations().samples
        >>> fitted = xmg.MultiGaussian.fit(series.isel(time=slice(30)), "dust", time="time")
        >>> longer = fitted.update(series.isel(time=slice(30, 32)))
        >>> longer.predict(xmg.grid_around(series, 10_000)).sizes["time"]
        32
        """
        if self._series is None or self._arguments is None:
            raise InputError(
                advice("update adds times to a model that was fitted with {time}. "),
                "To add samples to a map, fit it again.",
            )
        names = self._series.space_time.drift.names
        rasters = {
            checks.choice(name, "A key of covariates", names): raster
            for name, raster in covariate_rasters(
                covariates or {}, self._series.columns.time
            ).items()
            if raster is not None
        }
        series = updated(self._series, samples, rasters, self._arguments["duplicates"])
        return replace(self, _series=series)

    @property
    def transform(self) -> Any:
        """A `NormalScore` for one variable, otherwise a `Chain`."""
        return self._each(lambda model: model.transform)

    @property
    def model(self) -> Any:
        """The `Model` of the scores; for several variables, one by factor, or the one LMC.

        Along time it is a mapping by "site", "anomaly" and perhaps "season".
        """
        return self._each(lambda model: model.model)

    @property
    def search(self) -> Any:
        """The `Search`."""
        return self._each(lambda model: model.search)

    @property
    def choices(self) -> Any:
        """What xmg chose, by the argument's name. Each has its `value` and its `reason`."""
        return self._each(lambda model: copy.deepcopy(model.choices))

    @property
    def weights(self) -> Any:
        """The weight of each sample that was used; along time, of each station."""
        return self._each(lambda model: model.weights.copy())

    @property
    def variogram(self) -> Any:
        """The experimental variogram of the scores; for several variables, one by factor.

        Along time it is that of the anomalies, from pairs of one time.
        """
        if self._series is not None:
            return copy.deepcopy(self._series.variogram)
        return self._each(lambda model: model.for_users(copy.deepcopy(model.variograms)))

    @property
    def scores(self) -> Any:
        """The samples' normal scores, or their factors along `variable`: what `model` describes.

        Under `follow` their x, y and z are the flattened ones.
        """
        domain_models(self)
        return self._each(lambda model: model.plain_scores)

    def krige(
        self,
        target: TargetLike,
        *,
        mask: Masks | None = None,
        block: bool | Lengths | None = None,
        discretisation: int | Sequence[int] | None = None,
        chunks: ChunkSizes = "auto",
        information: bool | None = None,
    ) -> xr.Dataset:
        """Krige the normal scores, lazily.

        Parameters
        ----------
        target : Dataset, DataArray or GeoDataFrame
            A grid or points, with coordinates `x`, `y` and perhaps `z`. It carries any covariates
            and domains as variables. Along time it gets all the model's times, unless it has a
            `time`: an axis, or one for each point.
        mask : array, mesh or polygons, or a list of them, optional
            The cells to estimate; the others are NaN. Proportions from 0 to 1 become the coordinate
            `share`, which weights tonnages. Shapes and lists combine as in `block_model`.
        block : True, float or tuple, optional
            Estimate the mean over a block (SMU) around each location: the grid's own cell, or one
            of this size, in units of the coordinates. The default is points. A cell that solids,
            surfaces or polygons cut gets the mean over its own part.
        discretisation : int or tuple, optional
            The points along each axis of a block. The default is 4 x 4 x 2, or more where the block
            is long beside the ranges.
        chunks : "auto", int or mapping, default "auto"
            The cells in a chunk along each dimension. Results do not depend on it.
        information : bool, optional
            Add each cell's `sample_distance`, and for drill holes `n_holes` and `drill_spacing`. It
            is the default for drill holes.

        Returns
        -------
        Dataset
            `kriging_mean`, `kriging_variance` and `n_samples` on the target's cells, after
            `variable` if there are several; and what `xmg.krige` adds for cokriging and blocks.
            With domains it has each cell's `domain`, and a cell in none is NaN. The mean and the
            variance include the local variance and what `heavy_tails` adds.

        See Also
        --------
        predict : The same, back-transformed.
        xmg.postmg : Back-transforms a stored result.
        """
        blocks = self._block_model(target, mask)
        if (series := self._series) is not None:
            if information:
                raise InputError(advice("Along time there is no {information}. Leave it out."))
            timed = series.timed(blocks)
            return series.krige(timed, series.kriger(timed, block, discretisation), chunks)
        support = self._support(blocks, block, discretisation)
        return krige_domains(self._parts, blocks, support, chunks, information)

    def predict(
        self,
        target: TargetLike,
        *,
        quantiles: Numbers = (),
        cutoffs: Numbers | Mapping[str, Numbers] = (),
        within: Numbers = (),
        cutoff_on: CutoffOn | None = None,
        mask: Masks | None = None,
        block: bool | Lengths | None = None,
        discretisation: int | Sequence[int] | None = None,
        chunks: ChunkSizes = "auto",
        information: bool | None = None,
    ) -> xr.Dataset:
        """The distribution of the true value in each cell, in original units, lazily.

        This is `krige`, and then `postmg` or `postmvmg`.

        Parameters
        ----------
        target : Dataset, DataArray or GeoDataFrame
            A grid or points, with coordinates `x`, `y` and perhaps `z`. It carries any covariates
            and domains as variables. Along time it gets all the model's times, unless it has a
            `time`: an axis, or one for each point.
        quantiles : list of float, optional
            Probabilities between 0 and 1, such as 0.9 for P90.
        cutoffs : list of float, or a mapping by variable, optional
            In the values' own units.
        within : list of float, optional
            Tolerances about the local mean, such as 0.15 for 15%.
        cutoff_on : str or mapping, optional
            Of several variables, the one that the cutoffs apply to. The others are its by-products.
            Or the factors of an equivalent grade, as in ``{"Cu": 1, "Au": 0.7}``, which is then one
            more variable, named "equivalent".
        mask : array, mesh or polygons, or a list of them, optional
            The cells to estimate; the others are NaN. Proportions from 0 to 1 become the coordinate
            `share`, which weights tonnages. Shapes and lists combine as in `block_model`.
        block : True, float or tuple, optional
            Estimate the mean over a block (SMU) around each location: the grid's own cell, or one
            of this size, in units of the coordinates. The default is points. A cell that solids,
            surfaces or polygons cut gets the mean over its own part.
        discretisation : int or tuple, optional
            The points along each axis of a block. The default is 4 x 4 x 2, or more where the block
            is long beside the ranges.
        chunks : "auto", int or mapping, default "auto"
            The cells in a chunk along each dimension. Results do not depend on it.
        information : bool, optional
            Add each cell's `sample_distance`, and for drill holes `n_holes` and `drill_spacing`. It
            is the default for drill holes.

        Returns
        -------
        Dataset
            `local_mean` and `local_variance` on the target's cells, after `variable` if there are
            several. Where they are asked for: `local_quantile` along `quantile`; `prob_above`,
            `prob_below`, `metal_above` and `mean_above` along `cutoff`; and `prob_within` along
            `within`. Any `time` comes just before the cells.

        See Also
        --------
        aggregate : The distribution of a total, or of the mean over a zone.
        xmg.resource_table : Tonnes, grade and metal of the result.

        Examples
        --------
        >>> samples = xmg.datasets.clustered().samples
        >>> fitted = xmg.MultiGaussian.fit(samples, "gold")
        >>> fitted.predict(xmg.grid_around(samples, 100), cutoffs=[1, 2]).prob_above.dims
        ('cutoff', 'y', 'x')
        """
        support: dict[str, Any] = {"block": block, "discretisation": discretisation}
        kriged = self.krige(target, mask=mask, chunks=chunks, information=information, **support)
        primary = {} if cutoff_on is None else {"cutoff_on": cutoff_on}
        return local_statistics(
            kriged, self, quantiles=quantiles, cutoffs=cutoffs, within=within, **primary
        )

    def simulate(
        self,
        target: TargetLike,
        *,
        realizations: int,
        seed: int,
        method: Literal["sgs", "spectral"] = "sgs",
        mask: Masks | None = None,
        shared_path: bool = True,
        chunks: ChunkSizes = "auto",
        wide: bool | None = None,
        block: bool | Lengths | None = None,
    ) -> xr.DataArray:
        """Lazy conditional realizations, in original units.

        They are conditioned by simple kriging, also where the fit's `method` is "ordinary". Along
        time they are always spectral, and each is one history of all the cells.

        Parameters
        ----------
        target : Dataset, DataArray or GeoDataFrame
            A grid or points, with coordinates `x`, `y` and perhaps `z`. It carries any covariates
            and domains as variables. Along time it gets all the model's times, unless it has a
            `time`: an axis, or one for each point.
        realizations : int
            How many to draw.
        seed : int
            Required. A realization depends on the inputs, the seed and its own number alone.
        method : {"sgs", "spectral"}, default "sgs"
            "sgs" holds a whole realization in memory. "spectral" works chunk by chunk.
        mask : array, mesh or polygons, or a list of them, optional
            The cells to estimate; the others are NaN. Proportions from 0 to 1 become the coordinate
            `share`, which weights tonnages. Shapes and lists combine as in `block_model`.
        shared_path : bool, default True
            Under "sgs", whether each run of 100 realizations follows one path, which is far faster.
        chunks : "auto" or mapping, default "auto"
            Under "spectral", the cells in a chunk.
        wide : bool, optional
            Whether their mean comes from dual kriging of thousands of samples, and only their
            fluctuations from the search. By default it does for closely sampled drill holes, unless
            a search was given.
        block : True, float or tuple, optional
            Along time only: the mean over a block, as for `predict`.

        Returns
        -------
        DataArray
            On `realization`, then `variable` if there are several, then the cells. A domain's
            realizations do not depend on which other domains the target holds.

        See Also
        --------
        xmg.postsim : Local statistics of realizations.
        xmg.block_average : Their means over blocks.
        """
        blocks = self._block_model(target, mask)
        seed = checks.whole(seed, "seed", 0)
        if (series := self._series) is not None:
            count, timed = checks.whole(realizations, "realizations"), series.timed(blocks)
            return series.simulate(timed, series.kriger(timed, block, None), count, seed, chunks)
        if block:
            raise InputError(
                "Without time, simulate gives points. Average them with block_average."
            )
        simulator = Simulator.of(
            blocks.target, None, realizations, seed, method, shared_path, chunks
        )
        if wide is None:
            wide = any(model.prefers_dual_kriging for model in self._parts)
        return simulate_domains(self._parts, blocks, simulator, wide)

    def aggregate(
        self,
        target: TargetLike,
        by: ZonesLike | None = None,
        *,
        over: str | EllipsisType | None = None,
        quantiles: Numbers = (),
        cutoffs: Numbers | Mapping[str, Numbers] = (),
        within: Numbers = (),
        cutoff_on: CutoffOn | None = None,
        density: Density | None = None,
        mask: Masks | None = None,
        block: bool | Lengths | None = None,
        discretisation: int | Sequence[int] | None = None,
        realizations: int = 200,
        seed: int = 0,
        chunks: ChunkSizes = "auto",
    ) -> xr.Dataset:
        """The distribution of the mean over each zone or period, and of its totals, lazily.

        Expected values are exact sums of those of `predict`. The spread around them is that of
        realizations, which are summed as they are made and never stored. It includes the
        uncertainty of an estimated mean and of the covariates' coefficients. Where the target's
        domains come from `predict_categories`, each realization draws them too.

        Parameters
        ----------
        target : Dataset, DataArray or GeoDataFrame
            A grid, with any covariates and domains. Points count equally, and have no totals.
        by : str, DataArray, list, mapping, GeoDataFrame or ``...``
            The zones. A variable of the target, or a DataArray, labels the cells, and a list of
            those is crossed. A mapping gives polygons or solids by name, and a GeoDataFrame by its
            index; they may overlap or nest. ``...`` is the whole target. With `over` it may be
            left out, and each cell or point then stays itself.
        over : str or ``...``, optional
            For a model along time, the periods: a frequency of pandas, such as "YS" or "MS", or
            ``...`` for all the times. Without it, each zone gets a series.
        quantiles : list of float, optional
            Probabilities between 0 and 1, such as 0.05 and 0.95 for a 90% interval.
        cutoffs : list of float, or a mapping by variable, optional
            In the values' own units.
        within : list of float, optional
            Tolerances about the zone's mean, such as 0.15 for 15%.
        cutoff_on : str or mapping, optional
            As for `predict`.
        density : float, DataArray, or a mapping by domain, optional
            As for `grade_tonnage`. It weights the means too. The default is that of a target from
            `block_model`; without one, a tonnage is a volume, or in 2D an area.
        mask : array, mesh or polygons, or a list of them, optional
            As for `predict`. Only what lies in it counts.
        block : True, float or tuple, optional
            As for `predict`: the support at which ore is selected. The default is points.
        discretisation : int or tuple, optional
            As for `predict`.
        realizations : int, default 200
            Four times as many halve the Monte Carlo errors.
        seed : int, default 0
            Of the realizations.
        chunks : "auto", int or mapping, default "auto"
            The cells in a task along each dimension. Results depend neither on it, nor on the
            other zones.

        Returns
        -------
        Dataset
            Along `zone`, after `variable` if there are several. `local_mean`, `local_variance`,
            `local_quantile`, `prob_above` and `prob_within` are those of the zone's mean.
            `tonnage` is its size, and `missing` the proportion of it that is in no total. `metal`,
            `tonnage_above` and `metal_above_cutoff` are expected totals, each with a twin that ends
            in `_quantile`. `variance_error`, `quantile_error` and `probability_error` are Monte
            Carlo standard errors. Zones that are drawn domains also get `tonnage_quantile`.
            With `over`, all are means over each period, whose number of
            times is `steps`; `steps_above` and `steps_above_quantile` count those above a cutoff.

        See Also
        --------
        xmg.zone_table : The result as a table, with one row a zone.
        xmg.resource_table : Totals by domain and class in stated units, also with intervals.

        Examples
        --------
        >>> samples, truth = xmg.datasets.clustered()
        >>> fitted = xmg.MultiGaussian.fit(samples, "gold")
        >>> cells = truth[["rock"]].thin(5)
        >>> fitted.aggregate(cells, by="rock", quantiles=[0.05, 0.95]).local_quantile.shape
        (2, 3)
        """
        blocks = self._block_model(target, mask)
        if density is None and blocks.density is None:
            density = carried_density(blocks.source)
        blocks = blocks.with_plain_density(density, "aggregate")
        if (series := self._series) is not None:
            if by is None and over is None:
                raise InputError(advice("Give zones as {by}, periods as {over}, or both."))
            request = RequestedStatistics.of(
                quantiles, one_variable(self, cutoffs, cutoff_on), within
            )
            drawing, timed = realizations_and_seed(realizations, seed), series.timed(blocks)
            kriger = series.kriger(timed, block, discretisation)
            return series.aggregate(timed, kriger, by, over, request, *drawing, chunks)
        if over is not None:
            raise InputError(advice("{over} needs a model that was fitted with {time}."))
        zones = Zones.of(by, blocks)
        warn_of_undrawn(blocks)
        values = self._values_of(
            blocks, block, discretisation, cutoffs, cutoff_on, realizations, seed
        )
        request = RequestedStatistics.of(quantiles, values.cutoffs, within)
        return zone_statistics(values, zones, request, chunks, seed)

    @working("Validating the model")
    def validate(
        self,
        *,
        by: Groups | None = None,
        folds: int | None = None,
        block: Lengths | None = None,
        refit: bool | Sequence[str] = False,
    ) -> xr.Dataset:
        """Cross-validate, and score up to 10,000 samples a domain as `validation_summary` does.

        What is left out is left out of the covariates' coefficients too. With domains the scores
        lie along `domain`, and each sample has its `sample_domain`.

        Parameters
        ----------
        by : str or array, optional
            "sample"; or a coordinate, or a label for each row of the samples. Those that share one
            are left out together. The default is "hole" where there are drill holes. Along time
            it is "station", and a station's whole record is always left out.
        folds : int, optional
            Leave out one of this many random sets of those groups at a time.
        block : float or tuple, optional
            Spatial folds: the samples in each square of this size are left out together, in units
            of the coordinates. Three sizes give boxes.
        refit : bool or list of str, default False
            Fit again without each fold, so that no automatic choice has seen it. There are 5 folds
            unless `folds` is given or there are at most 10 groups. A list names given arguments
            that are to be chosen afresh as well, such as ``["model"]``.

        Returns
        -------
        Dataset
            `bias`, `rmse`, `crps`, `n_validated`, and `coverage` along `interval`; and `local_mean`
            and `observed` along `sample`.
        """
        if by is None and block is None:
            by = (self._series or self._parts[0]).choices["by"].value
        arguments = refit_arguments(self._arguments, refit) if refit else None
        unnamed = "group" if block is None else "block"
        attrs = {"by": by if isinstance(by, str) else unnamed}
        if (series := self._series) is not None:
            groups = validation.station_groups(series, by, block, folds, self._seed)
            if arguments is None:
                return validation.summary(series, groups, self._seed).assign_attrs(attrs)
            refitted = validation.refitted_summary(series, arguments, groups, folds is not None)
            return refitted.assign_attrs(attrs)

        def summary_of(fit: DomainModel) -> xr.Dataset:
            groups = groups_of(fit, labels_in(fit, by, self._row_count), block, folds, self._seed)
            if arguments is None:
                warn_of_optimism(fit)
                return fit.validate(groups, self._seed)
            return refitted_summary(fit, arguments, groups, folded=folds is not None)

        summaries = self._each(summary_of)
        summary = summaries if self._domain is None else stacked_summaries(summaries)
        return summary.assign_attrs(attrs)

    def save(self, url: Url, *, overwrite: bool = False, storage_options: Options = None) -> None:
        """Write the model, with its samples and all but huge rasters, as one JSON file.

        Parameters
        ----------
        url : path or URL
            The file to write.
        overwrite : bool, default False
            Replace a file that is there, once the new one is complete.
        storage_options : mapping, optional
            For fsspec, such as credentials. They are never stored or printed.
        """
        every = self._rasters if self._series is None else self._series.rasters
        rasters = {name: raster for name, raster in every.items() if is_small(raster)}
        if huge := [name for name in every if name not in rasters]:
            warn(
                f"The raster of {listing(huge)} is too large to save with the model. After load, "
                "give it as a variable of the target."
            )
        write_text(url, self._text(rasters), overwrite, storage_options)

    def _text(self, rasters: Mapping[str, xr.DataArray]) -> str:
        return saving.model_text(
            self._parts, self.transform, self._domain, self._seed, rasters, self._arguments,
            self._row_count, self._series,
        )  # fmt: skip

    @classmethod
    def load(cls, url: Url, *, storage_options: Options = None) -> "MultiGaussian":
        """Read what `save` wrote. Nothing is fitted again.

        Parameters
        ----------
        url : path or URL
            The JSON file.
        storage_options : mapping, optional
            For fsspec, such as credentials. They are never stored or printed.

        Returns
        -------
        MultiGaussian
            It gives the same results as the one that was saved.
        """
        return cls(*saving.read_model(url, storage_options))

    def _each(self, get: Callable[[Any], Any]) -> Any:
        if self._domain is None:
            return get(self._series or self._parts[0])
        return ByDomain({str(model.domain): get(model) for model in self._parts})

    def _support(
        self,
        blocks: BlockModel,
        block: bool | Lengths | None,
        discretisation: int | Sequence[int] | None,
    ) -> Support | None:
        metrics = [metric for model in self._parts for metric in model.range_metrics]
        return Support.of(block, discretisation, blocks.source, metrics)

    def _values_of(
        self, blocks: BlockModel, block: bool | Lengths | None,
        discretisation: int | Sequence[int] | None, cutoffs: Cutoffs, cutoff_on: CutoffOn | None,
        realizations: int, seed: int,
    ) -> CellValues:  # fmt: skip
        fits = domain_models(self)
        support = self._support(blocks, block, discretisation)
        prepare = preparation_for(self, cutoffs, cutoff_on)
        drawing = realizations_and_seed(realizations, seed)
        return values_of_domains(fits, blocks, support, prepare, *drawing)

    def _block_model(self, target: TargetLike, mask: Masks | None) -> BlockModel:
        """A recipe has resolved its own already."""
        if isinstance(target, BlockModel):
            blocks = target
        else:
            source = with_rasters(as_target(target, _located(self)), self._rasters)
            blocks = BlockModel.of(source, None, mask, self._domain)
        if blocks.domains is None:
            return blocks
        fitted_domains = blocks.domains.among([str(model.domain) for model in self._parts])
        return replace(blocks, domains=fitted_domains)

    def __repr__(self) -> str:
        return self._summary().as_text()

    def _repr_html_(self) -> str:
        return self._summary().as_html()

    def _summary(self) -> Summary:
        if self._series is None:
            return Summary.of(self._parts, self._domain)
        return Summary(title(self._series), [(None, rows(self._series))])


def fit_as_data(fitted: MultiGaussian) -> Document:
    """Of a model without time or rasters: what `save` writes, and what it would work out again."""
    converged = list(map(saving.converged_data, domain_models(fitted)))
    return {"model": fitted._text({}), "converged": converged}


def fit_of_data(data: Document) -> MultiGaussian:
    fitted = MultiGaussian(*saving.model_of_text(data["model"], "The fit"))
    for fit, converged in zip(domain_models(fitted), data["converged"]):
        saving.add_converged(fit, converged)
    return fitted


def domain_models(fitted: MultiGaussian) -> tuple[DomainModel, ...]:
    """For xmg's own reports, which describe each domain's fit."""
    if fitted._series is not None:
        raise InputError(
            "This takes the model of one map, and was given one along time. Its totals come from "
            "aggregate, and its checks from validate."
        )
    return fitted._parts


def cells_and_support(
    fitted: MultiGaussian, target: TargetLike, mask: Masks | None, block: bool | Lengths | None,
    discretisation: int | Sequence[int] | None,
) -> tuple[BlockModel, Support | None]:  # fmt: skip
    """As its `predict` resolves them."""
    blocks = fitted._block_model(target, mask)
    return blocks, fitted._support(blocks, block, discretisation)


def series_model(fitted: object) -> SeriesModel | None:
    """Likewise; None for all but a model along time."""
    return fitted._series if isinstance(fitted, MultiGaussian) else None


def fit_arguments_of(fitted: MultiGaussian) -> Document | None:
    return fitted._arguments


def _located(fitted: MultiGaussian) -> xr.Dataset:
    """Samples in the frame of the fit."""
    return fitted._parts[0].values if fitted._series is None else fitted._series.stations


def on_samples_map(result: Located, fitted: MultiGaussian) -> Located:
    return as_target(result, _located(fitted), quiet=True)


def with_domain_order(fitted: MultiGaussian, order: Sequence[str]) -> MultiGaussian:
    """Its domains in this order, which their seeds follow."""
    models = sorted(fitted._parts, key=lambda model: order.index(str(model.domain)))
    return replace(fitted, _parts=tuple(models))


def _in_shapes(samples: xr.Dataset, shapes: Shapes) -> tuple[xr.Dataset, Array]:
    """Those in any of the shapes, with its name as their `domain`; and which they were."""
    checks.instance(samples, xr.Dataset, "samples")
    names = domains_at(shapes, samples)
    if not (names != "").any():
        raise InputError("No sample lies in the domains. Check that they share coordinates.")
    dim = Target.of(samples).dims[0]
    return samples.assign({DOMAIN: (dim, names)}).isel({dim: names != ""}), names != ""


def _series_columns(
    value: str | Sequence[str], time: str, error: str | Mapping[str, str] | None,
    rasters: Mapping[str, xr.DataArray | None], domain: object, weights: object,
) -> Columns:  # fmt: skip
    name, *others = value_names(value)
    if others:
        raise InputError("Along time, xmg models one variable. Fit each one on its own.")
    if domain is not None:
        raise InputError(
            "Along time, xmg takes no domains. Give their column as a covariate, or fit each one "
            "on its own."
        )
    if weights is not None:
        raise InputError('Along time, the stations are declustered: weights is "auto" or None.')
    covariates = tuple(covariate for covariate, raster in rasters.items() if raster is None)
    return Columns(name, time, error_columns(error, [name]).get(name), covariates)


def _weights_or_options(weights: Weights) -> tuple[Mapping[str, Any] | None, object]:
    """The options of `decluster`, or the weights themselves, or neither."""
    if isinstance(weights, Mapping):
        return weights, None
    if isinstance(weights, str) and weights == "auto":
        return {}, None
    return None, weights
