"""Block models as mining programs export them, against the grids that they were made from."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import xmg
from tests.support import close, quiet, refused, same, succeeds, warned
from xmg.io.cell_files import CellFile, Source

AXES = {"x": (6, 500_010, 20), "y": (5, 7_000_005, 10), "z": (3, 2.5, 5)}


def model(azimuth=0.0):
    cells = xmg.grid(**AXES, azimuth=azimuth)
    return cells.assign(ore=(("z", "y", "x"), np.arange(90.0).reshape(3, 5, 6)))


def places(cells):
    x, y = ("easting", "northing") if "easting" in cells.coords else "xy"
    along = xr.broadcast(cells[x], cells[y], cells.z)
    return np.column_stack([axis.transpose("z", "y", "x").values.ravel() for axis in along])


def exported(blocks, names="X Y Z", sizes="XINC YINC ZINC"):
    columns = dict(zip(names.split(), places(blocks).T)) | dict(zip(sizes.split(), (20, 10, 5)))
    return pd.DataFrame({**columns, "ore": blocks.ore.values.ravel()})


def read(frame, **options):
    frame.to_csv("blocks.csv", index=False)
    return xmg.read_grid("blocks.csv", **options)


@pytest.mark.parametrize(
    "rows",
    [
        ["Variable descriptions:,,,,,,flag", "Variable types:,,,,,,int", "Defaults:,,,,,,0"],
        ["double,double,double,float,float,float,integer"],
        ["Centre east,Centre north,Level,Width,Length,Height,Flag", "real," * 6 + "short"],
    ],
)
def test_rows_of_types_under_the_header_are_passed_over(rows):
    header, *lines = exported(model()).to_csv(index=False).split()
    Path("blocks.csv").write_text("\n".join([header, *rows, *lines, ""]))
    same(xmg.read_grid("blocks.csv"), model())


def test_constant_columns_for_the_origin_are_no_coordinates():
    origin = {"XMORIG": 5e5, "YMORIG": 7e6, "ZMORIG": 0, "NX": 6, "NY": 5, "NZ": 3}
    blocks = exported(model(), "XC YC ZC").assign(IJK=range(90), **origin)
    same(read(blocks), model())
    with warned("ANGLE1 says that the model is rotated"):
        read(blocks.assign(ANGLE1=30))


@pytest.mark.parametrize(
    ("names", "sizes", "options"),
    [
        ("EAST NORTH RL", "_EAST _NORTH _RL", {}),
        ("Easting Northing Elevation", "East_size North_size Elevation_size", {}),
        ("X Y Z", "dX(m) dY(m) dZ(m)", {}),
        ("X Y Z", "ancho largo alto", {"sizes": ["ancho", "largo", "alto"]}),
    ],
)
def test_sizes_under_other_names(names, sizes, options):
    blocks = exported(model(), names, sizes)
    x, dx = names.split()[0], sizes.split()[0]
    halves = [blocks[:1].assign(**{x: blocks[x][0] + shift, dx: 10}) for shift in (-5, 5)]
    fine = read(pd.concat([*halves, blocks[1:]]), **options)
    close(fine.ore, model().ore.values.repeat(2, axis=2))


@given(st.floats(0.5, 359.5), st.booleans())
@settings(max_examples=12)
@pytest.mark.slow
def test_an_export_comes_back_as_the_same_grid(azimuth, has_holes):
    blocks = model(azimuth)
    blocks = blocks.where(blocks.ore % 7 != 3) if has_holes else blocks
    blocks.mg.to_csv("blocks.csv", overwrite=True, skip_empty=True)
    back = xmg.read_grid("blocks.csv")
    close(back.x.attrs["xmg_azimuth"], azimuth, 1e-9)
    close(places(back), places(blocks), 1e-4)
    close(back.ore, blocks.ore)


@given(st.integers(1, 179).filter(lambda angle: angle % 45), st.booleans())
@example(1, False)
@example(26, False)
@example(31, False)
@settings(max_examples=12)
@pytest.mark.slow
def test_a_rotation_is_measured_from_rounded_centres(azimuth, sized):
    blocks = exported(model(azimuth), sizes="XINC YINC ZINC" * sized).round(2)
    back = read(blocks.sample(frac=1, random_state=0))
    assert back.ore.size == 90
    close(back.x.attrs["xmg_azimuth"] % 90, azimuth % 90, 0.01)
    close(places(back)[back.ore.values.ravel().argsort()], blocks[["X", "Y", "Z"]], 0.03)


def test_a_diagonal_of_cells_is_no_rotation():
    blocks = exported(model())
    close(read(blocks[[n % 6 == n % 30 // 6 for n in range(90)]]).x, model().x[:5])


def test_a_rotated_table_keeps_its_volume_on_another_grid():
    exported(model(30)).assign(ore=1).to_csv("blocks.csv", index=False)
    cells = xmg.grid(x=(50, 499_982, 4), y=(40, 6_999_922, 4), z=AXES["z"])
    file = CellFile.open(Source("blocks.csv"), cells)
    close(file.proportions(file.column("ore")).sum() * 4 * 4 * 5, 90 * 1000, 0, 0.01)


def test_a_model_that_dips_is_refused_for_that():
    blocks = exported(model(), sizes="")
    blocks["X"] += 0.37 * blocks.Z**1.5 + 0.011 * (blocks.Y - 7e6) ** 2
    with refused("scattered points.*rotated in dip"):
        read(blocks)


@pytest.mark.slow
def test_a_recipe_takes_the_grid_of_its_own_rotated_export():
    model(30).mg.to_csv("blocks.csv")
    x, y, z = places(model(30))[::4].T
    pd.DataFrame({"x": x, "y": y, "z": z, "Au": z + x % 7}).to_csv("s.csv", index=False)
    recipe = {
        "samples": {"file": "s.csv"},
        "model": xmg.Model([xmg.Spherical(1, 80)]),
        "grid": {"like": "blocks.csv"},
        "validation": {"enabled": False},
        "output": {"folder": "out", "report": False},
    }
    with quiet():
        close(places(xmg.run(recipe)), places(model(30)), 1e-4)
    succeeds("convert", "blocks.csv", "blocks.zarr")
    close(xmg.open_zarr("blocks.zarr").ore, model().ore)
