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
from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.domains import Domains
from xmg.core.labels import domain_names, row_label
from xmg.core.metadata import DOMAIN, TIME, VARIABLE
from xmg.core.plain_data import Document, packed
from xmg.diagnostics.covariate_effects import covariate_effects
from xmg.diagnostics.extrapolation import extrapolated_cells, extrapolated_covariates
from xmg.diagnostics.means import nearest_swaths
from xmg.diagnostics.reproduction import reproduction
from xmg.diagnostics.series import SERIES_SAMPLES, sample_rows
from xmg.model.domain_model import DomainModel
from xmg.model.multigaussian import MultiGaussian, domain_models
from xmg.model.series.fitting import ANOMALY
from xmg.model.series.series_model import SeriesModel
from xmg.post.validation import error_of_their_mean
from xmg.samples.capping import probability_points
from xmg.samples.spacing import rows_along_holes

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
    some = _some(summary.assign(baseline=error_of_their_mean(summary)))
    return figures(some.drop_vars(["x", "y", "z", "hole", "domain", TIME], errors="ignore"))


def series_record(fit: SeriesModel, summary: xr.Dataset | None) -> Document:
    """As `domain_record`. The variogram and its model are those of the anomalies."""
    record = samples_record(sample_rows(fit, _SAMPLES).drop_vars(TIME))
    record["count"] = int(fit.observed.present.sum())
    record["variograms"] = {} if fit.variogram is None else {ANOMALY: figures(fit.variogram)}
    record["models"] = {name: model.to_dict() for name, model in fit.model.items()}
    if summary is not None:
        record["validation"] = _validation_record(summary)
    return record


def series_findings(fit: SeriesModel) -> Document:
    """The explorer gets the samples of the latest times."""
    latest = sample_rows(fit, SERIES_SAMPLES, latest=True).drop_vars("xmg_weight")
    series = {"stations": fit.stations.sizes["sample"], "latest": figures(latest)}
    return {"series": series}


def samples_record(samples: xr.Dataset, domain: str | None = None) -> Document:
    record = {
        "domain": domain,
        "count": samples.sizes["sample"],
        "samples": figures(_some(samples)),
    }
    return {**record, "degrees": True} if "longitude" in samples.coords else record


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
    some = dataset.isel(sample=rows_along_holes(dataset.x, _SAMPLES))
    if "hole" in some.coords:
        some = some.assign_coords(hole=("sample", domain_names(some.hole)))
    return some.drop_vars(["longitude", "latitude"], errors="ignore")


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
    record: Document = {"effects": effects}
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
    """True and False take a bit each, and codes four bytes, before they are compressed."""
    is_flags = marks.dtype == bool
    data = np.packbits(marks.values) if is_flags else marks.values.astype("<i4")
    text = base64.b64encode(zlib.compress(data.tobytes())).decode()
    axes = [[dim, marks[dim].values.tolist()] for dim in marks.dims]
    return {"axes": axes, "bits" if is_flags else "codes": text, **marks.attrs}


def map_marks(
    post: xr.Dataset, fitted: MultiGaussian, blocks: BlockModel, zones: xr.DataArray | None
) -> Document:
    """What the report's maps show beside the estimates."""
    marks = {
        "far": extrapolated_cells(post, fitted),
        "beyond": extrapolated_covariates(post, fitted, blocks.source),
        "zone_map": zones,
    }
    return {key: _packed_marks(cells) for key, cells in marks.items() if cells is not None}


def marks_in(study: Document, key: str) -> xr.DataArray | None:
    """One of the `map_marks`, if the record has it."""
    if key not in study:
        return None
    attrs = dict(study[key])
    axes = dict(attrs.pop("axes"))
    shape = tuple(map(len, axes.values()))
    is_flags = "bits" in attrs
    data = zlib.decompress(base64.b64decode(attrs.pop("bits" if is_flags else "codes")))
    if is_flags:
        marks = np.unpackbits(np.frombuffer(data, np.uint8), count=int(np.prod(shape))).astype(bool)
    else:
        marks = np.frombuffer(data, "<i4")
    return xr.DataArray(marks.reshape(shape), axes, list(axes), attrs=attrs)
