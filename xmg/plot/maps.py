"""Maps of samples and of grids."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from xmg.core.errors import InputError
from xmg.core.headers import with_units
from xmg.core.labels import domain_names, names_of_codes, with_names
from xmg.core.metadata import BLOCK
from xmg.core.quantities import quantities_of, unit_attrs, units_of
from xmg.core.round_numbers import amount_text
from xmg.core.values import as_dataset, decoded, pick
from xmg.plot import style
from xmg.space.axes import AZIMUTH, ORIGIN, in_degrees
from xmg.space.frames import Frame
from xmg.space.graticule import graticule
from xmg.space.targets import to_world

FAR, BEYOND = "xmg_far", "xmg_beyond"  # coordinates that mark the cells to be hatched
_HATCHES = {FAR: "////", BEYOND: "\\" * 4}
LIKELIEST = "likeliest"
_FLATTEST = 2.5  # the length of a section over its height, from twice which it is stretched


def _scale(values: Any) -> dict[str, float]:
    """Colours between the 1st and 99th percentiles, so that a few extremes do not use them up."""
    known = values[np.isfinite(values)]
    low, high = np.quantile(known, [0.01, 0.99]) if known.size else (0, 0)
    return {"vmin": low, "vmax": high} if high > low else {}


def _categories(names: Any) -> dict[str, Any]:
    colours = ListedColormap(style.distinct_colours(len(names)))
    return {"cmap": colours, "vmin": -0.5, "vmax": len(names) - 0.5}


def _finish(
    ax: Axes, drawn: Any, array: xr.DataArray, dims: Any, title: str, names: Any = None
) -> Axes:
    values = np.asarray(drawn.get_array())
    low, high = drawn.get_clim()
    beyond = int((values < low).any()) + 2 * int((values > high).any())
    extend = ("neither", "min", "max", "both")[beyond]
    bar = ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.04, 1)), extend=extend)
    unit = units_of(array)
    bar.set_label(style.literal(unit if unit not in (None, "1") else ""))
    if names is not None:
        labels = [style.literal(f"{n:g}" if isinstance(n, float) else n) for n in names]
        bar.set_ticks(range(len(names)), labels=labels)
    across, up = (with_units(dim, array[dim].attrs.get("units")) for dim in dims)
    if "z" in dims and array.z.attrs.get("positive") == "down":
        ax.yaxis.set_inverted(True)
    if list(dims) == ["x", "y"]:
        ax.set_aspect(1 / np.cos(np.radians(float(array.y.mean()))) if in_degrees(array) else 1)
    else:
        stretch = max(int(np.ptp(ax.get_xlim()) / np.ptp(ax.get_ylim()) / _FLATTEST), 1)
        ax.set_aspect("auto" if in_degrees(array) else stretch)
        up += f", stretched {stretch}:1" * (stretch > 1)
    return style.finish(ax, across, up, title)


def sample_map(values: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """The samples in plan; a vertical hole shows its mean. Text is shown as categories.

    Parameters
    ----------
    values : DataArray or array
        The samples of one variable.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    values = decoded(style.located(values))
    ax = style.axes(ax)
    names = None
    shown = values.values
    if values.dtype.kind not in "biuf":
        names, shown = np.unique(shown.astype(str), return_inverse=True)
    order = np.argsort(shown, kind="stable")[: np.isfinite(shown).sum()]
    x, y = values.x.values[order], values.y.values[order]
    spots, spot = np.unique(x + 1j * y, return_inverse=True)
    shown = shown[order]
    if names is None and len(spots) < len(order):
        x = spots.real
        y = spots.imag
        shown = np.bincount(spot, shown) / np.bincount(spot)
    colours = (
        {"cmap": style.COLOUR_MAPS["value"], **_scale(shown)}
        if names is None
        else _categories(names)
    )
    size = np.clip(9000 / max(len(spots), 1), 2, 28)
    drawn = ax.scatter(x, y, size, shown, linewidths=0, **colours)
    title = f"{values.name or 'values'}: {len(order):,} samples"
    _finish(ax, drawn, values, "xy", title, names)
    return add_graticule(ax, Frame.of(values)) if "longitude" in values.coords else ax


def add_graticule(ax: Axes, frame: Frame) -> Axes:
    """To a plan in this frame's coordinates. Each line is named where it enters."""
    (west, east), (south, north) = ax.get_xlim(), ax.get_ylim()
    look = {"fontsize": "x-small", "bbox": {"color": "white", "alpha": 0.7, "pad": 0.5}}
    for line in graticule(frame, (west, east), (south, north)):
        ax.plot(line.x, line.y, color=style.GREY, linewidth=0.5, scalex=False, scaley=False)
        inside = (line.x > west) & (line.x < east) & (line.y > south) & (line.y < north)
        if inside.any():
            ax.text(line.x[inside][0], line.y[inside][0], line.label, clip_on=True, **look)
    ax.set(xlim=(west, east), ylim=(south, north))
    return ax


