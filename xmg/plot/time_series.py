"""A result along time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, MaxNLocator

from xmg.core.dates import date_texts
from xmg.core.errors import InputError, listing
from xmg.core.metadata import TIME
from xmg.core.values import as_dataset, pick
from xmg.plot import style


def series(result: xr.Dataset, *, ax: Axes | None = None, **place: str | float) -> Axes:
    """The mean of one cell, point or zone through time, with a band between its outer quantiles.

    Parameters
    ----------
    result : Dataset
        From `predict` or `aggregate`, along `time`.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    **place : str or float
        Which one, as in ``x=505, y=405`` or ``zone="north"``.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    one = style.select(as_dataset(result), place)
    if TIME not in one.dims:
        raise InputError("This result has no axis of times. Give one from a model along time.")
    one = one.drop_dims(["cutoff", "within"], errors="ignore")
    one = one.squeeze([dim for dim, size in one.sizes.items() if size == 1 and dim != TIME])
    mean = pick(one, "local_mean")
    if others := [dim for dim in mean.dims if dim != TIME]:
        raise InputError(f"Select one place, along {listing(others)}.")
    one = one[[name for name in ("local_mean", "local_quantile") if name in one]].compute()
    ax = style.axes(ax)
    times = _along(ax, one[TIME].values)
    legend = {"mean": ax.plot(times, one.local_mean, color=style.BLUE, linewidth=1)[0]}
    if "quantile" in one.dims:
        low, high = one.local_quantile.sortby("quantile")[[0, -1]]
        label = " to ".join(f"P{100 * end['quantile'].item():.6g}" for end in (low, high))
        legend[label] = ax.fill_between(times, low, high, color=style.BLUE, alpha=0.25, linewidth=0)
    return style.finish(ax, "", style.caption(mean), style.titled("Through time", mean), legend)


def _along(ax: Axes, dates: np.ndarray) -> np.ndarray:
    """Their positions. Matplotlib knows only the usual calendar, so others are counted."""
    if dates.dtype.kind == "M":
        ax.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=8))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        return dates
    labels = dict(enumerate(date_texts(dates)))
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda at, _: labels.get(round(at), "")))
    return np.arange(len(dates))
