"""Each cell's domain and proportion, where masks, solids, surfaces and polygons bound the rock."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, cast

import numpy as np
import xarray as xr

from xmg.blockmodel.masks import mask_on, smallest
from xmg.compute import graph
from xmg.core.checks import Array, Labelled, PerCell
from xmg.core.errors import listing, warn
from xmg.core.labels import with_names
from xmg.core.metadata import DOMAIN, SHARE
from xmg.geometry.envelope import Envelope, SurfaceLike
from xmg.geometry.footprints import PlacedShapes, size_of, whole_columns
from xmg.geometry.meshes.mesh import Mesh, as_mesh, extent_text
from xmg.geometry.meshes.solid_cells import SolidsOnGrid
from xmg.geometry.polygons import Polygons, is_polygons, on_map_of
from xmg.geometry.proportions import Shape, named_solids, proportions_of
from xmg.space.frames import Frame
from xmg.space.targets import Target, locations

MaskLike: TypeAlias = PerCell | xr.Dataset | Shape | Polygons
Masks: TypeAlias = MaskLike | Sequence[MaskLike]
Shapes: TypeAlias = Mapping[str, Shape | Polygons]


def is_mesh(shape: object) -> bool:
    return (
        not isinstance(shape, Labelled) and hasattr(shape, "vertices") and hasattr(shape, "faces")
    )


def _listed(masks: Masks | None, cells: Target) -> list[MaskLike]:
    """A list of masks, as opposed to one mask that is written as nested lists."""
    if masks is None:
        return []
    if isinstance(masks, list | tuple) and all(
        isinstance(mask, Labelled)
        or is_polygons(mask)
        or is_mesh(mask)
        or np.shape(mask) == cells.shape
        for mask in masks
    ):
        return list(masks)
    return [cast(MaskLike, masks)]


@dataclass(frozen=True)
class Boundaries:
    """All that bounds the rock. A cell counts as far as it lies within every one of them."""

    shapes: Envelope = field(default_factory=Envelope)
    arrays: Sequence[MaskLike] = ()

    @classmethod
    def of(
        cls, target: Labelled, masks: Masks | None, domains: Shapes | None = None,
        below: SurfaceLike | None = None, above: SurfaceLike | None = None,
    ) -> "Boundaries":  # fmt: skip
        listed = _listed(masks, Target.of(target))
        flat = bool(domains) and all(map(is_polygons, (domains or {}).values()))
        shapes = Envelope(
            tuple(as_mesh(mask, "mask") for mask in listed if is_mesh(mask)),
            tuple(Polygons.of(mask) for mask in listed if is_polygons(mask)),
            {} if flat or domains is None else named_solids(domains),
            {str(name): Polygons.of(shape) for name, shape in (domains or {}).items() if flat},
            below,
            above,
        )
        return cls(shapes, [mask for mask in listed if not is_polygons(mask) and not is_mesh(mask)])

    @property
    def envelope(self) -> Envelope:
        """Its shapes, and those that its arrays were made from."""
        return functools.reduce(Envelope.within, map(Envelope.carried_by, self.arrays), self.shapes)

    def extent(self, samples: xr.Dataset) -> Array | None:
        """Corners that a grid has to cover, if solids or polygons say so."""
        body = self.shapes.body
        if body is not None and body.solids and "z" in samples.coords:
            corners = np.vstack([solid.bounds for solid in body.solids])
            return corners / [1, 1, Frame.of(samples).z_to_height]
        outlines = self.shapes.polygons or list(self.shapes.domain_polygons.values())
        bounds = [outline.bounds for outline in on_map_of(outlines, samples)]
        return np.reshape(bounds, (-1, 2)) if bounds else None

    def on(self, target: Labelled) -> tuple[xr.Variable | None, xr.DataArray | None]:
        """The mask that they make together; and each cell's domain, if shapes give it."""
        masks = [mask_on(target, array) for array in self.arrays]
        if self.shapes.is_empty:
            return smallest(masks), None
        proportions, labels = self._in_shapes(target)
        return smallest([*masks, proportions]), labels

    def _in_shapes(self, target: Labelled) -> tuple[xr.Variable, xr.DataArray | None]:
        """Polygons cut a cell from top to bottom, whatever else does."""
        shapes = self.shapes
        solids, polygons = shapes.solids_on(target), shapes.polygons_on(target)
        if isinstance(solids, SolidsOnGrid) and not (shapes.solids and shapes.domain_solids):
            _warn_of_cut_solids(solids)
        in_order = (polygons, solids) if shapes.domain_polygons else (solids, polygons)
        first, *others = (placed for placed in in_order if placed is not None)
        factors = [proportions_of(placed, target).variable.squeeze(DOMAIN) for placed in others]
        if shapes.domain_names:
            return _main_domains(first, first.target, factors, shapes.domain_names)
        proportions = proportions_of(first, target).variable.squeeze(DOMAIN)
        return math.prod(factors, start=proportions).astype(float), None


