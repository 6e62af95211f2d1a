"""Flags points, and gives each cell's share, inside solids and below surfaces."""

from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
import xarray as xr

from xmg.core.attributes import attrs_for
from xmg.core.checks import Array, Labelled
from xmg.core.errors import InputError, advice, listing, warn
from xmg.core.metadata import DOMAIN, SHARE
from xmg.geometry.envelope import Envelope
from xmg.geometry.footprints import dense_flags, dense_proportions
from xmg.geometry.longitudes import shapely_module
from xmg.geometry.meshes.body import Body, Surface, body_of
from xmg.geometry.meshes.mesh import Mesh, as_mesh
from xmg.geometry.meshes.solid_cells import SolidsAtPoints, SolidsOnGrid, placed_solids
from xmg.geometry.polygon_cells import PlacedPolygons
from xmg.geometry.polygons import Polygons, is_polygons, polygons_by
from xmg.space.axes import with_depth_as_z
from xmg.space.reprojection import as_target
from xmg.space.targets import locations

_SLIVER = 0.01  # of a polygon: what careless drawing may give to its neighbours


class _GeoInterface(Protocol):
    """Those of shapely and geopandas."""

    @property
    def __geo_interface__(self) -> Mapping[str, Any]: ...


Shape: TypeAlias = Mesh | _GeoInterface


def inside(
    shape: Shape | Mapping[str, Shape],
    target: Labelled,
    *,
    by: str | None = None,
    below: Mesh | xr.DataArray | None = None,
    above: Mesh | xr.DataArray | None = None,
) -> xr.DataArray:
    """True for points in a solid or polygon; for a grid, each cell's share from 0 to 1, lazily.

    A share serves as a `mask`, and then weights the cell's tonnage.

    Parameters
    ----------
    shape : mesh, shapely geometry or GeoDataFrame, or a mapping of them by name
        A mapping gives results along `domain`; where its shapes overlap, the earlier one counts.
        `MultiGaussian.aggregate` takes zones that overlap.
        Polygons are projected to the target's system, and in 3D reach through all levels.
    target : Dataset, DataArray or GeoDataFrame
        Samples or a grid; for a solid, in 3D.
    by : str, optional
        A column of the GeoDataFrame, whose labels are the domains.
    below, above : mesh or DataArray, optional
        Surfaces that also bound the rock, such as the topography and a pit.

    Returns
    -------
    DataArray
        On the target's cells, after `domain` if there are several shapes.

    See Also
    --------
    block_model : Combines shapes, masks and domains.

    Examples
    --------
    >>> solid = xmg.datasets.drilling().solid
    >>> grid = xmg.grid(x=(30, 10, 20), y=(20, 10, 20), z=(20, 5, 10))
    >>> round(float(xmg.inside(solid, grid).sum()) * 20 * 20 * 10 / solid.volume, 2)
    1.0
    """
    target = as_target(target)
    named = shape if by is None else polygons_by(shape, by)
    if not isinstance(named, Mapping):
        envelope = envelope_of(named).within(Envelope(below=below, above=above))
        return _in_envelope(envelope, target)
    if named and all(map(is_polygons, named.values())):
        placed = PlacedPolygons.of([Polygons.of(polygons) for polygons in named.values()], target)
        _warn_of_nesting(list(map(str, named)), placed, in_order=by is None)
        proportions = proportions_of(placed.without_overlaps(), target)
        if below is not None or above is not None:
            levels = _in_envelope(Envelope(below=below, above=above), target)
            proportions = proportions.copy(data=(proportions.variable * levels.variable).data)
    else:
        body = body_of(named_solids(named).values(), below=below, above=above)
        proportions = proportions_of(placed_solids(body, target), target)
    return proportions.assign_coords({DOMAIN: np.array(list(map(str, named)), object)})


