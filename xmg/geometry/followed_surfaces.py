"""The surface that a body follows: a mesh, a raster, scattered points, or the holes' intercepts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Final, Literal, TypeAlias

import numpy as np
import scipy
import xarray as xr
from scipy.linalg import null_space
from scipy.optimize import minimize
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from xmg.core.checks import Array
from xmg.core.errors import InputError, advice, suggest, warn
from xmg.core.labels import ByDomain
from xmg.geometry.flattening import Flattening, GridRelief, MeshRelief
from xmg.geometry.meshes.body import Surface
from xmg.geometry.meshes.mesh import Mesh
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import nearest_gap
from xmg.space.targets import Target

INTERCEPTS: Final = "intercepts"
Followed: TypeAlias = Mesh | xr.DataArray | xr.Dataset | Literal["intercepts"]
Follow: TypeAlias = Followed | Mapping[str, Followed | None]
_Plane: TypeAlias = tuple[Array, Array]  # an origin and a matrix, as in `Flattening`

_GENTLE = np.cos(np.radians(30))  # a mean plane that dips less is measured from vertically
_STEEPEST = np.tan(np.radians(80))  # between neighbouring intercepts, against the mean plane
_FOLDED = 0.1  # of the holes, which cross a body twice or lie that steeply if it overturns
_MISFIT = 0.25  # of an intercept's length, by which the surface may pass beside their middles
_FEWEST_HOLES = 4
_EXACT = 1500  # points, up to which one spline passes through all
_NODES_A_SPACING = 6
_MOST_NODES = 400  # along each side
_VERTICAL = np.eye(3)
_REMEDY = "Split it into domains, one for each limb, or leave {follow} out."


def followed_by_domain(
    follow: Follow | None, domains: Sequence[str | None]
) -> dict[str | None, Followed]:
    if follow is None:
        return {}
    if not isinstance(follow, Mapping) or isinstance(follow, xr.Dataset):
        return dict.fromkeys(domains, follow)
    by_name = ByDomain(follow)
    if unknown := [name for name in by_name if name not in domains]:
        named = [domain for domain in domains if domain is not None]
        raise InputError(
            f"follow names {unknown[0]!r}, which is no domain. {suggest(unknown[0], named)}"
        )
    return {name: surface for name, surface in by_name.items() if surface is not None}


def flattening_of(followed: Followed | Flattening | None, samples: SampleSet) -> Flattening | None:
    if followed is None or isinstance(followed, Flattening):
        return followed
    if samples.ndim < 3:
        raise InputError(advice("{follow} needs samples in 3D. Name their heights with {z}."))
    if isinstance(followed, str):
        if followed != INTERCEPTS:
            raise InputError(
                f'follow is {followed!r:.60}. Give "intercepts", a mesh from read_mesh, or a '
                "raster of heights."
            )
        return _through_intercepts(samples)
    surface = Surface.of(followed, "follow")
    if isinstance(surface.source, Mesh):
        return _along_mesh(surface.source, samples.points)
    if surface.triangulation is not None:
        points = _points_of(surface, samples)
        return _through(points, "The points of follow", 0.0, level=True)
    return _along_raster(surface.beside(samples.source), samples.points)


def _level_plane(points: Array) -> _Plane:
    """For heights, which are measured vertically from their regression on x and y."""
    origin = points.mean(axis=0)
    offsets = points - origin
    slopes = np.linalg.lstsq(offsets[:, :2], offsets[:, 2], rcond=None)[0]
    return origin, np.vstack([_VERTICAL[:2], [*-slopes, 1]])


def _mean_planes(points: Array, tangents: Array, weights: Array) -> list[_Plane]:
    """The ways to measure across these points, the better first. `tangents` are unit vectors."""
    normal = _mean_normal(tangents, weights)
    normal = normal if tuple(normal[::-1].round(6)) > (0, 0, 0) else -normal
    strike = np.cross(_VERTICAL[2], normal)
    if np.linalg.norm(strike) < 1e-6:
        return [_level_plane(points)]
    strike /= np.linalg.norm(strike)
    steep = points.mean(axis=0), np.array([strike, np.cross(normal, strike), normal])
    return [_level_plane(points), steep][:: 1 if normal[2] > _GENTLE else -1]


def _mean_normal(tangents: Array, weights: Array) -> Array:
    """That against which the steepest parts are least steep: for a fold, between its limbs."""
    axes = np.linalg.eigh((tangents.T * weights) @ tangents)[1]
    along = tangents @ axes

    def steepness(tilt: Array) -> float:
        sines = along @ [1, *tilt] / np.linalg.norm([1, *tilt])
        return float((weights @ sines**8) ** (1 / 8))

    start = {"initial_simplex": [[0, 0], [0.1, 0], [0, 0.1]]}
    normal = axes @ [1, *minimize(steepness, [0, 0], method="Nelder-Mead", options=start).x]
    return (normal / np.linalg.norm(normal)).round(12)


def _along_mesh(mesh: Mesh, samples: Array) -> Flattening:
    corners = mesh.vertices[mesh.faces]
    sides = corners[:, 1:] - corners[:, :1]
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    if not (has_area := areas > 0).any():
        raise InputError(f"{mesh.name} has no faces with an area. Export it again.")
    tangents = np.linalg.svd(sides[has_area], full_matrices=False)[2]
    diagonals = np.array([[1, 1], [1, -1]]) @ tangents / 2**0.5
    every_way = np.hstack([tangents, diagonals]).reshape(-1, 3)
    for origin, matrix in _mean_planes(mesh.vertices, every_way, areas[has_area].repeat(4)):
        relief = MeshRelief.of((mesh.vertices - origin) @ matrix.T, mesh.faces)
        if not _overturns(relief, areas):
            plan = ((samples - origin) @ matrix.T)[:, :2]
            _check_cover(np.isnan(relief.caster().heights(plan)))
            return Flattening(origin, matrix, relief)
    raise InputError(
        f"{mesh.name} overturns, or is a closed solid: a line across it meets it more than once, "
        "so no one distance from it can be measured. Give one open surface, such as a footwall. ",
        advice(_REMEDY),
    )


def _overturns(relief: MeshRelief, areas: Array) -> bool:
    """Whether lines through the middles of its faces meet others too, or it is seen edge on."""
    caster = relief.caster()
    lines, _, heights = caster.vertical_crossings(relief.vertices[relief.faces].mean(axis=1)[:, :2])
    again = (np.diff(lines) == 0) & (np.diff(heights) > 1e-6 * caster.scale)
    overlapped = areas[np.unique(lines[1:][again])].sum()
    return bool(overlapped > 1e-3 * areas.sum() or areas[np.unique(lines)].sum() < areas.sum() / 2)


def _along_raster(surface: Surface, samples: Array) -> Flattening:
    """Around the samples, as far again as they reach."""
    low, high = samples[:, :2].min(axis=0), samples[:, :2].max(axis=0)
    margin = (high - low).max() or 1.0
    assert isinstance(surface.source, xr.DataArray)
    cells = Target.as_given(surface.source)
    is_alike = surface.conversion is None and not cells.azimuth and not any(cells.origin)
    axes = []
    for nodes, least, most in zip(cells.columns, low - margin, high + margin):
        if is_alike:
            first, last = np.searchsorted(nodes, [least, most])
            nodes = nodes[max(min(first, len(nodes) - 1) - 1, 0) : max(last + 1, 2)]
        if not is_alike or len(nodes) > 2 * _MOST_NODES:
            start, stop = (nodes[0], nodes[-1]) if is_alike else (least, most)
            nodes = np.linspace(start, stop, 2 * _MOST_NODES)
        axes.append(nodes)
    plan = _nodes(*axes)
    heights = surface.heights(plan)
    _check_cover(np.isnan(surface.heights(samples[:, :2])))
    known = ~np.isnan(heights)
    origin, matrix = _level_plane(np.column_stack([plan, heights])[known])
    relief = ((np.column_stack([plan, heights]) - origin) @ matrix[2]).reshape(len(axes[1]), -1)
    nearest = scipy.ndimage.distance_transform_edt(
        np.isnan(relief), return_distances=False, return_indices=True
    )
    filled = relief[tuple(nearest)]
    return Flattening(origin, matrix, GridRelief(axes[0] - origin[0], axes[1] - origin[1], filled))


def _check_cover(is_beyond: Array) -> None:
    if is_beyond.all():
        raise InputError(
            "No sample lies over or under the surface to follow. Check that they share coordinates."
        )
    if is_beyond.mean() > 0.01:
        warn(
            f"{is_beyond.sum():,} of {len(is_beyond):,} samples lie beyond the surface to follow, "
            "which is taken to run on parallel to its mean plane. Extend it, if it does not."
        )


def _nodes(u: Array, v: Array) -> Array:
    return np.column_stack([axis.ravel() for axis in np.meshgrid(u, v)])


def _points_of(surface: Surface, samples: SampleSet) -> Array:
    """Those of a survey, in the samples' frame."""
    assert surface.triangulation is not None
    placed = surface.beside(samples.source, quiet=True)
    if placed.conversion is not None:
        raise InputError(
            "The points of follow are on another map than the samples, or in another unit. Read "
            "both in one."
        )
    plan = surface.triangulation.plan + surface.triangulation.origin
    return np.column_stack([plan, placed.z_scale * surface.triangulation.heights])


