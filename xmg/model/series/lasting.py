"""Fits the lasting effects: that of each site, and where the samples show a need, its seasons."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.dates import DAY
from xmg.kriging.covariate_terms import CONSTANT, LINE, PriorSd
from xmg.kriging.drift import Drift
from xmg.kriging.likelihood.maximum_likelihood import Likelihood
from xmg.kriging.likelihood.shrinkage import likeliest_priors, starting_priors
from xmg.kriging.observations import Observations as MapObservations
from xmg.model.selection import likeliest_model
from xmg.model.series.likelihood import Map, PooledLikelihood, first_fit
from xmg.samples.sample_set import SampleSet
from xmg.series.left_out import LeftOut
from xmg.series.observations import Observations, OneTime
from xmg.series.space_time import LastingEffect, Places, SpaceTimeModel
from xmg.variography.model import Model, rounded, with_sills
from xmg.variography.structures import Exponential

SEASONS = 12
_MEAN_VARIANCE = 1.0  # of the mean of all the scores, before they are seen
_SLOPE_PRIOR = PriorSd(1.0, 0.3)  # of the covariates that vary in time
_PARAMETERS = 12.0  # over the number of stations: what fitting adds to the variance of a site
_SIGNIFICANT = 4.0  # standard errors
_SLIGHT = 0.02  # of the variance of the errors


@dataclass(frozen=True)
class Records:
    """All that the samples say of the stations' effects, and of the slopes that vary in time.

    For each season these are normal equations, in which each time's own level and anomalies have
    been allowed for. The stations come first, and then the terms.
    """

    information: Array  # (season, unknown, unknown)
    moments: Array  # (season, unknown)
    counts: Array  # (season, station): the times that each reports
    run: float  # the times in a row that share a month, on average

    @classmethod
    def of(cls, model: SpaceTimeModel, observed: Observations, seasons: int) -> "Records":
        network = observed.network(replace(model, lasting=()))
        varying, count = ~model.is_static, len(model.points)
        slopes = count + np.arange(varying.sum())
        information = np.zeros((seasons, count + len(slopes), count + len(slopes)))
        moments, counts = np.zeros(information.shape[:2]), np.zeros((seasons, count))
        for time in np.flatnonzero(observed.present.any(axis=1)).tolist():
            one, season = OneTime(network, observed, time), observed.months[time] % seasons
            terms = one.terms[:, varying]
            weighted = np.vstack([one.precision, terms.T @ one.precision])
            unknowns = np.append(one.stations, slopes)
            information[season][np.ix_(unknowns, unknowns)] += np.hstack(
                [weighted, weighted @ terms]
            )
            moments[season, unknowns] += weighted @ one.values
            counts[season, one.stations] += 1
        run = len(observed.months) / (1 + np.count_nonzero(np.diff(observed.months)))
        return cls(information, moments, counts, run)


def _prior(model: SpaceTimeModel, effect: LastingEffect) -> Array:
    """The covariances between the fitted stations."""
    terms = model.station_terms
    between = model.between(effect.model, Places(model.points, terms), model.points)
    return between + terms * effect.variances @ terms.T


def _solved(prior: Array, information: Array, moments: Array) -> tuple[Array, Array, Array]:
    """The unknowns' means; and the values and error variances from which kriging gives those."""
    means = np.linalg.solve(np.eye(len(prior)) + prior @ information, prior @ moments)
    precisions = np.diag(information)
    errors = np.divide(1, precisions, np.full(len(prior), np.inf), where=precisions > 0)
    return means, means + np.nan_to_num(errors, posinf=0) * (moments - information @ means), errors


def with_effects(model: SpaceTimeModel, records: Records) -> SpaceTimeModel:
    """With what the records say under the effects' present models. Each is fitted in turn."""
    site, *seasonal = model.lasting
    count, varying = len(model.points), ~model.is_static
    slope_variances = 1 / model.drift.precisions(dict.fromkeys(model.drift.names, _SLOPE_PRIOR))[1:]
    prior = np.diag(np.append(np.zeros(count), slope_variances[varying[1:]]))
    prior[:count, :count] = _prior(model, site)
    by_season = np.zeros(records.moments.shape)
    for _ in range(3 if seasonal else 1):
        moments = records.moments - np.einsum("sij,sj->si", records.information, by_season)
        means, values, errors = _solved(prior, records.information.sum(axis=0), moments.sum(axis=0))
        for effect in seasonal:
            moments, of_season = (
                records.moments - records.information @ means,
                _prior(model, effect),
            )
            solutions = [
                _solved(of_season, information[:count, :count], own[:count])
                for information, own in zip(records.information, moments)
            ]
            by_season[:, :count], *said = np.swapaxes(solutions, 0, 1)
            seasonal = [replace(effect, values=said[0], errors=said[1])]
    # Anomalies that are correlated in time average out more slowly.
    inflation = model.correlation.inflation(records.counts.sum(axis=0))
    site = replace(site, values=values[None, :count], errors=errors[None, :count] * inflation)
    inflation = model.correlation.inflation(records.counts.clip(max=records.run))
    seasonal = [replace(effect, errors=effect.errors * inflation) for effect in seasonal]
    slopes = np.zeros(len(varying))
    slopes[varying] = means[count:]
    return replace(model, lasting=(site, *seasonal), slopes=slopes)


