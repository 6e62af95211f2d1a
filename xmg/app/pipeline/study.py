"""What a report needs to know of a job, as the plain data that its store carries."""

import base64
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmg.app.console import Console
from xmg.app.pipeline.notes import Note
from xmg.app.pipeline.sampling import Sampling
from xmg.app.recipe.files import recipe_text
from xmg.app.recipe.schema import Recipe
from xmg.blockmodel.domains import Domains
from xmg.core.labels import domain_names, row_label
from xmg.core.names import DOMAIN, VARIABLE
from xmg.core.plain_data import packed
from xmg.diagnostics.covariate_effects import covariate_effects
from xmg.diagnostics.extrapolation import extrapolated_cells
from xmg.diagnostics.means import nearest_swaths
from xmg.diagnostics.reproduction import reproduction
from xmg.model.domain_model import DomainModel
from xmg.model.multigaussian import MultiGaussian, domain_models
from xmg.samples.capping import probability_points
from xmg.samples.thinning import some_rows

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
    notes: list[Note] = field(default_factory=list)

    def add(self, notes: Iterable[Note]) -> None:
        for note in notes:
            self.notes.append(note)
            self.console.say(f"{note.topic + ':':14}{note.text}")

    def record(self, complete: Recipe, fits: list[dict[str, Any]]) -> dict[str, Any]:
        value = complete.samples.value
        return {
            "title": complete.title or (", ".join(value) if isinstance(value, list) else value),
            "choices": [[note.topic, note.prose] for note in self.notes if note.prose],
            "warnings": list(self.console.warnings),
            "recipe": recipe_text(complete, str(complete.output.folder)),
            "parts": fits,
        }


def domain_record(domain_model: DomainModel, summary: xr.Dataset | None) -> dict[str, Any]:
    shared = (
        domain_model.weights.mean(VARIABLE)
        if VARIABLE in domain_model.weights.dims
        else domain_model.weights
    )
    weights = {"xmg_weight": shared.variable}
    if VARIABLE in domain_model.weights.dims:
        weights.update(
            {
                f"xmg_weight_{n}": domain_model.weights_of(str(n)).variable
                for n in domain_model.values
            }
        )
    record = {
        **samples_record(domain_model.values.assign_coords(weights), domain_model.domain),
        "means": {
            str(name): list(domain_model.means_of(str(name))) for name in domain_model.values
        },
        "variograms": {name: figures(gamma) for name, gamma in domain_model.variograms.items()},
        "models": {name: model.to_dict() for name, model in domain_model.models.items()},
    }
    if summary is not None:
        unlocated = _some(summary).drop_vars(["x", "y", "z", "domain"], errors="ignore")
        record["validation"] = figures(unlocated)
    return record


def samples_record(samples: xr.Dataset, domain: str | None = None) -> dict[str, Any]:
    return {"domain": domain, "count": samples.sizes["sample"], "samples": figures(_some(samples))}


def uncapped_record(sampling: Sampling) -> list[dict[str, Any]]:
    """For each cap, the quantiles of the values before it."""
    if sampling.capping is None:
        return []
    records = []
    samples = sampling.uncapped
    for row in sampling.capping.dropna(subset="cap").itertuples():
        column = samples[row.variable]
        if sampling.domain is not None:
            column = column[
                [row_label(name) == row.domain for name in domain_names(samples[sampling.domain])]
            ]
        values, weights = probability_points(column)
        kept = xr.Dataset(
            {row.variable: ("sample", values, column.attrs)}, {"xmg_weight": ("sample", weights)}
        )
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


SWATH_CELLS = 250_000
VARIABLES = 8  # the most that get figures


def findings(
    post: xr.Dataset, simulated: xr.DataArray | None, fitted: MultiGaussian, deposit: bool
) -> dict[str, Any]:
    record = {
        "far": _packed_marks(extrapolated_cells(post, fitted)),
        "effects": [
            {
                "domain": domain_model.domain,
                "covariate": name,
                "data": packed(effect.to_dataset(name="typical")),
            }
            for domain_model in domain_models(fitted)
            for name, effect in covariate_effects(domain_model).items()
        ],
        "reproduction": [] if simulated is None else list(_reproduced(post, simulated, fitted)),
    }
    if deposit:
        record["nearest"] = packed(nearest_swaths(post, fitted, SWATH_CELLS))
    return record


def _reproduced(
    post: xr.Dataset, simulated: xr.DataArray, fitted: MultiGaussian
) -> Iterator[dict[str, Any]]:
    domains = Domains.of_result(post) if DOMAIN in post else None
    for domain_model in domain_models(fitted):
        in_domain = (
            simulated
            if domains is None
            else simulated.where(domains.inside(str(domain_model.domain)))
        )
        for name in list(map(str, domain_model.values))[:VARIABLES]:
            if (statistics := reproduction(in_domain, domain_model, name)) is not None:
                yield {"domain": domain_model.domain, "variable": name, "data": packed(statistics)}


def _packed_marks(marks: xr.DataArray) -> dict[str, Any]:
    bits = zlib.compress(np.packbits(marks.values).tobytes())
    axes = [[dim, marks[dim].values.tolist()] for dim in marks.dims]
    return {"axes": axes, "bits": base64.b64encode(bits).decode(), "spacing": marks.spacing}


def extrapolation_marks(study: Mapping[str, Any]) -> xr.DataArray | None:
    """What `extrapolated_cells` gave, if the record has it."""
    if "far" not in study:
        return None
    record = study["far"]
    axes = dict(record["axes"])
    shape = tuple(map(len, axes.values()))
    bits = np.frombuffer(zlib.decompress(base64.b64decode(record["bits"])), np.uint8)
    marks = np.unpackbits(bits, count=int(np.prod(shape))).reshape(shape).astype(bool)
    return xr.DataArray(marks, axes, list(axes), attrs={"spacing": record["spacing"]})
