"""A fitted model in words: as text, and as HTML for notebooks."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

from xmg.core.errors import listing
from xmg.workflow.part import Part


class _Row(NamedTuple):
    topic: str
    lines: list[str]
    reason: str  # empty for what was given


def _title(parts: Sequence[Part], domain: str | None) -> str:
    count = sum(part.values.sizes["sample"] for part in parts)
    title = f"MultiGaussian of {listing(parts[0].values)}, from {count:,} samples"
    return title if domain is None else f"{title}, by {domain}"


def _heading(part: Part) -> str:
    return f"Domain {part.domain}, {part.values.sizes['sample']:,} samples"


def cells_text(cell: Sequence[float] | Mapping[str, Sequence[float]]) -> str:
    def sizes(own: Sequence[float]) -> str:
        return " x ".join(f"{size:g}" for size in own)

    if isinstance(cell, Mapping):
        return f"cells of {listing(f'{sizes(own)} for {name}' for name, own in cell.items())}"
    return f"cells of {sizes(cell)}"


def variance_text(part: Part) -> str:
    if part.local.trust == math.inf:
        return "the model's"
    return f"scaled by nearby errors, with a weight of {part.local.trust:g} on the model's"


def mean_text(part: Part) -> str:
    if part.method != "universal":
        return "local" if part.method == "ordinary" else "that of the weighted samples"
    return f"estimated, from {listing(part.scores.drift)}" if part.scores.drift else "estimated"


def _weighting(part: Part) -> str:
    if cell := part.weights.attrs.get("cell"):
        return cells_text(cell)
    return "equal" if (part.weights == 1).all() else "as given"


def _rows(part: Part) -> list[_Row]:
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


def as_text(parts: Sequence[Part], domain: str | None) -> str:
    lines = [_title(parts, domain)]
    for part in parts:
        if part.domain is not None:
            lines.append(_heading(part))
        for row in _rows(part):
            first, *others = row.lines
            lines.append(f"  {row.topic + ':':11}{first}")
            lines += [f"{'':13}{line}" for line in others]
    return "\n".join(lines)


def as_html(parts: Sequence[Part], domain: str | None) -> str:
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
