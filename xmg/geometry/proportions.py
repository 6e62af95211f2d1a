"""Flags points, and gives each cell's share, inside solids and below surfaces."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import xarray as xr

from xmg.compute import graph
from xmg.core.attributes import attrs_for
from xmg.core.checks import Array, Labelled
from xmg.core.errors import InputError, advice, warn
from xmg.core.metadata import DOMAIN, SHARE
from xmg.geometry.meshes.body import Body, CellProportions, Surface
from xmg.geometry.meshes.mesh import Mesh, as_mesh, extent_text
from xmg.geometry.polygons import (
    Polygons,
    is_polygons,
    polygon_names,
    polygon_proportions,
    polygons_by,
)
from xmg.space.axes import axis_names, with_depth_as_z
from xmg.space.frames import Frame
from xmg.space.reprojection import as_target
from xmg.space.targets import Target, cell_size, locations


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
    shapes: dict[str, Any] = dict(named) if isinstance(named, Mapping) else {"": named}
    if shapes and all(map(is_polygons, shapes.values())):
        areas = {name: Polygons.of(polygons) for name, polygons in shapes.items()}
        proportions = polygon_proportions(areas, target)
        if below is not None or above is not None:
            levels = proportions_in(body_of({}, below=below, above=above), target).squeeze(DOMAIN)
            proportions = proportions.copy(data=(proportions.variable * levels.variable).data)
    else:
        body = body_of(named_solids(shapes), below=below, above=above)
        proportions = proportions_in(body, target)
    if not isinstance(named, Mapping):
        return proportions.squeeze(DOMAIN)
    return proportions.assign_coords({DOMAIN: np.array(list(map(str, shapes)), object)})


def below(surface: Mesh | xr.DataArray, target: Labelled) -> xr.DataArray:
    """True for points under a surface; for a grid, each cell's share under it, lazily.

    Parameters
    ----------
    surface : mesh or DataArray
        From `read_mesh`, or a raster of heights on `x` and `y`. It must cover the target. Where a
        mesh overhangs, its highest face counts.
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
    under = proportions_in(Body(below=Surface.of(surface, "surface")), as_target(target))
    return under.squeeze(DOMAIN)


def body_of(
    solids: Mapping[str, Mesh],
    within: Sequence[Mesh] = (),
    below: object = None,
    above: object = None,
) -> Body:
    roof = None if below is None else Surface.of(below, "below")
    floor = None if above is None else Surface.of(above, "above")
    return Body(tuple(solids.values()), tuple(within), roof, floor)


def solid_names(solids: Mapping[str, Mesh], points: Array) -> Array:
    """The first solid that each point lies in, or ""."""
    checked = named_solids(solids)
    return np.array([*checked, ""], object)[body_of(checked).part_at(points)]


def proportions_in(body: Body, target: Labelled) -> xr.DataArray:
    """With its parts along `domain`."""
    target = with_depth_as_z(target)
    cells = Target.in_lengths(target)
    if cells.ndim < 3:
        raise InputError("Solids and surfaces are 3D, and the target has no z. Give it one.")
    for solid in (*body.solids, *body.within):
        solid.as_solid()  # so that an open one is refused now
        _warn_if_apart(solid, cells)
    body = body.beside(target)
    coords = {n: c for n, c in cells.coords(target).items() if n not in (SHARE, DOMAIN)}
    names = list(axis_names(target).values())
    if not set(cells.dims) <= set(names) or not cells.is_grid:
        part = body.part_at(cells.points(cells.everything)).reshape(cells.shape)
        flags = np.array([part == number for number in range(body.count)])
        return xr.DataArray(flags, coords, (DOMAIN, *cells.dims), "inside")

    flat = [name for name in names if name not in cells.dims]
    axes = xr.Dataset(coords={name: target[name].variable.set_dims([name]) for name in names})
    full = Target.as_given(axes).moved(Frame.of(target), Frame.for_distances(target))
    # Whole columns, since one line serves all of its levels.
    plan = graph.auto_chunks(full.shape[1:], full.shape[0] * body.count)
    chunks = full.chunks(dict(zip(map(str, full.dims), (full.shape[0], *plan))))
    job = CellProportions(body, full, cell_size(target, full))
    proportions = graph.map_chunks(SHARE, job, chunks, {"share": ((body.count,), float)})["share"]
    result = xr.Variable((DOMAIN, *full.dims), proportions, attrs_for(SHARE))
    return xr.DataArray(result.squeeze(flat) if flat else result, coords, name=SHARE)


def named_solids(shapes: Mapping[str, Any]) -> dict[str, Mesh]:
    if not shapes:
        raise InputError("The mapping of solids is empty. Give each domain's, by name.")
    return {str(name): as_mesh(shapes[name], f"The shape {name}".strip()) for name in shapes}


def _warn_if_apart(solid: Mesh, cells: Target) -> None:
    if cells.is_far_from(solid.bounds):
        warn(
            f"{solid.name} ({extent_text(solid.bounds)}) lies far from the target "
            f"({extent_text(cells.bounds())}). Check that both use the same coordinates."
        )


def domains_at(shapes: Mapping[str, Shape | Polygons], samples: Labelled) -> Array:
    """The name of the first solid or polygon that each sample lies in, or ""."""
    if shapes and all(map(is_polygons, shapes.values())):
        areas = {str(name): Polygons.of(shape) for name, shape in shapes.items()}
        return polygon_names(areas, samples)
    points, ndim = locations(samples)
    if ndim < 3:
        raise InputError(advice("Solids are 3D, and the samples have no z. Name it with {z}."))
    return solid_names(named_solids(shapes), points)
