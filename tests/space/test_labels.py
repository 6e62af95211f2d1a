"""Ordinary xarray habits give the right answer, or an InputError."""

import functools
import json
import uuid

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import xmg
from tests.support import close, quiet, refused, same, warned

MODEL = xmg.Model([xmg.Spherical(0.9, 300)], nugget=0.1)
SAMPLES = xmg.datasets.clustered().samples.isel(sample=slice(None, None, 6))
GOLD = SAMPLES.gold
WEIGHTS = xmg.decluster(GOLD)
TABLE = xmg.NormalScore.fit(GOLD, WEIGHTS)
SCORES = TABLE.forward(GOLD)
GRID = xmg.grid(x=(8, 62.5, 125), y=(6, 70, 130))
DENSITY = 2 + GRID.y / 1000 + GRID.x / 500
PRIOR = xr.Dataset({"kriging_mean": 0.0, "kriging_variance": 1.0})


def through(suffix, write, read):
    def round_trip(data):
        name = f"{uuid.uuid4().hex}.{suffix}"
        array = isinstance(data, xr.DataArray)
        write(data.rename(data.name or "values") if array else data, name)
        opened = read(name).compute()
        return next(iter(opened.values())) if array else opened

    return round_trip


def shuffled(data):
    random = np.random.default_rng(0)
    dims = set(data.dims) - {"quantile", "cutoff", "realization"}
    return data.isel({dim: random.permutation(data.sizes[dim]) for dim in sorted(dims)})


def renamed(data):
    return data.rename(x="easting", y="northing") if "x" in data.coords else data


OPEN_PLAINLY = functools.partial(xr.open_zarr, consolidated=False)
# None of these changes what the data say.
HABITS = {
    "reverse": lambda data: data.isel(dict.fromkeys(data.dims, slice(None, None, -1))),
    "shuffle": shuffled,
    "sort": lambda data: data.sortby("x" if "x" in data.coords else "easting"),
    "transpose": lambda data: data.transpose(*list(data.dims)[::-1]),
    "rename": renamed,
    "chunk": lambda data: data.chunk(5),
    "times one": lambda data: data * 1,
    "NetCDF": through("nc", lambda d, name: d.to_netcdf(name), xr.open_dataset),
    "NetCDF 3": through("nc", lambda d, name: d.to_netcdf(name, engine="scipy"), xr.open_dataset),
    "own NetCDF": through("nc", lambda d, name: d.mg.to_netcdf(name), xr.open_dataset),
    "Zarr": through("zarr", lambda d, name: d.to_zarr(name, consolidated=False), OPEN_PLAINLY),
    "own Zarr": through("zarr", lambda d, name: d.mg.to_zarr(name), xmg.open_zarr),
}


@functools.cache
def results():
    kriged = xmg.krige(SCORES, GRID, MODEL).compute()
    drawn = TABLE.inverse(xmg.simulate(SCORES, GRID, MODEL, realizations=3, seed=1)).compute()
    left_out = xmg.cross_validate(SCORES, MODEL)
    return kriged, kriged.mg.postmg(TABLE, cutoffs=[1, 2]), drawn, left_out


def exported(post):
    post.mg.to_csv("post.csv", overwrite=True)
    return pd.read_csv("post.csv")[["x", "y", "dx", "local_mean"]].to_numpy()


def swath(estimate, values, weights):
    ax = xmg.plot.swath(estimate, values, weights=weights, ax=Figure().add_subplot())
    return np.concatenate([line.get_ydata() for line in ax.lines])


def predicted(samples, weights, target):
    return xmg.MultiGaussian.fit(samples, "gold", weights=weights, model=MODEL).predict(target)


