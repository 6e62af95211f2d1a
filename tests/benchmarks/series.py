"""Series of stations: accuracy, speed and memory (Linux). It takes about a quarter of an hour."""

import itertools
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xmg
from tests import series_studies as studies
from tests.benchmarks.common import one_thread, race, show
from tests.benchmarks.scaling import peak

GRID = xmg.grid(x=(61, 305_000, 10_000), y=(80, 5_295_000, 10_000))
ASKED = {"quantiles": [0.05, 0.95], "cutoffs": [50]}
NETWORKS = {
    "PM10": ("PM10", False, 2.42),
    "PM10, sparse": ("PM10", True, 2.88),
    "Colorado": ("Colorado", False, 0.955),
}


def _scores(crps, held):
    return f"{crps.mean():.3f}; {held.mean():.1%}"


def accuracy():
    for label, (name, sparse, target) in NETWORKS.items():
        scores, totals = [], []
        for training, left_out in studies.folds(name, sparse):
            fitted = studies.fitted_to(training)
            scores.append(studies.scores(fitted, studies.at_scored_times(name, left_out)))
            if label == "PM10":
                totals.append(studies.annual_totals(fitted, left_out))
        pooled = map(np.concatenate, zip(*scores))
        show(f"{label}: CRPS; 90% holds", _scores(*pooled), f"{target}; 85% to 94%")
        if totals:
            held = "; ".join(f"{np.concatenate(part).mean():.1%}" for part in zip(*totals))
            show("  90% holds of annual means; of days above 25", held, "at least 82%")
    for name, target in {"PM10": 2.2, "Colorado": 0.6}.items():
        show(f"{name}, gaps of 31 steps", _scores(*studies.gap_scores(name)), f"at most {target}")


def rain():
    ratios = []
    for seed in range(6):
        gauges, truth = studies.daily_rain(seed)
        fitted = xmg.MultiGaussian.fit(gauges, "value", time="time")
        ratios.append(float(fitted.predict(truth).local_mean.sum() / truth.value.sum()))
    span = f"{min(ratios):.3f} to {max(ratios):.3f}"
    show("a year's rain over the truth, 6 seeds", span, "within 5%")


def pm10(years=1):
    """As (time, station). Further years repeat the first, with noise."""
    table = studies.public("PM10")
    values = table.pivot(index="time", columns="station", values="value")
    stations = table.groupby("station")[["x", "y"]].first()
    noise = np.random.default_rng(0).lognormal(0, 0.05, (365 * years, len(stations)))
    noise[:365] = 1
    coords = {"time": np.datetime64("2005", "ns") + np.arange(365 * years).astype("m8[D]")}
    coords |= {name: ("station", stations[name].to_numpy()) for name in "xy"}
    repeated = np.tile(values.to_numpy(), (years, 1)) * noise
    return xr.Dataset({"value": (("time", "station"), repeated)}, coords)


def along_time(series, store):
    fitted = xmg.MultiGaussian.fit(series, "value", time="time")
    fitted.predict(GRID, **ASKED).mg.to_zarr(store, overwrite=True)


def day_by_day(series, store):
    maps = []
    for _, day in series.groupby("time"):
        samples = day.squeeze("time", drop=True).dropna("station").rename(station="sample")
        maps.append(xmg.MultiGaussian.fit(samples, "value").predict(GRID, **ASKED))
    xr.concat(maps, series.time).mg.to_zarr(store, overwrite=True)


def speed(folder):
    year, decade, store = pm10(), pm10(10), folder / "speed.zarr"
    one, ten = race(lambda: along_time(year, store), lambda: along_time(decade, store), repeats=2)
    day_by_day(year.isel(time=slice(3)), store)  # which compiles
    start = time.perf_counter()
    day_by_day(year, store)
    loop = time.perf_counter() - start
    show("365 days on 80 x 61 cells, fitted and stored; a loop (s)", f"{one:.1f}; {loop:.0f}")
    show("times as fast as the loop of daily fits", f"{loop / one:.0f}", "at least 15; goal 50")
    show("ten years, times one", f"{ten / one:.1f}", "at most 11")


def appending(folder, repeats=7):
    def daily_job(years):
        series, store = pm10(years + 1), folder / f"{years}.zarr"
        fitted = xmg.MultiGaussian.fit(series.isel(time=slice(365)), "value", time="time")
        fitted = fitted.update(series.isel(time=slice(365 * years)))
        fitted.predict(GRID, **ASKED).mg.to_zarr(store, append_dim="time")
        days = itertools.count(365 * years)

        def add_a_day():
            nonlocal fitted
            fitted = fitted.update(series.isel(time=[next(days)]))
            fitted.predict(GRID, **ASKED).mg.to_zarr(store, append_dim="time")

        return add_a_day

    one, ten = race(daily_job(1), daily_job(10), repeats=repeats)
    show("a day is added, after one year; after ten (s)", f"{one:.2f}; {ten:.2f}")
    show("after ten years, times after one", f"{ten / one:.2f}", "about 1")


def memory(folder):
    (one, _), (ten, _) = (
        peak(lambda years=years: along_time(pm10(years), folder / "memory.zarr"))
        for years in (1, 10)
    )
    show("a worker's MB, for one year; for ten", f"{one:.0f}; {ten:.0f}", "the same")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xmg.XmgWarning)
    with tempfile.TemporaryDirectory() as temporary:
        memory(Path(temporary))
        one_thread()
        speed(Path(temporary))
        appending(Path(temporary))
    accuracy()
    rain()
