"""What helps to read a section: its holes, and where it runs."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap

from xmg.core.headers import with_units
from xmg.core.quantities import units_of
from xmg.plot import style


def add_holes(ax: Axes, values: xr.DataArray, across: str, coloured: bool) -> Axes:
    """To a section's map: these samples, and their holes. `coloured` ones take the map's scale."""
    values = values.dropna("sample").sortby("z")
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    mesh, places = ax.collections[0], np.column_stack([values[across], values.z])
    if "hole" in values.coords:
        holes = values.hole.values
        traces = [places[holes == hole] for hole in set(holes) - {""}]
        ax.add_collection(LineCollection(traces, colors="#333333", linewidths=0.6))
    ax.scatter(*places.T, 9 if coloured else 3, "white", linewidths=0, zorder=3)
    if coloured:
        ax.scatter(*places.T, 4, values, cmap=mesh.cmap, norm=mesh.norm, linewidths=0, zorder=4)
    ax.set(**limits)
    return ax


def locator(
    footprint: xr.DataArray, sections: Mapping[str, float], samples: xr.Dataset | None, ax: Axes
) -> Axes:
    """The estimated cells in plan, with the samples, and each section's line by its x or y."""
    cells = footprint.where(footprint).transpose("y", "x")
    ax.pcolormesh(cells.x, cells.y, cells, cmap=ListedColormap(["#cfd6de"]), shading="nearest")
    if samples is not None:
        ax.scatter(samples.x, samples.y, 2, "#333333", linewidths=0)
    lines = {
        f"{dim} {at:.8g}": (ax.axvline if dim == "x" else ax.axhline)(at, color=colour)
        for (dim, at), colour in zip(sections.items(), (style.RED, style.BLUE))
    }
    ax.set_aspect("equal")
    labels = (with_units(dim, units_of(cells[dim])) for dim in "xy")
    return style.finish(ax, next(labels), next(labels), "Where the sections run", lines)
