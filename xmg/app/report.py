"""One self-contained HTML page on a result."""

import base64
import io
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from importlib import resources
from typing import Any

import jinja2
import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xmg import plot
from xmg.core.names import VARIABLE
from xmg.core.plain_data import unpacked
from xmg.core.version import VERSION
from xmg.plot.fonts import fit_fonts
from xmg.plot.maps import panels
from xmg.plot.style import literal
from xmg.space.axes import as_xy, axis_names
from xmg.transforms.contract import table_of
from xmg.variography.algebra import (
    direct_model,
)
from xmg.variography.model import Model

_VARIABLES = 8  # the most that get figures


def _figure(
    draw: Callable[..., Any], *arguments: Any, prefix: str | None = None, **options: Any
) -> dict[str, str]:
    with matplotlib.rc_context(
        {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False}
    ):
        figure = Figure((4.6, 3.5), dpi=130)
        ax = draw(*arguments, ax=figure.add_axes((0.16, 0.14, 0.67, 0.74)), **options)
        title = ax.title.get_label() or ax.get_title()
        if prefix:
            title = f"{title}: {literal(prefix)}"
            ax.set_title(title, fontsize="medium")
        fit_fonts(figure)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", metadata={"Software": None})
    return {
        "png": base64.b64encode(buffer.getvalue()).decode(),
        "alt": " ".join(title.replace(r"\$", "$").split()),
    }


def _prefix(part: Mapping[str, Any], name: str | None = None) -> str:
    return ", ".join(filter(None, [part["domain"] and f"domain {part['domain']}", name]))


def _weights(values: xr.DataArray) -> xr.DataArray:
    return values.coords.get(f"xmg_weight_{values.name}", values.xmg_weight)


def _data(parts: list[Any], transform: Any) -> Iterator[dict[str, str]]:
    for part in parts:
        samples = unpacked(part["samples"])
        for values in list(samples.values())[:_VARIABLES]:
            categorical = "xmg_weight" not in samples.coords
            yield _figure(
                plot.sample_map,
                values.astype(str).str.replace(r"\.0$", "") if categorical else values,
                prefix=_prefix(part),
            )
            if not categorical:
                yield _figure(plot.histogram, values, _weights(values), prefix=_prefix(part))
        own = transform.get(part["domain"]) if isinstance(transform, Mapping) else transform
        if (table := table_of(own)) is not None:
            yield _figure(plot.transform, table, prefix=_prefix(part))


def _variograms(parts: list[Any]) -> Iterator[dict[str, str]]:
    for part in parts:
        for index, (name, data) in enumerate(list(part.get("variograms", {}).items())[:_VARIABLES]):
            gamma = unpacked(data)
            model = direct_model(Model.from_dict(part["models"][name]), name, index)
            for group in _direction_groups(gamma):
                yield _figure(
                    plot.variogram, gamma.isel(direction=group), model, prefix=_prefix(part, name)
                )


def _direction_groups(gamma: xr.Dataset) -> list[np.ndarray]:
    """At most three directions a figure, and the steep ones on their own scale."""
    steep = ~(np.abs(gamma.dip.values) < 45) & (gamma.direction.values != "omni")
    level = np.flatnonzero(~steep)
    count = math.ceil(len(level) / 3)
    groups = [*(level[first::count] for first in range(count)), np.flatnonzero(steep)]
    return [group for group in groups if group.size]


def _each_variable(data: xr.Dataset) -> list[xr.Dataset]:
    count = min(data.sizes.get(VARIABLE, 0), _VARIABLES)
    return [data.isel({VARIABLE: index}) for index in range(count)] or [data]


def _maps(result: xr.Dataset) -> Iterator[dict[str, str]]:
    """All the panels of the first variable, and two of each other one."""
    if not axis_names(result):
        return
    for number, one in enumerate(_each_variable(result)):
        for name, selection in panels(one)[: 2 if number else None]:
            yield _figure(plot.grid_map, one, name, **selection)


