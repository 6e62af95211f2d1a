"""What a recipe says of the geology: domains from the logs, surfaces, contacts and densities."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xmg.app.pipeline.cell_files import surface_in
from xmg.app.pipeline.stages import Stages
from xmg.app.recipe.schema import Gridded, Recipe
from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.domains import Domains
from xmg.blockmodel.proximity import DEPTH, depth_below
from xmg.compute import graph
from xmg.core.checks import ChunkSizes
from xmg.core.errors import InputError, silenced
from xmg.core.metadata import DOMAIN
from xmg.core.plain_data import Document, packed, unpacked
from xmg.core.values import as_dataset
from xmg.geometry.followed_surfaces import Follow
from xmg.io.tables.table import column_named
from xmg.kriging.categories.predict import predict_categories, validate_categories
from xmg.model.density import estimate_density
from xmg.model.soft_contacts import Soft
from xmg.variography.model import Model


@dataclass(frozen=True)
class Logged:
    """The domains of a recipe that names only their column."""

    logs: xr.DataArray
    options: dict[str, Any]  # that `predict_categories` and `validate_categories` share
    result: xr.Dataset

    @classmethod
    def of(cls, recipe: Recipe, logs: xr.DataArray, blocks: BlockModel) -> "Logged":
        """With the depth below any ground as a covariate."""
        assert recipe.domains is not None
        options: dict[str, Any] = {"follow": _followed(recipe.domains.follow, recipe)}
        if (ground := blocks.envelope.below) is not None:
            logs = logs.assign_coords({DEPTH: depth_below(ground, logs).variable})
            cells = as_dataset(blocks.source)
            blocks = replace(
                blocks, source=cells.assign({DEPTH: depth_below(ground, cells).variable})
            )
            options["covariates"] = [DEPTH]
        model = recipe.domains.model and Model.from_dict(recipe.domains.model)
        chunks: ChunkSizes = recipe.grid.chunks or "auto"
        result = predict_categories(logs, blocks, model=model or None, chunks=chunks, **options)
        result = result.drop_vars(DEPTH, errors="ignore")
        if result.prob_category.size <= graph.IN_MEMORY_CELLS:
            result = result.compute()
        return cls(logs, options, result)

    @property
    def model(self) -> Model:
        return Model.from_dict(self.result.attrs["xmg_model"])

    @property
    def domains(self) -> Domains:
        return Domains.of_labels(self.result[DOMAIN], self.result, DOMAIN)

    def validation(self, stages: Stages) -> xr.Dataset:
        def scores() -> Document:
            return packed(validate_categories(self.logs, model=self.model, **self.options))

        return unpacked(stages.result("logs", (self.logs, self.model, self.options), scores))


def _followed(source: str | Gridded | None, recipe: Recipe) -> Any:
    return surface_in(source, recipe) if isinstance(source, Gridded) else source


def follow_of(recipe: Recipe) -> Follow | None:
    follow = recipe.kriging.follow
    if isinstance(follow, dict):
        return {name: _followed(source, recipe) for name, source in follow.items()}
    return _followed(follow, recipe)


def soft_of(recipe: Recipe, values: xr.Dataset) -> Soft:
    soft: dict[Any, Any] = {}
    for contact in (recipe.domains and recipe.domains.soft) or ():
        if (pair := tuple(contact.between)) in soft:
            raise InputError(f"[domains] soft has {pair[0]} with {pair[1]} twice. Give it once.")
        soft[pair] = contact.distance
        if isinstance(contact.distance, dict):
            lengths = contact.distance.items()
            soft[pair] = {column_named(values, n, "[domains] soft"): far for n, far in lengths}
    return soft


def measured_density(
    recipe: Recipe, samples: xr.Dataset, domain: str | None, blocks: BlockModel,
    follow: Follow | None, stages: Stages,
) -> xr.DataArray:  # fmt: skip
    """From the column that `[post] density` names."""
    name = column_named(samples, str(recipe.post.density), "[post] density")
    estimate = functools.partial(
        estimate_density, samples, name, blocks, domain=domain, follow=follow
    )
    given = recipe.post.density_models or {}

    def with_models(tables: Document) -> xr.DataArray:
        return estimate(model={key: Model.from_dict(table) for key, table in tables.items()})

    def fitted_models() -> Document:
        with silenced():  # the estimate itself gives them
            return with_models(given).attrs["xmg_model"]

    sources = samples, name, domain, blocks.domain_names, follow, given
    density = with_models(stages.result("density", sources, fitted_models))
    return density.compute() if density.size <= graph.IN_MEMORY_CELLS else density
