"""Triangles that bound a solid, or form a surface."""

import numpy as np

from xmg.compute.graph import Once
from xmg.core.checks import Array, floats
from xmg.core.errors import InputError
from xmg.geometry.meshes.rays import Caster
from xmg.geometry.meshes.solid import Solid


class Mesh:
    """What `read_mesh` gives: `vertices` as (n, 3), and `faces` as three of their rows each."""

    def __init__(self, vertices: Array, faces: Array, name: str = "The mesh") -> None:
        self.vertices = floats(vertices, "vertices")
        self.faces = np.array(faces, np.int64)
        self.name = name
        _check(self.vertices, self.faces, name)
        self.vertices.flags.writeable = False
        self.faces.flags.writeable = False
        self.as_solid = Once(Solid, self.vertices, self.faces, name)
        self.as_surface = Once(Caster, self.vertices, self.faces)

    @property
    def bounds(self) -> Array:
        """The lowest and the highest coordinates, as two rows."""
        return np.array([self.vertices.min(axis=0), self.vertices.max(axis=0)])

    @property
    def volume(self) -> float:
        """Of a solid. Where parts of it overlap, each counts."""
        return self.as_solid().volume

    def _identity(self) -> tuple[Array, Array]:
        return self.vertices, self.faces

    def __repr__(self) -> str:
        return f"<Mesh of {len(self.faces):,} triangles; {extent_text(self.bounds)}>"


def extent_text(bounds: Array) -> str:
    return ", ".join(f"{n} {low:.8g} to {high:.8g}" for n, low, high in zip("xyz", *bounds))


def as_mesh(shape: object, name: str) -> Mesh:
    """Also from any object that has vertices and faces, such as trimesh's."""
    if isinstance(shape, Mesh):
        return shape
    if hasattr(shape, "vertices") and hasattr(shape, "faces"):
        return Mesh(shape.vertices, shape.faces)
    raise InputError(
        f"{name} is a {type(shape).__name__}. Give a mesh from xmg.read_mesh, or polygons."
    )


def _check(vertices: Array, faces: Array, name: str) -> None:
    if not faces.size:
        raise InputError(f"{name} has no faces. Export the triangles, not strings or points.")
    shaped = vertices.shape[1:] == faces.shape[1:] == (3,)
    if not shaped or faces.min() < 0 or faces.max() >= len(vertices):
        raise InputError(f"{name} has faces that do not fit its vertices. Export it again.")
    if not (np.abs(vertices) < 1e12).all():
        raise InputError(f"{name} has a vertex with no location. Export it again.")
