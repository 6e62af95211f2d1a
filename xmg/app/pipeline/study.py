"""What a report needs to know of a job, as the plain data that its store carries."""

import base64
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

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
from xmg.core.metadata import DOMAIN, TIME, VARIABLE
from xmg.core.plain_data import Document, packed
from xmg.diagnostics.covariate_effects import covariate_effects
from xmg.diagnostics.extrapolation import extrapolated_cells
from xmg.diagnostics.means import nearest_swaths
from xmg.diagnostics.reproduction import reproduction
from xmg.diagnostics.series import SERIES_SAMPLES, sample_rows
from xmg.model.domain_model import DomainModel
from xmg.model.multigaussian import MultiGaussian, domain_models
from xmg.model.series.fitting import ANOMALY
from xmg.model.series.series_model import SeriesModel
from xmg.samples.capping import probability_points
from xmg.samples.spacing import some_rows

_SAMPLES = 6000  # kept for figures


class Stored(NamedTuple):
    """What a job's stores leave for the files beside them."""

    post: xr.Dataset
    record: Document
    fitted: MultiGaussian | None = None
    tables: Mapping[str, pd.DataFrame] = MappingProxyType({})  # by the name of their file
    postsim: xr.Dataset | None = None
    kriged: xr.Dataset | None = None
    zones: xr.Dataset | None = None
    periods: xr.Dataset | None = None


@dataclass
class Journal:
    """A job's notes and warnings so far."""

    console: Console
    notes: list[Note] = field(default_factory=list)

    def add(self, notes: Iterable[Note]) -> None:
        for note in notes:
            self.notes.append(note)
            self.console.say(f"{note.topic + ':':14}{note.text}")

    def record(self, complete: Recipe, fits: list[Document]) -> Document:
        value = complete.samples.value
        return {
            "title": complete.title or (", ".join(value) if isinstance(value, list) else value),
            "choices": [[note.topic, note.prose] for note in self.notes if note.prose],
            "warnings": list(self.console.warnings),
            "recipe": recipe_text(complete, str(complete.output.folder)),
            "parts": fits,
        }


def domain_record(fit: DomainModel, summary: xr.Dataset | None) -> Document:
    shared = fit.weights.mean(VARIABLE) if VARIABLE in fit.weights.dims else fit.weights
    weights = {"xmg_weight": shared.variable}
    if VARIABLE in fit.weights.dims:
        weights.update({f"xmg_weight_{n}": fit.weights_of(str(n)).variable for n in fit.values})
    record = {
        **samples_record(fit.values.assign_coords(weights), fit.domain),
        "means": {str(name): list(fit.means_of(str(name))) for name in fit.values},
        "variograms": {name: figures(gamma) for name, gamma in fit.variograms.items()},
        "models": {name: model.to_dict() for name, model in fit.models.items()},
    }
    if summary is not None:
        record["validation"] = _validation_record(summary)
    return record


def _validation_record(summary: xr.Dataset) -> Document:
    return figures(_some(summary).drop_vars(["x", "y", "z", "domain", TIME], errors="ignore"))


def series_record(fit: SeriesModel, summary: xr.Dataset | None) -> Document:
    """As `domain_record`. The variogram and its model are those of the anomalies."""
    record = samples_record(sample_rows(fit, _SAMPLES).drop_vars(TIME))
    record["count"] = int(fit.observed.present.sum())
    record["variograms"] = {} if fit.variogram is None else {ANOMALY: figures(fit.variogram)}
    record["models"] = {name: model.to_dict() for name, model in fit.model.items()}
    if summary is not None:
        record["validation"] = _validation_record(summary)
    return record


def series_findings(post: xr.Dataset, fitted: MultiGaussian, fit: SeriesModel) -> Document:
    """The explorer gets the samples of the latest times."""
    latest = sample_rows(fit, SERIES_SAMPLES, latest=True).drop_vars("xmg_weight")
    series = {"stations": fit.stations.sizes["sample"], "latest": figures(latest)}
    return {"far": _packed_marks(extrapolated_cells(post, fitted)), "series": series}


def samples_record(samples: xr.Dataset, domain: str | None = None) -> Document:
    return {"domain": domain, "count": samples.sizes["sample"], "samples": figures(_some(samples))}


def uncapped_record(sampling: Sampling) -> list[Document]:
    """For each cap, the quantiles of the values before it."""
    if sampling.capping is None:
        return []
    records = []
    samples = sampling.uncapped
    for row in sampling.capping.dropna(subset="cap").itertuples():
        column = samples[row.variable]
        if sampling.domain is not None:
            domains = domain_names(samples[sampling.domain])
            column = column[[row_label(name) == row.domain for name in domains]]
        values, weights = probability_points(column)
        coords = {"xmg_weight": ("sample", weights)}
        kept = xr.Dataset({row.variable: ("sample", values, column.attrs)}, coords)
        domain = row.domain if sampling.domain else None
        records.append({"domain": domain, "cap": row.cap, "samples": figures(kept)})
    return records


def figures(dataset: xr.Dataset) -> Document:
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
) -> Document:
    effects = [
        {"domain": fit.domain, "covariate": name, "data": packed(effect.to_dataset(name="typical"))}
        for fit in domain_models(fitted)
        for name, effect in covariate_effects(fit).items()
    ]
    record: Document = {"far": _packed_marks(extrapolated_cells(post, fitted)), "effects": effects}
    record["reproduction"] = [] if simulated is None else list(_reproduced(post, simulated, fitted))
    if deposit:
        record["nearest"] = packed(nearest_swaths(post, fitted, SWATH_CELLS))
    return record


def _reproduced(
    post: xr.Dataset, simulated: xr.DataArray, fitted: MultiGaussian
) -> Iterator[Document]:
    domains = Domains.of_result(post) if DOMAIN in post else None
    for fit in domain_models(fitted):
        cells = simulated if domains is None else simulated.where(domains.inside(str(fit.domain)))
        for name in list(map(str, fit.values))[:VARIABLES]:
            if (statistics := reproduction(cells, fit, name)) is not None:
                yield {"domain": fit.domain, "variable": name, "data": packed(statistics)}


def _packed_marks(marks: xr.DataArray) -> Document:
    bits = zlib.compress(np.packbits(marks.values).tobytes())
    axes = [[dim, marks[dim].values.tolist()] for dim in marks.dims]
    return {"axes": axes, "bits": base64.b64encode(bits).decode(), "spacing": marks.spacing}


def extrapolation_marks(study: Document) -> xr.DataArray | None:
    """What `extrapolated_cells` gave, if the record has it."""
    if "far" not in study:
        return None
    record = study["far"]
    axes = dict(record["axes"])
    shape = tuple(map(len, axes.values()))
    bits = np.frombuffer(zlib.decompress(base64.b64decode(record["bits"])), np.uint8)
    marks = np.unpackbits(bits, count=int(np.prod(shape))).reshape(shape).astype(bool)
    return xr.DataArray(marks, axes, list(axes), attrs={"spacing": record["spacing"]})
