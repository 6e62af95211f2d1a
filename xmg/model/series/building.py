"""From samples to a `SeriesModel`: the first fit, and the times that are added to it later."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from xmg.compute.fingerprints import fingerprint
from xmg.core.checks import Array
from xmg.core.errors import InputError, Option, advice, listing, silenced, warn
from xmg.core.labels import domain_names, is_categorical
from xmg.core.metadata import TIME
from xmg.core.quantities import in_units_of
from xmg.core.sources import MODEL_BITS, SAMPLE_BITS
from xmg.core.values import as_dataset
from xmg.kriging.covariate_terms import Covariate
from xmg.kriging.drift import Drift
from xmg.model.blending import blend_choice
from xmg.model.choices import INEQUALITY, Choice, is_tables, resolve_declustering, sample_weights
from xmg.model.series.description import choices_of
from xmg.model.series.fitting import (
    ANOMALY,
    SEASON,
    SITE,
    ModelOptions,
    anomaly_variogram,
    fit_space_time,
    likeliest_blend,
)
from xmg.model.series.lasting import with_wider_site_model
from xmg.model.series.series_model import SeriesModel
from xmg.model.settings import Settings
from xmg.model.variogram_models import OTHERS, check_model_keys
from xmg.samples.duplicates import resolution
from xmg.search.neighbourhood import Search
from xmg.series.clock import Clock
from xmg.series.local_variance import SeriesVariance
from xmg.series.observations import Observations, Scores, conditioned, widened
from xmg.series.space_time import SpaceTimeModel, TimeCorrelation
from xmg.series.stations import Columns, StationSeries, as_covariate
from xmg.series.targets import layers_at
from xmg.space.rasters import read_raster
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.chain import Chain
from xmg.transforms.contract import blend_basis_of, marginal_tables, quantities_from
from xmg.variography.fitting import structure_kinds
from xmg.variography.model import Model, check_model_dimension, is_lmc

_FEWEST_STATIONS = 4
_MOST_STATIONS = 6000  # whose matrix each time has to invert
_REPORTING = 72  # stations that a patch is to have at a usual time
_LARGEST_PATCH = 320
_SAME_STATION = 1e4  # times the rounding of a coordinate: about a millionth of the area


def check_options(settings: Settings) -> None:
    """Refuse the arguments of `fit` that mean nothing along time."""
    unfit = {
        "steps": settings.steps is not None and not is_tables(settings.steps),
        "ties": settings.ties not in (None, INEQUALITY),
        "method": settings.method not in (None, "universal"),
        "shrinkage": settings.shrinkage.wanted is False or bool(settings.shrinkage.by_key),
        "cokriging": settings.modeller.cokriging,
    }
    if names := [name for name, is_unfit in unfit.items() if is_unfit]:
        raise InputError("Along time, xmg takes no such ", Option(names[0]), ". Leave it out.")
    search = settings.search
    if search is not None and not (
        isinstance(search, Search) and search == Search(search.max_samples)
    ):
        raise InputError(
            advice("Along time, a search takes only {max_samples}. Leave its other limits out.")
        )


def with_rasters(
    series: StationSeries, rasters: Mapping[str, xr.DataArray], clock: Clock
) -> StationSeries:
    """With these covariates too. Samples that lack one go, with a warning."""
    covariates, values = dict(series.covariates), series.values
    has_samples = series.present.any(axis=1)
    for name, raster in rasters.items() if has_samples.any() else ():
        if TIME in raster.dims:
            read = layers_at(raster, series.stations, series.ticks[has_samples], clock)
            at_stations = np.full(values.shape, np.nan)
            at_stations[has_samples] = read.values
        else:
            read = read_raster(raster, series.stations)
            at_stations = np.broadcast_to(read.values, values.shape)
        column = as_covariate(at_stations, read.attrs)
        covariates[name] = (
            as_covariate(domain_names(column), {}) if is_categorical(column) else column
        )
        known = (
            covariates[name].values != "" if is_categorical(column) else np.isfinite(at_stations)
        )
        values = _without(values, ~known, name)
    return replace(series, values=values, covariates=covariates)


def _without(values: Array, lacking: Array, name: str) -> Array:
    present = ~np.isnan(values)
    if not (lacking & present).any():
        return values
    if lacking[present].all():
        raise InputError(
            f"No sample has a value of {name}. Check the column, or that its raster covers them."
        )
    warn(
        f"{(lacking & present).sum()} of {present.sum()} samples have no {name}, and are left out: "
        f"those of {(lacking & present).any(axis=0).sum()} stations. Fill it in to use them."
    )
    return np.where(lacking, np.nan, values)


def _check_size(series: StationSeries) -> None:
    times, stations = series.values.shape
    if (series.present.sum(axis=0) > 1).sum() < _FEWEST_STATIONS:
        raise InputError(
            f"These samples have {times:,} times and {stations:,} locations, and fewer than "
            f"{_FEWEST_STATIONS} of those are sampled twice. A series needs stations that stay "
            "where they are. ",
            advice("Leave {time} out to make one map of them."),
        )
    if not (series.present.sum(axis=1) > 1).any():
        raise InputError(
            "No two stations report at the same time, so there is no map to learn from. Round the "
            "times to their day, or resample them."
        )
    if stations > _MOST_STATIONS:
        raise InputError(
            f"These samples lie at {stations:,} locations, and a series takes {_MOST_STATIONS:,}. "
            "Give each station the same coordinates at all times, or fit region by region."
        )


def _drift(series: StationSeries, names: list[str]) -> tuple[Drift, tuple[str, ...]]:
    """With the covariates that vary in time."""
    covariates, varying = [], []
    for name in names:
        column = series.covariates[name]
        at_samples = xr.DataArray(column.values[series.present], attrs=column.attrs)
        covariate = Covariate.of(name, at_samples)
        numbers = np.where(series.present, covariate.numbers(column).values, np.nan)
        if (np.nanmax(numbers, axis=0) > np.nanmin(numbers, axis=0)).any():
            varying.append(name)
        used = numbers[series.present] if name in varying else np.nanmax(numbers, axis=0)
        covariates.append(covariate.with_prior(used, curved=True))
    return Drift(tuple(covariates)), tuple(varying)


def _unfitted_model(series: StationSeries, names: list[str]) -> SpaceTimeModel:
    """With its stations and its drift, and nothing else yet."""
    drift, varying = _drift(series, names)
    centre = (series.points.min(axis=0) + series.points.max(axis=0)) / 2
    zeros, none = np.zeros(len(drift.kinds)), TimeCorrelation()
    model = SpaceTimeModel(
        drift, varying, centre, resolution(series.points), series.points - centre, np.empty(0), (),
        zeros, zeros, Model([], 1.0), none, none,
    )  # fmt: skip
    terms = model.terms(list(np.moveaxis(_numbers(series, drift), -1, 0)), series.values.shape)
    return replace(model, station_terms=model.static_terms(terms))


def _numbers(series: StationSeries, drift: Drift) -> Array:
    """As in `Observations`."""
    numbers = np.full((*series.values.shape, len(drift.covariates)), np.nan)
    for k, covariate in enumerate(drift.covariates if series.present.any() else ()):
        values = covariate.numbers(series.covariates[covariate.name]).values
        numbers[..., k] = np.where(
            series.present & ((values >= 0) | (not covariate.categories)), values, np.nan
        )
    return numbers


def _digests(series: StationSeries, numbers: Array) -> Array:
    """Of each time's samples, in single precision, which any file keeps. 0 for no samples."""
    order = np.lexsort(series.points.astype(np.float32).T)
    shape = series.values.shape
    columns = np.dstack([series.values, series.below, series.deviations, numbers])
    columns = (
        np.dstack([np.broadcast_to(series.points, (*shape, 3)), columns]).astype(np.float32) + 0
    )
    rows = (row[order][known[order]] for row, known in zip(columns, series.present))
    digests = [int(fingerprint(row), 16) % 2**SAMPLE_BITS if row.size else 0 for row in rows]
    return np.array(digests, np.int64)


