"""Shapes that overlap, nest or are many, against shapely and against volumes that are known."""

import geopandas
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import xmg
from tests.geometry.shapes import box, mesh, together
from tests.support import close, located, seeds, warned
from xmg.geometry.meshes.crossing_kernel import vertical_crossings
from xmg.geometry.meshes.mesh import Caster

SQUARES = xmg.grid(x=(20, 5, 10), y=(20, 5, 10))
CUBES = xmg.grid(x=(14, -15, 10), y=(14, -15, 10), z=(14, -15, 10))
BASIN, SUB = shapely.box(0, 0, 200, 200), shapely.box(0, 0, 100, 100)


@settings(max_examples=15)
@given(seeds)
def test_proportions_in_any_polygon_are_those_of_shapely(seed):
    random = np.random.default_rng(seed)
    corners = random.uniform(-3, 12, (9, 2))
    corners[:3] = corners[:3].round()  # on the cells' own edges
    pieces = shapely.get_parts(shapely.make_valid(shapely.Polygon(corners)))
    shape = shapely.union_all(pieces[shapely.area(pieces) > 0]) - shapely.Point(4, 4).buffer(0.8)
    grid = xmg.grid(x=(9, 0.5, 1), y=(7, 6.5, -1))
    x, y = np.meshgrid(grid.x, grid.y)
    cells = shapely.box(x - 0.5, y - 0.5, x + 0.5, y + 0.5)
    close(xmg.inside(shape, grid), shapely.area(shapely.intersection(shape, cells)), 1e-8)


def test_parts_of_a_polygon_that_overlap_add_up():
    lease = shapely.MultiPolygon([shapely.box(0, 0, 100, 100), shapely.box(50, 50, 150, 150)])
    close(xmg.inside(lease, SQUARES).sum(), 175)


@pytest.mark.parametrize(
    ("shapes", "loss", "cells"),
    [
        ({"basin": BASIN, "sub": SUB}, "sub loses 100%", [400, 0]),
        ({"sub": SUB, "basin": BASIN}, "basin loses 25%", [100, 300]),
    ],
)
def test_rows_that_nest_are_named_in_either_order(shapes, loss, cells):
    frame = geopandas.GeoDataFrame({"name": list(shapes)}, geometry=list(shapes.values()))
    with warned(loss):
        close(xmg.inside(frame, SQUARES, by="name").sum(["x", "y"]), cells)


def test_the_order_of_a_mapping_is_taken_as_meant():
    close(xmg.inside({"sub": SUB, "basin": BASIN}, SQUARES).sum(["x", "y"]), [100, 300])


def test_a_point_on_a_shared_edge_is_in_the_earlier_polygon():
    halves = {"east": shapely.box(5, 0, 10, 10), "west": shapely.box(0, 0, 5, 10)}
    flags = xmg.inside(halves, located([(5, 5), (2, 2), (11, 2)]))
    assert flags.values.tolist() == [[True, False, False], [False, True, False]]


def test_parcels_that_tile_a_grid_fill_it_and_keep_their_areas():
    seeds = shapely.multipoints(np.random.default_rng(0).uniform(0, 200, (300, 2)))
    parcels = shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=BASIN)) & BASIN
    shares = xmg.inside(dict(enumerate(parcels)), SQUARES).compute()
    close(shares.sum("domain"), 1, 1e-8)
    close(shares.sum(["x", "y"]) * 100, shapely.area(parcels), 1e-6)


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        ([box((85, 40, 40), (105, 60, 60))], 1_002_000),  # a quarter sticks out
        ([box((81, 40, 40), (100.5, 60, 60))], 1_000_200),
        ([box((10, 0, 0), (110, 100, 100))], 1_100_000),
        ([box((80, 40, 40), (100, 60, 60))], 992_000),  # a cavity that reaches the wall
        ([box((85, 40, 40), (105, 60, 60)), box((10, 10, 10), (30, 30, 30))], 994_000),
    ],
)
@pytest.mark.parametrize("flipped", [False, True])
def test_a_shell_is_a_cavity_only_if_it_lies_wholly_within(others, expected, flipped):
    vertices, faces = together(box((0, 0, 0), (100, 100, 100)), *others)
    solid = mesh(vertices, faces[:, ::-1] if flipped else faces)
    close(xmg.inside(solid, CUBES.coarsen(x=2, y=2).mean()).sum() * 4000, expected, 0, 2e-5)


def test_a_small_solid_has_fine_lines_only_where_it_lies(monkeypatch):
    cast = []
    crossings = Caster.vertical_crossings
    large, pod = mesh(*box((0, 0, 0), (600, 600, 7))), mesh(*box((611, 3, 0), (614, 9, 5)))
    cells = xmg.grid(x=(62, 5, 10), y=(60, 5, 10), z=(1, 5, 10))
    shares = xmg.inside({"large": large, "pod": pod}, cells)

    def counted(self, plan):
        cast.append(len(plan))
        return crossings(self, plan)

    monkeypatch.setattr(Caster, "vertical_crossings", counted)
    close(shares.sum(["x", "y", "z"]) * 1000, [600 * 600 * 7, 90], 0, 0.02)
    assert sum(cast) <= 3600 * 20 + 2 * 400


@settings(max_examples=15)
@given(seeds, st.integers(1, 60))
def test_vertical_lines_cross_triangles_where_a_plain_solve_says(seed, count):
    random = np.random.default_rng(seed)
    corners, plan = random.uniform(-1, 1, (40, 3, 3)), random.uniform(-0.8, 0.8, (count, 2))
    matrices = np.dstack([corners[..., :2], np.ones((40, 3))]).swapaxes(1, 2)
    weights = np.linalg.solve(matrices, np.vstack([plan.T, np.ones(count)]))
    face, line = np.nonzero((weights > 0).all(axis=1))
    height = np.einsum("fcl,fc->fl", weights, corners[..., 2])[face, line]
    close(
        vertical_crossings(corners, plan),
        np.array([line, face, height])[:, np.lexsort((height, line))],
    )
