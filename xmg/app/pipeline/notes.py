"""The lines that tell what a job found and chose. They are printed, and kept for the report."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
import xarray as xr

from xmg.app.pipeline.arguments import search_of
from xmg.app.pipeline.inputs import Inputs
from xmg.app.recipe.schema import Recipe, Validation
from xmg.core.errors import listing
from xmg.core.headers import with_units
from xmg.core.labels import ALL, domain_names
from xmg.core.metadata import VARIABLE, ZONE, ResultRecord
from xmg.core.quantities import units_of
from xmg.core.round_numbers import amount_text, with_unit
from xmg.core.secrets import plain_url
from xmg.model import description, plain_words
from xmg.model.description import cells_text, mean_text, variance_text
from xmg.model.domain_model import DomainModel
from xmg.model.plain_words import lengths_text
from xmg.model.series import description as series_description
from xmg.model.series.series_model import SeriesModel
from xmg.model.variogram_models import model_key
from xmg.space.axes import in_degrees
from xmg.space.crs import name_of, system_of, title_of
from xmg.space.frames import Frame, length_unit_of
from xmg.variography.model import Model


class Note(NamedTuple):
    topic: str
    text: str  # for the console
    prose: str  # for the report; empty where it has a better place there


def on_inputs(recipe: Recipe, inputs: Inputs) -> Iterator[Note]:
    samples = inputs.samples
    coords = [name for name in ("x", "y", "z", "hole") if name in samples.coords]
    roles = ", ".join(f"{name} = {samples[name].attrs.get('long_name', name)}" for name in coords)
    count, names = f"{samples.sizes['sample']:,}", listing(inputs.names)
    made = inputs.sampling.compositing
    if made is None or recipe.drillholes is None:
        columns = listing(samples[name].attrs.get("long_name", name) for name in coords)
        prose = f"There are {count} samples of {names}, located by {columns}."
        yield Note("Samples", f"{count} of {names}; {roles}", prose)
    else:
        drilled = f"{made.intervals:,} intervals in {made.holes:,} holes"
        yield Note("Drilling", drilled, f"There are {drilled}.")
        if (repairs := inputs.sampling.repairs) is not None:
            changes = repairs.summary or "none were needed"
            prose = f"Repairs to the drilling: {changes}. repairs.csv lists every change."
            yield Note("Repairs", changes, prose)
        weights = f"length and {made.density}" if made.density else "length"
        rule = recipe.drillholes.unassayed
        blanks = "" if rule is None else f"; unassayed core is {rule}"
        how = f"{made.length:g} long, weighted by {weights}{blanks}"
        length = with_unit(f"{made.length:g}", length_unit_of(samples))
        prose = f"They make {count} composites of {names}, {length} long, "
        prose += f"weighted by {weights}{blanks}."
        yield Note("Composites", f"{count} of {names}, {how}", prose)
    if (system := system_of(samples)) is not None:
        how = "degrees were projected to " if "longitude" in samples.coords else ""
        name = name_of(system)
        title = title_of(system) + (f" ({name})" if len(name) < 100 else "")
        if Frame.of(samples).globe:
            title += "; no map holds them undistorted, so distances are taken on the globe"
        yield Note("Map", f"{how}{title}", f"{how.capitalize() or 'The samples are in '}{title}.")
    yield from _on_units(inputs)
    yield from _on_capping(inputs.sampling.capping)
    counts = " x ".join(f"{count:g}" for count, _, _ in inputs.layout.axes.values())
    steps = " x ".join(f"{abs(step):g}" for _, _, step in inputs.layout.axes.values())
    cells = inputs.blocks.source
    size = with_unit(steps, "degrees" if in_degrees(cells) else _shared_length_unit(cells))
    yield Note("Grid", f"{counts} cells of {steps}", f"It has {counts} cells of {size}.")
    yield from _on_geology(recipe, inputs)


def _shared_length_unit(located: xr.Dataset | xr.DataArray) -> str | None:
    """None if z has a unit of its own."""
    frame = Frame.of(located)
    return length_unit_of(located) if frame.z_unit in (None, frame.unit) else None


def _on_geology(recipe: Recipe, inputs: Inputs) -> Iterator[Note]:
    limits = ["below a surface through the collars"] * (recipe.grid.below == "collars")
    if recipe.grid.max_distance is not None:
        distance = with_unit(f"{recipe.grid.max_distance:g}", length_unit_of(inputs.samples))
        limits.append(f"within {distance} of a sample")
    if limits:
        yield Note("Limits", listing(limits), f"The cells lie {listing(limits)}.")
    if (logged := inputs.logged) is not None:
        depth = " and the depth below the ground" * ("covariates" in logged.options)
        count = (domain_names(logged.logs) != "").sum()
        text = f"predicted from {count:,} samples of {logged.logs.name}{depth}"
        drawn = "Each keeps its expected volume, and intervals include the doubt about them."
        yield Note("Domains", text, f"They are {text}. {drawn}")
    if isinstance(recipe.post.density, str):
        source = f"from {recipe.post.density}" + " in each domain" * bool(inputs.domain)
        prose = f"It is estimated {source}. Intervals take it as known."
        yield Note("Density", f"kriged {source}", prose)


def _on_units(inputs: Inputs) -> Iterator[Note]:
    units = {name: units_of(inputs.samples[name]) for name in inputs.names}
    clauses = [f"{name} is in {unit}" for name, unit in units.items() if unit]
    if length_unit := length_unit_of(inputs.samples):
        converted = inputs.sampling.converted
        clauses.append(
            f"lengths are in {length_unit}" + (f", with {converted} converted" if converted else "")
        )
    if clauses:
        text = "; ".join(clauses)
        yield Note("Units", text, f"Here {text}.")


def _on_capping(table: pd.DataFrame | None) -> Iterator[Note]:
    if table is None:
        return
    for row in table.dropna(subset="cap").itertuples():
        where = "" if row.domain == ALL else f" in {row.domain}"
        effect = f"lowers {row.capped:,} samples, and loses {row.metal_lost:.1%} of the metal"
        text = (
            f"{row.variable}{where} at {amount_text(row.cap, getattr(row, 'units', None))} {effect}"
        )
        yield Note("Capping", text, f"Capping {text}.")


def on_search(fit: DomainModel) -> Note:
    return Note("Search", repr(fit.search), plain_words.on_search(fit))


def on_search_for_categories(recipe: Recipe, unit: str | None) -> Note:
    search = search_of(recipe.search)
    return Note("Search", repr(search), plain_words.search_sentence(search, unit))


def on_domain(recipe: Recipe, fit: DomainModel) -> Iterator[Note]:
    if fit.domain is not None:
        count = f"{fit.values.sizes['sample']:,} samples"
        prose = f"{fit.domain} is fitted to its own {count}, as follows."
        yield Note("Domain", f"{fit.domain}, {count}", prose)
    if fit.flattening is not None:
        text = description.surface_text(fit.flattening)
        yield Note("Follows", text, f"Distances follow {text}.")
    if fit.borrowed is not None:
        text = description.borrowed_text(fit.borrowed)
        prose = f"Grade runs on across some of its contacts, so it borrows {text}."
        if unit := length_unit_of(fit.values):
            prose += f" These distances are in {unit}."
        yield Note("Borrows", text, prose)
    if recipe.searches:
        yield on_search(fit)
    yield _on_declustering(recipe, fit)
    smoothed = "smoothed, " if recipe.transform.smooth else ""
    listed = recipe.transform.steps or ()
    steps = [step if isinstance(step, str) else step["type"] for step in listed]
    text = f"{fit.transform!r}, {smoothed}ties {recipe.transform.ties}"
    yield Note("Transform", text, plain_words.on_transform(fit, steps or ["nscore"]))
    yield from (
        Note("Bounds", sentence, sentence) for sentence in description.on_guesses(fit.transform)
    )
    if "covariates" in fit.choices:
        reason = fit.choices["covariates"].reason
        yield Note("Covariates", reason, reason)
    yield Note("Mean", mean_text(fit), plain_words.on_mean(fit))
    if isinstance(fit.model, Model):
        yield Note("Model", repr(fit.model), plain_words.on_models(fit))
    else:
        first, *others = on_models(fit.model, None)
        yield first._replace(prose=plain_words.on_models(fit))
        yield from (note._replace(prose="") for note in others)
    yield Note("Variance", variance_text(fit), plain_words.on_variance(fit))


def on_support(kriged: xr.Dataset) -> Iterator[Note]:
    record = ResultRecord.of(kriged).kriging
    if "block" in record:
        size, points = (
            " x ".join(f"{n:g}" for n in record[key]) for key in ("block", "discretisation")
        )
        text = f"blocks of {size}, each cut into {points} points"
        blocks = lengths_text(record["block"], _shared_length_unit(kriged), 6)
        prose = f"The estimates are the means of blocks of {blocks}, each from {points} points."
        yield Note("Support", text, prose)


def on_models(models: dict[str, Model], unit: str | None) -> Iterator[Note]:
    for name, model in models.items():
        subject = re.sub(
            r"^latent(\d+)$", r"hidden field \1, whose levels make the categories", name
        )
        yield Note("Model", f"{name} {model!r}", plain_words.model_sentence(model, unit, subject))


def _on_declustering(recipe: Recipe, fit: DomainModel) -> Note:
    means = ", ".join(description.mean_move_text(fit, str(name)) for name in fit.values)
    how = recipe.decluster.weights or "none"
    if cell := fit.weights.attrs.get("cell"):
        how = cells_text(cell)
    return Note("Declustering", f"{how}; moves the mean of {means}", plain_words.on_weights(fit))


def on_cutoffs(samples: xr.Dataset, cutoffs: list[float] | dict[str, list[float]]) -> Note:
    """Of the first variable, or of the one that is named."""
    by_name = cutoffs if isinstance(cutoffs, dict) else {str(next(iter(samples))): cutoffs}
    ((name, levels),) = by_name.items()
    subject = (
        with_units(name, units_of(samples[name])) if name in samples else "the equivalent grade"
    )
    text = f"{subject} above {listing(f'{cutoff:g}' for cutoff in levels)}"
    why = "None were given, so these are round numbers across the bulk of the samples."
    return Note("Cutoffs", text, f"The results are for {text}. {why}")


def on_zones(totals: xr.Dataset) -> Note:
    count, drawn = totals.sizes[ZONE], ResultRecord.of(totals).post["realizations"]
    text = f"{count:,}, with intervals from {drawn:,} realizations"
    return Note("Zones", text, f"There {'is' if count == 1 else 'are'} {text}.")


def on_validation(section: Validation, fit: DomainModel, summary: xr.Dataset) -> Iterator[Note]:
    for name in map(str, fit.values):
        one = summary.sel({VARIABLE: name}) if VARIABLE in summary.dims else summary
        yield on_scores(section, section.by or "block", model_key(fit.domain, name), one)


def on_logged(scores: xr.Dataset) -> Note:
    brier = f"Brier score {scores.brier:.3g}, against {scores.brier_of_proportions:.3g} by chance"
    return Note("Validation", f"domains, in folds: {scores.accuracy:.0%} right; {brier}", "")


def on_scores(section: Validation, group: str, name: str, summary: xr.Dataset) -> Note:
    how = f"{section.folds} folds by {group}" if section.folds else f"one {group} left out"
    if section.refit:
        how = f"folds by {group}, each fitted again"
    rmse = amount_text(summary.rmse.item(), units_of(summary.rmse))
    errors = f"bias {summary.bias:.3g}, RMSE {rmse}, CRPS {summary.crps:.3g}"
    coverage = f"the 80% interval holds {summary.coverage.sel(interval=0.8):.0%}"
    return Note("Validation", f"{name}, {how}: {errors}; {coverage}", "")


def on_series(fit: SeriesModel, saved: str | None) -> Iterator[Note]:
    """`saved` is the file that the model came from, if it was not fitted now."""
    if saved is not None:
        text = f"that of {plain_url(saved)}, with any new times added"
        yield Note("Fit", text, "It is the saved one, with any new times added.")
    plain = series_description.in_plain_words(fit)
    for topic, lines, reason in series_description.rows(fit):
        prose = plain.get(topic, f"{lines[0][0].upper()}{lines[0][1:].rstrip('.')}.")
        why = reason if topic in ("weights", "model", "search") else ""
        yield Note(topic.capitalize(), lines[0], f"{prose} {why}".strip())
        yield from (Note(topic.capitalize(), line, "") for line in lines[1:])


def on_proportions(drawn: xr.Dataset) -> Note:
    proportions = zip(drawn.category.values, drawn.proportion.values)
    text = ", ".join(f"{name}: {proportion:.1%}" for name, proportion in proportions)
    return Note("Proportions", text, f"The weighted samples give {text}.")