def _observations(
    series: StationSeries, table: NormalScore, model: SpaceTimeModel, clock: Clock, fitted: bool
) -> Observations:
    """Still to be `conditioned`."""
    ticks, numbers = series.ticks, _numbers(series, model.drift)
    scores = Scores.of(table, series.values, series.below, series.deviations)
    return Observations(
        series.points - model.centre, ticks, clock.steps(ticks), clock.seasons(ticks),
        np.full(len(ticks), fitted), np.ones(len(ticks)), _digests(series, numbers),
        series.values, series.below, series.deviations, *scores, numbers,
    )  # fmt: skip


def _table(
    series: StationSeries, name: str, weights: xr.DataArray, settings: Settings,
    blend: list[float] | None,
) -> NormalScore:  # fmt: skip
    rows = series.as_rows(name)
    tails = {**settings.tails, **({"blend": {name: blend}} if blend else {})}
    steps = replace(settings, tails=tails).chain_steps
    by_row = weights.values[np.nonzero(series.present)[1]]
    return marginal_tables(Chain.fit(rows, steps, by_row), [name])[0]


def _model_options(settings: Settings, ndim: int) -> ModelOptions:
    given: dict[str, Any] = dict(settings.modeller.given.by_key)
    if OTHERS in given:
        given.setdefault(ANOMALY, given.pop(OTHERS))
    check_model_keys(given, (SITE, SEASON, ANOMALY))
    for model in given.values():
        if not isinstance(model, Model) or is_lmc(model):
            raise InputError("Along time, each part takes one model of one variable. Give that.")
        check_model_dimension(model, ndim)
    shapes = settings.modeller.shapes
    kinds = shapes.get("structures") and tuple(
        k(1, 1) for k in structure_kinds(shapes["structures"])
    )
    return ModelOptions(given, kinds, shapes.get("anisotropy") is not False, ndim, settings.seed)