def below(surface: Mesh | Labelled, target: Labelled) -> xr.DataArray:
    """True for points under a surface; for a grid, each cell's share under it, lazily.

    Parameters
    ----------
    surface : mesh, DataArray or Dataset
        From `read_mesh`, or a raster of heights on `x` and `y`, which must cover the target. Where
        a mesh overhangs, its highest face counts. Or scattered points, which are triangulated:
        samples with a `z`, one variable of samples, or drill holes for their collars.
    target : Dataset or DataArray
        Samples or a grid, in 3D.

    Returns
    -------
    DataArray
        On the target's cells: flags for points, and for a grid proportions from 0 to 1.

    Examples
    --------
    >>> ground = xr.DataArray([[12.5, 12.5]] * 2, {"y": [0, 20], "x": [0, 20]})
    >>> xmg.below(ground, xmg.grid(x=(1, 5, 10), y=(1, 5, 10), z=(3, 5, 10))).values.ravel()
    array([1.  , 0.25, 0.  ])
    """
    checked = Surface.of(surface, "surface").source
    return _in_envelope(Envelope(below=checked), as_target(target))


def envelope_of(shape: Shape | Polygons) -> Envelope:
    """Of one solid, or of polygons."""
    if is_polygons(shape):
        return Envelope(polygons=(Polygons.of(shape),))
    return Envelope(solids=(as_mesh(shape, "The shape"),))


def _in_envelope(envelope: Envelope, target: Labelled) -> xr.DataArray:
    """Of one with no domains. The proportions remember it, for the blocks that it cuts."""
    placed = envelope.polygons_on(target), envelope.solids_on(target)
    first, *others = (proportions_of(shapes, target).squeeze(DOMAIN) for shapes in placed if shapes)
    for factor in others:
        first = first.copy(data=(first.variable * factor.variable).data)
    first.encoding = envelope.encoding if first.dtype != bool else {}
    return first


def proportions_of(
    shapes: PlacedPolygons | SolidsOnGrid | SolidsAtPoints, source: Labelled
) -> xr.DataArray:
    """Along `domain`: flags for points, and lazy proportions for a grid."""
    cells = shapes.target
    source = source if isinstance(shapes, PlacedPolygons) else with_depth_as_z(source)
    coords = {name: c for name, c in cells.coords(source).items() if name not in (SHARE, DOMAIN)}
    dims = DOMAIN, *cells.dims
    if isinstance(shapes, SolidsAtPoints) or not cells.is_grid:
        return xr.DataArray(dense_flags(shapes, cells), coords, dims, "inside")
    return xr.DataArray(dense_proportions(shapes, cells), coords, dims, SHARE, attrs_for(SHARE))


def _warn_of_nesting(names: list[str], polygons: PlacedPolygons, in_order: bool) -> None:
    """The order of a mapping is meant, unless that leaves one with nothing. That of rows is not."""

    def lost(geometries: Array) -> Array:
        apart = polygons.with_geometries(geometries).without_overlaps().geometries()
        areas, left = shapely_module().area([geometries, apart])
        return (areas - left) / np.where(areas > 0, areas, 1)

    losses = lost(polygons.geometries())
    worst = losses.max() if in_order else max(losses.max(), lost(polygons.geometries()[::-1]).max())
    if worst > 1 - _SLIVER:
        losers = [f"{name} loses {part:.0%}" for name, part in zip(names, losses) if part > _SLIVER]
        warn(
            f"One polygon lies within others, and the earlier counts, so {listing(losers)} of its "
            "area. For totals of zones that overlap or nest, give them to aggregate."
        )


def solid_names(solids: Mapping[str, Mesh], points: Array) -> Array:
    """The first solid that each point lies in, or ""."""
    checked = named_solids(solids)
    return np.array([*checked, ""], object)[Body(tuple(checked.values())).part_at(points)]


def named_solids(shapes: Mapping[str, Any]) -> dict[str, Mesh]:
    if not shapes:
        raise InputError("The mapping of solids is empty. Give each domain's, by name.")
    return {str(name): as_mesh(shapes[name], f"The shape {name}".strip()) for name in shapes}


def domains_at(shapes: Mapping[str, Shape | Polygons], samples: Labelled) -> Array:
    """The name of the first solid or polygon that each sample lies in, or ""."""
    if shapes and all(map(is_polygons, shapes.values())):
        areas = PlacedPolygons.of([Polygons.of(shape) for shape in shapes.values()], samples)
        footprints = areas.without_overlaps()(areas.target.everything)
        names = np.full(areas.target.shape, "", object)
        names.flat[footprints.cell] = np.array(list(map(str, shapes)), object)[footprints.shape]
        return names
    points, ndim = locations(samples)
    if ndim < 3:
        raise InputError(advice("Solids are 3D, and the samples have no z. Name it with {z}."))
    return solid_names(named_solids(shapes), points)
