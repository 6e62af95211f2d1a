"""Where straight lines cross a mesh, by libigl."""

import itertools
from types import ModuleType
from typing import NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import optional


def libigl() -> ModuleType:
    return optional("igl", "mesh", "Working with a mesh")


class Stretches(NamedTuple):
    """Parts of vertical lines. Those of one line do not overlap."""

    line: Array
    low: Array
    high: Array


class Caster:
    """Works on coordinates centred and scaled to 1, so that UTM loses no precision."""

    def __init__(self, vertices: Array, faces: Array) -> None:
        self.centre = (vertices.min(axis=0) + vertices.max(axis=0)) / 2
        self.scale = float(np.ptp(vertices, axis=0).max()) or 1.0
        self.vertices = self.local(vertices)
        self.faces = np.array(faces, np.int64)
        self._tree = libigl().AABB()
        self._tree.init(self.vertices, self.faces)

    def local(self, points: Array) -> Array:
        axes = points.shape[1]
        return (points - self.centre[:axes]) / self.scale

    def crossings(self, origins: Array, directions: Array) -> tuple[Array, Array, Array]:
        """The ray, the face and the distance of each, in order along each ray; all local."""
        hits = self._tree.intersect_ray(self.vertices, self.faces, origins, directions)
        rays = np.repeat(np.arange(len(hits)), np.fromiter(map(len, hits), int, len(hits)))
        flat = itertools.chain.from_iterable(itertools.chain.from_iterable(hits))
        face, distance, _, _ = np.fromiter(flat, float, 4 * len(rays)).reshape(-1, 4).T
        order = np.lexsort((distance, rays))
        return rays[order], face[order].astype(int), distance[order]

    def vertical_crossings(self, plan: Array) -> tuple[Array, Array, Array]:
        """The line, the face and the height of each, upwards along the lines at (x, y)."""
        local = self.local(plan)
        extent = np.abs(self.vertices[:, :2]).max(axis=0) + 1e-9
        near = np.flatnonzero((np.abs(local) <= extent).all(axis=1))
        if not near.size:
            return near, near, np.empty(0)
        # A line exactly through an edge could pass between its faces, so each moves by a hair.
        nudged = local[near] - np.copysign([1.3e-10, 0.7e-10], local[near])
        origins = np.column_stack([nudged, np.full(len(near), -1.0)])
        rays, faces, distance = self.crossings(origins, np.tile([0.0, 0.0, 1.0], (len(near), 1)))
        return near[rays], faces, (distance - 1) * self.scale + self.centre[2]

    def heights(self, plan: Array) -> Array:
        """Of the highest crossing; NaN where there is none."""
        lines, _, crossed = self.vertical_crossings(plan)
        heights = np.full(len(plan), np.nan)
        heights[lines] = crossed  # the last of each line stays
        return heights