def _through_intercepts(samples: SampleSet) -> Flattening:
    """The middle of each hole's samples; of a hole that leaves the body, of its longest run."""
    if samples.holes is None:
        raise InputError(
            'follow="intercepts" needs drill holes. ', advice("Name their column with {hole}.")
        )
    order = np.argsort(samples.holes, kind="stable")
    by_hole = np.split(samples.points[order], np.flatnonzero(np.diff(samples.holes[order])) + 1)
    runs = list(map(_runs, by_hole))
    twice = sum(len(of_hole) > 1 for of_hole in runs)
    if twice >= max(_FOLDED * len(runs), 2):
        raise InputError(
            f"{twice} of {len(runs)} holes cross the body more than once, so it overturns, or is "
            "several bodies, and no one surface runs through its intercepts. ",
            advice(_REMEDY),
        )
    if twice:
        warn(
            f"In {twice} of {len(runs)} holes the body is met more than once, and the surface "
            "follows the longest intercept. Give any other limb or splay a domain of its own."
        )
    longest = [max(of_hole, key=len) for of_hole in runs]
    tops, bottoms = (np.array([run[end] for run in longest]) for end in (0, -1))
    misfit = _MISFIT * float(np.median(np.linalg.norm(bottoms - tops, axis=1)))
    flattening = _through((tops + bottoms) / 2, "The intercepts", misfit)
    return replace(flattening, from_intercepts=True)


