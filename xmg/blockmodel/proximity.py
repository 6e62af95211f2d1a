"""How far cells and samples lie below the ground, and whether they are near the drilling."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from xmg.blockmodel.block_model import BlockModel, CellJob
from xmg.compute.graph import Once
from xmg.core.checks import Array, Labelled, positive
from xmg.core.errors import InputError, advice
from xmg.geometry.meshes.body import Surface
from xmg.geometry.meshes.mesh import Mesh
from xmg.space.frames import Frame
from xmg.space.reprojection import as_target
from xmg.space.targets import Cells, Target, locations

DEPTH = "depth_below"


def depth_below(surface: Mesh | Labelled, target: Labelled) -> xr.DataArray:
    """The vertical distance from a surface down to each sample, or lazily to each cell's centre.

    As a covariate it lets cover and weathering follow the ground.

    Parameters
    ----------
    surface : mesh, DataArray or Dataset
        As for `below`: a mesh, a raster of heights, scattered points, or drill holes for their
        collars.
    target : Dataset or DataArray
        Samples or a grid, in 3D.

    Returns
    -------
    DataArray
        On the target's cells, in the unit of x and y. It is negative above the surface.

    Examples
    --------
    >>> ground = xr.DataArray([[12.5, 12.5]] * 2, {"y": [0, 20], "x": [0, 20]})
    >>> cells = xmg.grid(x=(1, 5, 10), y=(1, 5, 10), z=(2, 5, 10))
    >>> xmg.depth_below(ground, cells).values.ravel()
    array([ 7.5, -2.5])
    """
    source = as_target(target)
    if Target.of(source).ndim < 3:
        raise InputError(advice("A depth needs heights, and the target is 2D. Give it {z}."))
    placed = Surface.of(surface, "surface").beside(source, quiet=True)
    unit = Frame.for_distances(source).unit
    attrs = {"long_name": "depth below the surface", **({"units": unit} if unit else {})}
    return _mapped(DEPTH, _Depth(placed), source, float).assign_attrs(attrs)


def near(samples: Labelled, target: Labelled, distance: float) -> xr.DataArray:
    """True in the cells whose centres lie within a distance of any sample, lazily: a `mask`.

    Parameters
    ----------
    samples : Dataset or DataArray
        Only their locations count.
    target : Dataset or DataArray
        A grid, or points.
    distance : float
        In the unit of the samples' x and y.

    Returns
    -------
    DataArray
        Flags on the target's cells.

    Examples
    --------
    >>> sample = xr.Dataset(coords={"x": ("sample", [0.0]), "y": ("sample", [5.0])})
    >>> xmg.near(sample, xmg.grid(x=(3, 5, 10), y=(1, 5, 10)), 15).values
    array([[ True,  True, False]])
    """
    source, (points, ndim) = as_target(target, samples), locations(samples)
    if Target.of(source).ndim != ndim:
        raise InputError(
            "Only one of the samples and the target has a z. Give both one, or neither."
        )
    job = _Near(Once(cKDTree, points), positive(distance, "distance"))
    return _mapped("near", job, source, bool)


@dataclass(frozen=True)
class _Depth:
    surface: Surface

    def __call__(self, cells: Cells) -> dict[str, Array]:
        points = cells.locations()
        plan, column = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
        places = np.column_stack([plan.real, plan.imag])
        return {"values": self.surface.covering(places, places)[column] - points[:, 2]}


@dataclass(frozen=True)
class _Near:
    samples: Once[cKDTree]
    distance: float

    def __call__(self, cells: Cells) -> dict[str, Array]:
        reach = self.distance * (1 + 1e-9)
        gaps, _ = self.samples().query(cells.locations(), distance_upper_bound=reach)
        return {"values": np.isfinite(gaps)}


def _mapped(name: str, job: CellJob, source: Labelled, dtype: type) -> xr.DataArray:
    cells = Target.levelled(source)
    outputs = {"values": ((), dtype)}
    lazy = BlockModel(source, cells).map(name, {None: job}, cells.chunks("auto"), outputs)["values"]
    array = xr.DataArray(lazy, cells.coords(source), cells.dims, name)
    return array if cells.is_grid else array.compute()
