"""Cross-validation along time. What is left out is the whole record of a station."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.core.checks import Array, Lengths
from xmg.core.errors import InputError, silenced
from xmg.core.metadata import TIME, ResultRecord
from xmg.core.plain_data import Document
from xmg.kriging.validation import Groups, dealt, validation_groups
from xmg.model.cross_validation import FEW_GROUPS, FOLDS
from xmg.model.domain_model import VALIDATED_SAMPLES
from xmg.model.series.building import fit_series
from xmg.model.series.series_model import SeriesModel
from xmg.model.settings import Settings
from xmg.post.validation import distributions_of, scored
from xmg.samples.sample_set import SampleSet
from xmg.series.left_out import left_out
from xmg.series.stations import StationSeries, as_covariate
from xmg.space.axes import AXES, axis_names
from xmg.transforms.contract import score_variances


def as_series(fit: SeriesModel) -> StationSeries:
    """All its samples again, with each covariate at them."""
    observed, covariates = fit.observed, {}
    for covariate, numbers in zip(fit.space_time.drift.covariates, observed.numbers.T):
        values = numbers.T
        if covariate.categories:
            labels = np.array([*covariate.categories, ""], object)
            values = labels[np.nan_to_num(values, nan=-1).astype(int)]
        attrs = {"units": covariate.units} if covariate.units else {}
        covariates[covariate.name] = as_covariate(values, attrs)
    return StationSeries(
        fit.stations, observed.points + fit.space_time.centre, fit.clock.calendar, observed.ticks,
        fit.quantities[0], observed.sampled, observed.below, observed.deviations, covariates,
        np.empty(0, int),
    )  # fmt: skip


def station_groups(
    fit: SeriesModel, by: Groups | None, block: Lengths | None, folds: int | None, seed: int
) -> Array:
    """A number from 0 for each station."""
    stations = SampleSet.of(fit.stations.x.rename("The stations"))
    if isinstance(by, str) and by in ("sample", TIME, fit.columns.time):
        raise InputError(
            "Along time, validation leaves out whole stations. Leave by out, or name a column "
            "that groups them."
        )
    if isinstance(by, str):
        by = None if by == "station" and by not in fit.stations.coords else by
    elif by is not None and not (axis_names(by) and np.size(by) == len(stations.rows)):
        by = _labels_by_station(fit, np.asarray(by))
    return stations.in_source_order(validation_groups(stations, folds, by, block, seed))


def _labels_by_station(fit: SeriesModel, by_row: Array) -> Array:
    rows, count = fit.row_stations, fit.stations.sizes["sample"]
    if rows is None or by_row.shape != rows.shape or rows.max() + 1 != count:
        raise InputError(
            "Along time, by is the name of a column that groups the stations; or, right after the "
            "fit, one group for each row of its table."
        )
    labels = np.empty(count, by_row.dtype)
    labels[rows[rows >= 0]] = by_row[rows >= 0]
    if (labels[rows] != by_row)[rows >= 0].any():
        raise InputError("by splits the record of a station. Give all its rows one group.")
    return labels


def _scored_samples(fit: SeriesModel, seed: int) -> Array:
    """As (time, station): all of them, or whole times at random."""
    present = fit.observed.present
    order = np.random.default_rng(seed).permutation(len(present))
    counts = present.sum(axis=1)[order]
    chosen = np.zeros(len(present), bool)
    chosen[order[: max(np.searchsorted(np.cumsum(counts), VALIDATED_SAMPLES, "right"), 1)]] = True
    return present & chosen[:, None]


def _rows(fit: SeriesModel, chosen: Array) -> xr.Dataset:
    rows = as_series(fit).as_rows(fit.columns.value, chosen)
    return rows.assign_coords({TIME: ("sample", fit.dates[np.nonzero(chosen)[0]])})


def summary(fit: SeriesModel, groups: Array, seed: int) -> xr.Dataset:
    """The table and the models have seen all the stations, but nothing else has."""
    model, chosen = fit.space_time, _scored_samples(fit, seed)
    times = np.flatnonzero(chosen.any(axis=1))
    observed = fit.observed.at_times(times)
    moments = left_out(model, observed, groups)
    local_scale = fit.variance.local_scale(model, groups[: len(model.points)])
    scale = fit.variance.at(local_scale, observed.points, groups)
    variance = moments.variance * scale + observed.measured
    rows = _rows(fit, chosen)
    kriged = xr.Dataset(
        {
            "kriging_mean": ("sample", moments.mean[observed.present]),
            "kriging_variance": ("sample", variance[observed.present]),
        },
        {name: coord for name, coord in rows.coords.items() if coord.dtype != bool},
        ResultRecord(kriging={"method": "universal", **fit.variance.record}).attrs(),
    )
    return scored(distributions_of(kriged, fit.transform), rows[fit.columns.value])


def refitted_summary(
    fit: SeriesModel, arguments: Document, groups: Array, folded: bool
) -> xr.Dataset:
    """Each fold predicted by a model that has never seen it. Unless `folded`, groups are dealt."""
    settings = Settings.of(arguments)
    if not folded and groups.max() >= FEW_GROUPS:
        groups = dealt(groups, FOLDS, settings.seed)
    series, chosen = as_series(fit), _scored_samples(fit, settings.seed)
    rows, names = _rows(fit, chosen), fit.space_time.drift.names
    for name in set(names) - set(AXES):
        rows[name] = "sample", series.covariates[name].values[chosen], series.covariates[name].attrs
    folds, deviations = groups[np.nonzero(chosen)[1]], series.deviations[chosen]
    predictions = []
    for fold in np.unique(folds):
        held = rows.isel(sample=folds == fold)
        try:
            with silenced():  # the fit to all the stations has given them
                training = series.take(slice(None), np.flatnonzero(groups != fold))
                model = fit_series(training, fit.columns, names, {}, settings)
                predictions.append(_predicted(model, held, deviations[folds == fold]))
        except InputError as error:
            remedy = " Leave out less at a time, or validate without refit."
            raise InputError("Fitted again without one fold: ", error, remedy) from None
    order = np.argsort(np.argsort(folds, kind="stable"))
    return scored(xr.concat(predictions, "sample").isel(sample=order), rows[fit.columns.value])


def _predicted(model: SeriesModel, held: xr.Dataset, deviations: Array) -> xr.Dataset:
    """The distributions of what was measured at those samples, errors included."""
    target = replace(model, columns=replace(model.columns, time=TIME)).timed(
        BlockModel.of(held, model.stations, None)
    )
    kriged = model.krige(target, model.kriger(target, None, None), "auto").compute()
    values = held[model.columns.value].values
    kriged["kriging_variance"].values += score_variances(model.transform, values, deviations)
    return distributions_of(kriged, model.transform)