def calls():
    """Each function, with the arguments that the habits are applied to."""
    kriged, post, drawn, left_out = results()
    cells = GRID.assign(zone=1 * (GRID.x + GRID.y > 800))
    return {
        "decluster": (xmg.decluster, GOLD),
        "table": (lambda v, w: xmg.postmg(PRIOR, xmg.NormalScore.fit(v, w)), GOLD, WEIGHTS),
        "chain": (lambda v, w: xmg.Chain.fit(v, ["nscore"], w).forward(v), GOLD, WEIGHTS),
        "cap": (lambda s, w: xmg.cap(s, "gold", at=2, weights=w)[1].metal_lost, SAMPLES, WEIGHTS),
        "variogram": (lambda v: xmg.variogram(v, lag=100, n_lags=4).semivariance, SCORES),
        "grid_around": (lambda s: xmg.grid_around(s, 100).x, SAMPLES),
        "krige": (
            lambda v, t, m, e: xmg.krige(v, t, MODEL, mask=m, error_variance=e),
            SCORES, cells, DENSITY > 2.8, WEIGHTS / 10,
        ),
        "simulate": (lambda v, t: xmg.simulate(v, t, MODEL, realizations=2, seed=1), SCORES, cells),
        "cross_validate": (lambda v: xmg.cross_validate(v, MODEL), SCORES),
        "summary": (lambda k, v: xmg.validation_summary(k, TABLE, observed=v).rmse, left_out, GOLD),
        "postmg": (lambda k: xmg.postmg(k, TABLE, quantiles=[0.1]), kriged),
        "postsim": (lambda d: xmg.postsim(d).local_variance, drawn),
        "blocks": (lambda d, rho: xmg.block_average(d, 2, density=rho), drawn, DENSITY),
        "tonnage": (
            lambda p, rho, zone: xmg.grade_tonnage(p, density=rho, domain=zone),
            post, DENSITY, cells.zone,
        ),
        "resources": (
            lambda p, rho: xmg.resource_table(p, density=rho).sort_values("cutoff").tonnes,
            post, DENSITY,
        ),
        "export": (exported, post),
        "swath": (swath, post.local_mean, GOLD, WEIGHTS),
        "model": (predicted, SAMPLES, WEIGHTS, cells),
    }  # fmt: skip


def in_order(result):
    if not isinstance(result, xr.Dataset | xr.DataArray):
        return np.asarray(result, float).ravel()
    result = result.rename(easting="x", northing="y") if "easting" in result.coords else result
    keys = [key for key in ("x", "y", "cutoff", "realization") if key in result.coords]
    result = result.sortby(keys).transpose(*sorted(result.dims))
    arrays = (
        [result[name] for name in sorted(result)] if isinstance(result, xr.Dataset) else [result]
    )
    return np.concatenate([array.values.ravel() for array in arrays])


@pytest.mark.parametrize("name", ["samples", "grids"])
@settings(max_examples=6)
@given(st.lists(st.lists(st.sampled_from(list(HABITS)), max_size=2), min_size=4, max_size=4))
@example([["reverse"], ["rename"], ["shuffle"], ["transpose", "sort"]])
@example([["NetCDF", "rename"], ["reverse"], ["own NetCDF"], ["reverse"]])
@example([["NetCDF 3", "chunk"], ["Zarr"], ["own Zarr", "NetCDF 3"], ["times one"]])
@pytest.mark.slow
def test_habits_that_change_nothing_change_no_answer(name, habits):
    chosen = list(calls().items())
    habits = [sorted(own, key="Zarr".__eq__) for own in habits]  # its plain dicts suit no NetCDF
    for label, (function, *arguments) in chosen[:10] if name == "samples" else chosen[10:]:
        changed = [
            functools.reduce(lambda data, habit: HABITS[habit](data), own, argument)
            for argument, own in zip(arguments, habits)
        ]
        try:
            found = in_order(function(*changed))
        except xmg.InputError as error:
            # Only what needs the size of a cell may refuse, and only cells that are out of order.
            assert "unevenly spaced" in str(error) and "shuffle" in habits[0], label
            continue
        np.testing.assert_allclose(found, in_order(function(*arguments)), 1e-7, 1e-9, err_msg=label)


