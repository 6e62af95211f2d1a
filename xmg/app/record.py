"""What a report needs to know of a job, as the plain data that its store carries."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from xmg.app.console import Console
from xmg.app.notes import Note
from xmg.app.recipe import Recipe
from xmg.app.recipe_file import recipe_text
from xmg.app.sampling import Sampling
from xmg.core.names import VARIABLE
from xmg.core.plain_data import packed
from xmg.space.domains import domain_names
from xmg.space.thinning import some_rows
from xmg.workflow.multigaussian import MultiGaussian
from xmg.workflow.part import Part

_SAMPLES = 6000  # kept for figures


class Stored(NamedTuple):
    """What a job's stores leave for the files beside them."""

    post: xr.Dataset
    record: dict[str, Any]
    fitted: MultiGaussian | None = None
    tables: Mapping[str, pd.DataFrame] = MappingProxyType({})  # by the name of their file
    postsim: xr.Dataset | None = None
    kriged: xr.Dataset | None = None


@dataclass
class Journal:
    """A job's notes and warnings so far."""

    console: Console
    warnings: list[str]
    notes: list[Note] = field(default_factory=list)

    def add(self, notes: Iterable[Note]) -> None:
        for note in notes:
            self.notes.append(note)
            self.console.say(f"{note.topic + ':':14}{note.text}")

    def record(self, complete: Recipe, parts: list[dict[str, Any]]) -> dict[str, Any]:
        value = complete.samples.value
        return {
            "title": complete.title or (", ".join(value) if isinstance(value, list) else value),
            "choices": [[note.topic, note.prose] for note in self.notes if note.prose],
            "warnings": list(self.warnings),
            "recipe": recipe_text(complete, str(complete.output.folder)),
            "parts": parts,
        }


def part_record(part: Part, summary: xr.Dataset | None) -> dict[str, Any]:
    shared = part.weights.mean(VARIABLE) if VARIABLE in part.weights.dims else part.weights
    weights = {"xmg_weight": shared.variable}
    if VARIABLE in part.weights.dims:
        weights.update({f"xmg_weight_{n}": part.weights_of(str(n)).variable for n in part.values})
    record = {
        **samples_record(part.values.assign_coords(weights), part.domain),
        "means": {str(name): list(part.means_of(str(name))) for name in part.values},
        "variograms": {name: figures(gamma) for name, gamma in part.variograms.items()},
        "models": {name: model.to_dict() for name, model in part.models.items()},
    }
    if summary is not None:
        unlocated = _some(summary).drop_vars(["x", "y", "z", "domain"], errors="ignore")
        record["validation"] = figures(unlocated)
    return record


def samples_record(samples: xr.Dataset, domain: str | None = None) -> dict[str, Any]:
    return {"domain": domain, "count": samples.sizes["sample"], "samples": figures(_some(samples))}


def uncapped_record(sampling: Sampling) -> list[dict[str, Any]]:
    """For each cap, the quantiles of the values before it: a sample would miss their top."""
    if sampling.capping is None:
        return []
    records = []
    samples = sampling.uncapped
    for row in sampling.capping.dropna(subset="cap").itertuples():
        own = samples[row.variable]
        if sampling.domain is not None:
            own = own[domain_names(samples[sampling.domain]) == row.domain]
        values = np.sort(own.dropna("sample").values)
        ranks = np.unique(np.ceil(len(values) * ndtr(np.linspace(-5, 5, 800))).astype(int)) - 1
        weights = {"xmg_weight": ("sample", np.diff(ranks, prepend=-1))}
        kept = xr.Dataset({row.variable: ("sample", values[ranks], own.attrs)}, weights)
        domain = row.domain if sampling.domain else None
        records.append({"domain": domain, "cap": row.cap, "samples": figures(kept)})
    return records


def figures(dataset: xr.Dataset) -> dict[str, Any]:
    """Without provenance, which the store has already."""
    kept = {key: value for key, value in dataset.attrs.items() if key in ("support", "cutoff_on")}
    return packed(dataset.drop_attrs(deep=False).assign_attrs(kept))


def _some(dataset: xr.Dataset) -> xr.Dataset:
    rows = some_rows(dataset.x, _SAMPLES)
    return dataset.isel(sample=rows).drop_vars(["hole", "longitude", "latitude"], errors="ignore")
