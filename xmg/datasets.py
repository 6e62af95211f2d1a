"""Generated examples whose truth is known. The same seed gives the same data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import ConvexHull

from xmg.core.checks import Array, whole
from xmg.geometry.drillholes.traces import Traces, directions
from xmg.geometry.meshes.mesh import Mesh
from xmg.space.anisotropy import scaling
from xmg.space.grids import grid
from xmg.space.targets import locations

__all__ = ["Database", "Example", "clustered", "drillholes", "drilling", "stations"]


class Example(NamedTuple):
    """`samples`, as from `read_samples`, and the `truth` on a grid."""

    samples: xr.Dataset
    truth: xr.Dataset


class Database(NamedTuple):
    """Tables for `read_drillholes`, the ore's `solid`, and the `truth` in it on a grid."""

    collar: pd.DataFrame
    survey: pd.DataFrame
    assay: pd.DataFrame
    lithology: pd.DataFrame
    solid: Mesh
    truth: xr.Dataset


def _field(
    random: np.random.Generator, ranges: tuple[float, ...], azimuth: float
) -> Callable[[Array], Array]:
    """A standard Gaussian field with exponential covariance, as a sum of 300 waves."""
    waves = 3 * random.normal(size=(300, 3)) / np.abs(random.normal(size=(300, 1)))
    waves = waves @ scaling(ranges, (azimuth, 0, 0))
    phases = random.uniform(0, 2 * np.pi, 300)
    return lambda points: np.cos(points @ waves.T + phases).sum(axis=1) * np.sqrt(2 / 300)


def _example(
    points: Array, cells: xr.Dataset, values: Callable[[Array], dict[str, Array]], units: str
) -> Example:
    def labelled(
        arrays: dict[str, Array], dims: tuple[str, ...], shape: tuple[int, ...]
    ) -> xr.Dataset:
        attrs = {name: {} if name == "rock" else {"units": units} for name in arrays}
        return xr.Dataset({n: (dims, v.reshape(shape), attrs[n]) for n, v in arrays.items()})

    dims = tuple(dim for dim in "zyx" if dim in cells.dims)
    truth = labelled(values(locations(cells)[0]), dims, tuple(cells.sizes[dim] for dim in dims))
    columns = zip("xyz"[: len(dims)], points.T)
    coords = {name: ("sample", column, {"units": "m"}) for name, column in columns}
    samples = labelled(values(points), ("sample",), (len(points),))
    return Example(samples.assign_coords(coords), truth.assign_coords(cells.coords))


def clustered(seed: int = 0) -> Example:
    """Lognormal `gold` over 1000 x 800 m: 320 spread samples, and 160 more near the richest.

    Its logarithm is exponential, with ranges (360, 180) m at azimuth 60. `rock` is 1, 2 or 3.

    Parameters
    ----------
    seed : int, default 0
        Another gives another deposit.

    Returns
    -------
    samples, truth
        Datasets: the samples, and the true values on a grid.

    Examples
    --------
    >>> samples, truth = xmg.datasets.clustered()
    >>> samples.sizes["sample"], truth.gold.shape
    (480, (80, 100))
    """
    random = np.random.default_rng(whole(seed, "seed", 0))
    grade = _field(random, (360, 180, 1), 60)
    rock = _field(random, (900, 600, 1), 60)
    spread = locations(grid(x=(20, 25, 50), y=(16, 25, 50)))[0]
    spread[:, :2] += random.uniform(-20, 20, (320, 2))
    infill = spread[np.argsort(-grade(spread))[:40]].repeat(4, axis=0)
    infill[:, :2] = np.abs(infill[:, :2] + random.uniform(-22, 22, (160, 2)))
    points = np.vstack([spread, infill])
    points = np.minimum(points, np.array([2000, 1600, 0]) - points).round(2)  # mirrored inwards

    def values(at: Array) -> dict[str, Array]:
        codes = np.digitize(rock(at), [-0.4, 0.5]) + 1.0
        return {"gold": np.exp(0.9 * grade(at)).round(4), "rock": codes}

    return _example(points, grid(x=(100, 5, 10), y=(80, 5, 10)), values, "g/t")


