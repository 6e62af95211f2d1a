"""A fitted model as JSON. docs/store.md describes the document."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from xmg.core.errors import InputError
from xmg.core.files import Options, Url, resolve
from xmg.core.plain_data import packed, strict_json, unpacked
from xmg.core.secrets import redact
from xmg.core.text import read_text
from xmg.core.version import FORMAT, VERSION
from xmg.space.search import Search, search_arguments
from xmg.transforms.base import Transform
from xmg.transforms.saved import FITTED_KIND, read_document, restored, saved_form, whole_or_refused
from xmg.variography.model import Model
from xmg.workflow.choices import Choice
from xmg.workflow.part import Part

_HELD_BY_PART = ("model", "search")  # the choices whose value is the part's attribute of that name


def model_text(
    parts: Sequence[Part],
    transform: Transform | Mapping[str, Transform],
    domain: str | None,
    seed: int,
) -> str:
    document = {
        "format": FORMAT,
        "type": FITTED_KIND,
        "xmg_version": VERSION,
        "domain_column": domain,
        "seed": seed,
        **saved_form(transform),
        "parts": [_part_data(part) for part in parts],
    }
    return json.dumps(document, allow_nan=False)


def _part_data(part: Part) -> dict[str, Any]:
    choices = {
        name: {"value": None if name in _HELD_BY_PART else each.value, "reason": each.reason}
        for name, each in part.choices.items()
    }
    return {
        "domain": part.domain,
        "values": packed(part.values),
        "weights": packed(part.weights.reset_coords(drop=True).to_dataset(name="weight")),
        "scores": packed(part.scores.reset_coords(drop=True).to_dataset(name="scores")),
        "means": part.means,
        "variograms": {name: packed(gamma) for name, gamma in part.variograms.items()},
        "models": {name: model.to_dict() for name, model in part.models.items()},
        "search": search_arguments(part.search),
        "method": part.method,
        "choices": strict_json(choices),
    }


def read_model(url: Url, options: Options) -> tuple[tuple[Part, ...], str | None, int]:
    """The parts, the domains' column and the seed."""
    system, path = resolve(url, options)
    place = redact(url)
    if system.isdir(path):
        raise InputError(
            f"{place} is a folder or a store, which holds no fitted model. "
            "Name the file that MultiGaussian.save wrote; load_transform reads a store's transform."
        )
    document = read_document(read_text(url, options), place, "fitted model")
    if document.get("type") != FITTED_KIND:
        raise InputError(
            f"{place} is not a saved MultiGaussian. If it is a transform, use load_transform."
        )
    with whole_or_refused(place, "fitted model"):
        transform = restored(document, place)
        if transform is None or not document["parts"]:
            raise LookupError("transform and parts")
        parts = tuple(
            _part(data, transform[data["domain"]] if isinstance(transform, Mapping) else transform)
            for data in document["parts"]
        )
        return parts, document["domain_column"], int(document["seed"])


def _part(data: Mapping[str, Any], transform: Transform) -> Part:
    values = unpacked(data["values"])
    part = Part(
        domain=data["domain"],
        values=values,
        weights=unpacked(data["weights"]).weight.assign_coords(values.coords),
        transform=transform,
        scores=unpacked(data["scores"]).scores.assign_coords(values.coords),
        means=data["means"],
        variograms={name: unpacked(gamma) for name, gamma in data["variograms"].items()},
        models={name: Model.from_dict(model) for name, model in data["models"].items()},
        search=Search(**data["search"]),
        method=data["method"],
        choices={},
    )
    choices = {
        name: Choice(
            getattr(part, name) if name in _HELD_BY_PART else each["value"], each["reason"]
        )
        for name, each in data["choices"].items()
    }
    return replace(part, choices=choices)
