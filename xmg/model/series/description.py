"""A fit along time in words."""

import math
from collections.abc import Mapping

from xmg.core.dates import span_text
from xmg.core.errors import listing
from xmg.model.choices import Choice
from xmg.model.description import Row, cells_text, on_guesses
from xmg.model.plain_words import boxes_text, model_sentence
from xmg.model.series.fitting import ANOMALY, SEASON, SITE
from xmg.model.series.series_model import SeriesModel
from xmg.space.frames import length_unit_of

_PARTS = {
    SITE: "what is usual at a place",
    SEASON: "its change by month",
    ANOMALY: "each time's departure from the usual",
}


def choices_of(fit: SeriesModel, given: Mapping[str, object]) -> dict[str, Choice]:
    seasons = (
        "The stations' errors recur by calendar month, so their effects differ by month."
        if SEASON in fit.model
        else "No station's errors were seen to recur by calendar month."
    )
    choices = {
        "by": Choice("station", "Validation leaves out whole stations: a cell has no record.")
    }
    if not set(fit.model) <= set(given):
        reason = f"These suit the samples of all the times best. {seasons}"
        choices["model"] = Choice(fit.model, reason)
    return choices


def title(fit: SeriesModel) -> str:
    return f"MultiGaussian of {fit.columns.value}, from {extent_text(fit)}"


def extent_text(fit: SeriesModel) -> str:
    times, stations = fit.observed.values.shape
    return f"{fit.observed.present.sum():,} samples at {stations:,} stations and {times:,} times"


def times_text(fit: SeriesModel) -> str:
    text = f"{span_text(fit.dates)}, {fit.clock.step_text}"
    if fit.observed.is_fitted.all():
        return text
    return f"{text}; fitted to {span_text(fit.dates[fit.observed.is_fitted])}"


def mean_text(fit: SeriesModel) -> str:
    names = fit.space_time.drift.names
    slopes = f", and slopes of {listing(names)}," if names else ""
    return f"a level{slopes} for each time"


def memory_text(fit: SeriesModel) -> str:
    proportion, decay = fit.space_time.correlation.proportion, fit.space_time.correlation.decay
    if not proportion:
        return "none in the anomalies"
    first, fifth = proportion * decay, proportion * decay**5
    return f"a correlation of {first:.2f} after one step, and {fifth:.2f} after five"


def variance_text(fit: SeriesModel) -> str:
    clauses = ["scaled at each time"]
    if fit.variance.prior_weight < math.inf:
        clauses.append("and by the errors of the stations nearby")
    return " ".join(clauses) + ", with heavy tails" * bool(fit.variance.record)


def search_text(fit: SeriesModel) -> str:
    size = fit.search.max_samples
    return "all the stations" if size is None else f"patches of about {size} stations"


def in_plain_words(fit: SeriesModel) -> dict[str, str]:
    """A sentence for each of those `rows` that a reader would need a glossary for."""
    unit, cell = length_unit_of(fit.stations), fit.weights.attrs.get("cell")
    models = (model_sentence(model, unit, _PARTS[part]) for part, model in fit.model.items())
    names, size = fit.space_time.drift.names, fit.search.max_samples
    effects = f", and its own effect of {listing(names)}" if names else ""
    is_local = fit.variance.prior_weight < math.inf
    nearby = ", and with the errors at the stations nearby" if is_local else ""
    memory = "says nothing of the next time"
    if fit.space_time.correlation.proportion:
        memory = f"lingers, with {memory_text(fit)}"
    return {
        "weights": boxes_text(cell, unit) if cell else "All the stations count alike.",
        "transform": "The values of all times are put on one bell-shaped scale, in the same order.",
        "mean": f"Each time has a level of its own{effects}.",
        "model": " ".join(models),
        "memory": f"A departure from the usual {memory}.",
        "variance": f"The uncertainty changes from time to time{nearby}.",
        "search": f"Each cell uses {f'about {size} of' if size else 'all'} the stations.",
    }


def rows(fit: SeriesModel) -> list[Row]:
    def reason(argument: str, otherwise: str = "") -> str:
        return fit.choices[argument].reason if argument in fit.choices else otherwise

    cell, guesses = fit.weights.attrs.get("cell"), on_guesses(fit.transform)
    models = [f"{part}: {model!r}" for part, model in fit.model.items()]
    return [
        Row("times", [times_text(fit)], "Those of the samples."),
        Row("weights", [cells_text(cell) if cell else "equal"], reason("weights")),
        Row("transform", [repr(fit.transform)], f"One serves all times. {reason('blend')}".strip()),
        *([Row("bounds", guesses, "Guessed.")] if guesses else []),
        Row("mean", [mean_text(fit)], "Each time's own samples decide them."),
        Row("model", models, reason("model")),
        Row("memory", [memory_text(fit)], "From the stations' errors at successive times."),
        Row("variance", [variance_text(fit)], "From the errors of cross-validation."),
        Row("search", [search_text(fit)], reason("search")),
    ]
