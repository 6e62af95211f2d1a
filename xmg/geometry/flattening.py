"""Flattening: coordinates in which a curved surface is level.

The third is the distance across the surface, and the first two lie along it. That one change of
coordinate gains all that unrolling a fold would, and leaves the kernels of kriging as they are.
"""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import scipy
import xarray as xr

from xmg.compute.graph import Once
from xmg.core.checks import Array
from xmg.core.metadata import GRID_MAPPING
from xmg.core.plain_data import Document
from xmg.geometry.ground import Triangulation
from xmg.geometry.meshes.mesh import Caster
from xmg.samples.sample_set import true_coordinate
from xmg.space.axes import AXES, axis_names
from xmg.space.targets import Target, locations

_Located = TypeVar("_Located", xr.Dataset, xr.DataArray)
_PROBES = 500  # samples at which the slope of the surface is taken


@dataclass(frozen=True)
class GridRelief:
    """Heights on a grid, linear between its nodes, and level outwards from its edge."""

    u: Array  # ascending
    v: Array
    heights: Array  # (v, u)

    def at(self, plan: Array) -> Array:
        axes = (self.v, plan[:, 1]), (self.u, plan[:, 0])
        positions = [np.interp(along, nodes, np.arange(len(nodes))) for nodes, along in axes]
        return scipy.ndimage.map_coordinates(self.heights, positions, order=1, mode="nearest")

    def to_dict(self) -> Document:
        return {"u": self.u.tolist(), "v": self.v.tolist(), "heights": self.heights.tolist()}


@dataclass(frozen=True)
class MeshRelief:
    """The heights of triangles; in their gaps and beyond their edge, those of their corners."""

    vertices: Array
    faces: Array
    caster: Once[Caster] = field(compare=False)
    corners: Once[Triangulation] = field(compare=False)

    @classmethod
    def of(cls, vertices: Array, faces: Array) -> "MeshRelief":
        corners = Once(Triangulation.through, vertices[:, :2], vertices[:, 2])
        return cls(vertices, faces, Once(Caster, vertices, faces), corners)

    def at(self, plan: Array) -> Array:
        heights = self.caster().heights(plan)
        if (missed := np.isnan(heights)).any():
            heights[missed] = self.corners().at(plan[missed])[0]
        return heights

    def to_dict(self) -> Document:
        return {"vertices": self.vertices.tolist(), "faces": self.faces.tolist()}


@dataclass(frozen=True)
class Flattening:
    """Call it with points, as (..., 3), for their flattened coordinates.

    Where the surface lies flat those are x, y and the height above it. Where it is steep they run
    along the strike, up the dip, and along the normal of its mean plane.
    """

    origin: Array  # a point of the mean plane
    matrix: Array  # from an offset from that to (u, v, the distance from the mean plane)
    relief: GridRelief | MeshRelief  # of the surface over its mean plane
    from_intercepts: bool = False

    def __call__(self, points: Array) -> Array:
        flat = (points.reshape(-1, 3) - self.origin) @ self.matrix.T
        flat[:, 2] -= self.relief.at(flat[:, :2])
        if not self.is_steep:
            flat[:, :2] = points.reshape(-1, 3)[:, :2]
        return flat.reshape(points.shape)

    @property
    def is_steep(self) -> bool:
        return not np.array_equal(self.matrix[:2], np.eye(3)[:2])

    @property
    def strike_and_dip(self) -> tuple[float, float]:
        """Of the mean plane, in degrees. It dips to the right of the strike."""
        east, north, up = self.matrix[2]
        towards, dip = np.degrees([np.arctan2(east, north), np.arctan2(np.hypot(east, north), up)])
        return float((towards - 90) % 360), float(dip)

    def metric_in_world(self, metric: Array, points: Array) -> Array:
        """The one that gives short offsets the same mean square length, around these points."""
        some = points[:: -(-len(points) // _PROBES)]
        step = 1e-3 * float(np.ptp(some, axis=0).max()) or 1.0
        shifted = some[:, None] + step * np.eye(3)
        gradients = (self(shifted) - self(some)[:, None]) / step @ metric.T
        return np.linalg.cholesky(np.einsum("pik,pjk->ij", gradients, gradients) / len(some)).T

    def to_dict(self) -> Document:
        return {
            "origin": self.origin.tolist(),
            "matrix": self.matrix.tolist(),
            "relief": self.relief.to_dict(),
            "from_intercepts": self.from_intercepts,
        }

    @classmethod
    def from_dict(cls, data: Document) -> "Flattening":
        arrays = {key: np.array(entry) for key, entry in data["relief"].items()}
        relief = MeshRelief.of(**arrays) if "faces" in arrays else GridRelief(**arrays)
        origin, matrix = np.array(data["origin"], float), np.array(data["matrix"], float)
        return cls(origin.reshape(3), matrix.reshape(3, 3), relief, data["from_intercepts"])


def flattened(samples: _Located, flattening: Flattening | None) -> _Located:
    """With flattened x, y and z. They keep their true ones, for any covariates of those names."""
    if flattening is None:
        return samples
    points, dims = locations(samples)[0], Target.of(samples).dims
    units = samples[axis_names(samples)["x"]].attrs.get("units")
    attrs = {} if units is None else {"units": units}
    coords = {name: (dims, column, attrs) for name, column in zip(AXES, flattening(points).T)}
    true = {true_coordinate(name): (dims, column) for name, column in zip(AXES, points.T)}
    bare = samples.drop_vars([*axis_names(samples).values(), GRID_MAPPING], errors="ignore")
    return bare.assign_coords({**coords, **true})


def unflattened(result: xr.Dataset, samples: xr.Dataset) -> xr.Dataset:
    """A result on flattened samples, with the coordinates that they had before."""
    names = [
        name for name in (*axis_names(samples).values(), GRID_MAPPING) if name in samples.coords
    ]
    bare = result.drop_vars([*AXES, *map(true_coordinate, AXES)])
    return bare.assign_coords({name: samples[name].variable for name in names})
