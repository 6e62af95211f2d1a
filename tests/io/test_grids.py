from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

import xmg
from tests.support import close, fails, mangled, quiet, refused, same, shared, succeeds
from xmg.io.gslib import stream

GRID = "Title\n2 3 2 1 5 10 0 10 20 1 1\na\nb\n" + "".join(f"{i} {i / 4}\n" for i in range(6))


def read(text, grid=None):
    Path("g.out").write_bytes(text.encode() if isinstance(text, str) else text)
    return xmg.read_grid("g.out", grid)


def test_x_runs_fastest_and_codes_are_missing():
    found = read(GRID.replace("4 1.0", "4 -999"))
    close(found.a, [[0, 1, 2], [3, 4, 5]])
    close(found.b[1], [0.75, np.nan, 1.25])
    assert (found.x.values.tolist(), found.y.values.tolist()) == ([5, 15, 25], [10, 30])


def test_a_callers_descending_grid_keeps_each_value_in_its_place():
    found = read(
        GRID.replace(" 3 2 1 5 10 0 10 20 1 1", ""), xmg.grid(x=(3, 5, 10), y=(2, 30, -20))
    )
    assert found.a.sel(x=15, y=30) == 4


def test_further_grids_are_realizations():
    close(read(GRID + "7 7\n" * 6).a.sel(realization=1), 7)


@pytest.mark.parametrize(
    "form",
    [
        "{:.17g} {:.17g}",
        "{:.8f}\t{:.3E}",
        " {:+.6f} , {:.0f}. ",
        "{:.5e}\n{:.12g}",
        "{:.25f} {:g}\r",
    ],
)
def test_numbers_are_read_to_rounding_across_slabs(form, monkeypatch):
    monkeypatch.setattr(stream, "_SLAB", 700)
    random = np.random.default_rng(0)
    rows = np.abs(random.normal(size=(600, 2))) * 10.0 ** random.integers(-30, 18, (600, 2))
    text = "\n".join(form.format(*row) for row in rows)
    found = read("T\n2 30 20 1 0 0 0 1 1 1\na\nb\n" + text)
    expected = np.array(text.replace(",", " ").split(), float).reshape(-1, 2)
    close(found.to_dataarray().values.reshape(2, -1).T, expected, 0, 5e-16)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRID[:-7], "5 rows"),
        (GRID[:-5], "line 10: 1 values"),
        (GRID.replace("2 0.5", "2 0.5 9"), "line 7: 3 values"),
        (GRID.replace("0.5", "x"), "line 7: 'x' is no number"),
        *((GRID.replace("0.5", word), "line 7") for word in ("0.5-3.1", "1e", "1.2.3", "+", "e5")),
        (GRID.replace(" 5 10 0 10 20 1 1", ""), "grid="),
        (GRID.replace("2 3 2 1", "2 3000000 2000000 1000000"), "6 rows"),
        (GRID.replace("2 3 2 1", "2 30000000000 2 1"), "10,000,000"),
    ],
    ids=lambda _: "",
)
def test_a_bad_grid(text, message):
    with refused(message):
        read(text)


@settings(max_examples=300)
@given(mangled(GRID))
@pytest.mark.slow
def test_any_bytes_give_a_grid_or_an_input_error(data):
    with quiet():
        try:
            assert read(data).sizes["x"]
        except xmg.InputError:
            return


def test_the_public_grids():
    path = shared("data/formats/pygeostat_3d_grid.out")
    close(xmg.read_grid(path).to_dataarray().values.ravel(), np.loadtxt(path, skiprows=3))
    assert (
        xmg.read_grid(shared("data/formats/gslibio_extended_grid.gslib")).to_dataarray().size == 24
    )
    cells = xmg.grid(x=(50, 0.5, 1), y=(50, 0.5, 1))
    for name in ("true.dat", "kt3d.out"):
        assert xmg.read_grid(shared(f"data/gslib/{name}"), cells).to_dataarray().shape == (
            2,
            50,
            50,
        )


def test_convert_goes_there_and_back():
    first = read(GRID.replace("1 1\na", "1 2\na") + "7 -999\n" * 6)
    succeeds("convert", "g.out", "g.zarr")
    same(xmg.open_zarr("g.zarr"), first)
    succeeds("convert", "g.zarr", "back.out")
    same(xmg.read_grid("back.out"), first)
    fails("exists", "convert", "g.zarr", "back.out")
    fails("own input", "convert", "g.out", "g.out", "--overwrite")
    fails("no ending", "convert", "g.out", "g.png")
    Path("bare.out").write_text("T\n1\nv\n1\n2\n3\n4\n")
    succeeds("convert", "bare.out", "bare.zarr", "--x", 2, -5, 1, "--y", 2, 0, 1)
    assert xmg.open_zarr("bare.zarr").v.sel(x=-5, y=1) == 3