def _statistic(data: xr.Dataset | xr.DataArray, name: str) -> xr.DataArray:
    if isinstance(data, xr.DataArray):
        return decoded(data)
    if name == LIKELIEST and name not in data:
        chances = pick(data, "prob_category")
        codes = (chances.fillna(-1).argmax("category") + 1).where(chances.notnull().any("category"))
        named = with_names(codes.drop_attrs(deep=False), domain_names(chances.category).tolist())
        return named.assign_attrs(long_name="likeliest category").rename(name)
    if name != "sd":
        return pick(data, name)
    variance = pick(data, "local_variance" if "local_variance" in data else "kriging_variance")
    roots = [
        replace(square, units=square.units and square.units.removeprefix("(").removesuffix(")^2"))
        for square in quantities_of(variance)
    ]
    attrs = {**variance.attrs, "long_name": "standard deviation", **unit_attrs(roots)}
    return (variance**0.5).assign_attrs(attrs).rename(name)


def grid_map(
    data: xr.Dataset | xr.DataArray,
    name: str = "local_mean",
    *,
    ax: Axes | None = None,
    **selection: str | float,
) -> Axes:
    """A map of one statistic, or a section if `x` or `y` is selected.

    Parameters
    ----------
    data : Dataset or DataArray
        A result, on a grid.
    name : str, default "local_mean"
        A variable of the Dataset, "sd" for the standard deviation, or "likeliest" for the
        likeliest category. P90 is ``grid_map(post, "local_quantile", quantile=0.9)``.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    **selection : str or float
        Labels along further dimensions, such as ``variable="Ni"`` or ``z=100``.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    return map_on_scale(data, name, selection, None, ax)


def colour_limits(data: xr.Dataset, name: str) -> dict[str, float]:
    """For all the slices of a statistic."""
    return _scale(style.thinned(_statistic(data, name), 10**5).values)


def map_on_scale(
    data: xr.Dataset | xr.DataArray, name: str, selection: Mapping[str, Any],
    limits: Mapping[str, float] | None, ax: Axes | None,
) -> Axes:  # fmt: skip
    """`grid_map`, with `colour_limits` in place of the slice's own."""
    statistic = _statistic(data, name)
    array = style.located(style.select(statistic, selection))
    dims = [dim for dim in "xyz" if dim in array.dims][:2]
    if len(dims) < 2:
        if "x" in array.coords and array.x.ndim == 1 and "x" not in array.dims:
            return sample_map(style.first_of_others(array, array.x.dims), ax=ax)
        raise InputError("A map needs two of the axes x, y and z. Select along one at most.")
    array = style.thinned(style.first_of_others(array, dims), 10**6).transpose(*dims[::-1])
    values = array.values
    across, up = np.meshgrid(*(array[dim].values for dim in dims))
    if dims == ["x", "y"] and AZIMUTH in array.x.attrs:
        across, up = to_world(across, up, array.x.attrs[AZIMUTH], array.x.attrs[ORIGIN])
    scaled = values
    if "quantile" in statistic.dims:  # all the quantiles share one scale, so that they compare
        others = {dim: label for dim, label in selection.items() if dim != "quantile"}
        every = style.located(style.select(statistic, others))
        every = style.first_of_others(every, ["quantile", *dims]).sortby("quantile")
        scaled = np.array([style.thinned(every.isel(quantile=k), 10**5) for k in (0, -1)])
    kind = "spread" if name == "sd" or "variance" in name else "value"
    colours: dict[str, Any] = {"cmap": style.COLOUR_MAPS[kind], **(limits or _scale(scaled))}
    names = None
    if str(array.name).startswith("prob_"):
        colours = {"cmap": style.COLOUR_MAPS["chance"], "vmin": 0, "vmax": 1}
    elif array.name == "simulated" and "code" in data.coords:
        names = data.category.values
        positions = (values[..., None] == data.code.values).argmax(axis=-1)
        values = np.where(np.isnan(values), np.nan, positions)
        colours = _categories(names)
    elif named := names_of_codes(array):
        names = np.array(list(named.values()), object)
        positions = (values[..., None] == list(named)).argmax(axis=-1)
        values, colours = np.where(np.isnan(values), np.nan, positions), _categories(names)
    ax = style.axes(ax)
    drawn = ax.pcolormesh(
        across, up, values, shading="nearest", rasterized=True, snap=False, **colours
    )
    for marks, pattern in _HATCHES.items():
        if marks in array.coords:
            _hatch(ax, across, up, array[marks].values & ~np.isnan(values), pattern)
    return _finish(ax, drawn, array, dims, _title(array), names)


def _hatch(ax: Axes, across: Any, up: Any, marked: Any, pattern: str) -> None:
    """In white beside black, which shows on any colour."""
    if not marked.any() or min(marked.shape) < 2:
        return
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    for colour, width in (("white", 0.8), ("#333333", 0.25)):
        with matplotlib.rc_context({"hatch.linewidth": width}):
            marks = ax.contourf(
                across, up, 1.0 * marked, [0.5, 1.5], colors="none", hatches=[pattern]
            )
        marks.set(edgecolor=colour, linewidth=0)
    ax.set(**limits)


