"""Figures that set models and results against data."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xmg.core.checks import Labelled, Numbers, choice
from xmg.core.errors import InputError, listing
from xmg.core.headers import with_units
from xmg.core.metadata import OTHER, VARIABLE
from xmg.core.quantities import units_of
from xmg.core.round_numbers import decimals_for, rounded_text
from xmg.core.values import as_array, pick
from xmg.plot import style
from xmg.post.validation import summary_of_domain
from xmg.space.alignment import aligned
from xmg.space.reprojection import on_axes_of
from xmg.variography.model import Model


def _one_variable(summary: xr.Dataset, selection: dict[str, Any]) -> xr.Dataset:
    summary = summary_of_domain(style.select(summary, selection))
    return summary.isel({VARIABLE: 0}) if VARIABLE in summary.dims else summary


def _diagonal(ax: Axes, low: float, high: float) -> None:
    ax.plot([low, high], [low, high], color=style.GREY, linewidth=1, zorder=0)
    ax.set_aspect("equal")


def accuracy(summary: xr.Dataset, *, ax: Axes | None = None, **selection: str | float) -> Axes:
    """How often each probability interval holds the truth.

    Points below the diagonal mean intervals that are too narrow.

    Parameters
    ----------
    summary : Dataset
        From `validation_summary` or `MultiGaussian.validate`.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    **selection : str or float
        Labels along further dimensions, such as ``variable="Ni"`` or ``z=100``.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    coverage = pick(_one_variable(summary, selection), "coverage")
    ax = style.axes(ax)
    ax.plot(coverage.interval, coverage, "o-", color=style.BLUE, markersize=4)
    _diagonal(ax, 0, 1)
    title = style.titled("Accuracy", coverage)
    return style.finish(
        ax, "probability of the central interval", "share of true values inside", title
    )


def true_vs_estimate(
    summary: xr.Dataset, *, ax: Axes | None = None, **selection: str | float
) -> Axes:
    """Each true value against its local mean.

    Parameters
    ----------
    summary : Dataset
        From `validation_summary` or `MultiGaussian.validate`.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    **selection : str or float
        Labels along further dimensions, such as ``variable="Ni"`` or ``z=100``.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    summary = _one_variable(summary, selection)
    ax = style.axes(ax)
    truth = pick(summary, "observed")
    estimate = pick(summary, "local_mean")
    ax.scatter(estimate, truth, 10, color=style.BLUE, alpha=0.45, linewidths=0, rasterized=True)
    _diagonal(ax, float(truth.min()), float(truth.max()))
    rmse = summary.rmse.item()
    bias = round(summary.bias.item(), decimals_for(rmse))
    title = style.titled(f"RMSE {rounded_text(rmse, 3)}, bias {rounded_text(bias, 2)}", truth)
    return style.finish(ax, style.caption(estimate), style.caption(truth), title)


def swath(
    estimate: xr.DataArray,
    values: xr.DataArray,
    axis: str = "x",
    *,
    weights: Numbers | None = None,
    bins: int = 12,
    ax: Axes | None = None,
) -> Axes:
    """The mean of a gridded estimate along one of its axes, beside that of the samples.

    Parameters
    ----------
    estimate : DataArray
        A statistic on a grid, such as `local_mean`.
    values : DataArray or array
        The samples of one variable.
    axis : {"x", "y", "z"}, default "x"
        The direction.
    weights : array, optional
        One for each sample, usually from `decluster`. The default is equal weights.
    bins : int, default 12
        The number of slices for the samples' means.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    if isinstance(values, xr.DataArray) and values.ndim > 1:
        raise InputError(
            f"A swath takes one value for each sample, and these lie along {listing(values.dims)}. "
            "Select one time of the values and of the estimate, or take the mean of each."
        )
    weights = aligned(weights, values, "weights")
    estimate = style.located(estimate)
    values = on_axes_of(estimate, values)
    choice(axis, "axis", [dim for dim in "xyz" if dim in estimate.dims])
    coordinate = values[axis].values
    ax = style.axes(ax)
    profile = estimate.mean([dim for dim in estimate.dims if dim != axis]).compute()
    known = values.notnull().values
    span = (float(profile[axis].min()), float(profile[axis].max()))
    mass = np.ones(known.sum()) if weights is None else np.asarray(weights)[known]
    total, sums, centres = (
        np.histogram(coordinate[known], bins, span, weights=mass * a)[0]
        for a in (1, values.values[known], coordinate[known])
    )
    total = np.where(total > 0, total, np.nan)
    (line,) = ax.plot(profile[axis], profile, color=style.BLUE)
    (dots,) = ax.plot(centres / total, sums / total, "o--", color=style.RED, ms=4, lw=1)
    legend = {"grid": line, "samples" if weights is None else "declustered samples": dots}
    unit = estimate[axis].attrs.get("units", values[axis].attrs.get("units"))
    labels = with_units(axis, unit), style.caption(values)
    return style.finish(ax, *labels, f"Swath along {axis}", legend)


