"""Meshes and outlines as other programs write them, against volumes and areas that are known."""

import zipfile
from pathlib import Path

import ezdxf
import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import trimesh
from ezdxf.render import forms
from hypothesis import given, settings

import xmg
from tests.geometry.shapes import UTM, box, write_obj
from tests.support import close, refused, seeds, warned
from xmg.app.pipeline.cell_files import read_boundaries
from xmg.app.recipe.files import recipe_of_mapping
from xmg.io.vectors import read_vector

CUBE = box((0, 0, 0), (10, 10, 10))


def add_cube(layout, layer="0", east=0):
    for corners in CUBE[0][CUBE[1]] + [east, 0, 0]:
        layout.add_3dface(corners, dxfattribs={"layer": layer})


def saved(drawing):
    drawing.saveas("site.dxf")
    return "site.dxf"


def area_of(mesh):
    first, second, third = mesh.vertices[mesh.faces.T]
    return np.linalg.norm(np.cross(second - first, third - first), axis=1).sum() / 2


def prism(seed):
    """On a star, whose caps are concave. With its volume, and the area of its faces."""
    random = np.random.default_rng(seed)
    count = random.integers(4, 12)
    turns = (np.arange(count) + random.uniform(0, 0.5, count)) * 2 * np.pi / count
    outline = (random.uniform(2, 20, count) * np.array([np.cos(turns), np.sin(turns)])).T
    vertices = np.array([(x, y, z) for z in (0, 7) for x, y in outline])
    tilt = np.linalg.qr(random.normal(size=(3, 3)))[0]
    sides = [[i, (i + 1) % count, (i + 1) % count + count, i + count] for i in range(count)]
    faces = [list(range(count))[::-1], list(range(count, 2 * count)), *sides]
    cap = shapely.Polygon(outline)
    return vertices @ tilt + UTM, faces, 7 * cap.area, 2 * cap.area + 7 * cap.length


@given(seeds)
@settings(max_examples=15)
def test_concave_faces_are_covered_exactly_in_every_format(seed):
    vertices, faces, volume, area = prism(seed)
    points = [" ".join(map(repr, point)) for point in vertices.tolist()]
    obj = [f"v {point}" for point in points]
    obj += ["f " + " ".join(f"{corner + 1}//1" for corner in face) for face in faces]
    Path("stope.obj").write_text("\n".join([*obj, ""]))
    ply = ["ply", "format ascii 1.0", f"element vertex {len(points)}"]
    ply += [f"property double {axis}" for axis in "xyz"]
    ply += [f"element face {len(faces)}", "property list uchar int vertex_indices", "end_header"]
    ply += [*points, *(" ".join(map(str, [len(face), *face])) for face in faces), ""]
    Path("stope.ply").write_text("\n".join(ply))
    drawing = ezdxf.new()
    with drawing.modelspace().add_mesh().edit_data() as data:
        data.vertices, data.faces = vertices.tolist(), faces
    for file in ("stope.obj", "stope.ply", saved(drawing)):
        mesh = xmg.read_mesh(file)
        close([mesh.volume, area_of(mesh)], [volume, area], 0, 1e-6)


def test_a_negative_index_counts_back_from_its_own_line():
    with open("two.obj", "w") as file:
        for vertices, faces in (CUBE, box((50, 0, 0), (70, 20, 20))):
            np.savetxt(file, vertices, "v %g %g %g 0.5 0.5 0.5")
            np.savetxt(file, faces - 8, "f %d %d \\\n %d  # one face")
    close(xmg.read_mesh("two.obj").volume, 9000, 1e-6)


def test_a_warped_face_keeps_its_corners():
    corners = np.array([(0, 0, 0), (25, 0, 9), (25, 25, 0), (0, 25, 14)]) + UTM
    drawing = ezdxf.new()
    drawing.modelspace().add_3dface(corners)
    read = xmg.read_mesh(saved(drawing)).vertices
    close(np.unique(read, axis=0), np.unique(corners, axis=0), 0)


def test_an_array_of_nested_blocks_lies_where_ezdxf_puts_each_copy():
    drawing = ezdxf.new()
    add_cube(drawing.blocks.new("stope", base_point=(1, 2, 3)))
    drawing.blocks.new("level").add_blockref("stope", (5, 0, 0), {"xscale": 2})
    attributes = {"rotation": 30, "layer": "Ore", "extrusion": (0, 1, 1)}
    insert = drawing.modelspace().add_blockref("level", (100, 50, 0), attributes)
    insert.grid((2, 3), (40, 60))
    mesh = xmg.read_mesh(saved(drawing), layer="ore")
    copies = [inner for copy in insert.multi_insert() for inner in copy.virtual_entities()]
    corners = [v.xyz for c in copies for face in c.virtual_entities() for v in face.wcs_vertices()]
    close(mesh.volume, 6 * 2000, 1e-6)
    close(mesh.bounds, [np.min(corners, axis=0), np.max(corners, axis=0)], 1e-9)


@pytest.mark.parametrize(("closed", "quads"), [((1, 1), 48), ((1, 0), 40), ((0, 1), 42)])
def test_a_polygon_mesh_closes_as_it_is_flagged(closed, quads):
    drawing = ezdxf.new()
    ring = drawing.modelspace().add_polymesh((8, 6))
    for i, j in np.ndindex(8, 6):
        around, across = np.exp(2j * np.pi * np.array([i / 8, j / 6]))
        plan = (10 + 3 * across.real) * around
        ring.set_mesh_vertex((i, j), (plan.real, plan.imag, 3 * across.imag))
    ring.close(*closed)
    assert len(xmg.read_mesh(saved(drawing)).faces) == 2 * quads