def _validation(parts: list[Any]) -> tuple[list[list[str]], list[dict[str, str]]]:
    rows = []
    figures = []
    for part in parts:
        if "validation" not in part:
            continue
        for one in _each_variable(unpacked(part["validation"])):
            name = (
                str(one[VARIABLE].item())
                if VARIABLE in one.coords
                else next(iter(part["samples"]["data_vars"]))
            )
            shares = [f"{one.coverage.sel(interval=p).item():.0%}" for p in (0.5, 0.8, 0.9)]
            errors = [f"{one[key].item():.3g}" for key in ("bias", "rmse", "crps")]
            rows.append([_prefix(part, name), f"{one.n_validated.item():,}", *errors, *shares])
            figures += [
                _figure(draw, one, prefix=_prefix(part))
                for draw in (plot.accuracy, plot.true_vs_estimate)
            ]
    return rows, figures


def _against_samples(result: xr.Dataset, parts: list[Any]) -> Iterator[dict[str, str]]:
    if not parts or "local_mean" not in result:
        return
    samples = xr.concat([unpacked(part["samples"]) for part in parts], "sample")
    names = list(map(str, samples))[:_VARIABLES]
    axes = [dim for dim in "xyz" if result.sizes.get(dim, 0) > 1]
    for name in names:
        estimate = result.local_mean.sel({VARIABLE: name} if VARIABLE in result.dims else {})
        for axis in axes if name == names[0] else axes[:1]:
            yield _figure(
                plot.swath, estimate, samples[name], axis, weights=_weights(samples[name])
            )
    for pair in itertools.islice(itertools.combinations(names, 2), 3):
        yield _figure(plot.crossplot, samples, result.local_mean, *pair)


def _tonnages(curves: list[Any]) -> tuple[list[list[str]], list[dict[str, str]]]:
    rows = []
    figures = []
    for curve in map(unpacked, curves):
        dims = [dim for dim in ("domain", VARIABLE) if dim in curve.dims]
        for labels in itertools.product(*(curve[dim].values for dim in dims)):
            one = curve.sel(dict(zip(dims, labels))).dropna("cutoff", subset=["tonnage"])
            if not one.sizes["cutoff"]:
                continue
            figures.append(_figure(plot.grade_tonnage, one))
            for row in (one.isel(cutoff=index) for index in range(one.sizes["cutoff"])):
                band = row.get("tonnage_quantile")
                limits = [] if band is None else [f"{_amount(band[0])} to {_amount(band[-1])}"]
                support = f"{'' if band is None else 'simulated, '}{curve.attrs['support']} support"
                name = ", ".join([*map(str, labels), support])
                amounts = map(_amount, (row.tonnage, row.grade, row.metal))
                cutoff = f"{curve.attrs.get('cutoff_on', '')} {row.cutoff.item():g}".strip()
                rows.append([name, cutoff, *amounts, *limits])
    return rows, figures


def _tables(tables: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {
        name: {
            "heads": [column.replace("_", " ") for column in table["columns"]],
            "rows": [list(map(_cell, row)) for row in table["rows"]],
        }
        for name, table in tables.items()
    }


def _cell(value: Any) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return _amount(value) if isinstance(value, float) else value or ""


def _capping(records: list[Any]) -> Iterator[dict[str, str]]:
    for record in records[:_VARIABLES]:
        (values,) = unpacked(record["samples"]).values()
        if (values > 0).any():
            options = {"cap": record["cap"], "prefix": _prefix(record)}
            yield _figure(plot.log_probability, values, values.xmg_weight, **options)


def _amount(value: xr.DataArray | float) -> str:
    number = float(f"{float(value):.4g}")
    return "" if np.isnan(number) else f"{number:,.0f}" if abs(number) >= 1000 else f"{number:g}"


def report_page(result: xr.Dataset, transform: Any, study: Mapping[str, Any]) -> str:
    """`study` is the store's record; without one the page has the maps alone."""
    parts = study.get("parts", [])
    result = as_xy(result)
    page = resources.files("xmg.app").joinpath("report.html.j2").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(page)
        .render(
            study=study,
            version=VERSION,
            sizes=" x ".join(f"{result.sizes[dim]:,}" for dim in "xyz" if dim in result.dims),
            data=list(_data(parts, transform)),
            variograms=list(_variograms(parts)),
            validation=_validation(parts),
            maps=list(_maps(result)),
            swaths=list(_against_samples(result, parts)),
            tables=_tables(study.get("tables", {})),
            capping=list(_capping(study.get("uncapped", []))),
            tonnages=_tonnages(study.get("tonnages", [])),
        )
    )