def _title(array: xr.DataArray) -> str:
    """Such as "P90, Ni, z 25" or "probability above 1.5"."""
    what = str(array.attrs.get("long_name") or array.name or "value")
    levels = ("quantile", "cutoff", "within", "category")
    in_title = {name: array[name].item() for name in levels if name in array.coords}
    if array.name == "local_quantile" and "quantile" in in_title:
        what = f"P{100 * in_title['quantile']:.6g}"
    elif "the cutoff" in what and "cutoff" in in_title:
        cutoff = amount_text(in_title["cutoff"], units_of(array["cutoff"]), 6)
        what = what.replace("the cutoff", cutoff)
    elif "the category" in what and "category" in in_title:
        what = what.replace("the category", f"category {in_title['category']}")
    elif "a share" in what and "within" in in_title:
        what = what.replace("a share", f"{100 * in_title['within']:.6g}%")
    else:
        in_title = {}
    support = "blocks" if BLOCK in array.attrs else None
    return ", ".join(filter(None, [what, support, style.selected(array.drop_vars(in_title))]))


def _choices(data: xr.Dataset, dim: str, some: slice) -> list[dict[str, Any]]:
    """Selections along a dimension; an empty one where it has been selected already."""
    return [{dim: label} for label in data[dim].values[some]] if dim in data.dims else [{}]


def panels(data: xr.Dataset) -> list[tuple[str, dict[str, Any]]]:
    """The maps that sum up a result, as a name and a selection each."""
    if "prob_category" in data:
        chances = [("prob_category", one) for one in _choices(data, "category", slice(12))]
        return [*chances, (LIKELIEST, {})] if "category" in data.dims else chances
    mean = next((name for name in ("local_mean", "kriging_mean") if name in data), None)
    if mean is None:
        numeric = [str(name) for name, array in data.items() if array.dtype.kind in "biuf"]
        return [(name, {}) for name in numeric[:6]]
    wanted: list[tuple[str, dict[str, Any]]] = [(mean, {})]
    if mean.replace("mean", "variance") in data:
        wanted.append(("sd", {}))
    if "local_quantile" in data:
        ordered = data.sortby("quantile") if "quantile" in data.dims else data
        ends = slice(None, None, max(data.sizes.get("quantile", 1) - 1, 1))
        quantiles = _choices(ordered, "quantile", ends)
        wanted += [("local_quantile", selection) for selection in quantiles]
    if "prob_above" in data and "cutoff" not in data.dims:
        wanted.append(("prob_above", {}))
    elif "prob_above" in data:
        sample = style.first_of_others(data.prob_above, ("cutoff", "x", "y", *data.x.dims))
        has_value = sample.notnull().any([d for d in sample.dims if d != "cutoff"])
        cutoffs = data.cutoff.values[has_value.values]
        if cutoffs.size:
            wanted.append(("prob_above", {"cutoff": cutoffs[len(cutoffs) // 2]}))
    last = [name for name in ("prob_joint", "prob_within") if name in data]
    if last:
        wanted.append((last[0], {}))
    return wanted


def _upright(data: xr.Dataset) -> float:
    """About the height of its map over the width."""
    if not all(name in data.coords and data[name].size > 1 for name in "xy"):
        return 0.5
    return float(np.clip(np.ptp(data.y.values) / (np.ptp(data.x.values) or 1), 0.3, 1.3))


def overview(
    data: xr.Dataset, *, axes: Sequence[Axes] | np.ndarray | None = None, **selection: str | float
) -> np.ndarray:
    """Maps of the mean, the standard deviation, the outer quantiles and a cutoff's probability.

    Parameters
    ----------
    data : Dataset
        A result, on a grid.
    axes : list of Axes, optional
        Enough for the maps. The default is a new figure.
    **selection : str or float
        Labels along further dimensions, such as ``variable="Ni"`` or ``z=100``.

    Returns
    -------
    ndarray
        The axes that were used.
    """
    data = style.located(style.select(as_dataset(data), selection))
    data = data.isel({dim: 0 for dim in ("variable",) if dim in data.dims})
    wanted = panels(data)
    if not wanted:
        raise InputError("There is nothing to map: the Dataset has no numeric variable.")
    if axes is None:
        from matplotlib import pyplot

        columns = min(len(wanted), 2 if len(wanted) == 4 else 3)
        rows = -(-len(wanted) // columns)
        size = 4.6 * columns, (0.8 + 3.1 * _upright(data)) * rows
        figure = pyplot.figure(figsize=size, layout="compressed")
        axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(wanted))]
    placed = zip(wanted, np.asarray(axes).flat)
    return np.array([grid_map(data, name, ax=ax, **labels) for (name, labels), ax in placed])
