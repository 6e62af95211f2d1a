"""A fitted model in words: as a summary, as HTML for notebooks, and as sentences with reasons."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from xmg.core.errors import listing
from xmg.model.domain_model import DomainModel
from xmg.search.neighbourhood import Search
from xmg.transforms.contract import table_of
from xmg.variography.algebra import is_lmc
from xmg.variography.model import Model
from xmg.variography.structures import Structure


class _Row(NamedTuple):
    topic: str
    lines: list[str]
    reason: str  # empty for what was given


def _title(parts: Sequence[DomainModel], domain: str | None) -> str:
    count = sum(part.values.sizes["sample"] for part in parts)
    title = f"MultiGaussian of {listing(parts[0].values)}, from {count:,} samples"
    return title if domain is None else f"{title}, by {domain}"


def _heading(part: DomainModel) -> str:
    return f"Domain {part.domain}, {part.values.sizes['sample']:,} samples"


def cells_text(cell: Sequence[float] | Mapping[str, Sequence[float]]) -> str:
    def sizes(own: Sequence[float]) -> str:
        return " x ".join(f"{size:g}" for size in own)

    if isinstance(cell, Mapping):
        return f"cells of {listing(f'{sizes(own)} for {name}' for name, own in cell.items())}"
    return f"cells of {sizes(cell)}"


def variance_text(part: DomainModel) -> str:
    if part.local.prior_weight == math.inf:
        return "the model's"
    return f"scaled by nearby errors, with a weight of {part.local.prior_weight:g} on the model's"


def mean_text(part: DomainModel) -> str:
    if part.method != "universal":
        return "local" if part.method == "ordinary" else "that of the weighted samples"
    return f"estimated, from {listing(part.scores.drift)}" if part.scores.drift else "estimated"


def _weighting(part: DomainModel) -> str:
    if cell := part.weights.attrs.get("cell"):
        return cells_text(cell)
    return "equal" if (part.weights == 1).all() else "as given"


def _rows(part: DomainModel) -> list[_Row]:
    def reason(argument: str) -> str:
        return part.choices[argument].reason if argument in part.choices else ""

    model = part.model
    if isinstance(model, dict):
        models = [f"{name}: {each!r}" for name, each in model.items()]
    else:
        models = [repr(model)]
    return [
        _Row("weights", [_weighting(part)], reason("weights")),
        _Row("transform", [repr(part.transform)], reason("steps")),
        _Row("mean", [mean_text(part)], reason("covariates") or reason("method")),
        _Row("model", models, reason("model")),
        _Row("variance", [variance_text(part)], reason("local_variance")),
        _Row("search", [f"{part.search!r}, {part.method} kriging"], reason("search")),
    ]


def as_text(parts: Sequence[DomainModel], domain: str | None) -> str:
    lines = [_title(parts, domain)]
    for part in parts:
        if part.domain is not None:
            lines.append(_heading(part))
        for row in _rows(part):
            first, *others = row.lines
            lines.append(f"  {row.topic + ':':11}{first}")
            lines += [f"{'':13}{line}" for line in others]
    return "\n".join(lines)


def as_html(parts: Sequence[DomainModel], domain: str | None) -> str:
    def cell(tag: str, content: str, columns: int = 1) -> str:
        return f'<{tag} colspan="{columns}" style="text-align: left">{content}</{tag}>'

    rows = [cell("th", escape(_title(parts, domain)), 3)]
    for part in parts:
        if part.domain is not None:
            rows.append(cell("th", escape(_heading(part)), 3))
        for row in _rows(part):
            value = "<br>".join(map(escape, row.lines))
            reason = escape(row.reason or "Given.")
            rows.append(cell("th", row.topic) + cell("td", value) + cell("td", reason))
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


_GIVEN = "That was given."


def _and(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def three_figures(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def _why(part: DomainModel, *arguments: str) -> str:
    reasons = [part.choices[name].reason for name in arguments if name in part.choices]
    return " ".join(reasons) or _GIVEN


def on_weights(part: DomainModel) -> str:
    if (part.weights.fillna(1) == 1).all():
        means = _and(f"{name} is {part.means_of(str(name))[0]:.4g}" for name in part.values)
        return f"All the samples count alike. The mean of {means}."
    moves = _and(
        "{} from {:.4g} to {:.4g}".format(name, *part.means_of(str(name))) for name in part.values
    )
    cell = part.weights.attrs.get("cell")
    how = (
        f"Crowded samples share the weight of {cells_text(cell)}"
        if cell
        else "Samples are weighted"
    )
    return f"{how}, which moves the mean of {moves}. {_why(part, 'weights')}"


def on_transform(part: DomainModel, steps: list[str]) -> str:
    why = _why(part, "steps", "smooth", "ties")
    table = table_of(part.transform)
    if table is None:
        done = (
            "become normal scores" if n == "nscore" else f"go through {n.upper()}" for n in steps
        )
        return f"The values {', then '.join(done)}. {why}"
    limits = [
        f"{side} {limit:.4g}"
        for side, limit in (("below", table.zmin), ("above", table.zmax))
        if math.isfinite(limit)
    ]
    bounds = f" No estimate lies {' or '.join(limits)}." if limits else ""
    return f"The values become normal scores.{bounds} {why}"


def on_mean(part: DomainModel) -> str:
    if part.scores.drift:
        what = f"The mean follows {listing(part.scores.drift)}."
    else:
        what = {
            "universal": "There is one mean for all the cells.",
            "simple": "Far from the samples, estimates return to their weighted mean.",
            "ordinary": "Each cell takes its mean from its own neighbours.",
        }[part.method]
    return f"{what} {_why(part, 'method')}"


def _structure(structure: Structure) -> str:
    kind = type(structure).__name__
    kind = kind if kind in ("Gaussian", "Matern") else kind.lower()
    article = "an" if kind[0] in "aeiou" else "a"
    return f"{article} {kind} structure that reaches {_reach(structure)}"


def _reach(structure: Structure) -> str:
    major, *others = map(three_figures, structure.range)
    azimuth, dip, rake = (round(angle) for angle in structure.angles)
    if set(others) <= {major}:
        return major
    if dip or rake:
        return f"{major} along azimuth {azimuth}° and dip {dip}°, and {_and(others)} across"
    vertical = [f"{each} vertically" for each in others[1:]]
    if others[0] == major:
        return _and([f"{major} in plan", *vertical])
    return _and([f"{major} along azimuth {azimuth}°", f"{others[0]} across", *vertical])


def _share(part: float, model: Model) -> str:
    share = part / model.sill
    return f"{share:.0%}" if share >= 0.005 else "under 1%" if share else "none"


def model_sentence(model: Model, name: str | None = None) -> str:
    of = "the scores" if name is None else f"the scores of {name}"
    parts = [f"{_share(each.sill, model)} is {_structure(each)}" for each in model.structures]
    parts.append(f"{_share(model.nugget, model)} is nugget")
    return f"Of the variance of {of}, {'; '.join(parts)}."


def on_models(part: DomainModel) -> str:
    own, first = part.direct_models, next(iter(part.models.values()))
    if len(own) > 1 and is_lmc(first):
        nuggets = _and(f"{_share(each.nugget, each)} for {name}" for name, each in own.items())
        shared = "; ".join(map(_structure, first.structures)) or "no structure"
        what = [f"The variables are cokriged, and share {shared}. The nugget is {nuggets}."]
    else:
        what = [model_sentence(each, name if part.several else None) for name, each in own.items()]
    return " ".join([*what, _why(part, "model")])


def on_variance(part: DomainModel) -> str:
    if part.local.prior_weight < math.inf:
        weight = f"The model's own counts as {part.local.prior_weight:g} samples."
        return f"It differs from place to place. {_why(part, 'local_variance')} {weight}"
    tried = " The errors of cross-validation show no need to scale it locally."
    return "It is the model's everywhere." + tried * ("local_variance" in part.choices)


def search_sentence(search: Search) -> str:
    most = f"its {search.max_samples} nearest samples" if search.max_samples else "all the samples"
    if search.radius:
        most += f" within {' by '.join(map(three_figures, np.ravel(search.radius)))}"
    limits = {"from an octant": search.max_per_octant, "from a hole": search.max_per_hole}
    if rules := [f"{count} {where}" for where, count in limits.items() if count]:
        most += f", and at most {_and(rules)}"
    least = f" With fewer than {search.min_samples} it stays empty." * (search.min_samples > 0)
    return f"Each cell uses {most}.{least}"


def on_search(part: DomainModel) -> str:
    return f"{search_sentence(part.search)} {_why(part, 'search')}"
