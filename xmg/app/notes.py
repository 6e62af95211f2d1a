"""The lines that tell what a job found and chose. They are printed, and kept for the report."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
import xarray as xr

from xmg.app.arguments import search_of
from xmg.app.inputs import Inputs
from xmg.app.recipe import Recipe, Validation
from xmg.core.errors import listing
from xmg.core.names import VARIABLE
from xmg.space.crs import name_of, system_of, title_of
from xmg.variography.model import Model
from xmg.workflow.display import cells_text, mean_text, variance_text
from xmg.workflow.given_models import model_key
from xmg.workflow.part import Part


class Note(NamedTuple):
    topic: str
    text: str


def on_inputs(recipe: Recipe, inputs: Inputs) -> Iterator[Note]:
    samples = inputs.samples
    coords = [name for name in ("x", "y", "z", "hole") if name in samples.coords]
    roles = ", ".join(f"{name} = {samples[name].attrs.get('long_name', name)}" for name in coords)
    count = f"{samples.sizes['sample']:,} of {listing(inputs.names)}"
    made = inputs.sampling.compositing
    if made is None or recipe.drillholes is None:
        yield Note("Samples", f"{count}; {roles}")
    else:
        yield Note("Drilling", f"{made.intervals:,} intervals in {made.holes:,} holes")
        weights = f"length and {made.density}" if made.density else "length"
        rule = recipe.drillholes.unassayed
        blanks = "" if rule is None else f"; unassayed core is {rule}"
        yield Note("Composites", f"{count}, {made.length:g} long, weighted by {weights}{blanks}")
    if (system := system_of(samples)) is not None:
        how = "degrees were projected to " if "longitude" in samples.coords else ""
        name = name_of(system)
        yield Note("Map", f"{how}{title_of(system)}" + (f" ({name})" if len(name) < 100 else ""))
    yield from _on_capping(inputs.sampling.capping)
    counts = " x ".join(f"{count:g}" for count, _, _ in inputs.layout.axes.values())
    steps = " x ".join(f"{abs(step):g}" for _, _, step in inputs.layout.axes.values())
    yield Note("Grid", f"{counts} cells of {steps}")


def _on_capping(table: pd.DataFrame | None) -> Iterator[Note]:
    if table is None:
        return
    for row in table.dropna(subset="cap").itertuples():
        where = "" if row.domain == "all" else f" in {row.domain}"
        effect = f"lowers {row.capped:,} samples, and loses {row.metal_lost:.1%} of the metal"
        yield Note("Capping", f"{row.variable}{where} at {row.cap:.4g} {effect}")


def on_search(recipe: Recipe) -> Note:
    return Note("Search", repr(search_of(recipe)))


def on_part(recipe: Recipe, part: Part) -> Iterator[Note]:
    if part.domain is not None:
        yield Note("Domain", f"{part.domain}, {part.values.sizes['sample']:,} samples")
    yield _on_declustering(recipe, part)
    smoothed = "smoothed, " if recipe.transform.smooth else ""
    yield Note(
        "Transform",
        f"{part.transform!r}, {smoothed}ties {recipe.transform.ties}",
    )
    if "covariates" in part.choices:
        yield Note("Covariates", part.choices["covariates"].reason)
    yield Note("Mean", mean_text(part))
    if isinstance(part.model, Model):
        yield Note("Model", repr(part.model))
    else:
        yield from on_models(part.model)
    yield Note("Variance", variance_text(part))


def on_support(kriged: xr.Dataset) -> Iterator[Note]:
    record = kriged.attrs["xmg_kriging"]
    if "block" in record:
        size, points = (
            " x ".join(f"{n:g}" for n in record[key]) for key in ("block", "discretisation")
        )
        yield Note("Support", f"blocks of {size}, each cut into {points} points")


def on_models(models: dict[str, Model]) -> Iterator[Note]:
    return (Note("Model", f"{name} {model!r}") for name, model in models.items())


def _on_declustering(recipe: Recipe, part: Part) -> Note:
    plain = part.values.mean()
    weighted = {
        name: own.weighted(part.weights_of(str(name)).fillna(0)).mean()
        for name, own in part.values.items()
    }
    means = ", ".join(f"{name} from {plain[name]:.4g} to {weighted[name]:.4g}" for name in plain)
    how = recipe.decluster.weights or "none"
    if cell := part.weights.attrs.get("cell"):
        how = cells_text(cell)
    return Note("Declustering", f"{how}; moves the mean of {means}")


def on_cutoffs(name: str, cutoffs: list[float] | dict[str, list[float]]) -> Note:
    own = cutoffs[name] if isinstance(cutoffs, dict) else cutoffs
    return Note("Cutoffs", f"{name} above {listing(f'{cutoff:g}' for cutoff in own)}")


def on_validation(section: Validation, part: Part, summary: xr.Dataset) -> Iterator[Note]:
    how = (
        f"{section.folds} folds by {section.by}" if section.folds else f"one {section.by} left out"
    )
    for name in map(str, part.values):
        one = summary.sel({VARIABLE: name}) if VARIABLE in summary.dims else summary
        errors = f"bias {one.bias:.3g}, RMSE {one.rmse:.4g}, CRPS {one.crps:.3g}"
        coverage = f"the 80% interval holds {one.coverage.sel(interval=0.8):.0%}"
        yield Note("Validation", f"{model_key(part.domain, name)}, {how}: {errors}; {coverage}")


def on_proportions(drawn: xr.Dataset) -> Note:
    shares = zip(drawn.category.values, drawn.proportion.values)
    return Note("Proportions", ", ".join(f"{name}: {share:.1%}" for name, share in shares))
