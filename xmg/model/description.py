"""A fitted model in words: as a summary, as HTML for notebooks, and as sentences with reasons."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from xmg.core.errors import listing
from xmg.core.quantities import units_of
from xmg.core.round_numbers import amount_text
from xmg.geometry.flattening import Flattening
from xmg.model.domain_model import DomainModel
from xmg.model.soft_contacts import Borrowed
from xmg.search.neighbourhood import Search
from xmg.transforms.anamorphosis.table_rows import FAR_END
from xmg.transforms.base import Transform
from xmg.transforms.contract import guessed_bounds, table_of
from xmg.variography.model import Model, is_lmc
from xmg.variography.structures import Structure


class Row(NamedTuple):
    topic: str
    lines: list[str]
    reason: str  # empty for what was given


def _title(fits: Sequence[DomainModel], domain: str | None) -> str:
    count = sum(fit.values.sizes["sample"] for fit in fits)
    title = f"MultiGaussian of {listing(fits[0].values)}, from {count:,} samples"
    return title if domain is None else f"{title}, by {domain}"


def _heading(fit: DomainModel) -> str:
    return f"Domain {fit.domain}, {fit.values.sizes['sample']:,} samples"


def cells_text(cell: Sequence[float] | Mapping[str, Sequence[float]]) -> str:
    def sizes(lengths: Sequence[float]) -> str:
        return " x ".join(f"{size:g}" for size in lengths)

    if isinstance(cell, Mapping):
        return (
            f"cells of {listing(f'{sizes(lengths)} for {name}' for name, lengths in cell.items())}"
        )
    return f"cells of {sizes(cell)}"


def variance_text(fit: DomainModel) -> str:
    text = "the model's"
    if (weight := fit.local.prior_weight) < math.inf:
        text = f"scaled by nearby errors, with a weight of {weight:g} on the model's"
    if fit.local.tail_weight is None:
        return text
    return f"{text}; {_added_variance(fit):.0%} more, with heavy tails"


def _added_variance(fit: DomainModel) -> float:
    return float(fit.local.inflation.max() - 1)


def _covariates_text(fit: DomainModel) -> str:
    shrinkage = fit.scores.shrinkage
    return listing(
        f"{name} (curved)" if shrinkage and shrinkage.has_curve(name) else name
        for name in fit.scores.drift or ()
    )


def mean_text(fit: DomainModel) -> str:
    if fit.method != "universal":
        return "local" if fit.method == "ordinary" else "that of the weighted samples"
    return f"estimated, from {_covariates_text(fit)}" if fit.scores.drift else "estimated"


def surface_text(flattening: Flattening) -> str:
    what = "the surface through the intercepts" if flattening.from_intercepts else "a given surface"
    if not flattening.is_steep:
        return f"{what}; z is the height above it"
    strike, dip = flattening.strike_and_dip
    axes = "x runs along its strike, y up its dip and z across it"
    return f"{what}, which strikes {strike:.0f}° and dips {dip:.0f}°; {axes}"


def borrowed_text(borrowed: Borrowed) -> str:
    def reach(by_name: Mapping[str, float]) -> str:
        if len(by_name) == len(borrowed.values) and len(set(by_name.values())) == 1:
            return f"{max(by_name.values()):g}"
        return _and(f"{length:g} for {name}" for name, length in by_name.items())

    lenders = (f"{name}, within {reach(by_name)}" for name, by_name in borrowed.distances.items())
    return f"{borrowed.count:,} samples from {'; '.join(lenders)}"


def _weighting(fit: DomainModel) -> str:
    if cell := fit.weights.attrs.get("cell"):
        return cells_text(cell)
    return "equal" if (fit.weights == 1).all() else "as given"


def _rows(fit: DomainModel) -> list[Row]:
    def reason(argument: str) -> str:
        return fit.choices[argument].reason if argument in fit.choices else ""

    model = fit.model
    if isinstance(model, dict):
        models = [f"{name}: {factor_model!r}" for name, factor_model in model.items()]
    else:
        models = [repr(model)]
    return [
        Row("weights", [_weighting(fit)], reason("weights")),
        Row("transform", [repr(fit.transform)], f"{reason('steps')} {reason('blend')}".strip()),
        *([Row("bounds", guesses, "Guessed.")] if (guesses := on_guesses(fit.transform)) else []),
        Row("mean", [mean_text(fit)], reason("covariates") or reason("method")),
        *([Row("follows", [surface_text(fit.flattening)], "")] if fit.flattening else []),
        *([Row("borrows", [borrowed_text(fit.borrowed)], "")] if fit.borrowed else []),
        Row("model", models, reason("model")),
        Row("variance", [variance_text(fit)], reason("local_variance")),
        Row("search", [f"{fit.search!r}, {fit.method} kriging"], reason("search")),
    ]


class Summary(NamedTuple):
    title: str
    sections: list[tuple[str | None, list[Row]]]  # each with its heading, if it needs one

    @classmethod
    def of(cls, fits: Sequence[DomainModel], domain: str | None) -> "Summary":
        sections = [(None if fit.domain is None else _heading(fit), _rows(fit)) for fit in fits]
        return cls(_title(fits, domain), sections)

    def as_text(self) -> str:
        lines = [self.title]
        for heading, rows in self.sections:
            if heading is not None:
                lines.append(heading)
            for row in rows:
                first, *others = row.lines
                lines.append(f"  {row.topic + ':':11}{first}")
                lines += [f"{'':13}{line}" for line in others]
        return "\n".join(lines)

    def as_html(self) -> str:
        def cell(tag: str, content: str, columns: int = 1) -> str:
            return f'<{tag} colspan="{columns}" style="text-align: left">{content}</{tag}>'

        lines = [cell("th", escape(self.title), 3)]
        for heading, rows in self.sections:
            if heading is not None:
                lines.append(cell("th", escape(heading), 3))
            for row in rows:
                value = "<br>".join(map(escape, row.lines))
                reason = escape(row.reason or "Given.")
                lines.append(cell("th", row.topic) + cell("td", value) + cell("td", reason))
        return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


_GIVEN = "That was given."


def _and(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def three_figures(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def _why(fit: DomainModel, *arguments: str) -> str:
    reasons = [fit.choices[name].reason for name in arguments if name in fit.choices]
    return " ".join(reasons) or _GIVEN


def mean_move_text(fit: DomainModel, name: str) -> str:
    plain, declustered = fit.means_of(name)
    return f"{name} from {plain:.4g} to {amount_text(declustered, units_of(fit.values[name]))}"


def on_weights(fit: DomainModel) -> str:
    if (fit.weights.fillna(1) == 1).all():
        means = _and(
            f"{name} is {amount_text(fit.means_of(str(name))[0], units_of(column))}"
            for name, column in fit.values.items()
        )
        return f"All the samples count alike. The mean of {means}."
    moves = _and(mean_move_text(fit, str(name)) for name in fit.values)
    cell = fit.weights.attrs.get("cell")
    crowded = cell and f"Crowded samples share the weight of {cells_text(cell)}"
    how = crowded or "Samples are weighted"
    return f"{how}, which moves the mean of {moves}. {_why(fit, 'weights')}"


def on_transform(fit: DomainModel, steps: list[str]) -> str:
    why = _why(fit, "steps", "smooth", "blend", "ties")
    table = table_of(fit.transform)
    if table is None:
        done = (
            "become normal scores" if n == "nscore" else f"go through {n.upper()}" for n in steps
        )
        return f"The values {', then '.join(done)}. {why}"
    ends = {"below": table.zmin, "above": table.zmax}
    limits = [
        f"{side} {amount_text(limit, table.units)}"
        for (side, limit), score in zip(ends.items(), table.y[[0, -1]])
        if abs(score) < FAR_END
    ]
    bounds = f"No estimate lies {' or '.join(limits)}" if limits else "They have no bounds"
    return f"The values become normal scores. {bounds}. {why}"


def on_guesses(transform: Transform) -> list[str]:
    """What was assumed of each variable's bounds."""
    sentences = []
    for quantity, guess in guessed_bounds(transform):
        if not guess.is_end:
            unit = (
                f"its unit, {quantity.units}, does not say" if quantity.units else "it has no unit"
            )
            side = "below" if guess.option == "zmin" else "above"
            sentences.append(
                f"{quantity.name} is assumed to stop at {guess.value:g}, since no sample is {side} "
                f"that and {unit}. Give its units, or {guess.option}, if it does not."
            )
    return sentences