@dataclass(frozen=True)
class _MainDomains:
    """A job: the domain that fills most of each cell, and the proportion that they all fill."""

    domains: PlacedShapes
    with_cells: bool = True  # or else only the domains' volumes

    def __call__(self, region: graph.Region, *factors: Array) -> dict[str, Array]:
        size, count = size_of(region), self.domains.count
        footprints = self.domains(region)
        for factor in factors:
            cut = footprints.proportion * factor.ravel()[footprints.cell]
            footprints = footprints._replace(proportion=cut).where(cut > 0)
        total = footprints.total(math.prod(size))
        rising = footprints.where(np.lexsort((-footprints.shape, footprints.proportion)))
        codes = np.full(len(total), np.nan)
        codes[rising.cell] = rising.shape + 1  # the last of each cell stays
        true = np.bincount(footprints.shape, footprints.proportion, count)
        assigned = np.bincount(np.nan_to_num(codes).astype(int), total, count + 1)[1:]
        cells = {DOMAIN: codes.reshape(size), SHARE: np.minimum(total, 1).reshape(size)}
        return {"volumes": np.array([assigned, true]), **(cells if self.with_cells else {})}


def _main_domains(
    domains: PlacedShapes, cells: Target, factors: Sequence[xr.Variable], names: Sequence[str]
) -> tuple[xr.Variable, xr.DataArray]:
    """The proportions, and the codes. They are kept in memory, unless they are huge."""
    chunks = whole_columns(cells)
    inputs = [factor.set_dims(dict(zip(cells.dims, cells.shape))).data for factor in factors]
    in_memory = math.prod(cells.shape) <= graph.IN_MEMORY_CELLS
    by_chunk = graph.results_by_chunk(DOMAIN, _MainDomains(domains, in_memory), chunks, *inputs)
    _warn_of_moved_volumes(names, np.sum([results["volumes"] for _, results in by_chunk], axis=0))
    outputs = dict.fromkeys((SHARE, DOMAIN), ((), float))
    arrays: dict[str, graph.AnyArray]
    if in_memory:
        arrays = {name: np.empty(cells.shape) for name in outputs}
        for region, results in by_chunk:
            for name, array in arrays.items():
                array[region] = results[name]
    else:
        arrays = graph.map_chunks(SHARE, _MainDomains(domains), chunks, outputs, *inputs)
    codes = xr.DataArray(arrays[DOMAIN], dims=cells.dims)
    return xr.Variable(cells.dims, arrays[SHARE]), with_names(codes, names)


def _warn_of_moved_volumes(names: Sequence[str], volumes: Array) -> None:
    moved = [
        f"{name} by {100 * (volume / true - 1):+.2g}%"
        for name, volume, true in zip(names, *volumes)
        if abs(volume - true) > 0.01 * true > 0
    ]
    if moved:
        warn(
            "A cell goes wholly to the domain that fills most of it, which changes the volume of "
            f"{listing(moved)}. Their total is right. Smaller cells bring each closer."
        )


def _warn_of_cut_solids(placed: SolidsOnGrid) -> None:
    """A solid that the grid does not cover gives a partial total."""
    for solid in placed.body.solids:
        if not placed.lattice.holds(solid):
            warn(
                f"{solid.name} ({extent_text(solid.bounds)}) reaches beyond the grid. Totals are "
                "of the part in the grid. Widen the grid to count all of it."
            )


def warn_of_soft_boundary(solid: Mesh, samples: xr.Dataset) -> None:
    """Waste around an ore solid would dilute it."""
    outside = 1 - solid.as_solid().contains(locations(samples)[0]).mean()
    if outside > 0.25:
        warn(
            f"{outside:.0%} of the samples lie outside the mask {solid.name}, and are used too. "
            "If it bounds the ore, give it as [domains] file."
        )
