"""The stores of a job on categories, such as rock types."""

from typing import TypeVar

from xmg.app.pipeline import arguments, completion, notes
from xmg.app.pipeline.inputs import Inputs
from xmg.app.pipeline.outputs import Outputs
from xmg.app.pipeline.study import Journal, Stored, samples_record
from xmg.app.recipe.files import joined
from xmg.app.recipe.schema import Recipe
from xmg.core.errors import InputError
from xmg.core.metadata import ResultRecord, labelled
from xmg.core.plain_data import strict_json
from xmg.model.categories import category_weights, latent_models
from xmg.model.given_models import check_model_keys
from xmg.simulation.categories import (
    category_probability,
    simulate_categories,
    simulated_proportions,
)
from xmg.variography.model import Model

T = TypeVar("T")


def simulate_tree(recipe: Recipe, inputs: Inputs, outputs: Outputs, journal: Journal) -> Stored:
    section = recipe.simulation
    if section is None or section.tree is None or len(inputs.names) > 1 or recipe.domains:
        raise InputError("A tree of categories takes one value, and no [domains].")
    if recipe.covariates or recipe.samples.error or recipe.kriging.block:
        raise InputError("A tree of categories takes no covariates, error or block. Remove them.")
    values = inputs.samples[inputs.names[0]]
    weights = category_weights(values, arguments.weights_of(recipe, inputs.samples))
    options = {
        "search": arguments.search_of(recipe),
        "weights": weights,
        **arguments.simulation_options(recipe, section),
    }
    models = _given_models(recipe) or latent_models(values, inputs.blocks, section.tree, **options)
    drawn = simulate_categories(values, inputs.blocks, section.tree, models, **options)
    named = _by_latent_variable(models if isinstance(models, list) else [models])
    journal.add([notes.on_search(recipe), *notes.on_models(named), notes.on_proportions(drawn)])

    folder = str(recipe.output.folder)
    drawn = outputs.store(joined(folder, "realizations.zarr"), drawn.drop_vars("prob_category"), {})
    chances = category_probability(drawn).to_dataset(name="prob_category")
    chances = labelled(chances, ResultRecord.of(drawn))
    complete = completion.with_categories(recipe, weights.attrs.get("cell"), named)
    record = journal.record(complete, [samples_record(inputs.samples[inputs.names])])
    url = joined(folder, "post.zarr")
    post = outputs.store(url, chances, {}, {"study": record})
    simulated = simulated_proportions(post.prob_category)
    proportions = zip(
        map(str, drawn.category.values), drawn.proportion.values.tolist(), simulated.tolist()
    )
    record["proportions"] = strict_json(list(proportions))
    outputs.annotate(url, {}, {"study": record})
    return Stored(post, record)


def _given_models(recipe: Recipe) -> Model | list[Model] | None:
    if not recipe.models:
        return Model.from_dict(recipe.model) if recipe.model else None
    keys = list(_by_latent_variable(list(recipe.models)))
    check_model_keys(recipe.models, keys)
    return [Model.from_dict(recipe.models[key]) for key in keys]


def _by_latent_variable(items: list[T]) -> dict[str, T]:
    return {f"latent{number}": item for number, item in enumerate(items, 1)}
