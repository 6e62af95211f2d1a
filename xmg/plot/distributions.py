"""Figures of distributions: of the samples, of one cell, and of tonnage."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xmg.core.errors import InputError
from xmg.core.values import pick
from xmg.plot import style
from xmg.post.postmg import postmg
from xmg.transforms.normal_score import NormalScore


def histogram(values: xr.DataArray, weights: Any = None, *, ax: Any = None) -> Any:
    """The samples' histogram, and the declustered one. The last class holds the top 1% too."""
    ax, known, legend = style.axes(ax), values.notnull().values, {}
    data = values.values[known]
    edges = np.histogram_bin_edges(np.minimum(data, np.quantile(data, 0.99)), 25)
    kinds = {"as sampled": (np.ones(len(data)), {"fill": True, "color": "#c4c4c4"})}
    if weights is not None:
        kinds["declustered"] = (np.asarray(weights)[known], {"color": style.BLUE, "linewidth": 1.8})
    for name, (own, look) in kinds.items():
        shares = np.histogram(np.minimum(data, edges[-1]), edges, weights=own / own.sum())[0]
        legend[f"{name}, mean {np.average(data, weights=own):.4g}"] = ax.stairs(
            shares, edges, **look
        )
    ax.margins(y=0.25)  # room for the legend
    return style.finish(ax, style.caption(values), "share of the samples", "Histogram", legend)


def transform(table: NormalScore, *, ax: Any = None) -> Any:
    """The value against its normal score, with the tails."""
    ax, scores = (
        style.axes(ax),
        np.union1d(np.linspace(table.y[0] - 0.7, table.y[-1] + 0.7, 200), table.y),
    )
    ax.plot(scores, table.inverse(scores), color=style.BLUE)
    return style.finish(
        ax,
        "normal score",
        style.with_units(table.name or "value", table.units),
        "Normal-score transform",
    )


def distribution(kriged: xr.Dataset, table: NormalScore, *, ax: Any = None, **cell: Any) -> Any:
    """One cell's cumulative distribution beside the global one. Select it: ``x=..., y=...``."""
    one = style.select(kriged, cell).compute()
    if pick(one, "kriging_mean").size != 1:
        raise InputError(f"Select one cell, along {', '.join(map(str, one.kriging_mean.dims))}.")
    levels = np.linspace(0.005, 0.995, 199)
    local, ax = postmg(one.squeeze(), table, quantiles=levels), style.axes(ax)
    mean, median = local.local_mean.item(), local.local_quantile[99].item()
    legend = {
        "global": ax.plot(table.inverse(ndtri(levels)), levels, color=style.GREY)[0],
        "this cell": ax.plot(local.local_quantile, levels, color=style.BLUE, linewidth=2)[0],
        f"mean {mean:.4g}": ax.axvline(mean, color=style.RED),
        f"median {median:.4g}": ax.axvline(median, color=style.RED, linestyle=":"),
    }
    low, high = local.local_quantile.values[[0, -1]]
    if high > low:  # the global curve may be many times as wide
        ax.set_xlim(low - 0.2 * (high - low), max(high, mean) + 0.5 * (high - low))
    name, title = (
        style.with_units(table.name or "value", table.units),
        style.selected(one.kriging_mean),
    )
    return style.finish(ax, name, "cumulative probability", f"Local distribution: {title}", legend)


def grade_tonnage(curve: xr.Dataset, *, ax: Any = None, **selection: Any) -> Any:
    """Tonnage and, on a second axis, grade; with P10 to P90 as bands where there are any."""
    curve = style.first_of_others(style.select(curve, selection), ("cutoff", "quantile")).compute()
    curve, ax, legend = (
        curve.sortby("cutoff").dropna("cutoff", subset=["tonnage"]),
        style.axes(ax),
        {},
    )
    twin, units = ax.twinx(), curve.grade.attrs.get("units")
    for name, own, colour, marker in (
        ("tonnage", ax, style.BLUE, "o"),
        ("grade", twin, style.RED, "s"),
    ):
        legend[name] = own.plot(
            curve.cutoff, curve[name], color=colour, marker=marker, markersize=4
        )[0]
        if (band := curve.get(f"{name}_quantile")) is not None:
            low, high = band.isel(quantile=0), band.isel(quantile=-1)
            own.fill_between(curve.cutoff, low, high, color=colour, alpha=0.2, linewidth=0)
    twin.set_ylabel(style.literal(style.with_units("mean grade above the cutoff", units)))
    title = ", ".join(
        filter(
            None, [f"{curve.attrs['support'].capitalize()} support", style.selected(curve.tonnage)]
        )
    )
    ax.set_ylim(bottom=0)
    style.finish(ax, style.with_units("cutoff", units), "tonnage above the cutoff", title)
    ax.ticklabel_format(axis="y", scilimits=(-3, 5), useMathText=True)
    twin.legend(legend.values(), legend, loc="upper center", fontsize="small", frameon=False)
    return ax