def test_the_case_of_a_layer_means_nothing():
    drawing = ezdxf.new()
    add_cube(drawing.modelspace(), "Ore")
    add_cube(drawing.modelspace(), "ORE", 50)
    close(xmg.read_mesh(saved(drawing)).volume, 2000, 1e-6)
    close(xmg.read_mesh("site.dxf", layer="ore").volume, 2000, 1e-6)


def test_a_solid_of_flat_faces_is_read_and_any_other_is_named():
    drawing = ezdxf.new("R2010")
    add_cube(drawing.modelspace(), east=50)
    solid = forms.cube().scale_uniform(10).render_3dsolid(drawing.modelspace())
    close(xmg.read_mesh(saved(drawing)).volume, 2000, 1e-6)
    solid.sat = [line.replace("plane-surface", "cone-surface") for line in solid.sat]
    with warned("holds a 3DSOLID, which xmg cannot read"):
        close(xmg.read_mesh(saved(drawing)).volume, 1000, 1e-6)


def test_blocks_that_would_never_end_are_refused():
    drawing = ezdxf.new()
    add_cube(drawing.blocks.new("cube"))
    drawing.modelspace().add_blockref("cube", (0, 0, 0)).grid((30_000, 30_000), (20, 20))
    with refused("site.dxf: its blocks make over 10,000,000 faces"):
        xmg.read_mesh(saved(drawing))
    drawing.blocks["cube"].add_blockref("cube", (1, 0, 0))
    with refused("site.dxf is damaged.*cube holds itself"):
        xmg.read_mesh(saved(drawing))


def test_rounding_is_judged_against_the_thickness():
    vein, body = (box(UTM + 0.1, np.add(UTM, [800, width, 200])) for width in (1.3, 300))
    trimesh.Trimesh(*vein).export("vein.stl")
    with warned("rounded to 0.5, which may change its volume by"):
        xmg.read_mesh("vein.stl")
    trimesh.Trimesh(*body).export("body.stl")
    close(xmg.read_mesh("body.stl").volume, 799.9 * 299.9 * 199.9, 0, 1e-3)
    close(xmg.read_mesh(write_obj("vein.obj", *vein)).volume, 799.9 * 1.2 * 199.9, 0, 1e-6)
    with open("short.obj", "w") as file:
        np.savetxt(file, vein[0], "v %e %e %e")
        np.savetxt(file, vein[1] + 1, "f %d %d %d")
    with warned("rounded to 1, which may change its volume"):
        xmg.read_mesh("short.obj")


def boundaries(**sections):
    return read_boundaries(recipe_of_mapping({"samples": {}, **sections})).shapes


def area_in(polygons):
    return shapely.union_all(polygons.parts).area


def test_the_outlines_of_a_drawing_bound_masks_and_domains():
    drawing = ezdxf.new()
    space = drawing.modelspace()
    for west in (0, 10):
        corners = [(west, 0), (west + 10, 0), (west + 10, 10), (west, 10)]
        space.add_lwpolyline(corners, close=True, dxfattribs={"layer": "lease"})
    space.add_line((90, 0), (110, 0), {"layer": "pond"})
    space.add_arc((100, 0), 10, 0, 180, dxfattribs={"layer": "Pond"})
    space.add_text("Lease 12")
    file = saved(drawing)
    close(area_in(boundaries(grid={"mask": {"file": file, "layer": "LEASE"}}).polygons[0]), 200)
    domains = boundaries(domains={"file": file, "column": "rock"}).domain_polygons
    assert list(domains) == ["lease", "pond"]
    close(area_in(domains["pond"]), 50 * np.pi, 0, 1e-4)
    with refused("no faces or outlines on a layer 'lese'. Did you mean 'lease'"):
        boundaries(grid={"mask": {"file": file, "layer": "lese"}})
    space.add_line((0, 50), (9, 50), {"layer": "lease"})
    with warned(r"1 of its lines do not close, as that from \(0, 50\)"):
        boundaries(grid={"mask": {"file": saved(drawing)}})


def test_closed_lines_serve_as_polygons_and_an_inner_one_as_a_hole():
    rings = [shapely.box(at, at, 100 - at, 100 - at).exterior for at in (20, 0, 40)]
    cells = xmg.grid(x=(10, 5, 10), y=(10, 5, 10))
    with warned("taken as a hole"):
        inside = xmg.inside(geopandas.GeoDataFrame(geometry=rings), cells)
    close(100 * inside.sum(), 100**2 - 60**2 + 20**2)


def test_a_shapefile_in_a_folder_of_a_zip_file_is_shapes_and_a_table_is_not():
    geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 30, 20)], crs=32633).to_file("lease.shp")
    with zipfile.ZipFile("portal.zip", "w") as archive:
        archive.writestr("metadata.json", "{}")
        for file in Path().glob("lease.*"):
            archive.write(file, f"data/{file.name}")
    close(area_in(boundaries(grid={"mask": {"file": "portal.zip"}}).polygons[0]), 600)
    assert read_vector("portal.zip", None, None).crs.to_epsg() == 32633
    pd.DataFrame({"x": [0, 1], "y": 0, "ore": 1}).to_csv("cells.zip", index=False)
    assert boundaries(grid={"mask": {"file": "cells.zip"}}).is_empty
