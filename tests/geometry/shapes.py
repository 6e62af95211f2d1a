"""Meshes whose volumes are known, and small drilling tables."""

from pathlib import Path

import numpy as np
import pandas as pd

import xmg
from tests.support import shared

UTM = np.array([512_000.0, 7_134_000.0, 0.0])
_SIDES = [(0, 2, 3, 1), (4, 5, 7, 6), (0, 1, 5, 4), (2, 6, 7, 3), (0, 4, 6, 2), (1, 3, 7, 5)]


def box(low, high):
    """Vertices, and triangles that face outwards."""
    corners = [[(low, high)[i >> axis & 1][axis] for axis in range(3)] for i in range(8)]
    faces = [face for a, b, c, d in _SIDES for face in ((a, b, c), (a, c, d))]
    return np.array(corners, float), np.array(faces)


def together(*meshes):
    starts = np.cumsum([0, *(len(vertices) for vertices, _ in meshes)])
    faces = [own + start for (_, own), start in zip(meshes, starts)]
    return np.vstack([vertices for vertices, _ in meshes]), np.vstack(faces)


def plane(height, low=-50, high=500):
    """`height` is a function of x and y."""
    corners = [(x, y, height(x, y)) for y in (low, high) for x in (low, high)]
    return np.array(corners, float), np.array([(0, 1, 3), (0, 3, 2)])


def write_obj(name, vertices, faces):
    lines = [f"v {x!r} {y!r} {z!r}" for x, y, z in vertices.tolist()]
    Path(name).write_text("\n".join([*lines, *(f"f {a} {b} {c}" for a, b, c in faces + 1)]))
    return name


def mesh(vertices, faces):
    return xmg.read_mesh(write_obj("mesh.obj", vertices, faces))


def table(header, *rows):
    return pd.DataFrame(rows, columns=header.split())


def collars(*names):
    return table("BHID X Y Z", *((name, 10.0 * i, 0.0, 100.0) for i, name in enumerate(names)))


def one_hole(header, *rows):
    """The intervals of a vertical hole whose collar is at 100."""
    intervals = table(f"FROM TO {header}", *rows).assign(BHID="A")
    return xmg.read_drillholes(collars("A"), None, intervals)


def babbitt():
    tables = (shared(f"data/babbitt/{name}_BABBITT.csv") for name in ("collar", "survey", "assay"))
    return xmg.read_drillholes(*tables)