@settings(max_examples=15)
@given(st.integers(0, 3), st.integers(1, 2), st.sampled_from(["sel", "coarsen", "stack", "cutoff"]))
def test_a_part_of_a_result_gives_its_own_tonnage(start, factor, habit):
    part = results()[1].isel(x=slice(start, start + 4))
    expected = part.prob_above.sum(["x", "y"]) * 125 * 130
    if habit == "stack":
        with refused("Tonnages need a grid"):
            xmg.grade_tonnage(part.stack(cell=("y", "x")))
    elif habit == "coarsen":
        close(xmg.grade_tonnage(part.coarsen(x=2, y=factor).mean()).tonnage, expected, 1e-6)
    elif habit == "cutoff":
        close(xmg.grade_tonnage(part.sel(cutoff=factor)).tonnage, [expected[factor - 1]], 1e-6)
    else:
        weighed = (part.prob_above * DENSITY).sum(["x", "y"]) * 125 * 130
        close(xmg.grade_tonnage(part, density=DENSITY).tonnage, weighed, 1e-6)


def test_weights_follow_labels_or_places_and_never_other_samples():
    def mean(values, weights):
        return xmg.postmg(PRIOR, xmg.NormalScore.fit(values, weights)).local_mean

    expected = mean(GOLD, WEIGHTS.values)
    named = [each.to_pandas().rename_axis("site") for each in (GOLD, WEIGHTS)]
    close(mean(named[0].sort_values(), named[1]), expected)
    close(mean(named[0].to_xarray()[::-1], named[1].to_xarray()), expected)
    close(mean(GOLD.assign_coords(x=GOLD.x * 0.3048 + 5), WEIGHTS), expected)
    close(mean(GOLD[:30], WEIGHTS), mean(GOLD[:30], WEIGHTS.values[:30]))
    with refused("other locations"):
        mean(GOLD[:30], WEIGHTS[30:60])


def test_a_level_knows_its_thickness_or_says_that_it_does_not():
    cells = xmg.grid(x=(2, 5, 10), y=(2, 5, 10), z=(4, 2.5, 5))
    ones = xr.ones_like(cells.z + cells.y + cells.x).expand_dims("realization").rename("v")

    def tonnage(values):
        return xmg.grade_tonnage(values, cutoffs=[0]).tonnage

    close(tonnage(ones.isel(z=1)), 2000)
    benches = ones.coarsen(z=2).mean()
    with refused("as after coarsen"):
        tonnage(benches.isel(z=0))
    benches.mg.to_zarr("benches.zarr")
    close(tonnage(xmg.open_zarr("benches.zarr").isel(z=0)), 4000)
    close(tonnage(xmg.block_average(ones, 2).isel(z=1)), 4000)


def test_scores_that_were_shifted_are_no_longer_centred():
    for changed in (SCORES + 0.3, 100 + 10 * SCORES, SCORES[:40] + 3, np.exp(SCORES)):
        with refused("have been changed since"):
            xmg.krige(changed, GRID, MODEL)
    for kept in (2 * SCORES, -SCORES, SCORES[SCORES > 0.5], SCORES.clip(-2.2, 2.2)):
        same(xmg.krige(kept, GRID, MODEL), xmg.krige(kept, GRID, MODEL, mean=0))


def test_values_in_their_own_units_are_not_scores():
    with warned("not scores"):
        xmg.krige(GOLD, GRID, MODEL, mean=1.3).mg.postmg(TABLE)
    foreign = xr.Dataset({"kriging_mean": ("cell", np.linspace(10, 20, 99)), "kriging_variance": 1})
    with warned("not normal scores"):
        xmg.postmg(foreign.broadcast_like(foreign.kriging_mean), TABLE)


