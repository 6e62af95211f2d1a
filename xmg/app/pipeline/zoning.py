"""The zones that a recipe names, and their totals."""

from dataclasses import dataclass
from types import EllipsisType
from typing import Any

import pandas as pd
import xarray as xr

from xmg.app.pipeline.cell_files import named_shapes
from xmg.app.recipe.schema import Recipe
from xmg.blockmodel.block_model import BlockModel
from xmg.core.errors import InputError, silenced
from xmg.core.metadata import CLASS, DOMAIN, ZONE
from xmg.geometry.meshes.mesh import Mesh
from xmg.geometry.polygons import column_of_labels
from xmg.io.exports.zone_tables import zone_table
from xmg.model.multigaussian import MultiGaussian
from xmg.resources.zones import Zones, ZonesLike


@dataclass(frozen=True)
class Zoning:
    """At most one of the three is there. With none, and no labels, the grid is one zone."""

    polygons: Any = None  # a GeoDataFrame, whose index names them
    solids: dict[str, Mesh] | None = None
    labels: xr.DataArray | None = None  # from a file of cells

    @classmethod
    def of_shapes(cls, recipe: Recipe) -> "Zoning":
        section = recipe.zones
        if section is None:
            return cls()
        if section.file and section.solids:
            raise InputError("[zones] has both file and solids. Give one of them.")
        for label, source in (("domain", recipe.domains), ("class", recipe.classes)):
            if label in (section.by or ()) and not source:
                raise InputError(f"[zones] by has {label}, and the recipe has none. Remove it.")
        solids, frame = named_shapes(section, recipe.storage_options)
        zoning = cls(solids=solids or None)
        if frame is not None:
            zoning = cls(polygons=_named(frame, section.variable, str(section.file)))
        if section.by and (zoning.solids or zoning.polygons is not None):
            raise InputError("[zones] by cannot be crossed with polygons or solids. Remove one.")
        return zoning

    def totals(
        self,
        recipe: Recipe,
        fitted: MultiGaussian,
        blocks: BlockModel,
        post: xr.Dataset,
        over: str | EllipsisType | None = None,
    ) -> xr.Dataset:
        """Lazy, but for the classes of `post`, which are read now if they are needed."""
        assert recipe.zones is not None
        options = recipe.post.given("quantiles", "cutoffs", "within", "cutoff_on")
        options |= recipe.kriging.given("block", "discretisation")
        return fitted.aggregate(
            blocks, self._by(recipe, post), over=over, **options, **recipe.arguments("zones")
        )

    def on_a_map(self, recipe: Recipe, blocks: BlockModel, post: xr.Dataset) -> xr.DataArray | None:
        """None where they are only the domains, the classes or the whole grid."""
        if self.polygons is None and not self.solids and self.labels is None:
            return None
        with silenced():  # their totals have given them
            return Zones.of(self._by(recipe, post), blocks).on_a_map(blocks)

    def _by(self, recipe: Recipe, post: xr.Dataset) -> ZonesLike:
        if self.polygons is not None:
            return self.polygons
        names = [
            {"domain": DOMAIN, "class": CLASS}[name]
            for name in (recipe.zones and recipe.zones.by) or ()
        ]
        labels = [post[name] for name in dict.fromkeys(names)]
        return self.solids or ([] if self.labels is None else [self.labels]) + labels or ...

    def table(self, totals: xr.Dataset) -> pd.DataFrame:
        """With the polygons' own columns last, where each row is a zone."""
        table = zone_table(totals)
        if self.polygons is None or not self.polygons.index.is_unique or table.index.nlevels > 1:
            return table
        columns = pd.DataFrame(self.polygons.drop(columns=self.polygons.geometry.name))
        taken = {ZONE, "fid", "geom", *table.columns.str.casefold()}
        kept = [name for name in columns if str(name).casefold() not in taken]
        return pd.concat([table, columns[kept].set_axis(table.index)], axis=1)


def _named(frame: Any, column: str | None, file: str) -> Any:
    """By that column; or by the only one, if it tells them apart; or else by number."""
    others = frame.drop(columns=frame.geometry.name)
    if (
        column is None
        and others.shape[1] == 1
        and others.iloc[:, 0].dropna().nunique() == len(frame)
    ):
        column = str(others.columns[0])
    if column is None:
        return frame.set_axis(range(1, len(frame) + 1))
    names = column_of_labels(frame, column, file)
    if (blank := names.isna() | (names.astype(str).str.strip() == "")).any():
        raise InputError(
            f"{file}: row {blank.argmax() + 1} has no {names.name}. Name it, or remove the row."
        )
    return frame.set_index(names.name)
