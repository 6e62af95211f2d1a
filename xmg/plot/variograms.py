"""The variogram and its model."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xmg.core.names import OTHER, VARIABLE
from xmg.plot import style
from xmg.variography.model import Model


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
        legend[str(one.direction.item()) if "direction" in one.coords else "all directions"] = (
            points
        )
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
            line: Any = np.mean(
                [model.semivariance(distance, *bearing) for bearing in bearings], axis=0
            )
            ax.plot(
                distance, line[(..., *pair)] if line.ndim > 1 else line, color=colour, linewidth=1.2
            )
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0 if not (gamma.semivariance < 0).any() else None)
    names = " with ".join(
        dict.fromkeys(str(gamma[d].item()) for d in (VARIABLE, OTHER) if d in gamma.coords)
    )
    title = f"Variogram of {names}" if names else "Variogram"
    return style.finish(
        ax,
        style.with_units("distance", gamma.distance.attrs.get("units")),
        style.caption(gamma.semivariance),
        title,
        legend,
    )
