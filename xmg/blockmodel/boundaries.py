"""Each cell's domain and proportion, where masks, solids, surfaces and polygons bound the rock."""

import functools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np
import xarray as xr

from xmg.blockmodel.masks import mask_on, smallest
from xmg.compute import graph
from xmg.core.checks import Array, Labelled, PerCell
from xmg.core.errors import listing, warn
from xmg.core.labels import with_names
from xmg.core.metadata import DOMAIN
from xmg.geometry.meshes.body import Body
from xmg.geometry.meshes.mesh import Mesh, as_mesh, extent_text
from xmg.geometry.polygons import Polygons, is_polygons, polygon_proportions
from xmg.geometry.proportions import Shape, body_of, named_solids, proportions_in
from xmg.space.axes import axes_of, step_of
from xmg.space.frames import Frame
from xmg.space.targets import Target, locations, to_grid

MaskLike: TypeAlias = PerCell | xr.Dataset | Shape | Polygons
Masks: TypeAlias = MaskLike | Sequence[MaskLike]
Shapes: TypeAlias = Mapping[str, Shape | Polygons]
SurfaceLike: TypeAlias = Mesh | xr.DataArray


def _is_mesh(shape: object) -> bool:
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
        or _is_mesh(mask)
        or np.shape(mask) == cells.shape
        for mask in masks
    ):
        return list(masks)
    return [cast(MaskLike, masks)]


@dataclass(frozen=True)
class Boundaries:
    """All that bounds the rock. A cell counts as far as it lies within every one of them."""

    arrays: Sequence[MaskLike]
    solids: Sequence[Mesh]
    polygons: Sequence[Polygons]
    domain_solids: Mapping[str, Mesh]
    domain_polygons: Mapping[str, Polygons]
    below: SurfaceLike | None
    above: SurfaceLike | None

    @classmethod
    def of(
        cls, target: Labelled, masks: Masks | None, domains: Shapes | None = None,
        below: SurfaceLike | None = None, above: SurfaceLike | None = None,
    ) -> "Boundaries":  # fmt: skip
        listed = _listed(masks, Target.of(target))
        flat = bool(domains) and all(map(is_polygons, (domains or {}).values()))
        return cls(
            [mask for mask in listed if not is_polygons(mask) and not _is_mesh(mask)],
            [as_mesh(mask, "mask") for mask in listed if _is_mesh(mask)],
            [Polygons.of(mask) for mask in listed if is_polygons(mask)],
            {} if flat or domains is None else named_solids(domains),
            {str(name): Polygons.of(shape) for name, shape in (domains or {}).items() if flat},
            below,
            above,
        )

    @property
    def body(self) -> Body | None:
        """The rock that the solids and surfaces bound together, which is exact along z."""
        if self.domain_solids:
            return body_of(self.domain_solids, self.solids, self.below, self.above)
        if not self.solids and self.below is None and self.above is None:
            return None
        return body_of(dict(zip(["mask"], self.solids)), self.solids[1:], self.below, self.above)

    def extent(self, samples: xr.Dataset) -> Array | None:
        """Corners that a grid has to cover, if solids or polygons say so."""
        body = self.body
        if body is not None and body.solids and "z" in samples.coords:
            corners = np.vstack([solid.bounds for solid in body.solids])
            return corners / [1, 1, Frame.of(samples).z_to_height]
        outlines = self.polygons or list(self.domain_polygons.values())
        bounds = [outline.on_map_of(samples).bounds for outline in outlines]
        return np.reshape(bounds, (-1, 2)) if bounds else None

    def on(self, target: Labelled) -> tuple[xr.Variable | None, xr.DataArray | None]:
        """The mask that they make together; and each cell's domain, if shapes give it."""
        masks = [mask_on(target, array) for array in self.arrays]
        labels = None
        if (proportions := self._in_shapes(target)) is not None:
            if names := list(self.domain_solids or self.domain_polygons):
                if proportions.size <= graph.IN_MEMORY_CELLS:
                    proportions = proportions.compute()
                labels = _main_domains(proportions, names)
            masks.append(proportions.variable.sum(DOMAIN).clip(max=1))
        return (smallest(masks)), labels

    def _in_shapes(self, target: Labelled) -> xr.DataArray | None:
        """Along `domain`. Polygons cut a cell from top to bottom, whatever else does."""
        factors = []
        if (body := self.body) is not None:
            factors.append(proportions_in(body, target))
            if not (self.solids and self.domain_solids) and Target.of(target).is_grid:
                _warn_of_cut_solids(body.solids, target)
        if self.domain_polygons:
            factors.append(polygon_proportions(self.domain_polygons, target))
        if self.polygons:
            first, *others = self.polygons
            factors.append(polygon_proportions({"mask": first}, target, others))
        if not factors:
            return None
        squeezed = [factor.squeeze(DOMAIN) if len(factor) == 1 else factor for factor in factors]
        product = functools.reduce(operator.mul, squeezed).astype(float)
        return product if DOMAIN in product.dims else product.expand_dims(DOMAIN)


def _main_domains(proportions: xr.DataArray, names: Sequence[str]) -> xr.DataArray:
    """Codes for the largest of each cell's proportions, which lie along `domain`."""
    total = proportions.sum(DOMAIN)
    codes = (cast(xr.DataArray, proportions.argmax(DOMAIN)) + 1.0).where(total > 0)
    assigned = total * (codes == xr.DataArray(np.arange(len(names)) + 1, dims=DOMAIN))
    volumes = xr.Dataset({"assigned": assigned, "true": proportions}).sum(total.dims).compute()
    moved = [
        f"{name} by {100 * (volume / true - 1):+.2g}%"
        for name, volume, true in zip(names, volumes["assigned"].values, volumes["true"].values)
        if abs(volume - true) > 0.01 * true > 0
    ]
    if moved:
        warn(
            "A cell goes wholly to the domain that fills most of it, which changes the volume of "
            f"{listing(moved)}. Their total is right. Smaller cells bring each closer."
        )
    return with_names(codes, names)


def _warn_of_cut_solids(solids: Sequence[Mesh], cells: Labelled) -> None:
    """A solid that the grid does not cover gives a partial total."""
    target = Target.levelled(cells)
    steps = np.abs([step_of(coord) for coord in axes_of(cells)])
    centres = np.array([(column.min(), column.max()) for column in target.columns])
    box = centres.T + np.outer([-1, 1], steps / 2)
    for solid in solids:
        x, y, z = solid.vertices.T
        if target.projection is not None:
            x, y = target.projection.inverse(x, y)
        along = np.column_stack([*to_grid(x, y, target.azimuth, target.origin), z / target.z_scale])
        slack = 1e-6 * np.ptp(along, axis=0)
        if (along < box[0] - slack).any() or (along > box[1] + slack).any():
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
