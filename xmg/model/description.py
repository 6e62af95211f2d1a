"""A fitted model in words: as a summary, and as HTML for notebooks."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import NamedTuple

from xmg.core.errors import listing
from xmg.core.quantities import units_of
from xmg.core.round_numbers import amount_text
from xmg.geometry.flattening import Flattening
from xmg.model.domain_model import DomainModel
from xmg.model.soft_contacts import Borrowed
from xmg.transforms.base import Transform
from xmg.transforms.contract import guessed_bounds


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
    return f"{text}; {added_variance(fit):.0%} more, with heavy tails"


def added_variance(fit: DomainModel) -> float:
    return float(fit.local.inflation.max() - 1)


def covariates_text(fit: DomainModel) -> str:
    shrinkage = fit.scores.shrinkage
    return listing(
        f"{name} (curved)" if shrinkage and shrinkage.has_curve(name) else name
        for name in fit.scores.drift or ()
    )


def mean_text(fit: DomainModel) -> str:
    if fit.method != "universal":
        return "local" if fit.method == "ordinary" else "that of the weighted samples"
    return f"estimated, from {covariates_text(fit)}" if fit.scores.drift else "estimated"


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
        return and_list(f"{length:g} for {name}" for name, length in by_name.items())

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


def and_list(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def mean_move_text(fit: DomainModel, name: str) -> str:
    plain, declustered = fit.means_of(name)
    return f"{name} from {plain:.4g} to {amount_text(declustered, units_of(fit.values[name]))}"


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