def drillholes(seed: int = 0) -> Example:
    """Skewed, correlated `Ni`, `Fe` and `SiO2` in percent, in 144 vertical holes of 25 samples.

    The deposit is 1000 x 1000 x 50 m, and its ranges are (300, 200, 20) m at azimuth 30.

    Parameters
    ----------
    seed : int, default 0
        Another gives another deposit.

    Returns
    -------
    samples, truth
        Datasets: the samples, and the true values on a grid.

    Examples
    --------
    >>> list(xmg.datasets.drillholes().samples.coords)
    ['x', 'y', 'z', 'hole']
    """
    random = np.random.default_rng(whole(seed, "seed", 0))
    fields = [_field(random, (300, 200, 20), 30) for _ in range(3)]
    collars = locations(grid(x=(12, 42, 83), y=(12, 42, 83)))[0]
    points = (collars + random.uniform(-38, 38, collars.shape)).round(2).repeat(25, axis=0)
    points[:, 2] = np.tile(np.arange(49.0, 0, -2), len(collars))
    mixing = np.linalg.cholesky([[1, 0.55, -0.25], [0.55, 1, -0.45], [-0.25, -0.45, 1]])

    def values(at: Array) -> dict[str, Array]:
        scores = mixing @ [field(at) for field in fields]
        logs = np.array([[-3.8], [-1.5], [-0.2]]) + np.array([[0.6], [0.65], [0.4]]) * scores
        parts = np.exp(logs)
        return dict(zip(("Ni", "Fe", "SiO2"), (100 * parts / (1 + parts.sum(axis=0))).round(4)))

    cells = grid(x=(25, 20, 40), y=(25, 20, 40), z=(10, 2.5, 5))
    samples, truth = _example(points, cells, values, "%")
    holes = np.array([f"DH{number + 1:03}" for number in range(len(collars))], object).repeat(25)
    return Example(samples.assign_coords(hole=("sample", holes)), truth)


def drilling(seed: int = 0) -> Database:
    """A dipping lens of `Cu` in percent and `Au` in g/t, cut by 70 curved holes of 200 m.

    Only the lens and 4 m around it are assayed; the rest is barren. Its density is 2.9.

    Parameters
    ----------
    seed : int, default 0
        Another gives another deposit.

    Returns
    -------
    tuple
        The tables `collar`, `survey`, `assay` and `lithology`, the lens as a `solid`, and the
        `truth` on a grid.

    Examples
    --------
    >>> list(xmg.datasets.drilling().survey)
    ['BHID', 'AT', 'AZ', 'DIP']
    """
    random = np.random.default_rng(whole(seed, "seed", 0))
    copper, gold = (_field(random, (240, 160, 60), 70) for _ in range(2))
    centre = np.array([300.0, 200, 100])
    frame = np.array([[240, 0, -50], [0, 160, 0], [0, 0, 35]])  # the lens is a sheared ellipsoid

    def grades(at: Array) -> dict[str, Array]:
        ore = np.linalg.norm((at - centre) @ np.linalg.inv(frame), axis=1) < 1
        first, second = np.full((2, len(at)), np.nan)
        first[ore], second[ore] = 0.7 * copper(at[ore]), 0.6 * gold(at[ore])
        return {"Cu": (0.6 * np.exp(first)).round(3), "Au": (0.3 * np.exp(first + second)).round(3)}

    collars = locations(grid(x=(10, 90, 52), y=(7, 50, 50), z=(1, 205, 1)))[0]
    collars = (collars + random.uniform(-1, 1, collars.shape) * [12, 12, 4]).round(2)
    names = np.array([f"DH{number + 1:02}" for number in range(len(collars))], object)
    holes = np.arange(len(names)).repeat(5)
    depths = np.tile(np.arange(0.0, 201, 50), len(names))
    azimuths = (270 + random.normal(0, 3, len(holes))).round(1)
    dips = (78 - 0.03 * depths + random.normal(0, 0.7, len(holes))).round(1)
    traces = Traces(collars, holes, depths, directions(azimuths, dips))

    rows = np.arange(len(names)).repeat(100)
    tops = np.tile(np.arange(0.0, 200, 2), len(names))
    assays = grades(traces.at(rows, tops + 1))
    ore = ~np.isnan(assays["Cu"])
    core = pd.DataFrame({"BHID": names[rows], "FROM": tops, "TO": tops + 2})
    trace = {name: np.nan_to_num(values, nan=0.005) for name, values in assays.items()}
    assay = core.assign(**trace)
    assay = assay.assign(SG=np.where(ore, 2.9, 2.7))[np.convolve(ore, np.ones(5), "same") > 0]
    core["LITH"] = np.where(ore, "ore", "waste")
    runs = core.groupby(np.cumsum(np.diff(2 * rows + ore, prepend=-1) != 0))
    lithology = runs.agg({"BHID": "first", "FROM": "first", "TO": "last", "LITH": "first"})

    cells = grid(x=(100, 52.5, 5), y=(68, 32.5, 5), z=(26, 37.5, 5))
    shape = tuple(cells.sizes[dim] for dim in "zyx")
    true = grades(locations(cells)[0])
    corners, faces = _ball()
    return Database(
        pd.DataFrame({"BHID": names, **dict(zip("XYZ", collars.T)), "DEPTH": 200.0}),
        pd.DataFrame({"BHID": names[holes], "AT": depths, "AZ": azimuths, "DIP": -dips}),
        assay.reset_index(drop=True),
        lithology.reset_index(drop=True),
        Mesh(corners @ frame + centre, faces, "The lens"),
        cells.assign({name: (("z", "y", "x"), v.reshape(shape)) for name, v in true.items()}),
    )