def _search(series: StationSeries) -> Choice:
    present = series.present
    size = int(min(_REPORTING / present[present.any(axis=1)].mean(), _LARGEST_PATCH))
    if present.shape[1] <= 1.25 * size:
        return Choice(Search(None), "They are few enough.")
    return Choice(Search(size), "More would cost time, and add next to nothing.")


def fit_series(
    series: StationSeries, columns: Columns, names: list[str],
    rasters: Mapping[str, xr.DataArray], settings: Settings,
) -> SeriesModel:  # fmt: skip
    """`names` are those of all the covariates. The series may have those of the rasters already."""
    _check_size(series)
    clock = Clock.of(series.ticks, series.calendar)
    unread = {name: raster for name, raster in rasters.items() if name not in series.covariates}
    series = with_rasters(series, unread, clock)
    kept = series.present.any(axis=0)
    renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[series.row_stations]
    series = series.take(slice(None), np.flatnonzero(kept))
    _check_size(series)

    name, stations = columns.value, series.stations
    choices: dict[str, Choice] = {}
    counts = stations.assign({name: ("sample", np.ones(len(series.points)))})
    declustering = settings.declustering
    if declustering is not None:
        declustering, chosen = resolve_declustering(counts, declustering)
        choices |= {"weights": chosen} if chosen else {}
    weights = sample_weights(counts, declustering)
    steps = settings.steps or ["nscore"]
    smooth = settings.smooth is not False and (settings.steps is None or bool(settings.smooth))
    settings = replace(settings, steps=steps, ties=INEQUALITY, smooth=smooth)
    options = _model_options(settings, 2 + ("z" in stations.coords))

    model = _unfitted_model(series, names)
    blend = settings.blend.numbers_of(None, name)
    table = _table(series, name, weights, settings, blend)
    observed = _observations(series, table, model, clock, fitted=True)
    basis, is_exact = blend_basis_of(table), np.isnan(observed.limits).all()
    if blend is None and settings.blend.wanted is not False and basis is not None and is_exact:
        blend = likeliest_blend(model, observed, basis, options)
        choices["blend"] = blend_choice(None, {name: blend})
        with silenced():  # the plain table has given them
            table = _table(series, name, weights, settings, blend)
            observed = _observations(series, table, model, clock, fitted=True)
    model, observed, errors = fit_space_time(model, observed, stations, options, bool(clock.step))
    local = settings.local_variance is not False
    heavy_tails = local if settings.heavy_tails is None else settings.heavy_tails
    variance = SeriesVariance.fit(model, observed, errors, local, heavy_tails)
    if heavy_tails and SITE not in options.given:
        model = with_wider_site_model(model)

    search = settings.search
    if not isinstance(search, Search):
        choices["search"] = _search(series)
        search = choices["search"].value
    with silenced():
        variogram = anomaly_variogram(model, observed, stations, settings.modeller.lags)
    fit = SeriesModel(
        columns, stations, clock, table, weights, model, variance, search, observed, variogram,
        choices, 0, rasters, renumbered,
    )  # fmt: skip
    return replace(
        fit, choices={**choices, **choices_of(fit, options.given)}, identity=_identity(fit)
    )


