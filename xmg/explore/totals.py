"""Fine curves as a page holds them, with the headings and the rows of their tables."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xmg.core.labels import ALL
from xmg.core.metadata import CLASS, DOMAIN, VARIABLE
from xmg.core.plain_data import Document
from xmg.core.round_numbers import decimals_for
from xmg.explore.variables import encoded
from xmg.resources.reporting_units import in_larger_unit

_MOST_NUMBERS = 1_000_000  # of all the curves
_DOUBLE_NUMBERS = 250_000  # more than these have single precision


def totals_data(curves: Sequence[xr.Dataset]) -> list[Document]:
    """Of the first curves from `filled_in`, as many as a page has room for."""
    running_count = np.cumsum([2 * curve.tonnage.size for curve in curves])
    dtype = "f4" if (running_count > _DOUBLE_NUMBERS).any() else "f8"
    kept = curves[: (running_count <= _MOST_NUMBERS).sum()]
    return [_curve_data(curve, dtype) for curve in kept]


def _curve_data(curve: xr.Dataset, dtype: str) -> Document:
    whole = curve.sum("group")
    columns = []
    for variable in (whole.isel({VARIABLE: k}) for k in range(curve.sizes[VARIABLE])):
        heading = variable.heading.item()
        column = {"grade": {"heading": heading, "shown": f"mean {heading}"}}
        if "metal_heading" in variable.coords:
            column["grade"]["shown"] = heading
            factor = variable.metal_factor.item()
            metal = _column(variable.metal_heading.item(), factor * variable.whole_metal.item())
            column["metal"] = {**metal, "factor": factor}
        columns.append(column)
    labels, rows = _rows(curve)
    return {
        **{
            key: curve.attrs[key] for key in ("cutoff_on", "cutoff_text", "cutoff_units", "support")
        },
        **{key: encoded(curve[key].values, "f8") for key in ("whole_tonnage", "whole_metal")},
        **{key: encoded(curve[key].values, dtype) for key in ("tonnage", "metal")},
        "cutoffs": encoded(curve["cutoff"].values, "f8"),
        "tonnage_column": _column(curve.tonnage_heading, whole.whole_tonnage.values[0]),
        "columns": columns,
        "labels": labels,
        "rows": rows,
        "note": _note(curve),
    }


def _column(heading: str, largest: float) -> Document:
    divisor, shown = in_larger_unit(heading, abs(largest))
    decimals = decimals_for(largest / divisor)
    return {"heading": heading, "shown": shown, "divisor": divisor, "decimals": decimals}


def _rows(curve: xr.Dataset) -> tuple[list[str], list[Document]]:
    """The totals first. A kind of label that tells no rows apart is left out."""
    kinds = [kind for kind in (DOMAIN, CLASS) if len(set(curve[kind].values) - {ALL}) > 1]
    if CLASS not in kinds and set(curve[CLASS].values) - {ALL}:
        kinds.append(CLASS)
    rows: dict[tuple[str, ...], list[int]] = {}
    for row in np.argsort(curve[DOMAIN].values != ALL, kind="stable"):
        labels = tuple(curve[kind].values[row] for kind in kinds)
        rows.setdefault(labels, np.flatnonzero(curve.members.values[row]).tolist())
    headings = [{CLASS: "class"}.get(kind, kind) for kind in kinds]
    return headings, [{"labels": labels, "groups": groups} for labels, groups in rows.items()]


def _note(curve: xr.Dataset) -> str:
    whole = "These are expected values on the whole grid."
    if curve.attrs.get("simulated"):
        return f"{whole} They are of simulated blocks, each taken by its true value."
    if curve.support == "block":
        return f"{whole} They are of blocks, each taken by its true value."
    if "metal_heading" in curve.coords:
        return f"{whole} They are of points, which mining cannot select: blocks would differ."
    return f"{whole} Each cell counts by its chance of passing it."
