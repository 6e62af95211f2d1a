"""A fit along time as plain data. docs/reference/store.md describes the document."""

import base64
import math
import zlib
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.dates import calendar_of, dates_of, ticks_of
from xmg.core.metadata import TIME
from xmg.core.plain_data import Document, packed, strict_json, unpacked
from xmg.kriging.covariate_terms import Covariate
from xmg.kriging.drift import Drift
from xmg.model.choices import Choice
from xmg.model.series.series_model import SeriesModel
from xmg.search.neighbourhood import Search, search_arguments
from xmg.series.clock import Clock
from xmg.series.local_variance import SeriesVariance
from xmg.series.observations import Observations
from xmg.series.space_time import LastingEffect, SpaceTimeModel, TimeCorrelation
from xmg.series.stations import Columns
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.variography.model import Model

_TYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}
_HELD = ("model", "search")  # the choices whose value is the fit's attribute of that name


def _packed_array(array: Array) -> Document:
    """Exactly, NaN and infinity included."""
    dtype = _TYPES[array.dtype.kind]
    data = zlib.compress(np.ascontiguousarray(array, dtype).tobytes(), 1)
    return {"dtype": dtype, "shape": list(array.shape), "zlib": base64.b64encode(data).decode()}


def _array(data: Mapping[str, Any]) -> Array:
    if data["dtype"] not in _TYPES.values():
        raise ValueError("an array's type")
    try:
        size = math.prod(data["shape"]) * np.dtype(data["dtype"]).itemsize
        content = zlib.decompressobj().decompress(base64.b64decode(data["zlib"]), size + 1)
    except zlib.error:
        raise ValueError("an array's content") from None
    return np.frombuffer(content, data["dtype"]).reshape(data["shape"]).copy()


def _arrays_of(record: Any) -> Document:
    """Those of a dataclass's fields that are arrays."""
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return {name: _packed_array(a) for name, a in values.items() if isinstance(a, np.ndarray)}


def _arrays(data: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _array(entry) for name, entry in data.items()}


def _raster_data(raster: xr.DataArray) -> Document:
    if TIME not in raster.dims:
        return {"map": packed(raster.to_dataset())}
    dates = raster[TIME].values
    blank = xr.zeros_like(raster.isel({TIME: 0}, drop=True), np.int8).compute()
    return {
        "map": packed(blank.to_dataset()),
        "calendar": calendar_of(dates),
        "ticks": _packed_array(ticks_of(dates)),
        "values": _packed_array(raster.values),
    }


def _raster(data: Mapping[str, Any], name: str) -> xr.DataArray:
    layer = unpacked(data["map"])[name]
    if "ticks" not in data:
        return layer
    dates = dates_of(_array(data["ticks"]), data["calendar"])
    return layer.expand_dims({TIME: dates}).copy(data=_array(data["values"]))


def series_data(fit: SeriesModel, rasters: Mapping[str, xr.DataArray]) -> Document:
    """All but the table. `rasters` are those that are small enough to keep."""
    model, variance = fit.space_time, fit.variance
    choices = {
        name: {"value": None if name in _HELD else chosen.value, "reason": chosen.reason}
        for name, chosen in fit.choices.items()
    }
    numbers = ("prior_weight", "log_variance_sd", "tail_weight")
    return strict_json({
        "identity": fit.identity,
        "columns": asdict(fit.columns),
        "clock": asdict(fit.clock),
        "stations": packed(fit.stations),
        "weights": packed(fit.weights.reset_coords(drop=True).to_dataset(name="weight")),
        "covariates": [asdict(covariate) for covariate in model.drift.covariates],
        "varying": model.varying,
        "resolution": model.resolution,
        "arrays": _arrays_of(model),
        "lasting": [{"model": e.model.to_dict(), "arrays": _arrays_of(e)} for e in model.lasting],
        "anomaly": model.anomaly.to_dict(),
        "correlation": asdict(model.correlation),
        "level_correlation": asdict(model.level_correlation),
        "variance": {"arrays": _arrays_of(variance), **{n: getattr(variance, n) for n in numbers}},
        "search": search_arguments(fit.search),
        "observations": _arrays_of(fit.observed),
        "variogram": None if fit.variogram is None else packed(fit.variogram),
        "choices": choices,
        "rasters": {name: _raster_data(raster) for name, raster in rasters.items()},
    })  # fmt: skip


def _with_tuples(data: Mapping[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in data.items()}


def series_model(data: Mapping[str, Any], table: NormalScore) -> SeriesModel:
    """The inverse of `series_data`."""
    model = SpaceTimeModel(
        drift=Drift(tuple(Covariate(**_with_tuples(entry)) for entry in data["covariates"])),
        varying=tuple(data["varying"]),
        resolution=data["resolution"],
        lasting=tuple(
            LastingEffect(Model.from_dict(entry["model"]), **_arrays(entry["arrays"]))
            for entry in data["lasting"]
        ),
        anomaly=Model.from_dict(data["anomaly"]),
        correlation=TimeCorrelation(**data["correlation"]),
        level_correlation=TimeCorrelation(**data["level_correlation"]),
        **_arrays(data["arrays"]),
    )
    numbers = {name: number for name, number in data["variance"].items() if name != "arrays"}
    numbers["prior_weight"] = numbers["prior_weight"] or math.inf
    stations = unpacked(data["stations"])
    fitted = stations.isel(sample=slice(len(model.points)))
    fit = SeriesModel(
        columns=Columns(**_with_tuples(data["columns"])),
        stations=stations,
        clock=Clock(**data["clock"]),
        transform=table,
        weights=unpacked(data["weights"]).weight.assign_coords(fitted.coords),
        space_time=model,
        variance=SeriesVariance(**_arrays(data["variance"]["arrays"]), **numbers),
        search=Search(**data["search"]),
        observed=Observations(**_arrays(data["observations"])),
        variogram=None if data["variogram"] is None else unpacked(data["variogram"]),
        choices={},
        identity=data["identity"],
        rasters={name: _raster(entry, name) for name, entry in data["rasters"].items()},
    )
    choices = {
        name: Choice(getattr(fit, name) if name in _HELD else chosen["value"], chosen["reason"])
        for name, chosen in data["choices"].items()
    }
    return replace(fit, choices=choices)