def _ball(count: int = 2000) -> tuple[Array, Array]:
    """Points on a spiral over the unit sphere, and their triangles."""
    height = 1 - (2 * np.arange(count) + 1) / count
    turn = np.pi * (3 - 5**0.5) * np.arange(count)
    ring = np.sqrt(1 - height**2)
    corners = np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])
    return corners, ConvexHull(corners).simplices


def stations(seed: int = 0) -> Example:
    """Daily `dust` and `rain` in 2023 at 40 stations, in an area of 120 x 100 km.

    Dust is lognormal, and falls with `height`. It has a lasting effect of the site, and anomalies
    that last some days. Rain is 0 on 70% of station days. A tenth of the values are missing.

    Parameters
    ----------
    seed : int, default 0
        Another gives another region and another year.

    Returns
    -------
    samples, truth
        Datasets: the samples along (`time`, `station`), and the true values on a grid.

    Examples
    --------
    >>> samples, truth = xmg.datasets.stations()
    >>> samples.dust.shape, truth.dust.shape
    ((365, 40), (365, 20, 24))
    """
    random = np.random.default_rng(whole(seed, "seed", 0))
    cells = grid(x=(24, 2500, 5000), y=(20, 2500, 5000))
    plan = random.uniform(0, [120_000, 100_000], (40, 2)).round()
    points = np.vstack([plan, locations(cells)[0][:, :2]])
    distances = np.linalg.norm(points[:, None] - points, axis=-1)

    def maps(count: int, reach: float, nugget: float, decay: float = 0.0) -> Array:
        """Standard ones, each of which keeps `decay` of the one before."""
        covariance = (1 - nugget) * np.exp(-3 * distances / reach) + nugget * np.eye(len(points))
        drawn = random.normal(size=(count, len(points))) @ np.linalg.cholesky(covariance).T
        for day in range(1, count):
            drawn[day] = decay * drawn[day - 1] + np.sqrt(1 - decay**2) * drawn[day]
        return drawn

    x, y = points.T / 1000
    height = (450 + 250 * np.sin(x / 17) * np.cos(y / 23) + 2 * (y - 50)).round()
    dust = 0.2 * maps(1, 60_000, 0.2) + 0.5 * maps(365, 400_000, 0.04, 0.6) - (height - 450) / 900
    wetness = 0.2 * maps(1, 60_000, 0.1) + 0.98 * maps(365, 300_000, 0.03, 0.3)
    rain = 7 * np.maximum(wetness - 0.524, 0) ** 1.3
    values = {"dust": ((18 * np.exp(dust)).round(2), "ug/m3"), "rain": (rain.round(2), "mm")}
    present = np.where(random.random((365, 40)) < 0.1, np.nan, 1)
    dates = pd.date_range("2023-01-01", periods=365)
    names = np.array([f"S{number:02}" for number in range(1, 41)], object)
    located = {name: ("station", column, {"units": "m"}) for name, column in zip("xy", plan.T)}
    samples = xr.Dataset(coords={"time": dates, "station": names, **located})
    truth = cells.assign_coords(time=dates)
    for name, (array, units) in values.items():
        samples[name] = ("time", "station"), array[:, :40] * present, {"units": units}
        truth[name] = ("time", "y", "x"), array[:, 40:].reshape(-1, 20, 24), {"units": units}
    samples["height"] = "station", height[:40], {"units": "m"}
    truth["height"] = ("y", "x"), height[40:].reshape(20, 24), {"units": "m"}
    return Example(samples, truth)
