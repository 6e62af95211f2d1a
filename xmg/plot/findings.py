"""Figures of what `xmg.diagnostics` finds for a report: extents, effects and reproduction."""

import xarray as xr
from matplotlib.axes import Axes

from xmg.core.headers import with_units
from xmg.core.quantities import units_of
from xmg.plot import style
from xmg.plot.distributions import along_cutoffs

_FAINT = {"color": style.BLUE, "alpha": 0.4, "linewidth": 0.8}


def extent_above(curve: xr.Dataset, extent: str, name: str, ax: Axes) -> Axes:
    """A grade-tonnage curve without a density, whose tonnage is an area or a volume."""
    curve = curve.sortby("cutoff")
    line, band = along_cutoffs(ax, curve, "tonnage", style.BLUE, "o")
    legend = {"expected": line, "P10 to P90": band} if band else None
    ax.set_ylim(bottom=0)
    primary = curve.attrs.get("cutoff_on")
    threshold = f"threshold of {primary or name}"
    threshold = with_units(threshold, units_of(curve["cutoff"] if primary else curve.grade))
    title = style.titled("Above each threshold", curve.tonnage)
    return style.finish(ax, threshold, extent, title, legend)


def effect(typical: xr.DataArray, values: xr.DataArray, covariate: str, ax: Axes) -> Axes:
    """One variable's typical value at each `level` of a covariate, over the samples."""
    levels, legend = typical.level.values, {}
    categorical = levels.dtype == object
    if categorical:
        ax.bar(range(len(levels)), typical, color=style.BLUE)
        ax.set_xticks(range(len(levels)), list(map(style.literal, levels)))
        ax.tick_params("x", labelrotation=90 * (sum(map(len, levels)) > 30))
    else:
        if covariate in values.coords:
            legend["samples"] = ax.scatter(values[covariate], values, 8, "#aaaaaa", linewidths=0)
        legend["effect"] = ax.plot(levels, typical, color=style.BLUE, linewidth=2)[0]
    name = with_units(values.name, values.attrs.get("units"))
    return style.finish(ax, covariate, name, f"Effect of {covariate}", legend)


def simulated_histogram(reproduction: xr.Dataset, name: str, ax: Axes) -> Axes:
    """From `reproduction`: the realizations' cumulative histograms, and the samples'."""
    drawn = ax.plot(reproduction.simulated_values.T, reproduction.level, **_FAINT)
    (of_samples,) = ax.plot(reproduction.sample_values, reproduction.level, color=style.RED)
    legend = {"realizations": drawn[0], "declustered samples": of_samples}
    label = with_units(name, reproduction.sample_values.attrs.get("units"))
    return style.finish(ax, label, "cumulative probability", "Simulated histogram", legend)


def simulated_variogram(reproduction: xr.Dataset, ax: Axes) -> Axes:
    """Likewise, along one of the grid's axes."""
    simulated = ax.plot(reproduction.distance, reproduction.simulated_gamma.T, **_FAINT)[0]
    legend = {"realizations": simulated}
    if reproduction.sample_gamma.notnull().any():
        legend["samples"] = ax.scatter(
            reproduction.sample_distance, reproduction.sample_gamma, 18, style.RED, zorder=3
        )
    if reproduction.model_gamma.notnull().any():
        legend["model"] = ax.plot(reproduction.distance, reproduction.model_gamma, color="black")[0]
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    title = f"Simulated variogram along {reproduction.axis.item()}"
    return style.finish(ax, "distance", "semivariance of the scores", title, legend)