def on_mean(fit: DomainModel) -> str:
    if fit.scores.drift:
        what = f"The mean follows {_covariates_text(fit)}."
    else:
        what = {
            "universal": "There is one mean for all the cells.",
            "simple": "Far from the samples, estimates return to their weighted mean.",
            "ordinary": "Each cell takes its mean from its own neighbours.",
        }[fit.method]
    return f"{what} {_why(fit, 'method', 'shrinkage')}"


def _structure(structure: Structure) -> str:
    kind = type(structure).__name__
    kind = kind if kind in ("Gaussian", "Matern") else kind.lower()
    article = "an" if kind[0] in "aeiou" else "a"
    return f"{article} {kind} structure that reaches {_ranges_text(structure)}"


def _ranges_text(structure: Structure) -> str:
    major, *others = map(three_figures, structure.range)
    azimuth, dip, rake = (round(angle) for angle in structure.angles)
    if set(others) <= {major}:
        return major
    if dip or rake:
        return f"{major} along azimuth {azimuth}° and dip {dip}°, and {_and(others)} across"
    vertical = [f"{length} vertically" for length in others[1:]]
    if others[0] == major:
        return _and([f"{major} in plan", *vertical])
    return _and([f"{major} along azimuth {azimuth}°", f"{others[0]} across", *vertical])


