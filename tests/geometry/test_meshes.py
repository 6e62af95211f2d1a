"""Solids and surfaces, against volumes that are known."""

import sys
from pathlib import Path

import ezdxf
import numpy as np
import pytest
import trimesh
import xarray as xr
from ezdxf.render import MeshBuilder
from hypothesis import given, settings

import xmg
from tests.geometry.shapes import UTM, box, mesh, plane, together
from tests.support import close, located, nothing_computed, refused, seeds, shared, warned

BOX = box((12, 20, 4), (47, 40, 21))
GRID = xmg.grid(x=(6, 5, 10), y=(5, 5, 10), z=(3, 5, 10))


def shares_of_box(low, high, cells=GRID):
    x, y, z = (
        (np.minimum(cells[axis] + 5, top) - np.maximum(cells[axis] - 5, bottom)).clip(0) / 10
        for axis, bottom, top in zip("xyz", low, high)
    )
    return z * y * x


def volume(solid, step):
    low, high = solid.bounds
    counts = ((high - low) / step + 2).astype(int)
    cells = xmg.grid(**dict(zip("xyz", zip(counts, low - 0.1 * np.array(step), step))))
    return float(xmg.inside(solid, cells).sum()) * np.prod(step)


def test_shares_are_lazy_and_right_in_any_order_of_cells():
    solid = mesh(BOX[0] + UTM, BOX[1])
    cells = GRID.assign_coords(x=GRID.x + UTM[0], y=GRID.y + UTM[1])
    with nothing_computed():
        shares = xmg.inside(solid, cells)
    expected = shares_of_box((12, 20, 4), (47, 40, 21))
    close(shares, expected)
    close(xmg.inside(solid, cells.isel(z=slice(None, None, -1))), expected[::-1])
    close(xmg.inside(solid, cells.isel(z=2)), expected[2])
    assert xmg.inside(solid, located([UTM + 20.01, UTM + 19.99])).values.tolist() == [True, False]


def test_a_rotated_grid():
    turned = xmg.grid(x=(5, 5, 10), y=(6, 45, 10), z=(3, 5, 10), azimuth=90)
    expected = shares_of_box((12, 20, 4), (47, 40, 21)).transpose("z", "x", "y")[..., ::-1]
    close(xmg.inside(mesh(*BOX), turned), expected)


@pytest.mark.parametrize(
    ("name", "step", "expected"),
    [
        ("vein/dom1.vtp", (5, 5, 5), 516_377),
        ("vein/dom1.vtp", (50, 50, 20), 516_377),
        ("babbitt/Mpz.stl", (400, 400, 100), 6.262e10),
    ],
)
def test_shares_sum_to_the_reference_volumes(name, step, expected):
    close(volume(xmg.read_mesh(shared(f"data/{name}")), step), expected, 0, 0.001)


@settings(max_examples=4)
@given(seeds)
@pytest.mark.slow
def test_cracks_flipped_faces_and_loose_triangles_change_little(seed):
    random = np.random.default_rng(seed)
    ball = trimesh.creation.icosphere(3, 30)
    corners = ball.vertices[ball.faces[random.random(len(ball.faces)) > 0.01]] + UTM
    flipped = random.random(len(corners)) < 0.5
    corners[flipped] = corners[flipped, ::-1]
    loose = random.random(len(corners)) < 0.2
    corners[loose] += random.normal(0, 0.01, corners[loose].shape)
    solid = mesh(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))
    close(volume(solid, (1, 1, 7)), ball.volume, 0, 0.003)
    points = random.uniform(-35, 35, (2000, 3))
    radius = np.linalg.norm(points, axis=1)
    clear = np.abs(radius - 30) > 1
    assert (xmg.inside(solid, located(points + UTM)).values == (radius < 30))[clear].all()


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (box((10, 10, 10), (20, 20, 20)), 26_000),  # a cavity
        (box((25, 10, 10), (50, 20, 20)), 29_000),  # parts that overlap
        (box((30, 0, 0), (60, 30, 30)), 54_000),  # and that share a wall
        (box((0, 0, 0), (30, 30, 30)), 27_000),  # a copy
    ],
)
def test_a_solid_in_parts(other, expected):
    solid = mesh(*together(box((0, 0, 0), (30, 30, 30)), other))
    close(xmg.inside(solid, GRID).sum() * 1000, expected, 1e-6)


