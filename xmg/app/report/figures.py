"""The figures of a report's evidence, from its store and that store's record."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xmg import plot
from xmg.app.pipeline.study import SWATH_CELLS, VARIABLES
from xmg.app.report.pictures import FigureRequest, label_of
from xmg.blockmodel.domains import Domains
from xmg.core.headers import with_units
from xmg.core.metadata import DOMAIN, TIME, VARIABLE
from xmg.core.plain_data import Document, unpacked
from xmg.core.quantities import units_of
from xmg.diagnostics.series import mean_of_each_time
from xmg.io.exports.flat import is_series
from xmg.plot import findings
from xmg.plot.checks import add_nearest
from xmg.plot.distributions import histogram_with_means
from xmg.plot.domains import boxes_by_name
from xmg.plot.maps import add_graticule
from xmg.space.axes import axis_names
from xmg.space.frames import Frame
from xmg.space.grids import thinned_grid
from xmg.transforms.contract import Transforms, table_of
from xmg.variography.model import Model, direct_model

_SERIES = 5.4, 2.0
_SERIES_CELLS = 10_000  # among which one is chosen


def each_variable(data: xr.Dataset) -> list[xr.Dataset]:
    count = min(data.sizes.get(VARIABLE, 0), VARIABLES)
    return [data.isel({VARIABLE: index}) for index in range(count)] or [data]


def _weights(values: xr.DataArray) -> xr.DataArray:
    return values.coords.get(f"xmg_weight_{values.name}", values.xmg_weight)


def with_graticule(draw: Callable[..., Axes], located: xr.Dataset, ax: Axes) -> Axes:
    return add_graticule(draw(ax=ax), Frame.of(located))


def data(parts: list[Document], transform: Transforms | None) -> Iterator[FigureRequest]:
    for part in parts:
        samples, of = unpacked(part["samples"]), label_of(part)
        categorical = "xmg_weight" not in samples.coords
        for name, values in list(samples.items())[:VARIABLES]:
            drawn = values.astype(str).str.replace(r"\.0$", "") if categorical else values
            draw: Callable[..., Axes] = partial(plot.sample_map, drawn)
            if part.get("degrees"):
                draw = partial(with_graticule, draw, samples)
            yield FigureRequest(draw, of, (2.75, 3.0))
            if not categorical:
                means = part.get("means", {}).get(name, ())
                draw = partial(histogram_with_means, values, _weights(values), means)
                yield FigureRequest(draw, of)
        domain = part["domain"]
        domain_transform = transform.get(domain) if isinstance(transform, Mapping) else transform
        if (table := table_of(domain_transform)) is not None:
            yield FigureRequest(partial(plot.transform, table), of)


def capping(records: list[Document]) -> Iterator[FigureRequest]:
    for record in records[:VARIABLES]:
        (values,) = unpacked(record["samples"]).values()
        if (values > 0).any():
            draw = partial(plot.log_probability, values, values.xmg_weight, cap=record["cap"])
            yield FigureRequest(draw, label_of(record))


def variograms(parts: list[Document]) -> Iterator[FigureRequest]:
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


def anisotropy(study: Document) -> Iterator[FigureRequest]:
    models = {part["domain"]: part.get("models", {}) for part in study.get("parts", [])}
    for record in study.get("anisotropy", []):
        name, by_factor = record["factor"], models[record["domain"]]
        of = label_of(record, name)
        if "map" in record:
            yield FigureRequest(
                partial(plot.variogram_map, unpacked(record["map"])), of, (2.5, 2.5)
            )
        if "axes" in record:
            model = direct_model(
                Model.from_dict(by_factor[name]), name, list(by_factor).index(name)
            )
            yield FigureRequest(partial(_along_axes, unpacked(record["axes"]), model), of)


def _along_axes(gamma: xr.Dataset, model: Model, ax: Axes) -> Axes:
    """Ranges that differ much share a logarithmic scale."""
    plot.variogram(gamma, model, ax=ax)
    reaches = gamma.distance.max("lag")
    if reaches.max() > 5 * reaches.min():
        ax.set_xlim(left=float(gamma.distance.where(gamma.distance > 0).min()) / 2)
        ax.set_xscale("log")
    return ax


def domains(study: Document) -> Iterator[FigureRequest]:
    """A box plot for each variable, and then each one across each contact."""
    parts = [part for part in study.get("parts", []) if part["domain"] and "models" in part]
    samples = {part["domain"]: unpacked(part["samples"]) for part in parts}
    for name, column in list(next(iter(samples.values())).items())[:VARIABLES] if parts[1:] else ():
        known = {domain: table[name].dropna("sample") for domain, table in samples.items()}
        by_domain = {d: (v.values, _weights(v).values) for d, v in known.items() if v.size}
        yield FigureRequest(partial(boxes_by_name, by_domain, with_units(name, units_of(column))))
    if "contacts" in study:
        profile = unpacked(study["contacts"])
        for contact, name in itertools.product(profile.contact.values, profile[VARIABLE].values):
            yield FigureRequest(partial(plot.contact, profile, contact=contact, variable=name))


def summaries(parts: list[Document]) -> Iterator[tuple[Document, str, xr.Dataset]]:
    """Each part that was validated, with each variable's name and scores."""
    for part in parts:
        if "validation" not in part:
            continue
        first = next(iter(part["samples"]["data_vars"]))
        for one in each_variable(unpacked(part["validation"])):
            yield part, str(one[VARIABLE].item()) if VARIABLE in one.coords else first, one


