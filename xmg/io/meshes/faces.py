"""Cuts faces of any shape into triangles, which keep their corners and cover them exactly."""

from collections.abc import Sequence

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import optional


def triangulated(vertices: Array, faces: Sequence[Sequence[int]] | Array) -> Array:
    """As (triangle, 3) rows of `vertices`. A face may be concave, and need not be flat."""
    counts = np.fromiter(map(len, faces), int, len(faces))
    if (counts < 3).any():
        raise ValueError(f"face {(counts < 3).argmax() + 1} has fewer than three corners")
    triangles = [np.empty((0, 3), int)]
    for count in np.unique(counts):
        alike = np.array([faces[row] for row in np.flatnonzero(counts == count).tolist()], np.int64)
        if alike.min() < 0 or alike.max() >= len(vertices):
            raise ValueError("a face names a vertex that is not there")
        triangles += [alike] if count == 3 else _of_one_size(vertices, alike)
    return np.concatenate(triangles)


def _of_one_size(vertices: Array, faces: Array) -> list[Array]:
    """A fan from the first corner, unless one of its triangles would face the other way."""
    spokes = vertices[faces[:, 1:]] - vertices[faces[:, :1]]
    fan_normals = np.cross(spokes[:, :-1], spokes[:, 1:])
    normals = fan_normals.sum(axis=1)
    folds = (np.einsum("ftx,fx->ft", fan_normals, normals) < 0).any(axis=1)
    if faces.shape[1] == 4:
        return [_fans(np.where(folds[:, None], np.roll(faces, -1, axis=1), faces))]
    concave = zip(faces[folds], normals[folds])
    return [_fans(faces[~folds]), *(_ears(vertices, face, normal) for face, normal in concave)]


def _fans(faces: Array) -> Array:
    hubs = np.broadcast_to(faces[:, :1], faces[:, 2:].shape)
    return np.stack([hubs, faces[:, 1:-1], faces[:, 2:]], axis=2).reshape(-1, 3)


def _ears(vertices: Array, face: Array, normal: Array) -> Array:
    """By ear clipping, as the face is seen along the axis nearest to its normal."""
    earcut = optional("ezdxf.math.triangulation", "mesh", "Reading a mesh").mapbox_earcut_2d
    outline = np.delete(vertices[face] - vertices[face[0]], np.abs(normal).argmax(), axis=1)
    vertex_at = dict(zip(map(tuple, outline.tolist()), face))
    ears = [[vertex_at[point.x, point.y] for point in ear] for ear in earcut(outline.tolist())]
    triangles = np.array(ears, int).reshape(-1, 3)
    first, second, third = vertices[triangles.T]
    flipped = np.cross(second - first, third - first) @ normal < 0
    return np.where(flipped[:, None], triangles[:, ::-1], triangles)
