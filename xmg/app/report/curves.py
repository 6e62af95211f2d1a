"""What lies above each cutoff: tonnes where there is a density, and else an area or a volume."""

import itertools
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from xmg import plot
from xmg.app.report.pictures import FigureRequest
from xmg.app.report.tables import Table, amount
from xmg.core.names import DOMAIN, VARIABLE
from xmg.core.plain_data import unpacked
from xmg.plot.findings import extent_above
from xmg.plot.style import with_units


@dataclass(frozen=True)
class Curves:
    each: list[tuple[str, xr.Dataset]]  # with its label
    tonnes: bool
    name: str  # "area" or "volume"
    unit: str | None
    total: float | None
    variable: str

    @classmethod
    def of(cls, study: Mapping[str, Any], solid: bool) -> "Curves":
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
        cutoff = f"{row.attrs.get('cutoff_on', '')} {row.cutoff.item():g}".strip()
        proportion = f"{float(row.tonnage) / self.total:.1%}" if self.total else ""
        cells = [
            amount(row.tonnage),
            amount(row.grade),
            amount(row.metal) if self.tonnes else proportion,
        ]
        if _simulated(row):
            cells.append(f"{amount(row.tonnage_quantile[0])} to {amount(row.tonnage_quantile[-1])}")
        return [label, cutoff, *cells]


def _from_the_recipe(study: Mapping[str, Any], solid: bool) -> dict[str, Any]:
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
