"""Spells out what a saved recipe of an earlier format left unsaid, so that its numbers repeat."""

from xmg.app.recipe import Recipe
from xmg.core.version import FORMAT


def migrated(recipe: Recipe) -> Recipe:
    """A recipe that has no model was never saved by a run, and gets today's choices."""
    current = recipe.model_copy(update={"format": FORMAT}, deep=True)
    steps = recipe.transform.steps
    if recipe.format == 1 and recipe.post.density == 1:  # what every run wrote for no density
        current.post.density = None
    if recipe.format > 1 or not (recipe.model or recipe.models) or not steps:
        return current
    if recipe.kriging.information is None and not recipe.classes:
        current.kriging.information = False
    if recipe.post.method in (None, "auto") and recipe.post.points is None:
        current.post.points = 1024
    current.transform.steps = list(map(_with_ties_at_their_middle, steps))
    return current


def _with_ties_at_their_middle(step: str | dict[str, object]) -> str | dict[str, object]:
    options = {"type": step} if isinstance(step, str) else step
    untied = str(options.get("type")).lower() in ("ppmt", "stepwise")
    return {"ties": "middle", **options} if untied else step