def _identity(fit: SeriesModel) -> int:
    """Of what was fitted, to figures that every machine agrees on."""
    table, variance = fit.transform, fit.variance
    parts = (
        [
            f"{number:.4g}"
            for number in (*table.z[:: len(table.z) // 20 + 1], table.zmin, table.zmax)
        ],
        [f"{number:.3f}" for number in table.y[:: len(table.y) // 20 + 1]],
        [model.to_dict()["structures"] for model in fit.model.values()],
        [model.nugget for model in fit.model.values()],
        (variance.prior_weight, variance.record, fit.search.max_samples),
        fit.observed.digests,
    )
    return int(fingerprint(parts), 16) % 2**MODEL_BITS


def updated(
    fit: SeriesModel, samples: xr.Dataset, rasters: Mapping[str, xr.DataArray], duplicates: str
) -> SeriesModel:
    """With the times that it lacks. Those that it has must be as they were."""
    fit = replace(fit, rasters={**fit.rasters, **rasters})
    model, clock, known = fit.space_time, fit.clock, fit.observed
    samples = as_dataset(samples) if isinstance(samples, xr.DataArray) else samples
    present = getattr(samples, "variables", ())
    names = [
        name
        for name in model.drift.names
        if name in fit.columns.covariates
        or (
            name in present
            and name not in rasters
            and (name not in fit.rasters or TIME in fit.rasters[name].dims)
        )
    ]
    if lacking := [name for name in model.drift.names if name not in (*names, *fit.rasters)]:
        raise InputError(
            f"This model was saved without the raster of {listing(lacking)}. Give it again, as in ",
            Option("covariates", {lacking[0]: ...}), ", or as a column of the samples.",
        )  # fmt: skip
    if fit.columns.value in present and isinstance(samples, xr.Dataset):
        values = in_units_of(samples[fit.columns.value], quantities_from(fit.transform))
        samples = samples.assign({fit.columns.value: values.variable})
    columns = replace(fit.columns, covariates=tuple(names))
    series = StationSeries.of(samples, columns, duplicates, fit.stations)
    clock.check(clock.ticks(series.dates, "The update"), known.ticks, "The update")
    unread = {name: raster for name, raster in fit.rasters.items() if name not in names}
    series = with_rasters(series, unread, clock)
    for name, numbers in zip(model.drift.names, np.moveaxis(_numbers(series, model.drift), -1, 0)):
        series = replace(series, values=_without(series.values, np.isnan(numbers), name))
    series = _among_stations(series, fit)

    digests = _digests(series, _numbers(series, model.drift))
    at = np.searchsorted(known.ticks, series.ticks).clip(max=len(known.ticks) - 1)
    is_known = known.ticks[at] == series.ticks
    has_samples = is_known & (known.digests[at] != 0)
    if (revised := has_samples & (digests != 0) & (digests != known.digests[at])).any():
        raise InputError(
            f"The samples of {clock.texts(series.ticks[revised])} differ from those that the model "
            "has for then. Give only later times; or, to take the revised values, fit again and "
            "write any store anew with ",
            advice("{overwrite}.", overwrite=True),
        )
    is_new = ~is_known | (~has_samples & (digests != 0))
    if not is_new.any():
        return fit
    series = series.take(np.flatnonzero(is_new), slice(None))
    added = _observations(series, fit.transform, model, clock, fitted=False)
    _check_static(model, added, clock)
    if (is_new & is_known).any():
        known = known.at_times(np.delete(np.arange(len(known.ticks)), at[is_new & is_known]))
    observed = known.joined(conditioned(model, added))
    return replace(fit, stations=series.stations, observed=observed)


def _among_stations(series: StationSeries, fit: SeriesModel) -> StationSeries:
    """With the model's stations first, and then any that are new to it."""
    model, count = fit.space_time, fit.stations.sizes["sample"]
    points = fit.observed.points + model.centre
    reach = _SAME_STATION * model.resolution
    distances, column = cKDTree(points).query(series.points, distance_upper_bound=reach)
    is_new = np.isinf(distances) & series.present.any(axis=0)
    column = np.where(is_new, count + np.cumsum(is_new) - 1, column)
    used = np.flatnonzero(np.isfinite(distances) | is_new)

    def placed(array: Array) -> Array:
        whole = np.full((len(array), count + is_new.sum()), "", object)
        if array.dtype != object:
            whole = widened(array[:, :0], count + is_new.sum())
        whole[:, column[used]] = array[:, used]
        return whole

    stations = fit.stations
    if is_new.any():
        added = series.stations.isel(sample=is_new)
        labels = {
            name: ("sample", np.full(is_new.sum(), "", object))
            for name in stations.coords.keys() - added.coords.keys()
        }
        added = added.assign_coords(labels)[list(stations.coords)]
        stations = xr.concat([stations, added], "sample", coords="minimal", compat="override")
    covariates = {n: as_covariate(placed(c.values), c.attrs) for n, c in series.covariates.items()}
    return replace(
        series, stations=stations, points=np.vstack([points, series.points[is_new]]),
        values=placed(series.values), below=placed(series.below),
        deviations=placed(series.deviations),
        covariates=covariates,
    )  # fmt: skip


def _check_static(model: SpaceTimeModel, added: Observations, clock: Clock) -> None:
    fitted = added.terms(model)[:, : len(model.points)]
    changed = np.abs(fitted - model.station_terms) * model.is_static > 1e-4
    for name, columns in model.drift.slices().items():
        if (times := changed[..., columns].any(axis=(1, 2))).any():
            raise InputError(
                f"At {clock.texts(added.ticks[times])} a station's {name} differs from the one "
                "that it had throughout the fit. Correct it, or fit again."
            )