def _runs(points: Array) -> list[Array]:
    """In order along the hole, split at gaps that are longer than all its samples together."""
    offsets = points - points.mean(axis=0)
    ordered = points[np.argsort(offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, -1])]
    gaps = np.linalg.norm(np.diff(ordered, axis=0), axis=1)
    if len(gaps) < 2:
        return [ordered]
    return np.split(ordered, np.flatnonzero(gaps > len(points) * np.quantile(gaps, 0.25)) + 1)


def _through(points: Array, name: str, misfit: float, level: bool = False) -> Flattening:
    """A spline over their mean plane, which may miss them by `misfit`, as a root mean square."""
    points = np.unique(points, axis=0)
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if len(points) < _FEWEST_HOLES or spreads[1] < 1e-3 * spreads[0]:
        raise InputError(
            f"{name} are too few for a surface, or lie in a line. It takes {_FEWEST_HOLES} that "
            "are spread out. Give the surface itself."
        )
    chords = _chords(points)
    planes = [_level_plane(points)] if level else _mean_planes(points, chords, np.ones(len(chords)))
    for origin, matrix in planes:
        local = (points - origin) @ matrix.T
        spreads = np.linalg.svd(local[:, :2], compute_uv=False)
        if spreads[1] > 1e-3 * spreads[0] and not _doubles_back(local):
            return Flattening(origin, matrix, _spline(local[:, :2], local[:, 2], misfit))
    raise InputError(
        f"{name} lie over one another, so the body overturns, and no one distance from it can be "
        "measured. ",
        advice(_REMEDY),
    )


def _chords(points: Array) -> Array:
    """Unit vectors between neighbours. Those between twin holes say nothing of the surface."""
    gaps, rows = cKDTree(points).query(points, np.arange(2, min(len(points), 9) + 1))
    chords = (points[rows] - points[:, None]) / gaps[..., None]
    return chords[gaps > np.median(gaps) / 4]


def _doubles_back(local: Array) -> bool:
    """Whether many of the points lie almost straight over one of their neighbours."""
    gaps, rows = cKDTree(local[:, :2]).query(local[:, :2], [2, 3, 4])
    rises = np.abs(local[rows, 2] - local[:, 2:])
    least = nearest_gap(local)  # twin holes differ by less
    is_over = ((rises > _STEEPEST * gaps) & (rises > least)).any(axis=1)
    return bool(is_over.sum() >= max(_FOLDED * len(local), 3))


def _spline(plan: Array, heights: Array, misfit: float) -> GridRelief:
    spacing = float(np.median(cKDTree(plan).query(plan, [3])[0])) or float(np.ptp(plan))
    middle = np.argsort(np.hypot(*plan.T))[:_EXACT]
    spline = scipy.interpolate.RBFInterpolator(
        plan / spacing, heights, None if len(plan) <= _EXACT else 60,
        _smoothing(plan[middle] / spacing, heights[middle], misfit), "cubic", degree=1,
    )  # fmt: skip
    axes = []
    for low, high in zip(plan.min(axis=0) - spacing, plan.max(axis=0) + spacing):
        count = min(int((high - low) / spacing * _NODES_A_SPACING) + 2, _MOST_NODES)
        axes.append(np.linspace(low, high, count))
    u, v = axes
    return GridRelief(u, v, spline(_nodes(u, v) / spacing).reshape(len(v), -1))


def _smoothing(plan: Array, heights: Array, misfit: float) -> float:
    """That under which the heights are most likely, as a smooth surface plus noise."""
    contrasts = null_space(np.column_stack([np.ones(len(plan)), plan]).T)
    variances, vectors = np.linalg.eigh(contrasts.T @ cdist(plan, plan) ** 3 @ contrasts)
    squares = (vectors.T @ contrasts.T @ heights) ** 2 + 1e-30
    trials = np.logspace(-4, 8, 49)
    totals = np.maximum(variances, 0) + trials[:, None]
    costs = np.log((squares / totals).mean(axis=1)) + np.log(totals).mean(axis=1)
    misses = np.sqrt(((trials[:, None] / totals) ** 2 * squares).sum(axis=1) / len(plan))
    return float(trials[np.where(misses <= misfit, costs, np.inf).argmin()])
