"""Figures that justify domains and their models: box plots, contacts and variogram maps."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from xmg.core.checks import Array, Numbers, weights_for
from xmg.core.errors import InputError
from xmg.core.headers import with_units
from xmg.core.labels import code_order, domain_names
from xmg.core.metadata import OTHER, VARIABLE
from xmg.core.quantities import units_of
from xmg.core.values import pick
from xmg.plot import style
from xmg.space.alignment import aligned

_LEVELS = {"whislo": 0.05, "q1": 0.25, "med": 0.5, "q3": 0.75, "whishi": 0.95}
_SKEWED = 30  # the ratio of the whiskers' ends, from which the scale is logarithmic
_FEWEST_AZIMUTHS = 4


def boxes(
    values: xr.DataArray,
    domains: xr.DataArray,
    *,
    weights: Numbers | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A box for each domain: its quartiles, whiskers from P5 to P95, and its mean as a diamond.

    Parameters
    ----------
    values : DataArray
        The samples of one variable.
    domains : DataArray
        Each sample's domain.
    weights : array, optional
        One for each sample, usually from `decluster`. The default is equal weights.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    labels = domain_names(xr.DataArray(aligned(domains, values, "domains"))).ravel()
    numbers = values.values.ravel()
    if len(labels) != len(numbers):
        raise InputError(
            f"There are {len(labels):,} domains for {len(numbers):,} values. Give one each."
        )
    mass = weights_for(aligned(weights, values, "weights"), len(numbers))
    labels = np.where(np.isnan(numbers), "", labels)
    names = sorted(set(labels) - {""}, key=code_order)
    if not names:
        raise InputError("No sample has both a value and a domain. Check the columns.")
    by_name = {name: (numbers[labels == name], mass[labels == name]) for name in names}
    return boxes_by_name(by_name, style.caption(values), ax=style.axes(ax))


def boxes_by_name(by_name: Mapping[str, tuple[Array, Array]], caption: str, ax: Axes) -> Axes:
    """From each domain's values and weights."""
    summaries = []
    for name, (values, weights) in by_name.items():
        ends = np.quantile(values, list(_LEVELS.values()), weights=weights, method="inverted_cdf")
        heading = {"label": style.literal(name), "mean": np.average(values, weights=weights)}
        summaries.append({**heading, **dict(zip(_LEVELS, ends))})
    ax.bxp(
        summaries, showmeans=True, showfliers=False, medianprops={"color": style.BLUE},
        meanprops={"marker": "D", "mfc": style.RED, "mec": style.RED, "ms": 4},
    )  # fmt: skip
    lowest, highest = min(s["whislo"] for s in summaries), max(s["whishi"] for s in summaries)
    if highest > _SKEWED * lowest > 0:
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.yaxis.set_major_formatter("{x:g}")
    if sum(map(len, by_name)) > 30:
        ax.set_xticks(ax.get_xticks(), ax.get_xticklabels(), rotation=30, ha="right")
    return style.finish(ax, "", caption, "By domain")


def contact(profile: xr.Dataset, *, ax: Axes | None = None, **selection: str | float) -> Axes:
    """The mean grade on both sides of a contact, with two standard errors.

    Parameters
    ----------
    profile : Dataset
        From `xmg.contact_profile`.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    **selection : str
        Such as ``contact="oxide / mixed"`` and ``variable="Cu"``. The default is the first of each.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    one = style.first_of_others(style.select(profile, selection), ["distance"])
    ax, means, legend = style.axes(ax), pick(one, "mean"), {}
    for side, sign, colour in (("first", -1, style.BLUE), ("second", 1, style.RED)):
        part = one.isel(distance=(sign * one.distance > 0) & (one["count"] > 0))
        legend[str(one[side].item())] = ax.errorbar(
            part.distance, part["mean"], 2 * part.standard_error.fillna(0), fmt="o-", color=colour,
            markersize=4, linewidth=1.2, elinewidth=0.7,
        )  # fmt: skip
    ax.axvline(0, color=style.GREY, linewidth=1, zorder=0)
    ax.set_ylim(bottom=0 if means.min() >= 0 else None)
    across = with_units("distance from the contact", one.distance.attrs.get("units"))
    name = f"mean of {one[VARIABLE].item()}" if VARIABLE in one.coords else means.long_name
    return style.finish(ax, across, with_units(name, units_of(means)), "Contact", legend)


def variogram_map(gamma: xr.Dataset, *, ax: Axes | None = None, **selection: str | float) -> Axes:
    """The semivariance at each lag in plan. It stays low furthest along the most continuous way.

    Parameters
    ----------
    gamma : Dataset
        From `xmg.variogram` with ``directions="map"``, or with any four or more level directions.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    **selection : str
        With several variables, `variable` and, for a cross-variogram, `other_variable`.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    if VARIABLE in gamma.dims:
        selection = {VARIABLE: gamma[VARIABLE].values[0], **selection}
        selection.setdefault(OTHER, selection[VARIABLE])
    gamma = style.select(gamma, selection)
    if "direction" not in gamma.dims or (gamma.dip == 0).sum() < _FEWEST_AZIMUTHS:
        raise InputError('A map needs level directions. Give xmg.variogram directions="map".')
    level = gamma.isel(direction=gamma.dip.values == 0)
    level = level.sortby(level.azimuth % 180).transpose("direction", "lag")
    level = level.isel(lag=level.pairs.values.any(axis=0))
    azimuths = np.append(level.azimuth % 180, level.azimuth % 180 + 180)
    turns = np.radians(_edges(azimuths, azimuths[-1] - 360, azimuths[0] + 360))
    lags = level.distance.mean("direction").values
    radii = np.maximum(_edges(lags, -lags[0], 2 * lags[-1] - np.append(0, lags)[-2]), 0)
    ax, colours = style.axes(ax), np.tile(level.semivariance.values, (2, 1))
    mesh = ax.pcolormesh(
        np.outer(np.sin(turns), radii), np.outer(np.cos(turns), radii), colours,
        cmap=style.COLOUR_MAPS["value"], vmax=np.nanquantile(colours, 0.95), rasterized=True,
    )  # fmt: skip
    bar = ax.inset_axes((1.04, 0, 0.04, 1))
    ax.figure.colorbar(mesh, cax=bar, extend="max", label=style.caption(level.semivariance))
    ax.set_aspect("equal")
    unit = gamma.distance.attrs.get("units")
    east, north = (with_units(f"lag along {axis}", unit) for axis in "xy")
    return style.finish(ax, east, north, style.titled("Variogram map", level.semivariance))


def _edges(centres: Array, before: float, after: float) -> Array:
    padded = np.concatenate([[before], centres, [after]])
    return (padded[1:] + padded[:-1]) / 2
