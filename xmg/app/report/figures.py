"""The figures that a report draws from its store's record."""

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xmg import plot
from xmg.app.pipeline.study import SWATH_CELLS, VARIABLES
from xmg.app.report.pictures import FigureRequest, label_of
from xmg.blockmodel.domains import Domains
from xmg.core.names import DOMAIN, VARIABLE
from xmg.core.plain_data import unpacked
from xmg.plot import findings
from xmg.plot.checks import add_nearest
from xmg.plot.distributions import histogram_with_means
from xmg.space.grids import thinned_grid
from xmg.transforms.contract import table_of
from xmg.variography.algebra import direct_model
from xmg.variography.model import Model


def each_variable(data: xr.Dataset) -> list[xr.Dataset]:
    count = min(data.sizes.get(VARIABLE, 0), VARIABLES)
    return [data.isel({VARIABLE: index}) for index in range(count)] or [data]


def _weights(values: xr.DataArray) -> xr.DataArray:
    return values.coords.get(f"xmg_weight_{values.name}", values.xmg_weight)


def data(parts: list[Any], transform: Any) -> Iterator[FigureRequest]:
    for part in parts:
        samples, of = unpacked(part["samples"]), label_of(part)
        categorical = "xmg_weight" not in samples.coords
        for name, values in list(samples.items())[:VARIABLES]:
            drawn = values.astype(str).str.replace(r"\.0$", "") if categorical else values
            yield FigureRequest(partial(plot.sample_map, drawn), of, (2.75, 3.0))
            if not categorical:
                means = part.get("means", {}).get(name, ())
                yield FigureRequest(
                    partial(histogram_with_means, values, _weights(values), means), of
                )
        domain_transform = (
            transform.get(part["domain"]) if isinstance(transform, Mapping) else transform
        )
        if (table := table_of(domain_transform)) is not None:
            yield FigureRequest(partial(plot.transform, table), of)


def capping(records: list[Any]) -> Iterator[FigureRequest]:
    for record in records[:VARIABLES]:
        (values,) = unpacked(record["samples"]).values()
        if (values > 0).any():
            draw = partial(plot.log_probability, values, values.xmg_weight, cap=record["cap"])
            yield FigureRequest(draw, label_of(record))


def variograms(parts: list[Any]) -> Iterator[FigureRequest]:
    for part in parts:
        for index, (name, packed_gamma) in enumerate(
            list(part.get("variograms", {}).items())[:VARIABLES]
        ):
            gamma = unpacked(packed_gamma)
            model = direct_model(Model.from_dict(part["models"][name]), name, index)
            for group in _direction_groups(gamma):
                draw = partial(plot.variogram, gamma.isel(direction=group), model)
                yield FigureRequest(draw, label_of(part, name))


def _direction_groups(gamma: xr.Dataset) -> list[np.ndarray]:
    """At most three directions a figure, and the steep ones on their own scale."""
    steep = ~(np.abs(gamma.dip.values) < 45) & (gamma.direction.values != "omni")
    level = np.flatnonzero(~steep)
    count = math.ceil(len(level) / 3)
    groups = [*(level[first::count] for first in range(count)), np.flatnonzero(steep)]
    return [group for group in groups if group.size]


def summaries(parts: list[Any]) -> Iterator[tuple[Mapping[str, Any], str, xr.Dataset]]:
    """Each part that was validated, with each variable's name and scores."""
    for part in parts:
        if "validation" not in part:
            continue
        first = next(iter(part["samples"]["data_vars"]))
        for one in each_variable(unpacked(part["validation"])):
            yield part, str(one[VARIABLE].item()) if VARIABLE in one.coords else first, one


def validation(parts: list[Any]) -> Iterator[FigureRequest]:
    for part, _, summary in summaries(parts):
        for draw in (plot.accuracy, plot.true_vs_estimate):
            yield FigureRequest(partial(draw, summary), label_of(part), (3.0, 3.0))


def _swath(
    estimate: xr.DataArray, values: xr.DataArray, axis: str, nearest: xr.DataArray | None, ax: Axes
) -> Axes:
    plot.swath(estimate, values, axis, weights=_weights(values), ax=ax)
    return ax if nearest is None else add_nearest(ax, nearest)


def swaths(result: xr.Dataset, study: Mapping[str, Any]) -> Iterator[FigureRequest]:
    """By domain: along every axis for the first variable, and along one for each other."""
    parts = study.get("parts", [])
    if not parts or "local_mean" not in result:
        return
    result = thinned_grid(result[[n for n in ("local_mean", DOMAIN) if n in result]], SWATH_CELLS)
    result = result.compute()
    nearest = unpacked(study["nearest"]) if "nearest" in study else None
    axes = [dim for dim in "xyz" if result.sizes.get(dim, 0) > 1]
    for part in parts:
        samples, means = unpacked(part["samples"]), result.local_mean
        if part["domain"] is not None:
            means = means.where(Domains.of_result(result).inside(part["domain"]))
        names = list(map(str, samples))[:VARIABLES]
        for name in names:
            estimate = means.sel({VARIABLE: name} if VARIABLE in means.dims else {})
            for axis in axes:
                if name != names[0] and axis != axes[0]:
                    continue
                selection = {DOMAIN: part["domain"] or "", VARIABLE: name}
                profile = None if nearest is None else nearest[f"along_{axis}"].sel(selection)
                draw = partial(_swath, estimate, samples[name], axis, profile)
                yield FigureRequest(draw, label_of(part))
        for pair in itertools.islice(itertools.combinations(names, 2), 3):
            yield FigureRequest(partial(plot.crossplot, samples, means, *pair), label_of(part))


def each_effect(study: Mapping[str, Any]) -> Iterator[tuple[Any, xr.DataArray, xr.DataArray]]:
    """Its record, the typical values and the samples; for each covariate and variable."""
    samples = {part["domain"]: unpacked(part["samples"]) for part in study.get("parts", [])}
    for record in study.get("effects", []):
        typical = unpacked(record["data"]).typical
        for name, values in list(samples[record["domain"]].items())[:VARIABLES]:
            yield record, typical.sel({VARIABLE: name}), values


def effects(study: Mapping[str, Any]) -> Iterator[FigureRequest]:
    for record, typical, values in each_effect(study):
        draw = partial(findings.effect, typical, values, record["covariate"])
        yield FigureRequest(draw, label_of(record))


def simulation(records: list[Any]) -> Iterator[FigureRequest]:
    for record in records:
        statistics, name = unpacked(record["data"]), record["variable"]
        yield FigureRequest(
            partial(findings.simulated_histogram, statistics, name), label_of(record)
        )
        for index in range(statistics.sizes.get("axis", 0)):
            draw = partial(findings.simulated_variogram, statistics.isel(axis=index))
            yield FigureRequest(draw, label_of(record, name))