def add_nearest(ax: Axes, profile: xr.DataArray) -> Axes:
    """To a swath: the mean along its axis of each cell's nearest sample."""
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    ax.plot(profile[profile.dims[0]], profile, color=style.COLOURS[2], linewidth=1, zorder=1)
    ax.legend(ax.lines, [*labels, "nearest neighbour"], **style.LEGEND)
    return ax


def crossplot(
    values: Labelled, estimate: xr.DataArray, x: str, y: str, *, ax: Axes | None = None
) -> Axes:
    """Two variables against each other: the samples, and the estimates along `variable`.

    Parameters
    ----------
    values : Dataset
        The samples.
    estimate : DataArray
        A statistic on a grid, such as `local_mean`.
    x : str
        The variable along the horizontal axis.
    y : str
        That along the vertical one.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    ax = style.axes(ax)
    legend = {}
    data = as_array(values)
    for name, source, colour in (("samples", data, "#aaaaaa"), ("estimates", estimate, style.BLUE)):
        pair = [
            style.thinned(style.select(source, {VARIABLE: name}), 5000).values for name in (x, y)
        ]
        legend[name] = ax.scatter(*pair, 7, color=colour, alpha=0.5, linewidths=0, rasterized=True)
    across, up = (with_units(name, units_of(data.sel({VARIABLE: name}))) for name in (x, y))
    return style.finish(ax, across, up, "Cross-plot", legend)


def variogram(
    gamma: xr.Dataset,
    model: Model | None = None,
    *,
    ax: Axes | None = None,
    **selection: str | float,
) -> Axes:
    """Points by direction, larger where there are more pairs, and the model as lines.

    Parameters
    ----------
    gamma : Dataset
        From `xmg.variogram`.
    model : Model, optional
        To draw over it.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    **selection : str
        With several variables, `variable` and, for a cross-variogram, `other_variable`.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    pair: tuple[int, ...] = ()
    if VARIABLE in gamma.dims:
        selection = {VARIABLE: gamma[VARIABLE].values[0], **selection}
        selection.setdefault(OTHER, selection[VARIABLE])
        order = list((model and model.variables) or gamma[VARIABLE].values)
        pair = tuple(order.index(selection[d]) for d in (VARIABLE, OTHER) if selection[d] in order)
    gamma = style.select(gamma, selection)
    ax = style.axes(ax)
    legend = {}
    several = "direction" in gamma.dims
    by_direction = (
        [gamma.isel(direction=i) for i in range(gamma.sizes["direction"])] if several else [gamma]
    )
    for one, colour, marker in zip(
        by_direction, itertools.cycle(style.COLOURS), itertools.cycle("os^vDPX")
    ):
        size = 6 + 26 * np.sqrt(one.pairs / max(one.pairs.max(), 1))
        points = ax.scatter(
            one.distance, one.semivariance, size, color=colour, marker=marker, linewidths=0
        )
        named = str(one.direction.item()) if "direction" in one.coords else "all directions"
        legend[named] = points
        if model is not None and one.pairs.any():
            distance = np.linspace(1e-9, 1.03, 200) * float(one.distance.max())
            label = str(one.coords.get("direction", xr.DataArray("")).item())
            azimuth, dip = (float(one.coords.get(name, np.nan)) for name in ("azimuth", "dip"))
            if np.isnan(azimuth):  # no one bearing: the mean over the azimuths, or straight down
                bearings = (
                    [(0, -90)] if label == "downhole" else [(a, 0) for a in range(0, 180, 15)]
                )
            else:
                bearings = [(azimuth, dip)]  # type: ignore[list-item]
            curves = [model.semivariance(distance, *bearing) for bearing in bearings]
            line: Any = np.mean(curves, axis=0)
            modelled = line[(..., *pair)] if line.ndim > 1 else line
            ax.plot(distance, modelled, color=colour, linewidth=1.2)
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0 if not (gamma.semivariance < 0).any() else None)
    pair_names = dict.fromkeys(str(gamma[d].item()) for d in (VARIABLE, OTHER) if d in gamma.coords)
    names = " with ".join(pair_names)
    title = f"Variogram of {names}" if names else "Variogram"
    x_label = with_units("distance", gamma.distance.attrs.get("units"))
    return style.finish(ax, x_label, style.caption(gamma.semivariance), title, legend)