def validation(parts: list[Document]) -> Iterator[FigureRequest]:
    for part, _, summary in summaries(parts):
        for draw in (plot.accuracy, plot.true_vs_estimate):
            yield FigureRequest(partial(draw, summary), label_of(part), (3.0, 3.0))


def _swath(
    estimate: xr.DataArray, values: xr.DataArray, axis: str, nearest: xr.DataArray | None, ax: Axes
) -> Axes:
    plot.swath(estimate, values, axis, weights=_weights(values), ax=ax)
    return ax if nearest is None else add_nearest(ax, nearest)


def swaths(result: xr.Dataset, study: Document) -> Iterator[FigureRequest]:
    """By domain: along every axis for the first variable, and along one for each other."""
    parts = study.get("parts", [])
    if not parts or "local_mean" not in result or TIME in result.dims:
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


def through_time(result: xr.Dataset) -> Iterator[FigureRequest]:
    """The mean over the grid, and a cell near its middle with its interval."""
    if "local_mean" not in result or not is_series(result) or result.sizes.get(TIME, 0) < 2:
        return
    if not axis_names(result):
        return
    means = mean_of_each_time(result).to_dataset()
    yield FigureRequest(partial(plot.series, means), "the mean of all the cells", _SERIES)
    some = thinned_grid(result, _SERIES_CELLS)
    known = some.local_mean.isel({TIME: -1}).notnull()
    if len(cells := np.argwhere(known.values)):
        middle = cells[((cells - cells.mean(axis=0)) ** 2).sum(axis=1).argmin()]
        yield FigureRequest(
            partial(plot.series, some.isel(dict(zip(known.dims, middle)))), "", _SERIES
        )


def each_effect(study: Document) -> Iterator[tuple[Any, xr.DataArray, xr.DataArray]]:
    """Its record, the typical values and the samples; for each covariate and variable."""
    samples = {part["domain"]: unpacked(part["samples"]) for part in study.get("parts", [])}
    for record in study.get("effects", []):
        typical = unpacked(record["data"]).typical
        for name, values in list(samples[record["domain"]].items())[:VARIABLES]:
            yield record, typical.sel({VARIABLE: name}), values


def effects(study: Document) -> Iterator[FigureRequest]:
    for record, typical, values in each_effect(study):
        draw = partial(findings.effect, typical, values, record["covariate"])
        yield FigureRequest(draw, label_of(record))


def simulation(records: list[Document]) -> Iterator[FigureRequest]:
    for record in records:
        statistics, name = unpacked(record["data"]), record["variable"]
        draw_histogram = partial(findings.simulated_histogram, statistics, name)
        yield FigureRequest(draw_histogram, label_of(record))
        for index in range(statistics.sizes.get("axis", 0)):
            draw = partial(findings.simulated_variogram, statistics.isel(axis=index))
            yield FigureRequest(draw, label_of(record, name))
