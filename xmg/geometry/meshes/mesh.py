"""Triangles that bound a solid or form a surface: where lines cross them, and what is inside.

Faces are first turned outwards. A point is then inside where the mesh winds around it (Jacobson
and others, 2013), which a small hole hardly changes.
"""

import itertools
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from xmg.compute.graph import Once
from xmg.compute.jit import plain
from xmg.core.checks import Array, floats
from xmg.core.errors import InputError, optional
from xmg.geometry.drillholes.intervals import counting
from xmg.geometry.meshes.crossing_kernel import vertical_crossings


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
        self._corners = plain(self.vertices[self.faces])

    def local(self, points: Array) -> Array:
        axes = points.shape[1]
        return (points - self.centre[:axes]) / self.scale

    def crossings(self, origins: Array, directions: Array) -> tuple[Array, Array, Array]:
        """The ray, the face and the distance of each, in order along each ray; all local."""
        tree = libigl().AABB()
        tree.init(self.vertices, self.faces)
        hits = tree.intersect_ray(self.vertices, self.faces, origins, directions)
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
        lines, faces, heights = vertical_crossings(self._corners, nudged)
        return near[lines], faces, heights * self.scale + self.centre[2]

    def heights(self, plan: Array) -> Array:
        """Of the highest crossing; NaN where there is none."""
        lines, _, crossed = self.vertical_crossings(plan)
        heights = np.full(len(plan), np.nan)
        heights[lines] = crossed  # the last of each line stays
        return heights


_WELD = 1e-8  # of the mesh's size
_VOTES = 25  # rays for each patch of faces
_PROBES = 4000
_DOUBTFUL = 0.05  # the share of a solid that may be neither clearly in nor out
_OPENING = 0.05  # the proportion of a shell that may be missing
_STEPS = 256  # along a line that passes through a crack


class Solid:
    def __init__(self, vertices: Array, faces: Array, name: str) -> None:
        vertices, faces = _welded(vertices, faces)
        if not len(faces):
            raise InputError(f"{name} has no faces with an area. Export it again.")
        faces, patches = libigl().bfs_orient(faces)
        self._caster = Caster(vertices, faces)
        inwards = _faces_inwards(self._caster, patches)
        faces = np.where(inwards[:, None], faces[:, ::-1], faces)
        faces = _without_false_cavities(self._caster.vertices, faces, patches)
        self._corners = self._caster.vertices[faces]
        self._normals = _normals(self._corners)
        self._winding = _winding_of(self._caster.vertices, faces)
        self._is_closed = _is_closed(faces)
        if not self._is_closed:
            self._refuse_open(name)

    @property
    def volume(self) -> float:
        cones = (self._corners[:, 0] - self._corners.mean(axis=(0, 1))) * self._normals
        return float(cones.sum() / 6 * self._caster.scale**3)

    def _winds(self, local: Array) -> Array:
        return self._winding.winding_number(local) if len(local) else np.empty(0)

    def contains(self, points: Array) -> Array:
        return self._winds(self._caster.local(points)) > 0.5

    def stretches(self, plan: Array) -> Stretches:
        """The parts inside, of the vertical lines at (x, y)."""
        lines, faces, heights = self._caster.vertical_crossings(plan)
        entering = -np.sign(self._normals[faces, 2])
        unbalanced = np.bincount(lines, entering, len(plan)) != 0
        cracked = np.flatnonzero(unbalanced)
        if cracked.size:  # these leave where there is no face, so that each step must be tested
            ends = self._caster.vertices[:, 2] * self._caster.scale + self._caster.centre[2]
            steps = np.linspace(ends.min(), ends.max(), _STEPS)
            lines = np.append(lines, np.repeat(cracked, _STEPS))
            heights = np.append(heights, np.tile(steps, len(cracked)))
            order = np.lexsort((heights, lines))
            lines = lines[order]
            heights = heights[order]
        between = np.flatnonzero((np.diff(lines) == 0) & (np.diff(heights) > 0))
        line = lines[between]
        low = heights[between]
        high = heights[between + 1]
        if self._is_closed and not cracked.size:  # so it winds as often as the line has entered
            within = np.cumsum(entering)[between] > 0
        else:
            within = self.contains(np.column_stack([plan[line], (low + high) / 2]))
        return Stretches(line[within], low[within], high[within])

    def _refuse_open(self, name: str) -> None:
        """Probe halfway between faces and what lies opposite them."""
        random = np.random.default_rng(0)
        areas = np.linalg.norm(self._normals, axis=1)
        faces = random.choice(len(areas), _PROBES, p=areas / areas.sum())
        inward = -self._normals[faces] / areas[faces, None]
        origins = _somewhere_on(self._corners[faces], random) + 1e-9 * inward
        rays, _, distance = self._caster.crossings(origins, inward)
        across = np.full(_PROBES, np.inf)
        across[rays[::-1]] = distance[::-1]  # the first of each ray stays
        escaped = np.isinf(across)
        depth = random.uniform(0.1, 0.9, _PROBES) * np.where(escaped, 0.5, across)
        winds = self._winds(origins + depth[:, None] * inward)
        doubtful = (winds < 0.75).mean()
        if doubtful > _DOUBTFUL:
            raise InputError(
                f"{name} is too open to have an inside: behind {doubtful:.0%} of its faces it is "
                "in doubt. Close it where it was made. For a surface, such as a topography, use "
                "below."
            )


