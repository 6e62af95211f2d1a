"""What lies above each cutoff: the report's curves, and a table of those that no other has."""

import itertools
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from xmg.app.report.pictures import FigureRequest
from xmg.core.errors import silenced
from xmg.core.headers import with_units
from xmg.core.labels import ALL
from xmg.core.metadata import CLASS, DOMAIN, VARIABLE
from xmg.core.plain_data import Document, unpacked
from xmg.core.quantities import units_of
from xmg.core.round_numbers import larger_unit
from xmg.plot.distributions import tonnage_and_grade
from xmg.plot.findings import extent_above
from xmg.resources.fine_curves import curve_of_row
from xmg.resources.reporting_units import MetalUnit, metal_unit_for
from xmg.resources.resource_table import quantile_heading

_MOST_DOMAINS = 8  # that get a figure of their own


@dataclass(frozen=True)
class Tonnages:
    asked: list[xr.Dataset]  # at the run's cutoffs, each of one domain and variable; blocks first
    fine: Sequence[xr.Dataset]
    tonnes: bool
    name: str  # "area" or "volume"
    unit: str | None
    total: float | None
    variable: str  # the first
    metals: dict[str, MetalUnit]

    @classmethod
    def of(cls, study: Document, solid: bool, fine: Sequence[xr.Dataset]) -> "Tonnages":
        measure = study.get("measure") or _from_the_recipe(study, solid)
        curves = [one for data in study.get("tonnages", []) for one in _one_by_one(unpacked(data))]
        curves.sort(key=lambda curve: curve.support != "block")
        names = [name for part in study.get("parts", []) for name in part["samples"]["data_vars"]]
        metals = {name: MetalUnit(*unit) for name, unit in study.get("metals", {}).items()}
        tonnes, name, unit, total = (measure[key] for key in ("tonnes", "name", "unit", "total"))
        return cls(curves, fine, tonnes, name, unit, total, next(iter(names), "value"), metals)

    @property
    def of_simulated_blocks(self) -> bool:
        return any(_is_simulated(curve) and curve.support == "block" for curve in self.asked)

    def figures(self) -> Iterator[FigureRequest]:
        """Of the fine curves; and of those at the run's cutoffs, for their bands or for want."""
        fine_names = set()
        for curve in self.fine:
            if curve.cutoff_on not in fine_names:  # any second one is of points
                yield from map(self._figure, _by_domain(curve))
            fine_names.add(curve.cutoff_on)
        for curve in self.asked:
            name = self._variable_of(curve)
            if (_is_simulated(curve) or not self.fine) and curve.attrs.get(
                "cutoff_on", name
            ) == name:
                yield self._figure(curve)

    def _variable_of(self, curve: xr.Dataset) -> str:
        return str(curve[VARIABLE].item()) if VARIABLE in curve.coords else self.variable

    def _figure(self, curve: xr.Dataset) -> FigureRequest:
        divisor, unit = larger_unit("t" if self.tonnes else self.unit, float(curve.tonnage.max()))
        curve = curve.assign({n: v / divisor for n, v in curve.items() if "tonnage" in str(n)})
        of = "simulated" if _is_simulated(curve) or curve.attrs.get("simulated") else ""
        if self.tonnes:
            label = with_units("tonnage above the cutoff", unit)
            return FigureRequest(partial(tonnage_and_grade, curve, label), of, (3.0, 2.5))
        label = with_units(f"{self.name} above", unit)
        return FigureRequest(partial(extent_above, curve, label, self._variable_of(curve)), of)

    def table(self, has_resources: bool) -> pd.DataFrame:
        """As a resource table. If there is one, it has the kriged rows already."""
        curves = [curve for curve in self.asked if _is_simulated(curve) or not has_resources]
        rows: dict[tuple, dict[str, object]] = {}
        for curve in curves:
            name = self._variable_of(curve)
            source = "simulated" if _is_simulated(curve) else "kriged"
            for index in range(curve.sizes["cutoff"]):
                row = curve.isel(cutoff=index)
                labels = {
                    "support": f"{source} {curve.support}s",
                    DOMAIN: row[DOMAIN].item() if DOMAIN in row.coords else ALL,
                    "cutoff_on": curve.attrs.get("cutoff_on", name),
                    "cutoff": row["cutoff"].item(),
                }
                rows.setdefault(tuple(labels.values()), labels).update(self._figures(row, name))
        return pd.DataFrame(rows.values())

    def _figures(self, row: xr.Dataset, name: str) -> dict[str, float]:
        units = units_of(row.grade)
        grade = with_units(name, units)
        size = "tonnes" if self.tonnes else f"{self.name} ({self.unit})" if self.unit else self.name
        columns = [
            (size, "tonnage", 1.0),
            (grade if self.tonnes else f"mean {grade}", "grade", 1.0),
        ]
        if self.tonnes:
            with silenced():
                metal = self.metals.get(name) or metal_unit_for(units, None)
            columns.append((f"{name} metal ({metal.unit})", "metal", metal.factor))
        figures = {}
        for heading, key, factor in columns:
            figures[heading] = factor * row[key].item()
            for level in row["quantile"].values[[0, -1]] if _is_simulated(row) else ():
                end = row[f"{key}_quantile"].sel(quantile=level).item()
                figures[quantile_heading(heading, level)] = factor * end
        if not self.tonnes and self.total:
            figures[f"share of the {self.name}"] = row.tonnage.item() / self.total
        return figures


def _from_the_recipe(study: Document, solid: bool) -> Document:
    """For a record of format 1."""
    tonnes = "density" in tomllib.loads(study.get("recipe", "")).get("post", {})
    return {"tonnes": tonnes, "name": "volume" if solid else "area", "unit": None, "total": None}


def _is_simulated(curve: xr.Dataset) -> bool:
    return "tonnage_quantile" in curve


def _one_by_one(curve: xr.Dataset) -> Iterator[xr.Dataset]:
    dims = [dim for dim in (DOMAIN, VARIABLE) if dim in curve.dims]
    for labels in itertools.product(*(curve[dim].values for dim in dims)):
        one = curve.sel(dict(zip(dims, labels))).dropna("cutoff", subset=["tonnage"])
        if one.sizes["cutoff"]:
            yield one


def _by_domain(curve: xr.Dataset) -> list[xr.Dataset]:
    """The total first. With groups of classes there is none, and each is of the first group."""
    domains, classes = curve[DOMAIN].values, curve[CLASS].values
    leading = curve.attrs.get("leading_class", ALL)
    rows = np.flatnonzero(classes == leading)
    rows = rows[np.argsort(domains[rows] != ALL, kind="stable")]
    return [curve_of_row(curve, row) for row in rows[: 1 + _MOST_DOMAINS if len(rows) > 2 else 1]]
