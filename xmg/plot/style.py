"""What all figures share."""

import contextlib
import functools
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, font_manager
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, MaxNLocator, ScalarFormatter

from xmg.core.dates import date_texts, holds_dates, span_text
from xmg.core.errors import InputError, listing, suggest, warn
from xmg.core.headers import with_units
from xmg.core.metadata import TIME
from xmg.core.quantities import units_of
from xmg.space.axes import as_xy, axis_names
from xmg.space.rasters import ascending
from xmg.space.targets import Target

_BOX = "\u25a1"


@functools.lru_cache(maxsize=64)
def _characters(file: str) -> frozenset[int]:
    with contextlib.suppress(RuntimeError, OSError):  # such as a font of fixed bitmaps
        return frozenset(font_manager.get_font(file).get_charmap())
    return frozenset()


@functools.cache
def _family_with(character: str) -> str | None:
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name, font.fname))
    usable = (font for font in fonts if "last resort" not in font.name.lower())
    return next((font.name for font in usable if ord(character) in _characters(font.fname)), None)


def fit_fonts(figure: Any) -> None:
    """A character that no font has is drawn as a box, and the text's label keeps the words."""
    for text in figure.findobj(Text):
        words = text.get_text()
        if words.isascii():
            continue
        usual = _characters(font_manager.findfont(text.get_fontproperties()))
        families = {c: _family_with(c) for c in words if ord(c) > 127 and ord(c) not in usual}
        further = [name for name in dict.fromkeys(families.values()) if name]
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *further])))
        if lacking := {ord(c): _BOX for c, family in families.items() if family is None}:
            text.set(label=words, text=words.translate(lacking))
            warn(
                "No installed font has all the characters of these names, so figures show boxes "
                "for some. Install a font such as Noto Sans CJK, or rename them."
            )


# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
BLUE, RED, GREY = COLOURS[0], COLOURS[1], "#777777"
COLOUR_MAPS = {"value": "viridis", "spread": "magma", "chance": "cividis"}
LEGEND = {"fontsize": "small", "framealpha": 0.7, "edgecolor": "#dddddd"}
_LABELS = (
    "variable",
    "category",
    "domain",
    "realization",
    "quantile",
    "cutoff",
    "within",
    "zone",
    "station",
    *"xyz",
)


class _RoomyTicks(MaxNLocator):
    """As many ticks along x as their labels have room for. Matplotlib expects short ones."""

    def __init__(self) -> None:
        super().__init__(steps=[1, 2, 2.5, 5, 10], min_n_ticks=1)

    def tick_values(self, vmin: float, vmax: float) -> Any:
        ax = self.axis.axes
        inches = ax.bbox.width / ax.figure.dpi
        letter = 0.64 * self.axis.get_major_ticks(1)[0].label1.get_size() / 72
        for bins in range(7, 0, -1):
            self.set_params(nbins=bins)
            ticks = super().tick_values(vmin, vmax)
            longest = max(len(f"{tick:.10g}") for tick in ticks)
            apart = inches * (ticks[1] - ticks[0]) / (abs(vmax - vmin) or 1)
            if apart >= (longest + 2) * letter:
                break
        return ticks


def distinct_colours(count: int) -> list[Any]:
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    if count <= 20:  # the strong ones of its pairs first
        return [colormaps["tab20"](k) for k in (*range(0, 20, 2), *range(1, 20, 2))][:count]
    return list(colormaps["turbo"].resampled(count)(range(count)))


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def literal(text: object) -> str:
    """Matplotlib would read what stands between two dollar signs as mathematics."""
    return textwrap.fill(str(text), 52).replace("$", r"\$")


def caption(array: xr.DataArray) -> str:
    name = array.attrs.get("long_name") or array.name or "value"
    return with_units(name, units_of(array))


def finish(
    ax: Axes, x: str, y: str, title: str | None = None, legend: Mapping[str, Any] | None = None
) -> Axes:
    ax.set(xlabel=literal(x), ylabel=literal(y))
    if title:
        ax.set_title(literal(title), fontsize="medium")
    if legend:
        ax.legend(list(legend.values()), list(map(literal, legend)), **LEGEND)
    if type(ax.xaxis.get_major_locator()) is AutoLocator:
        ax.xaxis.set_major_locator(_RoomyTicks())
    for formatter in (ax.xaxis.get_major_formatter(), ax.yaxis.get_major_formatter()):
        if isinstance(formatter, ScalarFormatter):
            formatter.set_useOffset(False)
            formatter.set_powerlimits((-4, 8))
    fit_fonts(ax.figure)
    return ax


def located(data: Any) -> Any:
    """On x and y, with each axis of a grid in order."""
    if empty := [dim for dim, size in data.sizes.items() if not size]:
        raise InputError(
            f"There is nothing to draw: {empty[0]} is empty. Check the order of a slice's ends."
        )
    data = as_xy(data)
    return ascending(data) if Target.of(data).is_grid else data


def select(data: Any, selection: Mapping[str, Any]) -> Any:
    """By label; the nearest for a place, but exactly for anything else."""
    for dim, label in selection.items():
        if dim not in data.dims:
            raise InputError(
                f"There is no dimension {dim!r} to select along. {suggest(dim, data.dims)}"
            )
        if holds_dates(data[dim].values):
            data = data.isel({dim: _position_of(label, data[dim].values)})
            continue
        spatial = dim in (*"xyz", *axis_names(data).values())
        if not spatial and label not in data[dim].values:
            raise InputError(
                f"There is no {dim} {label!r}. Choose from {listing(data[dim].values)}."
            )
        nearest = np.abs(data[dim].values - label).argmin() if spatial else None
        data = data.isel({dim: nearest}) if spatial else data.sel({dim: label})
    return data


def _position_of(date: object, dates: np.ndarray) -> int:
    """The one that this date, or the start of one such as "2024-06", stands for."""
    wanted = str(date).replace(" ", "T").partition(".")[0].removesuffix("T00:00:00")
    texts = date_texts(dates)
    if len(matching := [k for k, text in enumerate(texts) if text.startswith(wanted)]) != 1:
        raise InputError(f"There is no one time {date!r}. Choose one from {span_text(dates)}.")
    return matching[0]


def first_of_others(data: Any, kept: Any) -> Any:
    """The middle level of z, and the first label of any other dimension that is not kept."""
    return data.isel(
        {dim: size // 2 if dim == "z" else 0 for dim, size in data.sizes.items() if dim not in kept}
    )


def selected(array: xr.DataArray) -> str:
    """The labels that selecting has left."""
    labels = {n: array[n].item() for n in _LABELS if n in array.coords and not array[n].ndim}
    if TIME in array.coords and not array[TIME].ndim and holds_dates(array[TIME].values):
        labels[TIME] = date_texts(array[TIME].values)[0]
    return ", ".join(v if isinstance(v, str) else f"{n} {v:.8g}" for n, v in labels.items())


def titled(title: str, array: xr.DataArray) -> str:
    return ", ".join(filter(None, [title, selected(array)]))


def thinned(array: xr.DataArray, most: int) -> xr.DataArray:
    """Every nth cell along each dimension, to leave about `most`."""
    stride = int(np.ceil((array.size / most) ** (1 / max(array.ndim, 1))))
    return array.isel({dim: slice(None, None, max(stride, 1)) for dim in array.dims})