def _normals(corners: Array) -> Array:
    """As long as twice each face's area."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _is_closed(faces: Array) -> bool:
    """Whether its faces run along each edge as often in one direction as in the other."""
    starts, ends, count = faces.ravel(), np.roll(faces, 1, axis=1).ravel(), faces.max() + 1
    return np.array_equal(np.sort(starts * count + ends), np.sort(ends * count + starts))


def _somewhere_on(corners: Array, random: np.random.Generator) -> Array:
    return np.einsum("fc,fcx->fx", random.dirichlet([2, 2, 2], len(corners)), corners)


def _welded(vertices: Array, faces: Array) -> tuple[Array, Array]:
    """With one vertex a place, and without the faces that have no area."""
    distinct, index = np.unique(vertices + 0.0, axis=0, return_inverse=True)
    tolerance = _WELD * np.ptp(distinct, axis=0).max()
    pairs = cKDTree(distinct).query_pairs(tolerance, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), (len(distinct),) * 2)
    groups = connected_components(links, directed=False)[1]
    distinct = distinct[np.unique(groups, return_index=True)[1]]
    faces = groups[index.ravel()][faces].astype(np.int64)
    faces = faces[np.linalg.norm(_normals(distinct[faces]), axis=1) > 0]
    return distinct, _without_repeats(faces)


def _without_repeats(faces: Array) -> Array:
    """One of each face that is listed again; none where it is the wall between two parts."""
    _, first, counts = np.unique(np.sort(faces), axis=0, return_index=True, return_counts=True)
    faces = faces[first]
    repeated = counts > 1
    if not repeated.any() or repeated.all():
        return faces
    edges = np.sort(np.stack([faces, np.roll(faces, 1, axis=1)], axis=2)).reshape(-1, 2)
    _, edge, sharing = np.unique(edges, axis=0, return_inverse=True, return_counts=True)
    without = np.bincount(edge.ravel(), np.repeat(~repeated, 3))
    # Whichever leaves fewer edges unpaired is the closed one.
    return faces[~repeated] if (without % 2).sum() < (sharing % 2).sum() else faces


def _faces_inwards(caster: Caster, patches: Array) -> Array:
    """Each patch votes with rays: one that starts outside crosses an even number of faces."""
    random = np.random.default_rng(0)
    corners = caster.vertices[caster.faces]
    normals = _normals(corners)
    areas = np.linalg.norm(normals, axis=1)
    by_patch = np.argsort(patches, kind="stable")
    patch_areas = np.bincount(patches, areas)
    votes = np.clip(4 * np.bincount(patches) + 1, 1, _VOTES)
    patch, vote = counting(votes)
    # Evenly through each patch's area.
    along = np.cumsum(patch_areas)[patch] - patch_areas[patch] * (vote + 0.5) / votes[patch]
    faces = by_patch[np.searchsorted(np.cumsum(areas[by_patch])[:-1], along)]

    outward = normals[faces] / areas[faces, None]
    directions = outward + random.uniform(-0.4, 0.4, outward.shape)
    origins = _somewhere_on(corners[faces], random) + 1e-9 * outward
    rays, _, _ = caster.crossings(origins, directions)
    odd = np.bincount(rays, minlength=len(faces)) % 2
    return (np.bincount(patch, odd) > votes / 2)[patches]


def _winding_of(vertices: Array, faces: Array) -> Any:
    winding = libigl().FastWindingNumberBVH()
    winding.init(vertices, np.ascontiguousarray(faces))
    return winding


def _without_false_cavities(vertices: Array, faces: Array, patches: Array) -> Array:
    """A shell that lies mostly within another is voted a cavity. If it sticks out, it is rock."""
    corners = vertices[faces]
    normals = _normals(corners)
    areas = np.linalg.norm(normals, axis=1)
    gaps = np.linalg.norm([np.bincount(patches, along) for along in normals.T], axis=0)
    middles = np.transpose([np.bincount(patches, along) for along in corners[:, 0].T])
    middles = middles / np.bincount(patches)[:, None]
    volumes = np.bincount(patches, ((corners[:, 0] - middles[patches]) * normals).sum(axis=1))
    is_cavity = (gaps < _OPENING * np.bincount(patches, areas)) & (volumes < 0)
    if not is_cavity.any():
        return faces
    rock = [_winding_of(vertices, faces[~is_cavity[patches]])] if not is_cavity.all() else []
    faces = faces.copy()
    for patch in sorted(np.flatnonzero(is_cavity), key=volumes.__getitem__):  # the largest first
        shell = np.flatnonzero(patches == patch)
        near_corners = 0.999 * corners[shell] + 0.001 * corners[shell].mean(axis=1, keepdims=True)
        probes = near_corners + 1e-5 * (normals[shell] / areas[shell, None])[:, None]
        winds = sum(winding.winding_number(probes.reshape(-1, 3)) for winding in rock)
        if np.min(winds) < 0.25:
            faces[shell] = faces[shell, ::-1]
            rock.append(_winding_of(vertices, faces[shell]))
    return faces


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