@pytest.mark.parametrize(
    "coded",
    [
        lambda array: array.fillna(-9999).assign_attrs(_FillValue=-9999),
        lambda array: array.fillna(-3.4e38).astype("float32").assign_attrs(nodata=-3.4e38),
        lambda array: (4 * (array - 1)).fillna(255).astype("uint8").assign_attrs(
            _FillValue=255, scale_factor=0.25, add_offset=1
        ),
        lambda array: np.ma.masked_equal(array.fillna(7).values, 7),
    ],
    ids=["fill value", "single precision", "packed", "masked"],
)  # fmt: skip
def test_nodata_is_no_data(coded):
    plain = (2.0 + (GRID.y > 400) + 0 * GRID.x).where(GRID.x > 100).rename("v")
    field = coded(plain)
    post = xmg.krige(SCORES, GRID, MODEL, mask=field).mg.postmg(TABLE, cutoffs=[0]).compute()
    assert (post.local_mean.notnull() == plain.notnull()).all()
    curve = xmg.grade_tonnage(post, density=field, domain=field)
    close(curve.tonnage.sel(cutoff=0), np.array([2, 3]) * 21 * 125 * 130, 1e-6)
    with warned("dropped 6 of 48"):
        table = xmg.NormalScore.fit(field if isinstance(field, xr.DataArray) else field.ravel())
    assert table.zmax == 3
    if isinstance(field, xr.DataArray):
        scores = SCORES.assign_coords(v=2.0 + (SCORES.y > 400))
        with quiet():
            found, expected = (xmg.krige(scores, f, MODEL, drift=["v"]) for f in (field, plain))
        same(found, expected)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_records_are_dicts_in_memory_and_come_back_from_netcdf(engine):
    models = [MODEL, xmg.Model([xmg.Exponential(1, 200)])]
    kriged = xmg.krige(xr.Dataset({"a": SCORES, "b": SCORES}), GRID, models, block=True)
    assert isinstance(kriged.xmg_search, dict)
    assert json.loads(json.dumps(kriged.attrs))["xmg_model"][0] == MODEL.to_dict()
    kriged.to_netcdf("k.nc", engine=engine)
    opened = xr.open_dataset("k.nc")
    assert json.loads(opened.xmg_model) == kriged.xmg_model
    assert json.loads(opened.xmg_search) == kriged.xmg_search
    with refused("would pass for points"):
        opened[["kriging_mean", "kriging_variance"]].sel(variable="a").mg.postmg(TABLE)


@pytest.mark.slow
def test_a_variogram_comes_back_from_netcdf():
    gamma = xmg.variogram(SCORES, directions="auto")
    gamma.to_netcdf("gamma.nc")
    with quiet():
        assert xmg.fit_model(xr.open_dataset("gamma.nc")) == xmg.fit_model(gamma)


def test_a_template_gives_its_cells_and_nothing_else():
    template = DENSITY.expand_dims(band=[1]).assign_coords(time=np.datetime64("2000-01-01"))
    kriged = xmg.krige(SCORES, template, MODEL, mask=template.to_dataset(name="m") > 0)
    same(kriged, results()[0])


def test_single_precision_axes_are_regular():
    cells = xmg.grid(x=(30, 500_000.3, 33.3), y=(24, 4_000_000.3, 33.3))
    ones = xr.ones_like(cells.y + cells.x)
    rounded = ones.assign_coords(x=cells.x.astype("float32"), y=cells.y.astype("float32"))
    curve = xmg.grade_tonnage(rounded.expand_dims("realization"), cutoffs=[0], density=ones)
    close(curve.tonnage, 720 * 33.3**2, 1e-3)


def test_selections_are_drawn_and_written():
    post = results()[0].mg.postmg(TABLE, quantiles=[0.1, 0.9], cutoffs=[1, 2])
    drawn = post.sel(quantile=0.9, cutoff=2).mg.plot(axes=Figure().subplots(6))
    assert [ax.get_title() for ax in drawn[2:]] == ["P90", "probability above 2 g/t"]
    with refused("y is empty"):
        post.sel(y=slice(800, 0)).mg.plot()
    post.stack(cell=("y", "x")).mg.to_zarr("cells.zarr")
    close(xmg.open_zarr("cells.zarr").local_mean, post.local_mean.values.ravel())
    stations = {"station": ["ford", "weir"], "x": ("station", [1, 600]), "y": ("station", [2, 3])}
    xmg.krige(SCORES, xr.Dataset(coords=stations), MODEL).mg.to_csv("stations.csv")
    assert pd.read_csv("stations.csv").station.tolist() == ["ford", "weir"]
