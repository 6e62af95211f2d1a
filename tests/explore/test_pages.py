import re
import tracemalloc
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xmg
from tests.app.reports import numbers_in, scene_in
from tests.support import close, refused, scattered, succeeds
from xmg.explore.variables import table_data
from xmg.post.univariate.conditional import Mixture
from xmg.space.grids import thinned_grid

pytestmark = pytest.mark.pictures

TABLE = xmg.NormalScore.fit(np.exp(scattered(300)))
MODEL = xmg.Model([xmg.Spherical(1, 40)])


def test_a_hundred_million_cells_are_thinned_without_being_loaded():
    grid = xmg.grid(x=(1000, 0, 1), y=(1000, 0, 1), z=(100, 0, 1))
    means = np.sin(grid.x.chunk(100) / 90) * xr.ones_like(grid.y, float).chunk(100) + grid.z / 99
    variances = means.copy(data=da.full_like(means.data, 0.3))
    kriged = xr.Dataset({"kriging_mean": means, "kriging_variance": variances})
    kriged.isel(x=slice(9), y=slice(9)).mg.explore(TABLE)  # so that nothing is compiled below
    tracemalloc.start()
    page = kriged.mg.explore(TABLE).html
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < means.nbytes / 3
    assert len(page.encode()) < 10e6
    assert re.search(r"holds \d+ x \d+ x \d+ of its 1,000 x 1,000 x 100 cells", page)


@given(sizes=st.lists(st.integers(2, 400), min_size=2, max_size=3), most=st.integers(1, 5000))
def test_thinning_keeps_evenly_spaced_cells_within_the_limit(sizes, most):
    grid = xmg.grid(**{axis: (size, 0, 1) for axis, size in zip("xyz", sizes)})
    kept = thinned_grid(grid, most)
    count = np.prod(list(kept.sizes.values()))
    assert min(most / 2.01, np.prod(sizes)) <= count <= most
    assert all(len(set(np.diff(kept[axis]))) <= 1 for axis in grid.dims)


def test_a_long_table_is_thinned_to_within_a_thousandth():
    table = xmg.NormalScore.fit(np.exp(scattered(200_000)).round(3))
    data = table_data(table, Mixture(), 12_000)
    scores, values = (numbers_in(data[name]) for name in ("scores", "values"))
    assert len(scores) < 13_000
    at = np.linspace(-5, 5, 20_001)
    close(np.interp(at, scores, values), table.inverse(at), 1e-3, 1e-3)


def test_a_kriged_store_is_explored_through_the_table_that_it_carries():
    kriged = xmg.krige(scattered(), xmg.grid(x=(9, 0, 9), y=(8, 0, 9)), MODEL, mean=0)
    kriged.mg.to_zarr("kriged.zarr", transform=TABLE)
    page = xmg.open_zarr("kriged.zarr").mg.explore("kriged.zarr").html
    succeeds("report", "kriged.zarr")
    (scene,) = re.findall('id="xmg-scene".*', page)
    assert scene in Path("kriged.html").read_text("utf-8")


def test_what_cannot_be_explored():
    grid = xmg.grid(x=(9, 0, 9), y=(8, 0, 9))
    kriged = xmg.krige(scattered(), grid, MODEL, mean=0)
    with refused(r"fitted.krige\(grid\)"):
        kriged.mg.postmg(TABLE).mg.explore(TABLE)
    with refused("not points or a line"):
        xmg.krige(scattered(), scattered(9), MODEL, mean=0).mg.explore(TABLE)
    with refused("None of the cells"):
        kriged.where(False).mg.explore(TABLE)
    with refused("do not say which domain"):
        kriged.mg.explore({"a": TABLE})


def test_empty_cells_take_no_room():
    grid = xmg.grid(x=(900, 0, 1), y=(900, 0, 1))
    means = grid.x / 900 + grid.y.where(grid.y < 200) / 900
    kriged = xr.Dataset({"kriging_mean": means, "kriging_variance": 0 * means + 0.3})
    assert "grid is thinned" not in kriged.mg.explore(TABLE).html
    assert "grid is thinned" in kriged.fillna(0.5).mg.explore(TABLE).html


@pytest.mark.slow
def test_many_totals_lose_digits_and_take_room_from_cells_and_the_last_give_way(monkeypatch):
    samples = xmg.datasets.drillholes().samples.isel(sample=slice(None, None, 12))
    fitted = xmg.MultiGaussian.fit(samples, ["Ni", "Fe"])
    kriged = fitted.krige(xmg.grid(x=(20, 25, 50), y=(20, 25, 50), z=(2, 10, 20))).compute()

    def scene():
        return scene_in(kriged.mg.explore(fitted, density=2).html)

    whole = scene()
    tonnes = numbers_in(whole["totals"][0]["tonnage"])
    assert [curve["cutoff_on"] for curve in whole["totals"]] == ["Ni", "Fe"]
    assert numbers_in(whole["domain"]).size == 800

    monkeypatch.setattr("xmg.explore.totals._DOUBLE_NUMBERS", tonnes.size)
    monkeypatch.setattr("xmg.explore.totals._MOST_NUMBERS", 2 * tonnes.size)
    monkeypatch.setattr("xmg.explore.scene._BYTES", 16 * tonnes.size + 20_000)
    small = scene()
    (nickel,) = small["totals"]
    assert nickel["tonnage"]["type"] == "f4"
    close(numbers_in(nickel["tonnage"]), tonnes, 0, 1e-7)
    assert numbers_in(small["domain"]).size < 800
    assert any("no room for totals of Fe in points" in note for note in small["notes"])