def unfitted_effect(model: SpaceTimeModel, variance: float, given: Model | None) -> LastingEffect:
    """One to start from."""
    length = 2 * float(np.linalg.norm(model.points.std(axis=0)))
    variogram = given or Model([Exponential(variance / 2, length)], variance / 2)
    nothing = np.zeros((1, len(model.points)))
    variances = _static_variances(model, starting_priors(_static_drift(model).names))
    return LastingEffect(variogram, variances, nothing, nothing + np.inf)


def _static_drift(model: SpaceTimeModel) -> Drift:
    return Drift(tuple(c for c in model.drift.covariates if c.name not in model.varying))


def _static_variances(model: SpaceTimeModel, priors: dict[str, PriorSd]) -> Array:
    variances = np.zeros(len(model.is_static))
    precisions = _static_drift(model).precisions(priors)
    variances[model.is_static] = np.append(_MEAN_VARIANCE, 1 / precisions[1:])
    return variances


def with_site_model(
    model: SpaceTimeModel, stations: xr.Dataset, given: Model | None, seed: int
) -> SpaceTimeModel:
    """The stations' effects are a map of samples with errors, and are modelled as any map is."""
    site, *seasonal = model.lasting
    drift = _static_drift(model)
    samples = SampleSet.of(stations.x.copy(data=site.values[0]).rename("The site effect"))
    rows = samples.rows
    samples = replace(
        samples,
        errors=site.errors[0, rows, None],
        design=model.station_terms[rows][:, model.is_static],
        precisions=drift.precisions(starting_priors(drift.names))[None] if drift.names else None,
    )
    variogram = given or likeliest_model(samples, drift, 0.0, seed)
    variances = site.variances
    if drift.names:
        observed = MapObservations.of(samples, [0], variogram, np.zeros(1))
        white = Likelihood.of(observed, variogram, seed).whitened(variogram)[0]
        variances = _static_variances(model, likeliest_priors(drift, white))
    return replace(model, lasting=(replace(site, model=variogram, variances=variances), *seasonal))


def with_wider_site_model(model: SpaceTimeModel) -> SpaceTimeModel:
    """For its own uncertainty. The other models have many maps to go by, and it has one."""
    site, *seasonal = model.lasting
    factor = 1 + _PARAMETERS / len(model.points)
    wider = rounded(with_sills(site.model, lambda sill: factor * sill))
    return replace(model, lasting=(replace(site, model=wider), *seasonal))


def with_season_model(
    model: SpaceTimeModel, ndim: int, given: Model | None, seed: int
) -> SpaceTimeModel:
    """The twelve months are maps that share one model."""
    site, effect = model.lasting
    free = model.is_static & np.isin(model.drift.kinds, (CONSTANT, LINE))
    terms = model.station_terms[:, free]
    maps = [
        Map(model.points[known], terms[known], values[known, None], errors[known])
        for values, errors in zip(effect.values, effect.errors)
        if (known := np.isfinite(errors)).sum() > 1
    ]
    likelihood = PooledLikelihood.of(maps, effect.variances[free], effect.model, seed)
    likelihood = likelihood.with_likeliest_variances(effect.model)
    variogram = given
    if variogram is None:
        spread = float(np.mean([one.values.var() for one in maps]))
        variogram = rounded(first_fit(likelihood, ndim, spread).improved(likelihood).model)
    variances = np.zeros(len(free))
    variances[free] = likelihood.with_likeliest_variances(variogram).variances
    return replace(model, lasting=(site, replace(effect, model=variogram, variances=variances)))


def has_seasons(observed: Observations, errors: LeftOut) -> bool:
    """Whether a station's errors in a calendar month recur from one year to the next."""
    years = (observed.ticks - observed.ticks[0] + DAY * 3) // round(365.25 * DAY)
    at = years % 2, observed.months
    sums, counts = np.zeros((2, 2, SEASONS, observed.values.shape[1]))
    departures = errors.errors - np.nansum(errors.errors, axis=0) / observed.present.sum(axis=0)
    np.add.at(sums, at, np.nan_to_num(departures))
    np.add.at(counts, at, observed.present)
    even, odd = (sums / np.maximum(counts, 1))[:, (counts > 0).all(axis=0)]
    products = even * odd
    if len(products) < SEASONS:
        return False
    is_clear = products.mean() > _SIGNIFICANT * products.std() / len(products) ** 0.5
    return bool(is_clear and products.mean() > _SLIGHT * np.nanmean(departures**2))