@pytest.mark.parametrize("faces", [2, 6, 10])
def test_an_open_mesh_is_refused(faces):
    with refused("mesh.obj is too open"):
        xmg.inside(mesh(BOX[0], BOX[1][:faces]), GRID)


def test_the_earlier_solid_has_the_rock_and_surfaces_cut_it_exactly():
    solids = {
        "rich": mesh(*box((0, 0, 0), (15, 50, 30))),
        "lean": mesh(*box((0, 0, 0), (60, 50, 25))),
    }
    level = {"below": mesh(*plane(lambda x, y: 25)), "above": mesh(*plane(lambda x, y: 2))}
    shares = xmg.inside(solids, GRID, **level)
    close(shares.sel(domain="rich"), shares_of_box((0, 0, 2), (15, 50, 25)))
    close(shares.sel(domain="lean"), shares_of_box((15, 0, 2), (60, 50, 25)))


def test_below_a_mesh_or_a_raster():
    def height(x, y):
        return 11 + 0.1 * x + 0.05 * y

    nodes = xmg.grid(x=(3, -50, 100), y=(3, 150, -100))
    for surface in (mesh(*plane(height)), height(nodes.x, nodes.y)):
        shares = xmg.below(surface, GRID)
        close(shares[0], 1)
        close(shares[1], height(GRID.x, GRID.y).T / 10 - 1, 1e-6)
        close(shares[2], 0)
        flags = xmg.below(surface, located([(10, 20, 12.9), (10, 20, 13.1)]))
        assert flags.values.tolist() == [True, False]
        with refused(r"has no height at \(900, 5\)"):
            xmg.below(surface, located([(900, 5, 0)]))


def test_every_format_gives_the_same_solid():
    source = trimesh.Trimesh(*BOX)
    for name, options in {
        "binary.stl": {},
        "text.stl": {"file_type": "stl_ascii"},
        "binary.ply": {},
        "text.ply": {"encoding": "ascii"},
    }.items():
        source.export(name, **options)
    builder = MeshBuilder()
    builder.add_mesh(vertices=BOX[0].tolist(), faces=BOX[1].tolist())
    for kind in ("3dfaces", "polyface", "mesh"):
        drawing = ezdxf.new()
        getattr(builder, f"render_{kind}")(drawing.modelspace())
        drawing.saveas(f"{kind}.DXF")
    files = list(Path().iterdir())
    assert len(files) == 7
    for file in files:
        close(xmg.read_mesh(file).volume, 35 * 20 * 17, 1e-6)
        file.write_bytes(file.read_bytes()[:-100])
        with refused("Export it again"):
            xmg.read_mesh(file)


def test_a_layer_of_a_drawing():
    drawing = ezdxf.new()
    for layer, height in (("topo", 9), ("pit", 3)):
        corners = [(0, 0, height), (9, 0, height), (9, 9, height), (0, 9, height)]
        drawing.modelspace().add_3dface(corners, dxfattribs={"layer": layer})
    drawing.saveas("site.dxf")
    with warned("topo and pit are read as one"):
        assert len(xmg.read_mesh("site.dxf").faces) == 4
    close(xmg.read_mesh("site.dxf", layer="pit").vertices[:, 2], 3)


def test_what_cannot_be_meant_is_named(monkeypatch):
    with warned("lies far from the target"):
        xmg.inside(mesh(BOX[0] + UTM, BOX[1]), GRID)
    with refused("has no z"):
        xmg.inside(mesh(*BOX), GRID.drop_vars("z"))
    with refused("Give a mesh from xmg.read_mesh"):
        xmg.below([1, 2], GRID)
    with refused("one height for each"):
        xmg.below(xr.ones_like(GRID.x + GRID.y + GRID.z), GRID)
    monkeypatch.setitem(sys.modules, "trimesh", None)
    Path("box.stl").touch()
    with refused("'mesh' extra"):
        xmg.read_mesh("box.stl")
