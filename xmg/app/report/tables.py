"""The report's tables, as text; and its curves of what lies above each cutoff."""

import itertools
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from xmg import plot
from xmg.app.report.figures import each_effect, summaries
from xmg.app.report.pictures import FigureRequest, label_of
from xmg.core.headers import with_units
from xmg.core.labels import ALL
from xmg.core.metadata import DOMAIN, VARIABLE
from xmg.core.plain_data import Document, unpacked
from xmg.core.quantities import units_of
from xmg.core.round_numbers import amount_text
from xmg.plot.findings import extent_above

_PERCENTAGES = ("metal_lost", "prob_", "missing", "estimated", "in 80%", "logged", "share of")


class Table(NamedTuple):
    heads: list[str]
    rows: list[list[str]]


def amount(value: xr.DataArray | float) -> str:
    number = float(f"{float(value):.4g}")
    return "" if np.isnan(number) else f"{number:,.0f}" if abs(number) >= 1000 else f"{number:g}"


def _cell(column: str, value: float | str | None) -> str:
    if isinstance(value, float):
        return f"{value:.1%}" if column.startswith(_PERCENTAGES) else amount(value)
    return f"{value:,}" if isinstance(value, int) else value or ""


def recorded(table: Document) -> Table:
    """Without the rows for all the domains, if those only repeat the one's."""
    columns, rows = table["columns"], table["rows"]
    if DOMAIN in columns:
        at = columns.index(DOMAIN)
        if len({row[at] for row in rows} - {ALL}) == 1:
            rows = [row for row in rows if row[at] != ALL]
    heads = [column.replace("_", " ") for column in columns]
    return Table(heads, [list(map(_cell, columns, row)) for row in rows])


def validation(parts: list[Document]) -> Table:
    rows = []
    for part, name, one in summaries(parts):
        coverages = [f"{one.coverage.sel(interval=p).item():.0%}" for p in (0.5, 0.8, 0.9)]
        errors = [f"{one[key].item():.3g}" for key in ("bias", "rmse", "crps")]
        label = label_of(part, with_units(name, units_of(one.rmse)))
        rows.append([label, f"{one.n_validated.item():,}", *errors, *coverages])
    headings = ["Variable", "Samples", "Bias", "RMSE", "CRPS", "In 50%", "In 80%", "In 90%"]
    return Table(headings, rows)


def effects(study: Document) -> Table:
    """From the least of a number to the most; from the lowest category to the highest."""
    rows = []
    for record, typical, values in each_effect(study):
        categorical = typical.level.dtype == object
        ends = (typical.dropna("level").sortby(typical) if categorical else typical)[[0, -1]]
        levels = " to ".join(map(str if categorical else amount, ends.level.values))
        change = " to ".join(map(amount, ends.values))
        rows.append(
            [
                label_of(record, with_units(values.name, units_of(values))),
                record["covariate"],
                levels,
                change,
            ]
        )
    return Table(["Variable", "Covariate", "As it goes from", "The typical value goes from"], rows)


def proportions(study: Document) -> Table:
    rows = study.get("proportions", [])
    cells = [[name, f"{sampled:.1%}", f"{drawn:.1%}"] for name, sampled, drawn in rows]
    return Table(["Category", "Weighted samples", "Realizations"], cells)


@dataclass(frozen=True)
class Curves:
    each: list[tuple[str, xr.Dataset]]  # with its label
    tonnes: bool
    name: str  # "area" or "volume"
    unit: str | None
    total: float | None
    variable: str

    @classmethod
    def of(cls, study: Document, solid: bool) -> "Curves":
        measure = study.get("measure") or _from_the_recipe(study, solid)
        unit, total, scale = measure["unit"], measure["total"], 1.0
        if not measure["tonnes"] and unit == "m2" and total >= 1e7:
            unit, total, scale = "km2", total / 1e6, 1e-6
        curves = [_scaled(unpacked(data), scale) for data in study.get("tonnages", [])]
        labelled = [pair for curve in curves for pair in _one_by_one(curve)]
        unit = unit and unit.replace("2", "²").replace("3", "³")
        names = [name for part in study.get("parts", []) for name in part["samples"]["data_vars"]]
        return cls(
            labelled, measure["tonnes"], measure["name"], unit, total, next(iter(names), "value")
        )

    @property
    def of_points(self) -> bool:
        return any(curve.attrs["support"] == "point" for _, curve in self.each)

    def figures(self) -> Iterator[FigureRequest]:
        extent = with_units(f"{self.name} above", self.unit)
        for _, curve in self.each:
            name = str(curve[VARIABLE].item()) if VARIABLE in curve.coords else self.variable
            if self.tonnes:
                yield FigureRequest(
                    partial(plot.grade_tonnage, curve), "simulated" * _simulated(curve), (3.0, 2.5)
                )
            elif curve.attrs.get("cutoff_on", name) == name:  # a by-product's is the same
                draw = partial(extent_above, curve, extent, name)
                yield FigureRequest(draw, "simulated" * _simulated(curve))

    def table(self) -> Table:
        size = "Tonnage" if self.tonnes else with_units(self.name.capitalize(), self.unit)
        if self.tonnes:
            heads = ["Curve", "Cutoff", size, "Grade", "Tonnage x grade"]
        else:
            heads = ["Curve", "Threshold", size, "Mean above", f"Share of the {self.name}"]
        rows = [
            self._row(label, curve.isel(cutoff=index))
            for label, curve in self.each
            for index in range(curve.sizes["cutoff"])
        ]
        banded = any(_simulated(curve) for _, curve in self.each)
        return Table([*heads, *[f"{size}, P10 to P90"] * banded], rows)

    def _row(self, label: str, row: xr.Dataset) -> list[str]:
        level = amount_text(row.cutoff.item(), units_of(row.cutoff), 6)
        cutoff = f"{row.attrs.get('cutoff_on', '')} {level}".strip()
        proportion = f"{float(row.tonnage) / self.total:.1%}" if self.total else ""
        last = amount(row.metal) if self.tonnes else proportion
        grade = f"{amount(row.grade)} {units_of(row.grade) or ''}" if row.tonnage > 0 else ""
        cells = [amount(row.tonnage), grade.strip(), last]
        if _simulated(row):
            cells.append(f"{amount(row.tonnage_quantile[0])} to {amount(row.tonnage_quantile[-1])}")
        return [label, cutoff, *cells]


def _from_the_recipe(study: Document, solid: bool) -> Document:
    """For a record of format 1."""
    tonnes = "density" in tomllib.loads(study.get("recipe", "")).get("post", {})
    return {"tonnes": tonnes, "name": "volume" if solid else "area", "unit": None, "total": None}


def _simulated(curve: xr.Dataset) -> bool:
    return "tonnage_quantile" in curve


def _scaled(curve: xr.Dataset, scale: float) -> xr.Dataset:
    return curve.assign({n: array * scale for n, array in curve.items() if "tonnage" in str(n)})


def _one_by_one(curve: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    dims = [dim for dim in (DOMAIN, VARIABLE) if dim in curve.dims]
    support = f"{'simulated, ' * _simulated(curve)}{curve.attrs['support']} support"
    for labels in itertools.product(*(curve[dim].values for dim in dims)):
        one = curve.sel(dict(zip(dims, labels))).dropna("cutoff", subset=["tonnage"])
        if one.sizes["cutoff"]:
            yield ", ".join([*map(str, labels), support]), one
