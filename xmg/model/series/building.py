"""From a series of stations to a `SeriesModel`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.compute.fingerprints import fingerprint
from xmg.core.errors import InputError, Option, advice, silenced
from xmg.core.sources import MODEL_BITS
from xmg.kriging.covariate_terms import Covariate
from xmg.kriging.drift import Drift
from xmg.model.blending import blend_choice
from xmg.model.choices import (
    INEQUALITY,
    Choice,
    is_tables,
    resolve_declustering,
    sample_weights,
    starts_with_nscore,
)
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
from xmg.series.observing import covariate_numbers, observations_of, with_rasters
from xmg.series.space_time import SpaceTimeModel, TimeCorrelation
from xmg.series.stations import Columns, StationSeries
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.chain import Chain
from xmg.transforms.contract import blend_basis_of, marginal_tables
from xmg.variography.fitting import structure_kinds
from xmg.variography.model import Model, check_model_dimension, is_lmc

_FEWEST_STATIONS = 4
_MOST_STATIONS = 6000  # whose matrix each time has to invert
_REPORTING = 72  # stations that a patch is to have at a usual time
_LARGEST_PATCH = 320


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
    by_covariate = np.moveaxis(covariate_numbers(series, drift), -1, 0)
    terms = model.terms(list(by_covariate), series.values.shape)
    return replace(model, station_terms=model.static_terms(terms))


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
    smooth = settings.smooth is not False and starts_with_nscore(steps)
    tails = dict(settings.tails)
    is_unbounded = series.quantity.bounds.high is None and series.quantity.units != "1"
    if smooth and is_unbounded and "upper_tail" not in tails:
        tails.setdefault("zmax", np.inf)  # since a later time may break any record
    settings = replace(settings, steps=steps, ties=INEQUALITY, smooth=smooth, tails=tails)
    options = _model_options(settings, 2 + ("z" in stations.coords))

    model = _unfitted_model(series, names)
    blend = settings.blend.numbers_of(None, name)
    table = _table(series, name, weights, settings, blend)
    observed = observations_of(series, table, model, clock, fitted=True)
    basis, is_exact = blend_basis_of(table), np.isnan(observed.limits).all()
    if blend is None and smooth and settings.blend.wanted is not False and basis and is_exact:
        blend = likeliest_blend(model, observed, basis, options)
        choices["blend"] = blend_choice(None, {name: blend})
        with silenced():  # the plain table has given them
            table = _table(series, name, weights, settings, blend)
            observed = observations_of(series, table, model, clock, fitted=True)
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
