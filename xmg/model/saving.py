"""A fitted model as JSON. docs/reference/store.md describes the document."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmg.core.errors import InputError
from xmg.core.files import Options, Url, read_text, resolve
from xmg.core.plain_data import Document, packed, strict_json, unpacked
from xmg.core.secrets import plain_url
from xmg.core.version import FORMAT, VERSION
from xmg.geometry.flattening import Flattening, flattened
from xmg.kriging.covariate_terms import checked_priors
from xmg.kriging.drift import Shrinkage, Trend
from xmg.model.choices import Choice
from xmg.model.domain_model import DomainModel
from xmg.model.local_variance import LocalVariance
from xmg.model.scores import Scores
from xmg.model.series.saving import series_data, series_model
from xmg.model.series.series_model import SeriesModel
from xmg.model.soft_contacts import Borrowed
from xmg.samples.censoring import HIGH, LOW, flag_names
from xmg.search.neighbourhood import Search, search_arguments
from xmg.space.frames import AS_FITTED
from xmg.space.rasters import checked_raster
from xmg.transforms import contract
from xmg.transforms.base import Transform
from xmg.transforms.contract import FITTED_KIND, Transforms
from xmg.variography.model import Model

_UNLIMITED = 1e300  # JSON has no infinity
_MODEL, _SEARCH = "xmg_model", "xmg_search"  # the keys that mark those among the arguments
_HELD_BY_PART = ("model", "search")  # the choices whose value is the part's attribute of that name


def model_text(
    fits: Sequence[DomainModel],
    transform: Transforms,
    domain: str | None,
    seed: int,
    rasters: Mapping[str, xr.DataArray],
    arguments: Document | None,
    row_count: int | None,
    series: SeriesModel | None,
) -> str:
    document = {
        "format": FORMAT,
        "type": FITTED_KIND,
        "xmg_version": VERSION,
        "domain_column": domain,
        "seed": seed,
        **contract.saved_form(transform),
        "parts": [_domain_data(fit) for fit in fits],
        "arguments": _arguments_text(arguments),
        "row_count": row_count,
    }
    if series is None:
        document["rasters"] = {
            name: packed(raster.to_dataset()) for name, raster in rasters.items()
        }
    else:
        document["series"] = series_data(series, rasters)
    return json.dumps(document, allow_nan=False)


def _arguments_text(arguments: Document | None) -> str | None:
    """As JSON of their own, which may hold an infinite bound. None if a step was fitted before."""

    def as_data(value: object) -> object:
        if isinstance(value, Model):
            return {_MODEL: value.to_dict()}
        if isinstance(value, Search):
            return {_SEARCH: search_arguments(value)}
        if isinstance(value, Mapping):
            return dict(value)
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        raise TypeError

    try:
        return None if arguments is None else json.dumps(arguments, default=as_data)
    except TypeError:
        return None


def _read_arguments(text: str | None) -> Document | None:
    def restored(data: Document) -> object:
        if _MODEL in data:
            return Model.from_dict(data[_MODEL])
        return Search(**data[_SEARCH]) if _SEARCH in data else data

    return None if text is None else json.loads(text, object_hook=restored)


def _domain_data(fit: DomainModel) -> Document:
    choices = {
        name: {"value": None if name in _HELD_BY_PART else chosen.value, "reason": chosen.reason}
        for name, chosen in fit.choices.items()
    }
    return {
        "domain": fit.domain,
        "values": packed(fit.values),
        "weights": packed(fit.weights.reset_coords(drop=True).to_dataset(name="weight")),
        "scores": packed(_scores_table(fit)),
        "means": fit.scores.means,
        "drift": fit.scores.drift,
        "trust": None if fit.local.prior_weight == math.inf else fit.local.prior_weight,
        "tail_weight": fit.local.tail_weight,
        "freedom": fit.local.freedom,
        "shrinkage": strict_json(fit.scores.shrinkage and vars(fit.scores.shrinkage)),
        "rows": strict_json(fit.rows),
        "deviations": strict_json(fit.deviations),
        "variograms": {name: packed(gamma) for name, gamma in fit.variograms.items()},
        "models": {name: model.to_dict() for name, model in fit.models.items()},
        "search": search_arguments(fit.search),
        "method": fit.method,
        "choices": strict_json(choices),
        **({"flattening": fit.flattening.to_dict()} if fit.flattening else {}),
        **({"borrowed": fit.borrowed.to_dict()} if fit.borrowed else {}),
    }


def _scores_table(fit: DomainModel) -> xr.Dataset:
    array = fit.scores.array
    table = array.reset_coords(drop=True).to_dataset(name="scores")
    for name in {LOW, HIGH} & set(array.coords):
        table[name] = array[name].variable.clip(-_UNLIMITED, _UNLIMITED)
    if fit.scores.errors is not None:
        table["errors"] = fit.scores.errors.variable
    if fit.local.prior_weight < math.inf:
        table["squares"] = array.dims, fit.local.squares
    return table[sorted(map(str, table))]


class Saved(NamedTuple):
    fits: tuple[DomainModel, ...]
    domain: str | None
    seed: int
    rasters: dict[str, xr.DataArray]
    arguments: Document | None
    row_count: int | None
    series: SeriesModel | None


def read_model(url: Url, options: Options) -> Saved:
    """What `model_text` was given, but for the transform."""
    system, path = resolve(url, options)
    origin = plain_url(url)
    if system.isdir(path):
        raise InputError(
            f"{origin} is a folder or a store, which holds no fitted model. "
            "Name the file that MultiGaussian.save wrote; load_transform reads a store's transform."
        )
    return model_of_text(read_text(url, options), origin)


def model_of_text(text: str, origin: str) -> Saved:
    document = contract.read_document(text, origin, "fitted model")
    if document.get("type") != FITTED_KIND:
        raise InputError(
            f"{origin} is not a saved MultiGaussian. If it is a transform, use load_transform."
        )
    with contract.whole_or_refused(origin, "fitted model"):
        transform = contract.restored(document, origin)
        if transform is None or not (document["parts"] or "series" in document):
            raise LookupError("transform and parts")
        if document["format"] < 3:
            for part in document["parts"]:
                _mark_z_as_fitted(part)
        fits = tuple(
            _domain_model(
                data, transform[data["domain"]] if isinstance(transform, Mapping) else transform
            )
            for data in document["parts"]
        )
        saved = document.get("rasters", {})
        rasters = {name: checked_raster(unpacked(data), name) for name, data in saved.items()}
        column, seed = document["domain_column"], int(document["seed"])
        arguments = _read_arguments(document.get("arguments"))
        series = None
        if "series" in document and (table := contract.table_of(transform)) is not None:
            series = series_model(document["series"], table)
        return Saved(fits, column, seed, rasters, arguments, document.get("row_count"), series)


def _mark_z_as_fitted(part: Document) -> None:
    """Formats 1 and 2 took z as it was, whatever its unit, so its ranges are in that unit."""
    coords = part["values"]["coords"]
    if "z" in coords:
        coords["z"]["attrs"][AS_FITTED] = "true"


def _domain_model(data: Mapping[str, Any], transform: Transform) -> DomainModel:
    values = unpacked(data["values"])
    table = unpacked(data["scores"])
    limits = {
        name: table[name].variable * xr.where(abs(table[name].variable) < _UNLIMITED, 1, math.inf)
        for name in (LOW, HIGH)
        if name in table
    }
    flattening = Flattening.from_dict(data["flattening"]) if "flattening" in data else None
    located = flattened(values.drop_vars(flag_names(values)), flattening)
    array = table.scores.assign_coords(located.coords)
    scores = Scores(
        array.assign_coords(limits),
        table.get("errors"),
        data.get("drift"),
        data["means"],
        _shrinkage(data.get("shrinkage")),
    )
    local = LocalVariance.none(scores)
    if data.get("trust") is not None:
        local = LocalVariance(table.squares.values, data["trust"])
    local = replace(
        local, tail_weight=data.get("tail_weight"), freedom=tuple(data.get("freedom", ()))
    )
    fit = DomainModel(
        domain=data["domain"],
        values=values,
        weights=unpacked(data["weights"]).weight.assign_coords(values.coords),
        transform=transform,
        scores=scores,
        variograms={name: unpacked(gamma) for name, gamma in data["variograms"].items()},
        models={name: Model.from_dict(model) for name, model in data["models"].items()},
        local=local,
        search=Search(**data["search"]),
        method=data["method"],
        choices={},
        rows=None if data.get("rows") is None else np.array(data["rows"], int),
        deviations=None if data.get("deviations") is None else np.array(data["deviations"], float),
        flattening=flattening,
        borrowed=Borrowed.from_dict(data["borrowed"]) if "borrowed" in data else None,
    )
    choices = {}
    for name, chosen in data["choices"].items():
        value = getattr(fit, name) if name in _HELD_BY_PART else chosen["value"]
        choices[name] = Choice(value, chosen["reason"])
    return replace(fit, choices=choices)


def _shrinkage(data: Mapping[str, Any] | None) -> Shrinkage | None:
    if data is None:
        return None
    return Shrinkage(tuple(map(checked_priors, data["priors"])), tuple(data["optional"]))


def converged_data(fit: DomainModel) -> Document:
    """The pseudo-observations and trends that it has worked out, which a saved model lacks."""
    return {
        key: [array.tolist() for array in (values, errors, *(trend or ()))]
        for key, (values, errors, trend) in fit.scores.pseudo_observations.items()
    }


def add_converged(fit: DomainModel, data: Document) -> None:
    """From `converged_data`, so that they are not worked out again."""
    for key, arrays in data.items():
        values, errors, *trend = (np.array(array, float) for array in arrays)
        fit.scores.pseudo_observations[key] = values, errors, Trend(*trend) if trend else None