def _fraction(sill: float, model: Model) -> str:
    fraction = sill / model.sill
    return f"{fraction:.0%}" if fraction >= 0.005 else "under 1%" if fraction else "none"


def model_sentence(model: Model, name: str | None = None) -> str:
    of = "the scores" if name is None else f"the scores of {name}"
    terms = [f"{_fraction(part.sill, model)} is {_structure(part)}" for part in model.structures]
    terms.append(f"{_fraction(model.nugget, model)} is nugget")
    return f"Of the variance of {of}, {'; '.join(terms)}."


def on_models(fit: DomainModel) -> str:
    direct, first = fit.direct_models, next(iter(fit.models.values()))
    if len(direct) > 1 and is_lmc(first):
        nuggets = _and(
            f"{_fraction(model.nugget, model)} for {name}" for name, model in direct.items()
        )
        shared = "; ".join(map(_structure, first.structures)) or "no structure"
        what = [f"The variables are cokriged, and share {shared}. The nugget is {nuggets}."]
    else:
        what = [
            model_sentence(model, name if fit.several else None) for name, model in direct.items()
        ]
    return " ".join([*what, _why(fit, "model")])


def on_variance(fit: DomainModel) -> str:
    sentences = ["It is the model's everywhere."]
    if (weight := fit.local.prior_weight) < math.inf:
        sentences = ["It differs from place to place.", _why(fit, "local_variance")]
        sentences.append(f"The model's own counts as {weight:g} samples.")
    elif "local_variance" in fit.choices:
        sentences.append("The errors of cross-validation show no need to scale it locally.")
    if fit.local.tail_weight is not None:
        sentences.append(f"It is raised by {_added_variance(fit):.0%}, and the tails are heavy.")
        sentences.append(_why(fit, "heavy_tails"))
    return " ".join(sentences)


def search_sentence(search: Search) -> str:
    most = f"its {search.max_samples} nearest samples" if search.max_samples else "all the samples"
    if search.radius:
        most += f" within {' by '.join(map(three_figures, np.ravel(search.radius)))}"
    limits = {"from an octant": search.max_per_octant, "from a hole": search.max_per_hole}
    if rules := [f"{count} {where}" for where, count in limits.items() if count]:
        most += f", and at most {_and(rules)}"
    least = f" With fewer than {search.min_samples} it stays empty." if search.min_samples else ""
    return f"Each cell uses {most}.{least}"


def on_search(fit: DomainModel) -> str:
    return f"{search_sentence(fit.search)} {_why(fit, 'search')}"
