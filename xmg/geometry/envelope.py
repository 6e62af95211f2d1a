"""The envelope: all the solids, polygons and surfaces that bound the rock."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import xarray as xr

from xmg.core.checks import Labelled
from xmg.geometry.meshes.body import Body, body_of
from xmg.geometry.meshes.mesh import Mesh
from xmg.geometry.meshes.solid_cells import SolidsAtPoints, SolidsOnGrid, placed_solids
from xmg.geometry.polygon_cells import PlacedPolygons
from xmg.geometry.polygons import Polygons

SurfaceLike: TypeAlias = Mesh | xr.DataArray
# In the `encoding` of proportions. Unlike an attribute it is lost in arithmetic, as it has to be.
_KEY = "xmg_envelope"


@dataclass(frozen=True, eq=False, repr=False)
class Envelope:
    """Rock counts as far as it lies within every one of them, and in any one of the domains."""

    solids: tuple[Mesh, ...] = ()
    polygons: tuple[Polygons, ...] = ()
    domain_solids: Mapping[str, Mesh] = field(default_factory=dict)
    domain_polygons: Mapping[str, Polygons] = field(default_factory=dict)
    below: SurfaceLike | None = None
    above: SurfaceLike | None = None
    same_lines: bool = False  # as in `Body`

    @classmethod
    def carried_by(cls, proportions: object) -> "Envelope":
        """That which some proportions were made from; an empty one if they do not say."""
        if not isinstance(proportions, xr.DataArray | xr.Variable):
            return cls()
        return proportions.encoding.get(_KEY, cls())

    @property
    def encoding(self) -> dict[str, "Envelope"]:
        """For its proportions to carry it."""
        return {} if self.is_empty else {_KEY: self}

    def __deepcopy__(self, memo: object) -> "Envelope":
        return self

    @property
    def is_empty(self) -> bool:
        return not (self._has_meshes or self.polygons or self.domain_polygons)

    @property
    def _has_meshes(self) -> bool:
        surfaces = self.below is not None or self.above is not None
        return surfaces or bool(self.solids or self.domain_solids)

    @property
    def domain_names(self) -> list[str]:
        return list(self.domain_solids or self.domain_polygons)

    def within(self, other: "Envelope") -> "Envelope":
        """Bounded by the other too. Where both have domains, or a surface, this one's holds."""
        with_domains = self if self.domain_names else other
        return Envelope(
            (*self.solids, *other.solids),
            (*self.polygons, *other.polygons),
            with_domains.domain_solids,
            with_domains.domain_polygons,
            other.below if self.below is None else self.below,
            other.above if self.above is None else self.above,
            self.same_lines,
        )

    @property
    def body(self) -> Body | None:
        """The rock that the solids and surfaces bound together, which is exact along z."""
        if not self._has_meshes:
            return None
        parts = tuple(self.domain_solids.values()) or self.solids[:1]
        within = self.solids if self.domain_solids else self.solids[1:]
        return body_of(parts, within, self.below, self.above, self.same_lines)

    def solids_on(self, target: Labelled) -> SolidsOnGrid | SolidsAtPoints | None:
        """With a part for each domain, if those are solids."""
        return None if (body := self.body) is None else placed_solids(body, target)

    def polygons_on(self, target: Labelled) -> PlacedPolygons | None:
        """With an outline for each domain, if those are polygons."""
        if self.domain_polygons:
            areas = list(self.domain_polygons.values())
            return PlacedPolygons.of(areas, target, self.polygons).without_overlaps()
        if self.polygons:
            return PlacedPolygons.of(self.polygons[:1], target, self.polygons[1:])
        return None
