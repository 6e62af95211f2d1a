"""The report's tables, as text."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmg.app.report.figures import each_effect, summaries
from xmg.app.report.pictures import label_of
from xmg.core.labels import ALL
from xmg.core.names import DOMAIN


class Table(NamedTuple):
    heads: list[str]
    rows: list[list[str]]


def amount(value: xr.DataArray | float) -> str:
    number = float(f"{float(value):.4g}")
    return "" if np.isnan(number) else f"{number:,.0f}" if abs(number) >= 1000 else f"{number:g}"


def _cell(column: str, value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.1%}" if column == "metal_lost" else amount(value)
    return f"{value:,}" if isinstance(value, int) else value or ""


def recorded(table: Mapping[str, Any]) -> Table:
    """Without the rows for all the domains, if those only repeat the one's."""
    columns, rows = table["columns"], table["rows"]
    if DOMAIN in columns:
        at = columns.index(DOMAIN)
        if len({row[at] for row in rows} - {ALL}) == 1:
            rows = [row for row in rows if row[at] != ALL]
    heads = [column.replace("_", " ") for column in columns]
    return Table(heads, [list(map(_cell, columns, row)) for row in rows])


def validation(parts: list[Any]) -> Table:
    rows = []
    for part, name, one in summaries(parts):
        coverages = [f"{one.coverage.sel(interval=p).item():.0%}" for p in (0.5, 0.8, 0.9)]
        errors = [f"{one[key].item():.3g}" for key in ("bias", "rmse", "crps")]
        rows.append([label_of(part, name), f"{one.n_validated.item():,}", *errors, *coverages])
    return Table(
        ["Variable", "Samples", "Bias", "RMSE", "CRPS", "In 50%", "In 80%", "In 90%"], rows
    )


def effects(study: Mapping[str, Any]) -> Table:
    """From the least of a number to the most; from the lowest category to the highest."""
    rows = []
    for record, typical, values in each_effect(study):
        categorical = typical.level.dtype == object
        ends = (typical.dropna("level").sortby(typical) if categorical else typical)[[0, -1]]
        levels = " to ".join(map(str if categorical else amount, ends.level.values))
        change = " to ".join(map(amount, ends.values))
        rows.append([label_of(record, str(values.name)), record["covariate"], levels, change])
    return Table(["Variable", "Covariate", "As it goes from", "The typical value goes from"], rows)


def proportions(study: Mapping[str, Any]) -> Table:
    rows = study.get("proportions", [])
    cells = [[name, f"{sampled:.1%}", f"{drawn:.1%}"] for name, sampled, drawn in rows]
    return Table(["Category", "Weighted samples", "Realizations"], cells)
