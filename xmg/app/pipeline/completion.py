"""A copy of a recipe with each automatic choice written in, so that it repeats the job."""

from collections.abc import Mapping, Sequence
from typing import Any

from xmg.app.pipeline.inputs import Inputs
from xmg.app.recipe.schema import Recipe, declared_keys
from xmg.core.metadata import EQUIVALENT, ResultRecord
from xmg.io.tables.placing import AUTO
from xmg.model.choices import harmless_floors
from xmg.model.domain_model import DomainModel, fitted_cutoffs
from xmg.model.settings import REFITTED
from xmg.model.variogram_models import model_key
from xmg.space.crs import name_of
from xmg.space.frames import Frame
from xmg.variography.model import Model


def with_inputs(recipe: Recipe, inputs: Inputs) -> Recipe:
    complete = recipe.model_copy(deep=True)
    complete.samples.value = inputs.names if len(inputs.names) > 1 else inputs.names[0]
    for section, name in zip(complete.covariates, inputs.covariates):
        section.name = name
    if complete.drillholes and inputs.sampling.compositing:
        complete.drillholes.composite = inputs.sampling.compositing.length
    if complete.domains and inputs.logged:
        complete.domains.model = _table(inputs.logged.model)
    if inputs.density_models:
        models = inputs.density_models.items()
        complete.post.density_models = {key: _table(Model.from_dict(data)) for key, data in models}
    layout = inputs.layout
    placed = {"azimuth": layout.azimuth, "crs": layout.crs, "step": None, "like": None}
    if layout.fits_recipe:
        complete.grid = complete.grid.model_copy(update={**layout.axes, **placed})
    frame = Frame.of(inputs.samples)
    if "longitude" in inputs.samples.coords and frame.system:
        chosen = AUTO if frame.globe else name_of(frame.system)
        complete.samples.to_crs = recipe.samples.to_crs or chosen
    if recipe.is_older and recipe.transform.smooth and recipe.transform.zmin is None:
        floors = harmless_floors(inputs.samples, inputs.names, bool(inputs.covariates))
        complete.transform.zmin = floors or None
    return complete


def with_fit(recipe: Recipe, fits: Sequence[DomainModel]) -> Recipe:
    complete = recipe.model_copy(deep=True)
    first = fits[0]
    if "weights" in first.choices:
        complete.decluster.cell = first.choices["weights"].value["cell"]
    if "steps" in first.choices and first.several:
        complete.transform.steps = [
            step if isinstance(step, str) else {"type": step[0], **step[1]}
            for step in first.choices["steps"].value
        ]
    for section, name, declaration in declared_keys():
        if declaration.call == "fit" and (chosen := _chosen(name, fits)) is not None:
            holder = getattr(complete, str(section))
            stated = getattr(holder, name)
            setattr(holder, name, {**stated, **chosen} if isinstance(stated, dict) else chosen)
    if "covariates" in first.choices:
        kept = first.choices["covariates"].value
        complete.covariates = [entry for entry in complete.covariates if entry.name in kept]
    if automatic := [fit.search for fit in fits if "search" in fit.choices]:
        complete.search.max_samples = automatic[0].max_samples or "all"
        complete.search.max_per_hole = automatic[0].max_per_hole
    if complete.simulation and complete.simulation.wide is None:
        complete.simulation.wide = any(fit.prefers_dual_kriging for fit in fits)
    if recipe.validation.block is None:
        complete.validation.by = recipe.validation.by or first.choices["by"].value
    if recipe.validation.refit is True:  # they are about to be written in, as if given
        complete.validation.refit = [
            name for name in REFITTED if any(name in fit.choices for fit in fits)
        ]
    tables = {key: _table(model) for fit in fits for key, model in _keyed_models(fit).items()}
    complete.model = tables.pop("", None)
    complete.models = tables
    if recipe.post.cutoffs is None:
        cutoff_on = recipe.post.cutoff_on or str(next(iter(first.values)))
        cutoffs = fitted_cutoffs(fits, cutoff_on)
        name = cutoff_on if isinstance(cutoff_on, str) else EQUIVALENT
        complete.post.cutoffs = cutoffs if len(first.values) == 1 else {name: cutoffs}
    return complete


def _chosen(name: str, fits: Sequence[DomainModel]) -> Any:
    """A choice that all the domains share, or a table of each one's; None if it was given."""
    values = [fit.choices[name].value for fit in fits if name in fit.choices]
    if values and isinstance(values[0], dict):
        return {key: entry for table in values for key, entry in table.items()}
    return next(iter(values), None)


def with_support(recipe: Recipe, record: ResultRecord) -> Recipe:
    complete = recipe.model_copy(deep=True)
    complete.kriging.discretisation = record.kriging.get("discretisation")
    return complete


def with_categories(
    recipe: Recipe, cell: list[float] | None, models: Mapping[str, Model]
) -> Recipe:
    """`cell` is the size of the declustering cells, and `models` are by latent variable."""
    complete = recipe.model_copy(deep=True)
    if cell is not None and isinstance(recipe.decluster.cell, str | None):
        complete.decluster.cell = cell
    if not recipe.models and not recipe.model:
        complete.models = {key: model.to_dict() for key, model in models.items()}
    return complete


def _keyed_models(fit: DomainModel) -> dict[str, Model]:
    if isinstance(fit.model, Model):
        return {model_key(fit.domain, None): fit.model}
    return {model_key(fit.domain, factor): model for factor, model in fit.model.items()}


def _table(model: Model) -> dict[str, Any]:
    """The recipe's own format stands for that of its models."""
    return {key: value for key, value in model.to_dict().items() if key != "format"}
