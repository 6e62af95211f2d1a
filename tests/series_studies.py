"""Series with a known truth, and the public ones by their folds: for tests and benchmarks."""

import functools

import numpy as np
import pandas as pd
import xarray as xr

import xmg
from tests.support import shared

LEVELS = np.arange(1, 200) / 200
PUBLIC = {
    "PM10": ("de_pm10_2005.csv", "altitude", 10),
    "Colorado": ("co_tmin_1978_1997.csv", "elevation", 17),
}


@functools.cache
def _example():
    return xmg.datasets.stations()


def days(start, stop):
    """Those of the generated stations."""
    return _example().samples.isel(time=slice(start, stop)).copy(deep=True)


def cells():
    """Thirty, with their heights."""
    return _example().truth[["height"]].drop_vars("time", errors="ignore").thin(4).copy(deep=True)


@functools.cache
def dust(count=40):
    return xmg.MultiGaussian.fit(days(0, count), "dust", time="time", covariates=["height"])


@functools.cache
def rain(count=30):
    return xmg.MultiGaussian.fit(days(0, count), "rain", time="time")


def generated(seed, make, times=60, stations=30, others=100, frequency="D"):
    """`make` gets a function that draws standard maps, and the random numbers."""
    random = np.random.default_rng(seed)
    points = random.uniform(0, 100, (stations + others, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=-1)

    def maps(count, reach, nugget=0.05, decay=0.0):
        covariance = (1 - nugget) * np.exp(-3 * distances / reach) + nugget * np.eye(len(points))
        drawn = random.normal(size=(count, len(points))) @ np.linalg.cholesky(covariance).T
        for step in range(1, count):
            drawn[step] = decay * drawn[step - 1] + np.sqrt(1 - decay**2) * drawn[step]
        return drawn

    coords = {"time": pd.date_range("2020", periods=times, freq=frequency)}
    coords |= {name: ("station", column) for name, column in zip("xy", points.T)}
    every = xr.Dataset({"value": (("time", "station"), make(maps, random))}, coords)
    return every.isel(station=slice(stations)), every.isel(station=slice(stations, None))


def daily_rain(seed, times=365, stations=60):
    """About 70% of it is 0. Two days in five are dry everywhere, whatever the field says."""

    def make(maps, random):
        amounts = 6 * np.maximum(maps(times, 50), 0) ** 1.5
        return (amounts * (random.random((times, 1)) > 0.4)).round(1)

    return generated(seed, make, times, stations, 300)


def held_within(result, truth, name="local_quantile"):
    """The proportion of the truth that lies between the outer quantiles."""
    low, high = (result[name].isel(quantile=end) for end in (0, -1))
    return float(((truth >= low) & (truth <= high)).mean())


@functools.cache
def public(name):
    """With its covariate as `height`."""
    file, covariate, _ = PUBLIC[name]
    path = shared(f"data/series/{file}")
    table = pd.read_csv(path, dtype={"station": str}, parse_dates=["time"])
    return table.rename(columns={covariate: "height"})


def as_rows(table):
    columns = {name: ("sample", table[name].to_numpy()) for name in table}
    return xr.Dataset(columns).set_coords(["x", "y"])


def fitted_to(table):
    options = {
        "time": "time",
        "covariates": ["height"],
        "zmin": 0 if table.value.min() >= 0 else None,
    }
    return xmg.MultiGaussian.fit(as_rows(table), "value", **options)


def folds(name, sparse=False):
    """The stations to train on and those to leave out: by the rank of their names, modulo 5."""
    table = public(name)
    names = np.sort(table.station.unique())
    for fold in range(5):
        held = names[fold::5]
        training = np.setdiff1d(names, held)[:: 4 if sparse else 1]
        yield table[table.station.isin(training)], table[table.station.isin(held)]


def scores(fitted, table):
    """Each row's CRPS, and whether its 90% interval holds it."""
    quantiles = fitted.predict(as_rows(table), quantiles=LEVELS).local_quantile.values
    truth = table.value.to_numpy()
    pinball = (quantiles - truth) * ((quantiles > truth) - LEVELS[:, None])
    return 2 * pinball.sum(axis=0) / 200, (truth >= quantiles[9]) & (truth <= quantiles[-10])


def at_scored_times(name, table):
    return table[table.time.isin(np.sort(public(name).time.unique())[:: PUBLIC[name][2]])]


def gap_scores(name):
    """Every station loses 31 steps in a row, at random."""
    table = public(name)
    times, names = np.sort(table.time.unique()), np.sort(table.station.unique())
    starts = dict(zip(names, np.random.default_rng(0).integers(0, len(times) - 31, len(names))))
    since = np.searchsorted(times, table.time) - table.station.map(starts).to_numpy()
    in_gap = (since >= 0) & (since < 31)
    return scores(fitted_to(table[~in_gap]), table[in_gap])


def annual_totals(fitted, table, limit=25):
    """Whether each station's 90% interval holds its mean, and its days above the limit."""
    stations = table.groupby("station")[["x", "y", "height"]].first()
    by_station = table.groupby("station").value
    truth = by_station.mean(), 365 * by_station.agg(lambda values: (values > limit).mean())
    year = fitted.aggregate(as_rows(stations), over=..., quantiles=[0.05, 0.95], cutoffs=[limit])
    year = year.compute()
    intervals = year.local_quantile.values, year.steps_above_quantile.values[:, 0]
    return [(true >= low) & (true <= high) for true, (low, high) in zip(truth, intervals)]
